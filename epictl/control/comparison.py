"""What each control is worth: the optimum with every subset of the controls, the others at their baselines."""

from itertools import combinations
from typing import Any

from epictl.control.problem.problem import Problem
from epictl.control.results import policy
from epictl.control.results.reporting import simulate_policy
from epictl.control.search.multistart import Infeasible, best_policy
from epictl.errors import SolverError
from epictl.model.compiler import compile_system
from epictl.model.result import Result, Table, stacked
from epictl.scenario.loading import Scenario
from epictl.scenario.rewriting import with_numbers

_KEYS = ("objective", "final", "peak", "total")


def compare_controls(whole: Result) -> tuple[list[dict[str, Any]], dict[str, Table], list[str]]:
    """A row for each subset, the runs as one long table, and warnings. `whole` is the result with all controls."""
    names, summary = list(whole.scenario.spec.controls), whole.summary
    rows, runs, warnings = [], {}, []
    if summary["baseline"]:
        kept = all(found["satisfied"] for found in summary["baseline"]["constraints"].values())
        rows.append(_row((), "baseline" if kept else "infeasible", summary["baseline"]))
        runs["none"] = whole.tables["baseline"]
    for subset in (subset for size in range(1, len(names)) for subset in combinations(names, size)):
        try:
            status, run = _solve(whole.scenario, subset)
            rows.append(_row(subset, status, run.summary))
            runs[" + ".join(subset)] = run.tables["trajectory"]
        except SolverError as error:
            rows.append(_row(subset, "infeasible" if isinstance(error, Infeasible) else "failed", {}))
        if rows[-1]["status"] in ("failed", "unverified"):
            warnings.append(f"no verified policy was found with {' + '.join(subset)} alone")
    rows.append(_row(tuple(names), summary["status"], summary))
    runs[" + ".join(names)] = whole.tables["trajectory"]
    return rows, {"comparison": _stacked(runs, whole.scenario)}, warnings


def _solve(scenario: Scenario, subset: tuple[str, ...]) -> tuple[str, Result]:
    fewer = with_numbers(scenario, {f"controls.{name}": None for name in scenario.spec.controls if name not in subset})
    best = best_policy(Problem.of(compile_system(fewer, driven=subset))).best
    return "unverified" if best.failures() else "optimal", simulate_policy(policy.optimal_scenario(best.plan))


def _row(subset: tuple[str, ...], status: str, summary: dict[str, Any]) -> dict[str, Any]:
    return {"controls": list(subset), "status": status} | {key: summary.get(key) for key in _KEYS}


def _stacked(runs: dict[str, Table], scenario: Scenario) -> Table:
    """A column that a run lacks is a parameter which is constant in it."""
    system = compile_system(scenario)
    constants, columns = dict(zip(system.constants, system.values, strict=True)), list(runs.values())[-1]
    tables = []
    for subset, run in runs.items():
        rows = len(run["time"])
        filled = {name: run.get(name, [constants.get(name, float("nan"))] * rows) for name in columns}
        tables.append({"subset": [subset] * rows} | filled)
    return stacked(tables)
