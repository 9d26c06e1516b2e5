"""The keys of a scenario. `epictl schema` prints these, and docs/scenario.md explains them."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from epictl.scenario.fields import (
    BY_SHAPE,
    LIST,
    MAPPING,
    MAPPING_OR_NOT,
    SCALAR,
    Comparison,
    Constant,
    Date,
    Formula,
    Identifier,
    Initial,
    OneOrMore,
    PerStratum,
    Section,
    Time,
)
from epictl.scenario.raw import Raw
from epictl.scenario.schema.analyze import Analyze
from epictl.scenario.schema.fit import Fit
from epictl.scenario.schema.sweep import Sweep

FORMAT = 1
# What `.inf` stands for in a control's bounds.
UNBOUNDED = 1e300
STOCHASTIC_METHODS = ("gillespie", "tau-leap")
DAYS_PER_UNIT = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


def _exactly_one(section: Section, *keys: str) -> None:
    given = [key for key in keys if getattr(section, key) is not None]
    if len(given) != 1:
        found = f", not {' and '.join(given)} (null removes an inherited key)" if given else ""
        raise ValueError(f"give exactly one of {', '.join(keys)}{found}")


class Schedule(Section):
    """A parameter that changes with time. `{file: x.csv, column: u}` is read into one of these keys."""

    steps: Annotated[dict[Time, PerStratum[Constant]], Field(min_length=1)] | None = None
    linear: Annotated[dict[Time, PerStratum[Constant]], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _exactly_one(self, "steps", "linear")
        return self

    @property
    def knots(self) -> dict[Time, PerStratum[Constant]]:
        """The values by their times, as written."""
        return self.steps or self.linear or {}


Value = Annotated[
    Annotated[Formula, SCALAR] | Annotated[list[PerStratum[Constant]], LIST] | Annotated[Schedule, MAPPING], BY_SHAPE
]


def _long_form(value: Raw) -> Raw:
    return value if isinstance(value, dict) and not {"steps", "linear"} & set(value) else {"default": value}


class Parameter(Section):
    """A parameter as a model declares it."""

    default: Value | None = None
    unit: str = ""
    description: str = ""
    min: Constant | None = None
    max: Constant | None = None


class Flow(Section):
    """A movement of people between compartments, at a rate."""

    source: str | None = Field(None, alias="from", description="Left out for births.")
    target: str | None = Field(None, alias="to", description="Left out for deaths.")
    rate: Formula = Field(description="The whole flow per unit time, not per head.")

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Self:
        if self.source == self.target:
            raise ValueError("'from' and 'to' are the same" if self.source else "give 'from', 'to' or both")
        return self


class Model(Section):
    """A compartmental model."""

    description: str = ""
    compartments: Annotated[list[Identifier], Field(min_length=1)]
    infected: Annotated[list[str], OneOrMore] = []
    labels: dict[str, str] = Field({}, description="Words for compartments and derived values, used in figures.")
    unit: str = Field("", description="What the compartments count, such as people; used in figures.")
    strata: dict[str, Annotated[list[str], Field(min_length=1)]] = {}
    parameters: dict[Identifier, Annotated[Parameter, BeforeValidator(_long_form)]] = {}
    derived: dict[Identifier, Formula] = {}
    flows: dict[Identifier, Flow] = {}
    equations: dict[str, Formula] = {}


class FreeEnd(Section):
    """A final time that `optimize` chooses."""

    min: Time
    max: Time
    guess: Time | None = None


class Horizon(Section):
    """The span of a run, and how time is counted."""

    start: Constant = Constant.of(0)
    end: Annotated[Annotated[Time, SCALAR] | Annotated[FreeEnd, MAPPING], MAPPING_OR_NOT] | None = None
    step: Constant | None = Field(None, description="The spacing of output rows.")
    unit: Literal["hour", "day", "week", "month", "year"] = "day"
    start_date: Date | None = Field(None, description="The date at time.start.")


class Event(Section):
    """An instantaneous change of compartments or parameters."""

    at: Annotated[list[Time], OneOrMore] | None = None
    every: Constant | None = None
    when: Comparison | None = None
    start: Time | None = Field(None, alias="from")
    until: Time | None = None
    changes: Annotated[dict[str, PerStratum[Formula]], Field(min_length=1)] = Field(alias="set")

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        _exactly_one(self, "at", "every", "when")
        if self.at is not None and (self.start or self.until):
            raise ValueError("'from' and 'until' go with 'every' or 'when', not with 'at'")
        if self.when and self.when.operator == "==":
            raise ValueError("'when' needs one of > >= < <=, because a value is never exactly equal")
        return self


class Control(Section):
    """A parameter whose schedule `optimize` chooses."""

    min: PerStratum[Constant] | None = None
    max: PerStratum[Constant] | None = None
    start: Time | None = Field(None, alias="from")
    until: Time | None = None
    hold: Constant | None = Field(None, description="The control changes only this often.")
    levels: Annotated[list[Constant], Field(min_length=1)] | None = None
    per_stratum: bool = Field(False, description="One control for each stratum; implied by a list value.")

    @model_validator(mode="before")
    @classmethod
    def _infinite_bounds(cls, data: Raw) -> Raw:
        if not isinstance(data, dict):
            return data
        unbounded = {key for key, value in (("min", -float("inf")), ("max", float("inf"))) if data.get(key) == value}
        return data | {key: -UNBOUNDED if key == "min" else UNBOUNDED for key in unbounded}

    @property
    def is_per_stratum(self) -> bool:
        """Whether each stratum has a control of its own."""
        return self.per_stratum or isinstance(self.min, list) or isinstance(self.max, list)


class Objective(Section):
    """What `optimize` minimises or maximises: the sum of the terms given."""

    running: Formula | None = None
    terminal: Formula | None = None
    peak: Formula | None = None
    sense: Literal["minimize", "maximize"] = "minimize"

    @model_validator(mode="after")
    def _has_a_term(self) -> Self:
        if not (self.running or self.terminal or self.peak):
            raise ValueError("give at least one of running, terminal, peak")
        return self


class Constraint(Section):
    """A limit that holds at all times, on an integral, or at the final time."""

    path: Comparison | None = None
    integral: Comparison | None = None
    final: Comparison | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _exactly_one(self, "path", "integral", "final")
        return self

    @property
    def kind(self) -> Literal["path", "integral", "final"]:
        """The name of the one key that is given."""
        return "path" if self.path else "integral" if self.integral else "final"

    @property
    def comparison(self) -> Comparison:
        """The value of that key."""
        return getattr(self, self.kind)


class Solver(Section):
    """The numerical methods and their settings."""

    method: Literal["auto", "rk4", "lsoda", "radau", "dop853", "gillespie", "tau-leap"] = "auto"
    rtol: Constant = Constant.of(1e-8)
    step: Constant | None = Field(None, description="The step of rk4 (default: time.step).")
    control: Literal["direct", "forward-backward"] = "direct"
    starts: int = Field(1, ge=1, le=1000, description="How many starting policies optimize tries.")
    compare_controls: bool = Field(False, description="Also solve with each subset of the controls.")
    confidence: float = Field(0.95, gt=0, lt=1, description="With draws: the chance that each constraint must hold.")
    runs: int | None = Field(None, ge=1, description="How many stochastic runs simulate makes.")
    seed: int = Field(0, ge=0)


class Spec(Section):
    """An epictl scenario."""

    format: Literal[1] = 1
    name: str | None = None
    description: str = ""
    model: Model
    parameters: dict[Identifier, Value] = {}
    initial: dict[str, PerStratum[Initial]] = {}
    time: Horizon = Field(default_factory=lambda: Horizon.model_construct())
    derived: dict[Identifier, Formula] = {}
    events: list[Event] = []
    controls: dict[str, Control] = {}
    objective: Objective | None = None
    constraints: dict[str, Constraint] = {}
    solver: Solver = Field(default_factory=lambda: Solver.model_construct())
    draws: str | None = Field(None, description="A CSV of parameter draws: simulate forecasts, optimize is robust.")
    fit: Fit | None = None
    analyze: Analyze | None = None
    sweep: Sweep | None = None
