"""The likelihood of all series, given the model's predictions for them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epictl.data.options import some
from epictl.fitting.likelihood.noise import NOISE_MODELS, Dispersion, NoiseModel
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array, Indices
from epictl.model.system import System

# A value within this much of a whole number is a count.
_WHOLE_COUNT = 1e-6

Value = TypeVar("Value", float, Array)


@dataclass(frozen=True)
class NoiseGroup:
    """The observations that share one noise model and one dispersion: one series, or all with `scale: max`.

    `rows` gives their places among all observations. Each multiplies the dispersion by its entry of `scales`. `given`
    is the dispersion that the scenario fixes, or None if it is estimated.
    """

    family: NoiseModel
    names: list[str]
    rows: Indices
    data: Array
    scales: Array
    given: float | None

    def best_dispersion(self, predicted: Array) -> float:
        """The given dispersion, or else the most likely one for these predictions of all observations."""
        return self.given or self.family.best_dispersion(self.data / self.scales, predicted[self.rows] / self.scales)


class Likelihood:
    """The likelihood of the observations `data`, which are independent given the model's predictions.

    `predicted` has an entry for each observation, and `dispersions` one for each of `groups`. In a batch, `predicted`
    has a row for each run, and each dispersion is a column with the same rows.
    """

    def __init__(self, observation_model: ObservationModel) -> None:
        self.observation_model = observation_model
        self.data = np.concatenate([item.values for item in observation_model.series])
        shared = [item for item in observation_model.series if item.spec.scale]
        members = [[item] for item in observation_model.series if not item.spec.scale] + ([shared] if shared else [])
        self.groups = [self._group(series) for series in members]

    def best_dispersions(self, predicted: Array) -> list[float]:
        """The dispersion of each group that maximises the likelihood, unless it is given."""
        return [group.best_dispersion(predicted) for group in self.groups]

    def residuals(self, predicted: Array, dispersions: Sequence[float]) -> tuple[Array, Array]:
        """The residuals, and their derivatives by the predictions."""
        result = np.empty((2, len(predicted)))
        for group, mean, dispersion in self._parts(predicted, dispersions):
            result[:, group.rows] = group.family.residuals(group.data, mean, dispersion)
        return result[0], result[1]

    def deviations(self, predicted: Array, dispersions: Sequence[float]) -> Array:
        """The standard deviation of each observation."""
        result = np.empty_like(predicted)
        for group, mean, dispersion in self._parts(predicted, dispersions):
            result[group.rows] = group.family.deviation(mean, dispersion)
        return result

    def log_density(self, predicted: Array, dispersions: Sequence[Dispersion]) -> Array:
        """The log-likelihood: a scalar, or in a batch a value for each run."""
        parts = self._parts(predicted, dispersions)
        return np.asarray(sum(group.family.log_density(group.data, mean, d).sum(axis=-1) for group, mean, d in parts))

    def by_series(self, dispersions: Sequence[Value]) -> dict[str, Value]:
        """Each series' own dispersion, where its noise has one."""
        scales = {item.name: _scale(item) for item in self.observation_model.series}
        pairs = [(g, d) for g, d in zip(self.groups, dispersions, strict=True) if g.family.name != "poisson"]
        return {name: dispersion * scales[name] for group, dispersion in pairs for name in group.names}

    def _parts(self, predicted: Array, dispersions: Sequence[Dispersion]) -> Iterator[tuple[NoiseGroup, Array, Array]]:
        for group, dispersion in zip(self.groups, dispersions, strict=True):
            yield group, predicted[..., group.rows], dispersion * group.scales

    def _group(self, series: Sequence[Observed]) -> NoiseGroup:
        rows = np.concatenate([np.arange(len(self.data))[self.observation_model.rows[item.name]] for item in series])
        scales = np.concatenate([np.full(len(item.times), _scale(item)) for item in series])
        family = NOISE_MODELS[series[0].spec.noise]
        given = given_dispersion(self.observation_model.system, series[0])
        # One scale for all rows is kept as one number, which spares negbin many gamma functions.
        return NoiseGroup(
            family, [s.name for s in series], rows, self.data[rows], scales[: None if series[1:] else 1], given
        )


def _scale(series: Observed) -> float:
    return float(np.abs(series.values).max() or 1) if series.spec.scale else 1.0


def given_dispersion(system: System, series: Observed) -> float | None:
    """The dispersion that the scenario fixes for a series. Poisson noise needs none, so any will do."""
    spec = series.spec
    path = ("fit", "observe", series.name, "dispersion")
    if spec.dispersion is None:
        return 1.0 if spec.noise == "poisson" else None
    if (value := system.number(spec.dispersion, path)) <= 0:
        raise system.scenario.error(path, "must be greater than zero")
    return value


def usable_rows(system: System, series: Observed, warnings: list[str]) -> Observed:
    """The series without the values that its noise cannot give."""
    family = NOISE_MODELS[series.spec.noise]
    path = ("fit", "observe", series.name, "noise")
    usable = family.usable(series.values)
    kind = "negative values" if family.counts else "values of zero or less"
    if not usable.any():
        raise system.scenario.error(path, f"{family.name} noise cannot give {kind}, and the series has no others")
    if family.counts and 0 < series.values.max() < 1:
        message = f"{family.name} noise is for counts, but all values are below 1. Use normal or lognormal"
        raise system.scenario.error(path, message)
    if not usable.all():
        rows = some([system.calendar.describe(time) for time in series.times[~usable]], 4)
        warnings.append(
            f"{family.name} noise cannot give {kind}, so these rows of '{series.name}' are left out: {rows}."
        )
    if family.counts and (np.abs(series.values - np.round(series.values)) > _WHOLE_COUNT).mean() > 0.5:
        warnings.append(
            f"'{series.name}' is not in whole counts, so the intervals from {family.name} noise may be off."
        )
    return series.rows(usable)
