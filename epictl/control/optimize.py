"""The `optimize` computation."""

from dataclasses import replace

from epictl.control.comparison import compare_controls
from epictl.control.problem.problem import Problem
from epictl.control.problem.validation import refuse_unsolvable
from epictl.control.results.reporting import report
from epictl.control.search.multistart import best_policy
from epictl.model.compiler import compile_system
from epictl.model.result import Result
from epictl.scenario.loading import Scenario


def optimize(scenario: Scenario) -> Result:
    """Find the best course of the scenario's controls, and check it."""
    refuse_unsolvable(scenario)
    if scenario.spec.draws:
        from epictl.control.robust.robust import optimize_over_draws

        return optimize_over_draws(scenario)
    result = report(best_policy(Problem.of(compile_system(scenario, driven=scenario.spec.controls))))
    if not scenario.spec.solver.compare_controls:
        return result
    rows, tables, warnings = compare_controls(result)
    summary = result.summary | {"comparison": rows, "warnings": result.summary["warnings"] + warnings}
    return replace(result, summary=summary, tables={**result.tables, **tables})
