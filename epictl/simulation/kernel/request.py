"""What is asked of many runs, and the answer."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.simulation.timeline import Interpolant


@dataclass(frozen=True)
class EnsembleRequest:
    """The graphs are columns. `schedules` replaces the schedules of some inputs."""

    system: System
    values: ca.SX
    integrands: ca.SX
    maxima: ca.SX
    schedules: Mapping[str, Interpolant]


@dataclass(frozen=True)
class EnsembleResult:
    """`values` and `integrals` are indexed by run, time and entry; `maxima` and `maxima_times` by run and entry.

    A run that failed is NaN throughout, and has its reason in `failures`. `handed_over` counts the runs that went
    to the general integrator.
    """

    values: Array
    integrals: Array
    maxima: Array
    maxima_times: Array
    failures: dict[int, str]
    handed_over: int

    @property
    def ok(self) -> NDArray[np.bool_]:
        result = np.ones(len(self.values), dtype=bool)
        result[list(self.failures)] = False
        return result
