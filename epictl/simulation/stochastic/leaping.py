"""Tau-leaping: many transitions at once, drawn at the rates of the leap's expected midpoint (Gillespie 2001).

Those who leave a compartment are drawn from those in it, so none goes negative. Where a leap would hold few
transitions, exact steps are cheaper and take its place.
"""

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.model.numeric import Array, Indices, Mapped, column
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.stochastic.exact import GillespieStepper
from epictl.simulation.stochastic.process import LEAST_RATE, JumpProcess
from epictl.simulation.stochastic.runs import RunStates
from epictl.tolerances import TINY

# Doubles count exactly up to 9e15.
MOST_PEOPLE = 1e15
# The share of a compartment that may come and go in a leap. It is less while few are infected, because
# chance then matters most.
_TURNOVER, _FEW_INFECTED = 0.1, 50
# A leap costs about as much as this many exact steps.
_LEAP_COST = 30
_EXACT_STRETCH = 500
# So few expected events in a leap need no accurate rate.
_NEGLIGIBLE = 0.01


class TauLeapStepper:
    """Advances runs by leaps, each of its own length. Without an `exact` stepper it always leaps."""

    def __init__(self, process: JumpProcess, exact: GillespieStepper | None) -> None:
        self.process, self.exact, system = process, exact, process.system
        self._propose = Mapped(_leap_proposal(process))
        self._evaluate_maximands = process.mapped(column([process.maximands, process.companions]))
        self._sources = np.array([-1 if flow.source is None else flow.source for flow in system.flows], dtype=int)
        flow_counts = ca.SX.sym("flow_counts", len(system.flows))
        self._apply = Mapped(
            ca.Function("f", [system.x, flow_counts], [column([system.x + system.stoichiometry @ flow_counts])])
        )
        # Round k holds the kth way out of each compartment.
        ranks = np.array([(self._sources[:k] == source).sum() for k, source in enumerate(self._sources)], dtype=int)
        self._rounds = [np.flatnonzero((ranks == k) & (self._sources >= 0)) for k in range(ranks.max(initial=0) + 1)]

    def advance(self, runs: RunStates, which: Indices, stop: float, fixed: Array) -> float:
        """Advance the runs `which` towards the time `stop`, by one leap or by some exact steps.

        `fixed` holds the segment's numbers for `JumpProcess.fixed`. Returns the number of operations spent.
        """
        proposal = self._propose(runs.t[which], runs.x[which], runs.window[which], [stop], fixed)
        for run in which[proposal[-1][:, 0] == 0][:1]:
            raise self.process.fault(runs.t[run, 0], runs.x[run], fixed)
        work, leaps = float(_LEAP_COST * self.process.operations * len(which)), np.ones(len(which), dtype=bool)
        if self.exact and not (leaps := proposal[1].sum(axis=1) >= _LEAP_COST).all():
            work += self.exact.advance(runs, which[~leaps], stop, fixed, _EXACT_STRETCH)
        if leaps.any():
            self._leap(runs, which[leaps], fixed, *(part[leaps] for part in proposal[:-1]))
        return work

    def _leap(
        self, runs: RunStates, which: Indices, fixed: Array, after: Array, means: Array, accrued: Array, window: Array
    ) -> None:
        x = runs.x[which]
        if max(means.max(initial=0), x[:, : len(self.process.system.compartments)].max()) > MOST_PEOPLE:
            when = self.process.system.calendar.describe(after.max())
            raise SolverError(f"a stochastic run grows beyond {MOST_PEOPLE:g} people by {when}")
        flow_counts = self._draw(runs.generator, x, means)
        x = self._apply(x, flow_counts)[0]
        runs.t[which], runs.x[which], runs.window[which] = after, x, window
        runs.flow_counts[which] += flow_counts
        runs.integrals[which] += accrued
        runs.record_peaks(which, self._evaluate_maximands(after, x, fixed)[0])

    def _draw(self, generator: np.random.Generator, x: Array, means: Array) -> Array:
        """The count of each flow in a leap, with a row for each run, given the expected counts.

        Arrivals from outside are Poisson. Departures from a compartment are multinomial, drawn as a chain of
        binomials.
        """
        flow_counts, births, left, expected_left = np.zeros_like(means), self._sources < 0, x.copy(), x.copy()
        flow_counts[:, births] = generator.poisson(means[:, births])
        for flows in self._rounds:
            sources = self._sources[flows]
            chances = means[:, flows] / np.maximum(expected_left[:, sources], means[:, flows] + TINY)
            flow_counts[:, flows] = generator.binomial(left[:, sources].astype(np.int64), chances)
            left[:, sources] -= flow_counts[:, flows]
            expected_left[:, sources] -= means[:, flows]
        return flow_counts


