"""The `fit` computation."""

from epictl.model.result import Result
from epictl.model.summaries.fit import CompareSummary, TrajectorySummary
from epictl.model.summaries.linear import RegressionSummary, TimeVaryingSummary
from epictl.scenario.loading import Scenario

FitSummary = TrajectorySummary | CompareSummary | RegressionSummary | TimeVaryingSummary

_TRAJECTORY_KEYS = ("starts", "profile", "draws", "steps", "holdout")


def fit(scenario: Scenario) -> Result[FitSummary]:
    """Estimate the parameters in `fit.estimate` by the scenario's `fit.method`."""
    given = scenario.spec.fit
    if given is None:
        raise scenario.error(("fit",), "this section is required. `epictl new seird-us-fit` writes an example")
    if given.method == "trajectory":
        if not given.estimate:
            raise scenario.error(("fit", "estimate"), "name what to estimate, as in estimate: {beta: {min: 0}}")
        from epictl.fitting.trajectory import fit_trajectory

        return fit_trajectory(scenario)
    for key in _TRAJECTORY_KEYS:
        if getattr(given, key):
            raise scenario.error(("fit", key), f"this goes with method: trajectory, not {given.method}")
    if given.method == "compare":
        from epictl.fitting.compare import compare

        return compare(scenario)
    if given.method == "regression":
        from epictl.fitting.linear import regression

        return regression.fit_regression(scenario)
    from epictl.fitting.linear import time_varying

    return time_varying.fit_time_varying(scenario)
