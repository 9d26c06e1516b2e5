"""`simulate` with parameter draws: bands, the chance of violating each constraint, and quantiles for a forecast hub."""

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.forecast.metrics import DrawMetrics
from epictl.fitting.forecast.targets import ForecastData, hub_rows, read_forecast_data, targets
from epictl.fitting.likelihood.likelihood import given_dispersion
from epictl.fitting.likelihood.predictive import MOST_FAILED, with_noise
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observed
from epictl.fitting.observations.periods import SAME_TIME
from epictl.fitting.results.builder import ResultBuilder
from epictl.model.bands import band_columns, spread
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array, Indices
from epictl.model.result import Result, Table, numbers, stacked
from epictl.model.summaries.forecast import Forecast, ForecastSeries, ForecastSummary
from epictl.model.system import System
from epictl.scenario.loading import Scenario
from epictl.simulation.draws import NOISE, Draws, read_draws
from epictl.simulation.kernel.ensemble import EnsembleResult
from epictl.simulation.simulate import simulate
from epictl.simulation.summary import time_columns

# A column of the draws may hold a dispersion of zero, by which the size of negbin would divide.
_LEAST_DISPERSION = 1e-100

# By the name of each target: its times, and samples of its values shaped (sample, time).
_Samples = dict[str, tuple[Array, Array]]


def forecast(scenario: Scenario) -> Result[ForecastSummary]:
    """The summary and tables of `simulate` for the scenario's own values, and those of the draws beside them."""
    draws, data = read_draws(scenario), read_forecast_data(scenario)
    system = compile_system(data.scenario, free=draws.names)
    constants = draws.constants(system)
    central = simulate(data.scenario)
    warnings = [*central.summary["warnings"], *draws.warnings, *data.warnings]
    builder = ResultBuilder(tables=dict(central.tables), warnings=warnings)
    forecaster = _Forecaster(system, data, draws, builder, scenario.spec.solver.seed)
    runs = forecaster.run(constants)
    summary: ForecastSummary = {
        **central.summary,
        **builder.header("simulate", scenario, failure="draws_failed"),
        "kind": "forecast",
        "forecast": forecaster.describe(runs),
    }
    for name, chance in forecaster.metrics.violation_probabilities(runs, forecaster.times[-1]).items():
        summary["constraints"][name]["breach_probability"] = chance
    if forecaster.described:
        summary["series"] = forecaster.described
    return Result(scenario, summary, builder.tables)


