"""The posterior density, for many points at once on the compiled kernel."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.intervals.fisher import FisherInformation
from epictl.fitting.likelihood.noise import SIZE_RANGE
from epictl.model.numeric import Array
from epictl.model.summaries.fit import SamplerDetails
from epictl.simulation.kernel.ensemble import Ensemble
from epictl.tolerances import TINY


@dataclass(frozen=True)
class Sample:
    """Draws from the posterior, shaped (draw, coordinate), and what their sampler says about them.

    The effective sample size `ess` and `rhat` have an entry for each coordinate. `faults` are warnings that also make
    the fit's status `not_converged`.
    """

    points: Array
    ess: Array
    rhat: Array
    details: SamplerDetails
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Posterior:
    """The posterior density of the free parameters and the estimated dispersions.

    A point holds the `count` parameters, then the logarithm of the dispersion of each of `groups`. `best`, `low` and
    `high` are such points. `is_size` marks the dispersions that are sizes of negbin.

    A parameter with no prior is uniform between its bounds. The prior of a standard deviation is uniform in its
    logarithm, and that of negbin's 1/sqrt(size) is a standard half-normal.
    """

    def __init__(self, information: FisherInformation) -> None:
        self.information = information
        self.problem = information.problem
        self.parameters = information.problem.parameters
        pairs = zip(self.problem.likelihood.groups, information.point.dispersions, strict=True)
        estimated = [(group, value) for group, value in pairs if group.given is None]
        self.groups = [group for group, _ in estimated]
        logs = np.log([value for _, value in estimated])
        self.is_size = np.array([group.family.counts for group in self.groups], dtype=bool)
        self.count = len(self.parameters)
        self.best = np.append(information.point.values, logs)
        self._slow_runs = 0
        # The floor keeps data with no scatter from making the density unbounded.
        self.low = np.append(self.parameters.low, np.where(self.is_size, np.log(SIZE_RANGE[0]), logs - 3))
        self.high = np.append(self.parameters.high, np.where(self.is_size, np.log(SIZE_RANGE[1]), logs + 12))

    def dispersions(self, points: Array) -> list[Array]:
        """The dispersion of each of the likelihood's groups, as a column with a row for each point."""
        drawn = iter(np.exp(points[:, self.count :]).T)
        groups = self.problem.likelihood.groups
        return [(np.full(len(points), group.given) if group.given else next(drawn))[:, None] for group in groups]

    def noise_prior(self, logs: Array) -> Array:
        """The log prior density of the logarithm of each estimated dispersion, up to a constant."""
        return np.where(self.is_size, -(np.exp(-logs) + logs) / 2, 0)

    def log_density(self, points: Array) -> Array:
        """The log density of each row, up to a constant; minus infinity out of bounds or where the model fails."""
        result = np.full(len(points), -np.inf)
        inside = ((points >= self.low) & (points <= self.high)).all(axis=1)
        if inside.any():
            points = points[inside]
            observation_model = self.problem.observation_model
            values = points[:, : self.count]
            runs = self._ensemble.run(self.parameters.constants(values), observation_model.times)
            self._count_slow(runs.handed_over - len(runs.failures))
            with np.errstate(all="ignore"):
                predicted = observation_model.predict(runs.values, runs.integrals)
                found = self.problem.likelihood.log_density(predicted, self.dispersions(points))
                found += self.parameters.log_prior(values) + self.noise_prior(points[:, self.count :]).sum(axis=1)
            result[inside] = np.where(np.isfinite(found), found, -np.inf)
        return result

    def draw_dispersions(self, random: np.random.Generator, count: int) -> Array:
        """`count` rows of the logarithms of the estimated dispersions.

        Each is drawn by inversion on a grid from its own posterior, with the parameters integrated out to second order.
        """
        point = self.information.point
        result = np.empty((count, len(self.groups)))
        used = self.count / len(point.predicted)
        for k, group in enumerate(self.groups):
            logs = np.linspace(self.low[self.count + k], self.high[self.count + k], 400)
            for _ in range(2):
                scaled = np.exp(logs)[:, None] * group.scales
                mean = point.predicted[group.rows]
                terms = group.family.log_density(group.data, mean, scaled)
                terms += used * np.log(group.family.deviation(mean, scaled) + TINY)
                log_densities = terms.sum(axis=1) + self.noise_prior(logs[:, None])[:, k]
                grid = logs
                (first, last) = np.flatnonzero(log_densities > log_densities.max() - 15)[[0, -1]]
                logs = np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], len(grid))
            weights = np.exp(log_densities - log_densities.max())
            result[:, k] = np.interp(random.random(count), (np.cumsum(weights) - weights / 2) / weights.sum(), grid)
        return result

    def _count_slow(self, count: int) -> None:
        self._slow_runs += count
        if self._slow_runs > limits.MCMC_SLOW_RUNS and self.problem.options.steps is None:
            raise SolverError(
                f"over {limits.MCMC_SLOW_RUNS:,} of the chains' runs were too stiff or too large for the "
                "compiled kernel, so MCMC could take hours. Use --sampler laplace, or set fit.steps to go on regardless"
            )

    @cached_property
    def _ensemble(self) -> Ensemble:
        return self.problem.observation_model.ensemble(max(self.problem.model.rtol / 10, self.problem.options.rtol))
