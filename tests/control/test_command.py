"""`epictl optimize` and the conditions that `epictl check` prints."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import sympy
from pytest import approx

import epictl
from epictl.control.direct import refinement
from epictl.control.results.conditions import pontryagin_sections

CAP = "sir-lockdown-capacity"


def column(path, name):
    with Path(path).open() as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


def test_it_works_as_typed_and_optimal_yaml_reproduces_it(cli):
    run, folder = cli("optimize"), Path("outputs/sqeiar-covid/optimize")
    assert run.status == 0 and "24,465." in run.out and "averts" in run.out and "bundled" in run.err
    names = {path.name for path in folder.iterdir()}
    assert {f"{stem}.{end}" for stem in ("trajectory", "controls", "adjoints") for end in ("csv", "png")} <= names
    again = cli("simulate", folder / "optimal.yaml", "--out", "again", "--json", "--no-plots").json
    assert again["objective"] == approx(24465.67, rel=1e-5)
    assert Path("again/trajectory.csv").read_text() == (folder / "trajectory.csv").read_text()
    assert column(folder / "baseline.csv", "I").max() == approx(2185, abs=1)


def test_an_infeasible_problem_names_its_constraint_and_keeps_earlier_results(cli):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    run = cli("optimize", CAP, "--set", "controls.u.max=0.05", "--out", "out")
    lowest = epictl.simulate(epictl.load(CAP, ["parameters.u=0.05"])).summary["peak"]["I"]["value"]
    assert run.status == 3 and "'capacity'" in run.err and f"{lowest:.4f}"[:-1] in run.err
    assert [path.name for path in Path("out").iterdir()] == ["notes.txt"]


def test_a_policy_that_fails_the_evidence_is_not_called_optimal(cli, monkeypatch):
    solve = refinement.solve

    def spoiled(guess, scales):
        trajectory = solve(guess, scales).trajectory
        trajectory.controls[:] *= 0.8
        return refinement.verify(trajectory, scales)

    monkeypatch.setattr(refinement, "solve", spoiled)
    run = cli("optimize", "--no-plots", "--json")
    assert run.status == 3 and '"status": "unverified"' in run.out
    assert "Pontryagin residual" in run.err and "re-simulated objective differs" in run.err


def test_compare_controls(cli):
    summary = cli("optimize", "seird-us", "--compare-controls", "--json", "--out", "out").json
    costs = {" ".join(row["controls"]): row["objective"] for row in summary["comparison"]}
    assert costs["q z"] < costs["q"] < costs["z"] < costs[""] == summary["baseline_objective"]
    assert Path("out/comparison.png").exists()


def test_several_starts_agree_on_a_convex_problem(cli):
    assert cli("optimize", "--starts", "3", "--json", "--no-plots").json["starts"] == approx([24465.67] * 3, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        (["events=[{when: I > 0.05, set: {beta: 0.3}}]"], 2, "path constraint"),
        (["events=[{at: 5, set: {u: 0.3}}]"], 2, "is a control"),
        (["objective=null"], 2, "needs a cost"),
        (["controls=null"], 2, "needs a parameter"),
        (["controls.u.min=0.6"], 2, "is above max"),
        (["controls.u.max=2"], 2, "the model allows"),
        (["controls.u.from=200"], 2, "window"),
        (["controls.u.hold=0"], 2, "must be positive"),
        (["controls.u.levels=[0, 0.7]"], 2, "between min and max"),
        (["objective.terminal=infection"], 2, "at one instant"),
        (["initial.R=u"], 2, "depends on the control"),
        (["solver.control=forward-backward"], 2, "solver.control: direct"),
        (["objective.running=log(I - 1)"], 3, "objective"),
    ],
)
def test_refusals_say_what_to_do(cli, settings, status, words):
    run = cli("optimize", CAP, *(part for setting in settings for part in ("--set", setting)))
    assert run.status == status and words in run.err and not Path("outputs").exists()


def test_a_control_that_empties_a_compartment_needs_a_constraint(cli, sir):
    path = sir("objective: {running: I}")
    model = "model={extends: sir, parameters: {v: 0}, flows: {jab: {from: S, to: R, rate: v}}}"
    arguments = ("optimize", path, "--set", model, "--set", "controls={v: {max: 0.05}}", "--no-plots", "--json")
    refused = cli(*arguments)
    assert refused.status == 3 and "S >= 0" in refused.err
    assert cli(*arguments, "--set", "constraints.left.path=S >= 0").json["final"]["S"] == approx(0, abs=1e-6)


def test_check_prints_the_conditions(cli):
    text = cli("check", "sqeiar-free-time").out
    assert "U = min(1, max(0, " in text and "psi_E(T) = nu_ended" in text and "H(T) = -2*t" in text
    assert "bang-bang" in cli("check", CAP).out and "no closed form" in cli("check", "media-control").out
    assert "psi_S(t-) = psi_S*(theta + 1)" in cli("check", "sqeiar-impulsive").out
    assert r"\frac{d{\psi}_{S}}{dt}" in cli("check", "sqeiar-covid", "--latex").out
    assert "transpose(C)" in cli("check", "age-vaccination").out


def test_the_printed_adjoint_equations_are_those_solved(solved):
    """The media model's N is the sum of its compartments, and has to be differentiated as such."""
    result = solved("media-control", "time.step=0.01", "time.end=10")
    row = {name: values[500] for name, values in result.tables["trajectory"].items()}
    row |= {f"psi_{name}": values[500] for name, values in result.tables["adjoints"].items()}
    spec = result.scenario.spec
    known = {name: (spec.parameters.get(name) or given.default).text for name, given in spec.model.parameters.items()}
    values = {f"_{name}": sympy.sympify(value) for name, value in (known | row).items()}
    for statement in pontryagin_sections(result.scenario)[1].statements:
        left, right = statement.text.split(" = ")
        printed = sympy.sympify(re.sub(r"\b(?!exp)([A-Za-z]\w*)", r"_\1", right), values)
        adjoint = result.tables["adjoints"][left.removeprefix("dpsi_").removesuffix("/dt")]
        assert float(printed) == approx((adjoint[501] - adjoint[499]) / 0.02, rel=1e-3, abs=1e-5)
