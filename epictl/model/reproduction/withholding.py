"""Why a model has no R0 or Rt: the cause, and the cure."""

import casadi as ca
import numpy as np

from epictl.model.autonomous import AutonomousSystem
from epictl.model.denominators import EMPTY_ADVICE, empty_denominator
from epictl.model.digraph import reachable
from epictl.model.numeric import Array, Mask, column
from epictl.model.reproduction.infections import Infections
from epictl.scenario.syntax import Tree

NO_INFECTION = "no flow into the infected compartments depends on them. Write infection as a flow, not in an equation"
NO_CHAIN = "no new infection leads to another"
NOBODY = "nobody is there to be infected. Give initial values, or analyze.disease_free"
NEGATIVE = "a flow of new infections is negative. Check its rate, and the parameters in it"
ENDLESS = (
    "some of the infected never stop transmitting, or multiply by themselves, so R0 is infinite. Give them a flow "
    "out, or mark the flow by which they multiply with new_infection: true"
)
# The share of its sampled size at which a compartment that only infection fills is tried.
_TRACE = 1e-6
# An effect under this share of the one it is compared with is rounding error.
_ROUNDING = 1e-6
# The most states of which all eigenvalues are found.
_MOST_STATES = 1_000


def fault(infections: Infections) -> str | None:
    """Why the model as written leaves R0 and Rt undefined, whatever its state; None if it does not."""
    if missing := _missing(infections):
        names = ", ".join(missing)
        return f"infection also spreads through {names}, which model.infected leaves out. Add {names} to model.infected"
    if infections.unsettled:
        return (
            f"the model does not say whether what arrives by {', '.join(infections.unsettled)} is a new infection, or "
            "was infected before. Give that flow new_infection: true or false"
        )
    if not infections.flows:
        return NO_INFECTION
    if written := _infected_by_equation(infections):
        return (
            f"the equation for {', '.join(written)} holds new infections, which R0 cannot count. Write them as a flow"
        )
    return None


def assumed(infections: Infections) -> list[str]:
    """A warning if compartments count as infected that `model.infected` leaves out."""
    if not infections.relapsing:
        return []
    return [
        f"counting {', '.join(infections.relapsing)} as infected, because people there relapse, or fall ill, with no "
        "new contact. Add that to model.infected"
    ]


def no_slope(autonomous: AutonomousSystem, state: Array, q: Array) -> str:
    """Why F or V is not finite at a state."""
    system = autonomous.system
    x, w = (autonomous.bind(symbols)(state, q)[0] for symbols in (system.x, system.w))
    if empty := empty_denominator(system, autonomous.start, x, w, q[: system.p.numel()]):
        return f"{empty} is 0 with nobody infected, and a rate divides by it. {EMPTY_ADVICE}"
    return (
        "the rates have no finite slope in the disease-free state, as with a power of the infected below 1. Make "
        "infection proportional to the infected while they are few"
    )


def _infected_by_equation(infections: Infections) -> list[str]:
    """The infected people whose equation has a gain from the infected that needs the uninfected."""
    sample, result = infections.sample, []
    infected = sample.mask(infections.states)
    for name, formula in sample.system.scenario.spec.model.equations.items():
        if name in infections.reservoirs:
            result += [name] * _is_vector(infections, name, formula.tree)
        elif name in infections.names:
            gain = infections.exact(sample.system.x, name).of(formula.tree).slope
            if gain is not None:
                among_all = sample.value(gain.graph)
                without = sample.value(gain.graph, sample.state * np.where(infected, 1, _TRACE))
                result += [name] * bool((among_all - without > _ROUNDING * np.abs(without)).any())
    return result


def _is_vector(infections: Infections, name: str, equation: Tree) -> bool:
    """Whether what other infected add to a compartment needs the uninfected, or falls as it fills, unlike shedding."""
    sample = infections.sample
    infected, own = sample.mask(infections.states), sample.mask(sample.system.indices([name]))
    others = ca.SX(sample.system.x.numel(), 1)
    others[np.flatnonzero(infected & ~own).tolist()] = 1
    gain = infections.arriving(others).of(equation).slope
    if gain is None:
        return False
    usual = sample.value(gain.graph)
    alone = sample.value(gain.graph, sample.state * np.where(infected, 1, _TRACE))
    fuller = sample.value(gain.graph, sample.state + own * sample.state.mean())
    return bool(((usual > 0) & (np.minimum(alone, fuller) < usual * (1 - _ROUNDING))).any())


def _missing(infections: Infections) -> list[str]:
    """The compartments outside the infected that bear on the stability of the disease-free state.

    R0 decides that stability only if the Jacobian of the whole model is block triangular, and its other block is
    stable (van den Driessche and Watmough 2002). So nothing that the infected fill may infect, or grow by itself.
    """
    sample, history = infections.sample, infections.history
    infected = sample.mask(infections.states)
    from_infected, into_infected = sample.at_ends(infected)
    naive = history.naive & ~infected
    state = sample.state * np.where(naive, 1, _TRACE) * ~infected
    effects = _effects(infections, into_infected & ~from_infected, state, with_equations=True)
    sources = naive & sample.mask(sample.sources[into_infected])
    susceptible = sources & (history.susceptibility > 0) if history.susceptibility.any() else sources
    # Imports may grow with everyone alike, as with those whom they infect.
    others = ~infected & (history.susceptibility == 0) & ~susceptible
    found = others & (effects > effects[susceptible].max(initial=0) * (1 + _ROUNDING))
    if found.any():
        rates = [sample.autonomous.rates(x, sample.own_settings) for x in (state, state + sample.state * infected)]
        found &= ~naive | history.following(rates[1] > rates[0], sample.internal)
        changing, acting = sample.autonomous.dependencies
        found &= sample.mask(reachable(infections.states, acting, changing))
    found |= _growing(infections, ~naive & ~infected, sample.state * naive)
    return sample.system.compartment_names(found)


def _effects(infections: Infections, transitions: Mask, state: Array, with_equations: bool = False) -> Array:
    """The derivative by each compartment of the total rate of some transitions, with nobody infected."""
    sample, system = infections.sample, infections.system
    parts = [system.rates[np.flatnonzero(transitions).tolist(), :]]
    parts += [system.equations[infections.states, :]] if with_equations else []
    total = infections.without(sample.autonomous.at_start(ca.sum1(column(parts))))
    slopes = sample.autonomous.bind(ca.densify(ca.gradient(total, sample.autonomous.x)))
    return np.nan_to_num(slopes(state, sample.own_settings)[0], posinf=0, neginf=0)


def _growing(infections: Infections, others: Mask, state: Array) -> Mask:
    """Those of some empty states that draw people in and grow by themselves, as a strain that is not listed does."""
    sample = infections.sample
    from_others, into_others = sample.at_ends(others)
    entering = into_others & ~from_others & ~sample.at_ends(sample.mask(infections.states))[0]
    if not entering.any() or others.sum() > _MOST_STATES:
        return np.zeros(sample.size, dtype=bool)
    drawing = others & (_effects(infections, entering, state) > 0)
    if not drawing.any():
        return drawing
    own, autonomous = np.flatnonzero(others).tolist(), sample.autonomous
    block = ca.densify(ca.jacobian(autonomous.rhs[own], autonomous.x[own]))
    slopes = np.nan_to_num(autonomous.bind(block)(state, sample.own_settings)[0].reshape(len(own), -1))
    return drawing & (np.linalg.eigvals(slopes).real.max() > _ROUNDING * np.abs(slopes).max())
