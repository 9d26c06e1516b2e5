"""R0 and what follows from it: who transmits, how fast cases grow, herd immunity and the final size."""

from typing import Any

import numpy as np

from epictl.analysis.integration import course
from epictl.analysis.problem import NotApplicable, Study
from epictl.analysis.thresholds import roots
from epictl.model.numeric import Array
from epictl.model.reproduction.next_generation import reachable
from epictl.model.reproduction.spectrum import spectral_radii

_SMALL_SEED = 1e-9
_MOST_STEPS = 20_000


def reproduction_number(study: Study) -> float:
    reproduction = study.reproduction
    if not study.infections or not reproduction.generation.new.nnz():
        raise NotApplicable(
            "no flow into the infected compartments depends on them. Write infection as a flow, not in an equation"
        )
    if not study.is_inhabited:
        raise NotApplicable("nobody is there to be infected. Give initial values, or analyze.disease_free")
    new, transitions = study.matrices(study.q)
    if not (np.isfinite(new).all() and np.isfinite(transitions).all()):
        raise NotApplicable("the rates have no finite slope in the disease-free state. Look for an empty population")
    if new.min() < -1e-12 * np.abs(new).max():
        raise NotApplicable("a flow of new infections is negative")
    number = reproduction.number(study.q)
    if not np.isfinite(number):
        raise NotApplicable(
            "some of the infected never stop transmitting, or multiply by themselves, so R0 is infinite"
        )
    return number


def _factors(study: Study) -> tuple[Array, Array]:
    new, times = study.reproduction.generation.factors(study.reproduction.nonzeros(study.q)[None])
    return new[0], times[0]


def shares(study: Study, number: float) -> dict[str, float]:
    """The part of R0 that is due to transmission from each compartment: the elasticity to its column of F."""
    if number == 0:
        return {}
    (new, times), generation = _factors(study), study.reproduction.generation
    # Solving just beside the eigenvalue gives both Perron vectors, and treats equal strains alike.
    inverse = np.linalg.inv(number * (1 + 1e-11) * np.eye(len(new)) - new @ times)
    parts = (inverse.sum(axis=0) @ new) * (times @ inverse.sum(axis=1))
    state = np.zeros(study.autonomous.size)
    state[generation.infected[generation.infectious]] = np.round(parts / parts.sum(), 10)
    return {name: share for name, share in study.labelled(state).items() if name.partition("[")[0] in generation.names}


def growth(study: Study) -> dict[str, Any]:
    rate = study.growth_rate(study.q)
    scale = np.abs(study.matrices(study.q)[1]).max()
    rate = 0.0 if abs(rate) <= 1e-14 * scale else rate
    return {
        "growth_rate": rate,
        "doubling_time": np.log(2) / rate if rate > 0 else None,
        "halving_time": np.log(2) / -rate if rate < 0 else None,
    }


def herd_immunity(study: Study, number: float) -> dict[str, Any]:
    """The share to make immune for R0 to fall to 1: of all the susceptible, and of each group alone."""
    if number <= 1:
        raise NotApplicable("R0 is not above 1")
    (new, times), generation, system = _factors(study), study.reproduction.generation, study.system
    entries, matrix = generation.infected[generation.entries], new @ times
    groups: dict[str, set[int | None]] = {}
    for flow in (system.flows[index] for index in study.infections):
        if flow.source is not None:
            groups.setdefault(system.states[flow.source].partition("[")[0], set()).add(flow.target)
    if not groups:
        raise NotApplicable("no flow of infection comes from a compartment, so there is none to make immune")

    def needed(targets: set[int | None]) -> float | None:
        rows = np.array([entry in targets for entry in entries])[:, None]
        found = roots(lambda share: spectral_radii((matrix * (1 - share * rows))[None])[0] - 1, np.array([0.0, 1.0]))
        return found[0] if found else None

    everyone = set().union(*groups.values())
    if (share := needed(everyone)) is None:
        raise NotApplicable("the infection would persist with nobody susceptible")
    apart = len(groups) > 1 and sum(map(len, groups.values())) == len(everyone)
    return {"herd_immunity": share, "herd_immunity_by_group": {n: needed(t) for n, t in groups.items() if apart}}


def susceptible(study: Study) -> list[int]:
    """The compartments that people leave on infection."""
    return sorted({source for i in study.infections if (source := study.system.flows[i].source) is not None})


def is_replenished(study: Study) -> bool:
    """Whether births, lost immunity or an equation bring new susceptibles."""
    system = study.system
    running = study.flow_rates(study.population * np.linspace(0.11, 0.23, study.autonomous.size), study.q) != 0
    flows = [flow for flow, runs in zip(system.flows, running, strict=True) if runs and flow.target is not None]
    sources = [-1 if flow.source is None else flow.source for flow in flows]
    feeding = reachable(susceptible(study), (flow.target or 0 for flow in flows), sources)
    driven = system.indices(list(study.scenario.spec.model.equations))
    return not feeding.size or bool(np.isin(feeding, [-1, *study.infected, *driven]).any())


def final_size(study: Study, number: float) -> dict[str, Any]:
    """The outbreak run to its end with nothing changed: from the initial state, and from a vanishing seed."""
    if is_replenished(study):
        raise NotApplicable("new susceptibles keep arriving")
    pool, generation = susceptible(study), study.reproduction.generation
    infections = _infections(study, study.initial)
    share = np.minimum(infections / study.initial[pool].sum(), 1)
    result = {"infections": infections, "share": share, "share_from_small_seed": None}
    if not study.autonomous.rates(study.reference, study.q)[pool].any():
        seeded, total = study.reference.copy(), study.reference[pool].sum()
        seeded[generation.infected[generation.active]] = _SMALL_SEED * total / max(len(generation.active), 1)
        result["share_from_small_seed"] = min(_infections(study, seeded) / total, 1) if number > 1 + 1e-12 else 0.0
    return result


def _infections(study: Study, start: Array) -> float:
    autonomous, generation = study.autonomous, study.reproduction.generation
    active = generation.infected[generation.active]
    counted = np.array([i for i in study.infections if study.system.flows[i].source is not None])

    def rates(y: Array) -> Array:
        return np.append(autonomous.rates(y[:-1], study.q), study.flow_rates(y[:-1], study.q)[counted].sum())

    seed = start[active].sum()
    if not seed and not rates(np.append(start, 0))[active].any():
        return 0.0
    seed = seed or _SMALL_SEED * study.population
    for y in course(rates, np.append(start, 0), 1e-9, 1e-13 * seed, _MOST_STEPS):
        if np.abs(y[active]).sum() < 1e-10 * min(seed + y[-1], 1e3 * seed) and rates(y)[active].sum() <= 0:
            return float(y[-1])
    raise NotApplicable("the infection does not die out")
