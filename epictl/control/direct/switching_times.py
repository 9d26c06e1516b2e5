"""Switching times of bang-bang controls.

On a fixed mesh, a jump of a control shows as a steep ramp. The ramp is replaced by a node at which the control may
jump, and the next solve moves that node to its best time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.trajectory import Trajectory, inner_times
from epictl.control.verification.optimality import OptimalityResidual
from epictl.model.numeric import Array, Mask

# The least rise that makes a ramp, and a jump at a node, as shares of the range that the control covers.
_LEAST_RAMP = 0.03
_LEAST_JUMP = 2e-3
# A ramp is this many times steeper than the pieces beside it.
_STEEPER = 3.0
# A ramp is narrow within this share of the horizon.
_NARROW = 4e-3
# A control that varies by less than this share of its size is constant, and has no switches.
_CONSTANT = 1e-3


@dataclass(frozen=True)
class SwitchingTime:
    """A jump of the control with index `control`, from `before` to `after`, in place of a ramp from `start` to `end`.

    At `time`, the jump leaves the control's integral unchanged. At the edge of a singular arc the objective is too flat
    to place the jump, so that one is `pinned` to this time.
    """

    control: int
    time: float
    start: float
    end: float
    before: float
    after: float
    pinned: bool

    def is_wide(self, mesh: Mesh) -> bool:
        """Whether the ramp is wide enough to be worth another round of refinement."""
        return bool(self.end - self.start > _NARROW / 4 * (mesh.times[-1] - mesh.times[0]))


def find(trajectory: Trajectory, optimality: OptimalityResidual, sizes: Array) -> list[SwitchingTime]:
    """The switching times of the controls that may jump: their steep ramps, and the jumps that they have already."""
    on_state_bound = optimality.boundary_arc & all(trajectory.mesh.problem.form.state_paths)
    return [
        switch
        for j in np.flatnonzero(optimality.may_jump)
        for switch in _of_control(trajectory, int(j), sizes[j], on_state_bound)
    ]


def _of_control(trajectory: Trajectory, control: int, size: float, on_state_bound: Mask) -> Iterator[SwitchingTime]:
    mesh = trajectory.mesh
    inside = trajectory.mesh.free[:, control]
    times = mesh.at(np.array([0, 1]))[inside].ravel()
    values = trajectory.controls[inside, :, control].ravel()
    times[1:-1:2] = times[2::2]
    if not len(values) or np.ptp(values) < _CONSTANT * size:
        return
    distinct = np.append(True, (np.diff(times) > 0) | (np.abs(np.diff(values)) > _LEAST_JUMP * np.ptp(values)))
    times, values = times[distinct], values[distinct]
    rises = np.diff(values) / np.ptp(values)
    with np.errstate(divide="ignore"):
        slopes = np.pad(np.abs(rises) / np.diff(times), 2)
    taken = np.zeros(len(rises) + 1, bool)
    for seed in np.argsort(-slopes[2:-2], kind="stable"):
        if taken[seed] or abs(rises[seed]) < _LEAST_RAMP:
            continue
        first, last = (seed + side * _joins(rises, slopes, taken, seed, side) for side in (-1, 1))
        width = times[last + 1] - times[first]
        height = values[last + 1] - values[first]
        outer = np.nan_to_num(slopes[[first + 1, last + 3]], posinf=0).max()
        if abs(rises[first : last + 1].sum()) < _STEEPER * outer * width:
            continue
        taken[first : last + 1] = True
        area = np.trapezoid(values[first : last + 2] - values[first], times[first : last + 2])
        time = times[last + 1] - area / height
        sides = values[[first, last + 1]]
        bounds = [bound[control] for bound in mesh.problem.bounds]
        bang = (np.abs(sides[:, None] - bounds).min(axis=1) < 0.01 * abs(height)).all()
        pinned = not (bang or on_state_bound[mesh.locate(np.array(time))[0]])
        yield SwitchingTime(control, time, times[first], times[last + 1], sides[0], sides[1], pinned)


def _joins(rises: Array, slopes: Array, taken: Mask, seed: int, side: int) -> bool:
    """Whether the piece beside a steep one is part of the same ramp. `slopes` is padded by two at each end."""
    other = seed + side
    if not 0 <= other < len(rises) or taken[other] or rises[other] * np.sign(rises[seed]) < _LEAST_JUMP * 5:
        return False
    return bool(slopes[other + 2] > _STEEPER * np.nan_to_num(slopes[other + 2 + side], posinf=0))


def sharpened(trajectory: Trajectory, mesh: Mesh, switches: list[SwitchingTime]) -> Trajectory:
    """The trajectory on `mesh`, a refinement of its own, with these switches in place of the old ones."""
    problem, instant = mesh.problem, mesh.problem.instant
    fixed = replace(mesh, switches=np.zeros_like(mesh.switches)).is_phase_boundary
    boundaries = list(mesh.times[fixed])
    plain = mesh.times[~fixed]
    placed = []
    for switch in switches:
        nearest = min(boundaries, key=lambda time: abs(time - switch.time))
        if abs(nearest - switch.time) > max(0.02 * (switch.end - switch.start), 1e3 * instant):
            boundaries.append(nearest := switch.time)
        placed.append(nearest)
    # Short intervals beside a new switch keep whatever is left of its ramp narrow.
    flanks = [
        time + side * (switch.end - switch.start) / 6
        for switch, time in zip(switches, placed, strict=True)
        for side in (-1, 1)
        if switch.end - switch.start > _NARROW * (mesh.times[-1] - mesh.times[0])
    ]
    # A node that crowds an anchor or another node would leave a sliver.
    room = np.minimum(mesh.lengths[:-1], mesh.lengths[1:])[~fixed[1:-1]]
    clear = np.abs(plain[:, None] - np.array(boundaries)).min(axis=1) > np.maximum(0.3 * room, 10 * instant)
    times = np.unique(np.append(plain[clear & (room > 10 * instant)], boundaries))
    for flank in flanks:
        if times[0] < flank < times[-1] and np.abs(times - flank).min() > _NARROW / 12 * (times[-1] - times[0]):
            times = np.union1d(times, flank)
    marks = np.zeros((len(times), len(problem.controls)), bool)
    marks[np.searchsorted(times, placed), [switch.control for switch in switches]] = True
    marks[np.isin(times, problem.breaks) | (times == times[-1])] = False
    peak_node = None if mesh.peak_node is None else int(np.searchsorted(times, mesh.times[mesh.peak_node]))
    pinned = tuple(time for switch, time in zip(switches, placed, strict=True) if switch.pinned)
    result = trajectory.on(replace(mesh, times=times, switches=marks, peak_node=peak_node, pinned=pinned))
    ends = inner_times(result.mesh, np.array([0, 1]))
    for switch, time in zip(switches, placed, strict=True):
        ramp = (ends > switch.start) & (ends < switch.end)
        result.controls[..., switch.control][ramp] = np.where(ends < time, switch.before, switch.after)[ramp]
    return result
