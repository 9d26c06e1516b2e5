"""Integration of an autonomous system with no end time, for the analyses that need to know where it goes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from epictl.model.numeric import Array
from epictl.simulation.ode.steppers import StepFailure, scipy_steps

# An end time that is beyond the time scales of any model.
_END = 1e13
_SETTLING_STEPS = 600
# Settling need only be rough: the state is checked or polished afterwards.
_SETTLING_RTOL = 1e-6
# As a share of the population; small enough to follow a few cases through a trough.
_SETTLING_ATOL = 1e-14


def integrate_steps(
    rates: Callable[[Array], Array], start: Array, rtol: float, atol: float, most_steps: int
) -> Iterator[Array]:
    """The state after each LSODA step of dx/dt = rates(x). It ends early, with no error, if a step fails."""
    steps = scipy_steps("LSODA", lambda _, x: rates(x), (0, _END), start, dense=False, rtol=rtol, atol=atol)
    with suppress(StepFailure):
        for _, _, values in islice(steps, most_steps):
            yield values[-1]


def settled(rates: Callable[[Array], Array], start: Array, size: float) -> Array:
    """An approximation to the state that the system tends to. `size` is the size of a typical state."""
    return [start, *integrate_steps(rates, start, _SETTLING_RTOL, _SETTLING_ATOL * size, _SETTLING_STEPS)][-1]
