"""A layered drawing of a directed graph, top to bottom (Sugiyama, Tagawa and Toda 1981).

Boxes take the even rows. Every edge has a point in each row that it passes, and the first of them carries its label,
so that labels get room as boxes do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

_SWEEPS = 12
# In pixels. Points that are packed tight leave no room at all, which rounding may make negative.
_ROUNDING = 1e-6


@dataclass(eq=False)
class Point:
    """A box, a label or a bend. `x` is its centre."""

    row: int
    width: float
    x: float = 0.0
    above: list["Point"] = field(default_factory=list, repr=False)
    below: list["Point"] = field(default_factory=list, repr=False)


@dataclass(frozen=True)
class Edge:
    """An edge between two boxes, given by their numbers; None is the outside. `width` is that of its label."""

    source: int | None
    target: int | None
    width: float


@dataclass(frozen=True)
class Route:
    """An edge's points from top to bottom. An `upward` edge runs the other way."""

    points: list[Point]
    label: Point
    upward: bool


def arrange(widths: Sequence[float], edges: Sequence[Edge], gap: float) -> tuple[list[Point], list[Route]]:
    """A point for each box and a route for each edge, at least `gap` apart in each row. Rows and x count from 0."""
    boxes = [Point(2 * rank, width) for rank, width in zip(_ranks(len(widths), edges), widths, strict=True)]
    routes = [_route(edge, boxes) for edge in edges]
    points = list(dict.fromkeys([*boxes, *(point for route in routes for point in route.points)]))
    top = min(point.row for point in points)
    rows: list[list[Point]] = [[] for _ in range(top, max(point.row for point in points) + 1)]
    for point in points:
        point.row -= top
        rows[point.row].append(point)
    rows = _ordered(rows)
    _place(rows, gap)
    for route in sorted(routes, key=lambda route: -len(route.points)) * 3:
        _straighten(route.points[1:-1], rows, gap)
    left = min(point.x - point.width / 2 for point in points)
    for point in points:
        point.x -= left
    return boxes, routes


def _ranks(count: int, edges: Sequence[Edge]) -> list[int]:
    """The layer of each box, which is below those that feed it. An edge that would close a cycle points upward."""
    pairs = [(edge.source, edge.target) for edge in edges if edge.source is not None and edge.target is not None]
    reaches = np.eye(count, dtype=bool)
    downward = []
    # The order in which compartments are listed says which edges are the returns, such as waning.
    for source, target in sorted(pairs, key=lambda pair: pair[0] > pair[1]):
        upper, lower = (target, source) if reaches[target, source] else (source, target)
        reaches |= np.outer(reaches[:, upper], reaches[lower])
        downward.append((upper, lower))
    ranks = [0] * count
    for upper, lower in sorted(downward, key=lambda pair: reaches[:, pair[0]].sum()):
        ranks[lower] = max(ranks[lower], ranks[upper] + 1)
    for box in {upper for upper, _ in downward} - {lower for _, lower in downward}:
        ranks[box] = min(ranks[lower] for upper, lower in downward if upper == box) - 1
    return ranks


def _route(edge: Edge, boxes: list[Point]) -> Route:
    source, target = (None if end is None else boxes[end] for end in (edge.source, edge.target))
    upward = bool(source and target and source.row > target.row)
    upper, lower = (target, source) if upward else (source, target)
    label = Point(upper.row + 1 if upper else boxes[edge.target or 0].row - 1, edge.width)
    bends = [Point(row, 0) for row in range(label.row + 1, lower.row)] if lower else []
    points = [point for point in (upper, label, *bends, lower) if point]
    for high, low in pairwise(points):
        high.below.append(low)
        low.above.append(high)
    return Route(points, label, upward)


def _ordered(rows: list[list[Point]]) -> list[list[Point]]:
    """The rows, reordered to reduce crossings by the barycentre heuristic.

    Each row is sorted by its neighbours' mean position, down and up in turn. The order with fewest crossings is kept.
    """
    for row in rows:
        _space_evenly(row)
    trials = []
    for sweep in range(_SWEEPS):
        side = "below" if sweep % 2 else "above"
        for row in rows[:: -1 if sweep % 2 else 1]:
            # A point with no neighbour on that side stays beside those that share its neighbour on the other.
            row[:: -1 if sweep % 4 > 1 else 1] = list(row)
            row.sort(key=lambda point: _barycentre(point, side))
            _space_evenly(row)
        for row in rows:
            _swap_neighbours(row)
        crossings = sum(_crossings(left.below, right.below) for row in rows for left, right in combinations(row, 2))
        trials.append((crossings, [list(row) for row in rows]))
    return min(trials, key=lambda trial: trial[0])[1]


def _space_evenly(row: list[Point]) -> None:
    for index, point in enumerate(row):
        point.x = (index + 0.5) / len(row)


def _barycentre(point: Point, side: str) -> float:
    return fmean(other.x for other in getattr(point, side) or [point])


def _crossings(of_left: list[Point], of_right: list[Point]) -> int:
    return sum(first.x > second.x for first in of_left for second in of_right)


def _swap_neighbours(row: list[Point]) -> None:
    for index in [*range(len(row) - 1)] * 3:
        left, right = row[index : index + 2]
        kept = _crossings(left.above, right.above) + _crossings(left.below, right.below)
        if _crossings(right.above, left.above) + _crossings(right.below, left.below) < kept:
            row[index : index + 2] = right, left
            left.x, right.x = right.x, left.x


def _place(rows: list[list[Point]], gap: float) -> None:
    """Move each point towards its neighbours, as near as keeping the row's order and gaps allows."""
    filled = [row for row in rows if row]
    points = [point for row in rows for point in row]
    for row in [*filled, *reversed(filled)] * 3 * _SWEEPS:
        spacing = np.cumsum([0, *((left.width + right.width) / 2 + gap for left, right in pairwise(row))])
        wanted = [fmean(other.x for other in [*point.above, *point.below] or points) for point in row]
        # Bends weigh more, so that long edges run straight; loose ends weigh least.
        weights = [len(point.above) * len(point.below) * (1 if point.width else 4) + 0.2 for point in row]
        for point, x in zip(row, isotonic_regression(wanted - spacing, weights=weights).x + spacing, strict=True):
            point.x = float(x)


def _straighten(points: list[Point], rows: list[list[Point]], gap: float) -> None:
    """Put an edge's points in one vertical line, if their neighbours leave room for that."""
    low, high = -np.inf, np.inf
    for point in points:
        row, margin = rows[point.row], point.width / 2 + gap
        index = row.index(point)
        low = max([low, *(other.x + other.width / 2 + margin for other in row[:index])])
        high = min([high, *(other.x - other.width / 2 - margin for other in row[index + 1 :])])
    if points[1:] and low <= high + _ROUNDING:
        x = min(max(fmean(point.x for point in points), low), high)
        for point in points:
            point.x = x
