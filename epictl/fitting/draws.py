"""`fit.draws` and `fit.holdout`: posterior draws, each with its state at the end of the data, and their forecast."""

from typing import Any

import numpy as np

from epictl.errors import SolverError
from epictl.fitting.forecast.holdout import LEVELS, HeldOut, last_value_forecast, score
from epictl.fitting.likelihood.predictive import MOST_FAILED, with_noise
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.observations.observed import Observed
from epictl.fitting.problem.problem import Problem
from epictl.fitting.results.builder import ResultBuilder
from epictl.fitting.results.estimates import Estimates
from epictl.fitting.results.fitted import clip_negative, latest_labels
from epictl.fitting.sampling import laplace
from epictl.fitting.sampling.posterior import Posterior, Sample
from epictl.model.bands import band_columns
from epictl.model.numeric import Array
from epictl.model.result import Table, stacked
from epictl.simulation.draws import NOISE
from epictl.simulation.summary import time_columns

HOLDOUT_DRAWS = 1000


def add_uncertainty(builder: ResultBuilder, estimates: Estimates, held_out: HeldOut | None) -> None:
    posterior, problem = Posterior(estimates.information), estimates.information.problem
    random = np.random.default_rng([problem.scenario.spec.solver.seed, 1])
    sample = _sample(posterior, estimates, random, problem.fit.draws or HOLDOUT_DRAWS)
    builder.warnings += sample.faults + sample.warnings
    builder.converged &= not sample.faults
    values, later = sample.points[:, : posterior.count], held_out.series if held_out else []
    states, predicted, ok = _run(problem, values, builder.body.get("latest"), later)
    if not ok.any():
        raise SolverError("the model fails with every draw. Narrow the bounds, or use --sampler mcmc")
    if not ok.all():
        builder.warnings.append(f"the model fails with {(~ok).sum():,} of {len(ok):,} draws, which are left out.")
        builder.converged &= ok.mean() >= 1 - MOST_FAILED
    dispersions = {n: d[ok, 0] for n, d in problem.likelihood.by_series(posterior.dispersions(sample.points)).items()}
    draws = dict(zip(problem.parameters.labels, values[ok].T, strict=True))
    noise = {NOISE + name: d for name, d in dispersions.items() if problem.fit.observe[name].dispersion is None}
    builder.tables["draws"] = draws | noise
    builder.body["posterior"] = _describe(posterior, sample, draws | noise)
    if latest := builder.scenarios.get("latest"):
        kept = {label: v for label, v in draws.items() if label.partition("[")[0] in latest.names.definitions}
        states = clip_negative(problem.system, states[ok])
        builder.tables["latest_draws"] = kept | dict(zip(latest_labels(problem.system), states.T, strict=True))
    if held_out:
        _add_scores(builder, problem, held_out, {name: p[ok] for name, p in predicted.items()}, dispersions)


def _sample(posterior: Posterior, estimates: Estimates, random: np.random.Generator, count: int) -> Sample:
    if posterior.problem.fit.sampler == "laplace":
        return laplace.sample(posterior, random, count)
    from epictl.fitting.sampling import mcmc

    return mcmc.sample(posterior, random, count, [optimum for optimum, _ in estimates.other_optima])


def _run(
    problem: Problem, values: Array, latest: dict[str, Any] | None, later: list[Observed]
) -> tuple[Array, dict[str, Array], np.ndarray]:
    """Each draw's state at the end of the data, its predictions for the later rows, and whether it could be run."""
    system, observation_model = (
        problem.system,
        ObservationModel(problem.system, later or problem.observation_model.series),
    )
    time = latest["time"] if latest else observation_model.times[-1]
    times, size = np.union1d(observation_model.times if later else [], [time]), len(system.states)
    runs = observation_model.ensemble(problem.rtol, system.x).run(problem.parameters.constants(values), times)
    states, rows = runs.values[:, np.searchsorted(times, time), -size:], np.searchsorted(times, observation_model.times)
    if not later:
        return states, {}, runs.ok
    predicted = observation_model.predict(runs.values[:, rows, :-size], runs.integrals[:, rows])
    by_series = {name: predicted[:, own] for name, own in observation_model.rows.items()}
    return states, by_series, runs.ok & np.isfinite(predicted).all(axis=1)


def _describe(posterior: Posterior, sample: Sample, draws: Table) -> dict[str, Any]:
    columns = {label: k for k, label in enumerate(posterior.parameters.labels)}
    columns |= {NOISE + name: k for k, group in enumerate(posterior.groups, posterior.count) for name in group.names}
    parameters = {
        label: {"mean": values.mean(), "sd": values.std()}
        | dict(zip(("lower", "median", "upper"), np.quantile(values, [0.025, 0.5, 0.975]), strict=True))
        | {"ess": sample.ess[columns[label]], "rhat": sample.rhat[columns[label]]}
        for label, values in draws.items()
    }
    head = {"sampler": posterior.problem.fit.sampler, "draws": len(next(iter(draws.values())))}
    return head | {"converged": not sample.faults, "ess": sample.ess.min(), **sample.details, "parameters": parameters}


def _add_scores(
    builder: ResultBuilder,
    problem: Problem,
    held_out: HeldOut,
    predicted: dict[str, Array],
    dispersions: dict[str, Array],
) -> None:
    past, scores, tables = {series.name: series for series in problem.observation_model.series}, {}, []
    random = np.random.default_rng(problem.scenario.spec.solver.seed)
    for series in held_out.series:
        mean, known = predicted[series.name], past[series.name]
        noisy = with_noise(
            series, mean, dispersions.get(series.name, np.ones(len(mean))), random, known.values.min() < 0
        )
        baseline = last_value_forecast(known, series.times, random)
        ours, theirs = (
            score(np.quantile(noisy, LEVELS, axis=0), series.values),
            score(baseline, series.values),
        )
        relative = ours["wis"] / theirs["wis"] if theirs["wis"] else None
        scores[series.name] = {"points": len(series.times), **ours, "relative_wis": relative, "baseline": theirs}
        rows = {"series": [series.name] * len(series.times), "observed": series.values}
        rows |= band_columns({"forecast": noisy}) | {"baseline": baseline[len(LEVELS) // 2]}
        tables.append(time_columns(problem.system, series.times) | rows)
    builder.body["holdout"] = {"after": problem.system.calendar.moment(held_out.after), "series": scores}
    builder.tables["holdout"] = stacked(tables)
