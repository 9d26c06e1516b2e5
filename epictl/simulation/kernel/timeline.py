"""The kernel's form of `simulation/timeline.py`: what happens at known times, which may differ between runs."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from epictl import limits, tolerances
from epictl.model.events import Event, periodic_firings
from epictl.model.numeric import column
from epictl.model.schedules import Input, Interpolant, line
from epictl.model.system import System
from epictl.scenario.schema.spec import DAYS_PER_UNIT
from epictl.simulation.kernel.logic import every, finite, some
from epictl.simulation.kernel.program import Program
from epictl.simulation.kernel.timed_switches import TimedSwitches

# Added to a logarithm, so that an exact power of ten is not rounded down to the one below.
_LOG_ROUNDING = 1e-15
# The day of 1 March of the year 0, as `datetime.date.toordinal` would number it, and the days of a mean month.
_MARCH_ZERO, _MEAN_MONTH = -305, 146_097 / 4_800


class KernelTimeline:
    """The current time of a run, its inputs, and its next break: a knot, timed event or switch, or window's end.

    `now`, `next` and `end` are times, and those within `tolerance` of each other count as one. `w` is the column of
    inputs from now to the next break, as graphs of t, and `levels` their values at the last knot. `timers` has an
    entry for each timed event, by its number, whose `due` says whether it fires now. `schedules` overrides inputs by
    name. The modes are variables. `valid` becomes false for a run whose times make no sense.
    """

    def __init__(self, program: Program, system: System, schedules: Mapping[str, Interpolant], valid: ca.SX) -> None:
        self.program, self.valid = program, valid
        self.start = system.calendar.start
        self.now, self.end, self.next, self.tolerance = program.variables(4)
        self.schedules = [_Schedule(self, system, item, schedules.get(item.name)) for item in system.inputs]
        self.timers = {
            number: self._timer(system, event) for number, event in enumerate(system.events) if event.condition is None
        }
        self.window_ends = column([system.thresholds.opens, system.thresholds.closes])
        modes = program.adopt(system.switches.modes)
        self.w = column([modes, *(schedule.graph() for schedule in self.schedules)])
        self.levels = column([modes, *(schedule.level for schedule in self.schedules)])
        self._parts = [*self.schedules, *self.timers.values()]
        self._switches = None
        if system.switches.timed.any():
            lines = column([modes, *(schedule.graph(guarded=False) for schedule in self.schedules)])
            self._switches = TimedSwitches(program, system, lines, (self.now, self.end, self.tolerance), valid)

    def _timer(self, system: System, event: Event) -> "_ListedTimes | _PeriodicTimes | _CalendarTimes":
        if event.every is None:
            return _ListedTimes(self, system, event.times)
        return _CalendarTimes(self, system, event) if event.months else _PeriodicTimes(self, event)

    def reset(self) -> None:
        """Go to the start."""
        self.program.set(
            (self.now, self.start),
            (self.tolerance, tolerances.TIME_RESOLUTION * ca.fmax(abs(self.start), ca.fabs(self.end))),
        )
        for part in self._parts:
            part.reset(self.valid)
        if self._switches:
            self._switches.reset()

    def update_inputs(self) -> None:
        """Bring the inputs up to the current time, and leave the timers as they are."""
        for schedule in self.schedules:
            schedule.advance()
        if self._switches:
            self._switches.update()

    def advance(self) -> None:
        """Bring the inputs up to the current time, set the `due` of each timer, and find the next break."""
        for part in self._parts:
            part.advance()
        window_ends = ca.if_else(self.window_ends > self.now + self.tolerance, self.window_ends, np.inf)
        soonest = ca.mmin(column([self.end, window_ends, *(part.next for part in self._parts)]))
        if self._switches:
            self.program.set((self.next, soonest))
            self._switches.update()
            self._switches.bring_forward(self.next)
            soonest = self.next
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
        with program.repeat_while(every(timeline.valid, timeline.is_reached(self.next))):
            program.set(
                (self.passed, self.passed + 1),
                (self.last, self.next),
                (self.due, self.next >= timeline.start - timeline.tolerance),
            )
            self._find_next()

    def _find_next(self) -> None:
        self.program.pick(self.next, self.times, self.passed)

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
    """A schedule's knots. If it has a `period`, `passed` goes on counting them through the cycles."""

    def __init__(self, timeline: KernelTimeline, system: System, item: Input, override: Interpolant | None) -> None:
        times, values = (ca.SX(override.times), ca.SX(override.values.T)) if override else (item.times, item.values)
        super().__init__(timeline, system, times, values)
        self.linear = override.linear if override else item.linear
        self.period = override.period if override else item.period
        self.level, self.slope = self.program.variables(2, values.size1())
        self._t = system.t

    def graph(self, guarded: bool = True) -> ca.SX:
        """The value between the last knot and the next."""
        return line(self.level, self.slope, self.last, self._t, guarded) if self.linear else self.level

    def reset(self, valid: ca.SX) -> None:
        super().reset(valid)
        if self.period is None:
            return
        timeline, period, width = self.timeline, ca.SX(self.period), self.level.numel()
        first, length = self.times[0], self.times[self.size - 1] - self.times[0]
        closes = some(ca.SX(self.linear), every(self.values[:width] == self.values[-width:]))
        fits = length <= period * (1 + (2 * closes - 1) * tolerances.WHOLE_PERIODS)
        count = self.size * (timeline.end - ca.fmax(timeline.start, first)) / period
        cycles = ca.fmax(ca.floor((timeline.start - first) / period) - 1, 0)
        self.program.set(
            (valid, every(valid, period > 0, finite(period), fits, count <= limits.INTEGRATION_STEPS)),
            (self.passed, cycles * self.size),
        )
        with self.program.where(valid):
            self._find_next()

    def advance(self) -> None:
        super().advance()
        program, width = self.program, self.level.numel()
        program.pick(self.level, self.values, self._place(ca.fmax(self.passed - 1, 0)) * width)
        if self.linear:
            program.pick(self.slope, self.values, self._place(self.passed) * width)
            length = self.next - self.last
            program.set((self.slope, ca.if_else(length > 0, (self.slope - self.level) / length, 0)))

    def _place(self, count: ca.SX) -> ca.SX:
        """The place in the table of the knot that comes after `count` others."""
        place = count if self.period is None else ca.fmax(count - self.size * ca.floor(count / self.size), 0)
        return ca.fmin(place, self.size - 1)

    def _find_next(self) -> None:
        if self.period is None:
            super()._find_next()
            return
        self.program.pick(self.next, self.times, self._place(self.passed))
        self.program.set((self.next, self.next + self.period * ca.floor(self.passed / self.size)))


