"""Exact stochastic simulation as native code: the direct method (Gillespie 1977).

Where rates change between transitions, it uses thinning (Lewis and Shedler 1979). Candidates arrive at an upper bound
on the total rate, and each is accepted with the ratio of the true rate to that bound. This is exact for any formula
of t, because interval arithmetic gives a true bound.
"""

from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, Indices, column
from epictl.simulation.kernel.instructions import LANES
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.kernel.machine import compile_source
from epictl.simulation.kernel.program import Program, aligned_copy
from epictl.simulation.stochastic.process import LEAST_RATE, JumpProcess
from epictl.simulation.stochastic.runs import RunStates
from epictl.tolerances import SAME_HEIGHT

# A larger model takes too long to compile.
MOST_OPERATIONS = 40_000
# The arrays of RunStates that the code reads and writes.
_FIELDS = ("t", "x", "flow_counts", "integrals", "peak", "peak_time", "at_peak", "holds", "window", "steps", "stream")
# A call returns after about this many operations, so that Ctrl-C and the limit on work are noticed.
_OPERATIONS_AT_ONCE = 5e8
# In place of a count of steps: the run met a rate that is negative or not finite.
_FAILED = -1


class GillespieStepper:
    """Advances runs one transition at a time, in compiled code."""

    def __init__(self, process: JumpProcess) -> None:
        self.process = process
        written = _StepProgram(process)
        self._native = compile_source(written.program.source(), 3 + len(_FIELDS))
        self._fresh = written.program.workspace()
        self._workspace = aligned_copy(self._fresh)

    def advance(self, runs: RunStates, which: Indices, stop: float, fixed: Array, most: float = np.inf) -> float:
        """Advance the runs `which` until the time `stop`, a change of a threshold condition, or `most` steps.

        `fixed` holds the segment's numbers for `JumpProcess.fixed`. Returns the number of operations spent.
        """
        most = min(most, max(_OPERATIONS_AT_ONCE / self.process.operations / max(len(which), LANES), 10))
        # Runs go in groups that wait for their slowest member, so like goes with like.
        order = np.argsort(np.frexp(runs.steps[which, 0])[1].astype(np.int8), kind="stable")
        queue, settings = which[order].astype(float), np.concatenate([[len(which), stop, most], fixed])
        self._workspace[:] = self._fresh
        arrays = (self._workspace, settings, queue, *(getattr(runs, name) for name in _FIELDS))
        self._native(*(array.ctypes.data for array in arrays))
        steps = runs.steps[which, 0]
        for run in which[steps == _FAILED][:1]:
            raise self.process.fault(runs.t[run, 0], runs.x[run], fixed)
        return float(max(steps.sum(), LANES * steps.max())) * self.process.operations


