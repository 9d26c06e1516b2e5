"""The objective and the constraints of a policy on many parameter draws, from the compiled kernel."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epictl.control.discretisation.trajectory import Trajectory, schedules
from epictl.control.problem.problem import Problem
from epictl.control.results import policy
from epictl.errors import SolverError
from epictl.model.compiler import compile_system
from epictl.model.constraints import ConstraintValues
from epictl.model.numeric import Array, Mask
from epictl.model.result import Result, numbers
from epictl.model.schedules import Interpolant
from epictl.model.summaries.optimize import OptimizeSummary, PolicyCheck, RobustSummary
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.metrics import RunMetrics

# A policy fails its check if one that met the confidence would do as badly with less than this chance.
_SIGNIFICANCE = 0.005


@dataclass(frozen=True)
class Scores:
    """How a policy fares on each draw. A run that fails has a NaN objective, and violates every constraint."""

    objective: Array
    constraints: ConstraintValues

    @cached_property
    def relative_residuals(self) -> dict[str, Array]:
        """For each constraint's name, the relative residual of its worst cell in each draw."""
        return self._by_name(self.constraints.relative_residual)

    @cached_property
    def satisfied(self) -> dict[str, Mask]:
        """For each constraint's name, which draws keep it."""
        return self._by_name(self.constraints.satisfied)

    def describe(self) -> PolicyCheck:
        """The mean objective, and the share of the draws that keep each constraint."""
        kept = {name: float(np.mean(mask)) for name, mask in self.satisfied.items()}
        return {"mean_objective": self.mean_objective, "kept": kept}

    @property
    def mean_objective(self) -> float:
        """The mean over the draws with which the model does not fail."""
        return float(np.nanmean(self.objective))

    def _by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {cell: worst for cell, worst in self.constraints.by_name(values).items() if cell.is_whole}


class Scorer:
    """Simulates policies on draws, and adds what it finds to a result.

    A draw is a row p for the problem's system, in which the parameters `drawn` are free.
    """

    def __init__(self, problem: Problem, drawn: list[str]) -> None:
        self.problem = problem
        self.baseline = RunMetrics.of(compile_system(problem.system.scenario, free=drawn))

    def score(self, trajectory: Trajectory | None, draws: Array) -> Scores:
        """How a trajectory's policy fares on each draw. Without one, how the baseline does."""
        if trajectory is None:
            return self._score(self.baseline, None, draws, self.problem.ends[1])
        return self._score(
            self.problem.metrics, schedules(trajectory.mesh, trajectory.controls), draws, trajectory.mesh.times[-1]
        )

    def baseline_objective(self, draws: Array, end: float) -> float:
        """The baseline's mean objective up to the time `end`."""
        return self._score(replace(self.baseline, constraints=[]), None, draws, end).mean_objective

    def _score(self, metrics: RunMetrics, policy: dict[str, Interpolant] | None, draws: Array, end: float) -> Scores:
        system = metrics.system
        measured = EnsembleMetrics(metrics, schedules=policy, rtol=self.problem.options.rtol)
        rows = np.tile(system.values, (len(draws), 1))
        rows[:, [system.constants.index(label) for label in self.problem.system.constants]] = draws
        runs = measured.ensemble.run(rows, [end])
        if not runs.ok.any():
            raise SolverError(f"the model fails with every draw: {next(iter(runs.failures.values()))}")
        readings = measured.read(runs)
        return Scores(metrics.objective_values(readings), metrics.judge(readings, end))

    def checked(
        self,
        result: Result[OptimizeSummary],
        trajectory: Trajectory,
        best_fit: Trajectory | None,
        planned_on: int,
        checking: Array,
    ) -> Result[OptimizeSummary]:
        """The result with the check of its policy, and of the best-fit policy, on draws that it was not planned on."""
        confidence = self.problem.options.confidence
        tables = dict(result.tables)
        scores = {"robust": self.score(trajectory, checking)}
        robust: RobustSummary = {
            "confidence": confidence,
            "planned_on": planned_on,
            "checked_on": len(checking),
            "best_fit": None,
            **scores["robust"].describe(),
        }
        if best_fit:
            scores["best_fit"] = self.score(best_fit, checking)
            other = scores["best_fit"].describe()
            rise = scores["robust"].mean_objective - scores["best_fit"].mean_objective
            robust["best_fit"] = {**other, "controls": policy.describe(best_fit)}
            robust["extra_cost"] = self.problem.sign * rise
            robust["risk_removed"] = max(
                (robust["kept"][name] - kept for name, kept in other["kept"].items()), default=0
            )
            times = numbers(tables["trajectory"], "time")
            tables["best_fit_controls"] = policy.controls_table(best_fit, times[times <= best_fit.mesh.times[-1]])
        tables["checks"] = {
            f"{which}.{name}": values
            for which, one in scores.items()
            for name, values in (one.relative_residuals | {"objective": one.objective}).items()
        }
        summary: OptimizeSummary = {**result.summary, "robust": robust}
        chances = at_most(len(checking), confidence)
        for name, kept in robust["kept"].items():
            if chances[round(kept * len(checking))] < _SIGNIFICANCE:
                summary["warnings"] = [f"'{name}' holds on only {kept:.1%} of the checking draws", *summary["warnings"]]
                summary["status"] = "unverified"
        return replace(result, summary=summary, tables=tables)

    def with_means(self, result: Result[OptimizeSummary], scores: Scores, draws: Array) -> Result[OptimizeSummary]:
        """The result with means over the planning `draws` as its objectives. `scores` are its policy's on those."""
        given = result.summary
        failed = int(np.isnan(scores.objective).sum())
        warning = f"the model fails with {failed:,} of the planning draws, which are left out of the mean"
        summary: OptimizeSummary = {
            **given,
            "objective": scores.mean_objective,
            "baseline_objective": self.baseline_objective(draws, given["final_time"]) if given["baseline"] else None,
            "verification": {**given["verification"], "resimulated_objective": scores.mean_objective},
            "warnings": given["warnings"] + [warning] * (failed > 0),
        }
        return replace(result, summary=summary)


def at_most(count: int, chance: float) -> Array:
    """The binomial distribution function, from 0 to `count` successes. SciPy's would be slow to import."""
    k = np.arange(1, count + 1)
    logs = count * math.log1p(-chance) + np.cumsum(np.append(0, np.log((count - k + 1) / k * chance / (1 - chance))))
    return np.cumsum(np.exp(logs))
