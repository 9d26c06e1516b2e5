"""Posterior draws, forecasts and their scores."""

import csv

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import epictl
from epictl.fitting.forecast.holdout import LEVELS, weighted_interval_score

ARRIVALS = {
    "model": {"compartments": ["X"], "flows": {"arrival": {"to": "X", "rate": "rate"}}},
    "parameters": {"rate": 1},
}
LINE = {
    "model": {"compartments": ["x"], "equations": {"x": "slope"}},
    "parameters": {"slope": 1, "level": 1},
    "initial": {"x": "level"},
}
CAPPED = """
model: sir
parameters: {beta: 0.5, gamma: 0.25}
initial: {S: 0.99, I: 0.01}
time: {end: 300}
constraints:
  cap: {path: I <= 0.16}
  spared: {final: S >= 0.22}
  burden: {integral: I <= 3.3}
"""


def rows(path):
    return list(csv.DictReader(path.open()))


def follows(draws, law, tolerance=0.035):
    return stats.kstest(draws, law.cdf).statistic < tolerance


def test_a_poisson_rate_with_a_gamma_prior_has_a_gamma_posterior(table, fit):
    observe = {"new": {"model": "arrival", "kind": "incidence", "noise": "poisson"}}
    keys = {"data": table(day=[1, 2, 3, 4], new=[1, 0, 2, 0]), "observe": observe, "draws": 4000}
    result = fit(ARRIVALS, estimate={"rate": {"prior": {"gamma": [2, 0.5]}}}, **keys)
    assert list(result.tables["draws"]) == ["rate"] and result.summary["posterior"]["converged"]
    assert follows(result.tables["draws"]["rate"], stats.gamma(5, scale=1 / 6))
    assert result.summary["estimates"]["rate"]["value"] == approx(4 / 6, rel=1e-3)


@pytest.mark.parametrize("sampler", ["mcmc", "laplace"])
def test_a_straight_line_has_students_posterior(table, fit, sampler):
    days = np.arange(9.0)
    x = 5 + 0.7 * days + np.random.default_rng(1).normal(0, 1, 9)
    estimate = {"slope": {"min": -np.inf}, "level": {"min": -np.inf}}
    keys = {"data": table(day=days, x=x), "observe": {"x": {"model": "x"}}, "draws": 4000, "sampler": sampler}
    result, line = fit(LINE, estimate=estimate, **keys), stats.linregress(days, x)
    draws = result.tables["draws"]
    assert follows(draws["slope"], stats.t(7, line.slope, line.stderr))
    assert follows(draws["level"], stats.t(7, line.intercept, line.intercept_stderr))
    assert follows(result.summary["series"]["x"]["sse"] / draws["noise.x"] ** 2, stats.chi2(7))
    latest = result.tables["latest_draws"]
    assert list(latest) == ["slope", "x_latest"] and latest["x_latest"] == approx(draws["level"] + 8 * draws["slope"])


@pytest.mark.parametrize("sampler", ["mcmc", "laplace"])
def test_a_prior_is_cut_to_the_bounds(table, fit, sampler):
    observe, estimate = {"X": {"model": "X", "dispersion": 1}}, {"rate": {"min": 0.5, "prior": {"normal": [2, 1]}}}
    result = fit(
        ARRIVALS,
        data=table(day=[0, 1, 2], X=[0, 0.4, 1]),
        observe=observe,
        estimate=estimate,
        draws=4000,
        sampler=sampler,
    )
    mean, sd = (2 + 0.4 + 2) / 6, 6**-0.5
    assert follows(result.tables["draws"]["rate"], stats.truncnorm((0.5 - mean) / sd, np.inf, mean, sd))


def test_draws_that_cannot_be_trusted_exit_3(cli, write, table):
    table(day=[0, 1, 2, 3, 4], I=[10, 13, 16, 21, 27])
    write("extends: sir\nfit: {data: data.csv, observe: {I: {model: I}}, estimate: [beta], starts: 1, draws: 50}\n")
    unseen = "parameters.beta={steps: {0: 0.5, 9: 0.5}}"
    for settings, words in (
        (["fit.steps=20"], "did not converge"),
        ([unseen], "nothing holds beta[9] back"),
        ([unseen, "fit.sampler=laplace"], "cannot draw what is not identifiable"),
    ):
        run = cli("fit", "--no-plots", *(part for setting in settings for part in ("--set", setting)))
        assert run.status == 3 and words in run.err, run.err


