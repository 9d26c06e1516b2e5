"""The next-generation matrix (van den Driessche and Watmough 2002): near no infection, d(infected)/dt = (F - V) x."""

from collections.abc import Iterable
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, Indices, column
from epictl.model.reproduction.infections import Infections
from epictl.model.reproduction.linearisation import Linearisation
from epictl.model.reproduction.spectrum import spectral_radii
from epictl.model.system import System
from epictl.scenario.fields import Formula


def reachable(seeds: Iterable[int], sources: Iterable[int], targets: Iterable[int]) -> Indices:
    """The seeds, and all that the edges from `sources` to `targets` lead to; in order."""
    following: dict[int, list[int]] = {}
    for source, target in zip(sources, targets, strict=True):
        following.setdefault(source, []).append(target)
    found = set(seeds)
    waiting = list(found)
    while waiting:
        fresh = set(following.get(waiting.pop(), ())) - found
        found |= fresh
        waiting += fresh
    return np.array(sorted(found), dtype=np.intp)


class NextGeneration:
    """`new` (F) and `transitions` (V) are graphs of (t, x, w, p), over the states `infected`."""

    def __init__(self, system: System) -> None:
        model, self.system, infections = system.scenario.spec.model, system, Infections(system)
        self.names, self.relapsing = infections.names, infections.relapsing
        self.infected = np.array(infections.states, dtype=np.intp)
        linear = Linearisation(system, self.names)
        slopes = ca.vertcat(ca.SX(0, linear.size), *map(linear.of_block, system.blocks))
        changes, is_new = (
            system.stoichiometry[infections.states, :],
            np.isin(np.arange(len(system.flows)), infections.flows),
        )
        self.new = ca.mtimes(changes[:, infections.flows], slopes[infections.flows, :])
        others = np.flatnonzero(~is_new).tolist()
        zero = Formula.of(0)
        equations = [linear.of(model.equations.get(name, zero), name) for name in self.names]
        self.transitions = -ca.mtimes(changes[:, others], slopes[others, :]) - ca.vertcat(*equations)
        new_at, transitions_at = (
            np.array(matrix.sparsity().get_triplet(), dtype=np.intp) for matrix in (self.new, self.transitions)
        )
        self.infectious, everything = np.unique(new_at[1]), np.arange(len(self.infected))
        # An infected compartment that leads to no transmission plays no part, even if nobody ever leaves it.
        self.active = reachable(self.infectious.tolist(), *transitions_at.tolist())
        self.entries = np.intersect1d(new_at[0], self.active)
        self._count = self.new.nnz()
        self._whole = [_Block(places, everything, everything) for places in (new_at, transitions_at)]
        self._needed = _Block(new_at, self.entries, self.infectious), _Block(transitions_at, self.active, self.active)
        self._stays = np.ix_(*(np.searchsorted(self.active, part) for part in (self.infectious, self.entries)))

    @cached_property
    def function(self) -> ca.Function:
        """The nonzeros of F, then those of V."""
        return self.system.function(column([self.new.nz[:], self.transitions.nz[:]]))

    def matrices(self, nonzeros: Array) -> tuple[Array, Array]:
        """F and V in full, from one value of `function`."""
        return self._whole[0](nonzeros[None, : self._count])[0], self._whole[1](nonzeros[None, self._count :])[0]

    def factors(self, nonzeros: Array) -> tuple[Array, Array]:
        """For rows of `function`, the two factors of the next-generation matrix on the `entries`.

        They are the new cases per unit time from each of the `infectious`, and the time that a new case spends there.
        """
        new, transitions = nonzeros[:, : self._count], nonzeros[:, self._count :]
        if (transitions == transitions[0]).all():
            transitions = transitions[:1]
        rows, columns = self._stays
        return self._needed[0](new), _lifetimes(self._needed[1](transitions))[:, rows, columns]

    def radii(self, nonzeros: Array) -> Array:
        """For rows of `function`, the spectral radius of the next-generation matrix; NaN where there is none."""
        if not self.entries.size:
            return np.full(len(nonzeros), 0.0 if self._count else np.nan)
        with np.errstate(all="ignore"):
            return spectral_radii(np.matmul(*self.factors(nonzeros)))


class _Block:
    """Some rows and columns of a stack of sparse matrices, from their nonzeros."""

    def __init__(self, places: Indices, rows: Indices, columns: Indices) -> None:
        self.shape = (len(columns), len(rows))
        self.kept = np.isin(places[0], rows) & np.isin(places[1], columns)
        self.places = np.searchsorted(columns, places[1, self.kept]), np.searchsorted(rows, places[0, self.kept])
        self.is_full = self.kept.all() and self.kept.size == len(rows) * len(columns)

    def __call__(self, nonzeros: Array) -> Array:
        if self.is_full:
            return nonzeros.reshape(len(nonzeros), *self.shape).transpose(0, 2, 1)
        result = np.zeros((len(nonzeros), *self.shape))
        result[:, *self.places] = nonzeros[:, self.kept]
        return result.transpose(0, 2, 1)


def _lifetimes(transitions: Array) -> Array:
    """The inverse of each V, or NaN where the infected would never all leave."""
    with np.errstate(all="ignore"):
        usable = np.isfinite(np.linalg.slogdet(transitions).logabsdet)
        inverse = np.linalg.inv(np.where(usable[:, None, None], transitions, np.eye(transitions.shape[1])))
        stays = inverse.sum(axis=1) * np.diagonal(transitions, axis1=1, axis2=2)
    usable &= ((inverse.sum(axis=1) > 0) & (stays < 1e13)).all(axis=1)
    return np.where(usable[:, None, None], inverse, np.nan)
