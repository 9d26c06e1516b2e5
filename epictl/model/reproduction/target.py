"""A parameter written as `{R0: 2.5}`: the value at which R0, at time.start, meets that target.

R0 must be monotone in the parameter. Otherwise solutions can be missed.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from epictl.model.autonomous import AutonomousSystem
from epictl.model.numeric import Array, Mapped, column
from epictl.model.ranges import declared_range
from epictl.model.reproduction.disease_free import DiseaseFree
from epictl.model.reproduction.r0 import Reproduction
from epictl.model.system import System
from epictl.scenario.names import formulas

# In the logarithm of R0: a search ends at the first, and a result that misses by the second is no solution.
_TOLERANCE, _MISS = 1e-12, 1e-8
_SECANT_STEPS = 12
# The sizes among which a solution is looked for, and how often and how finely an interval is then divided.
_SIZES = np.logspace(-15, 15, 61)
_DIVISIONS, _PARTS = 18, 8
_DIFFERENCE_STEP = 1e-5
# Rates are tried for their sign with this share of the population in each infected state.
_FEW = 1e-6
_CELLS_AT_ONCE = 4_000_000
_NO_R0 = "there is no R0 to solve for"


def target_warnings(system: System) -> list[str]:
    """What the state takes for granted at which a parameter is solved for R0; nothing if none is."""
    return system.target.warnings(system.values) if isinstance(system.target, SolvedEntry) else []


class _Unsolved(Exception):
    """The reason why no value meets the target."""


class _Numbers:
    """R0 and its target, for many rows of a system's constants at once."""

    def __init__(self, system: System, name: str) -> None:
        self.index = system.constants.index(name)
        autonomous = AutonomousSystem(system, system.calendar.start)
        definition = system.scenario.names.definitions[name]
        self.reproduction = Reproduction(autonomous)
        generation, start = self.reproduction.generation, ca.SX(system.calendar.start)
        inputs = [item.at(start) for item in system.inputs]
        settings = column([system.p, *inputs, system.initial[autonomous.size :, :]])

        def at_start(graph: ca.SX) -> ca.SX:
            return ca.substitute(autonomous.at_start(column([graph])), autonomous.q, settings)

        infected = autonomous.x[generation.infected.tolist()]
        rates = at_start(system.rates)
        own = np.flatnonzero(ca.which_depends(rates, system.p[self.index], 1, True)).tolist()
        rates = ca.substitute(rates[own, :], infected, ca.repmat(_FEW * ca.sum1(autonomous.x), infected.numel()))
        nonzeros = ca.SX(0, 1)
        if not generation.is_large:
            nonzeros = at_start(generation.function(system.t, system.x, system.w, system.p))
        target = system.scope.scalar(definition.value.R0, (*definition.path, "R0"))
        self._evaluate = Mapped(ca.Function("f", [autonomous.x, system.p], [nonzeros, column([rates])]))
        self._settings = Mapped(ca.Function("f", [system.p], [settings]))
        self._target = Mapped(ca.Function("f", [system.p], [column([target])]))
        # The entries of p that can move the disease-free state.
        given = formulas(system.scenario.spec.analyze and system.scenario.spec.analyze.disease_free)
        moving = [system.initial[: autonomous.size], *(system.scope.array(item, path).graph for path, item in given)]
        moving.append(ca.substitute(autonomous.rhs, infected, ca.SX.zeros(infected.numel())))
        self._moving = np.flatnonzero(ca.which_depends(at_start(column(moving)), system.p, 1, False))
        self._disease_free = {(system.values[self._moving] == 0).tobytes(): self.reproduction.disease_free}

    def targets(self, rows: Array) -> Array:
        """The target for each row."""
        return self._target(rows)[0][:, 0]

    def numbers(self, rows: Array) -> Array:
        """R0 for each row; NaN where there is none, or where the parameter makes a rate negative."""
        generation = self.reproduction.generation
        size = max(_CELLS_AT_ONCE // (len(generation.active) ** 2 + 1), 1)
        if len(rows) > size:
            return np.concatenate([self.numbers(rows[k : k + size]) for k in range(0, len(rows), size)])
        _, first, group = np.unique(rows[:, self._moving], axis=0, return_index=True, return_inverse=True)
        with np.errstate(all="ignore"):
            states = np.array([self._state(q) for q in self._settings(rows[first])[0]])[group]
        nonzeros, rates = self._evaluate(states, rows)
        negative = (rates < 0).any(axis=1) | (states[:, self.reproduction.autonomous.system.people] < 0).any(axis=1)
        if generation.is_large:
            return np.where(negative, np.nan, self.reproduction.numbers(self._settings(rows)[0], states))
        return np.where(negative, np.nan, generation.radii(nonzeros))

    def withheld(self, row: Array) -> str | None:
        """The cause and the cure if there is no R0 for a row."""
        q = self._settings(row[None])[0][0]
        with np.errstate(all="ignore"):
            return self.reproduction.undefined(q, self._state(q))

    def doubts(self, row: Array) -> list[str]:
        """The warnings about the disease-free state of a row."""
        with np.errstate(all="ignore"):
            return self.reproduction.doubts(self._settings(row[None])[0][0])

    def _state(self, q: Array) -> Array:
        """The disease-free state. Which rule gives it can depend on which rates are zero, such as that of births."""
        zeros, reproduction = (q[self._moving] == 0).tobytes(), self.reproduction
        if zeros not in self._disease_free:
            self._disease_free[zeros] = DiseaseFree(reproduction.autonomous, reproduction.generation.infections, q)
        return self._disease_free[zeros].at(q)

    def errors(self, rows: Array, values: Array) -> Array:
        """log(R0/target) with the parameter at each of `values`, for one row or for a row each."""
        rows = np.array(np.broadcast_to(rows, (len(values), rows.shape[-1])))
        rows[:, self.index] = values
        with np.errstate(all="ignore"):
            return np.log(self.numbers(rows) / self.targets(rows))


class TargetSolver:
    """Solves for the parameter `name` of a system in which no control is driven.

    `value` is the solution for the scenario's own constants, or NaN. Other rows start from it by the secant method,
    whose first step is exact where R0 is proportional to a power of the parameter. What that leaves is bracketed.
    """

    def __init__(self, system: System, name: str) -> None:
        self.system, self.name = system, name
        self._numbers = _Numbers(system, name)
        if fault := self._numbers.reproduction.fault:
            raise system.scenario.error(system.scenario.names.definitions[name].path, f"{_NO_R0}: {fault}")
        self.index = self._numbers.index
        self._low, self._high = declared_range(system, name)
        self.value = float(system.values[self.index])
        # The slope of log R0: by the logarithm of the parameter if it is a power law, and else by the parameter.
        self._slope = self._power()
        self._is_power = bool(np.isfinite(self._slope))
        self.value = float(self.solve(system.values[None])[0])
        if not self._is_power and np.isfinite(self.value):
            row = system.values.copy()
            row[self.index] = self.value
            self._slope = float(self._differences(row, [self.index])[0])

    def solve(self, rows: Array) -> Array:
        """The parameter's value for each row of constants; NaN where none meets the target."""
        values = self._secant(rows) if np.isfinite(self._slope) else np.full(len(rows), np.nan)
        for row in np.flatnonzero(np.isnan(values)):
            try:
                values[row] = self._bracket(rows[row])
            except _Unsolved:
                continue
        return values

    def failure(self, row: Array) -> str:
        """Why `solve` gives no value for a row."""
        try:
            self._bracket(row)
        except _Unsolved as error:
            return str(error)
        return "this does not give a finite number"

    def doubts(self, row: Array) -> list[str]:
        """The warnings about the disease-free state of a solved row."""
        return self._numbers.doubts(row)

    def slopes(self, row: Array, indices: Sequence[int]) -> Array:
        """The derivative of the solution by some other entries of a solved row, by the implicit function theorem."""
        slopes = self._differences(row, [self.index, *indices])
        return -slopes[1:] / slopes[0]

    def _differences(self, row: Array, indices: Sequence[int]) -> Array:
        """The derivatives of log(R0/target): central differences, or one-sided where R0 has only one side."""
        steps = _DIFFERENCE_STEP * np.where(row[indices] == 0, _DIFFERENCE_STEP, np.abs(row[indices]))
        moves = np.zeros((len(indices), len(row)))
        moves[np.arange(len(indices)), indices] = steps
        rows = np.vstack([row + moves, row - moves, row])
        errors = self._numbers.errors(rows, rows[:, self.index])
        above, below = (errors[:-1] - errors[-1]).reshape(2, -1)
        return np.where(np.isnan(above), -below, np.where(np.isnan(below), above, (above - below) / 2)) / steps

    def _power(self) -> float:
        """The power of the parameter to which R0 is proportional; NaN if there is none."""
        errors = self._numbers.errors(self.system.values, self.value * np.exp([-3.0, -1.0, 0.0]))
        if self.value <= 0 or not np.isfinite(errors).all():
            return np.nan
        far, near = np.diff(errors) / [2, 1]
        return float(near) if abs(far - near) < _MISS * abs(near) else np.nan

    def _secant(self, rows: Array) -> Array:
        """The secant method on all rows at once. A step to where there is no R0 is halved."""
        result, waiting = np.full(len(rows), np.nan), np.arange(len(rows))
        points = np.full(len(rows), np.log(self.value) if self._is_power else self.value)
        before, errors_before = np.full((2, len(rows)), np.nan)
        for _ in range(_SECANT_STEPS):
            if not waiting.size:
                break
            with np.errstate(all="ignore"):
                values = np.exp(points) if self._is_power else points
                errors = self._numbers.errors(rows[waiting], values)
                slopes = np.where(np.isnan(before), self._slope, (errors - errors_before) / (points - before))
                usable = np.isfinite(errors)
                following = np.where(usable, points - errors / slopes, (points + before) / 2)
            done = np.abs(errors) <= _TOLERANCE
            result[waiting[done]] = values[done]
            kept = ~done & np.isfinite(following)
            before = np.where(usable, points, before)[kept]
            errors_before = np.where(usable, errors, errors_before)[kept]
            points, waiting = following[kept], waiting[kept]
        return np.where((self._low <= result) & (result <= self._high), result, np.nan)

    def _bracket(self, row: Array) -> float:
        """The one solution that a grid brackets in the declared range; a negative one only if there is no other."""
        name, target = self.name, float(self._numbers.targets(row[None])[0])
        if not 0 < target < np.inf:
            raise _Unsolved(f"the target for R0 is {target:g}, but it must be a positive number")
        seen: list[Array] = []
        for sign in (1, -1):
            values = np.unique(np.clip(sign * np.append(0, _SIZES), self._low, self._high))
            found = self._roots(row, values, _DIVISIONS, seen)
            if len(found) > 1:
                both = f"both at {name} = {found[0]:.6g} and at {found[1]:.6g}"
                raise _Unsolved(f"R0 is {target:g} {both}. Give {name} a min or a max under model.parameters")
            if found:
                return found[0]
        numbers = target * np.exp(np.concatenate(seen))
        if np.isnan(numbers).all():
            reason = self._numbers.withheld(np.where(np.isnan(row), self.system.values, row))
            raise _Unsolved(f"{_NO_R0}: {reason or f'every value of {name} makes a rate or a compartment negative'}")
        least, greatest = np.nanmin(numbers), np.nanmax(numbers)
        if least >= greatest * (1 - _MISS):
            raise _Unsolved(f"R0 is {least:.6g} whatever {name} is at time.start, so {name} cannot make it {target:g}")
        span = f"is never below {least:.6g}" if target < least else f"is never above {greatest:.6g}"
        span = "jumps over it" if least < target < greatest else span
        bounded = np.isfinite([self._low, self._high]).any()
        within = f" from {self._low:g} to {self._high:g}, the model's range," if bounded else ""
        advice = f"at the values tried. If R0 rises and then falls with {name}, give {name} a min and a max"
        raise _Unsolved(f"no value of {name}{within} makes R0 {target:g}: R0 {span} {advice}")

    def _roots(self, row: Array, values: Array, divisions: int, seen: list[Array]) -> list[float]:
        """The solutions among ascending values. Intervals over which the error changes sign are divided further.

        Failing those, so is one at whose end R0 ceases to exist. `seen` gathers the errors that were met.
        """
        errors = self._numbers.errors(row, values)
        seen.append(errors)
        best = int(np.argmin(np.nan_to_num(np.abs(errors), nan=np.inf)))
        if not divisions:
            return [float(values[best])] if abs(errors[best]) < _MISS else []
        known = ~np.isnan(errors)
        crossed = known[:-1] & known[1:] & ((errors[:-1] < 0) != (errors[1:] < 0))
        if not crossed.any() and (np.abs(errors) <= _TOLERANCE).sum() == 1:
            return [float(values[best])]
        intervals = np.flatnonzero(crossed if crossed.any() else known[:-1] != known[1:])
        # Within one interval, further crossings are rounding error.
        intervals = intervals if divisions == _DIVISIONS else intervals[:1]
        parts = (np.linspace(values[k], values[k + 1], _PARTS + 1) for k in intervals)
        return [root for part in parts for root in self._roots(row, part, divisions - 1, seen)]


class SolvedEntry:
    """The solved entry of a system's p. The `solver` has a system of its own, with the controls at their baselines."""

    def __init__(self, system: System, solver: TargetSolver) -> None:
        self.name, self.index, self._solver = solver.name, system.constants.index(solver.name), solver
        places = {cell: place for place, cell in enumerate(solver.system.constants)}
        self._places = [places[cell] for cell in system.constants]

    def solve(self, rows: Array) -> Array:
        """The entry's value for each row of p; NaN where none meets the target."""
        return self._solver.solve(self._own(rows))

    def failure(self, p: Array) -> str:
        """Why there is no value at p."""
        return self._solver.failure(self._own(p))

    def warnings(self, p: Array) -> list[str]:
        """The warnings about the state that R0 is taken at, for a p whose own entry is already solved."""
        return [f"{self.name} is solved for R0, and {doubt}" for doubt in self._solver.doubts(self._own(p))]

    def slopes(self, p: Array, indices: Sequence[int]) -> Array:
        """The entry's derivative by each of p[indices], at a p whose own entry is already solved."""
        return self._solver.slopes(self._own(p), [self._places[index] for index in indices])

    def _own(self, p: Array) -> Array:
        result = np.tile(self._solver.system.values, (*p.shape[:-1], 1))
        result[..., self._places] = p
        return result
