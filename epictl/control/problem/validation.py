"""Errors for the scenarios that `optimize` cannot solve, each with advice on what to write instead."""

from collections.abc import Iterator

from epictl import limits
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import Constant, Formula, Initial
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.scenario.schema.spec import FreeEnd
from epictl.scenario.source import KeyPath, Problem


def refuse_unsolvable(scenario: Scenario) -> None:
    """Raise an error that lists each part of the scenario that the chosen method cannot handle."""
    spec = scenario.spec
    problems = list(_missing(scenario)) or [*_events(scenario), *_controls(scenario), *_combinations(scenario)]
    if not problems and spec.solver.control == "forward-backward":
        advice = "the forward-backward method cannot do this. Use solver.control: direct"
        problems = [Problem(path, advice, on_key=True) for path in _direct_only(scenario)]
    if problems:
        raise scenario.source.error(problems)


def refuse_drawn_baselines(scenario: Scenario, drawn: list[str]) -> None:
    """Raise an error if a control with a window has a baseline that depends on the drawn parameters.

    A policy is one schedule, so it cannot follow each draw outside its window.
    """
    names = scenario.names
    for name, control in scenario.spec.controls.items():
        own = names.definitions[name]
        if (control.start or control.until) and (uncertain := own.needs & names.spread(set(drawn))):
            advice = f"Give {name} a number, and write {min(uncertain)} into the rates as a factor of its own"
            raise scenario.error(own.path, f"outside its window a control cannot depend on the draws. {advice}")


def _missing(scenario: Scenario) -> Iterator[Problem]:
    if not scenario.spec.controls:
        yield Problem(("controls",), "optimize needs a parameter to vary, as in controls: {u: {min: 0, max: 0.5}}")
    if not scenario.spec.objective:
        yield Problem(("objective",), "optimize needs a cost, as in objective: {running: I + 50*u^2}")


def _events(scenario: Scenario) -> Iterator[Problem]:
    for number, event in enumerate(scenario.spec.events):
        if event.when:
            advice = "Give its time with 'at' (simulate prints it), or state the threshold as a path constraint"
            yield Problem(("events", number, "when"), f"optimize cannot move a threshold event. {advice}")
        for key in event.changes:
            if (name := Cell.parse(key).name) in scenario.spec.controls:
                advice = "Remove it here, or limit the control with 'from' and 'until'"
                yield Problem(("events", number, "set", key), f"'{name}' is a control. {advice}", on_key=True)


def _controls(scenario: Scenario) -> Iterator[Problem]:
    spec, names = scenario.spec, scenario.names
    for name, control in spec.controls.items():
        reached = names.spread({name})
        own = names.definitions[name]
        held = control.hold or control.levels
        for path, formula in formulas(spec):
            if not formula.names & reached or path[0] in ("fit", "sweep", "analyze"):
                continue
            if isinstance(formula, Constant | Initial):
                yield Problem(
                    path, f"this must be constant, but depends on the control '{name}'. Use another parameter"
                )
            elif path[-1] in ("terminal", "final") and path[0] in ("objective", "constraints") and not held:
                advice = f"Give controls.{name} a 'hold', or use the compartments alone"
                yield Problem(path, f"this uses the control '{name}' at one instant, which costs nothing. {advice}")
        varies = isinstance(own.value, Formula) and own.needs & names.spread({*names.varying, *spec.controls})
        if varies and (control.start or control.until):
            yield Problem(
                own.path, "outside its window a control needs a number or a schedule, not a formula that varies"
            )


def _combinations(scenario: Scenario) -> Iterator[Problem]:
    spec = scenario.spec
    if spec.objective and spec.objective.peak and spec.objective.sense == "maximize" and spec.draws:
        yield Problem(("objective", "peak"), "a peak cannot be maximised over draws. Use a running or terminal term")
    if spec.solver.compare_controls and (spec.draws or len(spec.controls) > limits.COMPARED_CONTROLS):
        reach = "without draws" if spec.draws else f"for up to {limits.COMPARED_CONTROLS} controls"
        yield Problem(("solver", "compare_controls"), f"controls can be compared only {reach}")
    if isinstance(spec.time.end, FreeEnd):
        for name in (name for name, control in spec.controls.items() if control.levels):
            advice = "Optimise without levels to find the final time, then fix time.end"
            yield Problem(("controls", name, "levels"), f"levels need a fixed final time. {advice}", on_key=True)


def _direct_only(scenario: Scenario) -> Iterator[KeyPath]:
    """The keys that only the direct method supports."""
    spec = scenario.spec
    yield from [("draws",)] if spec.draws else []
    yield from [("objective", "peak")] if spec.objective and spec.objective.peak else []
    yield from (("constraints", name, "path") for name, given in spec.constraints.items() if given.path)
    for name, control in spec.controls.items():
        yield from (("controls", name, key) for key in ("hold", "levels") if getattr(control, key))
        reached = scenario.names.spread({name})
        yield from (path for path, formula in formulas(spec.events, ("events",)) if formula.names & reached)
