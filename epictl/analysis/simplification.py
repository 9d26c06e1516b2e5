"""The largest eigenvalue of F V^-1 as a short expression, by its structure and not by a general solver."""

from itertools import permutations, product

import numpy as np
import sympy

from epictl.analysis.problem import NotApplicable

TOO_LARGE = "the closed form is too large to be of use"
# Factoring takes time that grows steeply with these.
_MOST_FACTORED_OPERATIONS, _MOST_FACTORED_SYMBOLS, _HIGHEST_POWER = 70, 12, 4
# Singular values under this share of the largest are rounding errors.
_RANK_CUTOFF = 1e-12


def simplified(expression: sympy.Expr) -> sympy.Expr:
    """An equal expression with few operations: the shortest of a few forms that are quick to find."""
    forms = [sympy.factor_terms(expression, sign=False), expression]
    small = sympy.count_ops(expression) <= _MOST_FACTORED_OPERATIONS
    small &= len(expression.free_symbols) <= _MOST_FACTORED_SYMBOLS and not expression.has(sympy.Float)
    if small and all(p.exp.is_Integer and abs(p.exp) <= _HIGHEST_POWER for p in expression.atoms(sympy.Pow)):
        forms.append(sympy.factor(expression))
    return min(
        (_positive_first(form.replace(lambda part: part.is_Add, _with_shares)) for form in forms), key=sympy.count_ops
    )


def _with_shares(total: sympy.Expr) -> sympy.Expr:
    """The sum with d - a*d written as d*(1 - a)."""
    for whole, part in permutations(total.args[:_MOST_FACTORED_SYMBOLS], 2):
        if not whole.is_number and (share := -part / whole).is_Symbol:
            return sympy.Add(*(term for term in total.args if term not in (whole, part)), whole * (1 - share))
    return total


def _positive_first(expression: sympy.Expr) -> sympy.Expr:
    """The product with -a*(u - 1) written as a*(1 - u)."""
    factors = list(sympy.Mul.make_args(expression))
    sums = [index for index, factor in enumerate(factors) if factor.is_Add and factor.as_coeff_Add()[0] < 0]
    for index in sums:
        factors[index] = -factors[index]
    return sympy.Mul(*factors, (-1) ** len(sums))


def largest_eigenvalue(new: sympy.Matrix, transitions: sympy.Matrix, most: int) -> sympy.Expr | None:
    """The spectral radius of F V^-1 as an expression, or None where it is a root of a cubic or worse.

    `new` is F and `transitions` is V. `most` limits the operations in an entry of their product.
    """
    new, transitions = new.applyfunc(simplified), transitions.applyfunc(_collected)
    entries = [row for row in range(new.rows) if any(new[row, :])]
    if not entries:
        return sympy.S.Zero
    times = _solved(transitions, sympy.eye(new.rows)[:, entries])

    def entry(row: int, column: int) -> sympy.Expr:
        terms = [new[entries[row], k] * times[k, column] for k in range(new.cols)]
        if sum(map(sympy.count_ops, terms)) > 3 * most:
            raise NotApplicable(TOO_LARGE)
        return _common_factor([simplified(term) for term in terms if term != 0])

    matrix = sympy.Matrix(len(entries), len(entries), entry)
    radii = [_of_block(matrix[block, block]) for block in matrix.strongly_connected_components()]
    if any(radius is None for radius in radii):
        return None
    radii = list(dict.fromkeys(radius for radius in radii if radius != 0))
    return sympy.Max(*radii, evaluate=False) if radii[1:] else sympy.Add(*radii)


def _solved(matrix: sympy.Matrix, right: sympy.Matrix) -> sympy.Matrix:
    """The solution of `matrix X = right`, by block substitution.

    Each term then reads as a path through the stages, and a cycle of stages gives one determinant.
    """
    result, columns = sympy.zeros(*right.shape), range(right.cols)
    for block in matrix.strongly_connected_components():
        inflow = right[block, :] - matrix[block, :] * result
        # Stand-ins keep the sums of rates from being multiplied out.
        own = matrix[block, block]
        names = {entry: sympy.Dummy() for entry in own.values()}
        plain, meanings = own.xreplace(names), {dummy: entry for entry, dummy in names.items()}
        determinant = simplified(plain.det(method="laplace").xreplace(meanings))
        solution = plain.adjugate(method="laplace").xreplace(meanings) * inflow
        for (row, stage), column in product(enumerate(block), columns):
            result[stage, column] = solution[row, column] / determinant
    return result


def _collected(entry: sympy.Expr) -> sympy.Expr:
    """The entry with a rate that is split into shares, f*alpha + (1 - f)*alpha, made whole again."""
    if sympy.count_ops(entry) > _MOST_FACTORED_OPERATIONS:
        return entry
    return min(entry, sympy.expand_mul(entry), key=sympy.count_ops)


def _common_factor(terms: list[sympy.Expr]) -> sympy.Expr:
    """The sum, with the factors that all its terms share in front."""
    factors = [set(sympy.Mul.make_args(term)) for term in terms]
    shared = set.intersection(*factors) if factors else set()
    return sympy.Mul(*shared) * sympy.Add(*(sympy.Mul(*(own - shared)) for own in factors))


def _of_block(matrix: sympy.Matrix) -> sympy.Expr | None:
    """The spectral radius of an irreducible block that has rank one, is one cycle or has two rows; else None."""
    size = matrix.rows
    if size == 1 or _has_rank_one(matrix):
        return _common_factor([term for term in matrix.diagonal() if term != 0])
    if len(matrix.values()) == size:
        # One cycle, as from host to vector and back.
        return sympy.Pow(sympy.Mul(*matrix.values()), sympy.Rational(1, size), evaluate=False)
    if size > 2:
        return None
    a, b, c, d = matrix
    return (a + d + sympy.Pow((a - d) ** 2 + 4 * b * c, sympy.S.Half, evaluate=False)) / 2


def _has_rank_one(matrix: sympy.Matrix) -> bool:
    """Whether the matrix has rank one, judged at one arbitrary point, where a coincidence is all but impossible."""
    symbols, generator = sorted(matrix.free_symbols, key=str), np.random.default_rng(0)
    point = {item: sympy.Float(generator.uniform(0.1, 0.9)) for item in symbols}
    values = np.array(matrix.xreplace(point).evalf().tolist(), dtype=complex)
    return bool(np.isfinite(values).all() and np.linalg.matrix_rank(values, rtol=_RANK_CUTOFF) == 1)
