"""The summaries of `fit` by the methods `trajectory` and `compare`, and the parts that all its methods share."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from epictl.model.summaries.common import Header, Moment, Number
from epictl.model.summaries.simulate import RunSummary

Side = Literal["lower", "upper"]


class Interval(TypedDict):
    """An estimated value and its 95% interval. An end that the data leaves open is null."""

    value: float
    lower: Number
    upper: Number


class Estimate(Interval):
    """What every method says of one estimated number."""

    identifiable: bool


class TrajectoryEstimate(Estimate):
    """A maximum of the likelihood times the priors. `start` is the scenario's own value."""

    standard_error: Number
    on_bound: Side | None
    start: float


class SeriesErrors(TypedDict):
    """How closely the fitted model follows one observed series: its `model` formula against `points` rows."""

    points: int
    sse: Number
    rmse: Number
    r2: Number
    model: str
    kind: str


class SeriesFit(SeriesErrors):
    """The errors of a series, with its noise model. Poisson noise has no `dispersion`."""

    noise: str
    dispersion: Number


class Goodness(TypedDict):
    """The goodness of fit: by series, and for all the data."""

    series: dict[str, SeriesFit]
    log_likelihood: Number
    aic: Number


class Inference(TypedDict):
    """The estimates. `combinations` holds, by formula, what is determined of those that are not identifiable."""

    estimates: dict[str, TrajectoryEstimate]
    combinations: dict[str, Interval]
    intervals: Literal["profile", "wald"]


class ReproductionEstimate(TypedDict):
    """R0 at the estimates and the two ends of its 95% interval, for a model with `infected`; null if withheld."""

    R0: NotRequired[Number]
    R0_interval: NotRequired[list[Number]]


class Search(TypedDict):
    """The effort of the multistart search. `evaluations` counts the runs of the model."""

    starts: int
    reached_best: int
    evaluations: int


class Marginal(TypedDict):
    """One parameter's posterior: moments, the central 95% interval, the effective sample size and split R-hat."""

    mean: Number
    sd: Number
    lower: Number
    median: Number
    upper: Number
    ess: Number
    rhat: Number


class SamplerDetails(TypedDict):
    """What a sampler says of its own work. `log_density_error` is Laplace's, and the other keys are MCMC's."""

    walkers: NotRequired[int]
    steps: NotRequired[int]
    autocorrelation_time: NotRequired[Number]
    log_density_error: NotRequired[Number]


class PosteriorSummary(SamplerDetails):
    """The posterior draws. `ess` is the least effective sample size of any parameter."""

    sampler: str
    draws: int
    converged: bool
    ess: Number
    parameters: dict[str, Marginal]


class Score(TypedDict):
    """A forecast's mean weighted interval score, the mean absolute error of its median, and its coverage."""

    wis: Number
    mae: Number
    coverage50: float
    coverage95: float


class HoldoutScore(Score):
    """The score on one series' held-out rows, beside that of the last-value `baseline`."""

    points: int
    relative_wis: Number
    baseline: Score


class Holdout(TypedDict):
    """The scores of a forecast of the data that come `after` those fitted."""

    after: Moment
    series: dict[str, HoldoutScore]


class Uncertainty(TypedDict):
    """What `fit.draws` and `fit.holdout` add."""

    posterior: NotRequired[PosteriorSummary]
    holdout: NotRequired[Holdout]


class FittedRunSummary(RunSummary):
    """The fitted model's run and what it rests on. `latest` is when latest.yaml starts, if that is written."""

    assumptions: list[str]
    notes: list[str]
    latest: NotRequired[Moment]


class TrajectorySummary(Header, Inference, ReproductionEstimate, Goodness, FittedRunSummary, Uncertainty):
    """A fit of the model's solution to the data."""

    method: Literal["trajectory"]
    search: Search


class CompareSummary(Header, Goodness, FittedRunSummary):
    """The scenario as it stands against the data. `estimates` is empty."""

    method: Literal["compare"]
    estimates: dict[str, TrajectoryEstimate]
