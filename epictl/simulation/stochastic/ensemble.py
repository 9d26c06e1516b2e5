"""The `simulate` computation for stochastic runs."""

from collections.abc import Iterator
from itertools import islice

import casadi as ca
import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.model.bands import bands
from epictl.model.compiler import compile_system
from epictl.model.horizon import end_range, output_times
from epictl.model.numeric import Array
from epictl.model.reproduction.target import target_warnings
from epictl.model.result import Result, Table, header
from epictl.model.summaries.simulate import EarlyExtinction, Extinction, RunSummary, StochasticSummary
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario
from epictl.simulation import timeline
from epictl.simulation.deterministic import Integrator
from epictl.simulation.faults import check_signs
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.simulate import out_of_range, unfired_events
from epictl.simulation.stochastic import refusals
from epictl.simulation.stochastic.exact import MOST_OPERATIONS, GillespieStepper
from epictl.simulation.stochastic.leaping import TauLeapStepper
from epictl.simulation.stochastic.outcomes import RunStatistics
from epictl.simulation.stochastic.process import JumpProcess
from epictl.simulation.stochastic.runs import RunStates
from epictl.simulation.stochastic.simulator import Simulator
from epictl.simulation.summary import time_columns, trajectory_tables

DEFAULT_RUNS = 100
# So many runs are written in full.
_SAMPLE_RUNS = 10
_CELLS_AT_ONCE = 1_000_000
# `auto` is exact up to this many operations: a few seconds.
_EASY_WORK = 1e10


def simulate_runs(scenario: Scenario) -> Result[StochasticSummary]:
    """Make `solver.runs` stochastic runs of a scenario, by Gillespie's method or by tau-leaping."""
    solver, count = scenario.spec.solver, scenario.spec.solver.runs or DEFAULT_RUNS
    refusals.check_scenario(scenario)
    metrics, process, times = _prepare(scenario, compact=True)
    start, warnings = refusals.whole_start(process.system)
    refusals.check_size(process, count, len(times))
    tables, events, notes = _deterministic(metrics, times)

    # Native code needs the products with large tables written out.
    entries = sum(item.graph.nnz() for item in process.system.scope.values.values() if isinstance(item.graph, ca.DM))
    compilable = process.operations + 3 * entries <= MOST_OPERATIONS and not process.system.rt_has_call
    if compilable and entries:
        metrics, process, times = _prepare(scenario, compact=False)
    method = _method(scenario, compilable, events, max(count, 8) * process.operations)
    exact = GillespieStepper(process) if compilable else None
    runs = RunStates(process, start, count, solver.seed)
    simulator = Simulator(process, runs, exact if exact and method == "gillespie" else TauLeapStepper(process, exact))
    tables |= _time_tables(process.system, times, simulator.rows(times), count)

    system = process.system
    outcomes = RunStatistics(metrics, process, runs, start)
    tables["runs"], means = outcomes.table(), outcomes.means(solver.confidence)
    extinction = None if outcomes.infections is None else outcomes.extinction()
    warnings += [*notes, *unfired_events(system, process.timeline), *out_of_range(system, tables["trajectory"])]
    warnings += target_warnings(system)
    early: EarlyExtinction = {"extinction": extinction} if extinction else {}
    summary: StochasticSummary = {
        **header("simulate", scenario, [*warnings, *_warnings(means, extinction, count)]),
        "kind": "stochastic",
        "method": method,
        "runs": count,
        "seed": solver.seed,
        **means,
        **early,
        "spread": outcomes.spreads(),
    }
    if extinction and not outcomes.extinct.all():
        summary["outbreaks"] = outcomes.spreads(~outcomes.extinct)
    return Result(scenario, summary, tables)


def _prepare(scenario: Scenario, compact: bool) -> tuple[RunMetrics, JumpProcess, Array]:
    """The scenario's metrics, its jump process and its output times."""
    system = compile_system(scenario, compact=compact)
    start, end, metrics = system.calendar.start, end_range(system)[1], RunMetrics.of(system)
    line = timeline.build(system, system.values, start, end)
    return metrics, JumpProcess(metrics, line), output_times(system, start, end)


def _deterministic(metrics: RunMetrics, times: Array) -> tuple[dict[str, Table], float | None, list[str]]:
    """The table of the differential equations' solution, the sum of its flows, and its warnings.

    That sum estimates the number of transitions in a stochastic run.
    """
    try:
        solution = Integrator(metrics.system, [metrics.system.rates]).run(times[-1])
        warnings = [*solution.warnings, *check_signs(solution)]
    except SolverError as error:
        return {}, None, [f"the runs are not compared with the differential equations, in which {error}"]
    tables, missed = trajectory_tables(solution, times, "deterministic")
    return tables, float(np.abs(solution.integrals).sum()), [*warnings, *missed]


def _method(scenario: Scenario, compilable: bool, events: float | None, cost: float) -> str:
    """The method to use. A run has about `events` transitions, and one in every run takes `cost` operations."""
    method, path = scenario.spec.solver.method, ("solver", "method")
    if method == "auto":
        return "gillespie" if compilable and events is not None and events * cost <= _EASY_WORK else "tau-leap"
    if method == "gillespie" and not compilable:
        raise scenario.error(path, f"gillespie takes models of up to {MOST_OPERATIONS:,} operations. Use tau-leap")
    if method == "gillespie" and events and events * cost > limits.STOCHASTIC_WORK:
        message = f"each run has about {events:.2g} events, too many to take one by one. Use tau-leap, or fewer runs"
        raise scenario.error(path, message)
    return method


def _time_tables(system: System, times: Array, rows: Iterator[Array], count: int) -> dict[str, Table]:
    """The tables with a row for each time. They are made as the runs go, so the runs need not be kept."""
    names, batch = list(system.outputs), _CELLS_AT_ONCE // (count * len(system.outputs)) + 1
    whole = [index for index, name in enumerate(names) if name.is_whole]
    parts, samples = [], []
    while block := list(islice(rows, batch)):
        values = np.stack(block, axis=1)
        parts.append(bands(values))
        samples.append(values[:_SAMPLE_RUNS, :, whole])
    found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    clock, paths = time_columns(system, times), np.concatenate(samples, axis=1)
    return {
        "trajectory": clock | dict(zip(names, found["mean"].T, strict=True)),
        "bands": clock | {f"{name}.{key}": found[key][:, k] for k, name in enumerate(names) for key in found},
        "samples": {"run": np.repeat(np.arange(1, len(paths) + 1), len(times))}
        | time_columns(system, np.tile(times, len(paths)))
        | {names[index]: paths[:, :, k].ravel() for k, index in enumerate(whole)},
    }


def _warnings(means: RunSummary, extinction: Extinction | None, count: int) -> Iterator[str]:
    """Warnings of runs whose outcome is still open at the end, and of constraints that too few runs keep."""
    if extinction and extinction["undecided"] > 0.01 * count:
        yield (
            f"{extinction['undecided']:,} of {count:,} runs have neither died out nor taken off by the end, "
            "so early extinction may be likelier than stated. Use a later time.end"
        )
    for name, item in means["constraints"].items():
        if not item["satisfied"] and Cell.parse(name).is_whole:
            yield f"constraint '{name}' ({item['condition']}) is breached in {1 - item['probability']:.1%} of the runs"
