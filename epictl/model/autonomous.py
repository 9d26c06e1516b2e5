"""The autonomous system that a model is at time.start.

Schedules, controls and formulas of t keep their first values, and no event fires. R0, equilibria and stability are
properties of this system.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.digraph import reachable
from epictl.model.numeric import Array, Bound, Indices, column, map_rows
from epictl.model.system import System

_SAMPLES_SEED = 0
# States of this relative size are sampled too, where a slow loss is not drowned by a fast infection.
_SMALL_SAMPLES = 1e-4
# A singular value this far below the largest is zero but for rounding.
_NULL_SPACE = 1e-13
# Building a Jacobian's graph takes about a second for this many nodes times columns, and pays off after some calls.
_LARGE_GRAPH, _CALLS_TO_PAY_OFF = 5e6, 20
# With more compartments than this, the pairs that depend on each other can be too many to list.
_MOST_TRACED = 1_000


class AutonomousSystem:
    """dx/dt = f(x, q), where x holds the compartments alone.

    The *settings* q are all that is held fixed: the constants p, then the inputs w, then the parameters that events
    set. `start` is the time at which they are held: by default `analyze.time`, or else time.start.
    """

    def __init__(self, system: System, start: float | None = None) -> None:
        self.system, self.size = system, len(system.compartments)
        self.x = system.x[: self.size]
        self.q = column([system.p, system.w[len(system.switches) :, :], system.x[self.size :, :]])
        asked = system.scenario.spec.analyze.time if system.scenario.spec.analyze else None
        held = system.calendar.start if asked is None else system.time(asked, ("analyze", "time"))
        self.start = held if start is None else start

    @cached_property
    def rhs(self) -> ca.SX:
        """dx/dt, as a graph of x and q."""
        return self.at_start(self.system.rhs[: self.size])

    @cached_property
    def _rates(self) -> Bound:
        return self.bind(self.rhs)

    @cached_property
    def _initial(self) -> Bound:
        return self.bind(self.system.initial)

    def at_start(self, graph: ca.SX) -> ca.SX:
        """A graph with t replaced by `start`."""
        return ca.substitute(self.system.switches.pointwise(graph), self.system.t, ca.SX(self.start))

    def bind(self, *graphs: ca.SX) -> Bound:
        """Graphs of the system as a numerical function of (x, q)."""
        return Bound(ca.Function("f", [self.x, self.q], [self.at_start(graph) for graph in graphs]))

    def settings(self, p: Array | None = None) -> Array:
        """q for the constants p, by default the scenario's."""
        system, start = self.system, self.start
        p = system.values if p is None else np.asarray(p, dtype=float)
        inputs = [system.schedule(item, p).at(start) for item in system.inputs]
        return np.concatenate([p, *inputs, system.constant(system.initial, p)[self.size :]])

    def initial(self, q: Array) -> Array:
        """The initial compartments under the settings q."""
        return self._initial(0, q)[0][: self.size]

    def rates(self, x: Array, q: Array) -> Array:
        """dx/dt at the state x under the settings q."""
        return self._rates(x, q)[0]

    @cached_property
    def dependencies(self) -> tuple[list[int], list[int]]:
        """Pairs of a compartment and one that its rate of change depends on."""
        return ca.jacobian_sparsity(self.rhs, self.x).get_triplet()

    def upstream(self, states: Indices) -> Indices:
        """These compartments, and all that act on them. In a large model, all the strata of those."""
        if self.size > _MOST_TRACED:
            found = np.zeros(0, dtype=np.intp)
            while len(states) > len(found):
                found = states
                acting = np.flatnonzero(ca.which_depends(self.rhs[found.tolist()], self.x, 1, False))
                names = {self.system.compartments[k].name for k in (*found, *acting)}
                states = np.array(sorted(self.system.indices(names)), dtype=np.intp)
            return found
        return reachable(states.tolist(), *self.dependencies)

    def conserved(self, states: Indices, q: Array) -> Array:
        """The linear conservation laws among some compartments, which nothing outside them may act on.

        They are the orthonormal rows L for which L x is constant: the null space of dx/dt sampled at random states.
        """
        typical = np.abs(self.initial(q)).max() or 1.0
        points = typical * np.random.default_rng(_SAMPLES_SEED).uniform(0.1, 1, (len(states) + 8, self.size))
        samples = np.array([self.rates(x * size, q)[states] for x in points for size in (1, _SMALL_SAMPLES)])
        # A transmission rate of zero does not make the susceptible a conserved total.
        infected = set(self.system.infected)
        ends = {(f.source, f.target) for f in self.system.flows if f.target in infected and f.source not in infected}
        moves = [1.0 * (states == target) - (states == source) for source, target in ends if source is not None]
        samples = np.vstack([samples, *moves])
        samples = samples[np.isfinite(samples).all(axis=1) & samples.any(axis=1)]
        if not len(samples):
            return np.eye(len(states))
        samples /= np.abs(samples).max(axis=1, keepdims=True)
        _, values, rows = np.linalg.svd(samples, full_matrices=len(samples) < len(states))
        return rows[int((values > _NULL_SPACE * values[0]).sum()) :]


class Jacobian:
    """The derivative of a graph by some compartments, as a function of (x, q) that gives a dense matrix.

    For a large graph the first calls use directional derivatives, which need no set-up.
    """

    def __init__(self, autonomous: AutonomousSystem, graph: ca.SX, symbols: ca.SX) -> None:
        self.autonomous, self.graph, self.symbols = autonomous, autonomous.at_start(graph), symbols
        self.shape = (graph.numel(), symbols.numel())
        self.calls_left = _CALLS_TO_PAY_OFF if ca.n_nodes(graph) * symbols.numel() > _LARGE_GRAPH else 0

    def __call__(self, x: Array, q: Array) -> Array:
        if self.calls_left:
            self.calls_left -= 1
            return map_rows(self._along, x, q, np.eye(self.shape[1]))[0].T
        (function, places), result = self._whole, np.zeros(self.shape)
        result[places] = function(x, q)[0]
        return result

    @cached_property
    def _along(self) -> ca.Function:
        direction = ca.SX.sym("direction", self.shape[1])
        slope = ca.densify(ca.jtimes(self.graph, self.symbols, direction))
        return ca.Function("along", [self.autonomous.x, self.autonomous.q, direction], [slope])

    @cached_property
    def _whole(self) -> tuple[Bound, tuple[Indices, ...]]:
        slopes = ca.jacobian(self.graph, self.symbols)
        return self.autonomous.bind(slopes), tuple(np.array(slopes.sparsity().get_triplet(), dtype=np.intp))
