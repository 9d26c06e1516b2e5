"""Evaluation of a formula's syntax tree to a CasADi expression with named dimensions."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Protocol, TypeVar

import casadi as ca

from epictl.model.arrays import Matrix, NamedArray, Value, elementwise, matrix_product
from epictl.scenario import syntax
from epictl.scenario.dimensions import Dimensions, ShapeError, count_cells, describe, find_dimension, picks_of, union
from epictl.scenario.functions import FUNCTIONS, Function, Smoothness

_OPERATORS: dict[str, Callable[..., ca.SX]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": ca.eq,
    "!=": ca.ne,
    "and": ca.logic_and,
    "or": ca.logic_or,
}

# A value, or what stands for one in another arithmetic, such as an interval.
Operand = TypeVar("Operand")
# Gives the value of a jumping operation from its place in a formula, its name and its arguments.
Switching = Callable[[syntax.Tree, str, Sequence[Value]], Value]


class Apply(Protocol[Operand]):
    """An arithmetic: it applies an operator, or a function of the table, to operands."""

    def __call__(self, name: str, /, *arguments: Operand) -> Operand: ...


def operation_code(function: Function) -> int:
    """The code by which a function appears among the instructions of a CasADi graph."""
    return getattr(ca, f"OP_{function.casadi.upper()}")


# The codes of the operations whose slope jumps.
KINKS = frozenset(operation_code(row) for row in FUNCTIONS.values() if row.smoothness is Smoothness.KINKED)
# The operations that jump while their arguments change continuously.
JUMPS = frozenset(
    [*syntax.COMPARISONS, *(row.name for row in FUNCTIONS.values() if row.smoothness is Smoothness.JUMPS)]
)


def evaluate(
    tree: syntax.Tree, values: Mapping[str, Value], dimensions: Dimensions, switching: Switching | None = None
) -> Value:
    """The value of a tree whose names stand for `values`, in a model with these dimensions.

    Without `switching`, comparisons and floors are evaluated pointwise.
    """

    def inner(part: syntax.Tree) -> Value:
        return evaluate(part, values, dimensions, switching)

    def with_switches(name: str, /, *arguments: Value) -> Value:
        if name in FUNCTIONS and FUNCTIONS[name].definition:
            return by_definition(name, arguments, with_switches)
        return switching(tree, name, arguments) if switching and name in JUMPS else apply(name, *arguments)

    match tree:
        case syntax.Number():
            return NamedArray(ca.SX(tree.value))
        case syntax.Name():
            return values[tree.name]
        case syntax.Index() | syntax.Sum():
            return reduced(tree, inner(tree.operand), dimensions)
        case syntax.Call():
            return with_switches(tree.function, *map(inner, tree.arguments))
        case syntax.Chain():
            return fold_chain(tree, inner, apply, lambda value: value)
    raise AssertionError("a table is a whole value, which the scope reads")


def apply(name: str, /, *arguments: Value) -> Value:
    """An operator, or a function of the table, applied to values."""
    if name == "@":
        return matrix_product(*arguments)
    row = FUNCTIONS.get(name)
    if row and row.definition:
        return by_definition(name, arguments, apply)
    function = getattr(ca, row.casadi) if row else _OPERATORS[name]
    if row and len(arguments) > row.arguments[0]:
        return reduce(lambda left, right: elementwise(name, function, left, right), arguments)
    return elementwise(name, function, *arguments)


def by_definition(name: str, arguments: Sequence[Operand], apply: Apply[Operand]) -> Operand:
    """A function that the table defines by a formula of its arguments x and y, in some arithmetic."""

    def inner(tree: syntax.Tree) -> Operand:
        match tree:
            case syntax.Call():
                return apply(tree.function, *map(inner, tree.arguments))
            case syntax.Chain():
                return reduce(lambda left, item: apply(item[0], left, inner(item[1])), tree.rest, inner(tree.first))
        assert isinstance(tree, syntax.Name)
        return arguments["xy".index(tree.name)]

    return inner(syntax.parse(FUNCTIONS[name].definition))


def fold_chain(
    chain: syntax.Chain,
    evaluate: Callable[[syntax.Tree], Operand],
    apply: Apply[Operand],
    value_of: Callable[[Operand], Value],
) -> Operand:
    """A chain of operators from left to right, in some arithmetic. `value_of` gives an operand's shape.

    But `beta*C @ x` is taken as beta*(C @ x), and `K @ C @ x` as K @ (C @ x). That is less work, and it has a meaning
    where beta, K and C have different dimensions.
    """
    symbols = [symbol for symbol, _ in chain.rest]
    result, *rest = map(evaluate, (chain.first, *(operand for _, operand in chain.rest)))
    index = 0
    while index < len(rest):
        last = index
        if symbols[index] == "@" or (symbols[index] == "*" and isinstance(value_of(result), NamedArray)):
            while symbols[last + 1 : last + 2] == ["@"] and isinstance(value_of(rest[last]), Matrix):
                last += 1
        product = reduce(lambda right, left: apply("@", left, right), reversed(rest[index : last + 1]))
        result, index = apply(symbols[index], result, product), last + 1
    return result


def reduced(tree: syntax.Index | syntax.Sum, operand: Value, dimensions: Dimensions) -> NamedArray:
    """An index or a sum applied to the value of its operand. Both are linear, and both drop dimensions."""
    subject = tree.operand.name if isinstance(tree.operand, syntax.Name) else "this"
    if isinstance(tree, syntax.Sum) and not tree.dimensions:
        return operand.sum()
    if isinstance(operand, Matrix):
        wanted = f"[{tree.label}] must follow" if isinstance(tree, syntax.Index) else "a sum over a dimension needs"
        raise ShapeError(f"{wanted} a value that has one entry for each stratum, but {subject} is a matrix")
    if count_cells(dimensions) == 1:  # In a model of a single stratum, every value has that stratum.
        operand = operand.broadcast(union(operand.dimensions, dimensions))
    if isinstance(tree, syntax.Index):
        return operand.select(picks_of(tree.label, operand.dimensions, dimensions, subject))
    over = [find_dimension(name, union(operand.dimensions, dimensions)) for name in tree.dimensions]
    for dimension in (dimension for dimension in over if dimension not in operand.dimensions):
        what = "what it adds up" if subject == "this" else subject
        raise ShapeError(f"the sum is over {dimension.name}, but {what} is {describe(operand.dimensions)}")
    return operand.sum(over)
