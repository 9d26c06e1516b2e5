"""Warnings about waves that the differential equations grow from less than one infected person (Mollison 1991)."""

import numpy as np

from epictl.simulation.ode.step_control import LEAST_FLOOR
from epictl.simulation.solution import Solution

# Where a model counts in shares or millions, this share of its population is under one person even in the whole world.
_UNDER_ONE_PERSON = 1e-10
# A return to this many people is a wave, and not a ripple on a dying tail.
_CLEAR_RETURN = 10
# Within this factor of the least error floor, the infected no longer have the digits that time the next wave.
_NEAR_THE_FLOOR = 1e10


def trough_warnings(solution: Solution) -> list[str]:
    """A warning if the infected fall under one person and then return in a wave, other than by an event."""
    system = solution.system
    if not system.infected:
        return []
    first, last = (solution.nodes[:, end, system.infected].sum(axis=1) for end in (0, -1))
    population = solution.nodes[0, 0, system.people].sum()
    counts_people = population > 2 and not 0 < first[0] < 1
    one_person = 1.0 if counts_people else _UNDER_ONE_PERSON * population
    # A trough begins after a step that starts above that level, and ends with one that rises clearly above it.
    above, clearly = np.flatnonzero(first >= one_person), _CLEAR_RETURN * one_person
    rises = np.flatnonzero((first < clearly) & (last >= clearly))
    highs = np.flatnonzero(first >= clearly)
    troughs = []
    for rise in rises[rises > above[0]] if above.size else ():
        since = int(highs[highs < rise].max(initial=above[0]))
        lowest = since + int(last[since:rise].argmin())
        jumps = first[lowest + 1 : rise + 1] - last[lowest:rise]
        if last[lowest] < one_person and not (jumps >= one_person).any():
            troughs.append((last[lowest], lowest, rise))
    if not troughs:
        return []
    _, lowest, rise = min(troughs)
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
