"""Diagnosis of a run that went wrong: rates that are NaN, negative compartments, and rates written per head."""

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.model.denominators import EMPTY_ADVICE, empty_denominator
from epictl.model.numeric import Array, Bound, Indices, column
from epictl.model.system import Flow, System
from epictl.scenario.dimensions import Cell
from epictl.simulation.ode.polynomial import value_at
from epictl.simulation.ode.steppers import StepFailure
from epictl.simulation.solution import Solution
from epictl.tolerances import TINY

PER_HEAD = "A rate is the whole flow, not per head: write gamma*I, not gamma"
# A compartment that is all but empty may be negative by the integrator's error, which is at most this many times
# rtol times its greatest size, and by rounding, which is at most this share of the largest compartment.
NOISE_IN_RTOLS, STATE_ROUNDING = 10, 1e-14


class NegativeCompartment(SolverError):
    """A compartment of people went negative. `compartment` is its name, without a stratum."""

    def __init__(self, message: str, cell: Cell | None = None) -> None:
        super().__init__(message)
        self.compartment = cell.name if cell else ""


def explain_failure(failure: StepFailure, so_far: Solution) -> SolverError:
    """The error that names the likeliest cause of a failed step, given the run up to it."""
    system = so_far.system
    try:
        check_signs(so_far)
    except SolverError as error:
        return error
    spec = system.scenario.spec
    suspects = {f"the rate of {flow.cell}": system.rates[k] for k, flow in enumerate(system.flows)}
    suspects |= {f"the equation of {name}": system.equations[k] for k, name in enumerate(system.compartments)}
    if spec.objective and spec.objective.running:
        suspects["objective.running"] = system.scope.scalar(spec.objective.running, ())
    function, size = Bound(system.function(column(list(suspects.values())))), len(system.states)
    when = system.calendar.describe(failure.t)
    for t, y in filter(None, [(failure.t, failure.y), failure.trial]):
        inputs = so_far.inputs_at(np.array([t]), np.array([-1]))
        for name, value in zip(suspects, function(t, y[:size], inputs, so_far.p)[0], strict=True):
            if not np.isfinite(value):
                cause = undefined_advice(system, t, y[:size], inputs, so_far.p)
                return SolverError(f"{name} is {'NaN' if np.isnan(value) else 'infinite'} at {when}. {cause}")
    start = np.abs(so_far.nodes[0, 0, :size])
    index = int(np.argmax(np.abs(failure.y[:size]) / (start + start.max() + TINY)))
    advice = "Use a shorter solver.step" if spec.solver.method == "rk4" else "A rate may grow without bound there"
    largest = f"{system.states[index]} is {failure.y[index]:.6g}"
    return SolverError(f"the integration cannot go on at {when}, where {largest}. {advice}")


def undefined_advice(system: System, t: float, x: Array, w: Array, p: Array) -> str:
    """What to look for when a rate is not a finite number at this point."""
    if empty := empty_denominator(system, t, x, w, p):
        return f"That is a division by zero, as {empty} is 0. {EMPTY_ADVICE}"
    return "Look for a division by zero, or the log, root or power of a negative number"


