"""Dimensions by name, against the same models written out in NumPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import epictl
from epictl.scenario.dimensions import Cell

DOSES_AND_STRAINS = """
model:
  strata:
    age: [young, old]
    dose: {labels: [none, one, two], of: [S]}
    strain: {labels: [old, new], of: [I]}
  compartments: [S, I, R]
  infected: [I]
  derived:
    N: sum(S, dose) + sum(I, strain) + R
    force: beta*C @ (I/N)
  flows:
    infection: {from: S, to: I, rate: force*escape*S}
    recovery: {from: I, to: R, rate: gamma*I}
    waning: {from: R, to: "S[one]", rate: R/50}
    vaccination: {move: S, along: dose, per_head: v}
    ageing: {move: all, along: age, per_head: 0.002}
    seen: {rate: "0.5*sum(infection, dose)"}
parameters:
  beta: {by: strain, values: [0.05, 0.07]}
  C: [[6, 2], [1, 3]]
  escape: {by: [strain, dose], values: [[1, 0.5, 0.1], [1, 0.8, 0.4]]}
  gamma: [0.25, 0.2]
  v: {by: [age, dose], values: [[0.01, 0.02, 9], [0.03, 0.04, 9]]}
initial:
  S[none]: [7000, 3000]
  I[young,old]: 10
  I[strain=new]: 1
time: {end: 80}
"""


def by_hand(end):
    contacts, beta, gamma = np.array([[6, 2], [1, 3]]), np.array([0.05, 0.07]), np.array([[0.25], [0.2]])
    escape, v = np.array([[1, 0.5, 0.1], [1, 0.8, 0.4]]).T, np.array([[0.01, 0.02], [0.03, 0.04]])

    def parts(y):
        return y[:6].reshape(2, 3), y[6:10].reshape(2, 2), y[10:12], y[12:].reshape(2, 2)

    def slopes(t, y):
        S, I, R, _ = parts(y)
        force = beta * (contacts @ (I / (S.sum(1) + I.sum(1) + R)[:, None]))
        new = np.einsum("as,ds,ad->ads", force, escape, S)
        dS, dI, dR = -new.sum(2), new.sum(1) - gamma * I, (gamma * I).sum(1) - R / 50
        dS[:, 1] += R / 50
        dS[:, :2] -= v * S[:, :2]
        dS[:, 1:] += v * S[:, :2]
        for change, people in ((dS, S), (dI, I), (dR, R)):
            change[0] -= 0.002 * people[0]
            change[1] += 0.002 * people[0]
        return np.concatenate([dS.ravel(), dI.ravel(), dR, 0.5 * new.sum(1).ravel()])

    start = np.array([7000, 0, 0, 3000, 0, 0, 10, 1, 0, 1, 0, 0, 0, 0, 0, 0.0])
    return parts(solve_ivp(slopes, (0, end), start, rtol=1e-11, atol=1e-11).y[:, -1])


def test_doses_and_strains_agree_with_numpy(simulate):
    summary, (S, I, R, seen) = simulate(DOSES_AND_STRAINS).summary, by_hand(80)
    final, total = summary["final"], summary["total"]
    assert [final[f"S[{a},{d}]"] for a in ("young", "old") for d in ("none", "one", "two")] == approx(S.ravel(), 1e-6)
    assert [final[f"I[{a},{s}]"] for a in ("young", "old") for s in ("old", "new")] == approx(I.ravel(), 1e-6)
    assert [final["R[young]"], final["R[old]"], final["R"]] == approx([*R, R.sum()], 1e-6)
    assert [total["seen[old,new]"], total["seen"]] == approx([seen[1, 1], seen.sum()], 1e-6)
    assert final["N"] == approx(10012, 1e-12)


def test_a_saved_scenario_gives_the_same_run(simulate, tmp_path):
    result = simulate(DOSES_AND_STRAINS)
    epictl.save(result, tmp_path / "out", plots=False)
    assert epictl.simulate(epictl.load(tmp_path / "out")).summary["final"] == result.summary["final"]


TWO_WAYS = """
model:
  strata: {age: [a, b], place: [x, y, z]}
  compartments: [X]
parameters:
  C: {by: age, values: [[1, 2], [3, 4]]}
  K: {by: place, values: [[1, 0, 2], [0, 3, 0], [4, 0, 5]]}
  v: {by: [place, age], values: [[1, 2], [3, 4], [5, 6]]}
