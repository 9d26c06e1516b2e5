"""Compilation of a Scenario to a System, as a list of passes."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.model.arrays import Matrix, NamedArray, Value
from epictl.model.compartments import State, assigned, declare_compartments, picked
from epictl.model.event_compiler import compile_event
from epictl.model.events import Event
from epictl.model.flows import FlowCompiler
from epictl.model.numeric import column
from epictl.model.ranges import check_ranges
from epictl.model.reproduction.rt_graph import check_rt, rt_graph
from epictl.model.reproduction.target import SolvedEntry, TargetSolver
from epictl.model.schedules import Input
from epictl.model.scope import Scope
from epictl.model.switches import Switches
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell, Dimension, Dimensions, count_cells, union
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.scenario.schema import spec as schema
from epictl.scenario.source import KeyPath
from epictl.scenario.values import By, Written

# With more rows than this, writing out a matrix product takes longer than calling it.
_LARGE_TABLE = 32
# Where the search for a target R0 starts: a value that suits a rate and a share alike.
_FIRST_GUESS = 0.25


def compile_system(
    scenario: Scenario, *, free: Collection[str] = (), driven: Collection[str] = (), compact: bool = False
) -> System:
    """Compile a scenario's model, parameters, initial state and events, and check their numbers.

    A parameter in `free` joins the constants p even if a formula of constants defines it; for a schedule, its values
    do, as `name[time]`. A parameter in `driven` joins the inputs w, so that a solver can choose its schedule. With
    `compact`, a product with a large table is one call in the graphs: quick to build and run, but the native kernel
    cannot translate it.
    """
    if scenario.names.targeted:
        system = _with_target(scenario, free, driven, compact)
    else:
        system = _Compiler(scenario, free, driven, compact).system()
    check_ranges(system)
    if (path := scenario.names.rt_use) and not driven:
        check_rt(system, path)
    return system


def _with_target(scenario: Scenario, free: Collection[str], driven: Collection[str], compact: bool) -> System:
    """A system with a parameter that is solved for R0. If that is itself `free`, the solution is only its default."""
    (name,) = scenario.names.targeted
    plain = _Compiler(scenario, (), (), compact).system()
    solver = TargetSolver(plain, name)
    system = replace(plain, target=SolvedEntry(plain, solver), values=plain.values.copy())
    system.values[solver.index] = value = solver.value
    if not free and not driven:
        return system
    check_ranges(system)
    system = _Compiler(scenario, free, driven, compact, value).system()
    if name in free:
        return system
    if free:
        solver = TargetSolver(_Compiler(scenario, free, (), compact, value).system() if driven else system, name)
    return replace(system, target=SolvedEntry(system, solver))


class _Compiler:
    """Gives each name its value in the scope, in the order of their dependencies, and gathers x, w and p."""

    def __init__(
        self,
        scenario: Scenario,
        free: Collection[str],
        driven: Collection[str],
        compact: bool,
        solved: float = _FIRST_GUESS,
    ) -> None:
        # The value in p of a parameter that is solved for R0.
        self.solved = solved
        self.scenario, self.spec, self.names = scenario, scenario.spec, scenario.names
        self.free, self.driven, self.compact = free, driven, compact
        self.scope = Scope(scenario)
        self.t = ca.SX.sym("t")
        self.scope.values["t"] = NamedArray(self.t)
        # The parts of x by name, and the starting values of the parameters among them.
        self.states = declare_compartments(self.scope)
        self.starts: dict[str, ca.SX] = {}
        # The parts of w by name, with their values at their knots.
        self.inputs: dict[str, ca.SX] = {}
        self.knot_values: dict[str, ca.SX] = {}
        # The parts of p, with their cells and their values.
        self.constants: list[ca.SX] = []
        self.constant_cells: list[Cell] = []
        self.defaults: list[ca.SX] = []
        self.flows = FlowCompiler(self.scope, dict(self.states))
        compartments = [state.symbols.graph for state in self.states.values()]
        self.scope.switches.continuously += [self.t, *compartments]
        self.scope.switches.unforeseen += compartments
        counts = [state.symbols.graph for name, state in self.states.items() if name not in self.spec.model.equations]
        self.scope.switches.people = column(counts)

    def system(self) -> System:
        names, acting = self.names, self._acting()
        self._define_all([name for name in names.order if name not in names.of_rt], acting)
        equations = self._equations()
        if names.rt_use is not None:
            self.scope.values["Rt"] = NamedArray(rt_graph(self._assemble(equations, ()), names.rt_use))
            self._define_all([name for name in names.order if name in names.of_rt], acting)
        self._record_other_switches()
        events = tuple(compile_event(k, self.scope, self.states, self.flows) for k in range(len(self.spec.events)))
        return self._assemble(equations, events)

    def _define_all(self, names: Iterable[str], acting: set[str]) -> None:
        for name in names:
            if name not in self.spec.model.compartments:
                # A switch on the state that only an output has is not worth stopping a run for.
                with self.scope.switches.recording(self.names.definitions[name].path, only_timed=name not in acting):
                    self._define(name)

    def _assemble(self, equations: ca.SX, events: tuple[Event, ...]) -> System:
        """The system of all that has been defined so far."""
        switches = self.scope.switches.switches()
        inputs = self._inputs(offset=len(switches))
        blocks = tuple(block for name in self.spec.model.flows for block in self.flows.blocks[name])
        return System(
            scope=self.scope,
            t=self.t,
            x=column([state.symbols.graph for state in self.states.values()]),
            w=column([switches.modes, *self.inputs.values()]),
            p=column(self.constants),
            states=tuple(cell for state in self.states.values() for cell in state.cells(self.scope)),
            slices={name: state.entries for name, state in self.states.items()},
            constants=tuple(self.constant_cells),
            values=np.array(ca.evalf(column(self.defaults))).ravel() if self.defaults else np.zeros(0),
            initial=self._initial(inputs, switches),
            blocks=blocks,
            rates=column([block.rates(self.scope) for block in blocks]),
            equations=equations,
            inputs=inputs,
            events=events,
            switches=switches,
        )

    def _measured(self) -> Iterator[tuple[KeyPath, Formula]]:
        """The formulas outside the model that are integrated, or followed, along a run."""
        spec = self.spec
        for key in ("running", "peak"):
            yield from formulas(getattr(spec.objective, key, None), ("objective", key))
        for name, constraint in spec.constraints.items():
            if constraint.kind != "final":
                yield from ((("constraints", name, constraint.kind), side) for side in constraint.comparison.sides)
        for name, series in spec.fit.observe.items() if spec.fit else ():
            if series.kind in ("incidence", "cumulative"):
                yield ("fit", "observe", name, "model"), series.model

    def _acting(self) -> set[str]:
        """The names that the equations, the conditions of events, or the measured formulas depend on."""
        spec = self.spec
        roots = [*formulas([spec.model.equations, [event.when for event in spec.events]]), *self._measured()]
        return self.names.upstream({*spec.model.flows, *(name for _, formula in roots for name in formula.names)})

    def _record_other_switches(self) -> None:
        """Those formulas are compiled later, by when w is settled."""
        for path, formula in self._measured():
            if any(isinstance(part, syntax.Call) for part in syntax.parts(formula.tree)):
                with self.scope.switches.recording(path):
                    self.scope.value(formula, path)

    def _define(self, name: str) -> None:
        item, scope = self.names.definitions[name], self.scope
        if item.kind == "flow":
            self.flows.define(name)
        elif item.kind == "derived value":
            scope.define(name, item.value.tree, item.path)
        elif isinstance(item.value, schema.Schedule):
            scope.values[name] = self._schedule(name, item.value, item.path)
        elif isinstance(item.value, schema.Target):
            scope.values[name] = self._parameter(name, self._constant(name, NamedArray(ca.SX(self.solved))))
        elif table := self._large_table(item.value, item.path):
            scope.values[name] = self._parameter(name, table)
        else:
            value = scope.value(item.value, item.path)
            scope.values[name] = self._parameter(name, value)
            if scope.values[name] is value and item.needs and isinstance(item.value, Formula):
                scope.definitions[name] = item.value.tree

    def _large_table(self, written: Written, path: KeyPath) -> Matrix | None:
        """A matrix that stays plain numbers, if the system is to be compact."""
        table = getattr(written.values if isinstance(written, By) else written, "tree", None)
        if not self.compact or not isinstance(table, syntax.Table) or len(table) <= _LARGE_TABLE:
            return None
        dimensions = tuple(self.scope.named(written.by, path)) if isinstance(written, By) else self.scope.listed
        return Matrix(ca.DM(table), dimensions) if len(table) == count_cells(dimensions) else None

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
            return self._input(name, [value if known else NamedArray(ca.SX.nan(*value.graph.shape), value.dimensions)])
        is_constant = (is_set or name not in self.names.varying) and (name in self.free or not item.needs)
        if is_constant and name not in self.names.targeted:
            value = self._constant(name, value)
        if not is_set:
            return value
        start = next(reversed(self.states.values())).entries.stop
        state = self.states[name] = State.of(name, self._set_dimensions(name, value.dimensions), start)
        self.starts[name] = value.broadcast(state.dimensions).graph
        self.scope.switches.unforeseen.append(state.symbols.graph)
        return state.symbols

    def _set_dimensions(self, name: str, own: Dimensions) -> Dimensions:
        """A parameter that events set also has the dimensions that they pick in it, or give it values by."""
        scope, result = self.scope, own
        for number, event in enumerate(self.spec.events):
            for key, written in event.changes.items():
                cell, path = Cell.parse(key), ("events", number, "set", key)
                if cell.name == name:
                    picks = picked(scope, cell, own or scope.dimensions, path)
                    result = union(result, picks, self._implied(written, own or tuple(picks), path))
        return result

    def _implied(self, written: Written | None, own: Dimensions, path: KeyPath) -> Iterable[Dimension]:
        """The dimensions that a list, or values `by` dimensions, give a parameter that has the dimensions `own`."""
        if isinstance(written, By):
            return self.scope.named(written.by, (*path, "by"))
        return self.scope.listed if isinstance(written, list) and not own else ()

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
        symbols = self._input(name, values)
        if schedule.linear:
            self.scope.switches.continuously.append(symbols.graph)
        return symbols

    def _input(self, name: str, values: list[NamedArray]) -> NamedArray:
        """New entries of w, which have these values at their knots."""
        dimensions = union(*(value.dimensions for value in values))
        if control := self.spec.controls.get(name) if name in self.driven else None:
            bounds = (
                self._implied(getattr(control, key), dimensions, ("controls", name, key)) for key in ("min", "max")
            )
            dimensions = union(dimensions, *bounds, self.scope.listed if control.per_stratum and not dimensions else ())
        symbols = _symbols(name, dimensions)
        self.inputs[name] = symbols.graph
        self.knot_values[name] = ca.horzcat(*(value.broadcast(dimensions).graph for value in values))
        if name in self.driven:
            self.scope.switches.continuously.append(symbols.graph)
            self.scope.switches.unforeseen.append(symbols.graph)
        return symbols

    def _inputs(self, offset: int) -> tuple[Input, ...]:
        inputs = []
        for name, values in self.knot_values.items():
            item, cells = self.names.definitions[name], tuple(self.scope.cells(name))
            schedule = item.value if isinstance(item.value, schema.Schedule) else None
            knots = schedule.knots if schedule else [self.spec.time.start]
            times = column([self.scope.time(time, item.path) for time in knots])
            period = (
                self.scope.scalar(schedule.repeat, (*item.path, "repeat")) if schedule and schedule.repeat else None
            )
            linear = schedule is not None and schedule.linear is not None
            inputs.append(Input(name, cells, slice(offset, offset + len(cells)), times, values, linear, period))
            offset += len(cells)
        return tuple(inputs)

    def _initial(self, inputs: tuple[Input, ...], switches: Switches) -> ca.SX:
        """x at the start, as a graph of p alone: whatever varies is replaced by its value at the start."""
        given, compartments = self.spec.initial, (self.states[name] for name in self.spec.model.compartments)
        values = [
            assigned(self.scope, c, ca.SX.zeros(c.symbols.graph.shape), given, ("initial",)) for c in compartments
        ]
        initial = column([*values, *self.starts.values()])
        used = {name for _, formula in formulas(given) for name in formula.names}
        if not used & self.names.spread({*self.names.varying, *self.driven}):
            return initial
        start = self.scope.scalar(self.spec.time.start, ("time", "start"))
        symbols = [self.t, *self.inputs.values(), *(self.states[name].symbols.graph for name in self.starts)]
        at_start = [start, *(item.at(start) for item in inputs), *self.starts.values()]
        return ca.substitute(switches.pointwise(initial), column(symbols), column(at_start))

    def _equations(self) -> ca.SX:
        parts = []
        for name, state in self.states.items():
            path, formula = ("model", "equations", name), self.spec.model.equations.get(name)
            if formula and state.stages:
                raise self.scenario.error(
                    path, f"{name} has stages, and an equation does not say which it changes. Write it as flows"
                )
            with self.scope.switches.recording(path):
                parts.append(self.scope.spread(formula, path, state.dimensions) if formula else 0 * state.symbols.graph)
        return column(parts)


def _symbols(name: str, dimensions: Dimensions) -> NamedArray:
    return NamedArray(ca.SX.sym(name, count_cells(dimensions)), dimensions)
