"""`method: regression`: constant parameters, or the values of their schedules, from one linear least squares."""

from dataclasses import dataclass

import numpy as np

from epictl.errors import suggest
from epictl.fitting.linear.fitted import fitted_scenario
from epictl.fitting.linear.free_run import FreeRun
from epictl.fitting.linear.integral_equations import IntegralEquations, integral_equations, series_scales
from epictl.fitting.linear.parameters import as_written
from epictl.fitting.linear.running_sums import RunningSums
from epictl.fitting.linear.separability import confounded_groups, describe_group, explain, groups
from epictl.fitting.observations.observed import fit_section
from epictl.fitting.problem.parameters import refuse_closing_step
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.fitted import estimate_as_written
from epictl.model.numeric import Array, Indices
from epictl.model.result import Result
from epictl.model.schedules import Interpolant
from epictl.model.summaries.fit import Side
from epictl.model.summaries.linear import ConfoundedGroup, RegressionEstimate, RegressionSummary
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario
from epictl.scenario.raw import Raw
from epictl.scenario.schema.linear import Regression
from epictl.simulation.summary import time_columns

# Two parameters are alike where their regressors, or else their errors, are this strongly correlated.
_ALIKE_REGRESSORS = 0.95
_ALIKE_ERRORS = 0.7
# An interval is loose if it reaches this share of the estimate to each side, and matters to the fit at all.
_LOOSE = 1 / 3
_MATTERS = 1e-3
# An estimate is out of bounds if the excess moves the outputs by more than this share, which rounding cannot.
_BOUND_SLACK = 1e-6
# An estimate within this share of a bound is on it: scaling the columns and back can move it that far.
_ON_BOUND = 1e-9


@dataclass(frozen=True)
class _Term:
    """One number to estimate: the `entry` of the parameters, at one knot of its schedule if it has one.

    `shape` is the share of that number in the parameter's value at each quadrature node.
    """

    label: Cell
    entry: int
    shape: Array
    guess: float


def fit_regression(scenario: Scenario) -> Result[RegressionSummary]:
    """Estimate the parameters by bounded least squares on the running sums of the integrated equations."""
    options = fit_section(scenario).regression or Regression()
    equations = integral_equations(scenario, varying=False)
    system = equations.parameters.system
    terms = _terms(equations)
    labels = [term.label for term in terms]
    chosen = _chosen_series(equations, options)
    sums = _running_sums(equations, terms, chosen)
    values = sums.batch()
    margins = sums.margins(values)
    confounded = confounded_groups(system, labels, [sums.svd])
    confounded += [describe_group(system, [labels[i] for i in group], None) for group in _alike(sums, values, margins)]
    unclear = {label for group in confounded for label in group["parameters"]}
    steps, history = sums.recursive(options.forgetting)
    estimates: dict[str, RegressionEstimate] = {
        label: _estimate(values[i], margins[i], history[-1, i], sums.low[i], sums.high[i], label not in unclear)
        for i, label in enumerate(labels)
    }
    outside: list[str] = [labels[i] for i in _outside(sums)]
    builder = ResultBuilder(warnings=[*equations.warnings, *_warnings(sums, estimates, confounded, outside)])
    run, errors = FreeRun(equations, fitted_scenario(equations, _parameters(equations, terms, values))).report(builder)
    builder.tables["recursive"] = time_columns(system, equations.ends[steps]) | dict(
        zip(labels, history.T, strict=True)
    )
    rank, singular_values = sums.svd.rank, sums.svd.singular_values
    summary: RegressionSummary = {
        **builder.header("fit", scenario),
        "kind": "regression",
        "estimates": estimates,
        "series": errors,
        "equations": [equations.series[index] for index in chosen],
        "rank": rank,
        "columns": len(terms),
        "condition": singular_values[0] / singular_values[-1] if rank == len(terms) else None,
        "singular_values": singular_values.tolist(),
        "not_separable": confounded,
        "out_of_bounds": outside,
        "forgetting": options.forgetting,
        "method": "regression",
        **run,
    }
    return Result(scenario, summary, builder.tables, builder.scenarios)


def _terms(equations: IntegralEquations) -> list[_Term]:
    """The columns of the regression. A schedule is linear in its values, so each knot's value is one."""
    parameters, terms = equations.parameters, []
    system = parameters.system
    for item in parameters.inputs:
        refuse_closing_step(system, item.name)
        times = system.constant(item.times)
        period = system.schedule(item).period
        shapes = Interpolant.of_knots(times, np.eye(len(times)), item.linear, period).pieces(equations.nodes)[0]
        guesses = system.constant(item.values).reshape(len(times), -1)
        for knot, shape, guess in zip(parameters.knots[item.name], shapes.T, guesses, strict=True):
            entries = zip(system.scope.cells(item.name, knot=knot), parameters.entries(item.name), guess, strict=True)
            terms += [_Term(label, entry, shape, start) for label, entry, start in entries]
    return terms


