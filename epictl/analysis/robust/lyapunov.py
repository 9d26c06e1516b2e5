"""A common Lyapunov matrix: P > 0 with A'P + PA < 0 for every A of a stack."""

import clarabel
import numpy as np
from scipy import sparse

from epictl import limits
from epictl.model.numeric import Array

# The solver's work grows as the sixth power of the size, so larger models try a diagonal P first, or only.
FEW_STATES = 8
_ROUNDS, _ROUNDS_WITH_MANY_STATES, _ADDED_AT_ONCE = 40, 4, 6
# The relative rounding error that is allowed for in the eigenvalues that check a Lyapunov matrix.
_ROUNDING = 1e-14
# Clarabel's tolerances are tight, because the margin is tiny for a box that is only just stable.
_SOLVER_TOLERANCE = 1e-11


def common_matrix(matrices: Array, worst: Array) -> Array | None:
    """A common Lyapunov matrix of a stack of shape (count, n, n), or None if none is found.

    The inequalities are solved for `worst`, the least stable matrix, and those that the answer fails on are added in
    rounds. The result has passed `lyapunov_residual` on all of them, so the solver is not taken on trust.
    """
    size = len(worst)
    if size > FEW_STATES and ((diagonal := _diagonal(matrices)) is not None or size > limits.LYAPUNOV_STATES):
        return diagonal
    units = _units(worst)
    balanced, chosen = matrices * units[:, None] / units, (worst * units[:, None] / units)[None]
    for _ in range(_ROUNDS if size <= FEW_STATES else _ROUNDS_WITH_MANY_STATES):
        if (candidate := solve_inequalities(chosen)) is None:
            return None
        failures = lyapunov_residual(candidate, balanced)
        if failures.max() < 0:
            return candidate * np.outer(units, units)
        order = np.argsort(-failures)[: int((failures >= 0).sum())]
        # Neighbours in this order are alike, so take some from further down too.
        added = order[np.unique(np.geomspace(1, len(order), _ADDED_AT_ONCE).astype(int)) - 1]
        if (balanced[order[0]] == chosen).all(axis=(1, 2)).any():
            return None
        chosen = np.concatenate([chosen, balanced[added]])
    return None


def lyapunov_residual(candidate: Array, matrices: Array) -> Array:
    """For each A, the largest eigenvalue of A'P + PA plus room for rounding. Infinite unless P is positive definite."""
    if not np.linalg.eigvalsh(candidate)[0] > _ROUNDING * np.abs(candidate).max():
        return np.full(len(matrices), np.inf)
    half = candidate @ matrices
    rounding = _ROUNDING * len(candidate) * np.abs(candidate).max() * np.abs(matrices).max()
    return np.linalg.eigvalsh(half + half.transpose(0, 2, 1))[:, -1] + rounding


def solve_inequalities(matrices: Array) -> Array | None:
    """A common Lyapunov matrix P from one semidefinite program, or None if there is none.

    Clarabel maximises t with P >= tI, A'P + PA <= -tI for each A, and the trace of P fixed. t must be positive.
    """
    size = matrices.shape[1]
    # Clarabel stacks a triangle, with the entries off the diagonal times the root of 2.
    rows, columns = np.tril_indices(size)
    weights = np.where(rows == columns, 1, np.sqrt(2))
    identity = (rows == columns) * 1.0
    count = len(rows)
    basis = np.zeros((count, size, size))
    basis[np.arange(count), rows, columns] = basis[np.arange(count), columns, rows] = 1 / weights
    halves = basis @ (matrices / np.abs(matrices).max())[:, None]
    images = ((halves[..., rows, columns] + halves[..., columns, rows]) * weights).transpose(0, 2, 1)
    cones = np.column_stack([np.vstack([-np.eye(count), *images]), np.tile(identity, len(matrices) + 1)])
    constraints = sparse.csc_matrix(np.vstack([np.append(identity, 0), cones]))
    right_side = np.append(size, np.zeros(len(cones)))
    cost = np.append(np.zeros(count), -1)
    kinds = [clarabel.ZeroConeT(1), *[clarabel.PSDTriangleConeT(size)] * (len(matrices) + 1)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_feas = _SOLVER_TOLERANCE
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((count + 1, count + 1)), cost, constraints, right_side, kinds, settings
    )
    *entries, margin = solver.solve().x
    return np.tensordot(entries, basis, 1) if margin > 0 else None


def _weights(matrix: Array) -> Array:
    """The diagonal of a Lyapunov matrix, if the matrix is stable and has no negative entry off its diagonal."""
    inverse = np.abs(np.linalg.pinv(matrix))
    return inverse.sum(axis=0) / inverse.sum(axis=1)


def _units(matrix: Array) -> Array:
    """Units for the states in which P is near the identity. They are powers of 2, so changing to them is exact."""
    return 2.0 ** np.round(np.nan_to_num(np.log2(_weights(matrix)), posinf=0, neginf=0) / 2)


def _diagonal(matrices: Array) -> Array | None:
    """A diagonal common Lyapunov matrix, from the entrywise maximum of the stack; None if that fails the check."""
    bound = matrices.max(axis=0)
    units = _units(bound)
    candidate = np.diag(np.nan_to_num(_weights(bound)) / units**2)
    passed = lyapunov_residual(candidate, matrices * units[:, None] / units).max() < 0
    return candidate * np.outer(units, units) if passed else None
