"""Merging a scenario's sources into one tree: `extends`, model files and `--set`."""

import os
import re
from pathlib import Path

from epictl import limits
from epictl.data.text import read_text
from epictl.errors import InputError, suggest
from epictl.scenario import bundled, yaml_io
from epictl.scenario.raw import Raw
from epictl.scenario.source import KeyPath, Mark, Origin
from epictl.scenario.syntax import Table
from epictl.scenario.yaml_io import Node


def find(reference: str, folder: Path, library: Path) -> Path | None:
    """A file relative to `folder`, or else a name in the bundled `library`."""
    path = folder / os.path.expanduser(reference)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if os.path.isfile(path / "scenario.yaml") and reference not in bundled.listing(library):
        return path / "scenario.yaml"
    name = reference.removesuffix(".yaml") if folder == library else reference
    # Papers write a model's name in capitals.
    return bundled.listing(library).get(name.lower() if library == bundled.MODELS else name)


def not_found(reference: str, folder: Path, library: Path) -> str:
    """The message for a reference that `find` could not resolve."""
    kind = "built-in model" if library == bundled.MODELS else "bundled scenario"
    if library != bundled.MODELS and reference.lower() in bundled.listing(bundled.MODELS):
        return f"'{reference}' is a model, not a scenario. `epictl new {reference.lower()}` writes a scenario around it"
    near = suggest(reference, [*bundled.listing(library), *(path.name for path in folder.glob("*.y*ml"))])
    return f"'{reference}' is neither a file nor a {kind}.{near or ' `epictl list` shows them.'}"


def merge(base: Node | None, over: Node) -> Node:
    """Mappings merge deeply and anything else is replaced. A null stays until the tree is unwrapped."""
    if base is None or not isinstance(base.value, dict) or not isinstance(over.value, dict):
        return over
    merged = {key: merge(base.value.get(key), item) for key, item in over.value.items()}
    return over.with_value(base.value | merged)


