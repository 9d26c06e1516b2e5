"""Bounds on formulas over a window of time, by interval arithmetic (Moore 1966).

They always contain the true range, and they are tight on a short window. Stochastic runs use them to bound rates that
change between transitions.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce

import casadi as ca
import numpy as np

from epictl.model import algebra
from epictl.model.arrays import NamedArray, Value, elementwise
from epictl.model.flows import FlowBlock
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.functions import FUNCTIONS, IntervalRule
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
    if name in FUNCTIONS:
        return _function(name, *arguments)
    if name == "neg":
        ((low, high),) = arguments
        return algebra.apply(name, high), algebra.apply(name, low)
    left, right = arguments
    if name in ("and", "or"):
        left, right = _truth(left), _truth(right)
    if name in ("+", "and", "or"):
        return algebra.apply(name, left[0], right[0]), algebra.apply(name, left[1], right[1])
    if name in ("==", "!="):
        differ = _truth(apply("-", left, right))
        return differ if name == "!=" else apply("not", differ)
    if name in ("<", "<="):
        return algebra.apply(name, left[1], right[0]), algebra.apply(name, left[0], right[1])
    if name in ("-", ">", ">="):
        return algebra.apply(name, left[0], right[1]), algebra.apply(name, left[1], right[0])
    return _matrix_product(left, right) if name == "@" else _by_corners(name, left, right)


def _function(name: str, *arguments: Interval) -> Interval:
    (lows, highs), zero = zip(*arguments, strict=True), NamedArray(ca.SX(0))
    match FUNCTIONS[name].bounds:
        case IntervalRule.INCREASING:
            return algebra.apply(name, *lows), algebra.apply(name, *highs)
        case IntervalRule.INCREASING_FROM_ZERO:
            return algebra.apply(name, _cellwise(ca.fmax, *lows, zero)), algebra.apply(name, *highs)
        case IntervalRule.LEAST_AT_ZERO:
            nearest = _cellwise(lambda low, high: ca.fmin(ca.fmax(low, 0), high), *lows, *highs)
            ends = (algebra.apply(name, end) for end in (*lows, *highs))
            return algebra.apply(name, nearest), _cellwise(ca.fmax, *ends)
        case IntervalRule.SINUSOID:
            middle, radius = _centre_and_radius(*arguments)
            centre = algebra.apply(name, middle)
            low = _cellwise(lambda value, reach: ca.fmax(value - reach, -1), centre, radius)
            return low, _cellwise(lambda value, reach: ca.fmin(value + reach, 1), centre, radius)
        case IntervalRule.NEGATION:
            surely, possibly = _truth(*arguments)
            return algebra.apply(name, possibly), algebra.apply(name, surely)
        case IntervalRule.CHOICE:
            # Where the condition is settled, both of its ends choose the same branch.
            least, most = (
                [algebra.apply(name, end, *branches[1:]) for end in _truth(arguments[0])] for branches in (lows, highs)
            )
            return _cellwise(ca.fmin, *least), _cellwise(ca.fmax, *most)
        case IntervalRule.BY_DEFINITION:
            return algebra.by_definition(name, arguments, apply)


def _truth(interval: Interval) -> Interval:
    """Whether a value is surely not zero, and whether it may be not zero."""
    surely = _cellwise(lambda low, high: ca.logic_or(low > 0, high < 0), *interval)
    return surely, _cellwise(lambda low, high: ca.logic_or(low != 0, high != 0), *interval)


def _by_corners(name: str, left: Interval, right: Interval) -> Interval:
    """A product, a quotient or a power takes its extremes at the corners, unless a pole or a zero lies between."""
    corners = [algebra.apply(name, first, second) for first in _ends(left) for second in _ends(right)]
    low, high = (reduce(partial(_cellwise, pick), corners) for pick in (ca.fmin, ca.fmax))
    if name == "/" and len(_ends(right)) > 1:
        pole = _holds_zero(right)
    elif name == "^" and len(_ends(left)) > 1:
        low = _cellwise(ca.fmin, low, _where(_holds_zero(left), 0, low))
        pole = _cellwise(lambda zero, exponent: zero * (exponent < 0), _holds_zero(left), right[0])
    else:
        return low, high
    return _where(pole, -math.inf, low), _where(pole, math.inf, high)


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


def _holds_zero(interval: Interval) -> Value:
    return _cellwise(lambda low, high: (low <= 0) * (high >= 0), *interval)


def _where(condition: Value, number: float, other: Value) -> Value:
    def choose(condition: ca.SX, other: ca.SX) -> ca.SX:
        return ca.if_else(_broadcast(condition, other), _broadcast(number, other), other)

    return _cellwise(choose, condition, other)


def _broadcast(graph: ca.SX | float, like: ca.SX) -> ca.SX:
    return graph + ca.SX.zeros(*like.shape)


def _cellwise(function: Callable[..., ca.SX], *values: Value) -> Value:
    return elementwise("a bound", function, *values)
