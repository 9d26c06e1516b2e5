"""Multistart optimisation: the best of several local searches, from seeded starting points."""

from dataclasses import dataclass, replace

import numpy as np

from epictl.fitting.optimisation.gauss_newton import LocalMinimum, minimise
from epictl.fitting.optimisation.magnitudes import is_poor, rescaled_start
from epictl.fitting.problem.problem import Point, Problem
from epictl.model.numeric import Array
from epictl.model.summaries.fit import Search

DEFAULT_STARTS = 8
# Optima whose log-likelihoods differ by less than this are equally good.
_TIE = 0.01
# An optimum this close in log-likelihood lies inside the 95% region: half the chi-squared quantile, 3.84.
_CONFIDENCE_RISE = 1.92
# Starts lie within this distance in z of the first: a factor of ten.
_SPREAD = np.log(10)


@dataclass(frozen=True)
class SearchResult:
    """The best minimum from `starts` local searches, of which `reached_best` ended as low.

    `other_optima` are the other end points that fit about as well.
    """

    best: LocalMinimum
    starts: int
    reached_best: int
    other_optima: list[Point]

    def describe(self, problem: Problem) -> Search:
        """The effort of the search, as the summary gives it."""
        return {"starts": self.starts, "reached_best": self.reached_best, "evaluations": problem.evaluations}


def search(problem: Problem) -> SearchResult:
    """Find the best fit. A poor one is tried again from other magnitudes, unless one start was asked for."""
    found = _from_starts(problem)
    if problem.options.starts != 1 and is_poor(problem, found.best.point):
        start = rescaled_start(problem, found.best.point.cost - _CONFIDENCE_RISE)
        if start is not None:
            problem.parameters.centre_on(start)
            return _from_starts(problem)
    return found


def _from_starts(problem: Problem) -> SearchResult:
    """Search from each start. The first is the scenario's own values, and it wins a tie."""
    first = problem.starting_point()
    best = minimise(problem, first)
    ends = [best.point]
    for z in other_starts(problem, first.z, (problem.options.starts or DEFAULT_STARTS) - 1):
        if start := problem.point(z):
            found = minimise(problem, start, stop_at=lambda point: any(_is_near(point, end) for end in ends))
            known = next((end for end in ends if _is_near(found.point, end)), None)
            ends.append(known or found.point)
            if known is None and found.point.cost < best.point.cost - _TIE:
                best = found
    reached = sum(end.cost < best.point.cost + 2 * _TIE for end in ends)
    other_optima = [end for end in ends if end is not best.point and end.cost < best.point.cost + _CONFIDENCE_RISE]
    if accurate := problem.tighten_tolerance(best.point):
        best = minimise(problem, accurate)
    # Whatever the data cannot see at all keeps the value that it was given.
    insensitive = problem.insensitive(best.point) & (best.point.z != first.z)
    restored = problem.point(np.where(insensitive, first.z, best.point.z)) if insensitive.any() else None
    if restored and restored.cost < best.point.cost + _TIE:
        best = replace(best, point=restored)
    return SearchResult(best, len(ends), reached, other_optima)


def _is_near(point: Point, optimum: Point) -> bool:
    """Whether a local search is about to end in an optimum that is already known."""
    return optimum.cost - _TIE < point.cost < optimum.cost + 1 and np.abs(point.z - optimum.z).max() < 0.1


def other_starts(problem: Problem, centre: Array, count: int) -> Array:
    """Further starting points in z, shaped (count, parameter), from a Latin hypercube (McKay et al. 1979).

    They lie within a factor of ten of `centre`, except that every third is spread across the bounds.
    """
    parameters = problem.parameters
    random = np.random.default_rng(problem.options.seed)
    ranks = random.permuted(np.tile(np.arange(count), (len(centre), 1)), axis=1).T
    shares = (ranks + random.random(ranks.shape)) / max(count, 1)
    around = np.where(parameters.start == 0, parameters.to_search(parameters.sizes * (parameters.low >= 0)), centre)
    low = np.maximum(around - _SPREAD, parameters.search_bounds[0])
    high = np.minimum(around + _SPREAD, parameters.search_bounds[1])
    result = low + shares * (high - low)
    bounded = np.isfinite(parameters.high - parameters.low)
    across = np.where(bounded, parameters.low, 0) + shares * np.where(bounded, parameters.high - parameters.low, 0)
    result[2::3] = np.where(bounded, parameters.to_search(across), result)[2::3]
    return result
