"""The model in SymPy, for people to read. No number that epictl reports comes from here."""

import operator
from collections.abc import Callable, Collection
from functools import reduce

import sympy

from epictl.model import algebra
from epictl.model import operations as op
from epictl.model.scope import Scope
from epictl.model.shapes import Shapes
from epictl.scenario import syntax
from epictl.scenario.dimensions import count_cells
from epictl.scenario.fields import Formula
from epictl.scenario.functions import FUNCTIONS
from epictl.scenario.loading import Scenario

_OPERATORS: dict[str, Callable[..., sympy.Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "and": op.STEPS["and"],
    "or": op.STEPS["or"],
}


def symbol(name: str) -> sympy.Symbol:
    """The real SymPy symbol for a name."""
    return sympy.Symbol(name, real=True)


def _call(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    if name == "neg":
        return -arguments[0]
    if name in op.OPERATIONS:
        return op.OPERATIONS[name](*arguments)
    # Left    # Left to itself, SymPy compares every pair of arguments of a minimum.
    return getattr(sympy, FUNCTIONS[name].sympy)(*arguments, **({"evaluate": False} if len(arguments) > 1 else {}))


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """SymPy would work out a large power of a whole number to its last digit."""
    factor, rest = base.as_coeff_Mul()
    if not base.is_number and factor.is_Rational and max(abs(factor.p), factor.q) > 1_000_000:
        base = sympy.Float(factor) * rest
    return sympy.Pow(base, exponent, evaluate=not (base.is_number and exponent.is_number))


class Symbolic:
    """A scenario's formulas as SymPy expressions. With strata it needs the `scope`, for the dimensions of each name.

    `meanings` has what a name stands for, where that is not simply its formula.
    """

    def __init__(self, scenario: Scenario, scope: Scope | None = None) -> None:
        self.scenario = scenario
        self.names = scenario.names
        self.scope = scope
        self.meanings: dict[str, sympy.Expr] = {}
        self.shapes = Shapes(scope.dimensions if scope else ())
        if scope:
            self.shapes.symbols = {symbol(name): value.dimensions for name, value in scope.values.items()}
            self.shapes.matrices = {symbol(name) for name in scope.values if scope.is_matrix(name)}

    def written(self, formula: Formula) -> sympy.Expr:
        """The formula with every name as a symbol."""
        return self._convert(formula.tree)

    def meaning(self, name: str) -> sympy.Expr | None:
        """The formula that a name stands for, if it has one."""
        if name in self.meanings:
            return self.meanings[name]
        value = self.names.definitions[name].value
        if not isinstance(value, Formula) or isinstance(value.tree, syntax.Table):
            return None
        return self.shapes.spread(self.written(value), self.shapes.of(symbol(name)))

    def expanded(self, expression: sympy.Expr, names: Collection[str]) -> sympy.Expr:
        """With those of `names` that a formula defines replaced by their definitions, to any depth."""
        for name in reversed(self.names.order):
            if name in names and expression.has(symbol(name)) and (meaning := self.meaning(name)) is not None:
                expression = expression.xreplace({symbol(name): meaning})
        return expression

    def rates(self) -> dict[str, sympy.Expr]:
        """Each flow's rate, with other flows' names written out."""
        flows = self.scenario.spec.model.rated_flows
        return {name: self.expanded(symbol(name), flows) for name in flows}

    def derivatives(self) -> dict[str, sympy.Expr]:
        """Each compartment's d/dt in a model without strata, and as if it had no stages. `Balance` has the rest."""
        model, rates = self.scenario.spec.model, self.rates()
        terms: dict[str | None, list[sympy.Expr]] = {name: [] for name in (*model.compartments, None)}
        for name, flow in model.rated_flows.items():
            terms[flow.source].append(-rates[name])
            terms[flow.target].append(rates[name])
        for name, formula in model.equations.items():
            terms[name].append(self.expanded(self.written(formula), model.flows))
        return {name: sympy.Add(*terms[name]) for name in model.compartments}

    def _convert(self, tree: syntax.Tree) -> sympy.Expr:
        match tree:
            case syntax.Number():
                whole = tree.value == int(tree.value) and abs(tree.value) < 1e12
                return sympy.Integer(int(tree.value)) if whole else sympy.Float(tree.value)
            case syntax.Table():
                return sympy.ImmutableMatrix(tree)
            case syntax.Name():
                return sympy.pi if tree.name == "pi" and "pi" not in self.names.definitions else symbol(tree.name)
            case syntax.Index() | syntax.Sum():
                return self._reduced(tree)
            case syntax.Call():
                arguments = [self._convert(argument) for argument in tree.arguments]
                if tree.function == "^":
                    return _power(*arguments)
                return _call(tree.function, arguments)
            case syntax.Chain():
                operators = _OPERATORS | {"@": self.shapes.product}
                first = self._convert(tree.first)
                return reduce(lambda left, item: operators[item[0]](left, self._convert(item[1])), tree.rest, first)

    def _reduced(self, tree: syntax.Index | syntax.Sum) -> sympy.Expr:
        """A pick or a sum. SymPy may have cancelled the names that gave the operand its dimensions, as in S/S."""
        shapes, operand = self.shapes, self._convert(tree.operand)
        if self.scope is None or not shapes.named:
            return operand
        if shapes.is_matrix(operand):
            return op.Total(operand)
        own = algebra.evaluate(tree.operand, self.scope.values, self.scope.dimensions).dimensions
        if isinstance(tree, syntax.Index):
            # In a model of a single stratum, every value has that stratum.
            is_single = count_cells(self.scope.dimensions) == 1
            return op.Pick(shapes.spread(operand, self.scope.dimensions if is_single else own), op.Label(tree.label))
        over = [shapes.named[name] for name in tree.dimensions] or own
        # A sum over a dimension keeps the others, even if nothing in it shows them any more.
        return shapes.spread(shapes.total(operand, over), (item for item in own if item not in over))
