"""Event location: finding the moment within a step at which a threshold event's condition or a mode changes."""

from collections.abc import Callable

import numpy as np

from epictl.model.numeric import Array, Bound, Mask, column
from epictl.model.system import System
from epictl.simulation.ode import polynomial
from epictl.simulation.ode.modes import StateModes
from epictl.simulation.solution import has_kinks

# The fractions of each step at which the conditions are sampled.
_SAMPLES = np.array(sorted({*polynomial.GRID, *polynomial.NODES}))
_ON_SAMPLES = polynomial.weights(_SAMPLES)
# A guard's polynomial does not follow it if its roughness is over this share of its range in the step.
_ROUGH = 1e-6
# A search for a corner narrows about twentyfold with each round, so it ends within 1e-13 of a step.
_CORNER_ROUNDS = 10
# A change is located to this fraction of a step, a few units in the last place.
_PRECISION = 1e-15
# A trial stays this share of the bracket, and at least one rounding step, from its ends, so that the bracket shrinks.
_MARGIN_SHARE, _LEAST_MARGIN = 1e-4, 3e-16


class EventDetector:
    """Remembers which of `System.thresholds` hold, and finds the moment when that changes or a mode goes wrong.

    Events are known by their numbers among all events, and y begins with the states x.
    """

    def __init__(self, system: System, modes: StateModes) -> None:
        self.thresholds, self.size = system.thresholds, len(system.states)
        self.modes, self.p, self.timeline = modes, modes.p, modes.timeline
        switches = system.switches
        wrong = switches.crossed[switches.watched, :]
        watched = column([self.thresholds.conditions, switches.state_guards])
        function = system.function(watched, column([self.thresholds.holds(self.thresholds.conditions), wrong]))
        self._kinked = has_kinks(function)
        self._one, self._many = Bound(function), Bound(function.map(len(_SAMPLES), [False] * 3 + [True], [False] * 2))
        # For the conditions, and then for the guards, which never hold after an update.
        self._sides = np.zeros(watched.numel(), dtype=bool)
        self.holds = self._sides[: len(self.thresholds)]

    def update(self, t: float, y: Array, segment: int) -> list[int]:
        """Evaluate the conditions at one point, and return the events that fire there."""
        held = self.holds.copy()
        self.holds[:] = self._watched(t, y, segment)[1][: len(held)]
        fires = self.thresholds.fires(held, self.holds, t, self.timeline.opens, self.timeline.closes)
        return [self.thresholds.numbers[k] for k in np.flatnonzero(fires)]

    def opening(self, t: float) -> list[int]:
        """The events whose window opens at time t with their condition true already."""
        return [self.thresholds.numbers[k] for k in np.flatnonzero(self.holds & (self.timeline.opens == t))]

    def first_change(self, start: float, end: float, nodes: Array, segment: int) -> float | None:
        """The fraction of a step just past the first change of any condition, or None if none changes."""

        def sample(fractions: Array, weights: Array) -> list[Array]:
            times, states = start + fractions * (end - start), nodes[0] + weights @ (nodes - nodes[0])
            found = self._many(times, states[:, : self.size], self.modes.inputs_at(times, segment), self.p)
            return [part.reshape(len(times), -1) for part in found]

        def corner(entry: int) -> float:
            """The fraction at which an entry is nearest to a change, on ever finer grids."""
            low, high = 0.0, 1.0
            for _ in range(_CORNER_ROUNDS):
                grid = np.linspace(low, high, len(_SAMPLES))
                best = int(self._rising(sample(grid, polynomial.weights(grid))[0])[:, entry].argmax())
                low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            return float(grid[best])

        def evaluate(fraction: float) -> tuple[bool, float]:
            found, side = self._watched(start + fraction * (end - start), polynomial.value_at(nodes, fraction), segment)
            return bool((side != self._sides).any()), float(self._rising(found).max())

        values, sides = sample(_SAMPLES, _ON_SAMPLES)
        changes = sides[1:] != self._sides
        past = list(_SAMPLES[1:][changes.any(axis=1)][:1])
        # A condition may also cross and come back between two samples, at the tip of a peak.
        rising = self._rising(values).T
        near = (rising.max(axis=1) > -np.abs(np.diff(rising, axis=1)).max(axis=1)) & ~changes.any(axis=0)
        if near.any():
            on_nodes = rising[near][:, np.searchsorted(_SAMPLES, polynomial.NODES)]
            past += list(polynomial.maximum(on_nodes)[0])
            # The tip may be a corner, as of abs(x), which no polynomial follows.
            rough = polynomial.roughness(on_nodes) > _ROUGH * np.ptp(on_nodes, axis=1)
            past += map(corner, np.flatnonzero(near)[rough] if self._kinked else ())
        high = next((fraction for fraction in sorted(past) if fraction > 0 and evaluate(fraction)[0]), None)
        if high is None:
            return None
        return _locate(evaluate, float(_SAMPLES[np.searchsorted(_SAMPLES, high) - 1]), float(high))

    def _watched(self, t: float, y: Array, segment: int) -> tuple[Array, Mask]:
        """The conditions and the guards at one point, and which of them hold."""
        values, sides = self._one(t, y[: self.size], self.modes.inputs_at(np.array([t]), segment), self.p)
        return values, sides != 0

    def _rising(self, conditions: Array) -> Array:
        """The conditions, signed so that each changes by rising through zero."""
        return np.where(self._sides, -conditions, conditions)


def _locate(evaluate: Callable[[float], tuple[bool, float]], low: float, high: float) -> float:
    """The point just past a change between `low` and `high`. `evaluate` gives whether a point is past it, and a value
    that rises through zero there.

    The method is regula falsi, with a bisection every third time in case that converges slowly.
    """
    below, above, turn = evaluate(low)[1], evaluate(high)[1], 0
    while high - low > _PRECISION:
        share = below / (below - above) if (turn := turn + 1) % 3 and -np.inf < below < above < np.inf else 0.5
        margin = max(_MARGIN_SHARE * (high - low), _LEAST_MARGIN)
        middle = min(max(low + share * (high - low), low + margin), high - margin)
        changed, value = evaluate(middle)
        low, below, high, above = (low, below, middle, value) if changed else (middle, value, high, above)
    return high
