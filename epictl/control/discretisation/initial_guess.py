"""Initial guesses and scales for the solvers, from simulating a few simple policies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from epictl import limits
from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales, objective_size
from epictl.control.discretisation.trajectory import Trajectory, run, sample
from epictl.control.problem.problem import Problem
from epictl.control.problem.standard_form import call
from epictl.errors import SolverError
from epictl.model.numeric import Array
from epictl.simulation.solution import Solution
from epictl.tolerances import TINY

_INTERVALS = 24
_BISECTIONS = 4
# A guess's cubics may miss a state by this share of its size.
_RESOLUTION = 3e-3
# The constant policies lie at these shares of the way from the baseline to each bound.
_SHARES = (0.0, 0.1, 0.4, 1.0)
# A control without a bound is tried up to this many times the value that turns a state over once in the horizon.
_TURNOVERS = 100
# An objective under this share of the least that a constant policy gives counts as zero.
_NEGLIGIBLE_OBJECTIVE = 1e-3


@dataclass(frozen=True)
class InitialGuess:
    """A policy to start a solve from, on its mesh, with its simulation in each parameter set."""

    trajectory: Trajectory
    runs: list[Solution]


def simulate_guess(mesh: Mesh, controls: Array) -> InitialGuess:
    """Simulate a policy, and measure its cost and its constraints on the mesh.

    `controls` broadcasts to the shape of `Trajectory.controls`.
    """
    controls = np.where(mesh.free[:, None], controls, np.zeros((1, 2, 1)))
    runs = run(mesh, controls, rough=True)
    trajectory = Trajectory(mesh, controls, sample(mesh, runs, radau.NODES))
    trajectory = trajectory.measured()
    if not np.isfinite([trajectory.cost, *trajectory.residuals]).all():
        raise SolverError(
            "the objective or a constraint is not a finite number. Look for a log or root of zero or less"
        )
    return InitialGuess(trajectory, runs)


def constant_guesses(problem: Problem) -> tuple[list[InitialGuess], Scales]:
    """Constant policies from the baseline to each bound, the best first, and the scales that they suggest."""
    mesh = Mesh.even(problem, problem.ends[1], _INTERVALS)
    (low, high) = problem.bounds
    baseline = _baseline(problem)
    guesses, failures = _try(mesh, [baseline])
    reach = _reach(guesses[0].trajectory) if guesses else np.where(np.isfinite(high - low), high - low, 1)
    ends = np.minimum(high, baseline + reach), np.maximum(low, baseline - reach)
    policies = {tuple(baseline + share * (end - baseline)): None for end in ends for share in _SHARES}
    guesses += _try(mesh, [np.array(policy) for policy in policies if policy != tuple(baseline)])[0]
    if not guesses:
        raise SolverError(f"no constant policy can be simulated: {failures[0]}")
    sizes = [objective_size(guess.trajectory) for guess in guesses]
    costs = [guess.trajectory.cost for guess in guesses]
    floor = _NEGLIGIBLE_OBJECTIVE * min(
        [size for size in (*sizes, *(_size_at_rest(guess.trajectory) for guess in guesses)) if size > 0], default=1e3
    )
    heights = np.array([np.abs(guess.trajectory.states).max(axis=(0, 1, 2)) for guess in guesses])
    least = 0.03 * heights.max(axis=0) * (heights.min(axis=0) == 0)
    scales = Scales(
        _constraint_sizes(problem, guesses), np.maximum(ends[0] - ends[1], TINY), least, float(np.ptp(costs)), floor
    )
    scale = min(
        scales.objective(guess.trajectory)
        for guess in guesses
        if objective_size(guess.trajectory) > 0 or not any(sizes)
    )
    guesses.sort(key=lambda guess: scales.merit(guess.trajectory, scale))
    return sorted(guesses + _borderline(guesses), key=lambda guess: scales.merit(guess.trajectory, scale)), scales


def _size_at_rest(trajectory: Trajectory) -> float:
    """The objective's size if nothing grew: all guesses may be many orders of magnitude worse than the optimum."""
    return objective_size(
        replace(trajectory, states=np.broadcast_to(trajectory.states[:, :1, :1], trajectory.states.shape))
    )


def _borderline(guesses: list[InitialGuess]) -> list[InitialGuess]:
    """Guesses from a bisection for the policy that just keeps the constraints, near which an optimum lies."""
    kept = guesses[0].trajectory
    broken = [
        t.trajectory for t in guesses if t.trajectory.residuals.any() and t.trajectory.cost < guesses[0].trajectory.cost
    ]
    if kept.residuals.any() or not broken:
        return []
    ends = [kept.controls, max(broken, key=lambda trajectory: trajectory.cost).controls]
    found = []
    for _ in range(_BISECTIONS):
        for guess in _try(kept.mesh, [(ends[0] + ends[1]) / 2])[0]:
            ends[int(guess.trajectory.residuals.any())] = guess.trajectory.controls
            found.append(guess)
    return found


