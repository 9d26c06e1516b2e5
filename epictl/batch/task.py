"""All that a worker needs for a sweep, as plain data, so that it needs no disk in common with anyone."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from epictl import __version__
from epictl.errors import InputError
from epictl.model.result import Table
from epictl.scenario.attachments import DATA_KEYS
from epictl.scenario.loading import Scenario
from epictl.scenario.raw import Document


@dataclass(frozen=True)
class Task:
    """A sweep as plain data: the scenario's `document`, its data, and the summary `paths` to record.

    `files` has the path and the content of each data file, by its scenario key. `native` asks for the kernel, and
    `keeps_curves` for each run's trajectory.
    """

    document: Document
    files: dict[str, tuple[str, bytes]]
    paths: tuple[str, ...] = ()
    native: bool = False
    keeps_curves: bool = False
    version: str = __version__

    @classmethod
    def of(cls, scenario: Scenario) -> "Task":
        """The task of a scenario with a `sweep`, with its data files read in and nothing yet to record."""
        assert scenario.spec.sweep is not None
        files = {}
        for keys in DATA_KEYS:
            path = scenario.document.get(keys[0]) if len(keys) == 1 else scenario.document.get(keys[0], {}).get(keys[1])
            if path and (keys[0] != "fit" or scenario.spec.sweep.command == "fit"):
                try:
                    files[".".join(keys)] = path, Path(path).read_bytes()
                except OSError as error:
                    raise InputError(str(scenario.error(keys, f"cannot read {path}: {error.strerror}"))) from None
        return cls(scenario.document, files)

    @cached_property
    def digest(self) -> str:
        """A hash of all that decides the rows. Where the data lies makes no difference, nor does the name."""
        document = {key: item for key, item in self.document.items() if key not in ("name", "description", "draws")}
        document["fit"] = document.get("fit", {}) | {"data": None}
        contents = [hashlib.sha256(content).hexdigest() for _, content in self.files.values()]
        return hashlib.sha256(json.dumps([self.version, document, contents]).encode()).hexdigest()


@dataclass(frozen=True)
class Block:
    """Consecutive rows of runs.csv, each column an array, and the trajectories of some of them by run number."""

    table: Table
    curves: dict[int, Table] = field(default_factory=dict)
    seconds: float = 0.0

    def __len__(self) -> int:
        return len(self.table["status"])
