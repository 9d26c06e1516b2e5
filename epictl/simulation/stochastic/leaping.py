"""Tau-leaping: many events at once, drawn at the rates of the leap's expected midpoint (Gillespie 2001).

Those who leave a compartment are drawn from those in it, so none goes negative. Where a leap would hold few events,
exact steps are cheaper and take its place.
"""

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.model.numeric import Array, Indices, Mapped, column
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.stochastic.exact import Exact
from epictl.simulation.stochastic.process import LEAST_RATE, Process
from epictl.simulation.stochastic.runs import Runs

# Doubles count exactly up to 9e15.
MOST_PEOPLE = 1e15
# The share of a compartment that may come and go in a leap. It is less while few are infected, and chance rules.
_TURNOVER, _FEW_INFECTED = 0.1, 50
# A leap costs about as much as this many exact steps.
_COST = 30
_EXACT_STRETCH = 500
# So few expected events in a leap need no accurate rate.
_NEGLIGIBLE = 0.01


class Leaping:
    def __init__(self, process: Process, exact: Exact | None) -> None:
        self.process, self.exact, system = process, exact, process.system
        self._plan, self._track = (
            Mapped(_planner(process)),
            process.mapped(column([process.tracked, process.companions])),
        )
        self._sources = np.array([-1 if flow.source is None else flow.source for flow in system.flows], dtype=int)
        moved = ca.SX.sym("moved", len(system.flows))
        self._apply = Mapped(ca.Function("f", [system.x, moved], [column([system.x + system.stoichiometry @ moved])]))
        # Round k holds the kth way out of each compartment.
        ranks = np.array([(self._sources[:k] == source).sum() for k, source in enumerate(self._sources)], dtype=int)
        self._rounds = [np.flatnonzero((ranks == k) & (self._sources >= 0)) for k in range(ranks.max(initial=0) + 1)]

    def advance(self, runs: Runs, which: Indices, stop: float, fixed: Array) -> float:
        """Take runs a leap, or some exact steps, towards `stop`. Return the operations spent."""
        plan = self._plan(runs.t[which], runs.x[which], runs.window[which], [stop], fixed)
        for run in which[plan[-1][:, 0] == 0][:1]:
            raise self.process.fault(runs.t[run, 0], runs.x[run], fixed)
        work, leaps = float(_COST * self.process.operations * len(which)), np.ones(len(which), dtype=bool)
        if self.exact and not (leaps := plan[1].sum(axis=1) >= _COST).all():
            work += self.exact.advance(runs, which[~leaps], stop, fixed, _EXACT_STRETCH)
        if leaps.any():
            self._leap(runs, which[leaps], fixed, *(part[leaps] for part in plan[:-1]))
        return work

    def _leap(
        self, runs: Runs, which: Indices, fixed: Array, after: Array, means: Array, accrued: Array, window: Array
    ) -> None:
        x = runs.x[which]
        if max(means.max(initial=0), x[:, : len(self.process.system.compartments)].max()) > MOST_PEOPLE:
            when = self.process.system.calendar.describe(after.max())
            raise SolverError(f"a stochastic run grows beyond {MOST_PEOPLE:g} people by {when}")
        moved = self._draw(runs.generator, x, means)
        x = self._apply(x, moved)[0]
        runs.t[which], runs.x[which], runs.window[which] = after, x, window
        runs.moved[which] += moved
        runs.integrals[which] += accrued
        runs.note_peaks(which, self._track(after, x, fixed)[0])

    def _draw(self, generator: np.random.Generator, x: Array, means: Array) -> Array:
        """Arrivals are Poisson. Departures are multinomial, as a chain of binomials, with the same means."""
        moved, births, left, expected_left = np.zeros_like(means), self._sources < 0, x.copy(), x.copy()
        moved[:, births] = generator.poisson(means[:, births])
        for flows in self._rounds:
            sources = self._sources[flows]
            chances = means[:, flows] / np.maximum(expected_left[:, sources], means[:, flows] + 1e-300)
            moved[:, flows] = generator.binomial(left[:, sources].astype(np.int64), chances)
            left[:, sources] -= moved[:, flows]
            expected_left[:, sources] -= means[:, flows]
        return moved


