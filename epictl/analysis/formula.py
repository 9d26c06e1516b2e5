"""R0 in closed form. Sizes are checked before each step, so that a large model is declined at once."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy
from sympy import ImmutableMatrix as Matrix
from sympy.solvers.solveset import NonlinearError

from epictl import limits
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.analysis.simplification import TOO_LARGE, largest_eigenvalue, simplified
from epictl.model import notation
from epictl.model.symbolic import Symbolic, symbol
from epictl.scenario import syntax
from epictl.scenario.fields import Formula

_MOST_LINKS = 40
_MOST_IN_A_CYCLE = 4
_MOST_SOLVED = 6
_MOST_NAMES = 1_500
# A formula is reported only if it gives the numerical R0 to within this share.
_AGREEMENT = 1e-8


def closed_form(problem: AnalysisProblem, number: float) -> tuple[str, str]:
    """R0 as a formula in the parameters, in plain text and in LaTeX. It is checked against the value `number`.

    A compartment's name in the formula stands for its value in the state that R0 is taken at.
    """
    if problem.system.scope.dimensions:
        raise NotApplicable("with strata, R0 is an eigenvalue of a matrix over them, which has no closed form")
    if (
        len(problem.reproduction.generation.active) > limits.FORMULA_INFECTED
        or _written_out_size(problem) > _MOST_NAMES
    ):
        raise NotApplicable(TOO_LARGE)
    new, transitions, free_rates = _matrices(problem)
    for state in _states(problem, free_rates):
        formula = _formula(new.xreplace(state), transitions.xreplace(state))
        if formula is not None and np.isclose(_evaluate(problem, formula), number, rtol=_AGREEMENT, atol=0):
            return notation.text(formula), notation.latex(formula)
    raise NotApplicable("R0 is a root of a cubic or worse, or a rate has a kink or a condition")


def _written_out_size(problem: AnalysisProblem) -> int:
    """How many names the model's equations hold once every definition that depends on the state is written out."""
    names, sizes = problem.scenario.names, dict[str, int]()

    def size(formula: Formula) -> int:
        return sum(sizes.get(name.name, 1) for name in syntax.names(formula.tree))

    for name in names.order:
        if isinstance(value := names.definitions[name].value, Formula):
            sizes[name] = size(value) if name in _written_out(problem) else 1
    return sum(sizes[name] for name in names.of_kind("flow")) + sum(map(size, problem.direct_equations.values()))


def _written_out(problem: AnalysisProblem) -> set[str]:
    names = problem.scenario.names
    return names.of_state | {*names.of_kind("flow")}


def _matrices(problem: AnalysisProblem) -> tuple[Matrix, Matrix, dict[str, sympy.Expr]]:
    """F and V, and the rates of the compartments that are not infected; all with nobody infected."""
    symbolic = Symbolic(problem.scenario)
    system, generation = problem.system, problem.reproduction.generation
    rates, derivatives = (
        {name: symbolic.expanded(item, _written_out(problem)) for name, item in part.items()}
        for part in (symbolic.rates(), symbolic.derivatives())
    )
    active = list(dict.fromkeys(system.states[index].name for index in generation.infected[generation.active]))
    # With nobody infected, nobody is reinfected.
    flows = [flow for index in problem.infections if (flow := system.flows[index]).source not in problem.infected]
    entering = {flow.cell.name: system.states[flow.target].name for flow in flows if flow.target is not None}
    new = [sympy.Add(*(rates[n] for n, target in entering.items() if target == name)) for name in active]
    leaving = [inflow - derivatives[name] for name, inflow in zip(active, new, strict=True)]
    nobody = {symbol(name): sympy.S.Zero for name in generation.names}

    def slopes(rows: list[sympy.Expr]) -> Matrix:
        return Matrix([[_slope(row, symbol(name), nobody) for name in active] for row in rows])

    free = [
        system.states[index].name
        for index in problem.autonomous.upstream(problem.infected)
        if index not in problem.infected
    ]
    named = problem.scenario.spec.model.rated_flows
    staged = [(flow, rates[name]) for name, flow in named.items() if (flow.stages or 1) > 1 and flow.source in active]
    # What the flows with stages take from each compartment, and what they bring to it.
    ending = [sympy.Add(*(rate * ((f.source == n) - (f.target == n)) for f, rate in staged)) for n in active]
    counts = [len(system.indices([name])) for name in active]
    matrices = _with_stages(slopes(new), slopes(leaving), slopes(ending), counts)
    return *matrices, {name: derivatives[name].xreplace(nobody) for name in free}


def _with_stages(new: Matrix, transitions: Matrix, ending: Matrix, counts: list[int]) -> tuple[Matrix, Matrix]:
    """F and V with a row and a column for each of the `counts` stages. `ending` is V's part from flows with stages.

    People arrive in the first stage. Those flows leave from the last, and all others from every stage.
    """
    if max(counts, default=1) == 1:
        return new, transitions
    firsts, size = np.cumsum([0, *counts]).tolist(), sum(counts)
    staged_new, staged = sympy.zeros(size), sympy.zeros(size)
    for column, count in enumerate(counts):
        for place in range(firsts[column], firsts[column + 1]):
            is_last = place == firsts[column + 1] - 1
            for row in range(len(counts)):
                own = ending[row, column]
                staged_new[firsts[row], place] = new[row, column]
                share = count if is_last or row == column else 0
                staged[place if row == column else firsts[row], place] = transitions[row, column] - own + share * own
            if not is_last:
                staged[place + 1, place] = -count * ending[column, column]
    return Matrix(staged_new), Matrix(staged)


@lru_cache(maxsize=512)
def _derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    return expression.diff(variable)


def _slope(expression: sympy.Expr, variable: sympy.Symbol, nobody: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    alone = expression.xreplace({other: zero for other, zero in nobody.items() if other != variable})
    return _derivative(alone, variable).xreplace(nobody)


def _states(problem: AnalysisProblem, free_rates: dict[str, sympy.Expr]) -> Iterator[dict[sympy.Symbol, sympy.Expr]]:
    """The disease-free state in terms of the parameters, where it solves linear equations; then as it is."""
    values = {str(cell): value for cell, value in problem.labelled(problem.reference).items()}
    empty = {symbol(name): sympy.S.Zero for name in free_rates if not values[name]}
    if problem.reproduction.disease_free.kind == "equilibrium":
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
    return tuple(map(simplified, solutions[0])) if solutions else None


@lru_cache(maxsize=64)
def _formula(new: Matrix, transitions: Matrix) -> sympy.Expr | None:
    """The spectral radius of F V^-1, or None where it has no closed form."""
    if new.has(sympy.nan, sympy.zoo) or transitions.has(sympy.nan, sympy.zoo):
        return None
    cycles = max(map(len, transitions.strongly_connected_components()))
    if cycles > _MOST_IN_A_CYCLE or len(transitions.values()) > _MOST_LINKS:
        raise NotApplicable(TOO_LARGE)
    formula = largest_eigenvalue(new, transitions, limits.FORMULA_OPERATIONS)
    if formula is not None and sympy.count_ops(formula) > limits.FORMULA_OPERATIONS:
        raise NotApplicable(TOO_LARGE)
    return formula


def _evaluate(problem: AnalysisProblem, formula: sympy.Expr) -> float:
    values = {item: sympy.Float(problem.value(item.name, problem.reference)[0]) for item in formula.free_symbols}
    result = formula.xreplace(values).evalf()
    return float(result) if result.is_Number and result.is_real else np.nan
