"""How R0 depends on each parameter: its elasticity, and the value at which R0 is 1."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from epictl.analysis.parameters import ScalarParameter, figure_range
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.scenario.dimensions import Cell

_FACTORS = np.array([1.2, 1.5, 2, 3, 5, 10, 30, 100, 1e3, 1e4, 1e6, 1e9])
_STEP = 1e-5
_CURVE_POINTS = 51
_MAP_POINTS = 41
# Tables of R0 get coarser for models with more infected states than this.
_SMALL_MODEL = 64
# A root is found to this share of its size, which is a few units in the last place.
_ROOT_TOLERANCE = 1e-15
# At a root, unlike at a jump or a pole, the function falls to this share of its size at the bracket's ends.
_ROOT_RESIDUAL = 1e-6
# The rounding error that is allowed on top of that.
_ROUNDING = 1e-13


def elasticity(parameter: ScalarParameter, number: float) -> float:
    """The elasticity d log R0 / d log parameter, by central differences. The disease-free state moves too."""
    reproduction = parameter.problem.reproduction
    below, above = (reproduction.number(parameter.settings(parameter.value * (1 + step))) for step in (-_STEP, _STEP))
    # At the edge of a range only one side may exist.
    sides = [side for side in (above - number, number - below) if np.isfinite(side)]
    return round(float(np.mean(sides)) / (_STEP * number), 9) + 0.0 if sides and number else np.nan


def threshold(parameter: ScalarParameter) -> float | None:
    """The value nearest to the present one, within the parameter's range, at which R0 is 1."""
    grid = _scan(parameter)
    known = parameter.reproduction_numbers(grid) - 1
    found = roots(lambda value: parameter.reproduction_numbers(np.array([value]))[0] - 1, grid, known)
    return min(found, key=lambda value: abs(value - parameter.value), default=None)


def roots(function: Callable[[float], float], grid: Array, known: Array | None = None) -> list[float]:
    """The roots of a function, by Brent's method in each interval of a grid over which it changes sign.

    `known` has its values on the grid, if they are at hand. A pole or a jump is no root.
    """
    points, found = zip(grid.tolist(), map(function, grid) if known is None else known, strict=True), []
    for (left, before), (right, after) in pairwise(points):
        if before * after < 0:
            try:
                root = brentq(function, left, right, xtol=_ROOT_TOLERANCE * max(abs(left), abs(right)), disp=False)
            except ValueError:
                continue
            found += (
                [root]
                if abs(function(root)) <= _ROOT_RESIDUAL * min(max(abs(before), abs(after)), 1) + _ROUNDING
                else []
            )
        elif (before == 0) != (after == 0):
            found.append(left if before == 0 else right)
    return sorted(set(found))


def _scan(parameter: ScalarParameter) -> Array:
    """Values over many orders of magnitude, between which to look for a threshold."""
    sizes = (abs(parameter.value) or 1.0) * np.concatenate([1 / _FACTORS, [1], _FACTORS])
    top = parameter.high if np.isfinite(parameter.high) else 1.0
    # A share may have no declared range, and its threshold may lie just under 1.
    shares = np.linspace(0, top, 6) if parameter.value <= top else np.zeros(1)
    grid = np.unique(np.concatenate([sizes, -sizes, shares, [parameter.low, parameter.value]]))
    return grid[np.isfinite(grid) & (grid >= parameter.low) & (grid <= parameter.high)]


def _grid(parameter: ScalarParameter, critical_value: float | None, points: int) -> Array:
    # A threshold far beyond the present value would flatten the curve.
    near = critical_value is not None and (abs(critical_value) <= 100 * abs(parameter.value) or not parameter.value)
    low, high = figure_range(parameter, [critical_value] if near and critical_value is not None else [])
    return np.linspace(low, high, points if len(parameter.problem.infected) <= _SMALL_MODEL else points // 3)


def curves(parameters: list[ScalarParameter], critical_values: dict[Cell, float | None]) -> Table:
    """A table of R0 over each parameter in turn. Each range takes in the parameter's threshold, if that is near."""
    grids = [_grid(parameter, critical_values[parameter.name], _CURVE_POINTS) for parameter in parameters]
    return {
        "parameter": [str(parameter.name) for parameter, grid in zip(parameters, grids, strict=True) for _ in grid],
        "value": np.concatenate(grids),
        "R0": np.concatenate(
            [parameter.reproduction_numbers(grid) for parameter, grid in zip(parameters, grids, strict=True)]
        ),
    }


def surface(first: ScalarParameter, second: ScalarParameter) -> Table:
    """A table of R0 on a grid of two parameters; the second varies faster."""
    across, up = (_grid(parameter, threshold(parameter), _MAP_POINTS) for parameter in (first, second))
    return {
        f"parameters.{first.name}": np.repeat(across, len(up)),
        f"parameters.{second.name}": np.tile(up, len(across)),
        "R0": np.concatenate([second.reproduction_numbers(up, first.settings(value)) for value in across]),
    }
