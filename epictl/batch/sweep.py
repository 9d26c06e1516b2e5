"""The `sweep` computation: one command for many values of some parameters."""

from collections.abc import Iterator

import numpy as np

from epictl.batch import sensitivity
from epictl.batch.prepared import FEW_RUNS, PreparedSweep
from epictl.batch.records import CommandSummary
from epictl.batch.statistics import RunningStatistics
from epictl.model.bands import band_columns
from epictl.model.horizon import output_times
from epictl.model.result import Result, Table, header, stacked
from epictl.model.summaries.sweep import Recorded, RunSetting, SensitivityIndex, SweepSummary, SweptConstraint
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario
from epictl.simulation.kernel.ensemble import Ensemble
from epictl.simulation.summary import MISSED_BY_ROWS, time_columns

_BAND_RUNS, _BAND_TIMES, _BAND_VARIABLES = 1_000, 200, 24
_FEWEST_BAND_TIMES = 100


def sweep(scenario: Scenario, jobs: int = 1, scheduler: str | None = None) -> Result[SweepSummary]:
    """Make all runs, and hold their rows in memory as the table `runs`."""
    prepared = PreparedSweep(scenario)
    statistics = RunningStatistics(prepared.design, prepared.task.paths, np.arange(prepared.design.size))
    for block in prepared.blocks(0, jobs, scheduler):
        statistics.add(block)
    return sweep_result(prepared, statistics)


def sweep_result(prepared: PreparedSweep, statistics: RunningStatistics) -> Result[SweepSummary]:
    """The result of a finished sweep. Where only some rows were kept, their table is `sample` and not `runs`."""
    design = prepared.design
    table, recorded = statistics.table, statistics.describe()
    warnings = _warnings(prepared, statistics, table, recorded)
    summary: SweepSummary = {
        **header("sweep", prepared.scenario, warnings, "runs_failed" if statistics.failed else "ok"),
        "of": prepared.spec.command,
        "runs": design.size,
        "failed": statistics.failed,
        "failures": sorted(statistics.reasons.values(), key=lambda found: -found["count"]),
        "varied": {name: design.describe(name, column) for name, column in prepared.inputs.items()},
        "sampling": design.sampling if design.distributions else None,
        "record": list(prepared.task.paths),
        "recorded": recorded,
        "kernel": prepared.task.native,
        "digest": prepared.task.digest,
        **_setting(prepared.example),
        "constraints": _constraints(prepared),
        "controls": list(prepared.example.get("controls", ())),
    }
    tables = {"runs" if len(statistics.kept) == design.size else "sample": table}
    if design.size <= FEW_RUNS:
        summary["rows"] = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    if statistics.curves:
        tables["curves"] = _stacked(statistics.curves)
    if prepared.task.native and statistics.failed < design.size:
        tables["bands"], summary["band_runs"] = _bands(prepared)
    if prepared.spec.sensitivity:
        summary["sensitivity"] = {"method": prepared.spec.sensitivity, "indices": _indices(prepared, statistics)}
    return Result(prepared.scenario, summary, tables)


def _setting(example: CommandSummary) -> RunSetting:
    """The `time` and `model` of one run, where its summary has them."""
    setting = RunSetting()
    if "time" in example:
        setting["time"] = example["time"]
    if "model" in example:
        setting["model"] = example["model"]
    return setting


def _constraints(prepared: PreparedSweep) -> dict[str, SweptConstraint]:
    """What figures need to draw the constraints. A bound that is itself varied cannot be drawn as one line."""
    found = {}
    for name, given in prepared.example.get("constraints", {}).items():
        varies = given["limit_varies"] or Cell.parse(name).name in prepared.varied_bounds
        found[name] = SweptConstraint(
            kind=given["kind"],
            condition=given["condition"],
            subject=given["subject"],
            limit=given["limit"],
            limit_varies=varies,
        )
    return found


