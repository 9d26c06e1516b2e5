"""The verdict on a box, and the largest factor on some parameters that keeps it stable."""

from typing import Any

import numpy as np

from epictl.analysis.problem import Study
from epictl.analysis.robust import lyapunov, subdivision
from epictl.analysis.robust.box import Box
from epictl.analysis.robust.ranges import read_box
from epictl.analysis.robust.subdivision import growth_rates
from epictl.analysis.thresholds import roots
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.scenario.schema.analyze import Robust

_SAMPLES = 2_000
_FACTORS = np.concatenate([[1e-12, 1e-9], np.geomspace(1e-6, 1e6, 13)])
_BISECTIONS = 16


def robust_stability(study: Study, robust: Robust) -> tuple[dict[str, Any], Table]:
    box = read_box(study, robust)
    size = len(box.family.states)
    sample = box.sample(max(min(_SAMPLES, 20 * _SAMPLES // size, 2_000_000 // size**2), 20))
    rates = growth_rates(box.at(sample))
    varied = [(index, name) for index, name in enumerate(box.names) if box.varied[index]]
    summary = {
        "box": {name: {"min": box.low[index], "max": box.high[index]} for index, name in varied},
        "susceptible": dict(zip(("min", "max"), box.susceptible, strict=True)),
        "corners": len(box.corners),
        "states": box.family.states,
        **decide(box, sample[rates.argmax()]),
        "sampled": {"points": len(sample), "stable": np.mean(rates < 0)},
    }
    summary["shares"] = None
    if summary["verdict"] == "stable":
        summary["shares"] = {"stable": 1.0, "unstable": 0.0, "undecided": 0.0}
    elif not box.bent and subdivision.is_cooperative(box):
        summary["shares"], witness = subdivision.shares(box)
        summary |= decide(box, witness) if witness is not None and summary["verdict"] == "undecided" else {}
    if robust.scale:
        summary["factor"] = {"parameters": robust.scale} | largest_factor(box, robust.scale)
    return summary, {f"parameters.{name}": sample[:, index] for index, name in varied} | {"growth_rate": rates}


def decide(box: Box, suspect: Array | None = None) -> dict[str, Any]:
    """`suspect` is a point inside the box to try as well as its corners."""
    points = np.where(subdivision.extreme_corners(box)[0], box.high, box.low)
    points = points if suspect is None else np.vstack([points, suspect])
    matrices = box.at(points)
    rates, rounding = growth_rates(matrices), 1e-13 * np.abs(matrices).max()
    worst = int(rates.argmax())
    result = {"verdict": "undecided", "reason": None, "worst": _worst(box, points, rates, rounding)}
    result |= {"lyapunov": None}
    if rates[worst] > rounding:
        return result | {"verdict": "unstable"}
    if rates[worst] >= -rounding:
        return result | {"reason": "at the worst point the infected neither grow nor die out"}
    spanning = box.corner_matrices
    if box.bent:
        if not (all(box.bent.values()) and subdivision.is_cooperative(box)):
            return result | {
                "reason": f"the rates are not linear in {', '.join(box.bent)}, so corners cannot settle it"
            }
        # The infected stay below those of any system with greater entries.
        spanning = np.concatenate([spanning, box.envelope()])
    if (matrix := lyapunov.common_matrix(spanning, matrices[worst])) is None:
        return result | {"reason": "no unstable point was found, but no common Lyapunov matrix either"}
    return result | {"verdict": "stable", "lyapunov": matrix}


def _worst(box: Box, points: Array, rates: Array, rounding: float) -> dict[str, Any]:
    """The point with the greatest R0, among the unstable ones if there are any; of those, the fastest growing."""
    numbers = box.family.reproduction_numbers(points)
    index = np.lexsort((rates, np.nan_to_num(numbers, nan=np.inf), rates > rounding))[-1]
    values = zip(box.family.levers, points[index], strict=True)
    parameters = {lever.name: lever.written(value) for lever, value in values}
    return {"parameters": parameters, "growth_rate": rates[index], "R0": numbers[index]}


def largest_factor(box: Box, names: list[str]) -> dict[str, Any]:
    """Above `fixed`, a corner is unstable. At `varying` there is a common Lyapunov matrix."""
    choices = subdivision.extreme_corners(box)[0]

    def corners(factor: float) -> Array:
        scaled = box.scaled(names, factor)
        return scaled.at(np.where(choices, scaled.high, scaled.low))

    def growth(factor: float) -> float:
        return float(growth_rates(corners(factor)).max())

    if growth(_FACTORS[0]) >= 0:
        if growth(1) < 0 or growth(_FACTORS[-1]) < 0:
            return {"fixed": None, "varying": None, "reason": "these parameters make the box more stable as they grow"}
        return {"fixed": 0.0, "varying": 0.0, "reason": "no factor above 0 makes every corner stable"}
    if not (found := roots(growth, _FACTORS)):
        return {"fixed": None, "varying": None, "reason": "every corner stays stable at a factor of a million"}
    fixed = min(found[0], _all_corners_limit(box, names, found[0]))
    return {"fixed": fixed, "varying": _certified(box, names, fixed), "reason": None}


def _all_corners_limit(box: Box, names: list[str], factor: float) -> float:
    """Scaling may change which corners are the worst, so look at them all."""

    def growth(trial: float) -> float:
        scaled = box.scaled(names, trial)
        return float(growth_rates(scaled.at(scaled.corners)).max())

    if growth(factor * (1 - 1e-9)) < 0:
        return factor
    return min(roots(growth, np.append(_FACTORS[factor > _FACTORS], factor)), default=0.0)


def _certified(box: Box, names: list[str], fixed: float) -> float | None:
    def is_stable(factor: float) -> bool:
        return decide(box.scaled(names, factor))["verdict"] == "stable"

    if is_stable(high := fixed * (1 - 1e-6)):
        return high
    low = next((fixed * share for share in (0.9, 0.5, 0.1, 1e-3) if is_stable(fixed * share)), None)
    for _ in range(_BISECTIONS if len(box.family.states) <= lyapunov.FEW_STATES else _BISECTIONS // 4):
        if low is None or high - low < 1e-4 * high:
            break
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low
