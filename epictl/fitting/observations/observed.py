"""A scenario's observed series, in model time."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from epictl.data.options import some
from epictl.data.series import Series, count_warnings, looks_cumulative
from epictl.errors import suggest
from epictl.fitting.observations.columns import DataFile, Expression
from epictl.fitting.observations.filters import centred_mean, differences
from epictl.fitting.observations.periods import SAME_TIME, infer_periods
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array, Mask
from epictl.model.system import System
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.fit import Fit, Observation
from epictl.scenario.schema.spec import DAYS_PER_UNIT, FreeEnd


@dataclass(frozen=True)
class Observed:
    """One observed series, with an entry for each row in `times`, `since` and `values`. None is missing.

    `kind` is level, incidence or cumulative. An incidence counts the events from `since` to `times`; for the other
    kinds the two are equal. `spec` is the series' entry in `fit.observe`.
    """

    name: str
    spec: Observation
    kind: str
    times: Array
    since: Array
    values: Array

    def rows(self, chosen: Mask) -> "Observed":
        """The series with only the chosen rows."""
        return replace(self, times=self.times[chosen], since=self.since[chosen], values=self.values[chosen])


@dataclass(frozen=True)
class Observations:
    """All the observed series, by name, and what there is to say about how they were read.

    `scenario` has gained what the data settles: `time.start_date`, the `first_row` parameters, and `time.end`.
    """

    scenario: Scenario
    series: dict[str, Observed]
    notes: list[str]
    warnings: list[str]

    @property
    def end(self) -> float:
        """The time of the last observation."""
        return max(float(series.times[-1]) for series in self.series.values())


def fit_section(scenario: Scenario) -> Fit:
    """The `fit` section of a scenario that is known to have one."""
    assert scenario.spec.fit is not None
    return scenario.spec.fit


def load_observations(scenario: Scenario, known_until: float = np.inf) -> Observations:
    """Read the series in `fit.observe`. Rows after `known_until` are not seen at all, not even by smoothing."""
    file, fit = DataFile(scenario), fit_section(scenario)
    if not fit.observe:
        raise scenario.error(("fit", "observe"), "name the series to fit, as in observe: {in_bed: {model: I}}")
    columns = {n: file.expression(item.data or n, ("fit", "observe", n, "data")) for n, item in fit.observe.items()}
    firsts = {name: file.expression(text, ("fit", "first_row", name)) for name, text in fit.first_row.items()}
    table = file.read([*columns.values(), *firsts.values()])
    rows = _Rows(compile_system(_dated(scenario, fit, table)), fit, table, known_until)
    series = {name: rows.series(name, columns[name]) for name in fit.observe}
    changes = {f"parameters.{name}": rows.first(name, firsts[name]) for name in fit.first_row}
    found = Observations(rows.system.scenario, series, rows.notes, rows.warnings)
    end = scenario.spec.time.end
    if end is None or (not isinstance(end, FreeEnd) and rows.system.time(end, ("time", "end")) < found.end):
        changes["time.end"] = found.end
    return replace(found, scenario=found.scenario.updated(changes)) if changes else found


def _dated(scenario: Scenario, fit: Fit, table: Series) -> Scenario:
    """Without `time.start_date`, the first row that is used stands at `time.start`."""
    if not table.dated or scenario.spec.time.start_date:
        return scenario
    used = table.times >= (fit.start.toordinal() if isinstance(fit.start, datetime.date) else 0)
    return scenario.updated({"time.start_date": str(datetime.date.fromordinal(int(table.ends[used.argmax()])))})


class _Rows:
    """The table's rows in model time. A week or a month stands at its last day."""

    def __init__(self, system: System, fit: Fit, table: Series, known_until: float) -> None:
        self.system = system
        self.fit = fit
        self.table = table
        self.error = system.scenario.error
        self.notes, self.warnings = list(table.notes), list(table.warnings)
        self.times = self._model_times(table.ends)
        labelled = self._model_times(table.times)
        first = system.time(fit.start, ("fit", "from")) if fit.start else -np.inf
        last = system.time(fit.until, ("fit", "until")) if fit.until else np.inf
        self.seen = self.times <= known_until + SAME_TIME
        self.chosen = (labelled >= first - SAME_TIME) & (labelled <= last + SAME_TIME) & self.seen
        if not self.chosen.any():
            span = f"{table.label(0)} to {table.label(-1)}"
            raise self.error(("fit", "from" if fit.start else "until"), f"no rows are left: the data runs from {span}")
        self._check_unit()

    def series(self, name: str, expression: Expression) -> Observed:
        """One series of `fit.observe`: differenced and smoothed as asked, and cut to the rows that can be fitted."""
        spec = self.fit.observe[name]
        kind = series_kind(self.system.scenario, name)
        values = np.where(self.seen, expression.values(self.table, self.system), np.nan)
        self._check_counts(name, kind, np.where(self.chosen, values, np.nan))
        since = self.times
        if spec.difference:
            values, since = differences(values, self.times)
        elif kind == "incidence":
            since = self._interval_starts(name, values)
        if spec.smooth:
            values = centred_mean(self.times, values, self._positive(name, "smooth"))
        since = since if kind == "incidence" else self.times
        start = self.system.calendar.start
        used = self._in_run(name, kind, self.chosen & ~np.isnan(values), since)
        return Observed(name, spec, kind, np.maximum(self.times, start), np.maximum(since, start), values).rows(used)

    def first(self, name: str, expression: Expression) -> float:
        """The value of a `fit.first_row` parameter, from the row at the start of the run."""
        known = self.system.scenario.names.of_kind("parameter")
        if name not in known:
            raise self.error(expression.path, f"unknown parameter '{name}'.{suggest(name, known)}")
        rows = np.flatnonzero(self.chosen & (np.abs(self.times - self.system.calendar.start) <= SAME_TIME))
        values = expression.values(self.table, self.system)[rows]
        if not len(rows) or np.isnan(values[0]):
            start = self.system.calendar.describe(self.system.calendar.start)
            raise self.error(expression.path, f"the data has no value for this at the start, {start}. Set fit.from")
        return float(values[0])

    def _in_run(self, name: str, kind: str, wanted: Mask, since: Array) -> Mask:
        """The wanted rows that lie wholly after time.start."""
        calendar, label = self.system.calendar, self.table.label
        used = wanted & (since >= calendar.start - SAME_TIME)
        if not used.any():
            spans = f"the run starts at {calendar.describe(calendar.start)}; the rows span {label(0)} to {label(-1)}"
            raise self.error(("fit", "observe", name), f"this series has no values to fit: {spans}")
        if left_out := [label(row) for row in np.flatnonzero(wanted & ~used)]:
            reason = "count from no known time after" if kind == "incidence" else "come before"
            said = self.notes if kind == "incidence" and len(left_out) == 1 else self.warnings
            said.append(f"Rows of '{name}' are left out, as they {reason} time.start: {some(left_out, 3)}.")
        return used

    def _model_times(self, times: Array) -> Array:
        calendar = self.system.calendar
        if not self.table.dated:
            return np.asarray(times, dtype=float)
        assert calendar.start_date is not None
        return calendar.start + (times - calendar.start_date.toordinal()) / DAYS_PER_UNIT[calendar.unit]

    def _positive(self, name: str, key: str) -> float:
        path = ("fit", "observe", name, key)
        value = self.system.number(getattr(self.fit.observe[name], key), path)
        if value <= 0:
            raise self.error(path, "must be greater than zero")
        return value

    def _check_counts(self, name: str, kind: str, values: Array) -> None:
        spec = self.fit.observe[name]
        cumulative = kind == "cumulative" or spec.difference or is_running_total(self.system.scenario, spec)
        known = values[~np.isnan(values)]
        # A level that is often negative is no count.
        if kind != "level" or (known < 0).sum() < len(known) / 4:
            self.warnings += count_warnings(self.table, name, values, cumulative=cumulative)
        if (
            kind == "cumulative"
            and len(known) > 9
            and not looks_cumulative(known)
            and (np.diff(known) < 0).mean() > 0.2
        ):
            self.warnings.append(f"'{name}' does not look like a running total. For new counts, use kind: incidence.")

    def _interval_starts(self, name: str, values: Array) -> Array:
        """When each count's period begins: by its `interval`, its week or month, or else the spacing of the rows."""
        if self.fit.observe[name].interval:
            return self.times - self._positive(name, "interval")
        if (self.table.ends > self.table.times).all():
            return self._model_times(self.table.times - 1)
        if len(self.times) == 1:
            raise self.error(("fit", "observe", name), "one row cannot show the time that it covers. Give 'interval'")
        found = infer_periods(self.times, values)
        usual = f"{found.usual:.6g}"
        rows = [self.table.label(row) for row in np.flatnonzero(found.irregular & self.chosen)]
        if found.layout == "sparse":
            self.warnings.append(
                f"'{name}' has a value only every {usual} {self.system.calendar.unit}s, so each is taken to count all "
                "since the last. If it covers less, set its interval."
            )
        elif rows and found.layout == "absent":
            self.warnings.append(
                f"'{name}' has uneven gaps before {some(rows, 3)}. The counts there are no larger for it, so rows are "
                f"taken to be missing. To confirm that, set interval: {usual}."
            )
        elif rows:
            self.warnings.append(
                f"'{name}' has uneven gaps before {some(rows, 3)}. Each row is taken to count all since the row "
                f"above; if rows are missing instead, set interval: {usual}."
            )
        return found.starts

    def _check_unit(self) -> None:
        unit, named = self.system.calendar.unit, self.table.unit
        if named and named != unit:
            self.warnings.append(
                f"The table's times seem to be {named}s, but are taken as they stand, in {unit}s. If the rates are "
                f"per {named}, set time.unit: {named}."
            )


def series_kind(scenario: Scenario, name: str) -> str:
    """Whether a series of `fit.observe` is a level, an incidence or cumulative. One of a flow must say which."""
    spec, names = fit_section(scenario).observe[name], scenario.names
    if spec.kind is None and spec.model.names & names.spread(set(names.of_kind("flow"))):
        choices = "incidence (a count for each interval), cumulative (a running total) or level (the rate itself)"
        raise scenario.error(("fit", "observe", name), f"'{spec.model.text}' holds a flow, so give its kind: {choices}")
    return spec.kind or "level"


def is_running_total(scenario: Scenario, spec: Observation) -> bool:
    """Whether a series is cumulative, or the level of compartments that nobody leaves, such as the dead."""
    model = scenario.spec.model
    flows = model.rated_flows.values()
    sinks = {f.target for f in flows} - {f.source for f in flows} - set(model.equations)
    varying = spec.model.names & scenario.names.varying
    return spec.kind == "cumulative" or (spec.kind != "incidence" and bool(varying) and varying <= sinks)
