"""The times at which the switches on time jump, found before a run.

The switches are taken level by level, the innermost first, so that each one's argument is continuous between the
times found so far. An argument that is affine in t is solved for. Any other is searched by subdivision with interval
arithmetic, which cannot miss a crossing however brief (Snyder 1992).
"""

import math
from collections.abc import Mapping, Sequence
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from epictl import limits, tolerances
from epictl.model.numeric import Array, Indices, Mapped, Mask, column
from epictl.model.schedules import Interpolant, SegmentInputs
from epictl.model.switches import Switches
from epictl.model.system import System
from epictl.simulation.enclosure import shape

# Modes are read at this share of a segment: not its middle, where `abs(t - 20) > 0` is false for an instant.
_INSIDE = 0.381966
# The search goes this share of the run's largest time past its end, for the modes just after it.
_BEYOND = 1e-9
# A time within this many resolutions of a number of so many digits is that number, as 3/(1/7) is 21.
SNAP_RESOLUTIONS, SNAP_DIGITS = 16, 9
_PARTS = np.linspace(0, 1, 9)
_MOST_INTERVALS = 2_000_000

_SEARCHES: "WeakKeyDictionary[Switches, _Search]" = WeakKeyDictionary()


class _TooMany(Exception):
    """The switch with this number jumps more often than a run can follow."""


def mode_schedule(
    system: System, p: Array, start: float, end: float, schedules: Mapping[str, Interpolant]
) -> Interpolant:
    """The modes of all switches as a schedule of steps, given those of the inputs. A mode on the state is NaN."""
    switches = system.switches
    if not switches.timed.any():
        return Interpolant(np.array([start]), np.full((1, len(switches)), np.nan))
    if switches not in _SEARCHES:
        _SEARCHES[switches] = _Search(system)
    try:
        return _SEARCHES[switches](p, start, end, schedules)
    except _TooMany as error:
        message = f"a condition or a floor here changes more than {limits.INTEGRATION_STEPS:,} times in the run"
        advice = "or its two sides differ only by rounding. Use its mean value, or a shorter run"
        raise system.scenario.error(switches.paths[error.args[0]], f"{message}, {advice}") from None


class _Search:
    """The timed switches of one system. It remembers its last answer, and what that depended on.

    Its functions take a point: t, then `SegmentInputs.symbols` for the modes and the inputs that matter, then the
    constants that matter.
    """

    def __init__(self, system: System) -> None:
        switches = system.switches
        timed = np.flatnonzero(switches.timed).tolist()
        arguments = switches.arguments[timed]
        self._size = len(switches)
        self._constants = np.flatnonzero(_used(arguments, system.p))
        used = _used(arguments, system.w)
        items = {item.name: item for item in system.inputs if used[item.entries].any()}
        self._names = list(items)
        w = column([switches.modes, *(system.w[item.entries] for item in items.values())])
        sloped = [item.linear for item in items.values() for _ in item.cells]
        entries = [slice(k, k + 1) for k in self._size + np.flatnonzero(sloped)]
        inputs = SegmentInputs(w.numel(), entries, guarded=False)
        point = column([system.t, inputs.symbols, system.p[self._constants.tolist(), :]])
        self._levels = []
        while timed:
            waits = ca.which_depends(switches.arguments[timed], switches.modes[timed], 1, True)
            own = [number for number, waiting in zip(timed, waits, strict=True) if not waiting]
            graphs = ca.substitute([switches.arguments[own], switches.values[own]], [w], [inputs.at(system.t)])
            self._levels.append(_Level(np.array(own), switches.rounds[own], point, *graphs))
            timed = [number for number, waiting in zip(timed, waits, strict=True) if waiting]
        self._last: dict[tuple[bytes, ...], Interpolant] = {}

    def __call__(self, p: Array, start: float, end: float, schedules: Mapping[str, Interpolant]) -> Interpolant:
        own = [schedules[name] for name in self._names]
        arrays = [np.array([start, end]), p[self._constants], *(a for item in own for a in (item.times, item.values))]
        key = tuple(array.tobytes() for array in arrays)
        if (found := self._last.get(key)) is None:
            found = self._solve(p[self._constants], start, end, own)
            self._last = {key: found}
        return found

    def _solve(self, constants: Array, start: float, end: float, schedules: Sequence[Interpolant]) -> Interpolant:
        scale = max(abs(start), abs(end)) or 1.0
        tolerance = tolerances.TIME_RESOLUTION * scale
        edges = np.array([start, end + _BEYOND * scale])
        edges = _with(edges, np.concatenate([[end], *(item.times for item in schedules)]), tolerance)
        modes = np.full((len(edges) - 1, self._size), np.nan)

        def points() -> Array:
            starts = edges[:-1]
            pieces = [(modes, np.zeros_like(modes)), *(item.after(starts, tolerance) for item in schedules)]
            levels, slopes = zip(*pieces, strict=True)
            inside = starts + _INSIDE * np.diff(edges)
            return np.column_stack([inside, starts, *levels, *slopes, np.tile(constants, (len(starts), 1))])

        for level in self._levels:
            times = level.crossings(points(), edges, tolerance)
            short = np.round(times, SNAP_DIGITS - math.ceil(math.log10(scale)))
            finer = _with(edges, np.where(abs(short - times) < SNAP_RESOLUTIONS * tolerance, short, times), tolerance)
            if len(finer) > limits.INTEGRATION_STEPS or len(finer) * self._size > limits.OUTPUT_CELLS:
                raise _TooMany(level.numbers[0])
            modes = modes[np.searchsorted(edges, finer[:-1], side="right") - 1]
            edges = finer
            modes[:, level.numbers] = level.values(points())[0]
        same = (modes[1:] == modes[:-1]) | (np.isnan(modes[1:]) & np.isnan(modes[:-1]))
        changes = np.r_[True, ~same.all(axis=1)]
        return Interpolant(edges[:-1][changes], modes[changes])


