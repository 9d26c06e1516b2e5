"""Fits of models with dimensions, stages, tallies, switches and calendars, and the scenarios that they leave."""

import copy

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import epictl
from epictl.fitting.observations.observed import load_observations
from epictl.fitting.problem.differences import Differences
from epictl.fitting.problem.problem import Problem

DAYS = np.arange(41.0)
STRAINS = {
    "model": {
        "strata": {"age": ["young", "old"], "strain": {"labels": ["a", "b"], "of": ["I"]}},
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta*S*sum(I, age)/2000"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma*I", "stages": 2},
            "reported": {"rate": "0.3*infection"},
        },
    },
    "parameters": {"beta": {"by": "strain", "values": [0.3, 0.7]}, "gamma": 0.25},
    "initial": {"S": 1000, "I[young,a]": 10, "I[old,b]": 1},
    "time": {"end": 60},
}


def saved(result, name, tmp_path):
    path = tmp_path / f"{name}.yaml"
    path.write_text(result.scenarios[name].to_yaml(tmp_path))
    return epictl.load(path)


def assert_latest_goes_on(result, tmp_path):
    whole, rest = (epictl.simulate(saved(result, name, tmp_path)).tables["trajectory"] for name in ("fitted", "latest"))
    assert rest["time"][0] == result.summary["latest"]["time"]
    for name in result.scenario.spec.model.compartments + [name for name in result.summary["final"] if name in rest]:
        assert rest[name] == approx(whole[name][-len(rest["time"]) :], rel=1e-6, abs=1e-7), name


@pytest.fixture
def strain_data(table):
    """STRAINS with beta = (0.4, 0.6) and gamma = 0.2, by SciPy."""

    def slopes(t, y):
        S, first, second = y[:2], y[2:6].reshape(2, 2), y[6:10].reshape(2, 2)
        new = np.outer(S, [0.4, 0.6] * (first + second).sum(axis=0)) / 2000
        parts = [-new.sum(axis=1), new - 0.4 * first, 0.4 * (first - second), 0.3 * new.sum(axis=0), 0.4 * second.sum()]
        return np.concatenate([np.ravel(part) for part in parts])

    y = solve_ivp(slopes, (0, 20), [1000, 1000, 10, 0, 0, 1, *[0] * 7], "DOP853", DAYS[:21], rtol=1e-11, atol=1e-11).y
    keys = {
        "a": {"model": "sum(reported[a])", "kind": "cumulative"},
        "b": {"model": "reported[b]", "kind": "cumulative"},
        "out": {"model": "recovery", "kind": "cumulative"},
        "ill": {"model": "I[old,a]"},
    }
    return {"data": table(day=DAYS[:21], a=y[10], b=y[11], out=y[12], ill=y[4] + y[8]), "observe": keys}


def test_estimates_by_a_dimension_from_tallies_picks_and_staged_flows(fit, values, strain_data, tmp_path):
    result = fit(STRAINS, estimate={"beta": {"max": {"by": "strain", "values": [0.5, 1]}}, "gamma": {}}, **strain_data)
    assert values(result.summary) == approx({"beta[a]": 0.4, "beta[b]": 0.6, "gamma": 0.2}, rel=1e-6)
    assert result.scenarios["fitted"].document["parameters"]["beta"] == {"by": ["strain"], "values": approx([0.4, 0.6])}
    assert_latest_goes_on(result, tmp_path)


def test_bounds_are_matched_to_cells_by_dimension(strain_data):
    scenario = copy.deepcopy(STRAINS)
    scenario["parameters"]["beta"] = {"by": ["strain", "age"], "values": [[0.1, 0.2], [0.3, 0.4]]}
    bounds = {"min": {"by": "age", "values": [0.01, 0.02]}, "max": {"by": "strain", "values": [1, 2]}}
    section = strain_data | {"estimate": {"beta": bounds}}
    items = Problem(load_observations(epictl.load(scenario | {"fit": section}))).parameters.items
    assert {item.label: (item.low, item.start, item.high) for item in items} == {
        "beta[young,a]": (0.01, 0.1, 1),
        "beta[young,b]": (0.01, 0.3, 2),
        "beta[old,a]": (0.02, 0.2, 1),
        "beta[old,b]": (0.02, 0.4, 2),
    }
    with pytest.raises(epictl.InputError, match=r"beta\.min: this is by age, but .* by strain"):
        Problem(load_observations(epictl.load(STRAINS | {"fit": section})))