class _StepProgram:
    """The kernel program of the direct method: for each run in the queue, read its state, step, and write it back."""

    def __init__(self, process: JumpProcess) -> None:
        program = self.program = Program(("settings", "queue", *_FIELDS))
        self.process, flows = process, len(process.system.flows)
        settings = program.adopt(column([ca.SX.sym("setting", 3), process.fixed]))
        count, self.stop, most = settings.nonzeros()[:3]
        self.t, self.x, self.window_end = (
            program.adopt(symbols) for symbols in (process.t, process.x, process.window_end)
        )
        self.flow_counts, self.rates = program.variables(2, flows)
        self.peak, self.peak_time = program.variables(2, process.maximands.numel())
        self.at_peak = program.variable(process.companions.numel())
        self.integrals = program.variable(process.integrands.numel())
        self.holds = program.variable(len(process.thresholds))
        self.window, self.steps, self.bound, self.fires, self.going, place, run = program.variables(7)
        self.stream = program.variable(6)
        self.refresh = program.routine(process.rates)
        fields = [(name, getattr(self, name)) for name in _FIELDS if getattr(self, name).numel()]

        program.read(settings, "settings", 0)
        program.set((place, program.lane))
        with program.repeat_while(place < count):
            program.read(run, "queue", place)
            for name, variable in fields:
                program.read(variable, name, run * variable.numel())
            self.refresh(self.rates)
            program.set((self.steps, 0), (self.going, 1))
            with program.repeat_while(every(self.going, self.t < self.stop, self.steps < most, self._is_valid())):
                self._wait()
                self._move()
            program.set((self.steps, ca.if_else(self._is_valid(), self.steps, _FAILED)))
            for name, variable in fields:
                program.write(name, run * variable.numel(), variable)
            program.set((place, place + LANES))

    def _is_valid(self) -> ca.SX:
        """Whether the rates are finite and not negative, and have a finite bound on some window."""
        return every(self.rates >= LEAST_RATE, finite(ca.sum1(self.rates)), self.window > 0)

    def _wait(self) -> None:
        """Advance the time to the next candidate transition, or to the end of the window if that comes first."""
        process, program, t = self.process, self.program, self.t
        if process.depends_on_time:
            program.set((self.window_end, ca.fmin(t + self.window, self.stop)))
            bounded = every(finite(process.upper_rates))
            bound, is_certain = (
                ca.sum1(ca.fmax(process.upper_rates, 0)),
                every(bounded, process.conditions_are_constant),
            )
            window_end = ca.if_else(is_certain, self.window_end, t)
            # A window that holds about two candidates keeps the bound tight.
            window = ca.fmax(ca.if_else(is_certain, ca.fmin(2 * self.window, 2 / bound), 0), self.window / 4)
            window = ca.fmin(ca.fmax(window, process.least_window), process.span)
            window *= ca.logic_or(bounded, self.window > process.least_window)
        else:
            bound, window_end, window = ca.sum1(ca.fmax(self.rates, 0)), self.stop, self.window
        uniform, stream = _next_uniform(self.stream)
        candidate = t - ca.log(uniform) / ca.fabs(bound)
        fires = candidate < window_end
        after = ca.if_else(fires, candidate, window_end)
        accrued = self.integrals + process.accrued(after - t)
        program.set(
            *((t, after), (self.fires, fires), (self.bound, bound), (self.window, window)),
            *((self.stream, stream), (self.integrals, accrued), (self.steps, self.steps + 1)),
        )
        if process.depends_on_time:
            self.refresh(self.rates)
        if ca.depends_on(process.maximands, t):  # Against a falling bound, the worst moment is just before a move.
            self._record_peaks()

    def _move(self) -> None:
        """Choose a flow in proportion to its rate and move one person, or reject the candidate."""
        process, program = self.process, self.program
        uniform, stream = _next_uniform(self.stream)
        pick = ca.if_else(self.fires, uniform * self.bound, np.inf)
        edges = accumulate(ca.fmax(self.rates, 0).nonzeros(), initial=ca.SX(0))
        chosen = column([ca.logic_and(low <= pick, pick < high) for low, high in pairwise(edges)])
        change = ca.mtimes(process.system.stoichiometry, chosen)
        program.set((self.x, self.x + change), (self.flow_counts, self.flow_counts + chosen), (self.stream, stream))
        self.refresh(self.rates)
        self._record_peaks()
        program.set((self.going, every(process.holds == self.holds)))

    def _record_peaks(self) -> None:
        process, values = self.process, self.process.maximands
        # As in `RunStates.record_peaks`. Only what changes with time can pass its peak by rounding alone.
        margin = SAME_HEIGHT * ca.DM(ca.which_depends(values, self.t, 1, True))
        higher = values * (1 - margin * ca.sign(values)) > self.peak
        changes = [(self.peak, process.maximands, higher), (self.peak_time, self.t, higher)]
        if count := self.at_peak.numel():
            changes.append((self.at_peak, process.companions, higher[-count:]))
        self.program.set(*((variable, ca.if_else(where, new, variable)) for variable, new, where in changes))


def _next_uniform(state: ca.SX) -> tuple[ca.SX, ca.SX]:
    """A number strictly between 0 and 1, and the next state, by MRG32k3a (L'Ecuyer 1999), which needs only doubles."""

    def remainder(value: ca.SX, modulus: float) -> ca.SX:
        rest = value - ca.floor(value / modulus) * modulus
        return rest + (rest < 0) * modulus

    modulus = 2.0**32 - 209
    first = remainder(1403580.0 * state[1] - 810728.0 * state[0], modulus)
    second = remainder(527612.0 * state[5] - 1370589.0 * state[3], 2.0**32 - 22853)
    uniform = (first - second + (first <= second) * modulus) * (1 / (modulus + 1))
    return uniform, column([state[1:3], first, state[4:6], second])
