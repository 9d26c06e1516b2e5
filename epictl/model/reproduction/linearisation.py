"""A formula as a matrix times the infected compartments, the matrix holding their effect per head.

With nobody infected that matrix is the Jacobian. Elsewhere it is what a textbook's Rt uses: denominators, and whatever
multiplies a count of the infected, keep their current values. So beta*S*I/N gives beta*S/N, with N as it is now.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import casadi as ca

from epictl.model import algebra
from epictl.model.arrays import Matrix, NamedArray, Value, matrix_product
from epictl.model.flows import FlowBlock
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.dimensions import Dimension, count_cells, union
from epictl.scenario.fields import Formula
from epictl.scenario.functions import FUNCTIONS, Smoothness

# Under this size a secant would lose its digits, and the tangent is as good.
_SMALL = 1e-8
# At a kink, as in max(I, 0), the slope that counts is the one on the side of some infected.
JUST_ABOVE_ZERO = 1e-100


@dataclass(frozen=True)
class _Term:
    """A value, and its `slope`: a row for each of its cells, or None for zero. A term `vanishes` with the infected."""

    value: Value
    slope: NamedArray | None = None
    vanishes: bool = False


class Linearisation:
    """The matrices of a system's formulas. Their columns are the cells of the compartments in `infected`."""

    def __init__(self, system: System, infected: Sequence[str]) -> None:
        self.scope, variables = system.scope, system.x[system.indices(infected)]
        self.size, self.terms = variables.numel(), dict[str, _Term]()
        for name in infected:
            name = f"{name}:stages" if name in self.scope.definitions else name
            value = self.scope.values[name]
            self.terms[name] = _Term(value, NamedArray(ca.jacobian(value.graph, variables), value.dimensions), True)
        for name, tree in self.scope.definitions.items():
            if any(use.name in self.terms for use in syntax.names(tree)):
                term = self._term(tree)
                self.terms[name] = _total(self.scope.values[name], [term.slope], term.vanishes)

    def of(self, formula: Formula, compartment: str) -> ca.SX:
        """The matrix of a formula, with a row for each state of a compartment."""
        own = self.terms[f"{compartment}:stages" if compartment in self.scope.definitions else compartment]
        slope, dimensions = self._term(formula.tree).slope, own.value.dimensions
        return ca.SX(count_cells(dimensions), self.size) if slope is None else slope.broadcast(dimensions).graph

    def of_block(self, block: FlowBlock) -> ca.SX:
        """The matrix of the rates of a block's transitions."""
        rows = (Dimension("transition", ("",) * len(block.sources), 0),)
        factors = []
        for name, entries in block.factors:
            term = self.terms.get(name) or _Term(self.scope.values[name])
            value = NamedArray(ca.vec(ca.SX(term.value.graph))[entries.tolist(), :], rows)
            factors.append(
                _Term(value, term.slope and NamedArray(term.slope.graph[entries.tolist(), :], rows), term.vanishes)
            )
        slope = reduce(partial(_combine, "*"), factors).slope
        return ca.SX(len(block.sources), self.size) if slope is None else slope.graph

    def _term(self, tree: syntax.Tree) -> _Term:
        dimensions = self.scope.dimensions
        if not any(name.name in self.terms for name in syntax.names(tree)):
            return _Term(self.scope.evaluate(tree))
        match tree:
            case syntax.Index() | syntax.Sum():
                term = self._term(tree.operand)
                slope = term.slope and algebra.reduced(tree, term.slope, dimensions)
                return _Term(algebra.reduced(tree, term.value, dimensions), slope, term.vanishes)
            case syntax.Call():
                return _call(tree.function, [self._term(argument) for argument in tree.arguments])
            case syntax.Chain():
                return algebra.fold_chain(tree, self._term, _combine, lambda term: term.value)
        assert isinstance(tree, syntax.Name)
        return self.terms[tree.name]


def _scaled(factor: Value, slope: NamedArray | None) -> NamedArray | None:
    """Each row of a slope times the factor of that cell."""
    if slope is None:
        return None
    if factor.graph.is_scalar():
        return NamedArray(factor.graph * slope.graph, slope.dimensions)
    assert isinstance(factor, NamedArray)
    dimensions = union(factor.dimensions, slope.dimensions)
    rows = ca.diag(factor.broadcast(dimensions).graph)
    return NamedArray(ca.mtimes(rows, slope.broadcast(dimensions).graph), dimensions)


def _total(value: Value, slopes: Sequence[NamedArray | None], vanishes: bool = False) -> _Term:
    parts = [slope.broadcast(value.dimensions).graph for slope in slopes if slope is not None]
    return _Term(value, NamedArray(sum(parts[1:], parts[0]), value.dimensions) if parts else None, vanishes)


def _combine(symbol: str, /, *operands: _Term) -> _Term:
    left, right = operands
    value = algebra.apply(symbol, left.value, right.value)
    if isinstance(value, Matrix) or symbol in ("and", "or"):
        return _Term(value)
    if symbol in "+-":
        signed = _scaled(NamedArray(ca.SX(1 if symbol == "+" else -1)), right.slope)
        return _total(value, [left.slope, signed], left.vanishes and right.vanishes)
    if symbol == "/":
        return _total(
            value, [_scaled(algebra.apply("/", NamedArray(ca.SX(1)), right.value), left.slope)], left.vanishes
        )
    if symbol == "@":
        slope = right.slope and matrix_product(left.value, right.slope)
        assert not isinstance(slope, Matrix)
        return _Term(value, slope, right.vanishes)
    slopes = [_scaled(other.value, own.slope) for own, other in ((left, right), (right, left)) if not other.vanishes]
    return _total(value, slopes, left.vanishes or right.vanishes)


def _call(function: str, arguments: Sequence[_Term]) -> _Term:
    """The slope of a function is its secant from zero in an argument that vanishes, and its tangent in any other."""
    values = [argument.value for argument in arguments]
    value = algebra.apply(function, *values)
    if isinstance(value, Matrix) or all(argument.slope is None for argument in arguments):
        return _Term(value)
    if function == "neg":
        return _Term(value, _scaled(NamedArray(ca.SX(-1)), arguments[0].slope), arguments[0].vanishes)
    is_kinked = function in FUNCTIONS and FUNCTIONS[function].smoothness is Smoothness.KINKED

    def with_argument(index: int, graph: ca.SX) -> ca.SX:
        changed = NamedArray(graph, values[index].dimensions)
        return algebra.apply(function, *values[:index], changed, *values[index + 1 :]).graph

    slopes = []
    for index, argument in enumerate(arguments):
        if argument.slope is not None and isinstance(argument.value, NamedArray):
            shift, own = ca.SX.sym("shift"), argument.value.graph
            factor = ca.jacobian(with_argument(index, own + shift), shift)
            factor = ca.substitute(factor, shift, is_kinked * JUST_ABOVE_ZERO)
            if argument.vanishes:
                size = argument.value.broadcast(value.dimensions).graph
                factor = ca.if_else(
                    ca.fabs(size) > _SMALL, (value.graph - with_argument(index, 0 * own)) / size, factor
                )
            slopes.append(_scaled(NamedArray(ca.densify(factor), value.dimensions), argument.slope))
    return _total(value, slopes)
