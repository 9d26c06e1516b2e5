"""The kernel's form of `simulation/timeline.py`: schedules and timed events, whose times may differ between runs."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from epictl import limits, tolerances
from epictl.model.events import Event, periodic_firings
from epictl.model.numeric import column
from epictl.model.schedules import Input, Interpolant, line
from epictl.model.system import System
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.kernel.program import Program

# Added to a logarithm, so that an exact power of ten is not rounded down to the one below.
_LOG_ROUNDING = 1e-15


class KernelTimeline:
    """The current time of a run, its inputs, and its next break: a knot, a timed event or a window's end.

    `now`, `next` and `end` are times, and those within `tolerance` of each other count as one. `w` is the column of
    inputs from now to the next break, as graphs of t, and `levels` their values at the last knot. `timers` has an
    entry for each timed event, by its number, whose `due` says whether it fires now. `schedules` overrides inputs by
    name.
    """

    def __init__(self, program: Program, system: System, schedules: Mapping[str, Interpolant]) -> None:
        self.program = program
        self.start = system.calendar.start
        self.now, self.end, self.next, self.tolerance = program.variables(4)
        self.schedules = [_Schedule(self, system, item, schedules.get(item.name)) for item in system.inputs]
        self.timers = {
            number: _ListedTimes(self, system, event.times) if event.every is None else _PeriodicTimes(self, event)
            for number, event in enumerate(system.events)
            if event.condition is None
        }
        self.window_ends = column([system.thresholds.opens, system.thresholds.closes])
        self.w = column([schedule.graph for schedule in self.schedules])
        self.levels = column([schedule.level for schedule in self.schedules])
        self._parts = [*self.schedules, *self.timers.values()]

    def reset(self, valid: ca.SX) -> None:
        """Go to the start. `valid` becomes false for a run whose times make no sense."""
        self.program.set(
            (self.now, self.start),
            (self.tolerance, tolerances.TIME_RESOLUTION * ca.fmax(abs(self.start), ca.fabs(self.end))),
        )
        for part in self._parts:
            part.reset(valid)

    def update_inputs(self) -> None:
        """Bring the inputs up to the current time, and leave the timers as they are."""
        for schedule in self.schedules:
            schedule.advance()

    def advance(self) -> None:
        """Bring the inputs up to the current time, set the `due` of each timer, and find the next break."""
        for part in self._parts:
            part.advance()
        window_ends = ca.if_else(self.window_ends > self.now + self.tolerance, self.window_ends, np.inf)
        soonest = ca.mmin(column([self.end, window_ends, *(part.next for part in self._parts)]))
        self.program.set((self.next, ca.if_else(soonest < self.end - self.tolerance, soonest, self.end)))

    def is_reached(self, time: ca.SX) -> ca.SX:
        """Whether a time is the current one or earlier."""
        return time <= self.now + self.tolerance


class _ListedTimes:
    """A sorted list of times, with a column of `values` for each, and a run's position in it.

    `passed` counts the times reached, `last` is the latest of those, and `next` the one after it.
    """

    def __init__(self, timeline: KernelTimeline, system: System, times: ca.SX, values: ca.SX | None = None) -> None:
        self.timeline, self.program, self.size = timeline, timeline.program, times.numel()
        self.passed, self.last, self.next, self.due = self.program.variables(4)
        values = ca.SX(0, self.size) if values is None else values
        self.depends_on_p = not times.is_constant()
        order = np.argsort(system.constant(times), kind="stable").tolist() if not self.depends_on_p else slice(None)
        # The last time stands for "never".
        self._graphs = [column([times[order], ca.SX(np.inf)]), column([values[:, order]])]
        self.times, self.values = (self.program.variable(g.numel(), system.constant(g)) for g in self._graphs)

    def reset(self, valid: ca.SX) -> None:
        program = self.program
        for variable, graph in zip((self.times, self.values), self._graphs, strict=True):
            if not graph.is_constant() or self.depends_on_p:
                program.routine(graph)(variable)
        if self.depends_on_p:
            with program.each(self.times[: self.size]) as (time,):
                program.set((valid, every(valid, finite(time))))
            self._sort()
        program.set((self.passed, 0), (self.next, self.times[0]), (self.last, self.times[0]))

    def advance(self) -> None:
        program, timeline = self.program, self.timeline
        program.set((self.due, 0))
        with program.repeat_while(timeline.is_reached(self.next)):
            program.set(
                (self.passed, self.passed + 1),
                (self.last, self.next),
                (self.due, self.next >= timeline.start - timeline.tolerance),
            )
            program.pick(self.next, self.times, self.passed)

    def _sort(self) -> None:
        """A bubble sort: it is stable, and one pass does when the times are in order."""
        program, swapped = self.program, self.program.variable()
        table = ca.vertcat(self.times[: self.size].T, ca.reshape(self.values, -1, self.size))
        rows = [row.T for row in ca.vertsplit(table)]
        program.set((swapped, self.size > 1))
        with program.repeat_while(swapped):
            program.set((swapped, 0))
            with program.each(*(row[: self.size - 1] for row in rows), *(row[1:] for row in rows)) as entries:
                left, right = column(entries[: len(rows)]), column(entries[len(rows) :])
                with program.where(right[0] < left[0]):
                    program.set((left, right), (right, left), (swapped, 1))


class _Schedule(_ListedTimes):
    """A schedule's knots, and as `graph` its value between the last knot and the next."""

    def __init__(self, timeline: KernelTimeline, system: System, item: Input, override: Interpolant | None) -> None:
        times, values = (ca.SX(override.times), ca.SX(override.values.T)) if override else (item.times, item.values)
        super().__init__(timeline, system, times, values)
        self.linear = override.linear if override else item.linear
        self.level, self.slope = self.program.variables(2, values.size1())
        self.graph = line(self.level, self.slope, self.last, system.t) if self.linear else self.level

    def advance(self) -> None:
        super().advance()
        program, width = self.program, self.level.numel()
        program.pick(self.level, self.values, ca.fmax(self.passed - 1, 0) * width)
        if self.linear:
            program.pick(self.slope, self.values, ca.fmin(self.passed, self.size - 1) * width)
            length = self.next - self.last
            program.set((self.slope, ca.if_else(length > 0, (self.slope - self.level) / length, 0)))


