"""A run cut into segments at every schedule change and timed event, so that no integrator can step over one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epictl import limits
from epictl.model.horizon import spaced
from epictl.model.numeric import Array
from epictl.model.system import Event, Input, System


@dataclass(frozen=True)
class Interpolant:
    """Values (a row for each time, times ascending) held or joined by lines; constant beyond both ends."""

    times: Array
    values: Array
    linear: bool = False

    def pieces(self, times: Array) -> tuple[Array, Array]:
        """The value and the slope just after each time."""
        index = np.searchsorted(self.times, times, side="right") - 1
        left, right = np.maximum(index, 0), np.minimum(index + 1, len(self.times) - 1)
        slope = np.zeros_like(self.values[left])
        if self.linear:
            width = (self.times[right] - self.times[left])[:, None]
            np.divide(self.values[right] - self.values[left], width, out=slope, where=width > 0)
        return self.values[left] + slope * (times - self.times[left])[:, None], slope


@dataclass(frozen=True)
class Timeline:
    """From `breaks[k]` to the next break, w = inputs[k] + slopes[k] * (t - breaks[k]).

    `events[k]` lists the events that fire at `breaks[k]`, in the order written; they may fire at either end of the
    run. `windows` holds the first and last time at which each event may fire.
    """

    breaks: Array
    inputs: Array
    slopes: Array
    events: dict[int, list[int]]
    windows: Array

    def inputs_at(self, times: Array, segments: NDArray[np.intp]) -> Array:
        return ramp(self.inputs[segments], self.slopes[segments], self.breaks[segments][:, None], times[:, None])


def ramp(level: Any, slope: Any, origin: Any, t: Any) -> Any:
    """For arrays or graphs. Rounding must not take a line that ends on zero past it, where a root of it is NaN."""
    value = level + slope * (t - origin)
    return value * (value**2 >= 1e-28 * ((slope * t) ** 2 + (slope * origin) ** 2))


def curve(system: System, item: Input, p: Array) -> Interpolant:
    times = system.constant(item.times, p)
    order = np.argsort(times, kind="stable")
    values = system.constant(item.values, p).reshape(len(times), -1)
    if not np.isfinite(times).all():
        raise system.scenario.error(system.scenario.names.definitions[item.name].path, "a time is not finite")
    return Interpolant(times[order], values[order], item.linear)


def build(
    system: System,
    p: Array,
    start: float,
    end: float,
    schedules: Mapping[str, Interpolant] | None = None,
    stops: Sequence[float] | Array = (),
) -> Timeline:
    """`schedules` replaces the schedules of some inputs; `stops` adds breaks."""
    curves = [(schedules or {}).get(item.name) or curve(system, item, p) for item in system.inputs]
    firings, count = [], 0
    for event in system.events:
        firings.append(event_times(system, event, p, start, end))
        if (count := count + len(firings[-1])) > limits.EVENTS:
            raise system.scenario.error(event.path, f"with this one, events fire over {limits.EVENTS:,} times in all")
    windows = np.array([system.constant(e.times, p) if e.condition is not None else (0, 0) for e in system.events])
    edges = [window for event, window in zip(system.events, windows, strict=True) if event.condition is not None]
    times = np.concatenate([[start], stops, *firings, *edges, *(item.times for item in curves)])
    tolerance = resolution(start, end)
    inside = np.sort(times[(times > start + tolerance) & (times < end - tolerance)])
    breaks = np.concatenate([[start], inside[np.diff(inside, prepend=-np.inf) > tolerance], [end]])
    events: dict[int, list[int]] = {}
    for number, fired in enumerate(firings):
        for index in np.searchsorted(breaks, fired + tolerance, side="right") - 1:
            events.setdefault(max(int(index), 0), []).append(number)
    pieces = [item.pieces(breaks + tolerance) for item in curves] or [(np.zeros((len(breaks), 0)),) * 2]
    inputs, slopes = (np.hstack(part) for part in zip(*pieces, strict=True))
    return Timeline(breaks, inputs - slopes * tolerance, slopes, events, windows.astype(float))


def resolution(start: float, end: float) -> float:
    """Times closer than this differ only by rounding, and count as the same."""
    return 4e-15 * max(abs(start), abs(end))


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
        first = times[0] + period * max(np.ceil((start - times[0]) / period - 1e-9), 0)
        count = np.floor((min(times[1], end) - first) / period + 1e-9) + 1
        if count > limits.EVENTS:
            raise system.scenario.error(path, f"this fires {count:.3g} times; the limit is {limits.EVENTS:,}")
        return np.clip(spaced(first, period, max(int(count), 0)), start, end)
    tolerance = resolution(start, end)
    return np.array(sorted(set(times[(times >= start - tolerance) & (times <= end + tolerance)])))
