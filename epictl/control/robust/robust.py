"""One policy for many parameter draws: the least mean objective, with each constraint kept at a stated probability.

It is the scenario approach with discarding (Campi and Garatti 2011). Of the planning draws, each constraint may fail
on a counted few and must hold on the rest. Only the draws that turn out to matter enter the solve.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from epictl import tolerances
from epictl.control.discretisation.trajectory import Plan
from epictl.control.problem.problem import Cases, Problem
from epictl.control.problem.validation import refuse_drawn_baselines
from epictl.control.results.reporting import report
from epictl.control.robust.scoring import Scorer, at_most
from epictl.control.search.multistart import Infeasible, Outcome, best_policy
from epictl.errors import SolverError
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array, column
from epictl.model.result import Result
from epictl.scenario.loading import Scenario
from epictl.simulation.draws import read_draws

_FEWEST_DRAWS = 6
_REPRESENTATIVES = 12
_ADDED_AT_ONCE = 3
_MOST_ROUNDS = 15
_ROUNDING = 1e-9
# The chance, over the luck of the planning draws, that the policy's true risk is above the one asked for.
_DOUBT = 0.1


def optimize_over_draws(scenario: Scenario) -> Result:
    draws, solver = read_draws(scenario), scenario.spec.solver
    if len(draws) < _FEWEST_DRAWS:
        raise draws.reading.error(f"a plan and its check need at least {_FEWEST_DRAWS} draws, and hundreds to be sure.")
    refuse_drawn_baselines(scenario, draws.names)
    problem = Problem.of(compile_system(scenario, free=draws.names, driven=scenario.spec.controls))
    constants = np.random.default_rng(solver.seed).permutation(draws.constants(problem.system))
    checking, planning = np.split(constants, [len(constants) // 3])
    planner = _Planner(Scorer(problem, draws.names), planning)
    outcome = planner.solve()
    result = report(replace(outcome, warnings=[*draws.warnings, *outcome.warnings, *planner.warnings]))
    return planner.scorer.checked(result, outcome.best.plan, planner.best_fit, planning, checking)


class _Planner:
    def __init__(self, scorer: Scorer, draws: Array) -> None:
        problem = scorer.problem
        confidence = problem.system.scenario.spec.solver.confidence
        self.problem, self.draws, self.confidence = problem, draws, confidence
        self.scorer = scorer
        self.names = np.array([limit.cell.partition("[")[0] for limit in problem.graphs.limits])
        # One constraint can bind on two sides of the draws, as a cap does on an early wave and on a late one.
        spare = int(np.sum(at_most(len(draws), 1 - confidence) <= _DOUBT)) - 2
        self.spare, self.warnings = max(spare, 0), list[str]()
        if spare < 0 and len(self.names):
            enough = math.ceil(6 / (1 - confidence))
            self.warnings.append(f"there are too few draws to be sure of {confidence:.4g}. Use {enough:,} or more")
        try:
            self.best_fit: Plan | None = best_policy(problem).best.plan
        except Infeasible:
            self.best_fit = None

    def solve(self) -> Outcome:
        plan, scores = self.best_fit, self.scorer.score(self.best_fit, self.draws)
        weights, enforced = self._representatives(scores.objective), {name: set[int]() for name in scores.excesses}
        for count in range(_MOST_ROUNDS):
            for name, excess in scores.excesses.items():
                enforced[name] |= self._worst(name, excess, always=count == 0)
            try:
                outcome = best_policy(replace(self.problem, cases=self._cases(weights, enforced)), plan)
            except Infeasible as error:
                raise Infeasible(f"with confidence {self.confidence:g} on these draws, {error}") from None
            plan = outcome.best.plan
            scores = self.scorer.score(plan, self.draws)
            if not any(self._worst(name, excess) - enforced[name] for name, excess in scores.excesses.items()):
                return outcome
        raise SolverError(f"after {_MOST_ROUNDS} rounds the policy still fails on too many draws")

    def _representatives(self, objective: Array) -> dict[int, float]:
        """Draws whose weighted mean stands for the whole: one typical draw from each band of the objective."""
        graphs, known = self.problem.graphs, np.flatnonzero(np.isfinite(objective))
        drawn = self.problem.system.p[np.flatnonzero(np.ptp(self.draws, axis=0)).tolist()]
        terms = column([graphs.running[0], graphs.terminal[0], *([graphs.paths[-1]] if self.problem.has_peak else [])])
        alike = np.ptp(objective[known]) <= _ROUNDING * np.abs(objective[known]).max()
        if alike or not ca.depends_on(terms, column([graphs.x, graphs.schedules, drawn])):
            return {int(known[0]): 1.0}
        bands = np.array_split(known[np.argsort(objective[known])], min(_REPRESENTATIVES, len(known)))
        return {
            int(band[np.abs(objective[band] - objective[band].mean()).argmin()]): len(band) / len(known)
            for band in bands
        }

    def _worst(self, name: str, excess: Array, always: bool = False) -> set[int]:
        """The draws that break a constraint the most, once its spare ones are set aside."""
        ranked = np.argsort(-excess, kind="stable")[self.spare :][:_ADDED_AT_ONCE]
        if np.isinf(excess[ranked[0]]):
            raise SolverError(f"the model fails with too many draws to keep '{name}' with that confidence")
        return {int(draw) for draw in ranked if excess[draw] > tolerances.CONSTRAINT} | (
            {int(ranked[0])} if always else set()
        )

    def _cases(self, weights: dict[int, float], enforced: dict[str, set[int]]) -> Cases:
        needed = set().union(*enforced.values())
        if len(weights) == 1 and needed:
            weights = {min(needed): 1.0}
        used = sorted(needed | set(weights))
        marks = np.array([[draw in enforced[name] for name in self.names] for draw in used], dtype=bool)
        return Cases(
            self.draws[used], np.array([weights.get(draw, 0.0) for draw in used]), marks.reshape(len(used), -1)
        )
