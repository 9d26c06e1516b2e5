"""What counts as a new infection, and the state at which R0 is taken, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.model.autonomous import AutonomousSystem
from epictl.model.compiler import compile_system
from epictl.model.reproduction.r0 import Reproduction

SIR = "S > I: 0.5*S*I/(S + I + R); I > R: 0.2*I"
DEATHS = "S >: 0.01*S; I >: 0.01*I; R >: 0.01*R"
START = {"S": 990, "I": 10}
TOWNS = {"town": ["north", "south"]}


def reproduction(scenario):
    return Reproduction(AutonomousSystem(compile_system(scenario)))


def number(scenario):
    found = reproduction(scenario)
    assert found.withheld() is None
    return found.number(found.q)


def radius(new, transitions):
    return np.abs(np.linalg.eigvals(np.array(new) @ np.linalg.inv(transitions))).max()


def marked(scenario, **marks):
    return scenario.updated({f"model.flows.{name}.new_infection": mark for name, mark in marks.items()})


@pytest.mark.parametrize(
    ("infected", "written", "expected"),
    [
        # Imports.
        ("I", f"{SIR}; > I: 3", 2.5),
        ("I", f"{SIR}; > I: 0.01*(S + I + R)", 2.5),
        ("I", f"{SIR}; S > I: 0.01*S; R > S: 0.1*R", 2.5),
        ("I", "S > I: 0.5*S*(I + 20)/(S + I + R); I > R: 0.2*I", 2.5),
        ("I", "S > I: 9*S/(S + I + R) + 0.5*S*I/(S + I + R); I > R: 0.2*I", 2.5),
        ("I", "S > I: (0.01 + I/2000)*S; R > I: 0.3*(0.01 + I/2000)*R; I > R: 0.2*I; R > S: R/9", 2.5),
        ("I", f"{SIR}; > S: 10; {DEATHS}; S > I: 0.01*S", 0.5 / 0.21),
        ("I", f"{SIR}; S > V: S/100; V > I: V/1e4", 2.5),
        # Births into infection.
        ("I", f"{SIR}; > S: 10; {DEATHS}; > I: 0.01*I", 0.51 / 0.21),
        (
            "E I",
            f"S > E: S*I/2000; E > I: E; E >: 0.01*E; I > R: 0.2*I; > S: 10; {DEATHS}; > E: 0.004*I",
            0.504 / 0.21 / 1.01,
        ),
        # Progress written as a flow out and a flow in.
        ("E I", "S > E: S*I/1980; E >: 0.3*E; > I: 0.3*E; I > R: 0.2*I", 2.5),
        ("E I", "S > E: S*I/1980; E >: (0.3 + 0.1)*E; > I: 0.3*E; I > R: 0.2*I", 2.5 * 0.75),
        ("E I A", "S > E: S*I/1980; E >: 0.3*E; > I: 0.2*E; > A: 0.1*E; I > R: 0.2*I; A > R: A", 2.5 * 2 / 3),
        # Shedding, and pathogen that grows or changes in the water.
        ("I W", "S > I: S*W/(9900 + W); I > R: 0.2*I; > W: 3*I; W >: 0.5*W", 3),
        ("I W", "S > I: S*W/9900; I > R: 0.2*I; > W: 3*I + 0.2*W*(1 - W/1e6); W >: 0.5*W", 5),
        ("I H W", "S > I: S*(H + W)/9900; I > R: 0.2*I; > H: 3*I; H > W: H; W >: 0.5*W", 4.5),
        # Relapse, and an incubation that is not listed.
        ("I", f"{SIR}; R > I: 0.1*R; R > S: 0.3*R", 2.5 / 0.75),
        ("I", f"{SIR}; R > I: (0.1 + 0.1*I/(S + I + R))*R; R > S: 0.3*R", 2.5 / 0.75),
        ("I", "S > E: S*I/1980; E > I: E; E > R: E; I > R: 0.2*I", 1.25),
        # Vectors without a compartment of the susceptible.
        ("I Y", "S > I: S*Y/990; I > R: 0.2*I; > Y: 0.001*I*(900 - Y); Y >: 0.5*Y", 3),
        # Formulas that vanish with the infected, though their terms do not.
        ("I", "S > I: S*(1 - 1980/(1980 + I)); I > R: 0.2*I", 2.5),
        ("I", "S > I: S*(1 - (1 + I/3960)^(-2)); I > R: 0.2*I", 2.5),
        ("I", "S > I: S*(2/(1 + exp(-I/990)) - 1); I > R: 0.2*I", 2.5),
        ("I", "S > I: if(I > 0, S*I/1980, 0); I > R: min(0.2*I, 0.3*I)", 2.5),
    ],
)
def test_r0(flows, infected, written, expected):
    assert number(flows(infected, written, {}, START)) == approx(expected, rel=1e-9)


def test_infection_with_no_from(flows):
    assert number(flows("I", "> I: (0.01 + 0.5*I)*(1 - I); I >: 0.2*I", {}, {"I": 0.1})) == approx(2.5)
    ross = flows("X Y", "> X: 2*Y*(1 - X); > Y: 0.2*X*(1 - Y); X >: 0.2*X; Y >: 0.5*Y", {}, {"X": 0.1})
    assert number(ross) == approx(2)
    assert number(flows("E I", "> E: 0.1*I; E > I: E; I >: 0.2*I", {}, {"I": 1})) == approx(0.5)


@pytest.mark.parametrize(
    ("travel", "kept"),
    [
        ("I >: out*I; > I: M @ I", 1),
        ("> I: M @ I - out*I", 1),
        ("I >: out*I; > I: 0.5*(M @ I)", 0.5),
    ],
)
def test_travel_as_a_flow_out_and_a_flow_in(flows, travel, kept):
    arriving = np.array([[0, 0.3], [0.1, 0]])
    parameters = {"b": [0.7, 0.1], "M": arriving.tolist(), "out": [0.1, 0.3]}
    scenario = flows("I", f"S > I: b*S*I/(S + I + R); I > R: 0.2*I; {travel}", parameters, START, TOWNS)
    assert number(scenario) == approx(radius(np.diag([0.7, 0.1]), np.diag([0.3, 0.5]) - kept * arriving))


def test_each_term_of_an_arrival_has_its_own_verdict(flows):
    parameters = {"M": [[0, 0.2], [0.2, 0]]}
    scenario = flows("I", f"{SIR}; I >: 0.2*I; > I: M @ I + 0.1*I + 4", parameters, START, TOWNS)
    assert number(scenario) == approx(3)
    infections = reproduction(scenario).generation.infections
    state = np.array([100, 100, 10, 30, 90, 70.0])
    assert infections.sample.value(infections.rates, state) == approx([2.5, 7.5, 0, 0, 0, 0, 1, 3])
    assert (infections.flows, infections.partly) == ([0, 1, 6, 7], [6, 7])


def test_rates_leave_out_imports_relapse_and_shedding(flows):
    written = "S > I: (0.1 + W)*S; I > T: I; T > I: (0.2 + 0.5*W)*T; T >: T; > W: I; W >: W; > I: 2"
    infections = reproduction(flows("I W", written, {}, START)).generation.infections
    assert infections.sample.value(infections.rates, np.array([10, 1, 4, 3.0])) == approx([30, 0, 6, 0, 0, 0, 0])
    assert (infections.flow_names, infections.reservoirs, infections.people) == (["flow0", "flow2"], ["W"], [1, 2])


def test_contact_tracing_is_no_infection(flows):
    scenario = flows("E I Q", "S > E: S*I; E > I: E; E > Q: E*I; I > R: I; Q > R: Q", {}, START)
    assert reproduction(scenario).generation.infections.flow_names == ["flow0"]


def test_new_infection_overrides(flows):
    seir = flows("E I", "S > E: S*I/1980; E > I: E; I > R: 0.2*I", {}, START)
    assert number(marked(seir, flow1=True)) == approx(math.sqrt(2.5))
    water = flows("I W", "S > I: S*W/9900; I > R: 0.2*I; > W: 3*I; W >: 0.5*W", {}, START)
    assert number(marked(water, flow2=True)) == approx(math.sqrt(3))
    assert number(marked(flows("I", f"{SIR}; > I: 0.1*I", {}, START), flow2=False)) == approx(5)


def test_a_guess_is_withheld_until_the_model_settles_it(flows):
    linear = flows("I W", "> I: 0.1*W; I >: 0.2*I; > W: 3*I; W >: 0.5*W", {}, {"I": 1})
    assert "new_infection" in reproduction(linear).withheld()
    assert number(marked(linear, flow0=True)) == approx(3)
    one_way = flows("I", f"{SIR}; > I: M @ I", {"M": [[0, 0.1], [0.1, 0]]}, START, TOWNS)
    assert "flow2" in reproduction(one_way).withheld()
    assert (number(marked(one_way, flow2=True)), number(marked(one_way, flow2=False))) == approx((3, 5))


@pytest.mark.parametrize(
    ("written", "missing"),
    [
        (f"{SIR}; S > I: S*W/1e4; > W: I; W >: W", "W"),
        (f"{SIR}; S > I: S*W/1e4; > W: I + 5; W >: W; R > S: R", "W"),
        ("S > I: S*(I + A)/2000; I > A: I; A > R: A", "A"),
        (f"{SIR}; S > J: S*J/1000; J > R: J/2", "J"),
    ],
)
def test_a_compartment_missing_from_infected_is_named(flows, written, missing):
    found = reproduction(flows("I", written, {}, START))
    assert f"Add {missing} to model.infected" in found.withheld() and np.isnan(found.number(found.q))


def test_infection_in_an_equation_is_withheld_but_a_loss_is_not(flows):
    sir = flows("I", SIR, {}, START)
    assert "Write them as a flow" in reproduction(sir.updated({"model.equations.I": "S*I/1e4"})).withheld()
    assert number(sir.updated({"model.equations.I": "-I/20"})) == approx(2)


def test_the_state_holds_the_vaccinated_though_they_do_not_act_on_infection(flows):
    written = f"> S: 0.003; > V: 0.007; V >: 0.01*V; S > I: 1.2*S*I; I > R: 0.09*I; {DEATHS}"
    found = reproduction(flows("I", written, {}, {"S": 0.08, "I": 0.09, "R": 0.83}))
    assert (found.number(found.q), found.disease_free.state) == (approx(3.6), approx([0.3, 0.7, 0, 0]))


def test_ageing_with_no_births_does_not_empty_the_young(flows):
    scenario = flows("I", f"{SIR}; R > S: R/100", {}, START, {"age": ["young", "old"]})
    ageing = {"move": "all", "along": "age", "per_head": 0.001}
    assert number(scenario.updated({"model.flows.ageing": ageing})) == approx(2.5)


def test_a_source_that_people_do_not_infect_is_an_import(flows):
    assert number(flows("I", f"{SIR}; S > I: S*Bats/1e4; > Bats: 5; Bats >: Bats", {}, START)) == approx(2.5)


def test_an_empty_stratum_is_named_unless_it_is_guarded(flows):
    def camp(share):
        written = f"S > I: S*(C @ ({share})); I > R: I/4"
        return flows("I", written, {"C": [[1, 2], [3, 4]]}, {"S": [100, 0], "I": [1, 0]}, TOWNS)

    assert "south" in reproduction(camp("I/(S + I + R)")).withheld()
    assert number(camp("if(S + I + R > 0, I/(S + I + R), 0)")) == approx(4)


def test_the_recovered_and_the_dead_are_susceptible_again(flows):
    written = "S > I: S*I/1000; V > I: V*I/4000; I > R: 0.4*I; I > D: 0.1*I; > Cases: S*I/1000"
    found = reproduction(flows("I", written, {}, {"S": 300, "V": 400, "I": 50, "R": 160, "D": 40, "Cases": 250}))
    assert found.disease_free.state == approx([500, 0, 400, 0, 0, 0])
    assert found.number(found.q) == approx(1.2) and "analyze.disease_free" in found.notes[0]


def test_those_whom_a_vaccine_may_have_made_immune_stay_so(flows):
    def with_rate(rate):
        return number(flows("I", f"{SIR}; S > R: v*S", {"v": rate}, {"S": 500, "I": 1, "R": 500}))

    assert (with_rate(0.01), with_rate(0)) == approx((1.25, 2.5))


def test_partial_immunity_to_a_second_strain_is_immunity():
    start = {"S": 500, "I": 5, "R": 200, "M": 100}
    assert number(epictl.load({"model": "two-strain", "initial": start})) == approx(2.75)
    assert number(epictl.load({"model": "two-strain", "initial": start, "parameters": {"waning": 0.01}})) == approx(
        2.75
    )


def test_a_restart_with_ages_doses_and_stages():
    people = {"by": "age", "values": [200, 600, 200]}
    start = {"S[none]": people, "S[two]": 100}
    later = {"S[none]": {"by": "age", "values": [100, 500, 100]}, "S[two]": 100, "E": 5, "H": 10, "R": 80, "D": 10}
    contacts = np.array([[9, 4.5, 0.5], [1.5, 7, 0.8], [0.5, 2.4, 2]])
    shares = (np.array([200, 600, 200]) + 30) / [300, 700, 300]
    expected = radius(0.05 * shares[:, None] * contacts, np.eye(3) / 5)
    for initial, given in ((start, None), (later, None), ({"S": 1}, start)):
        scenario = {"model": "seir-age-doses", "initial": initial, "analyze": {"disease_free": given}}
        assert number(epictl.load(scenario)) == approx(expected)


def test_an_endemic_start_with_births_in_proportion(flows):
    births = "> S: 0.003*(S + V + I + R); > V: 0.007*(S + V + I + R); V >: 0.01*V"
    written = f"S > I: S*I/(S + V + I + R); I > R: 0.1*I; I >: 0.09*I; {births}; {DEATHS}"
    found = reproduction(flows("I", written, {}, {"S": 200, "I": 10, "R": 690, "V": 100}))
    assert (found.number(found.q), found.disease_free.kind) == (approx(1.5), "equilibrium")


@pytest.mark.parametrize(
    "demography", ["", "R > S: 0.1*R; S > V: 0.1*S; V > S: 0.1*V", "> S: 10; S >: S; V >: V; R >: R"]
)
def test_a_large_model(flows, demography):
    transmission = np.random.default_rng(0).uniform(0.2, 0.6, 450)
    written = f"S > I: b*S*I/(S + I + R + V); I > R: 0.2*I; V >: 0*V; {demography}".strip("; ")
    labels = {"place": [f"p{k}" for k in range(450)]}
    found = reproduction(flows("I", written, {"b": transmission.tolist()}, {"S": 90, "I": 1, "R": 9}, labels))
    share = 0.5 if "V > S" in demography else 1
    assert found.generation.is_large and found.withheld() is None
    assert found.number(found.q) == approx(share * transmission.max() / 0.2, rel=1e-9)
    assert found.growth_rate(found.q) == approx(share * transmission.max() - 0.2, rel=1e-7)