def _planner(process: Process) -> ca.Function:
    """From (t, x, window, stop, fixed): the leap's end, mean counts and integrals, the next window, and soundness."""
    t, x, window, stop = process.t, process.x, ca.SX.sym("window"), ca.SX.sym("stop")
    rates, reach = ca.fmax(process.rates, 0), ca.fmin(t + window, stop) if process.timed else stop
    drift, bounded = process.system.stoichiometry @ rates, every(finite(process.ceiling))
    longest = ca.if_else(every(bounded, process.settled), _longest(process), 0)
    longest = ca.substitute(longest, process.reach, reach) if process.timed else longest
    length = _short_of_thresholds(process, ca.fmin(longest, reach - t), drift)
    after = ca.if_else(length >= reach - t, reach, t + length)

    # The midpoint holds parts of people, so whether a compartment is empty is judged at the start.
    formulas = process.function(process.in_segment(process.system.rates), process.integrands)
    halfway, integrands = formulas(t + length / 2, x + length / 2 * drift, process.fixed)
    means = length * process.occupied * ca.if_else(finite(halfway), ca.fmax(halfway, 0), rates)
    following = ca.fmin(ca.fmax(ca.fmin(2 * window, 2 * longest), window / 4), process.span)
    bounded = ca.substitute(bounded, process.reach, reach) if process.timed else bounded
    sound = every(process.rates >= LEAST_RATE, finite(process.rates), ca.logic_or(bounded, window > process.instant))
    outputs = [after, means, length * integrands, ca.fmax(following, process.instant), sound]
    return ca.Function("plan", [t, x, window, stop, process.fixed], [column([graph]) for graph in outputs])


def _longest(process: Process) -> ca.SX:
    """The longest leap in which no rate changes much, through the compartments or through time."""
    system, ceiling = process.system, ca.fmax(process.ceiling, 0)
    infected = ca.sum1(column([system.x[k] for k in system.infected]))
    share = _TURNOVER * ca.if_else(infected > 0, ca.fmin(ca.fmax(infected / _FEW_INFECTED, 0.2), 1), 1)
    traffic = ca.fabs(system.stoichiometry) @ ceiling
    matters = np.flatnonzero(ca.which_depends(column([process.rates, process.integrands]), system.x, 1, False)).tolist()
    paces = [traffic[matters] / ca.fmax(system.x[matters], 1)] if matters else []
    longest = share / ca.mmax(column([ca.SX(1e-300), *paces]))
    if not process.timed:
        return longest
    # A rate that sways much in the window could hide a pulse, which a leap would miss or magnify. So look less far.
    length = ca.fmax(process.reach - process.t, process.instant)
    sway = ca.mmax((ceiling - ca.fmax(process.floor, 0)) / ca.fmax(ceiling, _NEGLIGIBLE / length)) / _TURNOVER
    return ca.if_else(ca.logic_or(sway < 3, length <= 2 * process.instant), ca.fmin(longest, length / ca.fabs(sway)), 0)


def _short_of_thresholds(process: Process, length: ca.SX, drift: ca.SX) -> ca.SX:
    """End where a condition is expected to change. Leaps shrink near a threshold, so they hardly overshoot it."""
    if not process.thresholds:
        return length
    now = process.conditions
    later = process.function(now)(process.t + length, process.x + length * drift, process.fixed)
    shares = ca.if_else(process.thresholds.holds(later) != process.holds, now / (now - later), 1)
    least = ca.fmin(length / 100, 1 / ca.fabs(ca.sum1(process.rates)))
    return ca.fmax(length * ca.mmin(shares), least)
