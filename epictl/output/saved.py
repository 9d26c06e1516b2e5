"""Opening a result folder, and checking that it holds what its kind needs."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic

import numpy as np

from epictl.errors import InputError
from epictl.model.result import RESULT_FORMAT, Summary_co, Table
from epictl.model.summaries.common import DETAIL, Header
from epictl.output.columns import Columns, incomplete
from epictl.output.kinds import KINDS, kind_of
from epictl.output.tables import read_table

# What `json.loads` gives, and what lies under a key that is not known in advance.
Json = Any


@dataclass(frozen=True)
class Saved(Generic[Summary_co]):
    """A result's summary and tables, from which figures are drawn. `folder` is None if it was just computed."""

    summary: Summary_co
    tables: Mapping[str, Table]
    folder: Path | None = None

    def table(self, name: str) -> Columns:
        """One table, by its file's stem."""
        if self.folder is None:
            return Columns(self.tables[name])
        if name not in self.tables:
            raise incomplete(self.folder, f"it lacks {name}.csv")
        return Columns(self.tables[name], self.folder / f"{name}.csv")

    def detailed(self, name: str) -> Columns:
        """A table over time, with the further times that the result has if the table's own rows miss something."""
        table = self.table(name)
        if name + DETAIL not in self.tables:
            return table
        detail = self.table(name + DETAIL)
        # Rt may have been too much work at so many times.
        lacking = (column for column in table if column not in detail)
        filled = {column: np.interp(detail["time"], table["time"], table[column]) for column in lacking}
        return replace(detail, table={**detail.table, **filled})

    def fault(self, words: str) -> Exception:
        """The error to raise where the summary and the tables disagree. It is a bug unless they were stored."""
        return LookupError(words) if self.folder is None else incomplete(self.folder, words)


def open_result(folder: Path) -> Saved[Header]:
    """The result in a folder. It is an InputError if the folder lacks a key, table or column that its kind needs.

    The summary is as it was stored, with any keys that this version does not know. Other tables are read on demand.
    """
    saved = Saved(_read_summary(folder), _Tables(folder), folder)
    if fault := next(_faults(saved), None):
        raise incomplete(folder, fault)
    return saved


def _read_summary(folder: Path) -> Header:
    file = folder / "summary.json"
    try:
        content = file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        inside = sorted(str(path.parent) for path in folder.glob("*/summary.json"))
        hint = f" Did you mean {inside[0]}?" if inside else " Give a folder such as outputs/NAME/simulate."
        raise InputError(f"{folder} is not a result folder: it has no summary.json.{hint}") from None
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror or error}") from None
    try:
        summary: Json = json.loads(content)
    except (ValueError, RecursionError):
        summary = None
    if not _is_ours(summary):
        raise InputError(f"{file} is damaged, or was not written by epictl")
    if summary.get("format") != RESULT_FORMAT:
        raise InputError(f"{folder} has format {summary.get('format')}; this epictl reads format {RESULT_FORMAT}")
    return summary


def _is_ours(summary: Json) -> bool:
    command = summary.get("command") if isinstance(summary, dict) else None
    return command in tuple(KINDS) and summary.get("kind", command) in (command, *KINDS[str(command)])


def _faults(saved: Saved[Header]) -> Iterator[str]:
    """What the folder lacks, in words. Only the first is to be taken, since each check relies on those before it."""
    from pydantic import TypeAdapter, ValidationError

    from epictl.output.contents import CONTENTS, Keys

    summary = saved.summary
    kind = kind_of(summary)
    contents = CONTENTS["compare" if kind == "fit" and summary.get("method") == "compare" else kind]
    try:
        TypeAdapter(contents.summary_type).validate_python(summary, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        words = "lacks the key" if first["type"] == "missing" else "has a value of the wrong type at"
        yield f"summary.json {words} '{'.'.join(map(str, first['loc']))}'"
    for need in contents.needs(summary):
        if isinstance(need, Keys):
            for name in need.names:
                if name not in _entry(summary, need.path):
                    yield f"summary.json lacks the key '{'.'.join(map(str, (*need.path, name)))}'"
        elif need.name not in saved.tables:
            yield f"it lacks {need.name}.csv"
        else:
            table = saved.tables[need.name]
            yield from (f"{need.name}.csv lacks the column '{name}'" for name in need.columns if name not in table)


def _entry(summary: Header, path: tuple[str | int, ...]) -> Mapping[str, object]:
    """The dictionary under some keys of a summary whose type has been checked."""
    entry: Json = summary
    for key in path:
        entry = entry[key]
    return entry


class _Tables(Mapping[str, Table]):
    """A folder's tables, each read when first asked for, since the folder may hold the user's own CSV files too."""

    def __init__(self, folder: Path) -> None:
        self.paths = {path.stem: path for path in sorted(folder.glob("*.csv"))}
        self.read: dict[str, Table] = {}

    def __getitem__(self, name: str) -> Table:
        if name not in self.read:
            self.read[name] = read_table(self.paths[name])
        return self.read[name]

    def __contains__(self, name: object) -> bool:
        return name in self.paths

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)
