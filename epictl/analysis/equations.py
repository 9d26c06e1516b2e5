"""The algebraic equations of an equilibrium, their solution by Newton's method, and its eigenvalues."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr

from epictl.analysis.problem import AnalysisProblem
from epictl.model.autonomous import Jacobian
from epictl.model.numeric import Array, Indices, Mask
from epictl.model.reproduction.linearisation import JUST_ABOVE_ZERO

_NEWTON_STEPS = 50
_SMALL_SYSTEM = 40
# Eigenvalues under this share of the largest are zero but for rounding.
ZERO_EIGENVALUE = 1e-11
# This low weight makes a conservation law replace the equation of an uninfected compartment where it can.
_INFECTED_PIVOT = 1e-3
# An uninfected compartment is measured on a scale of at least this share of the population.
_LEAST_SIZE = 1e-3
# A rate of change under this share of the compartment's turnover is zero.
_AT_REST = 1e-9
# With a smaller share of the population infected, Newton's method has fallen into the disease-free state.
_NO_INFECTED = 1e-16
# Newton's method ends on a scaled step under this. A scaled entry under it is zero.
_NEWTON_TOLERANCE = 1e-10
# Two roots are one if their scaled entries differ by no more than this.
_SAME_STATE = 1e-6
# Singular values under this share of the largest are rounding errors.
_RANK_CUTOFF = 1e-14


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues of the Jacobian that decide an equilibrium's stability.

    `values` has the nonzero ones, rightmost first. `zeros` counts the others, beyond one for each conservation law.
    """

    values: Array
    zeros: int

    @property
    def stable(self) -> bool | None:
        """Whether all have negative real parts. None if the rightmost is on the imaginary axis."""
        if not len(self.values):
            return True
        rightmost = self.values[0].real
        return None if abs(rightmost) <= ZERO_EIGENVALUE * np.abs(self.values).max() else bool(rightmost < 0)


