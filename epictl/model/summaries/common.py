"""The parts that summaries of several kinds share."""

from typing import NotRequired

# Pydantic checks stored summaries against these types, and needs this TypedDict before Python 3.12.
from typing_extensions import TypedDict

# A figure that may be infinite or undefined. JSON then holds null.
Number = float | None
# Ends the name of a table that repeats another with further times, where the rows of that one miss something.
DETAIL = "_detail"


class Header(TypedDict):
    """The keys that every summary begins with."""

    format: int
    command: str
    version: str
    name: str
    status: str
    warnings: list[str]


class Moment(TypedDict):
    """A model time, with its date where the scenario has a `start_date`."""

    time: float
    date: NotRequired[str]


class Clock(TypedDict):
    """How model time is counted. `start_date` is the date at `start`."""

    start: float
    unit: str
    start_date: str | None


class Horizon(Clock):
    """The span of a run."""

    end: float


class ModelDescription(TypedDict):
    """What figures and findings need to know of the model. `infections` names the flows of new infections.

    With strata, `dimensions` has the labels of each dimension, and `by` the dimensions of each output that has any.
    `solved` has the value of a parameter that is written as `{R0: ...}`.
    """

    compartments: list[str]
    infected: list[str]
    infections: list[str]
    derived: list[str]
    strata: list[str]
    labels: dict[str, str]
    units: dict[str, str]
    dimensions: NotRequired[dict[str, list[str]]]
    by: NotRequired[dict[str, list[str]]]
    solved: NotRequired[dict[str, float]]


class Spread(TypedDict):
    """The mean and the median of a figure over many runs, and the central intervals that hold 50% and 95% of them."""

    mean: Number
    lower95: Number
    lower50: Number
    median: Number
    upper50: Number
    upper95: Number
