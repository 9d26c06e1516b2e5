"""The herd immunity threshold: the share of the susceptible to protect fully from infection for R0 to fall to 1."""

from collections.abc import Callable, Iterator
from functools import cache

import casadi as ca
import numpy as np

from epictl.analysis.outbreak import ABOVE_ONE
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.analysis.thresholds import roots
from epictl.model.numeric import Array, Indices, Mask
from epictl.model.summaries.common import Number

# The share that is protected to see whether incidence falls in proportion, and how closely it must.
_TRIED, _SAME = 0.6, 1e-6
# Rates are tried for their slope with this share of the population added to a compartment.
_STEP = 0.1
# A place for the protected: for each susceptible state, the state that they go to. None takes them out of the model.
Place = Indices | None


def herd_immunity(
    problem: AnalysisProblem, number: float, excess: Callable[[Array], float], is_periodic: bool = False
) -> tuple[float, dict[str, Number]]:
    """The share of all the susceptible, and that of each susceptible compartment that would do alone.

    The latter is None where none would, and is left out unless they lead to separate infected compartments.
    `excess` has the sign of R0 - 1, given a factor on each part of `AnalysisProblem.new_by_source`. It serves where
    incidence is proportional to the susceptible. Elsewhere the protected are moved to an immune compartment.
    """
    if number <= 1 + ABOVE_ONE:
        raise NotApplicable("R0 is not above 1")
    groups, protection = problem.infections_by_source, _Protection(problem)
    names = [name for name in groups if name is not None]
    everyone: list[str | None] = [*names, *[None] * protection.has_implicit()]
    if not everyone:
        raise NotApplicable("no flow of infection comes from a compartment, so there is none to make immune")
    curved = [name for name in names if not protection.is_proportional(name)]
    if curved and (is_periodic or None in everyone):
        raise NotApplicable(f"incidence is not proportional to {curved[0]}. Try shares in analyze.disease_free")

    def needed(protected: list[str | None]) -> float | None:
        chosen = np.array([name in protected for name in groups])
        if set(curved).intersection(protected):
            return protection.solve([name for name in names if name in protected])
        if chosen.all():
            return 1 - 1 / number
        found = roots(lambda share: excess(1 - share * chosen), np.array([0.0, 1.0]))
        return found[0] if found else None

    if (share := needed(everyone)) is None:
        raise NotApplicable("the infection would persist with nobody susceptible")
    targets = [{problem.system.flows[index].target for index in groups[name]} for name in everyone]
    apart = len(everyone) > 1 and sum(map(len, targets)) == len(set().union(*targets))
    return share, {name: needed([name]) for name in names if apart}


def excess_number(problem: AnalysisProblem) -> Callable[[Array], float]:
    """R0 - 1 as a function of a factor on each part of `AnalysisProblem.new_by_source`."""
    generation = problem.reproduction.generation

    @cache
    def parts() -> Array:
        graphs = (ca.project(part, generation.new.sparsity()) for part in problem.new_by_source.values())
        return np.array(problem.autonomous.bind(*graphs)(problem.reference, problem.q))

    def excess(weights: Array) -> float:
        nonzeros = problem.reproduction.nonzeros(problem.q)
        nonzeros[: generation.new.nnz()] = weights @ parts()
        return float(generation.radii(nonzeros[None])[0]) - 1

    return excess


