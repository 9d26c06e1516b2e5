"""Which compartments people can be in without ever having been infected, and where the others came from."""

from functools import cached_property

import numpy as np

from epictl.model.digraph import connected, reachable
from epictl.model.flows import NONE
from epictl.model.numeric import Array, Indices, Mask
from epictl.model.reproduction.sample import Sample

# Two rates per head that differ by less than this share are the same.
_SAME = 1e-6


class History:
    """Masks over the compartments' states. `infected` holds those that `model.infected` lists."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.system = sample, sample.system
        self.infected = sample.mask(self.system.infected)
        self._names = np.array([cell.name for cell in self.system.compartments])
        self._from_infected, self._into_infected = sample.at_ends(self.infected)

    @cached_property
    def after(self) -> Mask:
        """The uninfected states that flows lead to from the infected."""
        return self.following(self.infected, self.sample.internal) & ~self.infected

    @cached_property
    def recovered(self) -> Mask:
        """The uninfected states that the infected enter directly."""
        return self.sample.mask(self.sample.targets[self._from_infected]) & ~self.infected

    @cached_property
    def through_infection(self) -> Mask:
        """The uninfected states that people reach only by being infected, or in response to an outbreak."""
        sample = self.sample
        edges = sample.internal & ~self._from_infected & ~self._into_infected
        prompted = edges & sample.at_ends(self.naive)[0] & (sample.rates(self.naive) == 0)
        prompted &= sample.rates(np.ones(sample.size, dtype=bool)) > 0
        responding = self.following(sample.mask(sample.targets[prompted]), edges)
        responding &= ~self.following(self.naive, edges & ~prompted)
        return (self.after | responding) & ~self.naive

    def needed(self, states: Mask) -> Mask:
        """Those of some states without which nobody is infected, though no flow of infection leaves them."""
        sample, result = self.sample, np.zeros(len(states), dtype=bool)
        entering = self._into_infected & ~self._from_infected
        for name in set(self._names[states]):
            own = self._names == name
            new = [sample.rates(present)[entering].sum() for present in (~own, own | ~own)]
            result |= own & states & (new[0] < new[1] / 2)
        return result

    @cached_property
    def susceptibility(self) -> Array:
        """For each state, the rate per head at which the infected make its people infected."""
        sample = self.sample
        before = self.following(self.infected, sample.internal, backward=True)
        caused = sample.rates(np.ones(sample.size, dtype=bool)) - sample.rates(~self.infected)
        return self._per_head(np.maximum(caused, 0), sample.at_ends(before)[1] & ~self._from_infected)

    @cached_property
    def naive(self) -> Mask:
        """The states that people can reach with no infection: by birth, or from where they start.

        They start in the compartments that nothing leads to. Without births, they also start in the most susceptible
        of each stratum, even where immunity wanes into it.
        """
        sample, names = self.sample, np.append(self._names, "")
        entered = names[sample.targets[(sample.targets != NONE) & (names[sample.sources] != names[sample.targets])]]
        roots = ~np.isin(self._names, entered) & ~self.infected & ~self.after
        if self.susceptibility.any():
            starts = self._most_susceptible()
        else:
            starts = (sample.initial != 0) & ~self.infected
            starts &= ~self.after | self.needed(starts & self.after)
        found = self._filled(roots | starts)
        born = self._births(found) & (self.susceptibility > 0)
        if born.any():
            # What follows infection in a population with births is not where anyone starts.
            renewed = self.following(born, sample.internal)
            found = self._filled(roots | born | (starts & ~renewed))
        return found

    @cached_property
    def relapsing(self) -> list[str]:
        """Compartments outside `model.infected` that only infection fills, and that lead to it with no new contact."""
        sample, found = self.sample, self.infected.copy()
        entering = self._into_infected & ~self._from_infected & sample.internal
        if not np.isin(sample.sources[entering], sample.targets[self._names_differ]).any():
            return []
        # Someone who can be infected abroad, as the susceptible can, has not relapsed.
        imports = self._per_head(sample.rates(self.naive), self._into_infected)[self.naive].max(initial=0)
        least = np.where(self.susceptibility > 0, imports * (1 + _SAME), 0)
        candidates = [name for name in dict.fromkeys(self._names) if name not in self._names[self.naive | found]]
        rates = {name: sample.rates(self.naive | (self._names == name)) for name in candidates}
        for name in candidates * len(candidates):
            own = self._names == name
            if (self._per_head(rates[name], sample.at_ends(found)[1]) > least)[own].any():
                found |= own
        return [str(name) for name in candidates if found[self._names == name].any()]

    def origins(self, states: Mask) -> dict[int, Indices]:
        """For each of some states, the naive and susceptible states that its people were infected from.

        Travel and ageing are followed only to a state that has no origin without them.
        """
        sample, stratum = self.sample, self.strata
        usable = sample.internal & ~sample.at_ends(self.naive & ~states)[1]
        local = self._names_differ | (np.append(stratum, 0)[sample.sources] == np.append(stratum, 0)[sample.targets])
        seeds = np.flatnonzero(self.naive & (self.susceptibility > 0)).tolist()
        found = {state: frozenset([state]) for state in seeds}
        for edges in (usable & local, usable):
            settled = set(found)
            following: dict[int, set[int]] = {}
            for source, target in zip(sample.sources[edges].tolist(), sample.targets[edges].tolist(), strict=True):
                if target not in settled:
                    following.setdefault(source, set()).add(target)
            front = set(found)
            while front:
                arriving: dict[int, set[int]] = {}
                for source in front:
                    for target in following.get(source, ()):
                        arriving.setdefault(target, set(found.get(target, ()))).update(found[source])
                front = {target for target, own in arriving.items() if own != found.get(target)}
                found |= {target: frozenset(arriving[target]) for target in front}
        return {k: np.array(sorted(found[k])) for k in np.flatnonzero(states).tolist() if k in found}

    def unprotected(self, states: Indices) -> Indices:
        """Those of some states that are the most susceptible of their stratum."""
        strata, own = self.strata[states], self.susceptibility[states]
        greatest = np.zeros(strata.max() + 1)
        np.maximum.at(greatest, strata, own)
        return states[own >= greatest[strata] * (1 - _SAME)]

    @cached_property
    def strata(self) -> Indices:
        """A number for each state, which is the same within a stratum.

        A dimension that people lose on their way through infection, as doses may be, divides no stratum. Nor does
        one that records their infections.
        """
        scope = self.system.scope
        kept = [item for item in scope.dimensions if item in scope.common or self._is_kept(item.name)]
        kept = [item for item in kept if item.name not in self._acquired]
        numbers: dict[tuple[str, ...], int] = {}
        result = []
        for cell in self.system.compartments:
            labels = zip(scope.values[cell.name].dimensions, cell.labels, strict=False)
            result.append(numbers.setdefault(tuple(label for item, label in labels if item in kept), len(numbers)))
        return np.array(result)

    @cached_property
    def _acquired(self) -> dict[str, Mask]:
        """For each dimension that records past infection, the states with a label that only infection leads to."""
        sample, scope, result = self.sample, self.system.scope, {}
        from_immune = sample.at_ends(self.after & (self.susceptibility == 0))[0] & self._names_differ
        by_infection = self._from_infected | self._into_infected | from_immune
        for dimension in scope.dimensions:
            labels = np.full(sample.size + 1, -1)
            for name in self.system.scenario.spec.model.compartments:
                own = self.system.slices[name]
                if dimension in (dimensions := scope.values[name].dimensions):
                    places = {label: place for place, label in enumerate(dimension.labels)}
                    axis = dimensions.index(dimension)
                    labels[own] = [places[cell.labels[axis]] for cell in self.system.compartments[own]]
            ends = labels[sample.targets]
            entering = (ends >= 0) & (ends != labels[sample.sources]) & sample.internal
            gained = np.isin(labels[:-1], np.setdiff1d(ends[entering], ends[entering & ~by_infection]))
            fresh = (labels[:-1] >= 0) & ~np.isin(labels[:-1], ends[entering & by_infection])
            before, since = (self.susceptibility[states].max(initial=0) for states in (fresh, gained))
            # People may also lose a dose by infection, which takes them back to the first label and protects nobody.
            if before and since and (fresh[labels[:-1] == 0].all() or since < before * (1 - _SAME)):
                result[dimension.name] = gained & self.after
        return result

    def _is_kept(self, dimension: str) -> bool:
        """Whether people keep their label while they are susceptible, infected, and over it."""
        having = np.isin(self._names, self.system.scenario.spec.model.strata[dimension].of or [])
        sources = np.isin(self._names, self._names[self.susceptibility > 0])
        over = self.after & ~sources
        return bool(having[sources].any() and having[self.infected].any() and (having[over].any() or not over.any()))

    @cached_property
    def _names_differ(self) -> Mask:
        names = np.append(self._names, "")
        return (names[self.sample.sources] != names[self.sample.targets]) & self.sample.internal

    def _most_susceptible(self) -> Mask:
        """In each population that flows join, the most susceptible states; of those inhabited, if any are."""
        sample, result = self.sample, np.zeros(self.sample.size, dtype=bool)
        left = self.susceptibility > 0
        for states in self._acquired.values():
            left &= ~states
        pairs = {*zip(*(self._names[ends[sample.internal]] for ends in (sample.sources, sample.targets)), strict=True)}
        while left.any():
            joined = connected(self._names[left.argmax()], pairs)
            own = left & np.isin(self._names, list(joined))
            inhabited = own & (sample.initial > 0)
            result[self.unprotected(np.flatnonzero(inhabited if inhabited.any() else own))] = True
            left &= ~own
        return result

    def _births(self, present: Mask) -> Mask:
        sample = self.sample
        running = (sample.rates(present, sample.own_settings) > 0) & (sample.sources == NONE)
        return sample.mask(sample.targets[running]) & ~self.infected

    def _filled(self, found: Mask) -> Mask:
        """Some states, and all that their people and births fill while nobody is infected."""
        sample = self.sample
        while True:
            running = sample.rates(found, sample.own_settings) > 0
            running &= ~self._into_infected & (sample.at_ends(found)[0] | (sample.sources == NONE))
            more = found | sample.mask(sample.targets[running])
            if (more == found).all():
                return found
            found = more

    def _per_head(self, rates: Array, which: Mask) -> Array:
        """The total rate per head of some transitions out of each state."""
        sample = self.sample
        which = which & (sample.sources != NONE)
        return np.bincount(sample.sources[which], rates[which], sample.size) / np.abs(sample.state)

    def following(self, states: Mask, edges: Mask, backward: bool = False) -> Mask:
        """Some states, and all that the transitions `edges` lead to from them; or that lead to them."""
        ends = [self.sample.sources[edges].tolist(), self.sample.targets[edges].tolist()]
        return self.sample.mask(reachable(np.flatnonzero(states).tolist(), *(ends[::-1] if backward else ends)))
