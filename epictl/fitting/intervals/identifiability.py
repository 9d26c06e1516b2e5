"""Practical identifiability: which parameters the data determines, and which combinations of the others."""

import itertools
from dataclasses import dataclass

import numpy as np

from epictl.fitting.intervals.fisher import FisherInformation
from epictl.model.numeric import Array, Indices, Mask
from epictl.scenario.dimensions import Cell

# How far from a whole number a coefficient may lie and still be written as one, where the trade-off is not exact.
_ROUNDING = 0.03
# The same where it is exact; and the size under which an entry of the echelon form is zero.
_EXACT = 1e-4


@dataclass(frozen=True, eq=False)
class Combination:
    """A sum or a product of powers of the parameters in `members`, with its gradient by all the free parameters."""

    formula: str
    members: list[Cell]
    value: float
    gradient: Array


def identifiable(information: FisherInformation) -> Mask:
    """Which parameters have a standard error under their own size, and an interval that does not span their bounds."""
    parameters = information.problem.parameters
    values = information.point.values
    errors = information.of_data.errors
    spans_bounds = (values - 2 * errors <= parameters.low) & (values + 2 * errors >= parameters.high)
    return (errors <= _sizes(information)) & ~spans_bounds


def combinations(information: FisherInformation, unidentified: Mask) -> list[Combination]:
    """The well-determined sums or products of the `unidentified` parameters, each with as few members as can be."""
    members = np.flatnonzero(unidentified & information.weighted_jacobian.any(axis=0))
    if len(members) < 2:
        return []
    sizes = _sizes(information)
    scaled = information.weighted_jacobian * sizes
    own, others = scaled[:, members], scaled[:, ~unidentified]
    # What the other parameters could imitate says nothing about these.
    left = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
    _, singular, right = np.linalg.svd(left, full_matrices=False)
    known = right[(singular > 2) & (singular > information.of_data.resolution * np.linalg.norm(own))]
    rows = [row for row in _echelon_form(known) if np.count_nonzero(row) > 1] if len(known) < len(members) else []
    return [_combination(information, members[row != 0], (row / sizes[members])[row != 0]) for row in rows]


def linked(found: list[Combination]) -> list[list[Combination]]:
    """The combinations in groups that have no member in common."""
    groups: list[list[Combination]] = []
    for item in found:
        touched = [group for group in groups if any(set(item.members) & set(other.members) for other in group)]
        groups = [group for group in groups if group not in touched]
        groups.append([*(other for group in touched for other in group), item])
    return groups


def _sizes(information: FisherInformation) -> Array:
    return np.maximum(np.abs(information.point.values), information.problem.parameters.sizes)


def _echelon_form(rows: Array) -> Array:
    """The same row space in reduced echelon form, so that unrelated combinations come apart."""
    rows = rows.copy()
    for k in range(len(rows)):
        row, pivot = divmod(int(np.argmax(np.abs(rows[k:]))), rows.shape[1])
        rows[[k, k + row]] = rows[[k + row, k]]
        rows[k] /= rows[k, pivot]
        rows -= np.outer(rows[:, pivot] * (np.arange(len(rows)) != k), rows[k])
    return np.where(np.abs(rows) > _EXACT, rows, 0)


def _combination(information: FisherInformation, members: Indices, slopes: Array) -> Combination:
    """The combination whose gradient is along `slopes`.

    It is a sum if its coefficients are whole numbers, or if a member is not positive; otherwise a product of powers.
    """
    values = information.point.values[members]
    gradient = np.zeros(len(information.point.values))
    labels = [information.problem.parameters.labels[k] for k in members]
    weights, misfit = _whole_multiples(slopes)
    flipped = _complements(slopes, values) if misfit > _EXACT else np.zeros(len(values), dtype=bool)
    bases = np.where(flipped, 1 - values, values)
    signs = np.where(flipped, -1, 1)
    powers, power_misfit = _whole_multiples(slopes * signs * bases) if (bases > 0).all() else (weights, np.inf)
    is_sum = misfit <= min(_ROUNDING, power_misfit) or np.isinf(power_misfit)
    factors = weights if is_sum else powers
    value = float(factors @ values if is_sum else np.prod(bases**factors))
    gradient[members] = factors if is_sum else value * factors * signs / bases
    formula = ""
    for label, factor, flip in zip(labels, factors, flipped, strict=True):
        size = f"{abs(factor):.3g}"
        joins = (" + ", " - ") if is_sum else ("*", "/")
        name = f"(1 - {label})" if flip else label
        term = name if size == "1" else f"{size}*{name}" if is_sum else f"{name}^{size}"
        formula += (joins[int(factor < 0)] if formula else "") + term
    return Combination(formula, labels, value, gradient)


def _complements(slopes: Array, values: Array) -> Mask:
    """The fewest shares that, written as 1 - x, make an exact product of whole powers, as in beta*(1 - u)."""
    shares = np.flatnonzero((values >= 0) & (values < 1)).tolist()
    for chosen in (part for count in range(3) for part in itertools.combinations(shares[:8], count)):
        flipped = np.isin(np.arange(len(values)), chosen)
        bases = np.where(flipped, values - 1, values)
        if (values[~flipped] > 0).all() and _whole_multiples(slopes * bases)[1] <= _EXACT:
            return flipped
    return np.zeros(len(values), dtype=bool)


def _whole_multiples(factors: Array) -> tuple[Array, float]:
    """The factors rescaled, to whole numbers if they nearly are such multiples; and their distance from those."""
    scaled = factors / np.abs(factors).min() * np.sign(factors[0])
    misfit = float(np.abs(scaled - np.round(scaled)).max()) if np.abs(scaled).max() < 4.5 else 1.0
    return np.round(scaled) if misfit <= _ROUNDING else scaled / np.abs(scaled).max(), misfit
