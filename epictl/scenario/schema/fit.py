"""The keys of a scenario's `fit` section."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from epictl import limits
from epictl.scenario.fields import Constant, Formula, OneOrMore, Section, Time
from epictl.scenario.raw import Raw
from epictl.scenario.schema.distributions import Distribution
from epictl.scenario.schema.linear import Regression, TimeVarying
from epictl.scenario.syntax import NAME
from epictl.scenario.values import Constants

# What `.inf` stands for in the bounds of an estimate.
NO_BOUND = 1e300


class Observation(Section):
    """One observed series: what the model says it should be, and its noise."""

    model: Formula
    data: str | None = Field(None, description="A column, or an expression of columns. Default: the series' name.")
    kind: Literal["level", "incidence", "cumulative"] | None = None
    start: Constant | None = Field(None, description="What a cumulative series holds at time.start.")
    interval: Constant | None = Field(None, description="The time that a count covers. Default: since the last row.")
    difference: bool = Field(False, description="Use the rise of the data since its last value.")
    smooth: Constant | None = Field(None, description="Use the data's centred mean over this much time.")
    noise: Literal["normal", "lognormal", "poisson", "negbin"] = "normal"
    dispersion: Constant | None = Field(None, description="The noise's sd, or negbin's size. Default: estimated.")
    scale: Literal["max"] | None = Field(None, description="Series scaled by their maximum share one normal noise.")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.start and self.kind != "cumulative":
            raise ValueError("'start' goes with kind: cumulative")
        if self.interval and self.kind != "incidence":
            raise ValueError("'interval' goes with kind: incidence")
        if self.interval and self.difference:
            raise ValueError("a difference covers the time since the last value, so leave out 'interval'")
        if self.scale and (self.noise != "normal" or self.dispersion):
            raise ValueError("'scale' goes with noise: normal, and without 'dispersion'")
        if self.dispersion and self.noise == "poisson":
            raise ValueError("poisson noise has no dispersion. Use noise: negbin")
        return self


def _finite(value: Raw) -> Raw:
    return math.copysign(NO_BOUND, value) if isinstance(value, float) and math.isinf(value) else value


class Estimate(Section):
    """The bounds and the prior of a parameter that is estimated."""

    min: Annotated[Constants, BeforeValidator(_finite)] | None = None
    max: Annotated[Constants, BeforeValidator(_finite)] | None = None
    prior: Distribution | None = None


def _names_alone(value: Raw) -> Raw:
    return {name: {} for name in value} if isinstance(value, list) and all(isinstance(n, str) for n in value) else value


class Fit(Section):
    """The data that `fit` reads, and what it estimates from them."""

    data: str | None = None
    source: str = Field("", description="Where the data is published; shown if its file is missing.")
    time: str | None = Field(None, description="The time column, or YEAR,WEEK or YEAR,MONTH,DAY.")
    where: dict[str, Annotated[list[str], OneOrMore]] = {}
    start: Time | None = Field(None, alias="from")
    until: Time | None = None
    sheet: int | str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    weeks: Literal["iso", "mmwr"] | None = None
    week_label: Literal["first", "last"] | None = None
    sum: bool = False
    dash: Literal["missing", "zero"] | None = None
    missing: Annotated[list[str], OneOrMore] = []
    first_row: dict[str, str] = Field({}, description="Parameters that take a column's value in the first row.")
    method: Literal["trajectory", "regression", "time-varying", "compare"] = "trajectory"
    observe: dict[str, Observation] = {}
    estimate: Annotated[dict[str, Estimate], BeforeValidator(_names_alone)] = {}
    assumptions: Annotated[list[str], OneOrMore] = Field([], description="Sentences to repeat in the summary.")
    starts: int | None = Field(
        None, ge=1, le=limits.FIT_STARTS, description="How many starting points the search tries."
    )
    profile: bool = Field(False, description="Take the intervals from the profile likelihood.")
    draws: int | None = Field(None, ge=1, le=limits.DRAWS, description="How many posterior draws to write.")
    sampler: Literal["mcmc", "laplace"] = "mcmc"
    steps: int | None = Field(
        None, ge=10, le=limits.MCMC_STEPS, description="The most steps that each MCMC chain takes."
    )
    holdout: Constant | None = Field(None, description="Leave out this much time at the end, and score a forecast.")
    regression: Regression | None = None
    time_varying: TimeVarying | None = None

    @property
    def data_words(self) -> set[str]:
        """The names in the expressions of columns. Only the table can tell which of them are parameters."""
        texts = [*(item.data or "" for item in self.observe.values()), *self.first_row.values()]
        return {word for text in texts if not NAME.fullmatch(text) for word in NAME.findall(text)}
