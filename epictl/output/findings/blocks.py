"""The paragraphs and tables that findings are made of, and the formats of numbers, times and names in them."""

import importlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

from typing_extensions import ReadOnly, TypedDict

from epictl.model.summaries.common import Clock, Header, ModelDescription, Moment, Number
from epictl.output.kinds import kind_of
from epictl.scenario.dimensions import Cell


@dataclass(frozen=True)
class Grid:
    """A small table of text. The columns in `numeric` are aligned right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()


# A string is a paragraph. The first block of a command's findings is its headline.
Block = str | Grid


class Described(TypedDict):
    """The keys of a summary that say how its times and variables are to be named."""

    time: ReadOnly[Clock]
    model: ReadOnly[ModelDescription]


def findings(summary: Header) -> list[Block]:
    """What a result says, as paragraphs and tables with the headline first. Empty blocks are left out."""
    module = importlib.import_module(f"epictl.output.findings.{kind_of(summary)}")
    blocks = [*module.findings(summary), *_solved(summary)]
    return [block for block in blocks if (block.rows if isinstance(block, Grid) else block)]


def _solved(summary: Header) -> list[str]:
    """A line on a parameter that was solved for R0. A sweep's runs have a value each, and so get none."""
    if "model" not in summary or summary["command"] == "sweep":
        return []
    solved = cast(Described, summary)["model"].get("solved", {})
    return [f"{name} = {number(value, 6)}, solved for the target R0." for name, value in solved.items()]


def number(value: Number, digits: int = 5) -> str:
    """A number to `digits` significant digits, or a dash for null. One with more digits is rounded to a whole."""
    if value is None:
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def formatted(value: Number, spec: str) -> str:
    """A number in the format `spec`, such as ".2f", or a dash for null."""
    return "-" if value is None else format(value, spec)


def percent(share: Number, digits: int = 3) -> str:
    """A share as a percentage with `digits` significant digits, or a dash for null."""
    return "-" if share is None else f"{number(100 * share, digits)}%"


def moment(summary: Described, found: Moment) -> str:
    """A time as text, such as `day 9.66`, with its date where that is known."""
    text = f"{summary['time']['unit']} {number(found['time'], 4)}"
    return f"{text} ({found['date']})" if "date" in found else text


def label(summary: Described, name: str) -> str:
    """A variable's name for a reader, such as `Infectious (I)`, or its bare name if the model has no word for it."""
    word = summary["model"]["labels"].get(Cell.parse(name).name)
    word = word or ("Effective reproduction number" if name == "Rt" else None)
    return f"{word} ({name})" if word else name


def main_variable(model: ModelDescription) -> str | None:
    """The infected compartment that a reader looks for first: I, where there is one."""
    infected = model["infected"]
    return "I" if "I" in (infected or model["compartments"]) else infected[-1] if infected else None


def unstratified(names: Iterable[str]) -> list[str]:
    """Those of the names that stand for a whole quantity, and not for one of its cells."""
    return [name for name in names if Cell.parse(name).is_whole]
