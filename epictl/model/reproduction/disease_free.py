"""The state at which R0 is taken."""

from functools import cached_property
from typing import TYPE_CHECKING, Literal

import casadi as ca
import numpy as np

from epictl.model.autonomous import AutonomousSystem, Jacobian
from epictl.model.compartments import State, assigned
from epictl.model.digraph import reachable
from epictl.model.flows import NONE
from epictl.model.numeric import Array, Bound, Indices, Mask, column
from epictl.model.reproduction.infections import Infections
from epictl.model.reproduction.settling import Settling

if TYPE_CHECKING:
    from epictl.model.reproduction.relaxation import Relaxation

Kind = Literal["given", "equilibrium", "settled", "initial"]
Doubt = Literal["protected", "infected", "mixed"]
# Up to this share of the susceptible, the infected of an initial state are its first cases, and no endemic state.
FIRST_CASES = 0.02
_NEWTON_STEPS = 60
# Newton's method ends on a step of this relative size, and treats a singular value this far down as zero.
_CONVERGED, _RANK = 1e-10, 1e-12
# Its equations outnumber its unknowns, and count as solved if they leave this relative residual.
_CONSISTENT = 1e-12
# Shares of the largest compartment: rounding error around zero, an empty population, and a truly negative one.
_ROUNDING, _EMPTY, _NEGATIVE = 1e-14, 1e-12, 1e-9
# From far above, Newton's method finds a carrying capacity and not the empty state.
_START_SIZES = (1e2, 1e6)
# Beyond this many compartments, Newton's method on dense matrices is too slow.
_MOST_DENSE = 300


