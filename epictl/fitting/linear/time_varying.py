"""`method: time-varying`: every parameter as a sum of Gaussians in time (Abolpour et al. 2021, section 3)."""

from typing import Any

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.linear.basis import Basis
from epictl.fitting.linear.fitted import fitted_scenario
from epictl.fitting.linear.free_run import FreeRun
from epictl.fitting.linear.integral_equations import Balance, balance, series_scales
from epictl.fitting.linear.parameters import per_stratum
from epictl.fitting.linear.separability import Spectrum, blind_spots, explain
from epictl.fitting.linear.weights import WeightProblem
from epictl.model.numeric import Array
from epictl.model.result import Result
from epictl.model.schedules import Interpolant
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.linear import TimeVarying
from epictl.simulation.summary import time_columns

_SMOOTHINGS = (1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3)
# A smoother fit is preferred while it adds at most a quarter to the free run's error, within these shares of the peak.
_ALLOWANCE, _LEAST_ALLOWANCE, _MOST_ALLOWANCE = 0.25, 2e-4, 1e-2
_TIMES_PROBED = 40


def identify(scenario: Scenario) -> Result:
    assert scenario.spec.fit is not None
    options, data = scenario.spec.fit.time_varying or TimeVarying(), balance(scenario, varying=True)
    parameters, system = data.parameters, data.parameters.system
    basis = Basis.over(data.times, options.bases, options.sigma)
    _check_size(data, basis)
    problem = WeightProblem.of(data, basis.at(data.nodes))
    if options.smoothing is None:
        smoothing, x = _smoothest(data, basis, problem)
    else:
        smoothing, x = options.smoothing, problem.solve(options.smoothing)
    weights = problem.weights(x)
    curves = basis.curves(weights).clip(parameters.low, parameters.high)
    mixed = blind_spots(system, parameters.labels, _spectra(data))
    unclear = {label for group in mixed for label in group["parameters"]}
    held_out = _held_out_steps(len(data.ends), options.held_out, scenario.spec.solver.seed)
    body = {
        "kind": "time_varying",
        "estimates": {
            label: _estimate(basis.knots, curve, label not in unclear)
            for label, curve in zip(parameters.labels, curves.T, strict=True)
        },
        "series": _one_step_errors(data, problem, x, smoothing, held_out),
        "bases": len(basis.centres),
        "sigma": basis.sigma,
        "weights": weights.size,
        "smoothing": smoothing,
        "steps": len(held_out),
        "held_out_steps": held_out.sum(),
        "not_separable": mixed,
    }
    tables = {
        name: time_columns(system, times) | dict(zip(parameters.labels, values.T, strict=True))
        for name, times, values in (("parameters", basis.knots, curves), ("weights", basis.centres, weights))
    }
    run = FreeRun(data, fitted_scenario(data, _schedules(data, basis.knots, curves)))
    return run.result(scenario, body, tables, [explain(group, "at each time ") for group in mixed])


def _check_size(data: Balance, basis: Basis) -> None:
    count, scenario = len(data.parameters.labels), data.observations.scenario
    if count * len(basis.knots) > limits.YAML_NODES // 4:
        message = f"the curves would hold over {limits.YAML_NODES // 4:,} values. Use fewer bases or parameters"
        raise scenario.error(("fit", "time_varying", "bases"), message)
    if len(basis.centres) * (count * basis.reach) ** 2 > limits.OUTPUT_CELLS:
        message = "too many weights overlap to solve for. Use fewer bases or parameters, or a larger sigma"
        raise scenario.error(("fit", "time_varying"), message)


def _smoothest(data: Balance, basis: Basis, problem: WeightProblem) -> tuple[float, Array]:
    """The most smoothing that costs the free run little, and its solution.

    The error of single steps cannot choose: it is nearly the same over a range in which the free run is lost.
    """
    parameters, names = data.parameters, [item.name for item in data.parameters.inputs]
    run, best = FreeRun(data, fitted_scenario(data, {}), driven=names), np.inf
    chosen: tuple[float, Array] | None = None
    for smoothing in _SMOOTHINGS:
        x = problem.solve(smoothing)
        curves = basis.curves(problem.weights(x))
        try:
            predicted = run.predict(
                {n: Interpolant(basis.knots, curves[:, parameters.entries(n)], True) for n in names}
            )
        except SolverError:
            error = np.inf
        else:
            error = np.nanmax([0, *(found["rmse_share_of_peak"] for found in run.errors(predicted).values())])
        best = min(best, error)
        if chosen and error > best + np.clip(_ALLOWANCE * best, _LEAST_ALLOWANCE, _MOST_ALLOWANCE):
            break
        chosen = smoothing, x
    assert chosen is not None
    return chosen


def _spectra(data: Balance) -> list[Spectrum]:
    """The regressors at single times: a parameter that is free to vary can borrow nothing from other times."""
    nodes = np.unique(np.linspace(0, len(data.nodes) - 1, _TIMES_PROBED).astype(int))
    scales = series_scales(data.rise)[:, None]
    return [Spectrum.of(data.regressors[node] / scales) for node in nodes]


def _held_out_steps(count: int, share: float, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count) < round(share * count)


def _one_step_errors(
    data: Balance, problem: WeightProblem, x: Array, smoothing: float, held_out: np.ndarray
) -> dict[str, dict[str, Any]]:
    """The RMSE of the fit's steps, and of the held-out ones under a second fit that did not see them."""
    fitted = np.sqrt(np.mean(problem.errors(x) ** 2, axis=0))
    unseen = np.full(len(fitted), np.nan)
    if held_out.any():
        unseen = np.sqrt(np.mean(problem.errors(problem.solve(smoothing, ~held_out))[held_out] ** 2, axis=0))
    return {name: {"one_step_rmse": fitted[i], "held_out_rmse": unseen[i]} for i, name in enumerate(data.series)}


def _estimate(knots: Array, curve: Array, identifiable: bool) -> dict[str, Any]:
    """`value` is the mean over time. A curve has a range, but no interval."""
    mean = np.trapezoid(curve, knots) / (knots[-1] - knots[0])
    extent = {"min": curve.min(), "max": curve.max(), "last": curve[-1]}
    return {"value": mean, "lower": None, "upper": None, "identifiable": identifiable} | extent


def _schedules(data: Balance, knots: Array, curves: Array) -> dict[str, Any]:
    times = [repr(float(time)).removesuffix(".0") for time in knots]
    columns = {item.name: curves[:, data.parameters.entries(item.name)] for item in data.parameters.inputs}
    return {name: {"linear": dict(zip(times, map(per_stratum, rows), strict=True))} for name, rows in columns.items()}
