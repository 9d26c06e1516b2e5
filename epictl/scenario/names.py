"""What each name in a scenario stands for, and the checks that need all of them at once."""

import graphlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

from epictl import limits
from epictl.errors import nearest, suggest
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import Constant, Formula, Initial, Section
from epictl.scenario.raw import Raw
from epictl.scenario.schema.spec import Move, Schedule, Spec, Target
from epictl.scenario.source import KeyPath, Problem

# The sections whose keys are names, and what they must name.
_KEYED_BY = {
    ("initial",): ("compartment",),
    ("model", "equations"): ("compartment",),
    ("model", "labels"): ("compartment", "derived value", "flow", "parameter"),
    ("controls",): ("parameter",),
    ("fit", "estimate"): ("parameter",),
    ("sweep", "vary"): ("parameter",),
    ("analyze", "disease_free"): ("compartment",),
}
_DEFINING = {("parameters",), ("derived",), ("model", "parameters"), ("model", "derived"), ("model", "flows")}


@dataclass(frozen=True)
class Definition:
    """A name's kind (compartment, parameter, derived value or flow), place and value."""

    kind: str
    path: KeyPath
    value: Raw = None
    # The compartments that a flow's rate depends on, whether or not its formula names them.
    implied: frozenset[str] = frozenset()

    @property
    def needs(self) -> set[str]:
        """The names that the value uses."""
        return {name for _, formula in formulas(self.value) for name in formula.names} | self.implied


def formulas(value: object, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Formula]]:
    """Every formula in a part of a Spec, with its path."""
    if isinstance(value, Formula):
        yield path, value
    elif isinstance(value, Section):
        for name, field in type(value).model_fields.items():
            if part := getattr(value, name):
                yield from formulas(part, (*path, field.alias or name))
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = (*path, key.text if isinstance(key, Formula) else str(key))
            yield from formulas(key, inner)
            yield from formulas(item, inner)
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from formulas(item, (*path, index))


def data_names(spec: Spec) -> set[str]:
    """The words in a fit's expressions of columns, which may be parameters."""
    return spec.fit.data_words if spec.fit else set()


def _declarations(spec: Spec) -> Iterator[tuple[str, Definition]]:
    model = spec.model
    for index, name in enumerate(model.compartments):
        yield name, Definition("compartment", ("model", "compartments", index))
    for name in model.parameters | spec.parameters:
        if name in spec.parameters:
            yield name, Definition("parameter", ("parameters", name), spec.parameters[name])
        else:
            yield name, Definition("parameter", ("model", "parameters", name), model.parameters[name].default)
    for path, derived in ((("model", "derived"), model.derived), (("derived",), spec.derived)):
        for name, formula in derived.items():
            yield name, Definition("derived value", (*path, name), formula)
    for name, flow in model.flows.items():
        if isinstance(flow, Move):
            movers = frozenset(flow.compartments or model.compartments)
            yield name, Definition("flow", ("model", "flows", name, "per_head"), flow.per_head, movers)
        else:
            waiting = frozenset([flow.source] if flow.source and flow.stages else [])
            yield name, Definition("flow", ("model", "flows", name, "rate"), flow.rate, waiting)


