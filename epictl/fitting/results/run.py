"""The fitted model's run: as `simulate` gives it, in the terms of the data, and as a start for what follows."""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.errors import InputError
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.fitted import latest_scenario, restart_time
from epictl.model.horizon import end_range, output_times
from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.simulation.deterministic import Integrator
from epictl.simulation.faults import check_signs
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.rt import rt_left_out
from epictl.simulation.summary import describe_run, time_columns, trajectory


class FittedRun:
    """`system` has the estimates for its values."""

    def __init__(self, observation_model: ObservationModel, system: System) -> None:
        self.observation_model, self.system, self.metrics = observation_model, system, RunMetrics.of(system)
        integrands = [*self.metrics.integrands_and_flows, *ca.vertsplit(observation_model.integrands)]
        # A tolerance of its own keeps a fixed step, with its larger error, out of the residuals.
        rtol = system.number(system.scenario.spec.solver.rtol, ("solver", "rtol"))
        self._whole = Integrator(system, integrands, rtol).run(max(end_range(system)[1], observation_model.times[-1]))
        self.solution = replace(self._whole, nodes=self._whole.nodes[:, :, : -len(observation_model.series)])

    def predicted(self) -> Array:
        return self.observation_model.predict(*self._read(self.observation_model.times))

    def add_to(self, builder: ResultBuilder) -> None:
        system, solution = self.system, self.solution
        times = output_times(system, system.calendar.start, solution.ends[-1])
        builder.warnings += [*solution.warnings, *check_signs(solution)]
        builder.body |= describe_run(self.metrics, solution)
        builder.tables["trajectory"] = trajectory(solution, times)
        builder.warnings += rt_left_out(system, builder.tables["trajectory"])
        curves = zip(self.observation_model.series, np.add(*self._read(times)).T, strict=True)
        if named := {f"{series.name}.fitted": curve for series, curve in curves if series.kind != "incidence"}:
            builder.tables["curves"] = time_columns(system, times) | named
        time = restart_time(system, float(self.observation_model.times[-1]))
        state = solution.states(np.array([time]))[0, : len(system.states)]
        try:
            builder.scenarios["latest"] = latest_scenario(builder.scenarios["fitted"], system, time, state)
            builder.body["latest"] = system.calendar.moment(time)
        except InputError as error:
            builder.warnings.append(
                f"latest.yaml is not written, as it would not be valid: {str(error).splitlines()[0]}"
            )

    def _read(self, times: Array) -> tuple[Array, Array]:
        integrals = self._whole.states(times)[:, -len(self.observation_model.series) :]
        return self._whole.evaluate(self.observation_model.levels, times), integrals