class _PeriodicTimes:
    """The times of a periodic event. `passed` counts those reached, and `next` is the one after them."""

    def __init__(self, timeline: KernelTimeline, event: Event) -> None:
        self.timeline, self.program, self.event = timeline, timeline.program, event
        self.first, self.period, self.count, self.scale, self.passed, self.next, self.due = self.program.variables(7)

    def reset(self, valid: ca.SX) -> None:
        program, timeline, period = self.program, self.timeline, self.period
        first, until = ca.vertsplit(self.event.times)
        program.set((period, self.event.every))
        first, count = periodic_firings(first, until, period, timeline.start, timeline.end)
        program.set((self.first, first), (self.count, count))
        # The times are rounded as the output times are, so that the two coincide.
        largest = ca.mmax(column([ca.fabs(self.first), ca.fabs(self.first + period * self.count), period]))
        program.set(
            (self.scale, 10 ** (13 - ca.floor(ca.log(largest) / np.log(10) + _LOG_ROUNDING))),
            (valid, every(valid, period > 0, finite(period), until >= -np.inf, self.count <= limits.EVENTS)),
            (self.passed, 0),
            (self.next, ca.if_else(self.count > 0, ca.fmin(self.first, timeline.end), np.inf)),
        )

    def advance(self) -> None:
        program = self.program
        program.set((self.due, self.timeline.is_reached(self.next)))
        with program.where(self.due):
            program.set((self.passed, self.passed + 1))
            time = ca.floor((self.first + self.period * self.passed) * self.scale + 0.5) / self.scale
            program.set((self.next, ca.if_else(self.passed < self.count, ca.fmin(time, self.timeline.end), np.inf)))