def test_each_draw_goes_on_from_its_own_stages(fit, strain_data, table, tmp_path):
    observe = {name: series | {"dispersion": 2} for name, series in strain_data["observe"].items()}
    result = fit(STRAINS, estimate=["beta"], draws=30, sampler="laplace", data=strain_data["data"], observe=observe)
    bands = []
    for name, draws in (("fitted", "draws"), ("latest", "latest_draws")):
        scenario = saved(result, name, tmp_path).updated(
            {"draws": table(f"{draws}.csv", **{f'"{k}"': v for k, v in result.tables[draws].items()})}
        )
        run = epictl.simulate(scenario)
        assert not any("best-fit state" in warning for warning in run.summary["warnings"])
        bands.append([run.tables["bands"][f"I[old,b].{edge}"][-30:] for edge in ("lower95", "upper95")])
    assert np.array(bands[1]) == approx(np.array(bands[0]), rel=1e-5)


def decay(hazard, **parameters):
    """A = 1000*exp(-H), where H is the integral of the hazard."""
    model = {"compartments": ["A", "B"], "flows": {"leave": {"from": "A", "to": "B", "rate": f"({hazard})*A"}}}
    return {"model": model, "parameters": parameters, "initial": {"A": 1000}, "time": {"end": 70}}


def weekdays(t, days=5, week=7):
    """How much of the time up to t lies in the first days of a week."""
    return t // week * days + np.minimum(t % week, days)


LEVEL = {"A": {"model": "A"}}
WEEKLY = 0.05 * weekdays(DAYS) + 0.01 * (DAYS - weekdays(DAYS))
HALVED = np.log(2) / 0.05


@pytest.mark.parametrize(
    ("scenario", "hazard", "truth", "exact"),
    [
        (decay("if(mod(t, 7) < 5, a, b)", a=0.03, b=0.02), WEEKLY, {"a": 0.05, "b": 0.01}, True),
        (
            decay("h", h={"steps": {0: 0.03, 5: 0.02}, "repeat": "week"}, week=7),
            WEEKLY,
            {"h[0]": 0.05, "h[5]": 0.01},
            True,
        ),
        (decay("h", h={"steps": {0: 0.05, 5: 0.01}, "repeat": "week"}, week=7.1), WEEKLY, {"week": 7}, False),
        (decay("if(t < day, 0.05, 0)", day=9), 0.05 * np.minimum(DAYS, 12.4), {"day": 12.4}, False),
        (
            decay("h", h={"steps": {0: 0.04, "day": 0.02}}, day=9),
            np.interp(DAYS, [0, 12.4, 40], [0, 0.62, 0.896]),
            {"h[0]": 0.05, "h[day]": 0.01, "day": 12.4},
            False,
        ),
        (
            decay("if(h > 1, 0, 0.05)", h={"linear": {0: 0, 40: "top"}}, top=3),
            0.05 * np.minimum(DAYS, 16),
            {"top": 2.5},
            False,
        ),
        (decay("if(A > 500, a, 0.01)", a=0.04), 0.01 * DAYS + 0.04 * np.minimum(DAYS, HALVED), {"a": 0.05}, False),
    ],
)
def test_switches_and_repeats(scenario, hazard, truth, exact, fit, values, table, tmp_path):
    section = {"data": table(day=DAYS, A=1000 * np.exp(-hazard)), "observe": LEVEL}
    section["estimate"] = list(dict.fromkeys(name.partition("[")[0] for name in truth))
    assert isinstance(Problem(load_observations(epictl.load(scenario | {"fit": section}))).model, Differences) != exact
    result = fit(scenario, **section)
    assert values(result.summary) == approx(truth, rel=1e-4)
    assert epictl.simulate(saved(result, "fitted", tmp_path)).tables["trajectory"]["A"][:41] == approx(
        1000 * np.exp(-hazard), rel=1e-4
    )
    assert_latest_goes_on(result, tmp_path)


