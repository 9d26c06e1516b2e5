"""The objective of a scenario, as expressions."""

from dataclasses import dataclass

import casadi as ca

from epictl.model.system import System


@dataclass(frozen=True)
class Objective:
    """The integral of `running`, plus `terminal` at the final time, plus the greatest value of `peak`.

    The terms are scalar graphs in (t, x, w, p), as written. `sign` is 1 to minimise their sum and -1 to maximise it.
    """

    running: ca.SX
    terminal: ca.SX
    peak: ca.SX | None
    sign: float


def compile_objective(system: System) -> Objective | None:
    """The scenario's objective, if it has one."""
    given = system.scenario.spec.objective
    if given is None:
        return None
    running, terminal, peak = (
        system.scope.scalar(formula, ("objective", key)) if (formula := getattr(given, key)) else ca.SX(0)
        for key in ("running", "terminal", "peak")
    )
    return Objective(running, terminal, peak if given.peak else None, -1.0 if given.sense == "maximize" else 1.0)
