"""How a table's rows become observations."""

import datetime

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.fitting.observations.periods import infer_periods

TRUTH, START = {"beta": 0.5, "gamma": 0.2}, {"beta": 0.9, "gamma": 0.1}
NEW = {"model": "infection", "kind": "incidence"}


def dates(days):
    return [str(datetime.date(2021, 3, 1) + datetime.timedelta(int(day))) for day in days]


def test_levels_counts_and_totals_at_irregular_times(sir, outbreak, table, fit, values):
    days = np.array([2, 3, 7, 8, 15, 19, 20, 31, 33, 45, 58])
    level, S = outbreak["I"][days], outbreak["S"][days]
    level[[1, 4]] = np.nan
    data = table(day=days, ill=level, new=np.append(5, -np.diff(S)), total=10_000 - S)
    observe = {"ill": {"model": "I"}, "new": NEW, "total": {"model": "infection", "kind": "cumulative", "start": 10}}
    found = fit(sir, START, data=data, observe=observe, estimate=["beta", "gamma"]).summary
    assert values(found) == approx(TRUTH, rel=1e-6)
    assert [series["points"] for series in found["series"].values()] == [9, 10, 11]
    assert found["R0"] == approx(2.5, rel=1e-6) and found["status"] == "ok"


def test_a_blank_count_does_not_lengthen_the_next_interval(sir, outbreak, table, fit, values):
    new = outbreak["new"].copy()
    new[[10, 11, 25]] = np.nan
    found = fit(sir, START, data=table(day=outbreak["day"], new=new), observe={"new": NEW}, estimate=list(TRUTH))
    assert values(found.summary) == approx(TRUTH, rel=1e-6)


def test_absent_rows_are_pointed_out_and_settled_by_interval(sir, outbreak, table, fit, values):
    days = np.delete(np.arange(1, 61), [14, 15])
    keys = {"data": table(day=days, new=outbreak["new"][days]), "estimate": list(TRUTH)}
    guessed, told = (fit(sir, START, observe={"new": NEW | more}, **keys).summary for more in ({}, {"interval": 1}))
    assert "set interval: 1" in guessed["warnings"][0] and not told["warnings"]
    assert values(guessed) == approx(TRUTH, rel=1e-6) and values(told) == approx(TRUTH, rel=1e-6)


@pytest.mark.parametrize("kept", [0.95, 5 / 7, 0.5])
def test_noisy_counts_show_whether_rows_are_absent_or_gathered(outbreak, kept):
    random = np.random.default_rng(0)
    for _ in range(20):
        new = random.poisson(outbreak["new"][1:]).astype(float)
        rows = np.sort(random.choice(60, round(60 * kept), replace=False))
        assert infer_periods(rows + 1.0, new[rows]).layout == "absent"
        assert infer_periods(rows + 1.0, np.diff(np.cumsum(new)[rows], prepend=0)).layout != "absent"


def test_weekly_counts_in_a_daily_table(sir, outbreak, table, fit, values):
    new = np.full(61, np.nan)
    new[7::7] = -np.diff(outbreak["S"][::7])
    found = fit(sir, START, data=table(day=outbreak["day"], new=new), observe={"new": NEW}, estimate=list(TRUTH))
    assert values(found.summary) == approx(TRUTH, rel=1e-6)
    assert "only every 7 days" in found.summary["warnings"][0]


def test_numbered_weeks_in_a_scenario_that_counts_days(sir, outbreak, table, fit):
    keys = {"data": table(week=range(9), I=outbreak["I"][::7]), "observe": {"I": {"model": "I"}}, "estimate": ["beta"]}
    assert "set time.unit: week" in fit(sir, **keys).summary["warnings"][0]


@pytest.mark.parametrize(("label", "shift"), [("last", 0), ("first", -6)])
def test_weeks_by_either_day_in_a_scenario_that_counts_weeks(sir, outbreak, table, fit, values, label, shift):
    days = np.arange(7, 57, 7)
    data = table(date=dates(days + shift), new=outbreak["S"][days - 7] - outbreak["S"][days])
    sir["time"] = {"start": 10, "unit": "week", "start_date": "2021-03-01"}
    found = fit(sir, {"beta": 2, "gamma": 1}, data=data, week_label=label, observe={"new": NEW}, estimate=list(TRUTH))
    assert values(found.summary) == approx({"beta": 3.5, "gamma": 1.4}, rel=1e-6)
    assert found.summary["time"]["end"] == 18


