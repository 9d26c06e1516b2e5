"""`method: trajectory`: the parameters whose solution best explains the data."""

from dataclasses import replace

from epictl import limits
from epictl.fitting.forecast.holdout import hold_out
from epictl.fitting.intervals.fisher import FisherInformation
from epictl.fitting.intervals.profile import Profile, profile
from epictl.fitting.observations.observed import load_observations
from epictl.fitting.optimisation.gauss_newton import minimise
from epictl.fitting.optimisation.multistart import SearchResult, search
from epictl.fitting.problem.problem import Problem
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.estimates import Estimates
from epictl.fitting.results.fitted import fitted_scenario
from epictl.fitting.results.goodness import GoodnessOfFit
from epictl.fitting.results.run import FittedRun
from epictl.model.result import Result
from epictl.model.summaries.fit import TrajectorySummary, Uncertainty
from epictl.scenario.loading import Scenario


def fit_trajectory(scenario: Scenario) -> Result[TrajectorySummary]:
    """Maximise the likelihood times the priors, and report the estimates, the fitted run and any draws."""
    observations, held_out = hold_out(load_observations(scenario))
    problem = Problem(observations)
    found, profiles = _optimum(problem)
    system = replace(problem.system, values=problem.parameters.constants(found.best.point.values))
    run = FittedRun(problem.observation_model, system, problem.options.rtol)
    best = found.best.point
    estimates = Estimates(FisherInformation(problem, best), profiles, found.other_optima)
    goodness = GoodnessOfFit(problem, problem.point_from(best.z, run.predicted(), best.derivatives))
    builder = ResultBuilder(
        tables={"residuals": goodness.table(), **estimates.tables()},
        scenarios={"fitted": fitted_scenario(system, problem.parameters.labels)},
        warnings=[*problem.warnings, *_search_warnings(found), *estimates.warnings(), *goodness.warnings()],
        converged=found.best.converged,
    )
    # Before any draws, whose runs of the model are no part of the search.
    effort = found.describe(problem)
    run_summary = run.report(builder, problem.notes)
    reproduction = estimates.reproduction_number(system, builder.warnings)
    uncertainty = Uncertainty()
    if problem.options.draws or held_out:
        from epictl.fitting.draws import add_uncertainty

        uncertainty = add_uncertainty(builder, estimates, run_summary.get("latest"), held_out)
    summary: TrajectorySummary = {
        **builder.header("fit", scenario),
        "method": "trajectory",
        **estimates.describe(),
        **reproduction,
        **goodness.describe(),
        "search": effort,
        **run_summary,
        **uncertainty,
    }
    return Result(scenario, summary, builder.tables, builder.scenarios)


def _optimum(problem: Problem) -> tuple[SearchResult, list[Profile]]:
    """The best fit and any profiles. If a profile comes across a better optimum, all are traced again from there."""
    found, profiles = search(problem), list[Profile]()
    for attempt in range(3 if problem.options.profile else 0):
        information = FisherInformation(problem, found.best.point)
        profiles = [profile(information, index) for index in range(len(problem.parameters))]
        lowest = min((point for item in profiles for point in item.points), key=lambda point: point.cost)
        if lowest.cost > found.best.point.cost - 0.05 or attempt == 2:
            break
        found = replace(found, best=minimise(problem, lowest))
    return found, profiles


def _search_warnings(found: SearchResult) -> list[str]:
    if not found.best.converged:
        return [
            f"the search was still improving after {limits.FIT_ITERATIONS} steps. Run fit again on fitted.yaml, narrow "
            "the bounds, or estimate fewer parameters."
        ]
    if found.starts > 2 and found.reached_best < 2:
        return [f"only one of {found.starts} starts reached the best fit, so a better one may exist. Raise --starts."]
    return []
