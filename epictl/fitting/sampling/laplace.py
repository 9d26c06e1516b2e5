"""The Laplace approximation: draws from a normal distribution at the best fit, with the inverse information."""

from collections.abc import Callable

import numpy as np

from epictl.data.options import some
from epictl.errors import SolverError
from epictl.fitting.sampling.posterior import Posterior, Sample
from epictl.model.numeric import Array, Mask

# The draws at which the approximation is tested against the true density.
_PROBES = 24
# The root mean square error of the log density, above which the approximation is called poor, and useless.
_POOR, _USELESS = 1.0, 10.0


def sample(posterior: Posterior, random: np.random.Generator, count: int) -> Sample:
    """`count` draws within the bounds.

    They are normal in the values or in their logarithms, whichever follows the true density better at some probes.
    """
    covariance = posterior.information.with_priors
    labels = posterior.parameters.labels
    if unidentified := [label for label, error in zip(labels, covariance.errors, strict=True) if np.isinf(error)]:
        raise SolverError(
            f"the Laplace approximation cannot draw what is not identifiable: {some(unidentified)}. Fix one of these, "
            "give it a prior, or use --sampler mcmc"
        )
    errors, values = covariance.errors, posterior.information.point.values
    scales, axes = np.linalg.eigh(covariance.matrix / np.outer(errors, errors))
    factor = errors[:, None] * axes * np.sqrt(np.maximum(scales, 0))
    choices = [np.zeros(len(values), dtype=bool), (posterior.parameters.low >= 0) & (errors < values)]
    misfits = [_log_density_error(posterior, factor, logged, random) for logged in choices]
    logged, misfit = choices[int(np.argmin(misfits))], min(misfits)

    def propose(size: int) -> Array:
        # With an estimated noise the draws follow Student's t, each with the standard deviation that it came with.
        logs = posterior.draw_dispersions(random, size)
        shifts = random.standard_normal((size, len(values))) @ factor.T
        if (deviations := ~posterior.is_size).any():
            ratios = np.exp((logs - posterior.best[posterior.count :])[:, deviations].mean(axis=1))
            shifts *= ratios[:, None] * np.sqrt(
                posterior.problem.degrees_of_freedom / len(posterior.information.weighted_jacobian)
            )
        return np.hstack([_shifted(values, shifts, logged), logs])

    points = _within_bounds(posterior, propose, count)
    doubt = f"the posterior is far from normal (the log density is off by {misfit:.3g}). Use --sampler mcmc."
    faults = [doubt] * (misfit > _USELESS)
    warnings = [doubt] * (_POOR < misfit <= _USELESS)
    ess = np.full(points.shape[1], float(count))
    rhat = np.full(points.shape[1], np.nan)
    return Sample(points, ess, rhat, {"log_density_error": misfit}, faults, warnings)


def _shifted(values: Array, shifts: Array, logged: Mask) -> Array:
    """The values plus each row of shifts. Those that are `logged` move in their logarithm, alike to first order."""
    return np.where(logged, values * np.exp(shifts * logged / np.where(logged, values, 1)), values + shifts)


def _within_bounds(posterior: Posterior, propose: Callable[[int], Array], count: int) -> Array:
    """`count` of the proposed points, by rejecting those outside the bounds."""
    kept = np.zeros((0, len(posterior.best)))
    for _ in range(200):
        points = propose(max(count, 1000))
        kept = np.vstack([kept, points[((points >= posterior.low) & (points <= posterior.high)).all(axis=1)]])
        if len(kept) >= count:
            return kept[:count]
    raise SolverError("nearly all of the Laplace approximation lies outside the bounds. Use --sampler mcmc")


def _log_density_error(posterior: Posterior, factor: Array, logged: Mask, random: np.random.Generator) -> float:
    """The root mean square error of the quadratic model of the cost at some draws, with the best dispersions."""
    problem = posterior.problem
    best = posterior.information.point
    parameters = posterior.parameters
    matrix = problem.linearise(best)[1]
    normals = random.standard_normal((20 * _PROBES, len(best.values)))
    shifts = normals @ factor.T
    probes, errors = _shifted(best.values, shifts, logged), []
    for k in np.flatnonzero(((probes >= parameters.low) & (probes <= parameters.high)).all(axis=1))[:_PROBES]:
        point = problem.point(parameters.to_search(probes[k]))
        if point is None:
            errors.append(10 * _USELESS)
            continue
        density = problem.likelihood.log_density(point.predicted, best.dispersions) + parameters.log_prior(point.values)
        errors.append(
            -density - best.cost - np.sum((matrix @ (shifts[k] / parameters.dvalue_dz(best.values))) ** 2) / 2
        )
    return float(np.sqrt(np.mean(np.square(errors)))) if errors else np.inf
