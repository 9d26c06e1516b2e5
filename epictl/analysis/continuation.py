"""Following a branch of equilibria around its folds, by pseudo-arclength continuation (Keller 1977)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epictl.analysis.equations import EquilibriumEquations, scaled_solution
from epictl.analysis.thresholds import roots
from epictl.model.numeric import Array

_MOST_POINTS = 1_500
_LONGEST_STEP, _SHORTEST_STEP = 0.3, 1e-7
# How far from the disease-free state a branch is taken up, as a share of the population.
_FIRST_CASES = 1e-5
# The relative step of the central difference in s.
_DIFFERENCE_STEP = 1e-6
# The corrector has converged when its scaled step is under this.
_CORRECTOR_TOLERANCE = 1e-8
# A tangent whose scaled component along s is under this is vertical but for rounding.
_VERTICAL = 1e-7
# A scaled entry this far below zero is negative by more than the corrector's error.
_NEGATIVE = 1e-9
# A branch has met the disease-free state when the infected fall to this share of the population.
_FADED = 1e-9


@dataclass(frozen=True)
class Continuation:
    """Pseudo-arclength continuation of the equilibria as a scalar s goes from `low` to `high`.

    A point is the unknowns z followed by s, and a branch is a list of points. `conditions(s)` gives the settings q and
    the factor on transmission. Lengths are measured in `sizes`, so no step moves s by much more than a third of
    `scale(s)`.
    """

    equations: EquilibriumEquations
    conditions: Callable[[float], tuple[Array, float]]
    scale: Callable[[float], float]
    low: float
    high: float

    def sizes(self, point: Array) -> Array:
        """The scale on which each entry of a point is measured."""
        return np.append(self.equations.sizes(point[:-1]), self.scale(point[-1]))

    def _residual(self, z: Array, s: float) -> Array:
        return self.equations.residual(z, *self.conditions(s))

    def _slopes(self, point: Array) -> Array:
        z, s = point[:-1], point[-1]
        step = _DIFFERENCE_STEP * (abs(s) or self.scale(s))
        along = (self._residual(z, s + step) - self._residual(z, s - step)) / (2 * step)
        return np.column_stack([self.equations.residual_jacobian(z, *self.conditions(s)), along])

    def correct(self, guess: Array, normal: Array) -> Array | None:
        """The corrector: Newton's method for the branch's point in the plane through `guess`. None if it fails."""
        point, sizes = guess.copy(), self.sizes(guess)
        for _ in range(8):
            residual = np.append(self._residual(point[:-1], point[-1]), normal @ (point - guess))
            if (step := scaled_solution(np.vstack([self._slopes(point), normal]) * sizes, residual)) is None:
                return None
            point -= step * sizes
            if np.abs(step).max() < _CORRECTOR_TOLERANCE:
                return point
        return None

    def tangent(self, point: Array, before: Array) -> Array | None:
        """The tangent to the branch that points the same way as `before`. Its largest scaled entry is 1 in size."""
        sizes = self.sizes(point)
        last = np.append(np.zeros(len(point) - 1), 1)
        found = scaled_solution(np.vstack([self._slopes(point) * sizes, before / sizes]), last)
        return None if found is None or not found.any() else sizes * found / np.abs(found).max()

    def follow(self, point: Array, direction: Array) -> list[Array]:
        """The branch from a point on it, by predictor and corrector steps of adaptive length.

        It ends where it leaves the range, meets the disease-free state or closes.
        """
        points = [point]
        length = _LONGEST_STEP / 4
        tangent = self.tangent(point, direction)
        while tangent is not None and length > _SHORTEST_STEP and len(points) < _MOST_POINTS:
            sizes, guess = self.sizes(point), point + length * tangent
            found = self.correct(guess, tangent / sizes**2)
            strayed = np.inf if found is None else np.abs((found - guess) / sizes).max() / length
            if found is None or strayed > 0.15 or self._is_negative(found):
                length /= 2
                continue
            points.append(point := found)
            if self._has_ended(points, length):
                break
            tangent, length = self.tangent(point, tangent), min(length * (2 if strayed < 0.05 else 1), _LONGEST_STEP)
        return points

    def branch_from(self, free: Array, s: float, mode: Array) -> list[Array]:
        """The endemic branch that leaves the disease-free state `free` at s, along its critical `mode`."""
        guess = np.append(free + _FIRST_CASES * self.equations.problem.population * mode / np.abs(mode).max(), s)
        infected = np.append(self.equations.infected, 0).astype(float)
        first = self.correct(guess, infected)
        return [] if first is None else [np.append(free, s), *self.follow(first, np.append(mode * infected[:-1], 0))]

    def between(self, first: Array, second: Array, test: Callable[[Array], float]) -> Array | None:
        """The point between two neighbours at which `test` is zero."""
        chord = second - first

        def at(share: float) -> Array | None:
            return self.correct(first + share * chord, chord / self.sizes(second) ** 2) if share else first

        found = roots(lambda share: np.nan if (point := at(share)) is None else test(point), np.array([0.0, 1.0]))
        return at(found[0]) if found else None

    def crossings(self, points: list[Array], s: float) -> Iterator[Array]:
        """The states in which a branch passes s."""
        for first, second in pairwise(points):
            if (first[-1] - s) * (second[-1] - s) <= 0:
                found = self.between(first, second, lambda point: (point[-1] - s) / self.scale(s))
                yield from [] if found is None else [found[:-1]]

    def with_folds(self, points: list[Array]) -> tuple[list[Array], list[Array]]:
        """The points with the folds put in their places, and the folds."""
        result, folds = points[:1], []
        moves = np.diff([point[-1] for point in points])
        turns = {k + side for k in np.flatnonzero(moves[:-1] * moves[1:] < 0) for side in (0, 1)}
        for index, (first, second) in enumerate(pairwise(points)):
            near = index in turns or index == len(moves) - 1
            fold = self._fold(first, second) if near and (index or first[:-1][self.equations.infected].all()) else None
            folds += [] if fold is None else [fold]
            result += [second] if fold is None else [fold, second]
        return result, folds

    def _fold(self, first: Array, second: Array) -> Array | None:
        def advance(point: Array) -> float:
            tangent = self.tangent(point, second - first)
            return np.nan if tangent is None else tangent[-1] / self.scale(point[-1])

        # A branch that runs straight up turns back and forth only by rounding.
        return (
            self.between(first, second, advance) if max(abs(advance(first)), abs(advance(second))) > _VERTICAL else None
        )

    def _is_negative(self, point: Array) -> bool:
        return bool((point[:-1] < -_NEGATIVE * self.sizes(point)[:-1])[self.equations.positive].any())

    def _has_ended(self, points: list[Array], length: float) -> bool:
        point, equations = points[-1], self.equations
        now, before = (item[:-1][equations.infected].sum() for item in (point, points[-2]))
        faded = now < before and now < _FADED * equations.problem.population
        closed = len(points) > 20 and np.abs((point - points[0]) / self.sizes(point)).max() < 0.6 * length
        escaped = np.abs(point[:-1]).max() > 1e9 * equations.problem.population
        return faded or closed or escaped or not self.low <= point[-1] <= self.high


def critical_modes(
    equations: EquilibriumEquations, free: Array, q: Array, transmission: float = 1
) -> tuple[Array, Array] | None:
    """The right and left null vectors of the Jacobian at a disease-free state `free` where R0 is 1.

    The infected in the first add up to 1, and the product of the two is 1. None unless the disease-free state is an
    isolated equilibrium, for otherwise no single branch leaves it.
    """
    slopes, infected, others = (
        equations.residual_jacobian(free, q, transmission),
        equations.infected,
        ~equations.infected,
    )
    block, rest = slopes[np.ix_(infected, infected)], slopes[np.ix_(others, others)]
    if not infected.any() or not np.isfinite(slopes).all() or np.linalg.matrix_rank(rest) < len(rest):
        return None
    right, left = np.zeros((2, equations.size))
    for vector, matrix in ((right, block), (left, block.T)):
        values, vectors = np.linalg.eig(matrix)
        vector[infected] = np.abs(vectors[:, np.abs(values).argmin()])
    right /= right.sum()
    right[others] = -np.linalg.solve(rest, slopes[others] @ right)
    return right, left / (left @ right)
