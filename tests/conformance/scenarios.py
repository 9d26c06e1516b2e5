"""The scenarios on which all engines must agree: hand-written, one for each formula function, and generated."""

import math
import random

import numpy as np

from epictl.scenario.functions import FUNCTIONS

from . import forms
from .builders import END, HALF_LIFE, PEOPLE, SIR_PEAK, Case, decay, judged, moving, scenario, sir, survivors

# Each takes about two seconds in all. A larger number makes a wider search.
GENERATED, MIXED = 4, 3

# The plain `decay` at the end, and its integral over the run.
LAST, AREA = PEOPLE * math.exp(-2), PEOPLE * (1 - math.exp(-2)) / 0.05

SCHEDULES = {
    "no schedule": Case(sir(objective={"running": "infection", "peak": "I"}), {("peak", "I"): SIR_PEAK}),
    "steps": Case(
        decay("r*h", {"high": 2, "h": {"steps": {"5": 1, "10": "high", "21.3": 0, "30": 0.5, "50": 9}}}),
        survivors(lambda t: 0.05 * np.interp(t, [0, 10, 21.3, 30, 40], [0, 10, 32.6, 32.6, 37.6])),
    ),
    "lines": Case(
        decay("r*h", {"high": 2, "h": {"linear": {"-10": 0, "10": "high", "30": 0.5}}}),
        {("final", "A"): PEOPLE * math.exp(-0.05 * (15 + 25 + 5)), ("peak", "h"): 2, ("peak time", "h"): 10},
    ),
    "a ramp to zero under a root": Case(
        decay("r*sqrt(h)", {"h": {"linear": {"0.1": 0.7, "23.3": 0, "30": 0, "40": 1}}}),
        {("final", "A"): PEOPLE * math.exp(-0.05 * (math.sqrt(0.7) * (0.1 + 23.2 * 2 / 3) + 10 * 2 / 3))},
    ),
    "knots at parameters, out of order": Case(
        decay("r*h", {"late": 26, "early": 11, "h": {"steps": {"0": 1, "late": 0.5, "early": 2}}}),
        survivors(lambda t: 0.05 * np.interp(t, [0, 11, 26, 40], [0, 11, 41, 48])),
    ),
    "a later start": Case(
        decay("r*t/20", time={"start": 10, "end": END, "step": 2.5}, events=[{"at": [5, 20], "set": moving(0.5)}]),
        survivors(lambda t: 0.05 * (t**2 - 100) / 40 + math.log(2) * (t >= 20)),
    ),
}