class DiseaseFree:
    """The disease-free state of a system, as a function of its settings.

    It is `analyze.disease_free`; else the disease-free equilibrium, if unique; else the initial state without the
    infected, in which whoever has been through infection is susceptible again, and in which `Settling` brings to rest
    the populations that forget how they started. Uniqueness is judged on the
    compartments that act on the infected, and within the totals that the model conserves; with births, within the size
    of the population. Imports are off. The `kind` is settled once, at the settings given, so that the state moves
    smoothly with the parameters.
    """

    def __init__(self, autonomous: AutonomousSystem, infections: Infections, q: Array) -> None:
        self.autonomous, self.infections, system = autonomous, infections, autonomous.system
        self.infected = np.array(infections.states, dtype=np.intp)
        self.kind: Kind = "given"
        self._is_relaxed = False
        self._settling: Settling | None = None
        if system.scenario.spec.analyze and system.scenario.spec.analyze.disease_free:
            self.state = self.at(q)
            self._check_given()
            return
        self.kind, self.state = "initial", self._emptied(q)
        self.acting = autonomous.upstream(self.infected)
        self.free = np.setdiff1d(self.acting, self.infected)
        if not self.free.size:
            return
        found = None
        if len(self.free) <= _MOST_DENSE:
            self._slopes = Jacobian(autonomous, self.rhs[self.free.tolist()], autonomous.x[self.free.tolist()])
            self.laws = autonomous.conserved(self.acting, q)
            found = self._search(q)
        if found is None and (self._has_births(q) or (len(self.free) > _MOST_DENSE and self._has_one_end(q))):
            self._is_relaxed, found = True, self._relax(q)
        # Ageing with no births ends with every band empty but the last, where the rates are 0/0.
        if found is not None and np.isfinite(autonomous.rates(found, q)[self.acting]).all():
            self.kind, self.state = "equilibrium", self._with_bystanders(found, q)
            self._known = self._fingerprint(q)
            return
        self._settling = Settling(autonomous, infections.history, self.rhs, self.free, self._running(q), q)
        settled = self._settled(self.state, q)
        if not np.array_equal(settled, self.state):
            self.kind, self.state = "settled", settled

    def at(self, q: Array) -> Array:
        """The state under other settings; NaN where the equilibrium is lost."""
        if self.kind in ("initial", "settled"):
            return self._settled(self._emptied(q), q)
        if self.kind == "given":
            return self._given(0, q)[0]
        if np.array_equal(self._fingerprint(q), self._known):
            return self.state
        if self._is_relaxed:
            found = self._relax(q)
            return self.state if found is None else found
        found = self._solve(self.state, q)
        if found is None and len(self.autonomous.conserved(self.acting, q)) < len(self.laws):
            # Births that no longer balance deaths leave no equilibrium, and the population is then as it was.
            return self.state
        if found is None or self._stability(found, q) > 0:
            found = self._search(q)
        return np.full(self.autonomous.size, np.nan) if found is None else found

    def alternatives(self, q: Array) -> dict[Doubt, Array]:
        """The states that other readings of the initial state would give, where they differ.

        `protected` shares those who were infected among all the susceptible, protected or not. `infected` makes the
        infected susceptible again, and `mixed` those in the states `mixed`.
        """
        if self.kind not in ("initial", "settled"):
            return {}
        history, own = self.infections.history, self._emptied(q)
        states: dict[Doubt, Array] = {
            "protected": self._emptied(q, unprotected=False),
            "infected": self._emptied(q, also=history.infected),
            "mixed": self._emptied(q, also=self.mixed),
        }
        return {doubt: self._settled(state, q) for doubt, state in states.items() if not np.array_equal(state, own)}

    @cached_property
    def mixed(self) -> Mask:
        """The immune states that both recovery and something else, such as vaccination, fill."""
        history = self.infections.history
        result = history.recovered & history.naive & (history.susceptibility == 0)
        return result & ~history.needed(result)

    def held(self, q: Array) -> Mask:
        """The states of the populations that are kept at the size they start with, as nothing limits their growth."""
        return np.zeros(len(self.state), dtype=bool) if self._settling is None else self._settling.held(self.state, q)

    def _settled(self, state: Array, q: Array) -> Array:
        if self._settling is None:
            return state
        found = self._settling(state, q)
        return np.where((found != state) & (np.abs(found) < _ROUNDING * np.abs(found).max()), 0, found)

    @cached_property
    def rhs(self) -> ca.SX:
        """dx/dt with nobody infected and imports off, as a graph of x and q."""
        system, size = self.autonomous.system, self.autonomous.size
        rates = self.infections.without(system.rates) - self.infections.imports
        change = ca.mtimes(system.stoichiometry, rates) + self.infections.without(system.equations)
        return self.autonomous.at_start(ca.densify(change[:size]))

    @cached_property
    def _rates(self) -> Bound:
        return self.autonomous.bind(self.rhs)

    @cached_property
    def _given(self) -> Bound:
        system, parts = self.autonomous.system, []
        options, scope = system.scenario.spec.analyze, system.scope
        assert options is not None and options.disease_free is not None
        for name in system.scenario.spec.model.compartments:
            own = scope.values[name].dimensions
            stages = scope.values[f"{name}:stages"].dimensions[-1] if name in scope.definitions else None
            state = State.of(name, own, system.slices[name].start, stages)
            empty = ca.SX.zeros(state.symbols.graph.shape)
            parts.append(assigned(scope, state, empty, options.disease_free, ("analyze", "disease_free")))
        return self.autonomous.bind(column(parts))

    def _fingerprint(self, q: Array) -> Array:
        """Most parameters change neither the totals nor the rates at the equilibrium, and so leave it where it is."""
        totals = self.autonomous.initial(q) if self._is_relaxed or len(self.laws) else ()
        return np.append(self._rates(self.state, q)[0][self.free], totals)

    def _emptied(self, q: Array, unprotected: bool = True, also: Mask | None = None) -> Array:
        """The initial state without the infected, and with those who have been through infection susceptible again.

        So are those in the states `also`. Where no compartment holds the susceptible, people only leave their own.
        """
        initial, history = self.autonomous.initial(q), self.infections.history
        state = np.where(history.infected, 0, initial)
        back = self._past | self._replaced
        returning = (initial != 0) & (back if also is None else back | also)
        for source in np.flatnonzero(returning).tolist():
            state[source] = 0
            if (
                origins := (self._origins if not history.naive[source] else self._mixed_origins).get(source)
            ) is not None:
                origins = history.unprotected(origins) if unprotected else origins
                weights = initial[origins] if initial[origins].any() else np.ones(len(origins))
                state[origins] += initial[source] * weights / weights.sum()
        state[self.infected] = 0
        return np.where(self._counters, 0, state)

    @cached_property
    def _past(self) -> Mask:
        """The states that only infection fills, but for any that stands for the susceptible."""
        history = self.infections.history
        unplaced = history.through_infection & ~self.infections.sample.mask(list(self._origins))
        return history.through_infection & ~history.needed(unplaced)

    @cached_property
    def _replaced(self) -> Mask:
        """The infected whose place births would refill, unless they are only the first cases."""
        sample, history = self.infections.sample, self.infections.history
        nobody = np.zeros(sample.size, dtype=bool)
        running = sample.rates(np.ones(sample.size, dtype=bool), sample.own_settings) > 0
        born = sample.mask(sample.targets[running & (sample.sources == NONE)]) & ~history.infected
        refilled = history.following(born, running & sample.internal)
        if not refilled[history.naive & (history.susceptibility > 0)].any():
            return nobody
        origins = {k: own for k, own in self._origins.items() if history.infected[k] and refilled[own].all()}
        result, susceptible = sample.mask(list(origins)), sample.mask([k for own in origins.values() for k in own])
        return result if sample.initial[result].sum() > FIRST_CASES * sample.initial[susceptible].sum() else nobody

    @cached_property
    def _origins(self) -> dict[int, Indices]:
        history = self.infections.history
        return history.origins(history.through_infection | history.infected)

    @cached_property
    def _mixed_origins(self) -> dict[int, Indices]:
        return self.infections.history.origins(self.mixed)

    @cached_property
    def _counters(self) -> Mask:
        """The states that nobody enters by a flow from elsewhere, and that only the infected make grow."""
        sample, history = self.infections.sample, self.infections.history
        result = ~sample.mask([*sample.sources[sample.internal], *sample.targets[sample.internal]]) & ~history.infected
        if not result.any():
            return result
        rates, q = sample.autonomous.rates, sample.settings
        alone = sample.state * history.naive * ~result
        result &= (rates(alone, q) == 0) & (rates(sample.state * ~result, q) > 0)
        return result & ~history.needed(result)

    def _running(self, q: Array) -> Mask:
        """The transitions that run among the free compartments while nobody is infected."""
        sample = self.infections.sample
        infected = sample.mask(self.infected)
        return (sample.rates(~infected, q) > 0) & ~np.logical_or(*sample.at_ends(infected))

    def _has_births(self, q: Array) -> bool:
        """Whether births renew every population that can be infected, so that it forgets how it started."""
        sample = self.infections.sample
        running, sources = self._running(q), sample.sources[self.infections.flows]
        born = sample.targets[running & (sample.sources == NONE)]
        edges = (ends[running & sample.internal].tolist() for ends in (sample.sources, sample.targets))
        names = {sample.system.compartments[k].name for k in reachable(born[born != NONE].tolist(), *edges)}
        inhabited = [k for k in sources[sources != NONE].tolist() if self.state[k]]
        return bool(inhabited) and all(sample.system.compartments[k].name in names for k in inhabited)

    def _has_one_end(self, q: Array) -> bool:
        """Whether nobody leaves the acting compartments, and where they start makes no difference to where they end."""
        from epictl.model.reproduction.relaxation import has_one_end

        sample = self.infections.sample
        from_acting, into_acting = sample.at_ends(sample.mask(self.acting))
        if (from_acting & ~into_acting & (sample.rates(np.ones(sample.size, dtype=bool), q) > 0)).any():
            return False
        inside = from_acting & into_acting
        joined, running = ((sample.sources[own], sample.targets[own]) for own in (inside, inside & self._running(q)))
        return has_one_end(sample.size, joined, running, self.free)

    def _with_bystanders(self, state: Array, q: Array) -> Array:
        """An equilibrium, in which the compartments that do not act on the infected rest too, if people leave them."""
        sample, autonomous = self.infections.sample, self.autonomous
        running = self._running(q)
        draining = reachable([NONE], sample.targets[running].tolist(), sample.sources[running].tolist())
        own = np.setdiff1d(draining, [NONE, *self.acting])
        if not own.size:
            return state
        rates = self.rhs[own.tolist()]
        if len(own) > _MOST_DENSE:
            from epictl.model.reproduction.relaxation import Relaxation

            found = Relaxation(autonomous, rates, own)(state, q)
            return state if found is None else found
        slopes, found = Jacobian(autonomous, rates, autonomous.x[own.tolist()]), state.copy()
        for _ in range(_NEWTON_STEPS):
            matrix, errors = slopes(found, q), self._rates(found, q)[0][own]
            if not (np.isfinite(matrix).all() and np.isfinite(errors).all()):
                break
            step = np.linalg.lstsq(matrix, errors, rcond=_RANK)[0]
            found[own] -= step
            if np.abs(step).max() <= _CONVERGED * np.abs(found).max():
                return np.where(np.abs(found) < _ROUNDING * np.abs(found).max(), 0, found)
        return state

    @cached_property
    def _relaxation(self) -> "Relaxation":
        from epictl.model.reproduction.relaxation import Relaxation

        return Relaxation(self.autonomous, self.rhs[self.free.tolist()], self.free)

    def _relax(self, q: Array) -> Array | None:
        """The equilibrium that the whole initial population comes to, if it leaves somebody to infect."""
        start = self._emptied(q, also=self.infections.history.infected)
        found = self._relaxation(start, q)
        sources = self.infections.sample.sources[self.infections.flows]
        if found is None or found[sources[sources != NONE]].max(initial=0) <= _NEGATIVE * np.abs(start).max():
            return None
        return np.where(np.abs(found) < _ROUNDING * np.abs(found).max(), 0, found)

    def _check_given(self) -> None:
        system = self.autonomous.system
        for index, (label, value) in enumerate(zip(system.compartments, self.state, strict=True)):
            path = ("analyze", "disease_free", label.name)
            if not np.isfinite(value) or (value < 0 and index in system.people):
                raise system.scenario.error(path, f"{label} must be a finite number, and not negative")
            if value and index in self.infected:
                raise system.scenario.error(path, f"{label} is infected, so it is 0 in a disease-free state")

    def _search(self, q: Array) -> Array | None:
        """An isolated equilibrium with somebody to infect; a stable one if there is one."""
        starts = [self._emptied(q)]
        for size in _START_SIZES:
            starts.append(starts[0].copy())
            starts[-1][self.free] = size * (np.abs(starts[0]).max() or 1.0)
        unstable = None
        for start in starts:
            found = self._solve(start, q)
            if found is not None and self._is_inhabited(found, q):
                if self._stability(found, q) < 0:
                    return found
                unstable = found if unstable is None else unstable
        return unstable

    def _is_inhabited(self, state: Array, q: Array) -> bool:
        system, least = self.autonomous.system, _EMPTY * np.abs(self.autonomous.initial(q)).max()
        people = np.intersect1d(self.free, system.people)
        if (state[people] < -_NEGATIVE * np.abs(state).max()).any() or np.abs(state[self.free]).max() <= least:
            return False
        sources = [source for k in self.infections.flows if (source := system.flows[k].source) is not None]
        if not sources:
            return not self._is_used_up(state, q)
        return not len(self.laws) or bool(state[np.array(sources)].max() > least)

    def _is_used_up(self, state: Array, q: Array) -> bool:
        """Whether nobody is left to infect in a closed model whose susceptible no compartment holds."""
        sample = self.infections.sample
        if (self._running(q) & (sample.targets == NONE)).any():
            return False
        incidence = self.infections.incidence
        return bool(incidence(state, q)[0].sum() < _NEGATIVE * incidence(self._emptied(q), q)[0].sum())

    def _stability(self, state: Array, q: Array) -> float:
        """The greatest growth rate of a disturbance that brings no infection and keeps the totals."""
        values = np.linalg.eigvals(self._slopes(state, q))
        return float(values[np.argsort(np.abs(values))[len(self.laws) :]].real.max(initial=-np.inf))

    def _solve(self, start: Array, q: Array) -> Array | None:
        """Newton's method. None unless it ends on an isolated root."""
        autonomous, free, state = self.autonomous, self.free, start.copy()
        totals, laws = self.laws @ autonomous.initial(q)[self.acting], self.laws[:, np.isin(self.acting, free)]
        for _ in range(_NEWTON_STEPS):
            slopes = self._slopes(state, q)
            if not np.isfinite(slopes).all() or not np.isfinite(rates := self._rates(state, q)[0][free]).all():
                return None
            speed = np.abs(slopes).max() or 1.0
            matrix, errors = np.vstack([slopes / speed, laws]), np.append(rates / speed, laws @ state[free] - totals)
            step, _, rank, _ = np.linalg.lstsq(matrix, errors, rcond=_RANK)
            if rank < len(free):
                return None
            state[free] -= step
            size = np.abs(state[free]).max()
            if np.abs(step).max() <= _CONVERGED * size:
                state[free] = np.where(np.abs(state[free]) < _ROUNDING * size, 0, state[free])
                return state if np.abs(errors - matrix @ step).max() <= _CONSISTENT * size else None
        return None
