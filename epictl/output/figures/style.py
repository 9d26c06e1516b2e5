"""One look for every figure."""

import datetime
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epictl.scenario.schema.spec import DAYS_PER_UNIT

# Okabe and Ito's colours, which colour-blind readers can tell apart. Line styles do the same in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
LIMIT_STYLE: dict[str, Any] = {"color": "#000000", "linestyle": ":", "linewidth": 1.2}

SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.01,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "savefig.dpi": 150,
    "agg.path.chunksize": 10_000,
    # The user's text stays text, dollar signs included.
    "text.parse_math": False,
    "svg.hashsalt": "epictl",
}


@dataclass(frozen=True)
class View:
    """What the user asked of `plot`."""

    variables: Sequence[str] = ()
    log: bool = False


@contextmanager
def applied() -> Iterator[None]:
    # A glyph that the font lacks, or a crowded layout, is no reason to alarm the user.
    with rc_context(SETTINGS), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def line_style(index: int, count: int) -> dict[str, Any]:
    if count > len(COLOURS):
        return {"color": colormaps["viridis"](0.9 * index / (count - 1))}
    return {"color": COLOURS[index], "linestyle": LINE_STYLES[index % len(LINE_STYLES)]}


def grid_of_panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    size = (6.4, 4.0) if count == 1 else (3.3 * columns, 2.35 * rows + 0.75)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(textwrap.fill(textwrap.shorten(title, 200), int(size[0] * 11)), fontsize=11)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def set_title(axes: Axes, text: str) -> None:
    axes.set_title(textwrap.fill(textwrap.shorten(text, 70), 36), loc="left")


def add_legend(figure: Figure, least: int = 2) -> None:
    """One legend under the panels, if they hold at least `least` distinct labels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(textwrap.shorten(text, 50), handle)
    if len(entries) >= least:
        room = int(figure.get_figwidth() * 13 // (max(map(len, entries)) + 8))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=max(min(len(entries), room), 1))


def value_axis(axes: Axes, log: bool = False) -> None:
    """Call it after drawing. A positive quantity is shown from zero, so that rounding noise cannot fill a panel."""
    low, high = axes.dataLim.intervaly
    if log and high > 0:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], high * 1e-10))
    elif np.isfinite(high) and low >= -1e-6 * abs(high):
        axes.set_ylim(-0.02 * (high or 1), 1.06 * (high or 1))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: tick_text(value)))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def tick_text(value: float) -> str:
    for size, suffix in ((1e13, None), (1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:.6g}{suffix}" if suffix else f"{value:.4g}"
    return f"{value + 0.0:,.6g}".replace("e-0", "e-")


class TimeAxis:
    """Dates where the summary's `time` gives a start date, and model time otherwise."""

    def __init__(self, time: Mapping[str, Any], dated: bool = True) -> None:
        self.start, self.unit = time["start"], time["unit"]
        self.date = datetime.date.fromisoformat(time["start_date"]) if dated and time.get("start_date") else None
        # Matplotlib's dates end in the year 9999.
        if self.date and self.date.year + (time.get("end", 0) - self.start) * DAYS_PER_UNIT[self.unit] / 365 > 9000:
            self.date = None

    def __call__(self, times: Any) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        return dates.date2num(self.date) + (times - self.start) * DAYS_PER_UNIT[self.unit] if self.date else times

    def decorate(self, axes: Axes) -> None:
        if self.date is None:
            axes.set_xlabel(f"Time ({self.unit}s)")
            return
        # Days are spaced evenly, since ticks that restart with each month crowd at its end.
        long = not axes.dataLim.width < 95
        locator = dates.AutoDateLocator(minticks=3, maxticks=6, interval_multiples=long)
        locator.intervald[dates.DAILY], locator.maxticks[dates.DAILY] = [1, 2, 3, 7, 14, 21, 28], 5
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
        firsts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        offsets = ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y"]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, formats=formats, zero_formats=firsts, offset_formats=offsets)
        )
        axes.set_xlabel("Date")
