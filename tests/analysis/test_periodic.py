"""The periodic R0 and Floquet stability, against closed forms and against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import epictl

SEIR = "S > E: beta*season*S*I; E > I: sigma*E; I > R: gamma*I"
RATES = {"beta": 0.3, "sigma": 0.25, "gamma": 0.2}
COSINE = "1 - 0.6*cos(2*pi*t/365)"
VITAL = "> S: mu; S > I: beta*S*I; I > R: gamma*I; S >: mu*S; I >: mu*I; R >: mu*R"
YEAR = {"period": 365}


def log_multiplier(matrix, period):
    """Of z' = matrix(t) z, for two compartments."""
    run = solve_ivp(
        lambda t, z: (matrix(t) @ z.reshape(2, 2)).ravel(), (0, period), [1, 0, 0, 1], "DOP853", rtol=1e-10, atol=1e-30
    )
    return np.log(np.abs(np.linalg.eigvals(run.y[:, -1].reshape(2, 2))).max())


def seir(transmission, gamma=0.2):
    return np.array([[-0.25, transmission], [0.25, -gamma]])


def seasonal_number(gamma=0.2):
    def excess(number):
        return log_multiplier(lambda t: seir(0.3 * (1 - 0.6 * np.cos(2 * np.pi * t / 365)) / number, gamma), 365)

    return brentq(excess, 0.9, 2, xtol=1e-10)


def test_seasonal_figures_agree_with_the_periodic_number(flows, analysed):
    found = analysed(flows("E I", SEIR, RATES | {"season": COSINE}, {"S": 1}, analyze=YEAR))
    number = seasonal_number()
    growth = log_multiplier(lambda t: seir(0.3 * (1 - 0.6 * np.cos(2 * np.pi * t / 365))), 365) / 365
    assert found["R0"] == pytest.approx(number, rel=1e-7) and number == pytest.approx(1.42776455)
    assert found["Rt_start"] == pytest.approx(0.6) and found["growth_rate"] == pytest.approx(growth, rel=1e-7)
    assert found["herd_immunity"] == pytest.approx(1 - 1 / number)
    assert found["thresholds"]["beta"] == pytest.approx(0.3 / number) and found["thresholds"]["sigma"] is None
    assert seasonal_number(found["thresholds"]["gamma"]) == pytest.approx(1)
    slope = (seasonal_number(0.2002) - seasonal_number(0.1998)) / (0.002 * number)
    assert found["elasticities"]["gamma"] == pytest.approx(slope, abs=1e-4) and "season" not in found["elasticities"]
    assert [item["stable"] for item in found["equilibria"]] == [False]
    assert found["R0_formula"] is None and found["final_size"] is None and not found["warnings"]
    assert {"R0_formula", "final_size", "endemic", "R0_shares"} <= found["skipped"].keys()


@pytest.mark.parametrize(
    ("season", "events"),
    [
        ({"steps": {0: 2, 5: 0.1}, "repeat": 7}, []),
        ({"steps": {100: 2, 105: 0.1}, "repeat": 7}, []),
        ("if(mod(t, 7) < 5, 2, 0.1)", []),
        (2, [{"every": 7, "set": {"season": 2}}, {"every": 7, "from": 5, "set": {"season": 0.1}}]),
    ],
)
def test_each_way_to_write_a_week(flows, analysed, season, events):
    def excess(number):
        return np.abs(np.linalg.eigvals(expm(2 * seir(0.03 / number)) @ expm(5 * seir(0.6 / number)))).max() - 1

    found = analysed(flows("E I", SEIR, RATES | {"season": season}, {"S": 1}, events=events, analyze={"period": 14}))
    assert found["R0"] == pytest.approx(brentq(excess, 1, 4), rel=1e-7)


