"""Compilation of a Scenario to a System, as a list of passes."""

import math
from collections.abc import Collection

import casadi as ca
import numpy as np

from epictl import limits
from epictl.model.arrays import Matrix, NamedArray, Value
from epictl.model.events import Event
from epictl.model.numeric import column
from epictl.model.ranges import check_ranges
from epictl.model.schedules import Input
from epictl.model.scope import Scope, Written
from epictl.model.system import Flow, System
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell, Dimensions, count_cells, union
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.scenario.schema import spec as schema
from epictl.scenario.source import KeyPath

# With more rows than this, writing out a matrix product takes longer than calling it.
_LARGE_TABLE = 32


def compile_system(
    scenario: Scenario, *, free: Collection[str] = (), driven: Collection[str] = (), compact: bool = False
) -> System:
    """Compile a scenario's model, parameters, initial state and events, and check their numbers.

    A parameter in `free` joins the constants p even if a formula of constants defines it; for a schedule, its values
    do, as `name[time]`. A parameter in `driven` joins the inputs w, so that a solver can choose its schedule. With
    `compact`, a product with a large table is one call in the graphs: quick to build and run, but the native kernel
    cannot translate it.
    """
    system = _Compiler(scenario, free, driven, compact).system()
    check_ranges(system)
    return system


