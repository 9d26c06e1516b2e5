"""A fit as something to minimise: the negative log of the likelihood times the priors."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.fitting.likelihood.likelihood import Likelihood, usable_rows
from epictl.fitting.observations.model import Readout
from epictl.fitting.observations.observed import Observations
from epictl.fitting.problem.differences import Differences
from epictl.fitting.problem.parameters import Unknowns
from epictl.fitting.problem.sensitivities import Sensitivities, has_fixed_times
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array

# Data is seldom precise enough for a search to need more.
_SEARCH_RTOL = 1e-5


@dataclass(frozen=True)
class Point:
    """The model at some values of the unknowns, with the dispersions that suit it best."""

    z: Array
    values: Array
    predicted: Array
    derivatives: Array
    dispersions: list[float]
    cost: float


class Problem:
    def __init__(self, observations: Observations) -> None:
        scenario = observations.scenario
        assert scenario.spec.fit is not None
        self.scenario, self.fit = scenario, scenario.spec.fit
        estimate = {} if self.fit.method == "compare" else self.fit.estimate
        self.system = system = compile_system(scenario, free=estimate)
        self.unknowns = Unknowns(system, estimate)
        self.warnings = [*observations.warnings, *self.unknowns.warnings]
        self.readout = Readout(system, [usable_rows(system, s, self.warnings) for s in observations.series.values()])
        self.likelihood = Likelihood(self.readout)
        self.notes = [*observations.notes, *self.readout.notes]
        self._check()
        self.rtol = system.number(scenario.spec.solver.rtol, ("solver", "rtol"))
        self.evaluations = 0

    @cached_property
    def model(self) -> Sensitivities | Differences:
        if has_fixed_times(self.system, self.unknowns):
            return Sensitivities(self.readout, self.unknowns, max(self.rtol, _SEARCH_RTOL))
        return Differences(self.readout, self.unknowns, self.rtol)

    def point(self, z: Array) -> Point | None:
        """None where the model cannot be run."""
        values, self.evaluations = self.unknowns.from_search(z), self.evaluations + 1
        with np.errstate(all="ignore"):
            if (found := self.model(values)) is None:
                return None
            point = self.scored(z, *found)
        return point if np.isfinite(point.cost) else None

    def scored(self, z: Array, predicted: Array, derivatives: Array) -> Point:
        values, dispersions = self.unknowns.from_search(z), self.likelihood.best_dispersions(predicted)
        cost = -float(self.likelihood.log_density(predicted, dispersions) + self.unknowns.log_prior(values))
        return Point(z, values, predicted, derivatives, dispersions, cost)

    def first_point(self) -> Point:
        """The point at the scenario's own values, or an error that says why there is none."""
        z = self.unknowns.to_search(self.unknowns.start)
        if point := self.point(z):
            return point
        # The states may be fine where their derivatives are not, as for sqrt(I) at zero.
        self.model = Differences(self.readout, self.unknowns, self.rtol)
        self.model.check(self.unknowns.start)
        if point := self.point(z):
            return point
        raise SolverError("the likelihood cannot be computed near the starting values. Start from others")

    def sharpened(self, point: Point) -> Point | None:
        """Go over to `solver.rtol` if the search's error could move the estimates by a hundredth of their own."""
        errors = _SEARCH_RTOL * point.predicted / self.likelihood.deviations(point.predicted, point.dispersions)
        if isinstance(self.model, Differences) or np.linalg.norm(errors) < 0.01:
            return None
        coarse, self.model = self.model, Sensitivities(self.readout, self.unknowns, self.rtol)
        if (sharper := self.point(point.z)) is None:
            self.model = coarse
        return sharper

    def linearise(self, point: Point) -> tuple[Array, Array]:
        """Residuals and their derivatives by z, for which |r + J step|² / 2 approximates the cost's change."""
        stretch = self.unknowns.stretch(point.values)
        residuals, slopes = self.likelihood.residuals(point.predicted, point.dispersions)
        matrix = slopes[:, None] * point.derivatives * stretch
        for k, prior in self.unknowns.priors.items():
            slope, curvature = prior.derivatives(point.values[k])
            weight = np.sqrt(max(curvature * stretch[k] ** 2, abs(slope) * stretch[k], 1e-12))
            residuals = np.append(residuals, slope * stretch[k] / weight)
            matrix = np.vstack([matrix, weight * np.eye(len(stretch))[k]])
        return residuals, matrix

    def unseen(self, point: Point) -> np.ndarray:
        """Which unknowns change no prediction, but for rounding."""
        changes = np.abs(point.derivatives) * np.maximum(np.abs(point.values), self.unknowns.sizes)
        sizes = [np.abs(point.predicted[rows]).max() for rows in self.readout.rows.values()]
        least = np.repeat(sizes, [len(series.times) for series in self.readout.series]) * self.model.resolution / 1000
        return (changes <= least[:, None]).all(axis=0)

    @property
    def dispersion_count(self) -> int:
        return sum(group.given is None for group in self.likelihood.groups)

    @property
    def freedom(self) -> float:
        """The degrees of freedom left for the dispersions; infinite where none is estimated."""
        return max(len(self.likelihood.data) - len(self.unknowns), 1) if self.dispersion_count else np.inf

    def _check(self) -> None:
        system, error, points = self.system, self.scenario.error, len(self.likelihood.data)
        start = system.scope.scalar(self.scenario.spec.time.start, ("time", "start"))
        if self.unknowns.indices and ca.depends_on(start, system.p[self.unknowns.indices]):
            raise error(("time", "start"), "the start cannot be estimated. Fix it, and estimate an initial value")
        if self.readout.times[-1] <= system.calendar.start:
            raise error(("fit", "observe"), "there is no data after time.start")
        if points < len(self.unknowns) - len(self.unknowns.priors) + self.dispersion_count:
            noise = " and the noise" if self.dispersion_count else ""
            raise error(
                ("fit", "estimate"), f"{points} observations are too few for {len(self.unknowns)} values{noise}"
            )
