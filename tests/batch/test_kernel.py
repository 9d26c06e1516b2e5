"""The kernel against closed forms and against the general integrator."""

import casadi as ca
import numpy as np
import pytest

import epictl
from epictl.model.compiler import compile_system
from epictl.model.schedules import Interpolant
from epictl.simulation.deterministic import Integrator
from epictl.simulation.kernel import machine
from epictl.simulation.kernel.ensemble import Ensemble
from epictl.simulation.ode import tableaux

SIR = {"model": "sir", "initial": {"S": 990, "I": 10}, "time": {"end": 100}}


def build(scenario, **options):
    system = compile_system(epictl.load(scenario))
    outputs = list(system.outputs.values())
    return Ensemble(system, values=outputs, integrands=[system.rates], maxima=outputs, **options)


def rows(ensemble, **columns):
    system = ensemble.system
    result = np.tile(system.values, (len(next(iter(columns.values()))), 1))
    for name, values in columns.items():
        result[:, system.constants.index(name)] = values
    return result


def assert_matches_general(ensemble, constants, times, schedules=None):
    system, runs = ensemble.system, ensemble.run(constants, times)
    assert runs.handed_over == 0
    graph, integrator = ca.vertcat(*system.outputs.values()), Integrator(system, [system.rates], rtol=1e-10)
    for index, p in enumerate(constants):
        solution = integrator.run(times[-1], p, schedules)
        heights, moments = solution.maxima(graph)
        close = {"rtol": 1e-6, "atol": 1e-12 * np.abs(heights).max()}
        np.testing.assert_allclose(runs.values[index], solution.evaluate(graph, times), **close)
        np.testing.assert_allclose(runs.integrals[index], solution.states(times)[:, len(system.states) :], **close)
        np.testing.assert_allclose(runs.maxima[index], heights, **close)
        peak = list(system.outputs).index("I")
        if not solution.fired:  # A threshold makes peaks of equal height.
            assert runs.maxima_times[index, peak] == pytest.approx(moments[peak], abs=1e-4)


@pytest.fixture(scope="module")
def sir():
    return build(SIR)


@pytest.mark.parametrize("count", [1, 101], ids=["order 8", "order 5"])
def test_sir_has_its_closed_form_peak_and_final_size(sir, count):
    beta = np.linspace(0.3, 1.5, 21)
    runs = sir.run(rows(sir, beta=beta), np.linspace(400, 0, count)[::-1])
    threshold, left = 1000 * 0.25 / beta, runs.values[:, -1, 0]
    np.testing.assert_allclose(runs.maxima[:, 1], 1000 - threshold * (1 + np.log(990 / threshold)), rtol=1e-7)
    np.testing.assert_allclose(left, 990 * np.exp(-runs.values[:, -1, 2] / threshold), rtol=1e-6)
    np.testing.assert_allclose(runs.integrals[:, -1, 0], 990 - left, rtol=1e-12)
    assert (runs.maxima_times[:, [0, 3]] == 0).all()


@pytest.mark.parametrize("count", [3, 101])
def test_a_row_does_not_depend_on_its_neighbours_or_the_threads(sir, count):
    constants, times = rows(sir, beta=np.random.default_rng(0).uniform(0, 3, 603)), np.linspace(1, 100, count)
    whole, order = sir.run(constants, times, threads=1), np.random.default_rng(1).permutation(603)
    for chosen, threads in ((order, 3), (order[:1], 1), (order[:13], 2)):
        part = sir.run(constants[chosen], times, threads)
        for field in ("values", "integrals", "maxima", "maxima_times"):
            assert np.array_equal(getattr(part, field), getattr(whole, field)[chosen])