def _chosen_series(equations: IntegralEquations, options: Regression) -> list[int]:
    scenario = equations.observations.scenario
    for index, name in enumerate(options.equations):
        if name not in equations.series:
            message = f"'{name}' is not a series of fit.observe.{suggest(name, equations.series)}"
            raise scenario.error(("fit", "regression", "equations", index), message)
    return [index for index, name in enumerate(equations.series) if name in (options.equations or equations.series)]


def _running_sums(equations: IntegralEquations, terms: list[_Term], chosen: list[int]) -> RunningSums:
    """The regression on the chosen series, each scaled by the furthest that it moves from its first value."""
    entries = [term.entry for term in terms]
    shapes = np.column_stack([term.shape for term in terms])
    regressors = np.stack(
        [equations.integrate @ (equations.regressors[:, s, entries] * shapes) for s in chosen], axis=1
    )
    scales = series_scales(np.cumsum(equations.rise, axis=0))[chosen]
    low = equations.parameters.low[entries]
    high = equations.parameters.high[entries]
    guess = np.clip([term.guess for term in terms], low, high)
    return RunningSums(regressors / scales[:, None], equations.change[:, chosen] / scales, guess, low, high)


def _alike(sums: RunningSums, values: Array, margins: Array) -> list[Indices]:
    """Sets of imprecise parameters that trade off against each other, so that one could as well be absent."""
    svd = sums.svd
    matters = margins * svd.sizes > _MATTERS * np.linalg.norm(sums.outputs)
    loose = svd.determined & matters & (margins > _LOOSE * np.abs(values))
    spread = np.sqrt(np.diag(svd.inverse_gram))
    scaled = sums.matrix / svd.sizes
    linked = np.abs(svd.inverse_gram) > _ALIKE_ERRORS * np.outer(spread, spread)
    linked |= scaled.T @ scaled > _ALIKE_REGRESSORS
    found = groups(linked & np.outer(loose, loose) & ~np.eye(len(values), dtype=bool))
    return [group for group in found if (margins > np.abs(values))[group].any()]


def _outside(sums: RunningSums) -> Indices:
    """The parameters that least squares without bounds would put outside them, by more than rounding."""
    plain = sums.unbounded()
    slack = _BOUND_SLACK * np.linalg.norm(sums.outputs) / sums.svd.sizes
    return np.flatnonzero((plain < sums.low - slack) | (plain > sums.high + slack))


def _estimate(
    value: float, margin: float, recursive: float, low: float, high: float, identifiable: bool
) -> RegressionEstimate:
    bounds: dict[Side, float] = {"lower": low, "upper": high}
    return RegressionEstimate(
        value=value,
        lower=max(value - margin, low) if identifiable else None,
        upper=min(value + margin, high) if identifiable else None,
        identifiable=identifiable,
        on_bound=next((side for side, bound in bounds.items() if np.isclose(value, bound, _ON_BOUND, 0)), None),
        recursive=recursive if identifiable else None,
    )


def _parameters(equations: IntegralEquations, terms: list[_Term], values: Array) -> dict[str, Raw]:
    """The estimates as a scenario writes them."""
    system = equations.parameters.system
    found: dict[str, Raw] = {}
    for item in equations.parameters.inputs:
        knots = equations.parameters.knots[item.name]
        own = np.array([term.label.name == item.name for term in terms])
        rows = (as_written(system, item.name, row) for row in values[own].reshape(len(knots), -1))
        found[item.name] = estimate_as_written(system, item.name, dict(zip(knots, rows, strict=True)))
    return found


def _warnings(
    sums: RunningSums, estimates: dict[str, RegressionEstimate], confounded: list[ConfoundedGroup], outside: list[str]
) -> list[str]:
    warnings = [explain(group) for group in confounded]
    if sums.svd.rank < len(estimates):
        warnings.insert(0, f"the regression matrix has rank {sums.svd.rank} of {len(estimates)}")
    if outside:
        negative = (sums.unbounded()[_outside(sums)] < 0).all()
        warnings.append(
            f"plain least squares gives {'a negative rate' if negative else 'a value out of bounds'} for "
            f"{', '.join(outside)}, which is no estimate; the fit is held inside the bounds"
        )
    if held := [name for name, item in estimates.items() if item["on_bound"] and item["identifiable"]]:
        warnings.append(f"on a bound, where the interval is only a guide: {', '.join(held)}")
    return warnings
