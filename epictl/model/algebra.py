"""Evaluation of a formula's syntax tree to a CasADi expression with named dimensions."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import casadi as ca

from epictl.errors import suggest
from epictl.model.arrays import Matrix, NamedArray, ShapeError, Value, elementwise, matrix_product
from epictl.scenario import syntax
from epictl.scenario.dimensions import Dimension, Dimensions, cells, count_cells
from epictl.scenario.functions import FUNCTIONS, Function, Smoothness

_OPERATORS: dict[str, Callable[..., ca.SX]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}


def operation_code(function: Function) -> int:
    """The code by which a function appears among the instructions of a CasADi graph."""
    return getattr(ca, f"OP_{function.casadi.upper()}")


# The codes of the operations whose slope jumps.
KINKS = frozenset(operation_code(row) for row in FUNCTIONS.values() if row.smoothness is Smoothness.KINKED)


def evaluate(tree: syntax.Tree, values: Mapping[str, Value], dimensions: Dimensions) -> Value:
    """The value of a tree whose names stand for `values`, in a model with these dimensions."""
    match tree:
        case syntax.Number():
            return NamedArray(ca.SX(tree.value))
        case syntax.Table():
            if len(tree) != (count := count_cells(dimensions) if dimensions else 0):
                raise ShapeError(f"has {len(tree)} rows, but model.strata gives {count} strata")
            return (Matrix if count > 1 else NamedArray)(ca.SX(ca.DM(tree)), dimensions)
        case syntax.Name():
            return values[tree.name]
        case syntax.Index() | syntax.Sum():
            return reduced(tree, evaluate(tree.operand, values, dimensions), dimensions)
        case syntax.Call():
            return apply(tree.function, *(evaluate(argument, values, dimensions) for argument in tree.arguments))
        case syntax.Chain():
            operands = [evaluate(item, values, dimensions) for item in (tree.first, *(item for _, item in tree.rest))]
            return _chain([symbol for symbol, _ in tree.rest], operands)


def apply(name: str, *arguments: Value) -> Value:
    """An operator, or a function of the table, applied to values."""
    if name == "@":
        return matrix_product(*arguments)
    function = _OPERATORS.get(name) or getattr(ca, FUNCTIONS[name].casadi)
    if len(arguments) == 1:
        return elementwise(name, function, *arguments)
    return reduce(lambda left, right: elementwise(name, function, left, right), arguments)


def reduced(tree: syntax.Index | syntax.Sum, operand: Value, dimensions: Dimensions) -> NamedArray:
    """An index or a sum applied to the value of its operand. Both are linear, and both drop dimensions."""
    if isinstance(tree, syntax.Sum):
        return operand.sum()
    chosen = picks(tree.label, dimensions)
    if isinstance(operand, Matrix) or operand.graph.size1() != count_cells(dimensions):
        raise ShapeError(f"[{tree.label}] must follow a value that has one entry for each stratum")
    return operand.select(chosen) if operand.dimensions else operand


def picks(label: str, dimensions: Dimensions) -> dict[Dimension, int]:
    """The number of the label that an index such as `[old,north]` picks in each dimension."""
    strata = {cell.stratum: cell.labels for cell in cells("", dimensions) if dimensions}
    if label not in strata:
        raise ShapeError(f"unknown stratum '{label}'.{suggest(label, strata)}")
    return {item: item.labels.index(own) for item, own in zip(dimensions, strata[label], strict=True)}


def _chain(symbols: Sequence[str], operands: Sequence[Value]) -> Value:
    result, *rest = operands
    for index, (symbol, operand) in enumerate(zip(symbols, rest, strict=True)):
        if symbol == "*" and result.graph.is_scalar() and "@" in symbols[index + 1 : index + 2]:
            # `beta*C @ x` as beta*(C @ x), which spares a product for each entry of the matrix.
            return apply("*", result, _chain(symbols[index + 1 :], rest[index:]))
        result = apply(symbol, result, operand)
    return result
