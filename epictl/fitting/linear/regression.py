"""`method: regression`: constant parameters, or the values of their schedules, from one linear least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epictl.errors import suggest
from epictl.fitting.linear.fitted import fitted_scenario
from epictl.fitting.linear.free_run import FreeRun
from epictl.fitting.linear.integral_equations import Balance, balance, series_scales
from epictl.fitting.linear.parameters import per_stratum
from epictl.fitting.linear.running_sums import RunningSums
from epictl.fitting.linear.separability import blind_spots, describe_group, explain, groups
from epictl.model.numeric import Array
from epictl.model.result import Result
from epictl.model.schedules import Interpolant
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.linear import Regression
from epictl.scenario.schema.spec import Schedule
from epictl.simulation.summary import time_columns

# Two unknowns are alike where their regressors, or else their errors, are this strongly correlated.
_ALIKE_REGRESSORS, _ALIKE_ERRORS = 0.95, 0.7
# An interval is loose if it reaches this share of the estimate to each side, and matters to the fit at all.
_LOOSE, _MATTERS = 1 / 3, 1e-3


@dataclass(frozen=True)
class _Term:
    """One number to estimate: an entry of the unknowns, at one `knot` of its schedule if it has one."""

    name: str
    label: str
    entry: int
    knot: str | None
    shape: Array
    guess: float


def identify(scenario: Scenario) -> Result:
    assert scenario.spec.fit is not None
    options, data = scenario.spec.fit.regression or Regression(), balance(scenario, varying=False)
    terms, system = _terms(data), data.parameters.system
    labels, equations = [term.label for term in terms], _equations(data, options)
    sums = _running_sums(data, terms, equations)
    values = sums.batch()
    margins = sums.margins(values)
    mixed = blind_spots(system, labels, [sums.spectrum])
    mixed += [describe_group(system, [labels[i] for i in group], None) for group in _alike(sums, values, margins)]
    unclear = {label for group in mixed for label in group["parameters"]}
    steps, history = sums.recursive(options.forgetting)
    estimates = {
        label: _estimate(values[i], margins[i], sums.low[i], sums.high[i], label not in unclear)
        | {"recursive": None if label in unclear else history[-1, i]}
        for i, label in enumerate(labels)
    }
    spectrum = sums.spectrum
    outside = [labels[i] for i in _outside(sums)]
    body = {
        "kind": "regression",
        "estimates": estimates,
        "series": {},
        "equations": [data.series[index] for index in equations],
        "rank": spectrum.rank,
        "columns": len(terms),
        "condition": spectrum.singular_values[0] / spectrum.singular_values[-1]
        if spectrum.rank == len(terms)
        else None,
        "singular_values": spectrum.singular_values,
        "not_separable": mixed,
        "out_of_bounds": outside,
        "forgetting": options.forgetting,
    }
    tables = {"recursive": time_columns(system, data.ends[steps]) | dict(zip(labels, history.T, strict=True))}
    run = FreeRun(data, fitted_scenario(data, _parameters(data, terms, values)))
    return run.result(scenario, body, tables, _warnings(body, sums))


def _terms(data: Balance) -> list[_Term]:
    parameters, terms = data.parameters, []
    system = parameters.system
    for item in parameters.inputs:
        value = system.scenario.names.definitions[item.name].value
        knots = [getattr(time, "text", str(time)) for time in value.knots] if isinstance(value, Schedule) else [None]
        times = system.constant(item.times)
        order = np.argsort(times, kind="stable")
        shapes = Interpolant(times[order], np.eye(len(times))[order], item.linear).pieces(data.nodes)[0]
        guesses = system.constant(item.values).reshape(len(times), -1)
        for knot, shape, guess in zip(knots, shapes.T, guesses, strict=True):
            labels = system.scope.cells(item.name, knot=knot)
            entries = zip(labels, parameters.entries(item.name), guess, strict=True)
            terms += [_Term(item.name, label, entry, knot, shape, start) for label, entry, start in entries]
    return terms


def _equations(data: Balance, options: Regression) -> list[int]:
    scenario = data.observations.scenario
    for index, name in enumerate(options.equations):
        if name not in data.series:
            message = f"'{name}' is not a series of fit.observe.{suggest(name, data.series)}"
            raise scenario.error(("fit", "regression", "equations", index), message)
    return [index for index, name in enumerate(data.series) if name in (options.equations or data.series)]


def _running_sums(data: Balance, terms: list[_Term], equations: list[int]) -> RunningSums:
    """Each series is scaled by the furthest that it moves from its first value."""
    entries, shapes = [term.entry for term in terms], np.column_stack([term.shape for term in terms])
    regressors = np.stack([data.integrate @ (data.regressors[:, s, entries] * shapes) for s in equations], axis=1)
    scales = series_scales(np.cumsum(data.rise, axis=0))[equations]
    low, high = data.parameters.low[entries], data.parameters.high[entries]
    guess = np.clip([term.guess for term in terms], low, high)
    return RunningSums(regressors / scales[:, None], data.change[:, equations] / scales, guess, low, high)


def _alike(sums: RunningSums, values: Array, margins: Array) -> list[np.ndarray]:
    """Sets of loose unknowns that trade off against each other, so that one of them could as well be absent."""
    spectrum = sums.spectrum
    matters = margins * spectrum.sizes > _MATTERS * np.linalg.norm(sums.outputs)
    loose = spectrum.determined & matters & (margins > _LOOSE * np.abs(values))
    spread, scaled = np.sqrt(np.diag(spectrum.inverse_gram)), sums.matrix / spectrum.sizes
    linked = np.abs(spectrum.inverse_gram) > _ALIKE_ERRORS * np.outer(spread, spread)
    linked |= scaled.T @ scaled > _ALIKE_REGRESSORS
    found = groups(linked & np.outer(loose, loose) & ~np.eye(len(values), dtype=bool))
    return [group for group in found if (margins > np.abs(values))[group].any()]


def _outside(sums: RunningSums) -> np.ndarray:
    """The unknowns that least squares without bounds would put outside them, by more than rounding."""
    plain, slack = sums.unbounded(), 1e-6 * np.linalg.norm(sums.outputs) / sums.spectrum.sizes
    return np.flatnonzero((plain < sums.low - slack) | (plain > sums.high + slack))


def _estimate(value: float, margin: float, low: float, high: float, identifiable: bool) -> dict[str, Any]:
    return {
        "value": value,
        "lower": max(value - margin, low) if identifiable else None,
        "upper": min(value + margin, high) if identifiable else None,
        "identifiable": identifiable,
        "on_bound": next(
            (side for side, at in (("lower", low), ("upper", high)) if np.isclose(value, at, 1e-9, 0)), None
        ),
    }


def _parameters(data: Balance, terms: list[_Term], values: Array) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in data.parameters.inputs:
        knots = dict.fromkeys(term.knot for term in terms if term.name == item.name)
        by_knot = {k: per_stratum(values[[(t.name, t.knot) == (item.name, k) for t in terms]]) for k in knots}
        found[item.name] = by_knot[None] if None in knots else {"linear" if item.linear else "steps": by_knot}
    return found


def _warnings(body: dict[str, Any], sums: RunningSums) -> list[str]:
    warnings = [explain(group) for group in body["not_separable"]]
    if body["rank"] < body["columns"]:
        warnings.insert(0, f"the regression matrix has rank {body['rank']} of {body['columns']}")
    if body["out_of_bounds"]:
        negative = (sums.unbounded()[_outside(sums)] < 0).all()
        warnings.append(
            f"plain least squares gives {'a negative rate' if negative else 'a value out of bounds'} for "
            f"{', '.join(body['out_of_bounds'])}, which is no estimate; the fit is held inside the bounds"
        )
    if held := [name for name, item in body["estimates"].items() if item["on_bound"] and item["identifiable"]]:
        warnings.append(f"on a bound, where the interval is only a guide: {', '.join(held)}")
    return warnings