def other_ends(guesses: list[InitialGuess], scales: Scales) -> list[InitialGuess]:
    """A guess with another final time: the best extreme constant policy over its range. None if the time is fixed."""
    problem = guesses[0].trajectory.mesh.problem
    scale = scales.objective(guesses[0].trajectory)
    found = []
    if problem.free_end:
        constants = np.array([guess.trajectory.controls.max(axis=(0, 1)) for guess in guesses])
        for end in problem.ends[0] + (problem.ends[2] - problem.ends[0]) * np.array([0, 0.03, 0.1, 0.3, 1]):
            mesh = Mesh.even(problem, max(end, problem.start + 1e3 * problem.instant), _INTERVALS)
            found += _try(mesh, [constants.min(axis=0), constants.max(axis=0)])[0]
    return sorted(found, key=lambda guess: scales.merit(guess.trajectory, scale))[:1]


def random_guesses(problem: Problem, scales: Scales, count: int) -> Iterator[InitialGuess]:
    """Up to `count` random piecewise linear policies, from which a solve may reach other local optima."""
    random = np.random.default_rng(problem.options.seed)
    (low, high) = problem.bounds
    least = np.maximum(low, _baseline(problem) - scales.control_ranges)
    for _ in range(count):
        span = problem.ends[1] - problem.start
        end = float(np.clip(problem.start + span * 2 ** random.uniform(-1, 1), problem.ends[0], problem.ends[2]))
        mesh = Mesh.even(problem, end, _INTERVALS)
        knots = random.beta(0.5, 0.5, (len(low), 7))
        shares = np.stack(
            [np.interp(mesh.at(np.array([0, 1])), np.linspace(problem.start, end, 7), k) for k in knots], -1
        )
        controls = least + shares * (np.minimum(high, least + scales.control_ranges) - least)
        inside = mesh.slots >= 0
        slots = mesh.slots[mesh.slots >= 0]
        controls[inside] = (np.bincount(slots, controls[inside]) / np.bincount(slots))[slots]
        yield from _try(mesh, [controls])[0]


def resolved(guess: InitialGuess) -> Trajectory:
    """The guess on a mesh that is fine enough for the cubics to follow its simulated states."""
    trajectory = guess.trajectory
    middles = (radau.NODES[1:] + radau.NODES[:-1]) / 2
    for _ in range(8):
        sizes = np.maximum.accumulate(np.abs(trajectory.states).max(axis=2), axis=1)[:, :, None]
        # A state that starts at zero is never smooth relative to itself.
        sizes = np.maximum(sizes, 1e-2 * sizes[:, -1:] * (trajectory.states[:, :1, :1] == 0)) + TINY
        misses = np.abs(trajectory.states_at(middles) - sample(trajectory.mesh, guess.runs, middles)) / sizes
        pieces = np.minimum(np.ceil((misses.max(axis=(0, 2, 3)) / _RESOLUTION) ** 0.25), 4)
        if pieces.max() <= 1 or np.maximum(pieces, 1).sum() > limits.MESH_INTERVALS / 2:
            break
        trajectory = trajectory.on(trajectory.mesh.split(pieces)).following(guess.runs)
    return trajectory


def _try(mesh: Mesh, policies: list[Array]) -> tuple[list[InitialGuess], list[SolverError]]:
    """The guesses for the policies that can be simulated, and the errors of the others."""
    guesses, failures = [], []
    for policy in policies:
        try:
            guesses.append(simulate_guess(mesh, policy))
        except SolverError as failure:
            failures.append(failure)
    return guesses, failures


def _baseline(problem: Problem) -> Array:
    """The first value of each control's baseline, within its bounds."""
    system = problem.system
    firsts = {item.name: system.schedule(item).values[0] for item in system.inputs}
    values = np.concatenate([firsts[name] for name in dict.fromkeys(control.name for control in problem.controls)])
    return np.clip(np.nan_to_num(values), *problem.bounds)


def _reach(trajectory: Trajectory) -> Array:
    """How far it is worth moving each control: through its range, unless that is far more than the states need."""
    problem = trajectory.mesh.problem
    form = trajectory.mesh.problem.form
    effects = call(form.function(ca.jacobian(form.rhs, form.u)), trajectory.points(radau.STAGES))[0]
    effects = (
        np.nan_to_num(np.abs(effects), posinf=0).reshape(-1, len(problem.controls), len(form.state_indices)).max(axis=0)
    )
    sizes = np.abs(trajectory.states).max(axis=(0, 1, 2))
    rates = (effects / np.where(sizes > 0, sizes, np.inf)).max(axis=1) * (problem.ends[1] - problem.start)
    low, high = problem.bounds
    reach = np.minimum(np.divide(_TURNOVERS, rates, out=np.full(len(rates), np.inf), where=rates > 0), high - low)
    return np.where(np.isfinite(reach), reach, 1)


def _constraint_sizes(problem: Problem, guesses: list[InitialGuess]) -> Array:
    """The scale of each constraint, as in verification: its bound, or for a bound of zero the size of its value."""
    solutions, sizes = [guess.runs[0] for guess in guesses], []
    for constraint in problem.form.constraints:
        bound = float(np.abs(solutions[0].on_nodes(constraint.bound)).max())
        sizes.append(float(np.median([problem.metrics.scale(constraint, bound, solution) for solution in solutions])))
    return np.array(sizes)
