"""R0 in closed form. Sizes are checked before each step, so that a large model is declined at once."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy
from sympy import ImmutableMatrix as Matrix
from sympy.solvers.solveset import NonlinearError

from epictl import limits
from epictl.analysis.problem import NotApplicable, Study
from epictl.analysis.simplification import TOO_LARGE, largest_eigenvalue, tidy
from epictl.model import notation
from epictl.model.symbolic import Symbolic, symbol
from epictl.scenario import syntax
from epictl.scenario.fields import Formula

_MOST_LINKS = 40
_MOST_IN_A_CYCLE = 4
_MOST_SOLVED = 6
_MOST_NAMES = 1_500


def closed_form(study: Study, number: float) -> dict[str, str]:
    """A compartment's name in the formula stands for its value in the state that R0 is taken at."""
    if study.system.scope.strata:
        raise NotApplicable("with strata, R0 is an eigenvalue of a matrix over them, which has no closed form")
    if len(study.reproduction.generation.active) > limits.FORMULA_INFECTED or _written_out_size(study) > _MOST_NAMES:
        raise NotApplicable(TOO_LARGE)
    new, transitions, free_rates = _matrices(study)
    for state in _states(study, free_rates):
        formula = _formula(new.xreplace(state), transitions.xreplace(state))
        if formula is not None and np.isclose(_evaluate(study, formula), number, rtol=1e-8, atol=0):
            return {"R0_formula": notation.text(formula), "R0_latex": notation.latex(formula)}
    raise NotApplicable("R0 is a root of a cubic or worse, or a rate has a kink")


def _written_out_size(study: Study) -> int:
    """How many names the model's equations hold once every definition that depends on the state is written out."""
    names, sizes = study.scenario.names, dict[str, int]()

    def size(formula: Formula) -> int:
        return sum(sizes.get(name.name, 1) for name in syntax.names(formula.tree))

    for name in names.order:
        if isinstance(value := names.definitions[name].value, Formula):
            sizes[name] = size(value) if name in _written_out(study) else 1
    model = study.scenario.spec.model
    return sum(sizes[name] for name in model.flows) + sum(map(size, model.equations.values()))


def _written_out(study: Study) -> set[str]:
    names = study.scenario.names
    return names.of_state | {*names.of_kind("flow")}


def _matrices(study: Study) -> tuple[Matrix, Matrix, dict[str, sympy.Expr]]:
    """F and V, and the rates of the compartments that are not infected; all with nobody infected."""
    symbolic, generation, model = Symbolic(study.scenario), study.reproduction.generation, study.scenario.spec.model
    rates, derivatives = (
        {name: symbolic.expanded(item, _written_out(study)) for name, item in part.items()}
        for part in (symbolic.rates(), symbolic.derivatives())
    )
    active = [generation.names[index] for index in generation.active]
    entering = {n: flow.target for n, flow in model.flows.items() if flow.source not in generation.names}
    new = [sympy.Add(*(rates[n] for n, target in entering.items() if target == name)) for name in active]
    leaving = [inflow - derivatives[name] for name, inflow in zip(active, new, strict=True)]
    nobody = {symbol(name): sympy.S.Zero for name in generation.names}

    def slopes(rows: list[sympy.Expr]) -> Matrix:
        return Matrix([[_slope(row, symbol(name), nobody) for name in active] for row in rows])

    free = [
        model.compartments[index] for index in study.autonomous.upstream(study.infected) if index not in study.infected
    ]
    return slopes(new), slopes(leaving), {name: derivatives[name].xreplace(nobody) for name in free}


@lru_cache(maxsize=512)
def _derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    return expression.diff(variable)


def _slope(expression: sympy.Expr, variable: sympy.Symbol, nobody: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    alone = expression.xreplace({other: zero for other, zero in nobody.items() if other != variable})
    return _derivative(alone, variable).xreplace(nobody)


def _states(study: Study, free_rates: dict[str, sympy.Expr]) -> Iterator[dict[sympy.Symbol, sympy.Expr]]:
    """The disease-free state in terms of the parameters, where it solves linear equations; then as it is."""
    values = study.labelled(study.reference)
    empty = {symbol(name): sympy.S.Zero for name in free_rates if not values[name]}
    if study.reproduction.disease_free.kind == "equilibrium":
        # The largest compartment comes last, and so is the one left in the formula if a total is conserved.
        for known in ({}, empty):
            unknowns = tuple(
                symbol(name) for name in sorted(free_rates, key=values.__getitem__) if symbol(name) not in known
            )
            rates = tuple(rate.xreplace(known) for rate in free_rates.values())
            if len(unknowns) <= _MOST_SOLVED and (solution := _solved(rates, unknowns)):
                yield known | dict(zip(unknowns, solution, strict=True))
    yield empty


@lru_cache(maxsize=64)
def _solved(rates: tuple[sympy.Expr, ...], unknowns: tuple[sympy.Symbol, ...]) -> tuple[sympy.Expr, ...] | None:
    # Coupled linear equations in symbols grow as the factorial of their number.
    links = sum(len(rate.free_symbols & set(unknowns)) for rate in rates)
    powers = (abs(power.exp) for rate in rates for power in rate.atoms(sympy.Pow))
    if links > 2 * _MOST_SOLVED or sum(map(sympy.count_ops, rates)) > 60 or any(power != 1 for power in powers):
        return None
    try:
        solutions = list(sympy.linsolve([sympy.expand(rate) for rate in rates], unknowns))
    except (NonlinearError, ZeroDivisionError):
        return None
    return tuple(map(tidy, solutions[0])) if solutions else None


@lru_cache(maxsize=64)
def _formula(new: Matrix, transitions: Matrix) -> sympy.Expr | None:
    if new.has(sympy.nan, sympy.zoo) or transitions.has(sympy.nan, sympy.zoo):
        return None
    cycles = max(map(len, transitions.strongly_connected_components()))
    if cycles > _MOST_IN_A_CYCLE or len(transitions.values()) > _MOST_LINKS:
        raise NotApplicable(TOO_LARGE)
    formula = largest_eigenvalue(new, transitions, limits.FORMULA_OPERATIONS)
    if formula is not None and sympy.count_ops(formula) > limits.FORMULA_OPERATIONS:
        raise NotApplicable(TOO_LARGE)
    return formula


def _evaluate(study: Study, formula: sympy.Expr) -> float:
    values = {item: sympy.Float(study.value(item.name, study.reference)[0]) for item in formula.free_symbols}
    result = formula.xreplace(values).evalf()
    return float(result) if result.is_real else np.nan
