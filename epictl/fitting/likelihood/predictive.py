"""What might be observed: predictions for many draws, with the noise of observation added."""

import numpy as np

from epictl.fitting.likelihood.noise import NOISE_MODELS
from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array

# Above this share of failed runs, the others no longer stand for all the draws.
MOST_FAILED = 0.05
_SAMPLES, _MOST_CELLS = 8000, 20_000_000


def with_noise(
    series: Observed, predicted: Array, dispersions: Array, random: np.random.Generator, signed: bool
) -> Array:
    """Both arrays have a row for each draw. Few draws are used several times over, so that quantiles are steady.

    `signed` says that the series' data has negative values.
    """
    repeats = max(min(-(-_SAMPLES // len(predicted)), _MOST_CELLS // max(predicted.size, 1)), 1)
    mean, dispersion = np.tile(predicted, (repeats, 1)), np.tile(np.ravel(dispersions), repeats)[:, None]
    samples = NOISE_MODELS[series.spec.noise].sample(random, mean, dispersion)
    # Normal noise can reach below zero, where a count of people cannot.
    return samples if signed or mean.min() < -1e-9 * mean.max() else np.maximum(samples, 0)
