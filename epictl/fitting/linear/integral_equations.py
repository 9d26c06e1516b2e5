"""The model's equations, integrated from row to row along the data. They are linear in the parameters:

change[step, series] = sum over the step's nodes of  weight * regressors[node, series] @ parameters(node)
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from epictl import limits
from epictl.errors import SolverError
from epictl.fitting.linear.dynamics import Dynamics
from epictl.fitting.linear.observability import Reconstruction, find_reconstruction
from epictl.fitting.linear.parameters import OTHER_METHOD, LinearParameters, compile_parameters
from epictl.fitting.linear.states import DataSegment, data_segments, shared_times
from epictl.fitting.observations.observed import Observations, load_observations
from epictl.fitting.observations.periods import SAME_TIME
from epictl.model.numeric import Array, column
from epictl.scenario.loading import Scenario

_LEAST_STEPS = 3
# Gauss-Legendre quadrature of order six.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# A rebuilt compartment may be negative by this share of the largest one through rounding alone.
_ROUNDING_SHARE = 1e-9
# A series that moves by less than this share of the largest movement stands still.
_STILL = 1e-12


@dataclass(frozen=True)
class IntegralEquations:
    """One linear equation in the parameters for each series and each step from row to row.

    `rise` is the change in each series, and `change` what is left of it after the known flows; both are shaped (step,
    series). The steps finish at `ends`. `regressors` is shaped (node, series, parameter), for the quadrature `nodes`,
    and `integrate`, shaped (step, node), holds the quadrature weights. `states` has the rebuilt compartments at the
    `times` of the rows.
    """

    observations: Observations
    parameters: LinearParameters
    series: list[str]
    times: Array
    states: Array
    ends: Array
    nodes: Array
    integrate: sparse.csr_array
    regressors: Array
    rise: Array
    change: Array
    notes: list[str]
    warnings: list[str]


def integral_equations(scenario: Scenario, varying: bool) -> IntegralEquations:
    """Compile a scenario and its data to the equations. With `varying`, the parameters are to become schedules."""
    observations = load_observations(scenario)
    parameters = compile_parameters(observations.scenario, varying)
    dynamics = Dynamics(parameters, observations.series)
    _check_rows(dynamics, len(shared_times(dynamics.signals)) - 1)
    reconstruction = find_reconstruction(dynamics, float(shared_times(dynamics.signals)[0]))
    parts = data_segments(dynamics, reconstruction)
    _check_rows(dynamics, sum(len(part.times) - 1 for part in parts))
    rules = [_quadrature(part.times, dynamics.breaks) for part in parts]
    nodes = np.concatenate([rule[0] for rule in rules])
    times = np.concatenate([part.times for part in parts])
    if len(nodes) * len(reconstruction.signals) * len(parameters.labels) > limits.OUTPUT_CELLS:
        message = f"rows times series times parameters may be {limits.OUTPUT_CELLS // 3:,} at most. Use fewer rows"
        raise scenario.error(("fit", "observe"), message)
    rebuilt = [_states(part, rule[0]) for part, rule in zip(parts, rules, strict=True)]
    at_rows, at_nodes = map(np.vstack, zip(*rebuilt, strict=True))
    warnings = _check_signs(dynamics, times, at_rows)
    people = [index for index in dynamics.system.people if index < dynamics.size]
    for states in (at_rows, at_nodes):
        states[:, people] = states[:, people].clip(0)
    slopes = column([signal.slope for signal in reconstruction.signals])
    terms = dynamics.evaluate(
        ca.horzcat(dynamics.known(slopes), ca.jacobian(slopes, parameters.symbols)), nodes, at_nodes
    )
    for node in nodes[~np.isfinite(terms).all(axis=(1, 2))]:
        raise SolverError(f"along the data, a flow is not a finite number at {dynamics.system.calendar.describe(node)}")
    integrate = sparse.block_diag([rule[1] for rule in rules], format="csr")
    rise = np.vstack([np.diff(part.readings(part.times), axis=0) for part in parts])
    return IntegralEquations(
        observations=observations,
        parameters=parameters,
        series=[signal.name for signal in reconstruction.signals],
        times=times,
        states=at_rows[:, : dynamics.size],
        ends=np.concatenate([part.times[1:] for part in parts]),
        nodes=nodes,
        integrate=sparse.csr_array(integrate),
        regressors=terms[:, :, 1:],
        rise=rise,
        change=rise - integrate @ terms[:, :, 0],
        notes=[*observations.notes, *_reconstruction_notes(dynamics, reconstruction, times)],
        warnings=[
            *observations.warnings,
            *warnings,
            *_late_start_warning(dynamics, reconstruction, times[0]),
            *_unused_rows_warning(dynamics, times),
        ],
    )


def _states(part: DataSegment, nodes: Array) -> tuple[Array, Array]:
    """The rebuilt z at the rows of a segment, and at its quadrature nodes."""
    times, where = np.unique(np.append(part.times, nodes), return_inverse=True)
    states = part.states(times)[where]
    return states[: len(part.times)], states[len(part.times) :]


def _quadrature(times: Array, breaks: Array) -> tuple[Array, sparse.csr_array]:
    """The nodes, and weights shaped (step, node), of Gauss's rule. A step is cut wherever a schedule changes."""
    edges = np.union1d(times, breaks[(breaks > times[0]) & (breaks < times[-1])])
    halves = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + halves * (1 + _POINTS)).ravel()
    weights = (halves * _WEIGHTS).ravel()
    steps = np.repeat(np.searchsorted(times, edges[:-1], side="right") - 1, len(_POINTS))
    return nodes, sparse.csr_array((weights, (steps, np.arange(len(nodes)))), shape=(len(times) - 1, len(nodes)))


