"""Draws of the varied parameters: points in the unit cube, then each distribution's quantile function."""

import importlib
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from epictl.errors import InputError
from epictl.model.numeric import Array

# Points stay this far inside the unit cube, on whose faces a quantile may be infinite.
_EDGE = 1e-16


def _special() -> ModuleType:
    return importlib.import_module("scipy.special")


class Family(NamedTuple):
    """A distribution with two arguments: what they must satisfy, in words and as a test, and its quantile function."""

    requirement: str
    is_valid: Callable[[float, float], bool]
    quantile: Callable[[float, float, Array], Array]


FAMILIES = {
    "uniform": Family("least < greatest", lambda a, b: 0 < b - a < np.inf, lambda a, b, u: a + (b - a) * u),
    "loguniform": Family("0 < least < greatest", lambda a, b: 0 < a < b, lambda a, b, u: a ** (1 - u) * b**u),
    "normal": Family("a positive deviation", lambda a, b: b > 0, lambda a, b, u: a + b * _special().ndtri(u)),
    "lognormal": Family(
        "a positive deviation", lambda a, b: b > 0, lambda a, b, u: np.exp(a + b * _special().ndtri(u))
    ),
    "gamma": Family(
        "two positive numbers", lambda a, b: min(a, b) > 0, lambda a, b, u: b * _special().gammaincinv(a, u)
    ),
    "beta": Family("two positive numbers", lambda a, b: min(a, b) > 0, lambda a, b, u: _special().betaincinv(a, b, u)),
}


def salib(module: str) -> ModuleType:
    """A module of the optional package SALib, or an error that says how to install it."""
    try:
        return importlib.import_module(f"SALib.{module}")
    except ImportError:
        raise InputError("Sobol indices need SALib. Install it with: pip install 'epictl[sensitivity]'") from None


def unit_problem(dimensions: int) -> dict[str, object]:
    """The unit cube, as SALib describes it."""
    return {"num_vars": dimensions, "names": list(map(str, range(dimensions))), "bounds": [[0, 1]] * dimensions}


def unit_points(method: str, count: int, dimensions: int, seed: int) -> Array:
    """Points of the unit cube, one in each row: `random`, `latin-hypercube`, `sobol` or `saltelli`.

    Saltelli's scheme (2002), which Sobol indices need, has `dimensions + 2` points for each one counted.
    """
    generator = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if method == "saltelli":
            sample = salib("sample.sobol").sample
            points = sample(unit_problem(dimensions), count, calc_second_order=False, seed=generator)
        elif method == "sobol":
            from scipy.stats import qmc

            points = qmc.Sobol(dimensions, rng=generator).random(count)
        else:
            points = generator.random((count, dimensions))
    if method == "latin-hypercube":
        # SciPy has this too, but importing scipy.stats takes longer than a hundred thousand runs.
        for column in points.T:
            column[:] = (generator.permutation(count) + column) / count
    return np.clip(points, _EDGE, 1 - _EDGE, out=points)
