"""A policy on a mesh, with the states and multipliers that go with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mesh
from epictl.control.problem.standard_form import call, pack
from epictl.model.numeric import Array
from epictl.model.schedules import Interpolant
from epictl.simulation.solution import Solution

_NARROWINGS = (1, 1e-2, 1e-4)


@dataclass(frozen=True)
class Trajectory:
    """The controls and the states on a mesh, with the cost and the multipliers once a solve has found them.

    `controls` is indexed by interval, end and control, and is zero outside a window. `states` is indexed by parameter
    set, interval, `radau.NODES` and state.

    `cost` is the objective, signed to be minimised. `residuals` has the positive part of each constraint's residual, in
    its own units. `multipliers` holds those of the totals for each parameter set, with the objective's weight first.
    `path_multipliers` holds those of the paths as point masses at the nodes. It is laid out as `states`, with one more
    interval whose first node is the final state.
    """

    mesh: Mesh
    controls: Array
    states: Array
    cost: float = np.nan
    residuals: Array = field(default_factory=lambda: np.zeros(0))
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    path_multipliers: Array = field(default_factory=lambda: np.zeros(0))

    def controls_at(self, fractions: Array) -> Array:
        """The controls at these fractions of every interval, by interval, fraction and control."""
        return self.controls[:, :1] + fractions[:, None] * (self.controls[:, 1:] - self.controls[:, :1])

    def states_at(self, fractions: Array) -> Array:
        """The states at these fractions of every interval, by parameter set, interval, fraction and state."""
        return radau.values_at(fractions) @ self.states

    def points(self, fractions: Array, states: Array | None = None) -> Array:
        """The points (t, x, u, data) by parameter set, interval and fraction; with other states, if given."""
        states = self.states_at(fractions) if states is None else states
        mesh = self.mesh
        return pack(mesh.at(fractions)[..., None], states, self.controls_at(fractions), mesh.data[:, :-1, None])

    def on(self, mesh: Mesh) -> "Trajectory":
        """The controls and the states interpolated onto another mesh."""
        intervals, fractions = self.mesh.locate(inner_times(mesh, radau.NODES))
        states = np.einsum("kfn,ckfnx->ckfx", radau.values_at(fractions), self.states[:, intervals])
        left = self.controls[intervals, 0]
        right = self.controls[intervals, 1]
        return Trajectory(mesh, (left + fractions[..., None] * (right - left))[:, [0, -1]], states)

    def measured(self) -> "Trajectory":
        """The trajectory with the cost and the residuals that Radau quadrature of its curves gives."""
        problem = self.mesh.problem
        parameter_sets = self.mesh.problem.parameter_sets
        running, terminal, paths = call(problem.form.terms, self.points(radau.STAGES))
        totals = np.einsum("ckst,s,k->ct", running, radau.WEIGHTS, self.mesh.lengths) + terminal[:, -1, -1]
        values = np.hstack([totals, paths.max(axis=(1, 2))])
        cost = float(
            parameter_sets.weights @ (values[:, 0] + (problem.sign * values[:, -1] if problem.has_peak else 0))
        )
        residuals = np.where(parameter_sets.enforced, values[:, 1 : 1 + len(problem.form.constraints)], 0).max(
            axis=0, initial=0
        )
        return replace(self, cost=cost, residuals=residuals)

    @property
    def rounding_bias(self) -> float:
        """What the rounding of kinks adds to the cost."""
        if self.mesh.widths is None:
            return 0.0
        return self.measured().cost - replace(self, mesh=replace(self.mesh, widths=None)).measured().cost

    @property
    def rounding_error(self) -> float:
        """How far the rounding of kinks may move the optimum: by its bias, and by shifting the active constraints."""
        if self.mesh.widths is None:
            return 0.0
        sharp = replace(self, mesh=replace(self.mesh, widths=None))
        return abs(self.rounding_bias) + abs(self._priced_constraints() - sharp._priced_constraints())

    def _priced_constraints(self) -> float:
        """The constraints' part of the Lagrangian."""
        form = self.mesh.problem.form
        running, terminal, _ = call(form.terms, self.points(radau.STAGES))
        totals = np.einsum("ckst,s,k->ct", running, radau.WEIGHTS, self.mesh.lengths) + terminal[:, -1, -1]
        priced = call(form.terms, self.points(radau.NODES))[2] * self.path_multipliers[:, :-1]
        return float(
            np.sum(self.multipliers[:, 1:] * totals[:, 1:]) + np.nansum(priced[..., : len(form.path_constraints)])
        )

    def rounding(self, share: float) -> "Trajectory":
        """The trajectory with each kink rounded over this share of the greatest distance from it.

        The share is narrowed if it leaves a formula undefined, as Rt is where a small rate is rounded below zero.
        """
        form = self.mesh.problem.form
        if not len(form.kinks):
            return self
        sizes = np.abs(call(form.distances, self.points(radau.NODES))[0]).max(axis=(0, 1, 2))
        for narrowing in _NARROWINGS:
            rounded = replace(self, mesh=replace(self.mesh, widths=narrowing * share * np.where(sizes > 0, sizes, 1)))
            if all(np.isfinite(part).all() for part in call(form.terms, rounded.points(radau.STAGES))):
                break
        return rounded

    def following(self, runs: list[Solution]) -> "Trajectory":
        """The trajectory with the states of these runs, one for each parameter set."""
        return replace(self, states=sample(self.mesh, runs, radau.NODES))


