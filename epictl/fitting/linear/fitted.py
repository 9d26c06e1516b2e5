"""The scenario with the estimates in it, started from the first row of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epictl.fitting.linear.integral_equations import Balance
from epictl.fitting.linear.parameters import per_stratum
from epictl.scenario.loading import Scenario
from epictl.scenario.rewriting import with_numbers
from epictl.simulation.timeline import event_times


def fitted_scenario(balance: Balance, parameters: Mapping[str, Any]) -> Scenario:
    changes = {f"parameters.{name}": value for name, value in parameters.items()} | _first_row(balance)
    return with_numbers(balance.parameters.system.scenario, changes | {"draws": None})


def _first_row(balance: Balance) -> dict[str, Any]:
    system, first = balance.parameters.system, float(balance.times[0])
    spec, later = system.scenario.spec, first > system.calendar.start
    # An event at or before the first row would fire again, or be lost; such a scenario keeps its own start.
    if spec.events and (later or _fires_at_start(balance)):
        return {}
    states = balance.states[0].reshape(len(spec.model.compartments), -1)
    changes: dict[str, Any] = {"initial": dict(zip(spec.model.compartments, map(per_stratum, states), strict=True))}
    for name, series in balance.observations.series.items():
        if series.kind == "cumulative":
            changes[f"fit.observe.{name}.start"] = float(np.interp(first, series.times, series.values))
    if later:
        changes["time.start"] = first
        if system.calendar.start_date:
            changes["time.start_date"] = system.calendar.moment(first)["date"]
    return changes


def _fires_at_start(balance: Balance) -> bool:
    system = balance.parameters.system
    start = system.calendar.start
    return any(len(event_times(system, event, system.values, start, start)) for event in system.events)
