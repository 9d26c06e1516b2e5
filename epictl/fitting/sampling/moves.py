"""Proposals for emcee that move a whole half of the walkers with a few array operations.

Each works either on the values or on their search scale: a sum of rates makes a ridge that is straight in the one,
a product in the other.
"""

from collections.abc import Callable

import emcee
import numpy as np

from epictl.model.numeric import Array

# Each step's length is varied by this share, so that the walkers are not confined to a lattice.
_JITTER = 1e-3

# From the walkers to move and the others: the proposed points, and the logarithm of each Hastings ratio.
Proposal = Callable[[Array, Array, np.random.RandomState], tuple[Array, Array]]


def differential_evolution(walkers: Array, others: Array, random: np.random.RandomState) -> tuple[Array, Array]:
    """Differential evolution (ter Braak 2006). Short steps follow a bent ridge, and whole ones cross between modes."""
    count, size = walkers.shape
    first = random.randint(len(others), size=count)
    second = (first + random.randint(1, len(others), size=count)) % len(others)
    usual = 2.38 / np.sqrt(2 * size)
    lengths = random.choice([usual, usual, usual / 3, usual / 3, usual / 10, 1], count)
    lengths *= 1 + _JITTER * random.randn(count)
    return walkers + lengths[:, None] * (others[first] - others[second]), np.zeros(count)


class Move(emcee.moves.RedBlueMove):
    """An emcee move that applies a proposal on the search scale, and allows for the Jacobian of that scale.

    With no `linear_widths` it applies the proposal to the values themselves.
    """

    def __init__(self, proposal: Proposal, linear_widths: Array) -> None:
        super().__init__()
        self.proposal, self.linear_widths = proposal, linear_widths

    def get_proposal(self, walkers: Array, rest: list[Array], random: np.random.RandomState) -> tuple[Array, Array]:
        """A proposed point for each walker, and the logarithm of its Hastings ratio."""
        count = len(self.linear_widths)
        start = to_search_scale(walkers, self.linear_widths)
        moved, log_ratio = self.proposal(start, to_search_scale(np.concatenate(rest), self.linear_widths), random)
        z = np.clip(moved[:, :count], -200, 200)
        log_ratio += np.log(np.cosh(z) / np.cosh(start[:, :count])).sum(axis=1)
        return np.hstack([self.linear_widths * np.sinh(z), moved[:, count:]]), log_ratio


def to_search_scale(points: Array, linear_widths: Array) -> Array:
    """The points with asinh(value / width) in as many leading columns as there are `linear_widths`."""
    return np.concatenate(
        [np.arcsinh(points[..., : len(linear_widths)] / linear_widths), points[..., len(linear_widths) :]], axis=-1
    )
