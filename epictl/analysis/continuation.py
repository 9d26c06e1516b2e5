"""Following a branch of equilibria around its folds, by pseudo-arclength continuation (Keller 1977)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epictl.analysis.equations import Balance, scaled_solution
from epictl.analysis.thresholds import roots
from epictl.model.numeric import Array

_MOST_POINTS = 1_500
_LONGEST_STEP, _SHORTEST_STEP = 0.3, 1e-7
# How far from the disease-free state a branch is taken up, as a share of the population.
_FIRST_CASES = 1e-5


@dataclass(frozen=True)
class Path:
    """The equilibria as a number s goes from `low` to `high`. A point is z, then s.

    `conditions` gives the settings and the boost at s. No step moves s by much more than a third of `stride(s)`.
    """

    balance: Balance
    conditions: Callable[[float], tuple[Array, float]]
    stride: Callable[[float], float]
    low: float
    high: float

    def sizes(self, point: Array) -> Array:
        return np.append(self.balance.sizes(point[:-1]), self.stride(point[-1]))

    def _errors(self, z: Array, s: float) -> Array:
        return self.balance.errors(z, *self.conditions(s))

    def _slopes(self, point: Array) -> Array:
        z, s = point[:-1], point[-1]
        step = 1e-6 * (abs(s) or self.stride(s))
        along = (self._errors(z, s + step) - self._errors(z, s - step)) / (2 * step)
        return np.column_stack([self.balance.slopes(z, *self.conditions(s)), along])

    def correct(self, guess: Array, normal: Array) -> Array | None:
        """The point of the branch in the plane through `guess`."""
        point, sizes = guess.copy(), self.sizes(guess)
        for _ in range(8):
            errors = np.append(self._errors(point[:-1], point[-1]), normal @ (point - guess))
            if (step := scaled_solution(np.vstack([self._slopes(point), normal]) * sizes, errors)) is None:
                return None
            point -= step * sizes
            if np.abs(step).max() < 1e-8:
                return point
        return None

    def tangent(self, point: Array, before: Array) -> Array | None:
        """The direction of the branch, on the side of `before`, of length 1 in the point's own sizes."""
        sizes = self.sizes(point)
        last = np.append(np.zeros(len(point) - 1), 1)
        found = scaled_solution(np.vstack([self._slopes(point) * sizes, before / sizes]), last)
        return None if found is None or not found.any() else sizes * found / np.abs(found).max()

    def follow(self, point: Array, direction: Array) -> list[Array]:
        """The points from one on the branch until it leaves the range, meets the disease-free state or closes."""
        points, length, tangent = [point], _LONGEST_STEP / 4, self.tangent(point, direction)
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

    def leave(self, free: Array, s: float, mode: Array) -> list[Array]:
        """The endemic branch that leaves the disease-free state `free` at s, along its critical `mode`."""
        guess = np.append(free + _FIRST_CASES * self.balance.study.population * mode / np.abs(mode).max(), s)
        infected = np.append(self.balance.infected, 0).astype(float)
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
                found = self.between(first, second, lambda point: (point[-1] - s) / self.stride(s))
                yield from [] if found is None else [found[:-1]]

    def with_folds(self, points: list[Array]) -> tuple[list[Array], list[Array]]:
        """The points with the folds put in their places, and the folds."""
        result, folds = points[:1], []
        moves = np.diff([point[-1] for point in points])
        turns = {k + side for k in np.flatnonzero(moves[:-1] * moves[1:] < 0) for side in (0, 1)}
        for index, (first, second) in enumerate(pairwise(points)):
            near = index in turns or index == len(moves) - 1
            fold = self._fold(first, second) if near and (index or first[:-1][self.balance.infected].all()) else None
            folds += [] if fold is None else [fold]
            result += [second] if fold is None else [fold, second]
        return result, folds

    def _fold(self, first: Array, second: Array) -> Array | None:
        def advance(point: Array) -> float:
            tangent = self.tangent(point, second - first)
            return np.nan if tangent is None else tangent[-1] / self.stride(point[-1])

        # A branch that runs straight up turns back and forth only by rounding.
        return self.between(first, second, advance) if max(abs(advance(first)), abs(advance(second))) > 1e-7 else None

    def _is_negative(self, point: Array) -> bool:
        return bool((point[:-1] < -1e-9 * self.sizes(point)[:-1])[self.balance.positive].any())

    def _has_ended(self, points: list[Array], length: float) -> bool:
        point, balance = points[-1], self.balance
        now, before = (item[:-1][balance.infected].sum() for item in (point, points[-2]))
        faded = now < before and now < 1e-9 * balance.study.population
        closed = len(points) > 20 and np.abs((point - points[0]) / self.sizes(point)).max() < 0.6 * length
        escaped = np.abs(point[:-1]).max() > 1e9 * balance.study.population
        return faded or closed or escaped or not self.low <= point[-1] <= self.high


def critical_modes(balance: Balance, free: Array, q: Array, boost: float = 1) -> tuple[Array, Array] | None:
    """The right and left null vectors where the infected stop dying out. The infected in the first add up to 1.

    None unless the disease-free state is an isolated equilibrium, for otherwise no single branch leaves it.
    """
    slopes, infected, others = balance.slopes(free, q, boost), balance.infected, ~balance.infected
    block, rest = slopes[np.ix_(infected, infected)], slopes[np.ix_(others, others)]
    if not infected.any() or not np.isfinite(slopes).all() or np.linalg.matrix_rank(rest) < len(rest):
        return None
    right, left = np.zeros((2, balance.size))
    for vector, matrix in ((right, block), (left, block.T)):
        values, vectors = np.linalg.eig(matrix)
        vector[infected] = np.abs(vectors[:, np.abs(values).argmin()])
    right /= right.sum()
    right[others] = -np.linalg.solve(rest, slopes[others] @ right)
    return right, left / (left @ right)
