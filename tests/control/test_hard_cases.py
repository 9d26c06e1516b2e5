"""Problems that once failed, or took minutes: one for each cause."""

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar


def test_an_outbreak_held_far_below_the_solver_s_tolerance_still_returns(solved, write):
    text = """
        model: {extends: sir, parameters: {q: 0}, flows: {recovery: {rate: (gamma + q)*I}}}
        parameters: {beta: 0.6, gamma: 0.2}
        initial: {S: 0.99, I: 0.01}
        time: {end: 365}
        controls: {q: {max: 0.32}, u: {max: 0.53}}
        objective: {running: infection}
        constraints: {budget: {integral: q/0.32 + u/0.53 <= 110}}
    """

    def infections(start):
        """With the whole budget spent on one block of q. The states are S and log I."""

        def slopes(t, y):
            return -0.6 * y[0] * np.exp(min(y[1], 0)), 0.6 * y[0] - 0.2 - 0.32 * (start <= t < start + 110)

        return 0.99 - solve_ivp(slopes, (0, 365), [0.99, np.log(0.01)], rtol=1e-8, atol=1e-10).y[0, -1]

    best = minimize_scalar(infections, bounds=(5, 15)).fun
    assert solved(write(text)).summary["objective"] == approx(best, rel=1e-3)


def test_logarithms_give_the_same_optimum_with_empty_compartments_and_impulses(solved, cli, monkeypatch):
    plain = solved("sqeiar-impulsive").summary["objective"]
    monkeypatch.setattr("epictl.control.discretisation.scales.Scales.__init__.__defaults__", (100.0, True))
    summary = cli("optimize", "sqeiar-impulsive", "--json", "--no-plots").json
    assert summary["status"] == "optimal" and summary["objective"] == approx(plain, rel=1e-5)


def test_noise_in_the_error_estimate_does_not_refine_the_mesh_without_end(solved, write):
    text = """
        model:
          extends: seir
          parameters: {v: 0}
          flows: {vaccination: {from: S, to: R, rate: v*S}, waning: {from: R, to: S, rate: 0.0145*R}}
        parameters: {beta: 0.6402, gamma: 0.33, sigma: 0.175}
        initial: {S: 5.94e7, I: 6e5}
        time: {end: 180}
        events: [{at: [45, 90], set: {I: I + 0.002*S, S: 0.998*S}}]
        controls: {v: {max: 0.0421}}
        objective: {running: infection}
        constraints: {budget: {integral: v/0.0421 == 63}}
    """
    assert solved(write(text)).summary["verification"]["intervals"] < 500


def test_doing_nothing_is_found_exactly(solved, sir):
    summary = solved(sir("objective: {running: u^2}\nconstraints: {cap: {path: I <= 0.5}}")).summary
    assert summary["objective"] == 0 == summary["controls"]["u"]["max"]


def test_the_sweep_finds_a_problem_infeasible(cli, sir):
    file = sir("objective: {running: u^2}\nconstraints: {few: {final: R <= 0.05}}\nsolver: {control: forward-backward}")
    run = cli("optimize", file, "--no-plots")
    least = cli("simulate", file, "--set", "parameters.u=0.5", "--json", "--no-plots").json["final"]["R"]
    assert run.status == 3 and "infeasible" in run.err and "'few'" in run.err and f"R ends at {least:.6g}" in run.err


def test_a_constraint_on_each_stratum_has_a_price_under_its_plain_name(solved, write):
    text = """
        model: {compartments: [x], strata: {side: [a, b]}, parameters: {u: 0}, equations: {x: u}}
        initial: {x: [1, 2]}
        time: {end: 1}
        controls: {u: {per_stratum: true}}
        objective: {running: sum(u^2)}
        constraints: {reach: {final: x >= 5}}
    """
    found = solved(write(text)).summary["constraints"]
    assert [found[name]["shadow_price"] for name in ("reach[a]", "reach[b]", "reach")] == approx([8, 6, 14], rel=1e-5)


def test_a_baseline_that_follows_the_draws_is_refused(cli, sir):
    np.savetxt("draws.csv", np.linspace(0.05, 0.15, 30), header="usual", comments="")
    file = sir("objective: {running: I + u^2}\nparameters: {usual: 0.1, u: usual}")
    run = cli("optimize", file, "--draws", "draws.csv", "--set", "controls.u.from=5")
    assert run.status == 2 and "cannot depend on the draws" in run.err


def test_a_limit_that_only_a_distant_final_time_can_keep_is_not_called_infeasible(solved, write):
    # The dip of I after 5 days is deeper than the trough between the waves, which the guess leads to.
    text = """
        model: {extends: seir, flows: {waning: {from: R, to: S, rate: 0.01*R}}}
        parameters: {beta: 0.6028, gamma: 0.197, sigma: 0.252}
        initial: {S: 990, I: 10}
        time: {end: {min: 5, max: 400, guess: 100}}
        controls: {u: {max: 0.529, until: 70, hold: 30}}
        objective: {running: 0.01 + I/1000 + 0.006*u}
        constraints: {low: {final: I <= 7.5}}
    """
    assert solved(write(text)).summary["final_time"] == approx(5)


def test_a_fractional_power_of_a_control_with_a_window_and_a_free_end(solved, write):
    text = """
        model: {compartments: [x], parameters: {u: 0}, equations: {x: u}}
        initial: {x: 0}
        time: {end: {min: 2, max: 20}}
        controls: {u: {from: 1}}
        objective: {running: u^1.5 + 0.5}
        constraints: {there: {final: x >= 4}}
    """
    # The cost of each unit of distance, (u^1.5 + 0.5)/u, is least at u = 1.
    summary = solved(write(text)).summary
    assert (summary["final_time"], summary["objective"]) == approx((5, 6.5), rel=1e-4)
