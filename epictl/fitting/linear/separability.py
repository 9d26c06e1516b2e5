"""Which parameters a matrix of regressors can tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import connected_components

from epictl.fitting.linear.parameters import flow_names
from epictl.model.numeric import Array, Indices, Mask
from epictl.model.summaries.linear import ConfoundedGroup
from epictl.model.system import System
from epictl.scenario.dimensions import Cell

# Directions weaker than this share of the strongest are lost in the rounding of any table.
_RANK_TOLERANCE = 1e-6
# A parameter lies in the null space if its unit vector has a component of this length there.
_LINKED = 1e-4


@dataclass(frozen=True)
class ScaledSvd:
    """The singular value decomposition of a matrix whose columns are divided by their lengths, `sizes`.

    The rows of `row_space` are the right singular vectors that count towards the rank. `null_projector` is the
    orthogonal projector on all other directions.
    """

    sizes: Array
    singular_values: Array
    row_space: Array
    null_projector: Array

    @classmethod
    def of(cls, matrix: Array) -> "ScaledSvd":
        """Decompose a matrix that has a column for each parameter."""
        count, sizes = matrix.shape[1], np.linalg.norm(matrix, axis=0)
        sizes = np.where(sizes > 0, sizes, 1.0)
        _, values, directions = np.linalg.svd(matrix / sizes, full_matrices=False)
        row_space = directions[values > _RANK_TOLERANCE * values[0]]
        return cls(sizes, np.pad(values, (0, count - len(values))), row_space, np.eye(count) - row_space.T @ row_space)

    @property
    def rank(self) -> int:
        """The numerical rank."""
        return len(self.row_space)

    @property
    def determined(self) -> Mask:
        """Which parameters have no component in the null space."""
        return np.diag(self.null_projector) < _LINKED**2

    @property
    def inverse_gram(self) -> Array:
        """The pseudo-inverse of the scaled matrix's transpose times itself."""
        return (self.row_space.T / self.singular_values[: self.rank] ** 2) @ self.row_space


def groups(linked: Mask) -> list[Indices]:
    """The sets of indices that a symmetric table of links joins; an index with no link at all is in none."""
    _, labels = connected_components(linked, directed=False)
    involved = linked.any(axis=0)
    return [np.flatnonzero(labels == label) for label in np.unique(labels[involved])]


def confounded_groups(system: System, labels: Sequence[Cell], svds: Sequence[ScaledSvd]) -> list[ConfoundedGroup]:
    """The sets of parameters that these matrices cannot tell apart, judged by those of the greatest rank."""
    best = max(svd.rank for svd in svds)
    projectors = np.array([svd.null_projector for svd in svds if svd.rank == best])
    linked = (np.abs(projectors) > _LINKED**2).any(axis=0)
    return [
        describe_group(system, [labels[i] for i in group], len(group) - round(np.diag(projectors[0])[group].sum()))
        for group in groups(linked)
    ]


def describe_group(system: System, labels: list[Cell], combinations: int | None) -> ConfoundedGroup:
    """One set of confounded parameters, as the summary gives it."""
    names = {label.name for label in labels}
    symbols = ca.vertcat(*(system.scope.graph(name) for name in names))
    flows = [name for name in flow_names(system) if ca.depends_on(system.scope.graph(name), symbols)]
    alone = len(flows) == 1 and not ca.depends_on(system.equations, symbols)
    return {"parameters": list(labels), "combinations": combinations, "flow": flows[0] if alone else None}


def explain(group: ConfoundedGroup, when: str = "") -> str:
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
