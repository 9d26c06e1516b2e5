"""Rt as a graph, for the formulas that use it: every engine can then evaluate it and take its derivatives."""

from functools import cache, reduce
from typing import TypeVar

import casadi as ca
import numpy as np

from epictl.model.autonomous import AutonomousSystem
from epictl.model.numeric import product
from epictl.model.reproduction import withholding
from epictl.model.reproduction.next_generation import NextGeneration
from epictl.model.reproduction.r0 import Reproduction
from epictl.model.system import System
from epictl.scenario.source import KeyPath

# A second eigenvalue, however near the first, then costs about one part in 2^26.
_SQUARINGS = 24
# The vectors of a larger matrix come from a call, which is quick to build, but which the native kernel cannot run.
_MOST_WRITTEN_OUT = 6
# The most states that infections enter and that can infect one another, and the most infected states.
_MOST_ENTRIES, _MOST_STATES = 100, 1_000
# The products that estimate the radius for the shift.
_PRODUCTS = 6
# Keeps roots, and their first two derivatives, finite for a matrix of zeros.
_FLOOR = 1e-120

# Keeps the resolvent finite where two eigenvalues are tied, as a share of the radius and as a number.
_TIE = 1e-6
# Rounding to multiples of the inverse of this changes no number that matters.
_FINE = 2.0**300

_NO_RT = "there is no Rt to use here"

Graph = TypeVar("Graph", ca.SX, ca.MX)


def rt_graph(system: System, path: KeyPath) -> ca.SX:
    """The spectral radius of the next-generation matrix, in (t, x, w, p), for the formula at `path`.

    It is the greatest radius of the matrix's irreducible blocks, such as strains.
    """
    generation = NextGeneration(system)
    if not generation.entries.size:
        reason = withholding.fault(generation.infections) or withholding.NO_CHAIN
        raise system.scenario.error(path, f"{_NO_RT}: {reason}")
    most = f"{_MOST_STATES:,} infected states, and new infections in {_MOST_ENTRIES} that can infect one another"
    too_large = system.scenario.error(path, f"Rt in a formula takes at most {most}. Use a count of the infected")
    if len(generation.active) > _MOST_STATES:
        raise too_large
    matrix = _next_generation_matrix(generation)
    _, order, offsets = (matrix.sparsity() + ca.Sparsity.diag(matrix.size1())).scc()
    blocks = [block.tolist() for block in np.split(np.array(order), offsets[1:-1])]
    if max(map(len, blocks)) > _MOST_ENTRIES:
        raise too_large
    return reduce(ca.fmax, [spectral_radius(ca.densify(matrix[block, block])) for block in blocks])


def check_rt(system: System, path: KeyPath) -> None:
    """Refuse the formula at `path` if the Rt that it uses is withheld, or has no value at the start."""
    autonomous = AutonomousSystem(system, system.calendar.start)
    reproduction = Reproduction(autonomous)
    if reason := reproduction.fault or reproduction.undefined(reproduction.q, autonomous.initial(reproduction.q)):
        raise system.scenario.error(path, f"{_NO_RT}: {reason}")


def spectral_radius(matrix: ca.SX) -> ca.SX:
    """The Perron root of a dense matrix with no negative entry.

    It is written as its own expansion to second order about the matrix (Kato 1966), with coefficients that
    differentiation holds fixed. So its first two derivatives are right, and cost far less than its value.
    """
    size = matrix.size1()
    if size == 1:
        return matrix
    if size == 2:
        half_gap = (matrix[0, 0] - matrix[1, 1]) / 2
        return ca.trace(matrix) / 2 + ca.sqrt(half_gap**2 + matrix[0, 1] * matrix[1, 0] + _FLOOR)
    fixed = _held(matrix)
    left, right, resolvent = _expansion(fixed) if size <= _MOST_WRITTEN_OUT else map(_held, _as_function(size)(fixed))
    change = matrix - fixed
    return ca.bilin(matrix, left, right) + ca.bilin(resolvent, ca.mtimes(change.T, left), ca.mtimes(change, right))


def _held(graph: ca.SX) -> ca.SX:
    """The same numbers with a derivative of zero, which is that of a floor."""
    return ca.floor(graph * _FINE) / _FINE


def _next_generation_matrix(generation: NextGeneration) -> ca.SX:
    """F V^-1, on the entries."""
    active, entries = generation.active.tolist(), generation.entries.tolist()
    arrivals = ca.SX.eye(len(generation.infected))[active, entries]
    return _through_inverse(generation.new[entries, active], generation.transitions[active, active], arrivals)


def _through_inverse(left: ca.SX, middle: ca.SX, right: ca.SX) -> ca.SX:
    """left middle^-1 right, as a Schur complement. `middle` is an M-matrix, so needs no pivoting; or else it is NaN."""
    matrix = ca.blockcat(middle, right, -left, ca.SX(left.size1(), right.size2()))
    for _ in range(middle.size1()):
        # The logarithm makes a negative pivot NaN. In V, it means that the infected never all leave.
        reciprocal = ca.exp(-ca.log(matrix[0, 0]))
        matrix = matrix[1:, 1:] - ca.mtimes(matrix[1:, 0] * reciprocal, matrix[0, 1:])
    return matrix


def _perron_vectors(matrix: Graph) -> tuple[Graph, Graph]:
    """The left and right Perron vectors, whose product is 1, from a high power of the matrix.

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
    return left / ca.dot(left, right), right


def _expansion(matrix: Graph) -> tuple[Graph, Graph, Graph]:
    """The Perron vectors of a matrix, and its reduced resolvent at the root."""
    identity = type(matrix).eye(matrix.size1())
    left, right = _perron_vectors(matrix)
    shifted = (ca.bilin(matrix, left, right) * (1 + _TIE) + _TIE) * identity - matrix
    others = identity - ca.mtimes(right, left.T)
    if isinstance(matrix, ca.MX):
        return left, right, product(others, ca.solve(shifted, others, "qr"))
    return left, right, _through_inverse(others, shifted, others)


@cache
def _as_function(size: int) -> ca.Function:
    matrix = ca.MX.sym("matrix", size, size)
    return ca.Function("expansion", [matrix], list(_expansion(matrix)), {"never_inline": True})
