"""The weights of the Gaussians: sparse least squares with bounds and a penalty on change."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from epictl.errors import SolverError
from epictl.fitting.linear.integral_equations import IntegralEquations, series_scales
from epictl.model.numeric import Array, Mask

# Too weak to move what the data fix; it makes the answer unique.
_TIE_BREAK = 1e-10
# Noise is taken to grow as this power of the flows: between that of counts (1/2) and a fixed share (1).
_NOISE_POWER = 0.75
# No step counts as quieter than this share of the busiest, nor than so many of the series' smallest rises.
_LEAST_ACTIVITY = 1e-6
_FEW = 3
# A scaled bound beyond this is left out at first.
_FAR = 1e3
# The solver's tolerances, tried from the finest on.
_TOLERANCES = (1e-11, 1e-9, 1e-7)


@dataclass(frozen=True)
class WeightProblem:
    """The quadratic program: minimise |design @ x - change|² + smoothing |differences @ x|², from `low` to `high`.

    Rows run step by step, and columns Gaussian by Gaussian. Each row is divided by its entry of `scales`, shaped (step,
    series). x holds the weights times `sizes`, which give every parameter a like effect, so that one `smoothing` suits
    them all in any units.
    """

    design: sparse.csr_array
    change: Array
    differences: sparse.csr_array
    low: Array
    high: Array
    sizes: Array
    scales: Array

    @classmethod
    def of(cls, equations: IntegralEquations, shapes: sparse.csr_array) -> "WeightProblem":
        """The program for some equations. `shapes` has each Gaussian (column) at each quadrature node (row)."""
        (nodes, series, count) = equations.regressors.shape
        bases = shapes.shape[1]
        effects = (equations.integrate @ np.abs(equations.regressors).reshape(nodes, -1)).reshape(-1, series, count)
        scales = _scales(effects, equations.rise)
        sizes = _sizes(effects / scales[:, :, None])
        at_nodes = sparse.bsr_array((equations.regressors / sizes, np.arange(nodes), np.arange(nodes + 1))).tocsr()
        at_nodes.eliminate_zeros()
        integrate = sparse.diags_array(1 / scales.ravel()) @ _interleaved(equations.integrate, series)
        differences = _interleaved(sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(bases - 1, bases)), count)
        low, high = (np.tile(bound * sizes, bases) for bound in (equations.parameters.low, equations.parameters.high))
        design = sparse.csr_array(integrate @ (at_nodes @ _interleaved(shapes, count)))
        return cls(design, (equations.change / scales).ravel(), differences, low, high, sizes, scales)

    def solve(self, smoothing: float, steps: Mask | None = None) -> Array:
        """The optimal x, from all steps or from those that `steps` marks."""
        rows = slice(None) if steps is None else np.repeat(steps, self.scales.shape[1])
        design = self.design[rows]
        identity = sparse.eye_array(len(self.low), format="csr")
        gram = design.T @ design + smoothing * (self.differences.T @ self.differences) + _TIE_BREAK * identity
        linear = design.T @ self.change[rows]
        # The solver takes a very distant bound for a sign that there is no minimum, so one counts only once crossed.
        low = np.where(self.low < -_FAR, -np.inf, self.low)
        high = np.where(self.high > _FAR, np.inf, self.high)
        x = _solve_qp(gram, linear, low, high)
        if ((x < self.low) & (low < self.low)).any() or ((x > self.high) & (high > self.high)).any():
            x = _solve_qp(gram, linear, self.low, self.high)
        return np.clip(x, self.low, self.high)

    def errors(self, x: Array) -> Array:
        """The error of each step (row) and series (column), in the series' units."""
        return (self.change - self.design @ x).reshape(self.scales.shape) * self.scales

    def weights(self, x: Array) -> Array:
        """The weights that x stands for, shaped (Gaussian, parameter)."""
        return x.reshape(-1, len(self.sizes)) / self.sizes


def _solve_qp(gram: sparse.csr_array, linear: Array, low: Array, high: Array) -> Array:
    """Minimise x'Gx/2 - linear'x within bounds by Clarabel, to the finest tolerance that rounding allows."""
    has_low = np.isfinite(low)
    has_high = np.isfinite(high)
    identity = sparse.eye_array(len(low), format="csr")
    sides = sparse.csc_matrix(sparse.vstack([-identity[has_low], identity[has_high]]))
    limits = np.append(-low[has_low], high[has_high])
    upper = sparse.csc_matrix(sparse.triu(gram))
    settings = clarabel.DefaultSettings()
    cones = [clarabel.NonnegativeConeT(len(limits))]
    settings.verbose, settings.max_threads = False, 1
    for tolerance in _TOLERANCES:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        found = clarabel.DefaultSolver(upper, -linear, sides, limits, cones, settings).solve()
        if str(found.status) in ("Solved", "AlmostSolved"):
            return np.array(found.x)
    raise SolverError(f"the weights were not found ({found.status}). Try fewer fit.time_varying.bases")


def _sizes(effects: Array) -> Array:
    """Each parameter's typical effect on a step."""
    sizes = np.sqrt(np.mean(np.sum(effects**2, axis=1), axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _scales(effects: Array, rise: Array) -> Array:
    """What an error is measured against: the series' largest step, made smaller where its flows are small.

    An outbreak multiplies its early errors, so a free run is lost unless the quiet times are fitted closely too.
    """
    largest = series_scales(rise)
    smallest = np.abs(rise).min(axis=0, where=rise != 0, initial=np.inf)
    activity = (effects / _sizes(effects / largest[:, None])).sum(axis=2)
    share = np.divide(activity, activity.max(axis=0), out=np.ones_like(activity), where=activity.any(axis=0))
    # Steps of a few counts are mostly rounding, however small the flows.
    share = np.maximum(share, np.clip(_FEW * smallest / largest, _LEAST_ACTIVITY, 1))
    local = share**_NOISE_POWER
    return largest * local * np.sqrt(np.sum((share / local) ** 2, axis=0) / np.sum(share**2, axis=0))


def _interleaved(matrix: sparse.sparray, count: int) -> sparse.csr_array:
    """The matrix applied to each of `count` interleaved vectors."""
    return sparse.kron(matrix, sparse.eye_array(count), format="csr")
