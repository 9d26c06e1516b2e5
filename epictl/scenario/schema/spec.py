"""The keys of a scenario. `epictl schema` prints these, and docs/scenario.md explains them."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epictl import limits
from epictl.errors import nearest
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import (
    BY_SHAPE,
    LIST,
    MAPPING,
    MAPPING_OR_NOT,
    SCALAR,
    Comparison,
    Condition,
    Constant,
    Date,
    Every,
    Formula,
    Identifier,
    OneOrMore,
    Section,
    Selection,
    Time,
)
from epictl.scenario.raw import Raw
from epictl.scenario.schema.analyze import Analyze
from epictl.scenario.schema.fit import Fit
from epictl.scenario.schema.sweep import Sweep
from epictl.scenario.values import Constants, ConstantsBy, Formulas, Initials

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

    steps: Annotated[dict[Time, Constants], Field(min_length=1)] | None = None
    linear: Annotated[dict[Time, Constants], Field(min_length=1)] | None = None
    repeat: Constant | None = Field(None, description="The schedule repeats with this period from its first time.")
    by: Annotated[list[str], OneOrMore] = Field([], description="The dimensions of the lists among its values.")

    @model_validator(mode="before")
    @classmethod
    def _lists_by(cls, data: Raw) -> Raw:
        if isinstance(data, dict) and len(data) > 1 and not any(nearest(key, cls.model_fields) for key in data):
            example = "{by: DIMENSION, values: [...]} for strata, or {steps: {TIME: VALUE}} for a schedule"
            raise ValueError(f"unknown keys {', '.join(list(data)[:3])}. Write {example}")
        if not isinstance(data, dict) or not data.get("by"):
            return data
        kinds = {kind: data[kind] for kind in ("steps", "linear") if isinstance(data.get(kind), dict)}
        by = {"by": data["by"]}
        return data | {
            kind: {time: value if isinstance(value, dict) else by | {"values": value} for time, value in knots.items()}
            for kind, knots in kinds.items()
        }

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _exactly_one(self, "steps", "linear")
        return self

    @property
    def knots(self) -> dict[Time, Constants]:
        """The values by their times, as written."""
        return self.steps or self.linear or {}


class Target(Section):
    """A parameter whose value is the one at which R0, at time.start, meets a target."""

    R0: Constant


def _form(value: Raw) -> str:
    if not isinstance(value, dict):
        return "<list>" if isinstance(value, list) else "<scalar>"
    if {"R0", "r0"} & set(value):
        return "<target>"
    return "<by>" if "values" in value or ("by" in value and not {"steps", "linear"} & set(value)) else "<mapping>"


Rows = Annotated[list[Constants], LIST]
Value = Annotated[
    Annotated[Formula, SCALAR]
    | Rows
    | Annotated[ConstantsBy, Tag("<by>")]
    | Annotated[Schedule, MAPPING]
    | Annotated[Target, Tag("<target>")],
    Discriminator(_form),
]


def _long_form(value: Raw) -> Raw:
    is_long = isinstance(value, dict) and not {"steps", "linear", "by", "values", "R0", "r0"} & set(value)
    return value if is_long else {"default": value}


class Parameter(Section):
    """A parameter as a model declares it."""

    default: Value | None = None
    unit: str = ""
    description: str = ""
    min: Constant | None = None
    max: Constant | None = None


class Flow(Section):
    """A movement of people between compartments, at a rate. With neither end, it is a tally that only counts."""

    origin: Selection | None = Field(None, alias="from", description="Left out for births. It may pick labels.")
    destination: Selection | None = Field(None, alias="to", description="Left out for deaths. It may pick labels.")
    rate: Formula = Field(description="The whole flow per unit time, not per head.")
    stages: int | None = Field(None, ge=1, le=limits.STAGES, description="An Erlang wait with the same mean.")
    new_infection: bool | None = Field(None, description="Whether it counts as new infections. Default: by its rate.")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.origin and self.origin == self.destination:
            raise ValueError("'from' and 'to' are the same")
        if self.stages and not self.origin:
            raise ValueError("'stages' divides the wait in a compartment, so it needs 'from'")
        return self

    @property
    def source(self) -> str | None:
        """The compartment that people leave."""
        return self.origin.name if self.origin else None

    @property
    def target(self) -> str | None:
        """The compartment that people join."""
        return self.destination.name if self.destination else None

    @property
    def ends(self) -> list[str]:
        """The compartments that it touches."""
        return [name for name in (self.source, self.target) if name]


class Move(Section):
    """A movement of people within one dimension, such as ageing or travel."""

    move: Annotated[list[str], OneOrMore, Field(min_length=1)] = Field(description="Compartments, or all.")
    along: str = Field(description="The dimension.")
    per_head: Annotated[Annotated[Formula, SCALAR] | Rows | Annotated[ConstantsBy, MAPPING], BY_SHAPE] = Field(
        description="The rate from each label to the next, or a matrix of rates from the row's label to the column's."
    )

    @model_validator(mode="before")
    @classmethod
    def _not_a_rate(cls, data: Raw) -> Raw:
        if isinstance(data, dict) and "rate" in data and "per_head" not in data:
            raise ValueError("a move takes 'per_head', the rate for each person, in place of 'rate'")
        return data

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if len(set(self.move)) < len(self.move):
            raise ValueError("a compartment is listed twice")
        return self

    @property
    def compartments(self) -> list[str] | None:
        """Those listed; None for all."""
        return None if self.move == ["all"] else self.move


def _flow_form(value: Raw) -> str:
    is_move = isinstance(value, dict) and ({"move", "along"} & set(value))
    return "<move>" if is_move else "<mapping>"


class Stratification(Section):
    """A dimension: its labels, and the compartments that have it."""

    labels: Annotated[list[str], Field(min_length=1)]
    of: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = Field(None, description="Default: all.")


def _labels_alone(value: Raw) -> Raw:
    return value if isinstance(value, dict) else {"labels": value}


class Model(Section):
    """A compartmental model."""

    description: str = ""
    compartments: Annotated[list[Identifier], Field(min_length=1)]
    infected: Annotated[list[str], OneOrMore] = []
    labels: dict[str, str] = Field({}, description="Words for compartments and derived values, used in figures.")
    unit: str = Field("", description="What the compartments count, such as people; used in figures.")
    strata: dict[str, Annotated[Stratification, BeforeValidator(_labels_alone)]] = {}
    parameters: dict[Identifier, Annotated[Parameter, BeforeValidator(_long_form)]] = {}
    derived: dict[Identifier, Formula] = {}
    flows: dict[
        Identifier, Annotated[Annotated[Flow, MAPPING] | Annotated[Move, Tag("<move>")], Discriminator(_flow_form)]
    ] = {}
    equations: dict[str, Formula] = {}

    @property
    def rated_flows(self) -> dict[str, Flow]:
        """The flows that have a `rate`: all but the moves along a dimension."""
        return {name: flow for name, flow in self.flows.items() if isinstance(flow, Flow)}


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


class Transfer(Section):
    """A share of a compartment that an event moves to another. In a stochastic run the number is binomial."""

    origin: Selection = Field(alias="from")
    destination: Selection = Field(alias="to")
    share: Formulas


class Event(Section):
    """An instantaneous change of compartments or parameters."""

    at: Annotated[list[Time], OneOrMore] | None = None
    every: Every | None = Field(None, description="A period: a number, or such as 1 month.")
    when: Condition | None = None
    start: Time | None = Field(None, alias="from")
    until: Time | None = None
    changes: Annotated[dict[str, Formulas], Field(min_length=1)] = Field({}, alias="set")
    move: Transfer | None = None

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        _exactly_one(self, "at", "every", "when")
        if self.at is not None and (self.start or self.until):
            raise ValueError("'from' and 'until' go with 'every' or 'when', not with 'at'")
        if not self.changes and not self.move:
            raise ValueError("give 'set' or 'move': what the event does")
        if self.move and self.move.origin == self.move.destination:
            raise ValueError("'from' and 'to' of the move are the same")
        if self.move and {self.move.origin.name, self.move.destination.name} & self.assigned:
            raise ValueError("'set' and 'move' change the same compartment. Write them as two events")
        return self

    @property
    def assigned(self) -> set[str]:
        """The names that `set` gives values."""
        return {Cell.parse(key).name for key in self.changes}

    @property
    def affected(self) -> set[str]:
        """The compartments and parameters that the event changes."""
        return self.assigned | ({self.move.origin.name, self.move.destination.name} if self.move else set())


class Control(Section):
    """A parameter whose schedule `optimize` chooses."""

    min: Constants | None = None
    max: Constants | None = None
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
    initial: dict[str, Initials] = {}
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
