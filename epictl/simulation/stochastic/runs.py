"""The state of every run of an ensemble."""

import numpy as np

from epictl.model.numeric import Array, Indices
from epictl.simulation.stochastic.process import Process


class Runs:
    """Each array has a row for each run. `peak` follows Process.tracked, and `holds` and `fired` Process.watched."""

    def __init__(self, process: Process, start: Array, count: int, seed: int) -> None:
        self.count, self.generator = count, np.random.default_rng(seed)
        self.t = np.full((count, 1), process.timeline.breaks[0])
        self.x = np.tile(start, (count, 1))
        self.moved = np.zeros((count, len(process.system.flows)))
        self.integrals = np.zeros((count, process.integrands.numel()))
        self.peak = np.full((count, process.tracked.numel()), -np.inf)
        self.peak_time = np.full_like(self.peak, process.timeline.breaks[0])
        self.at_peak = np.zeros((count, process.companions.numel()))
        self.holds = np.zeros((count, len(process.thresholds)))
        self.fired = np.zeros_like(self.holds)
        self.first_fired = np.full_like(self.holds, np.nan)
        # How far each run looks ahead, and how many steps its last exact stretch took.
        self.window = np.full((count, 1), process.span)
        self.steps = np.zeros((count, 1))
        # The state of each run's own generator, for its exact steps.
        self.stream = self.generator.integers(1, 2**32 - 2**15, (count, 6)).astype(float)

    def note_peaks(self, which: Indices | slice, values: Array) -> None:
        """Take in a row of Process.tracked, followed by Process.companions, for some of the runs."""
        peak = self.peak[which]
        values, companions = np.hsplit(values, [peak.shape[1]])
        higher = values > peak
        if count := companions.shape[1]:
            self.at_peak[which] = np.where(higher[:, -count:], companions, self.at_peak[which])
        self.peak[which] = np.where(higher, values, peak)
        self.peak_time[which] = np.where(higher, self.t[which], self.peak_time[which])
