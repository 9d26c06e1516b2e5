"""Small multiples: a panel for each variable, a line for each run."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from typing_extensions import ReadOnly, TypedDict

from epictl.errors import InputError, suggest
from epictl.model.numeric import Array
from epictl.model.summaries.common import Horizon, ModelDescription
from epictl.model.summaries.sweep import SweepClock, SweptConstraint
from epictl.output.columns import Columns
from epictl.output.figures import style
from epictl.output.figures.selection import Variables
from epictl.output.findings.blocks import label, unstratified
from epictl.scenario.dimensions import Cell, ShapeError

MOST_PANELS = 24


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

    @cached_property
    def variables(self) -> Variables:
        """The table's columns, and the sums of them that picks stand for."""
        return Variables(self.table, self.summary["model"])


def variables(runs: Sequence[Run], asked: Sequence[str] = ()) -> list[str]:
    """The variables to draw: those `asked` for, which some run must have, or else all but single strata."""
    known = {name: None for run in runs for name in run.table if name not in ("time", "date")}
    quantities = {Cell.parse(name).name: None for name in known}
    for name in asked:
        cell = Cell.parse(name)
        if cell.name not in quantities:
            advice = f"To plot a flow's rate, name it under 'derived', as in '{cell.name}_rate: {cell.name}', and rerun"
            raise InputError(f"{unknown(name, unstratified(known))} {advice}")
        if cell.labels and all(run.variables.get(name) is None for run in runs):
            try:
                runs[0].variables.values(name)
            except ShapeError as error:
                raise InputError(f"--vars {name}: {error}") from None
    return list(asked) or unstratified(known)[:MOST_PANELS]


def unknown(name: str, known: Sequence[str]) -> InputError:
    """The error for a name after --vars that is none of those `known`."""
    return InputError(f"--vars: the results have no column '{name}'.{suggest(Cell.parse(name).name, known)}")


def compare(runs: Sequence[Run], names: Sequence[str], title: str, log: bool = False) -> Figure:
    """A figure with a panel for each of `names` and a line for each run. Time is in dates if every run has them."""
    figure, panels = style.grid_of_panels(len(names), title)
    dated = all(run.summary["time"]["start_date"] for run in runs)
    for axes, name in zip(panels, names, strict=True):
        for index, run in enumerate(runs):
            look = style.line_style(index, len(runs)) | {"zorder": 3 - index / len(runs), "label": run.name}
            for values in _lines(run, name):
                draw_line(axes, run, name, values, dated, look)
        finish(axes, runs[0], name, dated, log)
    style.add_legend(figure)
    return figure


def _lines(run: Run, name: str) -> list[Array]:
    """What a run has for a panel: one line, or each cell of a parameter, since those have no total."""
    if (values := run.variables.get(name)) is not None:
        return [values]
    return [run.table[cell] for cell in run.variables.cells.get(name, ())]


def draw_line(axes: Axes, run: Run, name: str, values: Array, dated: bool, look: style.Keywords) -> None:
    """Draw values of the variable `name` at a run's times."""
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
