"""A mixture of Student's t distributions, fitted to earlier draws: a proposal that can follow a bent posterior."""

import numpy as np

from epictl.model.numeric import Array

_TAILS = 6
_MOST_POINTS, _MOST_PARTS, _ROUNDS = 3000, 12, 12


class Mixture:
    """Fitted as a normal mixture by EM, in coordinates that give the points unit covariance."""

    def __init__(self, points: Array, random: np.random.Generator) -> None:
        points = random.choice(points, min(len(points), _MOST_POINTS), replace=False)
        count, size = points.shape
        self.centre, spread = points.mean(axis=0), points.std(axis=0) + 1e-300
        scaled = (points - self.centre) / spread
        self.shape = spread[:, None] * np.linalg.cholesky(scaled.T @ scaled / count + 1e-13 * np.eye(size))
        self.whitening = np.linalg.inv(self.shape).T
        white = (points - self.centre) @ self.whitening
        seeds = white[: max(min(count // (40 * size), _MOST_PARTS), 1)]
        nearest = ((white - seeds[:, None]) ** 2).sum(axis=2).argmin(axis=0)
        shares = (nearest == np.arange(len(seeds))[:, None]).astype(float)
        for _ in range(_ROUNDS):
            self._fit_parts(white, shares)
            heights = self.heights[:, None] - self._distances(white) / 2
            shares = np.exp(heights - heights.max(axis=0))
            shares /= shares.sum(axis=0)
        # A broad part with a twentieth of the weight keeps every place within reach.
        self._fit_parts(white, np.vstack([shares, np.full(count, 0.05)]))

    def __call__(self, walkers: Array, others: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """A fresh point for each walker, and the log ratio of the densities at the old and the new."""
        count, size = walkers.shape
        parts = random.choice(len(self.weights), count, p=self.weights)
        noise = random.randn(count, size) / np.sqrt(random.chisquare(_TAILS, (count, 1)) / _TAILS)
        new = self.means[parts] + np.einsum("nij,nj->ni", self.factors[parts], noise)
        distances = self._distances(np.vstack([(walkers - self.centre) @ self.whitening, new]))
        density = np.logaddexp.reduce(self.heights[:, None] - (_TAILS + size) / 2 * np.log1p(distances / _TAILS))
        return self.centre + new @ self.shape.T, density[:count] - density[count:]

    def _fit_parts(self, white: Array, shares: Array) -> None:
        masses = shares.sum(axis=1) + 1e-9
        self.weights, self.means = masses / masses.sum(), shares @ white / masses[:, None]
        offsets = white - self.means[:, None]
        # The added term keeps a part that holds few distinct points from collapsing onto them.
        scatter = (offsets * shares[:, :, None]).swapaxes(1, 2) @ offsets + 0.05 * np.eye(white.shape[1])
        self.factors = np.linalg.cholesky(scatter / (masses[:, None, None] + 0.05))
        self.inverses = np.linalg.inv(self.factors).swapaxes(1, 2)
        self.heights = np.log(self.weights) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)

    def _distances(self, white: Array) -> Array:
        """The squared distance of each point (column) from each part (row), in that part's own scale."""
        offsets = (white - self.means[:, None]) @ self.inverses
        return np.einsum("kni,kni->kn", offsets, offsets)
