"""Checks on the numbers of a compiled system: finite, and inside the ranges that the model declares."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, column
from epictl.model.system import System
from epictl.scenario.source import Problem
from epictl.tolerances import RANGE_SLACK


def declared_range(system: System, name: str) -> tuple[float, float]:
    """The `min` and `max` that the model gives a parameter; infinite where it gives none."""
    parameter, path = system.scenario.spec.model.parameters.get(name), ("model", "parameters", name)
    low = system.number(parameter.min, (*path, "min")) if parameter and parameter.min else -np.inf
    high = system.number(parameter.max, (*path, "max")) if parameter and parameter.max else np.inf
    return low, high


def check_ranges(system: System) -> None:
    """Raise an InputError for each parameter or initial value that is not finite, or is out of its range."""
    if (target := system.target) and np.isnan(system.values[target.index]):
        raise system.scenario.error(system.scenario.names.definitions[target.name].path, target.failure(system.values))
    problems = list(_parameter_problems(system)) or list(_initial_problems(system))
    if problems:
        raise system.scenario.source.error(problems)


def known_graphs(system: System) -> dict[str, ca.SX]:
    """The values of parameters that follow from p alone.

    They are the constants, the knots of schedules, and the starting values of those that events set.
    """
    names = system.scenario.names
    varying = names.spread(names.varying | {item.name for item in system.inputs})
    graphs = {name: system.scope.graph(name) for name in names.of_kind("parameter") if name not in varying}
    graphs |= {item.name: item.values for item in system.inputs if item.name not in system.scenario.spec.controls}
    for name in names.event_set:
        graphs[name] = system.initial[system.slices[name]]
    # A control is left out above, unless its baseline is a schedule of several knots.
    return graphs | {item.name: item.values for item in system.inputs if item.values.size2() > 1}


def _known_values(system: System) -> Iterator[tuple[str, Array]]:
    graphs = known_graphs(system)
    for name in [name for name, graph in graphs.items() if isinstance(graph, ca.DM)]:
        table = graphs.pop(name)
        yield name, np.array([float(ca.mmin(table)), float(ca.mmax(table))])
    values, offset = system.constant(column(list(graphs.values()))), 0
    for name, graph in graphs.items():
        yield name, values[offset : offset + graph.numel()]
        offset += graph.numel()


def _parameter_problems(system: System) -> Iterator[Problem]:
    for name, values in _known_values(system):
        path = system.scenario.names.definitions[name].path
        low, high = declared_range(system, name)
        slack = RANGE_SLACK * np.abs(values)
        if not np.isfinite(values).all():
            yield Problem(path, "this does not give a finite number. Look for a division by zero or an overflow")
        elif (values + slack).min() < low:
            yield Problem(path, f"{values.min():.10g} is below the least value that the model allows, {low:g}")
        elif (values - slack).max() > high:
            yield Problem(path, f"{values.max():.10g} is above the greatest value that the model allows, {high:g}")


def _initial_problems(system: System) -> Iterator[Problem]:
    initial, people = system.constant(system.initial), set(system.people)
    for index, label in enumerate(system.compartments):
        path = ("initial", label.name)
        if not np.isfinite(initial[index]):
            yield Problem(path, "this does not give a finite number")
        elif initial[index] < 0 and index in people:
            yield Problem(path, f"{label} starts at {initial[index]:.6g}, but a compartment cannot be negative")
