"""A formula as a base plus a matrix times the infected compartments, the matrix holding their effect per head.

With nobody infected that matrix is the Jacobian. Elsewhere it is a secant, so the sum is the formula's value at every
state, and Rt is 1 at an endemic equilibrium. Of the many secants it is the one that a textbook's Rt uses: denominators,
and whatever multiplies a count of the infected, keep their current values. So beta*S*I/N gives beta*S/N.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import casadi as ca
import numpy as np

from epictl.model import algebra
from epictl.model.arrays import Matrix, NamedArray, Value, matrix_product
from epictl.model.flows import FlowBlock
from epictl.model.reproduction.sample import Sample
from epictl.scenario import syntax
from epictl.scenario.dimensions import Dimension, Dimensions, count_cells, union
from epictl.scenario.functions import FUNCTIONS, Smoothness

# Under this relative change a secant would lose its digits, and the tangent is as good.
_SMALL = 1e-8
# A difference this small beside its parts is zero but for rounding.
_ROUNDING = 1e-13
# At a kink, as in max(I, 0), the slope that counts is the one on the side of some infected.
JUST_ABOVE_ZERO = 1e-100
_ZERO, _ONE = NamedArray(ca.SX(0)), NamedArray(ca.SX(1))


@dataclass(frozen=True)
class Term:
    """`value` = `base` + `slope` times the infected. The slope has a row for each cell, and None stands for zero.

    A term is `of_source` if it vanishes with the compartment that a flow leaves, and a `population` if it adds up
    people with the susceptible among them.
    """

    value: Value
    base: Value | None
    slope: NamedArray | None = None
    of_source: bool = False
    population: bool = False

    @classmethod
    def held(cls, value: Value, population: bool = False) -> "Term":
        """A value that counts as a coefficient."""
        return cls(value, value, population=population)

    def rows(self, dimensions: Dimensions, columns: int) -> ca.SX:
        """The slope, with a row for each cell of some dimensions."""
        if self.slope is None:
            return ca.SX(count_cells(dimensions), columns)
        return self.slope.broadcast(dimensions).graph


class Linearisation:
    """The terms of a system's formulas in the compartments `infected`.

    Slopes are multiplied by `directions`, which has a row for each state of x: columns of the identity give matrices,
    and one column gives their product with it. A product of two counts is put down to the compartment `source`.

    With `susceptible` given, the formulas are rates of arrival, whose base is imports. A part that falls as the
    infected rise, as 1 - I, or that counts them like anyone else, as N, is then a coefficient.
    """

    def __init__(
        self,
        sample: Sample,
        infected: Collection[str],
        directions: ca.SX,
        source: str | None = None,
        susceptible: Collection[str] | None = None,
    ) -> None:
        self.sample, self.system, self.scope = sample, sample.system, sample.system.scope
        self.columns, self._susceptible = directions.size2(), susceptible
        self._variables = self.system.x[self.system.indices(infected), :]
        self._terms: dict[str, Term] = {}
        for name in infected:
            symbols = self.symbols_name(name)
            value = self.scope.values[symbols]
            slope = NamedArray(directions[self.system.slices[name], :], value.dimensions)
            self._terms[symbols] = Term(value, None, slope, name == source)
        self._affected = set(self._terms)
        for name, tree in self.scope.definitions.items():
            if self._is_affected(tree):
                self._affected.add(name)

    def symbols_name(self, compartment: str) -> str:
        """The name under which the scope holds a compartment's states."""
        return f"{compartment}:stages" if compartment in self.scope.definitions else compartment

    def of(self, tree: syntax.Tree) -> Term:
        """The term of a formula."""
        self._define(use.name for use in syntax.names(tree))
        return self._without_imports(self._term(tree))

    def of_block(self, block: FlowBlock, rate: syntax.Tree | None = None) -> Term:
        """The term of a block's rates, with a row for each transition. `rate` replaces the flow's own formula."""
        rows = (Dimension("transition", ("",) * len(block.sources), 0),)
        factors = []
        for name, entries in block.factors:
            term = self.of(rate or syntax.Name(name))
            gather = partial(_gathered, self.scope.values[name].dimensions, entries.tolist(), rows)
            base, slope = term.base and gather(term.base), term.slope and gather(term.slope)
            factors.append(Term(gather(term.value), base, slope, term.of_source))
        return reduce(self._product, factors)

    def _is_affected(self, tree: syntax.Tree) -> bool:
        return any(use.name in self._affected for use in syntax.names(tree))

    def _define(self, names: Iterable[str]) -> None:
        """Find the terms of some names, and of those that they use, each after its own."""
        needed, definitions = set(names) & self._affected - set(self._terms), self.scope.definitions
        if not needed:
            return
        for name in reversed(definitions):
            if name in needed and name not in self._terms:
                needed |= {use.name for use in syntax.names(definitions[name])} & self._affected
        for name in (name for name in definitions if name in needed and name not in self._terms):
            term, dimensions = self._term(definitions[name]), self.scope.values[name].dimensions
            self._terms[name] = _mapped(partial(_spread, dimensions), term)

    def _term(self, tree: syntax.Tree) -> Term:
        if not self._is_affected(tree):
            return Term.held(self.scope.evaluate(tree), self._is_susceptible(tree))
        match tree:
            case syntax.Index() | syntax.Sum():
                reduced = partial(algebra.reduced, tree, dimensions=self.scope.dimensions)
                return _mapped(reduced, self._term(tree.operand))
            case syntax.Call():
                return self._call(tree.function, [self._term(argument) for argument in tree.arguments])
            case syntax.Chain() if tree.rest[0][0] in "+-":
                signed = [("+", tree.first), *tree.rest]
                parts = [self._term(part) if sign == "+" else _negated(self._term(part)) for sign, part in signed]
                return self._sum(parts, may_cancel=any(sign == "-" for sign, _ in signed))
            case syntax.Chain():
                return algebra.fold_chain(tree, self._term, self._combine, lambda term: term.value)
        assert isinstance(tree, syntax.Name)
        return self._terms[tree.name]

    def _is_susceptible(self, tree: syntax.Tree) -> bool:
        while isinstance(tree, syntax.Index | syntax.Sum):
            tree = tree.operand
        return isinstance(tree, syntax.Name) and tree.name in (self._susceptible or ())

    def _at_sample(self, value: Value) -> np.ndarray:
        return self.sample.value(ca.densify(ca.SX(value.graph)))

    def _without_imports(self, term: Term) -> Term:
        """In a rate of arrival, a term with a base is a coefficient unless the infected raise it."""
        if self._susceptible is None or term.base is None or term.slope is None:
            return term
        if term.population or not (self._at_sample(algebra.apply("-", term.value, term.base)) > 0).any():
            return Term.held(term.value, term.population)
        return term

    def _sum(self, parts: Sequence[Term], may_cancel: bool) -> Term:
        whole = _added(parts)
        if whole.base is None or whole.slope is None:
            return whole
        if may_cancel and self._cancels(whole.base, [part.base for part in parts if part.base]):
            return replace(whole, base=None)
        kept = _added([self._without_imports(part) for part in parts])
        # A sum that only falls keeps its slope, since what is made of it may rise.
        if kept.slope is not None or any(part.population for part in parts):
            whole = kept
        counted = any(part.population and part.slope is None for part in parts)
        return replace(whole, population=counted)

    def _cancels(self, total: Value, parts: Sequence[Value]) -> bool:
        """Whether a sum is zero, as is that of 1 and -exp(-I) with nobody infected."""
        size = max(np.abs(self._at_sample(part)).max() for part in parts)
        return bool(np.abs(self._at_sample(total)).max() <= _ROUNDING * size)

    def _combine(self, symbol: str, /, *operands: Term) -> Term:
        left, right = operands
        if symbol == "*":
            return self._product(left, right)
        if symbol == "@":
            return _mapped(partial(matrix_product, left.value), right)
        if symbol == "/" and left.slope is not None:
            return _times(left, right.value, "/")
        return self._call(symbol, operands)

    def _product(self, left: Term, right: Term) -> Term:
        if left.base and right.base and left.slope and right.slope:
            left, right = self._without_imports(left), self._without_imports(right)
        own, other = sorted((left, right), key=_claim)
        result = _times(own, other.value)
        if own.base is None or other.slope is None or result.slope is None:
            return result
        rest = _times(other, own.base)
        return replace(rest, value=result.value, slope=_total(result.value, [result.slope, rest.slope]))

    def _call(self, function: str, arguments: Sequence[Term]) -> Term:
        """The arguments go from their bases to their values one after the other, and each step has its secant."""
        values = [argument.value for argument in arguments]
        value = algebra.apply(function, *values)
        if isinstance(value, Matrix) or all(argument.slope is None for argument in arguments):
            return Term.held(value)
        if function == "neg":
            return _negated(arguments[0])
        if function in syntax.COMPARISONS and any(argument.base is None for argument in arguments):
            value = NamedArray(self._just_above(value.graph), value.dimensions)
        point = [argument.base or _ZERO for argument in arguments]
        base = before = algebra.apply(function, *point)
        slopes = []
        for index, argument in enumerate(arguments):
            if argument.slope is None:
                continue
            start, point[index] = point[index], argument.value
            after = algebra.apply(function, *point)
            if function == "if" and index:
                slopes.append(_chosen(values[0], argument.slope, index == 1))
            elif not (function == "if" and before.graph.is_zero() and after.graph.is_zero()):
                tangent = self._tangent(function, values, index)
                slopes.append(_scaled(_secant(start, argument.value, before, after, tangent), argument.slope))
            before = after
        vanishes = base.graph.is_zero() or not self._at_sample(base).any()
        of_source = vanishes and any(argument.of_source for argument in arguments)
        return Term(value, None if vanishes else base, _total(value, slopes), of_source)

    def _tangent(self, function: str, values: Sequence[Value], index: int) -> NamedArray:
        shift = ca.SX.sym("shift")
        shifted = NamedArray(values[index].graph + shift, values[index].dimensions)
        result = algebra.apply(function, *values[:index], shifted, *values[index + 1 :])
        slope = ca.densify(ca.substitute(ca.jacobian(result.graph, shift), shift, ca.SX(0)))
        is_kinked = function in FUNCTIONS and FUNCTIONS[function].smoothness is Smoothness.KINKED
        return NamedArray(self._just_above(slope) if is_kinked else slope, result.dimensions)

    def _just_above(self, graph: ca.SX) -> ca.SX:
        return ca.substitute(graph, self._variables, self._variables + JUST_ABOVE_ZERO)


