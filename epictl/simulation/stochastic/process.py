"""A system read as a Markov jump process, as graphs of (t, x, fixed)."""

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.model.arrays import NamedArray
from epictl.model.numeric import Array, Mapped, column
from epictl.model.schedules import SegmentInputs
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.stochastic import intervals
from epictl.simulation.timeline import Timeline

# A rate that is this little below zero is rounding error.
LEAST_RATE = -1e-9


class Process:
    """`fixed` holds what stays the same between two breaks of the timeline.

    A run looks ahead from t to `reach`. Over that stretch each rate lies between `floor` and `ceiling`, and where
    `settled` is true no condition of an event can change unless somebody moves.
    """

    def __init__(self, metrics: RunMetrics, timeline: Timeline) -> None:
        system = self.system = metrics.system
        self.timeline, self.t, self.x, self.reach = timeline, system.t, system.x, ca.SX.sym("reach")
        self._inputs = SegmentInputs(system.w.numel(), [item.entries for item in system.inputs if item.linear])
        self.fixed = column([self._inputs.symbols, system.p])
        self.span = float(timeline.breaks[-1] - timeline.breaks[0])
        self.instant = 1e-12 * float(np.abs(timeline.breaks).max())
        self.thresholds = system.thresholds

        self.occupied = column(
            [ca.SX(1) if flow.source is None else system.x[flow.source] > 0 for flow in system.flows]
        )
        self.rates = self._if_occupied(system.rates)
        self.conditions = self.in_segment(self.thresholds.conditions)
        self.holds = self.thresholds.holds(self.conditions)
        self.integrands = self.in_segment(metrics.integrands)
        self.outputs = self.in_segment(column(list(system.outputs.values())))
        self.tracked = column([self.outputs, self.in_segment(metrics.maximands)])
        self.companions = self.in_segment(metrics.companions)
        self.timed = ca.depends_on(column([self.rates, self.conditions]), system.t)
        self.floor, self.ceiling, self.settled = self._bounds() if self.timed else (self.rates, self.rates, ca.SX(1))
        self.operations = ca.n_nodes(column([self.rates, self.ceiling, self.tracked])) + 8 * len(system.states) + 100

    def function(self, *graphs: ca.SX) -> ca.Function:
        return ca.Function("f", [self.t, self.x, self.fixed], [column([graph]) for graph in graphs])

    def mapped(self, graph: ca.SX) -> Mapped:
        return Mapped(self.function(graph))

    def fixed_in(self, segment: int) -> Array:
        return np.concatenate([self.timeline.segment_inputs(segment % len(self.timeline.breaks)), self.system.values])

    def in_segment(self, graph: ca.SX) -> ca.SX:
        """A graph of the system, with its inputs written as functions of t."""
        system = self.system
        return ca.substitute(graph, system.w, self._inputs.at(system.t)) if system.inputs and graph.numel() else graph

    def accrued(self, length: ca.SX) -> ca.SX:
        """The integrals over a stretch from t in which nobody moves, by Simpson's rule."""
        if not ca.depends_on(self.integrands, self.t):
            return length * self.integrands
        middle, end = (ca.substitute(self.integrands, self.t, self.t + share * length) for share in (0.5, 1))
        return length * (self.integrands + 4 * middle + end) / 6

    def fault(self, t: float, x: Array, fixed: Array) -> SolverError:
        """Why a run cannot go on from here."""
        when = self.system.calendar.describe(t)
        rates = self.mapped(self.rates)([[t]], x, fixed)[0][0]
        for flow, rate in zip(self.system.flows, rates, strict=True):
            if rate < LEAST_RATE:
                advice = "Write each direction as a flow of its own"
                return SolverError(f"the rate of {flow.cell} is negative ({rate:.6g}) at {when}. {advice}")
            if not np.isfinite(rate):
                advice = "Look for a division by zero, or the log, root or power of a negative number"
                return SolverError(f"the rate of {flow.cell} is {rate} at {when} in a stochastic run. {advice}")
        return SolverError(f"a rate grows without bound near {when}")

    def _if_occupied(self, rates: ca.SX) -> ca.SX:
        """Nobody leaves an empty compartment, whatever the formula says."""
        return ca.if_else(self.occupied, self.in_segment(rates), 0) if rates.numel() else rates

    def _bounds(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        system, spec = self.system, self.system.scenario.spec
        now, later = self._inputs.at(self.t), self._inputs.at(self.reach)
        moving: dict[str, intervals.Interval] = {"t": (NamedArray(self.t), NamedArray(self.reach))}
        for item in (item for item in system.inputs if item.linear):
            ends, dimensions = (now[item.entries], later[item.entries]), system.scope.values[item.name].dimensions
            moving[item.name] = NamedArray(ca.fmin(*ends), dimensions), NamedArray(ca.fmax(*ends), dimensions)
        bounds = intervals.Bounds(system.scope, moving)
        floor, ceiling = (column([bounds.named(name)[side].graph for name in spec.model.flows]) for side in (0, 1))
        settled = ca.SX(1)
        for when in filter(None, (event.when for event in spec.events)):
            low, high = intervals.apply("-", *(bounds.of(side.tree) for side in when.sides))
            settled *= ca.sign(low.graph) == ca.sign(high.graph)
        brief = self.reach - self.t <= 2 * self.instant
        return self._if_occupied(floor), self._if_occupied(ceiling), ca.logic_or(self.in_segment(settled), brief)
