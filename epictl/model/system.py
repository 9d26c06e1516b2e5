"""The compiled model that every command works from: dx/dt = rhs(t, x, w, p), with events.

x  the states: the compartments, then the parameters that events set, which are constant between events
w  the inputs: the modes of the switches, then the parameters that follow a schedule, and the controls
p  the constants: the parameters given as plain numbers, and those that a solver asked to be free

Here and in the engines, a "graph" is a CasADi SX expression in these symbols.
"""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar, cast

import casadi as ca
import numpy as np

from epictl.model.calendar import Calendar
from epictl.model.events import Event, Thresholds
from epictl.model.flows import NONE, FlowBlock
from epictl.model.numeric import Array, Bound, Mask, column
from epictl.model.schedules import Input, Interpolant, period_fault
from epictl.model.scope import Scope
from epictl.model.switches import Switches
from epictl.scenario.dimensions import Cell, Dimensions
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.source import KeyPath
from epictl.scenario.syntax import Number
from epictl.scenario.values import Written

T = TypeVar("T")


@dataclass(frozen=True)
class Flow:
    """An elementary transition from the state `source` to the state `target`; None is outside the model.

    It belongs to the `cell` of a named flow, and adds to its total if it is `counted`; passing on to the next Erlang
    stage is not.
    """

    cell: Cell
    source: int | None
    target: int | None
    counted: bool = True


class Solved(Protocol):
    """The entry `index` of p, which is the parameter `name`, and is solved from the others for a target R0."""

    name: str
    index: int

    def solve(self, rows: Array) -> Array:
        """Its value for each row of p; NaN where none meets the target."""

    def failure(self, p: Array) -> str:
        """Why it has no value at p."""

    def slopes(self, p: Array, indices: Sequence[int]) -> Array:
        """Its derivative by each of p[indices], at a p that is complete."""


