"""A sweep that has been checked and is ready to run, and the stream of its rows."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from epictl.batch import records, workers
from epictl.batch.design import Design
from epictl.batch.picks import Picks
from epictl.batch.runner import Runner
from epictl.batch.statistics import MOST_CELLS
from epictl.batch.task import Block, Task
from epictl.errors import EpictlError, InputError, SolverError
from epictl.model.result import GOOD_STATUSES
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario, load
from epictl.scenario.names import formulas
from epictl.scenario.schema.spec import STOCHASTIC_METHODS

# A sweep this small keeps its trajectories, and is done before the kernel would be compiled.
FEW_RUNS = 30
_BLOCK_SECONDS = 0.3
_BLOCK_RUNS = 8192
# Further processes take a second to start, and pay only for runs that the kernel's threads cannot share.
_SLOW_RUN, _LONG_SWEEP = 2e-3, 4.0
# In seconds. A block may be timed at zero.
_CLOCK_RESOLUTION = 1e-6


class PreparedSweep:
    """A sweep's design, its columns, and the way in which its runs will be made.

    Preparing makes one run, whose summary `example` shows what there is to record. `example_run` is its number, or
    None for the scenario as written. `columns` are the headings of runs.csv, and `inputs` gives the heading of each
    varied parameter. `notes` tell the user why the kernel is not used.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.design = Design(scenario)
        task = Task.of(scenario)
        self.spec = self.design.spec
        self.notes: list[str] = []
        Picks(scenario)  # A faulty pick is reported with its place in the file.
        # Loaded as a worker would, so that reasons read the same wherever a run is made.
        self.runner = Runner(load(task.document), task)
        start = time.perf_counter()
        self.example_run, self.example = self._example()
        self._seconds_per_run = time.perf_counter() - start
        paths = records.chosen(scenario, self.example) if self.spec.record else records.headline(self.example)
        self.runner.task = replace(task, paths=tuple(paths), keeps_curves=self.design.size <= FEW_RUNS)
        if self.spec.command == "simulate" and self.design.size > FEW_RUNS:
            self._choose_kernel()
        taken = ("run", "status", "reason", *self.task.paths)
        self.inputs = {name: f"parameters.{name}" if name in taken else name for name in self.design.names}
        self.columns = ["run", "status", *self.inputs.values(), *self.task.paths, "reason"]
        if self.spec.sensitivity and self.design.size * (len(self.columns) - 3) > MOST_CELLS:
            message = (
                f"this needs all values at once, and the limit is {MOST_CELLS:,}. Record fewer, or take fewer samples"
            )
            raise scenario.error(("sweep", "sensitivity"), message)

    @property
    def task(self) -> Task:
        """What a worker needs in order to make the runs."""
        return self.runner.task

    @cached_property
    def _moved(self) -> set[str]:
        """The names whose values may differ between runs. A parameter that is solved for R0 follows any other."""
        names = self.scenario.names
        return names.spread({*(Cell.parse(key).name for key in self.design.names), *names.targeted})

    @cached_property
    def varied_bounds(self) -> set[str]:
        """The constraints whose bound depends on a varied parameter."""
        names = self.scenario.names
        moved = self._moved
        return {
            name
            for name, constraint in self.scenario.spec.constraints.items()
            if any(side.names & moved and not side.names & names.varying for side in constraint.comparison.sides)
        }

    @cached_property
    def chosen(self) -> set[str]:
        """The parameters that the command chooses itself: the controls of `optimize`, or the estimates of `fit`."""
        spec = self.scenario.spec
        if self.spec.command == "optimize":
            return set(spec.controls)
        return set(spec.fit.estimate) if self.spec.command == "fit" and spec.fit else set()

    def blocks(self, first: int = 0, jobs: int = 1, scheduler: str | None = None) -> Generator[Block, None, None]:
        """The blocks of rows from the row at index `first` on, in order.

        They are made on up to `jobs` cores, or on the Dask cluster at the address `scheduler`.
        """
        if scheduler:
            with workers.cluster(self.task, scheduler) as pool:
                yield from self._stream(pool, first)
            return

        def is_slow(seconds_per_run: float) -> bool:
            return (
                jobs > 1 and seconds_per_run > _SLOW_RUN and seconds_per_run * (self.design.size - first) > _LONG_SWEEP
            )

        if self.task.native or not is_slow(self._seconds_per_run):
            with workers.this_process(self.runner, jobs) as pool:
                for block in self._stream(pool, first):
                    yield block
                    first += len(block)
                    if is_slow(block.seconds / len(block)):
                        break
        if first < self.design.size:
            with workers.processes(self.task, min(jobs, self.design.size - first)) as pool:
                yield from self._stream(pool, first)

    def _stream(self, pool: workers.Workers, first: int) -> Iterator[Block]:
        """The blocks from one pool. They grow until each takes a fraction of a second; no row depends on their size."""
        pending: deque[tuple[np.ndarray, np.ndarray, Callable[[], Block]]] = deque()
        size = 64 if self.task.native else 1
        most = min(_BLOCK_RUNS, 1_000_000 // len(self.columns))
        while pending or first < self.design.size:
            for _ in range(pool.capacity() - len(pending)):
                if len(runs := np.arange(first, min(first + size, self.design.size))):
                    rows = self.design.rows(runs)
                    pending.append((runs, rows, pool.submit(first, rows)))
                    first += len(runs)
            runs, rows, wait = pending.popleft()
            block = wait()
            count = len(block)
            if count < len(runs):
                first = int(runs[count])
                pending.clear()
            size = int(np.clip(_BLOCK_SECONDS * count / (block.seconds + _CLOCK_RESOLUTION), 1, min(8 * count, most)))
            table = (
                block.table | {"run": runs[:count] + 1} | dict(zip(self.inputs.values(), rows[:count].T, strict=True))
            )
            yield replace(block, table={name: table[name] for name in self.columns})

    def _example(self) -> tuple[int | None, records.CommandSummary]:
        """The first number and summary from: the first run, the scenario as written, the middle run and the last."""
        summaries, errors = [], []
        for number in (1, None, self.design.size // 2 + 1, self.design.size):
            values = self.design.rows(np.array([number - 1]))[0] if number else np.zeros(0)
            try:
                # What is wrong with the scenario itself is bad input, and its message should point into the file.
                result = (self.runner if len(values) else Runner(self.scenario, self.task)).compute(values)
            except EpictlError as error:
                if isinstance(error, InputError) and not len(values):
                    raise
                errors.append(error)
                continue
            self.runner.known[values.tobytes()] = result
            if result.summary["status"] in GOOD_STATUSES:
                return number, result.summary
            summaries.append((number, result.summary))
        if not summaries:
            tried = "the scenario as written fails, and so do the first, the middle and the last run"
            raise SolverError(f"{tried}. Give 'parameters' values that work. The fault: {errors[1]}")
        return summaries[0]

    def _choose_kernel(self) -> None:
        """Give the runs to the kernel, if it can make them and can give all that is to be recorded."""
        spec, task = self.scenario.spec, self.task
        if spec.draws or spec.solver.runs or spec.solver.method in STOCHASTIC_METHODS:
            return
        settings = {name for _, formula in formulas([spec.time, spec.solver]) for name in formula.names}
        if settings & self._moved:
            self.notes.append("The runs are made one by one, because their time or solver settings vary.")
            return
        try:
            kernel_columns = self.runner.kernel_columns
        except InputError:  # The scenario as written is refused, though its runs need not be.
            self.notes.append("The runs are made one by one, because the values in 'parameters' are out of range.")
            return
        lacking = [name for name in self.runner.names if name not in kernel_columns.system.constants]
        lacking += [path for path in task.paths if self.spec.record and path not in kernel_columns.paths]
        if lacking:
            self.notes.append(f"The runs are made one by one, because the kernel cannot handle {lacking[0]}.")
        else:
            self.runner.task = replace(task, native=True, paths=kernel_columns.paths)
