"""Calling CasADi graphs on NumPy arrays without the cost of converting to and from CasADi's own matrices."""

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# CasADi takes longer to build a long map than to run it, and a short one stays in the cache.
_CELLS_AT_ONCE = 30_000


def column(items: Sequence[ca.SX]) -> ca.SX:
    """Stack into one dense column; an empty list gives a 0-by-1 one."""
    return ca.densify(ca.veccat(ca.SX(0, 1), *items))


def product(left: ca.MX | ca.DM, right: ca.MX | ca.DM) -> ca.MX:
    """A matrix product. For a large one, the BLAS that CasADi ships is several times faster than its own loop."""
    return ca.mtimes(left, right, "blasfeo" if left.nnz() > 1000 and ca.has_blas("blasfeo") else "reference")


class Bound:
    """A CasADi function bound to fixed NumPy buffers, so that a call costs about 1 µs.

    Call it, or else write into `inputs`, call `run` and read `outputs`.
    """

    def __init__(self, function: ca.Function) -> None:
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self.run = function.buffer()
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.data)

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Set the leading inputs and run. Each output is a fresh, flat array of its nonzeros, column by column."""
        for array, argument in zip(self.inputs, arguments, strict=False):
            array[:] = np.ravel(argument)
        self.run()
        return [array.copy() for array in self.outputs]


class Mapped:
    """A CasADi function applied to many points: once for each row of its 2-D arguments.

    A 1-D argument is the same in every call. Each result has a row for each point.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function, self._widths = function, [function.nnz_out(i) for i in range(function.n_out())]
        self._cells = function.nnz_in() + sum(self._widths) + 1
        self._maps: dict[int, Bound] = {}

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        rows = max(len(array) for array in arrays if array.ndim == 2)
        results = [np.empty((rows, width)) for width in self._widths]
        if rows == 0:
            return results
        batch = self._batch(rows)
        mapped = self._maps[batch] = self._maps.get(batch) or Bound(self._function.map(batch))
        for first in range(0, rows, batch):
            count = min(batch, rows - first)
            for target, array in zip(mapped.inputs, arrays, strict=False):
                target.reshape(batch, -1)[:count] = array[first : first + count] if array.ndim == 2 else array
            mapped.run()
            for result, output in zip(results, mapped.outputs, strict=True):
                result[first : first + count] = output.reshape(batch, -1)[:count]
        return results

    def _batch(self, rows: int) -> int:
        """Equal batches, rounded up to three binary digits so that few sizes occur."""
        size = math.ceil(rows / math.ceil(rows * self._cells / _CELLS_AT_ONCE))
        unit = 1 << max(size.bit_length() - 3, 0)
        return math.ceil(size / unit) * unit


def map_rows(function: ca.Function, *arguments: ArrayLike) -> list[Array]:
    """Call a function once for each row of the arguments, as `Mapped` does."""
    return Mapped(function)(*arguments)
