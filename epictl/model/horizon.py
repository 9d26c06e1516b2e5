"""The span of a run and its output times."""

import math

import numpy as np

from epictl import limits
from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.scenario.schema.spec import FreeEnd
from epictl.tolerances import WHOLE_PERIODS

# A run shorter than this share of its starting time leaves too few digits to tell its times apart.
_SHORTEST_RUN = 1e-9


def end_range(system: System) -> tuple[float, float, float]:
    """The least, the guessed and the greatest final time; all the same unless it is free."""
    end, path, start = system.scenario.spec.time.end, ("time", "end"), system.calendar.start
    if end is None:
        raise system.scenario.error(path, "this key is required. Write, for example, time: {end: 100}")
    if isinstance(end, FreeEnd):
        low, high = system.time(end.min, (*path, "min")), system.time(end.max, (*path, "max"))
        guess = system.time(end.guess, (*path, "guess")) if end.guess else (low + high) / 2
        if not start <= low <= guess <= high:
            raise system.scenario.error(path, "these must be in order: time.start, min, guess, max")
    else:
        low = guess = high = system.time(end, path)
    if guess <= start:
        raise system.scenario.error(path, f"the end, {guess:g}, must come after the start, {start:g}")
    if guess - start < _SHORTEST_RUN * abs(start):
        raise system.scenario.error(path, "the run is too short to tell its times apart. Count from time.start: 0")
    if high - start > limits.HORIZON:
        raise system.scenario.error(path, f"the limit is {limits.HORIZON:g} time units. Use a longer time.unit")
    return low, guess, high


def output_step(system: System, span: float) -> float:
    """The spacing of output rows in a run of length `span`.

    It is `time.step`. Left out it is 1, or a power of ten where that would give under 10 or over 100,000 rows.
    """
    given = system.scenario.spec.time.step
    if given is None:
        return 1.0 if 10 <= span <= 1e5 else 10.0 ** math.floor(math.log10(span / (10 if span < 10 else 1e4)))
    step = system.number(given, ("time", "step"))
    if step <= 0:
        raise system.scenario.error(("time", "step"), "must be greater than zero")
    return step


def output_times(system: System, start: float, end: float) -> Array:
    """The times of the output rows: one every step from the start, and one at the end."""
    step = output_step(system, end - start)
    rows = (end - start) / step
    if rows > limits.OUTPUT_ROWS or rows * len(system.outputs) > limits.OUTPUT_CELLS:
        most = f"{limits.OUTPUT_ROWS:,} rows or {limits.OUTPUT_CELLS:,} cells"
        raise system.scenario.error(("time", "step"), f"gives {rows:.3g} rows; the limit is {most}. Use a longer step")
    return np.append(spaced(start, step, max(math.ceil(rows - WHOLE_PERIODS), 1)), end)


def spaced(start: float, step: float, count: int) -> Array:
    """Evenly spaced times, rounded so that three steps of 0.1 give 0.3."""
    digits = 13 - math.floor(math.log10(max(abs(start), abs(start + step * count), step)))
    times = np.round(start + step * np.arange(count, dtype=float), min(digits, 300))
    times[:1] = start
    return times