def test_sensitivities_across_timed_switches_are_exact(table):
    scenario = decay("if(mod(t, 7) < 5, a, h)", a=0.05, h={"steps": {0: 0.01, 14: 0.01}, "repeat": 21})
    section = {"data": table(day=DAYS, A=DAYS), "observe": LEVEL, "estimate": ["a", "h"]}
    problem = Problem(load_observations(epictl.load(scenario | {"fit": section})))
    derivatives = problem.model(problem.parameters.start)[1]
    late = np.clip(DAYS - 19, 0, 2)
    spent = np.column_stack([weekdays(DAYS), DAYS - weekdays(DAYS) - late, late])
    assert derivatives == approx(-1000 * np.exp(-WEEKLY)[:, None] * spent, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("until", [20, 28, 40, 59])
@pytest.mark.parametrize("given", [{}, {"until": "2021-05-31"}, {"from": "2020-12-31"}])
def test_calendar_events_stay_on_their_day(until, given, fit, values, table, tmp_path):
    scenario = decay("r", r=0.01, share=0.2) | {
        "time": {"start_date": "2021-01-31", "end": 160},
        "events": [{"every": "1 month", "move": {"from": "A", "to": "B", "share": "share"}} | given],
    }
    days = np.arange(until + 1.0)
    firings = np.searchsorted([0, 28, 59] if "from" in given else [28, 59], days, side="right")
    data = table(day=days, A=1000 * np.exp(-0.02 * days) * 0.8**firings)
    result = fit(scenario, data=data, observe=LEVEL, estimate=["r"])
    assert values(result.summary) == approx({"r": 0.02}, rel=1e-5)
    assert_latest_goes_on(result, tmp_path)


def test_a_parameter_that_an_event_sets_in_one_label(fit, values, table, tmp_path):
    scenario = decay("r", r=0.03) | {"events": [{"at": 10, "set": {"r[b]": "2*r[b]"}}]}
    scenario["model"]["strata"] = {"kind": {"labels": ["a", "b"], "of": ["A"]}}
    data = table(day=DAYS, A=1000 * np.exp(-0.02 * DAYS) * (1 + np.exp(-0.02 * np.maximum(DAYS - 10, 0))))
    result = fit(scenario, data=data, observe=LEVEL, estimate=["r"])
    assert values(result.summary) == approx({"r": 0.02}, rel=1e-5)
    assert_latest_goes_on(result, tmp_path)


@pytest.fixture
def outbreak_data(outbreak, table):
    return {"data": table(day=outbreak["day"][:26], I=outbreak["I"][:26]), "observe": {"I": {"model": "I"}}}


@pytest.mark.parametrize(
    ("start", "truth"),
    [
        ({"beta": {"R0": "basic"}, "basic": 2, "gamma": 0.25}, {"basic": 2.5, "gamma": 0.2}),
        ({"beta": {"R0": 2.5}, "gamma": 0.3}, {"gamma": 0.2}),
        ({"beta": {"R0": 2}}, {"beta": 0.5}),
    ],
)
def test_a_target_r0(start, truth, sir, outbreak_data, fit, values, tmp_path):
    result = fit(sir, start, estimate=list(truth), **outbreak_data)
    assert values(result.summary) == approx(truth, rel=1e-5)
    assert result.summary["R0"] == approx(2.5, rel=1e-5)
    assert result.scenarios["latest"].document["parameters"]["beta"] == approx(0.5, rel=1e-5)
    assert_latest_goes_on(result, tmp_path)


def test_a_parameter_whose_effect_the_target_undoes(sir, outbreak_data, fit):
    found = fit(sir, {"beta": {"R0": "basic"}, "basic": 2}, estimate=["u", "basic"], **outbreak_data).summary
    assert {name: item["identifiable"] for name, item in found["estimates"].items()} == {"u": False, "basic": True}
    assert found["estimates"]["basic"]["value"] == approx(2.5, rel=1e-5)


@pytest.mark.parametrize("method", ["trajectory", "regression"])
def test_a_step_that_closes_the_period_cannot_be_estimated(method, table):
    scenario = decay("h", h={"steps": {0: 0.03, 5: 0.02, 7: 0.03}, "repeat": 7})
    with pytest.raises(epictl.InputError, match=r"fit\.estimate\.h: the last step"):
        fit_by(scenario, method, table(day=DAYS, A=1000 * np.exp(-WEEKLY)), LEVEL, ["h"])


def test_the_derivatives_and_the_draws_follow_a_target(sir, outbreak_data, fit):
    sir["parameters"] = {"beta": {"R0": "basic"}, "basic": 2.5, "gamma": 0.2}
    section = outbreak_data | {"estimate": ["basic", "gamma"], "observe": {"I": {"model": "I", "dispersion": 20}}}
    problem = Problem(load_observations(epictl.load(sir | {"fit": section})))
    exact = problem.model(problem.parameters.start)[1]
    rough = Differences(problem.observation_model, problem.parameters, 1e-11)(problem.parameters.start)[1]
    assert (np.abs(exact - rough).max(axis=0) < 1e-4 * np.abs(rough).max(axis=0)).all()
    tables = fit(sir, draws=20, sampler="laplace", **section).tables
    assert tables["latest_draws"]["beta"] == approx(tables["draws"]["basic"] * tables["draws"]["gamma"])


def test_the_latest_scenario_keeps_r0_after_vaccination_and_deaths(fit, outbreak_data, tmp_path):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "beta*S*I/10000"},
        "death": {"from": "I", "rate": "0.2*I", "stages": 2},
    }
    scenario = {
        "model": {"compartments": ["S", "I", "V"], "infected": ["I"], "flows": flows},
        "parameters": {"beta": 0.5},
        "initial": {"S": 9000, "I": 10, "V": 990},
        "time": {"end": 60},
        "events": [{"at": 10, "move": {"from": "S", "to": "V", "share": 0.1}}],
    }
    result = fit(scenario, estimate=["beta"], **outbreak_data)
    assert result.summary["R0"] == approx(result.summary["estimates"]["beta"]["value"] * 0.9 / 0.2, rel=2e-3)
    assert epictl.analyze(saved(result, "latest", tmp_path)).summary["R0"] == approx(result.summary["R0"], rel=1e-9)


