"""Values that know their dimensions, so that arithmetic can match cells by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from epictl.model.numeric import Indices, product
from epictl.scenario.dimensions import Dimension, Dimensions, ShapeError, count_cells, describe, union


@dataclass(frozen=True)
class NamedArray:
    """An expression with a value for each cell of some dimensions. With none, it is a scalar.

    `graph` has a row for each cell, the last dimension varying fastest. It is one column, except for a Jacobian, which
    has one for each variable.
    """

    graph: ca.SX
    dimensions: Dimensions = ()

    def broadcast(self, dimensions: Dimensions) -> "NamedArray":
        """Repeated along those of `dimensions` that it lacks. They must include its own."""
        if dimensions == self.dimensions:
            return self
        return NamedArray(self.graph[cell_indices(dimensions, self.dimensions).tolist(), :], dimensions)

    def sum(self, over: Iterable[Dimension] | None = None) -> "NamedArray":
        """Added up over some dimensions; by default over all."""
        dropped = set(self.dimensions if over is None else over)
        kept = tuple(dimension for dimension in self.dimensions if dimension not in dropped)
        if kept == self.dimensions:
            return self
        if not kept:
            return NamedArray(ca.sum1(self.graph))
        rows = cell_indices(self.dimensions, kept).tolist()
        adding = ca.DM.triplet(rows, range(len(rows)), ca.DM.ones(len(rows)), count_cells(kept), len(rows))
        return NamedArray(ca.mtimes(adding, self.graph), kept)

    def select(self, picks: Mapping[Dimension, int]) -> "NamedArray":
        """The cells at one label, given by its number, of each dimension in `picks`. The other dimensions stay."""
        kept = tuple(dimension for dimension in self.dimensions if dimension not in picks)
        return NamedArray(self.graph[cell_indices(kept, self.dimensions, picks).tolist(), :], kept)


@dataclass(frozen=True)
class Matrix:
    """A square matrix with a row and a column for each cell of its dimensions, such as a contact matrix.

    `graph` is a CasADi DM for a large table of plain numbers, whose product is then a single call.
    """

    graph: ca.SX
    dimensions: Dimensions

    def sum(self) -> NamedArray:
        """The total of all entries."""
        return NamedArray(ca.sum1(ca.vec(self.graph)))


Value = NamedArray | Matrix


def cell_indices(cells_of: Dimensions, within: Dimensions, picks: Mapping[Dimension, int] | None = None) -> Indices:
    """For each cell of `cells_of`, the number of the cell of `within` that has the same labels.

    `picks` gives the label, by its number, of each dimension of `within` that `cells_of` lacks.
    """
    return _cell_indices(cells_of, within, tuple((picks or {}).items()))


@lru_cache(maxsize=256)
def _cell_indices(cells_of: Dimensions, within: Dimensions, picks: tuple[tuple[Dimension, int], ...]) -> Indices:
    labels = dict(zip(cells_of, np.indices(tuple(map(len, cells_of))), strict=True)) | dict(picks)
    result = np.zeros(tuple(map(len, cells_of)), dtype=np.intp)
    for dimension in within:
        result = result * len(dimension) + labels[dimension]
    return result.ravel()


def elementwise(name: str, function: Callable[..., ca.SX], *values: Value) -> Value:
    """Apply a function cell by cell. Each argument is repeated along the dimensions that it lacks.

    A matrix goes only with scalars and with matrices of the same dimensions. `name` is for the error message.
    """
    if not any(value.dimensions for value in values):
        return NamedArray(function(*(value.graph for value in values)))
    dimensions = union(*(value.dimensions for value in values))
    arrays = [value for value in values if isinstance(value, NamedArray)]
    if len(arrays) == len(values):
        # CasADi repeats a scalar by itself.
        graphs = (array.broadcast(dimensions).graph if array.dimensions else array.graph for array in arrays)
        return NamedArray(function(*graphs), dimensions)
    sides = " and ".join(map(_shape, values))
    if any(not array.graph.is_scalar() for array in arrays):
        raise ShapeError(f"'{name}' joins a matrix and a vector: {sides}. For a matrix product, write C @ x")
    if len({value.dimensions for value in values if isinstance(value, Matrix)}) > 1:
        raise ShapeError(f"'{name}' joins {sides}. Apply them one after the other, as in K @ (C @ x)")
    return Matrix(function(*(value.graph for value in values)), dimensions)


def matrix_product(left: Value, right: Value) -> Value:
    """`left @ right`. The matrix on the left acts along its own dimensions, alike for each cell of any others."""
    if isinstance(right, NamedArray) and left.graph.is_scalar() and (left.dimensions or right.graph.size1() == 1):
        # Over a dimension with only one label a matrix is 1 by 1, so the product is a scaling.
        dimensions = union(left.dimensions, right.dimensions)
        return NamedArray(left.graph * right.broadcast(dimensions).graph, dimensions)
    fits = (
        left.dimensions == right.dimensions
        if isinstance(right, Matrix)
        else set(left.dimensions) <= set(right.dimensions)
    )
    if not isinstance(left, Matrix) or not fits:
        needs = "'@' needs a matrix on its left and a value for each stratum on its right"
        raise ShapeError(f"{needs}, but it has {_shape(left)} and {_shape(right)}")
    if left.dimensions == right.dimensions:
        return type(right)(_multiplied(left.graph, right.graph), right.dimensions)
    # The rows, ordered so that each run of them is one vector for the matrix.
    others = tuple(dimension for dimension in right.dimensions if dimension not in left.dimensions)
    order = cell_indices((*others, *left.dimensions), right.dimensions)
    vectors = ca.reshape(right.graph[order.tolist(), :], left.graph.size2(), -1)
    result = ca.reshape(_multiplied(left.graph, vectors), *right.graph.shape)
    return NamedArray(result[np.argsort(order).tolist(), :], right.dimensions)


def _shape(value: Value) -> str:
    """Its kind and dimensions in the words of a message."""
    kind = "a matrix " if isinstance(value, Matrix) else "a value " if value.dimensions else ""
    return kind + describe(value.dimensions)


def _multiplied(matrix: ca.SX | ca.DM, right: ca.SX) -> ca.SX:
    """A product with plain numbers is one call, which runs ten times faster than an operation for each entry."""
    if not isinstance(matrix, ca.DM):
        return ca.mtimes(matrix, right)
    argument = ca.MX.sym("right", *right.shape)
    sparse = ca.sparsify(matrix)
    result = product(sparse if 2 * sparse.nnz() < matrix.nnz() else matrix, argument)
    return ca.densify(ca.Function("product", [argument], [result], {"never_inline": True})(right))
