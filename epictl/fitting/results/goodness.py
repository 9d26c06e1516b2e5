"""How well the fitted model follows each series, and signs that its noise is not as assumed."""

from typing import Any

import numpy as np

from epictl.data.options import quoted, some
from epictl.fitting.observations.observed import is_running_total
from epictl.fitting.problem.problem import Point, Problem
from epictl.model.result import Table
from epictl.simulation.summary import time_columns


class Goodness:
    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem, self.point, self.rows = problem, point, problem.observation_model.rows
        self.errors = problem.likelihood.data - point.predicted
        self.standardised = -problem.likelihood.residuals(point.predicted, point.dispersions)[0]

    def describe(self) -> dict[str, Any]:
        problem, point = self.problem, self.point
        log_likelihood = float(problem.likelihood.log_density(point.predicted, point.dispersions))
        dispersions, series = problem.likelihood.by_series(point.dispersions), {}
        for item in problem.observation_model.series:
            sse = float(np.sum(self.errors[self.rows[item.name]] ** 2))
            spread = float(np.sum((item.values - item.values.mean()) ** 2))
            series[item.name] = {
                "points": len(item.values),
                "sse": sse,
                "rmse": np.sqrt(sse / len(item.values)),
                "r2": 1 - sse / spread if spread else None,
                "model": item.spec.model.text,
                "kind": item.kind,
                "noise": item.spec.noise,
                "dispersion": dispersions.get(item.name),
            }
        count = len(problem.parameters) + problem.dispersion_count
        return {"series": series, "log_likelihood": log_likelihood, "aic": 2 * count - 2 * log_likelihood}

    def table(self) -> Table:
        series = self.problem.observation_model.series
        return time_columns(self.problem.system, np.concatenate([item.times for item in series])) | {
            "series": [item.name for item in series for _ in item.times],
            "observed": self.problem.likelihood.data,
            "fitted": self.point.predicted,
            "residual": self.errors,
            "standardised": self.standardised,
        }

    def warnings(self) -> list[str]:
        series, result = self.problem.observation_model.series, []
        totals = [item.name for item in series if is_running_total(self.problem.scenario, item.spec)]
        if totals:
            result.append(
                f"the intervals are too narrow: cumulative counts ({some(totals)}) carry each error on to all later "
                "rows. For honest intervals fit the new counts, with kind: incidence and difference: true."
            )
        for item in series:
            name, residuals = quoted(item.name), self.standardised[self.rows[item.name]]
            errors = self.errors[self.rows[item.name]]
            if np.abs(errors).max() <= 1e-4 * np.abs(item.values).max():
                continue
            if errors @ errors > np.sum((item.values - item.values.mean()) ** 2) * (1 + 10 / len(errors)) > 0:
                result.append(
                    f"the fit to {name} is worse than a flat line. Check the model, the units and the starts."
                )
            if item.name in totals:
                continue
            if item.spec.smooth:
                result.append(f"{name} is smoothed, which hides its noise, so the intervals are too narrow.")
            elif (link := residuals[1:] @ residuals[:-1] / (residuals @ residuals)) > max(
                0.5, 2.5 / len(errors) ** 0.5
            ):
                result.append(
                    f"the residuals of {name} run in streaks (autocorrelation {link:.2f}): the model misses something, "
                    "and the intervals are too narrow."
                )
            if item.spec.noise == "poisson" and (ratio := np.mean(residuals**2)) > max(2, 1 + 5 / len(errors) ** 0.5):
                result.append(
                    f"{name} varies {ratio:.3g} times as much as poisson noise allows, so the intervals are too "
                    "narrow. Use noise: negbin."
                )
        return result
