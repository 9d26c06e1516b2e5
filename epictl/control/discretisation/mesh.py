"""A mesh of the horizon, with the problem's breaks, events, windows and schedules placed on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epictl.control.problem.problem import Problem
from epictl.control.problem.standard_form import pack
from epictl.model.numeric import Array, Indices, Mask
from epictl.simulation.timeline import Timeline
from epictl.tolerances import WHOLE_PERIODS

# A share of the time that is just above the rounding error of a ramp.
_RAMP_MARGIN = 2e-14


@dataclass(frozen=True)
class Mesh:
    """A division of the horizon into intervals. Its nodes, `times`, include every break of the problem.

    A control is linear on each interval, and is given by its values at both ends. It is continuous except at breaks and
    where `switches`, a mask by node and control, lets it jump.

    `peak_node` is the node at which a peak is maximised. It moves in a solve, as do a free final time and the switches
    whose times are not `pinned`. `widths` says how much each kink is rounded; by default, not at all.
    """

    problem: Problem
    times: Array
    switches: Mask
    peak_node: int | None = None
    pinned: tuple[float, ...] = ()
    widths: Array | None = None

    @classmethod
    def even(cls, problem: Problem, end: float, count: int, peak_time: float | None = None) -> "Mesh":
        """A mesh up to `end` that is uniform between breaks, with no interval over a `count`th of the horizon."""
        times = np.append(problem.breaks[problem.breaks < end], end)
        node = None
        if peak_time is not None:
            peak_time = float(np.clip(peak_time, times[0] + 2 * problem.instant, end - 2 * problem.instant))
            times = np.unique(np.append(times, peak_time + problem.instant * np.isin(peak_time, times)))
            node = int(np.searchsorted(times, peak_time))
        mesh = cls(problem, times, np.zeros((len(times), len(problem.controls)), bool), node)
        return mesh.split(np.ceil(mesh.lengths * count / (end - problem.start) - WHOLE_PERIODS))

    def __len__(self) -> int:
        return len(self.times) - 1

    def split(self, pieces: Array) -> "Mesh":
        """The mesh with each interval cut into its number of equal `pieces`."""
        counts = np.clip(pieces, 1, np.maximum(self.lengths / (100 * self.problem.instant), 1)).astype(int)
        old = np.append(0, np.cumsum(counts))
        times = np.interp(np.arange(old[-1] + 1), old, self.times)
        times[old] = self.times
        switches = np.zeros((len(times), self.switches.shape[1]), bool)
        switches[old] = self.switches
        return replace(self, times=times, switches=switches, peak_node=self.peak_node and int(old[self.peak_node]))

    @cached_property
    def lengths(self) -> Array:
        """The length of each interval."""
        return np.diff(self.times)

    def at(self, fractions: Array) -> Array:
        """The times at these fractions of every interval, by interval and fraction."""
        return self.times[:-1, None] + self.lengths[:, None] * fractions

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """The interval and the fraction of it for each time."""
        intervals = np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self) - 1)
        return intervals, np.clip((times - self.times[intervals]) / self.lengths[intervals], 0, 1)

    @cached_property
    def segments(self) -> Indices:
        """For each node, the segment of the problem's timeline that starts at it or holds it."""
        return np.searchsorted(self.problem.breaks, self.times, side="right") - 1

    @cached_property
    def is_break(self) -> Mask:
        """Which nodes are breaks of the problem."""
        return self.problem.breaks[self.segments] == self.times

    @cached_property
    def is_phase_boundary(self) -> Mask:
        """Which nodes bound a phase: breaks, switches, the peak's node and the end.

        When these move, the other nodes keep their relative places between them.
        """
        nodes = np.arange(len(self.times))
        return self.is_break | self.switches.any(axis=1) | (nodes == len(self)) | (nodes == self.peak_node)

    @cached_property
    def jumps(self) -> dict[int, int]:
        """For each node at which events fire, the place of its map in `Problem.jumps`."""
        at_break = self.problem.jumps.at_break
        nodes = np.flatnonzero(self.is_break & np.isin(self.segments, list(at_break)))
        return {int(node): at_break[self.segments[node]] for node in nodes}

    @cached_property
    def free(self) -> Mask:
        """Whether a control is inside its window, by interval and control."""
        windows = np.array([(control.start, control.until) for control in self.problem.controls])
        middles = self.at(np.array([0.5]))
        return (middles > windows[:, 0]) & (middles < windows[:, 1])

    @cached_property
    def slots(self) -> Indices:
        """The index of each control value among the distinct ones, by interval, end and control; -1 outside a window.

        Values that continuity or a hold makes equal share a slot. Each control's slots are consecutive.
        """
        fresh = np.ones((len(self.problem.controls), len(self), 2), bool)
        for j, control in enumerate(self.problem.controls):
            if control.change_times is None:
                fresh[j, :, 0] = (self.is_break | self.switches[:, j])[:-1]
            else:
                period = np.searchsorted(control.change_times, self.at(np.array([0.5]))[:, 0])
                fresh[j, :, 0] = np.diff(period, prepend=-1) > 0
                fresh[j, :, 1] = False
        inside = self.free.T[:, :, None]
        return np.where(inside, np.cumsum(fresh & inside).reshape(fresh.shape) - 1, -1).transpose(1, 2, 0)

    @cached_property
    def data(self) -> Array:
        """The standard form's `data` by parameter set and node: for the interval that starts there, or for the end."""
        problem = self.problem
        entries = [control.input_index for control in self.problem.controls]
        given = np.ones((len(self.times), problem.system.w.numel()), bool)
        given[:, entries] = ~np.vstack([self.free, self.free[-1]])
        rows = []
        widths = np.zeros(len(problem.form.kinks)) if self.widths is None else self.widths
        for line, p in zip(problem.timelines, problem.parameter_sets.constants, strict=True):
            level, slope = (np.where(given, part[self.segments], 0) for part in (_clear_of_zero(line), line.slopes))
            rows.append(pack(line.breaks[self.segments, None], level, slope, p, widths))
        return np.array(rows)


def _clear_of_zero(line: Timeline) -> Array:
    """The timeline's inputs, with each ramp that starts or ends on zero moved off it by a rounding error.

    It then cannot overshoot, which would make its square root NaN, and the root keeps a finite slope.
    """
    segments = np.arange(len(line.breaks))
    ends = np.append(line.breaks[1:], line.breaks[-1])
    starts_on, ends_on = (line.inputs_at(times, segments) == 0 for times in (line.breaks, ends))
    margins = _RAMP_MARGIN * np.hypot(line.breaks, ends)[:, None] * line.slopes
    return line.inputs + margins * np.where(starts_on, 1, np.where(ends_on, -1, 0))
