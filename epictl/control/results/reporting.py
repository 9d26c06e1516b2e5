"""From a verified policy to the result of `optimize`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epictl.control.results import policy
from epictl.control.search.multistart import Outcome, cost_of_restrictions
from epictl.control.verification.verification import Verified
from epictl.errors import SolverError
from epictl.model.numeric import Array
from epictl.model.result import Result, Table, summarise
from epictl.scenario.loading import Scenario
from epictl.scenario.rewriting import with_numbers
from epictl.simulation.faults import NegativeCompartment
from epictl.simulation.simulate import simulate
from epictl.simulation.summary import time_columns

_RUN_KEYS = ("time", "model", "final", "peak", "total", "constraints", "objective", "objective_terms")


def report(outcome: Outcome) -> Result:
    """The trajectory and its figures come from `simulate` on optimal.yaml, so that file reproduces them."""
    best, plan = outcome.best, outcome.best.plan
    scenario, end = plan.mesh.problem.system.scenario, float(plan.mesh.times[-1])
    optimal = policy.optimal_scenario(plan)
    run = simulate_policy(optimal)
    baseline, warnings = _baseline(scenario, end if plan.mesh.problem.free_end else None)
    body = {key: run.summary[key] for key in _RUN_KEYS}
    for name, price in _with_totals(best.shadow_prices()).items():
        body["constraints"][name] |= {"binding": price != 0, "shadow_price": price}
    body |= {
        "method": scenario.spec.solver.control,
        "baseline_objective": baseline and baseline.summary["objective"],
        "baseline": baseline and {key: baseline.summary[key] for key in _RUN_KEYS[2:]},
        "final_time": end,
        "free_final_time": plan.mesh.problem.free_end,
        "controls": policy.describe(plan),
        "verification": _evidence(best),
    }
    body |= outcome.details | cost_of_restrictions(outcome)
    failures = [f"the policy is not verified: {failure}" for failure in best.failures()]
    warnings = [*failures, *outcome.warnings, *_cautions(best), *run.summary["warnings"], *warnings]
    times = run.tables["trajectory"]["time"]
    tables = dict(run.tables) | {"controls": policy.controls_table(plan, times), "adjoints": _adjoints(best, times)}
    tables |= {"baseline": baseline.tables["trajectory"]} if baseline else {}
    summary = summarise("optimize", scenario, body, warnings, "unverified" if failures else "optimal")
    return Result(scenario, summary, tables, {"optimal": optimal})


def _with_totals(prices: dict[str, float]) -> dict[str, float]:
    """Under a constraint's plain name, the price of raising its limit in every stratum at once."""
    totals: dict[str, float] = {}
    for name, price in prices.items():
        plain = name.partition("[")[0]
        totals[plain] = totals.get(plain, 0.0) + price
    return prices | totals


def simulate_policy(optimal: Scenario) -> Result:
    try:
        return simulate(optimal)
    except NegativeCompartment as error:
        advice = f"If a control drains it, add constraints: {{left: {{path: {error.compartment} >= 0}}}}"
        raise SolverError(f"under the best policy, {error}. {advice}") from None
    except SolverError as error:
        raise SolverError(f"under the best policy, {error}") from None


def _baseline(scenario: Scenario, end: float | None) -> tuple[Result | None, list[str]]:
    changes = policy.plain_run(scenario, end)
    try:
        return simulate(with_numbers(scenario, changes) if changes else scenario), []
    except SolverError as error:
        return None, [f"there is no baseline to compare with: {error}"]


def _evidence(best: Verified) -> dict[str, Any]:
    return {
        "resimulated_objective": best.objective,
        "solver_objective": best.plan.mesh.problem.sign * (best.plan.cost - best.plan.rounding_bias),
        "constraint_violation": best.violation,
        "pontryagin_residual": best.residual,
        "intervals": len(best.plan.mesh),
    }


def _adjoints(best: Verified, times: Array) -> Table:
    """The rise of the objective, as written, per unit of each state. It is zero for states that affect nothing."""
    problem = best.plan.mesh.problem
    values = np.zeros((len(times), len(problem.system.states)))
    values[:, problem.graphs.kept] = problem.sign * best.assessment.adjoints.at(best.plan, times)
    return time_columns(problem.system, times) | dict(zip(problem.system.states, values.T, strict=True))


def _cautions(best: Verified) -> Iterator[str]:
    plan, problem = best.plan, best.plan.mesh.problem
    (low, _, high), end, graphs = problem.ends, plan.mesh.times[-1], problem.graphs
    if problem.free_end and end - low < 1e-4 * (high - low):
        advice = (
            "" if any(limit.kind == "final" for limit in graphs.limits) else " Add a final constraint, such as I <= 1"
        )
        yield f"the final time is on its lower bound, {low:g}: stopping early is what pays here.{advice}"
    elif problem.free_end and high - end < 1e-4 * (high - low):
        yield f"the final time is on its upper bound, {high:g}; a later one may be better"
    for j, lever in enumerate(problem.levers):
        if not graphs.uses([graphs.rhs, graphs.running, graphs.terminal, graphs.paths, *graphs.jumps], j):
            yield f"{lever.label} affects neither the objective nor a constraint, so its course means nothing"
