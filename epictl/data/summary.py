"""The few figures by which a person checks that a table was read rightly."""

import math
from typing import TypedDict

import numpy as np

from epictl.data.series import Series, count_warnings, looks_cumulative


class ColumnFigures(TypedDict):
    """The count, span and sum of one column's values. It has dates or times, and None for the other."""

    points: int
    missing: int
    first_date: str | None
    last_date: str | None
    first_time: float | None
    last_time: float | None
    sum: float | None
    first_value: float | None
    last_value: float | None


class SeriesSummary(ColumnFigures):
    """What `epictl data show` reports. The figures at the top level are those of the column `value`."""

    value: str
    series: dict[str, ColumnFigures]
    notes: list[str]
    warnings: list[str]


def summarise(series: Series) -> SeriesSummary:
    """Figures for every column, with those of the first also at the top level."""
    columns = {name: _figures(series, values) for name, values in series.values.items()}
    warnings = list(series.warnings)
    for name, values in series.values.items():
        warnings += count_warnings(series, name, cumulative=looks_cumulative(values))
    first = next(iter(columns))
    return {"value": first, **columns[first], "series": columns, "notes": list(series.notes), "warnings": warnings}


def _figures(series: Series, values: np.ndarray) -> ColumnFigures:
    known = np.flatnonzero(~np.isnan(values))
    first, last = known[0], known[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        total = values[known].sum()
    return {
        "points": len(known),
        "missing": len(values) - len(known),
        "first_date": series.label(first) if series.dated else None,
        "last_date": series.label(last) if series.dated else None,
        "first_time": None if series.dated else _plain(series.times[first]),
        "last_time": None if series.dated else _plain(series.times[last]),
        "sum": _plain(total),
        "first_value": _plain(values[first]),
        "last_value": _plain(values[last]),
    }


def _plain(number: float) -> int | float | None:
    if not math.isfinite(number):
        return None
    return int(number) if abs(number) < 2**53 and number == int(number) else float(number)
