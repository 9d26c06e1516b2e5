"""Rt as a graph, for the formulas that use it: every engine can then evaluate it and take its derivatives."""

from functools import cache, reduce
from typing import TypeVar

import casadi as ca
import numpy as np

from epictl.model.numeric import product
from epictl.model.reproduction.next_generation import NextGeneration

# A second eigenvalue, however near the first, then costs about one part in 2^26.
_SQUARINGS = 24
# A larger matrix is one call in the graph, which is quick to build, but which the native kernel cannot translate.
_MOST_WRITTEN_OUT = 8
# The most states that infections enter and that can infect one another, and the most infected states.
MOST_ENTRIES, MOST_STATES = 100, 1_000
# The products that estimate the radius for the shift.
_PRODUCTS = 6
# Keeps roots, and their first two derivatives, finite for a matrix of zeros.
_FLOOR = 1e-120

Graph = TypeVar("Graph", ca.SX, ca.MX)


def rt_graph(generation: NextGeneration) -> ca.SX | None:
    """The spectral radius of the next-generation matrix, in (t, x, w, p); None if the matrix is too large.

    It is the greatest radius of the matrix's irreducible blocks, such as strains.
    """
    if not generation.entries.size:
        return ca.SX(0)
    if len(generation.active) > MOST_STATES:
        return None
    matrix = _next_generation_matrix(generation)
    _, order, offsets = (matrix.sparsity() + ca.Sparsity.diag(matrix.size1())).scc()
    blocks = [block.tolist() for block in np.split(np.array(order), offsets[1:-1])]
    if max(map(len, blocks)) > MOST_ENTRIES:
        return None
    return reduce(ca.fmax, [spectral_radius(ca.densify(matrix[block, block])) for block in blocks])


def spectral_radius(matrix: ca.SX) -> ca.SX:
    """The Perron root of a dense matrix with no negative entry."""
    size = matrix.size1()
    if size == 1:
        return matrix
    if size == 2:
        half_gap = (matrix[0, 0] - matrix[1, 1]) / 2
        return ca.trace(matrix) / 2 + ca.sqrt(half_gap**2 + matrix[0, 1] * matrix[1, 0] + _FLOOR)
    return _by_squaring(matrix) if size <= _MOST_WRITTEN_OUT else _as_function(size)(matrix)


def _next_generation_matrix(generation: NextGeneration) -> ca.SX:
    """F V^-1 on the entries, as the Schur complement of V in [V, I; -F, 0]. V is an M-matrix, so needs no pivoting."""
    active, entries = generation.active.tolist(), generation.entries.tolist()
    arrivals = ca.SX.eye(len(generation.infected))[active, entries]
    new = generation.new[entries, active]
    matrix = ca.blockcat(generation.transitions[active, active], arrivals, -new, ca.SX(len(entries), len(entries)))
    for _ in active:
        # A negative pivot means that the infected never all leave; the logarithm then makes Rt NaN.
        stay = ca.exp(-ca.log(matrix[0, 0]))
        matrix = matrix[1:, 1:] - ca.mtimes(matrix[1:, 0] * stay, matrix[0, 1:])
    return matrix


def _by_squaring(matrix: Graph) -> Graph:
    """The Rayleigh quotient of the left and right Perron vectors, which a high power of the matrix gives.

    A shift of about the radius keeps a periodic matrix, such as that of hosts and vectors, from oscillating.
    """
    kind, size = type(matrix), matrix.size1()
    image = kind.ones(size)
    for _ in range(_PRODUCTS):
        image = ca.mtimes(matrix, image)
    shift = (ca.sumsqr(image) / size + _FLOOR) ** (0.5 / _PRODUCTS)
    power = matrix + shift * kind.eye(size)
    for _ in range(_SQUARINGS):
        power = power * (1 / ca.sum1(ca.sum2(power)))
        power = product(power, power) if kind is ca.MX else ca.mtimes(power, power)
    left, right = ca.sum1(power).T, ca.sum2(power)
    return ca.dot(left, ca.mtimes(matrix, right)) / ca.dot(left, right)


@cache
def _as_function(size: int) -> ca.Function:
    matrix = ca.MX.sym("matrix", size, size)
    return ca.Function("spectral_radius", [matrix], [_by_squaring(matrix)], {"never_inline": True})
