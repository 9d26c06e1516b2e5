"""How well the fitted model follows each series, and signs that its noise is not as assumed."""

import numpy as np

from epictl.data.options import quoted, some
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observed
from epictl.fitting.problem.problem import Point, Problem
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.model.summaries.fit import Goodness, SeriesErrors, SeriesFit
from epictl.simulation.summary import time_columns

# Errors under this share of a series' peak are those of rounding or of the solver, and say nothing of its noise.
_EXACT_FIT = 1e-4


def series_errors(series: Observed, predicted: Array) -> SeriesErrors:
    """The sum of squared errors of a series, its root mean, and R², which is undefined for constant data."""
    sse = float(np.sum((series.values - predicted) ** 2))
    spread = float(np.sum((series.values - series.values.mean()) ** 2))
    return SeriesErrors(
        points=len(series.values),
        sse=sse,
        rmse=np.sqrt(sse / len(series.values)),
        r2=1 - sse / spread if spread else None,
        model=series.spec.model.text,
        kind=series.kind,
    )


def residual_table(model: ObservationModel, predicted: Array) -> Table:
    """The table `residuals`, with a row for each observation. A residual is the observed less the fitted value."""
    observed = np.concatenate([item.values for item in model.series])
    return time_columns(model.system, np.concatenate([item.times for item in model.series])) | {
        "series": [item.name for item in model.series for _ in item.times],
        "observed": observed,
        "fitted": predicted,
        "residual": observed - predicted,
    }


class GoodnessOfFit:
    """The residuals at a point. `errors` are in the data's units, and `standardised` in those of its noise."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem = problem
        self.point = point
        self.rows = problem.observation_model.rows
        self.errors = problem.likelihood.data - point.predicted
        self.standardised = -problem.likelihood.residuals(point.predicted, point.dispersions)[0]

    def describe(self) -> Goodness:
        """The errors of each series, the log-likelihood and Akaike's information criterion."""
        problem, point = self.problem, self.point
        log_likelihood = float(problem.likelihood.log_density(point.predicted, point.dispersions))
        dispersions = problem.likelihood.by_series(point.dispersions)
        series: dict[str, SeriesFit] = {}
        for item in problem.observation_model.series:
            errors = series_errors(item, point.predicted[self.rows[item.name]])
            series[item.name] = {**errors, "noise": item.spec.noise, "dispersion": dispersions.get(item.name)}
        count = len(problem.parameters) + problem.dispersion_count
        return {"series": series, "log_likelihood": log_likelihood, "aic": 2 * count - 2 * log_likelihood}

    def table(self) -> Table:
        """The table `residuals`, with the standardised residuals too."""
        table = residual_table(self.problem.observation_model, self.point.predicted)
        return table | {"standardised": self.standardised}

    def warnings(self) -> list[str]:
        """Warnings of a poor fit, and of noise that is correlated or overdispersed, which narrows the intervals."""
        series, result = self.problem.observation_model.series, []
        totals = self.problem.running_totals
        if totals:
            result.append(
                f"the intervals are too narrow: cumulative counts ({some(totals)}) carry each error on to all later "
                "rows. For honest intervals fit the new counts, with kind: incidence and difference: true."
            )
        for item in series:
            name = quoted(item.name)
            residuals = self.standardised[self.rows[item.name]]
            errors = self.errors[self.rows[item.name]]
            if np.abs(errors).max() <= _EXACT_FIT * np.abs(item.values).max():
                continue
            if errors @ errors > np.sum((item.values - item.values.mean()) ** 2) * (1 + 10 / len(errors)) > 0:
                result.append(
                    f"the fit to {name} is worse than a flat line. Check the model, the units and the starts."
                )
            if item.name in totals:
                continue
            autocorrelation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
            if item.spec.smooth:
                result.append(f"{name} is smoothed, which hides its noise, so the intervals are too narrow.")
            elif autocorrelation > max(0.5, 2.5 / len(errors) ** 0.5):
                result.append(
                    f"the residuals of {name} run in streaks (autocorrelation {autocorrelation:.2f}): the model "
                    "misses something, and the intervals are too narrow."
                )
            if item.spec.noise == "poisson" and (ratio := np.mean(residuals**2)) > max(2, 1 + 5 / len(errors) ** 0.5):
                result.append(
                    f"{name} varies {ratio:.3g} times as much as poisson noise allows, so the intervals are too "
                    "narrow. Use noise: negbin."
                )
        return result