def _claim(term: Term) -> tuple[bool, bool, bool, int]:
    """The factor that sorts first has a product put down to it. Of two counts of the source, the plainer does."""
    spread = term.slope.graph.nnz() if term.slope and term.of_source else 0
    return term.slope is None, not term.of_source, term.base is not None, spread


def _mapped(linear: Callable[[Value], Value], term: Term) -> Term:
    """A linear operation applied to each part of a term."""
    slope = term.slope and linear(term.slope)
    assert not isinstance(slope, Matrix)
    return replace(term, value=linear(term.value), base=term.base and linear(term.base), slope=slope)


def _spread(dimensions: Dimensions, value: Value) -> Value:
    return value if isinstance(value, Matrix) else value.broadcast(dimensions)


def _gathered(dimensions: Dimensions, entries: list[int], rows: Dimensions, value: Value) -> NamedArray:
    graph = ca.vec(ca.SX(value.graph)) if isinstance(value, Matrix) else value.broadcast(dimensions).graph
    return NamedArray(graph[entries, :], rows)


def _negated(term: Term) -> Term:
    return replace(_times(term, NamedArray(ca.SX(-1))), population=False)


def _times(term: Term, factor: Value, symbol: str = "*") -> Term:
    """A term multiplied, or divided, by a coefficient."""
    value = algebra.apply(symbol, term.value, factor)
    if isinstance(value, Matrix) or term.slope is None:
        return Term.held(value)
    slope = _scaled(algebra.apply(symbol, _ONE, factor), term.slope)
    return replace(term, value=value, base=term.base and algebra.apply(symbol, term.base, factor), slope=slope)


