"""The keys of the two fitting methods that are linear least squares: `fit.regression` and `fit.time_varying`."""

from typing import Annotated

from pydantic import Field

from epictl import limits
from epictl.scenario.fields import OneOrMore, Section


class Regression(Section):
    """Constant parameters from the running sums of the model's equations."""

    equations: Annotated[list[str], OneOrMore] = Field(default=[], description="The series to regress. Default: all.")
    forgetting: float = Field(
        default=1.0, gt=0, le=1, description="The recursive form fades the past by this at each row."
    )


class TimeVarying(Section):
    """Parameters as sums of Gaussians in time."""

    bases: int | None = Field(
        default=None, ge=2, le=limits.FIT_BASES, description="Gaussians for each parameter. Default: rows/3.5."
    )
    sigma: float | None = Field(default=None, gt=0, le=1e12, description="Each Gaussian is exp(-sigma*(t - centre)^2).")
    smoothing: float | None = Field(
        default=None, ge=0, le=1e9, description="The weight of changes. Default: chosen by trial."
    )
    held_out: float = Field(default=0.2, ge=0, le=0.5, description="The share of steps on which the fit is tested.")
