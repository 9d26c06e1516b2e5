"""A scenario compiled for analysis: an autonomous system, with everything held at its value at time.start."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl import limits
from epictl.model.autonomous import AutonomousSystem
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array, Mask
from epictl.model.reproduction import withholding
from epictl.model.reproduction.r0 import Reproduction
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.names import Names
from epictl.scenario.schema.analyze import Analyze
from epictl.scenario.values import By

# This share of the population is put in every compartment, so that a flow out of an empty one shows its sign.
TRACE = 1e-9


class NotApplicable(Exception):
    """An analysis makes no sense for this model. The message says why."""


class AnalysisProblem:
    """The autonomous system dx/dt = f(x, q) of a scenario, and the options of its analyses.

    x holds the compartments. The settings q are the constants, the inputs and the parameters that events set, as in
    `AutonomousSystem`; `q` and `initial` are the scenario's own. `infected` gives the places in x of the infected
    compartments, and `direct_equations` the formulas of `model.equations`.
    """

    def __init__(self, scenario: Scenario) -> None:
        spec = scenario.spec
        self.scenario = scenario
        self.system = compile_system(scenario)
        self.options = spec.analyze or Analyze.model_construct()
        self.seed = spec.solver.seed
        self.units = {name: item.unit for name, item in spec.model.parameters.items()}
        self.direct_equations = spec.model.equations
        self.autonomous = AutonomousSystem(self.system)
        self.q = self.autonomous.settings()
        self.initial = self.autonomous.initial(self.q)
        self._reproduction = Reproduction(self.autonomous) if spec.model.infected else None
        self.infected = self._reproduction.generation.infected if self._reproduction else np.zeros(0, dtype=np.intp)
        self._flow_rates = self.autonomous.bind(self.system.rates)

    @property
    def reproduction(self) -> Reproduction:
        """R0 as a function of the settings. It raises NotApplicable for a model without infected compartments."""
        if self._reproduction is None:
            raise NotApplicable("the model does not say which compartments are infected. List them in model.infected")
        return self._reproduction

    @cached_property
    def reference(self) -> Array:
        """The state that R0 is taken at, or else the initial one."""
        return self._reproduction.disease_free.state if self._reproduction else self.initial

    @cached_property
    def is_inhabited(self) -> bool:
        """Whether anyone is there to be infected. In `beta*I*(1 - I)` they are, though no compartment holds them."""
        return bool(self.reference.any()) or all(self.system.flows[index].source is None for index in self.infections)

    @cached_property
    def population(self) -> float:
        """The size of a typical state."""
        return float(max(np.abs(self.reference).max(), np.abs(self.initial).max()) or 1.0)

    @cached_property
    def infections(self) -> list[int]:
        """The places in `System.flows` of the flows of new infections."""
        return self._reproduction.generation.infections.flows if self._reproduction else []

    @property
    def infection_rates(self) -> ca.SX:
        """The rate of new infections in each of `infections`, which may carry imports or relapse too."""
        return self.reproduction.generation.infections.rates[self.infections, 0] if self.infections else ca.SX(0, 1)

    @cached_property
    def has_imports(self) -> bool:
        """Whether people become infected even when nobody is."""
        return bool((self.autonomous.rates(self.reference, self.q)[self.infected] > 0).any())

    @cached_property
    def susceptible(self) -> list[int]:
        """The places in x of the uninfected compartments that people leave on infection."""
        sources = {source for index in self.infections if (source := self.system.flows[index].source) is not None}
        return sorted(sources - {*self.infected.tolist()})

    @cached_property
    def infections_by_source(self) -> dict[str | None, list[int]]:
        """`infections` by the susceptible compartment that they come from; None has the rest, such as births."""
        result: dict[str | None, list[int]] = {}
        susceptible = {index: self.system.states[index].name for index in self.susceptible}
        for index in self.infections:
            source = self.system.flows[index].source
            result.setdefault(None if source is None else susceptible.get(source), []).append(index)
        return result

    @cached_property
    def new_by_source(self) -> dict[str | None, ca.SX]:
        """The part of the graph F that is due to each group of `infections_by_source`."""
        generation = self.reproduction.generation
        return {name: generation.new_from(flows) for name, flows in self.infections_by_source.items()}

    def require_sound(self) -> None:
        """Raise NotApplicable if F and V do not describe the infection, so that nothing may be derived from them."""
        fault = self._reproduction and self._reproduction.fault
        # Where infection is written in an equation, F is zero but F - V is right.
        if fault and fault != withholding.NO_INFECTION:
            raise NotApplicable(fault)

    @property
    def is_small(self) -> bool:
        """Whether the analyses that work on dense matrices can take the model."""
        return self.autonomous.size <= limits.ANALYZED_COMPARTMENTS

    def require_small(self, what: str) -> None:
        """Raise NotApplicable if the model is too large for an analysis that works on dense matrices."""
        if not self.is_small:
            raise NotApplicable(f"{what} at most {limits.ANALYZED_COMPARTMENTS:,} compartments, counting their strata")

    def flow_rates(self, x: Array, q: Array) -> Array:
        """The rate of each of `System.flows`, in people per unit time."""
        return self._flow_rates(x, q)[0]

    def value(self, name: str, x: Array | None = None) -> Array:
        """A name's value at the start, or in the state x."""
        graph = ca.densify(self.system.scope.graph(name))
        return self.autonomous.bind(graph)(self.initial if x is None else x, self.q)[0]

    def matrices(self, q: Array, state: Array | None = None) -> tuple[Array, Array]:
        """The Jacobians F of new infections and V of transitions, by default in the disease-free state.

        Each has a row and a column for each of `infected` (van den Driessche and Watmough 2002).
        """
        return self.reproduction.generation.matrices(self.reproduction.nonzeros(q, state))

    def growth_rate(self, q: Array, state: Array | None = None) -> float:
        """The greatest real part of an eigenvalue of F - V, among the compartments that take part in transmission."""
        return self.reproduction.growth_rate(q, state)

    def is_sensible(self, q: Array, state: Array) -> bool:
        """Whether no flow has turned negative, as one does when a share passes 1."""
        return not (self._negative_flows(q, state) & ~self._negative_already).any()

    def _negative_flows(self, q: Array, state: Array) -> Mask:
        return self.flow_rates(state + TRACE * self.population, q) < 0

    @cached_property
    def _negative_already(self) -> Mask:
        return self._negative_flows(self.q, self.reference)

    @property
    def time_varying(self) -> list[str]:
        """The names that change in a run but are held at their first value here, and `events` if there are any."""
        timed = [name for name, needs in self.scenario.names.needs.items() if "t" in needs]
        timed += [name for name, formula in self.direct_equations.items() if "t" in formula.names]
        return [*(item.name for item in self.system.inputs), *timed, *["events"] * bool(self.system.events)]

    def labelled(self, state: Array) -> dict[Cell, float]:
        """A state's entries by cell, summed over stages, and then the total of each compartment that has strata."""
        result: dict[Cell, float] = {}
        for name in self.scenario.spec.model.compartments:
            cells = self.system.scope.cells(name)
            values = state[self.system.slices[name]].reshape(len(cells), -1).sum(axis=1)
            result |= dict(zip(cells, values + 0.0, strict=True))
        stratified = dict.fromkeys(cell.name for cell in result if not cell.is_whole)
        return result | {Cell(name): state[self.system.slices[name]].sum() + 0.0 for name in stratified}

    def with_fixed(self, names: Collection[str]) -> "AnalysisProblem":
        """The problem with these parameters' formulas replaced by their values, so that each can be varied alone."""
        return self.changed({name: self.value(name) for name in names}) if names else self

    def changed(self, values: Mapping[str, Array]) -> "AnalysisProblem":
        """The problem compiled again with other values of some parameters: one number, or one for each cell."""
        parameters = self.scenario.spec.parameters | {name: self._written(name, own) for name, own in values.items()}
        spec = self.scenario.spec.model_copy(update={"parameters": parameters})
        return AnalysisProblem(replace(self.scenario, spec=spec, names=Names(spec)))

    def _written(self, name: str, values: Array) -> Formula | By:
        if not (dimensions := self.system.scope.values[name].dimensions):
            return Formula.of(float(values[0]))
        return By(by=[item.name for item in dimensions], values=values.reshape(*map(len, dimensions)).tolist())