class _Compiler:
    """Gives each name its value in the scope, in the order of their dependencies, and gathers x, w and p."""

    def __init__(self, scenario: Scenario, free: Collection[str], driven: Collection[str], compact: bool) -> None:
        self.scenario, self.spec, self.names = scenario, scenario.spec, scenario.names
        self.free, self.driven, self.compact = free, driven, compact
        self.scope = Scope(scenario)
        self.t = ca.SX.sym("t")
        self.scope.values["t"] = NamedArray(self.t)
        # The symbols of x by name, and the starting values of the parameters among them.
        self.states: dict[str, NamedArray] = {}
        self.starts: dict[str, ca.SX] = {}
        # The symbols of w by name, with the values at their knots and whether lines join those.
        self.inputs: dict[str, ca.SX] = {}
        self.schedules: dict[str, tuple[ca.SX, bool]] = {}
        # The symbols of p, with their cells and their values.
        self.constants: list[ca.SX] = []
        self.constant_cells: list[Cell] = []
        self.defaults: list[ca.SX] = []

    def system(self) -> System:
        self._check_size()
        for name in self.spec.model.compartments:
            self.states[name] = self.scope.values[name] = _symbols(name, self.scope.dimensions)
        for name in self.names.order:
            if name not in self.states:
                self.scope.values[name] = self._define(name)
        inputs, slices = self._inputs(), self._slices()
        return System(
            scope=self.scope,
            t=self.t,
            x=column([state.graph for state in self.states.values()]),
            w=column(list(self.inputs.values())),
            p=column(self.constants),
            states=tuple(cell for name in self.states for cell in self.scope.cells(name)),
            slices=slices,
            constants=tuple(self.constant_cells),
            values=np.array(ca.evalf(column(self.defaults))).ravel() if self.defaults else np.zeros(0),
            initial=self._initial(inputs),
            flows=self._flows(slices),
            rates=column([self.scope.graph(name) for name in self.spec.model.flows]),
            equations=self._equations(),
            inputs=inputs,
            events=tuple(self._event(event, ("events", i)) for i, event in enumerate(self.spec.events)),
        )

    def _check_size(self) -> None:
        if len(self.spec.model.compartments) * count_cells(self.scope.dimensions) > limits.STATES:
            message = f"with their strata there are more than {limits.STATES:,} compartments"
            raise self.scenario.error(("model", "compartments"), message)
        for dimension in self.scope.dimensions:
            if len(set(dimension.labels)) < len(dimension):
                raise self.scenario.error(("model", "strata", dimension.name), "a stratum is listed twice")

    def _define(self, name: str) -> Value:
        item, dimensions = self.names.definitions[name], self.scope.dimensions
        if item.kind == "flow":
            return NamedArray(self.scope.spread(item.value, item.path, dimensions), dimensions)
        if item.kind == "derived value":
            return self.scope.value(item.value, item.path)
        if isinstance(item.value, schema.Schedule):
            return self._schedule(name, item.value, item.path)
        table = getattr(item.value, "tree", None)
        if self.compact and isinstance(table, syntax.Table) and _LARGE_TABLE < len(table) == count_cells(dimensions):
            return Matrix(ca.DM(table), dimensions)
        return self._parameter(name, self.scope.value(item.value, item.path))

    def _parameter(self, name: str, value: Value) -> Value:
        """A parameter without a schedule becomes an input, a constant or a state, or else stays its formula."""
        item, is_set = self.names.definitions[name], name in self.names.event_set
        if isinstance(value, Matrix):
            if is_set or name in self.driven:
                raise self.scenario.error(item.path, "a matrix cannot be set or controlled. Multiply it by a parameter")
            return value
        if name in self.driven:
            # Its own value is kept where a schedule can hold it, for the times outside the control's window.
            known = not item.needs & self.names.spread({*self.names.varying, *self.driven})
            baseline = value if known else NamedArray(ca.SX.nan(*value.graph.shape), value.dimensions)
            return self._input(name, [baseline], linear=False)
        if (is_set or name not in self.names.varying) and (name in self.free or not item.needs):
            value = self._constant(name, value)
        if not is_set:
            return value
        has_list = any(isinstance(event.changes.get(name), list) for event in self.spec.events)
        dimensions = self.scope.dimensions if has_list else value.dimensions
        self.states[name], self.starts[name] = _symbols(name, dimensions), value.broadcast(dimensions).graph
        return self.states[name]

    def _constant(self, name: str, value: NamedArray, knot: str | None = None) -> NamedArray:
        """New entries of p, which have this value in the scenario."""
        default = value.graph
        if not default.is_constant():
            default = ca.substitute(default, column(self.constants), column(self.defaults))
        symbols = _symbols(name, value.dimensions)
        self.constants.append(symbols.graph)
        self.constant_cells += self.scope.cells(name, value.dimensions, knot)
        self.defaults.append(default)
        return symbols

    def _schedule(self, name: str, schedule: schema.Schedule, path: KeyPath) -> NamedArray:
        path, values = (*path, "linear" if schedule.linear else "steps"), []
        for time, written in schedule.knots.items():
            knot = time.text if isinstance(time, Formula) else str(time)
            value = self.scope.array(written, (*path, knot))
            values.append(self._constant(name, value, knot) if name in self.free else value)
        return self._input(name, values, linear=schedule.linear is not None)

    def _input(self, name: str, values: list[NamedArray], linear: bool) -> NamedArray:
        """New entries of w, which have these values at their knots."""
        control = self.spec.controls.get(name) if name in self.driven else None
        per_stratum = self.scope.dimensions if control and control.is_per_stratum else ()
        symbols = _symbols(name, union(per_stratum, *(value.dimensions for value in values)))
        self.inputs[name] = symbols.graph
        self.schedules[name] = ca.horzcat(*(value.broadcast(symbols.dimensions).graph for value in values)), linear
        return symbols

    def _inputs(self) -> tuple[Input, ...]:
        inputs, offset = [], 0
        for name, (values, linear) in self.schedules.items():
            item, cells = self.names.definitions[name], tuple(self.scope.cells(name))
            knots = item.value.knots if isinstance(item.value, schema.Schedule) else [self.spec.time.start]
            times = column([self.scope.time(time, item.path) for time in knots])
            inputs.append(Input(name, cells, slice(offset, offset + len(cells)), times, values, linear))
            offset += len(cells)
        return tuple(inputs)

    def _slices(self) -> dict[str, slice]:
        slices, offset = {}, 0
        for name, state in self.states.items():
            slices[name] = slice(offset, offset + state.graph.numel())
            offset = slices[name].stop
        return slices

    def _initial(self, inputs: tuple[Input, ...]) -> ca.SX:
        """x at the start, as a graph of p alone: whatever varies is replaced by its value at the start."""
        given, zero = self.spec.initial, Formula.of(0)
        values = [self._for_state(name, given.get(name, zero), ("initial",)) for name in self.spec.model.compartments]
        initial = column([*values, *self.starts.values()])
        used = {name for _, formula in formulas(given) for name in formula.names}
        if not used & self.names.spread({*self.names.varying, *self.driven}):
            return initial
        start = self.scope.scalar(self.spec.time.start, ("time", "start"))
        symbols = [self.t, *self.inputs.values(), *(self.states[name].graph for name in self.starts)]
        at_start = [start, *(item.at(start) for item in inputs), *self.starts.values()]
        return ca.substitute(initial, column(symbols), column(at_start))

    def _for_state(self, name: str, written: Written, section: KeyPath) -> ca.SX:
        """A value with the cells of a state. It is written under that state's name in `section`."""
        return self.scope.spread(written, (*section, name), self.states[name].dimensions)

    def _flows(self, slices: dict[str, slice]) -> tuple[Flow, ...]:
        return tuple(
            Flow(cell, *(None if end is None else slices[end].start + k for end in (flow.source, flow.target)))
            for name, flow in self.spec.model.flows.items()
            for k, cell in enumerate(self.scope.cells(name))
        )

    def _equations(self) -> ca.SX:
        given, zero = self.spec.model.equations, Formula.of(0)
        return column([self._for_state(name, given.get(name, zero), ("model", "equations")) for name in self.states])

    def _event(self, event: schema.Event, path: KeyPath) -> Event:
        after = {name: state.graph for name, state in self.states.items()}
        after |= {name: self._for_state(name, value, (*path, "set")) for name, value in event.changes.items()}
        jump = column(list(after.values()))
        if event.at is not None:
            return Event(path, jump, column([self.scope.time(t, (*path, "at", i)) for i, t in enumerate(event.at)]))
        every = self.scope.scalar(event.every, (*path, "every")) if event.every else None
        first = self.scope.scalar(self.spec.time.start, ("time", "start")) + (0 if every is None else every)
        first = self.scope.time(event.start, (*path, "from")) if event.start else first
        last = self.scope.time(event.until, (*path, "until")) if event.until else ca.SX(math.inf)
        if event.when is None:
            return Event(path, jump, column([first, last]), every)
        left, right = (self.scope.scalar(side, (*path, "when")) for side in event.when.sides)
        condition = left - right if ">" in event.when.operator else right - left
        return Event(path, jump, column([first, last]), None, condition, "=" in event.when.operator)


def _symbols(name: str, dimensions: Dimensions) -> NamedArray:
    return NamedArray(ca.SX.sym(name, count_cells(dimensions)), dimensions)