def test_the_latest_scenario_keeps_r0_after_a_lockdown(sir, fit, outbreak_data, tmp_path):
    sir["parameters"]["u"] = {"steps": {0: 0, 25: 0.5}}
    result = fit(sir, estimate=["beta"], **outbreak_data)
    summary = epictl.analyze(saved(result, "latest", tmp_path)).summary
    assert (result.summary["R0"], summary["R0"]) == approx((2.5, 2.5), rel=1e-5)
    assert summary["Rt_start"] == approx(1.25 * result.tables["trajectory"]["S"][25] / 1e4, rel=1e-5)


@pytest.mark.parametrize("method", ["trajectory", "regression"])
def test_r0_is_withheld_with_its_reason(method, sir, table):
    sir["model"] = {
        "extends": "sir",
        "compartments": ["S", "I", "R", "W"],
        "flows": {"drinking": {"from": "S", "to": "I", "rate": "1e-5*S*W"}},
        "equations": {"W": "I - W"},
    }
    run = epictl.simulate(epictl.load(sir)).tables["trajectory"]
    data = table(day=run["time"], I=run["I"], S=run["S"], W=run["W"])
    summary = fit_by(sir, method, data, {name: {"model": name} for name in "SIW"}, ["beta"]).summary
    assert summary["R0"] is None
    assert any(text.startswith("R0 is withheld") and "infected" in text for text in summary["warnings"])


def test_a_fit_across_a_deep_trough(fit, values, table):
    """I falls by 40 orders of magnitude, and comes back."""
    days = np.arange(90.0, 101)
    scenario = {
        "model": {"compartments": ["I"], "infected": ["I"], "equations": {"I": "r*(t - turn)*I"}},
        "parameters": {"r": 0.075, "turn": 50.02},
        "initial": {"I": 100},
        "time": {"end": 100},
    }
    data = table(day=days, I=100 * np.exp(0.075 * (days**2 / 2 - 50 * days)))
    result = fit(scenario, data=data, observe={"I": {"model": "I", "noise": "lognormal"}}, estimate=["turn"])
    assert values(result.summary) == approx({"turn": 50}, rel=1e-6)
    assert any("less than one person" in warning for warning in result.summary["warnings"])


def fit_by(scenario, method, data, observe, estimate):
    return epictl.fit(
        epictl.load(scenario | {"fit": {"method": method, "data": data, "observe": observe, "estimate": estimate}})
    )