def test_pulse_vaccination(flows, analysed):
    def number(share, gap):
        """The mean of S between pulses (Shulgin, Stone and Agur 1998)."""
        kept = np.exp(-0.02 * gap)
        return 10 * (1 - share * (1 - kept) / (0.02 * gap * (1 - (1 - share) * kept)))

    pulse = [{"every": "gap", "move": {"from": "S", "to": "R", "share": "share"}}]
    values = {"mu": 0.02, "beta": 10.2, "gamma": 1, "share": 0.5, "gap": 2}
    found = analysed(flows("I", VITAL, values, {"S": 0.9, "I": 0.1}, events=pulse, analyze={"period": "gap"}))
    assert found["R0"] == pytest.approx(number(0.5, 2), rel=1e-6) and found["R0"] < 1 < found["Rt_start"]
    assert number(found["thresholds"]["share"], 2) == pytest.approx(1, rel=1e-6)
    assert number(0.5, found["thresholds"]["gap"]) == pytest.approx(1, rel=1e-6)
    (cycle,) = found["equilibria"]
    assert cycle["stable"] and cycle["isolated"]
    assert cycle["state"]["S"] == pytest.approx(0.5 * (1 - np.exp(-0.04)) / (1 - 0.5 * np.exp(-0.04)), rel=1e-6)
    exponents = [-0.02, np.log(0.5) / 2 - 0.02, 1.02 * (number(0.5, 2) - 1)]
    assert [value["real"] for value in cycle["eigenvalues"]] == pytest.approx(sorted(exponents)[::-1], rel=1e-5)


def test_pulses_keep_a_conserved_population(flows, analysed):
    text = "S > I: beta*S*I/(S + I + V); I > S: 0.2*I; V > S: V/100"
    pulse = [{"every": 50, "set": {"S": "S/2", "V": "V + S/2"}}]
    found = analysed(flows("I", text, {"beta": 0.5}, {"S": 1000}, events=pulse, analyze={"period": 50}))
    kept = np.exp(-0.5)
    assert found["R0"] == pytest.approx(2.5 * (1 - (1 - kept) / (1 - kept / 2)), rel=1e-6)
    assert found["R0_state"]["S"] + found["R0_state"]["V"] == pytest.approx(1000, rel=1e-7)
    assert found["equilibria"][0]["isolated"]


def test_mass_treatment_is_a_transition(flows, analysed):
    events = [{"every": 10, "move": {"from": "I", "to": "S", "share": 0.8}}, {"at": 3, "set": {"I": "I + 0.01"}}]
    found = analysed(flows("I", "S > I: 0.3*S*I; I > S: 0.1*I", {}, {"S": 1}, events=events, analyze={"period": 10}))
    assert found["R0"] == pytest.approx(3 / (1 - np.log(0.2)), rel=1e-7)


def test_mosquitoes_that_die_back_in_winter(flows, analysed):
    """At the start they cannot persist, so the model held fixed there has none."""
    text = (
        "S > I: 0.2*S*W; I > S: 0.1*I; > M: hatch*(M + W); M >: (0.1 + 0.02*(M + W))*M; M > W: 0.1*M*I;"
        "W >: (0.1 + 0.02*(M + W))*W"
    )
    values = {"hatch": "0.15*(1 - 0.5*cos(2*pi*t/100))"}
    found = analysed(flows("I W", text, values, {"S": 1, "M": 0.01}, analyze={"period": 100}))

    def slope(t, m):
        return (0.15 * (1 - 0.5 * np.cos(2 * np.pi * t / 100)) - 0.1 - 0.02 * m) * m

    mosquitoes = solve_ivp(slope, (0, 1000), [0.01], "DOP853", dense_output=True, rtol=1e-11, atol=1e-14).sol

    def excess(number):
        def matrix(t):
            (m,) = mosquitoes(900 + t)
            return np.array([[-0.1, 0.2 / number], [0.1 * m / number, -0.1 - 0.02 * m]])

        return log_multiplier(matrix, 100)

    number = brentq(excess, 1, 3)
    assert found["R0"] == pytest.approx(number, rel=1e-6)
    assert found["herd_immunity_by_group"]["S"] == pytest.approx(1 - 1 / number**2, rel=1e-6)


def test_strains_that_take_turns(flows, analysed):
    """Each falls behind the other by 40 orders of magnitude, and the one that starts behind wins the year."""
    text = "S > A: 0.5*(1 + 0.8*sin(2*pi*t/365))*S*A; S > B: 0.6*(1 - 0.8*sin(2*pi*t/365))*S*B; A >: A/4; B >: B/4"
    assert analysed(flows("A B", text, {}, {"S": 1}, analyze=YEAR))["R0"] == pytest.approx(2.4, rel=1e-7)


