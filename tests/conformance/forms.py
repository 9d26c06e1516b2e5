"""Cases for dimensions, stages, moves, switches and the calendar, each alone and then mixed at random."""

import math
import random

import numpy as np
from scipy.linalg import expm
from scipy.stats import gamma

from .builders import END, HALF_LIFE, PEOPLE, SIR_PEAK, Case, decay, scenario, sir, survivors

TRIPS = np.array([[0, 0.03, 0.01], [0.02, 0, 0], [0.05, 0.01, 0]])


def moved(share, source="A", target="B"):
    """The key of an event that moves a share of one compartment to another."""
    return {"move": {"from": source, "to": target, "share": share}}


def weekdays(t):
    """The time spent in the first five days of each week."""
    return 5 * (t // 7) + np.minimum(t % 7, 5)


def towns(per_head, **parameters):
    """`decay` in three towns, between which people move."""
    given = decay(parameters=parameters)
    given["model"]["strata"] = {"town": ["a", "b", "c"]}
    given["model"]["flows"]["travel"] = {"move": "all", "along": "town", "per_head": per_head}
    return given | {"initial": {"A": [60_000, 25_000, 15_000]}}


def markov(rates):
    """The closed form of `towns`, whose people move from row to column at these rates."""
    generator = rates - np.diag(rates.sum(axis=1) + 0.05)
    final = np.array([60_000, 25_000, 15_000]) @ expm(END * generator)
    return {("final", f"A[{town}]"): value for town, value in zip("abc", final, strict=True)}


def variants(parameters=None, flows=None, **keys):
    """Two ages, a dose for the susceptible and two strains for the infected."""
    model = {
        "strata": {
            "age": ["young", "old"],
            "dose": {"labels": ["none", "one"], "of": ["S"]},
            "strain": {"labels": ["first", "second"], "of": ["I"]},
        },
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "derived": {"N": "sum(S, dose) + sum(I, strain) + R"},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta*(1 - u)*fitness*(1 - protection)*S*(C @ (I/N))"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma*I"},
            "vaccination": {"from": "S[none]", "to": "S[one]", "rate": "v*S[none]"},
        }
        | (flows or {}),
    }
    values = {
        "beta": 0.45,
        "gamma": 0.2,
        "v": 0.02,
        "u": 0,
        "fitness": {"by": "strain", "values": [1, 1.1]},
        "protection": {"by": "dose", "values": [0, 0.5]},
        "C": {"by": "age", "values": [[0.9, 0.3], [0.4, 0.7]]},
    }
    initial = {"S[none]": [40_000, 30_000], "S[one]": 9_000, "I": 3_000}
    return scenario(model, values | (parameters or {}), initial, **keys)


def staged():
    """An Erlang wait that branches at its end, and an exit from every stage."""
    flows = {
        "recovery": {"from": "A", "to": "B", "rate": "0.7*r*A", "stages": 3},
        "death": {"from": "A", "to": "D", "rate": "0.3*r*A", "stages": 3},
        "exit": {"from": "A", "rate": "mu*A"},
        "days": {"rate": "A/10"},
    }
    return scenario({"compartments": ["A", "B", "D"], "flows": flows}, {"r": 0.05, "mu": 0.01}, {"A": PEOPLE})


def tallied():
    given = decay()
    given["model"]["flows"]["seen"] = {"rate": "0.4*move"}
    return given


STRUCTURE = {
    "dimensions of some compartments": Case(variants(constraints={"beds": {"final": "I[second] <= 9000"}})),
    "stages": Case(staged(), {("state", "A"): lambda t: PEOPLE * gamma.sf(t, 3, scale=20 / 3) * np.exp(-0.01 * t)}),
    "a move to the next label": Case(towns("pace", pace=0.04), markov(np.diag([0.04] * 2, 1))),
    "a move by a vector": Case(towns("pace", pace=[0.02, 0.06, 9]), markov(np.diag([0.02, 0.06], 1))),
    "a move by a matrix": Case(towns("trips", trips={"by": "town", "values": TRIPS.tolist()}), markov(TRIPS)),
    "a tally": Case(tallied(), {("total", "seen"): 0.4 * PEOPLE * (1 - math.exp(-2))}),
    "events that move a share": Case(
        decay(parameters={"share": 0.2}, events=[{"at": [0, 11], **moved("share")}, {"at": 30, **moved("t/100")}]),
        survivors(lambda t: 0.05 * t - math.log(0.8) * (1 + (t >= 11)) - math.log(0.7) * (t >= 30)),
    ),
}

