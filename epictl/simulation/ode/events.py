"""Watching the conditions of `when` events."""

from collections.abc import Callable

import numpy as np

from epictl.model.numeric import Array, Bound, column
from epictl.model.system import System
from epictl.simulation.ode import polynomial
from epictl.simulation.timeline import Timeline

# So many firings in next to no time are chatter.
CHATTER_COUNT = 100
_SAMPLES = np.array(sorted({*polynomial.GRID, *polynomial.NODES}))
_ON_SAMPLES = polynomial.weights(_SAMPLES)


class EventDetector:
    """Remembers whether each condition holds, and finds the moment when that changes."""

    def __init__(self, system: System, p: Array, timeline: Timeline) -> None:
        self.numbers = [number for number, event in enumerate(system.events) if event.condition is not None]
        events = [system.events[number] for number in self.numbers]
        function = system.function(column([event.condition for event in events]))
        self._one, self._many = Bound(function), Bound(function.map(len(_SAMPLES), [False] * 3 + [True], [False]))
        self.inclusive = np.array([event.inclusive for event in events], dtype=bool)
        self.holds = np.zeros(len(events), dtype=bool)
        self.p, self.timeline, self.size = p, timeline, len(system.states)

    def update(self, t: float, y: Array, segment: int) -> list[int]:
        """Look at the conditions at one point; return the events whose condition has just turned true."""
        before, self.holds = self.holds, self._true(self._conditions(t, y, segment))
        turned = [self.numbers[k] for k in np.flatnonzero(self.holds & ~before)]
        return [n for n in turned if self.timeline.windows[n, 0] <= t <= self.timeline.windows[n, 1]]

    def opening(self, t: float) -> list[int]:
        """The events whose window opens at `t`, with their condition true already."""
        return [
            n for n, holds in zip(self.numbers, self.holds, strict=True) if holds and self.timeline.windows[n, 0] == t
        ]

    def first_change(self, start: float, end: float, nodes: Array, segment: int) -> float | None:
        """The fraction of a step just past the first change of any condition, if one changes."""
        times = start + _SAMPLES * (end - start)
        inputs = self.timeline.inputs_at(times, np.full(len(times), segment))
        states = nodes[0] + _ON_SAMPLES @ (nodes - nodes[0])
        values = self._many(times, states[:, : self.size], inputs, self.p)[0].reshape(len(times), -1)

        def look(fraction: float) -> tuple[bool, float]:
            found = self._conditions(start + fraction * (end - start), state_at(nodes, fraction), segment)
            return bool((self._true(found) != self.holds).any()), float(np.where(self.holds, -found, found).max())

        changes = self._true(values[1:]) != self.holds
        past = list(_SAMPLES[1:][changes.any(axis=1)][:1])
        # A condition may also cross and come back between two samples, at the tip of a peak.
        towards = np.where(self.holds, -values, values).T
        near = (towards.max(axis=1) > -np.abs(np.diff(towards, axis=1)).max(axis=1)) & ~changes.any(axis=0)
        if near.any():
            past += list(polynomial.maximum(towards[near][:, np.searchsorted(_SAMPLES, polynomial.NODES)])[0])
        high = next((fraction for fraction in sorted(past) if fraction > 0 and look(fraction)[0]), None)
        return (
            None if high is None else _narrow(look, float(_SAMPLES[np.searchsorted(_SAMPLES, high) - 1]), float(high))
        )

    def _conditions(self, t: float, y: Array, segment: int) -> Array:
        line = self.timeline
        inputs = line.inputs[segment] + line.slopes[segment] * (t - line.breaks[segment])
        return self._one(t, y[: self.size], inputs, self.p)[0]

    def _true(self, values: Array) -> np.ndarray:
        return (values > 0) | (self.inclusive & (values == 0))


def _narrow(look: Callable[[float], tuple[bool, float]], low: float, high: float) -> float:
    """Close in on a change by false position, halving every third time in case that crawls. Return the far side."""
    below, above, turn = look(low)[1], look(high)[1], 0
    while high - low > 1e-15:
        share = below / (below - above) if (turn := turn + 1) % 3 and -np.inf < below < above < np.inf else 0.5
        margin = max(1e-4 * (high - low), 3e-16)
        middle = min(max(low + share * (high - low), low + margin), high - margin)
        changed, value = look(middle)
        low, below, high, above = (low, below, middle, value) if changed else (middle, value, high, above)
    return high


def state_at(nodes: Array, fraction: float) -> Array:
    if fraction == 1:
        return nodes[-1]
    return nodes[0] + polynomial.weights(fraction) @ (nodes - nodes[0])
