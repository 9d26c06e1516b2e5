"""Likelihoods, intervals and what the data cannot tell."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

NEW = {"model": "infection", "kind": "incidence"}
LINE = {
    "model": {"compartments": ["x"], "equations": {"x": "slope"}},
    "parameters": {"slope": 1, "level": 1},
    "initial": {"x": "level"},
}
FREE = {"slope": {"min": -np.inf}, "level": {"min": -np.inf}}


@pytest.mark.parametrize("profile", [False, True])
def test_a_straight_line_has_the_intervals_of_linear_regression(table, fit, profile):
    days = np.arange(10.0)
    x = 5 - 0.7 * days + np.random.default_rng(1).normal(0, 1, 10)
    found = fit(LINE, data=table(day=days, x=x), observe={"x": {"model": "x"}}, estimate=FREE, profile=profile).summary
    line, t = stats.linregress(days, x), stats.t.ppf(0.975, 8)
    for name, value, error in (("slope", line.slope, line.stderr), ("level", line.intercept, line.intercept_stderr)):
        ends = [found["estimates"][name][key] for key in ("lower", "value", "upper")]
        assert ends == approx([value - t * error, value, value + t * error], abs=0.005 * error)
    sse = found["series"]["x"]["sse"]
    assert found["series"]["x"]["r2"] == approx(line.rvalue**2)
    assert found["aic"] == approx(10 * np.log(2 * np.pi * sse / 10) + 10 + 2 * 3)


@pytest.mark.parametrize(
    ("noise", "dispersion", "law"),
    [
        ("poisson", None, lambda mean, d: stats.poisson(mean)),
        ("negbin", 8, lambda mean, d: stats.nbinom(d, d / (d + mean))),
        ("lognormal", 0.2, lambda mean, d: stats.lognorm(d, scale=mean)),
        ("normal", 15, lambda mean, d: stats.norm(mean, d)),
    ],
)
def test_each_noise_is_fitted_by_maximum_likelihood(sir, outbreak, table, fit, noise, dispersion, law):
    mean = outbreak["new"][1:]
    counts = law(0.5 * mean, dispersion).rvs(random_state=4)
    sir["parameters"]["share"] = 0.1
    observe = {"new": NEW | {"model": "share*infection", "noise": noise}}
    found = fit(sir, data=table(day=outbreak["day"][1:], new=counts), observe=observe, estimate=["share"]).summary

    def cost(point):
        autonomous = law(np.exp(point[0]) * mean, np.exp(point[-1]))
        return -(autonomous.logpmf if noise in ("poisson", "negbin") else autonomous.logpdf)(counts).sum()

    start = np.log([0.5, dispersion] if dispersion else [0.5])
    best = optimize.minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-6})
    assert found["log_likelihood"] == approx(-best.fun, abs=1e-3)
    assert found["estimates"]["share"]["value"] == approx(np.exp(best.x[0]), rel=1e-4)
    assert found["series"]["new"]["dispersion"] == (dispersion and approx(np.exp(best.x[1]), rel=1e-3))
    assert found["estimates"]["share"]["lower"] < 0.5 < found["estimates"]["share"]["upper"]


def test_overdispersion_is_pointed_out(sir, outbreak, table, fit):
    counts = stats.nbinom(5, 5 / (5 + outbreak["new"][1:])).rvs(random_state=1)
    keys = {"data": table(day=outbreak["day"][1:], new=counts), "estimate": ["beta", "gamma"]}
    assert "Use noise: negbin" in fit(sir, observe={"new": NEW | {"noise": "poisson"}}, **keys).summary["warnings"][-1]
    assert fit(sir, observe={"new": NEW | {"noise": "negbin"}}, **keys).summary["warnings"] == []


@pytest.fixture
def noisy(outbreak, table):
    ill = outbreak["I"] * np.random.default_rng(2).lognormal(0, 0.05, 61)
    return {"data": table(day=outbreak["day"], ill=ill), "observe": {"ill": {"model": "I", "noise": "lognormal"}}}


@pytest.mark.parametrize(
    ("formula", "value"), [("a*b", 0.5), ("a/b", 0.5), ("a + b", 0.5), ("a - b", 0.5), ("a + 2*b", 0.5), ("a*b^2", 0.5)]
)
def test_the_combination_that_is_identifiable_is_named(sir, noisy, fit, formula, value):
    found = fit(
        sir, {"beta": formula, "a": 0.7, "b": 0.3 if "/" not in formula else 1.1}, estimate=["a", "b", "gamma"], **noisy
    ).summary
    assert [item["identifiable"] for item in found["estimates"].values()] == [False, False, True]
    assert found["combinations"][formula]["lower"] < value < found["combinations"][formula]["upper"]
    assert found["combinations"][formula]["value"] == approx(value, rel=0.02)
    assert found["R0_interval"][0] < 2.5 < found["R0_interval"][1]


def test_early_growth_tells_only_the_difference_of_two_rates(sir, noisy, fit):
    sir["initial"]["S"] = 1e7
    found = fit(sir, until=8, estimate={"beta": {"max": 5}, "gamma": {"max": 5}}, **noisy).summary
    assert not any(item["identifiable"] for item in found["estimates"].values())
    assert found["combinations"]["beta - gamma"]["value"] == approx(0.3, abs=0.02)


def test_a_value_after_the_data_keeps_its_start(sir, noisy, fit):
    found = fit(sir, {"beta": {"steps": {0: 0.4, 70: 0.123}}}, estimate=["beta"], starts=3, **noisy).summary
    assert found["estimates"]["beta[70]"]["value"] == approx(0.123)
    assert found["warnings"] == ["beta[70] is not identifiable: the observed series do not depend on it."]


@pytest.mark.parametrize("profile", [False, True])
def test_a_bound_that_holds_an_estimate_is_reported(sir, noisy, fit, profile):
    found = fit(
        sir, {"beta": 0.3, "u": 0.2}, estimate={"beta": {"max": 0.45}, "gamma": {}, "u": {}}, profile=profile, **noisy
    )
    beta, u = found.summary["estimates"]["beta"], found.summary["estimates"]["u"]
    assert (beta["value"], beta["on_bound"], u["value"], u["on_bound"]) == (0.45, "upper", 0, "lower")
    assert "beta is on its upper bound" in found.summary["warnings"][0]


def test_a_second_optimum_is_reported(sir, noisy, fit):
    found = fit(sir, {"beta": "0.25 + (a - 1)^2", "a": 1.4}, estimate={"a": {"max": 2}}, starts=6, **noisy).summary
    assert found["estimates"]["a"]["value"] == approx(1.5, abs=0.01)
    assert "another optimum fits about as well, with a = 0." in found["warnings"][0]


def test_an_unfinished_search_exits_3(cli, monkeypatch):
    monkeypatch.setattr("epictl.limits.FIT_ITERATIONS", 2)
    run = cli("fit", "seird-us-fit", "--starts", "1", "--no-plots")
    assert run.status == 3 and "still improving" in run.err


def test_a_rate_and_its_reduction_are_named_as_their_product(sir, noisy, fit):
    found = fit(sir, {"beta": 0.9, "u": 0.3}, estimate=["beta", "u"], **noisy).summary
    assert found["combinations"]["beta*(1 - u)"]["value"] == approx(0.5, rel=0.02)
