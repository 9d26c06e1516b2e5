"""The files that values refer to. They are read into the scenario, so that a saved scenario stands alone."""

import datetime
import math
import os
from pathlib import Path

from epictl.errors import InputError, suggest
from epictl.scenario import bundled, yaml_io
from epictl.scenario.raw import Document, Raw
from epictl.scenario.source import KeyPath
from epictl.scenario.syntax import Table
from epictl.scenario.yaml_io import Node

_KEYS = {"file": ("file", "column", "time", "interpolate", "repeat"), "table": ("table", "column", "by")}
# The files that a scenario points to and does not hold.
DATA_KEYS = (("fit", "data"), ("draws",))


def attach(tree: Node) -> Node:
    """Replace each `{file: ...}` by a schedule and each `{table: ...}` by lists, and anchor the paths of data."""
    strata, listed = _strata(tree)

    def visit(node: Node, path: KeyPath) -> Node:
        if isinstance(node.value, list) and _may_be_a_matrix(path):
            rows = _as_table(yaml_io.unwrap(node, {}))
            return node.with_value(rows) if isinstance(rows, Table) else node
        if not isinstance(node.value, dict):
            return node.with_value(str(_data_path(node))) if path in DATA_KEYS and node.value else node
        kind = next((key for key in _KEYS if (item := node.child(key)) and item.value is not None), None)
        if kind is None or not _holds_a_value(path):
            return node.with_value({key: visit(item, (*path, key)) for key, item in node.value.items()})
        options = yaml_io.unwrap(node, {})
        for key in options.keys() - set(_KEYS[kind]):
            raise node.error((*path, key), f"unknown key.{suggest(key, _KEYS[kind])}")
        for key in (key for key in node.value if key != "by" and isinstance(options.get(key), list | dict)):
            raise node.error((*path, key), "expected text")
        file = _beside(node.value[kind])
        try:
            value = _schedule(file, options, str(path[-1])) if kind == "file" else _table(file, options, strata, listed)
        except InputError as error:
            raise node.error(path, str(error)) from None
        return node.with_value(yaml_io.wrap(value, node.mark).value)

    return visit(tree, ())


def _strata(tree: Node) -> tuple[dict[str, list[str]], list[str]]:
    """The labels of each dimension, and the dimensions of a list without `by`. Validation comes later."""
    node = tree.child("model", "strata")
    given = yaml_io.unwrap(node, {}) if node and isinstance(node.value, dict) else {}
    groups = {name: item.get("labels") if isinstance(item, dict) else item for name, item in given.items()}
    labels = {name: list(map(str, group)) if isinstance(group, list) else [] for name, group in groups.items()}
    common = [name for name, item in given.items() if not isinstance(item, dict) or "of" not in item]
    return labels, common or list(labels)


def _as_table(value: Raw) -> Raw:
    """A square of finite numbers as a Table; anything else as it is."""
    square = isinstance(value, list) and all(isinstance(row, list) and len(row) == len(value) for row in value)
    if not square or not value or not all(set(map(type, row)) <= {int, float} for row in value):
        return value
    return Table(map(tuple, value)) if all(sum(map(abs, row)) < 1e300 for row in value) else value


def _holds_a_value(path: KeyPath) -> bool:
    own = path[1:] if path[:1] == ("model",) else path
    if own[:1] == ("flows",):
        return own[2:] == ("per_head",)
    return own[:1] in (("parameters",), ("initial",)) and len(own) > 1 and own[2:] in ((), ("default",))


def _may_be_a_matrix(path: KeyPath) -> bool:
    return path[0] != "initial" and _holds_a_value(
        path[:-1] if path[-1] == "values" and not _holds_a_value(path) else path
    )


def _beside(node: Node) -> Path:
    return node.mark.origin.folder / os.path.expanduser(str(node.value))


def _data_path(node: Node) -> Path:
    """A bundled scenario's data is either shipped beside it, or downloaded into the current folder."""
    path = _beside(node)
    if node.mark.origin.folder == bundled.SCENARIOS and not os.path.exists(path):
        return Path(str(node.value))
    return path


def _schedule(path: Path, options: Document, name: str) -> Document:
    from epictl.data.series import ReadOptions, read_series

    column, kind = str(options.get("column", name)), options.get("interpolate", "steps")
    if kind not in ("steps", "linear"):
        raise InputError("'interpolate' is 'steps' or 'linear'")
    series = read_series(path, [column], ReadOptions(time=str(options["time"]) if "time" in options else None))
    rows = [(float(time), float(value)) for time, value in zip(series.times, series.values[column], strict=True)]
    label = (lambda time: str(datetime.date.fromordinal(int(time)))) if series.dated else repr
    knots = {label(time): value for time, value in rows if not math.isnan(value)}
    return {kind: knots} | {key: options[key] for key in options.keys() & {"repeat"}}


def _table(path: Path, options: Document, strata: dict[str, list[str]], listed: list[str]) -> Raw:
    from epictl.scenario.labelled_tables import TableReader

    given = options.get("by", listed)
    by = [str(name) for name in (given if isinstance(given, list) else [given])]
    for name in (name for name in by if name not in strata):
        raise InputError(f"unknown dimension '{name}'.{suggest(name, strata)}")
    reader = TableReader(path, strata, by, str(options["column"]) if "column" in options else None)
    if "by" not in options:
        return _as_table(reader.over_cells())
    return {"by": by, "values": reader.nested() if len(by) > 1 and reader.cells else _as_table(reader.over_cells())}