class _Forecaster:
    """Runs the draws and adds their tables to a builder. `described` gains the summary of each forecast series."""

    def __init__(self, system: System, data: ForecastData, draws: Draws, builder: ResultBuilder, seed: int) -> None:
        self.system = system
        self.data = data
        self.draws = draws
        self.builder = builder
        self.times = numbers(builder.tables["trajectory"], "time")
        self.origin = data.origin(system)
        self.series = targets(system, data, self.times[-1])
        self.observation_model = ObservationModel(system, self.series) if self.series else None
        values = [*system.outputs.values(), *([self.observation_model.levels] if self.observation_model else [])]
        self.metrics = DrawMetrics(
            system, values, [self.observation_model.integrands] if self.observation_model else []
        )
        self.random = np.random.default_rng(seed)
        self.described: dict[str, ForecastSeries] = {}

    def run(self, constants: Array) -> EnsembleResult:
        """Add the tables, from as many rows of constants as fit in memory. The result has the runs of all rows."""
        system = self.system
        metrics = self.metrics
        observation_model = self.observation_model
        outputs = list(self.system.outputs)
        ensemble = metrics.measured.ensemble
        times = np.union1d(self.times, observation_model.times if observation_model else [])
        room = max(limits.OUTPUT_CELLS // (len(times) * ensemble.width), 1)
        chosen = np.sort(self.random.permutation(len(constants))[:room])
        runs = ensemble.run(constants[chosen], times)
        all_runs = runs if room >= len(constants) else ensemble.run(constants, times[-1:])
        self._check_failures(all_runs)
        if room < len(constants):
            self.builder.warnings.append(f"the bands rest on {room:,} of the draws. A longer time.step allows more.")
        found = runs.values[runs.ok]
        rows = np.searchsorted(times, self.times)
        curves: dict[str, Array] = {name: found[:, rows, k] for k, name in enumerate(outputs)}
        self.builder.tables["bands"] = time_columns(system, self.times) | band_columns(curves)
        quantiles: _Samples = {name: (self.times, curves[name]) for name in metrics.names}
        if observation_model:
            own = np.searchsorted(times, observation_model.times)
            count = len(self.series)
            predicted = observation_model.predict(
                found[:, own, len(outputs) : len(outputs) + count], runs.integrals[runs.ok][:, own, :count]
            )
            quantiles = self._add_series(observation_model, predicted, chosen[runs.ok])
        self._add_quantiles(quantiles)
        return all_runs

    def describe(self, runs: EnsembleResult) -> Forecast:
        """The figures of the draws' runs, as the summary gives them."""
        return {
            "draws": len(runs.ok),
            "failed": len(runs.failures),
            "parameters": list(self.draws.columns),
            "origin": self.system.calendar.moment(self.origin),
            **self.metrics.describe(runs),
        }

    def _check_failures(self, runs: EnsembleResult) -> None:
        builder = self.builder
        count = len(runs.ok)
        failed = len(runs.failures)
        for row, reason in list(runs.failures.items())[:1]:
            cause = f"the first, on line {self.draws.lines[row]} of {self.draws.reading.path}: {reason}"
            if failed == count:
                raise SolverError(f"the model fails with every draw; {cause}")
            builder.warnings.append(f"the model fails with {failed:,} of {count:,} draws, which are left out; {cause}")
        builder.converged = failed <= MOST_FAILED * count

    def _add_series(self, observation_model: ObservationModel, predicted: Array, draws: Indices) -> _Samples:
        """Add the bands of each series without and with noise, and return samples of what may be observed."""
        tables, samples = list[Table](), {}
        for series in self.series:
            own = predicted[:, observation_model.rows[series.name]]
            dispersions = self._dispersions(series)
            signed = bool((self.data.series.get(series.name, series).values < 0).any())
            noisy = own if dispersions is None else with_noise(series, own, dispersions[draws], self.random, signed)
            bands = band_columns({"expected": own, "observed": noisy * (np.nan if dispersions is None else 1)})
            tables.append(time_columns(self.system, series.times) | {"series": [series.name] * own.shape[1]} | bands)
            samples[series.name] = (series.times, noisy)
            self.described[series.name] = ForecastSeries(
                model=series.spec.model.text,
                kind=series.kind,
                noise=None if dispersions is None else series.spec.noise,
                final={**self.system.calendar.moment(series.times[-1]), **spread(noisy[:, -1])},
            )
        self.builder.tables["series"] = stacked(tables)
        past: list[Table] = [
            time_columns(self.system, known.times) | {"series": [name] * len(known.times), "observed": known.values}
            for name, known in self.data.series.items()
        ]
        self.builder.tables |= {"observations": stacked(past)} if past else {}
        return samples

    def _dispersions(self, series: Observed) -> Array | None:
        name = series.name
        if name in self.draws.noise:
            return np.maximum(self.draws.noise[name], _LEAST_DISPERSION)
        if given := given_dispersion(self.system, series):
            return np.full(len(self.draws), given)
        self.builder.warnings.append(
            f"'{name}' is forecast without observation noise: the draws have no column {NOISE}{name}, and the "
            "scenario gives no dispersion."
        )
        return None

    def _add_quantiles(self, samples: _Samples) -> None:
        ahead = any(times[-1] > self.origin + SAME_TIME for times, _ in samples.values())
        if not ahead:
            unit = self.system.calendar.unit
            self.builder.warnings.append(
                f"the run ends with the data. To look ahead, set time.end past {unit} {self.origin:g}."
            )
        tables = []
        for name, (times, values) in samples.items():
            rows = np.flatnonzero((times > self.origin + SAME_TIME) | (not ahead))
            rows = rows[:: -(-len(rows) * len(samples) * 25 // limits.OUTPUT_ROWS) or 1]
            tables.append(hub_rows(self.system, self.origin, name, times[rows], values[:, rows]))
        self.builder.tables["quantiles"] = stacked([table for table in tables if len(table["target"])])
