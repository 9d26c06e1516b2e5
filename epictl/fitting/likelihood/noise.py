"""How observations scatter around the model's values.

Each family gives residuals whose half sum of squares is the negative log-likelihood but for a constant, so that one
least-squares method fits them all. For counts these are the deviance residuals (McCullagh and Nelder 1989).
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from epictl.model.numeric import Array

# A count of zero is expected as this, so that one reported case cannot make a likelihood zero.
_LEAST_COUNT = 1e-9
# Scatter below this share of the data is the integrator's, not the data's.
_LEAST_SCATTER = 1e-7
SIZE_RANGE = (1e-2, 1e6)


class NoiseModel(ABC):
    """`dispersion` is a standard deviation (of the logarithm, for lognormal), or the size of negbin."""

    name: str
    counts = False

    def usable(self, data: Array) -> Any:
        """Which observations have a likelihood at all."""
        return data >= 0 if self.counts else np.isfinite(data)

    @abstractmethod
    def residuals(self, data: Array, mean: Array, dispersion: Any) -> tuple[Array, Array]:
        """The residuals, positive where the model is too high, and their derivatives by the mean."""

    @abstractmethod
    def deviation(self, mean: Array, dispersion: Any) -> Array:
        """The standard deviation of an observation."""

    @abstractmethod
    def log_density(self, data: Array, mean: Array, dispersion: Any) -> Array: ...

    @abstractmethod
    def best_dispersion(self, data: Array, mean: Array) -> float: ...

    @abstractmethod
    def sample(self, random: np.random.Generator, mean: Array, dispersion: Any) -> Array: ...


class Normal(NoiseModel):
    name = "normal"

    def residuals(self, data: Array, mean: Array, dispersion: Any) -> tuple[Array, Array]:
        return (mean - data) / dispersion, np.ones_like(mean) / dispersion

    def deviation(self, mean: Array, dispersion: Any) -> Array:
        return np.ones_like(mean) * dispersion

    def log_density(self, data: Array, mean: Array, dispersion: Any) -> Array:
        return -(((mean - data) / dispersion) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * dispersion)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        return float(max(np.sqrt(np.mean((mean - data) ** 2)), _LEAST_SCATTER * (np.abs(data).max() or 1)))

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Any) -> Array:
        return mean + dispersion * random.standard_normal(mean.shape)


class Lognormal(NoiseModel):
    """The model gives the median."""

    name = "lognormal"

    def usable(self, data: Array) -> Any:
        return data > 0

    def residuals(self, data: Array, mean: Array, dispersion: Any) -> tuple[Array, Array]:
        return self._log_ratio(data, mean) / dispersion, 1 / self.deviation(mean, dispersion)

    def deviation(self, mean: Array, dispersion: Any) -> Array:
        return np.maximum(mean, 1e-100) * dispersion

    def log_density(self, data: Array, mean: Array, dispersion: Any) -> Array:
        return -((self._log_ratio(data, mean) / dispersion) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * dispersion * data)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        return float(max(np.sqrt(np.mean(self._log_ratio(data, mean) ** 2)), _LEAST_SCATTER))

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Any) -> Array:
        return mean * np.exp(dispersion * random.standard_normal(mean.shape))

    def _log_ratio(self, data: Array, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-100) / data)


class Poisson(NoiseModel):
    name, counts = "poisson", True

    def residuals(self, data: Array, mean: Array, dispersion: Any) -> tuple[Array, Array]:
        mean = _expected(mean)
        deviation = self.deviation(mean, dispersion)
        pearson = (mean - data) / deviation
        # Near the data the deviance is lost to rounding, and the two kinds of residual agree.
        close = np.abs(mean - data) <= 1e-5 * mean
        deviance = np.sign(pearson) * np.sqrt(np.maximum(self._deviance(data, mean, dispersion), 1e-300))
        return np.where(close, pearson, deviance), np.where(
            close, 1, pearson / np.where(close, 1, deviance)
        ) / deviation

    def deviation(self, mean: Array, dispersion: Any) -> Array:
        return np.sqrt(_expected(mean))

    def log_density(self, data: Array, mean: Array, dispersion: Any) -> Array:
        mean = _expected(mean)
        return data * np.log(mean) - mean - special.gammaln(data + 1)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        return 1.0

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Any) -> Array:
        # NumPy refuses a larger mean, at which the scatter is lost in rounding anyway.
        return np.where(mean < 1e15, random.poisson(np.clip(mean, 0, 1e15)), mean)

    def _deviance(self, data: Array, mean: Array, dispersion: Any) -> Array:
        return 2 * (special.xlogy(data, data / mean) - (data - mean))


class NegativeBinomial(Poisson):
    """The variance is mean + mean² / size."""

    name = "negbin"

    def deviation(self, mean: Array, dispersion: Any) -> Array:
        mean = _expected(mean)
        return np.sqrt(mean + mean**2 / dispersion)

    def log_density(self, data: Array, mean: Array, dispersion: Any) -> Array:
        mean, size = _expected(mean), dispersion
        ways = special.gammaln(data + size) - special.gammaln(size) - special.gammaln(data + 1)
        return ways + data * np.log(mean / (mean + size)) - size * np.log1p(mean / size)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        low, high = np.log(SIZE_RANGE)
        for _ in range(7):
            grid = np.linspace(low, high, 11)
            best = int(np.argmax(self.log_density(data, mean, np.exp(grid)[:, None]).sum(axis=1)))
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, 10)]
        return float(np.exp(grid[best]))

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Any) -> Array:
        return super().sample(random, random.gamma(dispersion, np.maximum(mean, 0) / dispersion), None)

    def _deviance(self, data: Array, mean: Array, dispersion: Any) -> Array:
        shared = special.xlog1py(data + dispersion, (data - mean) / (mean + dispersion))
        return 2 * (special.xlogy(data, data / mean) - shared)


def _expected(mean: Array) -> Array:
    return np.maximum(mean, _LEAST_COUNT)


NOISE_MODELS: dict[str, NoiseModel] = {f.name: f for f in (Normal(), Lognormal(), Poisson(), NegativeBinomial())}
