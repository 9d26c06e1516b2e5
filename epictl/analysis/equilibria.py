"""The search for equilibria, and their linear stability. z and q are as in `EquilibriumEquations`."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from epictl import limits
from epictl.analysis.continuation import Continuation, critical_modes
from epictl.analysis.equations import ZERO_EIGENVALUE, EquilibriumEquations
from epictl.analysis.integration import settled
from epictl.analysis.outbreak import is_replenished
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.model.digraph import reachable
from epictl.model.numeric import Array, Mask
from epictl.model.summaries.analyze import Equilibrium
from epictl.model.summaries.common import Number

_STARTS = 40
_MOST_STRAINS = 12
# A compartment that settles under this share of the population is on its way to zero.
_EMPTY = 1e-10
# A root with a smaller share of the population infected is disease-free but for rounding.
_LEAST_ENDEMIC = 1e-13
# With this many times the population uninfected, Newton's method has run away, and the rates only seem to balance.
_RUNAWAY = 1e9
# A root found from a nudged start is another one if it keeps a tenth of the nudge.
_DISTINCT = 1e-3


def disease_free(equations: EquilibriumEquations, q: Array) -> Array | None:
    """The disease-free equilibrium, or None if there is none, as when infection is imported.

    It is the state that R0 is taken at, or else the one that this tends to with nobody infected.
    """
    problem, infected = equations.problem, equations.infected
    z = problem.reproduction.disease_free.at(q)[equations.indices]
    if np.isfinite(z).all() and not equations.is_at_rest(z, q):
        z = settled(lambda z: np.where(infected, 0, equations.rates(z, q)), z, problem.population)
        z = np.where(np.abs(z) < _EMPTY * problem.population, 0, z)
    return z if np.isfinite(z).all() and equations.is_at_rest(z, q) else None


def burns_out(problem: AnalysisProblem) -> bool:
    """Whether every infection uses up a susceptible who is never replaced, so that no state is endemic."""
    if not problem.infections or None in problem.infections_by_source or problem.has_imports:
        return False
    return not is_replenished(problem) and bool(np.isfinite(problem.reproduction.number(problem.q)))


def search(equations: EquilibriumEquations, q: Array, starts: int = _STARTS) -> list[Array]:
    """The endemic equilibria, fewest infected first; for a model without `infected`, all equilibria.

    They are found by Newton's method from many starts, so one may be missed.
    """
    if equations.size > limits.SEARCHED_COMPARTMENTS:
        raise NotApplicable(f"the search for endemic states takes at most {limits.SEARCHED_COMPARTMENTS} compartments")
    endemic = bool(equations.infected.any())
    uninfected = np.isin(equations.indices, equations.problem.system.people) & ~equations.infected
    found: list[Array] = []
    families = set()
    for start in _starts(equations, q, max(min(starts, 1500 // max(equations.size, 1)), 4)):
        z = equations.solve(start, q, endemic)
        if z is None or any(equations.are_same(z, other) for other in found):
            continue
        if endemic and not z[equations.infected].sum() > _LEAST_ENDEMIC * equations.problem.population:
            continue
        if endemic and z[uninfected].sum() > _RUNAWAY * equations.problem.population:
            continue
        # One member stands for a whole line of equilibria.
        family = (z != 0).tobytes() if _is_on_a_line(equations, z, q) else None
        if family not in families:
            found.append(z)
            families |= {family} - {None}
    return sorted(found, key=lambda z: (z[equations.infected].sum(), *z))


def _starts(equations: EquilibriumEquations, q: Array, count: int) -> Iterator[Array]:
    """Starts for Newton's method: the end of a run, the endemic branch, and `count` or more random states."""
    problem, infected = equations.problem, equations.infected
    generator = np.random.default_rng(problem.seed)
    yield np.maximum(
        settled(lambda z: equations.rates(z, q), problem.autonomous.initial(q)[equations.indices], problem.population),
        np.where(equations.positive, 0, -np.inf),
    )
    yield from _on_the_branch(equations, q)
    typical = np.where(
        problem.reference[equations.indices] != 0, np.abs(problem.reference[equations.indices]), problem.population
    )
    strains = _strains(equations, q)
    for present in [*strains * 3, *[np.ones(equations.size, dtype=bool)] * count]:
        z = typical * 10 ** generator.uniform(-1.5, 0.2 if infected.any() else 1.5, equations.size)
        z[infected] *= 10 ** generator.uniform(-5, 0)
        yield z * present * np.where(equations.positive, 1, generator.choice([-1, 1], equations.size))


