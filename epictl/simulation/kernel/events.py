"""Jumps, and watching the conditions of `when` events."""

import casadi as ca

from epictl.model.events import CHATTER_COUNT, chatters
from epictl.simulation.kernel.logic import every, some
from epictl.simulation.kernel.stepper import Stepper

_BISECTIONS = 44
# Any hundred firings that the general integrator would call chatter hold one such block.
_CHATTER_BLOCK = CHATTER_COUNT // 2


class Events:
    """`usable` becomes false for a run that the general integrator must judge."""

    def __init__(self, stepper: Stepper, usable: ca.SX) -> None:
        self.stepper, self.program, self.clock, self.usable = stepper, stepper.program, stepper.clock, usable
        program, self.events = self.program, stepper.system.events
        self._jumps = [program.routine(stepper.at_point(event.jump)) for event in self.events]
        self.thresholds = stepper.system.thresholds
        self.watched, self._size = self.thresholds.numbers, len(self.thresholds)
        if self.watched:
            self._evaluate = stepper.with_rates(self.thresholds.conditions)
        self._before, self._now = program.variables(2, 2 * self._size)
        self._holds, self._turned, self._tips = program.variables(3, self._size)
        self._fired, self._block_start, self.interrupted = program.variables(3)

    def reset(self) -> None:
        """A condition that holds at the start has not turned true."""
        if self.watched:
            self.stepper.look_at_start()
            self._evaluate(self._now)
            self.program.set((self._holds, self._true()), (self._fired, 0), (self._block_start, self.clock.now))

    def fire_timed(self) -> None:
        for number, timer in self.clock.timers.items():
            with self.program.where(timer.due):
                self._jump(number)

    def fire_watched(self) -> None:
        """A jump may turn another condition true, so go on until none does."""
        if not self.watched:
            return
        program, again, now = self.program, self.program.variable(), self.clock.now
        program.set((again, 1))
        with program.repeat_while(every(again, self.usable)):
            self.stepper.look_at_start()
            self._evaluate(self._now)
            turned = self.thresholds.fires(
                self._holds, self._true(), now, self.thresholds.opens, self.thresholds.closes
            )
            program.set((self._holds, self._true()), (self._turned, turned), (again, some(turned)))
            for number, fires in zip(self.watched, ca.vertsplit(self._turned), strict=True):
                with program.where(fires):
                    self._jump(number)
            program.set((self._fired, self._fired + ca.sum1(self._turned)))
            with program.where(self._fired >= _CHATTER_BLOCK):
                calm = ca.logic_not(chatters(now - self._block_start, self.clock.end - self.clock.start))
                program.set((self.usable, every(self.usable, calm)), (self._fired, 0), (self._block_start, now))

    def begin_segment(self) -> None:
        if self.watched:
            self._evaluate(self._now)
            self.program.set((self._before, self._now))

    def watch(self) -> None:
        """Cut the step just past the first change of a condition, or at a tip that comes near to changing one."""
        if not self.watched:
            return
        program, stepper = self.program, self.stepper
        self._evaluate(self._now)
        (start, start_rate), (end, end_rate) = self._towards(self._before), self._towards(self._now)
        near = ca.fmin(start + stepper.length * start_rate, end - stepper.length * end_rate) > 0
        tips = (start_rate > 0) * (end_rate < 0) * near
        program.set((self._tips, tips), (self.interrupted, some(self._changed(), tips)), (self._before, self._now))
        with program.where(self.interrupted):
            low, high, middle, left = program.variables(4)
            program.set((low, 0), (high, 1), (middle, 0.5), (left, _BISECTIONS))
            with program.repeat_while(left > 0):
                stepper.look_at(middle)
                self._evaluate(self._now)
                past = some(self._changed(), self._tips * (end_rate < 0))
                program.set((low, ca.if_else(past, low, middle)), (high, ca.if_else(past, middle, high)))
                program.set((middle, (low + high) / 2), (left, left - 1))
            with program.where(high < 1):
                stepper.cut(high)
                if stepper.fixed_step:  # A cut at a mere tip would move all later steps.
                    self._evaluate(self._now)
                    program.set((self.usable, every(self.usable, self._changed())))
            with program.where(high == 1):
                stepper.look_at_end()

    def _jump(self, number: int) -> None:
        stepper = self.stepper
        stepper.look_at_start()
        self._jumps[number](stepper.end)
        self.program.copy(stepper.y[: stepper.size], stepper.end[: stepper.size])

    def _true(self) -> ca.SX:
        return self.thresholds.holds(self._now[: self._size])

    def _changed(self) -> ca.SX:
        return some(self._true() != self._holds)

    def _towards(self, pairs: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Values and rates, signed so that a condition changes by rising through zero."""
        sign = 1 - 2 * self._holds
        return sign * pairs[: self._size], sign * pairs[self._size :]