def test_schedules_and_events_whose_times_differ_between_runs():
    parameters = {
        "first": 10,
        "second": 30,
        "gap": 7,
        "level": 0.5,
        "u": {"steps": {"0": 0, "first": "level", "second": 0.1}},
        "gamma": {"linear": {"5": 0.25, "second": 0.15, "60": 0.3}},
    }
    events = [
        {"at": ["second", "first", 0, 100, 150, -1], "set": {"I": "I + 3"}},
        {"every": "gap", "from": -3, "until": 70, "set": {"S": "S - 0.05*S", "R": "R + 0.05*S"}},
    ]
    ensemble = build(SIR | {"parameters": parameters, "events": events})
    varied = {"first": [10, 40, 30, -5, 100], "second": [30, 20, 30, 0, 200], "gap": [7, 0.1, 1 / 3, 200, 13]}
    constants = rows(ensemble, **varied, level=[0.5, 0.9, 0.2, 0.3, 0])
    assert_matches_general(ensemble, constants, np.arange(101.0))
    assert_matches_general(ensemble, constants, np.array([0, 30, 100.0]))


def test_threshold_events_with_windows_cascades_and_a_peak_that_barely_crosses():
    events = [
        {"when": "I > high", "until": 80, "set": {"u": 0.7}},
        {"when": "I < 20", "set": {"u": 0}},
        {"when": "u >= 0.7", "set": {"S": "0.99*S"}},
    ]
    # So near the peak of 158.4516, the time of crossing magnifies any error a thousandfold.
    ensemble = build(SIR | {"parameters": {"high": 50}, "events": events}, rtol=1e-10)
    constants = rows(ensemble, high=[5, 25, 50, 100, 158.451, 158.452, 500])
    assert_matches_general(ensemble, constants, np.arange(101.0))
    runs, lockdown = ensemble.run(constants, [100]), list(ensemble.system.outputs).index("u")
    assert runs.maxima[:, lockdown].tolist() == [0, 0.7, 0.7, 0.7, 0.7, 0, 0]
    np.testing.assert_allclose(runs.maxima_times[1:5, 1], runs.maxima_times[1:5, lockdown], rtol=1e-12)


def test_functions_of_time_kinks_and_plateaus():
    beta = "b*(1 + 0.3*sin(t) + 0.1*cos(t/3))*exp(-t/200)*tanh(sqrt(abs(t - 20) + 1))*log(3 + I^0.3)"
    ensemble = build(SIR | {"parameters": {"b": 0.4, "beta": beta, "gamma": "max(0.2, I/500)"}})
    assert_matches_general(ensemble, rows(ensemble, b=[0.2, 0.4]), np.linspace(0, 100, 11))
    system = compile_system(epictl.load(SIR))
    infected = system.outputs["I"]
    runs = Ensemble(system, maxima=[ca.fmin(infected, 100), -ca.fabs(infected - 100)]).run([system.values], [15])
    crossing = Integrator(system).run(15).evaluate(infected, runs.maxima_times[0])
    np.testing.assert_allclose([*runs.maxima[0], *crossing.ravel()], [100, 0, 100, 100], atol=1e-5)


def test_strata_under_a_given_policy():
    scenario = epictl.load("age-vaccination")
    system, outputs = (system := compile_system(scenario, driven=["v"])), list(system.outputs.values())
    schedules = {
        "v": Interpolant(np.array([0.0, 30, 30, 90]), np.random.default_rng(0).uniform(0, 0.02, (4, 3)), linear=True)
    }
    ensemble = Ensemble(system, values=outputs, integrands=[system.rates], maxima=outputs, schedules=schedules)
    assert_matches_general(ensemble, rows(ensemble, beta=[0.02, 0.04]), np.linspace(0, 180, 19), schedules)


def test_a_trickle_of_imports_into_billions():
    flows = {"imports": {"to": "I", "rate": "trickle"}}
    scenario = {"model": {"extends": "sir", "flows": flows}, "parameters": {"trickle": 1e-3}, "initial": {"S": 8e9}}
    ensemble = build(SIR | scenario)
    assert_matches_general(ensemble, rows(ensemble, trickle=[1e-3, 1]), np.array([50.0, 150]))


def test_a_fixed_step_gives_the_numbers_of_simulate():
    scenario = SIR | {"solver": {"method": "rk4", "step": 2.5}}
    ensemble, summary = build(scenario), epictl.simulate(epictl.load(scenario)).summary
    runs = ensemble.run([ensemble.system.values], [100])
    assert runs.handed_over == 0
    assert runs.values[0, 0, 0] == pytest.approx(summary["final"]["S"], rel=1e-12)
    assert runs.maxima[0, 1] == pytest.approx(summary["peak"]["I"]["value"], rel=1e-10)


