"""The spectral radius and the growth rate of a large model, without forming its next-generation matrix."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from epictl.model.numeric import Array

# F as a matrix, or as its product with a vector.
New: TypeAlias = sparse.csc_array | Callable[[Array], Array]
_TOLERANCE = 1e-10
_LEAST_ENTRY = 1e-100
_ITERATIONS = 100
_RESTARTS = 300
# A stay this many times longer than the quickest exit allows is one that never ends, but for rounding.
_ENDLESS = 1e13


class SparseRadius:
    """The spectral radius of V^-1 F for one pair after another. Each starts from the vector of the one before."""

    def __init__(self, size: int) -> None:
        self._vector = np.ones(size)
        self._factored: tuple[Array, linalg.SuperLU | None] | None = None

    def __call__(self, new: New, transitions: sparse.csc_array) -> float:
        """NaN where there is none."""
        factors = self._factors(transitions)
        apply = new if callable(new) else new.dot
        if factors is None or not np.isfinite(image := apply(np.ones(len(self._vector)))).all():
            return np.nan
        if not image.any():
            return 0.0
        if not callable(new) and (new.data >= 0).all() and np.isfinite(radius := self._noda(new, transitions, factors)):
            return radius
        return self._arnoldi(lambda vector: factors.solve(apply(vector)))

    def growth_rate(self, new: New, transitions: sparse.csc_array) -> float:
        """The rightmost eigenvalue of F - V: the r at which the radius for V + r is 1."""
        identity = sparse.eye_array(len(self._vector), format="csc")
        low = -transitions.diagonal().max()
        high = np.max((new if callable(new) else new.dot)(self._ones) - transitions @ self._ones)

        def excess(rate: float) -> float:
            radius = self(new, sparse.csc_array(transitions + rate * identity))
            return 1.0 if np.isnan(radius) else (radius - 1) / (radius + 1)

        if not np.isfinite(high) or excess(high) >= 0 or excess(low) <= 0:
            return float(high if not np.isfinite(high) or excess(high) >= 0 else low)
        from scipy.optimize import brentq

        return float(brentq(excess, low, high, xtol=_TOLERANCE * (high - low) / 100))

    @property
    def _ones(self) -> Array:
        return np.ones(len(self._vector))

    def _factors(self, transitions: sparse.csc_array) -> linalg.SuperLU | None:
        """The factors of V, or None if the infected would never all leave."""
        if self._factored is None or not np.array_equal(self._factored[0], transitions.data):
            factors = _lu(transitions)
            if factors is not None:
                stays = factors.solve(self._ones, "T")
                factors = factors if ((stays > 0) & (stays * transitions.diagonal() < _ENDLESS)).all() else None
            self._factored = transitions.data.copy(), factors
        return self._factored[1]

    def _noda(self, new: sparse.csc_array, transitions: sparse.csc_array, factors: linalg.SuperLU) -> float:
        """Inverse iteration, shifted by the upper bound of Collatz and Wielandt (Noda 1971)."""
        vector = self._vector
        for _ in range(_ITERATIONS):
            image = factors.solve(new @ vector)
            upper, mean = (image / vector).max(), image.sum() / vector.sum()
            if upper - mean <= _TOLERANCE * upper:
                self._vector = vector
                return float(mean)
            shifted = _lu(sparse.csc_array(upper * (1 + _TOLERANCE / 10) * transitions - new))
            if shifted is None:
                break
            vector = np.abs(shifted.solve(transitions @ vector))
            vector = np.maximum(vector / vector.max(), _LEAST_ENTRY)
        return np.nan

    def _arnoldi(self, apply: Callable[[Array], Array]) -> float:
        """ARPACK. The Perron root is the rightmost eigenvalue, even where another has the same modulus."""
        operator = linalg.LinearOperator((len(self._vector),) * 2, apply, dtype=float)
        start = self._vector + _TOLERANCE**0.5
        try:
            values, vectors = linalg.eigs(operator, 1, which="LR", v0=start, tol=_TOLERANCE, maxiter=_RESTARTS)
        except linalg.ArpackError:
            return np.nan
        self._vector = np.maximum(np.abs(vectors[:, 0]) / np.abs(vectors).max(), _LEAST_ENTRY)
        return float(abs(values[0]))


def _lu(matrix: sparse.csc_array) -> linalg.SuperLU | None:
    """An M-matrix needs no pivoting, and without it even the smallest entries of a solution keep their digits."""
    try:
        return linalg.splu(matrix, diag_pivot_thresh=0) if np.isfinite(matrix.data).all() else None
    except RuntimeError:
        return None
