"""The scenarios that a fit leaves: one with the estimates, and one that goes on from the end of the data."""

import copy
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.fitting.observations.observed import fit_section
from epictl.fitting.problem.parameters import constant_dimensions
from epictl.fitting.results.later_events import rest_of
from epictl.model.horizon import end_range
from epictl.model.numeric import Array, column
from epictl.model.reproduction.r0 import Reproduction
from epictl.model.system import System
from epictl.model.writing import initial_keys
from epictl.scenario.dimensions import Cell, count_cells
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario, load
from epictl.scenario.raw import Document, Raw
from epictl.scenario.rewriting import unused_parameters, with_numbers
from epictl.scenario.schema.spec import DAYS_PER_UNIT, Schedule
from epictl.scenario.source import KeyPath
from epictl.scenario.syntax import NAME, Number
from epictl.simulation.draws import LATEST
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import resolution
from epictl.tolerances import WHOLE_DAYS

# Disease-free states that differ by this share differ by the integrator's error.
_SAME_STATE = 1e-7


def fitted_scenario(system: System, estimated: Iterable[Cell]) -> Scenario:
    """The scenario with the system's values for the `estimated` constants."""
    changes: dict[str, Raw] = {"draws": None}
    for name in dict.fromkeys(cell.name for cell in estimated):
        by_knot = {}
        for knot, dimensions in constant_dimensions(system, name).items():
            own = [cell.name == name and cell.knot == knot for cell in system.constants]
            by_knot[knot] = system.scope.as_written(system.values[own], dimensions)
        changes[f"parameters.{name}"] = estimate_as_written(system, name, by_knot)
    return with_estimates(system.scenario, changes)


def with_estimates(scenario: Scenario, changes: Mapping[str, Raw]) -> Scenario:
    """`with_numbers`, where a new schedule may still name parameters in its times and its period."""
    kept = set[str]()
    for key, value in changes.items():
        if key.startswith("parameters.") and isinstance(value, dict):
            for text in (*value.get("steps", ()), *value.get("linear", ()), value.get("repeat", "")):
                kept.update(NAME.findall(str(text)))
    return with_numbers(scenario, changes, kept)


def estimate_as_written(system: System, name: str, by_knot: Mapping[str | None, Raw]) -> Raw:
    """A parameter with new values: one for each knot of its schedule, which keeps its times, or else one under None."""
    schedule = system.scenario.names.definitions[name].value
    if not isinstance(schedule, Schedule):
        return by_knot[None]
    repeat = {"repeat": _number_or_text(schedule.repeat)} if schedule.repeat else {}
    return {"linear" if schedule.linear else "steps": dict(by_knot), **repeat}


def _number_or_text(formula: Formula) -> float | str:
    return formula.tree.value if isinstance(formula.tree, Number) else formula.text


def assumptions(system: System) -> list[str]:
    """The sentences of `fit.assumptions`, with each `{name}` replaced by the value of that constant parameter."""

    def value(found: re.Match[str]) -> str:
        graph = system.scope.graph(found[1]) if found[1] in system.scope.values else None
        known = graph is not None and graph.is_scalar() and system.is_constant(graph)
        return f"{system.constant(graph)[0]:,.10g}" if known else found[0]

    return [re.sub(r"\{(\w+)\}", value, text) for text in fit_section(system.scenario).assumptions]


def restart_time(system: System, time: float) -> float:
    """When the latest scenario starts: at `time`, or at the start of its day in a scenario with dates."""
    calendar, days = system.calendar, DAYS_PER_UNIT[system.calendar.unit]
    whole = calendar.start + math.floor((time - calendar.start) * days + WHOLE_DAYS) / days
    return whole if calendar.start_date and time - whole > WHOLE_DAYS else time


def latest_labels(system: System) -> list[Cell]:
    """The constant that stands for each state in the latest scenario."""
    labels = list(system.states)
    for key, dimensions, places in initial_keys(system):
        for place, cell in zip(places, system.scope.cells(_latest_name(key), dimensions), strict=True):
            labels[place] = cell
    return labels


