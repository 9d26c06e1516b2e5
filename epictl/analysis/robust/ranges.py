"""From `analyze.robust` and the schedules to a box."""

from dataclasses import replace

import numpy as np

from epictl import limits
from epictl.analysis.parameters import Lever, given_range, named_levers
from epictl.analysis.problem import NotApplicable, Study
from epictl.analysis.robust.box import Box, Family
from epictl.scenario.schema.analyze import Robust
from epictl.scenario.source import KeyPath

PATH = ("analyze", "robust")


def read_box(study: Study, robust: Robust) -> Box:
    """A parameter's range is the one given, or else its schedule's, or else `spread` around its value."""
    scenario, system = study.scenario, study.system
    spread = system.number(robust.spread, (*PATH, "spread")) if robust.spread else 0
    if spread < 0:
        raise scenario.error((*PATH, "spread"), "must not be negative. For 10% either way, write 0.1")
    scheduled = {
        name: ends for name, ends in _schedule_ranges(study).items() if name.partition("[")[0] not in robust.box
    }
    places: dict[str, KeyPath] = dict.fromkeys(scheduled, PATH) | {name: (*PATH, "box", name) for name in robust.box}
    if not places and not spread:
        raise scenario.error(
            PATH, "no parameter has a schedule to take a range from. Give a box, or a spread such as 0.1"
        )
    named = {label.partition("[")[0] for label in places}
    plain = [n for n in scenario.names.of_kind("parameter") if spread and not scenario.names.definitions[n].needs]
    places |= {name: PATH for name in plain if name not in named and system.scope.graph(name).size2() == 1}
    places |= {n: (*PATH, "scale", i) for i, n in enumerate(robust.scale) if n not in places and n not in named}
    if not (levers := named_levers(study, places)):
        raise NotApplicable("the model has no parameter to vary")

    def ends(lever: Lever) -> tuple[float, float]:
        if lever.name in robust.box:
            return given_range(lever, robust.box[lever.name], places[lever.name])
        reach = spread * abs(lever.value)
        return scheduled.get(lever.name, (max(lever.value - reach, lever.low), min(lever.value + reach, lever.high)))

    low, high = np.array([ends(lever) for lever in levers]).T
    return _without_idle(Box(Family(levers), low, high, _susceptible(study, robust)))


def _schedule_ranges(study: Study) -> dict[str, tuple[float, float]]:
    ranges: dict[str, tuple[float, float]] = {}
    for item in study.system.inputs:
        values = study.system.schedule(item).values
        labels = item.cells
        ranges |= {label: (course.min(), course.max()) for label, course in zip(labels, values.T, strict=True)}
    return ranges


def _susceptible(study: Study, robust: Robust) -> tuple[float, float]:
    given, path = robust.susceptible, (*PATH, "susceptible")
    if given is None:
        return 0.0, 1.0
    low, high = study.system.number(given.min, (*path, "min")), study.system.number(given.max, (*path, "max"))
    if not 0 <= low <= high:
        raise study.scenario.error(path, "these must be in order: 0, min, max")
    return low, high


def _without_idle(box: Box) -> Box:
    """A parameter that does not change A would only double the corners."""
    idle = np.array([not box.lines(index).any() for index in range(len(box.low))])
    family = box.family
    present = np.clip([lever.value for lever in family.levers], box.low, box.high)
    box = replace(box, low=np.where(idle, present, box.low), high=np.where(idle, present, box.high))
    most = min(limits.BOX_PARAMETERS, max(int(np.log2(limits.BOX_CELLS / len(family.states) ** 2)) - 1, 1))
    if box.varied.sum() > most:
        message = f"{box.varied.sum()} parameters vary, and the limit for this model is {most}. Give a box with fewer"
        raise family.study.scenario.error(PATH, message)
    return box
