"""The next-generation matrix (van den Driessche and Watmough 2002): near no infection, d(infected)/dt = (F - V) x."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from epictl.model.digraph import reachable
from epictl.model.numeric import Array, Bound, Indices, column
from epictl.model.reproduction.infections import Infections
from epictl.model.reproduction.spectrum import spectral_radii
from epictl.model.system import System

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from epictl.model.reproduction.sparse import New, SparseRadius

# With more infected states that take part in transmission, or more that infections enter, sparse methods are quicker.
_MOST_STATES, _MOST_ENTRIES = 400, 100
# F of a large model is formed only if its columns have no more nonzeros than this. A few of them are tried.
_MOST_IN_COLUMN, _COLUMNS_TRIED = 30, 7


class NextGeneration:
    """`new` (F) and `transitions` (V) are graphs of (t, x, w, p), over the states `infected`.

    The `infectious` cause new infections, the `active` lead to those, and the `entries` are the active that new
    infections arrive in; all are places in `infected`. If the model `is_large`, `radius` spares building F.
    """

    def __init__(self, system: System) -> None:
        self.system, self.infections = system, Infections.of(system)
        self.names, self.relapsing = self.infections.names, self.infections.relapsing
        self.infected = np.array(self.infections.states, dtype=np.intp)
        self._identity = ca.SX.eye(system.x.numel())[:, self.infections.states]
        self._direction = ca.SX.sym("direction", len(self.infected))
        self._arriving = self._incidence(self.infections.sample.targets)
        along = self.infections.new_slopes(ca.mtimes(self._identity, self._direction))
        self._product = ca.mtimes(self._arriving, along)
        self.transitions = self._transitions()
        self.infectious = np.flatnonzero(ca.which_depends(ca.densify(self._product), self._direction, 1, False))
        # An infected compartment that leads to no transmission plays no part, even if nobody ever leaves it.
        self.active = reachable(self.infectious.tolist(), *self.transitions.sparsity().get_triplet())
        self.entries = np.intersect1d(np.array(self._product.sparsity().row(), dtype=np.intp), self.active)
        self.is_large = len(self.active) > _MOST_STATES or len(self.entries) > _MOST_ENTRIES

    @classmethod
    def of(cls, system: System) -> "NextGeneration":
        """The matrices of a system, built once."""
        return system.derived(cls)

    def _incidence(self, ends: Indices) -> ca.DM:
        """A row for each infected state, with a 1 for each transition that has this end there."""
        own = np.flatnonzero(np.isin(ends, self.infected))
        pattern = ca.Sparsity.triplet(
            len(self.infected), len(ends), np.searchsorted(self.infected, ends[own]).tolist(), own.tolist()
        )
        return ca.DM.ones(pattern)

    def _transitions(self) -> ca.SX:
        infections, scope = self.infections, self.system.scope
        leaving, arriving = infections.other_slopes(self._identity)
        result = ca.mtimes(self._incidence(infections.sample.sources), leaving) - ca.mtimes(self._arriving, arriving)
        parts = []
        for name in self.names:
            if formula := self.system.scenario.spec.model.equations.get(name):
                term = infections.exact(self._identity, name).of(formula.tree)
                parts.append(term.rows(scope.values[name].dimensions, len(self.infected)))
            else:
                parts.append(ca.SX(len(self.system.indices([name])), len(self.infected)))
        return result - ca.vertcat(*parts)

    @cached_property
    def _slopes(self) -> ca.SX:
        return self.infections.new_slopes(self._identity)

    @cached_property
    def new(self) -> ca.SX:
        """F."""
        return ca.mtimes(self._arriving, self._slopes)

    def new_from(self, transitions: Sequence[int]) -> ca.SX:
        """The part of F that comes from some of `System.flows`."""
        return ca.mtimes(self._arriving[:, list(transitions)], self._slopes[list(transitions), :])

    @property
    def _count(self) -> int:
        return self.new.nnz()

    @cached_property
    def _whole(self) -> list["_Block"]:
        everything = np.arange(len(self.infected))
        return [_Block(matrix, everything, everything) for matrix in (self.new, self.transitions)]

    @cached_property
    def _needed(self) -> list["_Block"]:
        return [_Block(self.new, self.entries, self.infectious), _Block(self.transitions, self.active, self.active)]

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
        rows, columns = np.ix_(*(np.searchsorted(self.active, part) for part in (self.infectious, self.entries)))
        return self._needed[0](new), _lifetimes(self._needed[1](transitions))[:, rows, columns]

    def radii(self, nonzeros: Array) -> Array:
        """For rows of `function`, the spectral radius of the next-generation matrix; NaN where there is none."""
        if not self.entries.size:
            return np.full(len(nonzeros), 0.0 if self._count else np.nan)
        if self.is_large:
            return np.array([self._solver(*self._active_blocks(row)) for row in nonzeros])
        with np.errstate(all="ignore"):
            return spectral_radii(np.matmul(*self.factors(nonzeros)))

    def radius(self, point: Sequence[Array]) -> float:
        """The spectral radius at one point (t, x, w, p); NaN where there is none."""
        if self.is_large and self.entries.size:
            return self._solver(*self._sparse(point))
        return float(self.radii(self._evaluate(*point)[0][None])[0])

    def growth_rate(self, point: Sequence[Array]) -> float:
        """The greatest real part of an eigenvalue of F - V on the active states, at one point (t, x, w, p)."""
        if self.is_large:
            return self._solver.growth_rate(*self._sparse(point))
        block = np.subtract(*self.matrices(self._evaluate(*point)[0]))
        block = block[np.ix_(self.active, self.active)] if self.active.size else block
        return float(np.linalg.eigvals(block).real.max()) if np.isfinite(block).all() else np.nan

    def entries_at(self, point: Sequence[Array]) -> tuple[Array, Array]:
        """The nonzeros of F and of V at one point; of a large F, the sums of its rows."""
        if self.is_large:
            return self._multiply(*point, 1)[0], self._evaluate_transitions(*point)[0]
        nonzeros = self._evaluate(*point)[0]
        return nonzeros[: self._count], nonzeros[self._count :]

    @cached_property
    def _evaluate(self) -> Bound:
        return Bound(self.function)

    @cached_property
    def _evaluate_transitions(self) -> Bound:
        return Bound(self.system.function(self.transitions))

    @cached_property
    def _multiply(self) -> Bound:
        system = self.system
        arguments = [system.t, system.x, system.w, system.p, self._direction]
        return Bound(ca.Function("product", arguments, [ca.densify(self._product)]))

    @cached_property
    def _solver(self) -> "SparseRadius":
        from epictl.model.reproduction.sparse import SparseRadius

        return SparseRadius(len(self.active))

    @cached_property
    def _is_dense(self) -> bool:
        sample = self.infections.sample
        product = sample.autonomous.at_start(ca.densify(self._product))
        column_of = Bound(ca.Function("f", [sample.autonomous.x, sample.autonomous.q, self._direction], [product]))
        tried = self.infectious[:: max(len(self.infectious) // _COLUMNS_TRIED, 1)]
        columns = (column_of(sample.state, sample.settings, np.arange(len(self.infected)) == k)[0] for k in tried)
        return bool(np.mean([np.count_nonzero(values) for values in columns]) > _MOST_IN_COLUMN)

    def _sparse(self, point: Sequence[Array]) -> tuple["New", "csc_array"]:
        """F and V on the active states. A dense F is given as its product with a vector."""
        if not self._is_dense:
            return self._active_blocks(self._evaluate(*point)[0])
        return self._product_at(point), self._sparse_transitions(self._evaluate_transitions(*point)[0])

    def _product_at(self, point: Sequence[Array]) -> Callable[[Array], Array]:
        multiply = self._multiply
        multiply(*point, 0)

        def product(vector: Array) -> Array:
            multiply.inputs[-1][self.active] = np.ravel(vector)
            multiply.run()
            return multiply.outputs[0][self.active]

        return product

    def _active_blocks(self, nonzeros: Array) -> tuple["csc_array", "csc_array"]:
        return self._sparse_new(nonzeros[: self._count]), self._sparse_transitions(nonzeros[self._count :])

    @cached_property
    def _sparse_new(self) -> Callable[[Array], "csc_array"]:
        return _Block(self.new, self.active, self.active).sparse

    @cached_property
    def _sparse_transitions(self) -> Callable[[Array], "csc_array"]:
        return _Block(self.transitions, self.active, self.active).sparse


class _Block:
    """Some rows and columns of a stack of sparse matrices, from their nonzeros."""

    def __init__(self, matrix: ca.SX, rows: Indices, columns: Indices) -> None:
        places = np.array(matrix.sparsity().get_triplet(), dtype=np.intp)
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

    def sparse(self, nonzeros: Array) -> "csc_array":
        """The block of one matrix."""
        from scipy.sparse import csc_array

        return csc_array((nonzeros[self.kept], self.places[::-1]), shape=self.shape[::-1])


def _lifetimes(transitions: Array) -> Array:
    """The inverse of each V, or NaN where the infected would never all leave."""
    with np.errstate(all="ignore"):
        usable = np.isfinite(np.linalg.slogdet(transitions).logabsdet)
        inverse = np.linalg.inv(np.where(usable[:, None, None], transitions, np.eye(transitions.shape[1])))
        stays = inverse.sum(axis=1) * np.diagonal(transitions, axis1=1, axis2=2)
    usable &= ((inverse.sum(axis=1) > 0) & (stays < 1e13)).all(axis=1)
    return np.where(usable[:, None, None], inverse, np.nan)
