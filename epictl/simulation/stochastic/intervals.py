"""Bounds on formulas over a window of time: the rules of `simulation/enclosure.py`, applied to whole arrays.

They always contain the true range, and they are tight on a short window. Stochastic runs use them to bound rates that
change between transitions.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce

import casadi as ca
import numpy as np

from epictl.model import algebra
from epictl.model.arrays import NamedArray, Value, elementwise
from epictl.model.flows import FlowBlock
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.functions import FUNCTIONS
from epictl.simulation.enclosure import bound_operation
from epictl.simulation.kernel.logic import every

# The least and the greatest value. For a value that does not move, both are the same object.
Interval = tuple[Value, Value]


class IntervalEvaluator:
    """Evaluates a scope's names and formulas on intervals.

    `moving` gives the intervals of t and of the inputs that are linear in time. All other inputs and states are
    fixed.
    """

    def __init__(self, system: System, moving: Mapping[str, Interval]) -> None:
        self.scope, self.moving, switches = system.scope, dict(moving), system.switches
        self._untimed = switches.modes[np.flatnonzero(~switches.timed).tolist(), :]
        # The intervals of the switches that are on both time and the state.
        self._switches: dict[syntax.Tree, Interval] = {}
        for name, tree in self.scope.definitions.items():
            if self._moves(tree):
                # A flow's value has the cells of its ends, even where its formula does not.
                low, high = (_cellwise(_broadcast, end, self.scope.values[name]) for end in self.of(tree))
                self.moving[name] = low, high

    def named(self, name: str) -> Interval:
        """The interval of a name."""
        return self.moving.get(name, (self.scope.values[name],) * 2)

    def of(self, tree: syntax.Tree) -> Interval:
        """The interval of a formula."""
        if self._moves(tree):
            match tree:
                case syntax.Name():
                    return self.moving[tree.name]
                case syntax.Index() | syntax.Sum():
                    low, high = (algebra.reduced(tree, end, self.scope.dimensions) for end in self.of(tree.operand))
                    return low, high
                case syntax.Call(function, arguments):
                    return self._call(tree, function, *map(self.of, arguments))
                case syntax.Chain():
                    return algebra.fold_chain(tree, self.of, apply, lambda interval: interval[0])
        value = self.scope.evaluate(tree)
        return value, value

    def of_block(self, block: FlowBlock) -> Interval:
        """The intervals of the rates of a block's transitions."""
        factors: list[Interval] = []
        for name, entries in block.factors:
            ends = [block.gathered(end, entries) for end in _ends(self.named(name))]
            factors.append((ends[0], ends[-1]))
        return reduce(partial(apply, "*"), factors)

    def switches_are_constant(self) -> ca.SX:
        """Whether no switch that is on both time and the state, such as `t < began + 14`, can change."""
        for tree in self.scope.switches.known:
            self.of(tree)
        return every(*(low.graph == high.graph for low, high in self._switches.values()))

    def _moves(self, tree: syntax.Tree) -> bool:
        return any(use.name in self.moving for use in syntax.names(tree))

    def _call(self, tree: syntax.Tree, name: str, /, *arguments: Interval) -> Interval:
        if name in FUNCTIONS and FUNCTIONS[name].definition:
            return algebra.by_definition(name, arguments, partial(self._call, tree))
        modes = self.scope.switches.known.get(tree) if name in algebra.JUMPS else None
        if modes is None:
            return apply(name, *arguments)
        if not ca.depends_on(modes.graph, self._untimed):  # A timed switch changes only between segments.
            return modes, modes
        self._switches[tree] = apply(name, *arguments)
        return self._switches[tree]


def apply(name: str, /, *arguments: Interval) -> Interval:
    """An operator, or a function of the table, applied to intervals."""
    if name == "@":
        return _matrix_product(*arguments)
    if len(arguments) > 2 and FUNCTIONS[name].arguments[0] == 2:
        return reduce(partial(apply, name), arguments)
    shape = algebra.apply(name, *(low for low, _ in arguments))
    bounds = []
    for interval in arguments:
        ends = [_cellwise(_broadcast, end, shape).graph for end in _ends(interval)]
        bounds.append((ends[0], ends[-1]))
    low, high = bound_operation(lambda *scalars: algebra.apply(name, *map(NamedArray, scalars)).graph, *bounds)
    return replace(shape, graph=low), replace(shape, graph=high)


def _matrix_product(matrix: Interval, vector: Interval) -> Interval:
    """The product of an interval matrix and an interval vector, in midpoint-radius form (Rump 1999)."""
    (middle, width), (centre, radius) = _centre_and_radius(matrix), _centre_and_radius(vector)
    reach = algebra.apply("@", _cellwise(ca.fabs, middle), radius)
    if len(_ends(matrix)) > 1:
        largest = algebra.apply("+", _cellwise(ca.fabs, centre), radius)
        reach = algebra.apply("+", reach, algebra.apply("@", width, largest))
    product = algebra.apply("@", middle, centre)
    return algebra.apply("-", product, reach), algebra.apply("+", product, reach)


def _centre_and_radius(interval: Interval) -> tuple[Value, Value]:
    centre = _cellwise(lambda low, high: (low + high) / 2, *interval)
    return centre, _cellwise(lambda low, high: (high - low) / 2, *interval)


def _ends(interval: Interval) -> tuple[Value, ...]:
    return interval[:1] if interval[0] is interval[1] else interval


def _broadcast(graph: ca.SX | float, like: ca.SX) -> ca.SX:
    return graph + ca.SX.zeros(*like.shape)


def _cellwise(function: Callable[..., ca.SX], *values: Value) -> Value:
    return elementwise("a bound", function, *values)
