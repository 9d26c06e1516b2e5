"""Symbolic derivatives for people to read: through derived values, which keep their names, and through strata."""

import sympy

from epictl.model.symbolic import Symbolic, symbol
from epictl.model.system import System
from epictl.scenario.dimensions import Cell, count_cells
from epictl.scenario.fields import Formula

total, product, transpose = sympy.Function("sum"), sympy.Function("matmul"), sympy.Function("transpose")


class Calculus:
    """Gradients of a scenario's formulas in SymPy.

    `definitions` holds the formulas of the names that vary, for the chain rule. `vectors` holds the symbols with
    strata.
    """

    def __init__(self, system: System) -> None:
        self.symbolic = Symbolic(system.scenario)
        self.scope = system.scope
        names = system.scenario.names
        varying = names.spread({*names.varying, *system.scenario.spec.controls}) - {*system.scenario.spec.controls}
        self.definitions = {
            symbol(name): self.symbolic.written(item.value)
            for name, item in names.definitions.items()
            if name in varying and isinstance(item.value, Formula) and name not in names.event_set
        }
        self.vectors = {symbol(name) for name, value in system.scope.values.items() if not value.graph.is_scalar()}

    def is_vector(self, expression: sympy.Expr) -> bool:
        """Whether an expression has a value for each stratum."""
        if expression.func == total or expression.is_Atom:
            return expression in self.vectors
        return any(map(self.is_vector, expression.args))

    def added(self, expression: sympy.Expr) -> sympy.Expr:
        """The sum of an expression over the strata."""
        return total(expression) if self.is_vector(expression) else count_cells(self.scope.dimensions) * expression

    def gradient(self, scalar: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """The derivative of a scalar in a variable; in each of its cells, if it has strata."""
        return self._vector_jacobian_product(scalar, sympy.S.One, False, variable)

    def _vector_jacobian_product(
        self, expression: sympy.Expr, weight: sympy.Expr, spread: bool, variable: sympy.Symbol
    ) -> sympy.Expr:
        """The reverse-mode derivative of weight * expression, added over the strata if `spread`."""
        inner = {node: sympy.Dummy(real=True) for node in _outermost(expression)}
        flat = expression.xreplace(inner)
        back = {dummy: node for node, dummy in inner.items()}
        result = sympy.S.Zero
        for leaf in flat.free_symbols:
            node = back.get(leaf, leaf)
            if not self.uses(node, variable):
                continue
            share = weight * flat.diff(leaf).xreplace(back)
            share = self.added(share) if spread and not self.is_vector(node) else share
            if node == variable:
                result += share
            elif node.func == total:
                result += self._vector_jacobian_product(node.args[0], share, True, variable)
            elif node.func == product:
                result += self._vector_jacobian_product(
                    node.args[1], product(transpose(node.args[0]), share), True, variable
                )
            elif node in self.definitions:
                result += self._vector_jacobian_product(self.definitions[node], share, self.is_vector(node), variable)
            else:
                # SymPy knows one cell of a quantity only by the text of its symbol.
                cell = Cell.parse(node.name)
                self.vectors.add(only := symbol(str(Cell("only", cell.labels, cell.knot))))
                result += self._vector_jacobian_product(symbol(cell.name), share * only, True, variable)
        return result

    def uses(self, expression: sympy.Expr, variable: sympy.Symbol) -> bool:
        """Whether an expression depends on the variable, directly or through definitions."""
        wholes = (symbol(Cell.parse(leaf.name).name) for leaf in expression.free_symbols)
        return any(
            leaf == variable or (leaf in self.definitions and self.uses(self.definitions[leaf], variable))
            for leaf in wholes
        )

    def expanded(self, expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """The expression with the definitions that use the variable written out."""
        return self.symbolic.expanded(expression, [name.name for name in self.definitions if self.uses(name, variable)])


def _outermost(expression: sympy.Expr) -> set[sympy.Expr]:
    """The sums and matrix products that lie inside no other."""
    if expression.func in (total, product):
        return {expression}
    return {node for argument in expression.args for node in _outermost(argument)}
