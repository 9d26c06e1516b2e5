"""A formula as a matrix times the infected compartments, the matrix holding their effect per head.

With nobody infected that matrix is the Jacobian. Elsewhere it is what a textbook's Rt uses: denominators, and whatever
multiplies a count of the infected, keep their current values. So beta*S*I/N gives beta*S/N, with N as it is now.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from epictl.model import algebra
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.fields import Formula

# Under this size a secant would lose its digits, and the tangent is as good.
_SMALL = 1e-8
# At a kink, as in max(I, 0), the slope that counts is the one on the side of some infected.
JUST_ABOVE_ZERO = 1e-100


@dataclass(frozen=True)
class _Term:
    """`slope` has a row for each entry of `value`; None stands for zero. A term `vanishes` with the infected."""

    value: ca.SX
    slope: ca.SX | None = None
    vanishes: bool = False


class Linearisation:
    """The columns of every matrix are the compartments in `infected`, with their strata."""

    def __init__(self, system: System, infected: Sequence[str]) -> None:
        self.scope, names = system.scope, system.scenario.names
        self.width, self.size = self.scope.width, len(infected) * self.scope.width
        self.moving, self.definitions = names.spread(set(infected)), names.definitions
        units = ca.vertsplit(ca.SX.eye(self.size), self.width)
        self.terms = {n: _Term(self.scope.values[n], unit, True) for n, unit in zip(infected, units, strict=True)}
        self.order = names.order

    def of(self, formula: Formula) -> ca.SX:
        """The matrix of a formula that has a value for each stratum."""
        # Definitions are taken in order, since a long chain of them would exhaust a recursion.
        needed = formula.names & self.moving
        for name in reversed(self.order):
            if name in needed and name not in self.terms:
                needed |= self.definitions[name].needs & self.moving
        for name in self.order:
            if name in needed and name not in self.terms:
                self.terms[name] = self._term(self.definitions[name].value.tree)
        slope = self._term(formula.tree).slope
        return ca.SX(self.width, self.size) if slope is None else _scaled(ca.SX.ones(self.width), slope)

    def _term(self, tree: syntax.Tree) -> _Term:
        if not any(name.name in self.moving for name in syntax.names(tree)):
            return _Term(algebra.evaluate(tree, self.scope.values, self.scope.strata))
        match tree:
            case syntax.Index():
                term, row = self._term(tree.vector), self.scope.strata.index(tree.label)
                return _Term(term.value[row], None if term.slope is None else term.slope[row, :], term.vanishes)
            case syntax.Call():
                return _call(tree.function, [self._term(argument) for argument in tree.arguments])
            case syntax.Chain():
                result = self._term(tree.first)
                for symbol, operand in tree.rest:
                    result = _combine(symbol, result, self._term(operand))
                return result
        assert isinstance(tree, syntax.Name)
        return self.terms[tree.name]


def _scaled(factor: ca.SX, slope: ca.SX | None) -> ca.SX | None:
    if slope is None or factor.is_scalar():
        return None if slope is None else factor * slope
    return ca.mtimes(factor if slope.size1() == 1 else ca.diag(factor), slope)


def _total(value: ca.SX, slopes: Sequence[ca.SX | None], vanishes: bool = False) -> _Term:
    parts = [ca.repmat(slope, value.size1() // slope.size1(), 1) for slope in slopes if slope is not None]
    return _Term(value, sum(parts[1:], parts[0]) if parts else None, vanishes)


def _combine(symbol: str, left: _Term, right: _Term) -> _Term:
    value = algebra.combine(symbol, left.value, right.value)
    if value.size2() > 1:
        return _Term(value)
    if symbol in "+-":
        signed = _scaled(ca.SX(1 if symbol == "+" else -1), right.slope)
        return _total(value, [left.slope, signed], left.vanishes and right.vanishes)
    if symbol == "/":
        return _total(value, [_scaled(1 / right.value, left.slope)], left.vanishes)
    if symbol == "@":
        return _Term(value, None if right.slope is None else ca.mtimes(left.value, right.slope), right.vanishes)
    slopes = [_scaled(other.value, own.slope) for own, other in ((left, right), (right, left)) if not other.vanishes]
    return _total(value, slopes, left.vanishes or right.vanishes)


def _call(function: str, arguments: Sequence[_Term]) -> _Term:
    names = [f"z{index}" for index in range(len(arguments))]
    call = syntax.Call(function, tuple(syntax.Name(name, (0, 0)) for name in names))

    def at(values: Sequence[ca.SX]) -> ca.SX:
        return algebra.evaluate(call, dict(zip(names, values, strict=True)), ())

    values, first = [argument.value for argument in arguments], arguments[0]
    value = at(values)
    if value.size2() > 1 or all(argument.slope is None for argument in arguments):
        return _Term(value)
    if function in ("neg", "sum"):
        return _Term(value, -ca.SX(first.slope) if function == "neg" else ca.sum1(first.slope), first.vanishes)
    slopes = []
    for index, argument in enumerate(arguments):
        if argument.slope is not None:
            shift, before, after = ca.SX.sym("shift"), values[:index], values[index + 1 :]
            moved, side = at([*before, argument.value + shift, *after]), function in ("abs", "min", "max")
            tangent = ca.substitute(ca.jacobian(moved, shift), shift, side * JUST_ABOVE_ZERO)
            secant = (value - at([*before, 0 * argument.value, *after])) / argument.value
            factor = ca.if_else(ca.fabs(argument.value) > _SMALL, secant, tangent) if argument.vanishes else tangent
            slopes.append(_scaled(ca.densify(factor), argument.slope))
    return _total(value, slopes)
