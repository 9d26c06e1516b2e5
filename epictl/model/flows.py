"""The compiler's pass over flows: their ends and dimensions, Erlang stages, and moves along a dimension.

Each flow becomes blocks of elementary transitions, each of which takes one person from one state to another.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce

import casadi as ca
import numpy as np

from epictl import limits
from epictl.model.arrays import Matrix, NamedArray, Value, cell_indices
from epictl.model.compartments import State, picked
from epictl.model.numeric import Indices
from epictl.model.per_head import per_head
from epictl.model.scope import Scope
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell, Dimension, Dimensions, count_cells, describe, union
from epictl.scenario.fields import Formula
from epictl.scenario.schema import spec as schema
from epictl.scenario.source import KeyPath

# In a block's arrays: the world outside the model, or no total.
NONE = -1


@dataclass(frozen=True)
class FlowBlock:
    """Transitions of the flow `name`, as array operations: gather, multiply and scatter.

    Each of the `factors` is a name in the scope, with an entry of its value for each transition; a matrix is read
    column by column. Their product is the rate. Transition k goes from the state `sources[k]` to the state
    `targets[k]`, and adds to the flow's cell `cells[k]`. Passing on to the next stage adds to none.
    """

    name: str
    factors: tuple[tuple[str, Indices], ...]
    sources: Indices
    targets: Indices
    cells: Indices

    def rates(self, scope: Scope) -> ca.SX:
        """A column with the rate of each transition."""
        return reduce(ca.times, (self.gathered(scope.values[name], entries).graph for name, entries in self.factors))

    @staticmethod
    def gathered(value: Value, entries: Indices) -> NamedArray:
        """A factor's value with a row for each transition."""
        transitions = Dimension("transition", ("",) * len(entries), 0)
        if value.graph.shape == (len(entries), 1) and (entries == np.arange(len(entries))).all():
            return NamedArray(value.graph, (transitions,))  # Indexing a graph is slow.
        return NamedArray(ca.vec(ca.SX(value.graph))[entries.tolist(), :], (transitions,))


@dataclass(frozen=True)
class End:
    """The compartment at one end of a flow, as written in `cell`, with the labels that it picks."""

    state: State
    cell: Cell
    picks: dict[Dimension, int]

    @property
    def free(self) -> Dimensions:
        """Its dimensions that are not picked."""
        return tuple(dimension for dimension in self.state.dimensions if dimension not in self.picks)

    def tree(self, name: str) -> syntax.Tree:
        """A name with this end's picks."""
        return syntax.Index(syntax.Name(name), self.cell.index_text) if self.picks else syntax.Name(name)


