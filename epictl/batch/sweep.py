"""The `sweep` computation: one command for many values of some parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epictl.batch import sensitivity
from epictl.batch.plan import FEW_RUNS, Plan
from epictl.batch.tally import Tally
from epictl.model.bands import band_columns
from epictl.model.horizon import output_times
from epictl.model.result import Result, Table, stacked, summarise
from epictl.scenario.loading import Scenario
from epictl.simulation.kernel.ensemble import Ensemble
from epictl.simulation.summary import time_columns

_BAND_RUNS, _BAND_TIMES, _BAND_VARIABLES = 1_000, 200, 24


def sweep(scenario: Scenario, jobs: int = 1, scheduler: str | None = None) -> Result:
    """Make all runs, and hold their rows in memory as the table `runs`."""
    plan = Plan(scenario)
    tally = Tally(plan.design, plan.task.paths, np.arange(plan.design.size))
    for block in plan.blocks(0, jobs, scheduler):
        tally.add(block)
    return outcome(plan, tally)


def outcome(plan: Plan, tally: Tally) -> Result:
    """The result of a finished sweep. Where the tally has kept only some rows, their table is `sample`."""
    design, table, recorded = plan.design, tally.table, tally.describe()
    body: dict[str, Any] = {
        "of": plan.spec.command,
        "runs": design.size,
        "failed": tally.failed,
        "failures": sorted(tally.reasons.values(), key=lambda found: -found["count"]),
        "varied": {name: found | {"column": plan.inputs[name]} for name, found in design.describe().items()},
        "sampling": design.sampling if design.distributions else None,
        "record": plan.task.paths,
        "recorded": recorded,
        "kernel": plan.task.native,
        "digest": plan.task.digest,
    }
    body |= {key: plan.example[key] for key in ("time", "model") if key in plan.example}
    body |= {"constraints": _limits(plan), "controls": list(plan.example.get("controls", ()))}
    tables = {"runs" if len(tally.kept) == design.size else "sample": table}
    if design.size <= FEW_RUNS:
        body["rows"] = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    if tally.curves:
        tables["curves"] = _stacked(tally.curves)
    if plan.task.native and tally.failed < design.size:
        tables["bands"], body["band_runs"] = _bands(plan)
    if plan.spec.sensitivity:
        body["sensitivity"] = {"method": plan.spec.sensitivity, "indices": _indices(plan, tally)}
    warnings = list(_warnings(plan, tally, table, recorded))
    status = "runs_failed" if tally.failed else "ok"
    return Result(plan.scenario, summarise("sweep", plan.scenario, body, warnings, status), tables)


def _limits(plan: Plan) -> dict[str, dict[str, Any]]:
    """What figures need to draw the constraints. A limit that is itself varied is no one line."""
    names, found = plan.scenario.names, {}
    moved = names.spread(set(plan.design.names))
    for name, given in plan.example.get("constraints", {}).items():
        sides = plan.scenario.spec.constraints[name.partition("[")[0]].comparison.sides
        varies = given["limit_varies"] or any(side.names & moved and not side.names & names.varying for side in sides)
        found[name] = {key: given[key] for key in ("kind", "condition", "subject", "limit")} | {"limit_varies": varies}
    return found


def _stacked(curves: dict[int, Table]) -> Table:
    tables = list(curves.values())
    shared = [name for name in tables[0] if name != "run" and all(name in table for table in tables)]
    runs = np.repeat(list(curves), [len(table["time"]) for table in tables])
    return {"run": runs} | stacked([{name: table[name] for name in shared} for table in tables])


def _bands(plan: Plan) -> tuple[Table, int]:
    """The quantiles over time of a fair share of the runs, and how many went into them."""
    system, end = plan.runner.readings.system, plan.runner.readings.end
    times = output_times(system, system.calendar.start, end)
    times = np.unique(np.append(times[:: -(-len(times) // _BAND_TIMES)], end))
    names = [name for name in system.outputs if "[" not in name][:_BAND_VARIABLES]
    ensemble = Ensemble(system, values=[system.outputs[name] for name in names])
    # Where runs leave the kernel they are slow, so a tenth as many must do.
    for count in (_BAND_RUNS // 10, _BAND_RUNS):
        found = ensemble.run(plan.runner.constants(plan.design.rows(plan.design.fair_share(count))), times)
        if found.handed_over - len(found.failures) > count // 10:
            break
    columns = band_columns(dict(zip(names, found.values.transpose(2, 0, 1), strict=True)))
    return time_columns(system, times) | columns, int(found.ok.sum())


def _indices(plan: Plan, tally: Tally) -> dict[str, dict[str, Any]]:
    inputs, method = plan.design.rows(tally.share), sensitivity.METHODS[str(plan.spec.sensitivity)]
    found = {path: method(inputs, values) for path, values in zip(tally.paths, tally.values, strict=True)}
    return {path: dict(zip(plan.design.names, items, strict=True)) for path, items in found.items() if items}


def _warnings(plan: Plan, tally: Tally, table: Table, recorded: dict[str, dict[str, Any]]) -> Iterator[str]:
    spec, total = plan.scenario.spec, plan.design.size
    if tally.failed:
        first = next(iter(tally.reasons.values()))
        yield f"{tally.failed:,} of {total:,} runs failed (see runs.csv). Run {first['run']}: {first['reason']}"
        if plan.spec.sensitivity:
            yield "the sensitivity indices leave out the failed runs, so they do not hold for the whole ranges"
    # A breach says nothing about the other runs, and has its own column.
    yield from (f"in one run: {text}" for text in plan.example["warnings"] if not text.startswith("constraint '"))
    chosen: Any = {"optimize": spec.controls, "fit": spec.fit.estimate if spec.fit else {}}.get(plan.spec.command, {})
    for name in plan.design.names:
        if name in chosen:
            yield f"{plan.spec.command} chooses {name} itself, so the varied values do not hold it fixed"
    for path in plan.spec.record if tally.failed < total else ():
        if path in table and all(cell is None or cell != cell for cell in table[path]):
            yield f"no run has a value for '{path}'"
    ends = [(found["min"]["value"], found["max"]["value"]) for found in recorded.values()]
    if ends and total - tally.failed > 1 and all(high - low <= 1e-9 * abs(high) for low, high in ends):
        yield "every run gives the same values: the varied parameters do not affect what is recorded"
    samples = plan.spec.samples or 1
    if plan.design.sampling in ("sobol", "saltelli") and samples & (samples - 1):
        yield f"Sobol points are most even when 'samples' is a power of two, such as {2 ** samples.bit_length()}"
