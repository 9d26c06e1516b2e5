"""Lists and tables of a scenario, read as arrays and matrices with named dimensions."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from epictl.model.arrays import Matrix, NamedArray, Value
from epictl.scenario import syntax
from epictl.scenario.dimensions import Dimension, Dimensions, ShapeError, count_cells, describe, union
from epictl.scenario.fields import Formula
from epictl.scenario.source import KeyPath
from epictl.scenario.values import Nested, Written

# Evaluates what stands at some place within a list, for the cells of some dimensions.
Entry = Callable[[Written, KeyPath, Dimensions], ca.SX]


def by_position(written: Formula | Sequence[Written], choices: Sequence[Dimensions], entry: Entry) -> Value:
    """A list with an entry for each cell, or a list of rows, by the first of the `choices` that its length fits."""
    rows = written.tree if isinstance(written, Formula) else written
    assert isinstance(rows, Sequence)
    unit, counts = "rows" if isinstance(rows, syntax.Table) else "entries", [count_cells(item) for item in choices]
    dimensions = next((item for item, count in zip(choices, counts, strict=True) if item and count == len(rows)), None)
    if not choices[-1] and unit == "entries":
        raise ShapeError("a list needs model.strata. For a change over time, write {steps: {...}}")
    if dimensions is None:
        first = next(filter(None, choices), ())
        strata = f"{count_cells(first)} strata {describe(first)}" if first else "0 strata"
        advice = f". For other dimensions, write {{by: {first[0].name}, values: [...]}}" if first else ""
        subject = "model.strata gives" if unit == "rows" else "the model has"
        raise ShapeError(f"has {len(rows)} {unit}, but {subject} {strata}{advice}")
    if isinstance(rows, syntax.Table):
        return _square(ca.SX(ca.DM(rows)), dimensions)
    if all(isinstance(item, Formula) for item in rows):
        return NamedArray(_column([(item, (k,)) for k, item in enumerate(rows)], entry), dimensions)
    return _square(ca.horzcat(*(entry(row, (k,), dimensions) for k, row in enumerate(rows))).T, dimensions)


def by_dimensions(values: Nested, by: Sequence[Dimension], entry: Entry) -> Value:
    """Values nested in the order of `by`. By one dimension, a list of rows is a matrix.

    A single formula in place of a list stands for all of its entries.
    """
    table = values.tree if isinstance(values, Formula) and isinstance(values.tree, syntax.Table) else None
    has_rows = table is not None or (isinstance(values, list) and any(isinstance(row, list) for row in values))
    axes = [*by, *by] if len(by) == 1 and has_rows else by
    if table is not None and [len(table)] * 2 == list(map(len, axes)):
        graph = ca.SX(ca.DM(np.ravel(table)))
    else:
        nested: Nested = values if table is None else [[Formula.of(number) for number in row] for row in table]
        graph = _column(_flattened(nested, axes, ("values",)), entry)
    dimensions = union(by)
    if len(axes) > len(by):
        return _square(ca.reshape(graph, len(by[0]), len(by[0])).T, dimensions)
    order = np.arange(graph.numel()).reshape(*map(len, by)).transpose([by.index(item) for item in dimensions])
    return NamedArray(graph[order.ravel().tolist(), :], dimensions)


def _flattened(values: Nested, axes: Sequence[Dimension], place: KeyPath) -> list[tuple[Written, KeyPath]]:
    if isinstance(values, Formula):
        return [(values, place)] * count_cells(axes)
    if not axes:
        raise ShapeError("the values are nested deeper than 'by' has dimensions")
    if len(values) != len(axes[0]):
        what = "values" if len(place) == 1 else f"values in row {int(place[-1]) + 1}"
        raise ShapeError(f"has {len(values)} {what}, but {axes[0].name} has {len(axes[0])} labels")
    return [item for k, row in enumerate(values) for item in _flattened(row, axes[1:], (*place, k))]


def _column(entries: Sequence[tuple[Written, KeyPath]], entry: Entry) -> ca.SX:
    trees = [getattr(written, "tree", None) for written, _ in entries]
    if len(numbers := [tree.value for tree in trees if isinstance(tree, syntax.Number)]) == len(entries):
        return ca.SX(ca.DM(numbers))
    return ca.vertcat(*(entry(written, place, ()) for written, place in entries))


def _square(graph: ca.SX, dimensions: Dimensions) -> Value:
    """A matrix of one cell is a number."""
    return (Matrix if graph.numel() > 1 else NamedArray)(graph, dimensions)