EVENTS = {
    "events at the start and the end": Case(
        decay(parameters={"share": 0.2}, events=[{"at": [0, END], "set": moving("share")}]),
        survivors(lambda t: 0.05 * t - math.log(0.8) * (1 + (t >= END))) | {("peak", "A"): 0.8 * PEOPLE},
    ),
    "an event at a knot sees the new value": Case(
        decay(parameters={"h": {"steps": {"0": 0.1, "15": 0.4}}}, events=[{"at": 15, "set": moving("h")}]),
        survivors(lambda t: 0.05 * t - math.log(0.6) * (t >= 15)),
    ),
    "events at one time fire in order": Case(
        decay(events=[{"at": 10, "set": {"A": "A + 20000"}}, {"at": 10, "set": moving(0.5)}]),
        {("final", "A"): (PEOPLE * math.exp(-0.5) + 20_000) / 2 * math.exp(-1.5)},
    ),
    "an event sets a parameter": Case(
        decay(events=[{"at": 12, "set": {"r": "2*r"}}]), survivors(lambda t: 0.05 * (t + np.maximum(t - 12, 0)))
    ),
    "periodic events": Case(
        decay(events=[{"every": 10, "set": moving(0.1)}, {"every": 7, "from": -3, "until": 18, "set": moving(0.05)}]),
        survivors(lambda t: 0.05 * t - math.log(0.9) * (t // 10) - math.log(0.95) * np.minimum((t + 3) // 7, 3)),
    ),
    "a threshold": Case(
        decay(
            parameters={"fired": 0},
            derived={"since": "t - fired"},
            events=[{"when": "A < 50000", "set": {"r": 0.02, "fired": "t"}}],
        ),
        {
            ("firing", 0): HALF_LIFE,
            ("final", "fired"): HALF_LIFE,
            ("final", "A"): 50_000 * math.exp(-0.02 * (END - HALF_LIFE)),
        },
    ),
    "thresholds with windows": Case(
        decay(
            events=[
                {"when": "A < 90000", "from": 5, "set": moving(0.5)},
                {"when": "A < 50000", "until": 10, "set": moving(0.5)},
                {"when": "A < 50000", "from": 10, "until": 20, "set": moving(0.2)},
                {"when": "A > 1000", "set": moving(0.5)},
            ]
        ),
        {("firing", 2): HALF_LIFE, ("final", "A"): 0.8 * LAST},
    ),
    "a cascade from a timed event": Case(
        decay(
            events=[
                {"when": "A < 30000", "set": {"r": 0.01}},
                {"when": "A < 50000", "set": moving(0.5)},
                {"at": 6, "set": moving(0.4)},
            ]
        ),
        {("firing", 0): 6, ("firing", 1): 6, ("final", "A"): 0.3 * PEOPLE * math.exp(-0.3 - 0.34)},
    ),
    "thresholds on time and on a schedule": Case(
        decay(
            parameters={"h": {"steps": {"0": 0, "21": 1}}},
            events=[{"when": "t >= 11", "set": moving(0.2)}, {"when": "h >= 1", "set": moving(0.2)}],
        ),
        {("firing", 0): 11, ("firing", 1): 21, ("final", "A"): 0.64 * LAST},
    ),
    "a lockdown and its release": Case(
        sir(events=[{"when": "I > 15000", "set": {"u": 0.7}}, {"when": "R > 45000", "set": {"u": 0}}]),
        {("peak", "I"): 15_000},
    ),
}

# The infected rise from zero, fall to e^-60 of their first height, and come back.
_WAVES = {
    "compartments": ["I"],
    "infected": ["I"],
    "flows": {
        "seeding": {"to": "I", "rate": "r*exp(-6*t - 3*t^2)"},
        "growth": {"to": "I", "rate": "0.3*t*I"},
        "recovery": {"from": "I", "rate": "6*I"},
    },
}
TROUGHS = {
    "a deep trough": Case(
        scenario(_WAVES, {"r": 1000}, {"I": 0}),
        {("final", "I"): 500 * math.sqrt(math.pi / 3.15)},
        skipped=dict.fromkeys(["gillespie", "tau-leap"], "whole people die out in the trough")
        | {"rk4": "fixed steps control no error", "direct": "it leaves the policy unverified, after a long search"},
    )
}

CONSTRAINTS = {
    "each kind of constraint": Case(
        decay(
            constraints={
                "floor": {"path": "A >= 10000"},
                "cap": {"path": "B <= 80000"},
                "reversed": {"path": "95000 >= B"},
                "budget": {"integral": "A <= 2e6"},
                "effort": {"integral": "move >= 1e5"},
                "left": {"final": "A <= 10000"},
                "reached": {"final": "B >= 50000"},
            }
        ),
        judged("floor", value=LAST, time=END, satisfied=True)
        | judged("cap", violation=(PEOPLE - LAST) / 80_000 - 1, satisfied=False)
        | judged("budget", value=AREA, satisfied=True)
        | judged("effort", violation=LAST / PEOPLE, satisfied=False)
        | judged("left", violation=LAST / 10_000 - 1),
    ),
    "limits of zero": Case(
        decay(
            constraints={
                "cap": {"path": "B - 60000 <= 0"},
                "sign": {"path": "A >= 0"},
                "budget": {"integral": "A - 20000 <= 0"},
                "left": {"final": "B - A <= 0"},
            }
        ),
        judged("cap", violation=(40_000 - LAST) / 60_000)
        | judged("sign", violation=0)
        | judged("budget", violation=(AREA - 20_000 * END) / (80_000 * END))
        | judged("left", violation=1 - 2 * LAST / PEOPLE),
    ),
    "moving limits": Case(
        decay(
            parameters={"beds": {"steps": {"0": 45_000, "20": 95_000}}, "staff": {"steps": {"0": 2e5, "20": 30_000}}},
            constraints={
                "rising": {"path": "B <= 10000 + 2500*t"},
                "opened": {"path": "B <= beds"},
                "closed": {"path": "A <= staff"},
                "state": {"path": "B <= 2*A"},
                "roomy": {"path": "B <= 50000 + 2500*t"},
                "last": {"final": "B <= 2000*t"},
            },
        ),
        judged("rising", time=HALF_LIFE, value=50_000, limit=10_000 + 2500 * HALF_LIFE)
        | judged("opened", time=20, value=PEOPLE * (1 - math.exp(-1)), limit=45_000)
        | judged("closed", time=20, value=PEOPLE * math.exp(-1), limit=30_000)
        | judged("state", time=END, limit=2 * LAST)
        | judged("last", limit=80_000),
    ),
    "equalities": Case(
        decay(
            constraints={
                "conserved": {"path": "A + B == 100000"},
                "level": {"path": "A == 70000"},
                "spent": {"integral": "move == 100000"},
                "left": {"final": "A == 10000"},
            }
        ),
        judged("level", value=LAST, violation=1 - LAST / 70_000)
        | judged("conserved", satisfied=True)
        | judged("spent", violation=LAST / PEOPLE)
        | judged("left", violation=LAST / 10_000 - 1),
    ),
    "a value that is not a number": Case(
        decay(constraints={"root": {"path": "sqrt(A - 50000) <= 1000"}, "last": {"final": "log(A - 50000) <= 99"}}),
        judged("root", satisfied=False, value=math.nan) | judged("last", satisfied=False, value=math.nan),
    ),
}

STRATA = {
    "strata that mix": Case(
        sir(
            {"C": [[1.2, 0.1], [0.6, 0.5]], "u": {"steps": {"0": [0, 0], "10": [0.4, 0.1]}}, "beds": [16_000, 3_000]},
            contact="C @ (I/N)",
            strata={"age": ["young", "old"]},
            initial={"S": [55_000, 40_000], "I": [4_000, 1_000]},
            events=[{"at": 16, "set": moving(0.2, "S", "R")}],
            constraints={"each": {"path": "I <= beds"}, "all": {"path": "sum(I) <= 50000"}},
        )
    ),
    "strata in two dimensions": Case(
        sir(
            {"gamma": [0.2, 0.25, 0.15, 0.3]},
            contact="sum(I)/sum(N)",
            strata={"age": ["young", "old"], "region": ["north", "south"]},
            initial={"S": [30_000, 25_000, 20_000, 20_000], "I": [2_000, 1_000, 1_000, 1_000]},
            events=[{"every": 15, "set": moving(0.1, "S", "R")}],
            constraints={"each": {"final": "R <= 24000"}},
        )
    ),
}

# Values from NumPy or the standard library, for the functions whose name they share.
_KNOWN = vars(math) | {"abs": abs, "min": min, "max": max, "mod": lambda x, y: x % y}
_KNOWN |= {"if": lambda condition, a, b: a if condition else b, "not": lambda condition: not condition}


def function_case(row):
    """A function of the table in a rate, with arguments that depend on time, on the state and on a parameter.

    Its arguments stay positive where it is not defined below zero. Otherwise they cross zero, and each other. No
    jump falls on an output row. A function of logic takes a comparison first.
    """
    least = 0.5 if row.bounds.name.endswith("FROM_ZERO") else -1.12
    is_logic = row.bounds.name in ("CHOICE", "NEGATION")

    def call(first):
        first += " > 0" * is_logic
        return f"{row.name}({', '.join([first, '0.3', '0.9 - t/30'][: row.arguments[0] + (row.arguments[1] > 2)])})"

    in_time, in_state = call(f"{least} + pace*t"), call(f"{least} + 2*B/{PEOPLE}")
    given = decay(f"r*(2 + ({in_time} + {in_state})/3)/2", {"pace": 0.06}, derived={"f": in_time})
    given["initial"] = {"A": 0.75 * PEOPLE, "B": 0.25 * PEOPLE}
    if row.name not in _KNOWN:
        return Case(given)
    count = row.arguments[0] + (row.arguments[1] > 2)

    @np.vectorize
    def value(t):
        first = least + 0.06 * t
        return float(_KNOWN[row.name](*[first > 0 if is_logic else first, 0.3, 0.9 - t / 30][:count]))

    return Case(given, {("state", "f"): value})


def generated_case(seed):
    """An SIR model with a random schedule, events, constraints and perhaps strata. Times often coincide."""
    chance = random.Random(seed)

    def number(low, high):
        return round(chance.uniform(low, high), 3)

    times = [0, END, 10, number(1, 39), number(1, 39), number(1, 39)]
    knots = {str(time): number(0, 0.4) for time in sorted(chance.sample(times, 3))}
    events = [
        {"at": chance.sample(times, 2), "set": moving("share", "S", "R")},
        {"every": chance.choice([10, number(6, 15)]), "from": chance.choice(times), "set": moving(0.1, "R", "S")},
        {"at": chance.choice(times), "set": {"gamma": f"gamma*{number(0.7, 1.3)}"}},
    ]
    if seed % 3 == 0:
        events.append({"when": f"sum(R) > {chance.randrange(20_000, 40_000)}", "set": {"beta": number(0.2, 0.4)}})
    chance.shuffle(events)
    strata = {"strata": {"age": ["young", "old"]}, "initial": {"S": [55_000, 40_000], "I": [3_000, 2_000]}}
    return Case(
        sir(
            {"beta": number(0.45, 0.7), "share": number(0.02, 0.15), "u": {chance.choice(["steps", "linear"]): knots}},
            contact="sum(I)/sum(N)",
            events=events,
            constraints={
                "beds": {"path": f"I <= {chance.randrange(4_000, 30_000)} + {chance.randrange(100)}*t"},
                "cases": {"integral": f"sum(infection) <= {chance.randrange(40_000, 120_000)}"},
                "left": {"final": f"sum(S) >= {chance.randrange(5_000, 40_000)}"},
            },
            **(strata if seed % 2 else {}),
        )
    )


CASES = (
    SCHEDULES
    | EVENTS
    | CONSTRAINTS
    | STRATA
    | TROUGHS
    | forms.STRUCTURE
    | forms.SWITCHES
    | forms.CALENDAR
    | forms.REPRODUCTION
    | {f"the function {name}": function_case(row) for name, row in FUNCTIONS.items()}
    | {f"generated {seed}": generated_case(seed) for seed in range(GENERATED)}
    | {f"mixed {seed}": forms.mixed_case(seed) for seed in range(MIXED)}
)
