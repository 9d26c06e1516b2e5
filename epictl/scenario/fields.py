"""The kinds of value that a scenario key can hold: formulas, constants, times and names."""

import datetime
import re
import sys
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainValidator,
    Tag,
    WithJsonSchema,
)
from pydantic_core import core_schema

from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell
from epictl.scenario.raw import Document, Raw

_ANY_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}")
# In a JSON Schema from Pydantic, the key that stands for a section within another. `json_schema` resolves it.
SECTION = "$section"
_DATE = re.compile(r"\d{4}-\d{1,2}-\d{1,2}")


class Section(BaseModel):
    """The base of every mapping in a scenario. Its validator is built on first use, to keep start-up short."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        if handler.field_name is None:
            return handler(source)
        # Within another section, so that it is built only if a scenario has it.
        return core_schema.no_info_plain_validator_function(cls.model_validate)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: core_schema.CoreSchema, handler: GetJsonSchemaHandler) -> Document:
        return {SECTION: f"{cls.__module__}.{cls.__name__}"} if schema["type"] == "function-plain" else handler(schema)


@dataclass(frozen=True)
class Formula:
    """A number, or an expression of parameters, compartments, derived values, flows and t."""

    text: str
    tree: syntax.Tree

    @classmethod
    def of(cls, value: Raw) -> Self:
        """Parse a scenario's value. A ValueError says what is wrong with it."""
        if isinstance(value, syntax.Table):
            return cls(f"a {len(value)} by {len(value)} matrix", value)
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ValueError(f"expected a number or a formula, not {describe_type(value)}")
        if not isinstance(value, str):
            if not abs(value) <= sys.float_info.max:
                raise ValueError("expected a finite number")
            return cls(repr(value), syntax.Number(float(value)))
        if _DATE.fullmatch(value):
            raise ValueError("expected a number or a formula, not a date")
        return cls(value, syntax.parse(value))

    @property
    def names(self) -> set[str]:
        """The names that the formula uses."""
        return {name.name for name in syntax.names(self.tree)}

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.of)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: core_schema.CoreSchema, handler: GetJsonSchemaHandler) -> Document:
        return {"type": ["number", "string"]}


class Constant(Formula):
    """A number, or an expression of constant parameters."""


class Initial(Formula):
    """A number, or an expression of the parameters' values at the start."""


class Comparison(Formula):
    """Two formulas joined by a comparison."""

    @classmethod
    def of(cls, value: Raw) -> Self:
        """Parse a comparison. A ValueError says what is wrong with it."""
        if not isinstance(value, str):
            raise ValueError(f"expected a comparison such as 'I <= 100', not {describe_type(value)}")
        return cls(value, syntax.split_comparison(value)[1])

    @property
    def operator(self) -> str:
        """The comparison's symbol, such as `<=`."""
        assert isinstance(self.tree, syntax.Call)
        return self.tree.function

    @property
    def sides(self) -> tuple[Formula, Formula]:
        """The formulas on its left and on its right."""
        left, tree, right = syntax.split_comparison(self.text)
        return Formula(left, tree.arguments[0]), Formula(right, tree.arguments[1])


class Condition(Formula):
    """A comparison, or comparisons joined by and, or and not."""

    @classmethod
    def of(cls, value: Raw) -> Self:
        """Parse a condition. A ValueError says what is wrong with it."""
        if not isinstance(value, str) or not syntax.is_logical(tree := syntax.parse(value)):
            raise ValueError(f"expected a comparison such as 'I > 100', not {describe_type(value)}")
        return cls(value, tree)

    @property
    def margin(self) -> Formula:
        """A formula that is positive where the condition holds, or zero too if it is `inclusive`."""
        if not isinstance(self.tree, syntax.Call) or self.tree.function not in syntax.INEQUALITIES:
            return Formula(self.text, syntax.Chain(self.tree, (("-", syntax.Number(0.5)),)))
        greater, lesser = self.tree.arguments[:: 1 if ">" in self.tree.function else -1]
        return Formula(self.text, syntax.Chain(greater, (("-", lesser),)))

    @property
    def inclusive(self) -> bool:
        """Whether it holds where its margin is zero."""
        return isinstance(self.tree, syntax.Call) and self.tree.function in ("<=", ">=")


