"""The state that R0 is taken at, the warnings about it, and the herd immunity that follows."""

import numpy as np
import pytest
from pytest import approx

import epictl

SIR = "S > I: 0.6*S*I/(S + I + R); I > R: 0.2*I"
DEATHS = "S >: m*S; I >: m*I; R >: m*R"
BITES = "S > I: 0.15*S*Y/(S + I + R); I > R: 0.2*I; X > Y: 0.15*X*I/(S + I + R); X >: 0.1*X; Y >: 0.1*Y"
RESTART = {"S": 3300, "I": 10, "R": 6700}


def scenario(compartments, infected, flows, initial, parameters=None, **model):
    written = {f"flow{k}": {"rate": rate} | ends for k, (ends, rate) in enumerate(flows)}
    model |= {"compartments": compartments.split(), "infected": infected.split(), "flows": written}
    return {"model": model, "parameters": parameters or {}, "initial": initial, "time": {"end": 10}}


def between(source, target):
    return {"from": source, "to": target}


@pytest.mark.parametrize("births", [0.002, 0.02])
def test_a_population_that_grows_or_shrinks_has_its_stable_shares(flows, analysed, births):
    text = f"{SIR}; {DEATHS}; > S: (1 - p)*b*(S + I + R); > R: p*b*(S + I + R); S > R: 0.001*S"
    found = analysed(flows("I", text, {"m": 0.01, "b": births, "p": 0.2}, RESTART))
    share = 0.8 * births / (births + 0.001)
    assert (found["R0"], found["R0_state_kind"]) == (approx(share * 0.6 / 0.21), "settled")
    assert found["R0_state"] == approx({"S": 1e4 * share, "I": 0, "R": 1e4 * (1 - share)})
    assert found["thresholds"]["p"] == approx(1 - 0.8 / found["R0"])
    assert found["equilibria"] == []


def test_growing_age_bands_follow_the_leading_eigenvector(flows, analysed):
    text = "> C: 0.05*A; C > A: 0.06*C; A >: 0.02*A; C > I: 0.9*C*I/(C + A); I >: 0.2*I"
    values, vectors = np.linalg.eig([[-0.06, 0.05], [0.06, -0.02]])
    children, adults = vectors[:, values.argmax()]
    found = analysed(flows("I", text, {}, {"C": 10, "A": 990, "I": 1}))
    assert found["R0"] == approx(4.5 * children / (children + adults))


def test_a_dwindled_population_is_no_endemic_equilibrium(flows, analysed):
    text = f"{SIR}; {DEATHS}; > S: 5e-5*(S + I + R); S > R: 0.002*S; R > S: 0.01*R"
    found = analysed(flows("I", text, {"m": 4e-5}, {"S": 33000, "I": 20, "R": 66980}))
    assert found["R0"] == approx(0.6 / 0.20004 * 0.01005 / 0.01205) and found["equilibria"] == []


@pytest.mark.parametrize("deaths", [0, 0.01])
def test_implicit_susceptibles(flows, analysed, deaths):
    text = "> I: 0.6*(1e4 - I - R)*I/1e4; I > R: 0.2*I; I >: m*I; R >: m*R"
    found = analysed(flows("I", text, {"m": deaths}, {"I": 10, "R": 2990}))
    assert (found["R0"], found["herd_immunity"]) == approx((0.6 / (0.2 + deaths), 1 - (0.2 + deaths) / 0.6))


def test_a_campaign_among_implicit_susceptibles_keeps_the_start(flows, analysed):
    text = "> I: 0.6*(1 - I - R - V)*I; I > R: 0.2*I; > V: 0.001*(1 - I - R - V)"
    assert analysed(flows("I", text, {}, {"I": 1e-4, "R": 0.3, "V": 0.1}))["R0"] == approx(2.7)


def test_herd_immunity_in_shares_of_hosts_and_vectors(flows, analysed):
    found = analysed(flows("x z", "> x: 0.75*z*(1 - x); x >: 0.05*x; > z: 0.15*x*(1 - z); z >: 0.1*z", {}, {"x": 0.01}))
    assert found["herd_immunity"] == approx(1 - 22.5**-0.5)


