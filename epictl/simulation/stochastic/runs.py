"""The state of every run of an ensemble."""

import numpy as np

from epictl.model.numeric import Array, Indices
from epictl.simulation.stochastic.process import JumpProcess
from epictl.tolerances import SAME_HEIGHT


class RunStates:
    """The current state of all stochastic runs. Each array has a row for each run.

    `t` and `x` are the time and the state, and `flow_counts` counts each flow's transitions so far. `integrals`,
    `peak` and `at_peak` have a column for each of the process's `integrands`, `maximands` and `companions`. `holds`,
    `fired` and `first_fired` have one for each threshold event: whether its condition is true, how often it has
    fired, and when it first did.
    """

    def __init__(self, process: JumpProcess, start: Array, count: int, seed: int) -> None:
        self.count, self.generator = count, np.random.default_rng(seed)
        self.t = np.full((count, 1), process.timeline.breaks[0])
        self.x = np.tile(start, (count, 1))
        self.flow_counts = np.zeros((count, len(process.system.flows)))
        self.integrals = np.zeros((count, process.integrands.numel()))
        self.peak = np.full((count, process.maximands.numel()), -np.inf)
        self.peak_time = np.full_like(self.peak, process.timeline.breaks[0])
        self.at_peak = np.zeros((count, process.companions.numel()))
        self.holds = np.zeros((count, len(process.thresholds)))
        self.fired = np.zeros_like(self.holds)
        self.first_fired = np.full_like(self.holds, np.nan)
        # The length of each run's next window, and the number of exact steps that it took in the last call.
        self.window = np.full((count, 1), process.span)
        self.steps = np.zeros((count, 1))
        # The state of each run's own generator, for its exact steps.
        self.stream = self.generator.integers(1, 2**32 - 2**15, (count, 6)).astype(float)

    def record_peaks(self, which: Indices | slice, values: Array) -> None:
        """Update the peaks of some runs, given a row of the process's `maximands` and `companions` for each."""
        peak = self.peak[which]
        values, companions = np.hsplit(values, [peak.shape[1]])
        # Of peaks that differ only by rounding, the first is the one to give.
        higher = values * (1 - SAME_HEIGHT * np.sign(values)) > peak
        if count := companions.shape[1]:
            self.at_peak[which] = np.where(higher[:, -count:], companions, self.at_peak[which])
        self.peak[which] = np.where(higher, values, peak)
        self.peak_time[which] = np.where(higher, self.t[which], self.peak_time[which])
