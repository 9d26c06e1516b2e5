"""The kernel's form of `simulation/timed_switches.py`: the modes of the switches on time, and their next jump."""

import casadi as ca
import numpy as np

from epictl import limits
from epictl.model.numeric import column
from epictl.model.system import System
from epictl.simulation.enclosure import shape
from epictl.simulation.kernel.logic import every, finite, some
from epictl.simulation.kernel.program import Program
from epictl.simulation.timed_switches import SNAP_DIGITS, SNAP_RESOLUTIONS

# A search for one jump that takes more trials is left to the general integrator.
_MOST_TRIALS = 100_000


class TimedSwitches:
    """Sets the timed modes at each break, and brings the next break forward to the first of their jumps.

    `w` is the system's inputs as graphs of t, and `now`, `end` and `tolerance` are those of the timeline. `valid` is
    set to false if the switches jump too often, or if a mode is not a number.
    """

    def __init__(
        self, program: Program, system: System, w: ca.SX, times: tuple[ca.SX, ca.SX, ca.SX], valid: ca.SX
    ) -> None:
        self.program, self.valid, self._t = program, valid, system.t
        self._now, self._end, self._tolerance = times
        self._start = system.calendar.start
        switches = system.switches
        timed = np.flatnonzero(switches.timed).tolist()
        own = np.flatnonzero(switches.timed[switches.owners]).tolist()
        self._modes = switches.modes[timed]
        graphs = [switches.pointwise(switches.values[timed]), switches.guards[own], switches.crossed[own]]
        values, guards, crossed = ca.substitute(graphs, [system.w], [w])
        slopes = ca.densify(ca.jacobian(guards, system.t))
        is_curved = np.array(ca.which_depends(slopes, system.t, 1, True))
        affine, curved = np.flatnonzero(~is_curved).tolist(), np.flatnonzero(is_curved).tolist()
        self._curves, self._crossed = guards[curved, :], crossed[curved, :]
        # Switches that differ from the break by rounding take effect at it.
        self._after = self._now + SNAP_RESOLUTIONS * self._tolerance
        roots = ca.if_else(slopes[affine, :] > 0, system.t - guards[affine, :] / slopes[affine, :], np.inf)
        self._values = program.routine(ca.substitute(values, system.t, self._after))
        self._first_root = program.routine(ca.substitute(ca.mmin(column([ca.SX(np.inf), roots])), system.t, self._now))
        self._found = program.variable(len(timed))
        self._jumps, self._scale = program.variables(2)

    def reset(self) -> None:
        """Begin a run."""
        digits = SNAP_DIGITS - ca.ceil(ca.log(ca.fmax(abs(self._start), ca.fabs(self._end))) / np.log(10))
        self.program.set((self._jumps, 0), (self._scale, 10**digits))

    def update(self) -> None:
        """Give the modes their values just after the current time."""
        self._values(self._found)
        self.program.set((self._modes, self._found), (self.valid, every(self.valid, finite(self._found))))

    def bring_forward(self, soonest: ca.SX) -> None:
        """Lower the variable `soonest` to the time of the first jump, if that is earlier by more than rounding."""
        program, jump = self.program, self.program.variable()
        self._first_root(jump)
        program.set((jump, ca.fmin(ca.fmax(jump, self._after), soonest)))
        if self._curves.numel():
            self._search(jump)
        short = ca.floor(jump * self._scale + 0.5) / self._scale
        snaps = every(ca.fabs(short - jump) < SNAP_RESOLUTIONS * self._tolerance, short >= self._after)
        program.set((jump, ca.if_else(snaps, short, jump)))
        with program.where(jump < soonest - self._tolerance):
            program.set(
                (soonest, jump),
                (self._jumps, self._jumps + 1),
                (self.valid, every(self.valid, self._jumps < limits.INTEGRATION_STEPS)),
            )

    def _search(self, jump: ca.SX) -> None:
        """Go forward by intervals in which each curved guard is negative or monotonic, and bisect the first jump."""
        program = self.program
        low, high, width, found, trials, clear, crossed = program.variables(7)
        least, most, monotonic = shape(self._curves, self._t, low, high)
        harmless = ca.logic_or(monotonic, ca.logic_not((most >= 0) * (least < most)))
        narrow = high - low <= self._tolerance / 4
        program.set((low, self._after), (width, np.inf), (found, 0), (trials, 0))
        with program.repeat_while(every(self.valid, jump - low > self._tolerance / 4)):
            program.set((high, ca.fmin(low + width, jump)))
            program.set(
                (clear, some(every(harmless), narrow)), (crossed, some(ca.substitute(self._crossed, self._t, high)))
            )
            passes = clear > crossed
            further = ca.if_else(found, ca.fmin(2 * (high - low), (jump - high) / 2), 2 * (high - low))
            program.set(
                (low, ca.if_else(passes, high, low)),
                (width, ca.if_else(passes, further, (high - low) / 2)),
                (jump, ca.if_else(crossed, high, jump)),
                (found, some(found, crossed)),
                (trials, trials + 1),
                (self.valid, trials < _MOST_TRIALS),
            )
