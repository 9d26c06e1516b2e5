"""The colours, panels, legends and axes that all figures share."""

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
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from epictl.model.numeric import Array
from epictl.model.summaries.common import Horizon, Number
from epictl.model.summaries.sweep import SweepClock
from epictl.scenario.schema.spec import DAYS_PER_UNIT

# Matplotlib types each of its keywords and settings on its own, so a dictionary of them has no narrower type.
Keywords = dict[Any, Any]

# A result's figures, by the stems of their files. One that does not apply is None.
Figures = Iterator[tuple[str, Figure | None]]

# Okabe and Ito's colours, which colour-blind readers can tell apart. Line styles do the same in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
LIMIT_STYLE: Keywords = {"color": "#000000", "linestyle": ":", "linewidth": 1.2}
# A logarithmic axis spans at most ten decades. What lies lower is the solver's error.
_LOG_AXIS_FLOOR = 1e-10
# A quantity counts as positive if it dips below zero by less than this share of its greatest value.
_NEGLIGIBLE_DIP = 1e-6

SETTINGS: Keywords = {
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
    """The options of `plot`: the variables to draw (none means all), and whether value axes are logarithmic."""

    variables: Sequence[str] = ()
    log: bool = False


@contextmanager
def applied() -> Iterator[None]:
    """Matplotlib's settings for epictl's figures, within the block."""
    # A glyph that the font lacks, or a crowded layout, is no reason to alarm the user.
    with rc_context(SETTINGS), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def plotted(value: Number) -> float:
    """A summary's figure for drawing. Null becomes NaN, which is left blank."""
    return math.nan if value is None else value


def line_style(index: int, count: int) -> Keywords:
    """The colour and dashes of line number `index` out of `count`. Many lines take a colour scale."""
    if count > len(COLOURS):
        return {"color": colormaps["viridis"](0.9 * index / (count - 1))}
    return {"color": COLOURS[index], "linestyle": LINE_STYLES[index % len(LINE_STYLES)]}


def titled_figure(size: tuple[float, float], title: str) -> Figure:
    """A new figure of that width and height in inches, with a title."""
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(textwrap.fill(textwrap.shorten(title, 200), int(size[0] * 11)), fontsize=11)
    return figure


def grid_of_panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    """A new figure with a title, and its `count` panels in reading order."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    size = (6.4, 4.0) if count == 1 else (3.3 * columns, 2.35 * rows + 0.75)
    figure = titled_figure(size, title)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def set_title(axes: Axes, text: str) -> None:
    """Give a panel its title, wrapped and shortened to fit."""
    axes.set_title(textwrap.fill(textwrap.shorten(text, 70), 36), loc="left")


def add_legend(figure: Figure, least: int = 2) -> None:
    """One legend under the panels, if they hold at least `least` distinct labels."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(textwrap.shorten(text, 50), handle)
    if len(entries) >= least:
        legend_below(figure, entries)


def legend_below(figure: Figure, entries: Mapping[str, Artist], title: str | None = None) -> None:
    """A legend under the panels, in as many columns as fit."""
    room = int(figure.get_figwidth() * 13 // (max(map(len, entries)) + 8))
    columns = max(min(len(entries), room), 1)
    figure.legend(entries.values(), entries, title=title, loc="outside lower center", ncols=columns)


def value_axis(axes: Axes, log: bool = False) -> None:
    """Scale and format a panel's vertical axis. Call it after drawing.

    A positive quantity is shown from zero, so that rounding noise cannot fill a panel.
    """
    low, high = axes.dataLim.intervaly
    if log and high > 0:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], high * _LOG_AXIS_FLOOR))
    elif np.isfinite(high) and low >= -_NEGLIGIBLE_DIP * abs(high):
        axes.set_ylim(-0.02 * (high or 1), 1.06 * (high or 1))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: tick_text(value)))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def tick_text(value: float) -> str:
    """A number as a tick's label, such as 1,500 or 2.5M."""
    for size, suffix in ((1e13, None), (1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:.6g}{suffix}" if suffix else f"{value:.4g}"
    return f"{value + 0.0:,.6g}".replace("e-0", "e-")


class TimeAxis:
    """A horizontal axis of time. It shows dates if `dated` and the result has a start date, or else model time."""

    def __init__(self, time: Horizon | SweepClock, dated: bool = True) -> None:
        self.start = time["start"]
        self.unit = time["unit"]
        start_date = time["start_date"]
        self.date = datetime.date.fromisoformat(start_date) if dated and start_date else None
        # Matplotlib's dates end in the year 9999.
        if self.date and self.date.year + (time.get("end", 0) - self.start) * DAYS_PER_UNIT[self.unit] / 365 > 9000:
            self.date = None

    def __call__(self, times: ArrayLike) -> Array:
        """The axis's coordinates of some model times."""
        times = np.asarray(times, dtype=float)
        return dates.date2num(self.date) + (times - self.start) * DAYS_PER_UNIT[self.unit] if self.date else times

    def decorate(self, axes: Axes) -> None:
        """Give a panel the axis's label and ticks. Call it after drawing."""
        if self.date is None:
            axes.set_xlabel(f"Time ({self.unit}s)")
            return
        # Days are spaced evenly, since ticks that restart with each month crowd at its end.
        long = not axes.dataLim.width < 95
        locator = dates.AutoDateLocator(minticks=3, maxticks=6, interval_multiples=long)
        locator.intervald[dates.DAILY] = [1, 2, 3, 7, 14, 21, 28]
        locator.maxticks[dates.DAILY] = 5
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
        firsts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        offsets = ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y"]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, formats=formats, zero_formats=firsts, offset_formats=offsets)
        )
        axes.set_xlabel("Date")
