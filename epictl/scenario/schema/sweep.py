"""The keys of a scenario's `sweep` section."""

from typing import Annotated, Literal

from pydantic import Field

from epictl import limits
from epictl.scenario.fields import BY_SHAPE, LIST, MAPPING, SCALAR, Constant, OneOrMore, Section
from epictl.scenario.schema.distributions import Distribution, Pair

Triple = Annotated[list[Constant], Field(min_length=3, max_length=3)]


class Range(Distribution):
    """The values of a swept parameter: a grid or a distribution."""

    linspace: Triple | None = Field(None, description="The first value, the last, and how many, evenly spaced.")
    geomspace: Triple | None = Field(None, description="The first value, the last, and how many, in equal ratios.")
    loguniform: Pair | None = Field(None, description="The least and the greatest value.")


Values = Annotated[
    Annotated[Constant, SCALAR] | Annotated[list[Constant], Field(min_length=1), LIST] | Annotated[Range, MAPPING],
    BY_SHAPE,
]


class Sweep(Section):
    """The runs that `sweep` makes, and what it records of each."""

    command: Literal["simulate", "optimize", "fit", "analyze"] = "simulate"
    vary: Annotated[dict[str, Values], Field(min_length=1)]
    samples: int | None = Field(None, ge=1, le=limits.SWEEP_RUNS, description="How many draws of the distributions.")
    sampling: Literal["latin-hypercube", "random", "sobol"] | None = Field(None, description="Default: the first.")
    sensitivity: Literal["prcc", "sobol"] | None = None
    record: Annotated[list[str], OneOrMore] = Field([], description="Paths into the command's summary.")
