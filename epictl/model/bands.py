"""The spread of many runs: stochastic runs, posterior draws or the runs of a sweep."""

import warnings
from collections.abc import Mapping
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.model.summaries.common import Spread

# The median, and the central intervals that hold 50% and 95% of the runs.
QUANTILES = {"lower95": 0.025, "lower50": 0.25, "median": 0.5, "upper50": 0.75, "upper95": 0.975}


def bands(samples: ArrayLike) -> dict[str, Array]:
    """The mean and the QUANTILES over the first axis, which counts the runs. What is not finite is left out."""
    values = np.asarray(samples, dtype=float)
    finite, levels = np.isfinite(values), list(QUANTILES.values())
    if finite.all():
        mean, quantiles = values.mean(axis=0), np.quantile(values, levels, axis=0)
    else:
        values = np.where(finite, values, np.nan)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            mean, quantiles = np.nanmean(values, axis=0), np.nanquantile(values, levels, axis=0)
    return {"mean": mean} | dict(zip(QUANTILES, quantiles, strict=True))


def spread(samples: ArrayLike) -> Spread:
    """The bands of one figure, which has a value for each run, as a summary gives them."""
    return cast(Spread, {key: float(value) for key, value in bands(samples).items()})


def band_columns(samples: Mapping[str, ArrayLike]) -> Table:
    """`X.mean`, `X.lower95` and so on for each X, whose samples have a row for each run and a column for each time.

    After a `time` column, they make the table that `output/figures/bands.py` draws.
    """
    return {f"{name}.{key}": column for name, runs in samples.items() for key, column in bands(runs).items()}
