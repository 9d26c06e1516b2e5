"""What a conformance case is, and the models from which the cases are made.

Each has 100,000 people, so that the mean of a few stochastic runs is near the differential equations.
"""

import math
from dataclasses import dataclass, field

import numpy as np

PEOPLE, END = 100_000, 40
# The peak of the plain `sir`, and the half-life of the plain `decay`.
SIR_PEAK = PEOPLE - 40_000 * (1 + math.log(95_000 / 40_000))
HALF_LIFE = math.log(2) / 0.05


@dataclass(frozen=True)
class Case:
    """A scenario, as a mapping.

    `exact` holds closed forms under the keys of `engines.Figures`: a number, or for a state a function of time.
    `refused` gives, by an engine's name, words of the error with which that engine must refuse the scenario.
    `faults` gives, likewise, a known reason why an engine fails on it, and `skipped` why its answer is not meant to
    be the same.
    """

    scenario: dict
    exact: dict = field(default_factory=dict)
    refused: dict = field(default_factory=dict)
    faults: dict = field(default_factory=dict)
    skipped: dict = field(default_factory=dict)


def scenario(model, parameters, initial, **keys):
    """With an objective that weighs every compartment, since an optimiser shows its own states only through that."""
    weighted = " + ".join(f"{weight}*sum({name})" for weight, name in enumerate(model["compartments"], 1))
    return {
        "model": model,
        "parameters": parameters,
        "initial": initial,
        "time": {"end": END, "step": 2.5},
        "objective": {"running": f"({weighted})*t/{END**2}", "terminal": weighted},
        "analyze": {"rt": False},
    } | keys


def decay(hazard="r", parameters=None, **keys):
    """People move from A to B at `hazard` per head. So A = PEOPLE*exp(-H), where H is the integral of the hazard."""
    model = {"compartments": ["A", "B"], "flows": {"move": {"from": "A", "to": "B", "rate": f"({hazard})*A"}}}
    return scenario(model, {"r": 0.05} | (parameters or {}), {"A": PEOPLE}, **keys)


def sir(parameters=None, contact="I/N", strata=None, initial=None, **keys):
    """The SIR model with R0 = 2.5, whose transmission a share u reduces."""
    model = {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "strata": strata or {},
        "derived": {"N": "S + I + R"},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": f"beta*(1 - u)*S*({contact})"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma*I"},
        },
    }
    parameters = {"beta": 0.5, "gamma": 0.2, "u": 0} | (parameters or {})
    return scenario(model, parameters, initial or {"S": 95_000, "I": 5_000}, **keys)


def survivors(cumulative_hazard):
    """The closed form of `decay`."""
    return {("state", "A"): lambda t: PEOPLE * np.exp(-cumulative_hazard(t))}


def moving(share, source="A", target="B"):
    """What an event sets in order to move a share of one compartment to another."""
    return {source: f"{source} - {share}*{source}", target: f"{target} + {share}*{source}"}


def judged(name, **figures):
    """The closed forms of a constraint's figures."""
    return {(figure, name): value for figure, value in figures.items()}