def test_susceptibles_that_leave_by_a_flow_of_their_own_are_kept(flows, analysed):
    text = "S >: 0.6*S*I; > I: 0.6*S*I; I > R: 0.2*I; R > S: 0.01*R"
    assert analysed(flows("I", text, {}, {"S": 0.9999, "I": 1e-4}))["R0"] == approx(3)


@pytest.mark.parametrize(
    ("text", "initial", "number"),
    [
        (f"{BITES}; > X: 0.3*(X + Y)*(1 - (X + Y)/3e4)", RESTART | {"X": 50}, 1.5),
        (f"{BITES}; > X: 2000", RESTART | {"X": 15000, "Y": 5000}, 1.5),
        (f"{BITES}; > X: 2000; S > V: 0.01*S", RESTART | {"X": 100}, 1.5),
        (f"{SIR}; I > D: 0.05*I; S > R: 0.002*S; R > S: 0.01*R", RESTART | {"D": 500}, 2),
        (f"{SIR}; I > D: 0.05*I; S > V: 0.002*S; R > S: 0.01*R", RESTART, 2.4),
        ("S > I: 6e-5*S*I; I > R: 0.2*I; S > Q: 1e-4*S*I; Q > S: Q/14", {"S": 7000, "Q": 3000, "I": 1}, 3),
        ("S > I: 6e-5*S*I; A > I: 2e-5*A*I; I > R: 0.2*I; S > A: 1e-4*S*I", {"S": 7000, "A": 3000, "I": 1}, 3),
        ("S > I: 6e-5*S*I; I > R: 0.2*I; S > V: 1e-4*S*I; S > V: 0*S", {"S": 7000, "V": 3000, "I": 1}, 2.1),
    ],
)
def test_each_population_settles_unless_a_campaign_would_use_it_up(flows, analysed, text, initial, number):
    assert analysed(flows("I Y" if "Y" in text else "I", text, {}, initial))["R0"] == approx(number)


@pytest.mark.parametrize("later", [0.5, 1.5])
def test_a_label_that_only_infection_leads_to(analysed, later):
    flows = [(between("S", "I"), "6e-5*e*S*sum(I)"), (between("R", "S"), "R/200")]
    flows += [(between(f"I[{label}]", "R[later]"), f"0.2*I[{label}]") for label in ("first", "later")]
    initial = {"S": [1000, 4000], "I": 1, "R[later]": 5000}
    written = scenario("S I R", "I", flows, initial, {"e": [1, later]}, strata={"past": ["first", "later"]})
    assert analysed(written)["R0"] == approx(3)


@pytest.mark.parametrize(
    ("more", "initial", "number", "words"),
    [
        ("", {"S": 0.4, "I": 0.3, "R": 0.3}, 2.1, "infected at the start"),
        ("; S > R: 0.001*S", {"S": 0.4, "I": 1e-6, "R": 0.6}, 1.2, "start in R"),
    ],
)
def test_another_reading_of_the_start_is_offered(flows, analysed, more, initial, number, words):
    text = "S > I: beta*S*I; I > R: 0.2*I" + more
    found = analysed(flows("I", text, {"beta": 0.6}, initial))
    assert found["R0"] == approx(number)
    assert any(words in line and "they give 3. " in line and "disease_free" in line for line in found["warnings"])
    run = epictl.simulate(flows("I", text, {"beta": {"R0": number}}, initial, time={"end": 1})).summary
    assert any(line.startswith("beta is solved") and words in line and "give 3. " in line for line in run["warnings"])


@pytest.mark.parametrize(
    ("command", "sections"),
    [
        (epictl.simulate, {"solver": {"method": "gillespie", "runs": 2}}),
        (epictl.optimize, {"controls": {"u": {"min": 0, "max": 1}}, "objective": {"running": "I + u^2"}}),
    ],
)
def test_every_command_that_solves_for_r0_passes_on_a_doubt(flows, command, sections):
    text = "S > I: beta*S*I/1000; I > R: 0.2*I; S > R: u*S"
    model = flows("I", text, {"beta": {"R0": 2}, "u": 0}, {"S": 800, "I": 200}, time={"end": 1}, **sections)
    assert sum(line.startswith("beta is solved for R0") for line in command(model).summary["warnings"]) == 1


def test_a_few_first_cases_need_no_warning(flows, analysed):
    assert analysed(flows("I", "S > I: 0.6*S*I; I > R: 0.2*I", {}, {"S": 0.99, "I": 0.01}))["warnings"] == []


