"""The box of parameters that `analyze.robust` and the schedules describe."""

from dataclasses import replace

import numpy as np

from epictl import limits
from epictl.analysis.parameters import ScalarParameter, given_range, named_parameters, sets_target
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.analysis.robust.box import Box, MatrixFamily
from epictl.scenario.dimensions import Cell
from epictl.scenario.schema.analyze import Robust
from epictl.scenario.source import KeyPath

PATH = ("analyze", "robust")


def read_box(problem: AnalysisProblem, robust: Robust) -> Box:
    """The scenario's box. A parameter's range is the one given, or its schedule's, or `spread` around its value."""
    scenario, system = problem.scenario, problem.system
    spread = system.number(robust.spread, (*PATH, "spread")) if robust.spread else 0
    if spread < 0:
        raise scenario.error((*PATH, "spread"), "must not be negative. For 10% either way, write 0.1")
    scheduled = {cell: ends for cell, ends in _schedule_ranges(problem).items() if cell.name not in robust.box}
    places: dict[str, KeyPath] = dict.fromkeys(scheduled, PATH)
    places |= {name: (*PATH, "box", name) for name in robust.box}
    if not places and not spread:
        raise scenario.error(
            PATH, "no parameter has a schedule to take a range from. Give a box, or a spread such as 0.1"
        )
    named = {Cell.parse(label).name for label in places}
    plain = [n for n in scenario.names.of_kind("parameter") if spread and not scenario.names.definitions[n].needs]
    if spread and not any(sets_target(problem, name) for name in named):
        plain += system.solved
    places |= {name: PATH for name in plain if name not in named and not system.scope.is_matrix(name)}
    places |= {n: (*PATH, "scale", i) for i, n in enumerate(robust.scale) if n not in places and n not in named}
    if not (parameters := named_parameters(problem, places)):
        raise NotApplicable("the model has no parameter to vary")

    def ends(parameter: ScalarParameter) -> tuple[float, float]:
        if parameter.name in robust.box:
            return given_range(parameter, robust.box[parameter.name], places[parameter.name])
        reach = spread * abs(parameter.value)
        return scheduled.get(
            parameter.name, (max(parameter.value - reach, parameter.low), min(parameter.value + reach, parameter.high))
        )

    low, high = np.array([ends(parameter) for parameter in parameters]).T
    return _without_inactive(Box(MatrixFamily(parameters), low, high, _susceptible(problem, robust)))


def _schedule_ranges(problem: AnalysisProblem) -> dict[Cell, tuple[float, float]]:
    ranges: dict[Cell, tuple[float, float]] = {}
    for item in problem.system.inputs:
        values = problem.system.schedule(item).values
        ranges |= {cell: (knots.min(), knots.max()) for cell, knots in zip(item.cells, values.T, strict=True)}
    return ranges


def _susceptible(problem: AnalysisProblem, robust: Robust) -> tuple[float, float]:
    given, path = robust.susceptible, (*PATH, "susceptible")
    if given is None:
        return 0.0, 1.0
    low, high = problem.system.number(given.min, (*path, "min")), problem.system.number(given.max, (*path, "max"))
    if not 0 <= low <= high:
        raise problem.scenario.error(path, "these must be in order: 0, min, max")
    return low, high


def _without_inactive(box: Box) -> Box:
    """The box with each parameter that does not change A held at one value, as it would only double the corners."""
    inactive = np.array([not box.lines(index).any() for index in range(len(box.low))])
    family = box.family
    present = np.clip([parameter.value for parameter in family.parameters], box.low, box.high)
    box = replace(box, low=np.where(inactive, present, box.low), high=np.where(inactive, present, box.high))
    most = min(limits.BOX_PARAMETERS, max(int(np.log2(limits.BOX_CELLS / len(family.states) ** 2)) - 1, 1))
    if box.varied.sum() > most:
        message = f"{box.varied.sum()} parameters vary, and the limit for this model is {most}. Give a box with fewer"
        raise family.problem.scenario.error(PATH, message)
    return box
