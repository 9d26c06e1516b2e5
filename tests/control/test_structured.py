"""Optimal control of models with dimensions, stages, moves, switches and calendars."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.stats import gamma

import epictl

METHODS = ["direct", "forward-backward"]


def optimum(scenario, **keys):
    result = epictl.optimize(epictl.load(scenario | keys))
    assert result.summary["status"] == "optimal", result.summary["warnings"]
    return result


def reproduced(result, tmp_path):
    """The summary of a run of optimal.yaml, as it is read from its file."""
    path = tmp_path / "optimal.yaml"
    path.write_text(result.scenarios["optimal"].to_yaml(tmp_path))
    return epictl.simulate(epictl.load(path)).summary


def filling(rate, parameters=None, **keys):
    """X fills at `rate`. The cost is the integral of u^2 less the final X, so a rate of g(t)*u gives u = g/2."""
    return {
        "model": {"compartments": ["X"], "flows": {"fill": {"to": "X", "rate": rate}}},
        "parameters": {"u": 0} | (parameters or {}),
        "time": {"end": 20, "step": 1},
        "controls": {"u": {"max": 5}},
        "objective": {"running": "u^2", "terminal": "-X"},
    } | keys


@pytest.mark.parametrize("method", METHODS)
def test_a_control_takes_the_dimensions_of_its_value_and_of_its_bounds(method, tmp_path):
    strata = {"age": ["young", "old"], "dose": {"labels": ["none", "one", "two"], "of": ["X"]}}
    scenario = filling(
        "worth*u",
        {"worth": {"by": ["dose", "age"], "values": [[1, 2], [3, 4], [5, 6]]}},
        controls={"u": {"min": [0.75, 0], "max": {"by": "dose", "values": [5, 1.75, 2.75]}}},
        objective={"running": "sum(u^2)", "terminal": "-sum(X)"},
        solver={"control": method},
    )
    scenario["model"] = {"strata": strata, "compartments": ["X"], "equations": {"X": "worth*u"}}
    result = optimum(scenario)
    expected = {"young,none": 0.75, "young,one": 1.5, "young,two": 2.5, "old,none": 1, "old,one": 1.75, "old,two": 2.75}
    assert {name: found["mean"] for name, found in result.summary["controls"].items()} == approx(
        {f"u[{cell}]": value for cell, value in expected.items()}, rel=1e-4
    )
    final = reproduced(result, tmp_path)["final"]
    assert {name: value for name, value in final.items() if name[0] == "X"} == approx(
        {f"X[{c}]": 20 * w * expected[c] for c, w in zip(expected, [1, 3, 5, 2, 4, 6], strict=True)}
        | {"X": 20 * 43.25},
        rel=1e-4,
    )


def test_a_bound_may_not_have_a_dimension_that_the_control_lacks():
    scenario = filling("u", {"cap": {"by": "age", "values": [1, 2]}}, controls={"u": {"max": "cap"}})
    scenario["model"]["strata"] = {"age": ["young", "old"]}
    scenario["objective"] = {"running": "sum(u^2)", "terminal": "-sum(X)"}
    with pytest.raises(epictl.InputError, match=r"controls\.u\.max.*by age"):
        optimum(scenario)
    assert len(optimum(scenario, controls={"u": {"max": "cap", "per_stratum": True}}).summary["controls"]) == 2


def test_stages_moves_and_a_tally_against_scipy(tmp_path):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "0.5*(1 - u)*S*I/1000"},
        "recovery": {"from": "I", "to": "R", "rate": "0.2*I", "stages": 2},
        "travel": {"move": ["I"], "along": "town", "per_head": [[0, 0.05], [0.01, 0]]},
        "reported": {"rate": "0.3*infection"},
    }
    result = optimum(
        {
            "model": {"strata": {"town": ["a", "b"]}, "compartments": ["S", "I", "R"], "flows": flows},
            "parameters": {"u": 0},
            "initial": {"S": 1000, "I[a]": 10},
            "time": {"end": 40},
            "events": [{"at": 20, "move": {"from": "S[b]", "to": "R[b]", "share": 0.4}}],
            "controls": {"u": {"max": 0.8, "hold": 20, "per_stratum": True}},
            "objective": {"running": "sum(reported + 10*u^2)"},
        }
    )

    def slopes(t, y, u):
        S, first, second = y[:6].reshape(3, 2)
        new = 0.5 * (1 - u) * S * (first + second) / 1000
        travel = np.array([[-0.05, 0.01], [0.05, -0.01]])
        changes = [-new, new - 0.4 * first + travel @ first, 0.4 * (first - second) + travel @ second]
        return np.append(changes, np.sum(0.3 * new + 10 * u**2))

    def cost(values):
        y = np.array([1000.0, 1000, 10, 0, 0, 0, 0])
        for u in values.reshape(2, 2):
            y = solve_ivp(slopes, (0, 20), y, "DOP853", args=(u,), rtol=1e-10, atol=1e-10).y[:, -1]
            y[1] *= 0.6
        return y[-1]

    best = minimize(cost, np.full(4, 0.5), method="SLSQP", bounds=[(0, 0.8)] * 4, tol=1e-9)
    assert result.summary["objective"] == approx(best.fun, rel=1e-6)
    assert reproduced(result, tmp_path)["objective"] == approx(best.fun, rel=1e-6)


def test_each_stage_has_its_adjoint():
    scenario = filling("u", objective={"running": "u^2", "terminal": "-Y"})
    scenario["model"]["compartments"].append("Y")
    scenario["model"]["flows"]["wait"] = {"from": "X", "to": "Y", "rate": "X/12", "stages": 3}
    table = optimum(scenario).tables["adjoints"]
    for stage in (1, 2, 3):
        through = gamma.cdf(20 - table["time"], 4 - stage, scale=4)
        assert table[f"X[stage={stage}]"] == approx(-through, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("gain", "parameters", "integral_of_square"),
    [
        ("if(t > 3.3 and t <= 7.1, 2, 1)", {}, 16.2 + 4 * 3.8),
        ("if(mod(t, 7) < 5, 1, 3)", {}, 15 + 9 * 5),
        ("floor(t/6)", {}, 6 + 4 * 6 + 9 * 2),
        ("if(h > 1, 2, 0)", {"h": {"linear": {0: 0, 30: 4}}}, 4 * 12.5),
        ("h", {"h": {"steps": {0: 1, 5: 3}, "repeat": 7}}, 15 + 9 * 5),
        ("h", {"h": {"linear": {0: 0, 2: 3}, "repeat": 5}}, 20 * 3),
    ],
)
def test_a_switch_on_time_is_a_mesh_point(method, gain, parameters, integral_of_square):
    summary = optimum(filling(f"u*{gain}", parameters), solver={"control": method}).summary
    assert summary["objective"] == approx(-integral_of_square / 4, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_free_final_time_stops_at_a_switch(method):
    """Each unit of time gains 1 - 0.5 before the switch, and 0.25 - 0.5 after it."""
    scenario = filling("u*if(t < 12.3, 2, 1)", objective={"running": "u^2 + 0.5", "terminal": "-X"})
    summary = optimum(scenario, time={"end": {"min": 2, "max": 30}}, solver={"control": method}).summary
    assert (summary["final_time"], summary["objective"]) == approx((12.3, -6.15), rel=1e-4)


def test_a_repeating_baseline_holds_outside_the_window(tmp_path):
    scenario = filling(
        "u", {"u": {"steps": {0: 2, 1: 0}, "repeat": 4}}, controls={"u": {"max": 5, "from": 6, "until": 11}}
    )
    result = optimum(scenario)
    assert result.summary["baseline"]["final"]["X"] == approx(10)
    assert reproduced(result, tmp_path)["final"]["X"] == approx(4 * 2 + 5 * 0.5, rel=1e-5)


def test_a_share_that_is_moved_each_month():
    """Nothing else moves, so the three shares are equal, and minimise 100*(1 - s)^3 + 150*s^2."""
    scenario = {
        "model": {"compartments": ["S", "V", "cost"], "equations": {"cost": 0}},
        "parameters": {"s": 0},
        "initial": {"S": 100},
        "time": {"start_date": "2021-01-31", "end": "2021-05-15"},
        "events": [
            {"every": "1 month", "move": {"from": "S", "to": "V", "share": "s"}, "set": {"cost": "cost + 50*s^2"}}
        ],
        "controls": {"s": {"max": 1}},
        "objective": {"terminal": "S + cost"},
    }
    result = optimum(scenario)
    share = (3 - 5**0.5) / 2
    assert result.summary["objective"] == approx(100 * (1 - share) ** 3 + 150 * share**2, rel=1e-6)
    table = result.tables["trajectory"]
    assert [table["date"][k + 1] for k in np.flatnonzero(np.diff(table["V"]))] == [
        "2021-02-28",
        "2021-03-31",
        "2021-04-30",
    ]


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        (filling("u*if(X > 3, 2, 1)"), "model.flows.fill.rate"),
        (filling("u*g", derived={"g": "floor(u)"}), "derived.g"),
        (filling("if(u >= 1, 2, u)"), "model.flows.fill.rate"),
        ({"objective": {"running": "u^2", "terminal": "if(X > 3, 0, 9)"}}, "objective.terminal"),
        ({"constraints": {"cap": {"path": "mod(X, 4) <= 3"}}}, "constraints.cap.path"),
        ({"events": [{"at": 5, "set": {"X": "if(X > 1, 0, X)"}}]}, "set.X"),
        (filling("u*if(g > 1, 2, 1)", {"g": 0}, events=[{"at": 5, "set": {"g": "X"}}]), "model.flows.fill.rate"),
        ({"objective": {"terminal": "floor(t) - X"}, "time": {"end": {"min": 1, "max": 9}}}, "objective.terminal"),
    ],
)
def test_a_switch_that_would_move_is_refused_at_its_place(changes, place):
    with pytest.raises(epictl.InputError, match=f"{place}: optimize cannot move a switch"):
        optimum(filling("u") | changes)


def test_a_switch_that_does_not_bear_on_the_problem_is_simulated():
    scenario = filling("u*if(g > 1, 2, 1)", {"g": 0}, events=[{"at": 5, "set": {"g": 2}}])
    scenario["model"]["flows"]["high"] = {"rate": "if(X > 4.5, 1, 0)"}
    summary = optimum(scenario).summary
    assert (summary["objective"], summary["total"]["high"]) == approx((-(5 + 4 * 15) / 4, 14), rel=1e-5)


SIR = {
    "model": "sir",
    "initial": {"S": 0.999, "I": 0.001},
    "time": {"end": 40},
    "controls": {"u": {"max": 0.8}},
    "objective": {"running": "u^2"},
}


def test_a_target_r0_is_solved_for_the_baseline_and_kept(tmp_path):
    keys = {"constraints": {"cap": {"path": "I <= 0.05"}}}
    solved = optimum(SIR, parameters={"beta": {"R0": "basic"}, "basic": 2.5, "gamma": 0.2}, **keys)
    plain = optimum(SIR, parameters={"beta": 0.5, "gamma": 0.2}, **keys)
    assert solved.summary["objective"] == approx(plain.summary["objective"], rel=1e-5)
    assert reproduced(solved, tmp_path)["final"] == approx(plain.summary["final"], rel=1e-4)


def test_a_target_r0_is_solved_for_each_draw(write):
    rates = np.linspace(0.17, 0.23, 12)
    keys = {"controls": {"u": {"max": 0.8, "hold": 20}}, "objective": {"running": "u^2 + 30*I"}}
    own = write("gamma\n" + "".join(f"{rate}\n" for rate in rates), "own.csv")
    both = write("gamma,beta\n" + "".join(f"{rate},{2.5 * rate}\n" for rate in rates), "both.csv")
    solved = optimum(SIR, parameters={"beta": {"R0": 2.5}, "gamma": 0.2}, draws=str(own), **keys).summary
    plain = optimum(SIR, parameters={"beta": 0.5, "gamma": 0.2}, draws=str(both), **keys).summary
    for key in ("objective", "baseline_objective"):
        assert solved[key] == approx(plain[key], rel=1e-6)
    assert any("beta" in warning and "optimal.yaml" in warning for warning in solved["warnings"])


def test_rt_in_a_constraint():
    parameters = {"beta": 0.5, "gamma": 0.2}
    by_name = optimum(SIR, parameters=parameters, constraints={"slow": {"path": "Rt <= 1.3"}})
    by_hand = optimum(SIR, parameters=parameters, constraints={"slow": {"path": "2.5*(1 - u)*S <= 1.3"}})
    assert by_name.summary["objective"] == approx(by_hand.summary["objective"], rel=1e-5)


def test_the_rounding_of_a_kink_does_not_tighten_a_constraint():
    """Two like strains are one, and Rt, the greater of theirs, lies on its kink throughout."""
    model = {"extends": "sir", "strata": {"strain": {"labels": ["a", "b"], "of": ["I"]}}}
    model |= {"derived": {"N": "S + sum(I) + R"}}
    keys = {"parameters": {"beta": 0.5, "gamma": 0.2}, "constraints": {"slow": {"path": "Rt <= 1.3"}}}
    two = optimum(SIR, model=model, initial={"S": 0.999, "I": 0.0005}, **keys)
    assert two.summary["objective"] == approx(optimum(SIR, **keys).summary["objective"], rel=2e-4)


def test_rt_of_many_strata_beside_a_kink():
    """Ten like groups that mix evenly are one SIR population, and their Rt is a call within the graph."""
    model = {"extends": "sir", "strata": {"group": list("abcdefghij")}}
    model["flows"] = {"infection": {"rate": "0.5*(1 - u)*S*sum(I)"}}
    keys = {
        "time": {"end": 10},
        "objective": {"running": "max(u, 0.1)^2"},
        "constraints": {"slow": {"path": "Rt <= 1.3"}},
    }
    many = optimum(SIR, model=model, parameters={"gamma": 0.2}, initial={"S": 0.0999, "I": 0.0001}, **keys)
    one = optimum(SIR, parameters={"beta": 0.5, "gamma": 0.2}, **keys)
    assert many.summary["objective"] == approx(one.summary["objective"], rel=1e-4)