SWITCHES = {
    "a switch at a parameter": Case(
        decay("r*if(t > t0, 2, 1)", {"t0": 11.3}), survivors(lambda t: 0.05 * (t + np.maximum(t - 11.3, 0)))
    ),
    "weekdays": Case(
        decay("r*open", derived={"open": "if(mod(t, 7) < 5, 1, 0)"}),
        survivors(lambda t: 0.05 * weekdays(t)) | {("state", "open"): lambda t: 1.0 * (t % 7 < 5)},
    ),
    "brief pulses": Case(
        decay("r*(1 + if(abs(t - 21) < 0.001, 1000, 0) + if(sin(2*pi*t/7) > 0.99, 5, 0))"),
        {("final", "A"): PEOPLE * math.exp(-0.05 * (END + 2 + 5 * 6 * 7 * math.acos(0.99) / math.pi))},
    ),
    "a switch on a schedule": Case(
        decay("r*if(h > 1.1, 2, 1)", {"top": 2, "h": {"linear": {"0": 0, "20": "top", "40": 0}}}),
        survivors(lambda t: 0.05 * (t + np.clip(t - 11, 0, 18))),
    ),
    "a switch on the state": Case(
        decay("r*if(A > 50000, 1, 0.4)"),
        survivors(lambda t: 0.05 * np.minimum(t, HALF_LIFE) + 0.02 * np.maximum(t - HALF_LIFE, 0)),
    ),
    "a time that an event sets": Case(
        decay("r*if(t < began + 14, 0.2, 1)", {"began": -99}, events=[{"when": "A < 50000", "set": {"began": "t"}}]),
        survivors(lambda t: 0.05 * t - 0.04 * np.clip(t - HALF_LIFE, 0, 14)),
    ),
    "switches for each stratum": Case(
        sir(
            {"opens": [6.2, 13.1], "u": "if(t > opens, 0.3, 0)", "gamma": "if(R > 15000, 0.3, 0.2)"},
            contact="sum(I)/sum(N)",
            strata={"age": ["young", "old"]},
            initial={"S": [55_000, 40_000], "I": [3_000, 2_000]},
        )
    ),
    "a compound condition": Case(
        decay(events=[{"when": "A < 50000 and mod(t, 12) > 9 or t > 1 and t < 2", **moved(0.1)}]),
        {("firing", 0): 1, ("final", "A"): 0.9**4 * PEOPLE * math.exp(-2)},
    ),
}

CALENDAR = {
    "steps that repeat": Case(
        decay("r*h", {"week": 7, "h": {"steps": {"-14": 1, "-8.9": 0}, "repeat": "week"}}),
        survivors(lambda t: 0.05 * (5.1 * (t // 7) + np.minimum(t % 7, 5.1))) | {("peak", "h"): 1},
    ),
    "lines that repeat": Case(
        decay("r*h", {"top": 2, "h": {"linear": {"0": 0, "3": "top"}, "repeat": 10}}),
        {("final", "A"): PEOPLE * math.exp(-2), ("peak time", "h"): 3},
    ),
    # The last days of February to October 2024, in weeks from 31 January.
    "events each month": Case(
        decay(
            time={"end": END, "step": 2.5, "unit": "week", "start_date": "2024-01-31"},
            events=[{"every": "1 month", **moved(0.05)}],
        ),
        survivors(
            lambda t: (
                0.05 * t
                - math.log(0.95) * np.searchsorted([29, 60, 90, 121, 151, 182, 213, 243, 274], 7 * t, side="right")
            )
        ),
    ),
}

REPRODUCTION = {
    "a target R0": Case(
        sir({"target": 2.5, "beta": {"R0": "target"}}),
        {("peak", "I"): SIR_PEAK},
    ),
    "Rt in a condition": Case(
        sir(
            {"at_turn": 1},
            derived={"turned": "at_turn"},
            events=[{"when": "Rt < 1.5", "set": {"at_turn": "S"}}],
            constraints={"growth": {"path": "Rt <= 3"}},
        ),
        {("final", "at_turn"): 60_000, ("value", "growth"): 2.375},
    ),
}


def mixed_case(seed):
    """`variants` with random stages, ageing, a repeating schedule, switches and events. Times often coincide."""
    chance = random.Random(seed)

    def number(low, high):
        return round(chance.uniform(low, high), 3)

    period = chance.choice([7, 10, number(6, 15)])
    first = chance.choice([0, -period, number(-9, 9)])
    knots = {str(first): number(0, 0.2), str(round(first + number(1, 5), 3)): number(0, 0.4)}
    timed = [f"mod(t, {period}) < {number(2, 5)}", f"cos(t/{number(2, 4)}) > 0.3", f"floor(t/{period}) != 1"]
    conditions = chance.sample(timed, 2) + [f"sum(R) > {chance.randrange(20_000, 40_000)}"] * (seed % 3 == 2)
    parameters = {
        "share": number(0.05, 0.3),
        "u": {chance.choice(["steps", "linear"]): knots, "repeat": period},
    }
    pace = f"v*if({chance.choice([' and ', ' or ']).join(conditions)}, {number(1, 2)}, 0.25)"
    flows = {
        "recovery": {"from": "I", "to": "R", "rate": "gamma*I", "stages": chance.choice([1, 2, 3])},
        "vaccination": {"from": "S[none]", "to": "S[one]", "rate": f"{pace}*S[none]"},
        "ageing": {"move": chance.choice(["all", ["S", "R"]]), "along": "age", "per_head": number(0.002, 0.01)},
        "seen": {"rate": "0.5*sum(infection, dose)"},
    }
    events = [
        {"every": period, **moved("share/2", "S[none]", "S[one]")},
        {"every": "1 month", **moved("share", "R", "S[none]")},
    ]
    time = {"end": END, "step": 2.5, "start_date": f"2023-{chance.randrange(1, 13):02}-28"}
    return Case(variants(parameters, flows, events=events, time=time))
