"""What a forecast is of: the series of `fit.observe`, carried on past their data."""

from dataclasses import dataclass, field

import numpy as np

from epictl import limits
from epictl.errors import InputError
from epictl.fitting.forecast.holdout import LEVELS
from epictl.fitting.observations.observed import Observed, load_observations, series_kind
from epictl.model.horizon import output_step
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.model.system import System
from epictl.scenario.loading import Scenario
from epictl.tolerances import WHOLE_PERIODS


@dataclass(frozen=True)
class ForecastData:
    """The data behind a forecast, if there is any, and the scenario with what that data settles."""

    scenario: Scenario
    series: dict[str, Observed] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def origin(self, system: System) -> float:
        """The time at which the forecast is made: that of the last data that the fit saw."""
        fit = self.scenario.spec.fit
        if fit is None or not self.series:
            return system.calendar.start
        last = max(float(series.times[-1]) for series in self.series.values())
        return last - (system.number(fit.holdout, ("fit", "holdout")) if fit.holdout else 0)


def read_forecast_data(scenario: Scenario) -> ForecastData:
    """The scenario's observed series. If they cannot be read, the forecast goes on without them, with a warning."""
    fit = scenario.spec.fit
    if fit is None or not fit.observe or fit.data is None:
        return ForecastData(scenario)
    try:
        found = load_observations(scenario)
    except InputError as error:
        cause = str(error).splitlines()[0]
        return ForecastData(
            scenario, warnings=[f"the forecast counts from time.start, as its data cannot be used: {cause}"]
        )
    end = scenario.document.get("time", {}).get("end")
    unchanged = end is None or end == found.scenario.document["time"]["end"]
    return ForecastData(found.scenario if unchanged else found.scenario.updated({"time.end": end}), found.series)


def targets(system: System, data: ForecastData, end: float) -> list[Observed]:
    """The series to forecast, with NaN for their values.

    Each runs from the start to `end` at the spacing of its data, in step with its last row.
    """
    fit = system.scenario.spec.fit
    start = system.calendar.start
    result = []
    for name, spec in fit.observe.items() if fit else ():
        known = data.series.get(name)
        kind = series_kind(system.scenario, name)
        interval = system.number(spec.interval, ("fit", "observe", name, "interval")) if spec.interval else None
        gap, anchor = interval or output_step(system, end - start), start
        if known is not None and len(known.times) > 1:
            spans = known.times - known.since if kind == "incidence" else np.diff(known.times)
            gap = float(np.quantile(spans, 0.5, method="lower"))
            anchor = float(known.times[-1])
        first = np.ceil((start - anchor) / gap - WHOLE_PERIODS)
        last = np.floor((end - anchor) / gap + WHOLE_PERIODS)
        if gap <= 0 or (last - first) * len(LEVELS) > limits.OUTPUT_ROWS:
            raise system.scenario.error(("fit", "observe", name), "a forecast of this series would have too many rows")
        times = np.clip(np.round(anchor + gap * np.arange(first, last + 1), 10), start, end)
        skipped = int(kind == "incidence")
        series = Observed(name, spec, kind, times[skipped:], times[: len(times) - skipped], np.nan * times[skipped:])
        result += [series] if len(series.times) else []
    return result


def hub_rows(system: System, origin: float, name: str, times: Array, samples: Array) -> Table:
    """One target's quantiles, in the long layout of the forecast hubs. `horizon` is in the scenario's unit of time."""
    calendar = system.calendar
    fit = system.scenario.spec.fit
    count = len(times) * len(LEVELS)
    word, label = ("date", calendar.dates) if calendar.start_date else ("time", np.asarray)
    places = [value for values in fit.where.values() for value in values] if fit else []
    return {
        f"reference_{word}": label(np.full(count, origin)),
        "target": [name] * count,
        "horizon": np.repeat(np.round(times - origin, 9), len(LEVELS)),
        f"target_end_{word}": label(np.repeat(times, len(LEVELS))),
        "location": [" ".join(places) or system.scenario.name] * count,
        "output_type": ["quantile"] * count,
        "output_type_id": np.tile(LEVELS, len(times)),
        "value": np.quantile(samples, LEVELS, axis=0).T.ravel(),
    }
