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

_KEYS = {"file": ("file", "column", "time", "interpolate", "repeat"), "table": ("table", "column", "by")}
# The files that a scenario points to and does not hold.
DATA_KEYS = (("fit", "data"), ("draws",))


def attach(tree: Node) -> Node:
    """Replace each `{file: ...}` by a schedule and each `{table: ...}` by lists, and anchor the paths of data."""
    strata = _strata(tree)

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
            value = _schedule(file, options, str(path[-1])) if kind == "file" else _table(file, options, strata)
        except InputError as error:
            raise node.error(path, str(error)) from None
        return node.with_value(yaml_io.wrap(value, node.mark).value)

    return visit(tree, ())


def _strata(tree: Node) -> dict[str | None, list[str]]:
    """The labels of each dimension, and under None the strata of a list without `by`. Validation comes later."""
    node = tree.child("model", "strata")
    given = yaml_io.unwrap(node, {}) if node and isinstance(node.value, dict) else {}
    groups: Document = {name: item.get("labels") if isinstance(item, dict) else item for name, item in given.items()}
    groups = {name: group if isinstance(group, list) else [] for name, group in groups.items()}
    common = [groups[name] for name, item in given.items() if not isinstance(item, dict) or "of" not in item]
    return {name: _combined([group]) for name, group in groups.items()} | {
        None: _combined(common or list(groups.values()))
    }


def _combined(groups: list[list[Raw]]) -> list[str]:
    strata = itertools.islice(itertools.product(*groups), limits.STATES) if groups else ()
    return [",".join(map(str, stratum)) for stratum in strata]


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


def _table(path: Path, options: Document, strata: dict[str | None, list[str]]) -> Raw:
    """By two dimensions or more, the last runs along the columns, unless the labels say otherwise.

    A single column has a row for each cell."""
    if "by" not in options:
        return _as_table(_lists(path, options, strata[None], strata[None]))
    by = [str(name) for name in (options["by"] if isinstance(options["by"], list) else [options["by"]])]
    for name in (name for name in by if name not in strata):
        raise InputError(f"unknown dimension '{name}'.{suggest(name, filter(None, strata))}")
    groups = [strata[name] for name in by]
    if len(by) < 2 or not all(groups):
        return {"by": options["by"], "values": _as_table(_lists(path, options, _combined(groups), _combined(groups)))}
    import numpy as np

    values = _lists(path, options, _combined(groups[:-1]), groups[-1], _combined(groups))
    shape, sizes = np.shape(values), [len(group) for group in groups]
    if shape not in ((math.prod(sizes),), (math.prod(sizes[:-1]), sizes[-1])):
        wanted = " and ".join(f"{name} has {size} labels" for name, size in zip(by, sizes, strict=True))
        raise InputError(f"{path} holds {' by '.join(map(str, shape))} numbers, but {wanted}")
    return {"by": by, "values": np.reshape(values, sizes).tolist()}


def _lists(path: Path, options: Document, down: list[str], across: list[str], cells: list[str] | None = None) -> Raw:
    """A table's rows, or its one column, in the order of the labels `down` and `across`, or of the `cells`."""
    from epictl.data.matrix import Matrix, read_matrix

    matrix = read_matrix(path, [down, across] if options.get("by") else [])
    if set(matrix.row_labels or ()) == set(across) != set(down) or set(matrix.column_labels or ()) == set(down) != set(
        across
    ):
        matrix = Matrix(
            [list(row) for row in zip(*matrix.values, strict=True)], matrix.column_labels, matrix.row_labels
        )
    is_column = "column" in options or len(matrix.values[0]) == 1
    rows = _in_order(matrix.values, matrix.row_labels, cells if cells and is_column else down, path)
    if "column" in options:
        column, known = str(options["column"]), matrix.column_labels or []
        if column not in known:
            raise InputError(f"{path} has no column '{column}'.{suggest(column, known)}")
        return [row[known.index(column)] for row in rows]
    if len(rows[0]) == 1:
        return [row[0] for row in rows]
    order = _in_order(list(range(len(rows[0]))), matrix.column_labels, across, path)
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