def inner_times(mesh: Mesh, fractions: Array) -> Array:
    """The times of `Mesh.at`, with the ends moved just inside their intervals, and so to the proper side of a jump."""
    margin = np.minimum(mesh.problem.instant / 100, mesh.lengths / 4)[:, None]
    return np.clip(mesh.at(fractions), mesh.times[:-1, None] + margin, mesh.times[1:, None] - margin)


def sample(mesh: Mesh, runs: list[Solution], fractions: Array) -> Array:
    """The runs' states by parameter set, interval, fraction and state."""
    times = inner_times(mesh, fractions)
    states = np.array([run.states(times.ravel())[:, mesh.problem.form.state_indices] for run in runs])
    return states.reshape(len(runs), *times.shape, -1)


def schedules(mesh: Mesh, controls: Array) -> dict[str, Interpolant]:
    """Each control's schedule over the whole horizon, with its baseline outside its window."""
    problem, line = mesh.problem, mesh.problem.timelines[0]
    entries = [control.input_index for control in problem.controls]
    segments = mesh.segments[:-1]
    baseline = np.stack([line.inputs_at(times, segments)[:, entries] for times in (mesh.times[:-1], mesh.times[1:])], 1)
    values = np.where(mesh.free[:, None], controls, baseline)
    names = np.array([control.name for control in problem.controls])
    return {str(name): _interpolant(mesh, values[:, :, names == name]) for name in dict.fromkeys(names)}


def _interpolant(mesh: Mesh, values: Array) -> Interpolant:
    """A schedule for values by interval, end and cell: steps if they are constant on every interval, or else lines.

    A linear schedule cannot jump, so it takes `Problem.instant` to do so.
    """
    linear = bool((values[:, 0] != values[:, 1]).any())
    times, levels = mesh.times[:-1], values[:, 0]
    if linear:
        jumps = np.append((values[:-1, 1] != values[1:, 0]).any(axis=1), True)
        before = mesh.times[1:] - np.minimum(mesh.problem.instant, mesh.lengths / 2)
        before[-1] = mesh.times[-1]
        wanted = np.stack([np.ones_like(jumps), jumps], axis=1)
        times = np.stack([times, before], axis=1)[wanted]
        levels = values[wanted]
    changed = (levels[1:] != levels[:-1]).any(axis=1)
    needed = np.append(True, changed) | (np.append(changed, False) & linear)
    return Interpolant(times[needed], levels[needed], linear)


def run(mesh: Mesh, controls: Array, rough: bool = False) -> list[Solution]:
    """Simulate a policy in every parameter set, with the adaptive integrator."""
    problem, policy = mesh.problem, schedules(mesh, controls)
    integrator = problem.rough_integrator if rough else problem.integrator
    return [integrator.run(float(mesh.times[-1]), p, policy) for p in problem.parameter_sets.constants]
