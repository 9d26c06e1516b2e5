"""A fit as something to minimise: the negative log of the likelihood times the priors."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.fitting.likelihood.likelihood import Likelihood, usable_rows
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observations
from epictl.fitting.problem.differences import Differences
from epictl.fitting.problem.parameters import FreeParameters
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
        self.parameters = FreeParameters(system, estimate)
        self.warnings = [*observations.warnings, *self.parameters.warnings]
        self.observation_model = ObservationModel(
            system, [usable_rows(system, s, self.warnings) for s in observations.series.values()]
        )
        self.likelihood = Likelihood(self.observation_model)
        self.notes = [*observations.notes, *self.observation_model.notes]
        self._check()
        self.rtol = system.number(scenario.spec.solver.rtol, ("solver", "rtol"))
        self.evaluations = 0

    @cached_property
    def model(self) -> Sensitivities | Differences:
        if has_fixed_times(self.system, self.parameters):
            return Sensitivities(self.observation_model, self.parameters, max(self.rtol, _SEARCH_RTOL))
        return Differences(self.observation_model, self.parameters, self.rtol)

    def point(self, z: Array) -> Point | None:
        """None where the model cannot be run."""
        values, self.evaluations = self.parameters.from_search(z), self.evaluations + 1
        with np.errstate(all="ignore"):
            if (found := self.model(values)) is None:
                return None
            point = self.point_from(z, *found)
        return point if np.isfinite(point.cost) else None

    def point_from(self, z: Array, predicted: Array, derivatives: Array) -> Point:
        values, dispersions = self.parameters.from_search(z), self.likelihood.best_dispersions(predicted)
        cost = -float(self.likelihood.log_density(predicted, dispersions) + self.parameters.log_prior(values))
        return Point(z, values, predicted, derivatives, dispersions, cost)

    def starting_point(self) -> Point:
        """The point at the scenario's own values, or an error that says why there is none."""
        z = self.parameters.to_search(self.parameters.start)
        if point := self.point(z):
            return point
        # The states may be fine where their derivatives are not, as for sqrt(I) at zero.
        self.model = Differences(self.observation_model, self.parameters, self.rtol)
        self.model.check(self.parameters.start)
        if point := self.point(z):
            return point
        raise SolverError("the likelihood cannot be computed near the starting values. Start from others")

    def tighten_tolerance(self, point: Point) -> Point | None:
        """Go over to `solver.rtol` if the search's error could move the estimates by a hundredth of their own."""
        errors = _SEARCH_RTOL * point.predicted / self.likelihood.deviations(point.predicted, point.dispersions)
        if isinstance(self.model, Differences) or np.linalg.norm(errors) < 0.01:
            return None
        coarse, self.model = self.model, Sensitivities(self.observation_model, self.parameters, self.rtol)
        if (accurate := self.point(point.z)) is None:
            self.model = coarse
        return accurate

    def linearise(self, point: Point) -> tuple[Array, Array]:
        """Residuals and their derivatives by z, for which |r + J step|² / 2 approximates the cost's change."""
        dvalue_dz = self.parameters.dvalue_dz(point.values)
        residuals, slopes = self.likelihood.residuals(point.predicted, point.dispersions)
        matrix = slopes[:, None] * point.derivatives * dvalue_dz
        for k, prior in self.parameters.priors.items():
            slope, second = prior.derivatives(point.values[k])
            weight = np.sqrt(max(second * dvalue_dz[k] ** 2, abs(slope) * dvalue_dz[k], 1e-12))
            residuals = np.append(residuals, slope * dvalue_dz[k] / weight)
            matrix = np.vstack([matrix, weight * np.eye(len(dvalue_dz))[k]])
        return residuals, matrix

    def insensitive(self, point: Point) -> np.ndarray:
        """Which unknowns change no prediction, but for rounding."""
        changes = np.abs(point.derivatives) * np.maximum(np.abs(point.values), self.parameters.sizes)
        sizes = [np.abs(point.predicted[rows]).max() for rows in self.observation_model.rows.values()]
        least = (
            np.repeat(sizes, [len(series.times) for series in self.observation_model.series])
            * self.model.resolution
            / 1000
        )
        return (changes <= least[:, None]).all(axis=0)

    @property
    def dispersion_count(self) -> int:
        return sum(group.given is None for group in self.likelihood.groups)

    @property
    def degrees_of_freedom(self) -> float:
        """The degrees of freedom left for the dispersions; infinite where none is estimated."""
        return max(len(self.likelihood.data) - len(self.parameters), 1) if self.dispersion_count else np.inf

    def _check(self) -> None:
        system, error, points = self.system, self.scenario.error, len(self.likelihood.data)
        start = system.scope.scalar(self.scenario.spec.time.start, ("time", "start"))
        if self.parameters.indices and ca.depends_on(start, system.p[self.parameters.indices]):
            raise error(("time", "start"), "the start cannot be estimated. Fix it, and estimate an initial value")
        if self.observation_model.times[-1] <= system.calendar.start:
            raise error(("fit", "observe"), "there is no data after time.start")
        if points < len(self.parameters) - len(self.parameters.priors) + self.dispersion_count:
            noise = " and the noise" if self.dispersion_count else ""
            raise error(
                ("fit", "estimate"), f"{points} observations are too few for {len(self.parameters)} values{noise}"
            )
