"""The objective and the constraints of many runs at once."""

from collections.abc import Mapping, Sequence

import casadi as ca

from epictl.model.constraints import Readings
from epictl.model.numeric import column
from epictl.model.schedules import Interpolant
from epictl.simulation.kernel.ensemble import Ensemble
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import RunMetrics


class EnsembleMetrics:
    """An `ensemble` that also measures what `metrics` needs.

    The arguments are those of `Ensemble`. The caller's own graphs come first in its results.
    """

    def __init__(
        self,
        metrics: RunMetrics,
        *,
        values: Sequence[ca.SX] = (),
        integrands: Sequence[ca.SX] = (),
        maxima: Sequence[ca.SX] = (),
        schedules: Mapping[str, Interpolant] | None = None,
        rtol: float | None = None,
    ) -> None:
        self.metrics = metrics
        self._values, self._integrals, self._maxima = (column(own).numel() for own in (values, integrands, maxima))
        self.ensemble = Ensemble(
            metrics.system,
            values=[*values, metrics.finals],
            integrands=[*integrands, metrics.integrands],
            maxima=[*maxima, metrics.maximands],
            companions=[ca.SX(self._maxima, 1), metrics.companions] if metrics.companions.numel() else (),
            schedules=schedules,
            rtol=rtol,
        )

    def read(self, runs: EnsembleResult) -> Readings:
        """The readings that `metrics` takes, at the last output time."""
        peaks = (array[:, self._maxima :] for array in (runs.maxima, runs.maxima_times, runs.at_maxima))
        return Readings(runs.values[:, -1, self._values :], runs.integrals[:, -1, self._integrals :], *peaks)
