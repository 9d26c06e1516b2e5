"""Differences and smoothing of a series that may have missing values."""

import numpy as np

from epictl.model.numeric import Array

SAME_TIME = 1e-9


def differences(values: Array, times: Array) -> tuple[Array, Array]:
    """Each value's rise since the last known one, and that one's time."""
    known = np.flatnonzero(~np.isnan(values))
    rises, since = np.full((2, len(values)), np.nan)
    rises[known[1:]], since[known[1:]] = np.diff(values[known]), times[known[:-1]]
    return rises, since


def centred_mean(times: Array, values: Array, width: float) -> Array:
    """The mean over a window around each known value. It narrows near the ends, so that a trend is not bent."""
    known = np.flatnonzero(~np.isnan(values))
    result, times, sums = values.copy(), times[known], np.append(0, np.cumsum(values[known]))
    if len(known):
        reach = np.minimum(width / 2, np.minimum(times - times[0], times[-1] - times)) + SAME_TIME
        low, high = np.searchsorted(times, times - reach), np.searchsorted(times, times + reach, side="right")
        result[known] = (sums[high] - sums[low]) / (high - low)
    return result