derived: {f: C @ K @ v}
time: {end: 1}
"""
C, K, V = np.array([[1, 2], [3, 4]]), np.array([[1, 0, 2], [0, 3, 0], [4, 0, 5]]), np.array([[1, 3, 5], [2, 4, 6]])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("C @ v", C @ V),
        ("K @ v", V @ K.T),
        ("K @ C @ v", C @ V @ K.T),
        ("(C @ C) @ v/2", C @ C @ V / 2),
        ("v*K @ v", V * (V @ K.T)),
        ("v/sum(v, age)", V / V.sum(axis=0)),
        ("v[b]*v[z]", np.outer(V[:, 2], V[1])),
        ("v*v[y,a]/sum(v, place, age)", V * 3 / 21),
        ("if(v > 2 and v[x] == 2, v, 0)", np.where((V > 2) & (V[:, :1] == 2), V, 0)),
    ],
)
def test_arithmetic_matches_dimensions_by_name(simulate, formula, expected):
    final = simulate(TWO_WAYS, f"derived.g='{formula}'").summary["final"]
    assert [[final[f"g[{age},{place}]"] for place in "xyz"] for age in "ab"] == approx(expected)


def test_tables_are_matched_to_their_dimensions_by_label(simulate, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("place,b,a\nz,6,5\nx,2,1\ny,4,3\n", "v.csv")
    write(",b,a\nb,4,3\na,2,1\n", "c.csv")
    files = "parameters.v={by: [place, age], table: v.csv}", "parameters.C={by: age, table: c.csv}"
    assert simulate(TWO_WAYS, *files).summary["final"] == simulate(TWO_WAYS).summary["final"]


DOSES = """
model:
  strata: {age: [young, old], dose: [0, 1]}
  compartments: [S]
initial:
  S: {by: [age, dose], table: people.csv}
