"""Draws by ensemble MCMC with emcee (Foreman-Mackey et al. 2013), run until the chains have converged."""

import emcee
import numpy as np

from epictl.data.options import some
from epictl.errors import SolverError
from epictl.fitting.problem.problem import Point
from epictl.fitting.sampling.mixture import Mixture
from epictl.fitting.sampling.moves import Move, differential_evolution, to_search_scale
from epictl.fitting.sampling.posterior import Posterior, Sample
from epictl.limits import OUTPUT_CELLS
from epictl.model.numeric import Array
from epictl.model.summaries.fit import SamplerDetails

DEFAULT_STEPS = 6000
# The steps after which the proposals are tuned again during the warm-up.
_WARM_UP = (20, 45, 80)
# Converged chains are this many autocorrelation times long, as emcee's authors advise, and agree to this R-hat.
_LENGTH, _RHAT = 50, 1.05
# A walker that gets this many times further out than the estimate has found no end to the posterior.
_DIVERGENCE_FACTOR = 1e3


def sample(posterior: Posterior, random: np.random.Generator, count: int, other_optima: list[Point]) -> Sample:
    """`count` draws from the chains, some of which start at `other_optima`.

    The proposals are tuned between rounds, ever more seldom, and the first quarter of the steps is discarded.
    """
    size = len(posterior.best)
    walkers = max(128, 16 * size)
    most = min(posterior.problem.options.steps or DEFAULT_STEPS, max(OUTPUT_CELLS // (walkers * size), 10))
    chains = _Chains(posterior, random, _first_walkers(posterior, random, walkers, other_optima))
    for length in _WARM_UP:
        chains.extend(min(length, most))
        _replace_outliers(chains.state, random)
    wanted = 4 * _WARM_UP[-1]
    while True:
        chains.extend(min(wanted, most))
        steps = len(chains.history)
        kept = np.array(chains.history[steps // 4 :])
        times, rhat = _diagnose(to_search_scale(kept, posterior.parameters.linear_widths))
        enough = max(_LENGTH, count / walkers) * times.max()
        if chains.diverging or steps >= most or (len(kept) >= enough and rhat.max() <= _RHAT):
            break
        wanted = int(np.clip(1.45 * enough, 1.25 * steps, 1.7 * steps))
    points = kept.reshape(-1, size)
    details = SamplerDetails(walkers=walkers, steps=steps, autocorrelation_time=times.max())
    chosen = random.choice(len(points), count, replace=count > len(points))
    faults = _convergence_faults(len(kept), times, rhat, chains.diverging)
    return Sample(points[chosen], len(points) / times, rhat, details, faults)


class _Chains:
    """The walkers' `state`, their positions at every step, and the parameters that are `diverging` to infinity."""

    def __init__(self, posterior: Posterior, random: np.random.Generator, walkers: Array) -> None:
        self.posterior, self.random = posterior, random
        self.state = emcee.State(walkers, random_state=np.random.RandomState(random.integers(2**32)).get_state())
        self.history, self.diverging = list[Array](), list[str]()
        items, best = posterior.parameters.items, posterior.best
        self._reach = np.full(len(best), np.inf)
        for k, item in enumerate(items):
            if item.prior is None and np.isinf(item.high - item.low):
                self._reach[k] = _DIVERGENCE_FACTOR * max(abs(best[k]), item.size)

    def extend(self, length: int) -> None:
        """Go on to `length` steps, with proposals fitted to the later half of those so far."""
        if self.diverging or length <= len(self.history):
            return
        recent = np.vstack(self.history[len(self.history) // 2 :] or [self.state.coords])
        moves = []
        for linear_widths in (np.zeros(0), self.posterior.parameters.linear_widths):
            moves += [
                (Move(differential_evolution, linear_widths), 1),
                (Move(Mixture(to_search_scale(recent, linear_widths), self.random), linear_widths), 2),
            ]
        shape = self.state.coords.shape
        sampler = emcee.EnsembleSampler(*shape, self.posterior.log_density, moves=moves, vectorize=True)
        steps = sampler.sample(
            self.state, iterations=length - len(self.history), store=False, skip_initial_state_check=True
        )
        for state in steps:
            self.state = state
            self.history.append(state.coords.copy())
            beyond = np.flatnonzero((np.abs(self.state.coords) > self._reach).any(axis=0))
            if len(beyond) and len(self.history) > 10:
                self.diverging = [self.posterior.parameters.labels[k] for k in beyond]
                return


def _first_walkers(posterior: Posterior, random: np.random.Generator, walkers: int, other_optima: list[Point]) -> Array:
    """Starting points, spread as the information suggests but never far. A quarter start at any other optima."""
    problem = posterior.problem
    parameters = posterior.parameters
    best = posterior.information.point
    centres = np.array(
        [other_optima[k // 4 % len(other_optima)].z if other_optima and k % 4 == 0 else best.z for k in range(walkers)]
    )
    matrix = np.vstack([problem.linearise(best)[1], np.eye(len(best.z)) / 0.1])
    factor = np.linalg.inv(np.linalg.qr(matrix, mode="r"))
    (low, high) = parameters.search_bounds
    points = np.zeros((walkers, len(posterior.best)))
    waiting = np.ones(walkers, dtype=bool)
    for attempt in range(30):
        z = centres + 0.7**attempt * random.standard_normal(centres.shape) @ factor.T
        z = np.where(z < low, 2 * low - z, np.where(z > high, 2 * high - z, z))
        trial = np.hstack([parameters.from_search(z), posterior.draw_dispersions(random, walkers)])
        points[waiting] = trial[waiting]
        waiting[waiting] = ~np.isfinite(posterior.log_density(points[waiting]))
        if not waiting.any():
            return points
    raise SolverError("the chains cannot start: the model fails at values right beside the estimates")


def _replace_outliers(state: emcee.State, random: np.random.Generator) -> None:
    """Move each walker whose density is negligible onto one of the others. This is for the warm-up only."""
    lost = state.log_prob < np.median(state.log_prob) - 15 - state.coords.shape[1]
    donors = random.choice(np.flatnonzero(~lost), lost.sum())
    state.coords[lost] = state.coords[donors]
    state.log_prob[lost] = state.log_prob[donors]


def _diagnose(chains: Array) -> tuple[Array, Array]:
    """Each parameter's autocorrelation time and split R-hat (Gelman et al. 2013), from (step, walker, parameter)."""
    half = len(chains) // 2
    halves = np.concatenate([chains[:half], chains[-half:]], axis=1)
    with np.errstate(all="ignore"):
        times = emcee.autocorr.integrated_time(chains, tol=0)
        rhat = np.sqrt(
            (half - 1) / half + halves.mean(axis=0).var(axis=0, ddof=1) / halves.var(axis=0, ddof=1).mean(axis=0)
        )
    # A walker that never moved has no autocorrelation to measure.
    return np.maximum(np.nan_to_num(times, nan=len(chains)), 1), np.nan_to_num(rhat, nan=np.inf)


def _convergence_faults(length: int, times: Array, rhat: Array, diverging: list[str]) -> list[str]:
    if diverging:
        return [
            f"the chains did not converge: nothing holds {some(diverging)} back from infinity. Give a max or a prior."
        ]
    if length >= _LENGTH * times.max() and rhat.max() <= _RHAT:
        return []
    return [
        f"the chains did not converge: they are {length / times.max():.0f} autocorrelation times long ({_LENGTH} are "
        f"needed), and R-hat is up to {rhat.max():.3f} (at most {_RHAT}). Raise fit.steps, give priors, or fix a "
        "parameter that is not identifiable."
    ]
