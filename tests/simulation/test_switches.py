"""Switches, repeats and calendar events against closed forms, in the general integrator and in the kernel."""

import calendar
import datetime
import math

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl import InputError, SolverError
from epictl.model.compiler import compile_system
from epictl.simulation import timeline
from epictl.simulation.deterministic import Integrator
from epictl.simulation.kernel.ensemble import Ensemble


def compiled(rate, end=70, **keys):
    """x is the integral of `rate`, and `clock` is a state that equals t."""
    model = {"compartments": ["x", "clock"], "equations": {"x": rate, "clock": 1}}
    return compile_system(epictl.load({"model": model, "initial": {"x": 0}, "time": {"end": end}} | keys))


def both(system, times, graph=None, **columns):
    """The graph's values, indexed by engine, run and time, with a run for each of the values in `columns`."""
    graph = system.x[0] if graph is None else graph
    rows = np.tile(system.values, (len(next(iter(columns.values()), [0])), 1))
    for name, values in columns.items():
        rows[:, system.constants.index(name)] = values
    runs = Ensemble(system, values=[graph]).run(rows, times)
    assert runs.handed_over == 0
    integrator = Integrator(system)
    general = [integrator.run(times[-1], p).evaluate(graph, np.array(times, dtype=float)) for p in rows]
    return np.array([general, runs.values])[..., 0]


AREAS = {
    "abs(t - 20) < 0.001": 0.002,
    "abs(t - 20) < 1e-7": 2e-7,
    "abs(t - 35) > 0": 70,
    "sin(2*pi*t/7) > 0.99": 70 * math.acos(0.99) / math.pi,
    "cos(200*t*pi) >= 0.9999": 70 * math.acos(0.9999) / math.pi,
    "t^2 - 40*t + 400 < 1e-4": 0.02,
    "exp(-(t - 31.3)^2/1e-6) > 0.5": 2e-3 * math.sqrt(math.log(2)),
    "1/(t - 5) > 2": 0.5,
    "sqrt(t - 10) < 2": 4,
    "sqrt(sin(t*pi/5)) <= 2": 35,
    "sqrt(20 - clock) < 9": 20,
    "max(0, t - 10) > 0": 60,
    "mod(t, 7) < 5": 50,
    "mod(t + 1e4, 0.1) < 0.025": 17.5,
    "mod(floor(t), 7) == 6": 10,
    "floor(sqrt(t)) == 3 or ceil(-t/2) == -30": 9,
    "abs(mod(t, 7) - 3) < 0.01 and not(t > 35)": 0.1,
    "clock > 3 and clock <= 5.5": 2.5,
    "abs(clock - 20.03) < 0.001": 0.002,
    "(clock - 20.03)^2 < 1e-6": 0.002,
    "mod(clock, 7) < 5 and t > 14": 40,
    "x < 12": 12,
}


@pytest.mark.parametrize("condition", AREAS)
def test_a_condition_holds_for_as_long_as_it_should(condition):
    assert both(compiled(f"if({condition}, 1, 0)"), [70]) == approx(AREAS[condition], rel=1e-6)


def test_a_floor_that_is_undefined_at_first():
    system = compiled("if(floor(sqrt(t - 10)) <= 2, 1, 0)")
    assert Ensemble(system, values=[system.x]).run([system.values], [70]).values[0, 0, 0] == approx(9)


def test_each_run_has_its_own_switching_times():
    times = np.array([-1, 0, 3.3, 20, 69.5, 70, 99, 7, 8, 9])
    system = compiled("if(t > t0, 1, 0) + if(abs(t - t0 - 0.25) < 0.125, 8, 0)", parameters={"t0": 1})
    expected = np.clip(70 - times, 0, 70) + 2 * ((times >= 0) & (times < 70))
    np.testing.assert_allclose(both(system, [70], t0=times)[..., 0], [expected] * 2, atol=1e-10)


