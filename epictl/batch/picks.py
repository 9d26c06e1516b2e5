"""Picks in a sweep: one cell of a parameter under `vary`, and a sum over some strata, or Rt, under `record`.

Each gets a name of its own in a copy of the scenario, as a user would give it one. Every command, and the kernel, can
then take it as it takes any parameter, derived value or flow.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from epictl.errors import InputError
from epictl.model.compiler import compile_system
from epictl.model.scope import Scope
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell, ShapeError, cells, describe, picks, picks_of, union
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.raw import Raw
from epictl.scenario.schema.spec import STOCHASTIC_METHODS
from epictl.scenario.values import By, Nested

_SECTIONS = ("final", "peak", "total")


class Picks:
    """A `scenario` with a name for each pick of its sweep.

    `varied` has the parameter for each key of `vary`. `recorded` has the derived value or tally for each recorded
    pick, by the section of the summary and the pick as written.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.spec.sweep is not None
        self.scenario, self._sweep = scenario, scenario.spec.sweep
        self._taken: dict[Cell, str] = {}
        self.varied = [self._vary(key) for key in self._sweep.vary]
        self.recorded = {(section, cell): self._record(section, cell) for section, cell in list(self._lacking())}

    def rename(self, summary: Mapping[str, object]) -> None:
        """Put each recorded pick into a summary of `scenario` as it was written."""
        for (section, cell), name in self.recorded.items():
            if isinstance(values := summary.get(section), dict) and name in values:
                values[cell] = values[name]
        for section in _SECTIONS:
            if isinstance(values := summary.get(section), dict):
                for name in self.recorded.values():
                    values.pop(name, None)

    def _new_name(self, cell: Cell) -> str:
        name = "_".join([cell.name, *(re.sub(r"\W", "_", label, flags=re.ASCII) for label in cell.labels or ["value"])])
        while name in self.scenario.names.definitions:
            name += "_"
        return name

    def _vary(self, key: str) -> str:
        cell, scope, path = Cell.parse(key), Scope(self.scenario), ("sweep", "vary", key)
        if cell.is_whole:
            return key
        value = self.scenario.names.definitions[cell.name].value
        by = scope.named(value.by, path) if isinstance(value, By) else list(scope.listed)
        entries = _entries(value.values if isinstance(value, By) else value)
        is_matrix = isinstance(entries, list) and any(isinstance(row, list) for row in entries)
        if not isinstance(value, By | list) or (is_matrix and (len(by) == 1 or isinstance(value, list))):
            cause = f"a pick needs {cell.name} to be a list, or values by dimensions, and not a matrix"
            raise self.scenario.error(path, f"{cause}. Vary a parameter that its values use")
        with scope.errors_at(path):
            picked = picks_of(cell.stratum, union(by), scope.dimensions, cell.name)
        whole = Cell(cell.name, [item.labels[picked.get(item, 0)] for item in union(by)])
        if len(picked) < len(by):
            raise self.scenario.error(path, f"{cell.name} is {describe(union(by))}. Pick one cell, as in {whole}")
        if whole in self._taken:
            raise self.scenario.error(path, f"this is the same cell as {self._taken[whole]}")
        self._taken[whole], name = key, self._new_name(cell)
        places = [(len(item), picked[item]) for item in by]
        if isinstance(value, list):
            strata = cells(cell.name, union(by))
            places = [(len(strata), strata.index(whole))]
        try:
            entries, old = _replaced(entries, places, name)
        except ShapeError:
            raise self.scenario.error(path, f"the values of {cell.name} do not fit its dimensions") from None
        written = {"by": value.by, "values": entries} if isinstance(value, By) else entries
        self.scenario = self.scenario.updated({f"parameters.{cell.name}": written, f"parameters.{name}": old})
        return name

    def _lacking(self) -> Iterator[tuple[str, Cell]]:
        """The recorded picks that no summary has as they are written, each once."""
        spec, names = self.scenario.spec, self.scenario.names
        pattern = rf"({'|'.join(_SECTIONS)})\.(Rt|\w+\[.*\])(\.[\w.]+)?"
        matches = [re.fullmatch(pattern, path) for path in self._sweep.record]
        wanted = list(dict.fromkeys((found[1], Cell.parse(found[2])) for found in matches if found))
        if not wanted or self._sweep.command not in ("simulate", "optimize"):
            return
        # A tally would use up random numbers, and so change the runs.
        stochastic = spec.solver.runs or spec.solver.method in STOCHASTIC_METHODS
        # What is wrong with the scenario or with a pick is reported when the first run is made.
        with suppress(InputError):
            system = compile_system(self.scenario, compact=True)
            for section, cell in wanted:
                known = system.flow_cells if section == "total" else system.outputs
                if cell.is_whole and names.of_rt and section != "total":
                    yield section, cell
                elif cell.labels and cell not in known and any(cell.name == other.name for other in known):
                    with suppress(ShapeError):
                        picks(cell.stratum, system.scope.values[cell.name].dimensions)
                        if not (stochastic and section == "total"):
                            yield section, cell

    def _record(self, section: str, cell: Cell) -> str:
        name, formula = self._new_name(cell), f"sum({cell})" if cell.labels else str(cell)
        change = {f"model.flows.{name}": {"rate": formula}} if section == "total" else {f"derived.{name}": formula}
        self.scenario = self.scenario.updated(change)
        return name


def _entries(values: Nested | object) -> Raw:
    """Nested formulas as a scenario writes them."""
    if isinstance(values, list):
        return [_entries(item) for item in values]
    if not isinstance(values, Formula):
        return None
    return [list(row) for row in values.tree] if isinstance(values.tree, syntax.Table) else values.text


def _replaced(entries: Raw, places: Sequence[tuple[int, int]], new: str) -> tuple[Raw, Raw]:
    """Nested entries with one replaced, and the old one. `places` has the length and the index at each depth."""
    if not places:
        return new, entries
    (length, index), *inner = places
    result = list(entries) if isinstance(entries, list) else [entries] * length
    if len(result) != length:
        raise ShapeError
    result[index], old = _replaced(result[index], inner, new)
    return result, old
