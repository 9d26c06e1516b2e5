"""The rows of a sweep, written as they come, so that a stopped sweep can go on.

The rows live in a hidden folder. Until the sweep is done they show as runs.csv, or as runs.partial.csv if that name
belongs to an earlier result.
"""

import csv
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby, islice
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from epictl.batch.task import Block
from epictl.errors import EpictlError, InputError
from epictl.model.result import Result, Table
from epictl.model.summaries.common import Header
from epictl.model.summaries.sweep import SweepSummary
from epictl.output import folder as folders
from epictl.output.kinds import is_sweep
from epictl.output.saved import open_result
from epictl.output.saving import save
from epictl.output.tables import cell, read_table, text_cell, write_table

ABANDONED = "runs.abandoned.csv"
_CELLS_AT_ONCE = 200_000
# With the extra digits of these, a rounded number is the double that prints as its twelve digits.
_POWERS = np.longdouble(10) ** np.arange(309)
_WORDS = {"": None, "true": True, "false": False}


class Journal:
    """The files of a sweep in progress: its rows, each run's trajectory if they are kept, and its digest.

    `digest` identifies the scenario, data and version, so that only the same sweep is resumed. `columns` head runs.csv.
    """

    def __init__(self, folder: Path, digest: str, columns: Sequence[str]) -> None:
        self.folder = folder
        self.digest = digest
        self.columns = columns
        self.home = folder / ".epictl-sweep"
        self.path = self.home / "runs.csv"
        self._digest_file = self.home / "digest"
        self._header = (",".join(map(_quoted, columns)) + "\n").encode()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Lock the journal for the block, so that sweeps that share a folder take turns."""
        try:
            self.home.mkdir(parents=True, exist_ok=True)
            with folders.locked(self.home):
                yield
        except OSError as error:
            raise EpictlError(f"cannot write to {self.folder}: {error.strerror or error}") from None

    def unfinished(self) -> str | None:
        """The digest of the sweep that was stopped here, if one was."""
        return (
            self._digest_file.read_text("utf-8", "replace")
            if self._digest_file.exists() and self.path.exists()
            else None
        )

    def finished(self) -> SweepSummary | None:
        """The summary of the sweep that was finished here, if one was."""
        with suppress(InputError):
            summary = open_result(self.folder).summary
            return summary if is_sweep(summary) and (self.folder / "runs.csv").exists() else None
        return None

    def count_finished(self) -> int:
        """The number of rows in the folder's runs.csv."""
        with (self.folder / "runs.csv").open("rb") as file:
            return sum(chunk.count(b"\n") for chunk in iter(lambda: file.read(1 << 20), b"")) - 1

    def start(self, adopt: bool = False) -> None:
        """Begin afresh, or with `adopt` from the folder's runs.csv. Another sweep's rows are set aside."""
        if self.unfinished():
            os.replace(self.path, self.folder / ABANDONED)
        self.clear()
        if adopt:
            shutil.copyfile(self.folder / "runs.csv", self.path)
        else:
            self.path.write_bytes(self._header)
        self._digest_file.write_text(self.digest, "utf-8")

    def show(self) -> None:
        """Make the rows so far visible in the result folder."""
        self._link("runs.partial.csv" if (self.folder / "summary.json").exists() else "runs.csv")

    def finish(self, result: Result[Header], plots: bool) -> None:
        """Save the result. The journal goes last, so that any failure before then can be resumed."""
        save(result, self.folder, plots=plots)
        self._link("runs.csv")
        self.clear()

    def _link(self, name: str) -> None:
        with folders.staged(self.folder, replace=False) as staging:
            try:
                os.link(self.path, staging / name)
            except OSError:  # Some file systems have no links.
                shutil.copyfile(self.path, staging / name)

    def replay(self, most: int, needs_curves: bool) -> Iterator[Block]:
        """The intact rows so far, in blocks, up to `most` of them. What follows, such as half a line, is cut off."""
        with self.path.open("r+b") as file:
            intact = file.readline() == self._header
            length = len(self._header)
            done = 0
            while intact and (lines := list(islice(file, min(_CELLS_AT_ONCE // len(self.columns), most - done)))):
                rows = list(self._intact_rows(lines, done + 1, needs_curves))
                intact = len(rows) == len(lines)
                length += sum(map(len, lines[: len(rows)]))
                done += len(rows)
                if rows:
                    table = dict(zip(self.columns, map(_typed, zip(*rows, strict=True)), strict=True))
                    table |= {"run": table["run"].astype(int), "reason": np.where(table["reason"], table["reason"], "")}
                    paths = {int(run): self._curve(run) for run in table["run"]} if needs_curves else {}
                    yield Block(
                        {**table}, {run: read_table(path) for run, path in paths.items() if path.stat().st_size}
                    )
            file.seek(0)
            file.write(self._header)
            file.truncate(length)

    def append(self, block: Block, with_curves: bool) -> None:
        """Add a block of rows. A run's trajectory is written before its row, and is an empty file if it has none."""
        for run in map(int, block.table["run"]) if with_curves else ():
            if run in block.curves:
                write_table(block.curves[run], self._curve(run))
            else:
                self._curve(run).write_bytes(b"")
        length = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(_lines(block.table))
        except BaseException:
            os.truncate(self.path, length)
            raise

    def clear(self) -> None:
        """Delete the journal's files, the digest first."""
        for path in (self._digest_file, *self.home.iterdir()):
            path.unlink(missing_ok=True)

    def _curve(self, run: int) -> Path:
        return self.home / f"{run}.csv"

    def _intact_rows(self, lines: list[bytes], first: int, needs_curves: bool) -> Iterator[list[str]]:
        for run, line in enumerate(lines, first):
            text = line.decode(errors="replace")
            row = next(csv.reader([text[:100_000]])) if '"' in text and "\r" not in text else text[:-1].split(",")
            whole = text.endswith("\n") and len(row) == len(self.columns) and row[0] == str(run) and "\0" not in text
            if not whole or (needs_curves and not self._curve(run).exists()):
                return
            yield row


def _quoted(value: str | float | None) -> str:
    text = " ".join(cell(value).splitlines())
    return '"' + text.replace('"', '""') + '"' if '"' in text or "," in text else text


def _lines(table: Table) -> bytes:
    parts: list[Iterable[bytes]] = []
    for is_number, group in groupby(map(np.asarray, table.values()), lambda column: column.dtype == float):
        columns = list(group)
        parts += [_numbers(np.column_stack(columns))] if is_number else map(_texts, columns)
    return b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n"


def _texts(column: np.ndarray) -> Iterable[bytes]:
    cells = column.tolist()
    if column.dtype != object:
        return map(b"%d".__mod__, cells)
    return map({value: _quoted(value).encode() for value in set(cells)}.__getitem__, cells)


def _numbers(rows: np.ndarray) -> list[bytes]:
    """Rows of numbers as CSV text, to twelve digits. Python's own formatting would take longer than the runs."""
    with np.errstate(all="ignore"):
        scale = _POWERS[np.nan_to_num(11 - np.floor(np.log10(np.abs(rows)))).clip(0, len(_POWERS) - 1).astype(int)]
        rounded = (np.rint((rows * scale).astype(float)) / scale).astype(float) + 0.0
    text = to_json(rounded.tolist(), inf_nan_mode="null")[2:-1] + b",["
    return text.replace(b".0,", b",").replace(b".0]", b"]").replace(b"null", b"").split(b"],[")[:-1]


def _typed(cells: tuple[str, ...]) -> np.ndarray:
    try:
        return np.array([text or "nan" for text in cells], dtype=float) if any(cells) else np.full(len(cells), None)
    except ValueError:
        texts = (text[1:] if text_cell(text[1:]) == text else text for text in cells)
        return np.array([_WORDS.get(text, text) for text in texts], dtype=object)
