"""Three-stage Radau IIA collocation: order 5 and L-stable, so stiff models need no other method.

On each interval a state is the cubic through its values at NODES. See Hairer and Wanner (1996), section IV.5.
"""

import math

import numpy as np

from epictl.model.numeric import Array

NODES: Array = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
STAGES = NODES[1:]
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))


def values_at(fractions: Array) -> Array:
    """Interpolation weights: for each fraction of an interval, those that give its value from the values at NODES."""
    return np.asarray(fractions)[..., None] ** np.arange(4) @ _TO_POWERS


def slopes_at(fractions: Array) -> Array:
    """As `values_at`, for the derivative with respect to the fraction."""
    return np.arange(1, 4) * np.asarray(fractions)[..., None] ** np.arange(3) @ _TO_POWERS[1:]


# The Butcher matrix: x[stage i] = x[0] + h * sum_j MATRIX[i, j] * f[stage j].
MATRIX = np.linalg.inv(slopes_at(STAGES)[:, 1:]).astype(float)
WEIGHTS = MATRIX[-1]
# A cubic lies below the greatest of its Bernstein coefficients, so bounding these bounds it between the nodes too.
_BASIS = np.array([[math.comb(3, k) * node**k * (1 - node) ** (3 - k) for k in range(4)] for node in NODES])
BERNSTEIN = np.linalg.inv(_BASIS).astype(float)
BERNSTEIN[np.abs(BERNSTEIN) < 1e-12] = 0
