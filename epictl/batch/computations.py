"""The choice among the engines of `simulate`: one solution, stochastic runs, or a forecast from draws."""

from epictl.model.result import Result
from epictl.model.summaries.forecast import ForecastSummary
from epictl.model.summaries.simulate import SimulateSummary, StochasticSummary
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.spec import STOCHASTIC_METHODS


def simulate(scenario: Scenario) -> Result[SimulateSummary | StochasticSummary | ForecastSummary]:
    """One exact solution, unless the scenario asks for stochastic runs or has parameter draws."""
    solver = scenario.spec.solver
    stochastic = solver.method in STOCHASTIC_METHODS or solver.runs is not None
    if scenario.spec.draws and stochastic:
        raise scenario.error(("draws",), "draws go with the differential equations, not with stochastic runs")
    if scenario.spec.draws:
        from epictl.fitting.forecast.forecast import forecast

        return forecast(scenario)
    if stochastic:
        from epictl.simulation.stochastic.ensemble import simulate_runs

        return simulate_runs(scenario)
    from epictl.simulation.simulate import simulate

    return simulate(scenario)