class Names:
    """The definitions of a scenario's names, and how they depend on each other.

    Once `problems` has found none, `order` lists each name after those that it needs. `event_set` holds the parameters
    that events set, `of_state` the names that depend on a compartment, and `varying` all that change over time.
    `of_rt` has the built-in `Rt` and the names that depend on it, and is empty if the scenario defines that name.
    `targeted` lists the parameters written as `{R0: ...}`.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.definitions: dict[str, Definition] = {}
        for name, item in _declarations(spec):
            self.definitions.setdefault(name, item)
        self.event_set = [name for name in self.of_kind("parameter") if any(name in e.assigned for e in spec.events)]
        self.needs = {name: item.needs for name, item in self.definitions.items()}
        self.cycle: list[str] = []
        try:
            order = list(graphlib.TopologicalSorter(self.needs).static_order())
        except graphlib.CycleError as error:
            order, self.cycle = [], error.args[1][::-1]
        self.order = [name for name in order if name in self.definitions]
        self.of_rt = self.spread({"Rt"} - self.definitions.keys())
        self.of_state = self.spread({*spec.model.compartments, *self.of_rt})
        self.targeted = [name for name, item in self.definitions.items() if isinstance(item.value, Target)]
        scheduled = {name for name, item in self.definitions.items() if isinstance(item.value, Schedule)}
        self.varying = self.spread({"t", *self.of_state, *scheduled, *self.event_set})

    def of_kind(self, *kinds: str) -> list[str]:
        """The names of these kinds, in the order written."""
        return [name for name, item in self.definitions.items() if item.kind in kinds]

    def spread(self, seeds: set[str]) -> set[str]:
        """The seeds, and every name that depends on one."""
        reached = set(seeds)
        for name in self.order:
            if self.needs[name] & reached:
                reached.add(name)
        return reached

    def upstream(self, seeds: set[str]) -> set[str]:
        """The seeds, and every name that one of them depends on."""
        reached = set(seeds)
        for name in reversed(self.order):
            if name in reached:
                reached |= self.needs[name]
        return reached

    def problems(self, dropped: list[KeyPath], may_be_unused: Collection[str] = ()) -> Iterator[Problem]:
        """Every misuse of a name. `dropped` lists the parts that failed validation, whose names are taken on trust."""
        trusted = {str(path[-1]) for path in dropped if path[:-1] in _DEFINING}
        yield from self._clashes()
        yield from self._references(trusted)
        yield from self._formulas(trusted)
        if self.cycle:
            message = f"is defined in terms of itself: {' -> '.join(self.cycle)}. Give one of them a number"
            yield Problem(self.definitions[self.cycle[0]].path, message)
        elif not dropped:
            yield from self._values(may_be_unused)
            yield from self._too_long()
            yield from self._rt_problems()
            yield from self._target_problems()

    @cached_property
    def used(self) -> set[str]:
        """The names that some formula uses."""
        return {name for _, formula in formulas(self.spec) for name in formula.names} | data_names(self.spec)

    @cached_property
    def rt_use(self) -> KeyPath | None:
        """The first place at which the built-in Rt is used, if there is one."""
        uses = (path for path, formula in self._used_formulas() if "Rt" in formula.names)
        return next(uses, None) if self.of_rt and "Rt" in self.used else None

    def _rt_problems(self) -> Iterator[Problem]:
        """Rt is worked out from the flows and equations, so none of them may depend on it."""
        if self.rt_use is None:
            return
        model = self.spec.model
        for path, formula in formulas({"flows": model.flows, "equations": model.equations}, ("model",)):
            for use in (use for use in syntax.names(formula.tree) if use.name in self.of_rt):
                chain = [use.name]
                while chain[-1] != "Rt":
                    chain.append(min(self.needs[chain[-1]] & self.of_rt))
                through = f" ({' -> '.join(chain)})" if len(chain) > 1 else ""
                cause = f"a flow or equation may not depend on Rt{through}, since Rt is worked out from them"
                advice = "Let an event with 'when: Rt > 1' set a parameter, or define your own Rt under parameters"
                yield Problem(path, f"{cause}. {advice}", use.span)
                return
        if not model.infected:
            yield Problem(self.rt_use, "Rt needs model.infected, the list of the compartments that carry infection")

    def _target_problems(self) -> Iterator[Problem]:
        for name in self.targeted[1:]:
            message = f"{self.targeted[0]} is already solved for R0, and one target fixes only one parameter"
            yield Problem(self.definitions[name].path, f"{message}. Write {name} as a number, or a formula of it")
        for name in self.targeted[:1]:
            path = self.definitions[name].path
            if not self.spec.model.infected:
                yield Problem(path, "R0 needs model.infected, the list of the compartments that carry infection")
            if name in self.upstream(self.spec.time.start.names & self.definitions.keys()):
                yield Problem(path, "this is solved at time.start, so time.start may not depend on it")

    def _too_long(self) -> Iterator[Problem]:
        """Definitions that each use the last one twice double in length when they are written out."""
        lengths: dict[str, int] = {}
        for name in self.order:
            item = self.definitions[name]
            if isinstance(item.value, Formula):
                uses = syntax.names(item.value.tree)
                lengths[name] = len(item.value.text) + sum(lengths.get(use.name, 0) for use in uses)
                if lengths[name] > (most := 10 * limits.EXPRESSION_LENGTH):
                    yield Problem(item.path, f"with its names written out, this is longer than {most:,} characters")
                    return

    def _clashes(self) -> Iterator[Problem]:
        seen: dict[str, str] = {}
        for name, item in _declarations(self.spec):
            if name in seen:
                hint = ". Its starting value goes under 'initial'" if item.kind == "parameter" else ""
                path = item.path[:3]
                yield Problem(path, f"'{name}' is already the name of a {seen[name]}{hint}", on_key=True)
            seen.setdefault(name, item.kind)
        if len(set(self.spec.model.infected)) < len(self.spec.model.infected):
            yield Problem(("model", "infected"), "a compartment is listed twice")

    def _references(self, trusted: set[str]) -> Iterator[Problem]:
        spec, compartment = self.spec, ("compartment",)
        uses: list[tuple[KeyPath, str | None, tuple[str, ...], bool]] = []
        for path, kinds in _KEYED_BY.items():
            section: Raw = spec
            for key in path:
                section = getattr(section, key, None)
            picking = path in (("initial",), ("analyze", "disease_free"), ("sweep", "vary"))
            uses += [((*path, key), Cell.parse(key).name if picking else key, kinds, True) for key in section or ()]
        uses += [(("model", "infected", i), name, compartment, False) for i, name in enumerate(spec.model.infected)]
        for name, item in spec.model.strata.items():
            uses += [
                (("model", "strata", name, "of", i), one, compartment, False) for i, one in enumerate(item.of or ())
            ]
        for name, flow in spec.model.flows.items():
            path = ("model", "flows", name)
            if isinstance(flow, Move):
                uses += [((*path, "move", i), one, compartment, False) for i, one in enumerate(flow.compartments or ())]
            else:
                uses += [
                    ((*path, "from"), flow.source, compartment, False),
                    ((*path, "to"), flow.target, compartment, False),
                ]
        for i, event in enumerate(spec.events):
            settable = ("compartment", "parameter")
            uses += [(("events", i, "set", key), Cell.parse(key).name, settable, True) for key in event.changes]
            for key, end in {"from": event.move.origin, "to": event.move.destination}.items() if event.move else ():
                uses.append((("events", i, "move", key), end.name, compartment, False))
        for place, used, kinds, on_key in uses:
            other = self.definitions.get(used or "")
            if used is not None and not (other and other.kind in kinds) and used not in trusted:
                found = f"'{used}' is a {other.kind}, not a {kinds[0]}" if other else f"unknown {kinds[0]} '{used}'"
                advice = suggest(used, self.of_kind(*kinds))
                if not (cell := Cell.parse(used)).is_whole and cell.name in self.of_kind(*kinds):
                    found = f"only the whole {kinds[0]} can stand here"
                    advice = f" Name {cell.name}" + (", or give that cell a parameter of its own." if on_key else ".")
                yield Problem(place, f"{found}.{advice}", on_key=on_key)
                trusted |= set() if other else {used}

    def _formulas(self, trusted: set[str]) -> Iterator[Problem]:
        for path, formula in self._used_formulas():
            for use in syntax.names(formula.tree):
                if message := self._misuse(use.name, formula, trusted):
                    is_period = path[-1] == "every" and use.name not in self.definitions
                    yield Problem(path, message + " Or write a period such as 1 month." * is_period, use.span)
                    # A name that is missing is one mistake, however often it is used.
                    trusted |= {use.name} - self.definitions.keys()

    def _used_formulas(self) -> Iterator[tuple[KeyPath, Formula]]:
        overridden = {("model", "parameters", name, "default") for name in self.spec.parameters}
        return ((path, formula) for path, formula in formulas(self.spec) if path[:4] not in overridden)

    def _misuse(self, name: str, formula: Formula, trusted: set[str]) -> str | None:
        if name not in self.definitions and name not in ("t", "pi", "Rt") and name not in trusted:
            return f"unknown name '{name}'.{suggest(name, self.definitions) or ' Give it a value under parameters.'}"
        if isinstance(formula, Constant) and name in self.varying:
            return f"'{name}' changes over time, but only numbers and constant parameters may stand here"
        if isinstance(formula, Initial) and name in self.of_state:
            return f"'{name}' depends on the compartments, but an initial value may use parameters only"
        return None

    def _values(self, may_be_unused: Collection[str]) -> Iterator[Problem]:
        used, spec = self.used, self.spec
        swept = [Cell.parse(key).name for key in spec.sweep.vary] if spec.sweep else []
        varied = {*spec.controls, *(spec.fit.estimate if spec.fit else ()), *swept}
        unknown = used - {*self.definitions, "t", "pi", "Rt"} - data_names(spec)
        # A misspelt name also leaves the right one unused, and has been reported.
        meant = {near for name in unknown if (near := nearest(name, self.definitions))}
        for name in self.of_kind("parameter"):
            item = self.definitions[name]
            if name in meant - used or (name not in used and name in may_be_unused and name not in varied):
                continue
            if item.value is None:
                yield Problem(("parameters", name), "the model has no default for this parameter. Give it a value")
            elif name not in used:
                hint = suggest(name, [other for other in self.of_kind("parameter") if other in used])
                yield Problem(item.path, f"nothing uses this parameter.{hint}", on_key=True)
            elif name in self.event_set and (isinstance(item.value, Schedule) or item.needs & self.varying):
                yield Problem(item.path, "an event sets this parameter, so its own value must be a constant")
