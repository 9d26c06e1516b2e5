"""The statistics of a sweep's rows, gathered block by block in bounded memory."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epictl.batch.design import Design
from epictl.batch.task import Block
from epictl.model.bands import spread
from epictl.model.numeric import Array, Indices
from epictl.model.result import GOOD_STATUSES, Column, Table
from epictl.model.summaries.sweep import Extreme, Failure, Recorded

MOST_CELLS = 10_000_000
_MOST_REASONS = 20
_TRUTH = {"true": 1.0, "false": 0.0}


def as_numbers(column: Column) -> Array:
    """A column as numbers: true is 1, and what is blank or text is NaN."""
    try:
        return np.asarray(column, dtype=float)
    except ValueError:
        return np.array([_TRUTH.get(cell, np.nan) if isinstance(cell, str) else cell for cell in column], dtype=float)


@dataclass
class _Totals:
    """The count, the sum and the extremes of one column's finite values. An extreme is a value and its row."""

    count: int = 0
    sum: float = 0.0
    least: tuple[float, int] = (np.inf, 0)
    greatest: tuple[float, int] = (-np.inf, 0)

    def add(self, values: Array, first: int) -> None:
        """Take in the rows from `first` on. Of equal extremes, the earliest stays."""
        rows = np.flatnonzero(np.isfinite(values))
        if not len(rows):
            return
        finite = values[rows]
        self.count += len(rows)
        self.sum += finite.sum()
        if finite.min() < self.least[0]:
            self.least = finite.min(), first + int(rows[finite.argmin()])
        if finite.max() > self.greatest[0]:
            self.greatest = finite.max(), first + int(rows[finite.argmax()])


class RunningStatistics:
    """The statistics of the `done` rows so far, of which `failed` have failed.

    Counts, means and extremes are of all rows. Quantiles come from `values`, which has a row for each of `paths` and a
    column for each of the `sampled` runs: all of them, unless the sweep is very large.
    """

    def __init__(self, design: Design, paths: Sequence[str], kept: Indices) -> None:
        self.design, self.paths, self.kept = design, paths, kept
        self.sampled = design.subsample(MOST_CELLS // (len(paths) + len(design.names)))
        self.values = np.empty((len(paths), len(self.sampled)))
        self.done = self.failed = 0
        self.reasons: dict[str, Failure] = {}
        self.curves: dict[int, Table] = {}
        self._parts: list[Table] = []
        self._totals = {path: _Totals() for path in paths}

    def add(self, block: Block) -> None:
        """Take in the next block of rows."""
        table, first = block.table, self.done
        self.done += len(block)
        self.curves |= block.curves
        rows = self.kept[slice(*np.searchsorted(self.kept, [first, self.done]))] - first
        self._parts.append({name: np.asarray(column)[rows] for name, column in table.items()})
        place = slice(*np.searchsorted(self.sampled, [first, self.done]))
        for index, path in enumerate(self.paths):
            values = as_numbers(table[path])
            self.values[index, place] = values[self.sampled[place] - first]
            self._totals[path].add(values, first)
        if not set(table["status"]) <= set(GOOD_STATUSES):
            for row in np.flatnonzero(~np.isin(table["status"], GOOD_STATUSES)):
                self._count_failure(first + int(row) + 1, table["reason"][row] or table["status"][row])

    @property
    def table(self) -> Table:
        """The whole rows of the runs in `kept`."""
        return {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}

    def describe(self) -> dict[str, Recorded]:
        """For each path with numbers: their mean and quantiles, and the runs with the least and the greatest."""
        found: dict[str, Recorded] = {}
        for (path, totals), values in zip(self._totals.items(), self.values, strict=True):
            if totals.count:
                found[path] = {
                    **spread(values),
                    "mean": totals.sum / totals.count,
                    "count": totals.count,
                    "min": self._extreme(*totals.least),
                    "max": self._extreme(*totals.greatest),
                }
        return found

    def _extreme(self, value: float, row: int) -> Extreme:
        at = dict(zip(self.design.names, self.design.rows(np.array([row]))[0], strict=True))
        return Extreme(value=value, run=row + 1, at=at)

    def _count_failure(self, run: int, reason: str) -> None:
        """Count a failed run under its reason. Reasons that differ only in their numbers count as one."""
        self.failed += 1
        kind = re.sub(r"-?\d[\d.e+-]*", "", reason)
        if kind in self.reasons or len(self.reasons) < _MOST_REASONS:
            self.reasons.setdefault(kind, {"reason": reason, "run": run, "count": 0})["count"] += 1
