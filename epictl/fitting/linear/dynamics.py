"""The model with a counter for each counted series, split into a known part and a part for each parameter.

z   the compartments, then the counters
dz/dt = known(t, z) + regressors(t, z) @ parameters
"""

from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.fitting.linear.parameters import OTHER_METHOD, LinearParameters, flow_names
from epictl.fitting.linear.signals import Signal, readings
from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array, column, map_rows
from epictl.simulation import timeline
from epictl.simulation.deterministic import Integrator
from epictl.simulation.solution import Solution
from epictl.tolerances import DEFAULT_RTOL


class Dynamics:
    """The equations dz/dt = `change` that the linear methods work with, and the observed series as `signals` of z.

    The first `size` entries of z are the compartments. `given` holds what is known without solving the equations: the
    parameters that events set, then the inputs w. `jumps` has the change in z for each event that moves a compartment,
    by the event's number, and `jump_times` are when those fire.
    """

    def __init__(self, parameters: LinearParameters, series: Mapping[str, Observed]) -> None:
        system = self.system = parameters.system
        self.parameters, self.size = parameters, len(system.compartments)
        self._check_events()
        graphs = {n: system.scope.scalar(s.spec.model, ("fit", "observe", n, "model")) for n, s in series.items()}
        counters = {name: ca.SX.sym(name) for name, item in series.items() if item.kind != "level"}
        parameters.check_linear(
            {f"the flow '{name}'": system.scope.graph(name) for name in flow_names(system)}
            | {"model.equations": system.equations}
            | {f"the series '{name}'": graphs[name] for name in counters}
        )
        self.z = column([system.x[: self.size], *counters.values()])
        self.change = column([system.rhs[: self.size], *(graphs[name] for name in counters)])
        self.given = column([ca.vertsplit(system.x, [0, self.size, system.x.numel()])[1], system.w])
        self.signals = [
            Signal(name, counters[name], graphs[name], *readings(item), counted=True)
            if name in counters
            else self._level(name, graphs[name], *readings(item))
            for name, item in series.items()
        ]
        start = system.calendar.start
        end = max(start + 1, *(float(item.times[-1]) for item in series.values()))
        self.timeline = timeline.build(system, system.values, start, end)
        self.breaks = self.timeline.breaks
        self._set_by_events = np.zeros((len(self.breaks), 0))
        if len(system.states) > self.size:
            self._set_by_events = self._reference_run.states(self.breaks)[:, self.size :]
        self.jumps = {
            number: column([event.jump[: self.size], *counters.values()]) - self.z
            for number, event in enumerate(system.events)
            if not ca.is_equal(event.jump[: self.size], system.x[: self.size])
        }
        fired = self.timeline.events
        self.jump_times = np.sort([self.breaks[k] for k, numbers in fired.items() if self.jumps.keys() & numbers])

    def slope(self, level: ca.SX) -> ca.SX:
        """The total derivative in time of a graph of t and z."""
        return ca.jtimes(level, self.z, self.change) + ca.jacobian(level, self.system.t)

    def is_of_state(self, graph: ca.SX) -> bool:
        """Whether a graph depends on no entry of `given`: on no estimated parameter, and on nothing that may jump."""
        return not ca.depends_on(graph, self.given)

    def known(self, graph: ca.SX) -> ca.SX:
        """The known part of a graph that is linear in the estimated parameters: its value where they are zero."""
        return ca.substitute(graph, self.parameters.symbols, ca.SX.zeros(self.parameters.symbols.numel()))

    def function(self, *graphs: ca.SX) -> ca.Function:
        """A dense function of the time, z, `given` and the constants."""
        return ca.Function("f", [self.system.t, self.z, self.given, self.system.p], [column([g]) for g in graphs])

    def given_at(self, times: Array) -> Array:
        """A row of `given` for each time."""
        segments = np.maximum(np.searchsorted(self.breaks, times, side="right") - 1, 0)
        return np.hstack([self._set_by_events[segments], self.timeline.inputs_at(times, segments)])

    def evaluate(self, graph: ca.SX, times: Array, states: Array) -> Array:
        """The graph's values, indexed by time, row and column."""
        values = map_rows(self.function(graph.T), times[:, None], states, self.given_at(times), self.system.values)[0]
        return values.reshape(len(times), *graph.shape)

    def reference(self, time: float) -> Array:
        """z at one time in a run with the scenario's own values, with the counters at zero."""
        state = self.system.constant(self.system.initial)
        if state[: self.size].any() and (time > self.breaks[0] or self.system.events):
            state = self._reference_run.states(np.array([time]))[0]
        return np.append(state[: self.size], np.zeros(self.z.numel() - self.size))

    @cached_property
    def _reference_run(self) -> Solution:
        """A run with the starting values. It gives what no estimate can change: conserved totals, what events set."""
        return Integrator(self.system, rtol=DEFAULT_RTOL).run(self.breaks[-1])

    def _level(self, name: str, graph: ca.SX, times: Array, values: Array) -> Signal:
        path = ("fit", "observe", name, "model")
        if not self.is_of_state(graph):
            message = "this method needs a level that does not depend on an estimated or scheduled parameter"
            raise self.system.scenario.error(path, f"{message}. Observe the compartments themselves, {OTHER_METHOD}")
        if not ca.depends_on(graph, self.z):
            raise self.system.scenario.error(path, "this depends on no compartment")
        return Signal(name, graph, self.slope(graph), times, values)

    def _check_events(self) -> None:
        system = self.system
        compartments = system.x[: self.size]
        for event in system.events:
            sets_from_state = event.jump.numel() > self.size and ca.depends_on(event.jump[self.size :], compartments)
            if event.condition is not None or sets_from_state:
                message = "this method must know beforehand when events fire and what they set parameters to"
                raise system.scenario.error(event.path, f"{message}. Give times and numbers, {OTHER_METHOD}")
