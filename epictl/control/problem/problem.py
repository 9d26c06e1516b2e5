"""An optimal control problem, ready for either method."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from epictl import limits
from epictl.control.problem.controls import Lever, levers
from epictl.control.problem.hamiltonian import Hamiltonian
from epictl.control.problem.standard_form import Graphs
from epictl.model.horizon import end_range
from epictl.model.numeric import Array
from epictl.model.schedules import Interpolant
from epictl.model.system import System
from epictl.simulation import timeline
from epictl.simulation.deterministic import Integrator
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.timeline import Timeline


@dataclass(frozen=True)
class Cases:
    """The parameter sets that one policy must serve: their constants, weights in the objective, and constraints.

    `enforced` has a row for each case and a column for each of Graphs.limits.
    """

    constants: Array
    weights: Array
    enforced: NDArray[np.bool_]


@dataclass(frozen=True)
class Problem:
    """`ends` holds the least, the guessed and the greatest final time."""

    metrics: RunMetrics
    levers: tuple[Lever, ...]
    graphs: Graphs
    hamiltonian: Hamiltonian
    integrator: Integrator
    rough_integrator: Integrator
    start: float
    ends: tuple[float, float, float]
    cases: Cases

    @classmethod
    def of(cls, system: System) -> "Problem":
        """`system` must have the scenario's controls as driven inputs."""
        metrics, start, ends = RunMetrics.of(system), system.calendar.start, end_range(system)
        found = levers(system, start, ends[2])
        graphs = Graphs(metrics, found)
        rtol = min(system.number(system.scenario.spec.solver.rtol, ("solver", "rtol")), 1e-8)
        integrators = (
            Integrator(system, metrics.integrands_and_flows, rtol),
            Integrator(system, metrics.integrands_and_flows, 1e-4),
        )
        cases = Cases(system.values[None], np.ones(1), np.ones((1, len(graphs.limits)), bool))
        return cls(metrics, tuple(found), graphs, Hamiltonian(graphs), *integrators, start, ends, cases)

    def unrestricted(self) -> "Problem":
        """Without `hold` and `levels`, where the controls allow that."""
        graphs, instants = self.graphs, [self.graphs.terminal, *self.graphs.jumps]
        return replace(
            self,
            levers=tuple(
                replace(lever, levels=None, changes=lever.changes if graphs.uses(instants, j) else None)
                for j, lever in enumerate(self.levers)
            ),
        )

    def penalised(self, weights: Array) -> "Problem":
        """With a running cost on the square of each path's excess, in place of the path constraints."""
        goal = self.metrics.objective
        assert goal is not None
        excesses = (ca.fmax(limit.residual, 0) for limit in self.graphs.path_limits)
        cost = sum(float(weight) * excess**2 for weight, excess in zip(weights, excesses, strict=True))
        objective = replace(goal, running=goal.running + goal.sign * cost)
        metrics = RunMetrics(self.system, objective, [item for item in self.metrics.constraints if item.kind != "path"])
        graphs, levers = Graphs(metrics, self.levers), tuple(replace(lever, changes=None) for lever in self.levers)
        return replace(self, metrics=metrics, graphs=graphs, hamiltonian=Hamiltonian(graphs), levers=levers)

    @property
    def system(self) -> System:
        return self.metrics.system

    @property
    def sign(self) -> float:
        """-1 where the objective as written is maximised."""
        assert self.metrics.objective is not None
        return self.metrics.objective.sign

    @property
    def has_peak(self) -> bool:
        return self.graphs.paths.numel() > len(self.graphs.path_limits)

    @property
    def free_end(self) -> bool:
        return self.ends[0] < self.ends[2]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return np.array([lever.low for lever in self.levers]), np.array([lever.high for lever in self.levers])

    @cached_property
    def initial_states(self) -> Array:
        """By case, before any event at the start."""
        return np.array([self.system.constant(self.system.initial, p)[self.graphs.kept] for p in self.cases.constants])

    @cached_property
    def instant(self) -> float:
        """A time too short to matter, yet well above rounding."""
        return 1e-9 * (self.ends[1] - self.start) + 1e3 * timeline.resolution(self.start, self.ends[2])

    @cached_property
    def timelines(self) -> list[Timeline]:
        """For each case, up to the greatest final time. The controls follow their baselines outside their windows."""
        system, end = self.system, self.ends[2]
        stops = [[lever.start, lever.until, *(() if lever.changes is None else lever.changes)] for lever in self.levers]
        always = {lever.name for lever in self.levers if lever.start <= self.start and lever.until >= end}
        schedules = {
            item.name: Interpolant(np.zeros(1), np.zeros((1, item.values.size1())))
            for item in system.inputs
            if item.name in always
        }
        lines = [
            timeline.build(system, p, self.start, end, schedules, np.concatenate(stops)) for p in self.cases.constants
        ]
        if any(line.events != lines[0].events or not np.array_equal(line.breaks, lines[0].breaks) for line in lines):
            raise system.scenario.error(("draws",), "optimize needs the times of events and schedules to be certain")
        if len(lines[0].breaks) > limits.MESH_INTERVALS:
            message = (
                f"events, schedules and holds cut it into over {limits.MESH_INTERVALS:,} pieces, too many to optimise"
            )
            raise system.scenario.error(("time", "end"), message)
        return lines

    @property
    def breaks(self) -> Array:
        """The times at which something jumps, with the start and the greatest final time."""
        return self.timelines[0].breaks

    def end_range(self, end: float) -> tuple[float, float]:
        """How far a final time may move without crossing a break."""
        if not self.free_end:
            return end, end
        after = min(max(int(np.searchsorted(self.breaks, end)), 1), len(self.breaks) - 1)
        clear = after == len(self.breaks) - 1 and after not in self.timelines[0].events
        high = self.breaks[after] - (0 if clear else 4 * self.instant)
        return min(max(self.breaks[after - 1] + 4 * self.instant, self.ends[0]), high), high
