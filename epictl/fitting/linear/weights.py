"""The weights of the Gaussians: sparse least squares with bounds and a penalty on change."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from epictl.errors import SolverError
from epictl.fitting.linear.integral_equations import Balance, series_scales
from epictl.model.numeric import Array

# Too weak to move what the data fix; it makes the answer unique.
_TIE_BREAK = 1e-10
# Noise is taken to grow as this power of the flows: between that of counts (1/2) and a fixed share (1).
_NOISE_POWER = 0.75
_LEAST_ACTIVITY, _FEW = 1e-6, 3
_FAR = 1e3
_TOLERANCES = (1e-11, 1e-9, 1e-7)


@dataclass(frozen=True)
class WeightProblem:
    """Minimise |design @ x - change|^2 + smoothing * |differences @ x|^2 with x from `low` to `high`.

    Rows run step by step, and columns Gaussian by Gaussian. x holds the weights times `sizes`, which give every
    unknown a like effect, so that one `smoothing` suits them all in any units.
    """

    design: sparse.csr_array
    change: Array
    differences: sparse.csr_array
    low: Array
    high: Array
    sizes: Array
    scales: Array

    @classmethod
    def of(cls, data: Balance, shapes: sparse.csr_array) -> "WeightProblem":
        """`shapes` has a column for each Gaussian, with its values at the nodes."""
        (nodes, series, count), bases = data.regressors.shape, shapes.shape[1]
        effects = (data.integrate @ np.abs(data.regressors).reshape(nodes, -1)).reshape(-1, series, count)
        scales = _scales(effects, data.rise)
        sizes = _sizes(effects / scales[:, :, None])
        at_nodes = sparse.bsr_array((data.regressors / sizes, np.arange(nodes), np.arange(nodes + 1))).tocsr()
        at_nodes.eliminate_zeros()
        integrate = sparse.diags_array(1 / scales.ravel()) @ _each(data.integrate, series)
        differences = _each(sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(bases - 1, bases)), count)
        low, high = (np.tile(bound * sizes, bases) for bound in (data.parameters.low, data.parameters.high))
        design = sparse.csr_array(integrate @ (at_nodes @ _each(shapes, count)))
        return cls(design, (data.change / scales).ravel(), differences, low, high, sizes, scales)

    def solve(self, smoothing: float, steps: np.ndarray | None = None) -> Array:
        """x, from all steps or from those marked."""
        rows = slice(None) if steps is None else np.repeat(steps, self.scales.shape[1])
        design, identity = self.design[rows], sparse.eye_array(len(self.low), format="csr")
        gram = design.T @ design + smoothing * (self.differences.T @ self.differences) + _TIE_BREAK * identity
        pull = design.T @ self.change[rows]
        # The solver takes a very distant bound for a sign that there is no minimum, so one counts only once crossed.
        low, high = np.where(self.low < -_FAR, -np.inf, self.low), np.where(self.high > _FAR, np.inf, self.high)
        x = _minimum(gram, pull, low, high)
        if ((x < self.low) & (low < self.low)).any() or ((x > self.high) & (high > self.high)).any():
            x = _minimum(gram, pull, self.low, self.high)
        return np.clip(x, self.low, self.high)

    def errors(self, x: Array) -> Array:
        """The error of each step (row) and series (column), in the series' units."""
        return (self.change - self.design @ x).reshape(self.scales.shape) * self.scales

    def weights(self, x: Array) -> Array:
        """A row for each Gaussian, a column for each unknown."""
        return x.reshape(-1, len(self.sizes)) / self.sizes


def _minimum(gram: sparse.csr_array, pull: Array, low: Array, high: Array) -> Array:
    """The least x'Gx/2 - pull'x within bounds, to the finest tolerance that rounding allows."""
    has_low, has_high, identity = np.isfinite(low), np.isfinite(high), sparse.eye_array(len(low), format="csr")
    sides = sparse.csc_matrix(sparse.vstack([-identity[has_low], identity[has_high]]))
    limits, upper = np.append(-low[has_low], high[has_high]), sparse.csc_matrix(sparse.triu(gram))
    settings, cones = clarabel.DefaultSettings(), [clarabel.NonnegativeConeT(len(limits))]
    settings.verbose, settings.max_threads = False, 1
    for tolerance in _TOLERANCES:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        found = clarabel.DefaultSolver(upper, -pull, sides, limits, cones, settings).solve()
        if str(found.status) in ("Solved", "AlmostSolved"):
            return np.array(found.x)
    raise SolverError(f"the weights were not found ({found.status}). Try fewer fit.time_varying.bases")


def _sizes(effects: Array) -> Array:
    """Each unknown's typical effect on a step."""
    sizes = np.sqrt(np.mean(np.sum(effects**2, axis=1), axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _scales(effects: Array, rise: Array) -> Array:
    """What an error is measured against: the series' largest step, made smaller where its flows are small.

    An outbreak multiplies its early errors, so a free run is lost unless the quiet times are fitted closely too.
    """
    largest, smallest = series_scales(rise), np.abs(rise).min(axis=0, where=rise != 0, initial=np.inf)
    activity = (effects / _sizes(effects / largest[:, None])).sum(axis=2)
    share = np.divide(activity, activity.max(axis=0), out=np.ones_like(activity), where=activity.any(axis=0))
    # Steps of a few counts are mostly rounding, however small the flows.
    share = np.maximum(share, np.clip(_FEW * smallest / largest, _LEAST_ACTIVITY, 1))
    local = share**_NOISE_POWER
    return largest * local * np.sqrt(np.sum((share / local) ** 2, axis=0) / np.sum(share**2, axis=0))


def _each(matrix: sparse.sparray, count: int) -> sparse.csr_array:
    """The matrix applied to each of `count` interleaved vectors."""
    return sparse.kron(matrix, sparse.eye_array(count), format="csr")
