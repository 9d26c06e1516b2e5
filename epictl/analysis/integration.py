"""Running a frozen system with no end time."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import LSODA

from epictl.model.numeric import Array

_FOR_EVER = 1e13


def course(rates: Callable[[Array], Array], start: Array, rtol: float, atol: float, steps: int) -> Iterator[Array]:
    """The state after each step, for as long as the integration goes well."""
    solver = LSODA(lambda _, x: rates(x), 0, start, _FOR_EVER, rtol=rtol, atol=atol)
    for _ in range(steps):
        with warnings.catch_warnings(action="ignore"):
            solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            return
        yield solver.y
        if solver.status == "finished":
            return


def settled(rates: Callable[[Array], Array], start: Array, size: float) -> Array:
    """Roughly where the system ends up."""
    return [start, *(state.copy() for state in course(rates, start, 1e-6, 1e-14 * size, 600))][-1]
