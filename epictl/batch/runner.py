"""Making the runs of a sweep, in this process or in a worker."""

import importlib
import re
import tempfile
import threading
import time
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from epictl import __version__
from epictl.batch import front, records
from epictl.batch.kernel_columns import KernelColumns
from epictl.batch.picks import Picks
from epictl.batch.records import CommandSummary
from epictl.batch.task import Block, Task
from epictl.errors import EpictlError, InputError
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array
from epictl.model.result import GOOD_STATUSES, Result, Table, plain
from epictl.model.summaries.common import DETAIL
from epictl.model.summaries.sweep import RecordedValue
from epictl.scenario.loading import Scenario, load
from epictl.scenario.rewriting import with_numbers
from epictl.simulation.kernel.ensemble import Ensemble

COMMANDS = {
    "simulate": "epictl.batch.computations",
    "optimize": "epictl.control.optimize",
    "fit": "epictl.fitting.fit",
    "analyze": "epictl.analysis.analyze",
}
# A block whose runs turn out slow is handed back unfinished, so that progress is saved and Ctrl-C is heard.
_BLOCK_TIME_LIMIT = 2.0
_MOST_CURVE_ROWS = 2_000


class Runner:
    """Makes the runs of one sweep: in the kernel if the task says so, and otherwise one by one.

    `known` holds the results of runs that were made in preparing the sweep, by the bytes of their values.
    """

    def __init__(self, scenario: Scenario, task: Task) -> None:
        assert scenario.spec.sweep is not None
        self.scenario, self.task = scenario, task
        self.command = scenario.spec.sweep.command
        self.picks = Picks(scenario)
        self.names = self.picks.varied
        self.weights = front.weights(self.picks.scenario, self.names) if self.command == "optimize" else []
        self.known: dict[bytes, Result[CommandSummary]] = {}

    def compute(self, values: Sequence[float] | Array) -> Result[CommandSummary]:
        """One run, as its own command would make it. With no values, the scenario as written."""
        scenario = self.picks.scenario
        changes = {f"parameters.{name}": value for name, value in zip(self.names, values, strict=False)}
        compute = getattr(importlib.import_module(COMMANDS[self.command]), self.command)
        result: Result[CommandSummary] = compute(with_numbers(scenario, changes | {"sweep": None}))
        self.picks.rename(result.summary)
        if self.weights and result.summary["status"] in GOOD_STATUSES:
            others = {key: value for key, value in changes.items() if key.partition(".")[2] not in self.weights}
            result.summary.update(plain(front.trade_off(with_numbers(scenario, others | {"sweep": None}), result)))
        return result

    def run(self, first: int, rows: Array, threads: int = 1) -> Block:
        """A block with the statuses, recorded values and reasons of the leading `rows`.

        It has at least one row, and all if they are quick. `first` is the index of the first row in the sweep.
        """
        if self.task.native:
            return self._run_together(rows, threads)
        start = time.perf_counter()
        found, curves = [], {}
        for number, values in enumerate(rows, first + 1):
            row, curve = self._run_alone(values)
            found.append(row)
            if curve:
                curves[number] = curve
            if time.perf_counter() - start > _BLOCK_TIME_LIMIT:
                break
        columns = (np.array(cells, dtype=object) for cells in zip(*found, strict=True))
        table: Table = dict(zip(("status", *self.task.paths, "reason"), columns, strict=True))
        return Block(table, curves, time.perf_counter() - start)

    def _run_alone(self, values: Array) -> tuple[list[RecordedValue], Table | None]:
        try:
            result = self.known.pop(values.tobytes(), None) or self.compute(values)
        except Exception as error:  # One run's fault, even a bug, must not cost the others.
            message = str(error) if isinstance(error, EpictlError) else f"internal error: {error!r}"
            return ["failed", *[None] * len(self.task.paths), self._reason(message)], None
        summary = result.summary
        if summary["status"] not in GOOD_STATUSES:
            return [
                summary["status"],
                *[None] * len(self.task.paths),
                self._reason(" ".join(summary["warnings"])),
            ], None
        row = [summary["status"], *(records.look_up(summary, path) for path in self.task.paths), ""]
        return row, _curve(result) if self.task.keeps_curves else None

    @cached_property
    def kernel_columns(self) -> KernelColumns:
        """The recorded paths that the kernel can give, for the system in which the varied parameters are free."""
        system = compile_system(self.picks.scenario, free=self.names)
        return KernelColumns(system, self.task.paths, self.picks.recorded)

    @cached_property
    def _ensemble(self) -> Ensemble:
        asked = self.kernel_columns
        ensemble = asked.measured.ensemble
        ensemble.run(self.constants(np.zeros((0, len(self.names)))), [asked.end])  # Compile before any timing.
        return ensemble

    def constants(self, rows: Array) -> Array:
        """The constants p of that system, with a row for each row of the varied parameters' values."""
        system = self.kernel_columns.system
        result = np.tile(system.values, (len(rows), 1))
        result[:, [system.constants.index(name) for name in self.names]] = rows
        return system.complete(result)

    def _run_together(self, rows: Array, threads: int) -> Block:
        ensemble = self._ensemble
        start = time.perf_counter()
        runs = ensemble.run(self.constants(rows), [self.kernel_columns.end], threads, patience=_BLOCK_TIME_LIMIT)
        columns, failures = self.kernel_columns.read(runs)
        columns = {path: item.astype(object if item.dtype == bool else float) for path, item in columns.items()}
        status, reason = (np.full(len(runs.values), text, dtype=object) for text in ("ok", ""))
        for column in columns.values():
            column[list(failures)] = None
        status[list(failures)] = "failed"
        reason[list(failures)] = list(map(self._reason, failures.values()))
        return Block({"status": status, **columns, "reason": reason}, seconds=time.perf_counter() - start)

    def _reason(self, message: str) -> str:
        """A failure's message as one line that is the same on any worker: without a place in a file, or a folder."""
        for path in self.scenario.files:
            message = message.replace(str(path), path.name)
        return re.sub(r"^scenario: ", "", " ".join(message.split()))[:500]


def _curve(result: Result[CommandSummary]) -> Table | None:
    """The trajectory, with both sides of each path constraint."""
    table, sides = (
        result.tables.get(name + DETAIL) or result.tables.get(name) for name in ("trajectory", "constraints")
    )
    if table is None:
        return None
    table = {**table, **(sides if sides and np.array_equal(sides["time"], table["time"]) else {})}
    count = len(table["time"])
    rows = np.unique(np.append(np.arange(0, count, -(-count // _MOST_CURVE_ROWS)), count - 1))
    return {name: np.asarray(column)[rows] for name, column in table.items()}


# CasADi is not safe in threads, and a Dask worker has several.
_lock = threading.Lock()
_current: list[tuple[Runner, tempfile.TemporaryDirectory[str]]] = []


def run_in_worker(task: Task, first: int, rows: Array) -> Block:
    """`Runner.run` in a worker process.

    The worker keeps the runner of the last task that it has seen, with its own copy of the data.
    """
    if task.version != __version__:
        raise InputError(f"a worker has epictl {__version__}, but this sweep was started by {task.version}")
    with _lock:
        if not _current or _current[0][0].task.digest != task.digest:
            folder, changes = tempfile.TemporaryDirectory(prefix="epictl-"), {}
            for key, (path, content) in task.files.items():
                changes[key] = copy = Path(folder.name, key, Path(path).name)
                copy.parent.mkdir()
                copy.write_bytes(content)
            _current[:] = [(Runner(load(task.document, changes=changes), task), folder)]
        return _current[0][0].run(first, rows)