class EquilibriumEquations:
    """The square system `residual(z, q) = 0` whose roots are the equilibria.

    The unknowns z are the entries `indices` of x. Counters, such as cumulative deaths, are left out: they act on
    nothing and need not come to rest. Each row of `conservation_laws` is a total that keeps its initial value, and
    takes the place of one redundant equation. The masks `infected` and `positive` mark the entries of z that are
    infected and that cannot be negative.

    The argument `transmission` is a factor on all new infections, which serves as a continuation parameter.
    """

    def __init__(self, problem: AnalysisProblem) -> None:
        autonomous, system = problem.autonomous, problem.system
        self.problem = problem
        self.indices = without_counters(*problem.autonomous.dependencies, autonomous.size)
        self.size = len(self.indices)
        indices = self.indices.tolist()
        self.infected = np.isin(self.indices, problem.infected)
        self.conservation_laws = autonomous.conserved(self.indices, problem.q) if indices else np.zeros((0, 0))
        # Each law takes the place of an equation that it makes redundant.
        self.replaced = qr(self.conservation_laws * np.where(self.infected, _INFECTED_PIVOT, 1), pivoting=True)[2][
            : len(self.conservation_laws)
        ]
        new = ca.mtimes(system.stoichiometry[:, problem.infections], problem.infection_rates)
        graphs = [ca.densify(graph[indices, 0]) for graph in (autonomous.rhs, new)]
        self._rates = autonomous.bind(*graphs)
        self._slopes = [Jacobian(autonomous, graph, autonomous.x[indices, 0]) for graph in graphs]
        self.positive = np.isin(self.indices, system.people) | self._cannot_turn_negative()

    def full(self, z: Array) -> Array:
        """The whole state x for these unknowns, with the counters at their initial values."""
        x = self.problem.initial.copy()
        x[self.indices] = z
        return x

    def rates(self, z: Array, q: Array, transmission: float = 1) -> Array:
        """The rates of change dz/dt."""
        rates, new = self._rates(self.full(z), q)
        return rates + (transmission - 1) * new

    def jacobian(self, z: Array, q: Array, transmission: float = 1) -> Array:
        """The Jacobian of `rates`. The infected are taken just above zero, where a rate may have a kink."""
        x = self.full(z + self._trace)
        slopes = self._slopes[0](x, q)
        return slopes if transmission == 1 else slopes + (transmission - 1) * self._slopes[1](x, q)

    @cached_property
    def _trace(self) -> Array:
        """The infected that `jacobian` adds. There are none if rates would jump, as I/N does in an empty stratum."""
        z, q = self.problem.reference[self.indices], self.problem.q
        trace = np.where(self.infected, JUST_ABOVE_ZERO, 0.0)
        change = np.abs(self.rates(z + trace, q) - self.rates(z, q))
        return 0 * trace if (change > _AT_REST * self.problem.population).any() else trace

    def residual(self, z: Array, q: Array, transmission: float = 1) -> Array:
        """`rates`, with the error in each conserved total in the place of its redundant equation."""
        residual = self.rates(z, q, transmission)
        residual[self.replaced] = self.conservation_laws @ (z - self.problem.autonomous.initial(q)[self.indices])
        return residual

    def residual_jacobian(self, z: Array, q: Array, transmission: float = 1) -> Array:
        """The Jacobian of `residual`."""
        slopes = self.jacobian(z, q, transmission)
        slopes[self.replaced] = self.conservation_laws
        return slopes

    def sizes(self, z: Array) -> Array:
        """The scale on which each entry is measured. The infected have their own, since they may be very few."""
        infected = np.abs(z[self.infected]).max(initial=0) or self.problem.population
        return np.abs(z) + np.where(self.infected, 0.1 * infected, _LEAST_SIZE * self.problem.population)

    def is_at_rest(self, z: Array, q: Array) -> bool:
        """Whether every rate of change is negligible beside the flows through its compartment.

        A population that has dwindled to almost nothing is judged by its own size, or any such state would pass.
        """
        sizes = np.minimum(self.sizes(z), 2 * np.abs(z).max() if z[self.infected].any() else np.inf)
        turnover = np.nan_to_num(np.abs(self.jacobian(z, q)), posinf=0) @ sizes
        return bool((np.abs(self.rates(z, q)) <= _AT_REST * turnover).all())

    def solve(self, start: Array, q: Array, endemic: bool = False) -> Array | None:
        """An equilibrium by Newton's method, or None if that fails.

        With `endemic`, the equations of the infected are divided by their total, which deflates the disease-free roots.
        """
        z = start.copy()
        for _ in range(_NEWTON_STEPS):
            residual, slopes, sizes = self.residual(z, q), self.residual_jacobian(z, q), self.sizes(z)
            if endemic:
                if not (infected := z[self.infected].sum()) > _NO_INFECTED * self.problem.population:
                    return None
                slopes -= np.outer(residual * self.infected, self.infected) / infected
            if (step := scaled_solution(slopes * sizes, residual)) is None:
                return None
            z = np.where(self.positive, np.maximum(z - step * sizes, 0.05 * z), z - step * sizes)
            if np.abs(step).max(initial=0) < _NEWTON_TOLERANCE:
                z = np.where(np.abs(z) < _NEWTON_TOLERANCE * sizes, 0, z)
                return z if self.is_at_rest(z, q) else None
        return None

    def spectrum(self, z: Array, q: Array) -> Spectrum | None:
        """The eigenvalues at an equilibrium, or None if the Jacobian is not finite."""
        if not np.isfinite(jacobian := self.jacobian(z, q)).all():
            return None
        values = np.linalg.eigvals(jacobian)
        values = values[np.argsort(np.abs(values))[len(self.conservation_laws) :]]
        kept = values[np.abs(values) > ZERO_EIGENVALUE * np.abs(values).max(initial=0)]
        return Spectrum(kept[np.lexsort((-kept.imag, -kept.real))], len(values) - len(kept))

    def are_same(self, first: Array, second: Array) -> bool:
        """Whether two roots are the same equilibrium."""
        return bool((np.abs(first - second) <= _SAME_STATE * self.sizes(first)).all())

    def _cannot_turn_negative(self) -> Mask:
        """The states that an equation never pushes below zero, by sampling. In an epidemic they count people too."""
        result = (self.problem.initial[self.indices] >= 0) & self.infected.any()
        generator, people = np.random.default_rng(0), self.problem.system.people
        for index in np.flatnonzero(result & ~np.isin(self.indices, people)):
            for z in self.problem.population * 10 ** generator.uniform(-3, 1, (12, self.size)):
                z[index] = 0
                result[index] &= not self.rates(z, self.problem.q)[index] < 0
        return result


def scaled_solution(matrix: Array, residual: Array) -> Array | None:
    """The solution of a linear system, with its rows brought to one size; the shortest, if there are many."""
    rows = np.abs(matrix).max(axis=1, initial=0)
    if not np.isfinite(rows).all() or not np.isfinite(residual).all():
        return None
    rows[rows == 0] = 1
    matrix, residual = matrix / rows[:, None], residual / rows
    try:
        if len(matrix) > _SMALL_SYSTEM:
            return np.linalg.solve(matrix, residual)
        return np.linalg.lstsq(matrix, residual, rcond=_RANK_CUTOFF)[0]
    except np.linalg.LinAlgError:
        return None


def without_counters(changing: ArrayLike, acting: ArrayLike, size: int) -> Indices:
    """The places in x of all but the counters, which act on no state but other counters.

    The change in each state of `changing` depends on the state at the same place in `acting`.
    """
    acting, indices = np.asarray(acting, dtype=np.intp), np.arange(size)
    while len(kept := np.unique(acting[np.isin(changing, indices)])) < len(indices):
        indices = kept
    return indices
