"""Symbolic derivatives for people to read: through derived values, which keep their names, and through strata."""

import sympy

from epictl.model.symbolic import Symbolic, symbol
from epictl.model.system import System
from epictl.scenario.dimensions import count_cells
from epictl.scenario.fields import Formula

total, product, transpose = sympy.Function("sum"), sympy.Function("matmul"), sympy.Function("transpose")


class Calculus:
    def __init__(self, system: System) -> None:
        self.symbolic, self.scope, names = Symbolic(system.scenario), system.scope, system.scenario.names
        varying = names.spread({*names.varying, *system.scenario.spec.controls}) - {*system.scenario.spec.controls}
        self.definitions = {
            symbol(name): self.symbolic.written(item.value)
            for name, item in names.definitions.items()
            if name in varying and isinstance(item.value, Formula) and name not in names.event_set
        }
        self.vectors = {symbol(name) for name, value in system.scope.values.items() if not value.graph.is_scalar()}

    def is_vector(self, expression: sympy.Expr) -> bool:
        if expression.func == total or expression.is_Atom:
            return expression in self.vectors
        return any(map(self.is_vector, expression.args))

    def added(self, expression: sympy.Expr) -> sympy.Expr:
        """The sum over the strata."""
        return total(expression) if self.is_vector(expression) else count_cells(self.scope.dimensions) * expression

    def gradient(self, scalar: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        return self._pull(scalar, sympy.S.One, False, variable)

    def _pull(self, expression: sympy.Expr, weight: sympy.Expr, spread: bool, variable: sympy.Symbol) -> sympy.Expr:
        """The derivative of weight * expression, added over the strata if `spread`: reverse-mode, by hand."""
        inner = {node: sympy.Dummy(real=True) for node in _outermost(expression)}
        flat, back, result = expression.xreplace(inner), {dummy: node for node, dummy in inner.items()}, sympy.S.Zero
        for leaf in flat.free_symbols:
            node = back.get(leaf, leaf)
            if not self.uses(node, variable):
                continue
            share = weight * flat.diff(leaf).xreplace(back)
            share = self.added(share) if spread and not self.is_vector(node) else share
            if node == variable:
                result += share
            elif node.func == total:
                result += self._pull(node.args[0], share, True, variable)
            elif node.func == product:
                result += self._pull(node.args[1], product(transpose(node.args[0]), share), True, variable)
            elif node in self.definitions:
                result += self._pull(self.definitions[node], share, self.is_vector(node), variable)
            else:
                name, _, stratum = node.name.partition("[")
                self.vectors.add(only := symbol(f"only[{stratum}"))
                result += self._pull(symbol(name), share * only, True, variable)
        return result

    def uses(self, expression: sympy.Expr, variable: sympy.Symbol) -> bool:
        wholes = (symbol(leaf.name.partition("[")[0]) for leaf in expression.free_symbols)
        return any(
            leaf == variable or (leaf in self.definitions and self.uses(self.definitions[leaf], variable))
            for leaf in wholes
        )

    def spelt_out(self, expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """With the definitions that use the variable put in."""
        return self.symbolic.expanded(expression, [name.name for name in self.definitions if self.uses(name, variable)])


def _outermost(expression: sympy.Expr) -> set[sympy.Expr]:
    if expression.func in (total, product):
        return {expression}
    return {node for argument in expression.args for node in _outermost(argument)}