def _strains(equations: EquilibriumEquations, q: Array) -> list[Mask]:
    """Where the infected fall into groups that can persist alone: for each, the compartments that it fills."""
    infected = np.flatnonzero(equations.infected)
    if not infected.size:
        return []
    links = np.subtract(*equations.problem.matrices(q)) != 0
    kept = np.isin(equations.problem.infected, equations.indices)
    links = links[np.ix_(kept, kept)]
    count, groups = connected_components(links, connection="strong")
    targets, sources = np.nonzero(links)
    filled = [infected[reachable(np.flatnonzero(groups == g).tolist(), sources, targets)] for g in range(count)]
    parts = [part for part in filled if len(part) < len(infected)][:_MOST_STRAINS]
    return [~equations.infected | np.isin(np.arange(equations.size), part) for part in parts]


def _on_the_branch(equations: EquilibriumEquations, q: Array) -> Iterator[Array]:
    """Scale transmission to where R0 is 1, and follow the branch that starts there back to the true transmission."""
    if not equations.infected.any() or not (number := equations.problem.reproduction.number(q)) > 0:
        return
    free = disease_free(equations, q)
    if free is not None and (modes := critical_modes(equations, free, q, 1 / number)):
        least, most = sorted((1, 1 / number))
        continuation = Continuation(equations, lambda transmission: (q, transmission), abs, least / 30, most * 5)
        yield from continuation.crossings(
            continuation.with_folds(continuation.branch_from(free, 1 / number, modes[0]))[0], 1
        )


def _is_on_a_line(equations: EquilibriumEquations, z: Array, q: Array) -> bool:
    """Whether there are more equilibria right beside this one."""
    spectrum, sizes = equations.spectrum(z, q), equations.sizes(z)
    if spectrum is None or not spectrum.zeros:
        return False
    nudge = 1e-2 * sizes * np.linalg.svd(equations.residual_jacobian(z, q) * sizes)[2][-1]
    beside = (equations.solve(np.where(equations.positive, np.abs(z + side), z + side), q) for side in (nudge, -nudge))
    return any(other is not None and np.abs((other - z) / sizes).max() > _DISTINCT for other in beside)


def stability(equations: EquilibriumEquations, z: Array, q: Array) -> tuple[bool | None, bool]:
    """Whether an equilibrium is stable, None where its eigenvalues cannot tell; and whether it is isolated."""
    spectrum, infected = equations.spectrum(z, q), equations.infected
    if spectrum is None:
        return None, True
    undecided = spectrum.zeros
    if spectrum.zeros and infected.any() and not z[infected].any():
        # Zeros outside the infected block lie along the other disease-free states.
        jacobian = equations.jacobian(z, q)
        own = np.abs(np.linalg.eigvals(jacobian[np.ix_(infected, infected)]))
        undecided = int((own <= ZERO_EIGENVALUE * np.abs(spectrum.values).max(initial=own.max())).sum())
    elif spectrum.zeros and _is_on_a_line(equations, z, q):
        undecided = 0
    return None if undecided and spectrum.stable else spectrum.stable, undecided >= spectrum.zeros


def state(equations: EquilibriumEquations, z: Array, q: Array) -> dict[str, Number]:
    """An equilibrium by compartment. A counter is NaN, unless it is at rest and stays at its initial value."""
    problem, x = equations.problem, equations.full(z)
    counters = np.setdiff1d(np.arange(len(x)), equations.indices)
    x[counters] = problem.reference[counters]
    moving = (problem.autonomous.rates(x, q) != 0) | (problem.autonomous.rates(problem.reference, q) != 0)
    if z[equations.infected].any():
        # Those who are gone from a compartment may have passed through infection into a counter.
        sample = problem.reproduction.generation.infections.sample
        gone = (problem.reference != 0) & (x == 0)
        moving |= problem.reproduction.generation.infections.history.following(gone, sample.internal)
    x[counters[moving[counters]]] = np.nan
    return dict(problem.labelled(x).items())


def describe(equations: EquilibriumEquations, z: Array, q: Array) -> Equilibrium:
    """An equilibrium as the summary gives it."""
    spectrum, (stable, isolated) = equations.spectrum(z, q), stability(equations, z, q)
    values = spectrum.values if spectrum else ()
    return {
        "state": state(equations, z, q),
        "disease_free": not z[equations.infected].any() if equations.problem.infected.size else None,
        "stable": stable,
        "isolated": isolated,
        "eigenvalues": [{"real": value.real, "imag": value.imag} for value in values],
    }
