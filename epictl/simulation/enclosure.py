"""Bounds on a graph while one symbol ranges over an interval, by interval arithmetic (Moore 1966)."""

from collections.abc import Callable, Mapping
from functools import partial, reduce

import casadi as ca
import numpy as np

from epictl.model.algebra import operation_code
from epictl.model.numeric import column
from epictl.scenario.functions import FUNCTIONS, IntervalRule

# The lower and the upper bound. Both are NaN where the value is nowhere defined.
Bounds = tuple[ca.SX, ca.SX]
Unary = Callable[[ca.SX], ca.SX]


def enclose(graph: ca.SX, symbol: ca.SX, low: ca.SX, high: ca.SX) -> Bounds:
    """Graphs of bounds on each entry, for the symbol between `low` and `high`. They are not rounded outwards."""
    bounds = _propagate(graph, {symbol.element_hash(): (low, high)}, _RULES)
    return column([least for least, _ in bounds]), column([most for _, most in bounds])


def shape(graph: ca.SX, symbol: ca.SX, low: ca.SX, high: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The bounds of `enclose`, and whether each entry is sure to be continuous and monotonic in the interval."""
    least, most = enclose(graph, symbol, low, high)
    falls, rises = enclose(ca.jacobian(graph, symbol), symbol, low, high)
    return least, most, ca.logic_or(falls >= 0, rises <= 0) * (most - least < np.inf)


def bound_operation(operation: Callable[..., ca.SX], *arguments: Bounds) -> Bounds:
    """Bounds on a function of scalars, entry by entry, given bounds of one shape on each argument.

    An argument that does not vary has the same object for both bounds. These bounds are for inner loops on short
    intervals, so a sinusoid is evaluated only once.
    """
    symbols = [ca.SX.sym("argument") for _ in arguments]
    return _propagate(
        operation(*symbols), dict(zip((s.element_hash() for s in symbols), arguments, strict=True)), _QUICK_RULES
    )[0]


def _propagate(graph: ca.SX, given: Mapping[int, Bounds], rules: Mapping[int, Callable[..., Bounds]]) -> list[Bounds]:
    """The bounds of each entry of a graph, from those `given` for some of its symbols, by their hashes."""
    symbols = ca.symvar(graph)
    function = ca.Function("f", [column(symbols)], [column([graph])])
    work: dict[int, Bounds] = {}
    results: dict[int, Bounds] = {}
    for k in range(function.n_instructions()):
        code, inputs, outputs = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if code == ca.OP_OUTPUT:
            results[outputs[1]] = work[inputs[0]]
        elif code == ca.OP_CONST:
            work[outputs[0]] = _point(ca.SX(function.instruction_constant(k)))
        elif code == ca.OP_INPUT:
            own = symbols[inputs[1]]
            work[outputs[0]] = given.get(own.element_hash()) or _point(own)
        elif all(work[place][0] is work[place][1] for place in inputs):
            operate = ca.SX.unary if len(inputs) == 1 else ca.SX.binary
            work[outputs[0]] = _point(operate(code, *(work[place][0] for place in inputs)))
        else:
            work[outputs[0]] = rules[code](*(work[place] for place in inputs))
    return [results[k] for k in sorted(results)]


def _point(value: ca.SX) -> Bounds:
    return value, value


def _holds_zero(a: Bounds) -> ca.SX:
    return (a[0] <= 0) * (a[1] >= 0)


def _unbounded(where: ca.SX, a: Bounds) -> Bounds:
    return ca.if_else(where, -np.inf, a[0]), ca.if_else(where, np.inf, a[1])


def _corners(function: Callable[[ca.SX, ca.SX], ca.SX], a: Bounds, b: Bounds) -> Bounds:
    values = [function(x, y) for x in a[a[0] is a[1] :] for y in b[b[0] is b[1] :]]
    return reduce(ca.fmin, values), reduce(ca.fmax, values)


def _product(a: Bounds, b: Bounds) -> Bounds:
    # Zero times an infinite bound is zero, since the values themselves are finite.
    return _corners(lambda x, y: ca.if_else(ca.logic_and(x != 0, y != 0), x * y, 0), a, b)


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    return _unbounded(_holds_zero(b) * (b[0] < b[1]), _corners(lambda x, y: x / y, a, b))


def _power(a: Bounds, b: Bounds) -> Bounds:
    low, high = _corners(ca.power, a, b)
    through_zero = (a[0] < 0) * (a[1] >= 0)
    whole = (b[0] == b[1]) * (ca.floor(b[0]) == b[0]) * (b[0] >= 0)
    return _unbounded(through_zero > whole, (ca.if_else(through_zero, ca.fmin(low, 0), low), high))


def _increasing(function: Callable[..., ca.SX], *arguments: Bounds) -> Bounds:
    return function(*(a[0] for a in arguments)), function(*(a[1] for a in arguments))


def _increasing_from_zero(function: Unary, a: Bounds) -> Bounds:
    return _unbounded((a[0] < 0) * (a[1] >= 0), _increasing(function, a))


def _least_at_zero(function: Unary, a: Bounds) -> Bounds:
    ends = _increasing(function, a)
    return ca.if_else(_holds_zero(a), function(ca.SX(0)), ca.fmin(*ends)), ca.fmax(*ends)


def _sinusoid(function: Unary, a: Bounds) -> Bounds:
    crest = ca.atan2(function(ca.SX(np.pi / 2)), function(ca.SX(0)))
    first, last = ((end - crest) / (2 * np.pi) for end in a)
    ends = _increasing(function, a)
    low = ca.if_else(ca.ceil(first - 0.5) <= last - 0.5, -1, ca.fmin(*ends))
    return low, ca.if_else(ca.ceil(first) <= last, 1, ca.fmax(*ends))


def _sinusoid_by_slope(function: Unary, a: Bounds) -> Bounds:
    centre, radius = function((a[0] + a[1]) / 2), (a[1] - a[0]) / 2
    return ca.fmax(centre - radius, -1), ca.fmin(centre + radius, 1)


def _difference(a: Bounds, b: Bounds) -> Bounds:
    return a[0] - b[1], a[1] - b[0]


def _truth(a: Bounds) -> Bounds:
    return 1 - _holds_zero(a), ca.logic_or(a[0] != 0, a[1] != 0)


def _negation(a: Bounds) -> Bounds:
    low, high = _truth(a)
    return 1 - high, 1 - low


_BY_PROPERTY: dict[IntervalRule, Callable[..., Bounds]] = {
    IntervalRule.INCREASING: _increasing,
    IntervalRule.INCREASING_FROM_ZERO: _increasing_from_zero,
    IntervalRule.LEAST_AT_ZERO: _least_at_zero,
    IntervalRule.SINUSOID: _sinusoid,
}
_RULES: dict[int, Callable[..., Bounds]] = {
    ca.OP_ADD: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    ca.OP_SUB: _difference,
    ca.OP_MUL: _product,
    ca.OP_DIV: _quotient,
    ca.OP_NEG: lambda a: (-a[1], -a[0]),
    ca.OP_TWICE: lambda a: (2 * a[0], 2 * a[1]),
    ca.OP_SQ: partial(_least_at_zero, lambda x: x * x),
    ca.OP_INV: lambda a: _quotient(_point(ca.SX(1)), a),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SIGN: partial(_increasing, ca.sign),
    ca.OP_LT: lambda a, b: (a[1] < b[0], a[0] < b[1]),
    ca.OP_LE: lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    ca.OP_EQ: lambda a, b: _negation(_difference(a, b)),
    ca.OP_NE: lambda a, b: _truth(_difference(a, b)),
    ca.OP_NOT: _negation,
    ca.OP_AND: lambda a, b: _increasing(ca.fmin, _truth(a), _truth(b)),
    ca.OP_OR: lambda a, b: _increasing(ca.fmax, _truth(a), _truth(b)),
    ca.OP_IF_ELSE_ZERO: lambda a, b: _product(_truth(a), b),
    **{
        operation_code(row): partial(_BY_PROPERTY[row.bounds], getattr(ca, row.casadi))
        for row in FUNCTIONS.values()
        if row.bounds in _BY_PROPERTY
    },
}
_QUICK_RULES = _RULES | {
    operation_code(row): partial(_sinusoid_by_slope, getattr(ca, row.casadi))
    for row in FUNCTIONS.values()
    if row.bounds is IntervalRule.SINUSOID
}
