"""The posterior density, for many points at once on the compiled kernel."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.intervals.fisher import FisherInformation
from epictl.fitting.likelihood.noise import SIZE_RANGE
from epictl.model.numeric import Array
from epictl.simulation.kernel.ensemble import Ensemble


@dataclass(frozen=True)
class Sample:
    """Rows of points, and what their sampler says about them. `ess` and `rhat` have an entry for each column."""

    points: Array
    ess: Array
    rhat: Array
    details: dict[str, Any]
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Posterior:
    """A point holds the unknowns, then the logarithm of each estimated dispersion.

    An unknown with no prior is uniform between its bounds. The prior of a standard deviation is uniform in its
    logarithm, and that of negbin's 1/sqrt(size) is a standard half-normal.
    """

    def __init__(self, information: FisherInformation) -> None:
        self.information, self.problem, self.parameters = (
            information,
            information.problem,
            information.problem.parameters,
        )
        pairs = zip(self.problem.likelihood.groups, information.point.dispersions, strict=True)
        estimated = [(group, value) for group, value in pairs if group.given is None]
        self.groups, logs = [group for group, _ in estimated], np.log([value for _, value in estimated])
        self.is_size = np.array([group.family.counts for group in self.groups], dtype=bool)
        self.count, self.best = len(self.parameters), np.append(information.point.values, logs)
        self._slow_runs = 0
        # The floor keeps data with no scatter from making the density unbounded.
        self.low = np.append(self.parameters.low, np.where(self.is_size, np.log(SIZE_RANGE[0]), logs - 3))
        self.high = np.append(self.parameters.high, np.where(self.is_size, np.log(SIZE_RANGE[1]), logs + 12))

    def dispersions(self, points: Array) -> list[Array]:
        """For each of the likelihood's groups, a column with a row for each point."""
        drawn, groups = iter(np.exp(points[:, self.count :]).T), self.problem.likelihood.groups
        return [(np.full(len(points), group.given) if group.given else next(drawn))[:, None] for group in groups]

    def noise_prior(self, logs: Array) -> Array:
        return np.where(self.is_size, -(np.exp(-logs) + logs) / 2, 0)

    def log_density(self, points: Array) -> Array:
        result, inside = np.full(len(points), -np.inf), ((points >= self.low) & (points <= self.high)).all(axis=1)
        if inside.any():
            points, observation_model = points[inside], self.problem.observation_model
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
        """Their logarithms, each from its own posterior with the unknowns integrated out to second order."""
        point, result = self.information.point, np.empty((count, len(self.groups)))
        used = self.count / len(point.predicted)
        for k, group in enumerate(self.groups):
            logs = np.linspace(self.low[self.count + k], self.high[self.count + k], 400)
            for _ in range(2):
                scaled, mean = np.exp(logs)[:, None] * group.scales, point.predicted[group.rows]
                terms = group.family.log_density(group.data, mean, scaled)
                terms += used * np.log(group.family.deviation(mean, scaled) + 1e-300)
                heights = terms.sum(axis=1) + self.noise_prior(logs[:, None])[:, k]
                grid, (first, last) = logs, np.flatnonzero(heights > heights.max() - 15)[[0, -1]]
                logs = np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], len(grid))
            weights = np.exp(heights - heights.max())
            result[:, k] = np.interp(random.random(count), (np.cumsum(weights) - weights / 2) / weights.sum(), grid)
        return result

    def _count_slow(self, count: int) -> None:
        self._slow_runs += count
        if self._slow_runs > limits.MCMC_SLOW_RUNS and self.problem.fit.steps is None:
            raise SolverError(
                f"over {limits.MCMC_SLOW_RUNS:,} of the chains' runs were too stiff or too large for the "
                "compiled kernel, so "
                "MCMC could take hours. Use --sampler laplace, or set fit.steps to go on regardless"
            )

    @cached_property
    def _ensemble(self) -> Ensemble:
        return self.problem.observation_model.ensemble(max(self.problem.model.rtol / 10, self.problem.rtol))
