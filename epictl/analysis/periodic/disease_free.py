"""The periodic disease-free solution: a fixed point of the map over one period, found by shooting."""

from contextlib import suppress

import casadi as ca
import numpy as np

from epictl import limits
from epictl.analysis.equations import without_counters
from epictl.analysis.periodic.variational import Dynamics, Variational
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.model.numeric import Array, Indices, column
from epictl.model.system import System
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import Timeline

_NEWTON_STEPS = 60
# A state repeats if it comes back to within this share of its size.
_REPEATS = 2e-9
# A state is measured on a scale of at least this share of the population.
_LEAST_SIZE = 1e-6
# A multiplier this near 1 belongs to a conserved total, or to a continuum of solutions.
NEUTRAL = 1e-6
# The Jacobian is computed again unless a step has cut the error by this factor.
_FAST = 0.1
# A population that has changed by this factor is on its way to zero or infinity.
_RUNAWAY = 1e6
# The size of a small disturbance, as a share of the population.
_NUDGE = 1e-4
_NONE = np.zeros(0)


def without_infection(problem: AnalysisProblem, system: System) -> Dynamics:
    """The dynamics in which nobody is infected, not even by imports."""
    infected = problem.infected.tolist()

    def emptied(graph: ca.SX) -> ca.SX:
        result = ca.substitute(graph, system.x[infected], ca.SX.zeros(len(infected)))
        result[infected] = 0
        return result

    imports = ca.mtimes(problem.system.stoichiometry, problem.reproduction.generation.infections.imports)
    return Dynamics(system, emptied(problem.system.rhs - imports), [emptied(event.jump) for event in system.events])


class PeriodicDiseaseFree:
    """The solution that repeats in the `free` states: those that are neither infected nor mere counters."""

    def __init__(self, problem: AnalysisProblem, dynamics: Dynamics) -> None:
        system, self.problem = dynamics.system, problem
        self.free = np.setdiff1d(_without_counters(system), problem.infected)
        free = self.free.tolist()
        x, slope = system.x[free, 0], dynamics.slope[free, 0]
        jumps = [ca.jacobian(jump[free, 0], x) for jump in dynamics.jumps]

        def product(z: ca.SX) -> ca.SX:
            return ca.jtimes(slope, x, z) if free else z

        self.variational = Variational(dynamics, len(free), product, jumps, ca.SX(0, 1), floor=1e-3, normalised=False)
        self._jacobian: Array | None = None

    def follow(self, line: Timeline, p: Array, x: Array) -> Solution:
        """The run over one period from the state x."""
        return self.variational.run(line, p, x, np.zeros((len(self.free), self.variational.width)), _NONE)[0]

    def jacobian(self, line: Timeline, p: Array, x: Array) -> Array:
        """The derivative of the free states after one period by those at its start."""
        if len(self.free) > limits.SEARCHED_COMPARTMENTS:
            raise NotApplicable(
                f"the search for a periodic solution takes at most {limits.SEARCHED_COMPARTMENTS} uninfected "
                "compartments. Merge some strata, or remove analyze.period"
            )
        return self.variational.monodromy(line, p, x, _NONE)[0] if self.free.size else np.zeros((0, 0))

    def solve(self, line: Timeline, p: Array, start: Array) -> Array | None:
        """The state at the start of a period on the solution that `start` tends to, or None if it tends to none.

        The method is pseudo-transient continuation (Kelley and Keyes 1998). Like the dynamics, and unlike Newton's
        method, it keeps conserved totals and moves away from an unstable solution.
        """
        free, x, previous = self.free, start.copy(), np.inf
        is_count = np.isin(free, self.problem.system.people)
        total = np.abs(start[free[is_count]]).sum() or self.problem.population
        for _ in range(_NEWTON_STEPS):
            values = self.follow(line, p, x).nodes[:, -1, free]
            sizes = np.abs(values).max(axis=0) + _LEAST_SIZE * np.where(is_count, total, 1)
            residual = values[-1] - x[free]
            error = np.abs(residual / sizes).max(initial=0)
            if error <= _REPEATS:
                x[free] = np.where(np.abs(x[free]) < 1e3 * _REPEATS * sizes, 0, x[free])
                return x
            if self._jacobian is None or error > _FAST * previous:
                self._jacobian = self.jacobian(line, p, x)
            previous = error
            after = x[free] + self._step(self._jacobian, residual)
            x[free] = np.where(is_count & (after < 0), 0.05 * x[free], after)
            if is_count.any() and not 1 / _RUNAWAY < x[free[is_count]].sum() / total < _RUNAWAY:
                break
        self._jacobian = None
        return None

    def attracting(self, line: Timeline, p: Array, x: Array) -> Array:
        """The solution through x or, if that repels, the one that a small disturbance leads to.

        Vectors that cannot persist at the start of the period may well do so over the whole of it.
        """
        if not 0 < len(self.free) <= limits.SEARCHED_COMPARTMENTS:
            return x
        values, vectors = np.linalg.eig(self.jacobian(line, p, x))
        if values.real.max() <= 1 + NEUTRAL:
            return x
        direction, start = vectors[:, values.real.argmax()].real, x.copy()
        is_empty = x[self.free] == 0
        start[self.free] += np.copysign(_NUDGE * self.problem.population, direction[is_empty].sum()) * direction
        self._jacobian = None
        return x if (found := self.solve(line, p, start)) is None else found

    @staticmethod
    def _step(jacobian: Array, residual: Array) -> Array:
        growth = np.abs(np.linalg.eigvals(jacobian)).max() - 1
        with suppress(np.linalg.LinAlgError):
            if growth < 1:
                return np.linalg.solve((1 + max(2 * growth, NEUTRAL)) * np.eye(len(residual)) - jacobian, residual)
        return residual


def _without_counters(system: System) -> Indices:
    """The places in x of the states that act on some state, other than by keeping their own value at an event."""
    changes = [system.switches.pointwise(system.rhs), *(event.jump - system.x for event in system.events)]
    changing, acting = map(np.array, ca.jacobian_sparsity(column(changes), system.x).get_triplet())
    # An event that adds to a counter depends on it in form only.
    real = (changing < system.x.numel()) | (changing % system.x.numel() != acting)
    return without_counters(changing[real] % system.x.numel(), acting[real], system.x.numel())
