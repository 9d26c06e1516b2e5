"""The equilibria as one parameter changes: branches, folds, Hopf points, and the kind of bifurcation at R0 = 1."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import casadi as ca
import numpy as np

from epictl import limits
from epictl.analysis import equilibria
from epictl.analysis.continuation import Continuation, critical_modes
from epictl.analysis.equations import EquilibriumEquations
from epictl.analysis.parameters import ScalarParameter, figure_range
from epictl.analysis.problem import NotApplicable
from epictl.analysis.thresholds import roots, threshold
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.model.summaries.analyze import Bifurcation, BranchPoint, CriticalPoint

_GRID_POINTS = 81
# Further points, as shares of the range, which find a threshold that lies far below the others.
_NEAR_ZERO = np.geomspace(1e-9, 1e-2, 8)
_SEARCHES, _STARTS = 7, 12
_WIDENINGS = 3
_STABILITY = {True: "stable", False: "unstable", None: "marginal"}
# Steps shrink with the parameter, down to this share of its range, so that a branch can pass zero.
_LEAST_SCALE = 1e-6
# The relative step of the central difference that gives the coefficient b.
_DIFFERENCE_STEP = 1e-5
# R0 is this close to 1 at a true threshold.
_AT_ONE = 1e-3
# A coefficient a under this share of the size of its terms is zero but for rounding.
_DEGENERATE = 1e-9


@dataclass
class _Diagram:
    """The branches found so far, each a list of points. The first is the disease-free one, which may be empty."""

    continuation: Continuation
    branches: list[list[Array]]
    critical: list[CriticalPoint] = field(default_factory=list)
    folds: list[Array] = field(default_factory=list)

    def add(self, points: list[Array]) -> None:
        """Add a branch, and those of its folds that are new."""
        points, folds = self.continuation.with_folds(points)
        self.folds += [
            fold
            for fold in folds
            if not any(self.continuation.equations.are_same(fold[:-1], f[:-1]) for f in self.folds)
        ]
        self.branches += [points] if points[1:] else []

    def holds(self, z: Array, s: float) -> bool:
        """Whether a known endemic branch passes through z at the parameter's value s."""
        known = (other for points in self.branches[1:] for other in self.continuation.crossings(points, s))
        return any(self.continuation.equations.are_same(z, other) for other in known)


def bifurcation(parameter: ScalarParameter) -> tuple[Bifurcation, Table]:
    """The bifurcation diagram over one parameter: its special points, and a table of its branches."""
    parameter = parameter.switched_on()
    problem, equations = parameter.problem, EquilibriumEquations(parameter.problem)
    if equations.size > limits.FOLLOWED_COMPARTMENTS:
        raise NotApplicable(f"continuation takes at most {limits.FOLLOWED_COMPARTMENTS} compartments")
    critical_value = threshold(parameter) if problem.infected.size else None
    critical_values = [] if critical_value is None else [critical_value]
    diagram = _diagram(parameter, equations, *figure_range(parameter, critical_values))
    for _ in range(_WIDENINGS):
        # A backward branch turns somewhere, perhaps beyond the range.
        wider = figure_range(parameter, [2 * diagram.continuation.high])
        if (
            diagram.folds
            or wider[1] <= diagram.continuation.high
            or all(c["kind"] != "backward" for c in diagram.critical)
        ):
            break
        diagram = _diagram(parameter, equations, *wider)
    if not any(diagram.branches):
        raise NotApplicable(f"no equilibrium was found that can be followed as {parameter.name} changes")
    continuation = diagram.continuation
    nearest = min(diagram.critical, key=lambda found: abs(found["value"] - parameter.value), default=None)
    hopf = [point for points in diagram.branches[1:] for point in _hopf_points(continuation, points)]

    def described(points: list[Array]) -> list[BranchPoint]:
        return [
            _describe(parameter, equations, point)
            for point in points
            if continuation.low <= point[-1] <= continuation.high
        ]

    summary = Bifurcation(
        parameter=parameter.name,
        value=parameter.value,
        unit=parameter.describe()["unit"],
        min=continuation.low,
        max=continuation.high,
        kind=nearest["kind"] if nearest else None,
        critical=diagram.critical,
        folds=described(diagram.folds),
        hopf=described(hopf),
    )
    return summary, _table(parameter, diagram)


def _diagram(parameter: ScalarParameter, equations: EquilibriumEquations, low: float, high: float) -> _Diagram:
    """Follow the branches that leave the disease-free state, and then any others that a search finds."""
    problem, grid = parameter.problem, np.linspace(low, high, _GRID_POINTS)
    continuation = Continuation(
        equations,
        lambda s: (parameter.settings(s), 1),
        lambda s: min((high - low) / 15, abs(s) + _LEAST_SCALE * (high - low)),
        low,
        high,
    )
    diagram = _Diagram(continuation, [[]])
    if problem.infected.size:
        fine = np.union1d(grid, low + (high - low) * _NEAR_ZERO)
        critical = roots(lambda s: _growth_rate(equations, parameter.settings(s)), fine)
        # The growth rate is also lost in rounding where the infected all but stop leaving, and R0 is huge.
        if not problem.reproduction.fault:
            critical = [s for s in critical if abs(problem.reproduction.number(parameter.settings(s)) - 1) < _AT_ONE]
        for s in np.union1d(grid, critical):
            if (free := equilibria.disease_free(equations, parameter.settings(s))) is not None:
                diagram.branches[0].append(np.append(free, s))
                if s in critical:
                    _add_critical(diagram, parameter, free, s)
    for s in [parameter.value, *np.linspace(low, high, 2 * _SEARCHES + 1)[1::2]]:
        for z in equilibria.search(equations, parameter.settings(s), _STARTS) if low < s < high else ():
            if not diagram.holds(z, s) and equilibria.stability(equations, z, parameter.settings(s))[1]:
                point, along = np.append(z, s), np.append(np.zeros(len(z)), 1)
                diagram.add([*continuation.follow(point, -along)[:0:-1], *continuation.follow(point, along)])
    return diagram


