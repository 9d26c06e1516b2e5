"""Plain data to a Spec, with Pydantic's findings put into the user's words."""

import copy

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from epictl.errors import suggest
from epictl.scenario.fields import Section, describe_type
from epictl.scenario.raw import Document, Raw
from epictl.scenario.schema.spec import FORMAT, Move, Schedule, Spec, Target
from epictl.scenario.source import MOST_PROBLEMS, KeyPath, Problem
from epictl.scenario.values import By, ConstantsBy

# The sections that a union tells apart by their keys, by their tags in Pydantic's locations.
_TAGGED: dict[str | int, type[Section]] = {"<by>": By, "<move>": Move, "<target>": Target}
_EXPECTED = {
    "dict_type": "a mapping of keys to values",
    "model_type": "a mapping of keys to values",
    "list_type": "a list",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
}


def validate(document: Document) -> tuple[Spec | None, list[Problem], list[KeyPath]]:
    """The spec, the problems, and the paths left out of the spec because of them.

    Faulty parts are dropped and the rest validated again, so that later checks can report their findings too.
    """
    problems: list[Problem] = []
    dropped: list[KeyPath] = []
    for attempt in range(8):
        try:
            return Spec.model_validate(document), problems, dropped
        except ValidationError as error:
            found = [_problem(detail) for detail in error.errors(include_url=False)[:MOST_PROBLEMS]]
        if attempt == 0 and len(found) == MOST_PROBLEMS:
            return None, found, dropped
        if attempt == 0:
            problems, document = _without_echoes(found), copy.deepcopy(document)
        dropped += [path for problem in found if (path := _drop(document, problem.path))]
    return None, problems, dropped


def _without_echoes(problems: list[Problem]) -> list[Problem]:
    """A misspelt key also shows up as a missing one; keep the first report alone."""
    misspelt = {(*problem.path[:-1], problem.message.split("'")[-2]) for problem in problems if _is_near_miss(problem)}
    return [problem for problem in problems if problem.path not in misspelt]


def _is_near_miss(problem: Problem) -> bool:
    return problem.message.startswith("unknown key. Did you mean")


def _drop(document: Raw, path: KeyPath) -> KeyPath:
    """Remove the deepest mapping key on the path."""
    holder, depth, node = None, 0, document
    for index, key in enumerate(path):
        if isinstance(node, dict) and key in node:
            holder, depth = node, index + 1
        elif not (isinstance(node, list) and isinstance(key, int) and key < len(node)):
            break
        node = node[key]
    if holder is not None:
        del holder[path[depth - 1]]
    return path[:depth]


def _problem(detail: ErrorDetails) -> Problem:
    location, kind, value = detail["loc"], detail["type"], detail.get("input")
    path = tuple(key for key in location if key not in ("<scalar>", "<list>", "<mapping>", "[key]", *_TAGGED))
    if kind == "extra_forbidden":
        return Problem(path, f"unknown key.{suggest(str(path[-1]), _keys_at(location[:-1]))}", on_key=True)
    if kind == "missing":
        return Problem(path, "this key is required")
    if kind == "value_error":
        error = detail["ctx"]["error"]
        return Problem(path, str(error), getattr(error, "span", None), on_key="[key]" in location)
    if path == ("format",):
        return Problem(path, f"this epictl reads format {FORMAT}, not {value}. A newer epictl may read it")
    if kind == "literal_error":
        options = [option.strip("'") for option in detail["ctx"]["expected"].replace(" or ", ", ").split(", ")]
        return Problem(path, f"unknown choice {describe_type(value)}.{suggest(str(value), options)}")
    if kind in _EXPECTED:
        return Problem(path, f"expected {_EXPECTED[kind]}, not {describe_type(value)}")
    if kind == "too_short" and detail["ctx"]["min_length"] == 1:
        return Problem(path, "must not be empty")
    return Problem(path, detail["msg"].replace("Input should", "should"))


def _keys_at(location: KeyPath) -> list[str]:
    """The keys that the section at a Pydantic location accepts."""
    section: type[Section] = Spec
    for key in location:
        fields = {field.alias or name: field for name, field in section.model_fields.items()}
        if key in _TAGGED:
            section = _TAGGED[key]
            continue
        inner = _section_in(fields[key].annotation) if isinstance(key, str) and key in fields else None
        # A mapping in place of a parameter's value is a schedule, unless it is tagged as values by a dimension.
        inner = Schedule if inner is ConstantsBy and key in ("parameters", "default") else inner
        section = inner or section
    keys = [field.alias or name for name, field in section.model_fields.items()]
    return [*keys, "extends"] if section is Spec else keys


def _section_in(annotation: object) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, getattr(annotation, "__args__", ()))), None)
