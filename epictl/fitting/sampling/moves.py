"""Proposals for emcee that move a whole half of the walkers with a few array operations.

Each works either on the values or on their search scale: a sum of rates makes a ridge that is straight in the one,
a product in the other.
"""

from collections.abc import Callable

import emcee
import numpy as np

from epictl.model.numeric import Array

Proposal = Callable[[Array, Array, np.random.RandomState], tuple[Array, Array]]


def difference(walkers: Array, others: Array, random: np.random.RandomState) -> tuple[Array, Array]:
    """Differential evolution (ter Braak 2006). Short steps follow a bent ridge, and whole ones cross between modes."""
    count, size = walkers.shape
    first = random.randint(len(others), size=count)
    second = (first + random.randint(1, len(others), size=count)) % len(others)
    usual = 2.38 / np.sqrt(2 * size)
    lengths = random.choice([usual, usual, usual / 3, usual / 3, usual / 10, 1], count)
    lengths *= 1 + 1e-3 * random.randn(count)
    return walkers + lengths[:, None] * (others[first] - others[second]), np.zeros(count)


class Move(emcee.moves.RedBlueMove):
    """As many leading columns as there are `knees` are moved as asinh(value / knee)."""

    def __init__(self, proposal: Proposal, knees: Array) -> None:
        super().__init__()
        self.proposal, self.knees = proposal, knees

    def get_proposal(self, walkers: Array, rest: list[Array], random: np.random.RandomState) -> tuple[Array, Array]:
        count, start = len(self.knees), warped(walkers, self.knees)
        moved, log_ratio = self.proposal(start, warped(np.concatenate(rest), self.knees), random)
        z = np.clip(moved[:, :count], -200, 200)
        log_ratio += np.log(np.cosh(z) / np.cosh(start[:, :count])).sum(axis=1)
        return np.hstack([self.knees * np.sinh(z), moved[:, count:]]), log_ratio


def warped(points: Array, knees: Array) -> Array:
    return np.concatenate([np.arcsinh(points[..., : len(knees)] / knees), points[..., len(knees) :]], axis=-1)
