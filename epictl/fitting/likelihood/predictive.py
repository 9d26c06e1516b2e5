"""The posterior predictive distribution: the predictions of many draws, with observation noise added."""

import numpy as np

from epictl.fitting.likelihood.noise import NOISE_MODELS
from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array

# Above this share of failed runs, the others no longer stand for all the draws.
MOST_FAILED = 0.05
# The samples wanted for steady quantiles, and the most numbers that they may take up.
_SAMPLES = 8000
_MOST_CELLS = 20_000_000
# A prediction that is negative by this share of the greatest is zero but for the integrator's error.
_INTEGRATION_NOISE = 1e-9


def with_noise(
    series: Observed, predicted: Array, dispersions: Array, random: np.random.Generator, signed: bool
) -> Array:
    """Samples of what may be observed, shaped (sample, time).

    `predicted` is shaped (draw, time), and `dispersions` has an entry for each draw. Few draws are used several times
    over, so that quantiles are steady. `signed` says that the series' data has negative values.
    """
    repeats = max(min(-(-_SAMPLES // len(predicted)), _MOST_CELLS // max(predicted.size, 1)), 1)
    mean = np.tile(predicted, (repeats, 1))
    dispersion = np.tile(np.ravel(dispersions), repeats)[:, None]
    samples = NOISE_MODELS[series.spec.noise].sample(random, mean, dispersion)
    # Normal noise can reach below zero, where a count of people cannot.
    return samples if signed or mean.min() < -_INTEGRATION_NOISE * mean.max() else np.maximum(samples, 0)
