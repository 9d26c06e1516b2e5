"""The kernel's explicit Runge-Kutta steps, with error control and the solution inside a step."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from epictl.model.numeric import column
from epictl.model.system import System
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.kernel.program import Program
from epictl.simulation.kernel.timeline import KernelTimeline
from epictl.simulation.ode import step_control
from epictl.simulation.ode.tableaux import RK4, Tableau, combination
from epictl.tolerances import TINY

# A state that began a segment at zero takes the floor of the others once it is this many times over its own, or falls.
_RISEN = 1e3
# The weight of DOP853's estimate of order 3. Hairer's is 1e-2, which on epidemic models lets through errors of 200
# times the tolerance.
_ROUGH_ERROR_WEIGHT = 1e-4


class Stepper:
    """Takes the steps of one tableau, and controls their length (Hairer, Nørsett and Wanner 1993, section II.4).

    `y` holds the states and then the integrals. A step of `length` goes from (timeline.now, y) to (end_time, end),
    and `slopes` holds its stages. If an event truncates it, only `kept_fraction` of it counts. `proposal` is the
    length to try next.

    Graphs of the system are evaluated at the *point*: the variables `time` and `point`, which are the system's own
    symbols t and x, and the integrals. `point_slope` is dy/dt there. The `move_point` methods set them.
    """

    def __init__(
        self,
        program: Program,
        system: System,
        timeline: KernelTimeline,
        integrands: ca.SX,
        rtol: float,
        tableau: Tableau,
    ) -> None:
        self.program, self.system, self.timeline = program, system, timeline
        self.rtol, self.tableau = rtol, tableau
        self.fixed_step = tableau is RK4
        self.size = len(system.states)
        self.time = program.adopt(system.t)
        self.point = program.adopt(column([system.x, ca.SX.sym("integral", integrands.numel())]))
        self.y, self.end, self.end_slope, self.point_slope, self.floors = program.variables(5, self.point.numel())
        self.slopes = program.variables(len(tableau.a) + 1, self.point.numel())
        self.length, self.end_time, self.kept_fraction, self.proposal, self.longest = program.variables(5)
        self.accepted, self.smallest, self._span, self._deep_floor = program.variables(4)
        # What depends only on the constants and on held inputs is worked out once for a segment.
        field, symbols, parts = ca.extract_parametric(
            ca.cse(self.at_point(column([system.rhs, integrands]))), column([system.p, timeline.levels])
        )
        self._invariants = program.adopt(column(symbols))
        self._evaluate_invariants, self._field = program.routine(column(parts)), program.routine(field)

    def at_point(self, graph: ca.SX) -> ca.SX:
        """A graph of the system, with the timeline's inputs in place of w."""
        return ca.substitute(graph, self.system.w, self.timeline.w) if self.system.w.numel() else graph

    def with_rates(self, graph: ca.SX) -> Callable[[ca.SX], None]:
        """A routine for the graph's entries at the point, followed by their rates of change along the run."""
        graph = self.at_point(graph)
        rates = ca.jtimes(graph, column([self.time, self.system.x]), column([ca.SX(1), self.point_slope[: self.size]]))
        return self.program.routine(ca.cse(column([graph, rates])))

    def reset(self, longest: ca.SX) -> None:
        """Begin a run from the initial state, with steps no longer than `longest`."""
        self.program.copy(self.y, 0)
        self.program.routine(self.system.initial)(self.y)
        self.program.set((self.longest, longest), (self.proposal, np.inf), (self.smallest, np.inf))

    def move_point_to_start(self) -> None:
        """Move the point to the start of the step. Its slope is not updated."""
        self.program.set((self.time, self.timeline.now), masked=False)
        self.program.copy(self.point, self.y, masked=False)

    def restart(self) -> None:
        """Begin a segment. The state or the inputs may have jumped, so renew the first slope and the error floors."""
        program, control = self.program, step_control.StepControl()
        self.move_point_to_start()
        self._evaluate_invariants(self._invariants)
        self._field(self.point_slope)
        program.copy(self.slopes[0], self.point_slope)
        with program.where(self.smallest == np.inf), program.each(self.y[: len(self.system.compartments)]) as (y,):
            program.set((self.smallest, ca.fmin(self.smallest, ca.if_else(y != 0, ca.fabs(y), np.inf))))
        smallest = ca.if_else(finite(self.smallest), self.smallest, step_control.EMPTY_SCALE)
        infected = self.y[self.system.infected, :]
        zero_floor = program.variable()
        program.set(
            (zero_floor, ca.if_else(ca.sum1(ca.fabs(infected)) > 0, control.zero_floor, control.unseeded_floor))
        )
        program.set((self._deep_floor, ca.fmax(smallest * control.nonzero_floor, step_control.LEAST_FLOOR)))
        with program.each(self.floors[: self.size], self.y[: self.size]) as (floor, y):
            program.set((floor, ca.if_else(y != 0, self._deep_floor, ca.fmax(smallest * zero_floor, self._deep_floor))))
        with program.each(self.floors[self.size :, :]) as (floor,):
            program.set((floor, ca.fmax(smallest * control.zero_floor, step_control.LEAST_FLOOR)))

    def attempt(self) -> None:
        """Try a step, set `accepted`, and propose the next length. The point is left at the step's end."""
        program, now = self.program, self.timeline.now
        wanted = ca.fmin(self.proposal, self.longest)
        after = ca.if_else(
            now + wanted * (1 + step_control.STRETCH) >= self.timeline.next, self.timeline.next, now + wanted
        )
        program.set((self.end_time, after), (self.length, after - now), (self.kept_fraction, 1), masked=False)
        program.set((self._span, self.length), masked=False)
        program.call(self._take_stages)
        self._control_error()

    def _take_stages(self) -> None:
        """Move the point by `_span` from the start of the step, in all lanes."""
        program, rows, h = self.program, self.tableau.a, self._span
        for stage, row in enumerate(rows, 1):
            # No slope depends on an integral, so only the last stage, which is the result, takes them in.
            size = self.size if stage < len(rows) else None
            with program.each(*(item[:size] for item in (self.point, self.y, *self.slopes[:stage]))) as entries:
                point, y, *slopes = entries
                program.set((point, y + h * combination(row, slopes)), masked=False)
            program.set((self.time, self.timeline.now + round(sum(row), 14) * h), masked=False)
            self._field(self.slopes[stage])

    def _control_error(self) -> None:
        """Estimate the step's error in the maximum norm, then set `accepted` and `proposal`."""
        program, tableau, h = self.program, self.tableau, self.length
        estimates = list(filter(None, (tableau.error, tableau.rough_error)))
        worst, total = program.variable(len(estimates)), program.variable()
        program.set((worst, 0), (total, 0), masked=False)
        kept = self.end, self.end_slope, self.point_slope
        with program.each(*kept, self.point, self.y, self.floors, *self.slopes) as entries:
            end, end_slope, point_slope, point, y, floor, *slopes = entries
            program.set((end, point), (end_slope, slopes[-1]), (point_slope, slopes[-1]), masked=False)
            weight = 1 / (ca.fmax(ca.fabs(y), ca.fabs(point)) + floor)
            errors = column([ca.fabs(combination(estimate, slopes)) * weight for estimate in estimates])
            # The total carries a NaN through, which the maximum drops.
            carried = total + 0.5 * errors[0] + TINY * slopes[-1]
            program.set((worst, ca.fmax(worst, errors)), (total, carried), masked=False)
        error = worst[0]
        if tableau.rough_error:
            error *= error / ca.sqrt(error**2 + _ROUGH_ERROR_WEIGHT * worst[1] ** 2 + TINY)
        error = ca.if_else(finite(total + error), error * h / self.rtol, np.inf)
        if self.fixed_step:
            program.set((self.accepted, finite(error)), (self.proposal, ca.if_else(finite(error), np.inf, 0)))
            return
        # Square roots need no call to the C library, and for order 5 the power 3/16 serves as well as 1/5.
        root = ca.sqrt(ca.sqrt(ca.sqrt(error + step_control.LEAST_ERROR)))
        factor = step_control.SAFETY / (root if tableau.rough_error else root * ca.sqrt(root))
        proposed = h * ca.fmin(ca.fmax(factor, step_control.MOST_SHRINKAGE), step_control.MOST_GROWTH)
        earlier = ca.if_else(every(error <= 1, self.end_time == self.timeline.next), self.proposal, 0)
        program.set((self.accepted, error <= 1), (self.proposal, ca.fmax(proposed, earlier)))

    def move_point(self, fraction: ca.SX) -> None:
        """Move the point and its slope to a fraction of the step, by dense output or else by a shorter step."""
        self.program.set((self._span, fraction * self.length), masked=False)
        if self.tableau.dense:
            self.program.call(self._interpolate)
        else:
            self.program.call(self._take_stages)
            self.program.copy(self.point_slope, self.slopes[-1], masked=False)

    def move_point_to_end(self) -> None:
        """Move the point and its slope to the end of the step."""
        self.program.set((self.time, self.end_time))
        with self.program.each(self.point, self.end, self.point_slope, self.end_slope) as (
            point,
            end,
            point_slope,
            slope,
        ):
            self.program.set((point, end), (point_slope, slope))

    def _interpolate(self) -> None:
        program, dense = self.program, ca.DM(self.tableau.dense)
        orders = ca.DM(range(1, 1 + dense.size2()))
        powers = (self._span / self.length) ** (orders - 1)
        weights, rates = program.variables(2, len(self.slopes))
        program.set((weights, self._span * (dense @ powers)), (rates, dense @ (orders * powers)), masked=False)
        program.set((self.time, self.timeline.now + self._span))
        with program.each(self.point, self.point_slope, self.y, *self.slopes) as (point, point_slope, y, *slopes):
            program.set((point, y + ca.dot(weights, column(slopes))), (point_slope, ca.dot(rates, column(slopes))))

    def truncate(self, fraction: ca.SX) -> None:
        """End the step at a fraction of its length."""
        self.move_point(fraction)
        self.program.set((self.kept_fraction, fraction), (self.end_time, ca.fmin(self.time, self.end_time)))
        self.program.copy(self.end, self.point)

    def commit(self) -> None:
        """Make the end of the step the start of the next."""
        self.program.set((self.timeline.now, self.end_time))
        with self.program.each(*(item[: self.size] for item in (self.floors, self.y, self.end))) as (floor, y, end):
            has_risen = y > ca.if_else(end < y, floor, _RISEN * floor)
            self.program.set((floor, ca.if_else(has_risen, self._deep_floor, floor)))
        with self.program.each(self.y, self.end, self.slopes[0], self.end_slope) as (y, end, first, last):
            self.program.set((y, end), (first, last))