@pytest.mark.parametrize(
    ("text", "share"),
    [
        ("S > I: 1e-3*S*I/(1 + 1e-3*S); I > R: 0.2*I", 1 - 250 / 1e4),
        ("S > I: 0.6*I*(S/(S + I + R))^2.5; I > R: 0.1*I; I > D: 0.1*I", 1 - 3**-0.4),
        ("S > I: 0.6*I*S/(S + I); I > S: 0.2*I", 2 / 3),
        ("S > I: 0.6*I*(S/(S + I))^2.5; I > S: 0.2*I", None),
        ("> I: 0.6*I*(1 - (I + R)/1e4)^2.5; I > R: 0.2*I; S >: 0*S", None),
    ],
)
def test_herd_immunity_with_incidence_that_is_not_linear_in_the_susceptible(flows, analysed, text, share):
    found = analysed(flows("I", text, {}, {"S": 1e4, "I": 1}))
    assert found["R0"] > 1 and found["herd_immunity"] == (share and approx(share))
    assert ("herd_immunity" in found["skipped"]) == (share is None)


@pytest.mark.parametrize(
    ("equations", "number"),
    [
        ({"X": "2 - 0.5*I*X - X", "Y": "0.5*I*X - Y"}, None),
        ({"X": "0", "Y": "0.5*I*(1 - Y) - Y"}, None),
        ({"X": "0", "Y": "0.5*I/(S + I + R) - Y"}, 1.5),
    ],
)
def test_vectors_in_an_equation_are_not_read_as_shedding(analysed, equations, number):
    flows = [(between("S", "I"), "0.6*S*Y"), (between("I", "R"), "0.2*I")]
    found = analysed(scenario("S I R X Y", "I Y", flows, {"S": 1, "I": 1e-4, "X": 2}, equations=equations))
    assert found["R0"] == (number and approx(number))
    assert any("Write them as a flow" in line for line in found["warnings"]) == (number is None)


RESERVOIR = (
    "> X: 0.01*(X + Y); X > Y: 0.0022*X*Y; Y > X: 0.1*Y; X >: 0.01*X; Y >: 0.01*Y; S > I: 1e-6*Y*S; I > R: 0.1*I"
)


def test_a_reservoir_that_starts_endemic_beside_closed_hosts(flows, analysed):
    found = analysed(flows("I Y", RESERVOIR, {}, {"X": 50, "Y": 50, "S": 1000}))
    assert (found["R0"], found["warnings"]) == (approx(2), [])
    (endemic,) = (item["state"] for item in found["equilibria"] if not item["disease_free"])
    assert (endemic["Y"], endemic["S"], endemic["R"]) == (approx(50), 0, None)


def test_a_threshold_just_short_of_where_the_hosts_die_out(flows, analysed):
    text = "> S: r*(S + I)*(1 - (S + I)/1000); S > I: 0.005*S*I; S >: 0.2*S; I >: 1.2*I"
    assert analysed(flows("I", text, {"r": 1}, {"S": 10, "I": 1}))["thresholds"]["r"] == approx(0.2 / 0.76)


def test_a_warning_says_that_elasticities_leave_out_the_growth_of_vectors(flows, analysed):
    text = BITES + "; > L: b*(X + Y); L > X: 0.2*L"
    found = analysed(flows("I Y", text, {"b": 0.1}, {"S": 1000, "I": 1, "X": 4000, "L": 2000}))
    assert found["R0"] == approx(np.sqrt(0.15**2 * 4 / 0.02))
    assert ["leave out its growth" in line for line in found["warnings"]] == [True]


def test_no_bifurcation_where_r0_is_infinite(flows, analysed):
    text = "S > I: 0.3*S*Y/1000; I > S: 0.2*I; X > Y: 0.3*X*I/1000; X >: m*X; Y >: m*Y"
    text += "; > L: 5*(X + Y)*(1 - L/5000); L > X: 0.1*L; L >: 0.1*L"
    initial = {"S": 1000, "I": 1, "X": 1000, "L": 1000}
    found = analysed(flows("I Y", text, {"m": 0.1}, initial, analyze={"bifurcation": "m"}))
    assert [item["value"] for item in found["bifurcation"]["critical"]] == [approx(found["thresholds"]["m"])]
