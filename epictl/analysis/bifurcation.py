"""The equilibria as one parameter changes: branches, folds, Hopf points, and the kind of bifurcation at R0 = 1."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from epictl import limits
from epictl.analysis import equilibria
from epictl.analysis.continuation import Path, critical_modes
from epictl.analysis.equations import Balance
from epictl.analysis.parameters import Lever, figure_range
from epictl.analysis.problem import NotApplicable
from epictl.analysis.thresholds import roots, threshold
from epictl.model.numeric import Array
from epictl.model.result import Table

_GRID_POINTS = 81
_SEARCHES, _STARTS = 7, 12
_WIDENINGS = 3


@dataclass
class _Diagram:
    """The first branch is the disease-free one, which may be empty."""

    path: Path
    branches: list[list[Array]]
    critical: list[dict[str, Any]] = field(default_factory=list)
    folds: list[Array] = field(default_factory=list)

    def add(self, points: list[Array]) -> None:
        points, folds = self.path.with_folds(points)
        self.folds += [
            fold for fold in folds if not any(self.path.balance.are_same(fold[:-1], f[:-1]) for f in self.folds)
        ]
        self.branches += [points] if points[1:] else []

    def holds(self, z: Array, s: float) -> bool:
        known = (other for points in self.branches[1:] for other in self.path.crossings(points, s))
        return any(self.path.balance.are_same(z, other) for other in known)


def bifurcation(lever: Lever) -> tuple[dict[str, Any], Table]:
    lever = lever.switched_on()
    study, balance = lever.study, Balance(lever.study)
    if balance.size > limits.FOLLOWED_COMPARTMENTS:
        raise NotApplicable(f"continuation takes at most {limits.FOLLOWED_COMPARTMENTS} compartments")
    mark = threshold(lever) if study.infected.size else None
    marks = [] if mark is None else [mark]
    diagram = _diagram(lever, balance, *figure_range(lever, marks))
    for _ in range(_WIDENINGS):
        # A backward branch turns somewhere, perhaps beyond the range.
        wider = figure_range(lever, [2 * diagram.path.high])
        if diagram.folds or wider[1] <= diagram.path.high or all(c["kind"] != "backward" for c in diagram.critical):
            break
        diagram = _diagram(lever, balance, *wider)
    if not any(diagram.branches):
        raise NotApplicable(f"no equilibrium was found that can be followed as {lever.name} changes")
    path = diagram.path
    nearest = min(diagram.critical, key=lambda found: abs(found["value"] - lever.value), default={})
    hopf = [point for points in diagram.branches[1:] for point in _hopf_points(path, points)]
    summary = {"parameter": lever.name, **lever.describe(), "value": lever.value, "min": path.low, "max": path.high}
    summary |= {"kind": nearest.get("kind"), "critical": diagram.critical}
    for key, points in (("folds", diagram.folds), ("hopf", hopf)):
        summary[key] = [_describe(lever, balance, point) for point in points if path.low <= point[-1] <= path.high]
    return summary, _table(lever, diagram)


def _diagram(lever: Lever, balance: Balance, low: float, high: float) -> _Diagram:
    study, grid = lever.study, np.linspace(low, high, _GRID_POINTS)
    path = Path(
        balance,
        lambda s: (lever.settings(s), 1),
        lambda s: min((high - low) / 15, abs(s) + 1e-6 * (high - low)),
        low,
        high,
    )
    diagram = _Diagram(path, [[]])
    if study.infected.size:
        # Points near zero find a threshold that lies far below the others.
        fine = np.union1d(grid, low + (high - low) * np.geomspace(1e-9, 1e-2, 8))
        critical = roots(lambda s: _growth_rate(balance, lever.settings(s)), fine)
        for s in np.union1d(grid, critical):
            if (free := equilibria.disease_free(balance, lever.settings(s))) is not None:
                diagram.branches[0].append(np.append(free, s))
                if s in critical:
                    _add_critical(diagram, lever, free, s)
    for s in [lever.value, *np.linspace(low, high, 2 * _SEARCHES + 1)[1::2]]:
        for z in equilibria.search(balance, lever.settings(s), _STARTS) if low < s < high else ():
            if not diagram.holds(z, s) and equilibria.stability(balance, z, lever.settings(s))[1]:
                point, along = np.append(z, s), np.append(np.zeros(len(z)), 1)
                diagram.add([*path.follow(point, -along)[:0:-1], *path.follow(point, along)])
    return diagram


def _growth_rate(balance: Balance, q: Array) -> float:
    free = equilibria.disease_free(balance, q)
    return np.nan if free is None else balance.study.growth_rate(q, balance.full(free))


def _add_critical(diagram: _Diagram, lever: Lever, free: Array, s: float) -> None:
    """The infected u follow u' = a u^2 / 2 + b u (s - critical) on the centre manifold (Shi et al. 2021)."""
    path, study, q = diagram.path, lever.study, lever.settings(s)
    balance, step = path.balance, 1e-5 * (abs(s) or path.high - path.low)
    below, above = (_growth_rate(balance, lever.settings(s + side)) for side in (-step, step))
    found: dict[str, Any] = {"value": s, "kind": None, "a": None, "b": (above - below) / (2 * step)}
    diagram.critical.append(found)
    if modes := critical_modes(balance, free, q):
        right, left = modes
        rates, z = study.autonomous.rhs[balance.core.tolist()], study.autonomous.x[balance.core.tolist()]
        bend = ca.jtimes(ca.jtimes(rates, z, ca.SX(right)), z, ca.SX(right))
        a = left @ study.autonomous.bind(ca.densify(bend))(balance.full(free), q)[0]
        typical = np.abs(left) @ np.abs(balance.jacobian(free, q)) @ np.abs(right) / study.population
        found |= {
            "a": a,
            "kind": "forward" if a < -1e-9 * typical else "backward" if a > 1e-9 * typical else "degenerate",
        }
        points = path.leave(free, s, right)
        # The branch of an earlier threshold may end at this one.
        if points and not diagram.holds(points[len(points) // 2][:-1], points[len(points) // 2][-1]):
            diagram.add(points)


def _hopf_points(path: Path, points: list[Array]) -> Iterator[Array]:
    """Where an equilibrium gains or loses its stability through a pair of complex eigenvalues."""

    def rightmost(point: Array) -> complex:
        spectrum = path.balance.spectrum(point[:-1], path.conditions(point[-1])[0])
        return complex(spectrum.values[0]) if spectrum and len(spectrum.values) and not spectrum.flat else np.nan

    for (first, before), (second, after) in pairwise((point, rightmost(point)) for point in points):
        if before.real * after.real < 0 and (before.imag or after.imag):
            found = path.between(first, second, lambda point: rightmost(point).real / abs(rightmost(point)))
            yield from [found] if found is not None and rightmost(found).imag else []


def _describe(lever: Lever, balance: Balance, point: Array) -> dict[str, Any]:
    q = lever.settings(point[-1])
    number = lever.study.reproduction.number(q) if lever.study.infected.size else np.nan
    return {"value": point[-1], "R0": number, "state": equilibria.state(balance, point[:-1], q)}


def _table(lever: Lever, diagram: _Diagram) -> Table:
    path, rows = diagram.path, []
    for number, points in enumerate(diagram.branches):
        for point in _clipped(path, points):
            found = _describe(lever, path.balance, point)
            stable, _ = equilibria.stability(path.balance, point[:-1], lever.settings(point[-1]))
            word = {True: "stable", False: "unstable", None: "marginal"}[stable]
            head = {"branch.number": number, "branch.stability": word, "branch.R0": found["R0"]}
            rows.append(head | {f"parameters.{lever.name}": found["value"]} | found["state"])
    return {key: [row[key] for row in rows] for key in rows[0]}


def _clipped(path: Path, points: list[Array]) -> Iterator[Array]:
    """A branch ends with a step out of the range; bring that point back to the edge."""
    for index, point in enumerate(points):
        edge = float(np.clip(point[-1], path.low, path.high))
        if edge == point[-1]:
            yield point
        else:
            yield from (np.append(z, edge) for z in path.crossings(points[max(index - 1, 0) : index + 2], edge))
