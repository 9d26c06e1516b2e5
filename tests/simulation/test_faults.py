import pytest
from pytest import approx

from epictl import InputError, SolverError
from epictl.simulation.ode import integrator


def with_recovery(rate):
    return {"extends": "sir", "flows": {"recovery": {"rate": rate}}}


def test_a_compartment_that_goes_negative_is_named_with_its_time(run):
    with pytest.raises(SolverError, match=r"I goes negative at t = 40\b.*recovery.*not per head"):
        run(model=with_recovery("gamma"), parameters={"beta": 0})


def test_a_per_head_rate_is_pointed_out_before_it_does_harm(run):
    (warning,) = run(model=with_recovery("gamma")).summary["warnings"]
    assert "recovery would go on draining I" in warning


def test_a_rate_that_turns_nan_is_named_with_its_time(run):
    with pytest.raises(SolverError, match=r"the rate of recovery is NaN at t = 5\b"):
        run(model=with_recovery("gamma*I*sqrt(5 - t)"))


@pytest.mark.parametrize("time", [0, 100])
def test_an_event_that_makes_people_negative(run, time):
    with pytest.raises(SolverError, match=rf"R goes negative at t = {time}\b"):
        run(events=[{"at": time, "set": {"R": -5}}])


def test_a_solution_that_blows_up(solve):
    with pytest.raises(SolverError, match=r"cannot go on at t = 1\b"):
        solve({"x": "x^2"}, {"x": 1}, 2, solver={"rtol": 1e-7})


def test_a_hopeless_pace_is_given_up_early(solve, monkeypatch):
    monkeypatch.setattr(integrator, "_PACE_STEPS", 400)
    with pytest.raises(SolverError, match="took 400 steps"):
        solve({"x": "sin(1e8*t)"}, {"x": 1}, 100)


def test_a_parameter_that_leaves_its_range_is_pointed_out(run):
    (warning,) = run(parameters={"u": "t/50"}).summary["warnings"]
    assert warning.startswith("u is 1.02 at t = 51")


def test_breaches_are_reported(run):
    constraints = {
        "beds": {"path": "I <= 100"},
        "days": {"integral": "I <= 4000"},
        "over": {"final": "I <= 1"},
        "undefined": {"path": "sqrt(I - 50) <= 100"},
    }
    summary = run(constraints=constraints).summary
    found = summary["constraints"]
    assert [item["satisfied"] for item in found.values()] == [False, True, True, False]
    assert found["beds"]["value"] == approx(summary["peak"]["I"]["value"])
    assert found["days"]["value"] == approx(summary["total"]["recovery"] / 0.25)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time": {}}, "time.end: this key is required"),
        ({"time": {"end": -1}}, "must come after the start"),
        ({"time": {"start": 1e17, "end": 1e17 + 64}}, "too short"),
        ({"time": {"end": 1, "step": 1e-320}}, "the limit is 1,000,000 rows"),
        ({"time": {"end": "2020-05-01"}}, "needs time.start_date"),
        ({"initial": {"S": -1}}, "cannot be negative"),
        ({"parameters": {"beta": "1/0"}}, "finite number"),
        ({"parameters": {"u": "1/0"}, "events": [{"at": 1, "set": {"u": 0}}]}, "finite number"),
        ({"parameters": {"u": 1.5}}, "above the greatest value"),
        ({"solver": {"method": "rk4", "step": 1e-9}}, "at most 300,000 steps"),
        ({"derived": {"time": "I"}}, "also a column"),
    ],
)
def test_numbers_that_make_no_run_are_refused(run, keys, words):
    with pytest.raises(InputError, match=words):
        run(**keys)
