"""The effective reproduction number along a run."""

import numpy as np

from epictl.model.numeric import Array, Indices, column
from epictl.model.reproduction import withholding
from epictl.model.reproduction.infections import Infections
from epictl.model.reproduction.next_generation import NextGeneration
from epictl.model.result import Table, numbers
from epictl.model.system import System
from epictl.simulation.ode import polynomial
from epictl.simulation.solution import Solution

_CELLS_AT_ONCE = 4_000_000
# In units of about a nanosecond: beyond this Rt is interpolated.
_EXACT_WORK = 3e9


def rt_column(solution: Solution, times: Array) -> Table:
    """The spectral radius of the next-generation matrix at each time, with everything as it is then."""
    system = solution.system
    if not _is_wanted(system):
        return {}
    generation = NextGeneration.of(system)
    if not generation.entries.size or withholding.fault(generation.infections):
        return {}
    size, (steps, fractions) = len(generation.entries), solution.locate(times)
    work = 300 * min(size, 20) ** 2 + 20 * size * len(generation.active) + size**3 / 5
    used, position = np.unique(steps, return_inverse=True)
    nodes = np.repeat(used, len(polynomial.NODES)), np.tile(polynomial.NODES, len(used))
    if work * len(times) <= _EXACT_WORK or len(times) <= len(nodes[0]):
        return {"Rt": _radii(generation, solution, steps, fractions)}
    on_nodes = _radii(generation, solution, *nodes).reshape(len(used), -1)
    return {"Rt": (polynomial.weights(fractions) * on_nodes[position]).sum(axis=1)}


def rt_left_out(system: System, trajectory: Table) -> list[str]:
    """Warnings about the Rt column: why it is left out or blank, and what it takes for granted."""
    if not _is_wanted(system):
        return []
    if "Rt" not in trajectory:
        reason = withholding.fault(Infections.of(system)) or withholding.NO_CHAIN
        return [f"Rt is left out: {reason}. analyze.rt: false silences this"]
    infections = Infections.of(system)
    blank = ~np.isfinite(numbers(trajectory, "Rt"))
    if not blank.any():
        return withholding.assumed(infections)
    when = system.calendar.describe(numbers(trajectory, "time")[blank.argmax()])
    reason = "the infected cannot all leave then, or a rate has no finite slope in them"
    cure = "Check the flows out of the infected compartments"
    return [*withholding.assumed(infections), f"Rt is blank in some rows, first at {when}: {reason}. {cure}"]


def _is_wanted(system: System) -> bool:
    spec = system.scenario.spec
    refused = spec.analyze is not None and spec.analyze.rt is False
    return bool(spec.model.infected) and not refused and "Rt" not in system.scenario.names.definitions


def _radii(generation: NextGeneration, solution: Solution, steps: Indices, fractions: Array) -> Array:
    if generation.is_large:
        system = solution.system
        symbols = [system.t, system.x, system.w, system.p]
        rows = solution.evaluate_in(system.function(column(symbols)), steps, fractions)
        ends = np.cumsum([part.numel() for part in symbols[:-1]])
        return np.array([generation.radius(np.split(row, ends)) for row in rows])
    batch, parts = max(_CELLS_AT_ONCE // len(generation.active) ** 2, 1), [np.zeros(0)]
    for first in range(0, len(steps), batch):
        part = slice(first, first + batch)
        parts.append(generation.radii(solution.evaluate_in(generation.function, steps[part], fractions[part])))
    return np.concatenate(parts)
