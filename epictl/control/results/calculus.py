"""Symbolic derivatives for people to read: through derived values, which keep their names, and through strata."""

from collections.abc import Iterator

import sympy

from epictl.model import operations as op
from epictl.model.balance import Balance
from epictl.model.shapes import only
from epictl.model.symbolic import symbol
from epictl.model.system import System
from epictl.scenario.dimensions import Dimensions


class NoFormula(Exception):
    """A derivative cannot be written down. The message says why, for the user."""


class Calculus:
    """Gradients of a scenario's formulas in SymPy.

    `definitions` holds the formulas of the names that vary, for the chain rule.
    """

    def __init__(self, system: System) -> None:
        self.symbolic = Balance(system.scenario, system)
        self.shapes = self.symbolic.shapes
        names, controls = system.scenario.names, system.scenario.spec.controls
        varying = names.spread({*names.varying, *controls}) - {*controls, *names.event_set}
        self.definitions = {
            symbol(name): meaning
            for name in names.definitions
            if name in varying and (meaning := self.symbolic.meaning(name)) is not None
        }

    def gradient(self, scalar: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """The derivative of a scalar in a variable; in each of its cells, if it has strata."""
        return self._vector_jacobian_product(scalar, sympy.S.One, (), variable)

    def uses(self, expression: sympy.Expr, variable: sympy.Symbol) -> bool:
        """Whether an expression depends on the variable, directly or through definitions."""
        return any(variable in part.free_symbols for part in self.with_definitions(expression))

    def with_definitions(self, expression: sympy.Expr) -> Iterator[sympy.Expr]:
        """An expression, and the definition of each name that it depends on."""
        waiting, seen = [expression], set[sympy.Symbol]()
        while waiting:
            yield (part := waiting.pop())
            new = (part.free_symbols & self.definitions.keys()) - seen
            seen |= new
            waiting += [self.definitions[name] for name in new]

    def expanded(self, expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """The expression with the definitions that use the variable written out."""
        return self.symbolic.expanded(expression, [name.name for name in self.definitions if self.uses(name, variable)])

    def _vector_jacobian_product(
        self, expression: sympy.Expr, weight: sympy.Expr, over: Dimensions, variable: sympy.Symbol
    ) -> sympy.Expr:
        """The reverse-mode derivative of weight * expression, added up over the dimensions `over`."""
        result = sympy.S.Zero
        for node, slope in self._slopes(expression, variable):
            share = self.shapes.total(weight * slope, set(over) - set(self.shapes.of(node)))
            result += share if node == variable else self._through(node, share, variable)
        return result

    def _slopes(self, expression: sympy.Expr, variable: sympy.Symbol) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
        """The names and operations across cells through which the variable acts, each with the derivative in it."""
        inner = {node: sympy.Dummy(real=True) for node in _outermost(expression)}
        flat = expression.xreplace(inner)
        back = {dummy: node for node, dummy in inner.items()}
        for leaf in flat.free_symbols:
            if self.uses(node := back.get(leaf, leaf), variable):
                if self.shapes.is_matrix(node):
                    raise NoFormula(f"{variable} acts through a product or a sum of whole matrices")
                yield node, flat.diff(leaf).xreplace(back)

    def _through(self, node: sympy.Expr, weight: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """The derivative of weight * node, added up over the node's dimensions."""
        if isinstance(node, op.Product | op.Diagonal):
            return self._through_matrix(node, weight, variable)
        if node in self.definitions:
            return self._vector_jacobian_product(self.definitions[node], weight, self.shapes.of(node), variable)
        operand = node.args[0]
        if isinstance(node, op.Pick):
            weight *= only(self.shapes.picked(node))
        elif not isinstance(node, op.Total) or self.shapes.is_matrix(operand):
            raise NoFormula(f"{variable} acts through a sum of a whole matrix")
        return self._vector_jacobian_product(operand, weight, self.shapes.of(operand), variable)

    def _through_matrix(self, node: sympy.Expr, weight: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """The variable may act through the numbers that weigh a matrix, and through what the matrix multiplies."""
        shapes, over = self.shapes, self.shapes.of(node)
        matrix, *right = node.args
        result = sympy.S.Zero
        if right and self.uses(right[0], variable):
            result += self._vector_jacobian_product(right[0], shapes.product(matrix, weight, True), over, variable)
        matrices = [name.name for name in self.definitions if shapes.is_matrix(name) and self.uses(name, variable)]
        for number, slope in self._slopes(self.symbolic.expanded(matrix, matrices), variable):
            if not shapes.is_matrix(slope):
                raise NoFormula(f"{variable} is added to a whole matrix")
            change = shapes.product(slope, right[0]) if right else op.Diagonal(slope)
            result += self._vector_jacobian_product(number, shapes.total(weight * change, over), (), variable)
        return result


def _outermost(expression: sympy.Expr) -> set[sympy.Expr]:
    """The operations across cells that lie inside no other."""
    if isinstance(expression, op.Across):
        return {expression}
    return {node for argument in expression.args for node in _outermost(argument)}
