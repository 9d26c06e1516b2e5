"""A policy on a mesh, with the states and multipliers that go with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mesh
from epictl.control.problem.standard_form import call, pack
from epictl.model.numeric import Array
from epictl.model.schedules import Interpolant
from epictl.simulation.solution import Solution


@dataclass(frozen=True)
class Plan:
    """`controls` is indexed by interval, end and lever, and is zero outside a window. `states` is indexed by case,
    interval, radau.NODES and state.

    A solve fills in the rest. `cost` is the objective, signed to be minimised, and `excess` is how far each limit is
    broken. `prices` holds the multipliers of the totals for each case, the objective's weight first. `masses` holds
    those of the paths, laid out as `states`, with one more interval whose first node is the final state.
    """

    mesh: Mesh
    controls: Array
    states: Array
    cost: float = np.nan
    excess: Array = field(default_factory=lambda: np.zeros(0))
    prices: Array = field(default_factory=lambda: np.zeros(0))
    masses: Array = field(default_factory=lambda: np.zeros(0))

    def controls_at(self, fractions: Array) -> Array:
        """By interval, fraction and lever."""
        return self.controls[:, :1] + fractions[:, None] * (self.controls[:, 1:] - self.controls[:, :1])

    def states_at(self, fractions: Array) -> Array:
        return radau.values_at(fractions) @ self.states

    def points(self, fractions: Array, states: Array | None = None) -> Array:
        """The argument of the graphs' functions by case, interval and fraction; with other states, if given."""
        states = self.states_at(fractions) if states is None else states
        mesh = self.mesh
        return pack(mesh.at(fractions)[..., None], states, self.controls_at(fractions), mesh.data[:, :-1, None])

    def on(self, mesh: Mesh) -> "Plan":
        """The same curves on another mesh."""
        intervals, fractions = self.mesh.locate(inner_times(mesh, radau.NODES))
        states = np.einsum("kfn,ckfnx->ckfx", radau.values_at(fractions), self.states[:, intervals])
        left, right = self.controls[intervals, 0], self.controls[intervals, 1]
        return Plan(mesh, (left + fractions[..., None] * (right - left))[:, [0, -1]], states)

    def measured(self) -> "Plan":
        """With the cost and the excesses that its curves give at the nodes."""
        problem, cases = self.mesh.problem, self.mesh.problem.cases
        running, terminal, paths = call(problem.graphs.goals, self.points(radau.STAGES))
        totals = np.einsum("ckst,s,k->ct", running, radau.WEIGHTS, self.mesh.lengths) + terminal[:, -1, -1]
        values = np.hstack([totals, paths.max(axis=(1, 2))])
        cost = float(cases.weights @ (values[:, 0] + (problem.sign * values[:, -1] if problem.has_peak else 0)))
        excess = np.where(cases.enforced, values[:, 1 : 1 + len(problem.graphs.limits)], 0).max(axis=0, initial=0)
        return replace(self, cost=cost, excess=excess)

    @property
    def rounding_bias(self) -> float:
        """What the rounding of kinks adds to the cost."""
        if self.mesh.widths is None:
            return 0.0
        return self.measured().cost - replace(self, mesh=replace(self.mesh, widths=None)).measured().cost

    def rounding(self, share: float) -> "Plan":
        """With each kink rounded over this share of the greatest distance from it."""
        graphs = self.mesh.problem.graphs
        if not len(graphs.kinks):
            return self
        sizes = np.abs(call(graphs.distances, self.points(radau.NODES))[0]).max(axis=(0, 1, 2))
        return replace(self, mesh=replace(self.mesh, widths=share * np.where(sizes > 0, sizes, 1)))

    def following(self, runs: list[Solution]) -> "Plan":
        """With the states of these runs, one for each case."""
        return replace(self, states=sample(self.mesh, runs, radau.NODES))


def inner_times(mesh: Mesh, fractions: Array) -> Array:
    """As Mesh.at, but the ends stay just inside their intervals, on the right side of any jump."""
    margin = np.minimum(mesh.problem.instant / 100, mesh.lengths / 4)[:, None]
    return np.clip(mesh.at(fractions), mesh.times[:-1, None] + margin, mesh.times[1:, None] - margin)


def sample(mesh: Mesh, runs: list[Solution], fractions: Array) -> Array:
    """The runs' states by case, interval, fraction and state."""
    times = inner_times(mesh, fractions)
    states = np.array([run.states(times.ravel())[:, mesh.problem.graphs.kept] for run in runs])
    return states.reshape(len(runs), *times.shape, -1)


def schedules(mesh: Mesh, controls: Array) -> dict[str, Interpolant]:
    """Each control's schedule over the whole horizon, with its baseline outside its window."""
    problem, line = mesh.problem, mesh.problem.timelines[0]
    entries, segments = [lever.entry for lever in problem.levers], mesh.segments[:-1]
    baseline = np.stack([line.inputs_at(times, segments)[:, entries] for times in (mesh.times[:-1], mesh.times[1:])], 1)
    values = np.where(mesh.free[:, None], controls, baseline)
    names = np.array([lever.name for lever in problem.levers])
    return {str(name): _curve(mesh, values[:, :, names == name]) for name in dict.fromkeys(names)}


def _curve(mesh: Mesh, values: Array) -> Interpolant:
    """Steps if it is constant on every interval. A linear schedule cannot jump, so it takes an instant to."""
    linear = bool((values[:, 0] != values[:, 1]).any())
    times, levels = mesh.times[:-1], values[:, 0]
    if linear:
        jumps = np.append((values[:-1, 1] != values[1:, 0]).any(axis=1), True)
        before = mesh.times[1:] - np.minimum(mesh.problem.instant, mesh.lengths / 2)
        before[-1] = mesh.times[-1]
        wanted = np.stack([np.ones_like(jumps), jumps], axis=1)
        times, levels = np.stack([times, before], axis=1)[wanted], values[wanted]
    changed = (levels[1:] != levels[:-1]).any(axis=1)
    needed = np.append(True, changed) | (np.append(changed, False) & linear)
    return Interpolant(times[needed], levels[needed], linear)


def run(mesh: Mesh, controls: Array, rough: bool = False) -> list[Solution]:
    """Simulate a policy in every case, with the adaptive integrator."""
    problem, policy = mesh.problem, schedules(mesh, controls)
    integrator = problem.rough_integrator if rough else problem.integrator
    return [integrator.run(float(mesh.times[-1]), p, policy) for p in problem.cases.constants]
