"""Profile-likelihood intervals (Venzon and Moolgavkar 1988; Raue et al. 2009).

One parameter is held at a series of values while the others are fitted again. Its interval ends where the cost has
risen by a threshold.
"""

from dataclasses import dataclass

import numpy as np

from epictl.fitting.intervals.fisher import FisherInformation
from epictl.fitting.optimisation.gauss_newton import minimise
from epictl.fitting.problem.problem import Point

# The most refits on each side of an estimate.
_MOST_POINTS = 30
# A side is open if the fit is still good this far away in z: a factor of a million.
_FARTHEST = 14.0
# An end is found once the root of the rise is within this share of that of the threshold.
_CROSSING_TOLERANCE = 1e-3
# Added to the root of the rise, which is zero where the profile is flat, before dividing by it.
_LEAST_HEIGHT = 1e-9
# In predicting how the other parameters follow, directions under this share of the strongest are left alone.
_RANK_TOLERANCE = 1e-8
# In units of log-likelihood. It is small beside the threshold, which is about 2.
_REFIT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Profile:
    """The profile likelihood of one parameter: the refitted `points` in its order, and the `ends` of its interval.

    An end is `closed` if the cost reaches the threshold there. Otherwise it is the bound itself, which may be infinite.
    """

    points: list[Point]
    ends: tuple[float, float]
    closed: tuple[bool, bool]


def threshold(information: FisherInformation) -> float:
    """The rise in cost at the ends of a 95% interval. With an estimated noise it is that of the F test."""
    problem, square = information.problem, information.quantile**2
    if np.isinf(problem.degrees_of_freedom):
        return square / 2
    return float(len(problem.likelihood.data) * np.log1p(square / problem.degrees_of_freedom) / 2)


def profile(information: FisherInformation, index: int) -> Profile:
    """Trace the profile of the parameter numbered `index` to both sides of the best fit."""
    points = [information.point]
    (lower, below), (upper, above) = (_side(information, index, sign, points) for sign in (-1, 1))
    return Profile(sorted(points, key=lambda point: point.z[index]), (lower, upper), (below, above))


def _side(information: FisherInformation, index: int, sign: int, points: list[Point]) -> tuple[float, bool]:
    """One end of the interval and whether it is closed. The refits are appended to `points`.

    It steps outwards until the crossing is bracketed, then uses false position on `height`, the root of the rise as a
    share of the threshold, which is nearly linear in the distance.
    """
    best, parameters = information.point, information.problem.parameters
    bound = (parameters.low if sign < 0 else parameters.high)[index]
    room = min(abs(parameters.search_bounds[sign > 0][index] - best.z[index]), _FARTHEST)
    error = information.with_priors.errors[index] / parameters.dvalue_dz(best.values)[index]
    distance = min(error, 0.25, room)
    inner = best
    limit = threshold(information)
    inside, outside = (0.0, 0.0), None
    for _ in range(_MOST_POINTS if room > 0 else 0):
        found = _refit(information, index, inner, best.z[index] + sign * distance)
        points += [found] if found else []
        height = np.sqrt(max(found.cost - best.cost, 0) / limit) if found else 3.0
        if abs(height - 1) < _CROSSING_TOLERANCE:
            break
        if found and height < 1:
            inside, inner = (distance, height), found
        else:
            outside = (distance, height)
        if outside is not None:
            share = np.clip((1 - inside[1]) / (outside[1] - inside[1]), 0.05, 0.95)
            distance = inside[0] + share * (outside[0] - inside[0])
        elif distance < room:
            distance = min(distance * min(1.05 / (height + _LEAST_HEIGHT), 2.5), distance + 2, room)
        else:
            return bound, False
    return (parameters.from_search(best.z + sign * distance)[index], True) if room > 0 else (bound, False)


def _refit(information: FisherInformation, index: int, near: Point, z: float) -> Point | None:
    """The best fit with one parameter held at z, started from where the linearisation at `near` puts the others."""
    problem, free = information.problem, np.arange(len(near.z)) != index
    matrix = problem.linearise(near)[1]
    move = np.where(free, 0.0, z - near.z[index])
    followed = move.copy()
    followed[free] = np.clip(np.linalg.lstsq(matrix[:, free], -matrix @ move, rcond=_RANK_TOLERANCE)[0], -3, 3)
    starts = [
        point
        for step in (followed, move)
        if (point := problem.point(np.clip(near.z + step, *problem.parameters.search_bounds)))
    ]
    return (
        minimise(problem, min(starts, key=lambda point: point.cost), index, tolerance=_REFIT_TOLERANCE).point
        if starts
        else None
    )
