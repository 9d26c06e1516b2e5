"""The likelihood of all series, given the model's predictions for them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epictl.data.options import some
from epictl.fitting.likelihood.noise import NOISE_MODELS, NoiseModel
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array
from epictl.model.system import System


@dataclass(frozen=True)
class NoiseGroup:
    """Rows that share one dispersion, which each row multiplies by its entry of `scales`. None is estimated."""

    family: NoiseModel
    names: list[str]
    rows: np.ndarray
    data: Array
    scales: Array
    given: float | None

    def best_dispersion(self, predicted: Array) -> float:
        return self.given or self.family.best_dispersion(self.data / self.scales, predicted[self.rows] / self.scales)


class Likelihood:
    """A list of `dispersions` has one for each group; in a batch, each is a column with a row for each prediction."""

    def __init__(self, observation_model: ObservationModel) -> None:
        self.observation_model, self.data = (
            observation_model,
            np.concatenate([item.values for item in observation_model.series]),
        )
        shared = [item for item in observation_model.series if item.spec.scale]
        members = [[item] for item in observation_model.series if not item.spec.scale] + ([shared] if shared else [])
        self.groups = [self._group(series) for series in members]

    def best_dispersions(self, predicted: Array) -> list[float]:
        return [group.best_dispersion(predicted) for group in self.groups]

    def residuals(self, predicted: Array, dispersions: Sequence[float]) -> tuple[Array, Array]:
        """The residuals, and their derivatives by the predictions."""
        result = np.empty((2, len(predicted)))
        for group, mean, dispersion in self._parts(predicted, dispersions):
            result[:, group.rows] = group.family.residuals(group.data, mean, dispersion)
        return result[0], result[1]

    def deviations(self, predicted: Array, dispersions: Sequence[float]) -> Array:
        result = np.empty_like(predicted)
        for group, mean, dispersion in self._parts(predicted, dispersions):
            result[group.rows] = group.family.deviation(mean, dispersion)
        return result

    def log_density(self, predicted: Array, dispersions: Sequence[Any]) -> Any:
        parts = self._parts(predicted, dispersions)
        return sum(group.family.log_density(group.data, mean, d).sum(axis=-1) for group, mean, d in parts)

    def by_series(self, dispersions: Sequence[Any]) -> dict[str, Any]:
        """Each series' own dispersion, where its noise has one."""
        scales = {item.name: _scale(item) for item in self.observation_model.series}
        pairs = [(g, d) for g, d in zip(self.groups, dispersions, strict=True) if g.family.name != "poisson"]
        return {name: dispersion * scales[name] for group, dispersion in pairs for name in group.names}

    def _parts(self, predicted: Array, dispersions: Sequence[Any]) -> Iterator[tuple[NoiseGroup, Array, Any]]:
        for group, dispersion in zip(self.groups, dispersions, strict=True):
            yield group, predicted[..., group.rows], dispersion * group.scales

    def _group(self, series: Sequence[Observed]) -> NoiseGroup:
        rows = np.concatenate([np.arange(len(self.data))[self.observation_model.rows[item.name]] for item in series])
        scales = np.concatenate([np.full(len(item.times), _scale(item)) for item in series])
        family, given = (
            NOISE_MODELS[series[0].spec.noise],
            given_dispersion(self.observation_model.system, series[0].name),
        )
        # One scale for all rows is kept as one number, which spares negbin many gamma functions.
        return NoiseGroup(
            family, [s.name for s in series], rows, self.data[rows], scales[: None if series[1:] else 1], given
        )


def _scale(series: Observed) -> float:
    return float(np.abs(series.values).max() or 1) if series.spec.scale else 1.0


def given_dispersion(system: System, name: str) -> float | None:
    """The dispersion that the scenario fixes for a series. Poisson noise needs none, so any will do."""
    assert system.scenario.spec.fit is not None
    spec, path = system.scenario.spec.fit.observe[name], ("fit", "observe", name, "dispersion")
    if spec.dispersion is None:
        return 1.0 if spec.noise == "poisson" else None
    if (value := system.number(spec.dispersion, path)) <= 0:
        raise system.scenario.error(path, "must be greater than zero")
    return value


def usable_rows(system: System, series: Observed, warnings: list[str]) -> Observed:
    """The series without the values that its noise cannot give."""
    family, path = NOISE_MODELS[series.spec.noise], ("fit", "observe", series.name, "noise")
    usable, kind = family.usable(series.values), "negative values" if family.counts else "values of zero or less"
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
    if family.counts and (np.abs(series.values - np.round(series.values)) > 1e-6).mean() > 0.5:
        warnings.append(
            f"'{series.name}' is not in whole counts, so the intervals from {family.name} noise may be off."
        )
    return series.rows(usable)
