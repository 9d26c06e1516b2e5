"""The keys of a scenario's `analyze` section."""

from typing import Annotated

from pydantic import Field

from epictl.scenario.fields import Constant, OneOrMore, Section
from epictl.scenario.values import Constants


class Range(Section):
    """The least and the greatest value of a parameter."""

    min: Constant
    max: Constant


class Robust(Section):
    """Stability over ranges of the parameters."""

    box: dict[str, Range] = Field({}, description="Parameters' ranges. One with a schedule has that schedule's range.")
    spread: Constant | None = Field(None, description="Every other parameter varies by this share of its value.")
    susceptible: Range | None = Field(None, description="As a share of the state that R0 is taken at. Default: 0 to 1.")
    scale: Annotated[list[str], OneOrMore] = Field([], description="Find the largest safe factor on these parameters.")


class Analyze(Section):
    """What `analyze` computes, and where R0 is taken."""

    disease_free: dict[str, Constants] | None = Field(None, description="Where R0 is taken; others are 0.")
    time: Constant | None = Field(None, description="Hold everything at this time. Default: time.start.")
    period: Constant | None = Field(None, description="The model repeats after this time. R0 is then the periodic one.")
    over: Annotated[list[str], OneOrMore] = Field([], description="Draw R0 over one or two parameters.")
    bifurcation: str | None = Field(None, description="Follow the equilibria as this parameter changes.")
    ranges: dict[str, Range] = Field({}, description="The ranges of parameters in those figures.")
    robust: Robust | None = None
    rt: bool | None = Field(None, description="Whether trajectories have an Rt column. Default: true.")