class _Protection:
    """What becomes of incidence when some of the susceptible in the state of R0 are made immune."""

    def __init__(self, problem: AnalysisProblem) -> None:
        self.problem, self.infections = problem, problem.reproduction.generation.infections
        self.history, self.sample = self.infections.history, self.infections.sample

    def is_proportional(self, name: str) -> bool:
        """Whether the infections of a compartment fall in proportion to it, in a population of the same size."""
        flows = self.problem.infections_by_source[name]
        expected = (1 - _TRIED) * self._incidence(self.problem.reference)[flows]
        # A model with no immune compartment counts its infected in the population.
        infected = np.arange(self.sample.size)
        infected[self.sample.sources[flows]] = self.sample.targets[flows]
        states = (self._moved({name: place}, _TRIED) for place in (None, infected, *self._immune(name)))
        return any(_are_same(self._incidence(state)[flows], expected) for state in states)

    def solve(self, names: list[str]) -> float | None:
        """The share of these compartments to move to an immune one; None if no share would do."""
        places, problem = {name: self._place(name) for name in names}, self.problem

        def excess(share: float) -> float:
            return problem.reproduction.number(problem.q, self._moved(places, share)) - 1

        found = roots(excess, np.array([0.0, 0.5, 1 - _SAME**2]))
        return found[0] if found else None

    def has_implicit(self) -> bool:
        """Whether the infections with no `from` are of susceptibles that no compartment holds, as in beta*I*(1 - I).

        Each must fall in proportion as the compartments that it leads to fill, and its population has no other source.
        """
        sample, history, problem = self.sample, self.history, self.problem
        flows = np.array(problem.infections_by_source.get(None, []), dtype=np.intp)
        explicit = history.following(sample.mask(problem.susceptible), sample.internal)
        if not flows.size or explicit[sample.targets[flows]].any() or sample.internal[flows].any():
            return False
        for name in {sample.system.compartments[k].name for k in sample.targets[flows]}:
            target = sample.mask(sample.system.indices([name]))
            own = flows[target[sample.targets[flows]]]
            if not any(
                self._uses_up(own, place) for place in self._by_name(history.following(target, sample.internal))
            ):
                return False
        return True

    def _uses_up(self, flows: Indices, place: Mask) -> bool:
        """Whether some infections fall along a straight line as a compartment fills."""
        reference = self.problem.reference
        start = self._incidence(reference)[flows]
        step = _STEP * self.problem.population * place
        fall = start - self._incidence(reference + step)[flows]
        if not (fall[start > 0] > 0).all() or not start.any():
            return False
        steps = _TRIED / (fall[start > 0] / start[start > 0]).max()
        return _are_same(self._incidence(reference + steps * step)[flows], start - steps * fall)

    def _place(self, name: str) -> Place:
        """Where the protected go: to an immune compartment that incidence depends on, if there is one."""
        flows = self.problem.infections_by_source[name]

        def incidence(place: Place) -> Array:
            return self._incidence(self._moved({name: place}, _TRIED))[flows]

        outside = incidence(None)
        acting = [place for place in self._immune(name) if not _are_same(incidence(place), outside)]
        unmoved = _are_same(outside, self._incidence(self.problem.reference)[flows])
        if any(not _are_same(incidence(place), incidence(acting[0])) for place in acting) or (unmoved and not acting):
            raise NotApplicable(
                f"incidence is not proportional to {name}, and the model has no one place for the immune. Try shares "
                "in analyze.disease_free"
            )
        return acting[0] if acting else None

    def _immune(self, name: str) -> Iterator[Indices]:
        """A place for each immune compartment that people of this one can reach, in their own stratum."""
        sample, history = self.sample, self.history
        own = sample.mask(sample.system.indices([name]))
        immune = history.following(own, sample.internal) & (history.susceptibility == 0) & ~own
        for states in self._by_name(immune & ~sample.mask(self.problem.infected)):
            homes = np.full(history.strata.max() + 1, -1)
            homes[history.strata[states]] = np.flatnonzero(states)
            if (homes[history.strata[own]] >= 0).all():
                yield homes[history.strata]

    def _by_name(self, states: Mask) -> Iterator[Mask]:
        system = self.problem.system
        for name in system.compartment_names(states):
            yield states & self.sample.mask(system.indices([name]))

    def _moved(self, places: dict[str, Place], share: float) -> Array:
        """The state of R0 with a share of the susceptible of some compartments in their places."""
        reference = self.problem.reference
        state = reference.copy()
        for name, place in places.items():
            own = np.unique(self.sample.sources[self.problem.infections_by_source[name]])
            state[own] -= share * reference[own]
            if place is not None:
                np.add.at(state, place[own], share * reference[own])
        return state

    def _incidence(self, state: Array) -> Array:
        """The new infections of each transition, for one case in each infected state."""
        return self.infections.incidence(state, self.problem.q)[0]


def _are_same(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() <= _SAME * np.abs(second).max())
