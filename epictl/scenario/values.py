"""The ways to write a value that differs between strata: a list, or values `by` named dimensions."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from pydantic import Field, WithJsonSchema, field_validator

from epictl.scenario.fields import BY_SHAPE, LIST, MAPPING, SCALAR, Constant, Formula, Initial, OneOrMore, Section
from epictl.scenario.raw import Raw

# Formulas in lists, nested to any depth. A square table of plain numbers is a single Formula.
Nested = Formula | list["Nested"]


class By(Section):
    """Values by some dimensions, nested in the order of `by`. A list of rows by one dimension is a matrix."""

    entry: ClassVar[type[Formula]] = Formula

    by: Annotated[list[str], OneOrMore, Field(min_length=1)]
    values: Annotated[Raw, WithJsonSchema({"type": ["array", "number", "string"]})]

    @field_validator("values", mode="before")
    @classmethod
    def _parse(cls, values: Raw) -> Nested:
        return [cls._parse(item) for item in values] if isinstance(values, list) else cls.entry.of(values)


class ConstantsBy(By):
    """Numbers or formulas of constant parameters, by some dimensions."""

    entry = Constant


class InitialBy(By):
    """Initial values by some dimensions."""

    entry = Initial


# A value as a scenario writes it.
Written = Formula | By | Sequence["Written"]

Formulas = Annotated[Annotated[Formula, SCALAR] | Annotated[list[Formula], LIST] | Annotated[By, MAPPING], BY_SHAPE]
Constants = Annotated[
    Annotated[Constant, SCALAR] | Annotated[list[Constant], LIST] | Annotated[ConstantsBy, MAPPING], BY_SHAPE
]
Initials = Annotated[
    Annotated[Initial, SCALAR] | Annotated[list[Initial], LIST] | Annotated[InitialBy, MAPPING], BY_SHAPE
]
