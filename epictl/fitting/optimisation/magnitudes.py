"""A second chance for a fit whose starting values are wrong by orders of magnitude."""

import numpy as np

from epictl.fitting.optimisation.gauss_newton import descend
from epictl.fitting.problem.problem import Point, Problem
from epictl.model.numeric import Array

_FACTORS = 4.0 ** np.arange(-20, 11)
_MOST_SCANNED = 12


def is_poor(problem: Problem, point: Point) -> bool:
    """Whether the fit explains less than half of the variation in some series."""
    pairs = [(problem.likelihood.data[rows], point.predicted[rows]) for rows in problem.readout.rows.values()]
    return any(np.mean((data - predicted) ** 2) > data.var() / 2 > 0 for data, predicted in pairs)


def better_start(problem: Problem, cost: float) -> Array | None:
    """Values that cost less, found from each unknown's best magnitude: a rate for shares is far off for millions."""
    unknowns, given, result = problem.unknowns, problem.unknowns.start, None
    for start in filter(None, [_best_magnitude(problem, k) for k in range(min(len(unknowns), _MOST_SCANNED))]):
        unknowns.centre_on(start.values)
        if (point := problem.point(unknowns.to_search(start.values))) is not None:
            end = descend(problem, point).point
            cost, result = (end.cost, end.values) if end.cost < cost else (cost, result)
    unknowns.centre_on(given)
    return result


def _best_magnitude(problem: Problem, k: int) -> Point | None:
    unknowns = problem.unknowns
    values = np.unique(np.clip(unknowns.sizes[k] * _FACTORS, unknowns.low[k], unknowns.high[k]))
    trials = np.where(np.arange(len(unknowns)) == k, values[:, None], unknowns.start)
    return min(filter(None, map(problem.point, unknowns.to_search(trials))), key=lambda p: p.cost, default=None)
