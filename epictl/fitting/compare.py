"""`method: compare`: the scenario as it stands against the data, with nothing estimated."""

import numpy as np

from epictl.fitting.observations.observed import load_observations
from epictl.fitting.problem.problem import Problem
from epictl.fitting.results.builder import Outcome
from epictl.fitting.results.fitted import assumptions
from epictl.fitting.results.goodness import Goodness
from epictl.fitting.results.run import FittedRun
from epictl.model.result import Result, summarise
from epictl.scenario.loading import Scenario


def compare(scenario: Scenario) -> Result:
    problem = Problem(load_observations(scenario))
    run = FittedRun(problem.readout, problem.system)
    goodness = Goodness(problem, problem.scored(np.zeros(0), run.predicted(), np.zeros(0)))
    body = {"method": "compare", "estimates": {}, **goodness.describe()}
    body |= {"assumptions": assumptions(problem.system), "notes": problem.notes}
    outcome = Outcome(body, {"residuals": goodness.table()}, {"fitted": problem.scenario}, problem.warnings)
    run.add_to(outcome)
    summary = summarise("fit", scenario, outcome.body, outcome.warnings)
    return Result(scenario, summary, outcome.tables, outcome.scenarios)
