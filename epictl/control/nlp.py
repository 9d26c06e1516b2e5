"""A sparse nonlinear program made of many calls of a few small functions, solved by IPOPT.

    rows = G v + B F(A v + c)

Only the small functions are differentiated, once. Their blocks are put in place by sparse products, so the time to
build a program hardly grows with the mesh.
"""

from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cached_property
from io import StringIO

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from epictl.model.numeric import Array, Indices, Mask

_IPOPT = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "tol": 1e-8,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 8,
    "max_iter": 150,
    "bound_mult_init_method": "mu-based",
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
}
_WARM = dict.fromkeys(("mu_init", "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4)
# Near the answer, no gain in the objective is worth leaving the equations far behind.
_WARM["theta_max_fact"] = 3
# Where many states act on each other, as strata do, the ordering by METIS repays the time that it takes.
_DENSE = {"mumps_pivot_order": 5}


class Element:
    """A small vector function that a program calls many times, with its derivatives.

    `outputs` is a column in `inputs`, which the program may vary, and in fixed `data`.
    """

    def __init__(self, inputs: ca.SX, data: ca.SX, outputs: ca.SX) -> None:
        self.inputs = inputs
        self.data = data
        self.outputs = outputs
        self.value = ca.Function("value", [inputs, data], [ca.densify(outputs)])

    @cached_property
    def jacobian(self) -> ca.Function:
        """The sparse Jacobian of the outputs in the inputs, as a function of inputs and data."""
        return ca.Function("jacobian", [self.inputs, self.data], [ca.jacobian(self.outputs, self.inputs)])

    @cached_property
    def gradient(self) -> ca.Function:
        """The gradient of the weighted outputs, as a function of one vector: inputs, data and weights."""
        weights = ca.SX.sym("weights", self.outputs.numel())
        gradient = ca.densify(ca.gradient(ca.dot(weights, ca.densify(self.outputs)), self.inputs))
        return ca.Function("gradient", [ca.vertcat(self.inputs, self.data, weights)], [gradient])

    @cached_property
    def hessian(self) -> ca.Function:
        """The sparse Hessian of the weighted outputs, as a function of inputs, data and weights."""
        weights = ca.SX.sym("weights", self.outputs.numel())
        matrix = ca.hessian(ca.dot(weights, ca.densify(self.outputs)), self.inputs)[0]
        return ca.Function("hessian", [self.inputs, self.data, weights], [matrix])


@dataclass(frozen=True)
class NlpSolution:
    """The point at which IPOPT stopped, in the units that the program was written in.

    `rows` holds the objective and then the constraints. `multipliers` gives the objective's rise per unit of each row.
    `penalty` is the part of the objective that came from `add_penalty`.
    """

    variables: Array
    rows: Array
    multipliers: Array
    penalty: float
    converged: bool


class _Entries:
    """The entries of a sparse matrix. Arguments broadcast, a negative index skips its entry, and repeats add up."""

    def __init__(self) -> None:
        self.parts: list[list[np.ndarray]] = [[np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)]]

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        used = (rows >= 0) & (columns >= 0) & (values != 0)
        self.parts.append([rows[used], columns[used], values[used]])

    def matrix(self, row_factors: Array, column_factors: Array, kept: Mask | None = None) -> ca.DM:
        """The matrix with its rows and columns scaled, and with only the `kept` columns."""
        rows, columns, values = map(np.concatenate, zip(*self.parts, strict=True))
        values = values * row_factors[rows] * column_factors[columns]
        height, width = len(row_factors), len(column_factors)
        if kept is not None:
            used, width = kept[columns], int(kept.sum())
            rows = rows[used]
            columns = (np.cumsum(kept) - 1)[columns[used]]
            values = values[used]
        places, order = np.unique(columns * height + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(width + 1) * height)
        pattern = ca.Sparsity(height, width, starts.tolist(), (places % height).tolist())
        return ca.DM(pattern, np.bincount(order, values).tolist()) if len(places) else ca.DM(pattern)

    def times(self, vector: Array, height: int) -> Array:
        """The product of the matrix, which has `height` rows, and a vector."""
        rows, columns, values = map(np.concatenate, zip(*self.parts, strict=True))
        return np.bincount(rows, values * vector[columns], height).astype(float)


class NonlinearProgram:
    """A nonlinear program that is built piece by piece: minimise row 0, with bounds on variables and on other rows.

    In the module's formula, `linear` is G, `feed` is A and `collect` is B. All are written in natural units, and are
    scaled for IPOPT (Wächter and Biegler 2006).
    """

    def __init__(self, objective_scale: float, warm: bool, monotone: bool) -> None:
        """An empty program. `warm` says that the guess will be near the solution.

        A `monotone` barrier update is slower than the adaptive one, and fails on other problems.
        """
        self._options = _IPOPT | (_WARM if warm else {}) | {"mu_strategy": "monotone" if monotone else "adaptive"}
        self.linear, self.feed, self.collect, self._penalties = (_Entries() for _ in range(4))
        self.guess, self.scale, self.low, self.high = (np.zeros(0) for _ in range(4))
        self.row_scale = np.array([objective_scale])
        self.row_low = np.zeros(1)
        self.row_high = np.zeros(1)
        self.groups: list[tuple[Element, Array]] = []
        self.input_count = self.output_count = 0

    def variables(
        self, guess: ArrayLike, scale: ArrayLike, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Indices:
        """Add variables, and return their indices in the shape of `guess`. One whose bounds meet is a constant."""
        index = len(self.guess) + np.arange(np.size(guess)).reshape(np.shape(guess))
        self.guess, self.scale, self.low, self.high = (
            np.append(old, np.broadcast_to(new, index.shape))
            for old, new in ((self.guess, guess), (self.scale, scale), (self.low, low), (self.high, high))
        )
        return index

    def rows(self, scale: ArrayLike, low: float = 0.0, high: float = 0.0, wanted: ArrayLike = True) -> Indices:
        """Add constraints, and return their indices in the shape of `scale`; -1 where one is not `wanted`."""
        scales, mask = np.broadcast_arrays(scale, wanted)
        index = np.where(mask, len(self.row_scale) + np.cumsum(mask).reshape(mask.shape) - 1, -1)
        self.row_scale = np.append(self.row_scale, scales[mask])
        self.row_low = np.append(self.row_low, np.full(mask.sum(), low))
        self.row_high = np.append(self.row_high, np.full(mask.sum(), high))
        return index

    def add_penalty(self, variables: Indices, weights: Array) -> None:
        """Add a linear penalty to the objective. It only steers the solve, so a solution gives its sum apart."""
        self.linear.add(0, variables, weights)
        self._penalties.add(0, variables, weights)

    def calls(self, element: Element, data: Array) -> tuple[Indices, Indices]:
        """Add a call of the element for each row of `data`.

        Returns the indices of the calls' inputs and outputs, for use in `feed` and `collect`.
        """
        shape = data.shape[:-1]
        count = int(np.prod(data.shape[:-1]))
        inputs = self.input_count + np.arange(count * element.inputs.numel())
        outputs = self.output_count + np.arange(count * element.outputs.numel())
        self.input_count = self.input_count + len(inputs)
        self.output_count = self.output_count + len(outputs)
        self.groups.append((element, data.reshape(count, data.shape[-1])))
        return inputs.reshape(*shape, -1), outputs.reshape(*shape, -1)

    def solve(self, guess: Array | None = None, bounds: tuple[Array, Array] | None = None) -> NlpSolution:
        """Run IPOPT. Nothing may be added afterwards, but later solves may have another guess and narrower bounds."""
        solver, free = self._solver, self.low < self.high
        low, high = bounds or (self.low, self.high)
        values = np.clip(self.guess if guess is None else guess, low, high)
        start, least, most = (array[free] / self.scale[free] for array in (values, low, high))
        row_low, row_high = (array[1:] / self.row_scale[1:] for array in (self.row_low, self.row_high))
        given = {"x0": start, "lbx": least, "ubx": most, "lbg": row_low, "ubg": row_high}
        # CasADi catches Ctrl-C, and prints a warning of its own.
        with redirect_stderr(StringIO()):
            found = solver(**{key: array.tolist() for key, array in given.items()})
        stats = solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        x, f, g, multipliers = (np.array(found[key].nonzeros()) for key in ("x", "f", "g", "lam_g"))
        values[free] = x * self.scale[free]
        rows = np.append(f, g) * self.row_scale
        multipliers = np.append(1, multipliers) / self.row_scale
        penalty = float(self._penalties.times(values, 1)[0])
        return NlpSolution(values, rows, multipliers * self.row_scale[0], penalty, stats["success"])

    @cached_property
    def _solver(self) -> ca.Function:
        free = self.low < self.high
        fixed = np.where(free, 0, self.low)
        weight = 1 / self.row_scale
        linear = self.linear.matrix(weight, self.scale, free)
        feed = self.feed.matrix(np.ones(self.input_count), self.scale, free)
        collect = self.collect.matrix(weight, np.ones(self.output_count))
        v, p = ca.MX.sym("v", int(free.sum())), ca.MX.sym("p", 0)
        lam_f = ca.MX.sym("lam_f")
        lam_g = ca.MX.sym("lam_g", len(weight) - 1)
        inputs = ca.DM(self.feed.times(fixed, self.input_count).tolist()) + ca.mtimes(feed, v)
        values, jacobian, hessian = self._blocks(inputs, ca.densify(ca.mtimes(collect.T, ca.vertcat(lam_f, lam_g))))
        rows = ca.DM((self.linear.times(fixed, len(weight)) * weight).tolist())
        rows = rows + ca.mtimes(linear, v) + ca.mtimes(collect, values)
        f, g = rows[0], rows[1:]
        gradient = linear[0, :] + ca.mtimes(ca.mtimes(collect[0, :], jacobian), feed)
        slopes = linear[1:, :] + ca.mtimes(collect[1:, :], ca.mtimes(jacobian, feed))
        curvature = ca.triu(ca.mtimes(feed.T, ca.mtimes(hessian, feed)))
        options = {
            "grad_f": ca.Function("grad_f", [v, p], [f, ca.densify(gradient.T)]),
            "jac_g": ca.Function("jac_g", [v, p], [g, slopes]),
            "hess_lag": ca.Function("hess_lag", [v, p, lam_f, lam_g], [curvature]),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": self._options | (_DENSE if slopes.nnz() > 15 * slopes.size1() else {}),
        }
        return ca.nlpsol("solver", "ipopt", ca.Function("nlp", [v, p], [f, g], ["x", "p"], ["f", "g"]), options)

    def _blocks(self, inputs: ca.MX, weights: ca.MX) -> tuple[ca.MX, ca.MX, ca.MX]:
        """The outputs of all calls, with their Jacobian and weighted Hessian as block-diagonal matrices."""
        values = []
        jacobians = []
        hessians = []
        first = 0
        first_output = 0
        for element, data in self.groups:
            count = len(data)
            width = element.inputs.numel()
            height = element.outputs.numel()
            points = ca.reshape(inputs[first : first + count * width], width, count)
            weight = ca.reshape(weights[first_output : first_output + count * height], height, count)
            fixed = ca.reshape(ca.DM(data.ravel().tolist()), data.shape[1], count)
            values.append(ca.vec(element.value.map(count)(points, fixed)))
            jacobians.append(_diagonal(element.jacobian, count, points, fixed))
            hessians.append(_diagonal(element.hessian, count, points, fixed, weight))
            first = first + count * width
            first_output = first_output + count * height
        return ca.vertcat(*values), ca.diagcat(*jacobians), ca.diagcat(*hessians)


def _diagonal(function: ca.Function, count: int, *arguments: ca.MX) -> ca.MX:
    pattern = ca.diagcat(*[function.sparsity_out(0)] * count)
    return ca.sparsity_cast(function.map(count)(*arguments), pattern) if pattern.nnz() else ca.MX(pattern)
