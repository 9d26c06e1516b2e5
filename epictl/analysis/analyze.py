"""The `analyze` computation: it runs each analysis that applies to a model, and gathers their results."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

import numpy as np

from epictl.analysis import equilibria, outbreak, thresholds
from epictl.analysis.bifurcation import bifurcation
from epictl.analysis.equations import EquilibriumEquations
from epictl.analysis.formula import closed_form
from epictl.analysis.herd_immunity import excess_number, herd_immunity
from epictl.analysis.parameters import ScalarParameter, all_parameters, figure_range, named_parameters
from epictl.analysis.periodic.periodicity import PATH, TimeDependence
from epictl.analysis.periodic.reproduction import PeriodicReproduction
from epictl.analysis.periodic.thresholds import PeriodicSensitivity
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.analysis.robust.verdict import robust_stability
from epictl.model.numeric import Array
from epictl.model.result import Result, Table, header
from epictl.model.summaries.analyze import Analyses, AnalyzeSummary
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario
from epictl.simulation.summary import describe_clock, describe_model

_MOST_CURVES = 12
# Tables of R0 get coarser for models with more infected states than this.
_SMALL_MODEL = 64
# About half a minute of `PeriodicReproduction.work`. No further parameter is begun after it.
_PERIODIC_WORK = 600_000_000
_NOT_PERIODIC = {
    "R0_formula": "a periodic R0 is the root of an equation in a Floquet multiplier",
    "R0_shares": "they are not computed for a periodic R0",
    "final_size": "in a periodic model it depends on when the outbreak begins. Use simulate",
    "endemic": "a periodic model has cycles in their place, which are not sought. Use simulate",
}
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
        self.critical_values: thresholds.Critical = {}
        self.summary: Analyses = {
            "time": describe_clock(problem.system),
            "model": describe_model(problem.system),
            "R0": None,
            "Rt_start": None,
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
        dependence = TimeDependence(problem)
        is_periodic = self._has_period() and bool(dependence)
        over, followed = self._chosen_parameters(is_periodic)
        if is_periodic:
            self._periodic(dependence, over)
        else:
            self.warnings += [dependence.warning()] if dependence else []
            self._autonomous(over, followed)
        is_later = problem.autonomous.start != problem.system.calendar.start and bool(dependence)
        if (target := problem.system.target) and (is_periodic or is_later):
            which = "the periodic R0" if is_periodic else "R0 at analyze.time"
            self.warnings.append(f"{target.name} is solved for its target at time.start, so {which} differs")
        if "R0" in summary["skipped"] and problem.infected.size:
            self.warnings.append(f"R0 is withheld: {summary['skipped']['R0']}")
        whole: AnalyzeSummary = {
            **header("analyze", problem.scenario, self.warnings),
            **summary,
            "frozen": [] if is_periodic else problem.time_varying,
        }
        return Result(problem.scenario, whole, self.tables)

    def _has_period(self) -> bool:
        written = self.problem.options.period
        if written is not None and self.problem.system.number(written, PATH) <= 0:
            raise self.problem.scenario.error(PATH, "must be greater than zero")
        return written is not None

    def _autonomous(self, over: list[ScalarParameter], followed: ScalarParameter | None) -> None:
        """The analyses of the model as it is at time.start."""
        problem, summary = self.problem, self.summary
        with self._attempt("R0"):
            self._reproduction(over)
        with self._attempt("equilibria"):
            self._equilibria()
        if followed:
            with self._attempt("bifurcation", asked=True):
                problem.require_small("continuation takes")
                problem.require_sound()
                summary["bifurcation"], self.tables["bifurcation"] = bifurcation(followed)
        if robust := problem.options.robust:
            with self._attempt("robust", asked=True):
                problem.require_small("it takes")
                problem.require_sound()
                summary["robust"], self.tables["robust_sample"] = robust_stability(problem, robust)
                self._warn_of_unboxed(robust.box)

    def _periodic(self, dependence: TimeDependence, over: list[ScalarParameter]) -> None:
        """The analyses of a model that repeats. None that holds time fixed is given beside them, but for Rt_start."""
        problem, summary = self.problem, self.summary
        summary["period"] = dependence.period(problem.system.values)
        for key in ("bifurcation", "robust"):
            if getattr(problem.options, key):
                with self._attempt(key, asked=True):
                    raise NotApplicable("it needs a model that is held fixed in time. Remove analyze.period")
        with self._attempt("R0"):
            self._start()
            if reason := problem.reproduction.fault or problem.reproduction.undefined(problem.q, frozen=False):
                raise NotApplicable(reason)
            periodic = PeriodicReproduction(dependence)
            summary["R0"] = number = periodic.number(periodic.own)
            summary["R0_state_kind"] = "periodic"
            summary["R0_state"] = dict(problem.labelled(periodic.state()).items())
            self._growth(rate := periodic.growth_rate())
            with self._attempt("disease_free"):
                if periodic.own.drifts:
                    raise NotApplicable("with nobody infected, the other compartments do not settle into a cycle")
                if not self._warn_of_imports(periodic.has_imports):
                    summary["equilibria"].append(periodic.describe(rate))
            summary["skipped"] |= _NOT_PERIODIC
            self._herd_immunity(number, lambda weights: periodic.log_multiplier(periodic.own, weights))
            with self._attempt("thresholds"):
                self._periodic_sensitivity(PeriodicSensitivity(periodic, number), over)
        if summary["R0"] is None:
            summary["skipped"]["equilibria"] = "with a period, stability is found only together with R0"

    @contextmanager
    def _attempt(self, key: str, asked: bool = False) -> Iterator[None]:
        """Record under `skipped` why an analysis does not apply, with a warning if the scenario asked for it."""
        try:
            yield
        except NotApplicable as reason:
            self.summary["skipped"][key] = str(reason)
            self.warnings += [f"analyze.{key} was left out: {reason}"] if asked else []

    def _chosen_parameters(self, is_periodic: bool) -> tuple[list[ScalarParameter], ScalarParameter | None]:
        """The parameters of `over` and `bifurcation`.

        They are read first, so that a misspelt name is reported at once.
        """
        problem, asked = self.problem, self.problem.options
        if len(asked.over) > 2 or len(set(asked.over)) < len(asked.over):
            raise problem.scenario.error(("analyze", "over"), "give one parameter, or two different ones")
        for parameter in named_parameters(problem, {name: ("analyze", "ranges", name) for name in asked.ranges}):
            figure_range(parameter, [])
        for index, label in enumerate(asked.over if is_periodic else ()):
            if (name := Cell.parse(label).name) in problem.scenario.names.varying:
                message = f"'{name}' changes over the period. Multiply it by a constant, and use that"
                raise problem.scenario.error(("analyze", "over", index), message)
        over = named_parameters(problem, {name: ("analyze", "over", index) for index, name in enumerate(asked.over)})
        followed = named_parameters(
            problem, {asked.bifurcation: ("analyze", "bifurcation")} if asked.bifurcation else {}
        )
        return over, next(iter(followed), None)

    def _start(self) -> None:
        """What comes before R0: whether the infected are rightly listed, and the number of the initial state."""
        problem = self.problem
        self.warnings += problem.reproduction.notes
        problem.require_sound()
        with self._attempt("Rt_start"):
            self.summary["Rt_start"] = outbreak.starting_number(problem)

    def _growth(self, rate: float) -> None:
        self.summary["growth_rate"] = rate
        self.summary["doubling_time"] = np.log(2) / rate if rate > 0 else None
        self.summary["halving_time"] = np.log(2) / -rate if rate < 0 else None

    def _herd_immunity(self, number: float, excess: Callable[[Array], float]) -> None:
        with self._attempt("herd_immunity"):
            found = herd_immunity(self.problem, number, excess, self.summary["R0_state_kind"] == "periodic")
            self.summary["herd_immunity"], self.summary["herd_immunity_by_group"] = found

    def _reproduction(self, over: list[ScalarParameter]) -> None:
        problem, summary = self.problem, self.summary
        summary["R0_state_kind"] = problem.reproduction.disease_free.kind
        summary["R0_state"] = dict(problem.labelled(problem.reference).items())
        self._start()
        if problem.is_inhabited:
            self._growth(outbreak.growth_rate(problem))
        summary["R0"] = number = outbreak.reproduction_number(problem)
        with self._attempt("R0_shares"):
            summary["R0_shares"] = outbreak.shares(problem, number)
        with self._attempt("R0_formula"):
            summary["R0_formula"], summary["R0_latex"] = closed_form(problem, number)
        self._herd_immunity(number, excess_number(problem))
        with self._attempt("final_size"):
            summary["final_size"] = outbreak.final_size(problem, number)
        with self._attempt("thresholds"):
            self._sensitivity(number, over)

    def _record(self, parameter: ScalarParameter, elasticity: float, critical_value: float | None) -> None:
        summary, name = self.summary, parameter.name
        summary["parameters"][name] = parameter.describe()
        summary["elasticities"][name] = elasticity
        summary["thresholds"][name] = None if critical_value is None else parameter.written(critical_value)
        self.critical_values[name] = critical_value

    def _draw(self, drawn: list[ScalarParameter], is_map: bool, numbers: thresholds.Numbers, thinning: int) -> None:
        if drawn:
            self.tables["R0_curves"] = thresholds.curves(drawn, self.critical_values, numbers, thinning)
        if is_map:
            self.tables["R0_map"] = thresholds.surface(drawn, self.critical_values, numbers, thinning)

    def _sensitivity(self, number: float, over: list[ScalarParameter]) -> None:
        if not over:
            self.problem.require_small("unless analyze.over names the parameters, they take")
        parameters = list(all_parameters(self.problem)) if self.problem.is_small else []
        for parameter in (*parameters, *over):
            self._record(parameter, thresholds.elasticity(parameter, number), thresholds.threshold(parameter))
        self.warnings += self.problem.reproduction.held_size() if number else []
        sizes = {name: abs(value or 0) for name, value in self.summary["elasticities"].items()}
        whole = [parameter for parameter in parameters if parameter.name.is_whole]
        acting = [item for item in whole if sizes[item.name] > 0 or self.critical_values[item.name] is not None]
        strongest = sorted(acting, key=lambda parameter: -sizes[parameter.name])[:_MOST_CURVES]
        thinning = 1 if len(self.problem.infected) <= _SMALL_MODEL else 3
        self._draw(over or strongest, len(over) == 2, ScalarParameter.reproduction_numbers, thinning)

    def _periodic_sensitivity(self, periodic: PeriodicSensitivity, over: list[ScalarParameter]) -> None:
        """Only constants are varied, and only as a whole unless `over` names a stratum."""
        skipped = self.summary["skipped"]
        names = self.problem.scenario.names
        parameters = [item for item in all_parameters(self.problem, constant=True) if item.name.is_whole]
        if varying := [name for name in names.of_kind("parameter") if name in names.varying - names.of_state]:
            skipped["varying"] = f"{', '.join(varying)}. To vary one, multiply it by a constant"
        if not over:
            skipped["R0_curves"] = "each point takes several runs. Name a parameter in analyze.over"
        for parameter in (*over, *parameters):
            if parameter.name in self.critical_values:
                continue
            if periodic.work > _PERIODIC_WORK and all(item.name in self.critical_values for item in over):
                skipped["thresholds"] = f"from {parameter.name} on they would take too long. Name one in analyze.over"
                break
            elasticity = periodic.elasticity(parameter)
            self._record(parameter, elasticity, periodic.threshold(parameter, elasticity))
        self._draw(over, len(over) == 2, periodic.numbers, thinning=4)

    def _equilibria(self) -> None:
        problem, found = self.problem, self.summary["equilibria"]
        problem.require_small("it takes")
        equations = EquilibriumEquations(problem)
        if not equations.size:
            raise NotApplicable("no rate depends on a compartment")
        if problem.infected.size and problem.is_inhabited:
            self._disease_free(equations)
        if not equilibria.burns_out(problem):
            found += [equilibria.describe(equations, z, problem.q) for z in equilibria.search(equations, problem.q)]
        if {item["disease_free"] for item in found if item["stable"]} == {True, False}:
            self.warnings.append("the disease-free state is stable, but so is an endemic one: R0 < 1 may not end it")

    def _warn_of_imports(self, has_imports: bool) -> bool:
        if has_imports:
            self.warnings.append(
                "people are infected even when nobody is, so there is no disease-free equilibrium, and R0 counts "
                "only the spread from those in model.infected"
            )
        return has_imports

    def _disease_free(self, equations: EquilibriumEquations) -> None:
        problem = self.problem
        if self._warn_of_imports(problem.has_imports):
            return
        if (free := equilibria.disease_free(equations, problem.q)) is not None:
            self.summary["equilibria"].append(equilibria.describe(equations, free, problem.q))
            if self.summary["R0_state_kind"] == "equilibrium":
                # R0 needs only the compartments that act on the infected to be at rest, but a reader wants them all.
                state = problem.reference.copy()
                idle = ~np.isin(equations.indices, problem.autonomous.upstream(problem.infected))
                state[equations.indices[idle]] = free[idle]
                self.summary["R0_state"] = dict(problem.labelled(state).items())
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
