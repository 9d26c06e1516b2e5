"""The parameters of a model as scalars that an analysis can vary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from epictl import limits
from epictl.analysis.problem import AnalysisProblem
from epictl.errors import suggest
from epictl.model.numeric import Array
from epictl.model.ranges import declared_range
from epictl.model.summaries.analyze import ParameterDescription, ParameterValue
from epictl.scenario.dimensions import Cell
from epictl.scenario.schema.analyze import Range
from epictl.scenario.source import KeyPath


@dataclass(frozen=True)
class ScalarParameter:
    """One number that an analysis varies: a parameter, one of its strata, or a factor on all its strata.

    The settings at `entries` of q are `pattern` times that number, which is `value` in the scenario and may go from
    `low` to `high`. The pattern is all ones, except for a factor, where it holds the strata's values.
    """

    name: Cell
    problem: AnalysisProblem
    entries: list[int]
    pattern: Array
    value: float
    low: float
    high: float

    @property
    def is_factor(self) -> bool:
        """Whether this is a factor on a parameter whose strata differ."""
        return bool(np.ptp(self.pattern) > 0)

    def settings(self, value: float, q: Array | None = None) -> Array:
        """A copy of the settings q, by default the problem's own, with this parameter at `value`."""
        q = (self.problem.q if q is None else q).copy()
        self.assign(q[None], np.array([value]))
        return q

    @property
    def sets_target(self) -> bool:
        """Whether this stands in the formula of a target R0. For any other parameter, the solved one is held."""
        return sets_target(self.problem, self.name.name)

    def assign(self, settings: Array, values: Array) -> None:
        """Give this parameter one of the values in each row of settings."""
        settings[:, self.entries] = np.outer(values, self.pattern)
        if (target := self.problem.system.target) and self.sets_target:
            alone = np.tile(self.problem.q, (len(values), 1))
            alone[:, self.entries] = settings[:, self.entries]
            solved = self.problem.system.complete(alone[:, : len(self.problem.system.values)])
            settings[:, target.index] = solved[:, target.index]

    def reproduction_numbers(self, values: Array, q: Array | None = None) -> Array:
        """R0 at each of these values; NaN where one makes a flow negative."""
        reproduction, settings = self.problem.reproduction, np.array([self.settings(value, q) for value in values])
        states = np.array([reproduction.disease_free.at(row) for row in settings])
        sensible = [self.problem.is_sensible(row, state) for row, state in zip(settings, states, strict=True)]
        return np.where(sensible, reproduction.numbers(settings, states), np.nan)

    def switched_on(self) -> "ScalarParameter":
        """The same parameter, in a problem compiled with a nonzero value for it.

        At zero a parameter may cut a flow, and so leave totals conserved that are not at any other value.
        """
        if self.value:
            return self
        name = self.name.name
        values = self.settings(0.37 * min(self.high, 1) or -0.37)[_entries(self.problem, name)]
        held = {} if self.sets_target else {other: self.problem.value(other) for other in self.problem.system.solved}
        return replace(_parameter(self.problem.changed(held | {name: values}), self.name), value=0.0)

    def written(self, value: float) -> ParameterValue:
        """The value as it would stand under `parameters`."""
        return (value * self.pattern).tolist() if self.is_factor else value

    def describe(self) -> ParameterDescription:
        """The scenario's value and its unit, as the summary gives them."""
        unit = "factor on all strata" if self.is_factor else self.problem.units.get(self.name.name, "")
        return {"value": self.written(self.value), "unit": unit}


def all_parameters(problem: AnalysisProblem, constant: bool = False) -> Iterator[ScalarParameter]:
    """Each parameter that can be varied, and each of its strata if they are few. With `constant`, none that varies."""
    for name in problem.scenario.names.of_kind("parameter"):
        if _is_movable(problem, name) and not (constant and name in problem.scenario.names.varying):
            own = problem.with_fixed(_formulas(problem, [name]))
            cells = problem.system.scope.cells(name)
            listed = cells if len(cells) <= limits.STRATA_WITH_THRESHOLDS else []
            yield from (_parameter(own, cell) for cell in dict.fromkeys([Cell(name), *listed]))


