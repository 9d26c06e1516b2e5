"""How the periodic R0 depends on each constant. Every value takes several runs, so the searches are short."""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np

from epictl.analysis.parameters import ScalarParameter
from epictl.analysis.periodic.periodicity import TimeDependence
from epictl.analysis.periodic.reproduction import Cycle, PeriodicReproduction, root
from epictl.analysis.problem import NotApplicable
from epictl.errors import EpictlError
from epictl.model.numeric import Array, column

_STEP = 1e-3
_FACTORS = np.array([1.5, 3, 10, 30, 100])
# The logarithm of a multiplier is this near zero at a root, unlike at a jump.
_ROOT_RESIDUAL = 1e-4


class PeriodicSensitivity:
    """Elasticities, thresholds and curves of a periodic R0, whose value in the scenario is `number`."""

    def __init__(self, own: PeriodicReproduction, number: float) -> None:
        self.own, self.number = own, number
        # A parameter that a formula defines is varied in a problem of its own.
        self._known = {own.problem: own}
        below, above = (own.log_multiplier(own.own, (1 + step) / number) for step in (-_STEP, _STEP))
        self._by_transmission = above - below

    @property
    def work(self) -> int:
        """The work done so far, as in `PeriodicReproduction.work`."""
        return sum(item.work for item in self._known.values())

    def _at(
        self, parameter: ScalarParameter, q: Array, compute: Callable[[PeriodicReproduction, Cycle], float]
    ) -> float:
        """A figure under other settings; NaN where they make a flow negative, or leave no periodic solution."""
        problem = parameter.problem
        try:
            if problem not in self._known:
                self._known[problem] = PeriodicReproduction(TimeDependence(problem))
            reproduction = self._known[problem]
            cycle = reproduction.cycle(q[: len(problem.system.values)])
            return compute(reproduction, cycle) if reproduction.is_sensible(cycle) else np.nan
        except (NotApplicable, EpictlError):
            return np.nan

    def _log_multiplier(self, parameter: ScalarParameter, value: float, weight: float = 1) -> float:
        return self._at(parameter, parameter.settings(value), lambda item, cycle: item.log_multiplier(cycle, weight))

    def _acts(self, parameter: ScalarParameter) -> bool:
        system = parameter.problem.system
        graphs = [system.rhs, system.initial, *TimeDependence(parameter.problem).timing]
        graphs += [event.jump for event in system.events]
        given = parameter.problem.options.disease_free
        return bool(given) or parameter.sets_target or ca.depends_on(column(graphs), system.p[parameter.entries])

    def elasticity(self, parameter: ScalarParameter) -> float:
        """d log R0 / d log parameter: its effect on the multiplier at R0, over that of a factor on transmission."""
        if not parameter.value or not self._acts(parameter):
            return 0.0
        values = (parameter.value * (1 + step) for step in (-_STEP, _STEP))
        below, above = (self._log_multiplier(parameter, value, 1 / self.number) for value in values)
        # At the edge of a range only one side may exist.
        sides = [side for side in (above, -below) if np.isfinite(side)]
        return round(2 * float(np.mean(sides)) / self._by_transmission, 5) + 0.0 if sides else np.nan

    def threshold(self, parameter: ScalarParameter, elasticity: float) -> float | None:
        """The first value at which R0 is 1, on the side where it moves toward 1, within a factor of 100."""
        value = parameter.value
        if np.isnan(elasticity) or (value and not elasticity) or not self._acts(parameter):
            return None
        if not value:
            grid = min(parameter.high, 1) * np.array([1e-4, 1e-2, 0.1, 0.5, 1])
        elif (elasticity > 0) == (self.number > 1):
            grid = np.append(value / _FACTORS, 0)
        else:
            # A share may have no declared range, and its threshold may lie just under 1.
            grid = np.sign(value) * np.union1d(abs(value) * _FACTORS, [1] if 0.01 < abs(value) < 1 else [])
        excess = cache(lambda trial: self._log_multiplier(parameter, trial))
        for trial in dict.fromkeys(np.clip(grid, parameter.low, parameter.high).tolist()):
            # At a rate of zero the infected may stay for ever, with a multiplier of 1 that says nothing of R0.
            if np.isnan(excess(trial)) or (not trial and abs(excess(trial)) <= _ROOT_RESIDUAL):
                return None
            if excess(value) * excess(trial) <= 0:
                try:
                    found = root(excess, value, trial)
                except ValueError:
                    return None
                return found if abs(excess(found)) <= _ROOT_RESIDUAL else None
            value = trial
        return None

    def numbers(self, parameter: ScalarParameter, values: Array, q: Array | None = None) -> Array:
        """R0 at each of these values."""
        found = [self.number]

        def number(reproduction: PeriodicReproduction, cycle: Cycle) -> float:
            return reproduction.number(cycle, next(item for item in reversed(found) if item > 0))

        for value in values:
            found.append(self._at(parameter, parameter.settings(value, q), number))
        return np.array(found[1:])
