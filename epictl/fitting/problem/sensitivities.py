"""Predictions with their exact derivatives, from the forward sensitivity equations.

The derivatives take the same steps as the states (internal numerical differentiation, Bock 1981). They are thus those
of the computed solution, and a combination of parameters with no effect has a derivative of zero to rounding.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.problem.parameters import FreeParameters
from epictl.model.numeric import Array, Bound, column
from epictl.model.schedules import Input
from epictl.model.system import System
from epictl.simulation import timeline
from epictl.simulation.ode.field import VectorField
from epictl.simulation.ode.integrator import Integration
from epictl.simulation.ode.step_control import StepControl
from epictl.simulation.ode.steppers import StepFailure, make_stepper

# The relative error of a solved parameter's slopes, at the most.
_SLOPE_ERROR = 1e-5
# Looser than for `simulate`: a search makes many runs, and data is seldom precise enough to tell.
_STEP_CONTROL = StepControl(
    zero_floor=1e-4,
    follows_infected=True,
    timed_steps=(50, 5000),
    most_steps=limits.FIT_INTEGRATION_STEPS,
)


def has_fixed_times(system: System, parameters: FreeParameters) -> bool:
    """Whether every event, knot of a schedule and switch comes at a time that the free parameters cannot move."""
    if len(system.thresholds) or not system.switches.timed.all():
        return False
    times = [item.times for item in system.inputs] + [event.times for event in system.events]
    periods = [item.period for item in system.inputs] + [event.every for event in system.events]
    theta = system.p[_moved_entries(parameters)]
    moved = [system.w[item.entries] for item in system.inputs if ca.depends_on(item.values, theta)]
    graphs = [*times, *(period for period in periods if period is not None), system.switches.arguments]
    return not ca.depends_on(column(graphs), column([theta, *moved]))


def _moved_entries(parameters: FreeParameters) -> list[int]:
    """The places in p of the free parameters, and then of one that is solved from them for a target R0."""
    target = parameters.system.target
    return [*parameters.indices, *([target.index] if target else [])]


def _chained(rows: Array, slopes: Array) -> Array:
    """Predictions and their derivatives, without the last row, whose parameter has these `slopes` in the others.

    The slopes come from differences. Where the solved parameter undoes another's effect, only their error is left.
    """
    indirect = np.outer(slopes, rows[-1])
    total = rows[1:-1] + indirect
    total[np.abs(total).max(axis=1) < _SLOPE_ERROR * np.abs(indirect).max(axis=1)] = 0
    return np.vstack([rows[0], total])


class Sensitivities:
    """Predictions and their Jacobian from one run of the model together with its sensitivity equations.

    For dx/dt = f(x, θ), the sensitivities S = dx/dθ obey dS/dt = (df/dx) S + df/dθ. The augmented state holds the
    states and the integrals of the observation model, and then their derivatives by each free parameter in turn. Only
    the states and integrals take part in the control of the step size. A parameter that is solved for a target R0
    counts as one more, and its derivatives join the others' by the chain rule.
    """

    # Derivatives that cancel to this share of their size cancel exactly.
    resolution = 1e-7

    def __init__(
        self, observation_model: ObservationModel, parameters: FreeParameters, rtol: float, method: str = "auto"
    ) -> None:
        self.observation_model = observation_model
        self.parameters = parameters
        self.system = observation_model.system
        self.rtol = rtol
        system, self._theta = self.system, self.system.p[_moved_entries(parameters)]
        self._size = system.x.numel()
        integrals = ca.SX.sym("integral", observation_model.integrands.numel())
        self._derivatives = ca.SX.sym("derivative", self._size + integrals.numel(), self._theta.numel())
        self._inputs, input_symbols, self._input_derivatives = self._augmented_inputs()
        y = column([system.x, integrals, self._derivatives])
        w = column([system.w, *input_symbols])
        levels = ca.Function("levels", [system.t, y, w, system.p], [self._augmented(observation_model.levels)])
        self._levels = Bound(levels.map(len(observation_model.times), [False] * 3 + [True], [False]))
        layer = self._derivatives.size1()
        self._field = VectorField.build(
            system,
            y=y,
            w=w,
            slope=self._augmented(column([system.rhs, observation_model.integrands])),
            initial=self._augmented(column([system.initial, 0 * integrals])),
            jumps=[self._augmented(event.jump) for event in system.events],
            jumping=np.flatnonzero(np.arange(y.numel()) % layer < self._size),
            controlled=layer,
        )
        span = observation_model.times[-1] - system.calendar.start
        self._stepper = make_stepper("auto" if method == "rk4" else method, self._field.slope, rtol, span, span)
        self._fixed_timeline = None if input_symbols else self._timeline(system.values)

    def __call__(self, values: Array) -> tuple[Array, Array] | None:
        """The predictions, and a Jacobian shaped (observation, parameter); None where the model cannot be run."""
        p = self.parameters.constants(values)
        if not np.isfinite(p).all():
            return None
        line = self._fixed_timeline or self._timeline(p)
        self._stepper.restart(keep_step=True)
        run = Integration(self._field, p, line, self._stepper, _STEP_CONTROL)
        if not np.isfinite(run.y).all() or (run.y[self.system.people] < 0).any():
            return None
        try:
            solution = run.solve()
        except (StepFailure, SolverError):
            return None
        times, layers = self.observation_model.times, self._theta.numel() + 1
        y = solution.states(times)
        inputs = solution.inputs_at(times, solution.locate(times)[0])
        levels = self._levels(times, y, inputs, p)[0].reshape(len(times), layers, -1)
        integrals = y.reshape(len(times), layers, -1)[:, :, self._size :]
        result = self.observation_model.predict(levels.swapaxes(0, 1), integrals.swapaxes(0, 1))
        if target := self.system.target:
            result = _chained(result, target.slopes(p, self.parameters.indices))
        return (result[0], result[1:].T) if np.isfinite(result).all() else None

    def _augmented_inputs(self) -> tuple[list[Input], list[ca.SX], ca.SX]:
        """The inputs with their derivatives added, the symbols of those, and the matrix dw/dθ.

        A schedule is linear in its values, so its derivatives follow schedules of their own.
        """
        inputs = list(self.system.inputs)
        symbols = []
        count = self._theta.numel()
        derivatives = ca.SX(self.system.w.numel(), count)
        for item in self.system.inputs:
            if ca.depends_on(item.values, self._theta):
                values = [ca.vec(ca.jacobian(knot, self._theta)) for knot in ca.horzsplit(item.values)]
                inputs.append(replace(item, values=ca.horzcat(*values)))
                symbols.append(ca.SX.sym("derivative", item.values.size1(), count))
                derivatives[item.entries, :] = symbols[-1]
        return inputs, symbols, derivatives

    def _augmented(self, graph: ca.SX) -> ca.SX:
        """A graph's entries, then their total derivatives by each free parameter in turn."""
        system, identity = self.system, ca.SX.eye(self._theta.numel())
        seeds = ca.vertcat(self._derivatives[: self._size, :], self._input_derivatives, identity)
        return column([graph, ca.mtimes(ca.jacobian(graph, ca.vertcat(system.x, system.w, self._theta)), seeds)])

    def _timeline(self, p: Array) -> timeline.Timeline:
        augmented = replace(self.system, inputs=tuple(self._inputs))
        return timeline.build(augmented, p, self.system.calendar.start, self.observation_model.times[-1])
