"""New starting values for a fit whose own are wrong by orders of magnitude."""

import numpy as np

from epictl.fitting.optimisation.gauss_newton import minimise
from epictl.fitting.problem.problem import Point, Problem
from epictl.model.numeric import Array

# The multiples of each parameter's magnitude that are tried, and the most parameters that are scanned.
_FACTORS = 4.0 ** np.arange(-20, 11)
_MOST_SCANNED = 12


def is_poor(problem: Problem, point: Point) -> bool:
    """Whether the fit explains less than half of the variation in some series."""
    pairs = [(problem.likelihood.data[rows], point.predicted[rows]) for rows in problem.observation_model.rows.values()]
    return any(np.mean((data - predicted) ** 2) > data.var() / 2 > 0 for data, predicted in pairs)


def rescaled_start(problem: Problem, cost: float) -> Array | None:
    """Values that cost less than `cost`, or None if none are found.

    A local search starts from the best magnitude of each parameter in turn. This mends a rate that was meant for shares
    of a population in a model of millions, for example.
    """
    parameters = problem.parameters
    given = problem.parameters.start
    result = None
    for start in filter(None, [_best_magnitude(problem, k) for k in range(min(len(parameters), _MOST_SCANNED))]):
        parameters.centre_on(start.values)
        if (point := problem.point(parameters.to_search(start.values))) is not None:
            end = minimise(problem, point).point
            cost, result = (end.cost, end.values) if end.cost < cost else (cost, result)
    parameters.centre_on(given)
    return result


def _best_magnitude(problem: Problem, k: int) -> Point | None:
    """The best point among the multiples of parameter k's magnitude, with the others at their starting values."""
    parameters = problem.parameters
    values = np.unique(np.clip(parameters.sizes[k] * _FACTORS, parameters.low[k], parameters.high[k]))
    trials = np.where(np.arange(len(parameters)) == k, values[:, None], parameters.start)
    return min(filter(None, map(problem.point, parameters.to_search(trials))), key=lambda p: p.cost, default=None)
