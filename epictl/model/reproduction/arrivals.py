"""What a flow with no `from` brings to an infected compartment: movers, shed pathogen, or new infections."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.digraph import connected, reachable
from epictl.model.flows import NONE, FlowBlock
from epictl.model.numeric import Array, Indices, Mask
from epictl.model.reproduction.linearisation import Linearisation
from epictl.model.reproduction.sample import Sample
from epictl.scenario import syntax
from epictl.scenario.schema.spec import Flow

# Arrivals match departures to this share, which allows for tables that were rounded.
_BALANCED = 1e-3
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Part:
    """Some terms of a flow's rate: each head in the state `causes[k]` adds `rates[k]` to the state `ends[k]`."""

    block: FlowBlock
    tree: syntax.Tree
    ends: Indices
    causes: Indices
    rates: Array

    def by_cause(self, size: int, sign: int = 1) -> Array:
        """The total of the rates of one sign, for each head in each state."""
        return np.bincount(self.causes, np.maximum(sign * self.rates, 0), size).astype(float)


class Arrivals:
    """The verdict on each flow into the compartments `infected` that has no `from`.

    `new` and `other` give, by flow, the terms of its rate that are new infections and those that are not. `reservoirs`
    names the compartments that hold no people, and `unsettled` the flows whose verdict is a guess.

    A term that departures balance is a move. The rest of the rate is a new infection if it needs someone susceptible,
    shedding if it fills compartments that no person enters or leaves, and otherwise a birth.
    """

    def __init__(self, sample: Sample, infected: list[str], susceptible: list[str]) -> None:
        self.sample, self.system = sample, sample.system
        self._infected, self._susceptible = infected, susceptible
        self._flows: dict[str, Flow] = self.system.scenario.spec.model.rated_flows
        self._blocks = [block for block in self.system.blocks if block.name in self._flows]
        self.new: dict[str, syntax.Tree] = {}
        self.other: dict[str, syntax.Tree] = {}
        self.unsettled: list[str] = []
        self._moves: list[_Part] = []
        rest = self._without_moves()
        contacts = {part.block.name for part in rest if self._says(part) or self._needs_susceptibles(part)}
        self.reservoirs = self._reservoirs(rest)
        for part in rest:
            name = part.block.name
            may_be_new = self._says(part) is not False and self._flows[name].target not in self.reservoirs
            if may_be_new and (name in contacts or self._is_birth(part)):
                self.new[name] = part.tree
            else:
                self.other[name] = syntax.added([part.tree, *([self.other[name]] if name in self.other else [])])

    def _says(self, part: _Part) -> bool | None:
        return self._flows[part.block.name].new_infection

    @cached_property
    def _linear(self) -> Linearisation:
        identity = ca.SX.eye(self.system.x.numel())
        return Linearisation(self.sample, self._infected, identity, susceptible=self._susceptible)

    def _part(self, block: FlowBlock, tree: syntax.Tree) -> _Part:
        slope = self._linear.of_block(block, tree).slope
        matrix = ca.SX(0, 0) if slope is None else slope.graph
        rows, columns = np.array(matrix.sparsity().get_triplet(), dtype=np.intp)
        rates = np.nan_to_num(self.sample.value(matrix)) if rows.size else np.zeros(0)
        ends = block.sources if block.targets[0] == NONE else block.targets
        return _Part(block, tree, ends[rows], columns, rates)

    @cached_property
    def _departures(self) -> list[Array]:
        """Each rate per head at which the infected leave the model: of a flow, or of one of its terms."""
        result = []
        for block in self._blocks:
            flow = self._flows[block.name]
            if flow.source in self._infected and flow.target is None:
                for tree in dict.fromkeys([flow.rate.tree, *_expanded(flow.rate.tree)]):
                    result.append(self._leaving(block, tree))
        return result

    def _leaving(self, block: FlowBlock, tree: syntax.Tree) -> Array:
        """Every stage of a compartment has the rate per head of the whole."""
        if len(block.factors) > 1:
            block = replace(block, factors=((block.name, block.cells.clip(0)),))
        part = self._part(block, tree)
        own = part.ends == part.causes
        return np.bincount(part.causes[own], part.rates[own], self.sample.size).astype(float)

    def _without_moves(self) -> list[_Part]:
        """What is left of each flow's rate when the terms that only move the infected are set aside."""
        blocks = [b for b in self._blocks if (f := self._flows[b.name]).source is None and f.target in self._infected]
        parts = [self._part(block, term) for block in blocks for term in _terms(self._flows[block.name].rate.tree)]
        if not parts:
            return []
        size = self.sample.size
        shifting = [part for part in parts if self._may_move(part)]
        losses = [(part, part.by_cause(size, -1)) for part in parts if (part.rates < 0).any()]
        departures = [*(self._departures if shifting else ()), *(loss for _, loss in losses)]
        together = sum((part.by_cause(size) for part in shifting), np.zeros(size))
        departures.append(sum((loss for _, loss in losses), np.zeros(size)))
        for part in shifting:
            used = part.causes[part.rates > 0]
            if any(_balance(gain, used, departures) for gain in (part.by_cause(size), together)):
                self._moves.append(part)
        moved = {int(cause) for part in self._moves for cause in part.causes}
        leaving = [part for part, _ in losses if (part.rates <= 0).all() and moved.issuperset(part.causes.tolist())]
        aside, result = {id(part) for part in (*self._moves, *leaving)}, []
        for block in blocks:
            own = [part for part in parts if part.block is block]
            if moves := [part.tree for part in own if id(part) in aside]:
                self.other[block.name] = syntax.added(moves)
            if rest := [part.tree for part in own if id(part) not in aside]:
                result.append(self._part(block, syntax.added(rest) if moves else self._flows[block.name].rate.tree))
        return result

    def _may_move(self, part: _Part) -> bool:
        """Whether a term brings people from other states. Transmission can match departures by chance."""
        adding = part.rates > 0
        if self._says(part) is not None or not (adding & (part.ends != part.causes)).any():
            return False
        leaving = {name: flow.rate.tree for name, flow in self._flows.items() if flow.source and not flow.target}
        is_copy = part.tree in (*leaving.values(), *map(syntax.Name, leaving))
        is_travel = not (adding & ((part.ends == part.causes) | self._is_foreign(part))).any()
        return is_copy or is_travel or not self._needs_susceptibles(part)

    def _is_foreign(self, part: _Part) -> Mask:
        """Whether each cause is in another compartment than the flow's target."""
        return ~np.isin(part.causes, self.system.indices([self._target(part)]))

    def _target(self, part: _Part) -> str:
        return self.system.states[part.block.targets[0]].name

    def _needs_susceptibles(self, part: _Part, only_foreign: bool = False) -> bool:
        """Whether the rate for each infected stops without uninfected people, or falls as its target fills."""
        tried = (part.rates > 0) & (self._is_foreign(part) | (not only_foreign))
        if not tried.any():
            return False
        sample, slope = self.sample, self._linear.of_block(part.block, part.tree).slope
        assert slope is not None
        uninfected = sample.mask(self.system.people) & ~sample.mask(self.system.indices(self._infected))
        if not sample.value(slope.graph, sample.state * ~uninfected)[tried].any():
            return True
        fuller = sample.state + sample.mask(part.block.targets) * sample.state.mean()
        return bool((sample.value(slope.graph, fuller) < part.rates * (1 - _ROUNDING))[tried].any())

    def _reservoirs(self, rest: list[_Part]) -> list[str]:
        """Infected compartments that are cut off from people, and that nothing but shedding feeds from outside."""
        cells = self.system.compartments
        pairs = {(flow.source, flow.target) for flow in self._flows.values() if flow.source and flow.target}
        pairs |= {(cells[k].name, cells[part.ends[0]].name) for part in self._moves for k in np.unique(part.causes)}
        result = []
        for name in self._infected:
            group = connected(name, pairs)
            own = [part for part in rest if self._target(part) in group]
            fed = [part for part in own if any(cells[k].name not in group for k in np.unique(part.causes))]
            by_equation = group & set(self.system.scenario.spec.model.equations)
            infects = any(self._says(p) is None and self._needs_susceptibles(p, only_foreign=True) for p in fed)
            if group <= set(self._infected) and (fed or by_equation) and not infects and not any(map(self._says, own)):
                result.append(name)
        if len(result) < len(self._infected):
            return result
        self.unsettled += [part.block.name for part in rest if self._says(part) is None and part.rates.any()]
        shed = {self._target(part) for part in rest if self._says(part) is False}
        return [name for name in result if name in shed]

    def _is_birth(self, part: _Part) -> bool:
        """Whether arrivals that no departure matches are born, and not people who move with some lost on the way."""
        sample, adding = self.sample, part.rates > 0
        ends, causes = part.ends[adding], part.causes[adding]
        if (ends == causes).any():
            return True
        if (part.rates < 0).any() or not adding.any():
            return not (part.rates < 0).any()
        infected = sample.mask(self.system.indices(self._infected))
        from_infected, into_infected = sample.at_ends(infected)
        within = from_infected & into_infected
        sources = np.concatenate([sample.sources[within], *(move.causes for move in self._moves)])
        targets = np.concatenate([sample.targets[within], *(move.ends for move in self._moves)])
        # The newborn can come to be what their parents are.
        grown = reachable(ends.tolist(), sources.tolist(), targets.tolist())
        if np.isin(causes, grown).all() and not np.isin(ends, causes).all():
            return True
        flow, gain = self._flows[part.block.name], part.by_cause(sample.size)
        covered = (gain <= np.max([0 * gain, *self._departures], axis=0) * (1 + _BALANCED)).all()
        along = all(self.system.compartments[k].name == flow.target for k in np.unique(causes))
        if along and covered and flow.destination is not None and not flow.destination.labels:
            return False
        if (along or covered) and part.block.name not in self.unsettled:
            self.unsettled.append(part.block.name)
        return True


def _balance(gain: Array, states: Indices, departures: list[Array]) -> bool:
    """Whether some departure takes from each of these states as many as arrive from it."""
    matches = [np.abs(loss[states] - gain[states]) <= _BALANCED * gain[states] for loss in departures]
    return bool(np.any(matches, axis=0).all())


def _terms(tree: syntax.Tree) -> list[syntax.Tree]:
    """The terms of a sum, with their signs."""
    if not isinstance(tree, syntax.Chain) or tree.rest[0][0] not in "+-":
        return [tree]
    return [tree.first, *(term if sign == "+" else syntax.Call("neg", (term,)) for sign, term in tree.rest)]


def _expanded(tree: syntax.Tree) -> list[syntax.Tree]:
    """The terms of a sum, with a leading or closing bracket in each multiplied out, as in (mu + leaving)*I."""
    result = []
    for term in _terms(tree):
        result.append(term)
        if isinstance(term, syntax.Chain) and term.rest[0][0] in "*/":
            *others, (symbol, last) = term.rest
            result += [syntax.Chain(part, term.rest) for part in _terms(term.first)]
            result += [syntax.Chain(term.first, (*others, (symbol, part))) for part in _terms(last) if symbol == "*"]
    return result