def test_a_switch_on_a_schedule():
    ramp = {"linear": {0: 0, 10: "top"}, "repeat": 14}
    system = compiled("if(h > 1, 1, 0) + if(h^2 > 9, 1, 0)", parameters={"top": 2, "h": ramp})
    np.testing.assert_allclose(both(system, [70], top=[0.5, 2, 4])[..., 0], [[0, 35, 70]] * 2, atol=1e-10)


def test_a_time_that_an_event_sets():
    events = [{"when": "clock > level", "set": {"began": "t"}}]
    system = compiled("if(t < began + 14, 1, 0)", parameters={"began": -99, "level": 1}, events=events)
    np.testing.assert_allclose(both(system, [70], level=[1, 33.3, 60, 80])[..., 0], [[14, 14, 10, 0]] * 2, atol=1e-10)


def test_outputs_at_a_switch_show_the_value_after_it():
    system = compiled(0, end=2.1, derived={"f": "floor(t/0.1) + if(t > 0, 100, 0) + if(t <= 0.7*3, 0, 1000)"})
    expected = 100 + np.arange(22) + 1000 * (np.arange(22) == 21)
    assert (both(system, np.arange(22) / 10, system.scope.graph("f")) == expected).all()


def test_switches_that_coincide_are_one_break():
    system = compiled("floor(t/7) + if(mod(t, 7) < 5, 1, 0) + if(t/3 > 7, 1, 0)", end=7000)
    weeks = 7 * np.arange(1001)
    assert timeline.build(system, system.values, 0, 7000).breaks.tolist() == sorted([*weeks, *weeks[:-1] + 5])


def test_a_peak_and_a_constraint_see_both_sides_of_a_jump(solve):
    keys = {"derived": {"f": "if(x < 3, x, x - 10)"}, "constraints": {"floor": {"path": "f >= -5"}}}
    summary = solve({"x": 1}, {}, 10, **keys).summary
    assert [summary["peak"]["f"][key] for key in ("value", "time")] == approx([3, 3])
    assert [summary["constraints"]["floor"][key] for key in ("value", "time")] == approx([-7, 3])


@pytest.mark.parametrize(
    ("output", "height", "time"),
    [("if(x < 3.3, x, -x)", 3.3, 3.3), ("if(x > 4.1, 1, 0)", 1, 4.1), ("if(x > 4.1, 9 - x, 0)", 4.9, 4.1)],
)
def test_the_peak_of_an_output_that_jumps_with_the_state(output, height, time):
    system = compiled(1, derived={"f": output})
    graph = system.scope.graph("f")
    runs = Ensemble(system, maxima=[graph]).run([system.values], [70])
    assert [runs.maxima[0, 0], runs.maxima_times[0, 0]] == approx([height, time])
    assert np.ravel(Integrator(system).run(70).maxima(graph)) == approx([height, time])


def test_a_compound_condition_fires_each_time_it_turns_true():
    events = [{"when": "clock > 10 and mod(t, 7) < 1 or abs(t - 3) < 1e-3", "set": {"x": "x + t"}}]
    assert both(compiled(0, events=events), [30]) == approx(2.999 + 14 + 21 + 28)


def test_a_switch_that_chatters_is_stopped_in_every_engine():
    system = compiled("if(x < 5, 1, -1)")
    with pytest.raises(SolverError, match=r"model.equations.x chatters.* t = 5\b"):
        Integrator(system).run(70)
    assert "chatters" in Ensemble(system, values=[system.x]).run([system.values], [70]).failures[0]


def test_a_floor_of_a_state_may_pass_many_numbers_quickly():
    system = compiled("floor(300*min(clock, 0.5))", end=1000)
    assert both(system, [1000]) == approx(sum(range(150)) / 300 + 150 * 999.5)