time: {end: 1}
"""


@pytest.mark.parametrize(
    "table",
    [
        "age,1,0\nold,40,30\nyoung,20,10\n",
        "dose,young,old\n0,10,30\n1,20,40\n",
        "10,20\n30,40\n",
        "dose,group,n\n1,OLD,40\n0,Young,10\n0,old,30\n1,young,20\n",
        "dose,kids,adults\n1,20,40\n0,10,30\n",
    ],
)
def test_labels_may_be_numbers_and_a_table_may_lie_either_way(simulate, write, table):
    write(table, "people.csv")
    assert list(simulate(DOSES).summary["final"].values()) == [10, 20, 30, 40, 100]
    assert list(simulate(DOSES, "initial.S[1]=5").summary["final"].values()) == [10, 5, 30, 5, 50]


def test_labels_on_one_side_of_a_matrix_order_both_and_another_dimensions_are_refused(simulate, refusal, write):
    matrix = TWO_WAYS.replace("values: [[1, 2], [3, 4]]", "table: c.csv")
    write("b,4,3\na,2,1\n", "c.csv")
    assert simulate(matrix).summary["final"] == simulate(TWO_WAYS).summary["final"]
    write(",p,q\np,4,3\nq,2,1\n", "c.csv")
    assert "has the labels of side where those of age are due" in refusal(matrix, "model.strata.side=[p, q]")


def test_a_rate_of_another_stratum_is_named_when_it_drains_a_cell(simulate):
    with pytest.raises(epictl.SolverError, match=r"I\[\w+,new\] goes negative .* the rate of recovery\[\w+,new\]"):
        simulate(DOSES_AND_STRAINS, "model.flows.recovery.rate=gamma*I[strain=old]")


def test_picks_may_be_chained(simulate, refusal):
    final = simulate(TWO_WAYS, 'initial={"X[b][y]": 10}', "derived.g=X[y][b]").summary["final"]
    assert final["X"] == final["g"] == 10
    assert "the same cells as X[a,x]" in refusal(TWO_WAYS, 'initial={"X[a,x]": 1, "X[x,a]": 2}')


def test_a_key_that_picks_more_labels_wins_and_events_pick_too(simulate):
    settings = (
        'initial={"X[a,y]": 7, "X[y]": 5, X: 1}',
        'events=[{at: 0.5, set: {"X[b]": "X[b] + v[a]", "w[z]": 2}}]',
        "parameters.w=1",
        "derived.g=w*X",
    )
    final = simulate(TWO_WAYS, *settings).summary["final"]
    assert [final[f"g[{age},{place}]"] for age in "ab" for place in "xyz"] == [1, 7, 2, 2, 8, 12]


def test_a_dimension_may_have_one_label(simulate):
    one = "model.strata.age=[a]", "parameters.C.values=[[2]]", "parameters.v.values=[[1], [3], [5]]"
    assert simulate(TWO_WAYS, *one).summary["final"]["f[a,z]"] == 2 * (K @ V[0])[2]


def test_a_schedule_may_be_by_a_dimension(simulate):
    schedule = "parameters.w={by: age, steps: {0: [1, 2], 0.5: [3, 4]}}"
    final = simulate(TWO_WAYS, schedule, "model.equations.X=w").summary["final"]
    assert [final["X[a,z]"], final["X[b,x]"]] == approx([2, 3])


def test_travel_follows_an_origin_destination_table_and_ignores_its_diagonal(simulate):
    move = "model.flows.travel={move: all, along: place, per_head: K/10}"
    result = simulate(TWO_WAYS, move, "initial.X=v", "derived.g=travel")
    rates = (K - np.diag(np.diag(K))) / 10
    expected = V @ expm(rates - np.diag(rates.sum(axis=1)))
    final = result.summary["final"]
    assert [[final[f"X[{age},{place}]"] for place in "xyz"] for age in "ab"] == approx(expected, 1e-7)
    assert final["g[b,z]"] == approx(0.4 * expected[1, 2]) and result.summary["total"]["travel[a,y]"] == 0


def test_an_event_moves_a_share(simulate):
    event = 'events=[{at: 0, move: {from: "S[none]", to: "S[two]", share: [0.25, 0.5]}}]'
    table = simulate(DOSES_AND_STRAINS, event).tables["trajectory"]
    assert [table[name][0] for name in ("S[young,none]", "S[young,two]", "S[old,two]")] == [5250, 1750, 1500]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model.flows.waning.to=S", ["flows.waning.to", "S is by age and dose", "the rate is by age", "S[none]"]),
        ("model.flows.birth={to: S, rate: 1}", ["flows.birth.to", "Say which dose"]),
        ("parameters.beta.values=[1, 2, 3]", ["parameters.beta", "has 3 values, but strain has 2 labels"]),
        ("parameters.beta.by=strian", ["unknown dimension 'strian'", "Did you mean 'strain'"]),
        ("parameters.gamma=[1, 2, 3]", ["has 3 entries", "2 strata by age"]),
        ("initial.R=beta", ["initial.R", "this is by strain", "is by age", "sum(..., strain)"]),
        ("derived.f=I[old]", ["'old' is a label of age and of strain", "[age=old]"]),
        ("derived.f=R[two]", ["stratum of dose", "R is by age"]),
        ("derived.f=sum(R, dose)", ["the sum is over dose, but R is by age"]),
        ("derived.f=C @ beta", ["a matrix by age and a value by strain"]),
        ("derived.f=S[none,one]", ["picks two labels of dose"]),
        ("objective.running=I", ["one number is needed", "by age and strain"]),
        ("model.flows.ageing.per_head=v", ["this is by age and dose, but I is by age and strain"]),
        ("model.flows.vaccination.move=[S, R]", ["along dose, but R is by age"]),
        ("model.strata.dose.of=[s]", ["unknown compartment 's'"]),
        ("model.flows.ageing={move: all, along: age, rate: 1}", ["takes 'per_head'"]),
        ("parameters.beta={old: 1, new: 2}", ["{by: DIMENSION, values"]),
        ("model.flows.ageing.alnog=age", ["Did you mean 'along'"]),
        ("parameters.beta.value=1", ["Did you mean 'values'"]),
    ],
)
def test_a_mismatch_is_one_error_that_names_the_dimensions(refusal, setting, words):
    message = refusal(DOSES_AND_STRAINS, setting)
    assert all(word in message for word in words), message
    assert sum(not line.startswith(" ") for line in message.splitlines()) == 1, message


@pytest.mark.parametrize("cell", [Cell("I"), Cell("I", ["old", "north"]), Cell("beta", ["0-4"], "2020-03-01")])
def test_a_cell_is_read_back_from_its_text(cell):
    read = Cell.parse(str(cell))
    assert (read.name, read.labels, read.knot) == (cell.name, cell.labels, cell.knot)