class _CalendarTimes:
    """The times of an event that follows the calendar. `next` is the one `passed` periods after its first."""

    def __init__(self, timeline: KernelTimeline, system: System, event: Event) -> None:
        assert system.calendar.start_date is not None
        self.timeline, self.program, self.event = timeline, timeline.program, event
        self._days_per_unit = DAYS_PER_UNIT[system.calendar.unit]
        self._start_day = system.calendar.start_date.toordinal() - _MARCH_ZERO
        self.day, self.month, self.passed, self.next, self.due = self.program.variables(5)

    def reset(self, valid: ca.SX) -> None:
        program, timeline, event = self.program, self.timeline, self.event
        first, until = ca.vertsplit(event.times)
        days = ca.floor((first - timeline.start) * self._days_per_unit + tolerances.WHOLE_DAYS)
        program.set((self.day, self._start_day + days))
        guess = ca.floor(self.day / _MEAN_MONTH)
        count = periodic_firings(first, until, event.every, timeline.start, timeline.end)[1]
        program.set(
            (self.month, guess + (_first_day(guess + 1) <= self.day) - (_first_day(guess) > self.day)),
            (self.passed, ca.fmax(ca.floor((timeline.start - first) / event.every) - 1, event.skipped)),
            (valid, every(valid, ca.fabs(first - timeline.start) < limits.HORIZON, until >= -np.inf)),
        )
        program.set((valid, every(valid, count <= limits.EVENTS)))
        self._find_next()

    def advance(self) -> None:
        program, timeline = self.program, self.timeline
        program.set((self.due, 0))
        with program.repeat_while(every(timeline.valid, timeline.is_reached(self.next))):
            program.set((self.passed, self.passed + 1), (self.due, self.next >= timeline.start - timeline.tolerance))
            self._find_next()

    def _find_next(self) -> None:
        first, until = ca.vertsplit(self.event.times)
        month = self.month + self.event.months * self.passed
        day = ca.fmin(_first_day(month) + self.day - _first_day(self.month), _first_day(month + 1) - 1)
        time = first + (day - self.day) / self._days_per_unit
        last = until + tolerances.WHOLE_PERIODS * ca.SX(self.event.every)
        self.program.set((self.next, ca.if_else(time <= last, time, np.inf)))


def _first_day(month: ca.SX) -> ca.SX:
    """The day on which a month begins, with both counted from March of the year 0 (Hinnant's `days_from_civil`)."""
    year = ca.floor(month / 12)
    leap_days = ca.floor(year / 4) - ca.floor(year / 100) + ca.floor(year / 400)
    return 365 * year + leap_days + ca.floor((153 * (month - 12 * year) + 2) / 5)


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
