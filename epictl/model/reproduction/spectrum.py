"""The spectral radii of a stack of matrices, most of them non-negative and each like the one before."""

import numpy as np

from epictl.model.numeric import Array

_SMALL_MATRIX = 20
# The relative gap between the upper and the mean estimate of the radius at which the iteration ends.
_TOLERANCE = 1e-10
# A negative entry this small beside the largest is a zero with rounding error.
_ROUNDING = 1e-14
# The bounds divide by the vector's entries, which a reducible matrix would take to zero.
_LEAST_ENTRY = 1e-100
_ITERATIONS = 15


def spectral_radii(matrices: Array) -> Array:
    """The greatest modulus of an eigenvalue of each matrix along the first axis; NaN where one is not finite."""
    size, result = matrices.shape[1], np.full(len(matrices), np.nan)
    finite = np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2)))
    if size <= _SMALL_MATRIX:
        values = matrices[finite, 0] if size == 1 else np.linalg.eigvals(matrices[finite])
        result[finite] = np.abs(values).max(axis=1, initial=0)
        return result
    vector = np.ones(size)
    for index in finite:
        result[index], vector = _perron(matrices[index], vector)
    return result


def _perron(matrix: Array, vector: Array) -> tuple[float, Array]:
    """Inverse iteration, shifted by the upper bound of Collatz and Wielandt (Noda 1971). It converges quadratically."""
    for _ in range(_ITERATIONS if matrix.min() >= -_ROUNDING * matrix.max() else 0):
        image = matrix @ vector
        upper, mean = (image / vector).max(), image.sum() / vector.sum()
        if upper - mean <= _TOLERANCE * upper:
            return mean, vector
        shifted = -matrix
        shifted[np.diag_indices_from(shifted)] += upper * (1 + _TOLERANCE / 10)
        vector = np.abs(np.linalg.solve(shifted, vector))
        vector = np.maximum(vector / vector.max(), _LEAST_ENTRY)
    return np.abs(np.linalg.eigvals(matrix)).max(), np.ones(len(vector))
