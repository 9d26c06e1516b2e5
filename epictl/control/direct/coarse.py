"""Solving on a fixed mesh, and the first solve, which also finds the segment in which a free final time lies."""

from dataclasses import replace

import numpy as np

from epictl.control.direct.collocation import Transcription
from epictl.control.discretisation.initial_guess import InitialGuess, resolved, simulate_guess
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.indirect.forward_backward import improve
from epictl.errors import SolverError

Solved = tuple[Trajectory, Scales]

_HIGHEST_PENALTY = 1e6
# From this many states on, an iteration of IPOPT costs more than all the sweeps that improve its start.
_MANY_STATES = 16
# In the first solve, a kink is rounded over this share of the greatest distance from it.
FIRST_ROUNDING = 1e-2
# A residual below this share of its constraint's size is the solver's own noise.
NEGLIGIBLE_RESIDUAL = 2e-7
# Another final time must gain this share of the objective's scale, so that noise cannot move it.
_LEAST_GAIN = 1e-7


def solve_on_mesh(guess: Trajectory, scales: Scales, warm: bool) -> Solved | None:
    """Solve the collocation program on the guess's mesh; None if IPOPT fails.

    While a constraint stays violated, the penalty rises and the solve starts over: a cheap violation may have led it to
    a local minimum.
    """
    found = _solve(guess, scales, warm)
    while (
        found
        and (found[0].residuals > NEGLIGIBLE_RESIDUAL * scales.constraints).any()
        and found[1].penalty < _HIGHEST_PENALTY
    ):
        stricter = replace(found[1], penalty=100 * found[1].penalty)
        nearer = _solve(guess, stricter, warm) or _solve(found[0], stricter, warm=True)
        if nearer is None:
            break
        found = nearer
    return found


def _solve(guess: Trajectory, scales: Scales, warm: bool) -> Solved | None:
    """One solve at a fixed penalty, with retries in the other coordinates and with the other barrier update.

    A solve that strays far from its guess outgrows its scales, so a retry starts from a simulation of the policy
    reached.
    """
    reached, converged = _try(guess, scales, warm)
    if converged:
        return reached, scales
    other = replace(scales, logarithmic=not scales.logarithmic)
    for turn, (tried, monotone) in enumerate(((other, False), (other, True), (scales, True), (scales, False))):
        start = _simulated(reached if turn else guess, tried, improved=turn == 2 and not warm)
        if start is None:
            start = guess
        reached, converged = _try(start, tried, warm=(warm and turn < 2) or turn == 2, monotone=monotone)
        if converged:
            return reached, tried
    return None


def _try(guess: Trajectory, scales: Scales, warm: bool, monotone: bool = False) -> tuple[Trajectory, bool]:
    transcription = Transcription(guess, scales, warm, monotone)
    solution = transcription.program.solve()
    return transcription.trajectory(solution), solution.converged


def _simulated(trajectory: Trajectory, scales: Scales, improved: bool) -> Trajectory | None:
    """The trajectory's policy with its simulated states, on a mesh that resolves them; None if it cannot be run."""
    if not (np.isfinite(trajectory.controls).all() and (trajectory.mesh.lengths > 0).all()):
        return None
    try:
        guess = simulate_guess(trajectory.mesh, trajectory.controls)
    except SolverError:
        return None
    start = resolved(improve(guess, scales) if improved else guess)
    return replace(start, mesh=replace(start.mesh, widths=trajectory.mesh.widths))


def _first_solve(guess: InitialGuess, scales: Scales) -> Solved | None:
    start = improve(guess, scales) if len(guess.trajectory.mesh.problem.form.state_indices) >= _MANY_STATES else guess
    return solve_on_mesh(resolved(start).rounding(FIRST_ROUNDING), scales, warm=start is not guess)


def coarse_solve(guess: InitialGuess, scales: Scales) -> Solved:
    """The first solution from an initial guess, with the scales that it was found with."""
    problem = guess.trajectory.mesh.problem
    if problem.has_peak and problem.sign < 0:
        guess = _moved(guess.trajectory, float(guess.trajectory.mesh.times[-1]))
    found = _first_solve(guess, scales)
    if found is None:
        raise SolverError("IPOPT did not converge")
    return _search_segments(*found) if problem.free_end else found


def _search_segments(trajectory: Trajectory, scales: Scales) -> Solved:
    """The solution in the best segment for a free final time, by trying neighbouring ones while that gains.

    One solve can move the final time only between two breaks.
    """
    problem = trajectory.mesh.problem
    scale = scales.objective(trajectory)
    breaks = problem.breaks[problem.breaks > problem.ends[0]]
    starts = np.append(problem.ends[0], breaks[:-1])
    here = min(int(np.searchsorted(breaks, trajectory.mesh.times[-1])), len(breaks) - 1)
    tried, strides = {here}, [1, -1]
    while strides:
        stride = strides.pop(0)
        there = int(np.clip(here + stride, 0, len(breaks) - 1))
        if there in tried:
            continue
        tried.add(there)
        near, far = (starts[there], breaks[there])[:: np.sign(stride)]
        end = near + np.sign(stride) * min(abs(far - near) / 2, 0.1 * (near - problem.start))
        found = _first_solve(_moved(trajectory, float(end)), scales)
        if found and found[1].merit(found[0], scale) < found[1].merit(trajectory, scale) - _LEAST_GAIN * scale:
            (trajectory, scales) = found
            here = there
            strides = [2 * stride, 1, -1]
    return trajectory, scales


def _moved(trajectory: Trajectory, end: float) -> InitialGuess:
    """The trajectory's policy as a guess up to another final time, with a peak node if a peak is maximised."""
    problem = trajectory.mesh.problem
    mesh = Mesh.even(problem, end, 24)
    guess = simulate_guess(mesh, np.clip(trajectory.on(mesh).controls, *problem.bounds))
    objective = problem.metrics.objective
    if objective is None or objective.peak is None or objective.sign > 0:
        return guess
    mesh = Mesh.even(problem, end, 24, peak_time=guess.runs[0].maxima(objective.peak)[1][0])
    return simulate_guess(mesh, guess.trajectory.on(mesh).controls)
