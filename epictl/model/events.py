"""Events: instantaneous changes of the state, and the rules by which they fire. Every engine follows these.

1. A timed event fires at each of its times in the run, both ends included.
2. A threshold event fires when its condition turns from false to true within its window. A condition that holds at
   the start has not turned true.
3. At one time, the timed events fire first, in the order written, and each sees the result of those before it.
4. Then all threshold events whose conditions have turned true fire, in the order written. This repeats until no
   further condition has turned true.
5. Outputs at the time of an event show the state after it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import casadi as ca
import numpy as np

from epictl import limits
from epictl.model.calendar import Calendar
from epictl.model.numeric import Array, Indices, Mask, column
from epictl.scenario.schema.spec import DAYS_PER_UNIT
from epictl.scenario.source import KeyPath
from epictl.tolerances import RANGE_SLACK, WHOLE_DAYS, WHOLE_PERIODS

# The number of successive firings by whose pace chatter is judged.
CHATTER_COUNT = 100

Number = TypeVar("Number", float, ca.SX)


@dataclass(frozen=True)
class Transfer:
    """An event's `move`: each person in the state `sources[k]` goes to `targets[k]` with the chance `shares[k]`.

    `rest` is the state after all else that the event does. A deterministic run moves the expected numbers.
    """

    sources: Indices
    targets: Indices
    shares: ca.SX
    rest: ca.SX

    @staticmethod
    def allows(shares: Array | ca.SX) -> Mask | ca.SX:
        """Which of these values of `shares` lie between 0 and 1."""
        return (shares >= -RANGE_SLACK) * (shares <= 1 + RANGE_SLACK)


@dataclass(frozen=True)
class Event:
    """One entry of a scenario's `events`, as expressions.

    `jump` is the whole state after the event, in (t, x, w, p). `times` is a column in p: the times of `at`, or else
    the first and the last time at which the event may fire. `every` is the period of a periodic event. The
    `condition` of a threshold event holds where it is positive, or zero too if it is `inclusive`.

    An event with `months` follows the calendar: it fires on the day of the month of its first time, or on the month's
    last day, every so many months. The first `skipped` of those times are left out, and `every` is only their mean gap.
    """

    path: KeyPath
    jump: ca.SX
    times: ca.SX
    every: ca.SX | None = None
    condition: ca.SX | None = None
    inclusive: bool = False
    months: int = 0
    skipped: int = 0
    transfer: Transfer | None = None


def periodic_firings(first: Number, last: Number, period: Number, start: float, end: Number) -> tuple[Number, Number]:
    """The first time and the count of a periodic event's firings in a run from `start` to `end`."""
    first = first + period * ca.fmax(ca.ceil((start - first) / period - WHOLE_PERIODS), 0)
    return first, ca.floor((ca.fmin(last, end) - first) / period + WHOLE_PERIODS) + 1


def calendar_firings(calendar: Calendar, first: float, months: int, counts: Indices) -> Array:
    """The times that lie each of `counts` times `months` calendar months after the time `first`."""
    assert calendar.start_date is not None
    unit = DAYS_PER_UNIT[calendar.unit]
    day = np.datetime64(calendar.start_date) + int(np.floor((first - calendar.start) * unit + WHOLE_DAYS))
    month = day.astype("datetime64[M]")
    later = month + months * counts
    opening, closing = later.astype("datetime64[D]"), (later + 1).astype("datetime64[D]") - 1
    return first + (np.minimum(opening + (day - month.astype("datetime64[D]")), closing) - day).astype(float) / unit


def chatters(duration: Number, span: Number) -> Number | bool:
    """Whether CHATTER_COUNT firings within `duration` are too fast: at that pace, a run would pass the limit."""
    return duration < CHATTER_COUNT * span / limits.EVENTS


class Thresholds:
    """The threshold events of a system, with the rules for them on arrays and on expressions.

    `numbers` gives their places among all events. `conditions` is a column in (t, x, w, p), and `opens` and `closes`
    are columns in p with the ends of the windows. Arrays have the threshold events along their last axis.
    """

    def __init__(self, events: Sequence[Event]) -> None:
        self.numbers = [number for number, event in enumerate(events) if event.condition is not None]
        own = [events[number] for number in self.numbers]
        self.conditions = column([event.condition for event in own])
        self.opens, self.closes = (column([event.times[end] for event in own]) for end in (0, 1))
        self._inclusive = np.array([event.inclusive for event in own], dtype=bool)

    def __len__(self) -> int:
        return len(self.numbers)

    def holds(self, conditions: Array | ca.SX) -> Mask | ca.SX:
        """Which conditions are true, given the values of `conditions`."""
        if isinstance(conditions, np.ndarray):
            return (conditions > 0) | (self._inclusive & (conditions == 0))
        pairs = zip(conditions.nonzeros(), self._inclusive, strict=True)
        return column([value >= 0 if inclusive else value > 0 for value, inclusive in pairs])

    @staticmethod
    def fires(
        held: Mask | ca.SX, holds: Mask | ca.SX, t: float | Array | ca.SX, opens: Array | ca.SX, closes: Array | ca.SX
    ) -> Mask | ca.SX:
        """Which events fire at time t, given which conditions `held` just before and which hold now."""
        return (holds > held) * (opens <= t) * (t <= closes)
