"""The model in SymPy, for people to read. No number that epictl reports comes from here."""

import operator
from collections.abc import Callable, Collection
from functools import reduce

import sympy

from epictl.scenario import syntax
from epictl.scenario.fields import Formula
from epictl.scenario.functions import FUNCTIONS
from epictl.scenario.loading import Scenario

_OPERATORS: dict[str, Callable[..., sympy.Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "@": sympy.Function("matmul"),
    "and": sympy.Function("and", real=True),
    "or": sympy.Function("or", real=True),
}


def symbol(name: str) -> sympy.Symbol:
    """The real SymPy symbol for a name."""
    return sympy.Symbol(name, real=True)


def _call(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    """Comparisons and logic stay opaque functions under their own names, since a formula uses them as numbers."""
    if name == "neg":
        return -arguments[0]
    if name not in FUNCTIONS or not FUNCTIONS[name].sympy:
        return sympy.Function(name, real=True)(*arguments)
    # Left to itself, SymPy compares every pair of arguments of a minimum.
    return getattr(sympy, FUNCTIONS[name].sympy)(*arguments, **({"evaluate": False} if len(arguments) > 1 else {}))


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """SymPy would work out a large power of a whole number to its last digit."""
    factor, rest = base.as_coeff_Mul()
    if not base.is_number and factor.is_Rational and max(abs(factor.p), factor.q) > 1_000_000:
        base = sympy.Float(factor) * rest
    return sympy.Pow(base, exponent, evaluate=not (base.is_number and exponent.is_number))


class Symbolic:
    """A scenario's formulas as SymPy expressions. With strata, `@` and `sum` stay opaque functions."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.names = scenario, scenario.names

    def written(self, formula: Formula) -> sympy.Expr:
        """The formula with every name as a symbol."""
        return self._convert(formula.tree)

    def expanded(self, expression: sympy.Expr, names: Collection[str]) -> sympy.Expr:
        """With those of `names` that a formula defines replaced by their definitions, to any depth."""
        for name in reversed(self.names.order):
            value = self.names.definitions[name].value
            has_formula = isinstance(value, Formula) and not isinstance(value.tree, syntax.Table)
            if name in names and has_formula and expression.has(symbol(name)):
                expression = expression.xreplace({symbol(name): self.written(value)})
        return expression

    def rates(self) -> dict[str, sympy.Expr]:
        """Each flow's rate, with other flows' names written out."""
        flows = self.scenario.spec.model.rated_flows
        return {name: self.expanded(symbol(name), flows) for name in flows}

    def derivatives(self) -> dict[str, sympy.Expr]:
        """Each compartment's d/dt, in terms of parameters and derived values."""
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
            case syntax.Index():
                vector = self._convert(tree.operand)
                return symbol(f"{vector}[{tree.label}]" if vector.is_Symbol else f"({vector})[{tree.label}]")
            case syntax.Call():
                arguments = [self._convert(argument) for argument in tree.arguments]
                if tree.function == "^":
                    return _power(*arguments)
                return _call(tree.function, arguments)
            case syntax.Sum():
                operand, over = self._convert(tree.operand), map(symbol, tree.dimensions)
                return sympy.Function("sum")(operand, *over) if self.scenario.spec.model.strata else operand
            case syntax.Chain():
                first = self._convert(tree.first)
                return reduce(lambda left, item: _OPERATORS[item[0]](left, self._convert(item[1])), tree.rest, first)
