"""Schedules and the times of events, as simulation.timeline has them, but for each run its own."""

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


class Clock:
    """`w` is the system's inputs as a graph of time. `next` is the next time at which something changes."""

    def __init__(self, program: Program, system: System, schedules: Mapping[str, Interpolant]) -> None:
        self.program, self.start = program, system.calendar.start
        self.now, self.end, self.next, self.tolerance = program.variables(4)
        self.schedules = [_Schedule(self, system, item, schedules.get(item.name)) for item in system.inputs]
        self.timers = {
            number: _Listed(self, system, event.times) if event.every is None else _Periodic(self, event)
            for number, event in enumerate(system.events)
            if event.condition is None
        }
        self.edges = column([system.thresholds.opens, system.thresholds.closes])
        self.w = column([schedule.graph for schedule in self.schedules])
        self.levels = column([schedule.level for schedule in self.schedules])
        self._parts = [*self.schedules, *self.timers.values()]

    def reset(self, usable: ca.SX) -> None:
        """Go to the start. `usable` becomes false for a run whose times make no sense."""
        self.program.set(
            (self.now, self.start),
            (self.tolerance, tolerances.TIME_RESOLUTION * ca.fmax(abs(self.start), ca.fabs(self.end))),
        )
        for part in self._parts:
            part.reset(usable)

    def update_inputs(self) -> None:
        for schedule in self.schedules:
            schedule.advance()

    def advance(self) -> None:
        """Bring the inputs up to now, and set the `due` of each timer."""
        for part in self._parts:
            part.advance()
        edges = ca.if_else(self.edges > self.now + self.tolerance, self.edges, np.inf)
        soonest = ca.mmin(column([self.end, edges, *(part.next for part in self._parts)]))
        self.program.set((self.next, ca.if_else(soonest < self.end - self.tolerance, soonest, self.end)))

    def has_come(self, time: ca.SX) -> ca.SX:
        return time <= self.now + self.tolerance


class _Listed:
    """A list of times, with a column of `values` for each. `passed` counts those that have come."""

    def __init__(self, clock: Clock, system: System, times: ca.SX, values: ca.SX | None = None) -> None:
        self.clock, self.program, self.size = clock, clock.program, times.numel()
        self.passed, self.last, self.next, self.due = self.program.variables(4)
        values = ca.SX(0, self.size) if values is None else values
        self.moves = not times.is_constant()
        order = np.argsort(system.constant(times), kind="stable").tolist() if not self.moves else slice(None)
        # The last time stands for "never".
        self._graphs = [column([times[order], ca.SX(np.inf)]), column([values[:, order]])]
        self.times, self.values = (self.program.variable(g.numel(), system.constant(g)) for g in self._graphs)

    def reset(self, usable: ca.SX) -> None:
        program = self.program
        for variable, graph in zip((self.times, self.values), self._graphs, strict=True):
            if not graph.is_constant() or self.moves:
                program.routine(graph)(variable)
        if self.moves:
            with program.each(self.times[: self.size]) as (time,):
                program.set((usable, every(usable, finite(time))))
            self._sort()
        program.set((self.passed, 0), (self.next, self.times[0]), (self.last, self.times[0]))

    def advance(self) -> None:
        program, clock = self.program, self.clock
        program.set((self.due, 0))
        with program.repeat_while(clock.has_come(self.next)):
            program.set(
                (self.passed, self.passed + 1),
                (self.last, self.next),
                (self.due, self.next >= clock.start - clock.tolerance),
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


class _Schedule(_Listed):
    def __init__(self, clock: Clock, system: System, item: Input, course: Interpolant | None) -> None:
        times, values = (ca.SX(course.times), ca.SX(course.values.T)) if course else (item.times, item.values)
        super().__init__(clock, system, times, values)
        self.linear = course.linear if course else item.linear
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


class _Periodic:
    def __init__(self, clock: Clock, event: Event) -> None:
        self.clock, self.program, self.event = clock, clock.program, event
        self.first, self.period, self.count, self.scale, self.passed, self.next, self.due = self.program.variables(7)

    def reset(self, usable: ca.SX) -> None:
        program, clock, period, (first, until) = self.program, self.clock, self.period, ca.vertsplit(self.event.times)
        program.set((period, self.event.every))
        first, count = periodic_firings(first, until, period, clock.start, clock.end)
        program.set((self.first, first), (self.count, count))
        # The times are rounded as the output times are, so that the two coincide.
        largest = ca.mmax(column([ca.fabs(self.first), ca.fabs(self.first + period * self.count), period]))
        program.set(
            (self.scale, 10 ** (13 - ca.floor(ca.log(largest) / np.log(10) + 1e-15))),
            (usable, every(usable, period > 0, finite(period), until >= -np.inf, self.count <= limits.EVENTS)),
            (self.passed, 0),
            (self.next, ca.if_else(self.count > 0, ca.fmin(self.first, clock.end), np.inf)),
        )

    def advance(self) -> None:
        program = self.program
        program.set((self.due, self.clock.has_come(self.next)))
        with program.where(self.due):
            program.set((self.passed, self.passed + 1))
            time = ca.floor((self.first + self.period * self.passed) * self.scale + 0.5) / self.scale
            program.set((self.next, ca.if_else(self.passed < self.count, ca.fmin(time, self.clock.end), np.inf)))
