"""The `analyze` computation: it runs each analysis that applies to a model, and gathers their results."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from epictl.analysis import equilibria, outbreak, thresholds
from epictl.analysis.bifurcation import bifurcation
from epictl.analysis.equations import EquilibriumEquations
from epictl.analysis.formula import closed_form
from epictl.analysis.parameters import ScalarParameter, all_parameters, figure_range, named_parameters
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.analysis.robust.verdict import robust_stability
from epictl.model.result import Result, Table, header
from epictl.model.summaries.analyze import Analyses, AnalyzeSummary
from epictl.scenario.loading import Scenario
from epictl.simulation.summary import describe_clock, describe_model

_MOST_CURVES = 12
# Two values of R0 that differ by less than this share are not worth a warning.
_SAME_R0 = 1e-4


def analyze(scenario: Scenario) -> Result[AnalyzeSummary]:
    """R0, the equilibria and the thresholds at time.start, and whatever else `analyze` asks for."""
    # Searches stray where rates are not finite, and each of them checks for that itself.
    with np.errstate(all="ignore"):
        return _Analysis(AnalysisProblem(scenario)).run()


class _Analysis:
    """The summary, tables and warnings of one call of `analyze`, as they are filled in."""

    def __init__(self, problem: AnalysisProblem) -> None:
        self.problem = problem
        self.tables: dict[str, Table] = {}
        self.warnings: list[str] = []
        self.summary: Analyses = {
            "time": describe_clock(problem.system),
            "model": describe_model(problem.system),
            "R0": None,
            "R0_formula": None,
            "R0_latex": None,
            "R0_state": None,
            "R0_state_kind": None,
            "growth_rate": None,
            "doubling_time": None,
            "halving_time": None,
            "herd_immunity": None,
            "final_size": None,
            "R0_shares": {},
            "herd_immunity_by_group": {},
            "parameters": {},
            "elasticities": {},
            "thresholds": {},
            "equilibria": [],
            "skipped": {},
        }

    def run(self) -> Result[AnalyzeSummary]:
        """Run each analysis in turn."""
        problem, summary = self.problem, self.summary
        over, followed = self._chosen_parameters()
        with self._attempt("R0"):
            self._reproduction(over)
        with self._attempt("equilibria"):
            self._equilibria()
        if followed:
            with self._attempt("bifurcation", asked=True):
                summary["bifurcation"], self.tables["bifurcation"] = bifurcation(followed)
        if robust := problem.options.robust:
            with self._attempt("robust", asked=True):
                summary["robust"], self.tables["robust_sample"] = robust_stability(problem, robust)
                self._warn_of_unboxed(robust.box)
        whole: AnalyzeSummary = {
            **header("analyze", problem.scenario, self.warnings),
            **summary,
            "frozen": problem.time_varying,
        }
        return Result(problem.scenario, whole, self.tables)

    @contextmanager
    def _attempt(self, key: str, asked: bool = False) -> Iterator[None]:
        """Record under `skipped` why an analysis does not apply, with a warning if the scenario asked for it."""
        try:
            yield
        except NotApplicable as reason:
            self.summary["skipped"][key] = str(reason)
            self.warnings += [f"analyze.{key} was left out: {reason}"] if asked else []

    def _chosen_parameters(self) -> tuple[list[ScalarParameter], ScalarParameter | None]:
        """The parameters of `over` and `bifurcation`.

        They are read first, so that a misspelt name is reported at once.
        """
        problem, asked = self.problem, self.problem.options
        if len(asked.over) > 2 or len(set(asked.over)) < len(asked.over):
            raise problem.scenario.error(("analyze", "over"), "give one parameter, or two different ones")
        for parameter in named_parameters(problem, {name: ("analyze", "ranges", name) for name in asked.ranges}):
            figure_range(parameter, [])
        over = named_parameters(problem, {name: ("analyze", "over", index) for index, name in enumerate(asked.over)})
        followed = named_parameters(
            problem, {asked.bifurcation: ("analyze", "bifurcation")} if asked.bifurcation else {}
        )
        return over, next(iter(followed), None)

    def _reproduction(self, over: list[ScalarParameter]) -> None:
        problem, summary = self.problem, self.summary
        summary["R0_state_kind"] = problem.reproduction.disease_free.kind
        summary["R0_state"] = dict(problem.labelled(problem.reference).items())
        if problem.is_inhabited:
            summary["growth_rate"] = rate = outbreak.growth_rate(problem)
            summary["doubling_time"] = np.log(2) / rate if rate > 0 else None
            summary["halving_time"] = np.log(2) / -rate if rate < 0 else None
        if relapsing := problem.reproduction.generation.relapsing:
            self.warnings.append(
                f"counting {', '.join(relapsing)} as infected, because people there relapse with no new contact. "
                "Add that to model.infected"
            )
        summary["R0"] = number = outbreak.reproduction_number(problem)
        summary["R0_shares"] = outbreak.shares(problem, number)
        with self._attempt("R0_formula"):
            summary["R0_formula"], summary["R0_latex"] = closed_form(problem, number)
        with self._attempt("herd_immunity"):
            summary["herd_immunity"], summary["herd_immunity_by_group"] = outbreak.herd_immunity(problem, number)
        with self._attempt("final_size"):
            summary["final_size"] = outbreak.final_size(problem, number)
        self._sensitivity(number, over)

    def _sensitivity(self, number: float, over: list[ScalarParameter]) -> None:
        summary, parameters = self.summary, list(all_parameters(self.problem))
        critical_values = {parameter.name: thresholds.threshold(parameter) for parameter in (*parameters, *over)}
        elasticities = {parameter.name: thresholds.elasticity(parameter, number) for parameter in (*parameters, *over)}
        for parameter in (*parameters, *over):
            critical_value = critical_values[parameter.name]
            summary["parameters"][parameter.name] = parameter.describe()
            summary["elasticities"][parameter.name] = elasticities[parameter.name]
            summary["thresholds"][parameter.name] = (
                None if critical_value is None else parameter.written(critical_value)
            )
        whole = [parameter for parameter in parameters if parameter.name.is_whole]
        acting = [
            parameter
            for parameter in whole
            if abs(elasticities[parameter.name]) > 0 or critical_values[parameter.name] is not None
        ]
        strongest = sorted(acting, key=lambda parameter: -abs(elasticities[parameter.name]))[:_MOST_CURVES]
        if drawn := over or strongest:
            self.tables["R0_curves"] = thresholds.curves(drawn, critical_values)
        if len(over) == 2:
            self.tables["R0_map"] = thresholds.surface(*over)

    def _equilibria(self) -> None:
        problem, found = self.problem, self.summary["equilibria"]
        equations = EquilibriumEquations(problem)
        if not equations.size:
            raise NotApplicable("no rate depends on a compartment")
        if problem.infected.size and problem.is_inhabited:
            self._disease_free(equations)
        if not equilibria.burns_out(problem):
            found += [equilibria.describe(equations, z, problem.q) for z in equilibria.search(equations, problem.q)]
        if {item["disease_free"] for item in found if item["stable"]} == {True, False}:
            self.warnings.append("the disease-free state is stable, but so is an endemic one: R0 < 1 may not end it")

    def _disease_free(self, equations: EquilibriumEquations) -> None:
        problem = self.problem
        if (problem.autonomous.rates(problem.reference, problem.q)[problem.infected] > 0).any():
            self.warnings.append(
                "people are infected even when nobody is, so there is no disease-free equilibrium, and R0 counts "
                "only the spread from those in model.infected"
            )
        elif (free := equilibria.disease_free(equations, problem.q)) is not None:
            self.summary["equilibria"].append(equilibria.describe(equations, free, problem.q))
            number, there = self.summary["R0"], problem.reproduction.number(problem.q, equations.full(free))
            if number is not None and abs(there - number) > _SAME_R0 * number:
                self.warnings.append(
                    f"the state that R0 is taken at is not at rest. With nobody infected it drifts to one where R0 is "
                    f"{there:.6g}. To choose the state, give analyze.disease_free"
                )
        else:
            self.summary["skipped"]["disease_free"] = "with nobody infected, the other compartments do not come to rest"

    def _warn_of_unboxed(self, boxed: Collection[str]) -> None:
        names = self.problem.scenario.names
        timed = [name for name in names.of_kind("parameter") if "t" in names.needs[name]]
        if loose := [name for name in (*timed, *names.event_set) if name not in boxed]:
            self.warnings.append(f"the box does not cover the changes in {', '.join(loose)}. Give a range for each")
