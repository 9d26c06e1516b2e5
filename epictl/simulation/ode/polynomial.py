"""Dense output in one form for all methods: a polynomial for each step, kept as its values at NODES.

It is evaluated by barycentric interpolation (Berrut and Trefethen 2004).
"""

import numpy as np

from epictl.model.numeric import Array

# Chebyshev-Lobatto points on [0, 1]. Degree 7 matches the dense output of DOP853.
DEGREE = 7
NODES: Array = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
_BARYCENTRIC = (-1.0) ** np.arange(DEGREE + 1) * np.r_[0.5, np.ones(DEGREE - 1), 0.5]
# A fraction this near a node is on it. Any nearer, and the inverse of the gap could overflow.
_ON_NODE = 1e-200


def weights(fractions: Array | float) -> Array:
    """For each fraction of a step, the weights that turn the values at NODES into the value there."""
    gaps = np.asarray(fractions)[..., None] - NODES
    on_node = np.abs(gaps) < _ON_NODE
    # Exact on a node, so that a row at an event's time holds exactly what the event set.
    terms = np.where(on_node.any(axis=-1, keepdims=True), on_node, _BARYCENTRIC / (gaps + on_node))
    return terms / terms.sum(axis=-1, keepdims=True)


def value_at(nodes: Array, fraction: float) -> Array:
    """The state at a fraction of a step, from its values at NODES along the first axis."""
    if fraction == 1:
        return nodes[-1]
    return nodes[0] + weights(fraction) @ (nodes - nodes[0])


def roughness(values: Array) -> Array:
    """The size of the highest Chebyshev coefficient of each row of values at NODES. A kink makes it large."""
    return np.abs(values @ _BARYCENTRIC) / DEGREE


GRID: Array = np.linspace(0, 1, 33)
ON_GRID = weights(GRID)
_TO_POWERS = np.linalg.inv(np.vander(2 * NODES - 1))


def maximum(values: Array) -> tuple[Array, Array]:
    """For each row of values at NODES, the fraction at which its polynomial is greatest, and that value."""
    fractions, width = GRID[np.argmax(values @ ON_GRID.T, axis=1)], GRID[1]
    rows, coefficients = np.arange(len(values)), _TO_POWERS @ (values - values[:, :1]).T
    for _ in range(5):
        trial = np.clip(fractions[:, None] + width * np.linspace(-1, 1, 17), 0, 1)
        heights = np.polyval(coefficients[:, :, None], 2 * trial - 1)
        best = np.argmax(heights, axis=1)
        fractions, width = trial[rows, best], width / 8
    return fractions, values[:, 0] + heights[rows, best]