def _growth_rate(equations: EquilibriumEquations, q: Array) -> float:
    free = equilibria.disease_free(equations, q)
    return np.nan if free is None else equations.problem.growth_rate(q, equations.full(free))


def _add_critical(diagram: _Diagram, parameter: ScalarParameter, free: Array, s: float) -> None:
    """Classify the transcritical bifurcation at s, and follow the endemic branch that starts there.

    The infected u follow u' = a u^2 / 2 + b u (s - critical) on the centre manifold (Shi et al. 2021).
    """
    continuation, problem = diagram.continuation, parameter.problem
    q = parameter.settings(s)
    equations, step = continuation.equations, _DIFFERENCE_STEP * (abs(s) or continuation.high - continuation.low)
    below, above = (_growth_rate(equations, parameter.settings(s + side)) for side in (-step, step))
    found: CriticalPoint = {"value": s, "kind": None, "a": None, "b": (above - below) / (2 * step)}
    diagram.critical.append(found)
    if modes := critical_modes(equations, free, q):
        right, left = modes
        rates, z = problem.autonomous.rhs[equations.indices.tolist()], problem.autonomous.x[equations.indices.tolist()]
        curvature = ca.jtimes(ca.jtimes(rates, z, ca.SX(right)), z, ca.SX(right))
        a = float(left @ problem.autonomous.bind(ca.densify(curvature))(equations.full(free), q)[0])
        typical = np.abs(left) @ np.abs(equations.jacobian(free, q)) @ np.abs(right) / problem.population
        found["a"] = a
        found["kind"] = (
            "forward" if a < -_DEGENERATE * typical else "backward" if a > _DEGENERATE * typical else "degenerate"
        )
        points = continuation.branch_from(free, s, right)
        # The branch of an earlier threshold may end at this one.
        if points and not diagram.holds(points[len(points) // 2][:-1], points[len(points) // 2][-1]):
            diagram.add(points)


def _hopf_points(continuation: Continuation, points: list[Array]) -> Iterator[Array]:
    """Where an equilibrium gains or loses its stability through a pair of complex eigenvalues."""

    def rightmost(point: Array) -> complex:
        spectrum = continuation.equations.spectrum(point[:-1], continuation.conditions(point[-1])[0])
        return complex(spectrum.values[0]) if spectrum and len(spectrum.values) and not spectrum.zeros else np.nan

    for (first, before), (second, after) in pairwise((point, rightmost(point)) for point in points):
        if before.real * after.real < 0 and (before.imag or after.imag):
            found = continuation.between(first, second, lambda point: rightmost(point).real / abs(rightmost(point)))
            yield from [found] if found is not None and rightmost(found).imag else []


def _describe(parameter: ScalarParameter, equations: EquilibriumEquations, point: Array) -> BranchPoint:
    q = parameter.settings(point[-1])
    number = parameter.problem.reproduction.number(q) if parameter.problem.infected.size else np.nan
    return {"value": point[-1], "R0": number, "state": equilibria.state(equations, point[:-1], q)}


def _table(parameter: ScalarParameter, diagram: _Diagram) -> Table:
    """A row for each point of each branch."""
    continuation = diagram.continuation
    rows = [
        (number, point) for number, points in enumerate(diagram.branches) for point in _clipped(continuation, points)
    ]
    found = [_describe(parameter, continuation.equations, point) for _, point in rows]
    stable = [
        equilibria.stability(continuation.equations, point[:-1], parameter.settings(point[-1]))[0] for _, point in rows
    ]
    table: Table = {
        "branch.number": np.array([number for number, _ in rows]),
        "branch.stability": [_STABILITY[verdict] for verdict in stable],
        "branch.R0": np.array([item["R0"] for item in found]),
        f"parameters.{parameter.name}": np.array([item["value"] for item in found]),
    }
    return table | {name: np.array([item["state"][name] for item in found]) for name in found[0]["state"]}


def _clipped(continuation: Continuation, points: list[Array]) -> Iterator[Array]:
    """A branch's points, with any that lies outside the range brought back to its edge."""
    for index, point in enumerate(points):
        edge = float(np.clip(point[-1], continuation.low, continuation.high))
        if edge == point[-1]:
            yield point
        else:
            yield from (np.append(z, edge) for z in continuation.crossings(points[max(index - 1, 0) : index + 2], edge))
