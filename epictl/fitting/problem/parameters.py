"""The numbers that a fit estimates, their bounds and priors, and the scale on which they are searched."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epictl import limits
from epictl.fitting.likelihood.priors import Prior, read_prior
from epictl.model.numeric import Array
from epictl.model.ranges import declared_range
from epictl.model.system import System
from epictl.scenario.dimensions import Cell, Dimensions, count_cells
from epictl.scenario.schema.fit import NO_BOUND, Estimate
from epictl.scenario.schema.spec import Schedule

# A value under this is zero and has no magnitude. It covers the least value that a prior's support allows.
_ZERO = 1e-90
# For a parameter that cannot be negative, the search scale turns linear under this share of the starting value.
_LINEAR_SHARE = 1e-3


@dataclass(frozen=True)
class FreeParameter:
    """One estimated number: a parameter, one stratum of it, or one value of its schedule. `index` is its place in p."""

    label: Cell
    index: int
    start: float
    low: float
    high: float
    prior: Prior | None

    @property
    def size(self) -> float:
        """A typical magnitude."""
        span = self.high - self.low
        return abs(self.start) if abs(self.start) > _ZERO else span / 10 if np.isfinite(span) else 1.0


class FreeParameters:
    """The estimated numbers, and the change of variables z = asinh(value / linear_width) in which they are searched.

    z is a logarithm that turns linear near zero. Rates of any magnitude are thus alike to the search, and yet a bound
    at zero can be reached. `start`, `low`, `high`, the typical `sizes` and `linear_widths` have an entry for each of
    `labels`. `search_bounds` holds `low` and `high` in z.
    """

    def __init__(self, system: System, estimate: Mapping[str, Estimate]) -> None:
        self.system, self.warnings = system, list[str]()
        self.items = [item for name, given in estimate.items() for item in self._entries(name, given)]
        if len(self.items) > limits.FIT_UNKNOWNS:
            message = f"these are {len(self.items):,} numbers; the limit is {limits.FIT_UNKNOWNS}"
            raise system.scenario.error(("fit", "estimate"), f"{message}. Try method: time-varying")
        self.labels = [item.label for item in self.items]
        self.indices = [item.index for item in self.items]
        start, self.low, self.high = np.reshape([(item.start, item.low, item.high) for item in self.items], (-1, 3)).T
        self.centre_on(start)

    def centre_on(self, start: Array) -> None:
        """Start from these values, and take the scale of z from them. A z from before means nothing after."""
        self.start = start
        self.sizes = np.where(np.abs(start) > _ZERO, np.abs(start), [item.size for item in self.items])
        self.linear_widths = self.sizes * np.where(self.low >= 0, _LINEAR_SHARE, 1.0)
        self.search_bounds = self.to_search(self.low), self.to_search(self.high)

    def __len__(self) -> int:
        return len(self.items)

    def to_search(self, values: Array) -> Array:
        """z for some values."""
        return np.arcsinh(values / self.linear_widths)

    def from_search(self, z: Array) -> Array:
        """The values for some z. A value on a bound is exactly that bound."""
        low, high = self.search_bounds
        return np.where(z <= low, self.low, np.where(z >= high, self.high, self.linear_widths * np.sinh(z)))

    def dvalue_dz(self, values: Array) -> Array:
        """The derivative of each value by its z."""
        return np.hypot(values, self.linear_widths)

    def constants(self, values: Array) -> Array:
        """p for some values, or a row of p for each row of values. A parameter with a target R0 is solved."""
        result = np.tile(self.system.values, (*values.shape[:-1], 1))
        result[..., self.indices] = values
        return self.system.complete(result)

    @cached_property
    def priors(self) -> dict[int, Prior]:
        """The priors that are not flat, by the number of their parameter."""
        return {k: item.prior for k, item in enumerate(self.items) if item.prior and item.prior.family != "uniform"}

    def log_prior(self, values: Array) -> Array | float:
        """The logarithm of the joint prior density, up to a constant. The parameters lie along the last axis."""
        return sum((prior.log_density(values[..., k]) for k, prior in self.priors.items()), 0.0)

    def _entries(self, name: str, given: Estimate) -> Iterator[FreeParameter]:
        system, path = self.system, ("fit", "estimate", name)
        indices = [index for index, label in enumerate(system.constants) if label.name == name]
        if not indices:
            kind = "a matrix, or a formula that changes over time. Estimate a constant that multiplies or stands in it"
            raise system.scenario.error(path, f"'{name}' is {kind}")
        refuse_closing_step(system, name)
        prior = read_prior(system, given.prior, (*path, "prior")) if given.prior else None
        ranges = [declared_range(system, name), prior.support if prior else (-np.inf, np.inf)]
        shapes = constant_dimensions(system, name).values()
        lows, highs = (np.concatenate([self._bound(name, given, key, own) for own in shapes]) for key in ("min", "max"))
        for index, low, high in zip(indices, lows, highs, strict=True):
            label, start = system.constants[index], float(system.values[index])
            low = max(low, *(ends[0] for ends in ranges))
            high = min(high, *(ends[1] for ends in ranges))
            if given.min is None and prior is None and low == -np.inf and start >= 0 < high:
                low = 0.0
            if low >= high:
                message = f"no room is left between the least value, {low:g}, and the greatest, {high:g}"
                raise system.scenario.error(path, f"{message}. The model's own range and the prior count too")
            if not low <= start <= high and abs(start - low) > _ZERO:
                self.warnings.append(
                    f"{label} is {start:g}, outside its bounds, so the search starts on the nearer one."
                )
            yield FreeParameter(label, index, min(max(start, low), high), low, high, prior)

    def _bound(self, name: str, given: Estimate, key: str, dimensions: Dimensions) -> Array:
        value, path = getattr(given, key), ("fit", "estimate", name, key)
        if value is None:
            return np.full(count_cells(dimensions), -np.inf if key == "min" else np.inf)
        if not dimensions and len(self.system.numbers(value, path)) > 1:
            raise self.system.scenario.error(path, f"'{name}' is one number for all strata, so give one bound")
        bound = self.system.numbers(value, path, dimensions)
        return np.where(np.abs(bound) >= NO_BOUND, np.copysign(np.inf, bound), bound)


def refuse_closing_step(system: System, name: str) -> None:
    """Raise an error if a schedule to estimate has a step one period after its first, since the two are one value."""
    for item in system.inputs:
        if item.name == name and item.period is not None and not item.linear:
            schedule = system.schedule(item)
            if np.isclose(np.ptp(schedule.times), schedule.period or 0):
                message = f"the last step of '{name}' is the first of its next period, so it has no value of its own"
                raise system.scenario.error(("fit", "estimate", name), f"{message}. Remove that step")


def constant_dimensions(system: System, name: str) -> dict[str | None, Dimensions]:
    """The dimensions of a free parameter's entries of p: for each knot of its schedule, or else under None.

    They are those of the value as written. Other knots, and events, may give the parameter itself more.
    """
    definition, whole = system.scenario.names.definitions[name], system.scope.values[name].dimensions
    counts = Counter(cell.knot for cell in system.constants if cell.name == name)
    written = definition.value.knots.values() if isinstance(definition.value, Schedule) else [definition.value]
    return {
        knot: whole if count == count_cells(whole) else system.scope.array(value, definition.path).dimensions
        for (knot, count), value in zip(counts.items(), written, strict=True)
    }
