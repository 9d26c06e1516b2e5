"""Starting policies and scales, from simulating a few constant policies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from epictl import limits
from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales, objective_size
from epictl.control.discretisation.trajectory import Plan, run, sample
from epictl.control.problem.problem import Problem
from epictl.control.problem.standard_form import call
from epictl.errors import SolverError
from epictl.model.numeric import Array
from epictl.simulation.solution import Solution

_INTERVALS = 24
_BISECTIONS = 4
_RESOLUTION = 3e-3
_SHARES = (0.0, 0.1, 0.4, 1.0)
# A control without a bound is tried up to this many times the value that turns a state over once in the horizon.
_TURNOVERS = 100


@dataclass(frozen=True)
class Trial:
    plan: Plan
    runs: list[Solution]


def attempt(mesh: Mesh, controls: Array) -> Trial:
    """Simulate a policy, and measure its cost and each limit's excess on the mesh."""
    controls = np.where(mesh.free[:, None], controls, np.zeros((1, 2, 1)))
    runs = run(mesh, controls, rough=True)
    plan = Plan(mesh, controls, sample(mesh, runs, radau.NODES))
    plan = plan.measured()
    if not np.isfinite([plan.cost, *plan.excess]).all():
        raise SolverError(
            "the objective or a constraint is not a finite number. Look for a log or root of zero or less"
        )
    return Trial(plan, runs)


def survey(problem: Problem) -> tuple[list[Trial], Scales]:
    """Constant policies from the baseline to each bound, the best first."""
    mesh, (low, high), baseline = Mesh.even(problem, problem.ends[1], _INTERVALS), problem.bounds, _baseline(problem)
    trials, failures = _try(mesh, [baseline])
    reach = _reach(trials[0].plan) if trials else np.where(np.isfinite(high - low), high - low, 1)
    ends = np.minimum(high, baseline + reach), np.maximum(low, baseline - reach)
    policies = {tuple(baseline + share * (end - baseline)): None for end in ends for share in _SHARES}
    trials += _try(mesh, [np.array(policy) for policy in policies if policy != tuple(baseline)])[0]
    if not trials:
        raise SolverError(f"no constant policy can be simulated: {failures[0]}")
    sizes, costs = [objective_size(trial.plan) for trial in trials], [trial.plan.cost for trial in trials]
    floor = 1e-3 * min(
        [size for size in (*sizes, *(_size_at_rest(trial.plan) for trial in trials)) if size > 0], default=1e3
    )
    heights = np.array([np.abs(trial.plan.states).max(axis=(0, 1, 2)) for trial in trials])
    least = 0.03 * heights.max(axis=0) * (heights.min(axis=0) == 0)
    scales = Scales(
        _limit_sizes(problem, trials), np.maximum(ends[0] - ends[1], 1e-300), least, float(np.ptp(costs)), floor
    )
    scale = min(scales.objective(trial.plan) for trial in trials if objective_size(trial.plan) > 0 or not any(sizes))
    trials.sort(key=lambda trial: scales.merit(trial.plan, scale))
    return sorted(trials + _borderline(trials), key=lambda trial: scales.merit(trial.plan, scale)), scales


def _size_at_rest(plan: Plan) -> float:
    """The objective's size if nothing grew: all trials may be many orders of magnitude worse than the optimum."""
    return objective_size(replace(plan, states=np.broadcast_to(plan.states[:, :1, :1], plan.states.shape)))


def _borderline(trials: list[Trial]) -> list[Trial]:
    """An optimum lies on its limits, so close in on the policy that just keeps them."""
    kept, broken = trials[0].plan, [t.plan for t in trials if t.plan.excess.any() and t.plan.cost < trials[0].plan.cost]
    if kept.excess.any() or not broken:
        return []
    ends, found = [kept.controls, max(broken, key=lambda plan: plan.cost).controls], []
    for _ in range(_BISECTIONS):
        for trial in _try(kept.mesh, [(ends[0] + ends[1]) / 2])[0]:
            ends[int(trial.plan.excess.any())] = trial.plan.controls
            found.append(trial)
    return found


def other_ends(trials: list[Trial], scales: Scales) -> list[Trial]:
    """The best of the extreme constant policies over the whole range of a free final time; none if that is fixed."""
    problem, scale, found = trials[0].plan.mesh.problem, scales.objective(trials[0].plan), []
    if problem.free_end:
        constants = np.array([trial.plan.controls.max(axis=(0, 1)) for trial in trials])
        for end in problem.ends[0] + (problem.ends[2] - problem.ends[0]) * np.array([0, 0.03, 0.1, 0.3, 1]):
            mesh = Mesh.even(problem, max(end, problem.start + 1e3 * problem.instant), _INTERVALS)
            found += _try(mesh, [constants.min(axis=0), constants.max(axis=0)])[0]
    return sorted(found, key=lambda trial: scales.merit(trial.plan, scale))[:1]


