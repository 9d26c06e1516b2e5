"""Where a population with nobody infected comes to rest, for any number of compartments."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from epictl.model.autonomous import AutonomousSystem
from epictl.model.numeric import Array, Indices

_STEPS = 80
# Steps are at most this many times the quickest process, since longer ones lose the totals to rounding.
_LONGEST = 1e8
# At rest, each net rate is under this share of the flows that make it up, or of the greatest such flows.
_AT_REST, _NEGLIGIBLE = 1e-12, 1e-16
_NEGATIVE = 1e-9


class Relaxation:
    """Implicit Euler steps of growing length (Kelley and Keyes 1998), which keep whatever totals the rates keep."""

    def __init__(self, autonomous: AutonomousSystem, rates: ca.SX, free: Indices) -> None:
        slopes = ca.jacobian(rates, autonomous.x[free.tolist()])
        self._evaluate, self._free = autonomous.bind(ca.densify(rates), slopes), free
        self._pattern = slopes.sparsity().row(), slopes.sparsity().colind()
        self._people = np.isin(free, autonomous.system.people)

    def __call__(self, start: Array, q: Array) -> Array | None:
        """The state at which the `free` compartments rest; None if they do not."""
        state, free, length = start.copy(), self._free, 1.0
        for _ in range(_STEPS):
            rates, nonzeros = self._evaluate(state, q)
            if not (np.isfinite(rates).all() and np.isfinite(nonzeros).all()):
                return None
            slopes = sparse.csc_array((nonzeros, *self._pattern), shape=(len(free),) * 2)
            gross = abs(slopes) @ np.abs(state[free])
            if (np.abs(rates) <= _AT_REST * gross + _NEGLIGIBLE * gross.max()).all():
                return state
            shift = sparse.eye_array(len(free), format="csc") * (np.abs(nonzeros).max(initial=0) or 1.0) / length
            try:
                moved = state[free] + linalg.splu(sparse.csc_array(shift - slopes)).solve(rates)
            except RuntimeError:
                moved = np.full(len(free), np.nan)
            if (moved[self._people] >= -_NEGATIVE * np.abs(moved).max()).all():
                state[free] = np.where(self._people, np.maximum(moved, 0), moved)
                length = min(10 * length, _LONGEST)
            else:
                length /= 7
        return None


def has_one_end(size: int, joined: tuple[Indices, Indices], running: tuple[Indices, Indices], free: Indices) -> bool:
    """Whether the `running` edges lead all of each `joined` population to the same class of the `free` states."""

    def components(edges: tuple[Indices, Indices], connection: str) -> Indices:
        graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(size, size))
        return csgraph.connected_components(graph, connection=connection)[1]

    populations, classes = components(joined, "weak"), components(running, "strong")
    left = classes[running[0]][classes[running[0]] != classes[running[1]]]
    ends = free[~np.isin(classes[free], left)]
    return len(set(classes[ends])) == len(set(populations[ends]))
