"""Quantile bands over time, from a table with the columns of model.bands."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epictl.model.numeric import Array
from epictl.output.columns import Columns
from epictl.output.figures import curves, style
from epictl.output.findings.blocks import unstratified

_OPACITY = {95: 0.16, 50: 0.32}


def variables(run: curves.Run, asked: Sequence[str] = ()) -> list[str]:
    """The variables to draw: those `asked` for, or else all that have bands, but for single strata."""
    names = {name.removesuffix(".median"): None for name in run.table if name.endswith(".median")}
    if not unstratified(names):
        raise run.table.fault("has no columns of medians")
    return curves.variables([names], asked)


def draw(axes: Axes, times: Array, table: Columns, name: str, of: str = "runs") -> None:
    """Draw one variable's median and bands. `times` are the axis's coordinates; `of` says what is counted."""
    colour = style.COLOURS[0]
    axes.plot(times, table[f"{name}.median"], color=colour, label="median", zorder=3)
    for share in sorted(_OPACITY):
        low, high = table[f"{name}.lower{share}"], table[f"{name}.upper{share}"]
        axes.fill_between(times, low, high, color=colour, alpha=_OPACITY[share], lw=0, label=f"{share}% of {of}")


def figure(
    run: curves.Run, names: Sequence[str], title: str, log: bool = False, lines: Sequence[curves.Run] = ()
) -> Figure:
    """A figure with a panel of bands for each name, and `lines` over them. `run.name` says what is counted."""
    result, panels = style.grid_of_panels(len(names), title)
    time_axis = style.TimeAxis(run.summary["time"])
    for axes, name in zip(panels, names, strict=True):
        if f"{name}.median" in run.table:
            draw(axes, time_axis(run.table["time"]), run.table, name, run.name)
        for index, line in enumerate(lines, 1):
            if name in line.table:
                look = style.line_style(index, len(lines) + 1)
                axes.plot(time_axis(line.table["time"]), line.table[name], label=line.name, lw=1.2, zorder=4, **look)
        curves.finish(axes, run, name, True, log)
    style.add_legend(result)
    return result
