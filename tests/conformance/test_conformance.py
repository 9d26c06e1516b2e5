"""Each engine gives the reference's figures on each scenario, or refuses it by name."""

import re

import numpy as np
import pytest

import epictl
from epictl.model.compiler import compile_system
from epictl.simulation.solution import has_kinks

from . import engines
from .engines import ENGINES, OPTIMISERS, reference
from .scenarios import CASES, CONSTRAINTS

TIMES_OF_MAXIMA = ("peak time", "time")


def scale(key, right, span):
    """What an error in a figure is a share of."""
    kind, name = key
    if kind in (*TIMES_OF_MAXIMA, "firing"):
        return span
    if kind in ("state", "final", "peak"):
        return max(np.abs(right["state", name]).max(), abs(right["peak", name]))
    if kind in ("value", "limit"):
        return np.fmax(abs(right["value", name]), abs(right["limit", name]))
    return 1 + right[key] if kind == "violation" else abs(right[key])


def assert_agrees(found, right, times, tolerance, time_tolerance):
    """Fail with a line for each figure of `found` that is further from `right` than the tolerances allow."""
    span, lines = times[-1] - times[0], []
    firings = np.array([time for (kind, _), time in right.items() if kind == "firing"])
    # A row this near a firing may lie on either side of it.
    clear = (np.abs(times[:, None] - firings) > tolerance * span).all(axis=1)
    for key, value in found.items():
        kind, name = key
        own = ("objective", "run") if kind == "objective" else key
        allowed = (time_tolerance if kind in TIMES_OF_MAXIMA else tolerance) * scale(own, right, span)
        if kind in ("satisfied", "time") and on_the_limit(right, name, tolerance):
            continue
        if kind == "time" and np.isnan(right["value", name]):
            continue
        if kind in ("value", "limit") and ("time", name) in right and right["limit_varies", name]:
            # A moving limit, and the value with it, are read at the worst moment, which is less sharply defined.
            allowed *= time_tolerance / tolerance
        wrong = ~np.isclose(value, right[own], rtol=0, atol=np.nan_to_num(allowed), equal_nan=True)
        if (wrong & clear if kind == "state" else wrong).any():
            worst = np.argmax(np.abs(value - right[own]))
            lines.append(f"{key} is {np.ravel(value)[worst]}, not {np.ravel(right[own])[worst]} ± {allowed:.3g}")
    if lines:
        pytest.fail("; ".join(lines))


def on_the_limit(right, name, tolerance):
    """Whether an engine's error alone can decide if a constraint is kept, and when it is nearest to being broken."""
    return abs(right["value", name] - right["limit", name]) < tolerance * abs(right["limit", name])


def kept_constraints(scenario):
    """The scenario with each constraint that its run does not keep turned into an output, for an optimiser's sake."""
    right, kept, outputs = reference(scenario), {}, dict(scenario.get("derived", {}))
    for name, given in scenario.get("constraints", {}).items():
        if right["satisfied", name]:
            kept[name] = given
        elif "path" in given and re.search("[a-z]", bound := given["path"].partition("=")[2].lstrip("=")):
            outputs[f"{name}_bound"] = bound  # Otherwise its parameters might be unused, which is an error.
    return scenario | {"constraints": kept, "derived": outputs} if "constraints" in scenario else scenario


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.exact])
def test_the_reference_has_the_closed_form(name):
    case = CASES[name]
    times = engines.times_of(case.scenario)
    exact = {key: form(times) if callable(form) else form for key, form in case.exact.items()}
    assert_agrees(exact, reference(case.scenario), times, 1e-8, 1e-6)


@pytest.mark.parametrize(
    ("name", "engine_name"), [(name, own) for name in CASES for own in ENGINES if own not in CASES[name].skipped]
)
def test_an_engine_agrees_or_refuses(name, engine_name, request):
    case, engine = CASES[name], ENGINES[engine_name]
    if engine_name in case.faults:
        request.applymarker(pytest.mark.xfail(reason=case.faults[engine_name], strict=True))
    scenario = kept_constraints(case.scenario) if engine_name in OPTIMISERS else case.scenario
    if words := case.refused.get(engine_name) or engine.refusal(scenario):
        with pytest.raises(epictl.InputError, match=words):
            engine.run(scenario)
        return
    found, right = engine.run(scenario), reference(scenario)
    assert found
    assert {key for key in right if key[0] in engine.kinds} <= found.keys()
    assert_agrees(found, right, engines.times_of(scenario), engine.tolerance, engine.time_tolerance)


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_an_optimiser_never_passes_a_run_that_breaks_a_constraint(name):
    scenario = CASES[name].scenario
    assert kept_constraints(scenario)["constraints"] != scenario["constraints"]
    with pytest.raises(epictl.SolverError):
        engines.optimized(scenario, "direct")


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "fit" not in case.refused])
def test_the_derivatives_of_a_fit_agree_with_differences(name):
    scenario, step = CASES[name].scenario, 1e-5
    free = engines.free_parameters(scenario)
    # Along one random direction, an error in any column shows.
    direction = np.random.default_rng(0).uniform(0.5, 1, len(free)) * list(free.values())

    def moved(distance):
        values = {key: value + distance * change for (key, value), change in zip(free.items(), direction, strict=True)}
        return reference(scenario | {"parameters": scenario["parameters"] | values})

    # At a kink the sensitivities' slope jumps, so their error is of the order of the root of the states' error.
    system = compile_system(epictl.load(scenario))
    tolerance = 1e-3 if has_kinks(system.function(system.rhs)) else 3e-5
    above, below = moved(step), moved(-step)
    for key, derivatives in engines.predictions(scenario)[1].items():
        allowed = tolerance * scale(key, above, None)
        differences = (above[key] - below[key]) / (2 * step)
        np.testing.assert_allclose(derivatives @ direction, differences, rtol=0, atol=allowed, err_msg=str(key))
