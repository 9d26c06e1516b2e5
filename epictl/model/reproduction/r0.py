"""R0: the spectral radius of the next-generation matrix at time.start, in the disease-free state."""

from functools import cached_property

import numpy as np

from epictl.model.autonomous import AutonomousSystem
from epictl.model.numeric import Array, Bound
from epictl.model.reproduction import withholding
from epictl.model.reproduction.disease_free import FIRST_CASES, DiseaseFree
from epictl.model.reproduction.next_generation import NextGeneration
from epictl.model.system import System

_CELLS = 4_000_000
# An entry of F is negative by more than rounding if it is this share of the largest below zero.
_NEGATIVE = 1e-12
# A guess about the state is worth a warning if it can change R0 by this share.
_NOTABLE = 1e-4


def basic_reproduction_number(system: System, p: Array | None = None) -> float | None:
    """R0 at the constants p, or None where it is not defined."""
    if not system.scenario.spec.model.infected:
        return None
    reproduction = Reproduction(AutonomousSystem(system), p)
    return None if reproduction.withheld() else reproduction.number(reproduction.q)


class Reproduction:
    """R0 as a function of the settings, for a model with `infected`. Build it once and call it often.

    `withheld` says why there is no R0. `fault` holds those causes that lie in the model as it is written.
    """

    def __init__(self, autonomous: AutonomousSystem, p: Array | None = None) -> None:
        self.autonomous, self.q = autonomous, autonomous.settings(p)
        self.generation = generation = NextGeneration.of(autonomous.system)
        self.disease_free = DiseaseFree(autonomous, generation.infections, self.q)
        self.fault = withholding.fault(generation.infections)
        system = autonomous.system
        self._point = autonomous.bind(system.t, system.x, system.w, system.p)

    @staticmethod
    def of(system: System) -> "Reproduction":
        """R0 of a system with its own values, built once."""
        return system.derived(_at_own_values)

    def withheld(self, q: Array | None = None) -> str | None:
        """The cause and the cure if there is no R0 under the settings q; None if there is one."""
        return self.fault or self.undefined(self.q if q is None else q)

    def undefined(self, q: Array, state: Array | None = None, frozen: bool = True) -> str | None:
        """Why there is no number in a state, by default the disease-free one.

        Unless the settings are `frozen`, the infected need not be able to leave at this moment.
        """
        state = self.disease_free.at(q) if state is None else state
        system = self.autonomous.system
        if not state.any() and any(system.flows[k].source is not None for k in self.generation.infections.flows):
            return withholding.NOBODY
        new, transitions = self.generation.entries_at(self._point(state, q))
        if not (np.isfinite(new).all() and np.isfinite(transitions).all()):
            return withholding.no_slope(self.autonomous, state, q)
        if new.min(initial=0) < -_NEGATIVE * np.abs(new).max(initial=0):
            return withholding.NEGATIVE
        return withholding.ENDLESS if frozen and not np.isfinite(self.number(q, state)) else None

    @cached_property
    def notes(self) -> list[str]:
        """Warnings about what R0 takes for granted."""
        return [*withholding.assumed(self.generation.infections), *self.doubts(self.q)]

    def doubts(self, q: Array) -> list[str]:
        """A warning for each other reading of the initial state that would give another R0 under the settings q."""
        result, system = [], self.autonomous.system
        for doubt, state in self.disease_free.alternatives(q).items():
            number, there = self.number(q), self.number(q, state)
            if not abs(there - number) > (_NOTABLE if doubt == "protected" else FIRST_CASES) * number:
                continue
            if doubt == "protected":
                text = "counts those who have had the infection as unprotected. Shared out like the other susceptible"
            elif doubt == "infected":
                text = "leaves out those who are infected at the start. Counted as susceptible"
            else:
                names = ", ".join(system.compartment_names(self.disease_free.mixed))
                text = f"counts those who start in {names} as immune, though recovery leads there too. As susceptible"
            result.append(f"R0 {text} they give {there:.6g}. To choose the state, give analyze.disease_free")
        return result

    def held_size(self) -> list[str]:
        """A warning if R0 depends on the size of a population that is held at its size, whatever its birth rate."""
        held, state = self.disease_free.held(self.q), self.disease_free.state
        if not held.any() or not abs(self.number(self.q, state * (1 + held)) / self.number(self.q) - 1) > _NOTABLE:
            return []
        names = ", ".join(self.autonomous.system.compartment_names(held))
        return [
            f"R0 depends on the size of the population in {names}, which is held as it starts. The elasticities and "
            "thresholds of its birth and death rates leave out its growth. To include that, give it a carrying capacity"
        ]

    def growth_rate(self, q: Array, state: Array | None = None) -> float:
        """The exponential growth rate of the infected under the settings q; by default when they are few."""
        return self.generation.growth_rate(self._point(self.disease_free.at(q) if state is None else state, q))

    def at(self, p: Array) -> float:
        """R0 at other constants; NaN where it is not defined."""
        return self.number(self.autonomous.settings(p))

    def number(self, q: Array, state: Array | None = None) -> float:
        """The spectral radius of the next-generation matrix under the settings q; by default when disease-free."""
        if self.fault:
            return np.nan
        return self.generation.radius(self._point(self.disease_free.at(q) if state is None else state, q))

    def numbers(self, settings: Array, states: Array) -> Array:
        """R0 for each row of settings, in the disease-free state of the same row."""
        if self.fault or self.generation.is_large:
            return np.array([self.number(q, state) for q, state in zip(settings, states, strict=True)])
        rows = np.array([self.nonzeros(q, state) for q, state in zip(settings, states, strict=True)])
        batches = np.array_split(rows, min(1 + len(rows) * len(self.generation.active) ** 2 // _CELLS, len(rows)))
        return np.concatenate([self.generation.radii(batch) for batch in batches])

    def nonzeros(self, q: Array, state: Array | None = None) -> Array:
        """The nonzeros of F and V; by default in the disease-free state."""
        return self._nonzeros(self.disease_free.at(q) if state is None else state, q)[0]

    @cached_property
    def _nonzeros(self) -> Bound:
        system = self.autonomous.system
        return self.autonomous.bind(self.generation.function(system.t, system.x, system.w, system.p))


def _at_own_values(system: System) -> Reproduction:
    return Reproduction(AutonomousSystem(system))
