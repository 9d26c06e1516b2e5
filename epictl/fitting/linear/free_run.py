"""The fitted scenario, run from its first row with no help from the data, and compared with every series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.fitting.linear.integral_equations import IntegralEquations
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observed, fit_section
from epictl.fitting.observations.periods import SAME_TIME
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.goodness import residual_table, series_errors
from epictl.fitting.results.run import r0_or_warning, report_run
from epictl.model.compiler import compile_system
from epictl.model.horizon import end_range
from epictl.model.numeric import Array
from epictl.model.reproduction.r0 import Reproduction
from epictl.model.schedules import Interpolant
from epictl.model.summaries.linear import FreeRunErrors, FreeRunSummary
from epictl.scenario.loading import Scenario
from epictl.simulation.deterministic import Integrator
from epictl.simulation.metrics import RunMetrics

# A free run gets a warning if its RMSE exceeds this share of a series' peak.
_POOR_SHARE_OF_PEAK = 0.1
# Under this share of their peak, the rebuilt infected are rounding error.
_NOBODY = 1e-9


class FreeRun:
    """A simulation of the `fitted` scenario, as against the fit's single steps from row to row.

    `driven` names parameters whose schedules are given to `predict`, to try them without a new scenario.
    """

    def __init__(self, equations: IntegralEquations, fitted: Scenario, driven: Sequence[str] = ()) -> None:
        self.equations, self.fitted = equations, fitted
        system = self.system = compile_system(fitted, driven=driven)
        specs = fit_section(fitted).observe
        series = [
            replace(item.rows(item.since >= system.calendar.start - SAME_TIME), spec=specs[name])
            for name, item in equations.observations.series.items()
        ]
        self.observation_model = ObservationModel(system, series)
        self._integrator = Integrator(system, ca.vertsplit(self.observation_model.integrands))

    def predict(self, schedules: Mapping[str, Interpolant] | None = None) -> Array:
        """The expected value of each observation. `schedules` gives the driven parameters by name."""
        model = self.observation_model
        run = self._integrator.run(self.equations.observations.end, schedules=schedules)
        integrals = run.states(model.times)[:, len(self.system.states) :]
        return model.predict(run.evaluate(model.levels, model.times), integrals)

    def errors(self, predicted: Array) -> dict[str, FreeRunErrors]:
        """How far these predictions are from each series."""
        model = self.observation_model
        return {item.name: _errors(item, predicted[model.rows[item.name]]) for item in model.series}

    def report(self, builder: ResultBuilder) -> tuple[FreeRunSummary, dict[str, FreeRunErrors]]:
        """The figures of the run and the errors of each series. The builder gains its tables and scenarios."""
        system, data_end = self.system, self.equations.observations.end
        predicted = self.predict()
        errors = self.errors(predicted)
        metrics = RunMetrics.of(system)
        solution = Integrator(system, metrics.integrands_and_flows).run(max(end_range(system)[1], data_end))
        builder.scenarios["fitted"] = self.fitted
        builder.warnings += [*_poor_fit_warning(errors), *self._never_starts()]
        summary: FreeRunSummary = {**report_run(builder, metrics, solution, data_end, self.equations.notes)}
        builder.tables["residuals"] = residual_table(self.observation_model, predicted)
        if system.infected:
            summary["R0"] = r0_or_warning(Reproduction.of(system), builder.warnings)
        return summary, errors

    def _never_starts(self) -> list[str]:
        infected = self.equations.states[:, self.system.infected].sum(axis=1)
        present = infected > _NOBODY * infected.max()
        if present[0] or not present.any():
            return []
        first = self.system.calendar.describe(self.equations.times[present.argmax()])
        return [
            f"nobody is infected in the first row, so a free run may never take off. Set fit.from to {first} or later"
        ]


def worst_error(errors: Mapping[str, FreeRunErrors]) -> float:
    """The greatest RMSE of any series, as a share of that series' peak."""
    return float(np.nanmax([0, *(found["rmse_share_of_peak"] or 0 for found in errors.values())]))


def _poor_fit_warning(errors: Mapping[str, FreeRunErrors]) -> list[str]:
    shares = {name: found["rmse_share_of_peak"] or 0 for name, found in errors.items()}
    poor = ", ".join(f"{name} {share:,.0%}" for name, share in shares.items() if share > _POOR_SHARE_OF_PEAK)
    return [f"a free run of the fitted model is far from the data. RMSE as a share of the peak: {poor}"] if poor else []


def _errors(series: Observed, predicted: Array) -> FreeRunErrors:
    mse = float(np.mean((series.values - predicted) ** 2))
    peak = float(np.abs(series.values).max())
    share = np.sqrt(mse) / peak if peak else None
    return {**series_errors(series, predicted), "mse": mse, "rmse_share_of_peak": share}
