"""The kernel's checks of parameter ranges and of negative compartments.

They give no message. A run that fails one goes to the general integrator, which says what is wrong.
"""

import casadi as ca
import numpy as np

from epictl.model.numeric import column
from epictl.model.ranges import known_graphs
from epictl.model.system import System
from epictl.simulation.faults import NOISE_IN_RTOLS, STATE_ROUNDING
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.kernel.stepper import Stepper
from epictl.tolerances import RANGE_SLACK


def in_range(system: System) -> ca.SX:
    """A graph of p: whether the parameters and the initial state are finite and inside their declared ranges."""
    declared = system.scenario.spec.model.parameters
    checks = [finite(system.initial), system.initial[system.people, :] >= 0]
    for name, graph in known_graphs(system).items():
        checks.append(finite(graph))
        for key, sign in (("min", 1), ("max", -1)):
            if bound := getattr(declared.get(name), key, None):
                limit = system.scope.scalar(bound, ("model", "parameters", name, key))
                checks.append(sign * (graph - limit) >= -RANGE_SLACK * ca.fabs(graph))
    return every(*(check for check in column(checks).nonzeros() if not check.is_constant()))


class SignCheck:
    """Checks that no compartment of people goes negative, from the least and the greatest value of each."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.program = stepper, stepper.program
        self._states = stepper.y[: len(stepper.system.compartments)]
        self._least, self._greatest = self.program.variables(2, self._states.numel())
        self._rounding = self.program.variable()
        people = np.isin(np.arange(self._states.numel()), stepper.system.people)
        self._people = self.program.variable(len(people), people)

    def reset(self) -> None:
        """Begin a run."""
        self.program.set((self._rounding, 0))
        with self.program.each(self._least, self._greatest, self._states) as (least, greatest, y):
            self.program.set((least, 0), (greatest, 0), (self._rounding, ca.fmax(self._rounding, STATE_ROUNDING * y)))

    def record(self) -> None:
        """Include the current state in the least and the greatest values."""
        with self.program.each(self._least, self._greatest, self._states) as (least, greatest, y):
            self.program.set((least, ca.fmin(least, y)), (greatest, ca.fmax(greatest, y)))

    def bound_within_step(self) -> None:
        """Include a lower bound on any minimum inside the step, from the tangents at its ends."""
        stepper, size = self.stepper, self._states.numel()
        ends = (item[:size] for item in (stepper.y, stepper.slopes[0], stepper.end, stepper.end_slope))
        with self.program.each(self._least, *ends) as (least, start, start_slope, end, end_slope):
            bound = ca.fmax(start + stepper.length * start_slope, end - stepper.length * end_slope)
            self.program.set((least, ca.fmin(least, ca.if_else(every(start_slope < 0, end_slope > 0), bound, 0))))

    def check(self, valid: ca.SX) -> None:
        """Set `valid` to false if the final state is not finite, or if people went negative.

        It allows half the noise that `faults.check_signs` does, so that function decides the near cases.
        """
        with self.program.each(self._least, self._greatest, self._people) as (least, greatest, people):
            noise = NOISE_IN_RTOLS * self.stepper.rtol * greatest + self._rounding
            self.program.set((valid, every(valid, people * least >= -noise / 2)))
        with self.program.each(self.stepper.y) as (y,):
            self.program.set((valid, every(valid, finite(y))))
