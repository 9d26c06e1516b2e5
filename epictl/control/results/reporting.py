"""The result of `optimize` for a checked policy."""

from collections.abc import Iterator

import numpy as np

from epictl.control.results import policy
from epictl.control.search.multistart import SearchResult, cost_of_restrictions
from epictl.control.verification.verification import CheckedPolicy
from epictl.errors import SolverError
from epictl.model.numeric import Array
from epictl.model.reproduction.target import target_warnings
from epictl.model.result import Result, Table, header, numbers
from epictl.model.summaries.common import DETAIL
from epictl.model.summaries.optimize import Baseline, OptimizeSummary, Verification
from epictl.model.summaries.simulate import ConstraintSummary, SimulateSummary
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario
from epictl.scenario.rewriting import with_numbers
from epictl.simulation.faults import NegativeCompartment
from epictl.simulation.simulate import simulate
from epictl.simulation.summary import time_columns

# A final time within this share of its range from a bound is on it: an interior-point method stops short.
_ON_A_BOUND = 1e-4


def report(search: SearchResult) -> Result[OptimizeSummary]:
    """The summary, the tables and optimal.yaml for the best policy of a search.

    The trajectory and its figures come from `simulate` on optimal.yaml, so that file reproduces them.
    """
    best, trajectory = search.best, search.best.trajectory
    scenario = trajectory.mesh.problem.system.scenario
    end = float(trajectory.mesh.times[-1])
    optimal = policy.optimal_scenario(trajectory)
    run = simulate_policy(optimal)
    baseline, warnings = _baseline(scenario, end if trajectory.mesh.problem.free_end else None)
    failures = [f"the policy is not verified: {failure}" for failure in best.failures()]
    warnings = [*failures, *search.warnings, *_cautions(best), *run.summary["warnings"], *warnings]
    # optimal.yaml has the solved value, so its run cannot give these.
    warnings += target_warnings(trajectory.mesh.problem.system)
    summary: OptimizeSummary = {
        **run.summary,
        **header("optimize", scenario, warnings, "unverified" if failures else "optimal"),
        "constraints": _with_shadow_prices(run.summary["constraints"], best.shadow_prices()),
        "method": trajectory.mesh.problem.options.method,
        "baseline_objective": baseline.summary["objective"] if baseline else None,
        "baseline": _describe_baseline(baseline.summary) if baseline else None,
        "final_time": end,
        "free_final_time": trajectory.mesh.problem.free_end,
        "controls": policy.describe(trajectory),
        "verification": _describe_checks(best),
        **search.details,
        **cost_of_restrictions(search),
    }
    times = numbers(run.tables["trajectory"], "time")
    tables = dict(run.tables) | {
        "controls": policy.controls_table(trajectory, times),
        "adjoints": _adjoints(best, times),
    }
    for suffix in ("", DETAIL):
        if baseline and "trajectory" + suffix in baseline.tables:
            tables["baseline" + suffix] = baseline.tables["trajectory" + suffix]
    return Result(scenario, summary, tables, {"optimal": optimal})


def _with_shadow_prices(
    found: dict[str, ConstraintSummary], by_cell: dict[Cell, float]
) -> dict[str, ConstraintSummary]:
    """The constraints with their shadow prices. A plain name has that of raising its bound in every stratum at once."""
    totals: dict[str, float] = {}
    for cell, price in by_cell.items():
        totals[cell.name] = totals.get(cell.name, 0.0) + price
    result = dict(found)
    for name, price in (*by_cell.items(), *totals.items()):
        result[name] = {**found[name], "binding": price != 0, "shadow_price": price}
    return result


def _describe_baseline(run: SimulateSummary) -> Baseline:
    baseline = Baseline(
        final=run["final"],
        peak=run["peak"],
        total=run["total"],
        constraints=run["constraints"],
        objective=run["objective"],
        objective_terms=run["objective_terms"],
    )
    if "infections" in run:
        baseline["infections"] = run["infections"]
    return baseline


def simulate_policy(optimal: Scenario) -> Result[SimulateSummary]:
    """Simulate a scenario from `optimal_scenario`. If that fails, the error says that the policy led to it."""
    try:
        return simulate(optimal)
    except NegativeCompartment as error:
        advice = f"If a control drains it, add constraints: {{left: {{path: {error.compartment} >= 0}}}}"
        raise SolverError(f"under the best policy, {error}. {advice}") from None
    except SolverError as error:
        raise SolverError(f"under the best policy, {error}") from None


def _baseline(scenario: Scenario, end: float | None) -> tuple[Result[SimulateSummary] | None, list[str]]:
    """The run with the controls at their baselines, and its warnings; or else a warning that says why it fails."""
    changes = policy.plain_run(scenario, end)
    try:
        run = simulate(with_numbers(scenario, changes) if changes else scenario)
    except SolverError as error:
        return None, [f"there is no baseline to compare with: {error}"]
    missed = [warning for warning in run.summary["warnings"] if warning.startswith("the output rows miss")]
    return run, [f"in the baseline, {warning}" for warning in missed]


def _describe_checks(best: CheckedPolicy) -> Verification:
    return {
        "resimulated_objective": best.objective,
        "solver_objective": best.trajectory.mesh.problem.sign * (best.trajectory.cost - best.trajectory.rounding_bias),
        "constraint_violation": best.violation,
        "pontryagin_residual": best.residual,
        "intervals": len(best.trajectory.mesh),
    }


def _adjoints(best: CheckedPolicy, times: Array) -> Table:
    """The table of the adjoints: the rise of the objective, as written, per unit of each state."""
    problem = best.trajectory.mesh.problem
    values = np.zeros((len(times), len(problem.system.states)))
    values[:, problem.form.state_indices] = problem.sign * best.optimality.adjoints.at(best.trajectory, times)
    columns: Table = dict(zip(problem.system.states, values.T, strict=True))
    return time_columns(problem.system, times) | columns


def _cautions(best: CheckedPolicy) -> Iterator[str]:
    """Warnings of a final time on a bound, and of controls that have no effect."""
    trajectory = best.trajectory
    problem = best.trajectory.mesh.problem
    (low, _, high) = problem.ends
    end = trajectory.mesh.times[-1]
    form = problem.form
    if problem.free_end and end - low < _ON_A_BOUND * (high - low):
        advice = (
            ""
            if any(constraint.kind == "final" for constraint in form.constraints)
            else " Add a final constraint, such as I <= 1"
        )
        yield f"the final time is on its lower bound, {low:g}: stopping early is what pays here.{advice}"
    elif problem.free_end and high - end < _ON_A_BOUND * (high - low):
        yield f"the final time is on its upper bound, {high:g}; a later one may be better"
    for j, control in enumerate(problem.controls):
        if not form.uses([form.rhs, form.running, form.terminal, form.paths, *form.jumps], j):
            yield f"{control.cell} affects neither the objective nor a constraint, so its course means nothing"
