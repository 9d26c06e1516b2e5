"""Figures of models with dimensions, and of runs whose rows are far apart."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epictl.output.figures import drawing, overlay, style
from epictl.output.saved import open_result

VARIANTS = """
model:
  strata:
    age: [child, adult, other]
    strain: {labels: [old, new, other], of: [I]}
  compartments: [S, I, R]
  infected: [I]
  flows:
    infection: {from: S, to: I, rate: "beta*S*sum(I, age)/3000"}
    recovery: {from: I, to: R, rate: I/5}
parameters:
  beta: {by: strain, values: [0.4, 0.5, 0.1]}
initial: {S: [500, 1500, 1000], I: 2}
time: {end: 60}
"""
AGES, STRAINS = ["child", "adult", "other"], ["old", "new", "other"]


def computed(cli, *arguments, out="out"):
    run = cli(*arguments, "--no-plots", "--out", out)
    assert run.status == 0, run.err
    return open_result(Path(out))


def panels(figure):
    return {axes.get_title("left"): [line.get_ydata() for line in axes.lines] for axes in figure.axes if axes.lines}


def test_a_variable_has_its_total_and_then_a_panel_for_each_dimension(cli, write):
    write(VARIANTS)
    saved = computed(cli, "simulate")
    table = saved.tables["trajectory"]
    infected = np.array([[table[f"I[{age},{strain}]"] for strain in STRAINS] for age in AGES])
    drawn = panels(drawing.draw(saved)["strata"])
    assert list(drawn) == ["S", "S by age", "I", "I by age", "I by strain", "R", "R by age"]
    assert np.array(drawn["I by age"]) == pytest.approx(infected.sum(axis=1))
    assert np.array(drawn["I by strain"]) == pytest.approx(infected.sum(axis=0))
    picked = panels(drawing.draw(saved, style.View(["I[new]", "I[age=other]", "I[new,child]"]))["trajectory"])
    expected = [infected[:, 1].sum(axis=0), infected[2].sum(axis=0), infected[0, 1]]
    assert np.concatenate(list(picked.values())) == pytest.approx(np.array(expected))
    compared = panels(overlay.overlay({"a": saved, "b": saved}, style.View())["comparison_strata"])
    assert compared["I[strain=new]"][1] == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("name", "words"),
    [("I[other]", "Say which, as in [age=other]"), ("S[new]", "S is by age"), ("I[neu]", "Did you mean 'new'?")],
)
def test_a_wrong_pick_is_explained(cli, write, name, words):
    write(VARIANTS)
    computed(cli, "simulate")
    run = cli("plot", "out", "--vars", name)
    assert run.status == 2 and words in run.err


def test_quantiles_are_not_added_up(cli, write):
    write(VARIANTS)
    saved = computed(cli, "simulate", "--set", "solver={method: tau-leap, runs: 5}")
    of_sum, of_cell = drawing.draw(saved, style.View(["I[new]", "I[new,child]"]))["trajectory"].axes
    assert "No bands" in of_sum.get_title("left") and not of_sum.collections and len(of_cell.collections) == 2
    mean = sum(saved.tables["bands"][f"I[{age},new].mean"] for age in AGES)
    assert of_sum.lines[-1].get_ydata() == pytest.approx(mean)


def test_a_summary_without_dimensions_has_a_line_for_each_stratum(cli, write):
    write("model: {extends: sir, strata: {age: [a, b], town: [x, y]}}\ninitial: {S: 99, I: 1}\ntime: {end: 9}")
    summary = computed(cli, "simulate").summary
    del summary["model"]["dimensions"], summary["model"]["by"]
    Path("out/summary.json").write_text(json.dumps(summary))
    figures = drawing.draw(open_result(Path("out")), style.View(["I", "S[a,y]"]))
    assert [len(lines) for lines in panels(figures["trajectory"]).values()] == [1, 1]
    assert [text.get_text() for text in figures["strata"].legends[0].get_texts()] == ["a,x", "a,y", "b,x", "b,y"]


def test_an_epidemic_between_two_rows_is_drawn_and_warned_of(cli):
    saved = computed(cli, "simulate", "sir", "--set", "time.step=50")
    (warning,) = saved.summary["warnings"]
    assert "the output rows miss an epidemic: I reaches about 158" in warning and "time.step" in warning
    assert saved.tables["trajectory"]["time"].tolist() == [0, 50, 100]
    daily = computed(cli, "simulate", "sir", out="daily").tables["trajectory"]
    (line,) = drawing.draw(saved, style.View(["I"]))["trajectory"].axes[0].lines
    assert np.interp(daily["time"], *line.get_data()) == pytest.approx(daily["I"], abs=0.05)


@pytest.mark.parametrize(
    ("setting", "detailed"),
    [("time.step=2", False), ("time.step=7", True), ("events=[{at: 15, set: {I: I/10}}]", True)],
)
def test_rows_that_show_the_epidemic_get_no_warning(cli, setting, detailed):
    saved = computed(cli, "simulate", "sir", "--set", setting)
    assert saved.summary["warnings"] == [] and ("trajectory_detail" in saved.tables) == detailed


def test_bands_between_distant_rows_get_the_true_peaks(cli):
    saved = computed(cli, "simulate", "sir", "--set", "time.step=50", "--set", "solver={method: tau-leap, runs: 5}")
    (axes,) = drawing.draw(saved, style.View(["I"]))["trajectory"].axes
    (marker,) = (line for line in axes.lines if line.get_label().startswith("peak"))
    peaks = saved.tables["runs"]["peak.I.value"]
    assert marker.get_ydata() == pytest.approx([np.median(peaks)]) and axes.get_ylim()[1] > np.median(peaks) > 100


def test_imports_in_a_flow_are_not_counted_as_new_infections(cli, write):
    flows = "{arrival: {from: S, to: I, rate: (0.002 + 0.3*I/1000)*S}, recovery: {from: I, to: R, rate: I/5}}"
    write(f"model: {{compartments: [S, I, R], infected: I, flows: {flows}}}\ninitial: {{S: 1000}}\ntime: {{end: 80}}")

    def rates(_, y):
        new, imported = 0.3 * y[1] * y[0] / 1000, 0.002 * y[0]
        return [-new - imported, new + imported - y[1] / 5, new]

    expected = solve_ivp(rates, (0, 80), [1000, 0, 0], rtol=1e-11, atol=1e-11).y[2, -1]
    run = cli("simulate", "--no-plots", "--out", "out")
    assert open_result(Path("out")).summary["infections"] == pytest.approx(expected, rel=1e-6)
    assert f"New infections in all: {expected:.5g}." in run.out


def test_findings_stay_short_with_many_cells(cli, write):
    labels = [f"r{number}" for number in range(30)]
    model = f"model: {{extends: sir, strata: {{region: {labels}}}}}\ninitial: {{S: 990, I: 10}}\ntime: {{end: 20}}"
    write(f"{model}\ncontrols: {{u: {{max: 0.3, hold: 20, per_stratum: true}}}}\nobjective: {{running: sum(I + u^2)}}")
    text = cli("optimize", "--no-plots").out
    assert "u (30 strata)" in text and len(text.splitlines()) < 30


@pytest.mark.parametrize(("time", "step", "missed"), [(12, 12, False), (12, 50, True), (40, 40, True)])
def test_a_rise_that_an_event_ends_at_a_row_is_no_missed_wave(cli, time, step, missed):
    """The peak of `sir` is on day 17.5."""
    event = f"events=[{{at: {time}, set: {{I: 0}}}}]"
    saved = computed(cli, "simulate", "sir", "--set", event, "--set", f"time.step={step}")
    assert any("rows miss an epidemic" in text for text in saved.summary["warnings"]) == missed


def test_the_advice_on_plotting_a_flow_works(cli):
    computed(cli, "simulate", "sir")
    refused = cli("plot", "out", "--vars", "recovery")
    assert refused.status == 2 and "under 'derived', as in 'recovery_rate: recovery'" in refused.err
    computed(cli, "simulate", "sir", "--set", "derived.recovery_rate=recovery", out="named")
    assert cli("plot", "named", "--vars", "recovery_rate").status == 0
