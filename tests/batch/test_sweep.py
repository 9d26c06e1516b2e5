"""What a sweep computes, and what it refuses."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import epictl
from epictl.batch.design import Design
from epictl.batch.records import look_up
from epictl.batch.sweep import sweep
from epictl.output.figures import drawing
from epictl.output.saved import Saved

QUICK = ("--out", "out", "--json", "--no-plots")


def drawn(result):
    return drawing.draw(Saved(result.summary, result.tables))


def assert_rows_match_simulate(scenario, result, rows):
    table = result.tables["runs"]
    for row in rows:
        changes = {f"parameters.{name}": table[name][row] for name in result.summary["varied"]}
        summary = epictl.simulate(scenario.updated(changes)).summary
        for path in result.summary["record"]:
            tolerance = {"abs": 1e-4} if path.endswith("time") else {"rel": 1e-6, "abs": 1e-12}
            assert table[path][row] == pytest.approx(look_up(summary, path), **tolerance), path


def test_a_grid_runs_in_the_kernel_and_is_written_in_order(cli, sir_file, read_rows):
    vary = {"beta": {"linspace": [0.3, 0.9, 7]}, "gamma": {"geomspace": [0.01, 0.16, 5]}}
    summary = cli("sweep", sir_file({"vary": vary, "record": ["peak.I.value", "final"]}), *QUICK).json
    rows = read_rows("out/runs.csv")
    assert (summary["runs"], summary["failed"], summary["kernel"]) == (35, 0, True)
    assert ",".join(rows[0]) == "run,status,beta,gamma,peak.I.value,final.S,final.I,final.R,final.N,reason"
    assert [(row["beta"], row["gamma"]) for row in rows[3:6]] == [("0.3", "0.08"), ("0.3", "0.16"), ("0.4", "0.01")]
    threshold = np.array([1000 * float(row["gamma"]) / float(row["beta"]) for row in rows])
    peaks = 1000 - threshold * (1 + np.log(990 / threshold))
    np.testing.assert_allclose([float(row["peak.I.value"]) for row in rows], peaks, rtol=1e-7)
    assert summary["recorded"]["peak.I.value"]["max"]["at"] == {"beta": 0.9, "gamma": 0.01}
    assert summary["recorded"]["peak.I.value"]["median"] == pytest.approx(np.median(peaks))
    assert float(read_rows("out/bands.csv")[0]["I.median"]) == 10
    assert cli("plot", "out", "--vars", "I,final.R").out.split() == ["out/bands.png", "out/response.png"]
    assert cli("plot", "out", "--vars", "nothing").status == 2


def test_rows_agree_with_simulate_for_strata_constraints_and_the_objective():
    settings = [
        "parameters.cap=9000",
        "constraints.beds={path: I <= cap}",
        "constraints.over={final: sum(I) <= 100}",
        "constraints.some={integral: doses >= 0}",
        "objective={terminal: sum(D), peak: sum(I)}",
        "sweep.vary={beta: {uniform: [0.02, 0.05]}, v: {uniform: [0, 0.01]}, cap: {uniform: [5000, 50000]}}",
        "sweep.samples=40",
    ]
    fields = ("value", "limit", "satisfied", "violation")
    record = [f"constraints.{name}.{key}" for name in ("beds", "clinics", "supply", "over", "some") for key in fields]
    record += ["objective", "objective_terms", "final.D[old]", "peak.I", "total.death", "total.death[old]"]
    scenario = epictl.load("age-vaccination", [*settings, f"sweep.record={json.dumps(record)}"])
    result = sweep(scenario)
    assert result.summary["kernel"]
    assert 0 < result.summary["recorded"]["constraints.beds.satisfied"]["mean"] < 1
    assert_rows_match_simulate(scenario, result, range(5))


@pytest.mark.parametrize(
    "constraint",
    [
        {"path": "I <= 100 + 2*t"},
        {"path": "I <= 400 - 1400*u"},
        {"path": "I <= 0.4*S + 50"},
        {"path": "I == 150"},
        {"path": "S + I + R == 1000 + 50*max(beta - 0.6, 0)*t"},
        {"final": "R == 1000"},
        {"integral": "I == 3000"},
    ],
    ids=str,
)
def test_moving_limits_and_equalities_stay_in_the_kernel(sir_file, constraint):
    sections = {
        "parameters": {"u": {"steps": {"0": 0, "20": 0.2}}},
        "constraints": {"c": constraint},
    }
    keys = ["value", "limit", "violation", "satisfied"]
    vary = {"beta": {"linspace": [0.3, 0.9, 31]}}
    # Where a run keeps an equality throughout, rounding decides its worst moment.
    keys += ["time"] if "path" in constraint and "1000" not in constraint["path"] else []
    scenario = epictl.load(sir_file({"vary": vary, "record": [f"constraints.c.{key}" for key in keys]}, **sections))
    result = sweep(scenario)
    assert result.summary["kernel"]
    assert_rows_match_simulate(scenario, result, range(0, 31, 6))
    assert "constraints.c.satisfied" in sweep(scenario.updated({"sweep.record": []})).summary["record"]


def test_the_worst_moment_of_a_moving_limit_is_that_of_the_closed_form():
    # x = a t - t^2 passes the limit 1 + t most at t = (a - 1)/2.
    scenario = {
        "model": {"compartments": ["x"], "equations": {"x": "a - 2*t"}, "parameters": {"a": 2}},
        "time": {"end": 4},
        "constraints": {"c": {"path": "x <= 1 + t"}},
        "sweep": {
            "vary": {"a": {"linspace": [2, 6, 32]}},
            "record": [f"constraints.c.{key}" for key in ("time", "value", "limit", "satisfied")],
        },
    }
    result = sweep(epictl.load(scenario))
    table = result.tables["runs"]
    a, time = table["a"], (table["a"] - 1) / 2
    assert result.summary["kernel"]
    np.testing.assert_allclose(table["constraints.c.time"], time, rtol=1e-6)
    np.testing.assert_allclose(table["constraints.c.limit"], 1 + time, rtol=1e-6)
    np.testing.assert_allclose(table["constraints.c.value"], a * time - time**2, rtol=1e-6)
    assert table["constraints.c.satisfied"].tolist() == (a < 3).tolist()


def test_what_the_kernel_cannot_do_is_done_one_by_one(sir_file):
    sections = {"parameters": {"T": 50, "R0": 2, "beta": "R0*gamma"}, "time": {"end": "T"}}
    scenario = epictl.load(sir_file({"vary": {"T": {"linspace": [5, 35, 31]}, "beta": 0.6}}, **sections))
    result = sweep(scenario)
    assert not result.summary["kernel"]
    alone = epictl.simulate(epictl.load("sir", ["parameters.beta=0.6", "time.end=35"])).summary
    assert result.tables["runs"]["final.R"][-1] == pytest.approx(alone["final"]["R"], rel=1e-12)


@pytest.mark.parametrize("count", [1, 20], ids=["one by one", "kernel"])
def test_a_failed_run_is_a_row_with_its_reason(cli, sir_file, read_rows, count):
    model = {"extends": "sir", "flows": {"vaccination": {"from": "S", "to": "R", "rate": "doses"}}}
    vary = {"u": [0.5] * count + [1.5], "doses": [0]}
    path = sir_file({"vary": vary}, model=model, parameters={"doses": 0})
    run = cli("sweep", path, *QUICK, "--set", f"sweep.vary={{u: {vary['u']}, doses: [1, 2]}}")
    rows, summary = read_rows("out/runs.csv"), json.loads(run.out)
    assert (run.status, summary["failed"], summary["kernel"]) == (3, 2, count > 1)
    assert [row["status"] for row in rows[-3:]] == ["ok", "failed", "failed"]
    assert rows[-1]["final.R"] == ""
    assert "1.5 is above the greatest value" in rows[-1]["reason"]
    assert cli("sweep", path, *QUICK, "--set", f"sweep.vary={{u: 0, doses: {[0] * 2 * count + [50]}}}").status == 3
    assert read_rows("out/runs.csv")[-1]["reason"].startswith("S goes negative")


def test_a_parameter_without_effect_is_pointed_out(sir_file):
    path = sir_file({"vary": {"late": [0.1, 0.9]}}, parameters={"late": 0, "u": {"steps": {"0": 0, "200": "late"}}})
    assert "every run gives the same values" in sweep(epictl.load(path)).summary["warnings"][-1]


def test_a_small_sweep_keeps_its_trajectories_and_draws_the_limits():
    result = sweep(epictl.load("sir-lockdown-capacity", ["sweep.vary.u=[0, 0.2, 0.4]"]))
    curves, figures = result.tables["curves"], drawn(result)
    assert [row["constraints.capacity.satisfied"] for row in result.summary["rows"]] == [False, True, True]
    assert curves["I"][curves["run"] == 2].max() == pytest.approx(result.tables["runs"]["peak.I.value"][1], rel=1e-3)
    for name, panel in (("curves", 1), ("constraints", 0)):
        lines = figures[name].axes[panel].lines
        assert [line.get_label() for line in lines[:3]] == ["u = 0", "u = 0.2", "u = 0.4"]
        assert set(lines[3].get_ydata()) == {0.1}


def test_a_weight_under_optimize_gives_the_front(sir_file):
    sections = {"parameters": {"w": 200}, "controls": {"u": {"max": 0.6}}, "objective": {"running": "I + w*u^2"}}
    path = sir_file({"command": "optimize", "vary": {"w": [200, 800]}}, **sections, time={"end": 40})
    result = sweep(epictl.load(path))
    cheap, dear = result.summary["rows"]
    assert cheap["status"] == dear["status"] == "optimal"
    assert cheap["control_cost"] > 1.2 * dear["control_cost"]
    assert cheap["total.infection"] < 0.9 * dear["total.infection"]
    assert cheap["objective"] == pytest.approx(cheap["burden"] + cheap["control_cost"], rel=1e-6)
    assert dear["objective"] == pytest.approx(dear["burden"] + 4 * dear["control_cost"], rel=1e-6)
    assert {"front", "controls"} <= set(drawn(result))


def test_analyze_with_a_parameter_that_is_also_recorded(cli, sir_file, read_rows):
    record = ["R0", "equilibria[0].stable", "equilibria.5.stable"]
    path = sir_file(
        {"command": "analyze", "vary": {"R0": [0.5, 3]}, "record": record}, parameters={"R0": 2, "beta": "R0*gamma"}
    )
    assert cli("sweep", path, *QUICK).json["warnings"][-1] == "no run has a value for 'equilibria.5.stable'"
    found = [(row["parameters.R0"], row["R0"], row["equilibria[0].stable"]) for row in read_rows("out/runs.csv")]
    assert found == [("0.5", "0.5", "true"), ("3", "3", "false")]


@pytest.mark.parametrize("sampling", ["random", "latin-hypercube", "sobol"])
def test_samples_follow_their_distributions_and_their_seed(sir_file, sampling):
    laws = {
        "uniform": stats.uniform(2, 1),
        "loguniform": stats.loguniform(2, 3),
        "normal": stats.norm(2, 3),
        "lognormal": stats.lognorm(3, scale=np.exp(2)),
        "gamma": stats.gamma(2, scale=3),
        "beta": stats.beta(2, 3),
    }
    vary = {f"x{k}": {family: [2, 3]} for k, family in enumerate(laws)}
    sections = {"parameters": dict.fromkeys(vary, 1), "derived": {"all": "+".join(vary)}}
    scenario = epictl.load(sir_file({"vary": vary, "samples": 1024, "sampling": sampling}, **sections))
    rows, again, other = (Design(scenario.updated({"solver.seed": s})).rows(np.arange(1024)) for s in (0, 0, 1))
    assert np.array_equal(rows, again)
    assert not np.isin(rows, other).any()
    for column, law in zip(rows.T, laws.values(), strict=True):
        assert stats.kstest(column, law.cdf).statistic < (0.06 if sampling == "random" else 1.001 / 1024)
    assert np.abs(stats.spearmanr(rows).statistic - np.eye(6)).max() < 0.12


def test_every_point_of_a_grid_gets_the_same_draws(sir_file):
    design = Design(epictl.load(sir_file({"vary": {"beta": {"uniform": [0, 1]}, "u": [0, "gamma"]}, "samples": 3})))
    rows = design.rows(np.arange(6))
    assert rows[:3, 0].tolist() == rows[3:, 0].tolist()
    assert rows[:, 1].tolist() == [0, 0, 0, 0.25, 0.25, 0.25]


def sensitivity(formula, method, samples):
    scenario = {
        "model": {"compartments": ["y"], "equations": {"y": formula}, "parameters": dict.fromkeys("abc", 0)},
        "time": {"end": 1},
        "sweep": {"vary": {name: {"uniform": ["-pi", "pi"]} for name in "abc"}, "record": "final.y"},
    }
    result = sweep(epictl.load(scenario, [f"sweep.samples={samples}", f"sweep.sensitivity={method}"]))
    assert "sensitivity" in drawn(result)
    return result, list(result.summary["sensitivity"]["indices"]["final.y"].values())


def test_sobol_indices_of_ishigamis_function():
    pytest.importorskip("SALib")
    result, found = sensitivity("sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)", "sobol", 2048)
    assert result.summary["runs"] == 5 * 2048
    np.testing.assert_allclose([item["first"] for item in found], [0.3139, 0.4424, 0], atol=0.02)
    np.testing.assert_allclose([item["total"] for item in found], [0.5576, 0.4424, 0.2437], atol=0.02)


def test_prcc_agrees_with_the_inverse_of_the_rank_correlations():
    result, found = sensitivity("exp(a) - 3*b + 5*c^2", "prcc", 500)
    table = result.tables["runs"]
    inverse = np.linalg.inv(stats.spearmanr([table[name] for name in ("a", "b", "c", "final.y")], axis=1).statistic)
    np.testing.assert_allclose(
        [item["prcc"] for item in found], -inverse[3, :3] / np.sqrt(inverse[3, 3] * np.diag(inverse)[:3])
    )
    assert found[0]["lower"] > 0 > found[1]["upper"]
    assert found[2]["lower"] < 0 < found[2]["upper"]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        (None, "nothing to vary"),
        ({"vary": {}}, "must not be empty"),
        ({"vary": {"bet": [1]}}, "Did you mean 'beta'"),
        ({"vary": {"beta": {"linspace": [0, 1, 2.5]}}}, "must be whole"),
        ({"vary": {"beta": {"geomspace": [0, 1, 3]}}}, "must be positive"),
        ({"vary": {"beta": {"linspace": [0, 1, 1e5]}, "gamma": {"linspace": [0, 1, 1e5]}}}, "10,000,000,000 runs"),
        ({"vary": {"beta": {"uniform": [0, 1]}}}, "how many draws"),
        ({"vary": {"beta": {"uniform": [1, 0]}}, "samples": 5}, "least < greatest"),
        ({"vary": {"beta": [1]}, "samples": 5}, "needs a distribution"),
        ({"vary": {"beta": ["1/0"]}}, "finite number"),
        ({"vary": {"beta": [1], "gamma": {"uniform": [0, 1]}}, "samples": 50, "sensitivity": "prcc"}, "every varied"),
        ({"vary": {"u": [0, 1]}}, "u changes over time"),
        ({"vary": {"beta": [1]}, "record": ["peak.J.value"]}, "the summary has no 'peak.J.value'. Did you mean"),
        ({"vary": {"beta": [1]}, "command": "optimize"}, "controls"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, sir_file, section, message):
    run = cli("sweep", sir_file(section, parameters={"u": {"steps": {"0": 0, "9": 0.5}}}), "--out", "out")
    assert run.status == 2
    assert message in run.err
    assert "sweep.yaml" in run.err
    assert not Path("out").exists()


@pytest.mark.parametrize(("rates", "source"), [([0.3, 0.4], "run 1"), ([-1, 0.4], "the scenario as written")])
def test_a_warning_names_its_run_and_none_is_about_the_rows(sir_file, rates, source):
    path = sir_file({"vary": {"beta": rates}}, time={"end": 100, "step": 50}, events=[{"at": 500, "set": {"I": 0}}])
    assert any("rows miss" in text for text in epictl.simulate(epictl.load(path)).summary["warnings"])
    warnings = [text for text in sweep(epictl.load(path)).summary["warnings"] if "runs failed" not in text]
    assert len(warnings) == 1
    assert warnings[0].startswith(f"in {source} (no other was checked for this): events[0] never fires")
