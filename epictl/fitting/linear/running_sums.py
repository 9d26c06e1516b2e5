"""Least squares on the running sums of a balance (Abbasi et al. 2020, equations 31 to 35)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from epictl.fitting.linear.separability import Spectrum
from epictl.model.numeric import Array

_MOST_UPDATES, _MOST_WAVES = 500, 50
# Too weak to move what the data fix; it keeps the rest near the starting values.
_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class RunningSums:
    """`change[step, series] = regressors[step, series] @ parameters`, each series scaled to a like size."""

    regressors: Array
    change: Array
    guess: Array
    low: Array
    high: Array

    @cached_property
    def matrix(self) -> Array:
        return np.cumsum(self.regressors, axis=0).reshape(-1, len(self.guess))

    @cached_property
    def outputs(self) -> Array:
        return np.cumsum(self.change, axis=0).ravel()

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.matrix)

    def unbounded(self) -> Array:
        """The paper's estimate, or the shortest of them where the matrix lacks rank."""
        sizes = self.spectrum.sizes
        return self.spectrum.inverse_gram @ (self.outputs @ self.matrix / sizes) / sizes

    def batch(self) -> Array:
        return self._bounded(_triangle(np.column_stack([self.matrix, self.outputs])))

    def recursive(self, forgetting: float) -> tuple[np.ndarray, Array]:
        """Some steps, and the estimates once each has arrived: NaN for those that are not yet determined.

        Each new row updates a triangular factor, the stable form of recursive least squares. The sums fade too, or
        they would carry an old rate for ever. With no forgetting, the last estimate is the batch one.
        """
        steps = np.dstack([self.regressors, self.change])
        rows = np.array(list(accumulate(steps, lambda total, step: forgetting * total + step)))
        factor, estimates = np.zeros((0, rows.shape[2])), []
        batches = np.array_split(np.arange(len(rows)), min(len(rows), _MOST_UPDATES))
        for batch in batches:
            faded = rows[batch] * np.sqrt(forgetting) ** (batch[-1] - batch)[:, None, None]
            factor = _triangle(np.vstack([factor * np.sqrt(forgetting) ** len(batch), *faded]))
            estimates.append(np.where(Spectrum.of(factor[:, :-1]).determined, self._bounded(factor), np.nan))
        return np.array([batch[-1] for batch in batches]), np.array(estimates)

    def margins(self, estimate: Array) -> Array:
        """Half the width of each 95% interval.

        A running sum carries every earlier error, so the usual formula would be far too narrow. This one traces the
        estimate back to the errors of single steps, and takes their variance from their slowest cosine waves, which
        allows for correlation between steps.
        """
        sizes, steps = self.spectrum.sizes, len(self.change)
        later = np.cumsum(self.matrix.reshape(self.regressors.shape)[::-1], axis=0)[::-1] / sizes
        errors = self.change - self.regressors @ estimate
        influence = np.einsum("ksp,ks->kp", later, errors) @ self.spectrum.inverse_gram / sizes
        count = int(np.clip(0.4 * steps ** (2 / 3), 2, _MOST_WAVES))
        waves = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(steps) + 0.5) / steps)
        return stdtrit(count, 0.975) * np.sqrt(np.mean((waves @ influence) ** 2, axis=0))

    def _bounded(self, factor: Array) -> Array:
        sizes = np.linalg.norm(factor[:, :-1], axis=0)
        sizes = np.where(sizes > 0, sizes, 1.0)
        matrix = np.vstack([factor[:, :-1] / sizes, _TIE_BREAK * np.eye(len(sizes))])
        outputs = np.append(factor[:, -1], _TIE_BREAK * self.guess * sizes)
        found = lsq_linear(matrix, outputs, (self.low * sizes, self.high * sizes), "bvls", tol=1e-14, max_iter=1000)
        return np.clip(found.x / sizes, self.low, self.high)


def _triangle(rows: Array) -> Array:
    """A few rows with the same sum of squares, for any unknowns, as all of these."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
