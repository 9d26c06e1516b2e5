"""The scenario's controls as scalar variables, with their bounds, windows and levels in numbers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from epictl import limits
from epictl.model.horizon import output_step, spaced
from epictl.model.numeric import Array
from epictl.model.ranges import declared_range
from epictl.model.schedules import Input
from epictl.model.system import System
from epictl.scenario.dimensions import Cell, count_cells
from epictl.scenario.schema.spec import UNBOUNDED, Control
from epictl.simulation.timeline import event_times
from epictl.tolerances import WHOLE_PERIODS

# With `levels` and no `hold`, the level may change at about this many times at most.
_MOST_DEFAULT_CHANGES = 100


@dataclass(frozen=True)
class ControlVariable:
    """One scalar control: a control of the scenario, in one stratum. `input_index` is its place in w.

    The optimiser chooses it between `low` and `high`, in the window from `start` to `until`. With `change_times` it is
    piecewise constant, and with `levels` it takes only those values. `restricted` says that the scenario gives it a
    `hold` or `levels`.
    """

    cell: Cell
    input_index: int
    low: float
    high: float
    start: float
    until: float
    change_times: Array | None
    levels: Array | None
    restricted: bool

    @property
    def name(self) -> str:
        """The name of the scenario's control."""
        return self.cell.name


def compile_controls(system: System, names: Iterable[str], start: float, end: float) -> list[ControlVariable]:
    """A variable for each cell of each named control, in a run from `start` to at most `end`."""
    result = []
    for name in names:
        control = system.scenario.spec.controls[name]
        item = next(item for item in system.inputs if item.name == name)
        path = ("controls", name)
        first = max(system.time(control.start, (*path, "from")), start) if control.start else start
        last = min(system.time(control.until, (*path, "until")), end) if control.until else end
        if first >= last:
            raise system.scenario.error(path, f"the window leaves no time inside the horizon, {start:g} to {end:g}")
        levels = _levels(system, name, control)
        change_times = _change_times(system, item, control, first, last)
        restricted = bool(control.hold or control.levels)
        lows, highs = bounds(system, name)
        for k, cell in enumerate(item.cells):
            own = None if levels is None else levels[(levels >= lows[k]) & (levels <= highs[k])]
            low, high = (lows[k], highs[k]) if own is None else (own[0], own[-1])
            result.append(
                ControlVariable(cell, item.entries.start + k, low, high, first, last, change_times, own, restricted)
            )
    return result


def _levels(system: System, name: str, control: Control) -> Array | None:
    path = ("controls", name, "levels")
    return np.unique([system.number(x, (*path, i)) for i, x in enumerate(control.levels)]) if control.levels else None


def bounds(system: System, name: str) -> tuple[Array, Array]:
    """The lower and the upper bound of each cell of a control.

    They are those given, or else the range of the levels, or else from zero to the most that the model allows.
    """
    control = system.scenario.spec.controls[name]
    dimensions = system.scope.values[name].dimensions
    path = ("controls", name)
    (least, most) = declared_range(system, name)
    levels = _levels(system, name, control)
    defaults = (max(least, 0.0), most) if levels is None else (levels[0], levels[-1])
    low, high = (
        np.full(count_cells(dimensions), default) if given is None else system.numbers(given, (*path, key), dimensions)
        for key, given, default in zip(("min", "max"), (control.min, control.max), defaults, strict=True)
    )
    low = np.where(low <= -UNBOUNDED, least, low)
    high = np.where(high >= UNBOUNDED, most, high)
    if (low > high).any():
        k = int(np.argmax(low > high))
        raise system.scenario.error(path, f"min, {low[k]:g}, is above max, {high[k]:g}")
    if low.min() < least or high.max() > most:
        raise system.scenario.error(path, f"the model allows {name} only from {least:g} to {most:g}")
    if levels is not None and (levels[0] < low.min() or levels[-1] > high.max()):
        raise system.scenario.error(
            (*path, "levels"), f"must lie between min and max, {low.min():g} and {high.max():g}"
        )
    if levels is not None and not ((levels >= low[:, None]) & (levels <= high[:, None])).any(axis=1).all():
        raise system.scenario.error((*path, "levels"), "no level lies within the bounds of one of the strata")
    return low, high


def _change_times(system: System, item: Input, control: Control, first: float, last: float) -> Array | None:
    """The times at which a piecewise constant control may change; None if it may vary continuously."""
    path = ("controls", item.name, "hold")
    impulses = [event for event in system.events if ca.depends_on(event.jump, system.w[item.entries])]
    if control.hold:
        period = system.number(control.hold, path)
    elif impulses:
        # It acts at instants, so each firing needs a value of its own.
        times = [event_times(system, event, system.values, first, last) for event in impulses]
        return np.unique(np.concatenate([[first], *times]))
    elif control.levels:
        step = output_step(system, last - first)
        period = step * math.ceil((last - first) / step / _MOST_DEFAULT_CHANGES)
    else:
        return None
    if not period >= (last - first) / limits.MESH_INTERVALS:
        raise system.scenario.error(path, f"must be positive and give at most {limits.MESH_INTERVALS:,} changes")
    return spaced(first, period, max(math.ceil((last - first) / period - WHOLE_PERIODS), 1))
