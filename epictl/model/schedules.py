"""Schedules: parameters that are piecewise constant or piecewise linear in time.

A schedule has a value at each of its knots. Before the first knot and after the last it is constant, and at a knot
it already has that knot's value. Integrators stop at every knot, so within a segment each input is a straight line.

A schedule with a period starts again that long after its first knot, and a linear one runs back to its first value.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, column
from epictl.scenario.dimensions import Cell
from epictl.tolerances import HUGE, WHOLE_PERIODS

# The square of the relative rounding error of `slope * (t - origin)`.
_ROUNDING_SQUARED = 1e-28

Numbers = TypeVar("Numbers", Array, ca.SX)


@dataclass(frozen=True)
class Interpolant:
    """A schedule in numbers. `values` has a row for each of the ascending `times` and a column for each cell."""

    times: Array
    values: Array
    linear: bool = False
    period: float | None = None

    @classmethod
    def of_knots(cls, times: Array, values: Array, linear: bool, period: float | None = None) -> "Interpolant":
        """From knots in any order. Of knots at one time, the one written last holds from then on."""
        order = np.argsort(times, kind="stable")
        return cls(times[order], values[order], linear, period)

    def unrolled(self, start: float, end: float) -> "Interpolant":
        """The same from `start` to just past `end`, without a period."""
        if self.period is None:
            return self
        first, last = (max((time - self.times[0]) // self.period, 0) for time in (start, end))
        cycles = np.arange(max(first - 1, 0), last + 3)
        # Rounding must not put the last knot of a cycle after the first of the next.
        times = np.maximum.accumulate((self.times + self.period * cycles[:, None]).ravel())
        return Interpolant(times, np.tile(self.values, (len(cycles), 1)), self.linear)

    def pieces(self, times: Array) -> tuple[Array, Array]:
        """The values and the slopes just after each time, each with a row for each time."""
        if self.period is not None:
            return self.unrolled(times.min(), times.max()).pieces(times)
        index = np.searchsorted(self.times, times, side="right") - 1
        left, right = np.maximum(index, 0), np.minimum(index + 1, len(self.times) - 1)
        slope = np.zeros_like(self.values[left])
        if self.linear:
            width = (self.times[right] - self.times[left])[:, None]
            np.divide(self.values[right] - self.values[left], width, out=slope, where=width > 0)
        return self.values[left] + slope * (times - self.times[left])[:, None], slope

    def after(self, times: Array, tolerance: float) -> tuple[Array, Array]:
        """`pieces`, where a knot up to `tolerance` after a time already takes effect at it."""
        values, slopes = self.pieces(times + tolerance)
        return values - slopes * tolerance, slopes

    def at(self, time: float) -> Array:
        """The value of each cell at one time."""
        return self.pieces(np.array([time]))[0][0]


@dataclass(frozen=True)
class Input:
    """A parameter that follows a schedule or is a control. Its `cells` stand at `entries` in the inputs w.

    `times` is a column of the knots, as written, and `values` has a column for each knot. Both are expressions in
    the constants p, so that knots and values can be fitted or swept. So is the `period` of a schedule that repeats.
    """

    name: str
    cells: tuple[Cell, ...]
    entries: slice
    times: ca.SX
    values: ca.SX
    linear: bool
    period: ca.SX | None = None

    def at(self, time: ca.SX) -> ca.SX:
        """`Interpolant.at` as an expression in p, on which the order of the knots may depend."""
        before, after, left, right = ca.SX(-HUGE), ca.SX(HUGE), self.values[:, 0], self.values[:, 0]
        knots = list(zip(ca.vertsplit(self.times), ca.horzsplit(self.values), strict=True))
        if self.period is not None:
            first, opening = knots[0]
            for knot, value in knots[1:]:
                first, opening = ca.fmin(knot, first), ca.if_else(knot < first, value, opening)
            knots.append((first + self.period, opening))
            cycles = ca.floor((time - first) / self.period + WHOLE_PERIODS)
            time = ca.if_else(cycles > 0, ca.fmax(time - cycles * self.period, first), time)
        for knot, value in knots:
            is_left, is_right = ca.logic_and(knot <= time, knot >= before), ca.logic_and(knot > time, knot < after)
            before, left = ca.if_else(is_left, knot, before), ca.if_else(is_left, value, left)
            after, right = ca.if_else(is_right, knot, after), ca.if_else(is_right, value, right)
        share = (time - before) / (after - before) if self.linear else 0
        return ca.if_else(before == -HUGE, right, left + share * (right - left))


def period_fault(schedule: Interpolant) -> str | None:
    """What is wrong with a schedule's period, if anything."""
    if schedule.period is None:
        return None
    if not 0 < schedule.period < np.inf:
        return "must be greater than zero"
    length = schedule.times[-1] - schedule.times[0]
    # A last knot may close the cycle, unless it is a step to a value that would never hold.
    closes = schedule.linear or np.array_equal(schedule.values[0], schedule.values[-1])
    if length > schedule.period * (1 + (WHOLE_PERIODS if closes else -WHOLE_PERIODS)):
        span = f"they run from {schedule.times[0]:g} to {schedule.times[-1]:g}"
        return f"the times must lie within one period, and {span}. It starts again {schedule.period:g} after the first"
    return None


def line(level: Numbers, slope: Numbers, origin: Numbers, t: Numbers, guarded: bool = True) -> Numbers:
    """The value at time t of an input that has `level` at time `origin`, for arrays or for expressions.

    If `guarded`, a value within rounding of zero is zero. A line that ends on zero then does not overshoot, which
    would make its square root NaN.
    """
    value = level + slope * (t - origin)
    if not guarded:
        return value
    return value * (value**2 >= _ROUNDING_SQUARED * ((slope * t) ** 2 + (slope * origin) ** 2))


class SegmentInputs:
    """The inputs within one segment of a run, as expressions in time.

    `symbols` is the segment's start, then the level of each of the `size` inputs there, then their slopes;
    `Timeline.segment_inputs` gives those numbers. Only the entries in `sloped` use their slope; by default, all.
    """

    def __init__(self, size: int, sloped: Iterable[slice] | None = None, guarded: bool = True) -> None:
        self._origin, self._level, self._slope = ca.SX.sym("origin"), ca.SX.sym("level", size), ca.SX.sym("slope", size)
        self._sloped, self._guarded = [slice(None)] if sloped is None else list(sloped), guarded
        self.symbols = column([self._origin, self._level, self._slope])

    def at(self, t: ca.SX) -> ca.SX:
        """A column of the inputs at time t."""
        inputs = ca.SX(self._level)
        for entries in self._sloped if inputs.numel() else ():
            inputs[entries] = line(self._level[entries], self._slope[entries], self._origin, t, self._guarded)
        return inputs
