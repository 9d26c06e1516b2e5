"""Time series from a table as people save it. The rest of epictl reads series through this module."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from epictl.data.long import read_long
from epictl.data.options import Reading, ReadOptions, quoted, some
from epictl.data.records import aggregate, time_label
from epictl.data.sources import download_name
from epictl.data.table import read_table
from epictl.data.wide import read_wide, row_labels
from epictl.errors import InputError

__all__ = ["ReadOptions", "Series", "column_names", "count_warnings", "looks_cumulative", "read_series"]

_DEFAULTS = ReadOptions()


@dataclass(frozen=True)
class Series:
    """Columns of one table on one time axis."""

    times: np.ndarray  # ascending: day ordinals if dated, else the table's own numbers
    dated: bool
    values: dict[str, np.ndarray]  # NaN is missing
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    ends: np.ndarray  # the last day that each row covers: `times`, unless a week or month is dated by its first day
    unit: str | None = None  # of plain numbers, where their column is named for one: day or week

    def label(self, index: int | np.integer) -> str:
        """A row's date, or its time."""
        return time_label(self.times[index], self.dated)


def read_series(path: Path, columns: Sequence[str], options: ReadOptions = _DEFAULTS) -> Series:
    """The named columns of a table, keyed as they were asked for; with no names, every column of numbers."""
    reading = _start(path, options)
    table = read_table(reading, columns)
    parts = read_wide(table, columns, reading) if table.across else [read_long(table, columns, reading)]
    values: dict[str, np.ndarray] = {}
    for records in parts:
        times, ends, aggregated = aggregate(records, reading)
        values |= aggregated
    for name in list(values):
        if np.isinf(values[name]).any():
            raise reading.error(f"the sum of {quoted(name)} is too large a number.")
        if np.isnan(values[name]).all():
            if columns:
                raise reading.error(f"{quoted(name)} has no values in the selected rows.")
            del values[name]
    if not values:
        raise reading.error(" ".join(["no column of numbers can be read in the selected rows.", *reading.warnings[:1]]))
    if parts[0].dated:
        _warn_of_lone_dates(times, reading)
    unit = None if parts[0].dated else parts[0].unit
    return Series(times, parts[0].dated, values, tuple(reading.notes), tuple(reading.warnings), ends, unit)


def _warn_of_lone_dates(days: np.ndarray, reading: Reading) -> None:
    """Warn of a first or last date that is far from the rest, as one with a mistyped year is."""
    gaps = np.diff(days)
    for end in (0, -1) if len(gaps) > 2 else ():
        if gaps[end] > max(180, 10 * np.delete(gaps, end).max()):
            reading.warn(f"{time_label(days[end], True)} is {gaps[end]:,.0f} days from any other row. Is it mistyped?")


def column_names(path: Path, options: ReadOptions = _DEFAULTS) -> list[str]:
    """The names in the header; where dates run across it, the labels of the selected rows."""
    reading = _start(path, options)
    table = read_table(reading)
    return row_labels(table, reading) if table.across else table.names


def _start(path: Path, options: ReadOptions) -> Reading:
    if (name := download_name(path.name)) and not os.path.exists(path):
        raise InputError(f"{path}: no such file. Get it with `epictl data get {name}`.")
    return Reading(path, options)


def looks_cumulative(values: np.ndarray) -> bool:
    """Whether a series rises nearly always, and ends near its top."""
    known = values[~np.isnan(values)]
    rises, falls = (known[1:] > known[:-1]).sum(), (known[1:] < known[:-1]).sum()
    return bool(rises >= max(4 * falls - 1, 3) and known[-1] >= 0.8 * known.max())


def count_warnings(series: Series, name: str, values: np.ndarray | None = None, *, cumulative: bool) -> list[str]:
    """Sentences that name by date the negative counts and, in a cumulative series, the falls.

    `values` stands in for the column `name`, as when an expression of columns is fitted.
    """
    values = series.values[name] if values is None else values
    known = np.flatnonzero(~np.isnan(values))
    warnings = []
    if negative := [f"{series.label(row)} ({values[row]:,.10g})" for row in known[values[known] < 0]]:
        warnings.append(f"{quoted(name)} is negative on {some(negative, 12)}.")
    falls = [
        f"{series.label(row)} (by {float(values[before]) - float(values[row]):,.10g})"
        for before, row in pairwise(known)
        if values[row] < values[before]
    ]
    if cumulative and falls:
        warnings.append(f"{quoted(name)} is cumulative but falls on {some(falls, 12)}.")
    return warnings
