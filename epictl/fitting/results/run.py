"""The fitted model's run: as `simulate` gives it, in the terms of the data, and as a start for what follows."""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.errors import InputError
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.fitted import assumptions, latest_scenario, restart_time
from epictl.model.horizon import end_range, output_times
from epictl.model.numeric import Array
from epictl.model.reproduction.r0 import Reproduction
from epictl.model.result import numbers
from epictl.model.summaries.common import DETAIL
from epictl.model.summaries.fit import FittedRunSummary
from epictl.model.system import System
from epictl.simulation.deterministic import Integrator
from epictl.simulation.faults import check_signs
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.rt import rt_left_out
from epictl.simulation.solution import Solution
from epictl.simulation.summary import describe_run, time_columns, trajectory_tables
from epictl.simulation.troughs import trough_warnings


def report_run(
    builder: ResultBuilder, metrics: RunMetrics, solution: Solution, data_end: float, notes: list[str]
) -> FittedRunSummary:
    """The figures of a fitted model's run, for every method of fitting.

    The builder, which has the scenario `fitted`, gains the table `trajectory` and the scenario `latest`, which goes
    on from `data_end`.
    """
    system = solution.system
    summary: FittedRunSummary = {"assumptions": assumptions(system), "notes": notes, **describe_run(metrics, solution)}
    tables, missed = trajectory_tables(solution, output_times(system, system.calendar.start, solution.ends[-1]))
    builder.tables |= tables
    builder.warnings += [*missed, *trough_warnings(solution)]
    builder.warnings += rt_left_out(system, builder.tables["trajectory"])
    time = restart_time(system, data_end)
    try:
        builder.scenarios["latest"] = latest_scenario(builder.scenarios["fitted"], solution, time)
        summary["latest"] = system.calendar.moment(time)
    except InputError as error:
        builder.warnings.append(f"latest.yaml is not written, as it would not be valid: {str(error).splitlines()[0]}")
    return summary


def r0_or_warning(reproduction: Reproduction, warnings: list[str]) -> float | None:
    """R0, or None if it is withheld. `warnings` gains the reason for that, or else what R0 takes for granted."""
    if reason := reproduction.withheld():
        warnings.append(f"R0 is withheld: {reason}")
        return None
    warnings += reproduction.notes
    return reproduction.number(reproduction.q)


class FittedRun:
    """One run of a system whose values are the estimates, at the relative tolerance `rtol`.

    It goes on to `time.end` or to the end of the data, whichever is later. `solution` is as `simulate` would give it.
    """

    def __init__(self, observation_model: ObservationModel, system: System, rtol: float) -> None:
        self.observation_model = observation_model
        self.system = system
        self.metrics = RunMetrics.of(system)
        integrands = [*self.metrics.integrands_and_flows, *ca.vertsplit(observation_model.integrands)]
        # A tolerance of its own keeps a fixed step, with its larger error, out of the residuals.
        self._with_integrals = Integrator(system, integrands, rtol).run(
            max(end_range(system)[1], observation_model.times[-1])
        )
        self.solution = replace(
            self._with_integrals, nodes=self._with_integrals.nodes[:, :, : -len(observation_model.series)]
        )

    def predicted(self) -> Array:
        """The expected value of each observation."""
        return self.observation_model.predict(*self._read(self.observation_model.times))

    def report(self, builder: ResultBuilder, notes: list[str]) -> FittedRunSummary:
        """As `report_run`, with the run's own warnings and the table `curves` of the series that are not incidence."""
        model, solution = self.observation_model, self.solution
        builder.warnings += [*solution.warnings, *check_signs(solution)]
        summary = report_run(builder, self.metrics, solution, float(model.times[-1]), notes)
        times = numbers(builder.tables.get("trajectory" + DETAIL, builder.tables["trajectory"]), "time")
        curves = zip(model.series, np.add(*self._read(times)).T, strict=True)
        if named := {f"{series.name}.fitted": curve for series, curve in curves if series.kind != "incidence"}:
            builder.tables["curves"] = time_columns(self.system, times) | named
        return summary

    def _read(self, times: Array) -> tuple[Array, Array]:
        """The observation model's levels and integrals, each shaped (time, series)."""
        integrals = self._with_integrals.states(times)[:, -len(self.observation_model.series) :]
        return self._with_integrals.evaluate(self.observation_model.levels, times), integrals
