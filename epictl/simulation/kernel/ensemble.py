"""Many runs of one system: in the kernel where it can, and otherwise by the general integrator."""

import contextlib
import os
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from epictl.errors import EpictlError
from epictl.model.numeric import Array, column
from epictl.model.ranges import check_ranges
from epictl.model.schedules import Interpolant
from epictl.model.system import System
from epictl.simulation.deterministic import Integrator
from epictl.simulation.faults import check_signs
from epictl.simulation.kernel.instructions import LANES, Untranslatable
from epictl.simulation.kernel.native import Call, Kernel
from epictl.simulation.kernel.request import EnsembleRequest, EnsembleResult
from epictl.tolerances import HUGE

# A call into the kernel must be worth a thread, yet short enough for Ctrl-C, and its indices must fit 32 bits.
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 256, 4096
_CELLS_AT_ONCE = 4_000_000


def cores() -> int:
    """The processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Ensemble:
    """Deterministic runs of one system for many sets of constants. Build it once and run it often.

    `values`, `integrands`, `maxima`, `companions` and `schedules` are as in `EnsembleRequest`. `rtol` and `method`
    take the place of the scenario's. The kernel implements `auto` and `rk4`. It hands a run over to the general
    integrator if the run is stiff or fails a check, and all runs if the model is too large to compile.

    A run's result does not depend on the other runs, nor on the number of threads.
    """

    def __init__(
        self,
        system: System,
        *,
        values: Sequence[ca.SX] = (),
        integrands: Sequence[ca.SX] = (),
        maxima: Sequence[ca.SX] = (),
        companions: Sequence[ca.SX] = (),
        schedules: Mapping[str, Interpolant] | None = None,
        rtol: float | None = None,
        method: str | None = None,
    ) -> None:
        self.system = system
        self._request = EnsembleRequest(
            system, column(values), column(integrands), column(maxima), column(companions), schedules or {}
        )
        self._sizes = self._request.values.numel(), self._request.integrands.numel(), self._request.maxima.numel()
        # The maxima, their times, and the companions if there are any.
        self._peak_rows = 3 if self._request.companions.numel() else 2
        self._integrator = Integrator(system, integrands, rtol, method)
        self._kernel: Kernel | None = None
        if self._integrator.method in ("auto", "rk4"):
            with contextlib.suppress(Untranslatable):
                self._kernel = Kernel(self._request, self._integrator.rtol, self._integrator.method == "rk4")

    @property
    def width(self) -> int:
        """How many numbers a run gives at each output time."""
        return sum(self._sizes[:2])

    def run(
        self, constants: ArrayLike, times: ArrayLike, threads: int | None = None, patience: float = np.inf
    ) -> EnsembleResult:
        """Run each row of constants from time.start to the last of `times`, which must ascend.

        Once the general integrator has had `patience` seconds, only the rows up to there are returned.
        """
        constants, times = np.ascontiguousarray(constants, dtype=float), np.ascontiguousarray(times, dtype=float)
        if constants.ndim != 2 or constants.shape[1] != len(self.system.constants):
            raise ValueError("expected a row of the system's constants for each run")
        if not (self.system.calendar.start <= times[0] <= times[-1] < np.inf and (times[:-1] <= times[1:]).all()):
            raise ValueError("the times must ascend from time.start")
        count, (values, integrals, maxima) = len(constants), self._sizes
        outputs = np.empty((count, len(times), values + integrals))
        peaks = np.empty((count, self._peak_rows, maxima))
        finished = np.zeros(count)
        if self._kernel:
            try:
                _call_in_threads(self._kernel.bind(times), (constants, outputs, peaks, finished), threads)
            except Untranslatable:
                self._kernel = None
        failures, rest = {}, np.flatnonzero(finished == 0).tolist()
        deadline = time.perf_counter() + patience
        for number, row in enumerate(rest):
            if number and time.perf_counter() > deadline:
                outputs, peaks, rest = outputs[:row], peaks[:row], rest[:number]
                break
            try:
                outputs[row], peaks[row] = self._run_general(constants[row], times)
            except EpictlError as error:
                outputs[row], peaks[row], failures[row] = np.nan, np.nan, str(error)
        if maxima:
            peaks[:, 0][np.abs(peaks[:, 0]) >= HUGE] = np.nan
        at_maxima = peaks[:, 2] if self._request.companions.numel() else np.zeros((len(peaks), 0))
        found = outputs[:, :, :values], outputs[:, :, values:], peaks[:, 0], peaks[:, 1], at_maxima
        return EnsembleResult(*found, failures, len(rest))

    def _run_general(self, p: Array, times: Array) -> tuple[Array, Array]:
        """One run's rows of `outputs` and `peaks`, from the general integrator."""
        request, values = self._request, self._sizes[0]
        check_ranges(replace(self.system, values=p))
        solution = self._integrator.run(float(times[-1]), p, request.schedules)
        check_signs(solution)
        outputs = solution.states(times)[:, len(self.system.states) :]
        if values:
            outputs = np.hstack([solution.evaluate(request.values, times), outputs])
        return outputs, solution.maxima_with(request.maxima, request.companions)[: self._peak_rows]


def _call_in_threads(call: Call, arrays: tuple[Array, Array, Array, Array], threads: int | None) -> None:
    """Call the kernel on all rows of the arrays, in blocks that threads share."""
    count, outputs = len(arrays[0]), arrays[1]
    most = max(min(_MOST_AT_ONCE, _CELLS_AT_ONCE // (outputs[:1].size + 1)), LANES)
    if count <= min(_FEWEST_AT_ONCE, most):
        call(*arrays)
        return
    threads = threads or cores()
    size, pool = min(-(-count // threads), most), ThreadPoolExecutor(threads)
    try:
        list(pool.map(lambda first: call(*(array[first : first + size] for array in arrays)), range(0, count, size)))
    finally:
        pool.shutdown(cancel_futures=True)
