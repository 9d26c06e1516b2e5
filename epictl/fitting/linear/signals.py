"""Observed series as functions of the state, and as smooth curves through their data."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, CubicSpline, make_interp_spline

from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array

# Data is smooth if the slopes of a quintic and a cubic spline through it agree to this share of the greatest.
_SMOOTH = 0.1


@dataclass(frozen=True)
class Signal:
    """An observed function of the state: `values` at `times` measure the graph `level`, whose derivative is `slope`.

    A series of counts is `counted`: it is held as its running total, and its level is a counter in z.
    """

    name: str
    level: ca.SX
    slope: ca.SX
    times: Array
    values: Array
    counted: bool = False

    def between(self, first: float, last: float) -> "Signal":
        """The signal with the rows from `first` up to, but not including, `last`."""
        inside = (self.times >= first) & (self.times < last)
        return replace(self, times=self.times[inside], values=self.values[inside])

    def spline(self) -> BSpline | CubicHermiteSpline:
        """An interpolating spline: quintic through smooth data, and otherwise cubic, which swings less.

        The cubic's slopes are capped, so that a pair of rows cannot throw it far off across a long gap.
        """
        slopes = CubicSpline(self.times, self.values)(self.times, 1)
        if len(self.times) > 5:
            quintic = make_interp_spline(self.times, self.values, k=5)
            if np.abs(quintic(self.times, 1) - slopes).max() < _SMOOTH * np.abs(slopes).max():
                return quintic
        rises, widths = (np.pad(np.abs(np.diff(array)), 1, mode="edge") for array in (self.values, self.times))
        most = 3 * np.maximum(rises[:-1], rises[1:]) / np.maximum(widths[:-1], widths[1:])
        return CubicHermiteSpline(self.times, self.values, np.clip(slopes, -most, most))


def readings(series: Observed) -> tuple[Array, Array]:
    """A signal's times and values. Incidence is added up, at the rate of its neighbours across any gap."""
    if series.kind != "incidence":
        return series.times, series.values
    times = np.append(series.since[0], series.times)
    rates = series.values / (series.times - series.since)
    filled = np.interp((times[1:] + times[:-1]) / 2, (series.since + series.times) / 2, rates) * np.diff(times)
    return times, np.append(0, np.cumsum(filled))
