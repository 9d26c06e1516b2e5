"""The box of parameters, and the matrix A = F - V of the infected at any point of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.analysis.parameters import Lever
from epictl.analysis.problem import NotApplicable
from epictl.model.numeric import Array, Mask, map_rows

_PROBES = 6


class Family:
    """A as a function of the levers' values and the susceptible share."""

    def __init__(self, levers: list[Lever]) -> None:
        self.levers, self.study = levers, levers[0].study
        study, autonomous, generation = self.study, self.study.autonomous, self.study.reproduction.generation
        # An infected compartment that only counts acts on nothing, and would add an eigenvalue of zero.
        kept = sorted({*generation.active.tolist(), *generation.transitions.sparsity().get_col()})
        if not kept:
            raise NotApplicable("nothing depends on the infected compartments")
        self.states = [study.system.states[index] for index in study.infected[kept]]
        share, flows = ca.SX.sym("share"), [study.system.flows[index] for index in study.infections]
        exposed = {flow.target for flow in flows if flow.source is not None}
        factors = ca.vertcat(*(share if index in exposed else ca.SX(1) for index in study.infected))
        block = (ca.mtimes(ca.diag(factors), generation.new) - generation.transitions)[kept, kept]
        self._function = ca.Function(
            "A", [autonomous.x, autonomous.q, share], [autonomous.at_start(ca.densify(block.T))]
        )
        self._moving = [entry for lever in levers if self._moves_state(lever) for entry in lever.entries]
        self._known: dict[bytes, Array] = {}

    @property
    def state_moves(self) -> bool:
        """Whether the disease-free state depends on the point."""
        return bool(self._moving)

    def _moves_state(self, lever: Lever) -> bool:
        """Tried with every lever off its value, since one at zero could hide another."""
        q = self._settings(np.array([[0.93 * other.value or 0.07 for other in self.levers]]))[0]
        before, after = map(self.study.reproduction.disease_free.at, (q, lever.settings(0.81 * lever.value or 0.19, q)))
        return not np.allclose(before, after, rtol=1e-12, atol=0)

    def _settings(self, points: Array) -> Array:
        q = np.tile(self.study.q, (len(points), 1))
        for lever, values in zip(self.levers, points.T, strict=True):
            q[:, lever.entries] = np.outer(values, lever.pattern)
        return q

    def _states(self, settings: Array) -> Array:
        if not self.state_moves:
            return np.tile(self.study.reference, (len(settings), 1))
        keys = [row.tobytes() for row in settings[:, self._moving]]
        for key, q in zip(keys, settings, strict=True):
            if key not in self._known:
                self._known[key] = self.study.reproduction.disease_free.at(q)
        return np.array([self._known[key] for key in keys])

    def reproduction_numbers(self, points: Array) -> Array:
        q = self._settings(points)
        return self.study.reproduction.numbers(q, self._states(q))

    def __call__(self, points: Array, share: float) -> Array:
        """A matrix for each point; points may be stacked in any shape."""
        q, size = self._settings(points.reshape(-1, points.shape[-1])), len(self.states)
        matrices = map_rows(self._function, self._states(q), q, [share])[0]
        if not np.isfinite(matrices).all():
            raise NotApplicable("the rates are not finite everywhere in the box. Look for a division by zero")
        return matrices.reshape(*points.shape[:-1], size, size)


def corner_choices(varied: Mask) -> Mask:
    """A row for each corner, true where it is at the upper end. Bit k of the row's number is the k-th one varied."""
    count = int(varied.sum())
    choices = np.zeros((2**count, len(varied)), dtype=bool)
    choices[:, varied] = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    return choices


@dataclass(frozen=True)
class Box:
    family: Family
    low: Array
    high: Array
    susceptible: tuple[float, float]

    @property
    def names(self) -> list[str]:
        return [lever.name for lever in self.family.levers]

    @property
    def varied(self) -> Mask:
        return self.high > self.low

    @cached_property
    def corners(self) -> Array:
        return np.where(corner_choices(self.varied), self.high, self.low)

    @cached_property
    def corner_matrices(self) -> Array:
        """At every corner with the most susceptibles, then at every corner with the fewest."""
        return np.concatenate([self.family(self.corners, share) for share in dict.fromkeys(self.susceptible[::-1])])

    def at(self, points: Array) -> Array:
        """With the most susceptibles, which is the worst case for fixed parameters."""
        return self.family(points, self.susceptible[1])

    def sample(self, count: int) -> Array:
        generator = np.random.default_rng(self.family.study.scenario.spec.solver.seed)
        return generator.uniform(self.low, self.high, (count, len(self.low)))

    def scaled(self, names: list[str], factor: float) -> "Box":
        factors = np.where([name in names or name.partition("[")[0] in names for name in self.names], factor, 1)
        return replace(self, low=self.low * factors, high=self.high * factors)

    def lines(self, index: int) -> Array:
        """The change in A along one parameter, from its low end; by line, step and entry."""
        points = np.repeat(self.sample(_PROBES)[:, None], 9, axis=1)
        points[:, :, index] = np.linspace(self.low[index], self.high[index], 9)
        matrices = self.at(points).reshape(_PROBES, 9, -1)
        changes = matrices - matrices[:, :1]
        return np.where(np.abs(changes) > 1e-13 * np.abs(matrices), changes, 0)

    @cached_property
    def bent(self) -> dict[str, bool]:
        """The parameters along which A leaves the straight line between its ends; with none, the corners span all A.

        For each, whether every entry of A at least moves one way.
        """
        found = {}
        for index in np.flatnonzero(self.varied).tolist():
            changes = self.lines(index)
            ends = changes[:, -1:]
            progress = (changes * ends).sum(axis=2) / np.maximum((ends**2).sum(axis=2), 1e-300)
            slack = 1e-7 * np.abs(changes).max(axis=1, keepdims=True)
            if (np.abs(changes - progress[..., None] * ends) > slack).any() or (np.diff(progress) < -1e-9).any():
                found[self.names[index]] = bool((np.diff(changes, axis=1) * np.where(ends < 0, -1, 1) >= -slack).all())
        return found

    def envelope(self) -> Array:
        """The corners' matrices, each entry at its greatest over the ends of the bent parameters."""
        matrices, varied = self.corner_matrices, np.flatnonzero(self.varied)
        for bit in reversed(range(len(varied))):
            if self.names[varied[bit]] in self.bent:
                matrices = (
                    matrices.reshape(-1, 2, 2**bit, *matrices.shape[1:]).max(axis=1).reshape(-1, *matrices.shape[1:])
                )
        return matrices