class Reader:
    """Reads a scenario and all that it refers to. `faults` gathers the errors that reading can go on after."""

    def __init__(self) -> None:
        self.faults: list[str] = []

    def scenario(self, path: Path, chain: tuple[Path, ...] = ()) -> Node:
        """The tree of a scenario file. `chain` lists the files that extend it, so that a cycle is noticed."""
        return self.resolve(self._file(path), (*chain, path))

    def resolve(self, node: Node, chain: tuple[Path, ...]) -> Node:
        """A scenario's tree merged over the one that it extends, with its model read in."""
        base = self._base(node, ("extends",), bundled.SCENARIOS, chain)
        if base is None:
            return self._overlay(None, node)
        inherited = self.scenario(base, chain)
        # Results are filed under the name, so an inherited one would overwrite the base's results.
        return self._overlay(_without(inherited, "name"), _without(node, "extends"))

    def _overlay(self, base: Node | None, over: Node) -> Node:
        """Merge two scenarios. A named model and a whole other model replace each other; a part of one merges."""
        model = over.child("model")
        if model is None or model.value is None:
            return merge(base, over)
        if base is not None and (isinstance(model.value, str) or model.child("extends")):
            base = _without(base, "model")
        elif base is not None and model.child("compartments") and (old := base.child("model")):
            named = old.key_mark is not None and old.key_mark.origin != old.mark.origin
            base = _without(base, "model") if named else base
        return merge(base, over.with_value(over.value | {"model": self._model(model, ())}))

    def setting(self, tree: Node, option: str) -> Node:
        """Apply one `--set path.to.key=value`."""
        key, equals, text = option.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {option}: write it as KEY=VALUE, such as --set parameters.beta=0.4")
        origin = Origin(f"--set {option[:80]}", tuple(text.split("\n")), Path(), is_file=False)
        return self.assign(tree, key.strip(), yaml_io.parse(origin, self.faults))

    def assign(self, tree: Node, key: str, value: Node) -> Node:
        """Replace the value at a dotted key. List items are `events.0` or `events[0]`."""
        keys = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        *section, last = key.split(".")
        # Under these keys, `S[1]` picks the label 1 unless S is given as a list.
        if section[-1:] in (["initial"], ["set"], ["disease_free"]) and not _is_list(tree, keys[:-1]):
            keys = [*keys[: keys.index(section[-1]) + 1], last]
        if len(keys) > limits.YAML_DEPTH or not all(keys):
            raise value.error((), f"'{key[:80]}' is not a key such as parameters.beta")
        if keys == ["extends"]:
            raise value.error((), "'extends' can stand only in a file")
        if keys == ["model"]:
            value = self._model(value, ())
        return _assign(tree, keys, value)

    def _model(self, node: Node, chain: tuple[Path, ...]) -> Node:
        holder = node if isinstance(node.value, dict) else node.with_value({"extends": node})
        if not isinstance(node.value, dict | str):
            raise node.error(("model",), "expected a built-in model's name, a path to a model file, or a mapping")
        path = self._base(holder, ("model",), bundled.MODELS, chain)
        if path is None:
            return node
        loaded = self._file(path)
        # A scenario file can lend its model.
        base = self._model(loaded.child("model") or loaded, (*chain, path))
        return Node(merge(base, _without(holder, "extends")).value, base.mark, node.key_mark or node.mark)

    def _base(self, holder: Node, key: KeyPath, library: Path, chain: tuple[Path, ...]) -> Path | None:
        node = holder.child("extends")
        if node is None or node.value is None:
            return None
        if not isinstance(node.value, str):
            raise node.error(key, "expected one file's path or a bundled name")
        folder = node.mark.origin.folder
        path = find(node.value, folder, library)
        if path is None:
            raise node.error(key, not_found(node.value, folder, library))
        if path.resolve() in {seen.resolve() for seen in chain}:
            cycle = " -> ".join(seen.name for seen in (*chain, path))
            raise node.error(key, f"the files extend each other in a cycle: {cycle}")
        if len(chain) > limits.EXTENDS_DEPTH:
            raise node.error(key, f"more than {limits.EXTENDS_DEPTH} files extend one another")
        return path

    def _file(self, path: Path) -> Node:
        lines = tuple(read_text(path, limit=limits.SCENARIO_BYTES).split("\n"))
        name = path.name if path.parent in (bundled.MODELS, bundled.SCENARIOS) else str(path)
        node = yaml_io.parse(Origin(name, lines, path.parent), self.faults)
        if not isinstance(node.value, dict):
            found = "the file is empty" if node.value is None else "expected keys such as 'model:' and 'time:'"
            raise node.error((), f"{found}. `epictl new sir` writes a scenario to start from")
        return node


def from_data(value: Raw, name: str) -> Node:
    """Plain data from a program, as nodes."""
    return yaml_io.wrap(value, Mark(Origin(name, (), Path(), is_file=False), 0, 0))


def _is_list(node: Node | None, keys: list[str]) -> bool:
    for key in keys:
        items = dict(enumerate(node.value)) if node and isinstance(node.value, list) else {}
        node = items.get(int(key)) if items and key.isdecimal() and len(key) < 10 else node and node.child(key)
    return node is not None and isinstance(node.value, list)


def _without(node: Node, key: str) -> Node:
    return node.with_value({name: item for name, item in node.value.items() if name != key})


def _assign(node: Node | None, keys: list[str], value: Node) -> Node:
    if not keys:
        return value
    key, *rest = keys
    if node is not None and isinstance(node.value, Table):
        node = yaml_io.wrap(list(node.value), node.mark)
    if node is not None and isinstance(node.value, list):
        if not key.isdecimal() or len(key) > 9 or int(key) >= len(node.value):
            raise value.error((), f"'{key}' is no place in a list of {len(node.value)}; count from 0")
        items = list(node.value)
        items[int(key)] = _assign(items[int(key)], rest, value)
        return node.with_value(items)
    if node is None or not isinstance(node.value, dict):
        node = Node({}, value.mark)
    return node.with_value(node.value | {key: _assign(node.value.get(key), rest, value)})
