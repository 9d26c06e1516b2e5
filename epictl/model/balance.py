"""A model's flows in SymPy, with their ends, sums, stages and moves written out as `flows.py` compiles them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy

from epictl.model import operations as op
from epictl.model.shapes import Shapes, only
from epictl.model.symbolic import Symbolic, symbol
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell, Dimension, Dimensions, picks
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.spec import Flow, Move

# What a movement adds to the rates of change: pairs of a state and a term.
Terms = Iterator[tuple[sympy.Symbol, sympy.Expr]]
Values = Mapping[sympy.Symbol, sympy.Expr]


@dataclass(frozen=True)
class End:
    """A state at one end of a transfer, with the text of its pick, if it has one."""

    state: sympy.Symbol
    index: str

    def of(self, value: sympy.Expr) -> sympy.Expr:
        """A value with this end's pick."""
        return op.Pick(value, op.Label(self.index)) if self.index else value


@dataclass(frozen=True)
class Transfer:
    """People who go from one state to another: `amount` of them in each cell of `dimensions`."""

    amount: sympy.Expr
    dimensions: Dimensions
    source: End | None
    target: End | None

    def terms(self, shapes: Shapes) -> Terms:
        """Each end gets the amount, summed over the dimensions that it lacks."""
        for end, sign in ((self.source, -1), (self.target, 1)):
            if end:
                free = shapes.of(end.of(end.state))
                amount = shapes.total(self.amount, (item for item in self.dimensions if item not in free))
                labels = picks(end.index, shapes.of(end.state)) if end.index else {}
                yield end.state, sign * only(labels) * amount

    def gain(self, shapes: Shapes, worth: Values) -> sympy.Expr:
        """In each cell, the amount times the `worth` of the state joined less that of the state left."""
        joined, left = (end.of(worth[end.state]) if end else 0 for end in (self.target, self.source))
        return sympy.Mul(self.amount, joined - left)


@dataclass(frozen=True)
class Passage:
    """People of one state, with these `dimensions`, who move `along` one of them at a `rate` per head."""

    rate: sympy.Expr
    dimensions: Dimensions
    state: sympy.Symbol
    along: Dimension

    def leaving(self, shapes: Shapes) -> sympy.Expr:
        """The rate per head at which each label is left. A matrix's diagonal is part of it, and returns at once."""
        if shapes.is_matrix(self.rate):
            return shapes.product(self.rate, sympy.S.One)
        return self.rate * (1 - only({self.along: len(self.along) - 1}))

    def terms(self, shapes: Shapes) -> Terms:
        """Those who leave, and those who arrive."""
        yield self.state, -self.leaving(shapes) * self.state
        if shapes.is_matrix(self.rate):
            yield self.state, shapes.product(self.rate, self.state, transposed=True)
        else:
            yield self.state, op.Previous(self.rate * self.state, op.Label(self.along.name))

    def gain(self, shapes: Shapes, worth: Values) -> sympy.Expr:
        """As `Transfer.gain`."""
        own = worth[self.state]
        if shapes.is_matrix(self.rate):
            return self.state * (shapes.product(self.rate, own) - self.leaving(shapes) * own)
        return self.state * self.leaving(shapes) * (op.Next(own, op.Label(self.along.name)) - own)


