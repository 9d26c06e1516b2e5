"""The summary of `simulate`. Those of `optimize` and `fit` hold the same figures of their run."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from epictl.model.summaries.common import Header, Horizon, ModelDescription, Moment, Number, Spread


class Peak(Moment):
    """The greatest value of an output, and the first time that it has it."""

    value: Number


class ConstraintSummary(TypedDict):
    """How a run fares against a constraint, in the terms of `model/constraints.py`; `limit` is the bound.

    A path constraint has the `time` of its worst moment.
    """

    satisfied: bool
    kind: Literal["path", "integral", "final"]
    condition: str
    subject: str
    value: Number
    limit: Number
    limit_varies: bool
    violation: Number
    time: NotRequired[float]
    date: NotRequired[str]
    # Stochastic runs: the share that keep it, with a 95% interval.
    probability: NotRequired[float]
    lower: NotRequired[float]
    upper: NotRequired[float]
    # A forecast: the share of the draws that do not keep it.
    breach_probability: NotRequired[float]
    # An optimal policy: whether the constraint binds, and what a unit more of room in the bound is worth.
    binding: NotRequired[bool]
    shadow_price: NotRequired[Number]


class Firing(Moment):
    """A threshold event's firing. For stochastic runs: its mean first time, and the share of runs in which it fires."""

    event: int
    probability: NotRequired[float]


class RunSummary(TypedDict):
    """The figures of one run, or their means over stochastic runs. `total` holds the integral of each flow.

    The new infections are the totals of the flows `model.infections`. Where those flows carry other arrivals too, such
    as relapses, the number is given as `infections`.
    """

    time: Horizon
    model: ModelDescription
    final: dict[str, Number]
    peak: dict[str, Peak]
    total: dict[str, Number]
    constraints: dict[str, ConstraintSummary]
    infections: NotRequired[Number]
    objective: NotRequired[float]
    objective_terms: NotRequired[dict[str, float]]
    events: NotRequired[list[Firing]]


class SimulateSummary(Header, RunSummary):
    """A solution of the differential equations."""


class Chance(TypedDict):
    """A share of the runs, with a 95% interval for its sampling error."""

    probability: float
    lower: float
    upper: float


class Extinction(Chance):
    """The chance that infection dies out with fewer than `threshold` new infections, as it did in `runs` runs.

    `undecided` runs end under the threshold with somebody still infected. `by_end` is the share with nobody.
    """

    runs: int
    threshold: float
    undecided: int
    by_end: float


class EarlyExtinction(TypedDict):
    """The part of a stochastic summary that is absent if nobody is ever infected."""

    extinction: NotRequired[Extinction]


class PeakSpread(TypedDict):
    """The spread of a peak's height and of its time."""

    value: Spread
    time: Spread


class RunSpreads(TypedDict):
    """The spread of each figure over some stochastic runs."""

    final: dict[str, Spread]
    peak: dict[str, PeakSpread]
    total: dict[str, Spread]
    objective: NotRequired[Spread]
    infections: NotRequired[Spread]


class StochasticSummary(Header, RunSummary, EarlyExtinction):
    """Stochastic runs. `spread` covers them all, and `outbreaks` those without early extinction."""

    kind: Literal["stochastic"]
    method: str
    runs: int
    seed: int
    spread: RunSpreads
    outbreaks: NotRequired[RunSpreads]
