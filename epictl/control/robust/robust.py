"""One policy for many parameter draws: the least mean objective, with each constraint kept at a stated probability.

It is the scenario approach with discarding (Campi and Garatti 2011). Of the planning draws, each constraint may fail
on a counted few and must hold on the rest. Only the draws that turn out to matter enter the solve.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.problem.problem import ParameterSets, Problem
from epictl.control.problem.validation import refuse_drawn_baselines
from epictl.control.results.reporting import report
from epictl.control.robust.scoring import Scorer, Scores, at_most
from epictl.control.search.multistart import Infeasible, SearchResult, best_policy
from epictl.errors import SolverError
from epictl.model.numeric import Array, column
from epictl.model.result import Result
from epictl.model.summaries.optimize import OptimizeSummary
from epictl.scenario.loading import Scenario
from epictl.simulation.draws import read_draws

_FEWEST_DRAWS = 6
# The most draws that stand for the mean objective in a solve.
_REPRESENTATIVES = 12
_ADDED_AT_ONCE = 3
_MOST_ROUNDS = 15
# Objectives that differ by this share differ by rounding alone.
_ROUNDING = 1e-9
# The chance, over the luck of the planning draws, that the policy's true risk is above the one asked for.
_SAMPLING_RISK = 0.1


def optimize_over_draws(scenario: Scenario) -> Result[OptimizeSummary]:
    """Find one policy for two thirds of the scenario's draws, and check it on the other third."""
    draws = read_draws(scenario)
    if len(draws) < _FEWEST_DRAWS:
        raise draws.reading.error(f"a plan and its check need at least {_FEWEST_DRAWS} draws, and hundreds to be sure.")
    refuse_drawn_baselines(scenario, draws.names)
    problem = Problem.of(scenario, draws.names)
    constants = np.random.default_rng(problem.options.seed).permutation(draws.constants(problem.system))
    checking, planning = np.split(constants, [len(constants) // 3])
    planner = _Planner(Scorer(problem, draws.names), planning)
    search, scores = planner.solve()
    fixed = [
        f"the plan solves {name} for its R0 in each draw, but optimal.yaml holds the one value {value:.6g}"
        for name, value in problem.system.solved.items()
    ]
    result = report(replace(search, warnings=[*draws.warnings, *search.warnings, *planner.warnings, *fixed]))
    result = planner.scorer.with_means(result, scores, planning)
    return planner.scorer.checked(result, search.best.trajectory, planner.best_fit, len(planning), checking)


class _Planner:
    """Constraint generation on the planning draws: solve on a few, add those that violate most, and repeat.

    Each constraint may fail on `discarded` draws. `best_fit` is the optimum at the scenario's own parameters, if it has
    one.
    """

    def __init__(self, scorer: Scorer, draws: Array) -> None:
        problem = scorer.problem
        confidence = problem.options.confidence
        self.problem = problem
        self.draws = draws
        self.confidence = confidence
        self.scorer = scorer
        self.names = np.array([constraint.cell.name for constraint in problem.form.constraints])
        # One constraint can bind on two sides of the draws, as a cap does on an early wave and on a late one.
        discarded = int(np.sum(at_most(len(draws), 1 - confidence) <= _SAMPLING_RISK)) - 2
        self.discarded = max(discarded, 0)
        self.warnings = list[str]()
        if discarded < 0 and len(self.names):
            enough = math.ceil(6 / (1 - confidence))
            self.warnings.append(f"there are too few draws to be sure of {confidence:.4g}. Use {enough:,} or more")
        try:
            self.best_fit: Trajectory | None = best_policy(problem).best.trajectory
        except Infeasible:
            self.best_fit = None

    def solve(self) -> tuple[SearchResult, Scores]:
        """The policy, and its scores on the planning draws."""
        trajectory = self.best_fit
        scores = self.scorer.score(self.best_fit, self.draws)
        weights = self._representatives(scores.objective)
        enforced = {name: set[int]() for name in scores.satisfied}
        for count in range(_MOST_ROUNDS):
            for name in enforced:
                enforced[name] |= self._worst(name, scores, always=count == 0)
            try:
                search = best_policy(
                    replace(self.problem, parameter_sets=self._parameter_sets(weights, enforced)), trajectory
                )
            except Infeasible as error:
                raise Infeasible(f"with confidence {self.confidence:g} on these draws, {error}") from None
            trajectory = search.best.trajectory
            scores = self.scorer.score(trajectory, self.draws)
            if not any(self._worst(name, scores) - enforced[name] for name in enforced):
                return search, scores
        raise SolverError(f"after {_MOST_ROUNDS} rounds the policy still fails on too many draws")

    def _representatives(self, objective: Array) -> dict[int, float]:
        """Weighted draws that stand for all: a typical one from each quantile band of the objective."""
        form = self.problem.form
        known = np.flatnonzero(np.isfinite(objective))
        drawn = self.problem.system.p[np.flatnonzero(np.ptp(self.draws, axis=0)).tolist()]
        terms = column([form.running[0], form.terminal[0], *([form.paths[-1]] if self.problem.has_peak else [])])
        alike = np.ptp(objective[known]) <= _ROUNDING * np.abs(objective[known]).max()
        if alike or not ca.depends_on(terms, column([form.x, form.schedules, drawn])):
            return {int(known[0]): 1.0}
        bands = np.array_split(known[np.argsort(objective[known])], min(_REPRESENTATIVES, len(known)))
        return {
            int(band[np.abs(objective[band] - objective[band].mean()).argmin()]): len(band) / len(known)
            for band in bands
        }

    def _worst(self, name: str, scores: Scores, always: bool = False) -> set[int]:
        """The draws that violate a constraint most, after the discarded ones. With `always`, at least the worst one."""
        residuals = scores.relative_residuals[name]
        ranked = np.argsort(-residuals, kind="stable")[self.discarded :][:_ADDED_AT_ONCE]
        if np.isinf(residuals[ranked[0]]):
            raise SolverError(f"the model fails with too many draws to keep '{name}' with that confidence")
        violated = {int(draw) for draw in ranked if not scores.satisfied[name][draw]}
        return violated | {int(ranked[0])} if always else violated

    def _parameter_sets(self, weights: dict[int, float], enforced: dict[str, set[int]]) -> ParameterSets:
        needed = set().union(*enforced.values())
        if len(weights) == 1 and needed:
            weights = {min(needed): 1.0}
        used = sorted(needed | set(weights))
        marks = np.array([[draw in enforced[name] for name in self.names] for draw in used], dtype=bool)
        return ParameterSets(
            self.draws[used], np.array([weights.get(draw, 0.0) for draw in used]), marks.reshape(len(used), -1)
        )
