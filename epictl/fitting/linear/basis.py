"""Gaussians in time (Abolpour et al. 2021, equation 12)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from epictl.model.numeric import Array

# The paper's choice: a centre every 3.5 rows, and sigma 0.15 at that distance.
_ROWS_APART = 3.5
_OVERLAP = 0.15 * _ROWS_APART**2
_MOST_BY_DEFAULT = 600
# A Gaussian under this share of the greatest at its time is zero, which keeps the matrices sparse.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Basis:
    """Normalised Gaussians exp(-sigma (t - centre)²), one for each of the evenly spaced `centres`.

    A curve is their weighted sum at the `knots`, joined by straight lines as its schedule will be.
    """

    centres: Array
    sigma: float
    knots: Array

    @classmethod
    def over(cls, times: Array, count: int | None = None, sigma: float | None = None) -> "Basis":
        """A basis that covers the times of the data. `count` and `sigma` default to the paper's spacing and overlap."""
        count = count or int(np.clip(round(len(times) / _ROWS_APART), 2, _MOST_BY_DEFAULT))
        centres, spacing = np.linspace(times[0], times[-1], count, retstep=True)
        knots = times
        if np.diff(times).max() > spacing / 2 or len(times) > 2 * _ROWS_APART * _MOST_BY_DEFAULT:
            knots = np.linspace(times[0], times[-1], 4 * (count - 1) + 1)
        return cls(centres, sigma or float(_OVERLAP / spacing**2), knots)

    @cached_property
    def on_knots(self) -> sparse.csr_array:
        """The value of each Gaussian (column) at each knot (row)."""
        return sparse.csr_array(gaussians(self.knots, self.centres, self.sigma))

    @property
    def reach(self) -> int:
        """The most Gaussians that act at one time."""
        return int(np.diff(self.on_knots.indptr).max())

    def curves(self, weights: Array) -> Array:
        """The curves, shaped (knot, parameter), for weights shaped (Gaussian, parameter)."""
        return self.on_knots @ weights

    def at(self, times: Array) -> sparse.csr_array:
        """The value of each Gaussian (column) at each time (row), interpolated between the knots."""
        left = np.clip(np.searchsorted(self.knots, times, side="right") - 1, 0, len(self.knots) - 2)
        share = ((times - self.knots[left]) / np.diff(self.knots)[left])[:, None]
        return sparse.csr_array(self.on_knots[left] * (1 - share) + self.on_knots[left + 1] * share)


def gaussians(times: Array, centres: Array, sigma: float) -> Array:
    """The Gaussians (columns) at some times (rows), scaled so that each row adds up to one.

    Equal weights then give a constant with no ripple, and a curve stays between its least and its greatest weight.
    """
    exponents = -sigma * (times[:, None] - centres) ** 2
    values = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    values[values < _NEGLIGIBLE] = 0
    return values / values.sum(axis=1, keepdims=True)
