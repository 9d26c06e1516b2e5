"""The one definition of a new infection: an arrival in an infected compartment that the infected cause.

That is someone susceptible who is infected, or a birth into infection. Moves, imports, relapse and shedding are not.
The rule holds for each term of a rate, and a flow's `new_infection` overrides it. R0, Rt, totals of infections and the
chance of extinction all use it.
"""

from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.flows import NONE, FlowBlock
from epictl.model.numeric import Bound, Indices, column
from epictl.model.reproduction.arrivals import Arrivals
from epictl.model.reproduction.history import History
from epictl.model.reproduction.linearisation import Linearisation, Term, rows_where
from epictl.model.reproduction.sample import Sample
from epictl.model.system import System


class Infections:
    """The infected compartments of a system, and the part of its transitions that is new infection.

    `names` lists the infected compartments in the model's order, and `states` their places in x. They include the
    `relapsing` ones, which `model.infected` leaves out though people there fall ill again with no new contact.
    """

    def __init__(self, system: System) -> None:
        model = system.scenario.spec.model
        self.system, self.sample = system, Sample(system)
        self.history = History(self.sample)
        self.relapsing = self.history.relapsing
        self.names = [name for name in model.compartments if name in (*model.infected, *self.relapsing)]
        self.states = system.indices(self.names)
        self._flows = model.rated_flows
        entering = [flow for flow in self._flows.values() if flow.target in self.names]
        self._susceptible = [flow.source for flow in entering if flow.source and flow.source not in self.names]
        self._arrivals = Arrivals(self.sample, self.names, self._susceptible)

    @classmethod
    def of(cls, system: System) -> "Infections":
        """The infections of a system, found once."""
        return system.derived(cls)

    @property
    def reservoirs(self) -> list[str]:
        """The infected compartments that hold shed pathogen, and not people."""
        return self._arrivals.reservoirs

    @property
    def people(self) -> list[int]:
        """The places in x of the infected states that are not reservoirs."""
        return self.system.indices(name for name in self.names if name not in self.reservoirs)

    @property
    def unsettled(self) -> list[str]:
        """The flows that could as well be new infections as not, for all that the model says."""
        return self._arrivals.unsettled

    @cached_property
    def rates(self) -> ca.SX:
        """For each transition, the part of its rate that is new infection."""
        result = ca.SX.zeros(self.system.rates.numel())
        for rows, rates in self._parts:
            result[rows.tolist()] = rates
        return result

    @cached_property
    def flows(self) -> list[int]:
        """The places in `System.flows` of the transitions that are new infections, wholly or in part."""
        return [row for rows, _ in self._parts for row in rows.tolist()]

    @cached_property
    def partly(self) -> list[int]:
        """Those of `flows` that also carry something else, such as imports or relapse."""
        new, whole = (rates[self.flows, :].nonzeros() for rates in (self.rates, self.system.rates))
        return [row for row, part, rate in zip(self.flows, new, whole, strict=True) if not ca.is_equal(part, rate)]

    @cached_property
    def flow_names(self) -> list[str]:
        """The names of the flows that have new infections."""
        counted = self.sample.mask_of_transitions(self.flows)
        return list(dict.fromkeys(block.name for block, rows in self._blocks() if counted[rows].any()))

    @cached_property
    def imports(self) -> ca.SX:
        """For each transition, the rate at which it adds to the infected when nobody is infected."""
        from_infected, into_infected = self.sample.at_ends(self.sample.mask(self.states))
        rows, result = np.flatnonzero(into_infected & ~from_infected).tolist(), ca.SX.zeros(len(into_infected))
        result[rows] = self.without(self.system.rates[rows, :])
        return result

    def without(self, graph: ca.SX) -> ca.SX:
        """A graph with nobody infected."""
        return ca.substitute(graph, self.system.x[self.states, :], ca.SX.zeros(len(self.states)))

    def new_slopes(self, directions: ca.SX) -> ca.SX:
        """The new infections of each transition (row) for each infected head, times `directions`.

        A slope is a secant: rate = base + slope @ infected. It is the Jacobian only where nobody is infected.
        `directions` has a row for each state of x. Columns of the identity give a matrix, and x itself gives the rates
        less their base.
        """
        linear, parts = self.arriving(directions), []
        for block, _ in self._blocks():
            term = self._new(block, linear, directions)
            parts.append(_rows(term, block, directions))
            if self._is_declared(block) and self._source(block) in self.names:
                parts[-1] += _counted(block, self._own_slopes(block, directions)[1])
        return ca.vertcat(ca.SX(0, directions.size2()), *parts)

    @cached_property
    def incidence(self) -> Bound:
        """The new infections of each transition for one case in each infected state, as a function of (x, q)."""
        cases = ca.SX(self.system.x.numel(), 1)
        cases[self.states] = 1
        return self.sample.autonomous.bind(ca.densify(self.new_slopes(cases)))

    def other_slopes(self, directions: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Likewise, the departures from infected states, and the arrivals in them that are no new infections."""
        leaving, arriving = [ca.SX(0, directions.size2())], [ca.SX(0, directions.size2())]
        for block, _ in self._blocks():
            flow, departures = self._flows.get(block.name), _rows(None, block, directions)
            arrivals = departures
            if self._source(block) in self.names:
                departures, arrivals = self._own_slopes(block, directions)
                arrivals = arrivals - _counted(block, arrivals) if self._is_declared(block) else arrivals
            elif flow and flow.source is None and block.name in self._arrivals.other:
                term = self.exact(directions).of_block(block, self._arrivals.other[block.name])
                arrivals = _rows(term, block, directions)
            elif flow and flow.source and flow.target in self.names and flow.new_infection is False:
                arrivals = _rows(self.arriving(directions).of_block(block), block, directions)
            leaving.append(departures)
            arriving.append(arrivals)
        return ca.vertcat(*leaving), ca.vertcat(*arriving)

    def exact(self, directions: ca.SX, source: str | None = None) -> Linearisation:
        """The linearisation for what is not an infection: it holds no factor fixed, such as N or 1 - I.

        A product of two counts of the infected is put down to the compartment `source`.
        """
        return Linearisation(self.sample, self.names, directions, source)

    def arriving(self, directions: ca.SX, names: list[str] | None = None) -> Linearisation:
        """The linearisation for rates of infection, in the infected compartments or in those `names`."""
        return Linearisation(self.sample, names or self.names, directions, susceptible=self._susceptible)

    def _blocks(self) -> Iterator[tuple[FlowBlock, Indices]]:
        """Each block, with the places of its transitions."""
        start = 0
        for block in self.system.blocks:
            yield block, start + np.arange(len(block.sources))
            start += len(block.sources)

    def _source(self, block: FlowBlock) -> str | None:
        return None if block.sources[0] == NONE else self.system.states[block.sources[0]].name

    def _is_declared(self, block: FlowBlock) -> bool:
        return block.name in self._flows and self._flows[block.name].new_infection is True

    def _new(self, block: FlowBlock, linear: Linearisation, directions: ca.SX) -> Term | None:
        """A term whose slope gives a block's new infections; None if it has none."""
        flow = self._flows.get(block.name)
        if flow is None or flow.new_infection is False or flow.target not in self.names:
            return None
        if flow.source is None:
            tree = self._arrivals.new.get(block.name)
            return None if tree is None else linear.of_block(block, tree)
        if flow.source not in self.names:
            return linear.of_block(block)
        causes = self._reinfecting.get(block.name)
        return self.arriving(directions, causes).of_block(block) if causes else None

    @cached_property
    def _reinfecting(self) -> dict[str, list[str]]:
        """For each flow by which the infected can be infected again, the compartments that may cause that.

        Those are the infectious. The flow must end where infections do, or among them, as contact tracing does not.
        """
        upstream = self.system.scenario.names.upstream
        first = [
            flow
            for name, flow in self._flows.items()
            if flow.target in self.names and (name in self._arrivals.new or flow.source in self._susceptible)
        ]
        within = {
            name: flow
            for name, flow in self._flows.items()
            if flow.source in self.names and flow.target in self.names and (flow.stages or 1) == 1
            if upstream(set(flow.rate.names)) & set(self.names) - {flow.source} and flow.new_infection is not False
        }
        if not within:
            return {}
        direction = ca.SX.sym("direction", self.system.x.numel())
        linear = self.arriving(direction)
        slopes = [slope.graph for flow in first if (slope := linear.of(flow.rate.tree).slope)]
        infectious = [name for name in self.names if ca.depends_on(column(slopes), direction[self.system.slices[name]])]
        ends = {*infectious, *(flow.target for flow in first)}
        return {
            name: [cause for cause in infectious if cause != flow.source]
            for name, flow in within.items()
            if flow.target in ends or flow.new_infection
        }

    def _own_slopes(self, block: FlowBlock, directions: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The rates of a block that leaves the infected, for each head there: in all, and without reinfection."""
        whole = _rows(self.exact(directions, self._source(block)).of_block(block), block, directions)
        causes = self._reinfecting.get(block.name)
        term = self.arriving(directions, causes).of_block(block) if causes else None
        if not causes or term is None or term.slope is None:
            return whole, whole
        others = self.system.x[self.system.indices(causes), :]
        alone = ca.substitute(whole, others, ca.SX.zeros(others.numel()))
        rates = term.value.graph
        running = rates > 0
        # The share of the rate that is left without the compartments that reinfect.
        kept = (term.base.graph if term.base else 0 * rates) / ca.if_else(running, rates, 1)
        # Where there is nobody to reinfect, reinfection takes nobody away.
        return rows_where(running, whole, alone), rows_where(running, ca.mtimes(ca.diag(kept), whole), alone)

    @cached_property
    def _parts(self) -> list[tuple[Indices, ca.SX]]:
        """For each block with new infections, the places of those transitions, and the new part of their rates."""
        x, result = self.system.x, []
        linear = self.arriving(x)
        for block, rows in self._blocks():
            rates, own = self.system.rates[rows.tolist(), :], np.flatnonzero(block.cells != NONE)
            if not self._is_declared(block):
                term = self._new(block, linear, x)
                if term is None or term.slope is None:
                    continue
                own = np.intersect1d(own, term.slope.graph.sparsity().row())
                if block.name in self._arrivals.other:
                    rates = term.value.graph
                rates = rates if term.base is None else rates - term.base.graph
            result.append((rows[own], rates[own.tolist(), :]))
        return result


def _rows(term: Term | None, block: FlowBlock, directions: ca.SX) -> ca.SX:
    if term is None or term.slope is None:
        return ca.SX(len(block.sources), directions.size2())
    return term.slope.graph


def _counted(block: FlowBlock, slopes: ca.SX) -> ca.SX:
    """Without the rows that only pass people on to the next stage."""
    return ca.mtimes(ca.sparsify(ca.diag(ca.DM(1.0 * (block.cells != NONE)))), slopes)
