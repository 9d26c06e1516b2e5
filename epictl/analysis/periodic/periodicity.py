"""What changes with time in a model, and the check that it repeats with a given period."""

import datetime
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.model.events import Event
from epictl.model.numeric import Array, Mapped, column
from epictl.model.schedules import Input
from epictl.scenario.fields import Formula
from epictl.scenario.source import dotted
from epictl.simulation import timeline
from epictl.simulation.timeline import Timeline

PATH = ("analyze", "period")
# Times may be this share of a period apart and still be the same phase.
_SAME_PHASE = 1e-9
# A rate may drift by this share of its size in each period, as it does with 3.14159 for pi.
_DRIFT = 1e-5
# Enough periods to meet a leap year.
_CHECKED_PERIODS = 5
_MOST_PERIODS = 200
# Formulas of t are also compared this many periods later, where a slow trend or a late switch shows.
_LATER = (30, 1000)
_SAMPLES = 200


class TimeDependence:
    """The schedules, timed events and formulas of t that act on a model's compartments.

    `system` lacks the one-off events that only bring in infected people, which change neither R0 nor stability.
    """

    def __init__(self, problem: AnalysisProblem) -> None:
        system, self.problem = problem.system, problem
        self.system = replace(system, events=tuple(event for event in system.events if not self._only_seeds(event)))
        self.events = [event for event in self.system.events if event.condition is None]
        self._rates = column([system.rates, system.equations, *(event.jump for event in self.events)])
        self._pointwise = system.switches.pointwise(self._rates)
        self.inputs = [
            item
            for item in system.inputs
            if ca.depends_on(self._pointwise, system.w[item.entries]) and np.ptp(system.schedule(item).values, 0).any()
        ]
        self.has_formulas = ca.depends_on(self._pointwise, system.t)

    def __bool__(self) -> bool:
        return bool(self.events or self.inputs or self.has_formulas)

    @property
    def timing(self) -> list[ca.SX]:
        """The graphs that say when things change, and what values the schedules take."""
        system = self.system
        inputs = [graph for item in system.inputs for graph in (item.times, item.values, item.period)]
        events = [graph for event in system.events for graph in (event.times, event.every)]
        return [graph for graph in (*inputs, *events, system.switches.values) if graph is not None]

    def _only_seeds(self, event: Event) -> bool:
        system, infected = self.problem.system, self.problem.infected.tolist()
        if event.every is not None or event.condition is not None or not infected:
            return False
        changed = system.indices(system.scenario.spec.events[int(event.path[1])].affected)
        before = self.problem.reference
        after = self.problem.autonomous.bind(event.jump)(before, self.problem.q)[0]
        return bool(after[infected].sum() > 0) and set(changed) <= {*infected, *self.problem.susceptible}

    def warning(self) -> str:
        """What is held fixed in an analysis without a period, and what to do about it."""
        time = self.system.calendar.describe(self.problem.autonomous.start)
        held = f"R0, the equilibria and their stability are those at {time}"
        if not self.problem.infected.size:
            return f"the model depends on time, and its equilibria are those at {time}"
        if once := self._one_offs(self.system.values):
            return (
                f"{held}, and ignore later changes by {', '.join(once[:4])}. For another phase of a schedule, give "
                "analyze.time. If the changes recur, write them with repeat or every, and give analyze.period"
            )
        return (
            f"the model depends on time, and {held}, which may not hold later. If it repeats, as with the seasons, "
            "give analyze.period for the R0 and the stability over a whole period"
        )

    def _one_offs(self, p: Array) -> list[str]:
        """The schedules and events that do not go on for ever."""
        system = self.system
        ending = [e for e in self.events if e.every is None or np.isfinite(system.constant(e.times, p)[1])]
        schedules = [f"the schedule of {item.name}" for item in self.inputs if item.period is None]
        return schedules + [dotted(event.path) for event in ending]

    def period(self, p: Array) -> float:
        """`analyze.period` at the constants p."""
        written = self.problem.options.period
        assert written is not None
        return float(self.system.constant(self.system.scope.scalar(written, PATH), p)[0])

    def one_period(self, p: Array, thorough: bool = False) -> Timeline:
        """The timeline of one period at the constants p, with the events at its start but not those at its end.

        It begins a whole number of periods after time.start, once everything that repeats has begun. It raises
        NotApplicable if the model lacks that period; a `thorough` check covers the scenario's whole horizon.
        """
        system, period = self.system, self.period(p)
        if not period > 0:
            raise NotApplicable("analyze.period is not positive")
        if once := self._one_offs(p):
            raise NotApplicable(
                f"the model has no period, because {once[0]} does not repeat. Give a schedule repeat, and an event "
                "every with no until; or else remove analyze.period"
            )
        for item in self.inputs:
            self._check_input(item, p, period)
        start = system.calendar.start
        start += period * np.ceil((max([start, *self._first_times(p)]) - start) / period - _SAME_PHASE)
        count = self._periods_to_check(start, period) if thorough else 2
        longer = timeline.build(system, p, start, start + count * period)
        self._check_events(longer, period)
        line = timeline.build(system, p, start, start + period)
        self._check_rates(line, longer, p)
        last = np.searchsorted(line.breaks, line.breaks[-1] - _SAME_PHASE * period)
        return replace(line, events={index: fired for index, fired in line.events.items() if index < last})

    def _first_times(self, p: Array) -> list[float]:
        system = self.system
        knots = [float(system.constant(item.times, p).min()) for item in self.inputs]
        # An event of the calendar may leave out its first time.
        return knots + [
            system.constant(e.times[0] + e.skipped * e.every, p)[0] for e in self.events if e.every is not None
        ]

    def _periods_to_check(self, start: float, period: float) -> int:
        end = self.system.scenario.spec.time.end
        span = self.system.time(end, ("time", "end")) - start if isinstance(end, Formula | datetime.date) else 0
        return int(np.clip(np.ceil(span / period), _CHECKED_PERIODS, _MOST_PERIODS))

    def _check_input(self, item: Input, p: Array, period: float) -> None:
        own = float(self.system.constant(item.period, p)[0])
        if abs(period / own - round(period / own)) > _SAME_PHASE * period / own:
            raise NotApplicable(
                f"the schedule of {item.name} repeats every {own:g}, and analyze.period, {period:g}, is no multiple "
                "of that. Give a period that is"
            )

    def _check_events(self, line: Timeline, period: float) -> None:
        start, end = line.breaks[0], line.breaks[-1]
        for number, event in enumerate(self.system.events):
            if event.condition is not None:
                continue
            times = line.breaks[[index for index, fired in sorted(line.events.items()) if number in fired]]
            slack = _SAME_PHASE * (end - start)
            early, late = times[times <= end - period + slack], times[times >= start + period - slack]
            if early.size and early.shape == late.shape and np.abs(late - early - period).max() <= slack:
                continue
            cause = (
                "follows the calendar, whose months and years differ in length. Give its every in days"
                if event.months
                else "fires at other times in each period. Give a period that is a multiple of its every"
            )
            raise NotApplicable(f"the model does not repeat after {period:g}: {dotted(event.path)} {cause}")

    def _check_rates(self, line: Timeline, longer: Timeline, p: Array) -> None:
        """Compare the rates in a random state at times of the longer run with those at the same phase of `line`."""
        if not self.has_formulas:
            return
        system, generator = self.system, np.random.default_rng(0)
        start, period = line.breaks[0], line.breaks[-1] - line.breaks[0]
        # However brief a switch is, it has a segment of its own.
        middles = longer.breaks[:-1] + 0.37 * np.diff(longer.breaks)
        phases = generator.uniform(start, start + period, _SAMPLES)
        shifts = [*range(1, round((longer.breaks[-1] - start) / period)), *_LATER]
        later = np.concatenate([middles, phases + period * generator.choice(shifts, _SAMPLES)])
        first = start + (later - start) % period
        inputs = line.inputs_at(first, np.searchsorted(line.breaks[1:-1], first, side="right"))
        state = system.constant(system.initial, p)
        size = self.problem.autonomous.size
        state[:size] = self.problem.population * generator.uniform(0.1, 1, size)
        before, after = (self._sample(times[:, None], state, inputs, p)[0] for times in (first, later))
        allowed = _DRIFT * (1 + (later - first) / period)[:, None] * np.nanmax(np.abs(before), axis=0, initial=0)
        if (wrong := np.argwhere(np.abs(after - before) > allowed)).size:
            row, entry = min(wrong.tolist(), key=lambda place: later[place[0]])
            what = f"the rate of {system.flows[entry].cell.name}" if entry < len(system.flows) else "a formula"
            raise NotApplicable(
                f"the model does not repeat after {period:g}: {what} differs between t = {first[row]:.6g} and "
                f"t = {later[row]:.6g}. Give its true period as analyze.period, or remove that key"
            )

    @cached_property
    def _sample(self) -> Mapped:
        return Mapped(self.system.function(self._pointwise))
