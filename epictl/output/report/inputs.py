"""What went into a result, as small tables: parameters, the start, flows, events and the question asked."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from epictl.errors import InputError
from epictl.model.compiler import compile_system
from epictl.model.system import System
from epictl.output.findings.blocks import Grid, number
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import Formula, Period
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.spec import Event, Schedule, Target
from epictl.scenario.syntax import Table
from epictl.scenario.values import By

_MOST_ITEMS = 8


def input_tables(scenario: Scenario, command: str) -> Iterator[tuple[str, Grid]]:
    """The tables of a scenario's inputs that bear on `command`, each with its heading. Empty ones are left out."""
    system = None
    # A fit's scenario may need its data to compile. The formulas can still be shown as written.
    with suppress(InputError):
        system = compile_system(scenario, compact=True)
    tables = {
        "Parameters": _parameters(scenario, system, command),
        "Starting values": _start(scenario, system),
        "Events": Grid(("When", "Change"), [_event(event) for event in scenario.spec.events]),
        "Controls, objective and constraints": _request(scenario, command),
    }
    return ((title, grid) for title, grid in tables.items() if grid.rows)


def _parameters(scenario: Scenario, system: System | None, command: str) -> Grid:
    spec = scenario.spec
    names = scenario.names
    rows = []
    roles = dict.fromkeys(spec.controls, "the baseline; the policy replaces it") if command == "optimize" else {}
    roles |= dict.fromkeys(spec.fit.estimate, "estimated") if command == "fit" and spec.fit else {}
    roles |= dict.fromkeys(spec.sweep.vary, "varied in the sweep") if command == "sweep" and spec.sweep else {}
    for name in names.of_kind("parameter"):
        value = names.definitions[name].value
        declared = spec.model.parameters.get(name)
        text = written(value)
        if system and isinstance(value, Formula) and name not in names.varying:
            graph = system.scope.graph(name)
            text = _with_number(value, system.constant(graph)[0]) if graph.is_scalar() else text
        if system and name in system.solved:
            text = f"{number(system.solved[name], 6)}, {text}"
        unit = declared.unit.replace("time", spec.time.unit) if declared else ""
        meaning = (declared and declared.description) or spec.model.labels.get(name, "")
        rows.append((name, f"{text} ({roles[name]})" if name in roles else text, unit, meaning))
    return _without_empty_columns(("Name", "Value", "Unit", "Meaning"), rows)


def _start(scenario: Scenario, system: System | None) -> Grid:
    model = scenario.spec.model
    rows = []
    values = system.constant(system.initial) if system else None
    for name in model.compartments:
        given = scenario.spec.initial.get(name, Formula.of(0))
        keys = [key for key in scenario.spec.initial if Cell.parse(key).name == name]
        text = "; ".join(f"{key}: " * (key != name) + written(scenario.spec.initial[key]) for key in keys) or "0"
        if system and values is not None:
            total = values[system.indices([name])].sum()
            if system.scope.values[name].dimensions:
                text = f"{number(total, 6)} over all strata" + (f" ({textwrap.shorten(text, 160)})" if total else "")
            elif isinstance(given, Formula) and keys in ([], [name]):
                text = _with_number(given, total)
        rows.append((name, text, model.labels.get(name, "")))
    return _without_empty_columns(("Compartment", "Value", "Meaning"), rows)


def _with_number(formula: Formula, value: float) -> str:
    plain = written(formula)
    return plain if plain == number(value, 6) else f"{plain} = {number(value, 6)}"


def _event(event: Event) -> tuple[str, str]:
    when = (
        f"at {written(event.at)}"
        if event.at
        else f"when {event.when.text}"
        if event.when
        else f"every {written(event.every)}"
    )
    changes = [f"{name} becomes {written(value)}" for name, value in event.changes.items()]
    if move := event.move:
        changes.append(f"the share {written(move.share)} of {move.origin} moves to {move.destination}")
    return when + _details({"from": event.start, "until": event.until}), "; ".join(changes)


def _request(scenario: Scenario, command: str) -> Grid:
    spec = scenario.spec
    rows = []
    for name, control in spec.controls.items() if command in ("optimize", "sweep") else ():
        bounds = {"at most": control.max, "one of": control.levels, "held for": control.hold}
        details = _details(bounds | {"from": control.start, "until": control.until})
        rows.append((f"Control {name}", f"at least {written(control.min or Formula.of(0))}{details}"))
    if (objective := spec.objective) and command not in ("fit", "analyze"):
        terms = {
            "the integral of": objective.running,
            "the final value of": objective.terminal,
            "the peak of": objective.peak,
        }
        rows.append(
            (objective.sense.title(), ", plus ".join(f"{words} {term.text}" for words, term in terms.items() if term))
        )
    scopes = {"path": "at all times", "integral": "integrated over the run", "final": "at the end"}
    rows += [
        (f"Constraint {name}", f"{item.comparison.text}, {scopes[item.kind]}")
        for name, item in spec.constraints.items()
    ]
    return Grid((), rows)


def _details(values: Mapping[str, object]) -> str:
    return "".join(f", {words} {written(value)}" for words, value in values.items() if value is not None)


def written(value: object) -> str:
    """A value of a scenario as short text: a number, a formula, a schedule, a list and so on."""
    if isinstance(value, Formula) and isinstance(value.tree, Table) and len(value.tree) <= _MOST_ITEMS // 2:
        return written([[number(entry, 6) for entry in row] for row in value.tree])
    if isinstance(value, Formula):
        with suppress(ValueError):
            return number(float(value.text), 6)
        return value.text
    if isinstance(value, Schedule):
        word = "at" if value.linear else "from"
        items = [f"{written(level)} {word} {written(time)}" for time, level in value.knots.items()]
        repeats = f", repeated every {written(value.repeat)}" if value.repeat else ""
        return _some(items, "; ") + (", joined by lines" if value.linear else "") + repeats
    if isinstance(value, By):
        return f"{written(value.values)} by {' and '.join(value.by)}"
    if isinstance(value, Target):
        return f"such that R0 = {written(value.R0)}"
    if isinstance(value, Period):
        return value.unit if value.count == 1 else f"{value.count:g} {value.unit}s"
    return f"[{_some([written(item) for item in value], ', ')}]" if isinstance(value, list) else str(value)


def _some(items: list[str], joint: str) -> str:
    return joint.join(items if len(items) <= _MOST_ITEMS else [*items[:3], f"… {len(items):,} in all"])


def _without_empty_columns(header: tuple[str, ...], rows: Sequence[Sequence[str]]) -> Grid:
    kept = [index for index in range(len(header)) if any(row[index] for row in rows)]
    return Grid([header[index] for index in kept], [[row[index] for index in kept] for row in rows])
