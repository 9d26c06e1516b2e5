import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.model.compiler import compile_system
from epictl.simulation import rt


def trajectory(scenario, *settings):
    return epictl.simulate(epictl.load(scenario, settings) if isinstance(scenario, str) else scenario).tables[
        "trajectory"
    ]


def test_sir_with_a_schedule():
    table = trajectory("sir", "parameters.u={steps: {0: 0, 20: 0.4}}")
    assert table["Rt"] == approx(2 * (1 - table["u"]) * table["S"] / 1000, rel=1e-9)


def test_it_is_r0_with_nobody_infected_and_one_at_an_endemic_state():
    assert trajectory("media-endemic", "initial={S: 1793.4236656, Q: 17.4951094, E: 0, I: 0, A: 0, R: 0}")[
        "Rt"
    ] == approx(1.647541)
    assert trajectory("media-endemic")["Rt"][-1] == approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("S*I/(S + I + R)", lambda s, i, r: s / (s + i + r)),
        ("(1 - I - R)*I", lambda s, i, r: 1 - i - r),
        ("S*I/(1 + 5*I)", lambda s, i, r: s / (1 + 5 * i)),
        ("S*(1 - exp(-I))", lambda s, i, r: -s * np.expm1(-i) / i),
        ("S*min(I, 0.05)", lambda s, i, r: s * np.minimum(i, 0.05) / i),
        ("S*(I + 0.001)", lambda s, i, r: s),
    ],
)
def test_it_counts_cases_per_case(flows, rate, expected):
    table = trajectory(flows("I", f"S > I: {rate}; I > R: I/4", {}, {"S": 0.99, "I": 0.01}, time={"end": 30}))
    assert table["Rt"] == approx(4 * expected(table["S"], table["I"], table["R"]), rel=1e-7)


@pytest.mark.parametrize(("size", "coupling"), [(3, 1), (30, 0), (40, 0.01), (60, 1), (120, 0), (120, 0.01)])
def test_strata(flows, size, coupling):
    random, names = np.random.default_rng(size), [f"r{k}" for k in range(size)]
    contacts = np.diag(random.uniform(0.5, 1, size)) + coupling * random.uniform(size=(size, size)) / size
    people = random.uniform(1e3, 1e5, size)
    written, initial = "S > I: S*(C @ (I/(S+I+R))); I > R: I/4", {"S": (people - 1).tolist(), "I": 1}
    scenario = flows("I", written, {"C": contacts.tolist()}, initial, {"r": names}, time={"end": 30})
    table = trajectory(scenario)
    susceptible = np.array([table[f"S[{name}]"] for name in names]).T
    right = np.abs(np.linalg.eigvals(4 * susceptible[:, :, None] * contacts / people)).max(axis=1)
    assert table["Rt"] == approx(right, rel=1e-8)


def test_many_rows_are_interpolated(monkeypatch):
    monkeypatch.setattr(rt, "_EXACT_WORK", 0)
    table = trajectory("sir", "time.step=0.01", "parameters.u={steps: {0: 0, 20: 0.4}}")
    assert table["Rt"] == approx(2 * (1 - table["u"]) * table["S"] / 1000, rel=1e-8)


def test_blank_where_undefined_and_absent_where_not_wanted():
    table = trajectory("sir", "parameters.gamma={steps: {0: 0, 5: 0.25}}")
    assert np.isnan(table["Rt"][:5]).all() and np.isfinite(table["Rt"][5:]).all()
    assert trajectory("sir", "derived.Rt=7")["Rt"] == approx(7)
    assert "Rt" not in trajectory("sir", "analyze.rt=false")


def test_leaving_it_out_is_explained(flows):
    def warnings(scenario):
        return " ".join(rt.rt_left_out(compile_system(scenario), trajectory(scenario)))

    assert not warnings(epictl.load("sir")) and not warnings(epictl.load("sir", ["analyze.rt=false"]))
    assert "Rt is blank" in warnings(epictl.load("sir", ["parameters.gamma={steps: {0: 0, 5: 0.25}}"]))
    water = flows("I", "S > I: S*W; I > R: I; > W: I; W >: W", {}, {"S": 1, "I": 0.01}, time={"end": 1})
    assert "Rt" not in trajectory(water) and "Add W to model.infected" in warnings(water)