def _added(parts: Sequence[Term]) -> Term:
    add = partial(algebra.apply, "+")
    value, bases = reduce(add, [part.value for part in parts]), [part.base for part in parts if part.base]
    slope = _total(value, [part.slope for part in parts])
    if slope is None:
        return Term.held(value)
    base = _spread(value.dimensions, reduce(add, bases)) if bases else None
    return Term(value, base, slope, all(part.of_source for part in parts))


def _total(value: Value, slopes: Sequence[NamedArray | None]) -> NamedArray | None:
    parts = [slope.broadcast(value.dimensions).graph for slope in slopes if slope is not None]
    return NamedArray(sum(parts[1:], parts[0]), value.dimensions) if parts else None


def _scaled(factor: Value, slope: NamedArray) -> NamedArray:
    """Each row of a slope times the factor of that cell."""
    assert isinstance(factor, NamedArray)
    dimensions = union(factor.dimensions, slope.dimensions)
    rows = slope.broadcast(dimensions).graph
    if factor.graph.is_scalar():
        return NamedArray(factor.graph * rows, dimensions)
    return NamedArray(ca.mtimes(ca.diag(factor.broadcast(dimensions).graph), rows), dimensions)


def _chosen(condition: Value, slope: NamedArray, wanted: bool) -> NamedArray:
    """The rows of a slope where a condition is as wanted. The others are zero, even if they were not finite."""
    assert isinstance(condition, NamedArray)
    dimensions = union(condition.dimensions, slope.dimensions)
    holds, rows = condition.broadcast(dimensions).graph, slope.broadcast(dimensions).graph
    return NamedArray(rows_where(holds if wanted else ca.logic_not(holds), rows, 0 * rows), dimensions)


def rows_where(condition: ca.SX, matrix: ca.SX, other: ca.SX) -> ca.SX:
    """The rows of a sparse matrix where a condition holds, and elsewhere those of another with no further nonzeros."""
    pattern = matrix.sparsity()
    if not pattern.nnz():
        return matrix
    own, others = (ca.vec(ca.project(part, pattern).nz[:]) for part in (matrix, other))
    return ca.SX(pattern, ca.densify(ca.if_else(condition[pattern.row(), :], own, others)))


def _secant(start: Value, end: Value, before: Value, after: Value, tangent: NamedArray) -> NamedArray:
    """The slope of a function that goes from `before` to `after` as its argument goes from `start` to `end`."""
    low, high, first, last = (_spread(tangent.dimensions, part).graph for part in (start, end, before, after))
    run, rise = high - low, last - first
    has_moved = ca.fabs(run) > _SMALL * ca.fabs(low) + JUST_ABOVE_ZERO
    clear = ca.logic_and(has_moved, ca.fabs(rise) >= _SMALL * ca.fabs(first))
    return NamedArray(ca.if_else(clear, rise / ca.if_else(clear, run, 1), tangent.graph), tangent.dimensions)
