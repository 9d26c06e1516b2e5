"""The Fisher information at the best fit, and Wald intervals from its inverse."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from epictl.fitting.problem.problem import Point, Problem
from epictl.model.numeric import Array


@dataclass(frozen=True)
class Covariance:
    """The covariance of the estimates: the pseudo-inverse `matrix` of the information JᵀJ.

    The columns of J are first divided by their `column_norms`. In those scaled coordinates, the rows of `null_space`
    are the directions whose singular values are at most `resolution`: along them no prediction changes.
    """

    matrix: Array
    null_space: Array
    column_norms: Array
    resolution: float

    @classmethod
    def of(cls, weighted_jacobian: Array, resolution: float) -> "Covariance":
        """From J, shaped (observation, parameter), with each row divided by its observation's standard deviation."""
        column_norms = np.linalg.norm(weighted_jacobian, axis=0)
        column_norms[column_norms == 0] = 1
        square = np.vstack([weighted_jacobian / column_norms, np.zeros((len(column_norms), len(column_norms)))])
        _, singular, right = np.linalg.svd(square, full_matrices=False)
        kept = singular > resolution
        factor = right[kept] / singular[kept, None] / column_norms
        return cls(factor.T @ factor, right[~kept], column_norms, resolution)

    def error(self, gradient: Array) -> float:
        """The delta-method standard error of a quantity with this gradient; infinite if it varies in the null space."""
        scaled = gradient / self.column_norms
        if np.linalg.norm(self.null_space @ scaled) > 3 * np.sqrt(self.resolution) * np.linalg.norm(scaled):
            return np.inf
        return float(np.sqrt(abs(gradient @ self.matrix @ gradient)))

    @property
    def errors(self) -> Array:
        """The standard error of each parameter."""
        return np.array([self.error(unit) for unit in np.eye(len(self.column_norms))])


class FisherInformation:
    """The expected information about the free parameters at the best `point`, held as two covariances.

    `of_data` ignores the priors, and says what is identifiable. `with_priors` gives the intervals. `weighted_jacobian`
    has the derivatives of the predictions in standard deviations, shaped (observation, parameter). `quantile` is the
    97.5% point of Student's t.
    """

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem = problem
        self.point = point
        likelihood = problem.likelihood
        # A dispersion at its most likely value is too small by the share of the data that the fit has used up.
        factor = np.sqrt(len(likelihood.data) / problem.degrees_of_freedom) if problem.dispersion_count else 1.0
        deviations = likelihood.deviations(point.predicted, point.dispersions)
        for group in likelihood.groups:
            deviations[group.rows] *= 1 if group.given else factor
        self.weighted_jacobian = point.derivatives / deviations[:, None] * ~problem.insensitive(point)
        prior_weights = np.zeros(len(point.values))
        for k, prior in problem.parameters.priors.items():
            slope, second = prior.derivatives(point.values[k])
            prior_weights[k] = np.sqrt(max(second, slope**2 if second <= 0 else 0))
        resolution = problem.model.resolution
        self.of_data = Covariance.of(self.weighted_jacobian, resolution)
        self.with_priors = Covariance.of(np.vstack([self.weighted_jacobian, np.diag(prior_weights)]), resolution)
        self.quantile = float(special.stdtrit(min(problem.degrees_of_freedom, 1e9), 0.975))

    def interval(
        self, value: float, gradient: Array, low: float = -np.inf, high: float = np.inf
    ) -> tuple[float, float]:
        """The 95% Wald interval of a quantity, cut to its bounds; NaN if the data leaves it open.

        It is symmetric in the logarithm for a quantity that cannot be negative, unless it comes near zero.
        """
        error = self.with_priors.error(gradient)
        if np.isinf(error):
            return np.nan, np.nan
        reach = self.quantile * error * np.array([-1, 1])
        lower, upper = value * np.exp(reach / value) if low >= 0 and error < value / 2 else value + reach
        return max(lower, low), min(upper, high)
