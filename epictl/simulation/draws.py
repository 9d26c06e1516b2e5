"""The table that `draws` names: a row for each draw, a column for each uncertain parameter."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from epictl.data.grid import Row, read_grids
from epictl.data.numbers import is_missing, is_number, parse_numbers
from epictl.data.options import Reading, quoted
from epictl.errors import suggest
from epictl.limits import TABLE_CELLS
from epictl.model.numeric import Array, map_rows
from epictl.model.ranges import declared_range
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario

# `noise.NAME` holds the dispersion of an observed series.
NOISE = "noise."
# In a fit's latest.yaml, `S_latest` is the value that S starts from.
LATEST = "_latest"
_COUNTERS = frozenset({"", "draw", "sample", "chain", "iteration", "index", "id", "lp__"})


@dataclass(frozen=True)
class Draws:
    """A table of parameter draws, as read from a file.

    `columns` has the values of each drawn entry of `System.constants`, and `noise` the dispersions by observed
    series. `lines` gives each draw's line in the file, for messages.
    """

    reading: Reading
    lines: list[int]
    columns: dict[Cell, Array]
    noise: dict[str, Array]

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def warnings(self) -> list[str]:
        """The warnings from reading the file."""
        return self.reading.warnings

    @property
    def names(self) -> list[str]:
        """The parameters to compile as `free`."""
        return list(dict.fromkeys(label.name for label in self.columns))

    def constants(self, system: System) -> Array:
        """A row of p for each draw."""
        result = np.tile(system.values, (len(self), 1))
        for label, values in self.columns.items():
            if label not in system.constants:
                raise self.reading.error(_not_a_constant(system, label))
            low, high = declared_range(system, label.name)
            for row in np.flatnonzero((values < low) | (values > high)):
                message = f"{label} is {values[row]:.6g}, but the model allows only {low:g} to {high:g}."
                raise self.reading.error(message, self.lines[row])
            result[:, system.constants.index(label)] = values
        self._check_others(system)
        result = system.complete(result)
        if target := system.target:
            for row in np.flatnonzero(np.isnan(result[:, target.index])):
                raise self.reading.error(f"with this draw {target.failure(result[row])}.", self.lines[row])
        self._check_initial(system, result)
        return result

    def _check_others(self, system: System) -> None:
        """Cells with no column keep their values, which is wrong for a formula of what else is drawn."""
        names = system.scenario.names
        for cell in system.constants:
            if cell.name in self.names and cell not in self.columns:
                used = names.upstream(names.needs[cell.name] & names.definitions.keys())
                if moving := sorted(used & {*self.names, *names.targeted}):
                    cause = f"{cell.name} is drawn in part, and uses {moving[0]}, which changes from draw to draw"
                    raise self.reading.error(f"{cause}. Add the column {quoted(cell)}.")

    def _check_initial(self, system: System, constants: Array) -> None:
        zeros = (np.zeros(symbol.numel()) for symbol in (system.t, system.x, system.w))
        people = system.people
        initial = map_rows(system.function(system.initial), *zeros, constants)[0][:, people]
        for row, index in np.argwhere(~(initial >= 0)):
            message = f"with this draw {system.states[people[index]]} would start at {initial[row, index]:.6g}."
            raise self.reading.error(message, self.lines[row])


def read_draws(scenario: Scenario) -> Draws:
    """Read and check the file that a scenario's `draws` names. Columns that only count the draws are skipped."""
    assert scenario.spec.draws is not None
    reading = Reading(Path(scenario.spec.draws), has_options=False)
    header, rows, delimiter = _rows(reading)
    parameters, lines = scenario.names.of_kind("parameter"), [line for line, _ in rows]
    found: dict[Cell, Array] = {}
    for index, label in enumerate(map(Cell.parse, header)):
        name = label.name
        if name not in parameters and not label.startswith(NOISE):
            if name.lstrip(".").casefold() in _COUNTERS:
                continue
            raise reading.error(f"the column {quoted(label)} is not a parameter.{_advice(scenario, name)}")
        if label in found:
            raise reading.error(f"two columns are named {quoted(label)}.")
        cells = [cells[index] for _, cells in rows]
        found[label] = np.array(parse_numbers(cells, lines, label, reading, delimiter=delimiter))
        for row in np.flatnonzero(~np.isfinite(found[label]) | (label.startswith(NOISE) & (found[label] < 0))):
            raise reading.error(f"{quoted(label)} has no usable value ({quoted(cells[row])}).", lines[row])
    columns = {label: values for label, values in found.items() if not label.startswith(NOISE)}
    if not columns:
        raise reading.error("no column is named after a parameter.")
    noise = {label.removeprefix(NOISE): values for label, values in found.items() if label not in columns}
    draws = Draws(reading, lines, columns, noise)
    if starts_from_latest(scenario) and not any(name.endswith(LATEST) for name in draws.names):
        reading.warn("these draws all start from the best-fit state. In latest_draws.csv each has its own.")
    return draws


def _rows(reading: Reading) -> tuple[list[str], list[Row], str | None]:
    grid, *others = read_grids(reading)
    if others:
        raise reading.error("the workbook has several sheets. Save the draws as a file of their own.")
    filled = (row for row in grid.rows() if "".join(row[1]).strip() and not _is_remark(row[1][0]))
    line, header = next(filled, (0, [""]))
    if any(map(is_number, header)):
        raise reading.error("the first row must name the parameters, as in beta,gamma.", line)
    rows = list(islice(filled, TABLE_CELLS // len(header) + 1))
    if not rows or len(rows) * len(header) > TABLE_CELLS:
        raise reading.error(f"the limit is {TABLE_CELLS:,} cells." if rows else "there are no draws under the header.")
    for line, cells in rows:
        if len(cells) != len(header):
            raise reading.error(f"the row has {len(cells)} cells, but the header has {len(header)}.", line)
    return [cell.strip() for cell in header], rows, grid.delimiter


def _is_remark(cell: str) -> bool:
    """Stan writes its settings after `#`, but `#N/A` is a spreadsheet's missing value."""
    return cell.startswith(("#", "sep=")) and not is_missing(cell)


def starts_from_latest(scenario: Scenario) -> bool:
    """Whether a scenario is a fit's latest.yaml, in which every initial value is a parameter such as `S_latest`."""
    given = list(scenario.spec.initial.values())
    return bool(given) and all(
        isinstance(value, Formula) and value.names == {value.text} and value.text.endswith(LATEST) for value in given
    )


def _advice(scenario: Scenario, name: str) -> str:
    if starts_from_latest(scenario):
        return " A fit's latest.yaml goes with its latest_draws.csv."
    if name.endswith(LATEST):
        return " A fit's latest_draws.csv goes with its latest.yaml, and draws.csv with fitted.yaml."
    if name in scenario.spec.model.compartments:
        return f" To draw its starting value, make that a parameter, as in initial: {{{name}: {name}0}}."
    return suggest(name, scenario.names.of_kind("parameter"))


def _not_a_constant(system: System, label: Cell) -> str:
    name = label.name
    if entries := [other for other in system.constants if other.name == name]:
        return f"the column {quoted(label)} names no single value of {name}.{suggest(label, entries)}"
    if name in system.scenario.spec.controls:
        return f"{name} is a control, so it cannot be drawn."
    return f"{name} is a matrix or a formula that changes over time, so it cannot be drawn. Draw a constant inside it."
