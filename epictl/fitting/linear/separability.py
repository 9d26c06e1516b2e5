"""Which unknowns a matrix of regressors can tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import connected_components

from epictl.model.numeric import Array
from epictl.model.system import System

# Directions weaker than this share of the strongest are lost in the rounding of any table.
_RANK_TOLERANCE = 1e-6
_LINKED = 1e-4


@dataclass(frozen=True)
class Spectrum:
    """Of a matrix whose columns are scaled to length one by `sizes`. `unseen` projects on its null space."""

    sizes: Array
    singular_values: Array
    seen: Array
    unseen: Array

    @classmethod
    def of(cls, matrix: Array) -> "Spectrum":
        count, sizes = matrix.shape[1], np.linalg.norm(matrix, axis=0)
        sizes = np.where(sizes > 0, sizes, 1.0)
        _, values, directions = np.linalg.svd(matrix / sizes, full_matrices=False)
        seen = directions[values > _RANK_TOLERANCE * values[0]]
        return cls(sizes, np.pad(values, (0, count - len(values))), seen, np.eye(count) - seen.T @ seen)

    @property
    def rank(self) -> int:
        return len(self.seen)

    @property
    def determined(self) -> np.ndarray:
        return np.diag(self.unseen) < _LINKED**2

    @property
    def inverse_gram(self) -> Array:
        """The pseudo-inverse of the scaled matrix's transpose times itself."""
        return (self.seen.T / self.singular_values[: self.rank] ** 2) @ self.seen


def groups(linked: np.ndarray) -> list[np.ndarray]:
    """The sets of indices that a symmetric table of links joins; an index with no link at all is in none."""
    _, labels = connected_components(linked, directed=False)
    involved = linked.any(axis=0)
    return [np.flatnonzero(labels == label) for label in np.unique(labels[involved])]


def blind_spots(system: System, labels: Sequence[str], spectra: Sequence[Spectrum]) -> list[dict[str, Any]]:
    """The sets of unknowns that stay mixed in these matrices, and how many combinations of each set are fixed."""
    best = max(spectrum.rank for spectrum in spectra)
    projectors = np.array([spectrum.unseen for spectrum in spectra if spectrum.rank == best])
    linked = (np.abs(projectors) > _LINKED**2).any(axis=0)
    return [
        describe_group(system, [labels[i] for i in group], len(group) - round(np.diag(projectors[0])[group].sum()))
        for group in groups(linked)
    ]


def describe_group(system: System, labels: list[str], combinations: int | None) -> dict[str, Any]:
    """`flow` names the flow, if there is just one, through which all of them act."""
    names = {label.partition("[")[0] for label in labels}
    symbols = ca.vertcat(*(system.scope.graph(name) for name in names))
    flows = [name for name in system.scenario.spec.model.flows if ca.depends_on(system.scope.graph(name), symbols)]
    alone = len(flows) == 1 and not ca.depends_on(system.equations, symbols)
    return {"parameters": labels, "combinations": combinations, "flow": flows[0] if alone else None}


def explain(group: dict[str, Any], when: str = "") -> str:
    """A warning about one group. `combinations` is None where the data tell them apart, but too weakly to use."""
    labels, count = group["parameters"], group["combinations"]
    if len(labels) == 1:
        return f"{labels[0]} is not identifiable: it has no effect on these series"
    names = f"{', '.join(labels[:-1])} and {labels[-1]}"
    if count is None:
        cause = "their effects on the data are so alike that one can stand in for another"
    else:
        cause = f"{when}the data fix only {count} combination{'s' * (count != 1)} of these {len(labels)}"
    through = f". Only their joint effect, the flow '{group['flow']}', is determined" if group["flow"] else ""
    return f"{names} cannot be told apart, so each is not identifiable: {cause}{through}"
