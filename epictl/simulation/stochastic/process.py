"""A system as a continuous-time Markov jump process, in which each flow moves one person at a time."""

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.model.arrays import NamedArray
from epictl.model.numeric import Array, Mapped, column
from epictl.model.reproduction.infections import Infections
from epictl.model.schedules import SegmentInputs
from epictl.simulation.faults import undefined_advice
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.stochastic import intervals
from epictl.simulation.timeline import Timeline

# A rate that is this little below zero is rounding error.
LEAST_RATE = -1e-9
# The shortest window, as a share of the run's largest time. Adding it to a time still changes that time.
_LEAST_WINDOW = 1e-12


class JumpProcess:
    """The graphs that stochastic methods need, in the time t, the state x and `fixed`.

    `fixed` holds what is constant within a segment of the timeline: the line of each input, then the constants p.
    `rates` has the transition rate of each flow, which is zero where its source is empty. `conditions` are those of
    the threshold events, and `holds` says which are true. `maximands` are the `outputs`, then the graphs whose maxima
    the metrics need; `companions` go with the latter. `operations` estimates the cost of one exact step.
    `integrands` are those of the metrics; then, for the transitions that are only partly new infection, the rates of
    that part, and their whole rates.

    A *window* is the time from t to the symbol `window_end`. While nobody moves, each rate stays between
    `lower_rates` and `upper_rates` on it, and `conditions_are_constant` is true only if no condition or switch can
    change on it.
    """

    def __init__(self, metrics: RunMetrics, timeline: Timeline) -> None:
        system = self.system = metrics.system
        self.timeline, self.t, self.x = timeline, system.t, system.x
        self.window_end = ca.SX.sym("window_end")
        self._inputs = SegmentInputs(system.w.numel(), [item.entries for item in system.inputs if item.linear])
        self.fixed = column([self._inputs.symbols, system.p])
        self.span = float(timeline.breaks[-1] - timeline.breaks[0])
        self.least_window = _LEAST_WINDOW * float(np.abs(timeline.breaks).max())
        self.thresholds = system.thresholds

        self.occupied = column(
            [ca.SX(1) if flow.source is None else system.x[flow.source] > 0 for flow in system.flows]
        )
        self.rates = self._if_occupied(system.rates)
        self.conditions = self.in_segment(self.thresholds.conditions)
        self.holds = self.thresholds.holds(self.conditions)
        self.infections = Infections.of(system)
        mixed = self.infections.partly
        shares = self.infections.rates[mixed, :], system.rates[mixed, :]
        self.integrands = self.in_segment(column([metrics.integrands, *shares]))
        self.outputs = self.in_segment(column(list(system.outputs.values())))
        self.maximands = column([self.outputs, self.in_segment(metrics.maximands)])
        self.companions = self.in_segment(metrics.companions)
        switches = system.switches
        guards = self.in_segment(switches.guards[np.flatnonzero(~switches.timed[switches.owners]).tolist(), :])
        self.depends_on_time = ca.depends_on(column([self.rates, self.conditions, guards]), system.t)
        self.lower_rates, self.upper_rates, self.conditions_are_constant = (
            self._bounds() if self.depends_on_time else (self.rates, self.rates, ca.SX(1))
        )
        self.operations = (
            ca.n_nodes(column([self.rates, self.upper_rates, self.maximands])) + 8 * len(system.states) + 100
        )

    def function(self, *graphs: ca.SX) -> ca.Function:
        """The graphs as a CasADi function of (t, x, fixed)."""
        return ca.Function("f", [self.t, self.x, self.fixed], [column([graph]) for graph in graphs])

    def mapped(self, graph: ca.SX) -> Mapped:
        """A graph as a function of (t, x, fixed) on arrays with a row for each run."""
        return Mapped(self.function(graph))

    def fixed_in(self, segment: int) -> Array:
        """The numbers for `fixed` in a segment. A negative segment counts from the end."""
        return np.concatenate([self.timeline.segment_inputs(segment % len(self.timeline.breaks)), self.system.values])

    def in_segment(self, graph: ca.SX) -> ca.SX:
        """A graph of the system, with its inputs written as functions of t.

        A switch on the state needs no mode here, since the state changes only by jumps.
        """
        system = self.system
        graph = system.switches.pointwise(graph, ~system.switches.timed)
        return (
            ca.substitute(graph, system.w, self._inputs.at(system.t)) if system.w.numel() and graph.numel() else graph
        )

    def accrued(self, length: ca.SX) -> ca.SX:
        """The integrals of `integrands` from t to t + length while nobody moves, by Simpson's rule."""
        if not ca.depends_on(self.integrands, self.t):
            return length * self.integrands
        middle, end = (ca.substitute(self.integrands, self.t, self.t + share * length) for share in (0.5, 1))
        return length * (self.integrands + 4 * middle + end) / 6

    def fault(self, t: float, x: Array, fixed: Array) -> SolverError:
        """The error that says why a run cannot go on from the time t and the state x."""
        when = self.system.calendar.describe(t)
        rates = self.mapped(self.rates)([[t]], x, fixed)[0][0]
        for flow, rate in zip(self.system.flows, rates, strict=True):
            if rate < LEAST_RATE:
                advice = "Write each direction as a flow of its own"
                return SolverError(f"the rate of {flow.cell} is negative ({rate:.6g}) at {when}. {advice}")
            if not np.isfinite(rate):
                inputs = self.mapped(self.in_segment(self.system.w))([[t]], x, fixed)[0][0]
                advice = undefined_advice(self.system, t, x, inputs, self.system.values)
                return SolverError(f"the rate of {flow.cell} is {rate} at {when} in a stochastic run. {advice}")
        return SolverError(f"a rate grows without bound near {when}")

    def _if_occupied(self, rates: ca.SX) -> ca.SX:
        """The rates, with zero for each flow whose source is empty, whatever its formula gives."""
        return ca.if_else(self.occupied, self.in_segment(rates), 0) if rates.numel() else rates

    def _bounds(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """`lower_rates`, `upper_rates` and `conditions_are_constant`, by interval arithmetic."""
        system, spec = self.system, self.system.scenario.spec
        now, later = self._inputs.at(self.t), self._inputs.at(self.window_end)
        moving: dict[str, intervals.Interval] = {"t": (NamedArray(self.t), NamedArray(self.window_end))}
        for item in (item for item in system.inputs if item.linear):
            ends, dimensions = (now[item.entries], later[item.entries]), system.scope.values[item.name].dimensions
            moving[item.name] = NamedArray(ca.fmin(*ends), dimensions), NamedArray(ca.fmax(*ends), dimensions)
        bounds = intervals.IntervalEvaluator(system, moving)
        blocks = [bounds.of_block(block) for block in system.blocks]
        lower_rates, upper_rates = (column([interval[side].graph for interval in blocks]) for side in (0, 1))
        conditions_are_constant = bounds.switches_are_constant()
        for when in filter(None, (event.when for event in spec.events)):
            low, high = bounds.of(when.margin.tree)
            conditions_are_constant *= ca.sign(low.graph) == ca.sign(high.graph)
        brief = self.window_end - self.t <= 2 * self.least_window
        return (
            self._if_occupied(lower_rates),
            self._if_occupied(upper_rates),
            ca.logic_or(self.in_segment(conditions_are_constant), brief),
        )