@dataclass(frozen=True)
class System:
    """A scenario's model as CasADi expressions, built by `compile_system`.

    `states` and `constants` name the entries of x and p, and `slices` gives the part of x that each name has.
    `values` holds the scenario's own numbers for p, and `initial` is x at the start, in p. `rates` has an entry for
    each transition of the `blocks`, in people per unit time.
    `equations` holds the part of dx/dt that is given directly. With a `target`, whoever changes p must `complete` it.
    """

    scope: Scope
    t: ca.SX
    x: ca.SX
    w: ca.SX
    p: ca.SX
    states: tuple[Cell, ...]
    slices: Mapping[str, slice]
    constants: tuple[Cell, ...]
    values: Array
    initial: ca.SX
    blocks: tuple[FlowBlock, ...]
    rates: ca.SX
    equations: ca.SX
    inputs: tuple[Input, ...]
    events: tuple[Event, ...]
    switches: Switches
    target: Solved | None = None

    @property
    def scenario(self) -> Scenario:
        """The scenario that this was compiled from."""
        return self.scope.scenario

    def derived(self, build: Callable[["System"], T]) -> T:
        """`build(self)`, which is computed once and kept with the system."""
        if build not in self._derived:
            self._derived[build] = build(self)
        return cast(T, self._derived[build])

    @cached_property
    def _derived(self) -> dict[object, object]:
        return {}

    @cached_property
    def compartments(self) -> tuple[Cell, ...]:
        """The leading states, which are the cells of the compartments."""
        return self.states[: self.slices[self.scenario.spec.model.compartments[-1]].stop]

    def compartment_names(self, states: Mask) -> list[str]:
        """The names of the compartments that have a cell in a mask over `compartments`; in the model's order."""
        return list(dict.fromkeys(self.compartments[k].name for k in np.flatnonzero(states)))

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The transitions one by one, in the order of `rates`."""
        result: list[Flow] = []
        for block in self.blocks:
            own = [*self.scope.cells(block.name), Cell(block.name)]
            for source, target, cell in zip(
                *(part.tolist() for part in (block.sources, block.targets, block.cells)), strict=True
            ):
                ends = (None if end == NONE else end for end in (source, target))
                result.append(Flow(own[cell], next(ends), next(ends), cell != NONE))
        return tuple(result)

    @cached_property
    def flow_cells(self) -> tuple[Cell, ...]:
        """The cells of the named flows, each of which has a total."""
        return tuple(cell for name in self.scenario.spec.model.flows for cell in self.scope.cells(name))

    @cached_property
    def counting(self) -> ca.DM:
        """Which transitions (columns) add to each of `flow_cells` (rows)."""
        rows = {cell: row for row, cell in enumerate(self.flow_cells)}
        columns = [number for number, flow in enumerate(self.flows) if flow.counted]
        entries = [rows[self.flows[number].cell] for number in columns]
        return _sparse(entries, columns, [1] * len(columns), (len(rows), len(self.flows)))

    @cached_property
    def flow_rates(self) -> ca.SX:
        """The rate of each of `flow_cells`."""
        return column([ca.mtimes(self.counting, self.rates)])

    @cached_property
    def infected(self) -> list[int]:
        """The places in x of the compartments that `model.infected` lists."""
        return self.indices(self.scenario.spec.model.infected)

    @cached_property
    def people(self) -> list[int]:
        """The places in x of the states that count people, and so cannot be negative.

        They are those that a flow touches or that are infected. A state with only an equation may take any sign.
        """
        ends = {end for flow in self.flows for end in (flow.source, flow.target) if end is not None}
        return sorted(ends | set(self.infected))

    @cached_property
    def thresholds(self) -> Thresholds:
        """The events that fire on a condition."""
        return Thresholds(self.events)

    @cached_property
    def stoichiometry(self) -> ca.DM:
        """The change in each state (row) for one unit of each flow (column)."""
        ends = [(end, j, sign) for j, f in enumerate(self.flows) for end, sign in ((f.source, -1), (f.target, 1))]
        entries = [
            (end, j, sign) for end, j, sign in ends if end is not None and self.flows[j].source != self.flows[j].target
        ]
        rows, columns, signs = ([entry[part] for entry in entries] for part in range(3))
        return _sparse(rows, columns, signs, (len(self.states), len(self.flows)))

    @cached_property
    def rhs(self) -> ca.SX:
        """dx/dt, as a column in (t, x, w, p)."""
        return ca.densify(ca.mtimes(self.stoichiometry, self.rates) + self.equations)

    @cached_property
    def calendar(self) -> Calendar:
        """The start of the run, and the conversion between its times and dates."""
        horizon = self.scenario.spec.time
        return Calendar(self.time(horizon.start, ("time", "start")), horizon.unit, horizon.start_date)

    @cached_property
    def outputs(self) -> dict[Cell, ca.SX]:
        """The columns of a trajectory: compartments, derived values, then the parameters that vary.

        A compartment or derived value with strata has a column for each cell, and then one for their total.
        """
        names, driven = self.scenario.names, {item.name for item in self.inputs}
        varying = names.spread(names.varying | driven)
        result: dict[Cell, ca.SX] = {}
        for name in (*names.of_kind("compartment", "derived value"), *names.of_kind("parameter")):
            is_parameter = names.definitions[name].kind == "parameter"
            if self.scope.is_matrix(name) or (is_parameter and name not in varying):
                continue
            graph, own = self.scope.graph(name), self.scope.cells(name)
            result |= dict(zip(own, ca.vertsplit(graph), strict=True))
            if own[0].labels and not is_parameter:
                result[Cell(name)] = ca.sum1(graph)
        return result

    @property
    def solved(self) -> dict[str, float]:
        """The value of the parameter that is solved for a target R0, by its name; empty if there is none."""
        return {self.target.name: float(self.values[self.target.index])} if self.target else {}

    @cached_property
    def rt_has_call(self) -> bool:
        """Whether formulas use an Rt whose graph holds a call, which has no native form."""
        if self.scenario.names.rt_use is None:
            return False
        function = self.function(self.scope.graph("Rt"))
        return ca.OP_CALL in map(function.instruction_id, range(function.n_instructions()))

    def complete(self, p: Array) -> Array:
        """p, or rows of p, with the `target` entry solved from the others. It is NaN where that cannot be done."""
        if self.target is None:
            return p
        rows = np.array(p, dtype=float, ndmin=2)
        rows[:, self.target.index] = self.target.solve(rows)
        return rows.reshape(np.shape(p))

    def indices(self, names: Iterable[str]) -> list[int]:
        """The places in x of all cells of these states."""
        return [index for name in names for index in range(self.slices[name].start, self.slices[name].stop)]

    def function(self, *outputs: ca.SX) -> ca.Function:
        """The graphs as a CasADi function of (t, x, w, p)."""
        return ca.Function("f", [self.t, self.x, self.w, self.p], list(outputs))

    def is_constant(self, graph: ca.SX) -> bool:
        """Whether a graph depends on p alone."""
        return not ca.depends_on(graph, ca.vertcat(self.t, self.x, self.w))

    def constant(self, graph: ca.SX, p: Array | None = None) -> Array:
        """The value of a graph of p alone, flattened column by column. By default p is `values`."""
        return Bound(ca.Function("f", [self.p], [column([graph])]))(self.values if p is None else p)[0]

    def schedule(self, item: Input, p: Array | None = None) -> Interpolant:
        """An input's schedule in numbers, at the constants p."""
        times, path = self.constant(item.times, p), self.scenario.names.definitions[item.name].path
        if not np.isfinite(times).all():
            raise self.scenario.error(path, "a time is not finite")
        period = None if item.period is None else float(self.constant(item.period, p)[0])
        result = Interpolant.of_knots(times, self.constant(item.values, p).reshape(len(times), -1), item.linear, period)
        if fault := period_fault(result):
            raise self.scenario.error((*path, "repeat"), fault)
        return result

    def numbers(self, written: Written, path: KeyPath, dimensions: Dimensions | None = None) -> Array:
        """The value of a constant of the scenario: a number for each of its own cells, or for those of `dimensions`."""
        scope = self.scope
        graph = scope.array(written, path).graph if dimensions is None else scope.spread(written, path, dimensions)
        result = self.constant(graph)
        if not np.isfinite(result).all():
            raise self.scenario.error(path, "this does not give a finite number")
        return result

    def number(self, written: Formula, path: KeyPath) -> float:
        """The value of a constant of the scenario that must be one number."""
        if isinstance(written.tree, Number):
            return written.tree.value
        self.scope.scalar(written, path)
        return float(self.numbers(written, path)[0])

    def time(self, written: Formula | datetime.date, path: KeyPath) -> float:
        """The model time that a constant or a date of the scenario stands for."""
        if isinstance(written, Formula):
            return self.number(written, path)
        return float(self.constant(self.scope.time(written, path))[0])


def _sparse(rows: list[int], columns: list[int], values: list[int], shape: tuple[int, int]) -> ca.DM:
    return ca.DM.triplet(rows, columns, ca.DM(values), *shape) if values else ca.DM(*shape)
