"""The optimal control problem that a scenario is compiled to. The solvers read nothing else."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl import limits
from epictl.control.problem.controls import ControlVariable, compile_controls
from epictl.control.problem.events import Jumps
from epictl.control.problem.hamiltonian import Hamiltonian
from epictl.control.problem.options import SolverOptions
from epictl.control.problem.standard_form import StandardForm
from epictl.control.problem.switches import refuse_moving_switches
from epictl.model.compiler import compile_system
from epictl.model.horizon import end_range
from epictl.model.numeric import Array, Mask
from epictl.model.schedules import Interpolant
from epictl.model.system import System
from epictl.scenario.loading import Scenario
from epictl.simulation import timeline
from epictl.simulation.deterministic import Integrator
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.timeline import Timeline

# The relative tolerance of the simulations that give initial guesses, which need not be accurate.
_ROUGH_RTOL = 1e-4
# A jump of a control is written as a ramp over this share of the horizon, too short to change a result.
_INSTANT = 1e-9


@dataclass(frozen=True)
class ParameterSets:
    """The values of the constants that one policy must serve: one set, or several draws.

    `constants` has a row p for each set, and `weights` gives the sets' shares in the objective. `enforced` has a row
    for each set and a column for each of `StandardForm.constraints`.
    """

    constants: Array
    weights: Array
    enforced: Mask


@dataclass(frozen=True)
class Problem:
    """An optimal control problem, ready for the direct or the indirect method.

    `form` holds its equations. `metrics` holds the objective and the constraints as written, which a policy is verified
    against with `integrator`. `rough_integrator` serves for initial guesses. `ends` holds the least, the guessed and
    the greatest final time.
    """

    metrics: RunMetrics
    controls: tuple[ControlVariable, ...]
    form: StandardForm
    hamiltonian: Hamiltonian
    integrator: Integrator
    rough_integrator: Integrator
    start: float
    ends: tuple[float, float, float]
    parameter_sets: ParameterSets
    options: SolverOptions

    @classmethod
    def of(cls, scenario: Scenario, drawn: Collection[str] = (), chosen: Collection[str] | None = None) -> "Problem":
        """Compile a scenario. The parameters in `drawn` may differ between parameter sets.

        `chosen` names the controls to optimise, by default all. The others are fixed at their baselines.
        """
        names = [name for name in scenario.spec.controls if chosen is None or name in chosen]
        system = compile_system(scenario, free=drawn, driven=names)
        metrics = RunMetrics.of(system)
        start, ends = system.calendar.start, end_range(system)
        controls = compile_controls(system, names, start, ends[2])
        form = StandardForm(metrics, controls)
        refuse_moving_switches(system, controls, form.state_indices, free_end=ends[0] < ends[2])
        options = SolverOptions.of(system)
        return cls(
            metrics=metrics,
            controls=tuple(controls),
            form=form,
            hamiltonian=Hamiltonian(form),
            integrator=Integrator(system, metrics.integrands_and_flows, options.rtol),
            rough_integrator=Integrator(system, metrics.integrands_and_flows, _ROUGH_RTOL),
            start=start,
            ends=ends,
            parameter_sets=ParameterSets(system.values[None], np.ones(1), np.ones((1, len(form.constraints)), bool)),
            options=options,
        )

    def with_only(self, names: Collection[str]) -> "Problem":
        """The problem with these controls alone, and the others fixed at their baselines.

        A baseline may be a formula of the states, which no input can hold, so the equations are compiled anew.
        """
        return Problem.of(self.system.scenario, chosen=names)

    def unrestricted(self) -> "Problem":
        """The problem without `hold` and `levels`. A control that acts at instants stays piecewise constant."""
        form = self.form
        instants = [self.form.terminal, *self.form.jumps]
        return replace(
            self,
            controls=tuple(
                replace(control, levels=None, change_times=control.change_times if form.uses(instants, j) else None)
                for j, control in enumerate(self.controls)
            ),
        )

    def penalised(self, weights: Array) -> "Problem":
        """The problem with a quadratic penalty in place of each path constraint, and with no control held.

        The running cost gains the square of each positive residual, times its entry of `weights`.
        """
        objective = self.metrics.objective
        assert objective is not None
        residuals = (ca.fmax(constraint.residual, 0) for constraint in self.form.path_constraints)
        cost = sum(float(weight) * residual**2 for weight, residual in zip(weights, residuals, strict=True))
        objective = replace(objective, running=objective.running + objective.sign * cost)
        metrics = RunMetrics(self.system, objective, [item for item in self.metrics.constraints if item.kind != "path"])
        form = StandardForm(metrics, self.controls)
        controls = tuple(replace(control, change_times=None) for control in self.controls)
        return replace(self, metrics=metrics, form=form, hamiltonian=Hamiltonian(form), controls=controls)

    @property
    def system(self) -> System:
        """The compiled model, in which the controls are inputs."""
        return self.metrics.system

    @cached_property
    def objective_metrics(self) -> RunMetrics:
        """What to read of a run whose constraints do not count. The integrands stay, as the integrator has them."""
        return replace(self.metrics, constraints=[item for item in self.metrics.constraints if item.kind == "integral"])

    @property
    def sign(self) -> float:
        """1 if the objective as written is minimised, and -1 if it is maximised."""
        assert self.metrics.objective is not None
        return self.metrics.objective.sign

    @property
    def has_peak(self) -> bool:
        """Whether the objective has a peak term, which is then the last of `form.paths`."""
        return self.form.paths.numel() > len(self.form.path_constraints)

    @property
    def free_end(self) -> bool:
        """Whether the final time is to be optimised."""
        return self.ends[0] < self.ends[2]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower bounds of the controls, and their upper bounds."""
        return np.array([control.low for control in self.controls]), np.array(
            [control.high for control in self.controls]
        )

    @cached_property
    def initial_states(self) -> Array:
        """The initial state before any event, with a row for each parameter set."""
        return np.array(
            [
                self.system.constant(self.system.initial, p)[self.form.state_indices]
                for p in self.parameter_sets.constants
            ]
        )

    @cached_property
    def instant(self) -> float:
        """A duration that is too short to matter, yet well above rounding."""
        return _INSTANT * (self.ends[1] - self.start) + 1e3 * timeline.resolution(self.start, self.ends[2])

    @cached_property
    def timelines(self) -> list[Timeline]:
        """The timeline of each parameter set, up to the greatest final time. All have the same breaks and events.

        The inputs hold the controls' baselines, which apply outside their windows.
        """
        system, end = self.system, self.ends[2]
        stops = [
            [control.start, control.until, *(() if control.change_times is None else control.change_times)]
            for control in self.controls
        ]
        always = {control.name for control in self.controls if control.start <= self.start and control.until >= end}
        schedules = {
            item.name: Interpolant(np.zeros(1), np.zeros((1, item.values.size1())))
            for item in system.inputs
            if item.name in always
        }
        lines = [
            timeline.build(system, p, self.start, end, schedules, np.concatenate(stops))
            for p in self.parameter_sets.constants
        ]
        if any(line.events != lines[0].events or not np.array_equal(line.breaks, lines[0].breaks) for line in lines):
            raise system.scenario.error(("draws",), "optimize needs the times of events and schedules to be certain")
        if len(lines[0].breaks) > limits.MESH_INTERVALS:
            message = (
                f"events, schedules and holds cut it into over {limits.MESH_INTERVALS:,} pieces, too many to optimise"
            )
            raise system.scenario.error(("time", "end"), message)
        return lines

    @property
    def breaks(self) -> Array:
        """The times at which something jumps, with the start and the greatest final time."""
        return self.timelines[0].breaks

    @cached_property
    def jumps(self) -> Jumps:
        """What the events at each break do to the state."""
        return Jumps(self.form, self.timelines[0].events)

    def end_range(self, end: float) -> tuple[float, float]:
        """The range in which the final time `end` may move in one solve: up to the break on either side."""
        if not self.free_end:
            return end, end
        after = min(max(int(np.searchsorted(self.breaks, end)), 1), len(self.breaks) - 1)
        clear = after == len(self.breaks) - 1 and after not in self.timelines[0].events
        high = self.breaks[after] - (0 if clear else 4 * self.instant)
        return min(max(self.breaks[after - 1] + 4 * self.instant, self.ends[0]), high), high
