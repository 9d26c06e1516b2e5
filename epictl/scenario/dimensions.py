"""Dimensions, such as age or region, and the cells that they divide a quantity into."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from epictl.errors import suggest


@dataclass(frozen=True)
class Dimension:
    """One key of `model.strata`, with its labels. `position` is its place among the model's dimensions."""

    name: str
    labels: tuple[str, ...]
    position: int

    def __len__(self) -> int:
        return len(self.labels)

    def __hash__(self) -> int:
        return hash(self.name)


# Always in the order of `model.strata`. The cells of a quantity are stored with the last dimension varying fastest.
Dimensions = tuple[Dimension, ...]


class Cell(str):
    """One scalar entry of a named quantity: `beta`, `I[old,north]`, or `beta[30]` for a knot of a schedule.

    `labels` has a label for each of the quantity's dimensions, and `knot` is the time of a schedule's value as the
    scenario writes it. A cell is also the text that heads its column, so it serves as a key of tables and summaries.
    """

    name: str
    labels: tuple[str, ...]
    knot: str | None

    def __new__(cls, name: str, labels: Iterable[str] = (), knot: str | None = None) -> Self:
        labels = tuple(labels)
        text = name + ("" if knot is None else f"[{knot}]") + (f"[{','.join(labels)}]" if labels else "")
        cell = super().__new__(cls, text)
        cell.name, cell.labels, cell.knot = name, labels, knot
        return cell

    def __reduce__(self) -> tuple[type[Self], tuple[str, tuple[str, ...], str | None]]:
        return type(self), (self.name, self.labels, self.knot)

    @classmethod
    def parse(cls, text: str) -> Self:
        """The cell that a column's heading or an option names. This is the only code that reads such a text.

        Text alone cannot tell a knot from a label, so a single pair of brackets is taken to hold labels. Text of
        any other form is a name without labels.
        """
        name, bracket, rest = text.partition("[")
        if not bracket or not rest.endswith("]"):
            return cls(text)
        knot, both, labels = rest[:-1].partition("][")
        return cls(name, labels.split(","), knot) if both else cls(name, knot.split(","))

    @property
    def is_whole(self) -> bool:
        """Whether this stands for the whole quantity: a scalar, or a total over the strata."""
        return not self.labels and self.knot is None

    @property
    def index_text(self) -> str:
        """All that a key's brackets pick, as one index. `S[old][north]` picks what `S[old,north]` does."""
        return ",".join(filter(None, [self.knot, self.stratum])).replace("][", ",")

    @property
    def stratum(self) -> str:
        """The labels as outputs write them, such as `old,north`."""
        return ",".join(self.labels)


def split_cells(text: str) -> list[str]:
    """The texts of cells that are joined by commas, as in `S,I[old,north]`."""
    return [part.strip() for part in re.split(r",(?![^\[]*\])", text)]


def count_cells(dimensions: Iterable[Dimension]) -> int:
    """How many cells a quantity with these dimensions has."""
    return math.prod(map(len, dimensions))


def cells(name: str, dimensions: Dimensions, knot: str | None = None) -> list[Cell]:
    """The cells of a quantity, in the order in which they are stored."""
    return list(_cells(name, dimensions, knot))


@lru_cache(maxsize=64)
def _cells(name: str, dimensions: Dimensions, knot: str | None) -> tuple[Cell, ...]:
    return tuple(Cell(name, labels, knot) for labels in itertools.product(*(item.labels for item in dimensions)))


def union(*groups: Iterable[Dimension]) -> Dimensions:
    """The dimensions that any of the groups has."""
    found = set().union(*groups)
    return tuple(sorted(found, key=lambda dimension: dimension.position)) if len(found) > 1 else tuple(found)


class ShapeError(ValueError):
    """Values were combined in a way that their dimensions do not allow. The message is for the user."""


def describe(dimensions: Dimensions) -> str:
    """The dimensions of a value in the words of a message: `by age and dose`, or `one number`."""
    *others, last = [dimension.name for dimension in dimensions] or [""]
    return f"by {', '.join(others)}{' and ' * bool(others)}{last}" if dimensions else "one number"


def find_dimension(name: str, dimensions: Dimensions) -> Dimension:
    """The dimension of that name."""
    known = {dimension.name: dimension for dimension in dimensions}
    if name not in known:
        raise ShapeError(f"unknown dimension '{name}'.{suggest(name, known) or ' List it under model.strata.'}")
    return known[name]


def picks(index: str, dimensions: Dimensions) -> dict[Dimension, int]:
    """What an index such as `old,north` or `dose=none` picks: the number of a label in some of the dimensions.

    Labels for all the dimensions in their order need no names, even where two dimensions share a label.
    """
    # A label may itself hold a comma or an equals sign, so whole strata are tried first.
    if index.count(",") >= len(dimensions) - 1:
        for cell in cells("", dimensions) if dimensions else ():
            if cell.stratum == index:
                return {item: item.labels.index(label) for item, label in zip(dimensions, cell.labels, strict=True)}
    result: dict[Dimension, int] = {}
    for part in index.split(","):
        dimension, label = _owner(part.strip(), dimensions)
        if dimension in result:
            raise ShapeError(f"[{index}] picks two labels of {dimension.name}. Add up two picks, or use sum")
        result[dimension] = dimension.labels.index(label)
    return result


def _owner(part: str, dimensions: Dimensions) -> tuple[Dimension, str]:
    """The dimension and the label that one part of an index names."""
    label, candidates = part, dimensions
    name, equals, rest = (text.strip() for text in part.partition("="))
    if equals and name.isidentifier() and not any(part in dimension.labels for dimension in dimensions):
        label, candidates = rest, (find_dimension(name, dimensions),)
    owners = [dimension for dimension in candidates if label in dimension.labels]
    if len(owners) > 1:
        names = " and of ".join(dimension.name for dimension in owners)
        raise ShapeError(f"'{label}' is a label of {names}. Say which, as in [{owners[0].name}={label}]")
    if not owners:
        known = [other for dimension in candidates for other in dimension.labels]
        raise ShapeError(f"unknown stratum '{label}'.{suggest(label, known)}")
    return owners[0], label


def picks_of(index: str, own: Dimensions, model: Dimensions, subject: str) -> dict[Dimension, int]:
    """The `picks` in a quantity with the dimensions `own`. An error says if the label is of another of the model's."""
    try:
        return picks(index, own)
    except ShapeError:
        lacking = [dimension for dimension in picks(index, union(own, model)) if dimension not in own]
    raise ShapeError(f"[{index}] picks a stratum of {lacking[0].name}, but {subject} is {describe(own)}")
