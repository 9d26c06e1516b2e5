"""The files that values refer to. They are read into the scenario, so that a saved scenario stands alone."""

import datetime
import itertools
import math
import os
from pathlib import Path

from epictl import limits
from epictl.errors import InputError, suggest
from epictl.scenario import bundled, yaml_io
from epictl.scenario.raw import Document, Raw
from epictl.scenario.source import KeyPath
from epictl.scenario.syntax import Table
from epictl.scenario.yaml_io import Node

_KEYS = {"file": ("file", "column", "time", "interpolate"), "table": ("table", "column")}
# The files that a scenario points to and does not hold.
DATA_KEYS = (("fit", "data"), ("draws",))


def attach(tree: Node) -> Node:
    """Replace each `{file: ...}` by a schedule and each `{table: ...}` by lists, and anchor the paths of data."""
    strata = tree.child("model", "strata")
    groups = list(yaml_io.unwrap(strata, {}).values()) if strata and isinstance(strata.value, dict) else []
    groups = groups if all(isinstance(group, list) for group in groups) else []
    combined = itertools.islice(itertools.product(*groups), limits.STATES)
    labels = [",".join(map(str, stratum)) for stratum in combined] if groups else []

    def visit(node: Node, path: KeyPath) -> Node:
        if isinstance(node.value, list) and _holds_a_value(path) and path[0] != "initial":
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
        for key in (key for key in node.value if isinstance(options.get(key), list | dict)):
            raise node.error((*path, key), "expected text")
        file = _beside(node.value[kind])
        try:
            value = _schedule(file, options, str(path[-1])) if kind == "file" else _table(file, options, labels)
        except InputError as error:
            raise node.error(path, str(error)) from None
        return node.with_value(yaml_io.wrap(_as_table(value), node.mark).value)

    return visit(tree, ())


def _as_table(value: Raw) -> Raw:
    """A square of finite numbers as a Table; anything else as it is."""
    square = isinstance(value, list) and all(isinstance(row, list) and len(row) == len(value) for row in value)
    if not square or not value or not all(set(map(type, row)) <= {int, float} for row in value):
        return value
    return Table(map(tuple, value)) if all(sum(map(abs, row)) < 1e300 for row in value) else value


def _holds_a_value(path: KeyPath) -> bool:
    own = path[1:] if path[:1] == ("model",) else path
    return own[:1] in (("parameters",), ("initial",)) and len(own) > 1 and own[2:] in ((), ("default",))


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
    return {kind: {label(time): value for time, value in rows if not math.isnan(value)}}


def _table(path: Path, options: Document, strata: list[str]) -> list[Raw]:
    from epictl.data.matrix import read_matrix

    matrix = read_matrix(path)
    rows = _in_order(matrix.values, matrix.row_labels, strata, path)
    if "column" in options:
        column, known = str(options["column"]), matrix.column_labels or []
        if column not in known:
            raise InputError(f"{path} has no column '{column}'.{suggest(column, known)}")
        return [row[known.index(column)] for row in rows]
    if len(rows[0]) == 1:
        return [row[0] for row in rows]
    order = _in_order(list(range(len(rows[0]))), matrix.column_labels, strata, path)
    rows = [[row[index] for index in order] for row in rows]
    return rows[0] if len(rows) == 1 else rows


def _in_order(items: list[Raw], labels: list[str] | None, strata: list[str], path: Path) -> list[Raw]:
    """Match by label where the table uses the strata's labels, and by position where it uses none of them."""
    if labels is None or not set(labels) & set(strata):
        return items
    if sorted(labels) != sorted(strata):
        odd = ", ".join(sorted(set(labels) ^ set(strata))[:6]) or "a repeated label"
        raise InputError(f"the labels in {path} match the strata only in part; they differ in: {odd}")
    return [items[labels.index(stratum)] for stratum in strata]
