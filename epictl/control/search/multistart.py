"""The search for the best verified policy: the chosen method from several starts, then the choice of levels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from epictl.control.direct import refinement
from epictl.control.discretisation.initial_guess import (
    InitialGuess,
    constant_guesses,
    other_ends,
    random_guesses,
    simulate_guess,
)
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.indirect import forward_backward
from epictl.control.problem.problem import Problem
from epictl.control.search import branch_and_bound
from epictl.control.verification.verification import RESIDUAL_TOLERANCE, CheckedPolicy, verify
from epictl.errors import SolverError
from epictl.model.summaries.common import Number
from epictl.model.summaries.optimize import RestrictionCost, SearchDetails

# When no start has given a verified policy, this many more are tried unasked.
_RETRIES = 2
# An unbounded control at this many times the range in which it was tried has no optimum.
_RUNAWAY = 1e9
# Optima within this share of the objective's scale are the same, to the accuracy that verification asks.
_SAME_OPTIMUM = 1e-3
# Two starts whose violations differ by less than this share have found the same nearest policy.
_SAME_VIOLATION = 1e-3


class Infeasible(SolverError):
    """The solver converged on a policy that violates a constraint, whatever the penalty."""


@dataclass(frozen=True)
class SearchResult:
    """The best policy of a search, with the `details` and the warnings that its summary should have."""

    best: CheckedPolicy
    details: SearchDetails
    warnings: list[str] = field(default_factory=list)


def best_policy(problem: Problem, near: Trajectory | None = None) -> SearchResult:
    """Solve a problem, starting if possible from `near`, the solution of a similar one.

    Raises `Infeasible` if no policy keeps the constraints. The policy returned may still fail its checks.
    """
    if all(control.levels is None for control in problem.controls):
        return _feasible(_from_starts(problem, near))
    relaxed = replace(problem, controls=tuple(replace(control, levels=None) for control in problem.controls))
    search = _feasible(_from_starts(relaxed, near))
    best, open_gain = branch_and_bound.choose(problem, search.best)
    details: SearchDetails = {**search.details, "levels": {"exhaustive": open_gain == 0, "possible_gain": open_gain}}
    unfinished = f"not every combination of levels was ruled out; one could be better, by {open_gain:.3g} at most"
    return _feasible(
        SearchResult(best, details, search.warnings + [unfinished] * (open_gain > 0)), " with these levels"
    )


def cost_of_restrictions(search: SearchResult) -> RestrictionCost:
    """What `hold` and `levels` cost against the optimum without them; empty if there is none that is verified."""
    best = search.best
    problem = search.best.trajectory.mesh.problem
    if not any(control.restricted for control in problem.controls):
        return {}
    try:
        free = _feasible(_from_starts(problem.unrestricted(), best.trajectory)).best
    except SolverError:
        return {}
    # The restricted policy is itself one that the unrestricted problem allows.
    extra = max(best.cost - free.cost, 0)
    objective = best.objective - problem.sign * extra
    return {"unrestricted_objective": objective, "restriction_cost": extra} if not free.failures() else {}


def _from_starts(problem: Problem, near: Trajectory | None) -> SearchResult:
    """The best of the local optima that the starts lead to. It takes no account of levels."""
    options = problem.options
    solve = refinement.solve if options.method == "direct" else forward_backward.solve
    guesses, scales = constant_guesses(problem)
    starts = chain(_like(problem, near), guesses[:1], _others(problem, guesses, scales, options.starts))
    found: list[CheckedPolicy] = []
    objectives: list[Number] = []
    failure = SolverError("no start could be simulated")
    for count, guess in enumerate(islice(starts, options.starts + _RETRIES), 1):
        try:
            found.append(solve(guess, scales))
            objectives.append(None if found[-1].failures() else found[-1].objective)
        except SolverError as error:
            objectives.append(None)
            failure = error
        if count >= options.starts and (any(_convincing(one, guesses[0]) for one in found) or _same_violation(found)):
            break
    if not found:
        raise SolverError(f"{failure}{_advice(problem)}")
    best = min(found, key=lambda one: (0 if one.feasible else one.violation, bool(one.failures()), one.cost))
    if (best.scales.controls(best.trajectory) > _RUNAWAY * scales.control_ranges)[
        np.isinf(np.subtract(*problem.bounds))
    ].any():
        raise SolverError(f"a control grows without limit{_advice(problem)}")
    optima = [objective for objective in objectives if objective is not None]
    differ = len(optima) > 1 and np.ptp(optima) > _SAME_OPTIMUM * scales.objective(best.trajectory)
    warning = "the starts ended in different local optima; this is the best of them, and there may be better ones"
    best = _or_constant(best, guesses[0].trajectory)
    return SearchResult(best, {"starts": objectives} if options.starts > 1 else {}, [warning] * int(differ))


def _or_constant(best: CheckedPolicy, constant: Trajectory) -> CheckedPolicy:
    """The constant policy if it is near the solution and better, or else the solution.

    Where doing nothing is best and a small control costs next to nothing, IPOPT stops a little short of it.
    """
    trajectory = best.trajectory
    controls = constant.on(trajectory.mesh).controls
    near = np.abs((controls - trajectory.controls) / best.scales.control_ranges).max() < 1e-2
    if not near or constant.residuals.any() or constant.cost >= best.cost:
        return best
    other = verify(replace(trajectory, controls=controls).measured(), best.scales)
    return best if other.failures() or other.cost >= best.cost else other


def _like(problem: Problem, trajectory: Trajectory | None) -> Iterator[InitialGuess]:
    if trajectory is not None:
        mesh = Mesh.even(problem, float(trajectory.mesh.times[-1]), 32)
        yield simulate_guess(mesh, trajectory.on(mesh).controls)


def _others(problem: Problem, guesses: list[InitialGuess], scales: Scales, starts: int) -> Iterator[InitialGuess]:
    """Further guesses: another final time, the constant policy least like the first, then random ones."""
    yield from other_ends(guesses, scales)
    unlike = [
        np.abs((guess.trajectory.controls - guesses[0].trajectory.controls) / scales.control_ranges).max()
        for guess in guesses
    ]
    yield from [guesses[int(np.argmax(unlike))]] if max(unlike) > 0 else []
    yield from random_guesses(problem, scales, 3 * (starts + _RETRIES))


def _convincing(found: CheckedPolicy, constant: InitialGuess) -> bool:
    """Whether a policy is verified, and not beaten by a constant one."""
    beaten = (
        not constant.trajectory.residuals.any()
        and constant.trajectory.cost < found.cost - 0.01 * found.scales.objective(found.trajectory)
    )
    return not found.failures() and not beaten


def _same_violation(found: list[CheckedPolicy]) -> bool:
    """Whether several starts have all ended equally near to a constraint that they cannot keep."""
    violations = [one.violation for one in found if not one.feasible]
    return len(violations) == len(found) > 1 and bool(np.ptp(violations) < _SAME_VIOLATION * max(violations))


def _advice(problem: Problem) -> str:
    unbounded = dict.fromkeys(control.name for control in problem.controls if np.isinf(control.high - control.low))
    if unbounded:
        return f". There may be no optimum: give {', '.join(unbounded)} a min and a max, or a cost that rises steeply"
    return ". Look for a formula that is undefined for some policies, or try --starts 10"


def _feasible(search: SearchResult, condition: str = "") -> SearchResult:
    """The result itself, unless it is a converged solution that violates constraints; then `Infeasible` names them."""
    best = search.best
    if best.feasible or not best.agrees or best.residual > RESIDUAL_TOLERANCE:
        return search
    problem = best.trajectory.mesh.problem
    values = best.constraints
    lines, kept = [], set()
    for index in dict.fromkeys(problem.form.origins):
        item = problem.metrics.constraints[index]
        if values.satisfied[0, index]:
            kept.add(item.cell)
            continue
        verb = {"path": "still reaches", "integral": "integrates to", "final": "ends at"}[item.kind]
        when = f" at {problem.system.calendar.describe(values.time[0, index])}" if item.kind == "path" else ""
        nearest = f"{item.subject} {verb} {values.value[0, index]:.6g}{when}"
        against = f"against a limit of {values.bound[0, index]:.6g}"
        lines.append(f"  constraint '{item.cell}' ({item.text}): at best {nearest}, {against}")
    binding = [cell for cell, price in best.shadow_prices().items() if price and cell in kept]
    others = f"  It conflicts with: {', '.join(binding)}." if binding else ""
    head = f"infeasible: no policy{condition} was found that keeps the constraints. The nearest one:"
    tail = "Loosen the limit, or widen the bounds or the windows of the controls. --starts 10 searches further."
    raise Infeasible("\n".join(line for line in (head, *lines[:10], others, tail) if line))
