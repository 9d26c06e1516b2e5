"""Warnings about waves that the differential equations grow from less than one infected person (Mollison 1991)."""

import numpy as np

from epictl.simulation.ode.step_control import LEAST_FLOOR
from epictl.simulation.solution import Solution

# Where a model counts in shares or millions, this share of its population is under one person even in the whole world.
_UNDER_ONE_PERSON = 1e-10
# Within this factor of the least error floor, the infected no longer have the digits that time the next wave.
_NEAR_THE_FLOOR = 1e10


def trough_warnings(solution: Solution) -> list[str]:
    """A warning if the infected fall under one person and then rise above that again, other than by an event."""
    system = solution.system
    if not system.infected:
        return []
    first, last = (solution.nodes[:, end, system.infected].sum(axis=1) for end in (0, -1))
    population = solution.nodes[0, 0, system.people].sum()
    counts_people = population > 2 and not 0 < first[0] < 1
    one_person = 1.0 if counts_people else _UNDER_ONE_PERSON * population
    # Each step that crosses the level upwards ends a trough, which began after the last step that started above it.
    above = np.flatnonzero(first >= one_person)
    rises = np.flatnonzero((first < one_person) & (last >= one_person))
    troughs = [(above[np.searchsorted(above, rise) - 1], rise) for rise in rises if above.size and above[0] < rise]
    if not troughs:
        return []
    lowest, rise = min(
        ((start + int(last[start:rise].argmin()), rise) for start, rise in troughs), key=lambda pair: last[pair[0]]
    )
    fell, returned = (system.calendar.describe(solution.ends[step]) for step in (lowest, rise))
    if last[lowest] < _NEAR_THE_FLOOR * LEAST_FLOOR:
        return [
            f"less than one person is infected between waves: around {fell} too few for double precision, so the wave "
            f"from {returned} may come at the wrong time. Add a small flow of imported cases"
        ]
    return [
        f"less than one person is infected between waves: {last[lowest]:.2g} at {fell}, before they return by "
        f"{returned}. In a real population the infection could die out there. Try --runs, or add imported cases"
    ]