def named_parameters(problem: AnalysisProblem, places: Mapping[str, KeyPath]) -> list[ScalarParameter]:
    """The parameters that a scenario names, all of one problem, so that they can be varied together.

    `places` gives the key at which each is named, for error messages.
    """
    known = problem.scenario.names.of_kind("parameter")
    cells = {Cell.parse(label): path for label, path in places.items()}
    for label, path in cells.items():
        name = label.name
        if name not in known:
            raise problem.scenario.error(path, f"'{name}' is not a parameter.{suggest(name, known)}")
        if not _is_movable(problem, name):
            message = (
                f"'{name}' is a matrix or depends on the compartments. Multiply it by a new parameter, and use that"
            )
            raise problem.scenario.error(path, message)
        labels = problem.system.scope.cells(name)
        if label not in (name, *labels):
            raise problem.scenario.error(path, f"'{name}' has no entry '{label}'.{suggest(label, labels)}")
    own = problem.with_fixed(_formulas(problem, [cell.name for cell in cells]))
    return [_parameter(own, cell) for cell in cells]


def given_range(parameter: ScalarParameter, given: Range, path: KeyPath) -> tuple[float, float]:
    """The ends of a range that the scenario gives at `path`, checked against what the model allows."""
    system = parameter.problem.system
    low, high = system.number(given.min, (*path, "min")), system.number(given.max, (*path, "max"))
    least, most = _allowed(parameter.problem, parameter.name, parameter.pattern)
    if low > high:
        raise system.scenario.error(path, f"min, {low:g}, is above max, {high:g}")
    if low < least or high > most:
        raise system.scenario.error(path, f"the model allows {parameter.name} only from {least:g} to {most:g}")
    return low, high


def figure_range(parameter: ScalarParameter, critical_values: list[float]) -> tuple[float, float]:
    """The range to draw a parameter over: from `analyze.ranges`, or else around its value and `critical_values`."""
    scenario, path = parameter.problem.scenario, ("analyze", "ranges", parameter.name)
    if given := parameter.problem.options.ranges.get(parameter.name):
        low, high = given_range(parameter, given, path)
        if low == high:
            raise scenario.error(path, "min must be below max")
        return low, high
    if np.isfinite(parameter.high - parameter.low) and parameter.high <= 1:
        return parameter.low, parameter.high
    reach = 2 * float(np.abs([parameter.value, *critical_values]).max()) or 1.0
    return max(parameter.low, -reach), min(parameter.high, reach)


def sets_target(problem: AnalysisProblem, name: str) -> bool:
    """Whether a parameter stands in the formula of the R0 for which another is solved."""
    names, target = problem.scenario.names, problem.system.target
    return target is not None and name in names.upstream(names.definitions[target.name].value.R0.names)


def _is_movable(problem: AnalysisProblem, name: str) -> bool:
    return name not in problem.scenario.names.of_state and not problem.system.scope.is_matrix(name)


def _entries(problem: AnalysisProblem, name: str) -> list[int]:
    """The places of a parameter in the settings; none, if a formula defines it."""
    graph, definition = problem.system.scope.graph(name), problem.scenario.names.definitions[name]
    inputs = {item.name for item in problem.system.inputs}
    if definition.needs and name not in inputs and name not in problem.scenario.names.event_set:
        return []
    return ca.jacobian_sparsity(graph, problem.autonomous.q).get_triplet()[1]


def _formulas(problem: AnalysisProblem, names: list[str]) -> list[str]:
    return [name for name in names if not _entries(problem, name)]


def _allowed(problem: AnalysisProblem, cell: Cell, pattern: Array) -> tuple[float, float]:
    ends = np.sort(np.outer(1 / pattern[pattern != 0], declared_range(problem.system, cell.name)))
    return float(ends[:, 0].max()), float(ends[:, 1].min())


def _parameter(problem: AnalysisProblem, cell: Cell) -> ScalarParameter:
    entries = _entries(problem, cell.name)
    if not cell.is_whole:
        entries = [entries[problem.system.scope.cells(cell.name).index(cell)]]
    values = problem.q[entries]
    pattern, value = (values, 1.0) if np.ptp(values) > 0 else (np.ones(len(values)), float(values[0]))
    low, high = _allowed(problem, cell, pattern)
    # Unless the model says otherwise, a parameter that is not negative stays so.
    return ScalarParameter(cell, problem, entries, pattern, value, 0.0 if low == -np.inf and value >= 0 else low, high)
