"""Quantile bands over time, from a table with the columns of model.bands."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epictl.model.numeric import Array
from epictl.model.summaries.common import DETAIL, Header
from epictl.model.summaries.simulate import PeakSpread
from epictl.output.columns import Columns
from epictl.output.figures import curves, style
from epictl.output.findings.blocks import unstratified
from epictl.output.saved import Saved

_OPACITY = {95: 0.16, 50: 0.32}
_NO_BANDS = "No bands: quantiles do not add up"


def statistic(run: curves.Run, key: str) -> curves.Run:
    """The columns of one statistic, such as `mean`, under the names of their variables."""
    suffix = f".{key}"
    table = {column.removesuffix(suffix): run.table[column] for column in run.table if column.endswith(suffix)}
    if not unstratified(table):
        raise run.table.fault(f"has no columns of {key}s")
    return curves.Run(key, replace(run.table, table={"time": run.table["time"]} | table), run.summary)


def variables(run: curves.Run, asked: Sequence[str] = ()) -> list[str]:
    """The variables to draw: those `asked` for, or else all that have bands, but for single strata."""
    return curves.variables([statistic(run, "median")], asked)


def rows_note(saved: Saved[Header], name: str) -> str:
    """Words for the title of a figure of many runs, if the single run in the table `name` needed further times."""
    return " (known only at the rows of time.step)" if name + DETAIL in saved.tables else ""


def mark_peaks(figure: Figure, run: curves.Run, names: Sequence[str], peaks: Mapping[str, PeakSpread]) -> None:
    """Add the true peaks of the infected to a figure of bands whose rows may miss them."""
    time_axis = style.TimeAxis(run.summary["time"])
    for axes, name in zip(figure.axes, names, strict=True):
        if name in peaks and name in run.summary["model"]["infected"]:
            time, value = peaks[name]["time"], peaks[name]["value"]
            x = time_axis([style.plotted(time["median"])] * 2)
            axes.plot(x, [style.plotted(value["lower95"]), style.plotted(value["upper95"])], color="#000000", lw=1)
            axes.plot(x[0], style.plotted(value["median"]), "ko", markersize=4, label="peak: median and 95%")
            axes.autoscale(axis="y")
            style.value_axis(axes, axes.get_yscale() == "log")
    figure.legends.clear()
    style.add_legend(figure)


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
    """A figure with a panel of bands for each name, and `lines` over them. `run.name` says what is counted.

    Quantiles do not add up, so a sum of cells that has no bands of its own gets only its mean, and a note.
    """
    medians = statistic(run, "median")
    result, panels = style.grid_of_panels(len(names), title)
    time_axis = style.TimeAxis(run.summary["time"])
    for axes, name in zip(panels, names, strict=True):
        column = medians.variables.column(name)
        is_sum = column is None and medians.variables.get(name) is not None
        if column:
            draw(axes, time_axis(run.table["time"]), run.table, column, run.name)
        if is_sum and not any(line.name == "mean" for line in lines):
            mean = statistic(run, "mean").variables.values(name)
            axes.plot(time_axis(run.table["time"]), mean, color=style.COLOURS[0], linestyle="-.", label="mean")
        for index, line in enumerate(lines, 1):
            if (values := line.variables.get(name)) is not None:
                look = style.line_style(index, len(lines) + 1)
                axes.plot(time_axis(line.table["time"]), values, label=line.name, lw=1.2, zorder=4, **look)
        curves.finish(axes, run, name, True, log)
        if is_sum:
            axes.set_title(f"{axes.get_title('left')}\n{_NO_BANDS}", loc="left")
    style.add_legend(result)
    return result
