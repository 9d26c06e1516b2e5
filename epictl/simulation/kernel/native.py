"""The compiled kernel, called on NumPy arrays."""

from collections.abc import Callable

import casadi as ca

from epictl import tolerances
from epictl.model.horizon import output_step
from epictl.model.numeric import Array, column
from epictl.simulation.deterministic import fixed_step
from epictl.simulation.kernel.instructions import Untranslatable
from epictl.simulation.kernel.machine import compile_source
from epictl.simulation.kernel.program import aligned_copy
from epictl.simulation.kernel.request import EnsembleRequest
from epictl.simulation.kernel.run import ARRAYS, RunProgram
from epictl.simulation.ode import tableaux
from epictl.simulation.ode.step_control import StepControl
from epictl.simulation.solution import has_kinks

# A model with more operations would take longer to compile than to run some dozens of times.
_MOST_OPERATIONS = 40_000
# The method of order 8 takes a step for each output, so with more of them the one of order 5 is quicker.
_FEW_TIMES = 60

# Takes the arrays that follow `times` in ARRAYS, each contiguous and with a row for each run.
Call = Callable[[Array, Array, Array, Array], None]


class Kernel:
    """The machine code for an `EnsembleRequest`, compiled when it is first needed.

    The method is RK4 with `fixed_step`. Otherwise it is DOP853 for a smooth autonomous model with few output times,
    and else Dormand-Prince. Raises Untranslatable if the model is too large or has an operation with no native form.
    """

    def __init__(self, request: EnsembleRequest, rtol: float, fixed_step: bool) -> None:
        self.request, self.fixed_step = request, fixed_step
        system = request.system
        field = column([system.rhs, request.integrands])
        followed = column([field, request.maxima, system.thresholds.conditions, system.switches.state_guards])
        others = [request.values, system.switches.values, *(event.jump for event in system.events)]
        if ca.n_nodes(column([followed, *others])) > _MOST_OPERATIONS:
            raise Untranslatable
        self._depends_on_time = ca.depends_on(followed, system.t)
        # Error estimates misjudge a kink, those of high order most. Nor does a high order pay where steps are short.
        kinked = has_kinks(system.function(field))
        self.rtol = max(rtol / 10, tolerances.LEAST_RTOL) if kinked else rtol
        self._smooth = not (self._depends_on_time or system.thresholds or system.switches.watched or kinked)
        self._programs: dict[bool, tuple[Callable[..., None], Array, int]] = {}
        self._longest: dict[float, float] = {}

    def bind(self, times: Array) -> Call:
        """A function that makes runs with these output times. Unlike CasADi, it is safe in threads."""
        native, contents, settings = self._program(self._smooth and len(times) <= _FEW_TIMES)
        end = float(times[-1])
        longest = self._longest[end] = self._longest.get(end) or self._longest_step(end)

        def call(*arrays: Array) -> None:
            workspace = aligned_copy(contents)
            workspace[settings : settings + 4].T[:] = len(arrays[0]), len(times), end, longest
            native(*(array.ctypes.data for array in (workspace, times, *arrays)))

        return call

    def _program(self, high_order: bool) -> tuple[Callable[..., None], Array, int]:
        """The compiled function, its workspace at the start, and the place of the settings in that."""
        if high_order not in self._programs:
            method = tableaux.RK4 if self.fixed_step else tableaux.DOP853 if high_order else tableaux.DORMAND_PRINCE
            run = RunProgram(self.request, self.rtol, method)
            native = compile_source(run.program.source(), 1 + len(ARRAYS))
            self._programs[high_order] = native, run.program.workspace(), run.program.slot(run.settings)
        return self._programs[high_order]

    def _longest_step(self, end: float) -> float:
        """The step of `rk4`, or else the longest step that the general integrator would take."""
        system = self.request.system
        span = end - system.calendar.start
        if self.fixed_step:
            return fixed_step(system, span or 1.0)
        return StepControl().longest_step(span, output_step(system, span or 1.0), self._depends_on_time)
