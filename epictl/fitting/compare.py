"""`method: compare`: the scenario as it stands against the data, with nothing estimated."""

import numpy as np

from epictl.fitting.observations.observed import load_observations
from epictl.fitting.problem.problem import Problem
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.fitted import assumptions
from epictl.fitting.results.goodness import Goodness
from epictl.fitting.results.run import FittedRun
from epictl.model.result import Result, summarise
from epictl.scenario.loading import Scenario


def compare(scenario: Scenario) -> Result:
    problem = Problem(load_observations(scenario))
    run = FittedRun(problem.observation_model, problem.system)
    goodness = Goodness(problem, problem.point_from(np.zeros(0), run.predicted(), np.zeros(0)))
    body = {"method": "compare", "estimates": {}, **goodness.describe()}
    body |= {"assumptions": assumptions(problem.system), "notes": problem.notes}
    builder = ResultBuilder(body, {"residuals": goodness.table()}, {"fitted": problem.scenario}, problem.warnings)
    run.add_to(builder)
    summary = summarise("fit", scenario, builder.body, builder.warnings)
    return Result(scenario, summary, builder.tables, builder.scenarios)
