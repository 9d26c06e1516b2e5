"""Finding the equilibria, and saying whether each is stable."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from epictl import limits
from epictl.analysis.continuation import Path, critical_modes
from epictl.analysis.equations import Balance
from epictl.analysis.integration import settled
from epictl.analysis.outbreak import is_replenished
from epictl.analysis.problem import NotApplicable, Study
from epictl.model.numeric import Array, Mask
from epictl.model.reproduction.next_generation import reachable

_STARTS = 40
_MOST_STRAINS = 12


def disease_free(balance: Balance, q: Array) -> Array | None:
    """The state that R0 is taken at, or where that settles with nobody infected. None if infection is imported."""
    study, infected = balance.study, balance.infected
    z = study.reproduction.disease_free.at(q)[balance.core]
    if np.isfinite(z).all() and not balance.is_at_rest(z, q):
        z = settled(lambda z: np.where(infected, 0, balance.rates(z, q)), z, study.population)
        z = np.where(np.abs(z) < 1e-10 * study.population, 0, z)
    return z if np.isfinite(z).all() and balance.is_at_rest(z, q) else None


def burns_out(study: Study) -> bool:
    """Whether every infection uses up a susceptible who is never replaced, so that no state is endemic."""
    if not study.infections or any(study.system.flows[index].source is None for index in study.infections):
        return False
    return not is_replenished(study) and bool(np.isfinite(study.reproduction.number(study.q)))


def search(balance: Balance, q: Array, starts: int = _STARTS) -> list[Array]:
    """The endemic equilibria, fewest infected first; for a model without `infected`, all of them."""
    if balance.size > limits.SEARCHED_COMPARTMENTS:
        raise NotApplicable(f"the search for endemic states takes at most {limits.SEARCHED_COMPARTMENTS} compartments")
    endemic, found, families = bool(balance.infected.any()), list[Array](), set()
    for start in _starts(balance, q, max(min(starts, 1500 // max(balance.size, 1)), 4)):
        z = balance.solve(start, q, endemic)
        if z is None or any(balance.are_same(z, other) for other in found):
            continue
        if endemic and not z[balance.infected].sum() > 1e-13 * balance.study.population:
            continue
        # One member stands for a whole line of equilibria.
        family = (z != 0).tobytes() if _is_on_a_line(balance, z, q) else None
        if family not in families:
            found.append(z)
            families |= {family} - {None}
    return sorted(found, key=lambda z: (z[balance.infected].sum(), *z))


def _starts(balance: Balance, q: Array, count: int) -> Iterator[Array]:
    study, infected = balance.study, balance.infected
    generator = np.random.default_rng(study.scenario.spec.solver.seed)
    yield np.maximum(
        settled(lambda z: balance.rates(z, q), study.autonomous.initial(q)[balance.core], study.population),
        np.where(balance.positive, 0, -np.inf),
    )
    yield from _on_the_branch(balance, q)
    typical = np.where(study.reference[balance.core] != 0, np.abs(study.reference[balance.core]), study.population)
    strains = _strains(balance, q)
    for present in [*strains * 3, *[np.ones(balance.size, dtype=bool)] * count]:
        z = typical * 10 ** generator.uniform(-1.5, 0.2 if infected.any() else 1.5, balance.size)
        z[infected] *= 10 ** generator.uniform(-5, 0)
        yield z * present * np.where(balance.positive, 1, generator.choice([-1, 1], balance.size))


def _strains(balance: Balance, q: Array) -> list[Mask]:
    """Where the infected fall into groups that can persist alone: for each, the compartments that it fills."""
    infected = np.flatnonzero(balance.infected)
    if not infected.size:
        return []
    links = np.subtract(*balance.study.matrices(q)) != 0
    kept = np.isin(balance.study.infected, balance.core)
    links = links[np.ix_(kept, kept)]
    count, groups = connected_components(links, connection="strong")
    targets, sources = np.nonzero(links)
    filled = [infected[reachable(np.flatnonzero(groups == g).tolist(), sources, targets)] for g in range(count)]
    parts = [part for part in filled if len(part) < len(infected)][:_MOST_STRAINS]
    return [~balance.infected | np.isin(np.arange(balance.size), part) for part in parts]


def _on_the_branch(balance: Balance, q: Array) -> Iterator[Array]:
    """Scale transmission to where R0 is 1, and follow the branch that starts there back to the true transmission."""
    if not balance.infected.any() or not (number := balance.study.reproduction.number(q)) > 0:
        return
    free = disease_free(balance, q)
    if free is not None and (modes := critical_modes(balance, free, q, 1 / number)):
        least, most = sorted((1, 1 / number))
        path = Path(balance, lambda boost: (q, boost), abs, least / 30, most * 5)
        yield from path.crossings(path.with_folds(path.leave(free, 1 / number, modes[0]))[0], 1)


def _is_on_a_line(balance: Balance, z: Array, q: Array) -> bool:
    """Whether there are more equilibria right beside this one."""
    spectrum, sizes = balance.spectrum(z, q), balance.sizes(z)
    if spectrum is None or not spectrum.flat:
        return False
    nudge = 1e-2 * sizes * np.linalg.svd(balance.slopes(z, q) * sizes)[2][-1]
    beside = (balance.solve(np.where(balance.positive, np.abs(z + side), z + side), q) for side in (nudge, -nudge))
    return any(other is not None and np.abs((other - z) / sizes).max() > 1e-3 for other in beside)


def stability(balance: Balance, z: Array, q: Array) -> tuple[bool | None, bool]:
    """Whether an equilibrium is stable, None where its eigenvalues cannot tell; and whether it is isolated."""
    spectrum, infected = balance.spectrum(z, q), balance.infected
    if spectrum is None:
        return None, True
    undecided = spectrum.flat
    if spectrum.flat and infected.any() and not z[infected].any():
        # Zeros outside the infected block lie along the other disease-free states.
        jacobian = balance.jacobian(z, q)
        own = np.abs(np.linalg.eigvals(jacobian[np.ix_(infected, infected)]))
        undecided = int((own <= 1e-11 * np.abs(spectrum.values).max(initial=own.max())).sum())
    elif spectrum.flat and _is_on_a_line(balance, z, q):
        undecided = 0
    return None if undecided and spectrum.stable else spectrum.stable, undecided >= spectrum.flat


def state(balance: Balance, z: Array, q: Array) -> dict[str, float]:
    """By compartment. A counter has no value, unless it is at rest and stays at its initial one."""
    study, x = balance.study, balance.full(z)
    counters = np.setdiff1d(np.arange(len(x)), balance.core)
    x[counters] = study.reference[counters]
    moving = (study.autonomous.rates(x, q) != 0) | (study.autonomous.rates(study.reference, q) != 0)
    x[counters[moving[counters]]] = np.nan
    return study.labelled(x)


def describe(balance: Balance, z: Array, q: Array) -> dict[str, Any]:
    spectrum, (stable, isolated) = balance.spectrum(z, q), stability(balance, z, q)
    values = spectrum.values if spectrum else ()
    return {
        "state": state(balance, z, q),
        "disease_free": not z[balance.infected].any() if balance.study.infected.size else None,
        "stable": stable,
        "isolated": isolated,
        "eigenvalues": [{"real": value.real, "imag": value.imag} for value in values],
    }