@pytest.mark.parametrize(
    ("scenario", "truth"),
    [
        (decay("if(mod(t, 7) < 5, a, b)", a=0.03, b=0.02), {"a": 0.05, "b": 0.01}),
        (decay("h", h={"steps": {0: 0.03, 5: 0.02}, "repeat": 7}), {"h[0]": 0.05, "h[5]": 0.01}),
    ],
)
def test_regression_across_timed_switches_and_repeats(scenario, truth, table, values):
    estimate = list(dict.fromkeys(name.partition("[")[0] for name in truth))
    summary = fit_by(scenario, "regression", table(day=DAYS, A=1000 * np.exp(-WEEKLY)), LEVEL, estimate).summary
    assert values(summary) == approx(truth, rel=5e-3)
    assert summary["series"]["A"]["rmse_share_of_peak"] < 1e-3


@pytest.mark.parametrize("method", ["regression", "time-varying"])
def test_the_linear_methods_with_a_dimension_and_stages(method, table, values, tmp_path):
    scenario = decay("r", r={"by": "kind", "values": [0.1, 0.1]})
    scenario["model"]["strata"] = {"kind": {"labels": ["a", "b"], "of": ["A"]}}
    scenario["model"]["flows"]["end"] = {"from": "B", "rate": "B/10", "stages": 2}
    scenario["initial"] = {"A[a]": 1000, "A[b]": 500}
    data = table(day=DAYS, a=1000 * np.exp(-0.02 * DAYS), b=500 * np.exp(-0.05 * DAYS))
    observe = {"a": {"model": "A[a]"}, "b": {"model": "A[b]"}}
    result = fit_by(scenario, method, data, observe, {"r": {"max": {"by": "kind", "values": [0.5, 1]}}})
    assert values(result.summary) == approx({"r[a]": 0.02, "r[b]": 0.05}, rel=1e-3)
    assert_latest_goes_on(result, tmp_path)


@pytest.mark.parametrize("method", ["regression", "time-varying"])
def test_what_the_linear_methods_refuse(method, sir, outbreak_data):
    data = outbreak_data["data"]
    with pytest.raises(epictl.InputError, match=r"leave\.rate: this method cannot follow a switch"):
        fit_by(decay("if(A > 500, a, 0.01)", a=0.04), method, data, {"I": {"model": "A"}}, ["a"])
    sir["parameters"]["beta"] = {"R0": 2.5}
    with pytest.raises(epictl.InputError, match=r"parameters\.beta: this method cannot solve for R0"):
        fit_by(sir, method, data, outbreak_data["observe"], ["gamma"])


HALVE = {"move": {"from": "A", "to": "B", "share": 0.5}}


@pytest.mark.parametrize(
    ("events", "left"),
    [
        ([{"every": "1 month"} | HALVE], 1),
        ([{"every": "1 month", "from": "2020-12-31"} | HALVE], 1),
        ([{"when": "t >= 10"} | HALVE], 0),
        ([{"when": "t >= 20"} | HALVE], 0),
        ([{"when": "t > 20"} | HALVE], 0),
        ([{"when": "t > 30"} | HALVE], 1),
        ([{"when": "t >= 500*r"} | HALVE], 1),
        ([{"when": "mod(t, 14) >= 5"} | HALVE], 1),
        ([{"when": "mod(t, 14) > 6"} | HALVE], 1),
        ([{"when": "t >= due", "set": {"A": "A + 50"}}, {"at": 30, "set": {"due": 70}}], 2),
    ],
)
def test_the_latest_scenario_has_no_warning_of_its_own_and_keeps_later_firings(events, left, fit, table, tmp_path):
    scenario = decay("r", r=0.02, **({"due": 5} if left == 2 else {}))
    scenario |= {"events": events, "time": {"start_date": "2021-01-31", "end": 40}}
    data = table(day=DAYS[:21], A=epictl.simulate(epictl.load(scenario)).tables["trajectory"]["A"][:21])
    result = fit(scenario, data=data, observe=LEVEL, estimate=["r"])
    fitted, latest = (saved(result, name, tmp_path) for name in ("fitted", "latest"))
    assert len(latest.spec.events) == left
    assert epictl.simulate(latest).summary["warnings"] == []
    whole, rest = (epictl.simulate(own.updated({"time.end": 130})).tables["trajectory"] for own in (fitted, latest))
    assert rest["A"] == approx(whole["A"][20:], rel=1e-6)
