"""Erlang waiting times, against the gamma distribution."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import gamma

COHORT = """
model:
  compartments: [E, I, H, D]
  derived: {leaving: E/4}
  flows:
    onset: {from: E, to: I, rate: E/4, stages: 3}
initial: {E: 1000}
time: {end: 12}
"""
WAIT = gamma(3, scale=4 / 3)


@pytest.mark.parametrize("rate", ["E/4", "leaving", "0.1*E + 3*(E/20)", "min(E/4, 1e6)"])
def test_the_wait_is_erlang_however_the_rate_is_written(simulate, rate):
    table = simulate(COHORT, f"model.flows.onset.rate={rate}", "derived.cases=onset").tables["trajectory"]
    assert table["E"] == approx(1000 * WAIT.sf(table["time"]), 1e-6)
    assert table["cases"] == approx(1000 * WAIT.pdf(table["time"]), 1e-6)


def test_flows_share_the_chain_and_one_without_stages_leaves_every_stage(simulate):
    flows = (
        "model.flows.onset.rate=0.9*E/4",
        "model.flows.admission={from: E, to: H, rate: 0.1*E/4, stages: 3}",
        "model.flows.death={from: E, to: D, rate: 0.05*E}",
    )
    summary = simulate(COHORT, *flows, "time.end=200").summary
    survive = (0.75 / (0.75 + 0.05)) ** 3
    expected = 1000 * np.array([0.9 * survive, 0.1 * survive, 1 - survive])
    assert [summary["final"][name] for name in "IHD"] == approx(expected, 1e-7)
    assert list(summary["total"].values()) == approx(expected, 1e-7)


def test_movers_keep_their_stage(simulate):
    towns = (
        "model.strata.town=[a, b]",
        "model.flows.travel={move: E, along: town, per_head: 0.7}",
        "initial.E=[1000, 0]",
    )
    table = simulate(COHORT, *towns).tables["trajectory"]
    assert table["E[a]"] == approx(1000 * WAIT.sf(table["time"]) * np.exp(-0.7 * table["time"]), 1e-6)
    assert table["E"] == approx(1000 * WAIT.sf(table["time"]), 1e-6)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("{set: {E: E + 100}}", 1000 * WAIT.sf(12) + 100 * WAIT.sf(9)),
        ("{set: {E: E/2}}", 500 * WAIT.sf(12)),
        ("{move: {from: E, to: D, share: 0.2}}", 800 * WAIT.sf(12)),
    ],
)
def test_an_event_adds_to_the_first_stage_and_takes_from_all(simulate, change, expected):
    assert simulate(COHORT, f"events=[{change}]", "events.0.at=3").summary["final"]["E"] == approx(expected, 1e-6)


def test_people_may_start_in_a_later_stage(simulate):
    final = simulate(COHORT, 'initial={"E[stage=3]": 1000}').summary["final"]
    assert final["E"] == approx(1000 * np.exp(-0.75 * 12), 1e-6)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (
            "model.flows.death={from: E, to: D, rate: E/9, stages: 2}",
            "death leaves E after 2 stages, and onset after 3",
        ),
        ("model.flows.birth={to: E, rate: 1, stages: 2}", "it needs 'from'"),
        ("model.equations.E=-E", "E has stages"),
    ],
)
def test_stages_without_a_meaning_are_refused(refusal, setting, words):
    assert words in refusal(COHORT, setting)
