"""The box of parameters, and the matrix A = F - V of the infected at any point of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.analysis.parameters import ScalarParameter
from epictl.analysis.problem import NotApplicable
from epictl.model.numeric import Array, Mask, map_rows
from epictl.scenario.dimensions import Cell
from epictl.tolerances import TINY

_PROBES = 6
# A disease-free state that changes by less than this share has not moved.
_SAME_STATE = 1e-12
# A change in an entry of A under this share of it is a rounding error.
_ROUNDING = 1e-13
# A is nonlinear in a parameter if it leaves the line between its ends by this share of its change.
_OFF_THE_LINE = 1e-7
# The same holds if it goes back along that line by this share of its length.
_BACKTRACK = 1e-9


class MatrixFamily:
    """The Jacobian A = F - V of the infected `states`, as a function of some parameters and the susceptible share.

    A point has a value for each of `parameters`. The share multiplies the infections of susceptible people.
    """

    def __init__(self, parameters: list[ScalarParameter]) -> None:
        self.parameters, self.problem = parameters, parameters[0].problem
        problem = self.problem
        autonomous, generation = problem.autonomous, problem.reproduction.generation
        # An infected compartment that only counts acts on nothing, and would add an eigenvalue of zero.
        kept = sorted({*generation.active.tolist(), *generation.transitions.sparsity().get_col()})
        if not kept:
            raise NotApplicable("nothing depends on the infected compartments")
        self.states = [problem.system.states[index] for index in problem.infected[kept]]
        share = ca.SX.sym("share")
        parts = (part if name is None else share * part for name, part in problem.new_by_source.items())
        block = sum(parts, -generation.transitions)[kept, kept]
        self._function = ca.Function(
            "A", [autonomous.x, autonomous.q, share], [autonomous.at_start(ca.densify(block.T))]
        )
        self._moving = [
            entry for parameter in parameters if self._moves_state(parameter) for entry in parameter.entries
        ]
        self._known: dict[bytes, Array] = {}

    @property
    def state_moves(self) -> bool:
        """Whether the disease-free state depends on the point."""
        return bool(self._moving)

    def _moves_state(self, parameter: ScalarParameter) -> bool:
        """Whether a parameter moves the disease-free state. All are put off their values, as a zero could hide it."""
        q = self._settings(np.array([[0.93 * other.value or 0.07 for other in self.parameters]]))[0]
        before, after = map(
            self.problem.reproduction.disease_free.at, (q, parameter.settings(0.81 * parameter.value or 0.19, q))
        )
        return not np.allclose(before, after, rtol=_SAME_STATE, atol=0)

    def _settings(self, points: Array) -> Array:
        q = np.tile(self.problem.q, (len(points), 1))
        for parameter, values in zip(self.parameters, points.T, strict=True):
            parameter.assign(q, values)
        return q

    def _states(self, settings: Array) -> Array:
        if not self.state_moves:
            return np.tile(self.problem.reference, (len(settings), 1))
        keys = [row.tobytes() for row in settings[:, self._moving]]
        for key, q in zip(keys, settings, strict=True):
            if key not in self._known:
                self._known[key] = self.problem.reproduction.disease_free.at(q)
        return np.array([self._known[key] for key in keys])

    def reproduction_numbers(self, points: Array) -> Array:
        """R0 at each row of `points`."""
        q = self._settings(points)
        return self.problem.reproduction.numbers(q, self._states(q))

    def __call__(self, points: Array, share: float) -> Array:
        """A matrix for each point; points may be stacked in any shape."""
        q, size = self._settings(points.reshape(-1, points.shape[-1])), len(self.states)
        matrices = map_rows(self._function, self._states(q), q, [share])[0]
        if not np.isfinite(matrices).all():
            raise NotApplicable("the rates are not finite everywhere in the box. Look for a division by zero")
        return matrices.reshape(*points.shape[:-1], size, size)


def corner_choices(varied: Mask) -> Mask:
    """The corners of a box as rows of a mask, true at an upper end.

    Bit k of a row's number belongs to the k-th of the `varied` parameters.
    """
    count = int(varied.sum())
    choices = np.zeros((2**count, len(varied)), dtype=bool)
    choices[:, varied] = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    return choices


@dataclass(frozen=True)
class Box:
    """A box of parameters from `low` to `high`, with a range for the susceptible share, and A over it."""

    family: MatrixFamily
    low: Array
    high: Array
    susceptible: tuple[float, float]

    @property
    def names(self) -> list[Cell]:
        """The name of each parameter."""
        return [parameter.name for parameter in self.family.parameters]

    @property
    def varied(self) -> Mask:
        """Which parameters have a range of more than one value."""
        return self.high > self.low

    @cached_property
    def corners(self) -> Array:
        """A row of values for each corner, in the order of `corner_choices`."""
        return np.where(corner_choices(self.varied), self.high, self.low)

    @cached_property
    def corner_matrices(self) -> Array:
        """A at every corner with the most susceptibles, then at every corner with the fewest."""
        return np.concatenate([self.family(self.corners, share) for share in dict.fromkeys(self.susceptible[::-1])])

    def at(self, points: Array) -> Array:
        """A at each point, with the most susceptibles, which is the worst case for fixed parameters."""
        return self.family(points, self.susceptible[1])

    def sample(self, count: int) -> Array:
        """Uniform random points, one in each row. Every call starts from the problem's seed."""
        generator = np.random.default_rng(self.family.problem.seed)
        return generator.uniform(self.low, self.high, (count, len(self.low)))

    def scaled(self, names: list[str], factor: float) -> "Box":
        """The box with both ends of the named parameters multiplied by a factor."""
        factors = np.where([name in names or name.name in names for name in self.names], factor, 1)
        return replace(self, low=self.low * factors, high=self.high * factors)

    def lines(self, index: int) -> Array:
        """The change in A along one parameter from its low end, on some random lines, as (lines, steps, entries)."""
        points = np.repeat(self.sample(_PROBES)[:, None], 9, axis=1)
        points[:, :, index] = np.linspace(self.low[index], self.high[index], 9)
        matrices = self.at(points).reshape(_PROBES, 9, -1)
        changes = matrices - matrices[:, :1]
        return np.where(np.abs(changes) > _ROUNDING * np.abs(matrices), changes, 0)

    @cached_property
    def nonlinear(self) -> dict[str, bool]:
        """The parameters along which A leaves the straight line between its ends, and whether it is monotone in each.

        With none, every A of the box is a convex combination of those at the corners.
        """
        found: dict[str, bool] = {}
        for index in np.flatnonzero(self.varied).tolist():
            changes = self.lines(index)
            ends = changes[:, -1:]
            progress = (changes * ends).sum(axis=2) / np.maximum((ends**2).sum(axis=2), TINY)
            slack = _OFF_THE_LINE * np.abs(changes).max(axis=1, keepdims=True)
            if (np.abs(changes - progress[..., None] * ends) > slack).any() or (np.diff(progress) < -_BACKTRACK).any():
                found[self.names[index]] = bool((np.diff(changes, axis=1) * np.where(ends < 0, -1, 1) >= -slack).all())
        return found

    def envelope(self) -> Array:
        """The corners' matrices, each entry at its greatest over the ends of the nonlinear parameters."""
        matrices, varied = self.corner_matrices, np.flatnonzero(self.varied)
        for bit in reversed(range(len(varied))):
            if self.names[varied[bit]] in self.nonlinear:
                matrices = (
                    matrices.reshape(-1, 2, 2**bit, *matrices.shape[1:]).max(axis=1).reshape(-1, *matrices.shape[1:])
                )
        return matrices
