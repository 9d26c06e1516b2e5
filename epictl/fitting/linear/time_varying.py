"""`method: time-varying`: each parameter as a sum of normalised Gaussians (Abolpour et al. 2021, section 3)."""

import numpy as np

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.linear.basis import Basis
from epictl.fitting.linear.fitted import fitted_scenario
from epictl.fitting.linear.free_run import FreeRun, worst_error
from epictl.fitting.linear.integral_equations import IntegralEquations, integral_equations, series_scales
from epictl.fitting.linear.parameters import to_ten_digits
from epictl.fitting.linear.separability import ScaledSvd, confounded_groups, explain
from epictl.fitting.linear.weights import WeightProblem
from epictl.fitting.observations.observed import fit_section
from epictl.fitting.results.builder import ResultBuilder
from epictl.model.numeric import Array, Mask
from epictl.model.result import Result
from epictl.model.schedules import Interpolant
from epictl.model.summaries.linear import CurveEstimate, StepErrors, TimeVaryingSummary
from epictl.model.writing import schedule_as_written
from epictl.scenario.loading import Scenario
from epictl.scenario.raw import Raw
from epictl.scenario.schema.linear import TimeVarying
from epictl.simulation.summary import time_columns

# The weights of the penalty on change that are tried, unless the scenario gives one.
_SMOOTHINGS = (1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3)
# A smoother fit is preferred while it adds at most a quarter to the free run's error, within these shares of the peak.
_ALLOWANCE = 0.25
_LEAST_ALLOWANCE = 2e-4
_MOST_ALLOWANCE = 1e-2
# The times at which the regressors are tested for rank.
_TIMES_PROBED = 40


def fit_time_varying(scenario: Scenario) -> Result[TimeVaryingSummary]:
    """Estimate each parameter as a curve in time, by penalised least squares on the integrated equations."""
    options = fit_section(scenario).time_varying or TimeVarying()
    equations = integral_equations(scenario, varying=True)
    parameters, system = equations.parameters, equations.parameters.system
    basis = Basis.over(equations.times, options.bases, options.sigma)
    _check_size(equations, basis)
    problem = WeightProblem.of(equations, basis.at(equations.nodes))
    if options.smoothing is None:
        smoothing, x = _smoothest(equations, basis, problem)
    else:
        smoothing, x = options.smoothing, problem.solve(options.smoothing)
    weights = problem.weights(x)
    curves = basis.curves(weights).clip(parameters.low, parameters.high)
    confounded = confounded_groups(system, parameters.labels, _pointwise_svds(equations))
    unclear = {label for group in confounded for label in group["parameters"]}
    held_out = _held_out_steps(len(equations.ends), options.held_out, scenario.spec.solver.seed)
    step_errors = _one_step_errors(equations, problem, x, smoothing, held_out)
    builder = ResultBuilder(warnings=[*equations.warnings, *(explain(group, "at each time ") for group in confounded)])
    run, errors = FreeRun(equations, fitted_scenario(equations, _schedules(equations, basis.knots, curves))).report(
        builder
    )
    for name, times, values in (("parameters", basis.knots, curves), ("weights", basis.centres, weights)):
        builder.tables[name] = time_columns(system, times) | dict(zip(parameters.labels, values.T, strict=True))
    summary: TimeVaryingSummary = {
        **builder.header("fit", scenario),
        "kind": "time_varying",
        "estimates": {
            label: _estimate(basis.knots, curve, label not in unclear)
            for label, curve in zip(parameters.labels, curves.T, strict=True)
        },
        "series": {name: {**found, **step_errors[name]} for name, found in errors.items()},
        "bases": len(basis.centres),
        "sigma": basis.sigma,
        "weights": weights.size,
        "smoothing": smoothing,
        "steps": len(held_out),
        "held_out_steps": int(held_out.sum()),
        "not_separable": confounded,
        "method": "time-varying",
        **run,
    }
    return Result(scenario, summary, builder.tables, builder.scenarios)


