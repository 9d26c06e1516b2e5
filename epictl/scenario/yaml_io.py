"""YAML by the 1.2 core rules, read into nodes that remember their place.

PyYAML's own loader follows YAML 1.1, where `no` is false and `1e-5` is text, and it lets a duplicate key win in
silence. So only its parser is used here. No tag builds an object, so a file cannot run code.
"""

import datetime
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import yaml

from epictl import limits
from epictl.errors import InputError
from epictl.scenario.raw import Document, Raw
from epictl.scenario.source import KeyPath, Mark, Origin, describe
from epictl.scenario.syntax import Table

# An event of PyYAML's parser. Its stubs omit most of their attributes.
_Event: TypeAlias = Any
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_RADIX = re.compile(r"0o[0-7]{1,20}|0x[0-9a-fA-F]{1,15}")
_WORDS: Document = {"": None, "~": None} | {
    spelling: value
    for word, value in {"null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_SPECIAL_FLOAT = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")


@dataclass(frozen=True, slots=True)
class Node:
    """A scalar, a list of nodes or a dict of nodes. `size` counts its nodes with aliases expanded."""

    value: Raw
    mark: Mark
    key_mark: Mark | None = None
    size: int = 1
    depth: int = 1

    def child(self, *keys: str) -> "Node | None":
        """The node under these nested keys, if there is one."""
        node: Node | None = self
        for key in keys:
            node = node.value.get(key) if node and isinstance(node.value, dict) else None
        return node

    def with_value(self, value: Raw) -> "Node":
        """A node with another value, at the same place."""
        return replace(self, value=value)

    def error(self, path: KeyPath, message: str) -> InputError:
        """An error that points at this node."""
        return InputError(describe(self.mark, path, message))


def wrap(value: Raw, mark: Mark) -> Node:
    """Plain data as nodes that all stand at one mark."""
    if isinstance(value, dict):
        return Node({str(key): wrap(item, mark) for key, item in value.items()}, mark)
    if isinstance(value, list | tuple) and not isinstance(value, Table):
        return Node([wrap(item, mark) for item in value], mark)
    # NumPy's arrays and numbers, and dates.
    if hasattr(value, "tolist"):
        return wrap(value.tolist(), mark)
    return Node(str(value) if isinstance(value, datetime.date | os.PathLike) else value, mark)


def unwrap(node: Node, marks: dict[KeyPath, tuple[Mark, Mark]], path: KeyPath = ()) -> Raw:
    """Nodes as plain data without null keys; `marks` is filled with their places."""
    marks[path] = (node.key_mark or node.mark, node.mark)
    if isinstance(node.value, dict):
        return {key: unwrap(item, marks, (*path, key)) for key, item in node.value.items() if item.value is not None}
    if isinstance(node.value, list):
        return [unwrap(item, marks, (*path, index)) for index, item in enumerate(node.value)]
    return node.value


def parse(origin: Origin, faults: list[str]) -> Node:
    """The one document of `origin`. Faults that parsing can go on after are added to `faults`."""
    try:
        return _Builder(origin, faults).document()
    except yaml.MarkedYAMLError as error:
        where = error.problem_mark or error.context_mark
        if error.context_mark and (where is None or "flow" in (error.context or "")):
            where = where if where and where.line == error.context_mark.line else error.context_mark
        mark = Mark(origin, where.line, where.column) if where else None
        message = f"not valid YAML: {error.problem}.{_syntax_hint(mark)}"
        # What was made of the rest of a broken line is no mistake of its own.
        earlier = [fault for fault in faults if not mark or not fault.startswith(f"{origin.name}:{mark.line + 1}:")]
        raise InputError("\n".join([*earlier, describe(mark, (), message, origin.name)])) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{origin.name}: not valid YAML: {str(error).splitlines()[0]}") from None


def _syntax_hint(mark: Mark | None) -> str:
    line = mark.origin.lines[mark.line] if mark and mark.line < len(mark.origin.lines) else ""
    if mark and any("\N{NO-BREAK SPACE}" in text for text in mark.origin.lines[: mark.line + 1][-2:]):
        return " This line or the one before holds a no-break space, as copied from a web page. Type a plain space."
    if "\t" in line:
        return " Indent with spaces, not tabs."
    if re.search(r"\w\[", line):
        return " Inside {...} or [...], put a formula that holds [ ] in quotes."
    return " Check the indentation, and that brackets and quotes are closed."


def scalar(text: str) -> Raw:
    """The null, truth value, number or text that an unquoted scalar stands for."""
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    if _RADIX.fullmatch(text):
        return int(text, 0)
    return float(text.replace(".", "")) if _SPECIAL_FLOAT.fullmatch(text) else text


class _Builder:
    def __init__(self, origin: Origin, faults: list[str]) -> None:
        self.origin = origin
        self.faults = faults
        self.count = 0
        self.anchors: dict[str, Node] = {}
        self.events: Iterator[_Event] = yaml.parse("\n".join(origin.lines), Loader=_LOADER)

    def document(self) -> Node:
        documents: list[Node] = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                if documents:
                    raise self.fatal(event, (), "a second YAML document starts here; a scenario is one document")
                documents.append(self.node(next(self.events), ()))
        return documents[0] if documents else Node(None, Mark(self.origin, 0, 0))

    def node(self, event: _Event, path: KeyPath) -> Node:
        if len(path) > limits.YAML_DEPTH:
            raise self.fatal(event, (), f"nested more than {limits.YAML_DEPTH} deep")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fatal(event, path, f"*{event.anchor} refers to no earlier anchor")
            return self.anchors[str(event.anchor)]
        if event.tag is not None and event.tag != "tag:yaml.org,2002:str":
            raise self.fatal(event, path, "YAML tags (!...) are not allowed in a scenario")
        if isinstance(event, yaml.ScalarEvent):
            # A stratum such as 06037 or 1.10 is a label, which must stay as written.
            is_text = event.style or event.tag or _is_label(path)
            node = Node(event.value if is_text else scalar(event.value), self.mark(event))
        else:
            value = self.mapping(event, path) if isinstance(event, yaml.MappingStartEvent) else self.sequence(path)
            children = list(value.values()) if isinstance(value, dict) else value
            size = 1 + sum(child.size for child in children)
            node = Node(value, self.mark(event), None, size, 1 + max((child.depth for child in children), default=0))
        self.count += 1
        if max(node.size, self.count) > limits.YAML_NODES or node.depth > limits.YAML_DEPTH:
            message = f"with aliases expanded, over {limits.YAML_NODES:,} values or {limits.YAML_DEPTH} levels"
            raise self.fatal(event, path, message)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def sequence(self, path: KeyPath) -> list[Node]:
        items: list[Node] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, (*path, len(items))))
        return items

    def mapping(self, start: _Event, path: KeyPath) -> dict[str, Node]:
        items: dict[str, Node] = {}
        cut = ""
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.fatal(event, path, "a key must be plain text")
            key = event.value
            node = replace(self.node(next(self.events), (*path, key)), key_mark=self.mark(event))
            if cut and node.value is None:
                items[cut] = items[cut].with_value(f"{items[cut].value}, {key}")
                if not _is_cut(items[cut]):
                    advice = f'the formula was cut at its comma. Inside {{...}}, quote it: "{items[cut].value}"'
                    self.faults.append(describe(items[cut].mark, (*path, cut), advice))
                    cut = ""
            elif start.flow_style and node.value is None and node.mark.width == 0 and items and key[:1].isdigit():
                advice = "a number was cut at its comma. Write it with a decimal point and no thousands separator"
                self.faults.append(describe(self.mark(event), (*path, next(reversed(items))), advice))
            elif start.flow_style and node.value is None and node.mark.width == 0:
                self.faults.append(describe(self.mark(event), (*path, key), "has no value. Write it as 'key: value'"))
            elif key in items:
                first = (items[key].key_mark or items[key].mark).line + 1
                self.faults.append(describe(self.mark(event), (*path, key), f"duplicate key; first on line {first}"))
            else:
                items[key] = node
                cut = key if start.flow_style and _is_cut(node) else ""
        return items

    def mark(self, event: _Event) -> Mark:
        start, end = event.start_mark, event.end_mark
        quote = int(getattr(event, "style", None) in ("'", '"'))
        width = end.column - start.column - 2 * quote if end.line == start.line else 1
        return Mark(self.origin, start.line, start.column + quote, width)

    def fatal(self, event: _Event, path: KeyPath, message: str) -> InputError:
        return InputError("\n".join([*self.faults, describe(self.mark(event), path[:8], message)]))


def _is_label(path: KeyPath) -> bool:
    own = path[1:] if path[:1] == ("model",) else path
    return own[:1] == ("strata",) and isinstance(own[-1], int) and own[2:-1] in ((), ("labels",))


def _is_cut(node: Node) -> bool:
    return isinstance(node.value, str) and node.value.count("(") > node.value.count(")")