def test_the_weighted_interval_score_is_that_of_its_definition():
    quantiles, observed = stats.norm(10, 2).ppf(LEVELS), 14.2
    total = abs(observed - 10) / 2
    for k, level in enumerate(LEVELS[:11]):
        low, high = quantiles[k], quantiles[-1 - k]
        total += level * (high - low + (max(low - observed, 0) + max(observed - high, 0)) / level)
    assert weighted_interval_score(quantiles[:, None], np.array([observed])) == approx([total / 11.5])


def test_from_a_case_file_to_a_forecast(cli, write, table, outbreak, tmp_path):
    counts = stats.nbinom(30, 30 / (30 + outbreak["new"][1:41])).rvs(random_state=3)
    table(date=np.datetime64("2021-03-02") + np.arange(40), cases=counts)
    write("""
model: sir
initial: {S: 9990, I: 10}
time: {end: 60, start_date: 2021-03-01}
fit:
  data: data.csv
  observe: {cases: {model: infection, kind: incidence, noise: negbin}}
  estimate: {beta: {max: 3}, gamma: {max: 3}}
""")
    fitted = cli(
        "fit", "--draws", "500", "--holdout", "14", "--profile", "--starts", "1", "--out", "fit", "--json"
    ).json
    scores = fitted["holdout"]["series"]["cases"]
    assert fitted["series"]["cases"]["points"] == 26 and scores["points"] == 14
    assert scores["coverage95"] >= 12 / 14 and scores["relative_wis"] < 0.2
    assert scores["baseline"]["mae"] == approx(np.abs(counts[26:] - counts[25]).mean())
    assert {path.stem for path in tmp_path.glob("fit/*.png")} == {"fit", "residuals", "trajectory", "profile", "pairs"}

    run = cli("simulate", "fit/fitted.yaml", "--draws", "fit/draws.csv", "--out", "ahead")
    assert run.status == 0 and "500 draws" in run.out and (tmp_path / "ahead/forecast.png").exists()
    day = {key: float(value) for key, value in rows(tmp_path / "ahead/series.csv")[29].items() if "." in key}
    assert (
        day["observed.lower95"]
        < day["expected.lower95"]
        < outbreak["new"][30]
        < day["expected.upper95"]
        < day["observed.upper95"]
    )
    hub = rows(tmp_path / "ahead/quantiles.csv")
    assert len(hub) == 34 * 23 and list(hub[0].values())[:7] == [
        "2021-03-27",
        "cases",
        "1",
        "2021-03-28",
        "scenario",
        "quantile",
        "0.01",
    ]

    whole = cli("simulate", "ahead/scenario.yaml", "--no-plots", "--json").json["forecast"]
    rest = cli("simulate", "fit/latest.yaml", "--draws", "fit/latest_draws.csv", "--no-plots", "--json").json[
        "forecast"
    ]
    assert rest["final"]["R"] == approx(whole["final"]["R"], rel=1e-6)
    assert "latest_draws.csv" in cli("simulate", "fit/latest.yaml", "--draws", "fit/draws.csv", "--no-plots").err


def test_the_chance_of_each_breach_is_the_share_of_draws(write, table):
    betas, path = np.linspace(0.45, 0.55, 21), write(CAPPED)
    found = epictl.simulate(epictl.load(path, [f"draws={table(draw=range(21), beta=betas)}"]))
    singles = [epictl.simulate(epictl.load(path, [f"parameters.beta={beta}"])).summary for beta in betas]
    for name, constraint in found.summary["constraints"].items():
        share = np.mean([not single["constraints"][name]["satisfied"] for single in singles])
        assert 0.1 < share < 0.9 and constraint["breach_probability"] == approx(share)
    assert found.summary["forecast"]["peak"]["I"]["median"] == approx(singles[10]["peak"]["I"]["value"], rel=1e-6)
    assert found.tables["bands"]["R.upper50"][-1] == approx(singles[15]["final"]["R"], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("bta\n0.5\n", "Did you mean 'beta'"),
        ("I\n0.5\n", "make that a parameter"),
        ("0.5,0.2\n0.4,0.2\n", "must name the parameters"),
        ("beta,gamma\n0.5,0.2\n0.4,\n", "draws.csv:3: 'gamma' has no usable value"),
        ("beta,gamma\n0.5,0.2\n-0.4,0.2\n", "draws.csv:3: beta is -0.4"),
        ("beta,beta\n0.5,0.2\n", "two columns"),
        ("beta[3]\n0.5\n", "names no single value"),
        ("beta\n", "no draws"),
        ("# made by hand\nbeta,gamma\n0.5,0.2\n#N/A,0.2\n", "draws.csv:4: 'beta' has no usable value"),
    ],
)
def test_bad_draws_name_their_cause(cli, write, text, words):
    run = cli("simulate", "sir", "--draws", write(text, "draws.csv"), "--no-plots")
    assert run.status == 2 and words in run.err, run.err
