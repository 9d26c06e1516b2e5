"""The loop that takes a vector field along a timeline, segment by segment, and fires its events."""

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.model.events import CHATTER_COUNT, chatters
from epictl.model.horizon import output_step
from epictl.model.numeric import Array, Bound
from epictl.scenario.source import dotted
from epictl.simulation.ode import polynomial
from epictl.simulation.ode.events import EventDetector
from epictl.simulation.ode.field import VectorField
from epictl.simulation.ode.modes import StateModes
from epictl.simulation.ode.step_control import EMPTY_SCALE, StepControl
from epictl.simulation.ode.steppers import Segment, Stepper
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import Timeline

# The pace of a run is judged after every so many steps.
_PACE_STEPS = 20_000
# The floors of states that began a segment at zero are reviewed after every so many steps, and are renewed once such a
# state falls within this factor of its floor.
_REVIEW_STEPS, _NEAR_FLOOR = 4, 1e3
# A floor so high that the entry's error never limits a step.
_UNCONTROLLED = 1e150


class Integration:
    """One run of a vector field at the constants p, by the rules of `model/events.py`.

    `solve` raises StepFailure where the stepper cannot go on. `solution` then holds the run up to there, which
    ended in the timeline's segment `segment`.
    """

    def __init__(
        self, field: VectorField, p: Array, timeline: Timeline, stepper: Stepper, control: StepControl
    ) -> None:
        self.field, self.system, self.p, self.timeline = field, field.system, p, timeline
        self.stepper, self.control = stepper, control
        self.t, self.y, self.segment = float(timeline.breaks[0]), field.initial(p)[0], 0
        self.span = float(timeline.breaks[-1] - timeline.breaks[0])
        spacing = output_step(self.system, self.span) if field.depends_on_time else self.span
        self.longest_step = control.longest_step(self.span, spacing, field.depends_on_time)
        self.most_steps = min(control.most_steps, limits.OUTPUT_CELLS // len(self.y)) + 8 * len(timeline.breaks)
        self.modes = StateModes(self.system, p, timeline)
        self.detector = EventDetector(self.system, self.modes) if self.system.thresholds or self.modes else None
        self.shares = {
            number: (event.transfer, Bound(self.system.function(event.transfer.shares)))
            for number, event in enumerate(self.system.events)
            if event.transfer
        }
        # The smallest compartment that is not empty, from the first moment at which there is one.
        self.smallest: float | None = None
        self.steps: list[tuple[float, float, int]] = []
        self.step_modes: list[Array] = []
        self.nodes = np.empty((64, len(polynomial.NODES), len(self.y)))
        self.fired: list[tuple[float, int]] = []
        self.warnings: list[str] = []

    def solve(self) -> Solution:
        """Integrate to the end of the timeline."""
        breaks = self.timeline.breaks
        self.modes.update(self.t, self.y, 0)
        if self.detector:
            self._warn_of_skipped(self.detector.update(self.t, self.y, 0))
        for segment in range(len(breaks)):
            self.segment = segment
            self.modes.update(self.t, self.y, segment)
            for number in self.timeline.events.get(segment, ()):
                self._jump(number)
            if self.detector and segment:
                self._warn_of_skipped(self.detector.opening(self.t))
            self._fire_thresholds()
            while segment + 1 < len(breaks) and self.t < breaks[segment + 1]:
                self._advance(float(breaks[segment + 1]))
        return self.solution()

    def solution(self) -> Solution:
        """The run so far."""
        self.nodes[len(self.steps)] = self.y
        starts, ends, segments = map(np.array, zip(*self.steps, (self.t, self.t, self.segment), strict=True))
        nodes, fired, warnings = self.nodes[: len(starts)], tuple(self.fired), tuple(self.warnings)
        modes = np.array([*self.step_modes, self.modes.values]) if self.modes else None
        return Solution(self.system, self.p, self.timeline, starts, ends, segments, nodes, fired, warnings, modes)

    def _advance(self, end: float) -> None:
        """Go on to `end`, or to the first change of a condition or a mode, or until the floors must be renewed."""
        fixed = np.concatenate([self.modes.segment_inputs(self.segment), self.p])
        segment = Segment(self.t, end, self.y, fixed, self._floors(), self.longest_step)
        empty = np.flatnonzero(self.y[: len(self.system.compartments)] == 0)
        floors, heights = segment.floor[empty], np.zeros(len(empty))
        near = _NEAR_FLOOR * floors
        for count, (start, after, nodes) in enumerate(self.stepper.steps(segment), 1):
            fraction = self.detector.first_change(start, after, nodes, self.segment) if self.detector else None
            if fraction is not None and fraction < 1:
                after = start + fraction * (after - start)
                nodes = np.array([polynomial.value_at(nodes, fraction * node) for node in polynomial.NODES])
            self._record(start, after, nodes)
            if fraction is not None:
                self.modes.update(self.t, self.y, self.segment)
                self._fire_thresholds()
                return
            if len(empty) and count % _REVIEW_STEPS == 0:
                # The floor for a state at zero is too high for a trough that comes after it has risen.
                before, heights = heights, self.y[empty]
                low = heights < near
                if np.count_nonzero(low) and (low & (floors < before) & (heights < before)).any():
                    return

    def _record(self, start: float, end: float, nodes: Array) -> None:
        count = len(self.steps) + 1
        self.nodes[count - 1] = nodes
        self.steps.append((start, end, self.segment))
        self.step_modes.append(self.modes.values)
        self.t, self.y = end, nodes[-1]
        if count == len(self.nodes):
            longer = np.empty((4 * count, *self.nodes.shape[1:]))
            longer[:count], self.nodes = self.nodes, longer
        if count > self.most_steps or (count % _PACE_STEPS == 0 and self._cannot_finish()):
            raise SolverError(
                f"the integration took {count:,} steps to reach {self._now()}, and the limit is {self.most_steps:,}. "
                "Shorten the horizon, loosen solver.rtol, or look for a rate that oscillates or switches very fast"
            )

    def _cannot_finish(self) -> bool:
        """Whether, at the recent pace, the rest of the run would take a hundred times the steps allowed."""
        recent = self.t - self.steps[-_PACE_STEPS][0]
        return bool(100 * self.most_steps * recent < _PACE_STEPS * (self.timeline.breaks[-1] - self.t))

    def _floors(self) -> Array:
        """The error floor of each entry of y, for the segment that starts now."""
        size = len(self.system.states)
        if self.smallest is None and (sizes := np.abs(self.y[: len(self.system.compartments)])).any():
            self.smallest = float(sizes[sizes > 0].min(initial=np.inf))
        infected = np.abs(self.y[self.system.infected]).max(initial=0)
        floors = np.full(len(self.y), _UNCONTROLLED)
        floors[:size], floors[size : self.field.controlled] = self.control.floors(
            self.y[:size], self.smallest or EMPTY_SCALE, infected
        )
        return floors

    def _after(self, number: int) -> Array:
        """y as it would be after an event."""
        inputs, after = self.modes.inputs_at(np.array([self.t]), self.segment), self.y.copy()
        after[self.field.jumping] = self.field.jumps[number](self.t, self.y, inputs, self.p)[0]
        return after

    def _jump(self, number: int) -> None:
        if number in self.shares:
            self._check_shares(number)
        after = self._after(number)
        for index in np.flatnonzero(~np.isfinite(after[: len(self.system.states)])):
            place = dotted(self.system.events[number].path)
            raise SolverError(f"{place} sets {self.system.states[index]} to {after[index]} at {self._now()}")
        self.y = after
        self.modes.update(self.t, self.y, self.segment)

    def _check_shares(self, number: int) -> None:
        transfer, function = self.shares[number]
        inputs = self.modes.inputs_at(np.array([self.t]), self.segment)[0, : self.system.w.numel()]
        shares = function(self.t, self.y[: len(self.system.states)], inputs, self.p)[0]
        for share in shares[~transfer.allows(shares)]:
            raise SolverError(f"events[{number}].move.share is {share:g} at {self._now()}; it must lie between 0 and 1")

    def _fire_thresholds(self) -> None:
        """Fire the events whose conditions have turned true, until their jumps turn no other true."""
        while self.detector and (turned := self.detector.update(self.t, self.y, self.segment)):
            for number in turned:
                self._jump(number)
                self.fired.append((self.t, number))
            recent = self.t - self.fired[-CHATTER_COUNT][0] if len(self.fired) >= CHATTER_COUNT else np.inf
            if chatters(recent, self.span) or len(self.fired) > limits.EVENTS:
                raise SolverError(
                    f"events[{turned[0]}] chatters: threshold events have fired {len(self.fired):,} times by "
                    f"{self._now()}, ever faster. Leave a gap between the thresholds that switch on and off"
                )

    def _warn_of_skipped(self, numbers: list[int]) -> None:
        """Warn of events whose conditions hold as their windows open, if firing would have changed anything."""
        self.warnings += [
            f"the condition of events[{number}] holds at the start, so it fires only after it has been false"
            for number in numbers
            if (self._after(number) != self.y).any()
        ]

    def _now(self) -> str:
        return self.system.calendar.describe(self.t)
