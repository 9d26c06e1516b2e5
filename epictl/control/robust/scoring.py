"""Policies tried on many parameter draws, in the compiled kernel."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epictl import tolerances
from epictl.control.discretisation.trajectory import Plan, schedules
from epictl.control.problem.problem import Problem
from epictl.control.results import policy
from epictl.errors import SolverError
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array
from epictl.model.result import Result, plain
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.metrics import RunMetrics

# A policy fails its check if one that met the confidence would do as badly with less than this chance.
_SIGNIFICANCE = 0.005


@dataclass(frozen=True)
class Scores:
    """A policy on each draw. `excesses` are shares of the limits, by constraint; a run that fails breaks them all."""

    objective: Array
    excesses: dict[str, Array]

    def describe(self) -> dict[str, Any]:
        kept = {name: np.mean(excess <= tolerances.CONSTRAINT) for name, excess in self.excesses.items()}
        return {"mean_objective": np.nanmean(self.objective), "kept": kept}


class Scorer:
    """Draws are rows of the constants of the problem's system, in which the parameters `drawn` are free."""

    def __init__(self, problem: Problem, drawn: list[str]) -> None:
        self.problem, self.baseline = problem, RunMetrics.of(compile_system(problem.system.scenario, free=drawn))

    def score(self, plan: Plan | None, draws: Array, end: float | None = None) -> Scores:
        """Without a plan it is the baseline's, up to `end`."""
        metrics = self.problem.metrics if plan else self.baseline
        system, end = metrics.system, plan.mesh.times[-1] if plan else end or self.problem.ends[1]
        policy = schedules(plan.mesh, plan.controls) if plan else None
        measured = EnsembleMetrics(metrics, schedules=policy, rtol=self.problem.integrator.rtol)
        rows = np.tile(system.values, (len(draws), 1))
        rows[:, [system.constants.index(label) for label in self.problem.system.constants]] = draws
        runs = measured.ensemble.run(rows, [end])
        if not runs.ok.any():
            raise SolverError(f"the model fails with every draw: {next(iter(runs.failures.values()))}")
        readings = measured.read(runs)
        values = metrics.judge(readings, end)
        worst = values.by_name(values.relative_residual)
        return Scores(metrics.objective_values(readings), {name: item for name, item in worst.items() if name.is_whole})

    def checked(self, result: Result, plan: Plan, best_fit: Plan | None, planning: Array, checking: Array) -> Result:
        """The result, with means over the planning draws as its objectives, and the check on the other draws."""
        confidence, tables = self.problem.system.scenario.spec.solver.confidence, dict(result.tables)
        scores = {"robust": self.score(plan, checking)}
        robust = {"confidence": confidence, "planned_on": len(planning), "checked_on": len(checking), "best_fit": None}
        own = scores["robust"].describe()
        robust |= own
        if best_fit:
            scores["best_fit"], times = self.score(best_fit, checking), tables["trajectory"]["time"]
            robust |= self._against(own, scores["best_fit"].describe(), best_fit)
            tables["best_fit_controls"] = policy.controls_table(best_fit, times[times <= best_fit.mesh.times[-1]])
        tables["checks"] = {
            f"{which}.{name}": values
            for which, one in scores.items()
            for name, values in (one.excesses | {"objective": one.objective}).items()
        }
        summary = result.summary | self._means(result.summary, plan, planning) | {"robust": robust}
        chances = at_most(len(checking), confidence)
        for name, kept in own["kept"].items():
            if chances[round(kept * len(checking))] < _SIGNIFICANCE:
                summary["warnings"] = [f"'{name}' holds on only {kept:.1%} of the checking draws", *summary["warnings"]]
                summary["status"] = "unverified"
        return replace(result, summary=plain(summary), tables=tables)

    def _against(self, robust: dict[str, Any], other: dict[str, Any], best_fit: Plan) -> dict[str, Any]:
        return {
            "best_fit": other | {"controls": policy.describe(best_fit)},
            "extra_cost": self.problem.sign * (robust["mean_objective"] - other["mean_objective"]),
            "risk_removed": max((robust["kept"][name] - kept for name, kept in other["kept"].items()), default=0),
        }

    def _means(self, summary: dict[str, Any], plan: Plan, draws: Array) -> dict[str, Any]:
        objectives = self.score(plan, draws).objective
        mean, failed = np.nanmean(objectives), int(np.isnan(objectives).sum())
        baseline = summary["baseline"] and np.nanmean(self.score(None, draws, plan.mesh.times[-1]).objective)
        warning = f"the model fails with {failed:,} of the planning draws, which are left out of the mean"
        return {
            "objective": mean,
            "baseline_objective": baseline,
            "verification": summary["verification"] | {"resimulated_objective": mean},
            "warnings": summary["warnings"] + [warning] * (failed > 0),
        }


def at_most(count: int, chance: float) -> Array:
    """The binomial distribution function. Importing SciPy's would take longer than a small plan does."""
    k = np.arange(1, count + 1)
    logs = count * math.log1p(-chance) + np.cumsum(np.append(0, np.log((count - k + 1) / k * chance / (1 - chance))))
    return np.cumsum(np.exp(logs))
