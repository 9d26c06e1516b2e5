"""The summary of `sweep`. Runs count from 1."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from epictl.model.summaries.common import Clock, Header, ModelDescription, Number, Spread

# An entry of runs.csv. It is null where the run has no such value.
RecordedValue = bool | int | float | str | None


class Failure(TypedDict):
    """The `count` runs that failed for one reason, and the first of them."""

    reason: str
    run: int
    count: int


class Varied(TypedDict):
    """A varied parameter, with its `column` of runs.csv.

    A sampled one has a `distribution` and its `arguments`. One on a grid has `count`, `min` and `max`, and `values`
    if they are few.
    """

    distribution: NotRequired[str]
    arguments: NotRequired[list[float]]
    count: NotRequired[int]
    min: NotRequired[float]
    max: NotRequired[float]
    values: NotRequired[list[float]]
    column: str


class Extreme(TypedDict):
    """The least or the greatest of a recorded value, its run, and the varied parameters' values in that run."""

    value: float
    run: int
    at: dict[str, Number]


class Recorded(Spread):
    """The statistics of a recorded value, over the `count` runs in which it is a finite number."""

    count: int
    min: Extreme
    max: Extreme


class SweepClock(Clock):
    """The `time` of one run's summary. That of `analyze` has no end."""

    end: NotRequired[float]


class SweptConstraint(TypedDict):
    """What figures need to draw a constraint. `limit_varies` if the bound changes with time or from run to run."""

    kind: Literal["path", "integral", "final"]
    condition: str
    subject: str
    limit: Number
    limit_varies: bool


class RankCorrelation(TypedDict):
    """A partial rank correlation coefficient, with its 95% interval."""

    prcc: Number
    lower: Number
    upper: Number


class SobolIndices(TypedDict):
    """A parameter's first-order and total Sobol indices, each with the half-width of its 95% interval."""

    first: Number
    first_margin: Number
    total: Number
    total_margin: Number


SensitivityIndex = RankCorrelation | SobolIndices


class Sensitivity(TypedDict):
    """Global sensitivity indices, by recorded path and then by parameter."""

    method: Literal["prcc", "sobol"]
    indices: dict[str, dict[str, SensitivityIndex]]


class RunSetting(TypedDict):
    """The `time` and `model` of one run's summary, where it has them."""

    time: NotRequired[SweepClock]
    model: NotRequired[ModelDescription]


class SweepSummary(Header, RunSetting):
    """Many runs of the command `of`. Sweeps with one `digest` give the same rows.

    `time`, `model`, `constraints` and `controls` come from one of the runs. Only a small sweep has `rows`.
    `band_runs` is the number of runs behind bands.csv.
    """

    of: Literal["simulate", "optimize", "fit", "analyze"]
    runs: int
    failed: int
    failures: list[Failure]
    varied: dict[str, Varied]
    sampling: str | None
    record: list[str]
    recorded: dict[str, Recorded]
    kernel: bool
    digest: str
    constraints: dict[str, SweptConstraint]
    controls: list[str]
    rows: NotRequired[list[dict[str, RecordedValue]]]
    band_runs: NotRequired[int]
    sensitivity: NotRequired[Sensitivity]
