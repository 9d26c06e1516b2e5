"""`method: compare`: the scenario as it stands against the data, with nothing estimated."""

import numpy as np

from epictl.fitting.observations.observed import load_observations
from epictl.fitting.problem.problem import Problem
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.goodness import GoodnessOfFit
from epictl.fitting.results.run import FittedRun
from epictl.model.result import Result
from epictl.model.summaries.fit import CompareSummary
from epictl.scenario.loading import Scenario


def compare(scenario: Scenario) -> Result[CompareSummary]:
    """Run the scenario with its own values, and report how well it follows the data."""
    problem = Problem(load_observations(scenario))
    run = FittedRun(problem.observation_model, problem.system, problem.options.rtol)
    goodness = GoodnessOfFit(problem, problem.point_from(np.zeros(0), run.predicted(), np.zeros(0)))
    builder = ResultBuilder({"residuals": goodness.table()}, {"fitted": problem.scenario}, problem.warnings)
    run_summary = run.report(builder, problem.notes)
    summary: CompareSummary = {
        **builder.header("fit", scenario),
        "method": "compare",
        "estimates": {},
        **goodness.describe(),
        **run_summary,
    }
    return Result(scenario, summary, builder.tables, builder.scenarios)
