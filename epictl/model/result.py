"""What every computation returns: a summary, tables and further scenarios."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar, cast

import numpy as np

from epictl import __version__
from epictl.model.numeric import Array
from epictl.model.summaries.common import Header
from epictl.scenario.loading import Scenario

RESULT_FORMAT = 1
GOOD_STATUSES = ("ok", "optimal")

# A column of a CSV file: an array of numbers, or a list of text.
Column = np.ndarray | list[str]
Table = dict[str, Column]

Summary_co = TypeVar("Summary_co", bound=Header, covariant=True)
Data = TypeVar("Data")


@dataclass(frozen=True)
class Result(Generic[Summary_co]):
    """A result folder in memory: `summary.json`, the CSV `tables` and further `scenarios`, by their files' stems.

    The summary is a dictionary of strict JSON data, whatever NumPy values it was built from.
    """

    scenario: Scenario = field(repr=False)
    summary: Summary_co
    tables: Mapping[str, Table] = field(default_factory=dict, repr=False)
    scenarios: Mapping[str, Scenario] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "summary", plain(self.summary))
        tables = {name: {str(key): column for key, column in table.items()} for name, table in self.tables.items()}
        object.__setattr__(self, "tables", tables)


def header(command: str, scenario: Scenario, warnings: Iterable[str] = (), status: str = "ok") -> Header:
    """The keys that every summary begins with. A warning that is given twice is kept once."""
    return Header(
        format=RESULT_FORMAT,
        command=command,
        version=__version__,
        name=scenario.name,
        status=status,
        warnings=list(dict.fromkeys(warnings)),
    )


def plain(data: Data) -> Data:
    """The same data with Python's own numbers and text, and None for a number that is not finite."""
    return cast(Data, _plain(data))


def _plain(value: object) -> object:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def numbers(table: Mapping[str, Column], name: str) -> Array:
    """A table's column of numbers."""
    return np.asarray(table[name], dtype=float)


def stacked(tables: list[Table]) -> Table:
    """Tables with the same columns, one under the other."""
    joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return {name: values.tolist() if values.dtype.kind == "U" else values for name, values in joined.items()}
