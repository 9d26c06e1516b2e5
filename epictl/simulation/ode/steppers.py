"""Steppers: methods that integrate across a segment, on which the equations are smooth.

Each has `steps`, which yields the start and the end of each step with the values at `polynomial.NODES`, and
`restart`, which prepares it for a new run.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.model.numeric import Array, Bound, product
from epictl.simulation.ode.polynomial import NODES
from epictl.simulation.ode.step_control import (
    LEAST_ERROR,
    MOST_GROWTH,
    MOST_SHRINKAGE,
    SAFETY,
    SHORTEST_SHARE,
    SHORTEST_STEP,
    STRETCH,
)
from epictl.simulation.ode.tableaux import DORMAND_PRINCE, RK4, Tableau, combination
from epictl.tolerances import TINY

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

_MOST_JACOBIAN_ENTRIES = 5_000_000
# SciPy's own guess at a first step is spoilt by the tiny floors, so it starts at this share of the segment.
_FIRST_STEP = 1e-6
# To explain a failure, the rates are tried at least this share of the segment further on.
_LEAST_TRIAL = 1e-9
# Start, end, and the values at NODES.
Step = tuple[float, float, Array]


class StepFailure(Exception):
    """A stepper cannot go on from (t, y). `trial` is the last point it tried, which may explain why."""

    def __init__(self, t: float, y: Array, trial: tuple[float, Array] | None = None) -> None:
        self.t, self.y, self.trial = t, y.copy(), trial


@dataclass(frozen=True)
class Segment:
    """An initial value problem from (start, y) to the time `end`.

    `fixed` is the third argument of the vector field. `floor` holds, for each state, the size below which its error
    is controlled absolutely and not relatively.
    """

    start: float
    end: float
    y: Array
    fixed: Array
    floor: Array
    longest_step: float


class RungeKutta:
    """An explicit Runge-Kutta method with dense output. It controls its error, unless it is given a fixed `step`."""

    def __init__(self, field: ca.Function, tableau: Tableau, rtol: float, step: float | None = None) -> None:
        t, h = ca.MX.sym("t"), ca.MX.sym("h")
        y, slope, floor = (ca.MX.sym(name, field.size1_in(1)) for name in ("y", "slope", "floor"))
        fixed = ca.MX.sym("fixed", field.size1_in(2))
        end, slopes = tableau.stages(lambda time, state: field(time, state, fixed), t, y, h, slope)
        error = h * combination(tableau.error, slopes) / (rtol * (ca.fmax(ca.fabs(y), ca.fabs(end)) + floor))
        inner = y + h * product(ca.horzcat(*slopes), ca.DM(tableau.dense_weights(NODES[1:-1]).T))
        # The sum carries a NaN through, which the norm would drop.
        norm = ca.norm_inf(error) + TINY * ca.sum1(error)
        outputs = [ca.horzcat(y, inner, end), slopes[-1], norm]
        self.attempt = Bound(ca.Function("step", [ca.vertcat(t, h), y, slope, fixed, floor], outputs))
        self.field, self.fixed_step = Bound(field), step
        self.h = math.inf

    def restart(self, keep_step: bool = False) -> None:
        """Forget the last run. With `keep_step` its step size stays, which suits a next run that is much like it."""
        self.h = self.h if keep_step else math.inf

    def steps(self, segment: Segment) -> Iterator[Step]:
        """The accepted steps across a segment. Raises StepFailure if they become too short to advance the time."""
        time_and_step, y, slope, fixed, floor = self.attempt.inputs
        nodes, last_slope, norm = self.attempt.outputs
        t, end = segment.start, segment.end
        y[:], fixed[:], floor[:] = segment.y, segment.fixed, segment.floor
        slope[:] = self.field(t, y, fixed)[0]
        longest = self.fixed_step or segment.longest_step
        while t < end:
            h = min(self.h, longest)
            after = end if t + h * (1 + STRETCH) >= end else t + h
            time_and_step[0], time_and_step[1] = t, after - t
            self.attempt.run()
            error = float(norm[0])
            accepted = math.isfinite(error) if self.fixed_step else error <= 1
            if not self.fixed_step:
                proposed = (after - t) * (
                    min(max(SAFETY * (error + LEAST_ERROR) ** -0.2, MOST_SHRINKAGE), MOST_GROWTH)
                    if error >= 0
                    else 0.25
                )
                self.h = max(proposed, self.h) if accepted and after == end else proposed
            if accepted:
                values = nodes.reshape(len(NODES), -1).copy()
                yield t, after, values
                t, y[:], slope[:] = after, values[-1], last_slope
            elif self.fixed_step or self.h < SHORTEST_SHARE * abs(t) + SHORTEST_STEP:
                self.h, reach = math.inf, max(after - t, _LEAST_TRIAL * (end - segment.start))
                raise StepFailure(t, y, (t + reach, y + reach * slope))


class ScipyStepper:
    """LSODA, Radau or DOP853 from SciPy, with the exact Jacobian. For a large system, sparse BDF stands for LSODA."""

    MOST_DENSE = 1_500

    def __init__(self, field: ca.Function, method: str, rtol: float) -> None:
        self.graph, self.field, self.rtol = field, Bound(field), rtol
        self.sparse = field.size1_in(1) > self.MOST_DENSE
        self.method = {"lsoda": "BDF" if self.sparse else "LSODA", "radau": "Radau", "dop853": "DOP853"}[method]

    def restart(self, keep_step: bool = False) -> None:
        """Each segment has a solver of its own, so there is nothing to forget."""

    @cached_property
    def jacobian(self) -> Callable[[float, Array, Array], "Array | csc_matrix"]:
        """The derivative of the field by y, as a function of (t, y, fixed). Entries that are not finite are zero."""
        from scipy.sparse import csc_matrix

        t, y, fixed = self.graph.sx_in()
        slopes, shape = self.graph(t, y, fixed), (y.numel(), y.numel())
        if self.sparse and ca.jacobian_sparsity(slopes, y).nnz() > _MOST_JACOBIAN_ENTRIES:
            raise SolverError(f"the model is stiff, and its Jacobian has over {_MOST_JACOBIAN_ENTRIES:,} entries")
        matrix = ca.jacobian(slopes, y)
        starts, rows = map(np.array, matrix.sparsity().get_ccs())
        function = Bound(ca.Function("jacobian", [t, y, fixed], [matrix if self.sparse else ca.densify(matrix.T)]))

        def evaluate(t: float, y: Array, fixed: Array) -> "Array | csc_matrix":
            entries = np.nan_to_num(function(t, y, fixed)[0], posinf=0, neginf=0)
            return csc_matrix((entries, rows, starts), shape) if self.sparse else entries.reshape(shape)

        return evaluate

    def steps(self, segment: Segment) -> Iterator[Step]:
        """The accepted steps across a segment."""
        fixed, span = segment.fixed, segment.end - segment.start
        jacobian = {} if self.method == "DOP853" else {"jac": lambda t, y: self.jacobian(t, y, fixed)}
        return scipy_steps(
            self.method,
            lambda t, y: self.field(t, y, fixed)[0],
            (segment.start, segment.end),
            segment.y,
            dense=True,
            rtol=self.rtol,
            atol=self.rtol * segment.floor,
            max_step=segment.longest_step,
            first_step=min(_FIRST_STEP * span + 4 * math.ulp(segment.end), span),
            **jacobian,
        )


def scipy_steps(
    method: str,
    slope: Callable[[float, Array], Array],
    span: tuple[float, float],
    y: Array,
    *,
    dense: bool = True,
    **options: object,
) -> Iterator[Step]:
    """The steps that one of SciPy's solver classes takes from y across the span. `options` are that class's.

    Every use of SciPy's ODE solvers goes through here, including those whose slope is not a graph. Without `dense`,
    which is quicker, a step's values are only those at its two ends.
    """
    from scipy import integrate

    solver = getattr(integrate, method)(slope, span[0], y.copy(), span[1], **options)
    while solver.status == "running":
        t, y = solver.t, solver.y.copy()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                solver.step()
            except (ValueError, RuntimeError):  # SciPy's linear algebra refuses a NaN.
                raise StepFailure(t, y) from None
        if solver.status == "failed" or solver.t <= t or not np.isfinite(solver.y).all():
            raise StepFailure(t, y)
        values = solver.dense_output()(t + NODES * (solver.t - t)).T if dense else np.empty((2, len(y)))
        values[0], values[-1] = y, solver.y
        yield t, solver.t, values


class StiffnessSwitcher:
    """The method `auto`: Dormand-Prince, which needs no SciPy import, then LSODA if the run proves stiff.

    It is judged stiff if, at the mean length of the last CHECK_STEPS steps, it would take over MOST_EXPLICIT_STEPS.
    """

    CHECK_STEPS = 500
    MOST_EXPLICIT_STEPS = 20_000

    def __init__(self, field: ca.Function, rtol: float, span: float) -> None:
        self.explicit = RungeKutta(field, DORMAND_PRINCE, rtol)
        self.implicit = ScipyStepper(field, "lsoda", rtol)
        self.span, self.stiff = span, False

    def restart(self, keep_step: bool = False) -> None:
        """Begin a new run with the explicit method."""
        self.stiff = False
        self.explicit.restart(keep_step)

    def steps(self, segment: Segment) -> Iterator[Step]:
        """The accepted steps across a segment."""
        if not self.stiff:
            mark = segment.start
            for count, (t, after, values) in enumerate(self.explicit.steps(segment), 1):
                yield t, after, values
                if count % self.CHECK_STEPS == 0 and after < segment.end:
                    mean, mark = (after - mark) / self.CHECK_STEPS, after
                    if self.span / mean > self.MOST_EXPLICIT_STEPS and mean < segment.longest_step / 2:
                        self.stiff = True
                        segment = replace(segment, start=after, y=values[-1])
                        break
        if self.stiff:
            yield from self.implicit.steps(segment)


Stepper = RungeKutta | ScipyStepper | StiffnessSwitcher


def make_stepper(method: str, field: ca.Function, rtol: float, step: float, span: float) -> Stepper:
    """The stepper for a `solver.method`, on a run of length `span`.

    `field` maps (t, y, fixed) to dy/dt, and `step` is for rk4 alone.
    """
    if method == "rk4":
        return RungeKutta(field, RK4, rtol, step)
    return (
        ScipyStepper(field, method, rtol)
        if method in ("lsoda", "radau", "dop853")
        else StiffnessSwitcher(field, rtol, span)
    )
