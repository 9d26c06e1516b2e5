"""The scenario with the estimates in it, started from the first row of the data."""

from collections.abc import Mapping

import numpy as np

from epictl.fitting.linear.integral_equations import IntegralEquations
from epictl.fitting.linear.parameters import as_written
from epictl.fitting.results.fitted import with_estimates
from epictl.model.writing import initial_keys
from epictl.scenario.loading import Scenario
from epictl.scenario.raw import Raw
from epictl.simulation.timeline import event_times


def fitted_scenario(equations: IntegralEquations, parameters: Mapping[str, Raw]) -> Scenario:
    """The scenario with these values of parameters, and with the rebuilt first row as its initial state."""
    changes = {f"parameters.{name}": value for name, value in parameters.items()} | _first_row(equations)
    return with_estimates(equations.parameters.system.scenario, changes | {"draws": None})


def _first_row(equations: IntegralEquations) -> dict[str, Raw]:
    system, first = equations.parameters.system, float(equations.times[0])
    spec, later = system.scenario.spec, first > system.calendar.start
    # An event at or before the first row would fire again, or be lost; such a scenario keeps its own start.
    if spec.events and (later or _fires_at_start(equations)):
        return {}
    initial = {
        str(key): as_written(system, key.name, equations.states[0, places]) for key, _, places in initial_keys(system)
    }
    changes: dict[str, Raw] = {"initial": initial}
    for name, series in equations.observations.series.items():
        if series.kind == "cumulative":
            changes[f"fit.observe.{name}.start"] = float(np.interp(first, series.times, series.values))
    if later:
        changes["time.start"] = first
        if system.calendar.start_date:
            changes["time.start_date"] = system.calendar.moment(first)["date"]
    return changes


def _fires_at_start(equations: IntegralEquations) -> bool:
    system = equations.parameters.system
    start = system.calendar.start
    return any(len(event_times(system, event, system.values, start, start)) for event in system.events)
