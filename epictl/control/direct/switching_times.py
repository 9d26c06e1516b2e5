"""Sharp switching times. A control that wants to jump shows as a steep ramp; the ramp becomes a node at which the
control may jump, and the next solve moves that node to its best time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epictl.control.discretisation.mesh import Mask, Mesh
from epictl.control.discretisation.trajectory import Plan, inner_times
from epictl.control.verification.optimality import Assessment
from epictl.model.numeric import Array

# As shares of the range that the control covers.
_LEAST_RAMP = 0.03
_LEAST_JUMP = 2e-3
_STEEPER = 3.0
# As a share of the horizon.
_NARROW = 4e-3


@dataclass(frozen=True)
class Switch:
    """A jump at `time` that moves as much of the control as the ramp from `start` to `end` does.

    At the edge of a singular arc the objective is too flat to place the jump, so that one is `pinned` to this time.
    """

    lever: int
    time: float
    start: float
    end: float
    before: float
    after: float
    pinned: bool

    def blunt(self, mesh: Mesh) -> bool:
        return bool(self.end - self.start > _NARROW / 4 * (mesh.times[-1] - mesh.times[0]))


def find(plan: Plan, assessment: Assessment, sizes: Array) -> list[Switch]:
    """The ramps of the sharp levers, and the switches that the mesh has already and that still jump."""
    capped = assessment.riding & all(plan.mesh.problem.graphs.state_paths)
    return [switch for j in np.flatnonzero(assessment.sharp) for switch in _of_lever(plan, int(j), sizes[j], capped)]


def _of_lever(plan: Plan, lever: int, size: float, capped: Mask) -> Iterator[Switch]:
    mesh, inside = plan.mesh, plan.mesh.free[:, lever]
    times, values = mesh.at(np.array([0, 1]))[inside].ravel(), plan.controls[inside, :, lever].ravel()
    times[1:-1:2] = times[2::2]
    if not len(values) or np.ptp(values) < 1e-3 * size:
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
        width, height = times[last + 1] - times[first], values[last + 1] - values[first]
        outer = np.nan_to_num(slopes[[first + 1, last + 3]], posinf=0).max()
        if abs(rises[first : last + 1].sum()) < _STEEPER * outer * width:
            continue
        taken[first : last + 1] = True
        area = np.trapezoid(values[first : last + 2] - values[first], times[first : last + 2])
        time = times[last + 1] - area / height
        sides, bounds = values[[first, last + 1]], [bound[lever] for bound in mesh.problem.bounds]
        bang = (np.abs(sides[:, None] - bounds).min(axis=1) < 0.01 * abs(height)).all()
        pinned = not (bang or capped[mesh.locate(np.array(time))[0]])
        yield Switch(lever, time, times[first], times[last + 1], sides[0], sides[1], pinned)


def _joins(rises: Array, slopes: Array, taken: Mask, seed: int, side: int) -> bool:
    """Whether the piece beside a steep one is part of the same ramp. `slopes` is padded by two at each end."""
    other = seed + side
    if not 0 <= other < len(rises) or taken[other] or rises[other] * np.sign(rises[seed]) < _LEAST_JUMP * 5:
        return False
    return bool(slopes[other + 2] > _STEEPER * np.nan_to_num(slopes[other + 2 + side], posinf=0))


def sharpened(plan: Plan, mesh: Mesh, switches: list[Switch]) -> Plan:
    """The plan on `mesh`, a refinement of its own, with these switches in place of the old ones."""
    problem, instant = mesh.problem, mesh.problem.instant
    fixed = replace(mesh, switches=np.zeros_like(mesh.switches)).is_anchor
    anchors, plain, placed = list(mesh.times[fixed]), mesh.times[~fixed], []
    for switch in switches:
        nearest = min(anchors, key=lambda time: abs(time - switch.time))
        if abs(nearest - switch.time) > max(0.02 * (switch.end - switch.start), 1e3 * instant):
            anchors.append(nearest := switch.time)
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
    clear = np.abs(plain[:, None] - np.array(anchors)).min(axis=1) > np.maximum(0.3 * room, 10 * instant)
    times = np.unique(np.append(plain[clear & (room > 10 * instant)], anchors))
    for flank in flanks:
        if times[0] < flank < times[-1] and np.abs(times - flank).min() > _NARROW / 12 * (times[-1] - times[0]):
            times = np.union1d(times, flank)
    marks = np.zeros((len(times), len(problem.levers)), bool)
    marks[np.searchsorted(times, placed), [switch.lever for switch in switches]] = True
    marks[np.isin(times, problem.breaks) | (times == times[-1])] = False
    summit = None if mesh.summit is None else int(np.searchsorted(times, mesh.times[mesh.summit]))
    pinned = tuple(time for switch, time in zip(switches, placed, strict=True) if switch.pinned)
    result = plan.on(replace(mesh, times=times, switches=marks, summit=summit, pinned=pinned))
    ends = inner_times(result.mesh, np.array([0, 1]))
    for switch, time in zip(switches, placed, strict=True):
        ramp = (ends > switch.start) & (ends < switch.end)
        result.controls[..., switch.lever][ramp] = np.where(ends < time, switch.before, switch.after)[ramp]
    return result
