"""The effective reproduction number along a run."""

import numpy as np

from epictl import limits
from epictl.model.numeric import Array, Indices
from epictl.model.reproduction.next_generation import NextGeneration
from epictl.model.result import Table
from epictl.model.system import System
from epictl.scenario.dimensions import count_cells
from epictl.simulation.ode import polynomial
from epictl.simulation.solution import Solution

_CELLS_AT_ONCE = 4_000_000
# In units of about a nanosecond: beyond this Rt is interpolated, and beyond limits.RT_WORK it is left out.
_EXACT_WORK = 3e9


def rt_column(solution: Solution, times: Array) -> Table:
    """The spectral radius of the next-generation matrix at each time, with everything as it is then."""
    system = solution.system
    if not _is_wanted(system) or _has_too_many_strata(system):
        return {}
    generation = NextGeneration(system)
    if not generation.entries.size:
        return {}
    size, (steps, fractions) = len(generation.entries), solution.locate(times)
    work = 300 * min(size, 20) ** 2 + 20 * size * len(generation.active) + size**3 / 5
    used, position = np.unique(steps, return_inverse=True)
    nodes = np.repeat(used, len(polynomial.NODES)), np.tile(polynomial.NODES, len(used))
    if work * min(len(times), len(nodes[0])) > limits.RT_WORK:
        return {}
    if work * len(times) <= _EXACT_WORK or len(times) <= len(nodes[0]):
        return {"Rt": _radii(generation, solution, steps, fractions)}
    on_nodes = _radii(generation, solution, *nodes).reshape(len(used), -1)
    return {"Rt": (polynomial.weights(fractions) * on_nodes[position]).sum(axis=1)}


def rt_left_out(system: System, trajectory: Table) -> list[str]:
    """A warning if a trajectory lacks the Rt column that its model calls for."""
    if "Rt" in trajectory or not _is_wanted(system):
        return []
    if _has_too_many_strata(system):
        reason = f"with over {limits.RT_STRATA} strata it takes longer than the run. To get it, set analyze.rt: true"
    elif NextGeneration(system).entries.size:
        reason = "it would take too long. Use fewer infected states or a longer time.step"
    else:
        reason = "no flow into the infected compartments depends on them"
    return [f"Rt is left out: {reason}. analyze.rt: false silences this"]


def _is_wanted(system: System) -> bool:
    spec = system.scenario.spec
    refused = spec.analyze is not None and spec.analyze.rt is False
    return bool(spec.model.infected) and not refused and "Rt" not in system.scenario.names.definitions


def _has_too_many_strata(system: System) -> bool:
    asked = system.scenario.spec.analyze
    return count_cells(system.scope.dimensions) > limits.RT_STRATA and not (asked and asked.rt)


def _radii(generation: NextGeneration, solution: Solution, steps: Indices, fractions: Array) -> Array:
    batch, parts = max(_CELLS_AT_ONCE // len(generation.active) ** 2, 1), [np.zeros(0)]
    for first in range(0, len(steps), batch):
        part = slice(first, first + batch)
        parts.append(generation.radii(solution.evaluate_in(generation.function, steps[part], fractions[part])))
    return np.concatenate(parts)
