"""`method: trajectory`: the parameters whose solution best explains the data."""

from dataclasses import replace

from epictl import limits
from epictl.fitting.forecast.holdout import hold_out
from epictl.fitting.intervals.fisher import FisherInformation
from epictl.fitting.intervals.profile import Profile, profile
from epictl.fitting.observations.observed import load_observations
from epictl.fitting.optimisation.gauss_newton import minimise
from epictl.fitting.optimisation.multistart import Search, search
from epictl.fitting.problem.problem import Problem
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.estimates import Estimates
from epictl.fitting.results.fitted import assumptions, fitted_scenario
from epictl.fitting.results.goodness import Goodness
from epictl.fitting.results.run import FittedRun
from epictl.model.result import Result, summarise
from epictl.scenario.loading import Scenario


def fit_trajectory(scenario: Scenario) -> Result:
    observations, held_out = hold_out(load_observations(scenario))
    problem = Problem(observations)
    found, profiles = _optimum(problem)
    system = replace(problem.system, values=problem.parameters.constants(found.best.point.values))
    run = FittedRun(problem.observation_model, system)
    point = problem.point_from(found.best.point.z, run.predicted(), found.best.point.derivatives)
    estimates, goodness = (
        Estimates(FisherInformation(problem, found.best.point), profiles, found.other_optima),
        Goodness(problem, point),
    )
    builder = ResultBuilder(
        {"method": "trajectory"} | estimates.describe() | goodness.describe() | {"search": found.describe(problem)},
        {"residuals": goodness.table()} | estimates.tables(),
        {"fitted": fitted_scenario(system)},
        [*problem.warnings, *_doubts(found), *estimates.warnings(), *goodness.warnings()],
        found.best.converged,
    )
    builder.body |= {"assumptions": assumptions(system), "notes": problem.notes}
    run.add_to(builder)
    if problem.fit.draws or held_out:
        from epictl.fitting.draws import add_uncertainty

        add_uncertainty(builder, estimates, held_out)
    status = "ok" if builder.converged else "not_converged"
    summary = summarise("fit", scenario, builder.body, builder.warnings, status)
    return Result(scenario, summary, builder.tables, builder.scenarios)


def _optimum(problem: Problem) -> tuple[Search, list[Profile]]:
    """A profile may come across a better optimum, and is then traced again from there."""
    found, profiles = search(problem), list[Profile]()
    for attempt in range(3 if problem.fit.profile else 0):
        information = FisherInformation(problem, found.best.point)
        profiles = [profile(information, index) for index in range(len(problem.parameters))]
        lowest = min((point for item in profiles for point in item.points), key=lambda point: point.cost)
        if lowest.cost > found.best.point.cost - 0.05 or attempt == 2:
            break
        found = replace(found, best=minimise(problem, lowest))
    return found, profiles


def _doubts(found: Search) -> list[str]:
    if not found.best.converged:
        return [
            f"the search was still improving after {limits.FIT_ITERATIONS} steps. Run fit again on fitted.yaml, narrow "
            "the bounds, or estimate fewer parameters."
        ]
    if found.starts > 2 and found.reached_best < 2:
        return [f"only one of {found.starts} starts reached the best fit, so a better one may exist. Raise --starts."]
    return []
