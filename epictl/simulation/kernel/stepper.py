"""Runge-Kutta steps with error control, and the solution inside a step."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from epictl.model.numeric import column
from epictl.model.system import System
from epictl.simulation.kernel.clock import Clock
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.kernel.program import Program
from epictl.simulation.ode import step_control
from epictl.simulation.ode.tableaux import RK4, Tableau, combination


class Stepper:
    """A step of `length` goes from (clock.now, y) to (after, end); `reach` is the fraction of it that counts.

    Graphs of the system are evaluated at the *point*: its own t and x, then the integrals.
    """

    def __init__(
        self, program: Program, system: System, clock: Clock, integrands: ca.SX, rtol: float, tableau: Tableau
    ) -> None:
        self.program, self.system, self.clock, self.rtol, self.tableau = program, system, clock, rtol, tableau
        self.fixed_step = tableau is RK4
        self.size = len(system.states)
        self.time = program.adopt(system.t)
        self.point = program.adopt(column([system.x, ca.SX.sym("integral", integrands.numel())]))
        self.y, self.end, self.end_slope, self.velocity, self.floors = program.variables(5, self.point.numel())
        self.slopes = program.variables(len(tableau.a) + 1, self.point.numel())
        self.length, self.after, self.reach, self.proposal, self.longest = program.variables(5)
        self.accepted, self.smallest, self._span = program.variables(3)
        # What depends only on the constants and on held inputs is worked out once for a segment.
        field, symbols, parts = ca.extract_parametric(
            ca.cse(self.at_point(column([system.rhs, integrands]))), column([system.p, clock.levels])
        )
        self._held = program.adopt(column(symbols))
        self._hold, self._field = program.routine(column(parts)), program.routine(field)

    def at_point(self, graph: ca.SX) -> ca.SX:
        return ca.substitute(graph, self.system.w, self.clock.w) if self.system.inputs else graph

    def with_rates(self, graph: ca.SX) -> Callable[[ca.SX], None]:
        """A routine for the graph's entries at the point, followed by their rates of change along the run."""
        graph = self.at_point(graph)
        rates = ca.jtimes(graph, column([self.time, self.system.x]), column([ca.SX(1), self.velocity[: self.size]]))
        return self.program.routine(ca.cse(column([graph, rates])))

    def reset(self, longest: ca.SX) -> None:
        self.program.copy(self.y, 0)
        self.program.routine(self.system.initial)(self.y)
        self.program.set((self.longest, longest), (self.proposal, np.inf), (self.smallest, np.inf))

    def look_at_start(self) -> None:
        self.program.set((self.time, self.clock.now), masked=False)
        self.program.copy(self.point, self.y, masked=False)

    def restart(self) -> None:
        """Begin a segment: the state or the inputs may have jumped."""
        program, control = self.program, step_control.StepControl()
        self.look_at_start()
        self._hold(self._held)
        self._field(self.velocity)
        program.copy(self.slopes[0], self.velocity)
        with program.where(self.smallest == np.inf), program.each(self.y[: len(self.system.compartments)]) as (y,):
            program.set((self.smallest, ca.fmin(self.smallest, ca.if_else(y != 0, ca.fabs(y), np.inf))))
        smallest = ca.if_else(finite(self.smallest), self.smallest, step_control.EMPTY_SCALE)
        infected, shallow = self.y[self.system.infected, :], program.variable()
        program.set((shallow, ca.if_else(ca.sum1(ca.fabs(infected)) > 0, control.zero_floor, control.unseeded_floor)))
        with program.each(self.floors[: self.size], self.y[: self.size]) as (floor, y):
            program.set(
                (
                    floor,
                    ca.fmax(smallest * ca.if_else(y != 0, control.nonzero_floor, shallow), step_control.LEAST_FLOOR),
                )
            )
        with program.each(self.floors[self.size :, :]) as (floor,):
            program.set((floor, ca.fmax(smallest * control.zero_floor, step_control.LEAST_FLOOR)))

    def attempt(self) -> None:
        """Try a step, set `accepted`, and propose the next length. The point is left at the step's end."""
        program, now = self.program, self.clock.now
        wanted = ca.fmin(self.proposal, self.longest)
        after = ca.if_else(now + wanted * (1 + step_control.STRETCH) >= self.clock.next, self.clock.next, now + wanted)
        program.set((self.after, after), (self.length, after - now), (self.reach, 1), masked=False)
        program.set((self._span, self.length), masked=False)
        program.call(self._take_stages)
        self._judge()

    def _take_stages(self) -> None:
        """Move the point by `_span` from the start of the step, in all lanes."""
        program, rows, h = self.program, self.tableau.a, self._span
        for stage, row in enumerate(rows, 1):
            # No slope depends on an integral, so only the last stage, which is the result, takes them in.
            size = self.size if stage < len(rows) else None
            with program.each(*(item[:size] for item in (self.point, self.y, *self.slopes[:stage]))) as entries:
                point, y, *slopes = entries
                program.set((point, y + h * combination(row, slopes)), masked=False)
            program.set((self.time, self.clock.now + round(sum(row), 14) * h), masked=False)
            self._field(self.slopes[stage])

    def _judge(self) -> None:
        program, tableau, h = self.program, self.tableau, self.length
        estimates = list(filter(None, (tableau.error, tableau.rough_error)))
        worst, total = program.variable(len(estimates)), program.variable()
        program.set((worst, 0), (total, 0), masked=False)
        kept = self.end, self.end_slope, self.velocity
        with program.each(*kept, self.point, self.y, self.floors, *self.slopes) as entries:
            end, end_slope, velocity, point, y, floor, *slopes = entries
            program.set((end, point), (end_slope, slopes[-1]), (velocity, slopes[-1]), masked=False)
            weight = 1 / (ca.fmax(ca.fabs(y), ca.fabs(point)) + floor)
            errors = column([ca.fabs(combination(estimate, slopes)) * weight for estimate in estimates])
            # The total carries a NaN through, which the maximum drops.
            carried = total + 0.5 * errors[0] + 1e-300 * slopes[-1]
            program.set((worst, ca.fmax(worst, errors)), (total, carried), masked=False)
        error = worst[0]
        if tableau.rough_error:
            # Hairer's weight is 1e-2, which on epidemic models let errors of 200 times the tolerance through.
            error *= error / ca.sqrt(error**2 + 1e-4 * worst[1] ** 2 + 1e-300)
        error = ca.if_else(finite(total + error), error * h / self.rtol, np.inf)
        if self.fixed_step:
            program.set((self.accepted, finite(error)), (self.proposal, ca.if_else(finite(error), np.inf, 0)))
            return
        # Square roots need no call to the C library, and for order 5 the power 3/16 serves as well as 1/5.
        root = ca.sqrt(ca.sqrt(ca.sqrt(error + step_control.LEAST_ERROR)))
        factor = step_control.SAFETY / (root if tableau.rough_error else root * ca.sqrt(root))
        proposed = h * ca.fmin(ca.fmax(factor, step_control.MOST_SHRINKAGE), step_control.MOST_GROWTH)
        earlier = ca.if_else(every(error <= 1, self.after == self.clock.next), self.proposal, 0)
        program.set((self.accepted, error <= 1), (self.proposal, ca.fmax(proposed, earlier)))

    def look_at(self, fraction: ca.SX) -> None:
        """Move the point, with its velocity, to a fraction of the step. Without dense output that takes a step."""
        self.program.set((self._span, fraction * self.length), masked=False)
        if self.tableau.dense:
            self.program.call(self._interpolate)
        else:
            self.program.call(self._take_stages)
            self.program.copy(self.velocity, self.slopes[-1], masked=False)

    def look_at_end(self) -> None:
        self.program.set((self.time, self.after))
        with self.program.each(self.point, self.end, self.velocity, self.end_slope) as (point, end, velocity, slope):
            self.program.set((point, end), (velocity, slope))

    def _interpolate(self) -> None:
        program, dense = self.program, ca.DM(self.tableau.dense)
        orders = ca.DM(range(1, 1 + dense.size2()))
        powers = (self._span / self.length) ** (orders - 1)
        weights, rates = program.variables(2, len(self.slopes))
        program.set((weights, self._span * (dense @ powers)), (rates, dense @ (orders * powers)), masked=False)
        program.set((self.time, self.clock.now + self._span))
        with program.each(self.point, self.velocity, self.y, *self.slopes) as (point, velocity, y, *slopes):
            program.set((point, y + ca.dot(weights, column(slopes))), (velocity, ca.dot(rates, column(slopes))))

    def cut(self, fraction: ca.SX) -> None:
        """End the step early."""
        self.look_at(fraction)
        self.program.set((self.reach, fraction), (self.after, ca.fmin(self.time, self.after)))
        self.program.copy(self.end, self.point)

    def commit(self) -> None:
        self.program.set((self.clock.now, self.after))
        with self.program.each(self.y, self.end, self.slopes[0], self.end_slope) as (y, end, first, last):
            self.program.set((y, end), (first, last))