@dataclass(frozen=True)
class Period:
    """A length of time with its unit, such as `1 month`."""

    count: float
    unit: str


def describe_type(value: Raw) -> str:
    """What kind of value this is, in the words of an error message."""
    kinds = {dict: "a mapping", list: "a list", bool: "true or false", type(None): "an empty value"}
    return kinds.get(type(value), repr(value)[:60])


def parse_date(value: Raw) -> datetime.date:
    """The date that a scenario's value stands for. Its year has four digits; one that reads two ways is refused."""
    if not isinstance(value, str) or not _ANY_DATE.fullmatch(value):
        raise ValueError(f"expected a date written as 2020-02-28, not {describe_type(value)}")
    first, second, third = map(int, re.split(r"[-/.]", value))
    if value[:4].isdigit():
        year, month, day = first, second, third
    elif first > 12 or second > 12 or first == second:
        year, month, day = third, min(first, second), max(first, second)
    else:
        readings = f"{third}-{second:02}-{first:02} or {third}-{first:02}-{second:02}"
        raise ValueError(f"{value} may be {readings}. Write the date as year-month-day")
    try:
        return datetime.date(year, month, day)
    except ValueError as error:
        raise ValueError(f"{value} is not a date: {error}") from None


def parse_time(value: Raw) -> Constant | datetime.date:
    """A time, which a scenario writes as a constant or as a date."""
    if isinstance(value, str) and re.fullmatch(r"\d+([-/.])\d+\1\d{4}|\d{4}([-/.])\d\d?\2\d\d?", value):
        return parse_date(value)
    return Constant.of(value)


def parse_period(value: Raw) -> Constant | Period:
    """The time between events: a constant, or a number with a unit."""
    found = isinstance(value, str) and re.fullmatch(r"(\d+\.?\d*) +(hour|day|week|month|year)s?", value)
    return Period(float(found[1]), found[2]) if found else Constant.of(value)


def parse_selection(value: Raw) -> Cell:
    """A name, perhaps with picks, such as `S[none]`."""
    if not isinstance(value, str):
        raise ValueError(f"expected the name of a compartment, not {describe_type(value)}")
    return Cell.parse(value)


def _check_name(name: str) -> str:
    if not syntax.NAME.fullmatch(name):
        raise ValueError(f"'{name}' is not a name: use letters, digits and _, and do not start with a digit")
    if name == "t":
        raise ValueError("'t' is reserved for time. Choose another name")
    return name


def _as_list(value: Raw) -> Raw:
    return value if isinstance(value, list) else [value]


def _shape(value: Raw) -> str:
    return "<list>" if isinstance(value, list) else "<mapping>" if isinstance(value, dict) else "<scalar>"


def _mapping_or_not(value: Raw) -> str:
    return "<mapping>" if isinstance(value, dict) else "<scalar>"


# A union's member is picked by the value's shape, so that an error speaks of that member alone.
SCALAR, LIST, MAPPING = Tag("<scalar>"), Tag("<list>"), Tag("<mapping>")
BY_SHAPE = Discriminator(_shape)
MAPPING_OR_NOT = Discriminator(_mapping_or_not)

Date = Annotated[datetime.date, PlainValidator(parse_date), WithJsonSchema({"type": "string", "format": "date"})]
Time = Annotated[Constant | datetime.date, PlainValidator(parse_time), WithJsonSchema({"type": ["number", "string"]})]
Every = Annotated[Constant | Period, PlainValidator(parse_period), WithJsonSchema({"type": ["number", "string"]})]
Selection = Annotated[Cell, PlainValidator(parse_selection), WithJsonSchema({"type": "string"})]
Identifier = Annotated[str, AfterValidator(_check_name)]
OneOrMore = BeforeValidator(_as_list)
