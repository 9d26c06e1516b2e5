"""Noise models: how observations scatter around the model's values.

Each gives residuals whose half sum of squares is the negative log-likelihood but for a constant, so that one
least-squares method fits them all. For counts these are the deviance residuals (McCullagh and Nelder 1989).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from epictl.model.numeric import Array, Mask
from epictl.tolerances import TINY

# A count of zero is expected as this, so that one reported case cannot make a likelihood zero.
_LEAST_COUNT = 1e-9
# Scatter below this share of the data is the integrator's, not the data's.
_LEAST_SCATTER = 1e-7
# The sizes of negbin that are searched: from wildly overdispersed to indistinguishable from Poisson.
SIZE_RANGE = (1e-2, 1e6)
# A lognormal median is at least this, so that its logarithm is finite.
_LEAST_MEDIAN = 1e-100
# Within this share of the data the deviance is lost to rounding, and the Pearson residual agrees with it.
_NEAR_DATA = 1e-5
# NumPy refuses a larger mean, at which the scatter is lost in rounding anyway.
_LARGEST_POISSON_MEAN = 1e15

# One number, or an array that broadcasts against the means.
Dispersion = float | Array


class NoiseModel(ABC):
    """The distribution of an observation, given the model's value `mean` and a dispersion.

    The dispersion is a standard deviation (of the logarithm, for lognormal), or the size of negbin. `data` and `mean`
    have an entry for each observation. `counts` says that the distribution is one of whole numbers.
    """

    name: str
    counts = False

    def usable(self, data: Array) -> Mask:
        """Which observations have a likelihood at all."""
        return data >= 0 if self.counts else np.isfinite(data)

    @abstractmethod
    def residuals(self, data: Array, mean: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """The residuals, positive where the model is too high, and their derivatives by the mean."""

    @abstractmethod
    def deviation(self, mean: Array, dispersion: Dispersion) -> Array:
        """The standard deviation of an observation."""

    @abstractmethod
    def log_density(self, data: Array, mean: Array, dispersion: Dispersion) -> Array:
        """The logarithm of each observation's probability or density, with its normalising constant."""

    @abstractmethod
    def best_dispersion(self, data: Array, mean: Array) -> float:
        """The maximum-likelihood estimate of the dispersion."""

    @abstractmethod
    def sample(self, random: np.random.Generator, mean: Array, dispersion: Dispersion) -> Array:
        """A random observation for each mean."""


class Normal(NoiseModel):
    """Additive normal noise of constant variance, for which the fit is ordinary least squares."""

    name = "normal"

    def residuals(self, data: Array, mean: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        return (mean - data) / dispersion, np.ones_like(mean) / dispersion

    def deviation(self, mean: Array, dispersion: Dispersion) -> Array:
        return np.ones_like(mean) * dispersion

    def log_density(self, data: Array, mean: Array, dispersion: Dispersion) -> Array:
        return -(((mean - data) / dispersion) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * dispersion)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        return float(max(np.sqrt(np.mean((mean - data) ** 2)), _LEAST_SCATTER * (np.abs(data).max() or 1)))

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Dispersion) -> Array:
        return mean + dispersion * random.standard_normal(mean.shape)


class Lognormal(NoiseModel):
    """Noise that is normal in the logarithm of the observation. The model gives the median."""

    name = "lognormal"

    def usable(self, data: Array) -> Mask:
        return data > 0

    def residuals(self, data: Array, mean: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        return self._log_ratio(data, mean) / dispersion, 1 / self.deviation(mean, dispersion)

    def deviation(self, mean: Array, dispersion: Dispersion) -> Array:
        return np.maximum(mean, _LEAST_MEDIAN) * dispersion

    def log_density(self, data: Array, mean: Array, dispersion: Dispersion) -> Array:
        return -((self._log_ratio(data, mean) / dispersion) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * dispersion * data)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        return float(max(np.sqrt(np.mean(self._log_ratio(data, mean) ** 2)), _LEAST_SCATTER))

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Dispersion) -> Array:
        return mean * np.exp(dispersion * random.standard_normal(mean.shape))

    def _log_ratio(self, data: Array, mean: Array) -> Array:
        return np.log(np.maximum(mean, _LEAST_MEDIAN) / data)


class Poisson(NoiseModel):
    """Counts whose variance equals their mean. The dispersion is not used."""

    name, counts = "poisson", True

    def residuals(self, data: Array, mean: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        mean = _expected(mean)
        deviation = self.deviation(mean, dispersion)
        pearson = (mean - data) / deviation
        close = np.abs(mean - data) <= _NEAR_DATA * mean
        deviance = np.sign(pearson) * np.sqrt(np.maximum(self._deviance(data, mean, dispersion), TINY))
        slopes = np.where(close, 1, pearson / np.where(close, 1, deviance)) / deviation
        return np.where(close, pearson, deviance), slopes

    def deviation(self, mean: Array, dispersion: Dispersion) -> Array:
        return np.sqrt(_expected(mean))

    def log_density(self, data: Array, mean: Array, dispersion: Dispersion) -> Array:
        mean = _expected(mean)
        return data * np.log(mean) - mean - special.gammaln(data + 1)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        return 1.0

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Dispersion) -> Array:
        return np.where(mean < _LARGEST_POISSON_MEAN, random.poisson(np.clip(mean, 0, _LARGEST_POISSON_MEAN)), mean)

    def _deviance(self, data: Array, mean: Array, dispersion: Dispersion) -> Array:
        return 2 * (special.xlogy(data, data / mean) - (data - mean))


class NegativeBinomial(Poisson):
    """Overdispersed counts, whose variance is mean + mean² / size."""

    name = "negbin"

    def deviation(self, mean: Array, dispersion: Dispersion) -> Array:
        mean = _expected(mean)
        return np.sqrt(mean + mean**2 / dispersion)

    def log_density(self, data: Array, mean: Array, dispersion: Dispersion) -> Array:
        mean, size = _expected(mean), dispersion
        ways = special.gammaln(data + size) - special.gammaln(size) - special.gammaln(data + 1)
        return ways + data * np.log(mean / (mean + size)) - size * np.log1p(mean / size)

    def best_dispersion(self, data: Array, mean: Array) -> float:
        # A grid search in the logarithm of the size, refined around its best point.
        low, high = np.log(SIZE_RANGE)
        for _ in range(7):
            grid = np.linspace(low, high, 11)
            best = int(np.argmax(self.log_density(data, mean, np.exp(grid)[:, None]).sum(axis=1)))
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, 10)]
        return float(np.exp(grid[best]))

    def sample(self, random: np.random.Generator, mean: Array, dispersion: Dispersion) -> Array:
        return super().sample(random, random.gamma(dispersion, np.maximum(mean, 0) / dispersion), 1.0)

    def _deviance(self, data: Array, mean: Array, dispersion: Dispersion) -> Array:
        shared = special.xlog1py(data + dispersion, (data - mean) / (mean + dispersion))
        return 2 * (special.xlogy(data, data / mean) - shared)


def _expected(mean: Array) -> Array:
    return np.maximum(mean, _LEAST_COUNT)


NOISE_MODELS: dict[str, NoiseModel] = {f.name: f for f in (Normal(), Lognormal(), Poisson(), NegativeBinomial())}
