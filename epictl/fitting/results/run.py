"""The fitted model's run: as `simulate` gives it, in the terms of the data, and as a start for what follows."""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.errors import InputError
from epictl.fitting.observations.model import Readout
from epictl.fitting.results.builder import Outcome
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

    def __init__(self, readout: Readout, system: System) -> None:
        self.readout, self.system, self.metrics = readout, system, RunMetrics.of(system)
        integrands = [*self.metrics.integrands_and_flows, *ca.vertsplit(readout.integrands)]
        # A tolerance of its own keeps a fixed step, with its larger error, out of the residuals.
        rtol = system.number(system.scenario.spec.solver.rtol, ("solver", "rtol"))
        self._whole = Integrator(system, integrands, rtol).run(max(end_range(system)[1], readout.times[-1]))
        self.solution = replace(self._whole, nodes=self._whole.nodes[:, :, : -len(readout.series)])

    def predicted(self) -> Array:
        return self.readout.predict(*self._read(self.readout.times))

    def add_to(self, outcome: Outcome) -> None:
        system, solution = self.system, self.solution
        times = output_times(system, system.calendar.start, solution.ends[-1])
        outcome.warnings += [*solution.warnings, *check_signs(solution)]
        outcome.body |= describe_run(self.metrics, solution)
        outcome.tables["trajectory"] = trajectory(solution, times)
        outcome.warnings += rt_left_out(system, outcome.tables["trajectory"])
        curves = zip(self.readout.series, np.add(*self._read(times)).T, strict=True)
        if named := {f"{series.name}.fitted": curve for series, curve in curves if series.kind != "incidence"}:
            outcome.tables["curves"] = time_columns(system, times) | named
        time = restart_time(system, float(self.readout.times[-1]))
        state = solution.states(np.array([time]))[0, : len(system.states)]
        try:
            outcome.scenarios["latest"] = latest_scenario(outcome.scenarios["fitted"], system, time, state)
            outcome.body["latest"] = system.calendar.moment(time)
        except InputError as error:
            outcome.warnings.append(
                f"latest.yaml is not written, as it would not be valid: {str(error).splitlines()[0]}"
            )

    def _read(self, times: Array) -> tuple[Array, Array]:
        integrals = self._whole.states(times)[:, -len(self.readout.series) :]
        return self._whole.evaluate(self.readout.levels, times), integrals
