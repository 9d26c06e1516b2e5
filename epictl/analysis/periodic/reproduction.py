"""The R0 of a periodic model (Bacaër and Guernaoui 2006), computed as Wang and Zhao (2008) do.

Along the periodic disease-free solution the infected follow z' = (F(t) - V(t)) z. R0 is the number by which F must be
divided for the largest Floquet multiplier of that system to be 1. An event that moves or removes infected people
multiplies z by its Jacobian (Yang and Xiao 2012).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import casadi as ca
import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epictl.analysis.periodic.disease_free import NEUTRAL, PeriodicDiseaseFree, without_infection
from epictl.analysis.periodic.periodicity import TimeDependence
from epictl.analysis.periodic.variational import Variational
from epictl.analysis.problem import TRACE, NotApplicable
from epictl.model.digraph import reachable
from epictl.model.numeric import Array, Mapped, Mask, column
from epictl.model.summaries.analyze import Equilibrium
from epictl.scenario.source import dotted
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import Timeline

# One group of the infected may fall this far behind another and still be followed accurately.
_FLOOR = 1e-25
# Roots are found to about the accuracy of the integration.
TOLERANCE = 1e-9
# R0 is sought between these.
_LEAST, _MOST = 1e-4, 1e7
# The logarithm of a multiplier within this of zero, and a relative change under this, are integration error.
_NOISE = 1e-7
# The logarithm of a multiplier of zero.
_EXTINCT = -1e3


@dataclass(frozen=True)
class Cycle:
    """One period with nobody infected: its timeline, the constants p, and the state x before its first events.

    If the state `drifts`, as a growing population does, then only F and V repeat.
    """

    line: Timeline
    p: Array
    x: Array
    drifts: bool = False

    @property
    def period(self) -> float:
        """Its length."""
        return float(self.line.breaks[-1] - self.line.breaks[0])


class PeriodicReproduction:
    """The periodic R0 of a problem, and the Floquet multipliers behind it. `own` is the cycle of its own constants.

    Weights are factors on the parts of F in `AnalysisProblem.new_by_source`.
    """

    def __init__(self, dependence: TimeDependence) -> None:
        self.dependence, self.problem, system = dependence, dependence.problem, dependence.system
        problem, generation = self.problem, self.problem.reproduction.generation
        line = dependence.one_period(system.values, thorough=True)
        dynamics = without_infection(problem, system)
        self.disease_free = PeriodicDiseaseFree(problem, dynamics)
        infected = problem.infected.tolist()
        self._jumps = [ca.jacobian(event.jump[infected], system.x[infected]) for event in system.events]
        links = sum(self._jumps, generation.transitions).sparsity().get_triplet()
        active = reachable(generation.infectious.tolist(), *links).tolist()
        self._active = active
        weights = ca.SX.sym("weight", len(problem.infections_by_source))
        without = generation.infections.without
        # F itself may be dense, so it is judged by the infections that one case in each compartment would cause.
        self._new = self._new_infections(ca.SX.ones(len(active)))
        self._matrices = column([self._new, generation.transitions.nz[:]])
        jumps = [without(jump[active, active]) for jump in self._jumps]
        self.infected = Variational(
            dynamics, len(active), lambda z: without(self._product(z, weights)), jumps, weights, _FLOOR, normalised=True
        )
        self._moving = column([dynamics.slope, *dynamics.jumps, system.initial, *dependence.timing])
        self._weights = np.ones(weights.numel())
        self._vector = np.ones(len(active))
        self._start = self._reference(system.values)
        self.own = self._cycle(line, system.values, self._start)
        if not self.own.drifts and problem.reproduction.disease_free.kind != "given":
            self.own = Cycle(line, system.values, self.disease_free.attracting(line, system.values, self.own.x))
        self._check()

    @property
    def work(self) -> int:
        """The work done so far: the steps of the integrator, each weighted by the size of what it carries."""
        return self.infected.work + self.disease_free.variational.work

    def _new_infections(self, z: ca.SX) -> ca.SX:
        """The new infections in each of the system's transitions (rows), for each column of active infected z."""
        problem = self.problem
        directions = ca.SX(problem.system.x.numel(), z.size2())
        directions[problem.infected[self._active].tolist(), :] = z
        return problem.reproduction.generation.infections.new_slopes(directions)

    def _product(self, z: ca.SX, weights: ca.SX) -> ca.SX:
        """(F - V) z, with a weight on each part of F."""
        problem, active = self.problem, self._active
        new = self._new_infections(z)
        result = -ca.mtimes(problem.reproduction.generation.transitions[active, active], z)
        rows = {state: row for row, state in enumerate(problem.infected[active].tolist())}
        for part, flows in enumerate(problem.infections_by_source.values()):
            for index in flows:
                if (row := rows.get(problem.system.flows[index].target)) is not None:
                    result[row, :] += weights[part] * new[index, :]
        return result

    def _reference(self, p: Array) -> Array:
        """The whole state from which the periodic solution is sought."""
        problem = self.problem
        state = problem.system.constant(problem.system.initial, p)
        state[: problem.autonomous.size] = problem.reproduction.disease_free.at(problem.autonomous.settings(p))
        return state

    def cycle(self, p: Array) -> Cycle:
        """The disease-free period at other constants."""
        line, own = self.dependence.one_period(p), self.own
        changed = self.problem.system.p[np.flatnonzero(p != own.p).tolist(), 0]
        reference = self._reference(p)
        if np.array_equal(reference, self._start) and not ca.depends_on(self._moving, changed):
            return Cycle(line, p, own.x, own.drifts)
        # This is near the solution, and has the conserved totals of the new constants.
        shifted = own.x + np.nan_to_num(reference - self._start)
        is_possible = (shifted[self.problem.system.people] >= 0).all()
        return self._cycle(line, p, shifted if is_possible else reference, own.drifts)

    def _cycle(self, line: Timeline, p: Array, start: Array, drifts: bool = False) -> Cycle:
        if not drifts and (x := self.disease_free.solve(line, p, start)) is not None:
            return Cycle(line, p, x)
        first = self.disease_free.follow(line, p, start)
        second = self.disease_free.follow(line, p, first.nodes[-1, -1, : len(start)])
        times = (first.starts + first.ends)[:-1] / 2
        before, after = (run.evaluate(self._matrices, times) for run in (first, second))
        if not (np.abs(after - before) <= _NOISE * np.abs(before).max(axis=0)).all():
            raise NotApplicable(
                "with nobody infected, the other compartments do not settle into a cycle of this period. Balance the "
                "births and the deaths, or remove analyze.period"
            )
        return Cycle(line, p, start, drifts=True)

    @cached_property
    def solution(self) -> Solution:
        """The run along `own`."""
        return self.disease_free.follow(self.own.line, self.own.p, self.own.x)

    @property
    def has_imports(self) -> bool:
        """Whether flows or events bring infected people at some time, even when nobody is infected."""
        system, infected = self.dependence.system, self.problem.infected.tolist()
        arrivals = [graph[infected] for graph in (system.rhs, *(event.jump for event in self.dependence.events))]
        return bool((self.solution.on_nodes(column(arrivals)) > 0).any())

    def _check(self) -> None:
        """Refuse what the theory does not cover: negative transmission, and infections made by an event."""
        new = self.solution.on_nodes(self._new)
        if new.min(initial=0) < -_NOISE * np.abs(new).max(initial=0):
            raise NotApplicable("a flow of new infections is negative for part of the period. Keep its rate above 0")
        for event, jump in zip(self.dependence.system.events, self._jumps, strict=True):
            if event.condition is None and self.solution.on_nodes(ca.sum1(jump).T).max() > 1 + _NOISE:
                raise NotApplicable(
                    f"{dotted(event.path)} multiplies the infected, and R0 counts only infections by flows. Write it "
                    "as a brief rise in the rate of a flow"
                )

    def is_sensible(self, cycle: Cycle) -> bool:
        """Whether no flow has turned negative at some time of the period, as one does when a share passes 1."""
        return not (self._negative_flows(cycle) & ~self._negative_already).any()

    def _negative_flows(self, cycle: Cycle) -> Mask:
        line, state = cycle.line, cycle.x.copy()
        state[: self.problem.autonomous.size] += TRACE * self.problem.population
        times = np.union1d(np.linspace(line.breaks[0], line.breaks[-1], 65)[:-1], line.breaks[:-1])
        inputs = line.inputs_at(times, np.searchsorted(line.breaks, times, side="right") - 1)
        return self._flows(times[:, None], state, inputs, cycle.p)[0].min(axis=0) < 0

    @cached_property
    def _negative_already(self) -> Mask:
        return self._negative_flows(self.own)

    @cached_property
    def _flows(self) -> Mapped:
        """The rates of the flows, and what each event leaves in the compartments."""
        system = self.dependence.system
        left = [event.jump[system.people] for event in self.dependence.events]
        return Mapped(system.function(system.switches.pointwise(column([system.rates, *left]))))

    def log_multiplier(self, cycle: Cycle, weights: Array | float = 1.0) -> float:
        """The logarithm of the largest Floquet multiplier of the infected."""
        weights = weights * self._weights
        if self.infected.width < self.infected.size:
            return self._by_arnoldi(cycle, weights)
        matrix, log = self.infected.monodromy(cycle.line, cycle.p, cycle.x, weights)
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        return float(log + np.log(radius)) if radius else _EXTINCT

    def _by_arnoldi(self, cycle: Cycle, weights: Array) -> float:
        """The same for many compartments, from a few runs of one column each."""

        def image(vector: Array) -> tuple[Array, float]:
            _, end, logs = self.infected.run(cycle.line, cycle.p, cycle.x, vector.reshape(-1, 1), weights)
            return end.ravel(), float(logs[0])

        start, log = image(self._vector)
        if not start.any():
            return _EXTINCT

        def product(vector: Array) -> Array:
            end, own = image(vector)
            return end * np.exp(own - log)

        size = self.infected.size
        try:
            values = eigs(LinearOperator((size, size), product, dtype=float), 1, v0=start, ncv=8, tol=1e-8, maxiter=40)
        except ArpackError:
            raise NotApplicable("the largest Floquet multiplier was not found. Give a multiple of the period") from None
        return float(log + np.log(np.abs(values[0][0])))

    def number(self, cycle: Cycle, guess: float = 1.0) -> float:
        """R0 along a cycle."""

        @cache
        def excess(log_number: float) -> float:
            return self.log_multiplier(cycle, np.exp(-log_number))

        near = float(np.log(guess))
        step = np.copysign(0.7, excess(near))
        while excess(near) * excess(near + step) > 0:
            near, step = near + step, 1.3 * step
            if near > np.log(_MOST):
                raise NotApplicable("some of the infected never stop transmitting, so R0 is infinite. Let them leave")
            if near < np.log(_LEAST):
                raise NotApplicable(
                    f"R0 is under {_LEAST:g}: once the disease-free state repeats, next to nobody can be infected. "
                    "Look for susceptibles or vectors who are never replaced"
                )
        return float(np.exp(root(excess, near, near + step)))

    def growth_rate(self) -> float:
        """The mean growth rate of the first cases over a period, which is their largest Floquet exponent."""
        log = self.log_multiplier(self.own)
        return 0.0 if abs(log) <= _NOISE else log / self.own.period

    def state(self) -> Array:
        """The compartments at the start of a period, after its events."""
        return self.solution.states(self.own.line.breaks[:1])[0, : self.problem.autonomous.size]

    def describe(self, growth_rate: float) -> Equilibrium:
        """The periodic solution as the summary gives it, with its leading Floquet exponents as the eigenvalues."""
        own, state = self.own, self.state()
        counters = np.setdiff1d(np.arange(len(state)), self.disease_free.free)
        state[counters[self.solution.nodes[-1, -1, counters] != own.x[counters]]] = np.nan
        multipliers = np.linalg.eigvals(self.disease_free.jacobian(own.line, own.p, own.x)).astype(complex)
        neutral = np.abs(multipliers - 1) <= NEUTRAL
        # Smaller multipliers are lost in the error of the integration.
        exponents = [growth_rate, *np.log(multipliers[~neutral & (np.abs(multipliers) > _NOISE)]) / own.period]
        if self._switches_on_state():
            exponents = [growth_rate]
        rightmost = max(np.real(exponents))
        undecided = rightmost == 0 or (rightmost < 0 and self._switches_on_state())
        free = np.union1d(self.disease_free.free, self.problem.infected)
        laws = self.problem.autonomous.conserved(free[free < len(state)], self.problem.q) if neutral.any() else ()
        return {
            "state": dict(self.problem.labelled(state).items()),
            "disease_free": True,
            "stable": None if undecided else bool(rightmost < 0),
            "isolated": bool(neutral.sum() <= len(laws)),
            "eigenvalues": [
                {"real": float(np.real(value)), "imag": float(np.imag(value))}
                for value in sorted(exponents, key=lambda value: (-np.real(value), -np.imag(value)))
            ],
        }

    def _switches_on_state(self) -> bool:
        """Whether a switch on the state flips along the solution. The Jacobian of the uninfected leaves that out."""
        switches = self.problem.system.switches
        chosen = np.flatnonzero(~switches.timed).tolist()
        values = self.solution.on_nodes(switches.pointwise(switches.values[chosen, 0])) if chosen else np.zeros((1, 1))
        return bool(np.ptp(values, axis=(0, 1)).any())


def root(function: Callable[[float], float], first: float, second: float) -> float:
    """The root of a function that changes sign between two points."""
    return float(brentq(function, first, second, xtol=TOLERANCE * min(max(abs(first), abs(second)), 1), rtol=TOLERANCE))
