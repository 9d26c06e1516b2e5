"""The scenarios that a fit leaves: one with the estimates, and one that goes on from the end of the data."""

import copy
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from epictl.model.events import Event
from epictl.model.horizon import end_range
from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.scenario.loading import Scenario, load
from epictl.scenario.rewriting import unused_parameters, with_numbers
from epictl.scenario.schema.spec import DAYS_PER_UNIT, Schedule
from epictl.scenario.source import KeyPath
from epictl.simulation.draws import LATEST
from epictl.simulation.timeline import resolution


def fitted_scenario(system: System) -> Scenario:
    """The scenario with the system's values for the estimated parameters."""
    scenario, changes = system.scenario, dict[str, Any](draws=None)
    assert scenario.spec.fit is not None
    values = dict(zip(system.constants, system.values, strict=True))
    for name in scenario.spec.fit.estimate:
        given, own = scenario.names.definitions[name].value, _entries(values, name)
        if isinstance(given, Schedule):
            times = [getattr(time, "text", str(time)) for time in given.knots]
            own = {"linear" if given.linear else "steps": {t: _entries(values, f"{name}[{t}]") for t in times}}
        changes[f"parameters.{name}"] = own
    return with_numbers(scenario, changes)


def assumptions(system: System) -> list[str]:
    """`{name}` stands for the value of a constant parameter."""

    def value(found: re.Match[str]) -> str:
        graph = system.scope.graph(found[1]) if found[1] in system.scope.values else None
        known = graph is not None and graph.is_scalar() and system.is_constant(graph)
        return f"{system.constant(graph)[0]:,.10g}" if known else found[0]

    assert system.scenario.spec.fit is not None
    return [re.sub(r"\{(\w+)\}", value, text) for text in system.scenario.spec.fit.assumptions]


def _entries(values: Mapping[str, float], name: str) -> Any:
    """A number, or a list with one for each stratum."""
    return float(values[name]) if name in values else [float(v) for k, v in values.items() if k.startswith(f"{name}[")]


def restart_time(system: System, time: float) -> float:
    """A scenario with dates can start only at the start of a day."""
    calendar, days = system.calendar, DAYS_PER_UNIT[system.calendar.unit]
    whole = calendar.start + math.floor((time - calendar.start) * days + 1e-6) / days
    return whole if calendar.start_date and time - whole > 1e-6 else time


def latest_labels(system: System) -> list[str]:
    """The constant that stands for each state in the latest scenario."""
    parts = [label.partition("[") for label in system.compartments]
    return [name + LATEST + bracket + rest for name, bracket, rest in parts] + list(system.states[len(parts) :])


def clip_negative(system: System, states: Array) -> Array:
    """Rounding can leave an empty compartment just below zero, where no scenario may start."""
    floors = np.full(len(system.states), -np.inf)
    floors[system.people] = 0
    return np.maximum(states, floors)


def latest_scenario(fitted: Scenario, system: System, time: float, state: Array) -> Scenario:
    """The fitted scenario from `time` on. The clock runs on, so schedules and formulas of t keep their meaning."""
    document = {k: v for k, v in copy.deepcopy(fitted.document).items() if k not in ("fit", "sweep", "events")}
    model, values = fitted.spec.model, dict(zip(latest_labels(system), clip_negative(system, state), strict=True))
    names = [name + LATEST for name in model.compartments] + fitted.names.event_set
    document["parameters"] |= {name: _entries(values, name) for name in names}
    document["initial"] = {name: name + LATEST for name in model.compartments}
    document["name"] = f"{fitted.name}-latest"
    replaced: list[KeyPath] = [("fit",), ("sweep",), ("initial",), ("time", "start")]
    replaced += [("parameters", name) for name in names]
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
        if rest := _rest_of(system, event, written, time):
            document.setdefault("events", []).append(rest)
        else:
            replaced.append(event.path)
    for name in unused_parameters(fitted, replaced):
        for section in (document["parameters"], *(document["model"].get(key, {}) for key in ("parameters", "labels"))):
            section.pop(name, None)
    return load(document)


def _rest_of(system: System, event: Event, written: dict[str, Any], time: float) -> dict[str, Any] | None:
    """The event without its firings up to `time`, which the state already holds; None if no others are left."""
    times, past = system.constant(event.times), time + 1e-9 * max(abs(time), 1)
    if "at" in written:
        listed = written["at"] if isinstance(written["at"], list) else [written["at"]]
        later = [item for item, value in zip(listed, times, strict=True) if value > past]
        return written | {"at": later} if later else None
    if event.every is None:
        return written if times[1] > past else None
    period = float(system.constant(event.every)[0])
    following = float(times[0] + period * max(math.floor((past - times[0]) / period) + 1, 0))
    return written | {"from": following} if following <= times[1] + 1e-9 * period else None
