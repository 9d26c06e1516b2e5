"""A proposal for an independence sampler that can follow a curved posterior."""

import numpy as np

from epictl.model.numeric import Array
from epictl.tolerances import TINY

# The degrees of freedom. Few give the proposal heavier tails than the posterior, as an independence sampler needs.
_NU = 6
# These keep the fit cheap beside the runs of the model.
_MOST_POINTS = 3000
_MOST_COMPONENTS = 12
_EM_ITERATIONS = 12
# Added to the diagonal of a correlation matrix, so that rounding leaves it positive definite.
_JITTER = 1e-13
# Added to each component's count of points, which may be zero.
_LEAST_COUNT = 1e-9


class Mixture:
    """A mixture of Student's t distributions, fitted to earlier draws shaped (draw, parameter).

    It is fitted as a normal mixture by expectation-maximisation (Dempster et al. 1977), in whitened coordinates that
    give the points unit covariance. The arrays of the components have a leading axis for the component.
    """

    def __init__(self, points: Array, random: np.random.Generator) -> None:
        points = random.choice(points, min(len(points), _MOST_POINTS), replace=False)
        count, size = points.shape
        self.centre, spread = points.mean(axis=0), points.std(axis=0) + TINY
        scaled = (points - self.centre) / spread
        self.cholesky = spread[:, None] * np.linalg.cholesky(scaled.T @ scaled / count + _JITTER * np.eye(size))
        self.whitening = np.linalg.inv(self.cholesky).T
        white = (points - self.centre) @ self.whitening
        seeds = white[: max(min(count // (40 * size), _MOST_COMPONENTS), 1)]
        nearest = ((white - seeds[:, None]) ** 2).sum(axis=2).argmin(axis=0)
        memberships = (nearest == np.arange(len(seeds))[:, None]).astype(float)
        for _ in range(_EM_ITERATIONS):
            self._fit_components(white, memberships)
            log_densities = self.log_scales[:, None] - self._distances(white) / 2
            memberships = np.exp(log_densities - log_densities.max(axis=0))
            memberships /= memberships.sum(axis=0)
        # A broad component with a twentieth of the weight keeps every place within reach.
        self._fit_components(white, np.vstack([memberships, np.full(count, 0.05)]))

    def __call__(self, walkers: Array, others: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """A fresh point for each walker, and the log ratio of the densities at the old and the new."""
        count, size = walkers.shape
        components = random.choice(len(self.weights), count, p=self.weights)
        noise = random.randn(count, size) / np.sqrt(random.chisquare(_NU, (count, 1)) / _NU)
        new = self.means[components] + np.einsum("nij,nj->ni", self.factors[components], noise)
        distances = self._distances(np.vstack([(walkers - self.centre) @ self.whitening, new]))
        density = np.logaddexp.reduce(self.log_scales[:, None] - (_NU + size) / 2 * np.log1p(distances / _NU))
        return self.centre + new @ self.cholesky.T, density[:count] - density[count:]

    def _fit_components(self, white: Array, memberships: Array) -> None:
        """The M step: each component's weight, mean and covariance, from memberships shaped (component, point)."""
        counts = memberships.sum(axis=1) + _LEAST_COUNT
        self.weights = counts / counts.sum()
        self.means = memberships @ white / counts[:, None]
        offsets = white - self.means[:, None]
        # The added term keeps a component that holds few distinct points from collapsing onto them.
        scatter = (offsets * memberships[:, :, None]).swapaxes(1, 2) @ offsets + 0.05 * np.eye(white.shape[1])
        self.factors = np.linalg.cholesky(scatter / (counts[:, None, None] + 0.05))
        self.inverses = np.linalg.inv(self.factors).swapaxes(1, 2)
        self.log_scales = np.log(self.weights) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)

    def _distances(self, white: Array) -> Array:
        """The squared Mahalanobis distance of each point (column) from each component (row)."""
        offsets = (white - self.means[:, None]) @ self.inverses
        return np.einsum("kni,kni->kn", offsets, offsets)
