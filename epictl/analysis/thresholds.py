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
_BISECTIONS = 10
_CURVE_POINTS = 51
_MAP_POINTS = 41
# A root is found to this share of its size, which is a few units in the last place.
_ROOT_TOLERANCE = 1e-15
# At a root, unlike at a jump or a pole, the function falls to this share of its size at the bracket's ends.
_ROOT_RESIDUAL = 1e-6
# The rounding error that is allowed on top of that.
_ROUNDING = 1e-13
# R0 has jumped if its changes over a step to each side differ by this share of it.
_JUMP = 1e-2

# The threshold of each parameter.
Critical = dict[Cell, float | None]
# R0 at some values of a parameter, with the other settings as given or else the problem's own.
Numbers = Callable[[ScalarParameter, Array, Array | None], Array]


def elasticity(parameter: ScalarParameter, number: float) -> float:
    """The elasticity d log R0 / d log parameter, by central differences. The disease-free state moves too."""
    reproduction = parameter.problem.reproduction
    below, above = (reproduction.number(parameter.settings(parameter.value * (1 + step))) for step in (-_STEP, _STEP))
    # At the edge of a range only one side may exist.
    sides = [side for side in (above - number, number - below) if np.isfinite(side)]
    if sides and np.ptp(sides) > _JUMP * number:
        return np.nan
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
        if np.isnan(before) != np.isnan(after):
            inside, value, outside = (right, after, left) if np.isnan(before) else (left, before, right)
            if other := _across_zero(function, inside, value, outside):
                (left, before), (right, after) = sorted([(inside, value), other])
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


def _across_zero(
    function: Callable[[float], float], inside: float, value: float, outside: float
) -> tuple[float, float] | None:
    """A point where a function has the other sign than its `value` at `inside`, and its value there.

    The function is undefined at `outside`, as R0 is once the hosts die out, so the search is by bisection.
    """
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        if (found := function(middle)) * value < 0:
            return middle, found
        inside, outside = (inside, middle) if np.isnan(found) else (middle, outside)
    return None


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
    return np.linspace(low, high, points)


def curves(parameters: list[ScalarParameter], critical_values: Critical, numbers: Numbers, thinning: int) -> Table:
    """A table of R0 over each parameter in turn. Each range takes in the parameter's threshold, if that is near.

    Where `numbers` is costly, `thinning` divides the number of points.
    """
    grids = [_grid(parameter, critical_values[parameter.name], _CURVE_POINTS // thinning) for parameter in parameters]
    pairs = list(zip(parameters, grids, strict=True))
    return {
        "parameter": [str(parameter.name) for parameter, grid in pairs for _ in grid],
        "value": np.concatenate(grids),
        "R0": np.concatenate([numbers(parameter, grid, None) for parameter, grid in pairs]),
    }


def surface(parameters: list[ScalarParameter], critical_values: Critical, numbers: Numbers, thinning: int) -> Table:
    """A table of R0 on a grid of two parameters; the second varies faster."""
    first, second = parameters
    across, up = (_grid(item, critical_values[item.name], _MAP_POINTS // thinning) for item in parameters)
    return {
        f"parameters.{first.name}": np.repeat(across, len(up)),
        f"parameters.{second.name}": np.tile(up, len(across)),
        "R0": np.concatenate([numbers(second, up, first.settings(value)) for value in across]),
    }
