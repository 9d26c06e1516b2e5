"""The `analyze` computation."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from epictl.analysis import equilibria, outbreak, thresholds
from epictl.analysis.bifurcation import bifurcation
from epictl.analysis.equations import Balance
from epictl.analysis.formula import closed_form
from epictl.analysis.parameters import Lever, all_levers, figure_range, named_levers
from epictl.analysis.problem import NotApplicable, Study
from epictl.analysis.robust.verdict import robust_stability
from epictl.model.result import Result, Table, summarise
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.analyze import Analyze
from epictl.simulation.summary import describe_clock, describe_model

_MOST_CURVES = 12


def analyze(scenario: Scenario) -> Result:
    """R0, the equilibria and the thresholds at time.start, and whatever else `analyze` asks for."""
    # Searches stray where rates are not finite, and each of them checks for that itself.
    with np.errstate(all="ignore"):
        return _Analysis(Study(scenario)).run()


class _Analysis:
    def __init__(self, study: Study) -> None:
        self.study, self.asked = study, study.scenario.spec.analyze or Analyze.model_construct()
        self.tables: dict[str, Table] = {}
        self.warnings: list[str] = []
        self.body: dict[str, Any] = {"time": describe_clock(study.system), "model": describe_model(study.system)}
        self.body |= dict.fromkeys(("R0", "R0_formula", "R0_latex", "R0_state", "R0_state_kind"))
        self.body |= dict.fromkeys(("growth_rate", "doubling_time", "halving_time", "herd_immunity", "final_size"))
        self.body |= {key: {} for key in ("R0_shares", "herd_immunity_by_group", "parameters", "elasticities")}
        self.body |= {"thresholds": {}, "equilibria": [], "skipped": {}}

    def run(self) -> Result:
        study, asked, body = self.study, self.asked, self.body
        over, followed = self._chosen_levers()
        with self._attempt("R0"):
            self._reproduction(over)
        with self._attempt("equilibria"):
            self._equilibria()
        if followed:
            with self._attempt("bifurcation", asked=True):
                body["bifurcation"], self.tables["bifurcation"] = bifurcation(followed)
        if asked.robust:
            with self._attempt("robust", asked=True):
                body["robust"], self.tables["robust_sample"] = robust_stability(study, asked.robust)
                self._warn_of_unboxed()
        body["frozen"] = self._frozen()
        return Result(study.scenario, summarise("analyze", study.scenario, body, self.warnings), self.tables)

    @contextmanager
    def _attempt(self, key: str, asked: bool = False) -> Iterator[None]:
        try:
            yield
        except NotApplicable as reason:
            self.body["skipped"][key] = str(reason)
            self.warnings += [f"analyze.{key} was left out: {reason}"] if asked else []

    def _chosen_levers(self) -> tuple[list[Lever], Lever | None]:
        """They come first, so that a misspelt name is reported before any work is done."""
        study, asked = self.study, self.asked
        if len(asked.over) > 2 or len(set(asked.over)) < len(asked.over):
            raise study.scenario.error(("analyze", "over"), "give one parameter, or two different ones")
        for lever in named_levers(study, {name: ("analyze", "ranges", name) for name in asked.ranges}):
            figure_range(lever, [])
        over = named_levers(study, {name: ("analyze", "over", index) for index, name in enumerate(asked.over)})
        followed = named_levers(study, {asked.bifurcation: ("analyze", "bifurcation")} if asked.bifurcation else {})
        return over, next(iter(followed), None)

    def _reproduction(self, over: list[Lever]) -> None:
        study, body = self.study, self.body
        body["R0_state_kind"], body["R0_state"] = study.reproduction.disease_free.kind, study.labelled(study.reference)
        body |= outbreak.growth(study) if study.is_inhabited else {}
        if relapsing := study.reproduction.generation.relapsing:
            self.warnings.append(
                f"counting {', '.join(relapsing)} as infected, because people there relapse with no new contact. "
                "Add that to model.infected"
            )
        body["R0"] = number = outbreak.reproduction_number(study)
        body["R0_shares"] = outbreak.shares(study, number)
        with self._attempt("R0_formula"):
            body |= closed_form(study, number)
        with self._attempt("herd_immunity"):
            body |= outbreak.herd_immunity(study, number)
        with self._attempt("final_size"):
            body["final_size"] = outbreak.final_size(study, number)
        self._sensitivity(number, over)

    def _sensitivity(self, number: float, over: list[Lever]) -> None:
        body, levers = self.body, list(all_levers(self.study))
        marks = {lever.name: thresholds.threshold(lever) for lever in (*levers, *over)}
        for lever in (*levers, *over):
            mark = marks[lever.name]
            body["parameters"][lever.name] = lever.describe()
            body["elasticities"][lever.name] = thresholds.elasticity(lever, number)
            body["thresholds"][lever.name] = None if mark is None else lever.written(mark)
        whole = [lever for lever in levers if "[" not in lever.name]
        acting = [
            lever for lever in whole if abs(body["elasticities"][lever.name]) > 0 or marks[lever.name] is not None
        ]
        strongest = sorted(acting, key=lambda lever: -abs(body["elasticities"][lever.name]))[:_MOST_CURVES]
        if drawn := over or strongest:
            self.tables["R0_curves"] = thresholds.curves(drawn, marks)
        if len(over) == 2:
            self.tables["R0_map"] = thresholds.surface(*over)

    def _equilibria(self) -> None:
        study, balance, found = self.study, Balance(self.study), self.body["equilibria"]
        if not balance.size:
            raise NotApplicable("no rate depends on a compartment")
        if study.infected.size and study.is_inhabited:
            self._disease_free(balance)
        if not equilibria.burns_out(study):
            found += [equilibria.describe(balance, z, study.q) for z in equilibria.search(balance, study.q)]
        if {item["disease_free"] for item in found if item["stable"]} == {True, False}:
            self.warnings.append("the disease-free state is stable, but so is an endemic one: R0 < 1 may not end it")

    def _disease_free(self, balance: Balance) -> None:
        study = self.study
        if (study.autonomous.rates(study.reference, study.q)[study.infected] > 0).any():
            self.warnings.append(
                "people are infected even when nobody is, so there is no disease-free equilibrium, and R0 counts "
                "only the spread from those in model.infected"
            )
        elif (free := equilibria.disease_free(balance, study.q)) is not None:
            self.body["equilibria"].append(equilibria.describe(balance, free, study.q))
            number, there = self.body["R0"], study.reproduction.number(study.q, balance.full(free))
            if number is not None and abs(there - number) > 1e-4 * number:
                self.warnings.append(
                    f"the state that R0 is taken at is not at rest. With nobody infected it drifts to one where R0 is "
                    f"{there:.6g}. To choose the state, give analyze.disease_free"
                )
        else:
            self.body["skipped"]["disease_free"] = "with nobody infected, the other compartments do not come to rest"

    def _frozen(self) -> list[str]:
        """What changes in a run, but is held at its first value here."""
        scenario = self.study.scenario
        names = scenario.names
        timed = [name for name, needs in names.needs.items() if "t" in needs]
        timed += [name for name, formula in scenario.spec.model.equations.items() if "t" in formula.names]
        return [*(item.name for item in self.study.system.inputs), *timed, *["events"] * bool(scenario.spec.events)]

    def _warn_of_unboxed(self) -> None:
        names, boxed = self.study.scenario.names, self.asked.robust.box if self.asked.robust else {}
        timed = [name for name in names.of_kind("parameter") if "t" in names.needs[name]]
        if loose := [name for name in (*timed, *names.event_set) if name not in boxed]:
            self.warnings.append(f"the box does not cover the changes in {', '.join(loose)}. Give a range for each")
