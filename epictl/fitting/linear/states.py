"""The state at any time, rebuilt from the data."""

from collections.abc import Sequence
from itertools import pairwise

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from epictl.errors import SolverError
from epictl.fitting.linear.dynamics import Dynamics
from epictl.fitting.linear.observability import Closure
from epictl.fitting.linear.parameters import OTHER_METHOD
from epictl.fitting.linear.signals import Signal
from epictl.model.numeric import Array, Bound, column, map_rows

_MOST_CORRECTIONS = 60
_ROUNDING = 1e-14


class Stretch:
    """The rows between two jumps, over the time that all series cover. A series is interpolated where it has none."""

    def __init__(self, dynamics: Dynamics, closure: Closure, signals: Sequence[Signal], times: Array) -> None:
        self.dynamics, self.closure, self.times = dynamics, closure, times
        self.splines = [signal.spline() for signal in signals]
        self.offsets = np.array([spline(times[0]) for spline in self.splines]) * [s.counted for s in signals]
        self.start = dynamics.reference(times[0])
        self.totals = closure.conserved @ self.start
        self.levels = column([signal.level for signal in signals])

    def readings(self, times: Array) -> Array:
        """A column for each signal. Counts run from the first row."""
        return np.stack([spline(times) for spline in self.splines], axis=-1) - self.offsets

    def states(self, times: Array) -> Array:
        """A row of z for each of these ascending times."""
        closure, dynamics = self.closure, self.dynamics
        targets = np.hstack([self.readings(times), np.tile(self.totals, (len(times), 1)), self._followed(times)])
        measure, given = dynamics.function(self._measures()), dynamics.given_at(times)
        states = np.tile(self.start + 1e-12 * (np.abs(self.start).sum() or 1.0), (len(times), 1))
        # One correction is exact for series that are linear in the compartments; the rest are for those such as I/N.
        for _ in range(_MOST_CORRECTIONS):
            found = map_rows(measure, times[:, None], states, given, dynamics.system.values)[0]
            correction = (targets - found) @ closure.inverse.T
            states += correction
            if np.abs(correction).max() <= 1e-11 * np.abs(states).max():
                return np.where(np.abs(states) > _ROUNDING * np.abs(states).max(), states, 0.0)
        message = "the compartments cannot be worked out from these series. Observe sums of compartments"
        raise dynamics.system.scenario.error(("fit", "observe"), f"{message}, {OTHER_METHOD}")

    def _measures(self) -> ca.SX:
        rows = np.vstack([self.closure.conserved, self.closure.followed])
        return column([self.levels, ca.DM(rows) @ self.dynamics.z]) if len(rows) else self.levels

    def _followed(self, times: Array) -> Array:
        """Integrate the combinations whose rates are known, with the rest of the state taken from the data."""
        closure, dynamics = self.closure, self.dynamics
        if not len(closure.followed):
            return np.zeros((len(times), 0))
        targets, state = ca.SX.sym("targets", closure.inverse.shape[1]), self.start.copy()
        corrected = dynamics.z + ca.DM(closure.inverse) @ (targets - self._measures())
        rates = ca.DM(closure.followed) @ dynamics.known(dynamics.change)
        arguments = [dynamics.system.t, dynamics.z, dynamics.given, dynamics.system.p, targets]
        step = Bound(ca.Function("f", arguments, [column([corrected]), column([rates])]))

        def slope(time: float, followed: Array) -> Array:
            given, values = dynamics.given_at(np.array([time])), dynamics.system.values
            wanted = np.concatenate([self.readings(np.array(time)), self.totals, followed])
            for _ in range(3):
                state[:], result = step(time, state, given, values, wanted)
            return result

        span, start = self.times[[0, -1]], closure.followed @ self.start
        floor = 1e-12 * (np.abs(self.start).sum() or 1.0)
        longest = float(np.median(np.diff(self.times)))
        run = solve_ivp(slope, span, start, "LSODA", times, rtol=1e-10, atol=floor, max_step=longest)
        if not run.success or not np.isfinite(run.y).all():
            raise SolverError(
                f"the compartments that are not observed cannot be integrated. Observe more, {OTHER_METHOD}"
            )
        return run.y.T


def stretches(dynamics: Dynamics, closure: Closure) -> list[Stretch]:
    edges, found = np.concatenate([[-np.inf], dynamics.jump_times, [np.inf]]), []
    for first, last in pairwise(edges):
        signals = [signal.between(first, last) for signal in closure.signals]
        if all(len(signal.times) > 1 for signal in signals) and len(times := shared_times(signals)) > 1:
            found.append(Stretch(dynamics, closure, signals, times))
    return found


def shared_times(signals: Sequence[Signal]) -> Array:
    """The times of all rows, from when the last series begins until the first one ends."""
    times = np.unique(np.concatenate([signal.times for signal in signals]))
    times = times[(times >= max(s.times[0] for s in signals)) & (times <= min(s.times[-1] for s in signals))]
    return times[np.diff(times, prepend=-np.inf) > 1e-9]
