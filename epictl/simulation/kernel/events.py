"""The kernel's event location and jumps, by the rules of `model/events.py`."""

import casadi as ca
import numpy as np

from epictl.model.events import CHATTER_COUNT, chatters
from epictl.model.numeric import column
from epictl.simulation.kernel.logic import every, some
from epictl.simulation.kernel.stepper import Stepper

# These locate a change to 6e-14 of a step.
_BISECTIONS = 44
# Any hundred firings that the general integrator would call chatter hold one such block.
_CHATTER_BLOCK = CHATTER_COUNT // 2


class EventHandler:
    """Fires the events of a run, and locates the moments at which threshold conditions or modes change.

    `interrupted` says whether the last step was ended by such a change. `valid` is set to false if the events
    chatter or a share is out of range, so that the general integrator takes the run and gives the message. A switch
    that chatters uses up the run's steps, with the same effect.
    """

    def __init__(self, stepper: Stepper, valid: ca.SX) -> None:
        self.stepper, self.valid = stepper, valid
        self.timeline, self.events = stepper.timeline, stepper.system.events
        program = self.program = stepper.program
        self._jumps = [program.routine(stepper.at_point(event.jump)) for event in self.events]
        self.thresholds, switches = stepper.system.thresholds, stepper.system.switches
        self.threshold_numbers = self.thresholds.numbers
        # The conditions, and then the guards of the switches on the state, which never hold after an update.
        watched = column([self.thresholds.conditions, switches.state_guards])
        self._size = watched.numel()
        self.watches = self._size > 0
        self._before, self._now = program.variables(2, 2 * self._size)
        self._sides, self._turning = program.variables(2, self._size)
        self._holds, self._turned = self._sides[: len(self.thresholds), :], program.variable(len(self.thresholds))
        self._modes = switches.modes[np.flatnonzero(~switches.timed).tolist(), :]
        self._right, self._crossed = program.variable(self._modes.numel()), program.variable()
        if self.watches:
            self._with_rates = stepper.with_rates(watched)
        if switches.watched:
            self._right_modes = program.routine(stepper.at_point(switches.pointwise(self._modes, ~switches.timed)))
            self._any_crossed = program.routine(stepper.at_point(some(switches.crossed[switches.watched, :])))
        self._fired, self._block_start, self.interrupted = program.variables(3)

    def reset(self) -> None:
        """Record which conditions hold at the start. Those have not turned true, so they do not fire."""
        self.update_modes()
        if self.threshold_numbers:
            self.stepper.move_point_to_start()
            self._evaluate()
            self.program.set((self._holds, self._holding()), (self._fired, 0), (self._block_start, self.timeline.now))

    def update_modes(self) -> None:
        """Make the modes of the switches on the state right for the start of the step."""
        if self._modes.numel():
            self.program.call(self._set_modes)

    def fire_timed(self) -> None:
        """Fire the timed events that are due, in the order written."""
        for number, timer in self.timeline.timers.items():
            with self.program.where(timer.due):
                self._jump(number)

    def fire_thresholds(self) -> None:
        """Fire the events whose conditions have turned true, until their jumps turn no other true."""
        if not self.threshold_numbers:
            return
        program, again, now = self.program, self.program.variable(), self.timeline.now
        program.set((again, 1))
        with program.repeat_while(every(again, self.valid)):
            self.stepper.move_point_to_start()
            self._evaluate()
            turned = self.thresholds.fires(
                self._holds, self._holding(), now, self.thresholds.opens, self.thresholds.closes
            )
            program.set((self._holds, self._holding()), (self._turned, turned), (again, some(turned)))
            for number, fires in zip(self.threshold_numbers, ca.vertsplit(self._turned), strict=True):
                with program.where(fires):
                    self._jump(number)
            program.set((self._fired, self._fired + ca.sum1(self._turned)))
            with program.where(self._fired >= _CHATTER_BLOCK):
                is_slow = ca.logic_not(chatters(now - self._block_start, self.timeline.end - self.timeline.start))
                program.set((self.valid, every(self.valid, is_slow)), (self._fired, 0), (self._block_start, now))

    def begin_segment(self) -> None:
        """Record the conditions and their rates of change at the start of a segment."""
        if self.watches:
            self._evaluate()
            self.program.set((self._before, self._now))

    def locate(self) -> None:
        """Truncate an accepted step just past the first change of a condition, found by bisection.

        A condition may also change and change back within the step. So where one has a turning point and its tangents
        reach zero, the step ends at that turning point at the latest.
        """
        if not self.watches:
            return
        program, stepper = self.program, self.stepper
        self._evaluate()
        (start, start_rate), (end, end_rate) = self._rising(self._before), self._rising(self._now)
        near = ca.fmin(start + stepper.length * start_rate, end - stepper.length * end_rate) > 0
        turning = (start_rate > 0) * (end_rate < 0) * near
        program.set(
            (self._turning, turning), (self.interrupted, some(self._changed(), turning)), (self._before, self._now)
        )
        with program.where(self.interrupted):
            low, high, middle, left = program.variables(4)
            program.set((low, 0), (high, 1), (middle, 0.5), (left, _BISECTIONS))
            with program.repeat_while(left > 0):
                stepper.move_point(middle)
                self._evaluate()
                past = some(self._changed(), self._turning * (end_rate < 0))
                program.set((low, ca.if_else(past, low, middle)), (high, ca.if_else(past, middle, high)))
                program.set((middle, (low + high) / 2), (left, left - 1))
            with program.where(high < 1):
                stepper.truncate(high)
                if stepper.fixed_step:  # Ending at a mere turning point would move all later steps.
                    self._evaluate()
                    program.set((self.valid, every(self.valid, self._changed())))
            with program.where(high == 1):
                stepper.move_point_to_end()

    def _jump(self, number: int) -> None:
        stepper = self.stepper
        stepper.move_point_to_start()
        if transfer := self.events[number].transfer:
            allowed = self.program.variable()
            self.program.routine(stepper.at_point(every(transfer.allows(transfer.shares))))(allowed)
            self.program.set((self.valid, every(self.valid, allowed)))
        self._jumps[number](stepper.end)
        self.program.copy(stepper.y[: stepper.size], stepper.end[: stepper.size])
        self.update_modes()

    def _set_modes(self) -> None:
        self.stepper.move_point_to_start()
        self._right_modes(self._right)
        self.program.set((self._modes, self._right))

    def _evaluate(self) -> None:
        """Evaluate all that is watched at the stepper's point."""
        self._with_rates(self._now)
        if self._modes.numel():
            self._any_crossed(self._crossed)

    def _holding(self) -> ca.SX:
        return self.thresholds.holds(self._now[: len(self.thresholds)])

    def _changed(self) -> ca.SX:
        return some(self._holding() != self._holds, self._crossed)

    def _rising(self, pairs: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Values and rates, signed so that a condition changes by rising through zero."""
        sign = 1 - 2 * self._sides
        return sign * pairs[: self._size], sign * pairs[self._size :]