class FlowCompiler:
    """Gives each flow's name its value in the scope, and collects its `blocks`."""

    def __init__(self, scope: Scope, compartments: Mapping[str, State]) -> None:
        self.scope, self.compartments = scope, compartments
        self.blocks: dict[str, list[FlowBlock]] = {}

    def define(self, name: str) -> None:
        """Compile one flow, after every name that its formula uses."""
        flow, path = self.scope.scenario.spec.model.flows[name], ("model", "flows", name)
        blocks = self._move(name, flow, path) if isinstance(flow, schema.Move) else self._flow(name, flow, path)
        self.blocks[name] = [block for block in blocks if len(block.sources)]

    def transfer(self, name: str, move: schema.Transfer, path: KeyPath) -> FlowBlock:
        """The transitions of an event's `move`. Their first factor is the share, and their rates are amounts."""
        source, target = self._end(move.origin, (*path, "from")), self._end(move.destination, (*path, "to"))
        share = self.scope.values[name] = self.scope.array(move.share, (*path, "share"), source.free)
        dimensions = self._dimensions(share.dimensions, source, target, path, "share")
        return self._per_head_block(name, name, dimensions, source, target)

    def _end(self, cell: Cell, path: KeyPath) -> End:
        state = self.compartments[cell.name]
        return End(state, cell, picked(self.scope, cell, state.dimensions, path))

    def _dimensions(
        self, own: Dimensions, source: End | None, target: End | None, path: KeyPath, what: str
    ) -> Dimensions:
        """Those of a flow whose rate has the dimensions `own`. Births go to each label of the common dimensions."""
        spread = (
            source.free if source else [item for item in target.free if item in self.scope.common] if target else []
        )
        dimensions = union(own, spread, (item for item in (target.free if target else ()) if len(item) == 1))
        if target and (lacking := [item for item in target.free if item not in dimensions]):
            sides = f"the {what} is {describe(own)}" + (
                f" and {source.cell} is {describe(source.free)}" if source else ""
            )
            example = Cell(target.cell.name, (*target.cell.labels, *(item.labels[0] for item in lacking)))
            advice = f'Say which {lacking[0].name} people join, as in to: "{example}"'
            raise self.scope.scenario.error(
                (*path, "to"), f"{target.cell} is {describe(target.free)}, but {sides}. {advice}"
            )
        self._check_size(count_cells(dimensions), path)
        return dimensions

    def _check_size(self, count: int, path: KeyPath) -> None:
        if count + sum(len(block.sources) for own in self.blocks.values() for block in own) > limits.TRANSITIONS:
            message = f"with their strata the flows make more than {limits.TRANSITIONS:,} transitions"
            raise self.scope.scenario.error(path, message)

    def _flow(self, name: str, flow: schema.Flow, path: KeyPath) -> Iterator[FlowBlock]:
        scope, rate_path = self.scope, (*path, "rate")
        source = self._end(flow.origin, (*path, "from")) if flow.origin else None
        target = self._end(flow.destination, (*path, "to")) if flow.destination else None
        rate = scope.not_matrix(scope.define(name, flow.rate.tree, rate_path), rate_path)
        dimensions = self._dimensions(rate.dimensions, source, target, path, "rate")
        if source is None or source.state.stages is None:
            everything = np.arange(count_cells(dimensions))
            yield FlowBlock(
                name, ((name, everything),), _places(source, dimensions), _places(target, dimensions), everything
            )
        elif (flow.stages or 1) == 1:
            scope.define(f"{name}:per_head", per_head(flow.rate.tree, source.tree(source.state.name), scope), rate_path)
            yield self._per_head_block(name, f"{name}:per_head", dimensions, source, target)
        else:
            yield from self._erlang(name, flow.rate.tree, dimensions, source, target, rate_path)
        scope.values[name] = scope.not_matrix(scope.values[name], rate_path).broadcast(dimensions)

    def _per_head_block(
        self, name: str, factor: str, dimensions: Dimensions, source: End, target: End | None
    ) -> FlowBlock:
        """Transitions out of every stage, at a rate per head. Those who stay in the compartment keep their stage."""
        state = source.state
        own = (*dimensions, state.stages) if state.stages else dimensions
        people = state.places(own, source.picks)
        factors = (factor, cell_indices(own, self.scope.values[factor].dimensions)), (state.symbols_name, people)
        stays = target is not None and target.state is state
        targets = state.start + state.places(own, target.picks) if target and stays else _places(target, own)
        return FlowBlock(name, factors, state.start + people, targets, cell_indices(own, dimensions))

    def _erlang(
        self, name: str, rate: syntax.Tree, dimensions: Dimensions, source: End, target: End | None, path: KeyPath
    ) -> Iterator[FlowBlock]:
        """The linear chain trick: k stages, each left at k times the rate per head, make the wait Erlang."""
        scope, state, stages = self.scope, source.state, source.state.stages
        assert stages is not None
        own = per_head(rate, source.tree(state.name), scope)
        scope.define(f"{name}:per_stage", syntax.Chain(syntax.Number(len(stages)), (("*", own),)), path)
        last = syntax.Index(syntax.Name(state.symbols_name), f"{stages.name}={len(stages)}")
        scope.define(f"{state.name}:last", last, path)
        # The flow's name stands for the people who leave, so it is defined again, after what it now uses.
        del scope.definitions[name]
        leaving = syntax.Chain(syntax.Name(f"{name}:per_stage"), (("*", source.tree(f"{state.name}:last")),))
        scope.define(name, leaving, path)
        block = self._per_head_block(name, f"{name}:per_stage", dimensions, source, None)
        leaves = np.arange(len(block.sources)) % len(stages) == len(stages) - 1
        targets = np.where(leaves, _places(target, (*dimensions, stages)), block.sources + 1)
        yield FlowBlock(name, block.factors, block.sources, targets, np.where(leaves, block.cells, NONE))

    def _move(self, name: str, move: schema.Move, path: KeyPath) -> Iterator[FlowBlock]:
        scope, rate_path = self.scope, (*path, "per_head")
        (along,) = scope.named([move.along], (*path, "along"))
        states, factor = self._movers(move, along, path), f"{name}:per_head"
        if isinstance(move.per_head, Formula) and not isinstance(move.per_head.tree, syntax.Table):
            rate = scope.define(factor, move.per_head.tree, rate_path)
        else:
            rate = scope.values[factor] = scope.value(move.per_head, rate_path, wanted=(along,))
        if isinstance(rate, Matrix) and rate.dimensions != (along,):
            found = f"this is a matrix {describe(rate.dimensions)}, but the move is along {along.name}"
            raise scope.scenario.error(rate_path, f"{found}. Give it as {{by: {along.name}, ...}}")
        for state in (state for state in states if not set(rate.dimensions) <= set(state.dimensions)):
            found = f"this is {describe(rate.dimensions)}, but {state.name} is {describe(state.dimensions)}"
            raise scope.scenario.error(rate_path, f"{found}. Move {state.name} by a flow of its own")
        origins, destinations = _routes(rate, len(along))
        shared = tuple(item for item in scope.dimensions if all(item in state.dimensions for state in states))
        self._check_size(sum(state.symbols.graph.numel() for state in states) // len(along) * len(origins), path)
        self._define_movers(name, states, shared, along, rate_path)
        for state in states:
            own = state.symbols.dimensions
            # The entries of the symbols, with a column for each label of the dimension.
            grid = np.moveaxis(np.arange(count_cells(own)).reshape(*map(len, own)), own.index(along), -1)
            people, arrivals = grid[..., origins].ravel(), grid[..., destinations].ravel()
            if isinstance(rate, Matrix):
                entries = np.resize(origins + len(along) * destinations, len(people))
            else:
                entries = cell_indices(own, rate.dimensions)[people]
            factors = (factor, entries), (state.symbols_name, people)
            yield FlowBlock(
                name, factors, state.start + people, state.start + arrivals, cell_indices(own, shared)[people]
            )

    def _movers(self, move: schema.Move, along: Dimension, path: KeyPath) -> list[State]:
        """`all` is every compartment that has the dimension and is not given by an equation alone."""
        if move.compartments is None:
            model = self.scope.scenario.spec.model
            ends = {end for flow in model.flows.values() if isinstance(flow, schema.Flow) for end in flow.ends}
            apart = set(model.equations) - ends - set(model.infected)
            found = [item for item in self.compartments.values() if along in item.dimensions and item.name not in apart]
            if not found:
                raise self.scope.scenario.error((*path, "move"), "'all' finds no people to move. List the compartments")
            return found
        states = [self.compartments[name] for name in move.compartments]
        for index, state in enumerate(states):
            if along not in state.dimensions:
                message = f"the move is along {along.name}, but {state.name} is {describe(state.dimensions)}"
                raise self.scope.scenario.error((*path, "move", index), message)
        return states

    def _define_movers(
        self, name: str, states: list[State], shared: Dimensions, along: Dimension, path: KeyPath
    ) -> None:
        """A move's name stands for the rate at which people leave each cell of the dimensions that all movers have."""
        scope, rate, size = self.scope, syntax.Name(f"{name}:per_head"), len(along)
        if scope.is_matrix(rate.name):
            scope.values[f"{name}:routes"] = Matrix(ca.SX(1 - np.eye(size)), (along,))
            scope.values[f"{name}:ones"] = NamedArray(ca.SX.ones(size), (along,))
            steps = ("*", syntax.Name(f"{name}:routes")), ("@", syntax.Name(f"{name}:ones"))
            leaving: syntax.Tree = syntax.Chain(rate, steps)
        else:
            # A choice, not a product with zero: the last label's rate may well be infinite or undefined.
            scope.values[f"{name}:routes"] = NamedArray(ca.SX(1.0 * (np.arange(size) < size - 1)), (along,))
            leaving = syntax.Call("if", (syntax.Name(f"{name}:routes"), rate, syntax.Number(0)))
        scope.define(f"{name}:leaving", leaving, path)
        terms: list[syntax.Tree] = []
        for state in states:
            term = syntax.Chain(syntax.Name(f"{name}:leaving"), (("*", syntax.Name(state.name)),))
            others = tuple(item.name for item in state.dimensions if item not in shared)
            terms.append(syntax.Sum(term, others) if others else term)
        scope.define(name, syntax.added(terms), path)


def _places(end: End | None, dimensions: Dimensions) -> Indices:
    """The place in x of a flow's end, for each cell of `dimensions`. People arrive in the first stage."""
    if end is None:
        return np.full(count_cells(dimensions), NONE)
    state = end.state
    return state.start + state.places(dimensions, end.picks | ({state.stages: 0} if state.stages else {}))


def _routes(rate: NamedArray | Matrix, size: int) -> tuple[Indices, Indices]:
    """The labels that people move from and to: each to the next, or by the entries of a matrix that are not zero."""
    if isinstance(rate, NamedArray):
        return np.arange(size - 1), np.arange(1, size)
    origins, destinations = np.array(ca.sparsify(rate.graph).sparsity().get_triplet(), dtype=np.intp)
    return origins[origins != destinations], destinations[origins != destinations]
