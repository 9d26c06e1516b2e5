"""R0 and what follows from it: who transmits, how fast cases grow, and the final size."""

import casadi as ca
import numpy as np

from epictl.analysis.integration import integrate_steps
from epictl.analysis.problem import AnalysisProblem, NotApplicable
from epictl.model.autonomous import AutonomousSystem
from epictl.model.digraph import reachable
from epictl.model.numeric import Array, column
from epictl.model.summaries.analyze import FinalSize
from epictl.model.summaries.common import Number

# The share of the population that is infected at first, in the limit of very few first cases.
_SMALL_SEED = 1e-9
_MOST_STEPS = 20_000
# The relative shift of the inverse iteration that finds the Perron vectors.
_SHIFT = 1e-11
# A growth rate under this share of the largest entry of V is zero but for rounding.
_NO_GROWTH = 1e-14
# R0 must pass 1 by more than this rounding error for there to be an outbreak.
ABOVE_ONE = 1e-12
# The relative tolerance of the run that gives the final size.
_RTOL = 1e-9
# Its absolute tolerance, as a share of the first cases, which must be followed accurately.
_ATOL = 1e-13
# The outbreak is over when the infected are falling, and under this share of all cases or of 1,000 times the first.
_DIED_OUT = 1e-10
# A rate of change under this share of the largest flow is zero but for rounding, as where travel balances.
_AT_REST = 1e-9


def starting_number(problem: AnalysisProblem) -> float:
    """Rt in the initial state, at time.start."""
    reproduction, system = problem.reproduction, problem.system
    if reproduction.fault:
        raise NotApplicable(reproduction.fault)
    start = AutonomousSystem(system, system.calendar.start)
    point = start.bind(system.t, system.x, system.w, system.p)(problem.initial, start.settings())
    if not problem.initial.any() and problem.susceptible:
        raise NotApplicable("the initial state is empty")
    if not np.isfinite(number := reproduction.generation.radius(point)):
        raise NotApplicable("at the start, some of the infected never stop transmitting, or a rate is not finite")
    return number


def reproduction_number(problem: AnalysisProblem) -> float:
    """R0, the spectral radius of the next-generation matrix. It raises NotApplicable where there is none."""
    if reason := problem.reproduction.withheld():
        raise NotApplicable(reason)
    return problem.reproduction.number(problem.q)


def _factors(problem: AnalysisProblem) -> tuple[Array, Array]:
    new, times = problem.reproduction.generation.factors(problem.reproduction.nonzeros(problem.q)[None])
    return new[0], times[0]


def shares(problem: AnalysisProblem, number: float) -> dict[str, Number]:
    """The part of R0 that is due to transmission from each compartment: the elasticity to its column of F."""
    if number == 0:
        return {}
    problem.require_small("they take")
    (new, times), generation = _factors(problem), problem.reproduction.generation
    # Solving just beside the eigenvalue gives both Perron vectors, and treats equal strains alike.
    inverse = np.linalg.inv(number * (1 + _SHIFT) * np.eye(len(new)) - new @ times)
    parts = (inverse.sum(axis=0) @ new) * (times @ inverse.sum(axis=1))
    state = np.zeros(problem.autonomous.size)
    state[generation.infected[generation.infectious]] = np.round(parts / parts.sum(), 10)
    return {cell: share for cell, share in problem.labelled(state).items() if cell.name in generation.names}


def growth_rate(problem: AnalysisProblem) -> float:
    """The exponential growth rate of the first cases, per unit time. It is negative if they die out."""
    rate = problem.growth_rate(problem.q)
    transitions = problem.autonomous.bind(problem.reproduction.generation.transitions)(problem.reference, problem.q)[0]
    scale = np.abs(transitions).max(initial=0)
    return 0.0 if abs(rate) <= _NO_GROWTH * scale else rate


def is_replenished(problem: AnalysisProblem) -> bool:
    """Whether births, lost immunity or an equation bring new susceptibles."""
    system = problem.system
    running = problem.flow_rates(problem.population * np.linspace(0.11, 0.23, problem.autonomous.size), problem.q) != 0
    flows = [flow for flow, runs in zip(system.flows, running, strict=True) if runs and flow.target is not None]
    sources = [-1 if flow.source is None else flow.source for flow in flows]
    feeding = reachable(problem.susceptible, (flow.target or 0 for flow in flows), sources)
    driven = system.indices(problem.direct_equations)
    return not feeding.size or bool(np.isin(feeding, [-1, *problem.infected, *driven]).any())


def final_size(problem: AnalysisProblem, number: float) -> FinalSize:
    """The final size of an outbreak in which nothing changes: from the initial state, and from a vanishing seed."""
    if is_replenished(problem):
        raise NotApplicable("new susceptibles keep arriving, or people can be infected again")
    if problem.has_imports:
        raise NotApplicable("infections keep arriving from outside")
    problem.require_small("its run takes")
    pool = problem.susceptible
    infections = _infections(problem, problem.initial)
    share = np.minimum(infections / problem.initial[pool].sum(), 1)
    result: FinalSize = {"infections": infections, "share": share, "share_from_small_seed": None}
    turnover = np.abs(problem.flow_rates(problem.reference, problem.q)).max()
    if np.abs(problem.autonomous.rates(problem.reference, problem.q)[pool]).max() <= _AT_REST * turnover:
        seeded, total = problem.reference.copy(), problem.reference[pool].sum()
        # The same share of each susceptible group falls ill, so a stratum that is empty stays so.
        for flow in map(problem.system.flows.__getitem__, problem.infections):
            if flow.source in pool:
                seeded[flow.target] += _SMALL_SEED * problem.reference[flow.source]
        result["share_from_small_seed"] = (
            min(_infections(problem, seeded) / total, 1) if number > 1 + ABOVE_ONE else 0.0
        )
    return result


def _infections(problem: AnalysisProblem, start: Array) -> float:
    """The number of new infections from the state `start` until the outbreak is over."""
    autonomous, generation = problem.autonomous, problem.reproduction.generation
    active = generation.infected[generation.active]
    pool = set(problem.susceptible)
    counted = [k for k, index in enumerate(problem.infections) if problem.system.flows[index].source in pool]
    slope = autonomous.bind(column([autonomous.rhs, ca.sum1(problem.infection_rates[counted, 0])]))

    def rates(y: Array) -> Array:
        return slope(y[:-1], problem.q)[0]

    seed = start[active].sum()
    if not seed and not rates(np.append(start, 0))[active].any():
        return 0.0
    seed = seed or _SMALL_SEED * problem.population
    for y in integrate_steps(rates, np.append(start, 0), _RTOL, _ATOL * seed, _MOST_STEPS):
        if np.abs(y[active]).sum() < _DIED_OUT * min(seed + y[-1], 1e3 * seed) and rates(y)[active].sum() <= 0:
            return float(y[-1])
    raise NotApplicable("the infection does not die out, or a switch chatters before it does")
