"""Where the cells of each compartment lie in the state x, and the values that `initial` and events give them."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from epictl import limits
from epictl.model.arrays import NamedArray, cell_indices
from epictl.model.numeric import Indices
from epictl.model.scope import Scope
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell, Dimension, Dimensions, count_cells, picks_of
from epictl.scenario.schema.spec import Flow
from epictl.scenario.source import KeyPath
from epictl.scenario.values import Written


@dataclass(frozen=True)
class State:
    """A compartment, or a parameter that events set. Its entries of x begin at `start`, and are the `symbols`.

    A compartment with an Erlang waiting time has `stages` as a last dimension of its symbols. Formulas and outputs see
    only its other `dimensions`, summed over the stages.
    """

    name: str
    dimensions: Dimensions
    stages: Dimension | None
    start: int
    symbols: NamedArray

    @classmethod
    def of(cls, name: str, dimensions: Dimensions, start: int, stages: Dimension | None = None) -> "State":
        """A state with new symbols."""
        own = (*dimensions, stages) if stages else dimensions
        return cls(name, dimensions, stages, start, NamedArray(ca.SX.sym(name, count_cells(own)), own))

    @property
    def entries(self) -> slice:
        """Its part of x."""
        return slice(self.start, self.start + self.symbols.graph.numel())

    @property
    def symbols_name(self) -> str:
        """The name under which the scope holds the symbols."""
        return f"{self.name}:stages" if self.stages else self.name

    def places(self, cells_of: Dimensions, picks: Mapping[Dimension, int]) -> Indices:
        """For each cell of `cells_of`, the entry of the symbols with those labels, or else with the ones picked."""
        return cell_indices(cells_of, self.symbols.dimensions, picks)

    def cells(self, scope: Scope) -> list[Cell]:
        """A cell for each entry of x. A stage is labelled as in `E[adult,stage=2]`."""
        own = scope.cells(self.name, self.dimensions)
        if self.stages is None:
            return own
        stages = [f"{self.stages.name}={label}" for label in self.stages.labels]
        return [Cell(self.name, (*cell.labels, stage)) for cell in own for stage in stages]


def declare_compartments(scope: Scope) -> dict[str, State]:
    """Lay out the compartments at the start of x, and give their names values in the scope."""
    model, states, start = scope.scenario.spec.model, dict[str, State](), 0
    for dimension in scope.dimensions:
        if len(set(dimension.labels)) < len(dimension):
            raise scope.scenario.error(("model", "strata", dimension.name), "a stratum is listed twice")
    for name in model.compartments:
        own = tuple(item for item in scope.dimensions if name in (model.strata[item.name].of or [name]))
        stages = _stages(scope, name)
        if start + count_cells(own) * len(stages or "1") > limits.STATES:
            message = f"with their strata there are more than {limits.STATES:,} compartments"
            raise scope.scenario.error(("model", "compartments"), message)
        state = states[name] = State.of(name, own, start, stages)
        scope.values[state.symbols_name], start = state.symbols, state.entries.stop
        if stages:
            scope.define(name, syntax.Sum(syntax.Name(state.symbols_name), (stages.name,)), ())
    return states


def _stages(scope: Scope, compartment: str) -> Dimension | None:
    flows = scope.scenario.spec.model.flows.items()
    counts = {n: f.stages for n, f in flows if isinstance(f, Flow) and f.source == compartment and (f.stages or 1) > 1}
    if not counts:
        return None
    (first, count), *others = counts.items()
    for name, other in (item for item in others if item[1] != count):
        message = f"{name} leaves {compartment} after {other} stages, and {first} after {count}"
        advice = "Give both the same stages, or split the compartment so that each wait has its own"
        raise scope.scenario.error(("model", "flows", name, "stages"), f"{message}. {advice}")
    name = "stage"
    while name in scope.scenario.spec.model.strata:
        name += "_"
    return Dimension(name, tuple(str(number) for number in range(1, (count or 1) + 1)), len(scope.dimensions))


def picked(scope: Scope, cell: Cell, dimensions: Dimensions, path: KeyPath) -> dict[Dimension, int]:
    """The labels that a key or the end of a flow picks, in a quantity with these dimensions."""
    with scope.errors_at(path):
        return picks_of(cell.index_text, dimensions, scope.dimensions, cell.name) if not cell.is_whole else {}


def assigned(scope: Scope, state: State, before: ca.SX, given: Mapping[str, Written], section: KeyPath) -> ca.SX:
    """The entries of a state after the keys of `initial`, or of an event's `set`, that name it.

    A key that picks more labels overrides one that picks fewer. People who are added to a compartment with stages
    start in the first, and those who are taken leave all stages alike. A key may also pick a stage.
    """
    keys = [(key, cell) for key in given if (cell := Cell.parse(key)).name == state.name]
    chosen = {key: picked(scope, cell, state.symbols.dimensions, (*section, key)) for key, cell in keys}
    spellings: dict[frozenset[tuple[Dimension, int]], str] = {}
    for key, picks in chosen.items():
        if (first := spellings.setdefault(frozenset(picks.items()), key)) != key:
            raise scope.scenario.error((*section, key), f"this picks the same cells as {first}. Spell both alike")
    after = ca.SX(before)
    for key, picks in sorted(chosen.items(), key=lambda item: len(item[1])):
        free = tuple(dimension for dimension in state.dimensions if dimension not in picks)
        values = scope.spread(given[key], (*section, key), free)
        if state.stages is None and not picks:
            after = ca.SX(values)
        elif state.stages is None or state.stages in picks:
            after[state.places(free, picks).tolist()] = values
        else:
            places = state.places((*free, state.stages), picks).tolist()
            after[places] = _over_stages(values, ca.reshape(before[places], len(state.stages), -1))
    return after


def _over_stages(totals: ca.SX, before: ca.SX) -> ca.SX:
    """New `totals` shared among the stages. `before` has a row for each stage and a column for each total."""
    columns = []
    for total, stages in zip(ca.vertsplit(totals), ca.horzsplit(before), strict=True):
        old = ca.sum1(stages)
        shrinks = ca.logic_and(total < old, old > 0)
        grown = ca.vertcat(stages[0] + (total - old), stages[1:])
        columns.append(
            grown if old.is_zero() else ca.if_else(shrinks, stages * total / ca.if_else(shrinks, old, 1), grown)
        )
    return ca.vertcat(*columns)
