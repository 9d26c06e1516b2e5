"""The kernel's search for the maxima of graphs over a run, between the ends of steps too."""

import casadi as ca
import numpy as np

from epictl.model.numeric import column
from epictl.simulation.kernel.logic import every, some
from epictl.simulation.kernel.stepper import Stepper
from epictl.tolerances import CONSTANT_OUTPUT, SAME_HEIGHT

# A search tries this many cubics, then bisects, which narrows it to about 1e-11 of a step.
_CUBIC_TRIALS, _MOST_TRIALS = 6, 42
# No search is made where a value can rise by only this share within the step, which is rounding.
_LEAST_RISE = 1e-13
# A search ends once the slope is this share of those at the step's ends. The height is then right to its square.
_LEVEL_SLOPE = 1e-7


class PeakTracker:
    """Tracks the greatest value of each entry of a graph over a run.

    `found` holds those values, then their times, then the values of the `companions` at those moments, if any.
    """

    def __init__(self, stepper: Stepper, graph: ca.SX, companions: ca.SX) -> None:
        self.stepper, self.program, self.size = stepper, stepper.program, graph.numel()
        self._with_rates = stepper.with_rates(graph)
        self._companions = self.program.routine(stepper.at_point(companions)) if companions.numel() else None
        # Each of the last three holds the values at a point, then their rates of change, then their companions.
        self.found, self._before, self._after, self._inside = self.program.variables(
            4, 2 * self.size + companions.numel()
        )
        self._lowest = self.program.variable(self.size)

    def reset(self) -> None:
        """Begin a run."""
        self.program.copy(self._parts(self.found)[0], -np.inf)
        self.program.copy(self._lowest, np.inf)

    def record(self, after_step: bool) -> None:
        """Include the stepper's point, which is the start of a segment or, with `after_step`, a step's end.

        If an entry has a local maximum within that step, search for it.
        """
        program, stepper = self.program, self.stepper
        self._evaluate(self._after)
        parts = [part for item in (self.found, self._before, self._after, self._inside) for part in self._parts(item)]
        with program.each(self._lowest, *parts) as (lowest, *entries):
            found, before, after, inside = ca.vertsplit(column(entries), len(entries) // 4)
            best = found[0]
            if after_step:
                with program.where(
                    some(before[1] > 0, before[0] < after[0]) * some(after[1] <= 0, after[0] < before[0])
                ):
                    self._search(found, before, after, inside)
            time = stepper.end_time if after_step else stepper.timeline.now
            # Of peaks that differ only by rounding, as where an event caps a value, the first is the one to give.
            margin = ca.if_else(before[0] == best, 0, SAME_HEIGHT * ca.fabs(after[0]))
            program.set(
                (best, ca.fmax(best, after[0])),
                (found[1:], ca.if_else(after[0] - margin > best, column([time, after[2:, :]]), found[1:])),
                (lowest, ca.fmin(lowest, after[0])),
                (before, after),
            )

    def finish(self) -> None:
        """End a run. The peak of a constant is put at the start, not wherever rounding left it."""
        with self.program.each(self._lowest, *self._parts(self.found)[:2]) as (lowest, best, when):
            varies = best - lowest > CONSTANT_OUTPUT * ca.fabs(best)
            self.program.set((when, ca.if_else(varies, when, self.stepper.timeline.start)))

    def _search(self, found: ca.SX, before: ca.SX, after: ca.SX, inside: ca.SX) -> None:
        """Locate a maximum within the step by cubic Hermite interpolation, then by bisection.

        A kink or a plateau needs the bisection. `before`, `after` and `inside` each hold a value, its rate of change
        and any companion, and `found` the best value, its time and any companion.
        """
        program, stepper = self.program, self.stepper
        best, when = found[0], found[1]
        low, high, trial, trials = program.variables(4)
        left, right = program.variables(2, found.numel())
        rates = ca.fabs(before[1]) + ca.fabs(after[1])
        # An output may also rise by a jump, which its rates do not show.
        rise = ca.fmax(stepper.length * rates, after[0] - before[0])
        top = ca.fmax(before[0], after[0])
        is_settled = some(rise <= _LEAST_RISE * ca.fabs(top), top + rise < best)
        program.set(
            (low, 0), (high, stepper.kept_fraction), (left, before), (right, after), (trials, is_settled * _MOST_TRIALS)
        )
        with program.repeat_while(trials < _MOST_TRIALS):
            share = _cubic_maximum(left, right, (high - low) * stepper.length)
            share = ca.if_else(every(trials < _CUBIC_TRIALS, share > 0, share < 1), share, 0.5)
            program.set((trial, low + share * (high - low)))
            stepper.move_point(trial)
            self._evaluate(self._inside)
            value, rate = inside[0], inside[1]
            rising = ca.if_else(left[1] > 0, every(rate > 0, value >= before[0]), some(rate > 0, value < after[0]))
            higher = some(value > best, every(value == best, stepper.time < when))
            level = every(rate != 0, ca.fabs(rate) < _LEVEL_SLOPE * rates, rates < np.inf)
            program.set(
                (best, ca.if_else(higher, value, best)),
                (found[1:], ca.if_else(higher, column([stepper.time, inside[2:, :]]), found[1:])),
                (trials, ca.if_else(level, _MOST_TRIALS, trials + 1)),
            )
            ends = ca.vertcat(low, left), ca.vertcat(high, right)
            tried = ca.vertcat(trial, inside)
            program.set((ends[0], ca.if_else(rising, tried, ends[0])), (ends[1], ca.if_else(rising, ends[1], tried)))

    def _evaluate(self, target: ca.SX) -> None:
        self._with_rates(target)
        if self._companions:
            self._companions(target[2 * self.size :])

    def _parts(self, variable: ca.SX) -> list[ca.SX]:
        return ca.vertsplit(variable, self.size)


def _cubic_maximum(left: ca.SX, right: ca.SX, width: ca.SX) -> ca.SX:
    """Where the cubic with these values and rates at its ends is greatest, as a share of the way between them."""
    first, last, gain = width * left[1], width * right[1], right[0] - left[0]
    square, cube = 3 * gain - 2 * first - last, first + last - 2 * gain
    return first / (ca.sqrt(square**2 - 3 * first * cube) - square)
