"""Global sensitivity: how much each varied parameter matters to a recorded value.

Each method takes `inputs` of shape (runs, parameters) and an `output` for each run, which is NaN where the run failed.
It gives an index for each parameter, or None if the output is constant or too few runs are left.
"""

import numpy as np

from epictl.batch import sampling
from epictl.model.numeric import Array
from epictl.model.summaries.sweep import RankCorrelation, SensitivityIndex, SobolIndices

# Recorded values that differ by less than this share differ by the integrator's error alone.
SAME_VALUE = 1e-9
# A residual sum of squares under this share of the total is a rounding error.
_EXPLAINED = 1e-18
# Keeps Fisher's transformation finite for a correlation of exactly 1.
_INSIDE_ONE = 1e-15


def prcc(inputs: Array, output: Array) -> list[SensitivityIndex] | None:
    """Partial rank correlation coefficients (Marino et al. 2008), with 95% intervals by Fisher's transformation."""
    from scipy.stats import rankdata

    usable, size = np.isfinite(output), inputs.shape[1]
    if usable.sum() < size + 4 or _is_constant(output[usable]):
        return None
    ranks = rankdata(np.column_stack([inputs[usable], output[usable]]), axis=0)
    ranks -= ranks.mean(axis=0)
    found: list[SensitivityIndex] = []
    for index in range(size):
        others, pair = np.delete(ranks[:, :size], index, axis=1), ranks[:, [index, size]]
        left, right = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        # Where the other parameters explain the ranks in full, only rounding is left to correlate.
        explained = right @ right < _EXPLAINED * (pair[:, 1] @ pair[:, 1]) or not left.any()
        value = 0.0 if explained else np.clip(left @ right / np.sqrt((left @ left) * (right @ right)), -1, 1)
        centre, reach = np.arctanh(value * (1 - _INSIDE_ONE)), 1.96 / np.sqrt(usable.sum() - size - 2)
        found.append(RankCorrelation(prcc=value, lower=np.tanh(centre - reach), upper=np.tanh(centre + reach)))
    return found


def sobol(inputs: Array, output: Array) -> list[SensitivityIndex] | None:
    """First-order and total indices (Saltelli et al. 2010), with the half-widths of bootstrap 95% intervals."""
    size = inputs.shape[1]
    groups = output.reshape(-1, size + 2)
    groups = groups[np.isfinite(groups).all(axis=1)]
    if len(groups) < 4 or _is_constant(groups):
        return None
    # SALib holds all its resamples at once.
    resamples = int(np.clip(2_000_000 // len(groups), 20, 100))
    found = sampling.salib("analyze.sobol").analyze(
        sampling.unit_problem(size), groups.ravel(), calc_second_order=False, num_resamples=resamples, seed=1
    )
    rows = zip(found["S1"], found["S1_conf"], found["ST"], found["ST_conf"], strict=True)
    return [
        SobolIndices(first=first, first_margin=first_margin, total=total, total_margin=total_margin)
        for first, first_margin, total, total_margin in rows
    ]


def _is_constant(values: Array) -> bool:
    """Whether the values differ only by the integrator's error, which must not be ranked and shared out."""
    return bool(np.ptp(values) <= SAME_VALUE * np.abs(values).max())


METHODS = {"prcc": prcc, "sobol": sobol}
