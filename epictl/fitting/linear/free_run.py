"""The fitted scenario, run from its first row with no help from the data, and compared with every series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epictl.errors import InputError
from epictl.fitting.linear.integral_equations import Balance
from epictl.fitting.observations.observed import Observed
from epictl.fitting.results.fitted import assumptions, latest_scenario, restart_time
from epictl.model.compiler import compile_system
from epictl.model.horizon import end_range, output_times
from epictl.model.numeric import Array
from epictl.model.reproduction.r0 import basic_reproduction_number
from epictl.model.result import Result, Table, summarise
from epictl.model.schedules import Interpolant
from epictl.scenario.loading import Scenario
from epictl.simulation.deterministic import Integrator
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.rt import rt_left_out
from epictl.simulation.solution import Solution
from epictl.simulation.summary import describe_run, time_columns, trajectory

_POOR_SHARE_OF_PEAK = 0.1


class FreeRun:
    """`driven` names parameters whose courses are given to `predict`, to try them without a new scenario."""

    def __init__(self, balance: Balance, fitted: Scenario, driven: Sequence[str] = ()) -> None:
        self.balance, self.fitted = balance, fitted
        system = self.system = compile_system(fitted, driven=driven)
        self.observed = {
            name: series.rows(series.since >= system.calendar.start - 1e-9)
            for name, series in balance.observations.series.items()
        }
        self.graphs = {
            name: system.scope.scalar(series.spec.model, ("fit", "observe", name, "model"))
            for name, series in self.observed.items()
        }
        self.counted = [name for name, series in self.observed.items() if series.kind != "level"]
        self.integrator = Integrator(system, [self.graphs[name] for name in self.counted])

    def predict(self, schedules: Mapping[str, Interpolant] | None = None) -> dict[str, Array]:
        run = self.integrator.run(self.balance.observations.end, schedules=schedules)
        return {name: self._series(run, series) for name, series in self.observed.items()}

    def errors(self, predicted: Mapping[str, Array]) -> dict[str, dict[str, Any]]:
        return {name: _errors(series.values, predicted[name]) for name, series in self.observed.items()}

    def result(
        self, asked: Scenario, body: Mapping[str, Any], tables: Mapping[str, Table], warnings: Sequence[str]
    ) -> Result:
        """The result of a method, from its own summary keys, tables and warnings."""
        fit, system, predicted = self.fitted.spec.fit, self.system, self.predict()
        assert fit is not None
        errors, metrics = self.errors(predicted), RunMetrics.of(system)
        end = max(end_range(system)[1], self.balance.observations.end)
        solution = Integrator(system, metrics.integrands_and_flows).run(end)
        series = {
            name: {"model": item.spec.model.text, "kind": item.kind} | errors[name] | body["series"].get(name, {})
            for name, item in self.observed.items()
        }
        summary = {**body, "method": fit.method, "series": series, "notes": self.balance.notes}
        summary |= {"assumptions": assumptions(system)} | describe_run(metrics, solution)
        if (number := basic_reproduction_number(system)) is not None:
            summary["R0"] = number
        times = output_times(system, system.calendar.start, end)
        tables = {"trajectory": trajectory(solution, times), "residuals": self._residuals(predicted), **tables}
        warnings = [*self.balance.warnings, *warnings, *_poor(errors), *self._never_starts()]
        warnings += rt_left_out(system, tables["trajectory"])
        scenarios, time = {"fitted": self.fitted}, restart_time(system, self.balance.observations.end)
        state = solution.states(np.array([time]))[0, : len(system.states)]
        try:
            scenarios["latest"] = latest_scenario(self.fitted, system, time, state)
            summary["latest"] = system.calendar.moment(time)
        except InputError as error:
            warnings.append(f"latest.yaml is not written, as it would not be valid: {str(error).splitlines()[0]}")
        return Result(asked, summarise("fit", asked, summary, warnings), tables, scenarios)

    def _never_starts(self) -> list[str]:
        infected = self.balance.states[:, self.system.indices(self.fitted.spec.model.infected)].sum(axis=1)
        present = infected > 1e-9 * infected.max()
        if present[0] or not present.any():
            return []
        first = self.system.calendar.describe(self.balance.times[present.argmax()])
        return [
            f"nobody is infected in the first row, so a free run may never take off. Set fit.from to {first} or later"
        ]

    def _series(self, run: Solution, series: Observed) -> Array:
        if series.kind == "level":
            return run.evaluate(self.graphs[series.name], series.times)[:, 0]
        column = len(self.system.states) + self.counted.index(series.name)
        totals = run.states(series.times)[:, column]
        if series.kind == "incidence":
            return totals - run.states(series.since)[:, column]
        assert self.fitted.spec.fit is not None
        start = self.fitted.spec.fit.observe[series.name].start
        return totals + (self.system.number(start, ("fit", "observe", series.name, "start")) if start else 0.0)

    def _residuals(self, predicted: Mapping[str, Array]) -> Table:
        observed = np.concatenate([series.values for series in self.observed.values()])
        fitted = np.concatenate(list(predicted.values()))
        return time_columns(self.system, np.concatenate([series.times for series in self.observed.values()])) | {
            "series": [name for name, series in self.observed.items() for _ in series.times],
            "observed": observed,
            "fitted": fitted,
            "residual": observed - fitted,
        }


def _poor(errors: Mapping[str, Mapping[str, Any]]) -> list[str]:
    shares = {name: found["rmse_share_of_peak"] for name, found in errors.items()}
    poor = ", ".join(f"{name} {share:,.0%}" for name, share in shares.items() if share > _POOR_SHARE_OF_PEAK)
    return [f"a free run of the fitted model is far from the data. RMSE as a share of the peak: {poor}"] if poor else []


def _errors(observed: Array, predicted: Array) -> dict[str, Any]:
    count, sse = len(observed), float(np.sum((observed - predicted) ** 2))
    spread, peak = float(np.sum((observed - observed.mean()) ** 2)), float(np.abs(observed).max())
    rmse = np.sqrt(sse / count)
    return {
        "points": count,
        "sse": sse,
        "mse": sse / count,
        "rmse": rmse,
        "r2": 1 - sse / spread if spread else np.nan,
        "rmse_share_of_peak": rmse / peak if peak else np.nan,
    }
