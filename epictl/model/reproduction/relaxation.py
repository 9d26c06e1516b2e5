"""Where a population with nobody infected comes to rest, for any number of compartments."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from epictl.model.autonomous import AutonomousSystem
from epictl.model.numeric import Array, Indices, Mask

_STEPS = 80
# Steps are at most this many times the quickest process, since longer ones lose the totals to rounding.
_LONGEST = 1e8
# At rest, each net rate is under this share of the flows that make it up, or of the greatest such flows.
_AT_REST, _NEGLIGIBLE = 1e-12, 1e-16
_NEGATIVE = 1e-9
# Up to this many compartments, dense matrices are quicker.
_MOST_DENSE = 100


class Relaxation:
    """Implicit Euler steps of growing length (Kelley and Keyes 1998), which keep whatever totals the rates keep."""

    def __init__(self, autonomous: AutonomousSystem, rates: ca.SX, free: Indices) -> None:
        slopes = ca.jacobian(rates, autonomous.x[free.tolist()])
        self._evaluate, self._free = autonomous.bind(ca.densify(rates), slopes), free
        self._pattern = slopes.sparsity().row(), slopes.sparsity().colind()
        self._places = tuple(np.array(slopes.sparsity().get_triplet(), dtype=np.intp))
        self._people = np.isin(free, autonomous.system.people)

    def __call__(
        self, start: Array, q: Array, groups: Indices | None = None, counted: Mask | None = None
    ) -> Array | None:
        """The state at which the `free` compartments rest; None if they do not.

        `groups` may number them. A group that has `counted` members keeps their total, and only its shares come to
        rest. Its rates must be homogeneous of degree 1, and the steps are then those of inverse iteration.
        """
        state, free, length = start.copy(), self._free, 1.0

        def totals(values: Array) -> Array:
            if groups is None or counted is None:
                return np.zeros(len(free))
            return np.bincount(groups, values * counted)[groups].astype(float)

        sizes = totals(start[free])
        kept = sizes > 0
        for _ in range(_STEPS):
            rates, nonzeros = self._evaluate(state, q)
            if not (np.isfinite(rates).all() and np.isfinite(nonzeros).all()):
                return None
            slopes = self._matrix(nonzeros)
            growth = np.divide(totals(rates), sizes, out=np.zeros(len(free)), where=kept)
            rates = rates - growth * state[free]
            gross = abs(slopes) @ np.abs(state[free])
            if (np.abs(rates) <= _AT_REST * gross + _NEGLIGIBLE * gross.max()).all():
                return state
            moved = state[free] + _step(slopes, growth + (np.abs(nonzeros).max(initial=0) or 1.0) / length, rates)
            if (moved[self._people] >= -_NEGATIVE * np.abs(moved).max()).all():
                state[free] = np.where(self._people, np.maximum(moved, 0), moved)
                state[free] *= np.divide(sizes, totals(state[free]), out=np.ones(len(free)), where=kept)
                length = min(10 * length, _LONGEST)
            else:
                length /= 7
        return None

    def _matrix(self, nonzeros: Array) -> Array | sparse.csc_array:
        shape = (len(self._free),) * 2
        if len(self._free) > _MOST_DENSE:
            return sparse.csc_array((nonzeros, *self._pattern), shape=shape)
        result = np.zeros(shape)
        result[self._places] = nonzeros
        return result


def _step(slopes: Array | sparse.csc_array, shift: Array, rates: Array) -> Array:
    """The solution of (diag(shift) - slopes) step = rates; NaN if there is none."""
    try:
        if isinstance(slopes, np.ndarray):
            return np.linalg.solve(np.diag(shift) - slopes, rates).astype(float)
        return linalg.splu(sparse.csc_array(sparse.diags_array(shift, format="csc") - slopes)).solve(rates)
    except (RuntimeError, np.linalg.LinAlgError):
        return np.full(len(rates), np.nan)


def components(size: int, edges: tuple[Indices, Indices], connection: str) -> Indices:
    """For each node of a directed graph, the number of its "weak" or "strong" component."""
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(size, size))
    return csgraph.connected_components(graph, connection=connection)[1]


def has_one_end(size: int, joined: tuple[Indices, Indices], running: tuple[Indices, Indices], free: Indices) -> bool:
    """Whether the `running` edges lead all of each `joined` population to the same class of the `free` states."""
    populations, classes = components(size, joined, "weak"), components(size, running, "strong")
    left = classes[running[0]][classes[running[0]] != classes[running[1]]]
    ends = free[~np.isin(classes[free], left)]
    return len(set(classes[ends])) == len(set(populations[ends]))