def _check_size(equations: IntegralEquations, basis: Basis) -> None:
    count = len(equations.parameters.labels)
    scenario = equations.observations.scenario
    if count * len(basis.knots) > limits.YAML_NODES // 4:
        message = f"the curves would hold over {limits.YAML_NODES // 4:,} values. Use fewer bases or parameters"
        raise scenario.error(("fit", "time_varying", "bases"), message)
    if len(basis.centres) * (count * basis.reach) ** 2 > limits.OUTPUT_CELLS:
        message = "too many weights overlap to solve for. Use fewer bases or parameters, or a larger sigma"
        raise scenario.error(("fit", "time_varying"), message)


def _smoothest(equations: IntegralEquations, basis: Basis, problem: WeightProblem) -> tuple[float, Array]:
    """The most smoothing that costs the free run little, and its solution.

    The error of single steps cannot choose: it is nearly the same over a range in which the free run is lost.
    """
    parameters = equations.parameters
    names = [item.name for item in equations.parameters.inputs]
    run = FreeRun(equations, fitted_scenario(equations, {}), driven=names)
    best = np.inf
    chosen: tuple[float, Array] | None = None
    for smoothing in _SMOOTHINGS:
        x = problem.solve(smoothing)
        curves = basis.curves(problem.weights(x))
        try:
            predicted = run.predict(
                {n: Interpolant(basis.knots, curves[:, parameters.entries(n)], linear=True) for n in names}
            )
        except SolverError:
            error = np.inf
        else:
            error = worst_error(run.errors(predicted))
        best = min(best, error)
        if chosen and error > best + np.clip(_ALLOWANCE * best, _LEAST_ALLOWANCE, _MOST_ALLOWANCE):
            break
        chosen = smoothing, x
    assert chosen is not None
    return chosen


def _pointwise_svds(equations: IntegralEquations) -> list[ScaledSvd]:
    """Decompositions of the regressors at single times: a varying parameter can borrow nothing from other times."""
    nodes = np.unique(np.linspace(0, len(equations.nodes) - 1, _TIMES_PROBED).astype(int))
    scales = series_scales(equations.rise)[:, None]
    return [ScaledSvd.of(equations.regressors[node] / scales) for node in nodes]


def _held_out_steps(count: int, share: float, seed: int) -> Mask:
    return np.random.default_rng(seed).permutation(count) < round(share * count)


def _one_step_errors(
    equations: IntegralEquations, problem: WeightProblem, x: Array, smoothing: float, held_out: Mask
) -> dict[str, StepErrors]:
    """The RMSE of the fit's steps, and of the held-out ones under a second fit without them.

    That fit keeps the smoothing and the scales, which come from all steps.
    """
    fitted = np.sqrt(np.mean(problem.errors(x) ** 2, axis=0))
    unseen = np.full(len(fitted), np.nan)
    if held_out.any():
        unseen = np.sqrt(np.mean(problem.errors(problem.solve(smoothing, ~held_out))[held_out] ** 2, axis=0))
    return {name: {"one_step_rmse": fitted[i], "held_out_rmse": unseen[i]} for i, name in enumerate(equations.series)}


def _estimate(knots: Array, curve: Array, identifiable: bool) -> CurveEstimate:
    """The mean over time of a curve, its range and its last value."""
    mean = float(np.trapezoid(curve, knots) / (knots[-1] - knots[0]))
    return CurveEstimate(
        value=mean, lower=None, upper=None, identifiable=identifiable, min=curve.min(), max=curve.max(), last=curve[-1]
    )


def _schedules(equations: IntegralEquations, knots: Array, curves: Array) -> dict[str, Raw]:
    times = [repr(float(time)).removesuffix(".0") for time in knots]
    parameters, result = equations.parameters, {}
    for item in parameters.inputs:
        rows = dict(zip(times, map(to_ten_digits, curves[:, parameters.entries(item.name)]), strict=True))
        result[item.name] = schedule_as_written(parameters.system, item.name, True, rows)
    return result
