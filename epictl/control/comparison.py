"""The comparison of controls: the optimum with each subset of them, the others being fixed at their baselines."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from epictl.control.problem.problem import Problem
from epictl.control.results import policy
from epictl.control.results.reporting import simulate_policy
from epictl.control.search.multistart import Infeasible, best_policy
from epictl.errors import SolverError
from epictl.model.compiler import compile_system
from epictl.model.result import Result, Table, stacked
from epictl.model.summaries.common import DETAIL
from epictl.model.summaries.optimize import Baseline, ComparisonRow, OptimizeSummary
from epictl.model.summaries.simulate import RunSummary
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario


def with_comparison(problem: Problem, whole: Result[OptimizeSummary]) -> Result[OptimizeSummary]:
    """The problem's result `whole`, with a row for each subset of the controls and their runs as one long table."""
    names = tuple(dict.fromkeys(control.name for control in problem.controls))
    rows: list[ComparisonRow] = []
    runs: dict[str, Table] = {}
    warnings = list(whole.summary["warnings"])
    if baseline := whole.summary["baseline"]:
        kept = all(found["satisfied"] for found in baseline["constraints"].values())
        rows.append(_row((), "baseline" if kept else "infeasible", baseline))
        runs["none"] = _finest(whole.tables, "baseline")
    for subset in (subset for size in range(1, len(names)) for subset in combinations(names, size)):
        try:
            best = best_policy(problem.with_only(subset)).best
            run = simulate_policy(policy.optimal_scenario(best.trajectory))
            rows.append(_row(subset, "unverified" if best.failures() else "optimal", run.summary))
            runs[" + ".join(subset)] = _finest(run.tables)
        except SolverError as error:
            rows.append(_row(subset, "infeasible" if isinstance(error, Infeasible) else "failed", None))
        if rows[-1]["status"] in ("failed", "unverified"):
            warnings.append(f"no verified policy was found with {' + '.join(subset)} alone")
    rows.append(_row(names, whole.summary["status"], whole.summary))
    runs[" + ".join(names)] = _finest(whole.tables)
    summary: OptimizeSummary = {**whole.summary, "comparison": rows, "warnings": warnings}
    return replace(whole, summary=summary, tables={**whole.tables, "comparison": _stacked(runs, whole.scenario)})


def _row(subset: tuple[str, ...], status: str, run: RunSummary | Baseline | None) -> ComparisonRow:
    row = ComparisonRow(
        controls=list(subset),
        status=status,
        objective=run["objective"] if run else None,
        final=run["final"] if run else None,
        peak=run["peak"] if run else None,
        total=run["total"] if run else None,
    )
    if run and "infections" in run:
        row["infections"] = run["infections"]
    return row


def _finest(tables: Mapping[str, Table], name: str = "trajectory") -> Table:
    """A run's table, or its detail where the output rows miss something."""
    return tables.get(name + DETAIL, tables[name])


def _stacked(runs: dict[str, Table], scenario: Scenario) -> Table:
    """The runs as one table, with a column `subset`. A column that a run lacks is a constant in it."""
    system = compile_system(scenario)
    constants: dict[str, float] = dict(zip(system.constants, system.values, strict=True))
    columns = list(runs.values())[-1]
    tables: list[Table] = []
    for subset, run in runs.items():
        rows = len(run["time"])
        filled: Table = {}
        for name in columns:
            # A control may have more dimensions than its baseline.
            whole = Cell.parse(name).name
            constant = np.full(rows, constants.get(name, constants.get(whole, np.nan)))
            filled[name] = run.get(name, run.get(whole, constant))
        tables.append({"subset": [subset] * rows, **filled})
    return stacked(tables)
