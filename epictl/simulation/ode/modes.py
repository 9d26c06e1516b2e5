"""The modes of the switches on the state, as a run goes on."""

from collections import defaultdict, deque

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.model.events import CHATTER_COUNT, chatters
from epictl.model.numeric import Array, Bound, Indices
from epictl.model.system import System
from epictl.scenario.source import dotted
from epictl.simulation.timeline import Timeline


class StateModes:
    """Holds the `values` of the modes that stand at `entries` in w, and fills them into the timeline's inputs."""

    def __init__(self, system: System, p: Array, timeline: Timeline) -> None:
        self.system, self.p, self.timeline = system, p, timeline
        self.entries: Indices = np.flatnonzero(~system.switches.timed)
        self.values = np.full(len(self.entries), np.nan)
        self._right = Bound(system.function(system.switches.values[self.entries.tolist()])) if len(self) else None
        self._previous = self.values.copy()
        # For each mode, the last times at which it went back to the value that it had before.
        self._reversals: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=CHATTER_COUNT))
        self._changes = 0

    def __len__(self) -> int:
        return len(self.entries)

    def inputs_at(self, times: Array, segment: int) -> Array:
        """A row of w for each time."""
        inputs = self.timeline.inputs_at(times, np.full(len(times), segment))
        inputs[:, self.entries] = self.values
        return inputs

    def segment_inputs(self, segment: int) -> Array:
        """`Timeline.segment_inputs` with these modes."""
        inputs = self.timeline.segment_inputs(segment)
        inputs[1 + self.entries] = self.values
        return inputs

    def update(self, t: float, y: Array, segment: int) -> None:
        """Make every mode right at one point. Raise if one chatters."""
        if self._right is None:
            return
        before, inputs = self.values, self.inputs_at(np.array([t]), segment)[0, : self.system.w.numel()]
        # A mode may use those before it, so each pass settles one level of nesting.
        for _ in self.entries:
            self.values = self._right(t, y[: len(self.system.states)], inputs, self.p)[0]
            if np.array_equal(self.values, inputs[self.entries], equal_nan=True):
                break
            inputs[self.entries] = self.values
        changed = np.flatnonzero(np.abs(self.values - before) > 0)
        self._changes += bool(len(changed))
        for k in changed.tolist():
            self._check_pace(k, t)
            self._previous[k] = before[k]

    def _check_pace(self, k: int, t: float) -> None:
        times, breaks = self._reversals[k], self.timeline.breaks
        if self.values[k] == self._previous[k]:
            times.append(t)
        if len(times) == CHATTER_COUNT and chatters(times[-1] - times[0], float(breaks[-1] - breaks[0])):
            fault = "chatters"
            advice = (
                "Each side of it drives the state back to the other. Use a ramp such as min(1, max(0, x)), or two "
                "events with a gap between the thresholds that switch on and off"
            )
        elif self._changes > limits.EVENTS:
            fault = f"has jumped {limits.EVENTS:,} times"
            advice = "Round to a coarser unit, or not at all"
        else:
            return
        place = dotted(self.system.switches.paths[self.entries[k]])
        raise SolverError(f"the switch in {place} {fault} at {self.system.calendar.describe(t)}. {advice}")
