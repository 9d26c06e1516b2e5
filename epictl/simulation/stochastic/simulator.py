"""The loop that takes all stochastic runs along the timeline together, and fires their events."""

from collections.abc import Iterator

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.model.events import CHATTER_COUNT
from epictl.model.numeric import Array, Indices, column
from epictl.scenario.source import dotted
from epictl.simulation.stochastic.exact import GillespieStepper
from epictl.simulation.stochastic.leaping import MOST_PEOPLE, TauLeapStepper
from epictl.simulation.stochastic.process import JumpProcess
from epictl.simulation.stochastic.runs import RunStates
from epictl.simulation.timeline import resolution
from epictl.tolerances import RANGE_SLACK, TINY, WHOLE_PEOPLE

# A round of Python costs about as much as this many native operations.
_PYTHON_OVERHEAD = 1e6


class Simulator:
    """Advances the runs with a stepper from one output time or break to the next, by the rules of `model/events.py`."""

    def __init__(self, process: JumpProcess, runs: RunStates, stepper: GillespieStepper | TauLeapStepper) -> None:
        self.process, self.system, self.runs, self.stepper = process, process.system, runs, stepper
        self._evaluate_maximands = process.mapped(column([process.maximands, process.companions]))
        self._holds = process.mapped(process.holds)
        # For each event, the state after it but for its move, and then the shares of that move.
        parts = [[e.transfer.rest, e.transfer.shares] if e.transfer else [e.jump] for e in self.system.events]
        self._jumps = [process.mapped(process.in_segment(column(part))) for part in parts]
        # Stratum by stratum, so that rounding keeps the total of each.
        self._people = sorted(self.system.people, key=lambda index: self.system.states[index].labels)
        self._all_runs = np.arange(runs.count)
        self._fixed = process.fixed_in(0)
        self._work = 0.0
        # The work done and the mean time reached when the pace was last checked.
        self._checked = 0.0, float(process.timeline.breaks[0])

    def rows(self, times: Array) -> Iterator[Array]:
        """Run to the end, and yield the outputs at each time, after any events there, with a row for each run."""
        line, runs, row = self.process.timeline, self.runs, 0
        slack = resolution(line.breaks[0], line.breaks[-1])
        runs.holds[:] = self._holds(runs.t, runs.x, self._fixed)[0]
        for segment, (start, end) in enumerate(zip(line.breaks, [*line.breaks[1:], np.inf], strict=True)):
            if segment:
                self._advance_to(start)
                self._observe()
            self._fixed = self.process.fixed_in(segment)
            for number in line.events.get(segment, ()):
                self._jump(number, self._all_runs)
            self._fire_thresholds(self._all_runs)
            self._observe()
            while row < len(times) and times[row] < end - slack:
                self._advance_to(times[row])
                yield self._observe()[:, : self.process.outputs.numel()]
                row += 1

    def _observe(self, which: Indices | slice = slice(None)) -> Array:
        """Evaluate the maximands and companions of some runs, record their peaks, and return the values."""
        values = self._evaluate_maximands(self.runs.t[which], self.runs.x[which], self._fixed)[0]
        self.runs.record_peaks(which, values)
        return values

    def _advance_to(self, stop: float) -> None:
        """Advance every run to the time `stop`, firing threshold events on the way."""
        behind = self._all_runs
        while (behind := behind[self.runs.t[behind, 0] < stop]).size:
            self._work += self.stepper.advance(self.runs, behind, stop, self._fixed) + _PYTHON_OVERHEAD
            self._fire_thresholds(behind)
            self._check_pace()

    def _check_pace(self) -> None:
        """Give up at the limit, or as soon as the recent pace shows that it is far out of reach."""
        spent, most = self._work - self._checked[0], limits.STOCHASTIC_WORK
        if spent < most / 200:
            return
        now = float(self.runs.t.mean())
        if self._work > most or spent * (self.process.timeline.breaks[-1] - now) > 50 * most * (now - self._checked[1]):
            advice = (
                "Try solver.method: tau-leap, or"
                if isinstance(self.stepper, GillespieStepper)
                else "Look for a very fast flow, or try"
            )
            when = self.system.calendar.describe(now)
            raise SolverError(f"the runs need too many steps to get past {when}. {advice} fewer runs")
        self._checked = self._work, now

    def _jump(self, number: int, which: Indices) -> None:
        """Apply an event to some runs, and round the result to whole people."""
        runs, people = self.runs, self._people
        values = self._jumps[number](runs.t[which], runs.x[which], self._fixed)[0]
        after, shares = np.hsplit(values, [len(self.system.states)])
        wrong = ~np.isfinite(after)
        wrong[:, people] |= (after[:, people] < -WHOLE_PEOPLE) | (after[:, people] > MOST_PEOPLE)
        for run, index in np.argwhere(wrong)[:1]:
            place, name = dotted(self.system.events[number].path), self.system.states[index]
            when = self.system.calendar.describe(runs.t[which[run], 0])
            advice = ". Take no more than there is, as in min(10, S)" if after[run, index] < 0 else ""
            raise SolverError(f"{place} sets {name} to {after[run, index]:.6g} at {when} in a stochastic run{advice}")
        after[:, people] = self._round_at_random(np.maximum(after[:, people], 0))
        if self.system.events[number].transfer:
            self._transfer(number, after, shares, runs.t[which[0], 0])
        runs.x[which] = after

    def _transfer(self, number: int, x: Array, shares: Array, t: float) -> None:
        """Make an event's move in the states x. Those who leave a state are multinomial, as a chain of binomials."""
        event = self.system.events[number]
        assert event.transfer is not None
        left, chance_left = x.copy(), np.ones_like(x)
        for source, target, share in zip(event.transfer.sources, event.transfer.targets, shares.T, strict=True):
            if not ((share >= 0) & (share <= chance_left[:, source] + RANGE_SLACK)).all():
                place, when = dotted((*event.path, "move", "share")), self.system.calendar.describe(t)
                raise SolverError(f"{place} of {self.system.states[source]} is not between 0 and 1 at {when}")
            chance = share / np.maximum(chance_left[:, source], share + TINY)
            moved = self.runs.generator.binomial(left[:, source].astype(np.int64), chance)
            left[:, source] -= moved
            chance_left[:, source] -= share
            x[:, source] -= moved
            x[:, target] += moved

    def _round_at_random(self, amounts: Array) -> Array:
        """Round each amount up or down at random, keeping its mean, and keeping a whole sum exactly.

        That is systematic sampling (Madow 1949), so an event that moves people neither makes nor loses any.
        """
        whole = np.floor(amounts)
        marks = np.floor(np.cumsum(amounts - whole, axis=1).round(9) + self.runs.generator.random((len(whole), 1)))
        return whole + np.diff(marks, axis=1, prepend=0)

    def _fire_thresholds(self, which: Indices) -> None:
        """Fire the events whose conditions have turned true, until their jumps turn no other true."""
        runs, timeline, thresholds = self.runs, self.process.timeline, self.process.thresholds
        for attempt in range(1, CHATTER_COUNT + 1) if thresholds else ():
            holds = self._holds(runs.t[which], runs.x[which], self._fixed)[0]
            turned = thresholds.fires(runs.holds[which], holds, runs.t[which], timeline.opens, timeline.closes)
            runs.holds[which] = holds
            if not turned.any():
                return
            runs.fired[which] += turned
            runs.first_fired[which] = np.fmin(runs.first_fired[which], np.where(turned, runs.t[which], np.nan))
            for k in np.flatnonzero(turned.any(axis=0)):
                self._jump(thresholds.numbers[k], which[turned[:, k]])
            which = which[turned.any(axis=1)]
            self._observe(which)
            if attempt == CHATTER_COUNT or runs.fired[which].sum(axis=1).max() > limits.EVENTS:
                when = self.system.calendar.describe(runs.t[which[0], 0])
                raise SolverError(
                    f"events[{thresholds.numbers[k]}] chatters at {when}. "
                    "Leave a gap between the thresholds that switch on and off"
                )
