"""The summaries of `fit` by the methods of linear least squares, `regression` and `time-varying`."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from epictl.model.summaries.common import Header, Number
from epictl.model.summaries.fit import Estimate, FittedRunSummary, SeriesErrors, Side


class RegressionEstimate(Estimate):
    """A batch estimate, with the last value of the `recursive` one."""

    on_bound: Side | None
    recursive: Number


class CurveEstimate(Estimate):
    """A parameter that varies in time. `value` is its mean over time; it has a range, but no interval."""

    min: float
    max: float
    last: float


class FreeRunErrors(SeriesErrors):
    """How closely the fitted model follows a series when it is run from the first row with no help from the data."""

    mse: Number
    rmse_share_of_peak: Number


class StepErrors(TypedDict):
    """The RMSE of single steps from row to row: of those fitted, and of those held out of a second fit."""

    one_step_rmse: Number
    held_out_rmse: Number


class TimeVaryingErrors(FreeRunErrors, StepErrors):
    """The errors of a series under a time-varying fit."""


class ConfoundedGroup(TypedDict):
    """Parameters that the data cannot tell apart.

    `combinations` is how many combinations of them are determined, or null where all are, but too weakly to use.
    `flow` names the flow through which they all act, if there is just one.
    """

    parameters: list[str]
    combinations: int | None
    flow: str | None


class FreeRunSummary(FittedRunSummary):
    """The run of a model that was fitted by linear least squares."""

    R0: NotRequired[Number]


class RegressionSummary(Header, FreeRunSummary):
    """Constant parameters by regression. `rank` to `singular_values` describe the scaled regression matrix."""

    kind: Literal["regression"]
    method: Literal["regression"]
    estimates: dict[str, RegressionEstimate]
    series: dict[str, FreeRunErrors]
    equations: list[str]
    rank: int
    columns: int
    condition: Number
    singular_values: list[float]
    not_separable: list[ConfoundedGroup]
    out_of_bounds: list[str]
    forgetting: float


class TimeVaryingSummary(Header, FreeRunSummary):
    """Parameters as sums of `bases` Gaussians in time. `weights` counts the coefficients of all of them."""

    kind: Literal["time_varying"]
    method: Literal["time-varying"]
    estimates: dict[str, CurveEstimate]
    series: dict[str, TimeVaryingErrors]
    bases: int
    sigma: float
    weights: int
    smoothing: float
    steps: int
    held_out_steps: int
    not_separable: list[ConfoundedGroup]
