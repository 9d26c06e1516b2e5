"""A parameter as one number that an analysis can move."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from epictl import limits
from epictl.analysis.problem import Study
from epictl.errors import suggest
from epictl.model.numeric import Array
from epictl.model.ranges import declared_range
from epictl.scenario.schema.analyze import Range
from epictl.scenario.source import KeyPath


@dataclass(frozen=True)
class Lever:
    """The settings at `entries` are `pattern` times the lever's value.

    For a parameter whose strata differ, the pattern is their values, and so the lever is a factor on them all.
    """

    name: str
    study: Study
    entries: list[int]
    pattern: Array
    value: float
    low: float
    high: float

    @property
    def is_factor(self) -> bool:
        return bool(np.ptp(self.pattern) > 0)

    def settings(self, value: float, q: Array | None = None) -> Array:
        q = (self.study.q if q is None else q).copy()
        q[self.entries] = value * self.pattern
        return q

    def reproduction_numbers(self, values: Array, q: Array | None = None) -> Array:
        """NaN where a value makes no sense."""
        reproduction, settings = self.study.reproduction, np.array([self.settings(value, q) for value in values])
        states = np.array([reproduction.disease_free.at(row) for row in settings])
        sensible = [self.study.is_sensible(row, state) for row, state in zip(settings, states, strict=True)]
        return np.where(sensible, reproduction.numbers(settings, states), np.nan)

    def switched_on(self) -> "Lever":
        """At zero a parameter may cut a flow, and so leave totals conserved that are not at any other value."""
        if self.value:
            return self
        name = self.name.partition("[")[0]
        values = self.settings(0.37 * min(self.high, 1) or -0.37)[_entries(self.study, name)]
        return replace(_lever(self.study.changed({name: values}), self.name), value=0.0)

    def written(self, value: float) -> Any:
        """The value as it would stand under `parameters`."""
        return value * self.pattern if self.is_factor else value

    def describe(self) -> dict[str, Any]:
        parameter = self.study.scenario.spec.model.parameters.get(self.name.partition("[")[0])
        unit = "factor on all strata" if self.is_factor else parameter.unit if parameter else ""
        return {"value": self.written(self.value), "unit": unit}


def all_levers(study: Study) -> Iterator[Lever]:
    """One for each parameter that can have one, and one for each stratum of a parameter that has a few."""
    for name in study.scenario.names.of_kind("parameter"):
        if _is_movable(study, name):
            own = study.holding(_formulas(study, [name]))
            labels = study.system.scope.cells(name)
            yield from (
                _lever(own, x)
                for x in dict.fromkeys([name, *(labels if len(labels) <= limits.STRATA_WITH_THRESHOLDS else [])])
            )


def named_levers(study: Study, places: Mapping[str, KeyPath]) -> list[Lever]:
    """Levers that can be moved together. `places` says where the scenario names each."""
    known = study.scenario.names.of_kind("parameter")
    for label, path in places.items():
        name = label.partition("[")[0]
        if name not in known:
            raise study.scenario.error(path, f"'{name}' is not a parameter.{suggest(name, known)}")
        if not _is_movable(study, name):
            message = (
                f"'{name}' is a matrix or depends on the compartments. Multiply it by a new parameter, and use that"
            )
            raise study.scenario.error(path, message)
        labels = study.system.scope.cells(name)
        if label not in (name, *labels):
            raise study.scenario.error(path, f"'{name}' has no entry '{label}'.{suggest(label, labels)}")
    own = study.holding(_formulas(study, [label.partition("[")[0] for label in places]))
    return [_lever(own, label) for label in places]


def given_range(lever: Lever, given: Range, path: KeyPath) -> tuple[float, float]:
    system = lever.study.system
    low, high = system.number(given.min, (*path, "min")), system.number(given.max, (*path, "max"))
    least, most = _allowed(lever.study, lever.name, lever.pattern)
    if low > high:
        raise system.scenario.error(path, f"min, {low:g}, is above max, {high:g}")
    if low < least or high > most:
        raise system.scenario.error(path, f"the model allows {lever.name} only from {least:g} to {most:g}")
    return low, high


def figure_range(lever: Lever, marks: list[float]) -> tuple[float, float]:
    """`analyze.ranges`, or else a range around the lever's value and the marks."""
    scenario, path = lever.study.scenario, ("analyze", "ranges", lever.name)
    if scenario.spec.analyze and lever.name in scenario.spec.analyze.ranges:
        low, high = given_range(lever, scenario.spec.analyze.ranges[lever.name], path)
        if low == high:
            raise scenario.error(path, "min must be below max")
        return low, high
    if np.isfinite(lever.high - lever.low) and lever.high <= 1:
        return lever.low, lever.high
    reach = 2 * float(np.abs([lever.value, *marks]).max()) or 1.0
    return max(lever.low, -reach), min(lever.high, reach)


def _is_movable(study: Study, name: str) -> bool:
    return name not in study.scenario.names.of_state and study.system.scope.graph(name).size2() == 1


def _entries(study: Study, name: str) -> list[int]:
    """Where a parameter stands in the settings; nowhere, if a formula defines it."""
    graph, definition = study.system.scope.graph(name), study.scenario.names.definitions[name]
    inputs = {item.name for item in study.system.inputs}
    if definition.needs and name not in inputs and name not in study.scenario.names.event_set:
        return []
    return ca.jacobian_sparsity(graph, study.autonomous.q).get_triplet()[1]


def _formulas(study: Study, names: list[str]) -> list[str]:
    return [name for name in names if not _entries(study, name)]


def _allowed(study: Study, label: str, pattern: Array) -> tuple[float, float]:
    ends = np.sort(np.outer(1 / pattern[pattern != 0], declared_range(study.system, label.partition("[")[0])))
    return float(ends[:, 0].max()), float(ends[:, 1].min())


def _lever(study: Study, label: str) -> Lever:
    name = label.partition("[")[0]
    entries = _entries(study, name)
    if label != name:
        entries = [entries[study.system.scope.cells(name).index(label)]]
    values = study.q[entries]
    pattern, value = (values, 1.0) if np.ptp(values) > 0 else (np.ones(len(values)), float(values[0]))
    low, high = _allowed(study, label, pattern)
    # Unless the model says otherwise, a parameter that is not negative stays so.
    return Lever(label, study, entries, pattern, value, 0.0 if low == -np.inf and value >= 0 else low, high)
