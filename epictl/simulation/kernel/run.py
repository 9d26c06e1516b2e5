"""The kernel's main loop, which takes each run from its constants to its outputs."""

import casadi as ca
import numpy as np

from epictl.model.numeric import column
from epictl.simulation.kernel.events import EventHandler
from epictl.simulation.kernel.guards import SignCheck, in_range
from epictl.simulation.kernel.instructions import LANES
from epictl.simulation.kernel.logic import every, some
from epictl.simulation.kernel.peaks import PeakTracker
from epictl.simulation.kernel.program import Program
from epictl.simulation.kernel.request import EnsembleRequest
from epictl.simulation.kernel.stepper import Stepper
from epictl.simulation.kernel.timeline import KernelTimeline
from epictl.simulation.ode.step_control import SHORTEST_SHARE, SHORTEST_STEP
from epictl.simulation.ode.tableaux import Tableau

ARRAYS = ("times", "constants", "outputs", "peaks", "finished")
# A run that takes more steps than this, besides one for each break, is stiff.
_MOST_STEPS = 20_000


class RunProgram:
    """The `Program` that integrates a system with one tableau, for each row of constants.

    It reads the output `times` and the `constants`. It writes `outputs`, indexed by run, time and entry; `peaks`, as
    `PeakTracker.found`; and `finished`, which is 0 for a run that the general integrator must take. Before a call,
    `settings` must hold the numbers of runs and of times, the final time and the longest step.
    """

    def __init__(self, request: EnsembleRequest, rtol: float, tableau: Tableau) -> None:
        self.system, self.program = request.system, Program(ARRAYS)
        program = self.program
        self.settings = program.variable(4)
        self.runs, self.times, self.end, self.longest = ca.vertsplit(self.settings)
        program.adopt(self.system.p)
        self.row, self.valid, self.running, self.at_break, self.steps_left, self.written, self.due = program.variables(
            7
        )
        self.timeline = KernelTimeline(program, self.system, request.schedules, self.valid)
        self.stepper = Stepper(program, self.system, self.timeline, request.integrands, rtol, tableau)
        self.events, self.signs = EventHandler(self.stepper, self.valid), SignCheck(self.stepper)
        self.peaks = PeakTracker(self.stepper, request.maxima, request.companions) if request.maxima.numel() else None
        outputs = column([self.stepper.at_point(request.values), self.stepper.point[self.stepper.size :, :]])
        self.outputs, self._evaluate = program.variable(outputs.numel()), program.routine(outputs)
        self._write_program()

    def _write_program(self) -> None:
        program = self.program
        program.set((self.row, program.lane))
        with program.repeat_while(self.row < self.runs):
            self._begin()
            with program.repeat_while(every(self.running, self.valid)):
                with program.where(self.at_break):
                    self._cross_break()
                with program.where(self.running):
                    self._step()
            self._finish()
            program.set((self.row, self.row + LANES))

    def _begin(self) -> None:
        program = self.program
        program.read(self.system.p, "constants", self.row * self.system.p.numel())
        program.routine(in_range(self.system))(self.valid)
        program.set(
            (self.timeline.end, self.end),
            (self.running, 1),
            (self.at_break, 1),
            (self.steps_left, _MOST_STEPS),
            (self.written, 0),
        )
        program.read(self.due, "times", 0)
        self.stepper.reset(self.longest)
        self.signs.reset()
        if self.peaks:
            self.peaks.reset()
        self.timeline.reset()
        if self.events.watches:
            with program.where(self.valid):
                self.timeline.update_inputs()
                self.events.reset()

    def _cross_break(self) -> None:
        """Update the inputs, fire the events, and begin the next segment."""
        self.timeline.advance()
        self.events.update_modes()
        self.events.fire_timed()
        self.events.fire_thresholds()
        self.stepper.restart()
        self.events.begin_segment()
        self.signs.record()
        if self.peaks:
            self.peaks.record(after_step=False)
        self.program.set((self.at_break, 0), (self.running, self.timeline.now < self.timeline.end))

    def _step(self) -> None:
        """Try one step. If it is accepted, locate events, track peaks and write the output rows within it."""
        program, stepper, timeline, events = self.program, self.stepper, self.timeline, self.events
        stepper.attempt()
        stuck = some(self.steps_left <= 0, stepper.proposal < SHORTEST_SHARE * ca.fabs(timeline.now) + SHORTEST_STEP)
        program.set((self.steps_left, self.steps_left - 1), (self.valid, every(self.valid, ca.logic_not(stuck))))
        with program.where(stepper.accepted):
            events.locate()
            if self.peaks:
                self.peaks.record(after_step=True)
            # A row at the end of the step waits for the next one, so that it shows what an event there has done.
            with program.repeat_while(self.due + timeline.tolerance < stepper.end_time):
                stepper.move_point(ca.fmax((self.due - timeline.now) / stepper.length, 0))
                self._write_row()
            self.signs.bound_within_step()
            stepper.commit()
            self.signs.record()
            on_break = stepper.end_time == timeline.next
            program.set(
                (self.at_break, some(on_break, events.interrupted)), (self.steps_left, self.steps_left + on_break)
            )
            if events.threshold_numbers:
                with program.where(events.interrupted):
                    events.update_modes()
                    events.fire_thresholds()

    def _finish(self) -> None:
        program = self.program
        self.stepper.move_point_to_start()
        with program.repeat_while(every(self.valid, self.written < self.times)):
            self._write_row()
        if self.peaks:
            self.peaks.finish()
            program.write("peaks", self.row * self.peaks.found.numel(), self.peaks.found)
        self.signs.check(self.valid)
        program.write("finished", self.row, self.valid)

    def _write_row(self) -> None:
        program = self.program
        self._evaluate(self.outputs)
        program.write("outputs", (self.row * self.times + self.written) * self.outputs.numel(), self.outputs)
        program.set((self.written, self.written + 1), (self.due, np.inf))
        with program.where(self.written < self.times):
            program.read(self.due, "times", self.written)
