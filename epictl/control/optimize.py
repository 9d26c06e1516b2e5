"""The `optimize` computation."""

from epictl.control.comparison import with_comparison
from epictl.control.problem.problem import Problem
from epictl.control.problem.validation import refuse_unsolvable
from epictl.control.results.reporting import report
from epictl.control.search.multistart import best_policy
from epictl.model.result import Result
from epictl.model.summaries.optimize import OptimizeSummary
from epictl.scenario.loading import Scenario


def optimize(scenario: Scenario) -> Result[OptimizeSummary]:
    """Find the optimal schedules of the scenario's controls, and verify them."""
    refuse_unsolvable(scenario)
    if scenario.spec.draws:
        from epictl.control.robust.robust import optimize_over_draws

        return optimize_over_draws(scenario)
    problem = Problem.of(scenario)
    result = report(best_policy(problem))
    return with_comparison(problem, result) if problem.options.compare_controls else result
