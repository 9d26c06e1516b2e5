"""The dimensions of SymPy expressions, and sums, picks and matrix products that respect them."""

from collections.abc import Iterable, Mapping

import sympy

from epictl.model import operations as op
from epictl.scenario.dimensions import Dimension, Dimensions, count_cells, picks, union


class Shapes:
    """`symbols` has the dimensions of each symbol that has any, and `matrices` the symbols that stand for a matrix."""

    def __init__(self, dimensions: Dimensions = ()) -> None:
        self.named = {dimension.name: dimension for dimension in dimensions}
        self.symbols: dict[sympy.Expr, Dimensions] = {}
        self.matrices: set[sympy.Expr] = set()

    def of(self, expression: sympy.Expr) -> Dimensions:
        """The dimensions of an expression."""
        if not self.named or expression.is_Atom:
            return self.symbols.get(expression, ())
        if isinstance(expression, op.Only | op.Ones):
            return (self.named[expression.args[0].name],)
        if isinstance(expression, op.Total | op.Pick):
            dropped = self.dropped(expression)
            return tuple(item for item in self.of(expression.args[0]) if item not in dropped)
        return union(*map(self.of, expression.args))

    def dropped(self, node: op.Total | op.Pick) -> Dimensions:
        """The dimensions that a sum or a pick removes from its operand."""
        if isinstance(node, op.Pick):
            return union(self.picked(node))
        return union(self.named[label.name] for label in node.args[1:]) or self.of(node.args[0])

    def picked(self, node: op.Pick) -> dict[Dimension, int]:
        """The labels that a pick names."""
        return picks(node.args[1].name, self.of(node.args[0]))

    def is_matrix(self, expression: sympy.Expr) -> bool:
        """Whether an expression stands for a matrix."""
        if not self.matrices or expression.is_Atom or isinstance(expression, op.Total | op.Diagonal):
            return expression in self.matrices
        return any(map(self.is_matrix, expression.args[1:] if isinstance(expression, op.Product) else expression.args))

    def spread(self, expression: sympy.Expr, dimensions: Iterable[Dimension]) -> sympy.Expr:
        """The same values, as an expression that has all these dimensions."""
        own = self.of(expression)
        return sympy.Mul(expression, *(op.Ones(op.Label(item.name)) for item in dimensions if item not in own))

    def total(self, expression: sympy.Expr, over: Iterable[Dimension]) -> sympy.Expr:
        """The sum over some dimensions. Factors that lack them all stand before it."""
        over = set(over)
        if not over:
            return expression
        factors = sympy.Mul.make_args(expression)
        inner = sympy.Mul(*(factor for factor in factors if over & set(self.of(factor))))
        outer = sympy.Mul(*(factor for factor in factors if not over & set(self.of(factor))))
        own = self.of(inner)
        labels = [] if over >= set(own) else [op.Label(item.name) for item in own if item in over]
        return count_cells(over - set(own)) * outer * (op.Total(inner, *labels) if own else 1)

    def product(self, left: sympy.Expr, right: sympy.Expr, transposed: bool = False) -> sympy.Expr:
        """`left @ right`, or with the transpose. As in formulas, `a*C @ x` is a*(C @ x)."""
        if not self.is_matrix(left):
            return left * right
        factors = sympy.Mul.make_args(left)
        matrix = sympy.Mul(*filter(self.is_matrix, factors))
        outer = sympy.Mul(*(factor for factor in factors if not self.is_matrix(factor)))
        if isinstance(matrix, op.Product) and not transposed and not self.is_matrix(right):
            return outer * self.product(matrix.args[0], self.product(matrix.args[1], right))
        return outer * op.Product(op.Transpose(matrix) if transposed else matrix, self.spread(right, self.of(matrix)))


def only(labels: Mapping[Dimension, int]) -> sympy.Expr:
    """1 in the cells that have these labels, and 0 in the others."""
    return sympy.Mul(*(op.Only(op.Label(item.name), op.Label(item.labels[k])) for item, k in labels.items()))
