"""Prior densities, up to a constant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, Bound
from epictl.model.system import System
from epictl.scenario.schema.distributions import Distribution
from epictl.scenario.source import KeyPath

# Each takes the value, the family's two numbers and the logarithm to use, so that it serves arrays and graphs.
_LOG_DENSITIES: dict[str, Callable[..., Array | ca.SX]] = {
    "uniform": lambda x, low, high, log: 0 * x,
    "normal": lambda x, mean, sd, log: -(((x - mean) / sd) ** 2) / 2,
    "lognormal": lambda x, mean, sd, log: -(((log(x) - mean) / sd) ** 2) / 2 - log(x),
    "gamma": lambda x, shape, scale, log: (shape - 1) * log(x) - x / scale,
    "beta": lambda x, a, b, log: (a - 1) * log(x) + (b - 1) * log(1 - x),
}
# Just inside the ends, where a logarithm is still finite.
_SUPPORTS = {"lognormal": (1e-100, np.inf), "gamma": (1e-100, np.inf), "beta": (1e-100, 1 - 1e-12)}


@dataclass(frozen=True)
class Prior:
    """The prior distribution of one parameter: a family, and its two numbers as the scenario gives them."""

    family: str
    numbers: tuple[float, float]

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value at which the density can be evaluated."""
        return self.numbers if self.family == "uniform" else _SUPPORTS.get(self.family, (-np.inf, np.inf))

    def log_density(self, values: Array) -> Array:
        """The logarithm of the density at each value, up to a constant."""
        return np.asarray(_LOG_DENSITIES[self.family](values, *self.numbers, np.log))

    def derivatives(self, value: float) -> tuple[float, float]:
        """The slope and the curvature of the negative log density."""
        slope, curvature = self._derivatives(value)[0]
        return slope, curvature

    @cached_property
    def _derivatives(self) -> Bound:
        x = ca.SX.sym("x")
        curvature, slope = ca.hessian(-_LOG_DENSITIES[self.family](x, *self.numbers, ca.log), x)
        return Bound(ca.Function("prior", [x], [ca.densify(ca.vertcat(slope, curvature))]))


def read_prior(system: System, given: Distribution, path: KeyPath) -> Prior:
    """The prior that the scenario gives at `path`, with its numbers evaluated and checked."""
    family, path = given.family, (*path, given.family)
    first, second = (system.number(value, (*path, index)) for index, value in enumerate(getattr(given, family)))
    if family == "uniform" and first >= second:
        raise system.scenario.error(path, "the first number must be less than the second")
    if family != "uniform" and second <= 0:
        raise system.scenario.error((*path, 1), "must be greater than zero")
    if family in ("gamma", "beta") and first <= 0:
        raise system.scenario.error((*path, 0), "must be greater than zero")
    return Prior(family, (first, second))