def test_expressions_differences_and_a_window(sir, outbreak, write, fit, values):
    rows = zip(dates(outbreak["day"]), outbreak["S"], outbreak["I"], strict=True)
    lines = [f"{date},{place},{(1e4 - S) * k},{I * k}" for date, S, I in rows for place, k in (("A", 2), ("B", 5))]
    data = str(write("\n".join(["Date,place,all cases,PCR+", *lines]), "data.csv"))
    sir["parameters"]["double"] = 2
    observe = {
        "ill": {"data": "`PCR+`/double", "model": "I"},
        "new": NEW | {"data": "`all cases`/2", "difference": True},
    }
    result = fit(sir, START, data=data, where={"place": "A"}, until="2021-03-31", observe=observe, estimate=list(TRUTH))
    assert values(result.summary) == approx(TRUTH, rel=1e-6)
    assert [series["points"] for series in result.summary["series"].values()] == [31, 30]
    assert result.scenarios["fitted"].document["time"]["start_date"] == "2021-03-01"
    assert values(epictl.fit(result.scenarios["fitted"]).summary) == approx(TRUTH, rel=1e-6)


def test_smoothing_is_centred_and_does_not_see_held_out_rows(sir, table, fit):
    days = np.arange(30)
    data = table(day=days, ill=np.where(days < 25, 100 + 3 * days + 7 * (days % 7 == 3), 1e6))
    observe = {"ill": {"model": "I", "smooth": 7}}
    result = fit(sir, data=data, observe=observe, estimate=["beta"], holdout=5, sampler="laplace", draws=10)
    observed = result.tables["residuals"]["observed"]
    assert observed[3:22] == approx(101 + 3 * days[3:22]) and observed[-1] == 179


def test_values_that_the_noise_cannot_give_are_named_and_left_out(sir, outbreak, table, fit):
    new = np.round(outbreak["new"])
    new[12] = -40
    data = table(date=dates(outbreak["day"]), new=new)
    found = fit(sir, data=data, observe={"new": NEW | {"noise": "poisson"}}, estimate=["beta"]).summary
    assert found["series"]["new"]["points"] == 59
    assert sum("2021-03-13" in warning for warning in found["warnings"]) == 2


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("fit.observe.ill.model=infection", "give its kind"),
        ("fit.observe.ill.data=il", "Did you mean 'ill'"),
        ("fit.observe.ill.data=ill/beta", "depends on the fit"),
        ("fit.observe.ill.data=ill/(ill - 5)", "not a finite number in the row of 1"),
        ("fit.observe.ill.data=2*(ill", "neither a column nor a formula"),
        ("fit.observe.ill.start=3", "goes with kind: cumulative"),
        ("fit.observe.ill.smooth=0", "greater than zero"),
        ("fit.observe.ill={model: I, data: ill/100, noise: poisson}", "is for counts"),
        ("fit.observe=null", "name the series"),
        ("fit.estimate=null", "name what to estimate"),
        ("fit.estimate={bta: {}}", "Did you mean 'beta'"),
        ("fit.estimate.beta={min: 2, max: 1}", "no room is left"),
        ("fit.estimate.beta.prior={normal: [1, 0]}", "greater than zero"),
        ("fit.estimate.beta.prior={cauchy: [1, 1]}", "unknown key"),
        ("parameters.beta=0.5*exp(-t)", "changes over time"),
        ("fit.first_row={gama: ill}", "Did you mean 'gamma'"),
        ("fit.from=9", "no rows are left"),
        ("fit.until=1", "too few"),
        ("fit.holdout=4", "less than the span"),
        ("fit.data=null", "--data"),
        ("fit.data=nothing.csv", "no such file"),
        ("time.start=beta", "start cannot be estimated"),
        ("time.start=7", "no values to fit"),
    ],
)
def test_bad_input_names_its_cause(cli, write, table, setting, words):
    table(day=[1, 2, 3, 4, 5], ill=[5, 8, 14, 20, 31])
    write("extends: sir\nfit: {data: data.csv, observe: {ill: {model: I}}, estimate: {beta: {min: 0}}}\n")
    run = cli("fit", "--set", setting, "--no-plots")
    assert run.status == 2 and words in run.err, run.err
