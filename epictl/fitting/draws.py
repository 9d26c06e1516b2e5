"""`fit.draws` and `fit.holdout`: posterior draws, each with its state at the end of the data, and their forecast."""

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
from epictl.model.numeric import Array, Mask
from epictl.model.result import Table, stacked
from epictl.model.summaries.common import Moment
from epictl.model.summaries.fit import Holdout, HoldoutScore, Marginal, PosteriorSummary, Uncertainty
from epictl.scenario.dimensions import Cell
from epictl.simulation.draws import NOISE
from epictl.simulation.summary import time_columns

# The draws behind the forecast of held-out data, unless `fit.draws` says otherwise.
HOLDOUT_DRAWS = 1000


def add_uncertainty(
    builder: ResultBuilder, estimates: Estimates, latest: Moment | None, held_out: HeldOut | None
) -> Uncertainty:
    """Sample the posterior and score any held-out data. The builder gains the tables of both.

    `latest` is when the scenario `latest` starts, if there is one. Each draw's state is given at that time.
    """
    posterior = Posterior(estimates.information)
    problem = estimates.information.problem
    random = np.random.default_rng([problem.options.seed, 1])
    sample = _sample(posterior, estimates, random, problem.options.draws or HOLDOUT_DRAWS)
    builder.warnings += sample.faults + sample.warnings
    builder.converged &= not sample.faults
    values = sample.points[:, : posterior.count]
    later = held_out.series if held_out else []
    states, predicted, ok = _run(problem, values, latest, later)
    if not ok.any():
        raise SolverError("the model fails with every draw. Narrow the bounds, or use --sampler mcmc")
    if not ok.all():
        builder.warnings.append(f"the model fails with {(~ok).sum():,} of {len(ok):,} draws, which are left out.")
        builder.converged &= ok.mean() >= 1 - MOST_FAILED
    dispersions = {n: d[ok, 0] for n, d in problem.likelihood.by_series(posterior.dispersions(sample.points)).items()}
    draws = dict(zip(problem.parameters.labels, values[ok].T, strict=True))
    estimated = {name for group in posterior.groups for name in group.names}
    columns = {**draws, **{NOISE + name: d for name, d in dispersions.items() if name in estimated}}
    builder.tables["draws"] = {**columns}
    summary = Uncertainty(posterior=_describe(posterior, sample, columns))
    if restart := builder.scenarios.get("latest"):
        kept = {cell: column for cell, column in draws.items() if cell.name in restart.names.definitions}
        if target := problem.system.target:
            kept[Cell(target.name)] = problem.parameters.constants(values[ok])[:, target.index]
        starts = dict(zip(latest_labels(problem.system), clip_negative(problem.system, states[ok]).T, strict=True))
        builder.tables["latest_draws"] = {**kept, **starts}
    if held_out:
        predicted = {name: rows[ok] for name, rows in predicted.items()}
        summary["holdout"], builder.tables["holdout"] = _score_holdout(problem, held_out, predicted, dispersions)
    return summary


def _sample(posterior: Posterior, estimates: Estimates, random: np.random.Generator, count: int) -> Sample:
    if posterior.problem.options.sampler == "laplace":
        return laplace.sample(posterior, random, count)
    from epictl.fitting.sampling import mcmc

    return mcmc.sample(posterior, random, count, [optimum for optimum, _ in estimates.other_optima])


def _run(
    problem: Problem, values: Array, latest: Moment | None, later: list[Observed]
) -> tuple[Array, dict[str, Array], Mask]:
    """Each draw's state at the end of the data, its predictions for the later rows, and whether it could be run."""
    system = problem.system
    observation_model = ObservationModel(problem.system, later or problem.observation_model.series)
    time = latest["time"] if latest else observation_model.times[-1]
    times = np.union1d(observation_model.times if later else [], [time])
    size = len(system.states)
    runs = observation_model.ensemble(problem.options.rtol, system.x).run(problem.parameters.constants(values), times)
    states = runs.values[:, np.searchsorted(times, time), -size:]
    rows = np.searchsorted(times, observation_model.times)
    if not later:
        return states, {}, runs.ok
    predicted = observation_model.predict(runs.values[:, rows, :-size], runs.integrals[:, rows])
    by_series = {name: predicted[:, own] for name, own in observation_model.rows.items()}
    return states, by_series, runs.ok & np.isfinite(predicted).all(axis=1)


def _describe(posterior: Posterior, sample: Sample, draws: dict[str, Array]) -> PosteriorSummary:
    columns: dict[str, int] = {label: k for k, label in enumerate(posterior.parameters.labels)}
    columns |= {NOISE + name: k for k, group in enumerate(posterior.groups, posterior.count) for name in group.names}
    marginals = {}
    for label, values in draws.items():
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
        ess, rhat = sample.ess[columns[label]], sample.rhat[columns[label]]
        marginals[label] = Marginal(
            mean=values.mean(), sd=values.std(), lower=lower, median=median, upper=upper, ess=ess, rhat=rhat
        )
    return {
        "sampler": posterior.problem.options.sampler,
        "draws": len(next(iter(draws.values()))),
        "converged": not sample.faults,
        "ess": sample.ess.min(),
        **sample.details,
        "parameters": marginals,
    }


def _score_holdout(
    problem: Problem, held_out: HeldOut, predicted: dict[str, Array], dispersions: dict[str, Array]
) -> tuple[Holdout, Table]:
    """The scores of the draws' forecast of the held-out rows, and the table of that forecast."""
    past = {series.name: series for series in problem.observation_model.series}
    scores = dict[str, HoldoutScore]()
    tables = []
    random = np.random.default_rng(problem.options.seed)
    for series in held_out.series:
        mean, known = predicted[series.name], past[series.name]
        noisy = with_noise(
            series, mean, dispersions.get(series.name, np.ones(len(mean))), random, known.values.min() < 0
        )
        baseline = last_value_forecast(known, series.times, random)
        ours = score(np.quantile(noisy, LEVELS, axis=0), series.values)
        theirs = score(baseline, series.values)
        relative = ours["wis"] / theirs["wis"] if theirs["wis"] and ours["wis"] is not None else None
        scores[series.name] = {"points": len(series.times), **ours, "relative_wis": relative, "baseline": theirs}
        rows: Table = {"series": [series.name] * len(series.times), "observed": series.values}
        rows |= band_columns({"forecast": noisy}) | {"baseline": baseline[len(LEVELS) // 2]}
        tables.append(time_columns(problem.system, series.times) | rows)
    return Holdout(after=problem.system.calendar.moment(held_out.after), series=scores), stacked(tables)
