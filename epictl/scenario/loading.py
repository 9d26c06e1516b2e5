"""The Scenario: a validated description of an epidemic, which remembers where each key was written."""

import copy
import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from epictl.errors import InputError
from epictl.scenario import bundled, merging, writing, yaml_io
from epictl.scenario.attachments import attach
from epictl.scenario.names import Names
from epictl.scenario.raw import Document, Raw
from epictl.scenario.schema.spec import FORMAT, Spec
from epictl.scenario.source import MOST_PROBLEMS, KeyPath, Mark, Problem, Source
from epictl.scenario.validation import validate
from epictl.scenario.yaml_io import Node


@dataclass(frozen=True)
class Scenario:
    """A validated scenario.

    `spec` is its typed form, and `document` the same as plain data, with every file that it refers to read in. `names`
    has its definitions. `source` and `tree` remember where each key was written.
    """

    name: str
    path: Path | None
    spec: Spec = field(repr=False)
    names: Names = field(repr=False)
    document: Document = field(repr=False)
    source: Source = field(repr=False)
    tree: Node = field(repr=False)

    def error(self, path: KeyPath, message: str, span: tuple[int, int] | None = None) -> InputError:
        """An error that points at a key."""
        return self.source.error([Problem(path, message, span)])

    def updated(self, changes: Mapping[str, Raw]) -> "Scenario":
        """A copy with other values at some dotted keys, such as `{"parameters.beta": 0.4}`. None removes a key."""
        reader, tree = merging.Reader(), self.tree
        for key, value in changes.items():
            tree = reader.assign(tree, key, merging.from_data(value, self.source.name))
        return replace(_build(tree, self.source.name, self.name, reader.faults), path=self.path)

    @property
    def files(self) -> list[Path]:
        """The scenario's own file, and the data that it points to."""
        return [Path(path) for path in (self.path, self.spec.fit and self.spec.fit.data, self.spec.draws) if path]

    def to_yaml(self, folder: Path) -> str:
        """The scenario as a file that stands alone in `folder`; only `fit.data` and `draws` still point elsewhere."""
        document: Document = {"format": FORMAT, "name": self.name} | copy.deepcopy(self.document)
        if data := document.get("fit", {}).get("data"):
            document["fit"]["data"] = _portable(Path(data), folder)
        if draws := document.get("draws"):
            document["draws"] = _portable(Path(draws), folder)
        return writing.dump(document)


def load(
    scenario: str | os.PathLike[str] | Mapping[str, Raw],
    settings: Iterable[str] = (),
    changes: Mapping[str, Raw] | None = None,
) -> Scenario:
    """Read a scenario, then apply `settings` (`KEY=VALUE`, as for `--set`) and `changes` (as for `updated`)."""
    reader = merging.Reader()
    if isinstance(scenario, Mapping):
        path, stem = None, "scenario"
        tree = reader.resolve(merging.from_data(dict(scenario), stem), ())
    else:
        path = merging.find(os.fspath(scenario), Path(), bundled.SCENARIOS)
        if path is None:
            raise InputError(merging.not_found(os.fspath(scenario), Path(), bundled.SCENARIOS))
        stem, tree = path.stem, reader.scenario(path)
    for setting in settings:
        tree = reader.setting(tree, setting)
    for key, value in (changes or {}).items():
        tree = reader.assign(tree, key, merging.from_data(value, "the command line"))
    return replace(_build(tree, tree.mark.origin.name, stem, reader.faults), path=path)


def _build(tree: Node, origin: str, default_name: str, faults: list[str]) -> Scenario:
    tree = attach(tree)
    marks: dict[KeyPath, tuple[Mark, Mark]] = {}
    document = yaml_io.unwrap(tree, marks)
    source = Source(origin, marks)
    spec, problems, dropped = validate(document)
    names = Names(spec) if spec else None
    shared = _shared_parameters(tree)
    problems += itertools.islice(names.problems(dropped, shared), MOST_PROBLEMS) if names else []
    if faults or problems or spec is None or names is None:
        raise InputError("\n".join([*faults[:MOST_PROBLEMS], str(source.error(problems))]).strip())
    if unused := (shared & names.definitions.keys()) - names.used:
        # They are dropped, since a saved scenario holds its model inline, where they would be errors.
        return replace(_build(_without_parameters(tree, unused), origin, default_name, faults), tree=tree)
    return Scenario(spec.name or default_name, None, spec, names, document, source, tree)


def _shared_parameters(tree: Node) -> set[str]:
    """The parameters that a built-in model or another file declares, and which this scenario so need not use."""
    model, declared = tree.child("model"), tree.child("model", "parameters")
    if model is None or declared is None or not isinstance(declared.value, dict):
        return set()
    own = (model.key_mark or model.mark).origin
    origins = {
        name: (node.key_mark or node.mark).origin for name, node in declared.value.items() if node.value is not None
    }
    return {name for name, origin in origins.items() if origin.is_file and origin != own}


def _without_parameters(tree: Node, names: set[str]) -> Node:
    reader, nothing = merging.Reader(), merging.from_data(None, "")
    for section in (("parameters",), ("model", "parameters"), ("model", "labels")):
        for name in (name for name in names if tree.child(*section, name)):
            tree = reader.assign(tree, ".".join((*section, name)), nothing)
    return tree


def _portable(path: Path, folder: Path) -> str:
    """Relative where both lie under the current folder, so that a project can be moved whole."""
    path, folder, here = path.resolve(), folder.resolve(), Path.cwd().resolve()
    inside = path.is_relative_to(here) and folder.is_relative_to(here)
    return Path(os.path.relpath(path, folder)).as_posix() if inside else str(path)