def _leap_proposal(process: JumpProcess) -> ca.Function:
    """The function that chooses a run's next leap, from (t, x, window, stop, fixed).

    It gives the leap's end, the expected count of each flow, the integrals over the leap, the next window's length,
    and whether the rates are valid.
    """
    t, x, window, stop = process.t, process.x, ca.SX.sym("window"), ca.SX.sym("stop")
    rates, window_end = ca.fmax(process.rates, 0), ca.fmin(t + window, stop) if process.depends_on_time else stop
    drift, bounded = process.system.stoichiometry @ rates, every(finite(process.upper_rates))
    longest = ca.if_else(every(bounded, process.conditions_are_constant), _longest(process), 0)
    longest = ca.substitute(longest, process.window_end, window_end) if process.depends_on_time else longest
    length = _short_of_thresholds(process, ca.fmin(longest, window_end - t), drift)
    after = ca.if_else(length >= window_end - t, window_end, t + length)

    # The midpoint holds parts of people, so whether a compartment is empty is judged at the start.
    formulas = process.function(process.in_segment(process.system.rates), process.integrands)
    halfway, integrands = formulas(t + length / 2, x + length / 2 * drift, process.fixed)
    means = length * process.occupied * ca.if_else(finite(halfway), ca.fmax(halfway, 0), rates)
    following = ca.fmin(ca.fmax(ca.fmin(2 * window, 2 * longest), window / 4), process.span)
    bounded = ca.substitute(bounded, process.window_end, window_end) if process.depends_on_time else bounded
    is_valid = every(
        process.rates >= LEAST_RATE, finite(process.rates), ca.logic_or(bounded, window > process.least_window)
    )
    outputs = [after, means, length * integrands, ca.fmax(following, process.least_window), is_valid]
    return ca.Function("leap", [t, x, window, stop, process.fixed], [column([graph]) for graph in outputs])


def _longest(process: JumpProcess) -> ca.SX:
    """The longest leap in which no rate changes much, through the compartments or through time."""
    system, upper_rates = process.system, ca.fmax(process.upper_rates, 0)
    infected = ca.sum1(column([system.x[k] for k in system.infected]))
    share = _TURNOVER * ca.if_else(infected > 0, ca.fmin(ca.fmax(infected / _FEW_INFECTED, 0.2), 1), 1)
    turnover = ca.fabs(system.stoichiometry) @ upper_rates
    matters = np.flatnonzero(ca.which_depends(column([process.rates, process.integrands]), system.x, 1, False)).tolist()
    relative_rates = [turnover[matters] / ca.fmax(system.x[matters], 1)] if matters else []
    longest = share / ca.mmax(column([ca.SX(TINY), *relative_rates]))
    if not process.depends_on_time:
        return longest
    # A rate that varies much in the window could hide a pulse, which a leap would miss or magnify. So shrink it.
    length = ca.fmax(process.window_end - process.t, process.least_window)
    variation = (
        ca.mmax((upper_rates - ca.fmax(process.lower_rates, 0)) / ca.fmax(upper_rates, _NEGLIGIBLE / length))
        / _TURNOVER
    )
    return ca.if_else(
        ca.logic_or(variation < 3, length <= 2 * process.least_window), ca.fmin(longest, length / ca.fabs(variation)), 0
    )


def _short_of_thresholds(process: JumpProcess, length: ca.SX, drift: ca.SX) -> ca.SX:
    """A leap's length, cut to where a threshold condition is expected to change.

    Leaps thus shrink near a threshold, and hardly overshoot it.
    """
    if not process.thresholds:
        return length
    now = process.conditions
    later = process.function(now)(process.t + length, process.x + length * drift, process.fixed)
    shares = ca.if_else(process.thresholds.holds(later) != process.holds, now / (now - later), 1)
    least = ca.fmin(length / 100, 1 / ca.fabs(ca.sum1(process.rates)))
    return ca.fmax(length * ca.mmin(shares), least)
