"""The summary of `analyze`. Rates are per unit of model time."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from epictl.model.summaries.common import Clock, Header, ModelDescription, Number

# As it would stand under `parameters`: one number, or a list with one for each stratum.
ParameterValue = Number | list[Number]
BifurcationKind = Literal["forward", "backward", "degenerate"]


class ParameterDescription(TypedDict):
    """A parameter's value at the start, and its unit."""

    value: ParameterValue
    unit: str


class FinalSize(TypedDict):
    """The new infections of a whole outbreak, and their share of the susceptible.

    `share_from_small_seed` is that share in the limit of very few first cases.
    """

    infections: Number
    share: Number
    share_from_small_seed: Number


class Eigenvalue(TypedDict):
    """A complex eigenvalue of the Jacobian."""

    real: Number
    imag: Number


class Equilibrium(TypedDict):
    """A state at rest, with its eigenvalues from right to left. A compartment that only counts has no value.

    `stable` is null where the eigenvalues cannot tell, and `disease_free` in a model without infected compartments.
    """

    state: dict[str, Number]
    disease_free: bool | None
    stable: bool | None
    isolated: bool
    eigenvalues: list[Eigenvalue]


class CriticalPoint(TypedDict):
    """A parameter's value at which R0 is 1, with the coefficients `a` and `b` of the bifurcation's normal form."""

    value: float
    kind: BifurcationKind | None
    a: Number
    b: Number


class BranchPoint(TypedDict):
    """An equilibrium at one value of the parameter."""

    value: float
    R0: Number
    state: dict[str, Number]


class Bifurcation(TypedDict):
    """The equilibria as `parameter` goes from `min` to `max`. `kind` is that of the critical point nearest `value`."""

    parameter: str
    value: float
    unit: str
    min: float
    max: float
    kind: BifurcationKind | None
    critical: list[CriticalPoint]
    folds: list[BranchPoint]
    hopf: list[BranchPoint]


class Interval(TypedDict):
    """The ends of a range."""

    min: float
    max: float


class WorstPoint(TypedDict):
    """The least stable point that was found in a box of parameters."""

    parameters: dict[str, ParameterValue]
    growth_rate: Number
    R0: Number


class Verdict(TypedDict):
    """Whether the disease-free state is stable throughout a box. The matrix `lyapunov` proves that it is."""

    verdict: Literal["stable", "unstable", "undecided"]
    reason: str | None
    worst: WorstPoint
    lyapunov: list[list[Number]] | None


class SampledStability(TypedDict):
    """The share of some random points of a box that are stable."""

    points: int
    stable: float


class VolumeShares(TypedDict):
    """The shares of a box's volume that are proved stable, proved unstable, and neither."""

    stable: float
    unstable: float
    undecided: float


class SafeFactor(TypedDict):
    """The largest factor on `parameters` that keeps a box stable, if they are `fixed` or `varying` in time."""

    parameters: list[str]
    fixed: Number
    varying: Number
    reason: str | None


class RobustStability(Verdict):
    """The stability of the infected `states` over a box of parameters and a range of the susceptible share."""

    box: dict[str, Interval]
    susceptible: Interval
    corners: int
    states: list[str]
    sampled: SampledStability
    shares: VolumeShares | None
    factor: NotRequired[SafeFactor]


class Analyses(TypedDict):
    """R0, equilibria and thresholds. A figure that does not apply is null or empty, and `skipped` says why.

    With a `period`, R0 is the periodic one. An equilibrium is then a periodic solution: its state is that at the start
    of a period, and its eigenvalues are Floquet exponents.
    """

    time: Clock
    model: ModelDescription
    R0: Number
    Rt_start: NotRequired[Number]
    period: NotRequired[float]
    R0_formula: str | None
    R0_latex: str | None
    R0_state: dict[str, Number] | None
    R0_state_kind: Literal["given", "equilibrium", "settled", "initial", "periodic"] | None
    growth_rate: Number
    doubling_time: Number
    halving_time: Number
    herd_immunity: Number
    final_size: FinalSize | None
    R0_shares: dict[str, Number]
    herd_immunity_by_group: dict[str, Number]
    parameters: dict[str, ParameterDescription]
    elasticities: dict[str, Number]
    thresholds: dict[str, ParameterValue]
    equilibria: list[Equilibrium]
    skipped: dict[str, str]
    bifurcation: NotRequired[Bifurcation]
    robust: NotRequired[RobustStability]


class AnalyzeSummary(Header, Analyses):
    """The analyses of a model as it is at the start. `frozen` lists what changes in a run but is held fixed here."""

    frozen: list[str]
