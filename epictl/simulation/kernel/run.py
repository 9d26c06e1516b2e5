"""The kernel's program: the course of one run, from its constants to its outputs."""

import casadi as ca
import numpy as np

from epictl.model.numeric import column
from epictl.simulation.kernel.clock import Clock
from epictl.simulation.kernel.events import Events
from epictl.simulation.kernel.guards import Signs, in_range
from epictl.simulation.kernel.instructions import LANES
from epictl.simulation.kernel.logic import every, some
from epictl.simulation.kernel.peaks import Peaks
from epictl.simulation.kernel.program import Program
from epictl.simulation.kernel.request import EnsembleRequest
from epictl.simulation.kernel.stepper import Stepper
from epictl.simulation.ode.step_control import SHORTEST_SHARE, SHORTEST_STEP
from epictl.simulation.ode.tableaux import Tableau

ARRAYS = ("times", "constants", "outputs", "peaks", "finished")
# A run that takes more steps than this, besides one for each break, is stiff.
_MOST_STEPS = 20_000


class RunProgram:
    """Before a call, `settings` must hold the numbers of runs and of times, the final time and the longest step."""

    def __init__(self, request: EnsembleRequest, rtol: float, tableau: Tableau) -> None:
        self.system, self.program = request.system, Program(ARRAYS)
        program = self.program
        self.settings = program.variable(4)
        self.runs, self.times, self.end, self.longest = ca.vertsplit(self.settings)
        program.adopt(self.system.p)
        self.row, self.usable, self.running, self.at_break, self.budget, self.written, self.due = program.variables(7)
        self.clock = Clock(program, self.system, request.schedules)
        self.stepper = Stepper(program, self.system, self.clock, request.integrands, rtol, tableau)
        self.events, self.signs = Events(self.stepper, self.usable), Signs(self.stepper)
        self.peaks = Peaks(self.stepper, request.maxima, request.companions) if request.maxima.numel() else None
        outputs = column([self.stepper.at_point(request.values), self.stepper.point[self.stepper.size :, :]])
        self.outputs, self._evaluate = program.variable(outputs.numel()), program.routine(outputs)
        self._write_program()

    def _write_program(self) -> None:
        program = self.program
        program.set((self.row, program.lane))
        with program.repeat_while(self.row < self.runs):
            self._begin()
            with program.repeat_while(every(self.running, self.usable)):
                with program.where(self.at_break):
                    self._cross_break()
                with program.where(self.running):
                    self._step()
            self._finish()
            program.set((self.row, self.row + LANES))

    def _begin(self) -> None:
        program = self.program
        program.read(self.system.p, "constants", self.row * self.system.p.numel())
        program.routine(in_range(self.system))(self.usable)
        program.set(
            (self.clock.end, self.end),
            (self.running, 1),
            (self.at_break, 1),
            (self.budget, _MOST_STEPS),
            (self.written, 0),
        )
        program.read(self.due, "times", 0)
        self.stepper.reset(self.longest)
        self.signs.reset()
        if self.peaks:
            self.peaks.reset()
        self.clock.reset(self.usable)
        if self.events.watched:
            with program.where(self.usable):
                self.clock.update_inputs()
                self.events.reset()

    def _cross_break(self) -> None:
        self.clock.advance()
        self.events.fire_timed()
        self.events.fire_watched()
        self.stepper.restart()
        self.events.begin_segment()
        self.signs.visit()
        if self.peaks:
            self.peaks.visit(after_step=False)
        self.program.set((self.at_break, 0), (self.running, self.clock.now < self.clock.end))

    def _step(self) -> None:
        program, stepper, clock, events = self.program, self.stepper, self.clock, self.events
        stepper.attempt()
        stuck = some(self.budget <= 0, stepper.proposal < SHORTEST_SHARE * ca.fabs(clock.now) + SHORTEST_STEP)
        program.set((self.budget, self.budget - 1), (self.usable, every(self.usable, ca.logic_not(stuck))))
        with program.where(stepper.accepted):
            events.watch()
            if self.peaks:
                self.peaks.visit(after_step=True)
            # A row at the end of the step waits for the next one, so that it shows what an event there has done.
            with program.repeat_while(self.due + clock.tolerance < stepper.after):
                stepper.look_at(ca.fmax((self.due - clock.now) / stepper.length, 0))
                self._write_row()
            self.signs.look_inside()
            stepper.commit()
            self.signs.visit()
            on_break = stepper.after == clock.next
            program.set((self.at_break, some(on_break, events.interrupted)), (self.budget, self.budget + on_break))
            if events.watched:
                with program.where(events.interrupted):
                    events.fire_watched()

    def _finish(self) -> None:
        program = self.program
        self.stepper.look_at_start()
        with program.repeat_while(every(self.usable, self.written < self.times)):
            self._write_row()
        if self.peaks:
            self.peaks.finish()
            program.write("peaks", self.row * self.peaks.found.numel(), self.peaks.found)
        self.signs.judge(self.usable)
        program.write("finished", self.row, self.usable)

    def _write_row(self) -> None:
        program = self.program
        self._evaluate(self.outputs)
        program.write("outputs", (self.row * self.times + self.written) * self.outputs.numel(), self.outputs)
        program.set((self.written, self.written + 1), (self.due, np.inf))
        with program.where(self.written < self.times):
            program.read(self.due, "times", self.written)
