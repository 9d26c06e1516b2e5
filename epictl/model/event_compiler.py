"""The compiler's pass over `events`."""

import math
from collections.abc import Mapping

import casadi as ca

from epictl.model.compartments import State, assigned
from epictl.model.events import Event, Transfer
from epictl.model.flows import FlowCompiler
from epictl.model.numeric import column
from epictl.model.scope import Scope
from epictl.scenario.fields import Condition, Formula, Period
from epictl.scenario.schema import spec as schema
from epictl.scenario.source import KeyPath


def compile_event(number: int, scope: Scope, states: Mapping[str, State], flows: FlowCompiler) -> Event:
    """One of the scenario's events. Its right-hand sides are read at an instant, so they hold no switches."""
    event, path = scope.scenario.spec.events[number], ("events", number)
    jump = column(
        [assigned(scope, item, item.symbols.graph, event.changes, (*path, "set")) for item in states.values()]
    )
    transfer = None
    if event.move:
        block = flows.transfer(f"events[{number}]:share", event.move, (*path, "move"))
        (name, entries), _ = block.factors
        transfer = Transfer(block.sources, block.targets, column([scope.graph(name)[entries.tolist(), :]]), jump)
        jump = ca.SX(jump)
        for source, target, amount in zip(block.sources, block.targets, ca.vertsplit(block.rates(scope)), strict=True):
            jump[int(source)] -= amount
            jump[int(target)] += amount
    if event.at is not None:
        times = column([scope.time(time, (*path, "at", k)) for k, time in enumerate(event.at)])
        return Event(path, jump, times, transfer=transfer)
    every, months = _period(scope, event.every, (*path, "every"))
    first = scope.scalar(scope.scenario.spec.time.start, ("time", "start"))
    if event.start:
        first = scope.time(event.start, (*path, "from"))
    elif every is not None and not months:
        first = first + every
    last = scope.time(event.until, (*path, "until")) if event.until else ca.SX(math.inf)
    if event.when is None:
        skipped = int(bool(months) and not event.start)
        return Event(path, jump, column([first, last]), every, months=months, skipped=skipped, transfer=transfer)
    condition = _condition(scope, event.when, (*path, "when"))
    return Event(path, jump, column([first, last]), None, condition, event.when.inclusive, transfer=transfer)


def _period(scope: Scope, every: Formula | Period | None, path: KeyPath) -> tuple[ca.SX | None, int]:
    """The period in model time, and the number of months in it if it follows the calendar."""
    if not isinstance(every, Period):
        return scope.scalar(every, path) if every else None, 0
    horizon = scope.scenario.spec.time
    length = every.count * schema.DAYS_PER_UNIT[every.unit] / schema.DAYS_PER_UNIT[horizon.unit]
    months = every.count * {"month": 1, "year": 12}.get(every.unit, 0) if horizon.start_date else 0
    if months != int(months):
        raise scope.scenario.error(path, "a period of the calendar is a whole number of months. Give it in days")
    return ca.SX(length), int(months)


def _condition(scope: Scope, when: Condition, path: KeyPath) -> ca.SX:
    with scope.switches.recording(path):
        return scope.scalar(when.margin, path)