def _check_rows(dynamics: Dynamics, steps: int) -> None:
    if steps < _LEAST_STEPS:
        between = ", with no event changing the compartments in between" if len(dynamics.jump_times) else ""
        message = f"this method needs {_LEAST_STEPS} steps from row to row in which all series run{between}"
        raise dynamics.system.scenario.error(("fit", "observe"), f"{message}. Give more rows, {OTHER_METHOD}")


def _check_signs(dynamics: Dynamics, times: Array, states: Array) -> list[str]:
    system, warnings = dynamics.system, []
    for index in system.people:
        values, name = states[:, index], system.states[index]
        negative = values < -max(0.01 * np.abs(values).max(), _ROUNDING_SHARE * np.abs(states).max())
        if not negative.any():
            continue
        message = f"worked out from the data, {name} is negative at {system.calendar.describe(times[negative][0])}"
        if negative.mean() > 0.5:
            raise system.scenario.error(
                ("initial",), f"{message}. The initial values must hold everyone, in the data's units"
            )
        warnings.append(f"{message} and in {negative.sum() - 1} more rows; it is taken as zero there")
    return warnings


def _reconstruction_notes(dynamics: Dynamics, reconstruction: Reconstruction, times: Array) -> list[str]:
    """Sentences on what was not read straight from a row."""
    sources = {
        "a total that the model conserves": len(reconstruction.conserved),
        "the model's known rates": len(reconstruction.integrated),
        "the slopes of the data": len(reconstruction.signals) > len(dynamics.signals),
    }
    used = [source for source, count in sources.items() if count]
    notes = [f"Compartments that are not observed come from `initial` and {' and '.join(used)}."] if used else []
    for signal in dynamics.signals:
        if absent := int((~np.isin(times.round(9), signal.times.round(9))).sum()):
            notes.append(f"'{signal.name}' is interpolated at {absent} of {len(times)} times.")
    return notes


def _unused_rows_warning(dynamics: Dynamics, times: Array) -> list[str]:
    outside = max(((signal.times < times[0]) | (signal.times > times[-1])).sum() for signal in dynamics.signals)
    span = " to ".join(dynamics.system.calendar.describe(time) for time in times[[0, -1]])
    return [f"only {span}, where all series run, is fitted; {outside} rows lie outside it"] if outside > 1 else []


def _late_start_warning(dynamics: Dynamics, reconstruction: Reconstruction, first: float) -> list[str]:
    calendar = dynamics.system.calendar
    counted = len(reconstruction.conserved) and any(signal.counted for signal in reconstruction.signals)
    if first <= calendar.start + SAME_TIME or not (counted or len(reconstruction.integrated)):
        return []
    return [
        f"the series begin at {calendar.describe(first)}, after time.start, so the compartments that are not observed "
        "begin from a run with the starting values. Start the scenario at that row to set them yourself"
    ]


def series_scales(values: Array) -> Array:
    """The largest size in each column. A series that never moves takes the scale of the largest other."""
    sizes = np.abs(values).max(axis=0)
    return np.where(sizes > _STILL * sizes.max(), sizes, sizes.max() or 1.0)
