"""The verdict on a box, and the largest factor on some parameters that keeps it stable."""

import numpy as np

from epictl.analysis.problem import AnalysisProblem
from epictl.analysis.robust import lyapunov, subdivision
from epictl.analysis.robust.box import Box
from epictl.analysis.robust.ranges import read_box
from epictl.analysis.robust.subdivision import growth_rates
from epictl.analysis.thresholds import roots
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.model.summaries.analyze import Interval, RobustStability, SafeFactor, Verdict, WorstPoint
from epictl.scenario.schema.analyze import Robust

_SAMPLES = 2_000
_FACTORS = np.concatenate([[1e-12, 1e-9], np.geomspace(1e-6, 1e6, 13)])
_BISECTIONS = 16
# Shares of the limit for fixed parameters, at which a common Lyapunov matrix is sought to start the bisection.
_FALLBACKS = (0.9, 0.5, 0.1, 1e-3)
# A growth rate under this share of the largest entry of A is zero but for rounding.
_ROUNDING = 1e-13
# All corners are checked this share below the limit that the extreme corners give.
_JUST_BELOW = 1e-9
# At the limit no Lyapunov matrix exists, so one is first sought this share below it.
_FIRST_MARGIN = 1e-6
# The bisection ends when it knows the factor to this share.
_FACTOR_TOLERANCE = 1e-4


def robust_stability(problem: AnalysisProblem, robust: Robust) -> tuple[RobustStability, Table]:
    """The stability of the disease-free state over the scenario's box, and a table of random points in it."""
    box = read_box(problem, robust)
    size = len(box.family.states)
    sample = box.sample(max(min(_SAMPLES, 20 * _SAMPLES // size, 2_000_000 // size**2), 20))
    rates = growth_rates(box.at(sample))
    varied = [(index, name) for index, name in enumerate(box.names) if box.varied[index]]
    summary: RobustStability = {
        "box": {name: {"min": box.low[index], "max": box.high[index]} for index, name in varied},
        "susceptible": Interval(min=box.susceptible[0], max=box.susceptible[1]),
        "corners": len(box.corners),
        "states": list(box.family.states),
        **decide(box, sample[rates.argmax()]),
        "sampled": {"points": len(sample), "stable": float(np.mean(rates < 0))},
        "shares": None,
    }
    if summary["verdict"] == "stable":
        summary["shares"] = {"stable": 1.0, "unstable": 0.0, "undecided": 0.0}
    elif not box.nonlinear and subdivision.is_cooperative(box):
        summary["shares"], witness = subdivision.shares(box)
        if witness is not None and summary["verdict"] == "undecided":
            summary = {**summary, **decide(box, witness)}
    if robust.scale:
        summary["factor"] = largest_factor(box, robust.scale)
    table: Table = {f"parameters.{name}": sample[:, index] for index, name in varied}
    return summary, {**table, "growth_rate": rates}


def decide(box: Box, candidate: Array | None = None) -> Verdict:
    """The verdict on a box: unstable if some point is, stable if there is a common Lyapunov matrix, else undecided.

    `candidate` is a point inside the box to try as well as its corners.
    """
    points = np.where(subdivision.extreme_corners(box)[0], box.high, box.low)
    points = points if candidate is None else np.vstack([points, candidate])
    matrices = box.at(points)
    rates, rounding = growth_rates(matrices), _ROUNDING * np.abs(matrices).max()
    worst = int(rates.argmax())
    result = Verdict(verdict="undecided", reason=None, worst=_worst(box, points, rates, rounding), lyapunov=None)
    if rates[worst] > rounding:
        return {**result, "verdict": "unstable"}
    if rates[worst] >= -rounding:
        return {**result, "reason": "at the worst point the infected neither grow nor die out"}
    spanning = box.corner_matrices
    if box.nonlinear:
        if not (all(box.nonlinear.values()) and subdivision.is_cooperative(box)):
            return {
                **result,
                "reason": f"the rates are not linear in {', '.join(box.nonlinear)}, so corners cannot settle it",
            }
        # The infected stay below those of any system with greater entries.
        spanning = np.concatenate([spanning, box.envelope()])
    if (matrix := lyapunov.common_matrix(spanning, matrices[worst])) is None:
        return {**result, "reason": "no unstable point was found, but no common Lyapunov matrix either"}
    return {**result, "verdict": "stable", "lyapunov": matrix.tolist()}


def _worst(box: Box, points: Array, rates: Array, rounding: float) -> WorstPoint:
    """The point with the greatest R0, among the unstable ones if there are any; of those, the fastest growing."""
    numbers = box.family.reproduction_numbers(points)
    index = np.lexsort((rates, np.nan_to_num(numbers, nan=np.inf), rates > rounding))[-1]
    values = zip(box.family.parameters, points[index], strict=True)
    written = {str(parameter.name): parameter.written(value) for parameter, value in values}
    return {"parameters": written, "growth_rate": rates[index], "R0": numbers[index]}


def largest_factor(box: Box, names: list[str]) -> SafeFactor:
    """The largest factor on the named parameters that keeps the box stable.

    Above `fixed`, a corner is unstable. At `varying` there is a common Lyapunov matrix, so the box is stable however
    the parameters change in time.
    """
    choices = subdivision.extreme_corners(box)[0]

    def corners(factor: float) -> Array:
        scaled = box.scaled(names, factor)
        return scaled.at(np.where(choices, scaled.high, scaled.low))

    def growth(factor: float) -> float:
        return float(growth_rates(corners(factor)).max())

    def without_limit(factor: float | None, reason: str) -> SafeFactor:
        return SafeFactor(parameters=names, fixed=factor, varying=factor, reason=reason)

    if growth(_FACTORS[0]) >= 0:
        if growth(1) < 0 or growth(_FACTORS[-1]) < 0:
            return without_limit(None, "these parameters make the box more stable as they grow")
        return without_limit(0.0, "no factor above 0 makes every corner stable")
    if not (found := roots(growth, _FACTORS)):
        return without_limit(None, "every corner stays stable at a factor of a million")
    fixed = min(found[0], _all_corners_limit(box, names, found[0]))
    return {"parameters": names, "fixed": fixed, "varying": _certified(box, names, fixed), "reason": None}


def _all_corners_limit(box: Box, names: list[str], factor: float) -> float:
    """The factor, lowered if need be until all corners are stable. Scaling may change which are the worst."""

    def growth(trial: float) -> float:
        scaled = box.scaled(names, trial)
        return float(growth_rates(scaled.at(scaled.corners)).max())

    if growth(factor * (1 - _JUST_BELOW)) < 0:
        return factor
    return min(roots(growth, np.append(_FACTORS[factor > _FACTORS], factor)), default=0.0)


def _certified(box: Box, names: list[str], fixed: float) -> float | None:
    """The largest factor under `fixed` with a common Lyapunov matrix, by bisection; None if none is found."""

    def is_stable(factor: float) -> bool:
        return decide(box.scaled(names, factor))["verdict"] == "stable"

    if is_stable(high := fixed * (1 - _FIRST_MARGIN)):
        return high
    low = next((fixed * share for share in _FALLBACKS if is_stable(fixed * share)), None)
    for _ in range(_BISECTIONS if len(box.family.states) <= lyapunov.FEW_STATES else _BISECTIONS // 4):
        if low is None or high - low < _FACTOR_TOLERANCE * high:
            break
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low
