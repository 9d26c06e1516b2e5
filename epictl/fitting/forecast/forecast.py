"""`simulate` with parameter draws: bands, the chance of breaching each constraint, and quantiles for a forecast hub."""

from typing import Any

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.forecast.risks import DrawMetrics
from epictl.fitting.forecast.targets import ForecastData, hub_rows, read_forecast_data, targets
from epictl.fitting.likelihood.likelihood import given_dispersion
from epictl.fitting.likelihood.predictive import MOST_FAILED, with_noise
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.results.builder import ResultBuilder
from epictl.model.bands import band_columns
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array
from epictl.model.result import Result, stacked, summarise
from epictl.model.system import System
from epictl.scenario.loading import Scenario
from epictl.simulation.draws import NOISE, Draws, read_draws
from epictl.simulation.kernel.ensemble import EnsembleResult
from epictl.simulation.simulate import simulate
from epictl.simulation.summary import time_columns

_OWN_KEYS = ("format", "command", "version", "name", "status", "warnings")


def forecast(scenario: Scenario) -> Result:
    """The summary and tables of `simulate` for the scenario's own values, and those of the draws beside them."""
    draws, record = read_draws(scenario), read_forecast_data(scenario)
    system = compile_system(record.scenario, free=draws.names)
    constants, plain = draws.constants(system), simulate(record.scenario)
    body = {"kind": "forecast"} | {key: value for key, value in plain.summary.items() if key not in _OWN_KEYS}
    builder = ResultBuilder(
        body, dict(plain.tables), {}, [*plain.summary["warnings"], *draws.warnings, *record.warnings]
    )
    _Forecast(system, record, draws, builder).add(constants)
    status = "ok" if builder.converged else "draws_failed"
    return Result(scenario, summarise("simulate", scenario, builder.body, builder.warnings, status), builder.tables)


class _Forecast:
    def __init__(self, system: System, record: ForecastData, draws: Draws, builder: ResultBuilder) -> None:
        self.system, self.record, self.draws, self.builder = system, record, draws, builder
        self.times, self.origin = builder.tables["trajectory"]["time"], record.origin(system)
        self.series = targets(system, record, self.times[-1])
        self.observation_model = ObservationModel(system, self.series) if self.series else None
        values = [*system.outputs.values(), *([self.observation_model.levels] if self.observation_model else [])]
        self.metrics = DrawMetrics(
            system, values, [self.observation_model.integrands] if self.observation_model else []
        )
        self.random = np.random.default_rng(system.scenario.spec.solver.seed)

    def add(self, constants: Array) -> None:
        system, metrics, observation_model, outputs = (
            self.system,
            self.metrics,
            self.observation_model,
            list(self.system.outputs),
        )
        ensemble = metrics.measured.ensemble
        times = np.union1d(self.times, observation_model.times if observation_model else [])
        room = max(limits.OUTPUT_CELLS // (len(times) * ensemble.width), 1)
        chosen = np.sort(self.random.permutation(len(constants))[:room])
        runs = ensemble.run(constants[chosen], times)
        self._add_risks(runs if room >= len(constants) else ensemble.run(constants, times[-1:]))
        if room < len(constants):
            self.builder.warnings.append(f"the bands rest on {room:,} of the draws. A longer time.step allows more.")
        found = runs.values[runs.ok]
        rows = np.searchsorted(times, self.times)
        curves = {name: found[:, rows, k] for k, name in enumerate(outputs)}
        self.builder.tables["bands"] = time_columns(system, self.times) | band_columns(curves)
        quantiles = {name: (self.times, curves[name]) for name in metrics.names}
        if observation_model:
            own, count = np.searchsorted(times, observation_model.times), len(self.series)
            predicted = observation_model.predict(
                found[:, own, len(outputs) : len(outputs) + count], runs.integrals[runs.ok][:, own, :count]
            )
            quantiles = self._add_series(observation_model, predicted, chosen[runs.ok])
        self._add_quantiles(quantiles)

    def _add_risks(self, runs: EnsembleResult) -> None:
        builder, count, failed = self.builder, len(runs.ok), len(runs.failures)
        for row, reason in list(runs.failures.items())[:1]:
            cause = f"the first, on line {self.draws.lines[row]} of {self.draws.reading.path}: {reason}"
            if failed == count:
                raise SolverError(f"the model fails with every draw; {cause}")
            builder.warnings.append(f"the model fails with {failed:,} of {count:,} draws, which are left out; {cause}")
        builder.converged = failed <= MOST_FAILED * count
        head = {"draws": count, "failed": failed, "parameters": list(self.draws.columns)}
        builder.body["forecast"] = (
            head | {"origin": self.system.calendar.moment(self.origin)} | self.metrics.describe(runs)
        )
        constraints = builder.body["constraints"]
        for name, chance in self.metrics.breach_probabilities(runs, self.times[-1]).items():
            constraints[name] = constraints[name] | {"breach_probability": chance}

    def _add_series(
        self, observation_model: ObservationModel, predicted: Array, draws: np.ndarray
    ) -> dict[str, tuple[Array, Array]]:
        """The bands of each series without and with noise. Returns its times, and samples of what may be observed."""
        tables, samples, described = [], {}, dict[str, Any]()
        for series in self.series:
            own, dispersions = predicted[:, observation_model.rows[series.name]], self._dispersions(series.name)
            signed = bool((self.record.series.get(series.name, series).values < 0).any())
            noisy = own if dispersions is None else with_noise(series, own, dispersions[draws], self.random, signed)
            bands = band_columns({"expected": own, "observed": noisy * (np.nan if dispersions is None else 1)})
            tables.append(time_columns(self.system, series.times) | {"series": [series.name] * own.shape[1]} | bands)
            samples[series.name] = (series.times, noisy)
            noise = None if dispersions is None else series.spec.noise
            described[series.name] = {"model": series.spec.model.text, "kind": series.kind, "noise": noise}
            described[series.name]["final"] = self.system.calendar.moment(series.times[-1]) | {
                key.partition(".")[2]: values[-1] for key, values in band_columns({"": noisy[:, -1:]}).items()
            }
        self.builder.body["series"], self.builder.tables["series"] = described, stacked(tables)
        data = [
            time_columns(self.system, known.times) | {"series": [name] * len(known.times), "observed": known.values}
            for name, known in self.record.series.items()
        ]
        self.builder.tables |= {"observations": stacked(data)} if data else {}
        return samples

    def _dispersions(self, name: str) -> Array | None:
        if name in self.draws.noise:
            return np.maximum(self.draws.noise[name], 1e-100)
        if given := given_dispersion(self.system, name):
            return np.full(len(self.draws), given)
        self.builder.warnings.append(
            f"'{name}' is forecast without observation noise: the draws have no column {NOISE}{name}, and the "
            "scenario gives no dispersion."
        )
        return None

    def _add_quantiles(self, samples: dict[str, tuple[Array, Array]]) -> None:
        ahead = any(times[-1] > self.origin + 1e-9 for times, _ in samples.values())
        if not ahead:
            unit = self.system.calendar.unit
            self.builder.warnings.append(
                f"the run ends with the data. To look ahead, set time.end past {unit} {self.origin:g}."
            )
        tables = []
        for name, (times, values) in samples.items():
            rows = np.flatnonzero((times > self.origin + 1e-9) | (not ahead))
            rows = rows[:: -(-len(rows) * len(samples) * 25 // limits.OUTPUT_ROWS) or 1]
            tables.append(hub_rows(self.system, self.origin, name, times[rows], values[:, rows]))
        self.builder.tables["quantiles"] = stacked([table for table in tables if table["target"]])
