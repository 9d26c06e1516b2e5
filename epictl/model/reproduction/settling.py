"""Where each population comes to rest with nobody infected, in a model that has no one equilibrium as a whole."""

from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from epictl.model.autonomous import AutonomousSystem
from epictl.model.flows import NONE
from epictl.model.numeric import Array, Bound, Indices, Mask
from epictl.model.reproduction.history import History

if TYPE_CHECKING:
    from epictl.model.reproduction.relaxation import Relaxation

# Rates that differ by less than this share of their size are equal, and a state under this share of its start is empty.
_SAME, _EMPTY = 1e-9, 1e-9


class Settling:
    """Brings to rest those populations among the states `free` that forget how they started, and holds the others.

    A population forgets if births renew it, or if it is closed and the recovered become susceptible again. One that
    grows or shrinks in proportion to its size comes to its stable composition, and keeps its size. `rhs` is dx/dt with
    nobody infected, and `running` marks the transitions that run then.
    """

    def __init__(
        self, autonomous: AutonomousSystem, history: History, rhs: ca.SX, free: Indices, running: Mask, q: Array
    ) -> None:
        self._autonomous, self._history, self._sample = autonomous, history, history.sample
        self._rhs, self._free, self._running = rhs, history.sample.mask(free), running
        self._susceptible = history.naive & (history.susceptibility > 0)
        self._last: tuple[bytes, Array] | None = None
        born, returning = self._born(q), self._returning()
        self.states: Mask = np.zeros(autonomous.size, dtype=bool)
        self._closed = self._renewed = self.states
        if born.any() or returning.any():
            sample = self._sample
            outer = running & ~sample.internal
            is_open = self._whole(sample.mask([*sample.sources[outer], *sample.targets[outer]]))
            self._closed = self._whole(returning) & ~is_open
            self._renewed = self._whole(born) & self._whole(history.susceptibility > 0)
            self.states = self._closed | self._renewed

    def __call__(self, start: Array, q: Array) -> Array:
        """The state with those populations at rest that come to rest."""
        if not self.states.any():
            return start
        # Most parameters change no rate while nobody is infected.
        key = start.tobytes() + self._rates(np.where(self.states, self._sample.state, start), q)[0].tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._settle(start, q)
        return self._last[1].copy()

    def held(self, state: Array, q: Array) -> Mask:
        """The states of the renewed populations that keep their size, while their shares come to rest."""
        if not self._renewed.any():
            return self._renewed
        return self._proportional(state, q) & self._communities[1] & self._renewed

    def _settle(self, start: Array, q: Array) -> Array:
        state = start
        if self._closed.any() and (found := self._relax_closed(state, q)) is not None:
            # A campaign, or ageing with no births, only uses up the susceptible.
            used_up = self._susceptible & (found < _EMPTY * state)
            state = np.where(self._whole(used_up), state, found)
        if self._renewed.any():
            numbers, counted = self._communities[0], self.held(state, q)
            found = self._relax_renewed(state, q, numbers[self._renewed], counted[self._renewed])
            if found is not None:
                strata = self._history.strata
                before, after = (np.bincount(strata, x) for x in (state, found))
                state = np.where(self._whole((after < _EMPTY * before)[strata]), state, found)
        return state

    def _born(self, q: Array) -> Mask:
        """The states that births fill. Arrivals that only make up for departures, as travel does, are no births."""
        sample, running = self._sample, self._running
        arriving, leaving = running & (sample.sources == NONE), running & (sample.targets == NONE)
        result = sample.mask(sample.targets[arriving]) & self._free
        rates = sample.rates(~self._history.infected, q)
        for name in sample.system.compartment_names(result):
            own = sample.mask(sample.system.indices([name]))
            from_own, into_own = sample.at_ends(own)
            gain, loss = rates[arriving & into_own].sum(), rates[leaving & from_own].sum()
            result &= ~own | (abs(gain - loss) > _SAME * gain)
        return result

    def _returning(self) -> Mask:
        """The states that people recover into, and in which or from which they become susceptible again."""
        sample, history = self._sample, self._history
        if not (self._running & sample.internal).any():
            return np.zeros(sample.size, dtype=bool)
        leading = history.following(self._susceptible, self._running & sample.internal, backward=True)
        return history.recovered & leading & self._free

    def _whole(self, states: Mask) -> Mask:
        """The free states of each population that has one of these states."""
        return np.isin(self._populations, self._populations[states]) & self._free

    @cached_property
    def _dependencies(self) -> Indices:
        """Two rows: a free state, and one that its rate of change depends on."""
        free = np.flatnonzero(self._free)
        pattern = ca.jacobian_sparsity(self._rhs[free.tolist()], self._autonomous.x[free.tolist()])
        return free[np.array(pattern.get_triplet(), dtype=np.intp)]

    @cached_property
    def _populations(self) -> Indices:
        """A number for each state. It is shared by states that flows join, or that depend on each other."""
        from epictl.model.reproduction.relaxation import components

        sample, pairs = self._sample, self._dependencies
        classes = components(sample.size, (pairs[0], pairs[1]), "strong")
        flows = np.array([sample.sources, sample.targets])[:, sample.internal]
        # The dead of all strata may share a counter, which joins nobody.
        flows = flows[:, (self._free | self._history.infected)[flows].all(axis=0)]
        edges = np.hstack([flows, pairs[:, classes[pairs[0]] == classes[pairs[1]]]])
        return components(sample.size, (edges[0], edges[1]), "weak")

    @cached_property
    def _communities(self) -> tuple[Indices, Mask]:
        """A number shared by renewed populations of which one feeds on another; and the states of those that do not."""
        from epictl.model.reproduction.relaxation import components

        pairs = self._populations[self._dependencies[:, self._renewed[self._dependencies].all(axis=0)]]
        numbers = components(self._sample.size, (pairs[0], pairs[1]), "weak")[self._populations]
        return numbers, ~np.isin(self._populations, pairs[0, pairs[0] != pairs[1]])

    def _proportional(self, state: Array, q: Array) -> Mask:
        """The states of the communities whose rates of change are homogeneous of degree 1."""
        numbers = self._communities[0]
        once, twice = (self._rates(np.where(self._renewed, k * self._sample.state, state), q)[0] for k in (1, 2))
        errors, sizes = (np.bincount(numbers, np.abs(rates) * self._renewed) for rates in (twice - 2 * once, once))
        return (errors <= _SAME * sizes)[numbers]

    @cached_property
    def _rates(self) -> Bound:
        return self._autonomous.bind(self._rhs)

    def _relaxation(self, states: Mask) -> "Relaxation":
        from epictl.model.reproduction.relaxation import Relaxation

        own = np.flatnonzero(states)
        return Relaxation(self._autonomous, self._rhs[own.tolist()], own)

    @cached_property
    def _relax_closed(self) -> "Relaxation":
        return self._relaxation(self._closed)

    @cached_property
    def _relax_renewed(self) -> "Relaxation":
        return self._relaxation(self._renewed)
