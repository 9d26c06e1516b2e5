"""From a Scenario to a System, as a list of passes."""

import math
from collections.abc import Collection

import casadi as ca
import numpy as np

from epictl import limits
from epictl.model.numeric import column
from epictl.model.ranges import check_ranges
from epictl.model.scope import Scope
from epictl.model.system import Event, Flow, Input, System
from epictl.scenario import syntax
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.scenario.schema import spec as schema
from epictl.scenario.source import KeyPath

# With more strata than this, writing out a matrix product takes longer than calling it.
_WIDE = 32


def compile_system(
    scenario: Scenario, *, free: Collection[str] = (), driven: Collection[str] = (), compact: bool = False
) -> System:
    """The scenario's system.

    A parameter in `free` joins p even if a formula of constants defines it; for a schedule, its values do, as
    `name[time]`. A parameter in `driven` joins w, so that a solver can choose its course. With `compact`, a
    product with a large table is one call in the graphs: quick to build and run, but not for translating further.
    """
    system = _Compiler(scenario, free, driven, compact).system()
    check_ranges(system)
    return system


class _Compiler:
    def __init__(self, scenario: Scenario, free: Collection[str], driven: Collection[str], compact: bool) -> None:
        self.scenario, self.spec, self.names = scenario, scenario.spec, scenario.names
        self.free, self.driven = free, driven
        self._check_size()
        self.scope = Scope(scenario)
        self.compact = compact and self.scope.width > _WIDE
        self.t = self.scope.values["t"] = ca.SX.sym("t")
        self.states: dict[str, ca.SX] = {}
        self.starts: dict[str, ca.SX] = {}
        self.inputs: dict[str, ca.SX] = {}
        self.schedules: dict[str, tuple[ca.SX, bool]] = {}
        self.constants: list[ca.SX] = []
        self.labels: list[str] = []
        self.defaults: list[ca.SX] = []

    def system(self) -> System:
        for name in self.spec.model.compartments:
            self.states[name] = self.scope.values[name] = ca.SX.sym(name, self.scope.width)
        for name in self.names.order:
            if name not in self.states:
                self.scope.values[name] = self._define(name)
        x, w, p = column(list(self.states.values())), column(list(self.inputs.values())), column(self.constants)
        inputs = self._inputs()
        return System(
            scope=self.scope,
            t=self.t,
            x=x,
            w=w,
            p=p,
            states=tuple(label for name, s in self.states.items() for label in self.scope.labels(name, s.numel())),
            constants=tuple(self.labels),
            values=np.array(ca.evalf(column(self.defaults))).ravel() if self.defaults else np.zeros(0),
            initial=self._initial(inputs),
            flows=self._flows(),
            rates=column([self.scope.values[name] for name in self.spec.model.flows]),
            equations=self._equations(),
            inputs=inputs,
            events=tuple(self._event(event, ("events", i)) for i, event in enumerate(self.spec.events)),
        )

    def _check_size(self) -> None:
        model = self.spec.model
        if len(model.compartments) * math.prod(map(len, model.strata.values())) > limits.STATES:
            message = f"with their strata there are more than {limits.STATES:,} compartments"
            raise self.scenario.error(("model", "compartments"), message)
        for name, labels in model.strata.items():
            if len(set(labels)) < len(labels):
                raise self.scenario.error(("model", "strata", name), "a stratum is listed twice")

    def _define(self, name: str) -> ca.SX:
        item = self.names.definitions[name]
        if item.kind == "flow":
            return self.scope.per_stratum(item.value, item.path)
        if item.kind == "derived value":
            return self.scope.any(item.value, item.path)
        if isinstance(item.value, schema.Schedule):
            return self._schedule(name, item.value, item.path)
        table = getattr(item.value, "tree", None)
        if self.compact and isinstance(table, syntax.Table) and len(table) == self.scope.width:
            return ca.DM(table)
        value = self.scope.any(item.value, item.path)
        if value.size2() > 1 and (name in self.names.event_set or name in self.driven):
            raise self.scenario.error(item.path, "a matrix cannot be set or controlled. Multiply it by a parameter")
        if name in self.driven:
            # Its own value is kept where a schedule can hold it, for the times outside the control's window.
            known = not item.needs & self.names.spread({*self.names.varying, *self.driven})
            return self._input(name, value if known else ca.SX.nan(*value.shape), linear=False)
        if value.size2() == 1 and name not in self.names.varying - set(self.names.event_set):
            value = self._constant(name, value) if name in self.free or not item.needs else value
        if name in self.names.event_set:
            size = max([value.numel(), *(self._size(e.changes[name]) for e in self.spec.events if name in e.changes)])
            self.states[name], self.starts[name] = ca.SX.sym(name, size), value + ca.SX.zeros(size)
            return self.states[name]
        return value

    def _size(self, value: Formula | list[Formula]) -> int:
        return self.scope.width if isinstance(value, list) else 1

    def _constant(self, name: str, value: ca.SX) -> ca.SX:
        if not value.is_constant():
            value = ca.substitute(value, column(self.constants), column(self.defaults))
        self.constants.append(ca.SX.sym(name, value.numel()))
        self.labels += self.scope.labels(name, value.numel())
        self.defaults.append(value)
        return self.constants[-1]

    def _schedule(self, name: str, schedule: schema.Schedule, path: KeyPath) -> ca.SX:
        path, values = (*path, "linear" if schedule.linear else "steps"), []
        for time, value in schedule.knots.items():
            key = time.text if isinstance(time, Formula) else str(time)
            graph = self.scope.vector(value, (*path, key))
            values.append(self._constant(f"{name}[{key}]", graph) if name in self.free else graph)
        size = max(value.numel() for value in values)
        values = [value if value.numel() == size else ca.repmat(value, size, 1) for value in values]
        return self._input(name, ca.horzcat(*values), linear=schedule.linear is not None)

    def _input(self, name: str, values: ca.SX, linear: bool) -> ca.SX:
        control = self.spec.controls.get(name)
        if name in self.driven and control and control.is_per_stratum and values.size1() == 1:
            values = ca.repmat(values, self.scope.width, 1)
        self.inputs[name] = ca.SX.sym(name, values.size1())
        self.schedules[name] = (values, linear)
        return self.inputs[name]

    def _inputs(self) -> tuple[Input, ...]:
        inputs, offset = [], 0
        for name, (values, linear) in self.schedules.items():
            item = self.names.definitions[name]
            knots = item.value.knots if isinstance(item.value, schema.Schedule) else [self.spec.time.start]
            times = column([self.scope.time(time, item.path) for time in knots])
            inputs.append(Input(name, slice(offset, offset + values.size1()), times, values, linear))
            offset += values.size1()
        return tuple(inputs)

    def _initial(self, inputs: tuple[Input, ...]) -> ca.SX:
        """A graph of p alone: whatever varies is replaced by its value at the start."""
        given, zero = self.spec.initial, Formula.of(0)
        values = [self.scope.per_stratum(given.get(n, zero), ("initial", n)) for n in self.spec.model.compartments]
        initial = column([*values, *self.starts.values()])
        used = {name for _, formula in formulas(given) for name in formula.names}
        if not used & self.names.spread({*self.names.varying, *self.driven}):
            return initial
        start = self.scope.scalar(self.spec.time.start, ("time", "start"))
        symbols = [self.t, *self.inputs.values(), *(self.states[name] for name in self.starts)]
        at_start = [start, *(_value_at(item, start) for item in inputs), *self.starts.values()]
        return ca.substitute(initial, column(symbols), column(at_start))

    def _flows(self) -> tuple[Flow, ...]:
        width = self.scope.width
        first = {name: index * width for index, name in enumerate(self.spec.model.compartments)}
        return tuple(
            Flow(name, label, *(None if end is None else first[end] + k for end in (flow.source, flow.target)))
            for name, flow in self.spec.model.flows.items()
            for k, label in enumerate(self.scope.labels(name))
        )

    def _equations(self) -> ca.SX:
        given = self.spec.model.equations
        return column(
            [
                self.scope.per_stratum(given[name], ("model", "equations", name)) if name in given else 0 * symbol
                for name, symbol in self.states.items()
            ]
        )

    def _event(self, event: schema.Event, path: KeyPath) -> Event:
        after = dict(self.states)
        for name, value in event.changes.items():
            shape = self.scope.scalar if after[name].is_scalar() else self.scope.per_stratum
            after[name] = shape(value, (*path, "set", name))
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


def _value_at(item: Input, time: ca.SX) -> ca.SX:
    """A schedule's value, whatever the order of its times: from the last knot not after `time` and the next one."""
    before, after, left, right = ca.SX(-1e300), ca.SX(1e300), item.values[:, 0], item.values[:, 0]
    for knot, value in zip(ca.vertsplit(item.times), ca.horzsplit(item.values), strict=True):
        is_left, is_right = ca.logic_and(knot <= time, knot >= before), ca.logic_and(knot > time, knot < after)
        before, left = ca.if_else(is_left, knot, before), ca.if_else(is_left, value, left)
        after, right = ca.if_else(is_right, knot, after), ca.if_else(is_right, value, right)
    share = (time - before) / (after - before) if item.linear else 0
    return ca.if_else(before == -1e300, right, left + share * (right - left))
