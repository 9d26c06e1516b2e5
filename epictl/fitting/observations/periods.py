"""The reporting period of each count, where a table does not state it."""

from typing import Literal, NamedTuple

import numpy as np

from epictl.model.numeric import Array, Mask

# Months, and times that were rounded, differ by this share.
_EVEN_SPACING = 0.11
# Times of the data that differ by this much, in the scenario's unit, differ by rounding alone.
SAME_TIME = 1e-9


class ReportingPeriods(NamedTuple):
    """The time at which each row's count begins, as inferred from the spacing of the rows.

    `irregular` marks the rows whose period is in doubt, and `usual` is the length of the others. `layout` is `sparse`
    if only every nth row has a count, `absent` if rows are missing together with their counts, and `gathered` if each
    row counts everything since the row above.
    """

    starts: Array
    usual: float
    irregular: Mask
    layout: Literal["sparse", "absent", "gathered"]


def infer_periods(times: Array, counts: Array) -> ReportingPeriods:
    """The reporting periods of at least two rows, from their ascending times and their counts, which may be NaN."""
    gaps, known = np.diff(times), ~np.isnan(counts)
    own, none = np.diff(times[known]), np.zeros(len(times), dtype=bool)
    if len(own) > 1 and (np.diff(np.flatnonzero(known)) > 1).all() and np.allclose(own, own[0], rtol=_EVEN_SPACING):
        starts = np.full(len(times), np.nan)
        starts[known] = np.append(times[known][0] - np.median(own), times[known][:-1])
        return ReportingPeriods(starts, float(np.median(own)), none, "sparse")
    least, usual = float(gaps.min()), float(np.median(gaps))
    roughness = _roughness(gaps / least, counts)
    longer = np.append(False, gaps > 1.5 * least)
    if roughness < 0.9:
        return ReportingPeriods(times - least, least, longer, "absent")
    irregular = ~np.isclose(gaps, usual, rtol=_EVEN_SPACING)
    if irregular.sum() > len(gaps) / 4:
        return ReportingPeriods(np.append(np.nan, times[:-1]), least, longer if roughness < 1.25 else none, "gathered")
    return ReportingPeriods(np.append(times[0] - usual, times[:-1]), usual, np.append(False, irregular), "gathered")


def _roughness(lengths: Array, counts: Array) -> float:
    """The roughness of the counts as they stand, over that of the counts divided by the `lengths` of their gaps.

    Under 1, a count after a gap is no larger for it, so rows are missing. It is infinite where the gaps are not those
    of an evenly spaced table that has lost some rows.
    """
    whole, known = np.round(lengths), ~np.isnan(counts[1:])
    if (whole == 1).sum() < len(whole) / 4 or not np.allclose(lengths, whole, rtol=0.01):
        return np.inf
    sizes, whole = np.abs(counts[1:][known]), whole[known]
    # Only the bends beside a gap can tell. Square roots give the noise of counts a like size throughout.
    near = (whole[:-2] != whole[1:-1]) | (whole[1:-1] != whole[2:])
    standing, spread = (np.abs(np.diff(np.sqrt(rates), 2))[near].sum() for rates in (sizes, sizes / whole))
    return float(standing / spread) if spread else np.inf
