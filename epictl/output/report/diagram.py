"""A model's flow diagram, as shapes for the page's SVG."""

import textwrap
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

from epictl.output.report import layout
from epictl.scenario.schema.spec import Model, Move

# A larger diagram could not be read.
MOST_COMPARTMENTS = 40
MOST_FLOWS = 120
# In pixels.
_LINE_HEIGHT = 14
_PADDING = 7
_GAP = 16
_ROW_GAP = 28
_MARGIN = 6


@dataclass(frozen=True)
class Text:
    """Lines of text in a rectangle, which is given by its centre."""

    lines: list[str]
    x: float
    y: float
    width: float
    height: float
    infected: bool = False


@dataclass(frozen=True)
class Diagram:
    """A flow diagram, in pixels: a box for each compartment, and a label and an SVG path for each arrow.

    `within` names the flows that move people between the strata of a compartment, which have no arrow.
    """

    width: float
    height: float
    boxes: list[Text]
    labels: list[Text]
    arrows: list[str]
    within: list[str]


def flow_diagram(model: Model) -> Diagram | None:
    """The diagram of a model's compartments and flows. It is None if there are no flows, or too many to read."""
    drawn = {name: flow for name, flow in model.rated_flows.items() if flow.source != flow.target}
    if not drawn or len(model.compartments) > MOST_COMPARTMENTS or len(drawn) > MOST_FLOWS:
        return None
    numbers = {name: index for index, name in enumerate(model.compartments)}
    names = [[*_wrapped(name), *_wrapped(model.labels.get(name, ""))] for name in numbers]
    joined: dict[tuple[int | None, int | None], list[str]] = {}
    for name, flow in drawn.items():
        ends = numbers.get(flow.source or ""), numbers.get(flow.target or "")
        joined.setdefault(ends, []).append(_words(model, name))
    words = [_wrapped(", ".join(flows)) for flows in joined.values()]
    edges = [layout.Edge(*ends, _width(lines)) for ends, lines in zip(joined, words, strict=True)]
    points, routes = layout.arrange([max(_width(lines) * 1.1 + 20, 72) for lines in names], edges, _GAP)

    heights = {point: _LINE_HEIGHT * len(lines) + 2 * _PADDING for point, lines in zip(points, names, strict=True)}
    heights |= {route.label: _LINE_HEIGHT * len(lines) + 2 for route, lines in zip(routes, words, strict=True)}
    rows = _Rows(heights, points)
    boxes = [rows.text(p, lines, name in model.infected) for p, lines, name in zip(points, names, numbers, strict=True)]
    labels = [rows.text(route.label, lines) for route, lines in zip(routes, words, strict=True)]
    right = max(point.x + point.width / 2 for point in [*points, *(p for route in routes for p in route.points)])
    within = [
        _words(model, name)
        for name, flow in model.flows.items()
        if isinstance(flow, Move) or (flow.ends and name not in drawn)
    ]
    return Diagram(right + 2 * _MARGIN, rows.bottom, boxes, labels, [rows.arrow(route) for route in routes], within)


def _words(model: Model, flow: str) -> str:
    return model.labels.get(flow) or flow.replace("_", " ").strip() or flow


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 16, max_lines=3, placeholder="…")


def _width(lines: list[str]) -> float:
    """The width of some lines of text in pixels. It is a generous guess, since the reader's font is not known."""

    def advance(letter: str) -> float:
        return (
            12.5 if unicodedata.east_asian_width(letter) in "WF" else 9 if letter.isupper() or letter in "mw" else 6.8
        )

    return max((sum(map(advance, line)) for line in lines), default=0) + 4


class _Rows:
    """The heights at which the layout's rows stand."""

    def __init__(self, heights: dict[layout.Point, int], boxes: list[layout.Point]) -> None:
        self.boxes = boxes
        self.heights = heights
        self.spans: list[tuple[float, float]] = []
        self.bottom = float(_MARGIN)
        for row in range(max(point.row for point in heights) + 1):
            members = [point for point in heights if point.row == row]
            # Edges that go far sideways need more room to turn.
            sideways = max((abs(point.x - other.x) for point in members for other in point.above), default=0)
            top = self.bottom + (_ROW_GAP + min(sideways / 8, 40) if row else 0)
            self.bottom = top + max((heights[point] for point in members), default=0)
            self.spans.append((top, self.bottom))
        self.bottom += _MARGIN

    def text(self, point: layout.Point, lines: list[str], infected: bool = False) -> Text:
        return Text(
            lines, point.x + _MARGIN, sum(self.spans[point.row]) / 2, point.width, self.heights[point], infected
        )

    def arrow(self, route: layout.Route) -> str:
        """An SVG path. It runs straight through each row, and curves between rows."""
        first, *inner, last = route.points
        corners = self._leaving(first, route.points[1], 1)
        corners += [(point.x, y) for point in inner for y in self.spans[point.row]]
        corners += self._leaving(last, route.points[-2], -1)[::-1]
        corners = [(x + _MARGIN, y) for x, y in corners[:: -1 if route.upward else 1]]
        curves = (
            f"C{x:.1f} {(y + v) / 2:.1f} {u:.1f} {(y + v) / 2:.1f} {u:.1f} {v:.1f}"
            for (x, y), (u, v) in pairwise(corners)
        )
        return f"M{corners[0][0]:.1f} {corners[0][1]:.1f}{''.join(curves)}"

    def _leaving(self, end: layout.Point, towards: layout.Point, down: int) -> list[tuple[float, float]]:
        """A short straight piece from an end's side: in line with the next point, if there is room for that."""
        others = sorted(end.below if down > 0 else end.above, key=lambda point: point.x)
        place = others.index(towards)
        room = (end.width / 2 - _PADDING) * bool(end in self.boxes)
        gap = min(2 * room / len(others), _GAP)
        x = min(max(towards.x, end.x - room + place * gap), end.x + room - (len(others) - 1 - place) * gap)
        span = self.spans[end.row]
        return [(x, sum(span) / 2 + down * self.heights[end] / 2), (x, span[down > 0] + down * 8)]
