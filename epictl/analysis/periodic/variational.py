"""A run over one period with nobody infected, together with a linear system along it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from epictl.analysis.problem import NotApplicable
from epictl.errors import SolverError
from epictl.model.numeric import Array, column
from epictl.model.system import System
from epictl.scenario.source import dotted
from epictl.simulation.ode.field import VectorField
from epictl.simulation.ode.integrator import Integration
from epictl.simulation.ode.step_control import StepControl
from epictl.simulation.ode.steppers import StepFailure, Stepper, make_stepper
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import Timeline

_RTOL = 1e-9
_CONTROL = StepControl(nonzero_floor=1e-3, unseeded_floor=1e-3, timed_steps=(200, 1000), most_steps=100_000)
# A matrix with up to this many columns is carried whole; a larger one, a column at a time.
_WHOLE_MATRIX = 24
# The overhead of a step, in operations of the vector field.
_STEP_WORK = 500
# A few minutes of work, in the same units.
_MOST_WORK = 4_000_000_000


@dataclass(frozen=True)
class Dynamics:
    """dx/dt = slope, and x after each of the system's events; all graphs in (t, x, w, p)."""

    system: System
    slope: ca.SX
    jumps: Sequence[ca.SX]


class Variational:
    """The linear system dZ/dt = A Z along a solution of some dynamics, as one larger state for the integrator.

    `product` gives A Z, which may also depend on the symbols `weights`, and `jumps` has the factor on Z at each event.
    Z has `size` rows and `width` columns. Entries of Z under `floor` have their error controlled absolutely.

    If `normalised`, each column keeps its length and the logarithm of its growth is integrated beside it. Infections
    can grow or shrink by hundreds of orders of magnitude in a period.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        size: int,
        product: Callable[[ca.SX], ca.SX],
        jumps: Sequence[ca.SX],
        weights: ca.SX,
        floor: float,
        normalised: bool,
    ) -> None:
        system = self.system = dynamics.system
        self.size = size
        self._control = replace(_CONTROL, zero_floor=floor)
        self.width = self.size if self.size <= _WHOLE_MATRIX else 1
        self.work = 0
        z, logs = ca.SX.sym("z", self.size, self.width), ca.SX.sym("log", 1, self.width)
        change = product(z)
        growth = ca.sum1(z * change) / ca.fmax(ca.sum1(z * z), 1e-200) if normalised else ca.SX.zeros(1, self.width)
        y = column([system.x, z, logs, weights])
        self._field = VectorField.build(
            system,
            y=y,
            w=system.w,
            slope=column([dynamics.slope, change - z * ca.repmat(growth, self.size, 1), growth, 0 * weights]),
            initial=ca.SX.zeros(y.numel()),
            jumps=[column([own, ca.mtimes(factor, z)]) for own, factor in zip(dynamics.jumps, jumps, strict=True)],
            jumping=np.arange(system.x.numel() + z.numel()),
            controlled=y.numel() - weights.numel(),
        )
        self._step_work = _STEP_WORK + self._field.slope.n_instructions()
        self._stepper: Stepper | None = None

    def run(self, line: Timeline, p: Array, x: Array, z: Array, weights: Array) -> tuple[Solution, Array, Array]:
        """From the state x and the columns z: the solution, the columns at the end, and the log of a factor on each."""
        if self.work > _MOST_WORK:
            raise NotApplicable(
                "the periodic analysis would take too long. Merge some strata, or remove analyze.period"
            )
        span = float(line.breaks[-1] - line.breaks[0])
        self._stepper = self._stepper or make_stepper("auto", self._field.slope, _RTOL, span, span)
        self._stepper.restart()
        # The integrator's floors are shares of the smallest compartment.
        compartments = np.abs(x[: len(self.system.compartments)])
        unit = compartments[compartments > 0].min(initial=compartments.max() or 1.0)
        run = Integration(self._field, p, line, self._stepper, self._control)
        # The logarithms start at 1, since a relative error means nothing at 0.
        run.y = np.concatenate([x, unit * z.ravel(order="F"), np.ones(self.width), weights])
        try:
            solution = run.solve()
        except (StepFailure, SolverError):
            raise NotApplicable(
                "the model cannot be integrated over a period with nobody infected. Look for a rate that is not "
                "finite, or that changes very fast"
            ) from None
        finally:
            self.work += len(run.steps) * self._step_work
        if solution.fired:
            raise NotApplicable(
                f"{dotted(self.system.events[solution.fired[0][1]].path)} fires on its condition with nobody infected, "
                "so its times need not repeat. Give it fixed times, with every"
            )
        end = run.y[len(x) :]
        return solution, end[: z.size].reshape(z.shape, order="F") / unit, end[z.size : z.size + self.width] - 1

    def monodromy(self, line: Timeline, p: Array, x: Array, weights: Array) -> tuple[Array, float]:
        """The matrix that takes Z from the start of the period to its end, and the logarithm of a factor on it."""
        runs = [self.run(line, p, x, z, weights)[1:] for z in np.hsplit(np.eye(self.size), self.size // self.width)]
        columns, logs = (np.hstack(part) for part in zip(*runs, strict=True))
        return columns * np.exp(logs - logs.max()), float(logs.max())