def test_many_strata():
    scenario = epictl.load(
        {
            "model": {
                "strata": {"town": [f"t{number}" for number in range(15)]},
                "compartments": ["S", "E", "I"],
                "infected": ["E", "I"],
                "flows": {
                    "infection": {"from": "S", "to": "E", "rate": f"0.3*({COSINE})*(0.9*I + 0.1*sum(I)/15)*S"},
                    "onset": {"from": "E", "to": "I", "rate": "0.25*E"},
                    "recovery": {"from": "I", "rate": "0.2*I"},
                },
            },
            "initial": {"S": 1},
            "analyze": YEAR,
        }
    )
    assert epictl.analyze(scenario).summary["R0"] == pytest.approx(1.42776455, rel=1e-6)


def test_a_growing_population_whose_shares_repeat(flows, analysed):
    text = f"> S: 0.001*(S + I); S > I: 0.6*({COSINE})*S*I/(S + I); I >: 0.2*I"
    found = analysed(flows("I", text, {}, {"S": 1000}, analyze=YEAR))
    assert found["R0"] == pytest.approx(3, rel=1e-7) and not found["equilibria"]
    found = analysed(flows("I", text.replace("/(S + I)", "/1000"), {}, {"S": 1000}, analyze=YEAR))
    assert found["R0"] is None and "do not settle" in found["skipped"]["R0"]


@pytest.mark.parametrize(
    ("season", "events", "reason"),
    [
        ("1 + 0.5*cos(2*pi*t/365.25)", [], "the rate of flow0 differs"),
        ("if(t > 800 and t < 800.5, 2, 1)", [], "differs"),
        ("if(t > 9000, 2, 1)", [], "differs"),
        ({"steps": {0: 1, 30: 2}}, [], "the schedule of season does not repeat"),
        ({"steps": {0: 1, 5: 2}, "repeat": 7}, [], "repeats every 7"),
        (1, [{"every": 30, "set": {"I": "I/2"}}], "multiple of its every"),
        (1, [{"every": 365, "until": 800, "set": {"I": "I/2"}}], "events[0] does not repeat"),
        (1, [{"every": "1 year", "set": {"I": "I/2"}}], "follows the calendar"),
        (1, [{"every": 365, "set": {"E": "E + S*I", "S": "S - S*I"}}], "multiplies the infected"),
        (COSINE, [{"when": "season > 1", "set": {"gamma": 0.3}}], "fires on its condition"),
        ("cos(2*pi*t/365) + 0.5", [], "negative"),
    ],
)
def test_withheld_with_its_reason(flows, analysed, season, events, reason):
    sections = {"events": events, "analyze": YEAR, "time": {"start_date": "2021-01-01"}}
    found = analysed(flows("E I", SEIR, RATES | {"season": season}, {"S": 1}, **sections))
    assert found["R0"] is None and found["growth_rate"] is None and not found["equilibria"] and not found["thresholds"]
    assert any(reason in warning for warning in found["warnings"])


def test_a_period_is_offered(flows, analysed):
    def warnings(season, **sections):
        return analysed(flows("E I", SEIR, RATES | {"season": season}, {"S": 1}, **sections))["warnings"]

    assert "If it repeats" in warnings(COSINE)[0] and "analyze.period" in warnings(COSINE)[0]
    assert "ignore later changes by the schedule of season" in warnings({"steps": {0: 1, 30: 2}})[0]
    assert warnings(1) == warnings(1, events=[{"at": 5, "set": {"I": 0.01}}]) == warnings(1, analyze=YEAR) == []


def test_command(cli, tmp_path):
    run = cli("analyze", "measles", "--over", "coverage", "--bifurcation", "beta", "--out", "first")
    assert run.status == 0 and "over a period of 365 days" in run.out and "bifurcation was left out" in run.err
    assert {path.stem for path in (tmp_path / "first").glob("*.png")} == {"elasticities", "R0_curves"}
    table = np.genfromtxt(tmp_path / "first" / "R0_curves.csv", delimiter=",", names=True)[:-1]
    assert table["R0"] == pytest.approx(table["R0"][0] * (1 - table["value"]), rel=1e-6)
    assert "changes over the period" in cli("analyze", "measles", "--over", "term").err
    assert "greater than zero" in cli("analyze", "measles", "--period", "-1").err


def test_a_target_is_for_one_moment(flows, analysed):
    values = {"beta": {"R0": 0.6}, "season": COSINE}
    found = analysed(flows("I", "S > I: beta*season*S*I; I > R: I/5", values, {"S": 1}, analyze=YEAR))
    assert found["R0"] == pytest.approx(1.5) and "the periodic R0 differs" in found["warnings"][0]
