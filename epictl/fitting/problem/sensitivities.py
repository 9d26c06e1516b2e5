"""Predictions with their exact derivatives, from the forward sensitivity equations.

The derivatives take the same steps as the states, so they are those of the computed solution, and a combination of
parameters that the model cannot see has a derivative of zero to rounding.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl import limits
from epictl.fitting.observations.model import Readout
from epictl.fitting.problem.parameters import Unknowns
from epictl.model.horizon import output_step
from epictl.model.numeric import Array, Bound, column
from epictl.model.ranges import counts_people
from epictl.model.system import Input, System
from epictl.simulation import timeline
from epictl.simulation.deterministic import UNSEEDED_FLOOR
from epictl.simulation.ode import polynomial
from epictl.simulation.ode.steppers import Automatic, Segment, StepFailure, make_stepper
from epictl.simulation.solution import Solution

# Error is relative down to these shares of the smallest starting value: for states at zero, and for the others.
_FLOORS = (1e-4, 1e-12)


def has_fixed_times(system: System, unknowns: Unknowns) -> bool:
    """Whether every jump and change of schedule comes at a time that the unknowns cannot move."""
    times = [item.times for item in system.inputs] + [event.times for event in system.events]
    times += [event.every for event in system.events if event.every is not None]
    moved = ca.depends_on(column(times), system.p[unknowns.indices])
    return not moved and all(event.condition is None for event in system.events)


class Sensitivities:
    """The state is a matrix: the states and integrals, then a column of their derivatives for each unknown."""

    # Derivatives that cancel to this share of their size cancel exactly.
    resolution = 1e-7

    def __init__(self, readout: Readout, unknowns: Unknowns, rtol: float) -> None:
        self.readout, self.unknowns, self.system, self.rtol = readout, unknowns, readout.system, rtol
        system, self._theta = self.system, self.system.p[unknowns.indices]
        self._size, self._people = system.x.numel(), counts_people(system)
        self._infected = system.indices(system.scenario.spec.model.infected)
        integrals = ca.SX.sym("integral", readout.integrands.numel())
        self._derivatives = ca.SX.sym("derivative", self._size + integrals.numel(), len(unknowns))
        self._inputs, input_symbols, self._input_derivatives = self._extended_inputs()
        y, w = column([system.x, integrals, self._derivatives]), column([system.w, *input_symbols])

        def function(graph: ca.SX) -> ca.Function:
            return ca.Function("f", [system.t, y, w, system.p], [self._extended(graph)])

        self._initial = Bound(function(column([system.initial, 0 * integrals])))
        jumps = [ca.vertcat(event.jump, 0 * integrals) for event in system.events]
        self._jumps = [Bound(function(jump)) for jump in jumps]
        self._levels = Bound(function(readout.levels).map(len(readout.times), [False] * 3 + [True], [False]))
        self._is_state = np.tile(np.arange(self._derivatives.size1()) < self._size, len(unknowns) + 1)
        slopes = self._extended(column([system.rhs, readout.integrands]))
        origin, level, slope = ca.SX.sym("origin"), ca.SX.sym("level", w.numel()), ca.SX.sym("slope", w.numel())
        slopes = ca.substitute(slopes, w, timeline.ramp(level, slope, origin, system.t)) if system.inputs else slopes
        field = ca.Function("field", [system.t, y, column([origin, level, slope, system.p])], [slopes])
        span, method = readout.times[-1] - system.calendar.start, system.scenario.spec.solver.method
        self._stepper = make_stepper("auto" if method == "rk4" else method, field, rtol, span, span)
        # A formula of t can hide a brief pulse that no error estimate would notice.
        timed = ca.depends_on(column([system.rhs, readout.integrands]), system.t)
        self._longest_step = max(min(output_step(system, span), span / 50), span / 5000) if timed else span / 10
        self._fixed_timeline = None if input_symbols else self._timeline(system.values)

    def __call__(self, values: Array) -> tuple[Array, Array] | None:
        """The predictions and their derivatives, a column for each unknown; None where the model cannot be run."""
        p = self.unknowns.constants(values)
        line = self._fixed_timeline or self._timeline(p)
        try:
            solution = self._solve(p, line)
        except StepFailure:
            return None
        times, layers = self.readout.times, len(self.unknowns) + 1
        y = solution.states(times)
        inputs = line.inputs_at(times, solution.segments[solution.locate(times)[0]])
        levels = self._levels(times, y, inputs, p)[0].reshape(len(times), layers, -1)
        integrals = y.reshape(len(times), layers, -1)[:, :, self._size :]
        result = self.readout.predict(levels.swapaxes(0, 1), integrals.swapaxes(0, 1))
        return (result[0], result[1:].T) if np.isfinite(result).all() else None

    def _extended_inputs(self) -> tuple[list[Input], list[ca.SX], ca.SX]:
        """A schedule is linear in its values, so its derivatives follow schedules of their own."""
        inputs, symbols, count = list(self.system.inputs), [], len(self.unknowns)
        derivatives = ca.SX(self.system.w.numel(), count)
        for item in self.system.inputs:
            if ca.depends_on(item.values, self._theta):
                values = [ca.vec(ca.jacobian(knot, self._theta)) for knot in ca.horzsplit(item.values)]
                inputs.append(replace(item, values=ca.horzcat(*values)))
                symbols.append(ca.SX.sym("derivative", item.values.size1(), count))
                derivatives[item.entries, :] = symbols[-1]
        return inputs, symbols, derivatives

    def _extended(self, graph: ca.SX) -> ca.SX:
        """A graph's entries, then their total derivatives by each unknown in turn."""
        system, identity = self.system, ca.SX.eye(len(self.unknowns))
        seeds = ca.vertcat(self._derivatives[: self._size, :], self._input_derivatives, identity)
        return column([graph, ca.mtimes(ca.jacobian(graph, ca.vertcat(system.x, system.w, self._theta)), seeds)])

    def _timeline(self, p: Array) -> timeline.Timeline:
        extended = replace(self.system, inputs=tuple(self._inputs))
        return timeline.build(extended, p, self.system.calendar.start, self.readout.times[-1])

    def _solve(self, p: Array, line: timeline.Timeline) -> Solution:
        y = self._initial(0, 0, 0, p)[0]
        if not np.isfinite(y).all() or (y[self._people] < 0).any():
            raise StepFailure(line.breaks[0], y)
        if isinstance(self._stepper, Automatic):
            self._stepper.stiff = False
        sizes = np.abs(y[: len(self.system.compartments)])
        smallest, steps = sizes[sizes > 0].min(initial=sizes.max() or 1e-9), []
        for k, time in enumerate(line.breaks):
            for number in line.events.get(k, ()):
                y = np.where(self._is_state, self._jumps[number](time, y, line.inputs[k], p)[0], y)
            if k + 1 == len(line.breaks):
                break
            fixed = np.concatenate([[time], line.inputs[k], line.slopes[k], p])
            segment = Segment(time, line.breaks[k + 1], y, fixed, self._floors(y, smallest), self._longest_step)
            for start, end, nodes in self._stepper.steps(segment):
                steps.append((start, end, k, nodes))
                if len(steps) > limits.FIT_INTEGRATION_STEPS + 8 * k:
                    raise StepFailure(end, y)
            y = steps[-1][3][-1]
        steps.append((time, time, k, np.tile(y, (len(polynomial.NODES), 1))))
        starts, ends, segments, all_nodes = map(np.array, zip(*steps, strict=True))
        return Solution(self.system, p, line, starts, ends, segments, all_nodes, ())

    def _floors(self, y: Array, smallest: float) -> Array:
        """The infected set the scale where they are the fewest. With none, any trickle of imports may start it all."""
        infected = np.abs(y[self._infected]).max(initial=0)
        scale = min(smallest, infected) if infected else smallest * UNSEEDED_FLOOR / _FLOORS[0]
        floors = np.where(self._is_state & (y != 0), _FLOORS[1] * smallest, max(_FLOORS[0] * scale, 1e-250))
        floors[self._derivatives.size1() :] = 1e150
        return floors
