"""The summary of `simulate` with parameter draws."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from epictl.model.summaries.common import Header, Moment, Spread
from epictl.model.summaries.simulate import RunSummary


class DrawSpreads(TypedDict):
    """The spread over the draws of each output's peak, the time of that peak and its final value."""

    peak: dict[str, Spread]
    peak_time: dict[str, Spread]
    final: dict[str, Spread]
    objective: NotRequired[Spread]


class Forecast(DrawSpreads):
    """The runs of the draws, which vary `parameters`. `origin` is the time of the last data that the fit saw."""

    draws: int
    failed: int
    parameters: list[str]
    origin: Moment


class FinalObservation(Moment, Spread):
    """The spread of what may be observed at a series' last time."""


class ForecastSeries(TypedDict):
    """One series of `fit.observe`, carried on past its data. `noise` is null where no dispersion is known."""

    model: str
    kind: str
    noise: str | None
    final: FinalObservation


class ForecastSummary(Header, RunSummary):
    """The run with the scenario's own values, and those of the draws. Constraints gain a `breach_probability`."""

    kind: Literal["forecast"]
    forecast: Forecast
    series: NotRequired[dict[str, ForecastSeries]]
