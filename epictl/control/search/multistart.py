"""The best verified policy for a problem: the choice of method, further starts, and the cost of restrictions."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from epictl.control.direct import refinement
from epictl.control.discretisation.initial_guess import Trial, attempt, other_ends, random_trials, survey
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Plan
from epictl.control.indirect import forward_backward
from epictl.control.problem.problem import Problem
from epictl.control.search import branch_and_bound
from epictl.control.verification.verification import RESIDUAL_TOLERANCE, Verified, verify
from epictl.errors import SolverError

# When no start has given a verified policy, this many more are tried unasked.
_RETRIES = 2
_RUNAWAY = 1e9


class Infeasible(SolverError):
    """The solver converged, on a policy that breaks a constraint whatever the penalty."""


@dataclass(frozen=True)
class Outcome:
    """`details` joins the summary."""

    best: Verified
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def best_policy(problem: Problem, near: Plan | None = None) -> Outcome:
    """`near` is a plan for a similar problem, to start from."""
    if all(lever.levels is None for lever in problem.levers):
        return _feasible(_from_starts(problem, near))
    relaxed = replace(problem, levers=tuple(replace(lever, levels=None) for lever in problem.levers))
    outcome = _feasible(_from_starts(relaxed, near))
    best, open_gain = branch_and_bound.choose(problem, outcome.best)
    details = outcome.details | {"levels": {"exhaustive": open_gain == 0, "possible_gain": open_gain}}
    unfinished = f"not every combination of levels was ruled out; one could be better, by {open_gain:.3g} at most"
    return _feasible(Outcome(best, details, outcome.warnings + [unfinished] * (open_gain > 0)), " with these levels")


def cost_of_restrictions(outcome: Outcome) -> dict[str, Any]:
    """What `hold` and `levels` cost against the optimum without them."""
    best, problem = outcome.best, outcome.best.plan.mesh.problem
    if not any(control.hold or control.levels for control in problem.system.scenario.spec.controls.values()):
        return {}
    try:
        free = _feasible(_from_starts(problem.unrestricted(), best.plan)).best
    except SolverError:
        return {}
    # The restricted policy is itself one that the unrestricted problem allows.
    extra = max(best.cost - free.cost, 0)
    objective = best.objective - problem.sign * extra
    return {"unrestricted_objective": objective, "restriction_cost": extra} if not free.failures() else {}


def _from_starts(problem: Problem, near: Plan | None) -> Outcome:
    solver = problem.system.scenario.spec.solver
    solve = refinement.solve if solver.control == "direct" else forward_backward.solve
    trials, scales = survey(problem)
    starts = chain(_like(problem, near), trials[:1], _others(problem, trials, scales, solver.starts))
    found: list[Verified] = []
    objectives, failure = [], SolverError("no start could be simulated")
    for count, trial in enumerate(islice(starts, solver.starts + _RETRIES), 1):
        try:
            found.append(solve(trial, scales))
            objectives.append(None if found[-1].failures() else found[-1].objective)
        except SolverError as error:
            objectives.append(None)
            failure = error
        if count >= solver.starts and (any(_convincing(one, trials[0]) for one in found) or _same_breach(found)):
            break
    if not found:
        raise SolverError(f"{failure}{_advice(problem)}")
    best = min(found, key=lambda one: (0 if one.feasible else one.violation, bool(one.failures()), one.cost))
    if (best.scales.controls(best.plan) > _RUNAWAY * scales.levers)[np.isinf(np.subtract(*problem.bounds))].any():
        raise SolverError(f"a control grows without limit{_advice(problem)}")
    optima = [objective for objective in objectives if objective is not None]
    differ = len(optima) > 1 and np.ptp(optima) > 1e-3 * scales.objective(best.plan)
    warning = "the starts ended in different local optima; this is the best of them, and there may be better ones"
    best = _or_constant(best, trials[0].plan)
    return Outcome(best, {"starts": objectives} if solver.starts > 1 else {}, [warning] * int(differ))


def _or_constant(best: Verified, constant: Plan) -> Verified:
    """Where doing nothing is best and a small control costs next to nothing, IPOPT stops a little short of it."""
    plan = best.plan
    controls = constant.on(plan.mesh).controls
    near = np.abs((controls - plan.controls) / best.scales.levers).max() < 1e-2
    if not near or constant.excess.any() or constant.cost >= best.cost:
        return best
    other = verify(replace(plan, controls=controls).measured(), best.scales)
    return best if other.failures() or other.cost >= best.cost else other


def _like(problem: Problem, plan: Plan | None) -> Iterator[Trial]:
    if plan is not None:
        mesh = Mesh.even(problem, float(plan.mesh.times[-1]), 32)
        yield attempt(mesh, plan.on(mesh).controls)


def _others(problem: Problem, trials: list[Trial], scales: Scales, starts: int) -> Iterator[Trial]:
    """Another final time, the constant policy least like the first, then random ones."""
    yield from other_ends(trials, scales)
    unlike = [np.abs((trial.plan.controls - trials[0].plan.controls) / scales.levers).max() for trial in trials]
    yield from [trials[int(np.argmax(unlike))]] if max(unlike) > 0 else []
    yield from random_trials(problem, scales, 3 * (starts + _RETRIES))


def _convincing(found: Verified, constant: Trial) -> bool:
    """Verified, and not beaten by a constant policy."""
    beaten = not constant.plan.excess.any() and constant.plan.cost < found.cost - 0.01 * found.scales.objective(
        found.plan
    )
    return not found.failures() and not beaten


def _same_breach(found: list[Verified]) -> bool:
    """Whether two starts have come equally near to a limit that they cannot keep."""
    violations = [one.violation for one in found if not one.feasible]
    return len(violations) == len(found) > 1 and bool(np.ptp(violations) < 1e-3 * max(violations))


def _advice(problem: Problem) -> str:
    unbounded = dict.fromkeys(lever.name for lever in problem.levers if np.isinf(lever.high - lever.low))
    if unbounded:
        return f". There may be no optimum: give {', '.join(unbounded)} a min and a max, or a cost that rises steeply"
    return ". Look for a formula that is undefined for some policies, or try --starts 10"


def _feasible(outcome: Outcome, condition: str = "") -> Outcome:
    best = outcome.best
    if best.feasible or not best.agrees or best.residual > RESIDUAL_TOLERANCE:
        return outcome
    calendar, lines = best.plan.mesh.problem.system.calendar, []
    for name, found in best.constraints.items():
        if not found["satisfied"]:
            verb = {"path": "still reaches", "integral": "integrates to", "final": "ends at"}[found["kind"]]
            when = f" at {calendar.describe(found['time'])}" if "time" in found else ""
            nearest = f"{found['subject']} {verb} {found['value']:.6g}{when}, against a limit of {found['limit']:.6g}"
            lines.append(f"  constraint '{name}' ({found['condition']}): at best {nearest}")
    binding = [name for name, price in best.shadow_prices().items() if price and best.constraints[name]["satisfied"]]
    others = f"  It conflicts with: {', '.join(binding)}." if binding else ""
    head = f"infeasible: no policy{condition} was found that keeps the constraints. The nearest one:"
    tail = "Loosen the limit, or widen the bounds or the windows of the controls. --starts 10 searches further."
    raise Infeasible("\n".join(line for line in (head, *lines[:10], others, tail) if line))