def _stacked(curves: dict[int, Table]) -> Table:
    tables = list(curves.values())
    shared = [name for name in tables[0] if name != "run" and all(name in table for table in tables)]
    runs = np.repeat(list(curves), [len(table["time"]) for table in tables])
    return {"run": runs} | stacked([{name: table[name] for name in shared} for table in tables])


def _bands(prepared: PreparedSweep) -> tuple[Table, int]:
    """The quantiles over time of a subsample of the runs, and how many went into them."""
    system, end = prepared.runner.kernel_columns.system, prepared.runner.kernel_columns.end
    times = output_times(system, system.calendar.start, end)
    if len(times) < _FEWEST_BAND_TIMES:
        # An epidemic could fall between so few rows. They stay among the times.
        parts = -(-_FEWEST_BAND_TIMES // max(len(times) - 1, 1))
        times = np.append(np.linspace(times[:-1], times[1:], parts, endpoint=False).T, times[-1])
    times = np.unique(np.append(times[:: -(-len(times) // _BAND_TIMES)], end))
    names = [name for name in system.outputs if name.is_whole][:_BAND_VARIABLES]
    ensemble = Ensemble(system, values=[system.outputs[name] for name in names])
    # Where runs leave the kernel they are slow, so a tenth as many must do.
    for count in (_BAND_RUNS // 10, _BAND_RUNS):
        found = ensemble.run(prepared.runner.constants(prepared.design.rows(prepared.design.subsample(count))), times)
        if found.handed_over - len(found.failures) > count // 10:
            break
    columns = band_columns(dict(zip(names, found.values.transpose(2, 0, 1), strict=True)))
    return time_columns(system, times) | columns, int(found.ok.sum())


def _indices(prepared: PreparedSweep, statistics: RunningStatistics) -> dict[str, dict[str, SensitivityIndex]]:
    inputs, method = prepared.design.rows(statistics.sampled), sensitivity.METHODS[str(prepared.spec.sensitivity)]
    found = {path: method(inputs, values) for path, values in zip(statistics.paths, statistics.values, strict=True)}
    return {path: dict(zip(prepared.design.names, items, strict=True)) for path, items in found.items() if items}


def _warnings(
    prepared: PreparedSweep, statistics: RunningStatistics, table: Table, recorded: dict[str, Recorded]
) -> Iterator[str]:
    total = prepared.design.size
    if statistics.failed:
        first = next(iter(statistics.reasons.values()))
        yield f"{statistics.failed:,} of {total:,} runs failed (see runs.csv). Run {first['run']}: {first['reason']}"
        if prepared.spec.sensitivity:
            yield "the sensitivity indices leave out the failed runs, so they do not hold for the whole ranges"
    source = f"run {prepared.example_run}" if prepared.example_run else "the scenario as written"
    for text in prepared.example["warnings"]:
        # A violation has its own column. What is recorded does not depend on the rows, and figures have finer times.
        if not text.startswith("constraint '") and MISSED_BY_ROWS not in text:
            yield f"in {source} (no other was checked for this): {text}"
    for name in prepared.design.names:
        if Cell.parse(name).name in prepared.chosen:
            yield f"{prepared.spec.command} chooses {name} itself, so the varied values do not hold it fixed"
    for path in prepared.spec.record if statistics.failed < total else ():
        if path in table and all(cell is None or cell != cell for cell in table[path]):
            yield f"no run has a value for '{path}'"
    ends = [(found["min"]["value"], found["max"]["value"]) for found in recorded.values()]
    if (
        ends
        and total - statistics.failed > 1
        and all(high - low <= sensitivity.SAME_VALUE * abs(high) for low, high in ends)
    ):
        yield "every run gives the same values: the varied parameters do not affect what is recorded"
    samples = prepared.spec.samples or 1
    if prepared.design.sampling in ("sobol", "saltelli") and samples & (samples - 1):
        yield f"Sobol points are most even when 'samples' is a power of two, such as {2 ** samples.bit_length()}"
