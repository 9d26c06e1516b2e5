"""Observed series as functions of the state, and as smooth curves through their data."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, CubicSpline, make_interp_spline

from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array

_SMOOTH = 0.1


@dataclass(frozen=True)
class Signal:
    """`values` at `times` measure `level`, whose rate of change is `slope`. A count is held as its running total."""

    name: str
    level: ca.SX
    slope: ca.SX
    times: Array
    values: Array
    counted: bool = False

    def between(self, first: float, last: float) -> "Signal":
        inside = (self.times >= first) & (self.times < last)
        return replace(self, times=self.times[inside], values=self.values[inside])

    def spline(self) -> BSpline | CubicHermiteSpline:
        """A quintic through smooth data. Noise, which makes it differ from a cubic, gets the tamer cubic, with its
        slopes capped so that a pair of rows cannot swing it across a long gap."""
        slopes = CubicSpline(self.times, self.values)(self.times, 1)
        if len(self.times) > 5:
            quintic = make_interp_spline(self.times, self.values, k=5)
            if np.abs(quintic(self.times, 1) - slopes).max() < _SMOOTH * np.abs(slopes).max():
                return quintic
        rises, widths = (np.pad(np.abs(np.diff(array)), 1, mode="edge") for array in (self.values, self.times))
        most = 3 * np.maximum(rises[:-1], rises[1:]) / np.maximum(widths[:-1], widths[1:])
        return CubicHermiteSpline(self.times, self.values, np.clip(slopes, -most, most))


def readings(series: Observed) -> tuple[Array, Array]:
    """Times and values. Counts for each interval are added up, at the rate of their neighbours across any gap."""
    if series.kind != "incidence":
        return series.times, series.values
    times = np.append(series.since[0], series.times)
    rates = series.values / (series.times - series.since)
    filled = np.interp((times[1:] + times[:-1]) / 2, (series.since + series.times) / 2, rates) * np.diff(times)
    return times, np.append(0, np.cumsum(filled))
