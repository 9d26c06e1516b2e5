"""The summary of `optimize`: the figures of the run under the optimal policy, the policy, and its verification."""

from typing import NotRequired

from typing_extensions import TypedDict

from epictl.model.summaries.common import Header, Moment, Number
from epictl.model.summaries.simulate import ConstraintSummary, Peak, RunSummary

# `from` is a keyword, so these keys cannot be written in a class.
Jump = TypedDict("Jump", {"from": float, "to": float})


class Switch(Moment, Jump):
    """A time at which a control jumps `from` one value `to` another."""


class ControlSummary(TypedDict):
    """One cell of a control: its range and mean over the run, its two `bounds`, and its jumps.

    `interpolate` is "linear" or "steps", and says how it runs between the rows of controls.csv.
    """

    min: float
    max: float
    mean: float
    bounds: list[Number]
    interpolate: str
    switches: list[Switch]


class Verification(TypedDict):
    """The checks of a policy. The violation and the residual are relative; `intervals` is the size of the mesh."""

    resimulated_objective: Number
    solver_objective: Number
    constraint_violation: Number
    pontryagin_residual: Number
    intervals: int


class Baseline(TypedDict):
    """The figures of the run in which every control keeps its value in `parameters`."""

    final: dict[str, Number]
    peak: dict[str, Peak]
    total: dict[str, Number]
    constraints: dict[str, ConstraintSummary]
    objective: Number
    objective_terms: dict[str, float]
    infections: NotRequired[Number]


class LevelSearch(TypedDict):
    """Whether branch and bound ruled out all other combinations of levels, and how much better one might be."""

    exhaustive: bool
    possible_gain: Number


class SearchDetails(TypedDict):
    """What the search adds to a summary. `starts` has each start's objective, or null if it was not verified."""

    starts: NotRequired[list[Number]]
    levels: NotRequired[LevelSearch]


class RestrictionCost(TypedDict):
    """The optimum without `hold` and `levels`, and how much worse they make the objective."""

    unrestricted_objective: NotRequired[float]
    restriction_cost: NotRequired[float]


class ComparisonRow(TypedDict):
    """The optimum with a subset of the controls. The figures are null where no policy was found.

    `status` is "baseline", "optimal", "unverified", "infeasible" or "failed".
    """

    controls: list[str]
    status: str
    objective: Number
    final: dict[str, Number] | None
    peak: dict[str, Peak] | None
    total: dict[str, Number] | None
    infections: NotRequired[Number]


class PolicyCheck(TypedDict):
    """How a policy fares on the checking draws. `kept` is the share of them that keep each constraint."""

    mean_objective: Number
    kept: dict[str, float]


class BestFitCheck(PolicyCheck):
    """The same for the policy that is optimal at the scenario's own parameters."""

    controls: dict[str, ControlSummary]


class RobustSummary(PolicyCheck):
    """A policy for many draws, against the best-fit policy if that is feasible.

    `planned_on` and `checked_on` count draws. `extra_cost` is how much worse its mean objective is, and
    `risk_removed` the greatest rise in the share of draws that keep a constraint.
    """

    confidence: float
    planned_on: int
    checked_on: int
    best_fit: BestFitCheck | None
    extra_cost: NotRequired[Number]
    risk_removed: NotRequired[float]


class CostSplit(TypedDict):
    """What a sweep adds: the part of the objective that the controls cost, and the rest."""

    control_cost: NotRequired[Number]
    burden: NotRequired[Number]


class OptimizeSummary(Header, RunSummary, SearchDetails, RestrictionCost, CostSplit):
    """An optimal policy. With draws, `objective` and `baseline_objective` are means over the planning draws."""

    method: str
    baseline_objective: Number
    baseline: Baseline | None
    final_time: float
    free_final_time: bool
    controls: dict[str, ControlSummary]
    verification: Verification
    comparison: NotRequired[list[ComparisonRow]]
    robust: NotRequired[RobustSummary]
