"""The request to an ensemble of deterministic runs, and its result."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from epictl.model.numeric import Array
from epictl.model.schedules import Interpolant
from epictl.model.system import System


@dataclass(frozen=True)
class EnsembleRequest:
    """What to compute in each run of an ensemble.

    That is `values` at the output times, the time integrals of `integrands`, the greatest value of each of `maxima`,
    and each of `companions` at the moment of the maximum in the same row. Each is a column of graphs in (t, x, w, p),
    and `companions` may be empty. `schedules` overrides inputs by name.
    """

    system: System
    values: ca.SX
    integrands: ca.SX
    maxima: ca.SX
    companions: ca.SX
    schedules: Mapping[str, Interpolant]


@dataclass(frozen=True)
class EnsembleResult:
    """What the runs of an ensemble gave for an `EnsembleRequest`.

    `values` and `integrals` are indexed by run, time and entry; the next three by run and entry.

    A run that failed is NaN throughout, and has its reason in `failures`. `handed_over` counts the runs that went to
    the general integrator.
    """

    values: Array
    integrals: Array
    maxima: Array
    maxima_times: Array
    at_maxima: Array
    failures: dict[int, str]
    handed_over: int

    @property
    def ok(self) -> NDArray[np.bool_]:
        """For each run, whether it succeeded."""
        result = np.ones(len(self.values), dtype=bool)
        result[list(self.failures)] = False
        return result
