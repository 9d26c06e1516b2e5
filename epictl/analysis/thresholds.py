"""How R0 depends on each parameter: its elasticity, and the value at which R0 is 1."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from epictl.analysis.parameters import Lever, figure_range
from epictl.model.numeric import Array
from epictl.model.result import Table

_FACTORS = np.array([1.2, 1.5, 2, 3, 5, 10, 30, 100, 1e3, 1e4, 1e6, 1e9])
_STEP = 1e-5
_CURVE_POINTS = 51
_MAP_POINTS = 41
# Tables of R0 get coarser for models with more infected states than this.
_SMALL_MODEL = 64


def elasticity(lever: Lever, number: float) -> float:
    """d log R0 / d log parameter, with the disease-free state moving too."""
    reproduction = lever.study.reproduction
    below, above = (reproduction.number(lever.settings(lever.value * (1 + step))) for step in (-_STEP, _STEP))
    # At the edge of a range only one side may exist.
    sides = [side for side in (above - number, number - below) if np.isfinite(side)]
    return round(float(np.mean(sides)) / (_STEP * number), 9) + 0.0 if sides and number else np.nan


def threshold(lever: Lever) -> float | None:
    """The value nearest to the present one, within the parameter's range, at which R0 is 1."""
    grid = _scan(lever)
    known = lever.reproduction_numbers(grid) - 1
    found = roots(lambda value: lever.reproduction_numbers(np.array([value]))[0] - 1, grid, known)
    return min(found, key=lambda value: abs(value - lever.value), default=None)


def roots(function: Callable[[float], float], grid: Array, known: Array | None = None) -> list[float]:
    """Where the function crosses zero between the points of a grid. A pole or a jump is no root."""
    points, found = zip(grid.tolist(), map(function, grid) if known is None else known, strict=True), []
    for (left, before), (right, after) in pairwise(points):
        if before * after < 0:
            try:
                root = brentq(function, left, right, xtol=1e-15 * max(abs(left), abs(right)), disp=False)
            except ValueError:
                continue
            found += [root] if abs(function(root)) <= 1e-6 * min(max(abs(before), abs(after)), 1) + 1e-13 else []
        elif (before == 0) != (after == 0):
            found.append(left if before == 0 else right)
    return sorted(set(found))


def _scan(lever: Lever) -> Array:
    sizes = (abs(lever.value) or 1.0) * np.concatenate([1 / _FACTORS, [1], _FACTORS])
    top = lever.high if np.isfinite(lever.high) else 1.0
    # A share may have no declared range, and its threshold may lie just under 1.
    shares = np.linspace(0, top, 6) if lever.value <= top else np.zeros(1)
    grid = np.unique(np.concatenate([sizes, -sizes, shares, [lever.low, lever.value]]))
    return grid[np.isfinite(grid) & (grid >= lever.low) & (grid <= lever.high)]


def _grid(lever: Lever, mark: float | None, points: int) -> Array:
    # A threshold far beyond the present value would flatten the curve.
    near = mark is not None and (abs(mark) <= 100 * abs(lever.value) or not lever.value)
    low, high = figure_range(lever, [mark] if near and mark is not None else [])
    return np.linspace(low, high, points if len(lever.study.infected) <= _SMALL_MODEL else points // 3)


def curves(levers: list[Lever], marks: dict[str, float | None]) -> Table:
    """R0 over each parameter in turn."""
    grids = [_grid(lever, marks[lever.name], _CURVE_POINTS) for lever in levers]
    return {
        "parameter": [lever.name for lever, grid in zip(levers, grids, strict=True) for _ in grid],
        "value": np.concatenate(grids),
        "R0": np.concatenate([lever.reproduction_numbers(grid) for lever, grid in zip(levers, grids, strict=True)]),
    }


def surface(first: Lever, second: Lever) -> Table:
    """R0 on a grid of two parameters; the second runs faster."""
    across, up = (_grid(lever, threshold(lever), _MAP_POINTS) for lever in (first, second))
    return {
        f"parameters.{first.name}": np.repeat(across, len(up)),
        f"parameters.{second.name}": np.tile(up, len(across)),
        "R0": np.concatenate([second.reproduction_numbers(up, first.settings(value)) for value in across]),
    }
