"""The direct search: halve the box until each part is stable or unstable for all fixed parameters in it.

It rests on A having no negative entry off its diagonal. A part is then stable if some positive v has vA < 0 at all its
corners, and unstable if some v that is not negative has vA > 0 wherever v is positive. The same goes for Av.
"""

import numpy as np

from epictl.analysis.robust.box import Box, corner_choices
from epictl.model.numeric import Array, Mask
from epictl.model.summaries.analyze import VolumeShares
from epictl.tolerances import TINY

# How many matrices of four states the search may look at, and what one costs if it needs its own equilibrium.
_BUDGET, _MOVING_STATE_COST = 400_000, 50
# The rounding error of an entry of A, as a share of the largest.
_ENTRY_ROUNDING = 1e-14
# The search ends when no more than this share of the volume is undecided.
_UNDECIDED_ENOUGH = 1e-3
# Smaller entries of a unit eigenvector are zero but for rounding.
_ZERO_ENTRY = 1e-12
# A growth rate must be this share of the largest entry below zero to count as negative.
_STABILITY_MARGIN = 1e-12
# The weight of a side's width, beside its effect on the growth rate, in choosing which side to halve.
_WIDTH_WEIGHT = 1e-3


def growth_rates(matrices: Array) -> Array:
    """The spectral abscissa of each matrix of a stack: the greatest real part of an eigenvalue."""
    return np.linalg.eigvals(matrices).real.max(axis=-1)


def is_cooperative(box: Box) -> bool:
    """Whether A is a Metzler matrix, with no negative entry off its diagonal, as for any model of flows per head."""
    matrices = box.corner_matrices
    return bool(
        (matrices[:, ~np.eye(matrices.shape[1], dtype=bool)] >= -_ENTRY_ROUNDING * np.abs(matrices).max()).all()
    )


def extreme_corners(box: Box) -> tuple[Mask, Mask]:
    """The corners that can be the worst, and those that can be the best, as rows that are true at an upper end.

    A parameter that moves every entry of A the same way needs only one of its ends.
    """
    matrices, (raises, lowers) = box.corner_matrices[: len(box.corners)], np.zeros((2, len(box.low)), dtype=bool)
    slack = _ENTRY_ROUNDING * np.abs(matrices).max()
    for bit, index in enumerate(np.flatnonzero(box.varied) if is_cooperative(box) else ()):
        changes = np.diff(matrices.reshape(-1, 2, 2**bit, matrices[0].size), axis=1)
        raises[index] = changes.min() >= -slack
        lowers[index] = changes.max() <= slack and not raises[index]
    choices = corner_choices(box.varied & ~raises & ~lowers)
    return choices | raises, choices | lowers


def shares(box: Box) -> tuple[VolumeShares, Array | None]:
    """The stable, unstable and undecided shares of the volume, and an unstable point if there is a part of them."""
    (worst, best), size = extreme_corners(box), len(box.family.states)
    cost = (
        2
        * (len(worst) + len(box.low))
        * max((size / 4) ** 2, 1)
        * (_MOVING_STATE_COST if box.family.state_moves else 1)
    )
    low, high = box.low[None], box.high[None]
    volume, spent = 1.0, 0.0
    found = VolumeShares(stable=0.0, unstable=0.0, undecided=0.0)
    witness = None
    while True:
        stable = _all_stable(box.at(np.where(worst, high[:, None], low[:, None])))
        unstable = _all_unstable(box.at(np.where(best, high[:, None], low[:, None]))) & ~stable
        found["stable"] += volume * stable.sum()
        found["unstable"] += volume * unstable.sum()
        witness = (low + high)[unstable][0] / 2 if witness is None and unstable.any() else witness
        spent += cost * len(low)
        low, high = low[~stable & ~unstable], high[~stable & ~unstable]
        if volume * len(low) <= _UNDECIDED_ENOUGH or spent + 2 * cost * len(low) > _BUDGET or not box.varied.any():
            return {**found, "undecided": volume * len(low)}, witness
        middle, cut = (low + high) / 2, _strongest(box, low, high)
        low, high = np.vstack([low, np.where(cut, middle, low)]), np.vstack([np.where(cut, middle, high), high])
        volume /= 2


def _perron(matrices: Array) -> Array:
    """The right eigenvector of each matrix's rightmost eigenvalue."""
    values, vectors = np.linalg.eig(matrices)
    found = np.abs(vectors[np.arange(len(matrices)), :, values.real.argmax(axis=1)])
    return np.where(found > _ZERO_ENTRY, found, 0)


def _all_stable(matrices: Array) -> Mask:
    """Whether each part is proved stable, from matrices of shape (parts, corners, n, n).

    v is close to the Perron vector of the part's worst corner.
    """
    rates, size = growth_rates(matrices), matrices.shape[-1]
    result = rates.max(axis=1) < -_STABILITY_MARGIN * np.abs(matrices).max(axis=(1, 2, 3))
    matrices, rates = matrices[result], rates[result]
    worst = matrices[np.arange(len(rates)), rates.argmax(axis=1)]
    inverse = np.linalg.inv(0.99 * rates.max(axis=1)[:, None, None] * np.eye(size) - worst)
    left, right = inverse.sum(axis=1), inverse.sum(axis=2)
    by_left = (np.einsum("pi,pcij->pcj", left, matrices) < 0).all(axis=(1, 2)) & (left > 0).all(axis=1)
    by_right = (np.einsum("pcij,pj->pci", matrices, right) < 0).all(axis=(1, 2)) & (right > 0).all(axis=1)
    result[result] = by_left | by_right
    return result


def _all_unstable(matrices: Array) -> Mask:
    """Whether each part is proved unstable. v is the Perron vector of its most stable corner."""
    best = growth_rates(matrices).argmin(axis=1)
    result = np.zeros(len(matrices), dtype=bool)
    for sided in (matrices, matrices.swapaxes(2, 3)):
        vectors = _perron(sided[np.arange(len(sided)), best])
        result |= ((np.einsum("pcij,pj->pci", sided, vectors) > 0) | (vectors == 0)[:, None]).all(axis=(1, 2))
    return result


def _strongest(box: Box, low: Array, high: Array) -> Mask:
    """For each part, the parameter that moves the growth rate most across it."""
    axes, middle = np.eye(low.shape[1], dtype=bool), (low + high)[:, None] / 2
    below, above = (growth_rates(box.at(np.where(axes, end[:, None], middle))) for end in (low, high))
    effects = np.abs(above - below)
    # A parameter that does nothing at the middle may still matter at a corner, so its turn comes as the others shrink.
    widths = (high - low) / np.where(box.varied, box.high - box.low, np.inf)
    return axes[
        ((effects + _WIDTH_WEIGHT * widths * effects.max(axis=1, keepdims=True)) + TINY * widths).argmax(axis=1)
    ]