@pytest.mark.parametrize("rate", ["floor(1e6*t)", "if(sin(1e7*t) > 0, 1, 0)"])
def test_a_switch_that_jumps_too_often_is_refused(rate):
    with pytest.raises(InputError, match="changes more than"):
        Integrator(compiled(rate)).run(70)


@pytest.mark.parametrize("first", [-1000.5, 0, 9])
@pytest.mark.parametrize("kind", ["steps", "linear"])
def test_a_schedule_repeats_from_its_first_time(kind, first):
    schedule = {kind: {first + 5: 3, first: 1}, "repeat": "period"}
    system = compiled("h", parameters={"period": 7, "h": schedule}, initial={"x": "h"})
    times, periods = np.arange(0, 70.1, 0.5), np.array([7, 5.5, 100])
    phases = np.where(times < first, 0, (times - first) % periods[:, None])
    expected = np.where(phases < 5, 1, 3)
    if kind == "linear":
        expected = np.array([np.interp(row, [0, 5, own], [1, 3, 1]) for row, own in zip(phases, periods, strict=True)])
    np.testing.assert_allclose(both(system, times, system.scope.graph("h"), period=periods), [expected] * 2)
    assert system.constant(system.initial)[0] == approx(expected[0, 0])


@pytest.mark.parametrize(
    ("period", "words"), [(0, "greater than zero"), (4, "one period"), (5, "one period"), ("1/0", "greater than zero")]
)
def test_a_bad_period_is_refused(solve, period, words):
    with pytest.raises(InputError, match=words):
        solve({"x": "h"}, {}, 10, parameters={"h": {"steps": {0: 1, 5: 2}, "repeat": period}})


@pytest.mark.parametrize(("unit", "days"), [("day", 1), ("week", 7), ("year", 365.25)])
@pytest.mark.parametrize(("every", "months"), [("1 month", 1), ("1 year", 12)])
def test_calendar_events_keep_their_day_of_the_month(unit, days, every, months):
    start, anchors = datetime.date(2099, 1, 31), ["2099-01-31", "2096-02-29", "2099-03-01", "2100-12-30"]
    anchors = [datetime.date.fromisoformat(text) for text in anchors]
    time = {"end": 2000 / days, "unit": unit, "start_date": str(start)}
    system = compiled(0, time=time, parameters={"a": 0}, events=[{"every": every, "from": "a", "set": {"x": "x + 1"}}])
    expected = []
    for anchor in anchors:
        later = [divmod(12 * anchor.year + anchor.month - 1 + months * k, 12) for k in range(150)]
        dates = [datetime.date(y, m + 1, min(anchor.day, calendar.monthrange(y, m + 1)[1])) for y, m in later]
        expected.append(np.cumsum(np.isin(np.arange(2001), [(date - start).days for date in dates])))
    found = both(system, np.arange(2001) / days, a=[(anchor - start).days / days for anchor in anchors])
    np.testing.assert_array_equal(found, [expected] * 2)


def test_a_share_outside_zero_to_one_is_an_error(run):
    with pytest.raises(InputError, match="between 0 and 1"):
        run(events=[{"at": 10, "move": {"from": "S", "to": "R", "share": 60}}])
    scenario = {"model": "sir", "initial": {"S": 990, "I": 10}, "time": {"end": 100}}
    events = [{"every": 10, "move": {"from": "S", "to": "R", "share": "0.1 - t/500"}}]
    system = compile_system(epictl.load(scenario | {"events": events}))
    assert "share is -0.02 at t = 60" in Ensemble(system).run([system.values], [100]).failures[0]


def test_a_state_that_starts_at_zero_keeps_its_digits_in_a_later_trough():
    system = compiled("max(0, 1 - t)^4 + (t - 35)*x/5", initial={"clock": 1})
    times = np.linspace(0, 1, 20_001)
    seeded = np.trapezoid((1 - times) ** 4 * np.exp((35**2 - (times - 35) ** 2) / 10), times)
    assert both(system, [70]) == approx(seeded, rel=1e-5)
