"""A mesh of the horizon, and what the problem looks like on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epictl.control.problem.problem import Problem
from epictl.control.problem.standard_form import pack
from epictl.model.numeric import Array

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Mesh:
    """`times` includes every break of the problem. A control is linear on each interval, and is given by its values
    at both ends. It is continuous, but at breaks and at the nodes where `switches` (node by lever) lets it jump.

    `summit` is the node at which a peak is maximised. It moves in a solve, as do a free final time and the switches
    whose times are not `pinned`. `widths` says how much each kink is rounded; by default, not at all.
    """

    problem: Problem
    times: Array
    switches: Mask
    summit: int | None = None
    pinned: tuple[float, ...] = ()
    widths: Array | None = None

    @classmethod
    def even(cls, problem: Problem, end: float, count: int, summit: float | None = None) -> "Mesh":
        """Between the breaks, intervals no longer than a `count`th of the horizon."""
        times = np.append(problem.breaks[problem.breaks < end], end)
        if summit is not None:
            summit = float(np.clip(summit, times[0] + 2 * problem.instant, end - 2 * problem.instant))
            times = np.unique(np.append(times, summit + problem.instant * np.isin(summit, times)))
        node = None if summit is None else int(np.searchsorted(times, summit))
        mesh = cls(problem, times, np.zeros((len(times), len(problem.levers)), bool), node)
        return mesh.split(np.ceil(mesh.lengths * count / (end - problem.start) - 1e-9))

    def __len__(self) -> int:
        return len(self.times) - 1

    def split(self, pieces: NDArray) -> "Mesh":
        """Each interval cut into so many equal pieces."""
        counts = np.clip(pieces, 1, np.maximum(self.lengths / (100 * self.problem.instant), 1)).astype(int)
        old = np.append(0, np.cumsum(counts))
        times = np.interp(np.arange(old[-1] + 1), old, self.times)
        times[old] = self.times
        switches = np.zeros((len(times), self.switches.shape[1]), bool)
        switches[old] = self.switches
        return replace(self, times=times, switches=switches, summit=self.summit and int(old[self.summit]))

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.times)

    def at(self, fractions: Array) -> Array:
        """The times at these fractions of every interval."""
        return self.times[:-1, None] + self.lengths[:, None] * fractions

    def locate(self, times: Array) -> tuple[NDArray[np.intp], Array]:
        """The interval and the fraction of it for each time."""
        intervals = np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self) - 1)
        return intervals, np.clip((times - self.times[intervals]) / self.lengths[intervals], 0, 1)

    @cached_property
    def segments(self) -> NDArray[np.intp]:
        """The piece of the problem's timeline that starts at or holds each node."""
        return np.searchsorted(self.problem.breaks, self.times, side="right") - 1

    @cached_property
    def is_break(self) -> Mask:
        return self.problem.breaks[self.segments] == self.times

    @cached_property
    def is_anchor(self) -> Mask:
        """The nodes with a meaning. The others keep their relative places between these."""
        nodes = np.arange(len(self.times))
        return self.is_break | self.switches.any(axis=1) | (nodes == len(self)) | (nodes == self.summit)

    @cached_property
    def events(self) -> dict[int, list[int]]:
        """The events that fire at each node."""
        fired = self.problem.timelines[0].events
        return {int(k): fired[self.segments[k]] for k in np.flatnonzero(self.is_break) if self.segments[k] in fired}

    @cached_property
    def free(self) -> Mask:
        """Whether each lever is inside its window on each interval."""
        windows, middles = (
            np.array([(lever.start, lever.until) for lever in self.problem.levers]),
            self.at(np.array([0.5])),
        )
        return (middles > windows[:, 0]) & (middles < windows[:, 1])

    @cached_property
    def slots(self) -> NDArray[np.intp]:
        """Numbers the distinct values of the controls, by interval, end and lever; -1 outside a window."""
        fresh = np.ones((len(self.problem.levers), len(self), 2), bool)
        for j, lever in enumerate(self.problem.levers):
            if lever.changes is None:
                fresh[j, :, 0] = (self.is_break | self.switches[:, j])[:-1]
            else:
                period = np.searchsorted(lever.changes, self.at(np.array([0.5]))[:, 0])
                fresh[j, :, 0], fresh[j, :, 1] = np.diff(period, prepend=-1) > 0, False
        inside = self.free.T[:, :, None]
        return np.where(inside, np.cumsum(fresh & inside).reshape(fresh.shape) - 1, -1).transpose(1, 2, 0)

    @cached_property
    def data(self) -> Array:
        """The `data` argument of the graphs, by case and node: for the interval that starts there, or for the end."""
        problem, entries = self.problem, [lever.entry for lever in self.problem.levers]
        given = np.ones((len(self.times), problem.system.w.numel()), bool)
        given[:, entries] = ~np.vstack([self.free, self.free[-1]])
        rows, widths = [], np.zeros(len(problem.graphs.kinks)) if self.widths is None else self.widths
        for line, p in zip(problem.timelines, problem.cases.constants, strict=True):
            level, slope = (np.where(given, part[self.segments], 0) for part in (line.inputs, line.slopes))
            rows.append(pack(line.breaks[self.segments, None], level, slope, p, widths))
        return np.array(rows)
