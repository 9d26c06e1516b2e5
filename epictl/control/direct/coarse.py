"""Solving on one mesh, and the first solve, which also finds the piece of the horizon where a free end lies."""

from dataclasses import replace

import numpy as np

from epictl.control.direct.collocation import Transcription
from epictl.control.discretisation.initial_guess import Trial, attempt, resolved
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Plan
from epictl.control.indirect.forward_backward import improve
from epictl.errors import SolverError

Solved = tuple[Plan, Scales]

_HIGHEST_PENALTY = 1e6
# From this many states on, an iteration of IPOPT costs more than all the sweeps that improve its start.
_MANY_STATES = 16
FIRST_ROUNDING = 1e-2
# An excess below this share of its limit is the solver's own noise.
KEPT = 2e-7


def solve_on_mesh(guess: Plan, scales: Scales, warm: bool) -> Solved | None:
    """None if IPOPT fails. While a limit stays broken the penalty rises, and the solve starts over: a cheap breach
    may have led it somewhere with no way back."""
    found = _solve(guess, scales, warm)
    while found and (found[0].excess > KEPT * scales.limits).any() and found[1].penalty < _HIGHEST_PENALTY:
        dearer = replace(found[1], penalty=100 * found[1].penalty)
        nearer = _solve(guess, dearer, warm) or _solve(found[0], dearer, warm=True)
        if nearer is None:
            break
        found = nearer
    return found


def _solve(guess: Plan, scales: Scales, warm: bool) -> Solved | None:
    """If the solve fails it is tried in the other coordinates. One that strays far from its guess also outgrows its
    scales, so after that it goes on from a simulation of the policy that it reached."""
    reached, converged = _try(guess, scales, warm)
    if converged:
        return reached, scales
    other = replace(scales, logarithmic=not scales.logarithmic)
    for turn, (tried, steady) in enumerate(((other, False), (other, True), (scales, True), (scales, False))):
        start = _simulated(reached if turn else guess, tried, improved=turn == 2 and not warm)
        if start is None:
            start = guess
        reached, converged = _try(start, tried, warm=(warm and turn < 2) or turn == 2, steady=steady)
        if converged:
            return reached, tried
    return None


def _try(guess: Plan, scales: Scales, warm: bool, steady: bool = False) -> tuple[Plan, bool]:
    transcription = Transcription(guess, scales, warm, steady)
    answer = transcription.program.solve()
    return transcription.plan(answer), answer.converged


def _simulated(plan: Plan, scales: Scales, improved: bool) -> Plan | None:
    """The plan's policy with its true states, on a mesh that follows them."""
    if not (np.isfinite(plan.controls).all() and (plan.mesh.lengths > 0).all()):
        return None
    try:
        trial = attempt(plan.mesh, plan.controls)
    except SolverError:
        return None
    guess = resolved(improve(trial, scales) if improved else trial)
    return replace(guess, mesh=replace(guess.mesh, widths=plan.mesh.widths))


def _first_solve(trial: Trial, scales: Scales) -> Solved | None:
    start = improve(trial, scales) if len(trial.plan.mesh.problem.graphs.kept) >= _MANY_STATES else trial
    return solve_on_mesh(resolved(start).rounding(FIRST_ROUNDING), scales, warm=start is not trial)


def coarse_solve(trial: Trial, scales: Scales) -> Solved:
    problem = trial.plan.mesh.problem
    if problem.has_peak and problem.sign < 0:
        trial = _moved(trial.plan, float(trial.plan.mesh.times[-1]))
    found = _first_solve(trial, scales)
    if found is None:
        raise SolverError("IPOPT did not converge")
    return _walk(*found) if problem.free_end else found


def _walk(plan: Plan, scales: Scales) -> Solved:
    """A solve moves the final time only between two breaks. Try the neighbouring pieces while that pays."""
    problem, scale = plan.mesh.problem, scales.objective(plan)
    breaks = problem.breaks[problem.breaks > problem.ends[0]]
    starts = np.append(problem.ends[0], breaks[:-1])
    here = min(int(np.searchsorted(breaks, plan.mesh.times[-1])), len(breaks) - 1)
    tried, strides = {here}, [1, -1]
    while strides:
        stride = strides.pop(0)
        there = int(np.clip(here + stride, 0, len(breaks) - 1))
        if there in tried:
            continue
        tried.add(there)
        near, far = (starts[there], breaks[there])[:: np.sign(stride)]
        end = near + np.sign(stride) * min(abs(far - near) / 2, 0.1 * (near - problem.start))
        found = _first_solve(_moved(plan, float(end)), scales)
        if found and found[1].merit(found[0], scale) < found[1].merit(plan, scale) - 1e-7 * scale:
            (plan, scales), here, strides = found, there, [2 * stride, 1, -1]
    return plan, scales


def _moved(plan: Plan, end: float) -> Trial:
    """The plan's policy up to another final time, with a summit where a peak is maximised."""
    problem = plan.mesh.problem
    mesh = Mesh.even(problem, end, 24)
    trial = attempt(mesh, np.clip(plan.on(mesh).controls, *problem.bounds))
    goal = problem.metrics.objective
    if goal is None or goal.peak is None or goal.sign > 0:
        return trial
    mesh = Mesh.even(problem, end, 24, summit=trial.runs[0].maxima(goal.peak)[1][0])
    return attempt(mesh, trial.plan.on(mesh).controls)