class Balance(Symbolic):
    """A scenario's formulas, with the `movements` of its flows. Only a model with strata or stages needs its `system`.

    `stages` gives the states of each compartment: itself, or `E_1`, `E_2` and so on. `notes` explain names made here.
    """

    def __init__(self, scenario: Scenario, system: System | None) -> None:
        super().__init__(scenario, system.scope if system else None)
        self.system = system
        self.notes: list[str] = []
        model = scenario.spec.model
        self.stages = {name: self._stages(name) for name in model.compartments}
        self.movements: list[Transfer | Passage] = []
        for name in (name for name in self.names.order if name in model.flows):
            flow = model.flows[name]
            self.movements += self._move(name, flow) if isinstance(flow, Move) else self._flow(name, flow)

    @property
    def states(self) -> list[sympy.Symbol]:
        """The compartments, with stages in the place of one that has them."""
        return [state for own in self.stages.values() for state in own]

    def rates_of_change(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Each state's d/dt, in terms of parameters and derived values."""
        model = self.scenario.spec.model
        terms: dict[sympy.Symbol, list[sympy.Expr]] = {state: [] for state in self.states}
        for movement in self.movements:
            for state, term in movement.terms(self.shapes):
                terms[state].append(term)
        for name, formula in model.equations.items():
            terms[symbol(name)].append(self.expanded(self.written(formula), model.flows))
        return {state: sympy.Add(*own) for state, own in terms.items()}

    def from_each_stage(self, per_head: sympy.Expr, origin: Cell, destination: Cell | None) -> list[Transfer]:
        """Transfers out of every stage of a compartment. Those who stay in the compartment keep their stage."""
        result = []
        for stage, state in enumerate(self.stages[origin.name]):
            source = End(state, origin.stratum)
            target = self._end(destination, stage if destination and destination.name == origin.name else 0)
            amount = per_head * source.of(state)
            result.append(Transfer(amount, self.shapes.of(amount), source, target))
        return result

    def fresh(self, name: str, dimensions: Dimensions) -> sympy.Symbol:
        """A symbol with these dimensions, whose name is none of the scenario's."""
        while name in self.names.definitions:
            name += "_"
        self.shapes.symbols[symbol(name)] = dimensions
        return symbol(name)

    def _stages(self, name: str) -> list[sympy.Symbol]:
        flows = self.scenario.spec.model.rated_flows.values()
        count = max((flow.stages or 1 for flow in flows if flow.source == name), default=1)
        if count == 1:
            return [symbol(name)]
        stages = [self.fresh(f"{name}_{number + 1}", self.shapes.of(symbol(name))) for number in range(count)]
        self.meanings[name] = sympy.Add(*stages)
        self.notes.append(f"{stages[0]} to {stages[-1]} are the stages of {name}.")
        return stages

    def _end(self, cell: Cell | None, stage: int = 0) -> End | None:
        return End(self.stages[cell.name][stage], cell.stratum) if cell else None

    def _flow(self, name: str, flow: Flow) -> list[Transfer]:
        rate = self.expanded(self.written(flow.rate), self.scenario.spec.model.flows)
        dimensions = self.shapes.of(symbol(name))
        origin, target = flow.origin, self._end(flow.destination)
        if origin is None or len(self.stages[origin.name]) == 1:
            return [Transfer(rate, dimensions, self._end(origin), target)]
        ends = [End(state, origin.stratum) for state in self.stages[origin.name]]
        people = ends[0].of(symbol(origin.name))
        per_head = rate / people
        if per_head.has(people):
            per_head = sympy.factor_terms(rate) / people
        if (flow.stages or 1) == 1:
            return self.from_each_stage(per_head, origin, flow.destination)
        chain = [
            Transfer(len(ends) * per_head * end.of(end.state), dimensions, end, following)
            for end, following in zip(ends, [*ends[1:], target], strict=True)
        ]
        self.meanings[name] = chain[-1].amount
        return chain

    def _move(self, name: str, move: Move) -> list[Passage]:
        assert self.system is not None
        shapes, along = self.shapes, self.shapes.named[move.along]
        if isinstance(move.per_head, Formula) and not isinstance(move.per_head.tree, syntax.Table):
            rate = self.expanded(self.written(move.per_head), self.scenario.spec.model.flows)
        else:
            rate = self.fresh(f"{name}_per_head", self.system.scope.values[f"{name}:per_head"].dimensions)
            shapes.matrices |= {rate} if self.system.scope.is_matrix(f"{name}:per_head") else set()
            self.notes.append(f"{rate} is the per_head of {name}.")
        # The compiler defines a move's name by the compartments that it moves.
        used = {use.name for use in syntax.names(self.system.scope.definitions[name])}
        movers = [state for compartment, own in self.stages.items() if compartment in used for state in own]
        passages = [Passage(rate, shapes.of(state), state, along) for state in movers]
        leaving = passages[0].leaving(shapes)
        if shapes.is_matrix(rate):
            leaving -= op.Diagonal(rate)
        shared = shapes.of(symbol(name))
        people = (shapes.total(leaving * state, set(shapes.of(state)) - set(shared)) for state in movers)
        self.meanings[name] = sympy.Add(*people)
        return passages
