"""A run cut into segments at every knot of a schedule and every timed event, so that no integrator steps over one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epictl import limits, tolerances
from epictl.model.events import Event, periodic_firings
from epictl.model.horizon import spaced
from epictl.model.numeric import Array, Indices
from epictl.model.schedules import Interpolant, line
from epictl.model.system import System


@dataclass(frozen=True)
class Timeline:
    """The breaks of a run, from its start to its end, and what happens at and between them.

    In segment k, from `breaks[k]` to the next break, w = inputs[k] + slopes[k] * (t - breaks[k]). `events[k]` lists
    the timed events that fire at `breaks[k]`, in the order written. `opens` and `closes` hold the window of each of
    `System.thresholds`.
    """

    breaks: Array
    inputs: Array
    slopes: Array
    events: dict[int, list[int]]
    opens: Array
    closes: Array

    def inputs_at(self, times: Array, segments: Indices) -> Array:
        """A row of w for each time, which lies in the segment given for it."""
        return line(self.inputs[segments], self.slopes[segments], self.breaks[segments][:, None], times[:, None])

    def segment_inputs(self, segment: int) -> Array:
        """The numbers for `SegmentInputs.symbols` in one segment."""
        return np.concatenate([self.breaks[segment : segment + 1], self.inputs[segment], self.slopes[segment]])


def build(
    system: System,
    p: Array,
    start: float,
    end: float,
    schedules: Mapping[str, Interpolant] | None = None,
    stops: Sequence[float] | Array = (),
) -> Timeline:
    """The timeline of a run at the constants p. `schedules` overrides inputs by name, and `stops` adds breaks."""
    interpolants = [(schedules or {}).get(item.name) or system.schedule(item, p) for item in system.inputs]
    firings, count = [], 0
    for event in system.events:
        firings.append(event_times(system, event, p, start, end))
        if (count := count + len(firings[-1])) > limits.EVENTS:
            raise system.scenario.error(event.path, f"with this one, events fire over {limits.EVENTS:,} times in all")
    thresholds = system.thresholds
    opens, closes = (
        system.constant(e, p) if thresholds else np.zeros(0) for e in (thresholds.opens, thresholds.closes)
    )
    times = np.concatenate([[start], stops, *firings, opens, closes, *(item.times for item in interpolants)])
    tolerance = resolution(start, end)
    inside = np.sort(times[(times > start + tolerance) & (times < end - tolerance)])
    breaks = np.concatenate([[start], inside[np.diff(inside, prepend=-np.inf) > tolerance], [end]])
    events: dict[int, list[int]] = {}
    for number, fired in enumerate(firings):
        for index in np.searchsorted(breaks, fired + tolerance, side="right") - 1:
            events.setdefault(max(int(index), 0), []).append(number)
    # A knot that was merged into an earlier break still takes effect there.
    pieces = [item.pieces(breaks + tolerance) for item in interpolants] or [(np.zeros((len(breaks), 0)),) * 2]
    inputs, slopes = (np.hstack(part) for part in zip(*pieces, strict=True))
    return Timeline(breaks, inputs - slopes * tolerance, slopes, events, opens, closes)


def resolution(start: float, end: float) -> float:
    """Times of a run that are closer than this differ only by rounding, and count as the same."""
    return tolerances.TIME_RESOLUTION * max(abs(start), abs(end))


def event_times(system: System, event: Event, p: Array, start: float, end: float) -> Array:
    """The times from `start` to `end` at which a timed or periodic event fires."""
    if event.condition is not None:
        return np.zeros(0)
    times = system.constant(event.times, p)
    if np.isnan(times).any():
        raise system.scenario.error(event.path, "a time is not a number")
    if event.every is not None:
        period, path = float(system.constant(event.every, p)[0]), (*event.path, "every")
        if not 0 < period < np.inf:
            raise system.scenario.error(path, "must be greater than zero")
        first, count = periodic_firings(float(times[0]), float(times[1]), period, start, float(end))
        if count > limits.EVENTS:
            raise system.scenario.error(path, f"this fires {count:.3g} times; the limit is {limits.EVENTS:,}")
        return np.clip(spaced(first, period, max(int(count), 0)), start, end)
    tolerance = resolution(start, end)
    return np.array(sorted(set(times[(times >= start - tolerance) & (times <= end + tolerance)])))
