"""The numbers that a fit estimates, their bounds and priors, and the scale on which they are searched."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epictl import limits
from epictl.fitting.likelihood.priors import Prior, read_prior
from epictl.model.numeric import Array
from epictl.model.ranges import declared_range
from epictl.model.system import System
from epictl.scenario.schema.fit import NO_BOUND, Estimate


@dataclass(frozen=True)
class FreeParameter:
    """One entry of p: a parameter, one stratum of it, or one value of its schedule."""

    label: str
    index: int
    start: float
    low: float
    high: float
    prior: Prior | None

    @property
    def size(self) -> float:
        """A typical magnitude."""
        span = self.high - self.low
        return abs(self.start) if abs(self.start) > 1e-90 else span / 10 if np.isfinite(span) else 1.0


class FreeParameters:
    """The search moves z = asinh(value / knee). That is a logarithm which turns linear near zero, so rates of any
    magnitude are alike to it, and yet a bound at zero can be reached."""

    def __init__(self, system: System, estimate: Mapping[str, Estimate]) -> None:
        self.system, self.warnings = system, list[str]()
        self.items = [item for name, given in estimate.items() for item in self._entries(name, given)]
        if len(self.items) > limits.FIT_UNKNOWNS:
            message = f"these are {len(self.items):,} numbers; the limit is {limits.FIT_UNKNOWNS}"
            raise system.scenario.error(("fit", "estimate"), f"{message}. Try method: time-varying")
        self.labels, self.indices = [item.label for item in self.items], [item.index for item in self.items]
        start, self.low, self.high = np.reshape([(item.start, item.low, item.high) for item in self.items], (-1, 3)).T
        self.centre_on(start)

    def centre_on(self, start: Array) -> None:
        """Start from these values, and take the scale of z from them. A z from before means nothing after."""
        self.start = start
        self.sizes = np.where(np.abs(start) > 1e-90, np.abs(start), [item.size for item in self.items])
        self.linear_widths = self.sizes * np.where(self.low >= 0, 1e-3, 1.0)
        self.search_bounds = self.to_search(self.low), self.to_search(self.high)

    def __len__(self) -> int:
        return len(self.items)

    def to_search(self, values: Array) -> Array:
        return np.arcsinh(values / self.linear_widths)

    def from_search(self, z: Array) -> Array:
        """A value on a bound is exactly that bound."""
        low, high = self.search_bounds
        return np.where(z <= low, self.low, np.where(z >= high, self.high, self.linear_widths * np.sinh(z)))

    def dvalue_dz(self, values: Array) -> Array:
        """The derivative of each value by its z."""
        return np.hypot(values, self.linear_widths)

    def constants(self, values: Array) -> Array:
        """p for some values, or a row of p for each row of values."""
        result = np.tile(self.system.values, (*values.shape[:-1], 1))
        result[..., self.indices] = values
        return result

    @cached_property
    def priors(self) -> dict[int, Prior]:
        return {k: item.prior for k, item in enumerate(self.items) if item.prior and item.prior.family != "uniform"}

    def log_prior(self, values: Array) -> Array | float:
        return sum((prior.log_density(values[..., k]) for k, prior in self.priors.items()), 0.0)

    def _entries(self, name: str, given: Estimate) -> Iterator[FreeParameter]:
        system, path = self.system, ("fit", "estimate", name)
        indices = [index for index, label in enumerate(system.constants) if label.partition("[")[0] == name]
        if not indices:
            kind = "a matrix, or a formula that changes over time. Estimate a constant that multiplies or stands in it"
            raise system.scenario.error(path, f"'{name}' is {kind}")
        prior = read_prior(system, given.prior, (*path, "prior")) if given.prior else None
        limits = [declared_range(system, name), prior.support if prior else (-np.inf, np.inf)]
        lows, highs = (self._bound(name, given, key, len(indices)) for key in ("min", "max"))
        for index, low, high in zip(indices, lows, highs, strict=True):
            label, start = system.constants[index], float(system.values[index])
            low, high = max(low, *(ends[0] for ends in limits)), min(high, *(ends[1] for ends in limits))
            if given.min is None and prior is None and low == -np.inf and start >= 0 < high:
                low = 0.0
            if low >= high:
                message = f"no room is left between the least value, {low:g}, and the greatest, {high:g}"
                raise system.scenario.error(path, f"{message}. The model's own range and the prior count too")
            if not low <= start <= high and abs(start - low) > 1e-90:
                self.warnings.append(
                    f"{label} is {start:g}, outside its bounds, so the search starts on the nearer one."
                )
            yield FreeParameter(label, index, min(max(start, low), high), low, high, prior)

    def _bound(self, name: str, given: Estimate, key: str, count: int) -> Array:
        value, path = getattr(given, key), ("fit", "estimate", name, key)
        if value is None:
            return np.full(count, -np.inf if key == "min" else np.inf)
        bound = self.system.numbers(value, path)
        if count % len(bound):
            raise self.system.scenario.error(path, f"'{name}' is one number for all strata, so give one bound")
        return np.resize(np.where(np.abs(bound) >= NO_BOUND, np.copysign(np.inf, bound), bound), count)
