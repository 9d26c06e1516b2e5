"""The checks that a scenario can be run stochastically, made before any run starts."""

import numpy as np

from epictl import limits
from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.spec import STOCHASTIC_METHODS
from epictl.simulation.draws import starts_from_latest
from epictl.simulation.stochastic.leaping import MOST_PEOPLE
from epictl.simulation.stochastic.process import JumpProcess
from epictl.tolerances import WHOLE_PEOPLE


def check_scenario(scenario: Scenario) -> None:
    """Raise an error if the scenario has no stochastic form, or asks for a deterministic method."""
    spec = scenario.spec
    if spec.solver.method not in ("auto", *STOCHASTIC_METHODS):
        message = f"{spec.solver.method} gives the same run each time. With runs, use gillespie, tau-leap or auto"
        raise scenario.error(("solver", "method"), message)
    for name in spec.model.equations:
        message = "an equation does not say who moves where, so it has no stochastic form. Write it as flows"
        raise scenario.error(("model", "equations", name), message)
    if not spec.model.flows:
        raise scenario.error(("model", "flows"), "stochastic runs need at least one flow")
    for name in {"time", "date", "run"} & {*spec.model.compartments, *spec.model.derived, *spec.derived}:
        message = f"'{name}' is also a column of the results. Choose another name"
        raise scenario.error(scenario.names.definitions[name].path, message)


def whole_start(system: System) -> tuple[Array, list[str]]:
    """The starting state in whole people, and a warning if that took rounding.

    Part of a person is rounded like any other number, unless the model seems to count in shares or millions: it has
    fewer than two people in all, or fewer than one infected other than at the end of a fitted epidemic.
    """
    given, people = system.constant(system.initial), system.people
    start = given.copy()
    for name in dict.fromkeys(system.states[index].name for index in people):
        start[system.slices[name]] = _rounded(given[system.slices[name]])
    rounded = np.flatnonzero(np.abs(start - given) > WHOLE_PEOPLE * np.abs(given))
    few_infected = 0 < given[system.infected].sum() < 1 and not starts_from_latest(system.scenario)
    not_people = given[people].sum() < 2 or few_infected
    for index in people:
        label, value = system.states[index], given[index]
        path = ("initial", label.name)
        if value > MOST_PEOPLE:
            raise system.scenario.error(path, f"stochastic runs count up to {MOST_PEOPLE:g} people")
        if not_people and index in rounded and value < 1:
            message = f"{label} starts at {value:.6g}, but stochastic runs count whole people"
            raise system.scenario.error(path, f"{message}. Give numbers of people, not fractions or millions")
    examples = ", ".join(f"{system.states[k]} from {given[k]:.10g} to {start[k]:.0f}" for k in rounded[:3])
    return start, [f"the start is rounded to whole people: {examples}{', ...' * (len(rounded) > 3)}"] * bool(examples)


def _rounded(cells: Array) -> Array:
    """Whole numbers whose sum is that of the cells, rounded, by the method of largest remainders."""
    whole = np.floor(cells)
    whole[np.argsort(whole - cells, kind="stable")[: int(np.round(cells.sum()) - whole.sum())]] += 1
    return whole


def check_size(process: JumpProcess, count: int, rows: int) -> None:
    """Raise an error if `count` runs with this many output rows would pass the limits on memory or work."""
    system, outputs = process.system, process.outputs.numel()
    width = len(system.states) + len(system.flows) + 2 * outputs
    # Keeping a value for the bands costs about as much as 300 native operations.
    most = min(limits.STOCHASTIC_RUNS, limits.OUTPUT_CELLS // width, limits.STOCHASTIC_WORK // (300 * rows * outputs))
    if count > most:
        raise system.scenario.error(("solver", "runs"), f"with this model and time.step, the limit is {most:,} runs")
    if 20 * rows * outputs > limits.OUTPUT_CELLS:
        raise system.scenario.error(("time", "step"), f"{rows:,} rows are too many for bands. Use a longer step")
