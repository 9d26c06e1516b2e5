"""Distributions, as priors and sweeps write them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from epictl.scenario.fields import Constant, Section

Pair = Annotated[list[Constant], Field(min_length=2, max_length=2)]


class Distribution(Section):
    """A probability distribution, by its family and two parameters."""

    uniform: Pair | None = Field(None, description="The least and the greatest value.")
    normal: Pair | None = Field(None, description="The mean and the standard deviation.")
    lognormal: Pair | None = Field(None, description="The mean and the standard deviation of the logarithm.")
    gamma: Pair | None = Field(None, description="The shape and the scale.")
    beta: Pair | None = Field(None, description="The two shapes.")

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(
                f"give exactly one of {', '.join(type(self).model_fields)} (null removes an inherited key)"
            )
        return self

    @property
    def family(self) -> str:
        """The name of the one key that is given."""
        return next(name for name, value in self if value is not None)
