"""Keeping the end of the data from a fit, and scoring forecasts of it."""

from dataclasses import dataclass

import numpy as np

from epictl.fitting.observations.observed import Observations, Observed, fit_section, load_observations
from epictl.fitting.observations.periods import SAME_TIME
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array
from epictl.model.summaries.fit import Score

# The quantiles that the forecast hubs ask for: the median, and the ends of eleven central intervals.
LEVELS: Array = np.round([0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99], 3)


@dataclass(frozen=True)
class HeldOut:
    """The rows of each series that come `after` a time, and are kept from the fit."""

    after: float
    series: list[Observed]


def hold_out(everything: Observations) -> tuple[Observations, HeldOut | None]:
    """The data to fit, and that which `fit.holdout` keeps back."""
    scenario, path = everything.scenario, ("fit", "holdout")
    holdout = fit_section(scenario).holdout
    if holdout is None:
        return everything, None
    system = compile_system(scenario)
    span = system.number(holdout, path)
    latest_start = max(s.times[0] for s in everything.series.values())
    if not 0 < span < everything.end - latest_start:
        most = f"{everything.end - latest_start:.6g} {system.calendar.unit}s"
        raise scenario.error(path, f"must be greater than zero and less than the span of the data, {most}")
    after = everything.end - span
    later = [item.rows(item.times > after + SAME_TIME) for item in everything.series.values()]
    return load_observations(scenario, after), HeldOut(after, [item for item in later if len(item.times)])


def weighted_interval_score(quantiles: Array, observed: Array) -> Array:
    """The score of Bracher et al. (2021), which is twice the mean quantile loss. `quantiles` has a row per level."""
    errors = observed - quantiles
    return 2 * np.mean(np.maximum(LEVELS[:, None] * errors, (LEVELS[:, None] - 1) * errors), axis=0)


def score(quantiles: Array, observed: Array) -> Score:
    """The scores of a forecast, averaged over its times. `quantiles` is shaped (level, time), for all LEVELS."""

    def at(level: float) -> Array:
        return quantiles[np.argmin(np.abs(LEVELS - level))]

    return {
        "wis": float(weighted_interval_score(quantiles, observed).mean()),
        "mae": float(np.abs(at(0.5) - observed).mean()),
        "coverage50": float(((at(0.25) <= observed) & (observed <= at(0.75))).mean()),
        "coverage95": float(((at(0.025) <= observed) & (observed <= at(0.975))).mean()),
    }


def last_value_forecast(past: Observed, times: Array, random: np.random.Generator) -> Array:
    """The forecast hubs' baseline (Cramer et al. 2022), as quantiles shaped (level, time).

    It is the last value, spread by a random walk of the past changes, each taken with both signs.
    """
    changes = np.diff(past.values) if len(past.values) > 1 else np.zeros(1)
    gap = np.median(np.diff(past.times)) if len(past.times) > 1 else 1.0
    steps = np.clip(np.round((times - past.times[-1]) / gap).astype(int), 1, 2000)
    walks = np.cumsum(random.choice(np.append(changes, -changes), (2000, steps.max())), axis=1)[:, steps - 1]
    quantiles = past.values[-1] + np.quantile(np.vstack([walks, -walks]), LEVELS, axis=0)
    return np.maximum(quantiles, 0) if past.values.min() >= 0 else quantiles
