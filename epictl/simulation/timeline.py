"""A run cut into segments at every knot of a schedule, timed event and timed switch, so that no step crosses one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epictl import limits, tolerances
from epictl.model.events import Event, calendar_firings, periodic_firings
from epictl.model.horizon import spaced
from epictl.model.numeric import Array, Indices
from epictl.model.schedules import Input, Interpolant, line
from epictl.model.system import System
from epictl.simulation.timed_switches import mode_schedule


@dataclass(frozen=True)
class Timeline:
    """The breaks of a run, from its start to its end, and what happens at and between them.

    In segment k, from `breaks[k]` to the next break, w = inputs[k] + slopes[k] * (t - breaks[k]). `events[k]` lists
    the timed events that fire at `breaks[k]`, in the order written. `opens` and `closes` hold the window of each of
    `System.thresholds`. The mode of a switch on the state is NaN here: it is the engine's to follow.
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
    interpolants = [_unrolled(system, item, p, start, end, (schedules or {}).get(item.name)) for item in system.inputs]
    if system.switches:
        # A solver may append inputs of its own under the same names, so the first of each name counts.
        named = {item.name: own for item, own in zip(system.inputs[::-1], interpolants[::-1], strict=True)}
        interpolants.insert(0, mode_schedule(system, p, start, end, named))
    firings, count = [], 0
    for event in system.events:
        _check_shares(system, event, p)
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
    pieces = [item.after(breaks, tolerance) for item in interpolants] or [(np.zeros((len(breaks), 0)),) * 2]
    inputs, slopes = (np.hstack(part) for part in zip(*pieces, strict=True))
    return Timeline(breaks, inputs, slopes, events, opens, closes)


def _unrolled(
    system: System, item: Input, p: Array, start: float, end: float, given: Interpolant | None
) -> Interpolant:
    schedule = given or system.schedule(item, p)
    if schedule.period is not None:
        count = len(schedule.times) * (end - max(start, schedule.times[0])) / schedule.period
        limit = min(limits.INTEGRATION_STEPS, limits.OUTPUT_CELLS // len(item.cells))
        if count > limit:
            path = (*system.scenario.names.definitions[item.name].path, "repeat")
            raise system.scenario.error(path, f"this changes {count:.3g} times in the run; the limit is {limit:,}")
    return schedule.unrolled(start, end)


def _check_shares(system: System, event: Event, p: Array) -> None:
    """A share out of range is bad input at the scenario's own constants. At any others, it fails that run."""
    if event.transfer and system.is_constant(event.transfer.shares) and np.array_equal(p, system.values):
        shares = system.constant(event.transfer.shares)
        for share in shares[~event.transfer.allows(shares)]:
            raise system.scenario.error((*event.path, "move", "share"), f"must lie between 0 and 1, and is {share:g}")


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
        if not event.months:
            return np.clip(spaced(first, period, max(int(count), 0)), start, end)
        if not abs(times[0] - start) < limits.HORIZON:
            return np.zeros(0)
        # The mean period places each firing to within a few days.
        passed = round((first - times[0]) / period)
        counts = np.arange(max(passed - 2, event.skipped), passed + max(int(count), 0) + 2)
        last = times[1] + tolerances.WHOLE_PERIODS * period
        times = calendar_firings(system.calendar, float(times[0]), event.months, counts)
        times = times[times <= last]
    tolerance = resolution(start, end)
    return np.array(sorted(set(times[(times >= start - tolerance) & (times <= end + tolerance)])))
