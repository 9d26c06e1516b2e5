"""Bounds on a CasADi function over many boxes at once, by interval arithmetic (Moore 1966) on its instructions."""

from collections.abc import Callable, Sequence
from functools import partial

import casadi as ca
import numpy as np

from epictl.model.algebra import operation_code
from epictl.model.numeric import Array
from epictl.scenario.functions import FUNCTIONS, IntervalRule

# The lower and the upper bounds. Both are NaN where the value is nowhere defined.
Bounds = tuple[Array, Array]
Unary = Callable[[Array], Array]


class Enclosure:
    """A function of one dense column, whose outputs are scalars. Bounds are not rounded outwards."""

    def __init__(self, function: ca.Function) -> None:
        self._code = [
            (
                code := function.instruction_id(k),
                function.instruction_constant(k) if code == ca.OP_CONST else function.instruction_input(k),
                function.instruction_output(k),
            )
            for k in range(function.n_instructions())
        ]

    def __call__(self, arguments: Sequence[Bounds]) -> list[Bounds]:
        """Bounds on each output, given those on each entry of the input."""
        work: dict[int, Bounds] = {}
        results: dict[int, Bounds] = {}
        with np.errstate(all="ignore"):
            for code, operands, places in self._code:
                if code == ca.OP_CONST:
                    work[places[0]] = (np.full_like(arguments[0][0], operands),) * 2
                elif code == ca.OP_INPUT:
                    work[places[0]] = arguments[operands[1]]
                elif code == ca.OP_OUTPUT:
                    results[places[0]] = work[operands[0]]
                else:
                    work[places[0]] = _RULES[code](*(work[place] for place in operands))
        return [results[number] for number in sorted(results)]


def _unbounded(where: Array, bounds: Bounds) -> Bounds:
    return np.where(where, -np.inf, bounds[0]), np.where(where, np.inf, bounds[1])


def _corners(function: Callable[[Array, Array], Array], a: Bounds, b: Bounds) -> Bounds:
    values = [function(x, y) for x in a for y in b]
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _product(a: Bounds, b: Bounds) -> Bounds:
    # Zero times an infinite bound is zero, since the values themselves are finite.
    return _corners(lambda x, y: np.where((x == 0) | (y == 0), 0.0, x * y), a, b)


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    return _unbounded((b[0] <= 0) & (b[1] >= 0) & (b[0] < b[1]), _corners(np.divide, a, b))


def _power(a: Bounds, b: Bounds) -> Bounds:
    low, high = _corners(np.power, a, b)
    through_zero = (a[0] < 0) & (a[1] >= 0)
    whole = (b[0] == b[1]) & (b[0] % 1 == 0) & (b[0] >= 0)
    return _unbounded(through_zero & ~whole, (np.where(through_zero, np.minimum(low, 0), low), high))


def _increasing(function: Callable[..., Array], *arguments: Bounds) -> Bounds:
    return function(*(a[0] for a in arguments)), function(*(a[1] for a in arguments))


def _increasing_from_zero(function: Unary, a: Bounds) -> Bounds:
    return _unbounded((a[0] < 0) & (a[1] >= 0), _increasing(function, a))


def _least_at_zero(function: Unary, a: Bounds) -> Bounds:
    return function(np.clip(0, *a)), np.maximum(function(a[0]), function(a[1]))


def _sinusoid(function: Unary, a: Bounds) -> Bounds:
    crest = np.arctan2(function(np.array(np.pi / 2)), function(np.array(0.0)))
    first, last = ((end - crest) / (2 * np.pi) for end in a)
    ends = _increasing(function, a)
    low = np.where(np.ceil(first - 0.5) <= last - 0.5, -1.0, np.minimum(*ends))
    return low, np.where(np.ceil(first) <= last, 1.0, np.maximum(*ends))


def _difference(a: Bounds, b: Bounds) -> Bounds:
    return a[0] - b[1], a[1] - b[0]


def _truth(a: Bounds) -> Bounds:
    return 1.0 * ~((a[0] <= 0) & (a[1] >= 0)), 1.0 * ((a[0] != 0) | (a[1] != 0))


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
    ca.OP_ADD: partial(_increasing, np.add),
    ca.OP_SUB: _difference,
    ca.OP_MUL: _product,
    ca.OP_DIV: _quotient,
    ca.OP_NEG: lambda a: (-a[1], -a[0]),
    ca.OP_TWICE: lambda a: (2 * a[0], 2 * a[1]),
    ca.OP_SQ: partial(_least_at_zero, np.square),
    ca.OP_INV: lambda a: _quotient((np.ones_like(a[0]),) * 2, a),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SIGN: partial(_increasing, np.sign),
    ca.OP_LT: lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    ca.OP_LE: lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    ca.OP_EQ: lambda a, b: _negation(_difference(a, b)),
    ca.OP_NE: lambda a, b: _truth(_difference(a, b)),
    ca.OP_NOT: _negation,
    ca.OP_AND: lambda a, b: _increasing(np.minimum, _truth(a), _truth(b)),
    ca.OP_OR: lambda a, b: _increasing(np.maximum, _truth(a), _truth(b)),
    ca.OP_IF_ELSE_ZERO: lambda a, b: _product(_truth(a), b),
    **{
        operation_code(row): partial(_BY_PROPERTY[row.bounds], getattr(np, row.casadi))
        for row in FUNCTIONS.values()
        if row.bounds in _BY_PROPERTY
    },
}
