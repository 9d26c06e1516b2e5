"""Running a system along its timeline, with events."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.model.horizon import output_step
from epictl.model.numeric import Array, Bound, column
from epictl.model.system import System
from epictl.scenario.source import dotted
from epictl.simulation import timeline
from epictl.simulation.faults import explain_failure
from epictl.simulation.ode import polynomial
from epictl.simulation.ode.events import CHATTER_COUNT, EventDetector, state_at
from epictl.simulation.ode.steppers import Segment, StepFailure, Stepper, make_stepper
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import Interpolant, Timeline

# Error is relative down to these shares of the smallest starting value. The deep floor is for states that are not
# zero: an infection may sink by many orders of magnitude and then return, and when it returns depends on its digits.
# With nobody infected, the starting values say nothing of the size of a trickle of imports that may start it all.
SHALLOW_FLOOR = 1e-6
UNSEEDED_FLOOR = 1e-18
DEEP_FLOOR = 1e-60
_PACE_STEPS = 20_000


class Integrator:
    """Built once for a system and some integrands; each run may have other constants and courses."""

    def __init__(self, system: System, integrands: Sequence[ca.SX] = (), rtol: float | None = None) -> None:
        self.system, solver = system, system.scenario.spec.solver
        self.rtol = rtol or system.number(solver.rtol, ("solver", "rtol"))
        if not 1e-13 <= self.rtol <= 0.1:
            raise system.scenario.error(("solver", "rtol"), "must lie between 1e-13 and 0.1")
        self.method = solver.method if rtol is None or solver.method != "rk4" else "auto"
        self.integrands = column(integrands)
        slopes = column([system.rhs, self.integrands])
        y = ca.vertcat(system.x, ca.SX.sym("integral", self.integrands.numel()))
        origin, level, slope = ca.SX.sym("origin"), *(ca.SX.sym(name, system.w.numel()) for name in ("level", "slope"))
        if system.inputs:
            slopes = ca.substitute(slopes, system.w, timeline.ramp(level, slope, origin, system.t))
        self.field = ca.Function("field", [system.t, y, column([origin, level, slope, system.p])], [slopes])
        self.infected = system.indices(system.scenario.spec.model.infected)
        self.jumps = [Bound(system.function(event.jump)) for event in system.events]
        watched = [event.condition for event in system.events if event.condition is not None]
        self.depends_on_time = ca.depends_on(column([system.rhs, self.integrands, *watched]), system.t)
        self._steppers: dict[tuple[str, float], Stepper] = {}

    def run(
        self,
        end: float,
        p: Array | None = None,
        schedules: Mapping[str, Interpolant] | None = None,
        stops: Sequence[float] | Array = (),
    ) -> Solution:
        """Integrate from time.start. `schedules` replaces the schedules of some inputs; `stops` adds breaks."""
        system = self.system
        p = system.values if p is None else np.asarray(p, dtype=float)
        line = timeline.build(system, p, system.calendar.start, end, schedules, stops)
        last_resort = "radau" if self.method == "auto" else self.method
        failures = []
        # Rounding noise can put the deep floor out of reach, and LSODA can fail where Radau does not.
        for method, floor in dict.fromkeys([(self.method, DEEP_FLOOR), (self.method, 1e-6), (last_resort, 1e-6)]):
            run = _Run(self, p, line, self._stepper(method, end), floor)
            try:
                return run.solve()
            except StepFailure as failure:
                failures.append((failure, run))
        failure_found, run = next((pair for pair in failures[1:] if pair[0].trial), failures[-1])
        raise explain_failure(failure_found, run.partial(), run.segment)

    def _stepper(self, method: str, end: float) -> Stepper:
        system, span = self.system, end - self.system.calendar.start
        given, path = system.scenario.spec.solver.step, ("solver", "step")
        step = system.number(given, path) if given else output_step(system, span)
        if method == "rk4" and not step >= span / limits.INTEGRATION_STEPS:
            message = f"must be positive and give at most {limits.INTEGRATION_STEPS:,} steps"
            raise system.scenario.error(path, message)
        if (method, span) not in self._steppers:
            # Building one takes longer than a small run.
            self._steppers = {(method, span): make_stepper(method, self.field, self.rtol, step, span)}
        stepper = self._steppers[method, span]
        stepper.restart()
        return stepper


class _Run:
    def __init__(self, integrator: Integrator, p: Array, line: Timeline, stepper: Stepper, floor: float) -> None:
        self.integrator, self.system, self.p, self.line, self.stepper = integrator, integrator.system, p, line, stepper
        self.size = len(self.system.states)
        self.t, self.segment = float(line.breaks[0]), 0
        self.y = np.append(self.system.constant(self.system.initial, p), np.zeros(integrator.integrands.numel()))
        self.span = float(line.breaks[-1] - line.breaks[0])
        self.floor, self.smallest = floor, np.inf
        self.longest_step = self.span / 10
        if integrator.depends_on_time:
            # A formula of t can hide a brief pulse that no error estimate would notice.
            self.longest_step = max(min(output_step(self.system, self.span), self.span / 200), self.span / 20_000)
        self.detector = (
            EventDetector(self.system, p, line) if any(e.condition is not None for e in self.system.events) else None
        )
        self.steps: list[tuple[float, float, int]] = []
        self.nodes = np.empty((512, len(polynomial.NODES), len(self.y)))
        self.most_steps = min(limits.INTEGRATION_STEPS, limits.OUTPUT_CELLS // len(self.y)) + 8 * len(line.breaks)
        self.fired: list[tuple[float, int]] = []
        self.warnings: list[str] = []

    def solve(self) -> Solution:
        if self.detector:
            self._warn_of_skipped(self.detector.update(self.t, self.y, 0))
        for segment in range(len(self.line.breaks)):
            self.segment = segment
            for number in self.line.events.get(self.segment, ()):
                self._jump(number)
            if self.detector and segment:
                self._warn_of_skipped(self.detector.opening(self.t))
            self._fire_thresholds()
            while self.segment + 1 < len(self.line.breaks) and self.t < self.line.breaks[self.segment + 1]:
                self._advance(float(self.line.breaks[self.segment + 1]))
        return self.partial()

    def partial(self) -> Solution:
        self.nodes[len(self.steps)] = self.y
        starts, ends, segments = map(np.array, zip(*self.steps, (self.t, self.t, self.segment), strict=True))
        nodes, fired, warnings = self.nodes[: len(starts)], tuple(self.fired), tuple(self.warnings)
        return Solution(self.system, self.p, self.line, starts, ends, segments, nodes, fired, warnings)

    def _record(self, start: float, end: float, nodes: Array) -> None:
        self.nodes[len(self.steps)] = nodes
        self.steps.append((start, end, self.segment))
        self.t, self.y = end, nodes[-1]
        if len(self.steps) == len(self.nodes):
            longer = np.empty((2 * len(self.nodes), *self.nodes.shape[1:]))
            longer[: len(self.nodes)], self.nodes = self.nodes, longer

    def _advance(self, end: float) -> None:
        """Go on to `end`, or to the first change of a condition."""
        line, k = self.line, self.segment
        fixed = np.concatenate([line.breaks[k : k + 1], line.inputs[k], line.slopes[k], self.p])
        segment = Segment(self.t, end, self.y, fixed, self._floors(), self.longest_step)
        for start, after, nodes in self.stepper.steps(segment):
            fraction = self.detector.first_change(start, after, nodes, k) if self.detector else None
            if fraction is not None and fraction < 1:
                after = start + fraction * (after - start)
                nodes = np.array([state_at(nodes, fraction * node) for node in polynomial.NODES])
            self._record(start, after, nodes)
            self._check_pace()
            if fraction is not None:
                self._fire_thresholds()
                return

    def _check_pace(self) -> None:
        """Give up at the limit, or as soon as the recent steps show that it is far out of reach."""
        count = len(self.steps)
        recent = self.t - self.steps[-_PACE_STEPS][0] if count % _PACE_STEPS == 0 else np.inf
        if count > self.most_steps or 100 * self.most_steps * recent < _PACE_STEPS * (self.line.breaks[-1] - self.t):
            raise SolverError(
                f"the integration took {count:,} steps to reach {self._now()}, and the limit is {self.most_steps:,}. "
                "Shorten the horizon, loosen solver.rtol, or look for a rate that oscillates or switches very fast"
            )

    def _floors(self) -> Array:
        sizes = np.abs(self.y[: len(self.system.compartments)])
        if not np.isfinite(self.smallest) and sizes.any():
            self.smallest = float(sizes[sizes > 0].min())
        smallest = self.smallest if np.isfinite(self.smallest) else 1e-9
        deep = self.y != 0
        shallow = SHALLOW_FLOOR if self.y[self.integrator.infected].any() else max(UNSEEDED_FLOOR, self.floor)
        floors = smallest * np.where(deep, self.floor, shallow)
        floors[self.size :] = smallest * SHALLOW_FLOOR
        return np.maximum(floors, 1e-250)

    def _warn_of_skipped(self, numbers: list[int]) -> None:
        """These conditions are true from the start. That matters only if their events would change something."""
        self.warnings += [
            f"the condition of events[{number}] holds at the start, so it fires only after it has been false"
            for number in numbers
            if (self._after(number) != self.y[: self.size]).any()
        ]

    def _after(self, number: int) -> Array:
        inputs = self.line.inputs_at(np.array([self.t]), np.array([self.segment]))
        return self.integrator.jumps[number](self.t, self.y[: self.size], inputs, self.p)[0]

    def _jump(self, number: int) -> None:
        after = self._after(number)
        for index in np.flatnonzero(~np.isfinite(after)):
            place = dotted(self.system.events[number].path)
            raise SolverError(f"{place} sets {self.system.states[index]} to {after[index]} at {self._now()}")
        self.y = np.append(after, self.y[self.size :])

    def _fire_thresholds(self) -> None:
        """A jump may turn another condition true, so go on until none does."""
        while self.detector and (turned := self.detector.update(self.t, self.y, self.segment)):
            for number in turned:
                self._jump(number)
                self.fired.append((self.t, number))
            recent = self.t - self.fired[-CHATTER_COUNT][0] if len(self.fired) >= CHATTER_COUNT else np.inf
            if recent < CHATTER_COUNT * self.span / limits.EVENTS or len(self.fired) > limits.EVENTS:
                raise SolverError(
                    f"events[{turned[0]}] chatters: threshold events have fired {len(self.fired):,} times by "
                    f"{self._now()}, ever faster. Leave a gap between the thresholds that switch on and off"
                )

    def _now(self) -> str:
        return self.system.calendar.describe(self.t)