def check_signs(solution: Solution) -> list[str]:
    """Raise if people go negative; return warnings for other states that do, and for flows that would."""
    system = solution.system
    states = solution.nodes[:, :, : len(system.compartments)]
    rtol = system.number(system.scenario.spec.solver.rtol, ("solver", "rtol"))
    lowest = states.min(axis=(0, 1))
    sizes = np.maximum(states.max(axis=(0, 1)), -lowest)
    noise = NOISE_IN_RTOLS * rtol * sizes + STATE_ROUNDING * min(sizes.max(), np.abs(states[0, 0]).max())
    negative = np.flatnonzero((lowest < -noise) & (states[0, 0] >= -noise))
    drains, people = _drains(solution), set(system.people)
    warnings = [
        f"the flow {label} would go on draining {system.states[source]} when that is empty. {PER_HEAD}"
        for label, source in drains.items()
    ]
    # One empty stratum that is drained takes others below zero at once, so it is told of first.
    if negative.size and not drains and (blind := _blind_outflow(solution, negative)):
        index = blind.source or 0
        source, when = system.states[index], system.calendar.describe(_first_negative(solution, index, noise[index]))
        cause = f"the rate of {blind.cell} does not depend on it, so goes on when it is empty"
        raise NegativeCompartment(f"{source} goes negative at {when}: {cause}", source)
    for time, index in sorted((_first_negative(solution, int(i), noise[i]), int(i)) for i in negative):
        message = f"{system.states[index]} goes negative at {system.calendar.describe(time)}"
        culprits = [label for label, source in drains.items() if source == index]
        if culprits:
            cause = f"the flow {culprits[0]} keeps draining it when it is empty. {PER_HEAD}"
            raise NegativeCompartment(f"{message}: {cause}", system.states[index])
        if index in people:
            fixed = system.scenario.spec.solver.method == "rk4"
            advice = "Use a shorter solver.step" if fixed else "Check its flows and events"
            raise NegativeCompartment(f"{message}. {advice}", system.states[index])
        warnings.append(message)
    for index in np.flatnonzero(states[0, 0] < -noise).tolist():
        if index in people:
            label, when = system.states[index], system.calendar.describe(solution.starts[0])
            raise NegativeCompartment(f"{label} goes negative at {when}", label)
    return warnings


def _blind_outflow(solution: Solution, negative: Indices) -> Flow | None:
    """A flow that runs out of one of these states at a rate that ignores it, as one that names another stratum's."""
    system, states = solution.system, set(negative.tolist())
    rates = system.switches.pointwise(system.rates, ~system.switches.timed)
    runs = solution.evaluate(rates, solution.starts[:: len(solution.starts) // 40 + 1]).max(axis=0) > 0
    leaving = ((k, flow) for k, flow in enumerate(system.flows) if flow.source in states and runs[k])
    return next((flow for k, flow in leaving if not ca.depends_on(rates[k], system.x[flow.source])), None)


def _first_negative(solution: Solution, index: int, noise: float) -> float:
    """The time at which a state crosses zero on its way to below -noise."""
    values = solution.nodes[:, :, index]
    deep = int(np.argmax((values < -noise).any(axis=1)))
    step = int(np.flatnonzero(values[: deep + 1, 0] >= 0).max(initial=0))
    if values[step].min() >= 0:
        return float(solution.ends[step])
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if value_at(values[step], middle) >= 0 else (low, middle)
    return float(solution.starts[step] + high * (solution.ends[step] - solution.starts[step]))


def _drains(solution: Solution) -> dict[Cell, int]:
    """The flows whose rate stays positive, somewhere along the run, with their source compartment emptied."""
    system = solution.system
    rates = system.switches.pointwise(system.rates, ~system.switches.timed)
    found: dict[Cell, int] = {}
    steps = np.linspace(0, len(solution.starts) - 1, 40).astype(int)
    for name in dict.fromkeys(flow.source for flow in system.scenario.spec.model.rated_flows.values() if flow.source):
        entries = system.slices[name]
        sources, symbol = range(entries.start, entries.stop), system.x[entries]
        members = [k for k, flow in enumerate(system.flows) if flow.source is not None and flow.source in sources]
        emptied = ca.densify(ca.substitute(rates[members], symbol, ca.SX.zeros(symbol.numel())))
        values: Array = solution.evaluate_in(system.function(emptied), steps, np.zeros(len(steps)))
        for k, draining in zip(members, np.fmax.reduce(values) > 0, strict=True):
            if draining and not any(cell.name == system.flows[k].cell.name for cell in found):
                found[system.flows[k].cell] = int(system.flows[k].source or 0)
    return found
