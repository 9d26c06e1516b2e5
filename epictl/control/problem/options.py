"""The keys of a scenario's `solver` that bear on optimal control."""

from dataclasses import dataclass
from typing import Literal

from epictl import tolerances
from epictl.model.system import System


@dataclass(frozen=True)
class SolverOptions:
    """How a control problem is to be solved.

    `starts` counts the initial guesses to solve from, and `seed` fixes the random ones and the split of the draws.
    `confidence` is the chance with which each constraint must hold over draws. `rtol` is the relative tolerance of
    the simulation that verifies a policy, and is never looser than the default.
    """

    method: Literal["direct", "forward-backward"]
    starts: int
    seed: int
    confidence: float
    compare_controls: bool
    rtol: float

    @classmethod
    def of(cls, system: System) -> "SolverOptions":
        """Those of the scenario that the system was compiled from."""
        solver = system.scenario.spec.solver
        rtol = min(system.number(solver.rtol, ("solver", "rtol")), tolerances.DEFAULT_RTOL)
        return cls(solver.control, solver.starts, solver.seed, solver.confidence, solver.compare_controls, rtol)
