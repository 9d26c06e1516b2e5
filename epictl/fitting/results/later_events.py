"""What is left of each event in a scenario that goes on from a later time."""

import math

import casadi as ca
import numpy as np

from epictl.fitting.observations.observed import fit_section
from epictl.fitting.observations.periods import SAME_TIME
from epictl.model.events import Event, Thresholds, periodic_firings
from epictl.model.numeric import column
from epictl.model.system import System
from epictl.scenario.raw import Document, Raw
from epictl.simulation.enclosure import enclose
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import event_times, resolution
from epictl.tolerances import WHOLE_PERIODS

# Within this many firings a calendar event is back on its own day, even the 29th of February.
_MOST_SHORT_MONTHS = 100


def rest_of(solution: Solution, event: Event, written: Document, time: float) -> list[Document]:
    """The event without its firings up to `time`, which the state already holds; nothing if no others are left."""
    system = solution.system
    times = system.constant(event.times)
    past = time + SAME_TIME * max(abs(time), 1)
    if "at" in written:
        listed = written["at"] if isinstance(written["at"], list) else [written["at"]]
        later = [item for item, value in zip(listed, times, strict=True) if value > past]
        return [written | {"at": later}] if later else []
    if event.every is None:
        if times[1] <= past:
            return []
        return _rest_of_threshold(solution, event, written, time) if times[0] <= time else [written]
    if event.months:
        return _rest_of_calendar(system, event, written, time, past)
    period = float(system.constant(event.every)[0])
    # The firings that count as falling at the start are those up to WHOLE_PERIODS before it.
    following, count = periodic_firings(times[0], times[1], period, past + WHOLE_PERIODS * period, math.inf)
    return [written | {"from": float(following)}] if count > 0 else []


def _rest_of_calendar(system: System, event: Event, written: Document, time: float, past: float) -> list[Document]:
    """The firings of a calendar event after the time `past`.

    `from` gives the day of the month, so it must not be a firing that a short month has moved. If such a firing comes
    next, `from` stays in the past. Only where that would repeat a firing at `time` are they listed as an event apart.
    """
    first, period = float(system.constant(event.times)[0]), float(system.constant(event.every)[0])
    firings = event_times(system, event, system.values, past, max(first, past) + _MOST_SHORT_MONTHS * period)
    firings = firings[firings > past]
    day, *days = (date[-2:] for date in system.calendar.dates(np.append(first, firings)))
    moved = days.index(day) if day in days else len(days)
    just_before = 2 * time - past
    if moved and first < just_before and not len(event_times(system, event, system.values, just_before, past)):
        return [written | {"from": written.get("from", first)}]
    action = {key: value for key, value in written.items() if key not in ("every", "from", "until")}
    listed = [{"at": firings[:moved].tolist(), **action}] if moved else []
    return listed + [written | {"from": float(firing)} for firing in firings[moved : moved + 1]]


def _rest_of_threshold(solution: Solution, event: Event, written: Document, time: float) -> list[Document]:
    """A threshold event whose window is open at `time`; nothing if it has fired for good."""
    system = solution.system
    condition = system.switches.pointwise(event.condition)
    holds = Thresholds([event]).holds
    if not ca.depends_on(condition, system.t):
        return [written]
    # A strict comparison turns true just after its time, and the state at that time holds the firing.
    number, tolerance = event.path[-1], resolution(solution.starts[0], solution.ends[-1])
    fired = any(own == number and abs(when - time) <= tolerance for when, own in solution.fired)
    since = time + tolerance if fired else time
    if not holds(solution.evaluate(condition, np.array([since]))).all():
        return [written]
    # Another draw of an estimate may not have fired yet.
    names = system.scenario.names
    drawn = names.spread({*fit_section(system.scenario).estimate, *names.targeted})
    estimated = [index for index, cell in enumerate(system.constants) if cell.name in drawn]
    if not ca.depends_on(condition, column([system.x, system.w, system.p[estimated, :]])):
        least, _ = enclose(condition, system.t, ca.SX(since), ca.SX(math.inf))
        if holds(system.constant(least)).all():
            return []
    jump, state = (solution.evaluate(graph, np.array([time])) for graph in (event.jump, system.x))
    return [_acting_after(written, time + 2 * tolerance if fired else time) if (jump != state).any() else written]


def _acting_after(written: Document, time: float) -> Document:
    """The event with no effect up to `time`. Values that are given cell by cell or stage by stage stay as they are."""

    def later(value: Raw, idle: str) -> Raw:
        return value if isinstance(value, dict | list) or "=" in idle else f"if(t > {float(time)!r}, {value}, {idle})"

    result = dict(written)
    if "set" in written:
        result["set"] = {key: later(value, key) for key, value in written["set"].items()}
    if "share" in written.get("move", {}):
        result["move"] = written["move"] | {"share": later(written["move"]["share"], "0")}
    return result
