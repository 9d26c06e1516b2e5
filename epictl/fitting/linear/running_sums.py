"""Least squares on the running sums of the integral equations (Abbasi et al. 2020, equations 31 to 35)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from epictl.fitting.linear.separability import ScaledSvd
from epictl.model.numeric import Array, Indices

# The most recursive estimates that are reported, and the most cosine terms in an estimate of variance.
_MOST_UPDATES = 500
_MOST_COSINES = 50
# Too weak to move what the data fix; it keeps the rest near the starting values.
_TIE_BREAK = 1e-9
# Near rounding, so that the active-set method does not stop before the tie-break has acted.
_BVLS_TOLERANCE = 1e-14


@dataclass(frozen=True)
class RunningSums:
    """The regression `outputs = matrix @ parameters`, with the parameters between `low` and `high`.

    It is the cumulative sum over the steps of `change[step, series] = regressors[step, series] @ parameters`, in which
    each series is scaled to a like size. What the data leaves open stays at `guess`.
    """

    regressors: Array
    change: Array
    guess: Array
    low: Array
    high: Array

    @cached_property
    def matrix(self) -> Array:
        """The summed regressors, with a row for each step and series, and a column for each parameter."""
        return np.cumsum(self.regressors, axis=0).reshape(-1, len(self.guess))

    @cached_property
    def outputs(self) -> Array:
        """The summed changes, with an entry for each row of `matrix`."""
        return np.cumsum(self.change, axis=0).ravel()

    @cached_property
    def svd(self) -> ScaledSvd:
        """The singular value decomposition of `matrix`."""
        return ScaledSvd.of(self.matrix)

    def unbounded(self) -> Array:
        """The least-squares estimate without bounds, as in the paper; of least norm where the matrix lacks rank."""
        sizes = self.svd.sizes
        return self.svd.inverse_gram @ (self.outputs @ self.matrix / sizes) / sizes

    def batch(self) -> Array:
        """The estimate from all steps at once, by bounded-variable least squares (Stark and Parker 1995)."""
        return self._bounded(_qr_factor(np.column_stack([self.matrix, self.outputs])))

    def recursive(self, forgetting: float) -> tuple[Indices, Array]:
        """Recursive least squares: the numbers of some steps, and a row of estimates after each of those.

        An estimate is NaN until it is determined. Each new row updates a triangular factor, which is the stable form of
        the method. The sums fade by `forgetting` too, or they would carry an old rate for ever. With no forgetting, the
        last estimate is the batch one.
        """
        steps = np.dstack([self.regressors, self.change])
        rows = np.array(list(accumulate(steps, lambda total, step: forgetting * total + step)))
        factor, estimates = np.zeros((0, rows.shape[2])), []
        batches = np.array_split(np.arange(len(rows)), min(len(rows), _MOST_UPDATES))
        for batch in batches:
            faded = rows[batch] * np.sqrt(forgetting) ** (batch[-1] - batch)[:, None, None]
            factor = _qr_factor(np.vstack([factor * np.sqrt(forgetting) ** len(batch), *faded]))
            estimates.append(np.where(ScaledSvd.of(factor[:, :-1]).determined, self._bounded(factor), np.nan))
        return np.array([batch[-1] for batch in batches]), np.array(estimates)

    def margins(self, estimate: Array) -> Array:
        """Half the width of each 95% interval.

        A running sum carries every earlier error, so the usual formula would be far too narrow. This one traces the
        estimate back to the errors of single steps, and takes their variance from their slowest cosine cosines, which
        allows for correlation between steps.
        """
        sizes, steps = self.svd.sizes, len(self.change)
        later = np.cumsum(self.matrix.reshape(self.regressors.shape)[::-1], axis=0)[::-1] / sizes
        errors = self.change - self.regressors @ estimate
        influence = np.einsum("ksp,ks->kp", later, errors) @ self.svd.inverse_gram / sizes
        count = int(np.clip(0.4 * steps ** (2 / 3), 2, _MOST_COSINES))
        cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(steps) + 0.5) / steps)
        return stdtrit(count, 0.975) * np.sqrt(np.mean((cosines @ influence) ** 2, axis=0))

    def _bounded(self, factor: Array) -> Array:
        sizes = np.linalg.norm(factor[:, :-1], axis=0)
        sizes = np.where(sizes > 0, sizes, 1.0)
        matrix = np.vstack([factor[:, :-1] / sizes, _TIE_BREAK * np.eye(len(sizes))])
        outputs = np.append(factor[:, -1], _TIE_BREAK * self.guess * sizes)
        found = lsq_linear(
            matrix, outputs, (self.low * sizes, self.high * sizes), "bvls", tol=_BVLS_TOLERANCE, max_iter=1000
        )
        return np.clip(found.x / sizes, self.low, self.high)


def _qr_factor(rows: Array) -> Array:
    """The triangular factor R of some rows, which has the same least-squares solution as they have."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
