"""R0: the spectral radius of the next-generation matrix at time.start, in the disease-free state."""

import numpy as np

from epictl.model.autonomous import AutonomousSystem
from epictl.model.numeric import Array
from epictl.model.reproduction.disease_free import DiseaseFree
from epictl.model.reproduction.next_generation import NextGeneration
from epictl.model.system import System

_CELLS = 4_000_000


def basic_reproduction_number(system: System, p: Array | None = None) -> float | None:
    """R0 at the constants p, or None where it is not defined."""
    if not system.scenario.spec.model.infected:
        return None
    reproduction = Reproduction(AutonomousSystem(system), p)
    value = reproduction.number(reproduction.q)
    return value if np.isfinite(value) else None


class Reproduction:
    """R0 as a function of the settings, for a model with `infected`. Build it once and call it often."""

    def __init__(self, autonomous: AutonomousSystem, p: Array | None = None) -> None:
        self.autonomous, self.q = autonomous, autonomous.settings(p)
        self.generation = generation = NextGeneration(autonomous.system)
        self.disease_free = DiseaseFree(autonomous, generation.infected, self.q)
        system = autonomous.system
        self._nonzeros = autonomous.bind(generation.function(system.t, system.x, system.w, system.p))

    def at(self, p: Array) -> float:
        """R0 at other constants; NaN where it is not defined."""
        return self.number(self.autonomous.settings(p))

    def number(self, q: Array, state: Array | None = None) -> float:
        """The spectral radius of the next-generation matrix under the settings q; by default when disease-free."""
        return float(self.generation.radii(self.nonzeros(q, state)[None])[0])

    def numbers(self, settings: Array, states: Array) -> Array:
        """R0 for each row of settings, in the disease-free state of the same row."""
        rows = np.array([self.nonzeros(q, state) for q, state in zip(settings, states, strict=True)])
        batches = np.array_split(rows, min(1 + len(rows) * len(self.generation.active) ** 2 // _CELLS, len(rows)))
        return np.concatenate([self.generation.radii(batch) for batch in batches])

    def nonzeros(self, q: Array, state: Array | None = None) -> Array:
        """The nonzeros of F and V; by default in the disease-free state."""
        return self._nonzeros(self.disease_free.at(q) if state is None else state, q)[0]
