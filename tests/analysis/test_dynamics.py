"""R0 and Rt of generated models against their dynamics, which SciPy integrates from the same formulas."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import epictl
from epictl.model.compiler import compile_system
from epictl.model.reproduction.r0 import basic_reproduction_number

# The force of infection, for an exposure x.
INCIDENCE = [
    "X",
    "X/(1 + 3*X)",
    "0.2*log(1 + X/0.2)",
    "1 - exp(-X)",
    "1 - (1 + X/2)^(-2)",
    "min(X, 0.01)",
    "if(X < 0.01, X, 0.01)",
    "X*exp(-2*X)",
    "sqrt(1 + 2*X) - 1",
    "X*(1 + X^0.5)",
    "tanh(X)",
]
FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "tanh": np.tanh, "min": min}
FUNCTIONS["choose"] = lambda condition, first, second: first if condition else second
PEOPLE, DEATH = 1000.0, 0.05


class Model:
    """Two towns, written out. `flows` holds (from, to, rate), and b scales transmission."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        has = dict(zip(("vaccine", "water", "relapse", "vertical", "waning"), random.random(5) < 0.5, strict=True))
        self.flows, self.infected = [], []
        for town, other in ("12", "21"):
            self._town(town, other, has, random, INCIDENCE[seed % len(INCIDENCE)])
        self.names = sorted({end for flow in self.flows for end in flow[:2] if end})
        self.sick = np.array([name[0] in "EIWT" for name in self.names])
        written = ", ".join(rate for _, _, rate in self.flows).replace("^", "**").replace("if(", "choose(")
        self._rates = eval(f"lambda b, {', '.join(self.names)}: ({written})", dict(FUNCTIONS))
        self._changes = np.array([[(to == name) - (of == name) for of, to, _ in self.flows] for name in self.names])

    def _town(self, town, other, has, random, incidence):
        def add(source, target, rate):
            number = f"{random.uniform(0.05, 0.4):.3f}"
            ends = (name and name.replace("#", town) for name in (source, target))
            self.flows.append((*ends, rate.replace("#", town).replace("?", number)))

        living = "SVEIRT" if has["relapse"] else "SVEIR"
        everyone = f"({' + '.join(name + town for name in living)})"
        force = f"({incidence.replace('X', '(b*(I# + W#/4)/N)' if has['water'] else '(b*I#/N)')})".replace(
            "N", everyone
        )
        add(None, "S#", f"{DEATH * PEOPLE}")
        add("S#", "V#", "?*S#/5" if has["vaccine"] else "0*S#")
        add("S#", "E#", f"{force}*S#")
        add("V#", "E#", f"?*{force}*V#")
        add("E#", "I#", "?*E#")
        add("I#", "R#", "?*I#/(1 + I#/500)")
        if has["relapse"]:
            add("I#", "T#", "?*I#")
            add("T#", "I#", f"(? + 0.3*{force})*T#")
        if has["water"]:
            add(None, "W#", "?*I#")
            add("W#", None, "?*W#")
        if has["vertical"]:
            add(None, "E#", "?*I#/20")
        if has["waning"]:
            add("R#", "S#", "?*R#")
        for name in living:
            add(f"{name}#", None, f"{DEATH}*{name}#")
            speed = f"{random.uniform(0.01, 0.1):.3f}*{name}{town}"
            if name == "I" and random.random() < 0.5:
                self.flows += [(name + town, None, speed), (None, name + other, speed)]
            else:
                self.flows.append((name + town, name + other, speed))
        self.infected += [name + town for name in ("EIW" if has["water"] else "EI")]

    def slopes(self, state, b):
        return self._changes @ self._rates(b, *np.maximum(state, 0))

    def run(self, state, b, end):
        found = solve_ivp(lambda _, y: self.slopes(y, b), (0, end), state, "LSODA", rtol=1e-7, atol=1e-30)
        return found.y[:, -1]

    def scenario(self, state, b):
        flows = {
            f"flow{k}": {key: value for key, value in zip(("from", "to", "rate"), flow, strict=True) if value}
            for k, flow in enumerate(self.flows)
        }
        model = {"compartments": self.names, "infected": self.infected, "flows": flows}
        initial = dict(zip(self.names, np.maximum(state, 0).tolist(), strict=True))
        return epictl.load({"model": model, "parameters": {"b": b}, "initial": initial, "time": {"end": 1}})


@pytest.mark.parametrize("seed", range(len(INCIDENCE)))
def test_r0_is_the_threshold_and_rt_is_one_at_an_endemic_equilibrium(seed):
    model = Model(seed)
    free = model.run(PEOPLE * np.array([name[0] == "S" for name in model.names]), 0, 1000)

    def r0(state, b):
        return basic_reproduction_number(compile_system(model.scenario(state, b)))

    # R0 is all but linear in b, so this finds values on either side of the threshold.
    at_zero, at_one = r0(free, 0), r0(free, 1)
    for target in (0.9, 1.1):
        b = (target - at_zero) / (at_one - at_zero)
        early = model.run(free + 1e-4 * model.sick, b, 150)
        grows = model.run(early, b, 50)[model.sick].sum() > early[model.sick].sum()
        assert grows == (r0(free, b) > 1) == (target > 1)

    b = 3 / at_one
    endemic = fsolve(model.slopes, model.run(free + model.sick, b, 1500), (b,), xtol=1e-11, full_output=True)[0]
    assert endemic[model.sick].min() > 0.01
    assert epictl.simulate(model.scenario(endemic, b)).tables["trajectory"]["Rt"] == approx(1, rel=1e-7)
    assert r0(endemic, b) == approx(r0(free, b), rel=1e-9)