def test_stiff_runs_are_handed_over_and_bad_ones_have_reasons():
    model = {
        "compartments": ["A", "B"],
        "parameters": {"k": {"default": 1, "max": 1e9}, "leak": 0, "root": 0, "A0": 1},
        "flows": {
            "forth": {"from": "A", "to": "B", "rate": "k*A*sqrt(1 + root*B)"},
            "back": {"from": "B", "to": "A", "rate": "k*B"},
            "loss": {"from": "A", "rate": "leak"},
        },
    }
    ensemble = build({"model": model, "initial": {"A": "A0", "B": 0.25}, "time": {"end": 10}})
    varied = {"k": [1, 1e7, 1e10, 1, 1, 1, np.nan], "leak": [0, 0, 0, 1, 0, 0, 0], "root": [0, 0, 0, 0, -9, 0, 0]}
    runs = ensemble.run(rows(ensemble, **varied, A0=[1, 1, 1, 1, 1, -1, 1]), [10])
    np.testing.assert_allclose(runs.values[:2, 0], 0.625, rtol=1e-7)
    assert runs.handed_over == 6
    assert runs.ok.tolist() == [True, True, *[False] * 5]
    assert np.isnan(runs.values[2:]).all()
    reasons = ["above the greatest value", "A goes negative", "forth is NaN", "cannot be negative", "finite number"]
    assert all(reason in runs.failures[row] for row, reason in enumerate(reasons, 2))
    assert len(ensemble.run(rows(ensemble, k=[1, 1e10, 1, 1e10, 1]), [10], patience=0).values) == 3


def test_a_dip_below_zero_inside_one_step_fails():
    flows = {"loss": {"from": "A", "rate": 10}, "gain": {"to": "A", "rate": "2*age"}}
    model = {"compartments": ["A", "age"], "flows": flows, "equations": {"age": 1}, "parameters": {"A0": 30}}
    ensemble = build({"model": model, "initial": {"A": "A0"}, "time": {"end": 100}})
    runs = ensemble.run(rows(ensemble, A0=[30, 20]), [100])
    assert list(runs.failures) == [1]
    assert runs.values[0, 0, 0] == pytest.approx(30 - 1000 + 100**2)


def test_chatter_and_a_period_of_zero_fail_instead_of_hanging():
    events = [
        {"when": "I > 50", "set": {"u": 0.9}},
        {"when": "I < low", "set": {"u": 0}},
        {"every": "gap", "set": {"R": "R"}},
    ]
    ensemble = build(SIR | {"parameters": {"low": 30, "gap": 10}, "events": events})
    runs = ensemble.run(rows(ensemble, low=[30, 50 - 1e-6, 30], gap=[10, 10, 0]), [100])
    assert list(runs.failures) == [1, 2]
    assert "chatters" in runs.failures[1]
    assert "greater than zero" in runs.failures[2]


def test_a_chosen_method_is_honoured(sir):
    runs = build(SIR | {"solver": {"method": "lsoda"}}).run([sir.system.values], [100])
    assert runs.handed_over == 1
    np.testing.assert_allclose(runs.maxima, sir.run([sir.system.values], [100]).maxima, rtol=1e-6)


def test_a_processor_without_wide_vectors_gives_the_same_numbers(sir, monkeypatch):
    constants = rows(sir, beta=np.linspace(0.3, 1, 11))
    here = sir.run(constants, [100])
    monkeypatch.setattr(machine, "_features", lambda: "")
    monkeypatch.setattr(machine.llvm, "get_host_cpu_name", lambda: "")
    machine.compile_source.cache_clear()
    plain = build(SIR).run(constants, [100])
    machine.compile_source.cache_clear()
    np.testing.assert_allclose(plain.values, here.values, rtol=1e-8)
    np.testing.assert_allclose(plain.maxima, here.maxima, rtol=1e-8)


def test_the_method_of_order_8_has_that_order():
    def error(steps):
        y = 1.0
        for t in np.arange(steps) * 2 / steps:
            y = tableaux.DOP853.stages(lambda t, y: t * y, t, y, 2 / steps, t * y)[0]
        return abs(y - np.exp(2))

    assert np.log2(error(8) / error(16)) > 7.8
