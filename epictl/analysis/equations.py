"""The equations of an equilibrium, with pure counters left out and conserved totals held fixed."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import qr

from epictl.analysis.problem import Study
from epictl.model.autonomous import Jacobian
from epictl.model.numeric import Array, Indices, Mask
from epictl.model.reproduction.linearisation import JUST_ABOVE_ZERO

_NEWTON_STEPS = 50
_SMALL_SYSTEM = 40
# Eigenvalues under this share of the largest are zero but for rounding.
_ZERO = 1e-11


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues that decide stability, rightmost first. `flat` counts the zeros beyond those of the laws."""

    values: Array
    flat: int

    @property
    def stable(self) -> bool | None:
        """None where an eigenvalue is on the imaginary axis, so that the linear terms cannot tell."""
        if not len(self.values):
            return True
        rightmost = self.values[0].real
        return None if abs(rightmost) <= _ZERO * np.abs(self.values).max() else bool(rightmost < 0)


class Balance:
    """z holds the `core` compartments. `boost` multiplies every new infection, to give continuation a path."""

    def __init__(self, study: Study) -> None:
        self.study, autonomous, system = study, study.autonomous, study.system
        self.core = _without_counters(study)
        core, self.size = self.core.tolist(), len(self.core)
        self.infected = np.isin(self.core, study.infected)
        self.laws = autonomous.conserved(self.core, study.q) if core else np.zeros((0, 0))
        # Each law takes the place of an equation that it makes redundant.
        self.replaced = qr(self.laws * np.where(self.infected, 1e-3, 1), pivoting=True)[2][: len(self.laws)]
        new = ca.mtimes(system.stoichiometry[:, study.infections], system.rates[study.infections, 0])
        graphs = [ca.densify(graph[core, 0]) for graph in (autonomous.rhs, new)]
        self._rates = autonomous.bind(*graphs)
        self._slopes = [Jacobian(autonomous, graph, autonomous.x[core, 0]) for graph in graphs]
        self.positive = np.isin(self.core, system.people) | self._cannot_turn_negative()

    def full(self, z: Array) -> Array:
        x = self.study.initial.copy()
        x[self.core] = z
        return x

    def rates(self, z: Array, q: Array, boost: float = 1) -> Array:
        rates, new = self._rates(self.full(z), q)
        return rates + (boost - 1) * new

    def jacobian(self, z: Array, q: Array, boost: float = 1) -> Array:
        x = self.full(z + JUST_ABOVE_ZERO * self.infected)
        slopes = self._slopes[0](x, q)
        return slopes if boost == 1 else slopes + (boost - 1) * self._slopes[1](x, q)

    def errors(self, z: Array, q: Array, boost: float = 1) -> Array:
        errors = self.rates(z, q, boost)
        errors[self.replaced] = self.laws @ (z - self.study.autonomous.initial(q)[self.core])
        return errors

    def slopes(self, z: Array, q: Array, boost: float = 1) -> Array:
        """The Jacobian of `errors`."""
        slopes = self.jacobian(z, q, boost)
        slopes[self.replaced] = self.laws
        return slopes

    def sizes(self, z: Array) -> Array:
        """The scale on which each entry is measured. The infected have their own, since they may be very few."""
        infected = np.abs(z[self.infected]).max(initial=0) or self.study.population
        return np.abs(z) + np.where(self.infected, 0.1 * infected, 1e-3 * self.study.population)

    def is_at_rest(self, z: Array, q: Array) -> bool:
        turnover = np.nan_to_num(np.abs(self.jacobian(z, q)), posinf=0) @ self.sizes(z)
        return bool((np.abs(self.rates(z, q)) <= 1e-9 * turnover).all())

    def solve(self, start: Array, q: Array, endemic: bool = False) -> Array | None:
        """Newton's method. With `endemic`, the disease-free roots are divided out of the equations."""
        z = start.copy()
        for _ in range(_NEWTON_STEPS):
            errors, slopes, sizes = self.errors(z, q), self.slopes(z, q), self.sizes(z)
            if endemic:
                if not (infected := z[self.infected].sum()) > 1e-16 * self.study.population:
                    return None
                slopes -= np.outer(errors * self.infected, self.infected) / infected
            if (step := scaled_solution(slopes * sizes, errors)) is None:
                return None
            z = np.where(self.positive, np.maximum(z - step * sizes, 0.05 * z), z - step * sizes)
            if np.abs(step).max(initial=0) < 1e-10:
                z = np.where(np.abs(z) < 1e-10 * sizes, 0, z)
                return z if self.is_at_rest(z, q) else None
        return None

    def spectrum(self, z: Array, q: Array) -> Spectrum | None:
        if not np.isfinite(jacobian := self.jacobian(z, q)).all():
            return None
        values = np.linalg.eigvals(jacobian)
        values = values[np.argsort(np.abs(values))[len(self.laws) :]]
        kept = values[np.abs(values) > _ZERO * np.abs(values).max(initial=0)]
        return Spectrum(kept[np.lexsort((-kept.imag, -kept.real))], len(values) - len(kept))

    def are_same(self, first: Array, second: Array) -> bool:
        return bool((np.abs(first - second) <= 1e-6 * self.sizes(first)).all())

    def _cannot_turn_negative(self) -> Mask:
        """In an epidemic, a state with only an equation counts people too, unless it can be pushed below zero."""
        result = (self.study.initial[self.core] >= 0) & self.infected.any()
        generator, people = np.random.default_rng(0), self.study.system.people
        for index in np.flatnonzero(result & ~np.isin(self.core, people)):
            for z in self.study.population * 10 ** generator.uniform(-3, 1, (12, self.size)):
                z[index] = 0
                result[index] &= not self.rates(z, self.study.q)[index] < 0
        return result


def scaled_solution(matrix: Array, errors: Array) -> Array | None:
    """The solution of a linear system, with its rows brought to one size; the shortest, if there are many."""
    rows = np.abs(matrix).max(axis=1, initial=0)
    if not np.isfinite(rows).all() or not np.isfinite(errors).all():
        return None
    rows[rows == 0] = 1
    matrix, errors = matrix / rows[:, None], errors / rows
    try:
        if len(matrix) > _SMALL_SYSTEM:
            return np.linalg.solve(matrix, errors)
        return np.linalg.lstsq(matrix, errors, rcond=1e-14)[0]
    except np.linalg.LinAlgError:
        return None


def _without_counters(study: Study) -> Indices:
    """A counter acts on nothing, itself included, but other counters."""
    changing, acting = (np.array(part, dtype=np.intp) for part in study.autonomous.dependencies)
    core = np.arange(study.autonomous.size)
    while len(kept := np.unique(acting[np.isin(changing, core)])) < len(core):
        core = kept
    return core
