"""The China fit against least_squares over solve_ivp, from the same starts. Usage: fit_china.py [china.csv]"""

import sys
from functools import partial

import numpy as np
from harness import best_times, report
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import epictl
from epictl.fitting.observations.observed import load_observations
from epictl.fitting.optimisation.multistart import DEFAULT_STARTS, other_starts, search
from epictl.fitting.problem.problem import Problem

PATH = sys.argv[1] if sys.argv[1:] else "china.csv"
NAMES = ("contact_rate", "lambda", "E0", "alpha", "f")
BOUNDS = ([0, 0, 0, 0, 0], [20, 2, np.inf, 2, 1])
STARTS = {
    "the bundled start": [1, 0.1, 503, 0.1, 0.95],
    "three times too low": [0.4, 0.04, 225, 0.02, 0.315],
    "three times too high": [3.6, 0.36, 2000, 0.17, 0.99],
}
POPULATION = 8e7


def slopes(t, y, contact_rate, quarantine, alpha, f):
    S, E, I, A = y[:4]
    infection, onset = contact_rate / POPULATION * S * (0.5 * I + A), 0.54 * E
    return [
        -infection - quarantine * S,
        infection - onset,
        0.1 * onset + 0.98 * 0.3 * A - alpha * I,
        0.9 * onset - 0.3 * A,
        onset,
        0.02 * 0.3 * A + f * alpha * I,
        (1 - f) * alpha * I,
    ]


def peer(start, method):
    data = np.loadtxt(PATH, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    times, active = np.arange(len(data)), data[0, 0] - data[0, 1] - data[0, 2]

    def residuals(values):
        contact_rate, quarantine, exposed, alpha, f = values
        first = [POPULATION - exposed - data[0, 0], exposed, 0.8 * active, 0.2 * active, *data[0]]
        arguments = (contact_rate, quarantine, alpha, f)
        run = solve_ivp(slopes, (0, times[-1]), first, method, times, args=arguments, rtol=1e-8, atol=1e-6)
        return ((run.y[4:].T - data) / data.max(axis=0)).ravel()

    return least_squares(residuals, start, bounds=BOUNDS, x_scale=start).x


def estimates_alone(scenario):
    return search(Problem(load_observations(scenario)))


for name, start in STARTS.items():
    settings = [f"parameters.{key}={value}" for key, value in zip(NAMES, start, strict=True)]
    scenario = epictl.load("sqeiar-fit", [f"fit.data={PATH}", "fit.starts=1", *settings])
    estimates = epictl.fit(scenario).summary["estimates"]
    ours = np.array([estimates[key]["value"] for key in NAMES])
    methods = ("RK45", "LSODA")
    jobs = [partial(epictl.fit, scenario), partial(estimates_alone, scenario)]
    jobs += [partial(peer, start, method) for method in methods]
    whole, alone, *peers = best_times(*jobs, rounds=3)
    print(f"From {name}; epictl's time includes compiling, intervals, R0 and its scenarios")
    report(
        "  largest relative difference of the estimates", np.abs(peer(start, "LSODA") / ours - 1).max(), at_most=0.01
    )
    report("  times faster than solve_ivp's default, RK45", peers[0] / whole, at_least=10)
    report("  times faster than LSODA", peers[1] / whole)
    report("  the same for reading, compiling and the search alone", peers[1] / alone)

scenario = epictl.load("sqeiar-fit", [f"fit.data={PATH}"])
problem = Problem(load_observations(scenario))
parameters = problem.parameters
others = other_starts(problem, parameters.to_search(parameters.start), DEFAULT_STARTS - 1)
starts = [parameters.start, *map(parameters.from_search, others)]
whole, lsoda = best_times(partial(epictl.fit, scenario), lambda: [peer(start, "LSODA") for start in starts], rounds=1)
print(f"From the {DEFAULT_STARTS} starts of a default fit, given to both")
report("  times faster than LSODA", lsoda / whole, at_least=10)
