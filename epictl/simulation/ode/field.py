"""A vector field with jumps, in the form that the integrator takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from epictl.model.numeric import Bound, Indices, column
from epictl.model.schedules import SegmentInputs
from epictl.model.system import System


@dataclass(frozen=True)
class VectorField:
    """dy/dt = slope(t, y, fixed), where `fixed` is `Timeline.segment_inputs` followed by the constants p.

    y begins with the system's states x. Entries up to `controlled` are integrals, and error control covers them too;
    any after those, such as sensitivities, only follow the same steps. `initial` gives y at the start from p.
    `jumps[n]` gives the entries `jumping` of y after event n, from (t, y, w, p).
    """

    system: System
    slope: ca.Function
    initial: Bound
    jumps: Sequence[Bound]
    jumping: Indices
    controlled: int
    depends_on_time: bool

    @classmethod
    def build(
        cls,
        system: System,
        *,
        y: ca.SX,
        w: ca.SX,
        slope: ca.SX,
        initial: ca.SX,
        jumps: Sequence[ca.SX],
        jumping: Indices,
        controlled: int,
    ) -> "VectorField":
        """From graphs in the system's t and p, the symbols `y`, and inputs `w` that begin with the system's."""
        timed = ca.depends_on(column([slope, system.thresholds.conditions, system.switches.state_guards]), system.t)
        inputs = SegmentInputs(w.numel())
        in_segment = ca.substitute(slope, w, inputs.at(system.t)) if w.numel() else slope
        return cls(
            system,
            ca.Function("field", [system.t, y, column([inputs.symbols, system.p])], [in_segment]),
            Bound(ca.Function("initial", [system.p], [column([initial])])),
            [Bound(ca.Function("jump", [system.t, y, w, system.p], [column([jump])])) for jump in jumps],
            jumping,
            controlled,
            timed,
        )

    @classmethod
    def with_integrals(cls, system: System, integrands: ca.SX) -> "VectorField":
        """The system's own equations, and the integrals from the start of a column of graphs."""
        integrals = ca.SX.sym("integral", integrands.numel())
        y = ca.vertcat(system.x, integrals)
        return cls.build(
            system,
            y=y,
            w=system.w,
            slope=column([system.rhs, integrands]),
            initial=column([system.initial, ca.SX(integrals.numel(), 1)]),
            jumps=[event.jump for event in system.events],
            jumping=np.arange(len(system.states)),
            controlled=y.numel(),
        )
