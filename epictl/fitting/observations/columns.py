"""A table's columns, and expressions of them such as `confirmed - recovered` or `` `PCR+`/population ``."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import casadi as ca
import numpy as np

from epictl.data.names import matching
from epictl.data.series import ReadOptions, Series, column_names, read_series
from epictl.errors import InputError
from epictl.model.arrays import NamedArray
from epictl.model.numeric import Array, column, map_rows
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.source import KeyPath

_QUOTED = re.compile(r"`([^`]+)`")


@dataclass(frozen=True)
class Expression:
    """A formula in the columns of a table, written at `path` in the scenario.

    `columns` maps the formula's names to the table's headings. Its other names are constant parameters.
    """

    formula: Formula
    columns: dict[str, str]
    path: KeyPath

    def values(self, table: Series, system: System) -> Array:
        """The formula's value in each row of the table; NaN where one of its columns is missing."""
        if isinstance(self.formula.tree, syntax.Name):
            return table.values[self.columns[self.formula.tree.name]]
        symbols = {name: ca.SX.sym(name) for name in self.columns}
        graph = system.scope.scalar(self.formula, self.path, {n: NamedArray(s) for n, s in symbols.items()})
        cells = np.column_stack([table.values[name] for name in self.columns.values()])
        function = ca.Function("f", [column(list(symbols.values())), system.p], [ca.densify(graph)])
        values = map_rows(function, cells, system.values)[0][:, 0]
        known = ~np.isnan(cells).any(axis=1)
        for row in np.flatnonzero(known & ~np.isfinite(values)):
            raise system.scenario.error(self.path, f"this is not a finite number in the row of {table.label(row)}")
        return np.where(known, values, np.nan)


class DataFile:
    """The table that `fit.data` names, read with the section's keys."""

    def __init__(self, scenario: Scenario) -> None:
        fit = scenario.spec.fit
        if fit is None or fit.data is None:
            raise scenario.error(("fit", "data"), "there is no data to fit. Name a table here, or with --data FILE")
        if fit.source and not os.path.exists(fit.data):
            raise InputError(f"{fit.data}: no such file. Give your copy with --data FILE. Its source: {fit.source}")
        self.scenario = scenario
        self.path = Path(fit.data)
        self.estimated = set(fit.estimate)
        self.options = ReadOptions(**{field.name: getattr(fit, field.name) for field in fields(ReadOptions)})

    @cached_property
    def header(self) -> list[str]:
        """The names of the table's columns."""
        return column_names(self.path, self.options)

    def read(self, expressions: Sequence[Expression]) -> Series:
        """The rows of the table, with the columns that these expressions use."""
        wanted = {name: None for expression in expressions for name in expression.columns.values()}
        return read_series(self.path, list(wanted), self.options)

    def expression(self, text: str, path: KeyPath) -> Expression:
        """Read `text` as a column's name or, failing that, as a formula: `ILI-total` may be one column."""
        whole = Expression(Formula.of("value"), {"value": text}, path)
        if syntax.NAME.fullmatch(text) or matching(text, self.header):
            return whole
        quoted = {name: f"_column{index}" for index, name in enumerate(_QUOTED.findall(text))}
        try:
            formula = Formula.of(_QUOTED.sub(lambda found: quoted[found[1]], text))
        except ValueError as error:
            if quoted or re.search(r"[*/^]| [-+] ", text):
                advice = "Put a column's name in backticks if it has spaces or signs"
                raise self.scenario.error(path, f"this is neither a column nor a formula: {error}. {advice}") from None
            return whole
        aliases = {alias: name for name, alias in quoted.items()}
        columns = {name: aliases.get(name, name) for name in sorted(formula.names) if not self._is_constant(name, path)}
        if not columns:
            raise self.scenario.error(path, "this uses no column of the table")
        return Expression(formula, columns, path)

    def _is_constant(self, name: str, path: KeyPath) -> bool:
        names = self.scenario.names
        if name in self.header or name not in (*names.of_kind("parameter"), "pi") or name in names.varying:
            return False
        if name in names.spread(self.estimated):
            raise self.scenario.error(path, f"'{name}' depends on the fit, so it belongs in 'model', not in 'data'")
        return True
