"""A fit as something to minimise: the negative log of the likelihood times the priors."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.fitting.likelihood.likelihood import Likelihood, usable_rows
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observations, fit_section, is_running_total
from epictl.fitting.problem.differences import Differences
from epictl.fitting.problem.parameters import FreeParameters
from epictl.fitting.problem.sensitivities import Sensitivities, has_fixed_times
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array, Mask

# Data is seldom precise enough for a search to need more.
_SEARCH_RTOL = 1e-5
# A prior's row is divided by the root of its curvature, which must therefore be positive.
_LEAST_PRIOR_CURVATURE = 1e-12


@dataclass(frozen=True)
class Point:
    """The model evaluated at some `values` of the free parameters, which are `z` on the search scale.

    `predicted` has an entry for each observation, and `derivatives` is its Jacobian by the values, shaped (observation,
    parameter). `dispersions` are the most likely ones there. `cost` is minus the logarithm of the likelihood times the
    priors.
    """

    z: Array
    values: Array
    predicted: Array
    derivatives: Array
    dispersions: list[float]
    cost: float


@dataclass(frozen=True)
class FitOptions:
    """What the scenario asks of the numerical methods: keys of `fit`, then of `solver`. None is the default."""

    starts: int | None
    profile: bool
    draws: int | None
    sampler: str
    steps: int | None
    method: str
    rtol: float
    seed: int


class Problem:
    """A scenario and its data, compiled to a cost as a function of the free parameters.

    The search, the intervals and the samplers read nothing else of the scenario. `running_totals` names the series
    whose errors accumulate, and `evaluations` counts the points that have been evaluated.
    """

    def __init__(self, observations: Observations) -> None:
        self.scenario = scenario = observations.scenario
        fit, solver = fit_section(scenario), scenario.spec.solver
        estimate = {} if fit.method == "compare" else fit.estimate
        self.system = system = compile_system(scenario, free=estimate)
        self.parameters = FreeParameters(system, estimate)
        self.warnings = [*observations.warnings, *self.parameters.warnings]
        series = [usable_rows(system, item, self.warnings) for item in observations.series.values()]
        self.observation_model = ObservationModel(system, series)
        self.likelihood = Likelihood(self.observation_model)
        self.running_totals = [item.name for item in series if is_running_total(scenario, item.spec)]
        self.notes = [*observations.notes, *self.observation_model.notes]
        self._check()
        self.options = FitOptions(
            starts=fit.starts,
            profile=fit.profile,
            draws=fit.draws,
            sampler=fit.sampler,
            steps=fit.steps,
            method=solver.method,
            rtol=system.number(solver.rtol, ("solver", "rtol")),
            seed=solver.seed,
        )
        self.evaluations = 0

    @cached_property
    def model(self) -> Sensitivities | Differences:
        """The function from the parameters' values to the predictions and their Jacobian."""
        if has_fixed_times(self.system, self.parameters):
            return Sensitivities(
                self.observation_model, self.parameters, max(self.options.rtol, _SEARCH_RTOL), self.options.method
            )
        return Differences(self.observation_model, self.parameters, self.options.rtol)

    def point(self, z: Array) -> Point | None:
        """Run the model at z. The result is None where it cannot be run."""
        values = self.parameters.from_search(z)
        self.evaluations = self.evaluations + 1
        with np.errstate(all="ignore"):
            if (found := self.model(values)) is None:
                return None
            point = self.point_from(z, *found)
        return point if np.isfinite(point.cost) else None

    def point_from(self, z: Array, predicted: Array, derivatives: Array) -> Point:
        """The point at z, from predictions that are already known."""
        values = self.parameters.from_search(z)
        dispersions = self.likelihood.best_dispersions(predicted)
        cost = -float(self.likelihood.log_density(predicted, dispersions) + self.parameters.log_prior(values))
        return Point(z, values, predicted, derivatives, dispersions, cost)

    def starting_point(self) -> Point:
        """The point at the scenario's own values, or an error that says why there is none."""
        z = self.parameters.to_search(self.parameters.start)
        if point := self.point(z):
            return point
        # The states may be fine where their derivatives are not, as for sqrt(I) at zero.
        self.model = Differences(self.observation_model, self.parameters, self.options.rtol)
        self.model.check(self.parameters.start)
        if point := self.point(z):
            return point
        raise SolverError("the likelihood cannot be computed near the starting values. Start from others")

    def tighten_tolerance(self, point: Point) -> Point | None:
        """Integrate at `solver.rtol` from now on, if the search's looser tolerance could matter.

        It matters if it could move the estimates by a hundredth of their standard errors. The result is the point
        evaluated again, or None if nothing has changed.
        """
        errors = _SEARCH_RTOL * point.predicted / self.likelihood.deviations(point.predicted, point.dispersions)
        if isinstance(self.model, Differences) or np.linalg.norm(errors) < 0.01:
            return None
        coarse = self.model
        self.model = Sensitivities(self.observation_model, self.parameters, self.options.rtol, self.options.method)
        if (accurate := self.point(point.z)) is None:
            self.model = coarse
        return accurate

    def linearise(self, point: Point) -> tuple[Array, Array]:
        """The Gauss-Newton model of the cost: r and J such that it changes as |r + J step|² / 2 for a step in z.

        There is a row for each observation, and then one for each prior.
        """
        dvalue_dz = self.parameters.dvalue_dz(point.values)
        residuals, slopes = self.likelihood.residuals(point.predicted, point.dispersions)
        matrix = slopes[:, None] * point.derivatives * dvalue_dz
        for k, prior in self.parameters.priors.items():
            slope, second = prior.derivatives(point.values[k])
            weight = np.sqrt(max(second * dvalue_dz[k] ** 2, abs(slope) * dvalue_dz[k], _LEAST_PRIOR_CURVATURE))
            residuals = np.append(residuals, slope * dvalue_dz[k] / weight)
            matrix = np.vstack([matrix, weight * np.eye(len(dvalue_dz))[k]])
        return residuals, matrix

    def insensitive(self, point: Point) -> Mask:
        """Which parameters change no prediction, but for rounding."""
        changes = np.abs(point.derivatives) * np.maximum(np.abs(point.values), self.parameters.sizes)
        sizes = [np.abs(point.predicted[rows]).max() for rows in self.observation_model.rows.values()]
        counts = [len(series.times) for series in self.observation_model.series]
        least = np.repeat(sizes, counts) * self.model.resolution / 1000
        return (changes <= least[:, None]).all(axis=0)

    @property
    def dispersion_count(self) -> int:
        """How many dispersions are estimated."""
        return sum(group.given is None for group in self.likelihood.groups)

    @property
    def degrees_of_freedom(self) -> float:
        """The degrees of freedom left for the dispersions; infinite where none is estimated."""
        return max(len(self.likelihood.data) - len(self.parameters), 1) if self.dispersion_count else np.inf

    def _check(self) -> None:
        system = self.system
        error = self.scenario.error
        points = len(self.likelihood.data)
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