def random_trials(problem: Problem, scales: Scales, count: int) -> Iterator[Trial]:
    """Policies that wander through their range, for other local optima."""
    random, (low, high) = np.random.default_rng(problem.system.scenario.spec.solver.seed), problem.bounds
    least = np.maximum(low, _baseline(problem) - scales.levers)
    for _ in range(count):
        guess = problem.ends[1] - problem.start
        end = float(np.clip(problem.start + guess * 2 ** random.uniform(-1, 1), problem.ends[0], problem.ends[2]))
        mesh = Mesh.even(problem, end, _INTERVALS)
        knots = random.beta(0.5, 0.5, (len(low), 7))
        shares = np.stack(
            [np.interp(mesh.at(np.array([0, 1])), np.linspace(problem.start, end, 7), k) for k in knots], -1
        )
        controls = least + shares * (np.minimum(high, least + scales.levers) - least)
        inside, slots = mesh.slots >= 0, mesh.slots[mesh.slots >= 0]
        controls[inside] = (np.bincount(slots, controls[inside]) / np.bincount(slots))[slots]
        yield from _try(mesh, [controls])[0]


def resolved(trial: Trial) -> Plan:
    """The trial on a mesh whose cubics follow its states."""
    plan, middles = trial.plan, (radau.NODES[1:] + radau.NODES[:-1]) / 2
    for _ in range(8):
        sizes = np.maximum.accumulate(np.abs(plan.states).max(axis=2), axis=1)[:, :, None]
        # A state that starts at zero is never smooth relative to itself.
        sizes = np.maximum(sizes, 1e-2 * sizes[:, -1:] * (plan.states[:, :1, :1] == 0)) + 1e-300
        misses = np.abs(plan.states_at(middles) - sample(plan.mesh, trial.runs, middles)) / sizes
        pieces = np.minimum(np.ceil((misses.max(axis=(0, 2, 3)) / _RESOLUTION) ** 0.25), 4)
        if pieces.max() <= 1 or np.maximum(pieces, 1).sum() > limits.MESH_INTERVALS / 2:
            break
        plan = plan.on(plan.mesh.split(pieces)).following(trial.runs)
    return plan


def _try(mesh: Mesh, policies: list[Array]) -> tuple[list[Trial], list[SolverError]]:
    trials, failures = [], []
    for policy in policies:
        try:
            trials.append(attempt(mesh, policy))
        except SolverError as failure:
            failures.append(failure)
    return trials, failures


def _baseline(problem: Problem) -> Array:
    system = problem.system
    values = np.concatenate([system.schedule(item, system.values).values[0] for item in system.inputs])
    return np.clip(np.nan_to_num(values[[lever.entry for lever in problem.levers]]), *problem.bounds)


def _reach(plan: Plan) -> Array:
    """How far it is worth moving each lever: through its range, unless that is far beyond its effect on the states."""
    problem, graphs = plan.mesh.problem, plan.mesh.problem.graphs
    effects = call(graphs.function(ca.jacobian(graphs.rhs, graphs.u)), plan.points(radau.STAGES))[0]
    effects = np.nan_to_num(np.abs(effects), posinf=0).reshape(-1, len(problem.levers), len(graphs.kept)).max(axis=0)
    sizes = np.abs(plan.states).max(axis=(0, 1, 2))
    rates = (effects / np.where(sizes > 0, sizes, np.inf)).max(axis=1) * (problem.ends[1] - problem.start)
    low, high = problem.bounds
    reach = np.minimum(np.divide(_TURNOVERS, rates, out=np.full(len(rates), np.inf), where=rates > 0), high - low)
    return np.where(np.isfinite(reach), reach, 1)


def _limit_sizes(problem: Problem, trials: list[Trial]) -> Array:
    """As the verification measures them: the limit, or for a limit of zero the size of what is limited."""
    solutions, sizes = [trial.runs[0] for trial in trials], []
    for limit in problem.graphs.limits:
        bound = float(np.abs(solutions[0].on_nodes(limit.bound)).max())
        sizes.append(float(np.median([problem.metrics.scale(limit, bound, solution) for solution in solutions])))
    return np.array(sizes)
