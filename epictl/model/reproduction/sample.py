"""A typical point of a model, at which its rates are tried to find out what they do."""

from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.autonomous import AutonomousSystem
from epictl.model.flows import NONE
from epictl.model.numeric import Array, Bound, Indices, Mask
from epictl.model.system import System

# A setting of zero is tried at this value, since a fit, a sweep or a schedule may turn it on.
_ALMOST_ZERO = 1e-9
# The share of the largest compartment that the empty ones hold between them.
_TRACE = 1e-3


class Sample:
    """A `state` near the initial one with no compartment empty, and the scenario's `settings` with none zero.

    `sources` and `targets` give the ends of all transitions. NONE, the outside, indexes the last entry of an array.
    """

    def __init__(self, system: System) -> None:
        self.system, self.autonomous = system, AutonomousSystem(system)
        self.size = self.autonomous.size
        nothing = np.zeros(0, dtype=np.intp)
        self.sources: Indices = np.concatenate([nothing, *(block.sources for block in system.blocks)])
        self.targets: Indices = np.concatenate([nothing, *(block.targets for block in system.blocks)])

    @cached_property
    def own_settings(self) -> Array:
        """The scenario's settings as they are. A control with no baseline is zero."""
        return np.nan_to_num(self.autonomous.settings())

    @cached_property
    def settings(self) -> Array:
        """The settings with none exactly zero."""
        return np.where(self.own_settings == 0, _ALMOST_ZERO, self.own_settings)

    @cached_property
    def initial(self) -> Array:
        """The scenario's initial state."""
        return np.nan_to_num(self.autonomous.initial(self.own_settings))

    @cached_property
    def state(self) -> Array:
        """The initial state with no compartment empty, and no two alike."""
        trace = _TRACE * (np.abs(self.initial).max() or 1.0) / self.size
        return np.where(self.initial == 0, trace, self.initial) * (0.95 + 0.04 * np.sin(np.arange(self.size)))

    def mask(self, states: list[int] | Indices) -> Mask:
        """True for these states, and False for the other compartments."""
        return np.isin(np.arange(self.size), states)

    def mask_of_transitions(self, places: list[int]) -> Mask:
        """True for these transitions, and False for the others."""
        return np.isin(np.arange(len(self.sources)), places)

    def at_ends(self, states: Mask) -> tuple[Mask, Mask]:
        """Whether each transition's source, and its target, is among some states."""
        padded = np.append(states, False)
        return padded[self.sources], padded[self.targets]

    @cached_property
    def internal(self) -> Mask:
        """Whether each transition has both of its ends in the model."""
        return (self.sources != NONE) & (self.targets != NONE)

    def value(self, graph: ca.SX, state: Array | None = None) -> Array:
        """The nonzeros of a graph, by default at the sample's state."""
        return self.autonomous.bind(graph)(self.state if state is None else state, self.settings)[0]

    def rates(self, present: Mask, settings: Array | None = None) -> Array:
        """The rate of each transition with all compartments empty but those `present`; 0 where it is undefined."""
        rates = self._rates(self.state * present, self.settings if settings is None else settings)[0]
        return np.where(np.isfinite(rates), rates, 0)

    @cached_property
    def _rates(self) -> Bound:
        return self.autonomous.bind(self.system.rates)