def _latest_name(key: Cell) -> str:
    """The parameter for a key of `initial`: `S_latest` for `S`, and `E_stage2_latest` for `E[stage=2]`."""
    return "_".join([key.name, *(label.replace("=", "") for label in key.labels)]) + LATEST


def clip_negative(system: System, states: Array) -> Array:
    """The states with no count of people below zero, where rounding can leave one and no scenario may start."""
    floors = np.full(states.shape[-1], -np.inf)
    floors[system.people] = 0
    return np.maximum(states, floors)


def latest_scenario(fitted: Scenario, solution: Solution, time: float) -> Scenario:
    """The fitted scenario from `time` on. The clock runs on, so schedules and formulas of t keep their meaning."""
    document = {k: v for k, v in copy.deepcopy(fitted.document).items() if k not in ("fit", "sweep", "events")}
    system = solution.system
    state = clip_negative(system, solution.states(np.array([time]))[0, : len(system.states)])
    # A target R0 would be solved anew at the later start.
    values: Document = dict(system.solved)
    document["initial"] = {}
    for key, dimensions, places in initial_keys(system):
        document["initial"][str(key)] = _latest_name(key)
        values[_latest_name(key)] = system.scope.as_written(state[places], dimensions)
    for name in fitted.names.event_set:
        values[name] = system.scope.as_written(state[system.slices[name]], system.scope.values[name].dimensions)
    document["parameters"] = document.get("parameters", {}) | values
    document["name"] = f"{fitted.name}-latest"
    replaced: list[KeyPath] = [("fit",), ("sweep",), ("initial",), ("time", "start")]
    replaced += [("parameters", name) for name in values]
    horizon = document.setdefault("time", {}) | {"start": time}
    if system.calendar.start_date:
        horizon["start_date"] = system.calendar.moment(time)["date"]
    least, guess, greatest = end_range(system)
    if greatest <= time + resolution(time, greatest):
        horizon["end"] = 2 * time - system.calendar.start
    elif least < time:
        horizon["end"] = {"min": time, "max": greatest} | ({"guess": guess} if guess > time else {})
    document["time"] = horizon
    for event, written in zip(system.events, fitted.document.get("events", []), strict=True):
        if rest := rest_of(solution, event, written, time):
            document.setdefault("events", []).extend(rest)
        else:
            replaced.append(event.path)
    if system.infected and (keys := _keeping_r0(system, state)):
        document["analyze"] = document.get("analyze", {}) | keys
    for name in unused_parameters(fitted, replaced):
        for section in (document["parameters"], *(document["model"].get(key, {}) for key in ("parameters", "labels"))):
            section.pop(name, None)
    return load(document)


def _keeping_r0(system: System, later: Array) -> Document:
    """The keys of `analyze` with which a start from the state `later` has the same R0: its state, and its time."""
    timed = ca.depends_on(system.switches.pointwise(system.rhs), column([system.t, system.w]))
    keys: Document = {"time": Reproduction.of(system).autonomous.start} if timed else {}
    state = _disease_free(system, later)
    return keys | ({"disease_free": state} if state else {})


def _disease_free(system: System, later: Array) -> Document | None:
    """The state at which R0 is taken, as a scenario writes it, unless a start from `later` would find it too.

    By then people may have died or been vaccinated, which no rule can undo.
    """
    found = Reproduction.of(system).disease_free
    if found.kind == "given" or not np.isfinite(found.state).all():
        return None
    if found.kind == "equilibrium":
        restarted = Reproduction.of(replace(system, initial=ca.SX(later))).disease_free
        if np.abs(restarted.state - found.state).max() <= _SAME_STATE * np.abs(found.state).max():
            return None
    state, written = clip_negative(system, found.state), {}
    for name in system.scenario.spec.model.compartments:
        dimensions = system.scope.values[name].dimensions
        totals = state[system.slices[name]].reshape(count_cells(dimensions), -1).sum(axis=1)
        if totals.any():
            written[name] = system.scope.as_written(totals, dimensions)
    return written
