"""Small multiples: a panel for each variable, a line for each run."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from typing_extensions import ReadOnly, TypedDict

from epictl.errors import InputError, suggest
from epictl.model.summaries.common import Horizon, ModelDescription
from epictl.model.summaries.sweep import SweepClock, SweptConstraint
from epictl.output.columns import Columns
from epictl.output.figures import style
from epictl.output.findings.blocks import label, unstratified
from epictl.scenario.dimensions import Cell

MOST_PANELS = 24
_MOST_STRATA_IN_LEGEND = 20


class Context(TypedDict):
    """The keys of a summary that label a panel, and that give the bounds to draw in it."""

    time: ReadOnly[Horizon | SweepClock]
    model: ReadOnly[ModelDescription]
    constraints: ReadOnly[Mapping[str, SweptConstraint]]


@dataclass(frozen=True)
class Run:
    """A table with a `time` column, the summary that explains it, and its name in the legend."""

    name: str
    table: Columns
    summary: Context


def variables(tables: Iterable[Iterable[str]], asked: Sequence[str] = ()) -> list[str]:
    """The variables to draw from tables with these columns: those `asked` for, or else all but single strata."""
    known = {name: None for table in tables for name in table if name not in ("time", "date")}
    for name in asked:
        if name not in known and not any(Cell.parse(column).name == name for column in known):
            raise InputError(f"--vars: the results have no column '{name}'.{suggest(name, unstratified(known))}")
    return list(asked) or unstratified(known)[:MOST_PANELS]


def compare(runs: Sequence[Run], names: Sequence[str], title: str, log: bool = False) -> Figure:
    """A figure with a panel for each of `names` and a line for each run. Time is in dates if every run has them."""
    figure, panels = style.grid_of_panels(len(names), title)
    dated = all(run.summary["time"]["start_date"] for run in runs)
    for axes, name in zip(panels, names, strict=True):
        for index, run in enumerate(runs):
            if name in run.table:
                look = style.line_style(index, len(runs)) | {"zorder": 3 - index / len(runs)}
                _line(axes, run, name, dated, look | {"label": run.name})
        finish(axes, runs[0], name, dated, log)
    style.add_legend(figure)
    return figure


def by_stratum(run: Run, names: Sequence[str], title: str, log: bool = False, shared: bool = False) -> Figure | None:
    """A figure with a line for each stratum, and a panel for each of `names` that has strata. None if none has.

    With `shared`, a variable that is the same in all strata gets a panel too.
    """
    split: dict[str, list[Cell]] = {}
    for cell in map(Cell.parse, run.table):
        if cell.labels and cell.name in names:
            split.setdefault(cell.name, []).append(cell)
    # Variables may differ in their dimensions, so the strata are gathered from all of them.
    drawn = (cell.stratum for cells in split.values() for cell in cells)
    strata = {stratum: index for index, stratum in enumerate(dict.fromkeys([*run.summary["model"]["strata"], *drawn]))}
    names = [name for name in names if shared or name in split][:MOST_PANELS]
    if not names:
        return None
    figure, panels = style.grid_of_panels(len(names), title)
    labelled = set(list(strata)[:: -(-len(strata) // _MOST_STRATA_IN_LEGEND) or 1])
    for axes, name in zip(panels, names, strict=True):
        for cell in split.get(name, ()):
            look = style.line_style(strata[cell.stratum], len(strata)) | {"linewidth": 1.2}
            _line(axes, run, cell, True, look | {"label": cell.stratum if cell.stratum in labelled else None})
        if name not in split:
            _line(axes, run, name, True, {"color": style.COLOURS[-1 if strata else 0]})
        finish(axes, run, name, True, log)
    style.add_legend(figure)
    return figure


def _line(axes: Axes, run: Run, name: str, dated: bool, look: style.Keywords) -> None:
    values = run.table[name]
    model = run.summary["model"]
    times = style.TimeAxis(run.summary["time"], dated)(run.table["time"])
    is_parameter = Cell.parse(name).name not in (*model["compartments"], *model["derived"], "Rt")
    # A schedule's jumps are drawn upright, unless the table marks them itself by repeating a time.
    stepped = is_parameter and np.diff(times).all() and np.sum(np.diff(values) == 0) > 0.85 * len(values)
    axes.plot(times, values, drawstyle="steps-post" if stepped else "default", **look)


def finish(axes: Axes, run: Run, name: str, dated: bool, log: bool) -> None:
    """Give a variable's panel its title, axes and unit, and a line for each fixed bound on the variable."""
    summary = run.summary
    style.set_title(axes, label(summary, name))
    time_axis = style.TimeAxis(summary["time"], dated)
    time_axis.decorate(axes)
    if unit := summary["model"]["units"].get(Cell.parse(name).name):
        axes.set_ylabel(textwrap.fill(unit.replace("time", summary["time"]["unit"]), 26))
    for constraint, found in summary["constraints"].items():
        if found["kind"] == "path" and found["subject"] == name and not found["limit_varies"]:
            axes.axhline(style.plotted(found["limit"]), label=f"limit: {constraint}", **style.LIMIT_STYLE)
    if name == "Rt":
        axes.axhline(1, color="#666666", linewidth=0.8)
    style.value_axis(axes, log)
