"""The general integrator: solutions of a system's differential equations, by the scenario's `solver.method`."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from epictl import limits, tolerances
from epictl.errors import SolverError
from epictl.model.horizon import output_step
from epictl.model.numeric import Array, column
from epictl.model.schedules import Interpolant
from epictl.model.system import System
from epictl.simulation import timeline
from epictl.simulation.faults import check_signs, explain_failure
from epictl.simulation.ode.field import VectorField
from epictl.simulation.ode.integrator import Integration
from epictl.simulation.ode.step_control import StepControl
from epictl.simulation.ode.steppers import StepFailure, Stepper, make_stepper
from epictl.simulation.solution import Solution

# For a second try: rounding noise in a rate can put the usual floors out of reach.
_HIGH_FLOORS = StepControl(nonzero_floor=1e-6, unseeded_floor=1e-6)


class Integrator:
    """Solves a system, and integrates some graphs along the solution. Build it once and run it often.

    `rtol` and `method` take the place of the scenario's. With an `rtol` of its own it always controls its error,
    even if the method is one of fixed steps.
    """

    def __init__(
        self, system: System, integrands: Sequence[ca.SX] = (), rtol: float | None = None, method: str | None = None
    ) -> None:
        self.system, solver = system, system.scenario.spec.solver
        self.rtol = rtol or system.number(solver.rtol, ("solver", "rtol"))
        if not tolerances.LEAST_RTOL <= self.rtol <= 0.1:
            raise system.scenario.error(("solver", "rtol"), f"must lie between {tolerances.LEAST_RTOL:g} and 0.1")
        method = method or solver.method
        self.method = method if rtol is None or method != "rk4" else "auto"
        self.field = VectorField.with_integrals(system, column(integrands))
        self._steppers: dict[tuple[str, float], Stepper] = {}

    def run(
        self,
        end: float,
        p: Array | None = None,
        schedules: Mapping[str, Interpolant] | None = None,
        stops: Sequence[float] | Array = (),
    ) -> Solution:
        """Integrate from time.start to `end` at the constants p, by default the scenario's.

        `schedules` overrides inputs by name, and `stops` adds times at which a step must end.
        """
        system = self.system
        p = system.values if p is None else np.asarray(p, dtype=float)
        line = timeline.build(system, p, system.calendar.start, end, schedules, stops)
        # LSODA can fail where Radau does not.
        last_resort = "radau" if self.method == "auto" else self.method
        attempts = dict.fromkeys(
            [(self.method, StepControl()), (self.method, _HIGH_FLOORS), (last_resort, _HIGH_FLOORS)]
        )
        failures = []
        for method, control in attempts:
            run = Integration(self.field, p, line, self._stepper(method, end), control)
            try:
                return run.solve()
            except StepFailure as failure:
                failures.append((failure, run))
            except SolverError:
                check_signs(run.solution())  # A compartment that went negative is the likelier cause.
                raise
        clearest, run = next((pair for pair in failures[1:] if pair[0].trial), failures[-1])
        raise explain_failure(clearest, run.solution())

    def _stepper(self, method: str, end: float) -> Stepper:
        span = end - self.system.calendar.start
        step = fixed_step(self.system, span)
        if method == "rk4" and not step >= span / limits.INTEGRATION_STEPS:
            message = f"must be positive and give at most {limits.INTEGRATION_STEPS:,} steps"
            raise self.system.scenario.error(("solver", "step"), message)
        if (method, span) not in self._steppers:
            # Building one takes longer than a small run.
            self._steppers = {(method, span): make_stepper(method, self.field.slope, self.rtol, step, span)}
        stepper = self._steppers[method, span]
        stepper.restart()
        return stepper


def fixed_step(system: System, span: float) -> float:
    """The step of `rk4` in a run of this length: `solver.step`, or else the spacing of the output rows."""
    given = system.scenario.spec.solver.step
    return system.number(given, ("solver", "step")) if given else output_step(system, span)