class _Level:
    """Switches whose arguments hold only the modes of earlier levels."""

    def __init__(self, numbers: Indices, rounds: Mask, point: ca.SX, arguments: ca.SX, values: ca.SX) -> None:
        self.numbers, self._rounds = numbers, rounds
        self.values = Mapped(ca.Function("values", [point], [ca.densify(values)]))
        slopes = ca.densify(ca.jacobian(arguments, point[0]))
        self._lines = Mapped(ca.Function("lines", [point], [ca.densify(arguments), slopes]))
        curved = np.flatnonzero(ca.which_depends(slopes, point[0], 1, True)).tolist()
        self._curves = {k: _Curve(numbers[k], rounds[k], point, arguments[k]) for k in curved}

    def crossings(self, points: Array, edges: Array, tolerance: float) -> Array:
        """The times at which any may jump. `points` has a row for each segment between the `edges`."""
        at_starts = np.column_stack([edges[:-1], points[:, 1:]])
        arguments, slopes = self._lines(at_starts)
        times = []
        for k, (number, rounds) in enumerate(zip(self.numbers, self._rounds, strict=True)):
            if k in self._curves:
                times.append(self._curves[k].crossings(points, edges, tolerance))
                continue
            first, slope = arguments[:, k], slopes[:, k]
            with np.errstate(invalid="ignore"):
                rows, heights = _heights(number, rounds, first, first + slope * np.diff(edges))
            times.append(edges[rows] + (heights - first[rows]) / slope[rows])
        return np.concatenate(times)


class _Curve:
    """A switch whose argument is not affine in t."""

    def __init__(self, number: int, rounds: bool, point: ca.SX, argument: ca.SX) -> None:
        self._number, self._rounds = number, rounds
        self._columns = np.flatnonzero(_used(argument, point))
        own = point[self._columns.tolist()]
        self._argument = Mapped(ca.Function("argument", [own], [argument]))
        high = ca.SX.sym("high")
        least, most, monotonic = shape(argument, point[0], point[0], high)
        reaches = (ca.ceil(least) <= most if rounds else (least <= 0) * (most >= 0)) * (least < most)
        self._judge = Mapped(ca.Function("judge", [own, high], [ca.densify(reaches), ca.densify(monotonic)]))

    def crossings(self, points: Array, edges: Array, tolerance: float) -> Array:
        """Split the segments until the argument stays clear of every jump, or is monotonic, in each part."""
        fixed, low, high = points[:, self._columns[1:]], edges[:-1], edges[1:]
        times = []
        while len(low):
            reaches, monotonic = (a[:, 0] != 0 for a in self._judge(np.column_stack([low, fixed]), high[:, None]))
            narrow = high - low <= tolerance
            solved = reaches & monotonic
            times += [self._bisect(fixed[solved], low[solved], high[solved]), high[reaches & ~monotonic & narrow]]
            split = reaches & ~monotonic & ~narrow
            if split.sum() * len(_PARTS) > _MOST_INTERVALS:
                raise _TooMany(self._number)
            grid = low[split, None] + (high - low)[split, None] * _PARTS
            grid[:, -1] = high[split]
            fixed, low, high = np.repeat(fixed[split], len(_PARTS) - 1, 0), grid[:, :-1].ravel(), grid[:, 1:].ravel()
        return np.concatenate(times)

    def _bisect(self, fixed: Array, low: Array, high: Array) -> Array:
        """The crossings within intervals on which the argument is monotonic."""
        first, last = self._at(low, fixed), self._at(high, fixed)
        rows, heights = _heights(self._number, self._rounds, first, last)
        fixed, low, high, sign = fixed[rows], low[rows], high[rows], np.sign(last - first)[rows]
        # An argument may rest on the height, as max(0, t - 10) does. The jump is then where it leaves.
        leaves = first[rows] == heights
        for _ in range(60 if len(rows) else 0):
            middle = (low + high) / 2
            gap = sign * (self._at(middle, fixed) - heights)
            past = np.where(leaves, gap > 0, gap >= 0)
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return high

    def _at(self, times: Array, fixed: Array) -> Array:
        return self._argument(np.column_stack([times, fixed]))[0][:, 0]


def _heights(number: int, rounds: bool, first: Array, last: Array) -> tuple[Indices, Array]:
    """Each row and height of a jump that an argument meets as it goes from `first` to `last`."""
    least, most = np.ceil(np.minimum(first, last)), np.floor(np.maximum(first, last))
    if not rounds:
        least, most = np.maximum(least, 0), np.minimum(most, 0)
    moves = (first != last) & np.isfinite(first) & np.isfinite(last)
    counts = np.maximum(np.where(moves, most, -1) - np.where(moves, least, 0) + 1, 0)
    if counts.sum() > 2 * limits.INTEGRATION_STEPS:
        raise _TooMany(number)
    rows = np.repeat(np.arange(len(first)), counts.astype(int))
    return rows, least[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def _with(edges: Array, times: Array, tolerance: float) -> Array:
    """The edges, and those of the times between the first and the last that differ from all others."""
    times = np.sort(times[(times > edges[0]) & (times < edges[-1])])
    after = np.searchsorted(edges, times)
    times = times[np.minimum(times - edges[after - 1], edges[after] - times) > tolerance]
    return np.sort(np.concatenate([edges, times[np.diff(times, prepend=-np.inf) > tolerance]]))


def _used(graph: ca.SX, symbols: ca.SX) -> Mask:
    return np.array(ca.which_depends(graph, symbols, 1, False) if symbols.numel() else [], dtype=bool)
