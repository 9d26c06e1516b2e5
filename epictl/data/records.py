"""The aggregation of parsed rows, in file order, to one value for each time, in time order."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

import numpy as np

from epictl.data.dates import Period
from epictl.data.names import fold, is_total
from epictl.data.options import Reading, quoted, setting, some


def time_label(time: float, dated: bool) -> str:
    """A time as messages write it: an ISO date if it is a day's ordinal, and otherwise the number."""
    return date.fromordinal(int(time)).isoformat() if dated else f"{time:.10g}"


@dataclass(frozen=True)
class Records:
    """Parsed rows, before they are sorted and added up."""

    periods: list[Period]
    dated: bool
    lines: list[int]
    values: dict[str, list[float]]
    add: bool  # whether rows with one time may be added up
    unit: str | None = None


def aggregate(records: Records, reading: Reading) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The distinct times in order, the end of each one's period, and the values."""
    labels = np.array([period.time for period in records.periods], dtype=float)
    times, first, groups, counts = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    ends = np.array([records.periods[index].end for index in first], dtype=float)
    values = {name: np.array(column, dtype=float) for name, column in records.values.items()}
    if counts.max() == 1:
        if (np.diff(labels) < 0).any():
            reading.note("The rows were put in time order.")
        return times, ends, {name: column[first] for name, column in values.items()}
    if not records.add:
        one, other = np.flatnonzero(groups == counts.argmax())[:2]
        when = time_label(labels[one], records.dated)
        raise reading.error(
            f"lines {records.lines[one]} and {records.lines[other]} both fall on {when}. "
            f"Keep one with `where` (--where COLUMN=VALUE), or add them up with {setting('sum', 'true')}."
        )
    if reading.options.sum:
        reading.note(f"Up to {counts.max():,} rows for each time are added up.")
    if counts.min() < counts.max():
        short = some([time_label(time, records.dated) for time in times[counts < counts.max()]])
        reading.warn(f"the sum has fewer than its {counts.max():,} rows at {short}.")
    return times, ends, {name: _added(name, column, groups, times, records, reading) for name, column in values.items()}


def _added(
    name: str, column: np.ndarray, groups: np.ndarray, times: np.ndarray, records: Records, reading: Reading
) -> np.ndarray:
    sums = np.bincount(groups, weights=column)
    largest = np.full(len(times), -np.inf)
    np.fmax.at(largest, groups, column)
    if (partial := np.isnan(sums) & np.isfinite(largest)).any():
        when = some([time_label(time, records.dated) for time in times[partial]])
        reading.warn(f"a blank is not zero, so the sum of {quoted(name)} is missing where a part is: {when}.")
    informative = (sums > 10) & np.isfinite(sums)
    if informative.any() and np.isclose(sums[informative] / 2, largest[informative], rtol=0.01).mean() > 0.8:
        reading.warn(f"one row of {quoted(name)} equals the rest together, so the sum may count everything twice.")
    return sums


def warn_of_totals(name: str, labels: list[str], values: list[float], reading: Reading) -> None:
    """Warn of a label whose rows a sum would count twice: it is called a total, or equals all others together."""
    sums: defaultdict[str, float] = defaultdict(float)
    for label, value in zip(labels, values, strict=False):
        sums[label] += value if value > 0 else 0
    whole = sum(sums.values())
    for label, part in sums.items():
        named = (is_total(label) and len(label.split()) <= 2) or fold(label) in ("world", "global")
        if len(sums) > 2 and (named or (whole > 100 and abs(part - whole / 2) < 0.0025 * whole)):
            advice = "so the sum may count them twice. Keep the total, or its parts, with `where`."
            reading.warn(f"{quoted(label)} in {quoted(name)} seems to be a total of other rows, {advice}")
