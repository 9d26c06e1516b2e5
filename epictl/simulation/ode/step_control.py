"""The settings of error control that the general integrator, the kernel and a fit's sensitivities share."""

from dataclasses import dataclass

import numpy as np

from epictl import limits
from epictl.model.numeric import Array

# The least error floor. Its product with a tolerance is still a normal double.
LEAST_FLOOR = 1e-250
# The scale of the floors while every compartment is empty.
EMPTY_SCALE = 1e-9
# A step is stretched by up to this share to reach a break, so that no sliver is left.
STRETCH = 1e-9
# Steps shorter than this share of the time, or than SHORTEST_STEP, no longer advance it.
SHORTEST_SHARE, SHORTEST_STEP = 2e-15, 1e-100
# The next step is SAFETY times the one predicted to just meet the tolerance, within these factors of the last
# (Hairer, Nørsett and Wanner 1993, section II.4).
SAFETY, MOST_SHRINKAGE, MOST_GROWTH = 0.9, 0.1, 6
# Added to an error estimate, so that one of zero predicts a finite step.
LEAST_ERROR = 1e-10


@dataclass(frozen=True)
class StepControl:
    """Error floors and limits on the steps.

    A step's error in a state y may be rtol * (|y| + floor). Each floor is a share of the smallest compartment that
    is not empty at the start:

    - `nonzero_floor` is for states that are not zero. An infection may sink by many orders of magnitude and return,
      and when it returns depends on its digits in the trough.
    - `zero_floor` is for states at zero, and for integrals.
    - `unseeded_floor` takes its place for states while nobody is infected. The starting values then say nothing of
      the size of a trickle of imports that may start it all.

    With `follows_infected`, the last two shrink with the infected once those are the fewest, and hold for integrals.

    A formula of t can hide a brief pulse that no error estimate would notice. A run then takes a step for each output
    row, but at least `timed_steps[0]` and for that reason at most `timed_steps[1]`.
    """

    nonzero_floor: float = 1e-245
    zero_floor: float = 1e-6
    unseeded_floor: float = 1e-18
    follows_infected: bool = False
    timed_steps: tuple[int, int] = (200, 20_000)
    most_steps: int = limits.INTEGRATION_STEPS

    def longest_step(self, span: float, row_spacing: float, depends_on_time: bool) -> float:
        """The longest step allowed in a run of length `span`."""
        fewest, most = self.timed_steps
        return max(min(row_spacing, span / fewest), span / most) if depends_on_time else span / 10

    def floors(self, states: Array, smallest: float, infected: float) -> tuple[Array, float]:
        """The floor of each state, and that of integrals. `infected` is the largest infected compartment."""
        scale = min(smallest, infected) if self.follows_infected else smallest
        at_zero = self.zero_floor * scale if infected else self.unseeded_floor * smallest
        integrals = at_zero if self.follows_infected else self.zero_floor * smallest
        floors = np.where(states != 0, self.nonzero_floor * smallest, at_zero)
        return np.maximum(floors, LEAST_FLOOR), max(integrals, LEAST_FLOOR)
