"""Exact steps as native code: the direct method (Gillespie 1977), with thinning where rates move between events.

Candidate events come at the rate of the ceiling, and each is kept with the chance rate/ceiling (Lewis and Shedler
1979). That is exact for any formula of t, because the ceiling is a true bound.
"""

from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, Indices, column
from epictl.simulation.kernel.instructions import LANES
from epictl.simulation.kernel.logic import every, finite
from epictl.simulation.kernel.machine import compile_source
from epictl.simulation.kernel.program import Program
from epictl.simulation.stochastic.process import LEAST_RATE, Process
from epictl.simulation.stochastic.runs import Runs

# A larger model takes too long to compile.
MOST_OPERATIONS = 40_000
# The arrays of Runs that the code reads and writes.
_FIELDS = ("t", "x", "moved", "integrals", "peak", "peak_time", "at_peak", "holds", "window", "steps", "stream")
# A call returns after about this many operations, so that Ctrl-C and the limit on work are noticed.
_OPERATIONS_AT_ONCE = 5e8
_FAILED = -1


class Exact:
    def __init__(self, process: Process) -> None:
        self.process, written = process, _Steps(process)
        self._native = compile_source(written.program.source(), 3 + len(_FIELDS))
        workspace = written.program.workspace()
        # Vectors must be aligned to their size.
        spare = np.empty(workspace.size + LANES)
        first = -spare.ctypes.data // spare.itemsize % LANES
        self._fresh, self._workspace = workspace, spare[first : first + workspace.size].reshape(-1, LANES)

    def advance(self, runs: Runs, which: Indices, stop: float, fixed: Array, most: float = np.inf) -> float:
        """Take runs on until `stop`, a change in a condition, or `most` steps. Return the operations spent."""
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


class _Steps:
    """The program: for each run in the queue, read its state, step, and write it back."""

    def __init__(self, process: Process) -> None:
        program = self.program = Program(("settings", "queue", *_FIELDS))
        self.process, flows = process, len(process.system.flows)
        settings = program.adopt(column([ca.SX.sym("setting", 3), process.fixed]))
        count, self.stop, most = settings.nonzeros()[:3]
        self.t, self.x, self.reach = (program.adopt(symbols) for symbols in (process.t, process.x, process.reach))
        self.moved, self.rates = program.variables(2, flows)
        self.peak, self.peak_time = program.variables(2, process.tracked.numel())
        self.at_peak = program.variable(process.companions.numel())
        self.integrals, self.holds = (
            program.variable(process.integrands.numel()),
            program.variable(len(process.thresholds)),
        )
        self.window, self.steps, self.bound, self.fires, self.going, place, run = program.variables(7)
        self.stream, self.refresh = program.variable(6), program.routine(process.rates)
        fields = [(name, getattr(self, name)) for name in _FIELDS if getattr(self, name).numel()]

        program.read(settings, "settings", 0)
        program.set((place, program.lane))
        with program.repeat_while(place < count):
            program.read(run, "queue", place)
            for name, variable in fields:
                program.read(variable, name, run * variable.numel())
            self.refresh(self.rates)
            program.set((self.steps, 0), (self.going, 1))
            with program.repeat_while(every(self.going, self.t < self.stop, self.steps < most, self._sound())):
                self._wait()
                self._move()
            program.set((self.steps, ca.if_else(self._sound(), self.steps, _FAILED)))
            for name, variable in fields:
                program.write(name, run * variable.numel(), variable)
            program.set((place, place + LANES))

    def _sound(self) -> ca.SX:
        return every(self.rates >= LEAST_RATE, finite(ca.sum1(self.rates)), self.window > 0)

    def _wait(self) -> None:
        """Go on to the next candidate event, or to the end of the stretch that the bound holds for."""
        process, program, t = self.process, self.program, self.t
        if process.timed:
            program.set((self.reach, ca.fmin(t + self.window, self.stop)))
            bounded = every(finite(process.ceiling))
            bound, sure = ca.sum1(ca.fmax(process.ceiling, 0)), every(bounded, process.settled)
            reach = ca.if_else(sure, self.reach, t)
            # A window that holds about two candidates keeps the bound tight.
            window = ca.fmax(ca.if_else(sure, ca.fmin(2 * self.window, 2 / bound), 0), self.window / 4)
            window = ca.fmin(ca.fmax(window, process.instant), process.span)
            window *= ca.logic_or(bounded, self.window > process.instant)
        else:
            bound, reach, window = ca.sum1(ca.fmax(self.rates, 0)), self.stop, self.window
        uniform, stream = _next_uniform(self.stream)
        candidate = t - ca.log(uniform) / ca.fabs(bound)
        fires = candidate < reach
        after = ca.if_else(fires, candidate, reach)
        accrued = self.integrals + process.accrued(after - t)
        program.set(
            *((t, after), (self.fires, fires), (self.bound, bound), (self.window, window)),
            *((self.stream, stream), (self.integrals, accrued), (self.steps, self.steps + 1)),
        )
        if process.timed:
            self.refresh(self.rates)
        if ca.depends_on(process.tracked, t):  # Against a falling bound, the worst moment is just before a move.
            self._note_peaks()

    def _move(self) -> None:
        process, program = self.process, self.program
        uniform, stream = _next_uniform(self.stream)
        pick = ca.if_else(self.fires, uniform * self.bound, np.inf)
        edges = accumulate(ca.fmax(self.rates, 0).nonzeros(), initial=ca.SX(0))
        chosen = column([ca.logic_and(low <= pick, pick < high) for low, high in pairwise(edges)])
        change = ca.mtimes(process.system.stoichiometry, chosen)
        program.set((self.x, self.x + change), (self.moved, self.moved + chosen), (self.stream, stream))
        self.refresh(self.rates)
        self._note_peaks()
        program.set((self.going, every(process.holds == self.holds)))

    def _note_peaks(self) -> None:
        process, higher = self.process, self.process.tracked > self.peak
        changes = [(self.peak, process.tracked, higher), (self.peak_time, self.t, higher)]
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
