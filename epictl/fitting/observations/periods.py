"""The stretch of time that each count covers, where a table does not say."""

from typing import NamedTuple

import numpy as np

from epictl.model.numeric import Array

# Months, and times that were rounded, differ by this share.
_EVEN = 0.11


class ReportingPeriods(NamedTuple):
    """`irregular` marks the rows whose reading is in doubt, and `usual` is the spacing of the others."""

    starts: Array
    usual: float
    irregular: np.ndarray
    layout: str


def infer_periods(times: Array, counts: Array) -> ReportingPeriods:
    """The `layout` is `sparse` for counts on every nth row only, `absent` where rows are missing, and otherwise
    `gathered`: a row holds all since the one above. There are at least two rows."""
    gaps, known = np.diff(times), ~np.isnan(counts)
    own, none = np.diff(times[known]), np.zeros(len(times), dtype=bool)
    if len(own) > 1 and (np.diff(np.flatnonzero(known)) > 1).all() and np.allclose(own, own[0], rtol=_EVEN):
        starts = np.full(len(times), np.nan)
        starts[known] = np.append(times[known][0] - np.median(own), times[known][:-1])
        return ReportingPeriods(starts, float(np.median(own)), none, "sparse")
    least, usual = float(gaps.min()), float(np.median(gaps))
    roughness, longer = _roughness(gaps / least, counts), np.append(False, gaps > 1.5 * least)
    if roughness < 0.9:
        return ReportingPeriods(times - least, least, longer, "absent")
    irregular = ~np.isclose(gaps, usual, rtol=_EVEN)
    if irregular.sum() > len(gaps) / 4:
        return ReportingPeriods(np.append(np.nan, times[:-1]), least, longer if roughness < 1.25 else none, "gathered")
    return ReportingPeriods(np.append(times[0] - usual, times[:-1]), usual, np.append(False, irregular), "gathered")


def _roughness(lengths: Array, counts: Array) -> float:
    """How roughly the counts run as they stand, against when they are spread over their gaps.

    It is infinite where the gaps are not those of an even table that has lost some rows.
    """
    whole, known = np.round(lengths), ~np.isnan(counts[1:])
    if (whole == 1).sum() < len(whole) / 4 or not np.allclose(lengths, whole, rtol=0.01):
        return np.inf
    sizes, whole = np.abs(counts[1:][known]), whole[known]
    # Only the bends beside a gap can tell. Square roots give the noise of counts a like size throughout.
    near = (whole[:-2] != whole[1:-1]) | (whole[1:-1] != whole[2:])
    standing, spread = (np.abs(np.diff(np.sqrt(rates), 2))[near].sum() for rates in (sizes, sizes / whole))
    return float(standing / spread) if spread else np.inf
