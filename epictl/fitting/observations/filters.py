"""Differences and smoothing of a series that may have missing values."""

import numpy as np

from epictl.fitting.observations.periods import SAME_TIME
from epictl.model.numeric import Array


def differences(values: Array, times: Array) -> tuple[Array, Array]:
    """The rise of each value since the last known one, and the time of that one; NaN where there is none."""
    known = np.flatnonzero(~np.isnan(values))
    rises, since = np.full((2, len(values)), np.nan)
    rises[known[1:]] = np.diff(values[known])
    since[known[1:]] = times[known[:-1]]
    return rises, since


def centred_mean(times: Array, values: Array, width: float) -> Array:
    """The centred moving average over a window `width` long, in units of time.

    The window narrows near the ends, so that a trend is not bent. Missing values stay missing.
    """
    known = np.flatnonzero(~np.isnan(values))
    result = values.copy()
    times = times[known]
    sums = np.append(0, np.cumsum(values[known]))
    if len(known):
        reach = np.minimum(width / 2, np.minimum(times - times[0], times[-1] - times)) + SAME_TIME
        low = np.searchsorted(times, times - reach)
        high = np.searchsorted(times, times + reach, side="right")
        result[known] = (sums[high] - sums[low]) / (high - low)
    return result
