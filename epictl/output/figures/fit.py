"""The figures of `fit` with `method: trajectory` or `compare`."""

import textwrap

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from epictl.model.numeric import Array
from epictl.model.summaries.forecast import ForecastSummary
from epictl.output.columns import Columns
from epictl.output.figures import bands, curves, strata, style
from epictl.output.findings import blocks
from epictl.output.findings.fit import FitSummary
from epictl.output.saved import Saved

_MOST_PAIRED = 8
_MOST_DOTS = 2000


def figures(saved: Saved[FitSummary], view: style.View) -> style.Figures:
    """The model against the data, the residuals, the trajectory and any profile likelihoods or posterior draws."""
    summary = saved.summary
    run = curves.Run("fitted", saved.detailed("trajectory"), summary)
    asked = [name for name in view.variables if name in summary["series"]]
    others = [name for name in view.variables if name in run.table or name not in asked]
    series = asked or list(summary["series"])[: curves.MOST_PANELS]
    title = f"{summary['name']}: the model"
    yield "fit", _fit(saved, series, view.log)
    yield "residuals", _residuals(saved, series)
    names = curves.variables([run], others)
    yield "trajectory", curves.compare([run], names, title, view.log)
    yield "strata", strata.by_dimension(run, names, f"{title} by stratum", view.log)
    yield "profile", _profiles(saved) if "profile" in saved.tables else None
    yield "pairs", _pairs(saved) if "draws" in saved.tables else None


def draw_data(axes: Axes, times: Array, values: Array, label: str = "data", hollow: bool = False) -> None:
    """Draw observations as dots, which are smaller where there are many. `times` are the axis's coordinates."""
    size = 4 if len(times) < 40 else 2.5 if len(times) < 200 else 1.5
    face = "white" if hollow else "#222222"
    axes.plot(times, values, "o", markersize=size, label=label, zorder=5, color="#222222", markerfacecolor=face)


def series_label(summary: FitSummary | ForecastSummary, name: str) -> str:
    """The label of an observed series' value axis."""
    found = summary["series"][name]
    kinds = {"incidence": "new in each interval", "cumulative": "running total"}
    unit = summary["model"]["units"].get(found["model"])
    level = textwrap.fill(f"{found['model']} ({unit})", 26) if unit else blocks.label(summary, found["model"])[:30]
    return kinds.get(found["kind"], level)


def _fit(saved: Saved[FitSummary], names: list[str], log: bool) -> Figure:
    summary = saved.summary
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: the model against the data")
    time_axis = style.TimeAxis(summary["time"])
    for axes, name in zip(panels, names, strict=True):
        found = summary["series"][name]
        rows = saved.table("residuals").rows_of("series", name)
        draw_data(axes, time_axis(rows["time"]), rows["observed"])
        times, values = rows["time"], rows["fitted"]
        if found["kind"] != "incidence":
            dense = saved.table("curves")
            shown = dense["time"] <= times[-1]
            if shown.sum() >= len(times):
                times, values = dense["time"][shown], dense[f"{name}.fitted"][shown]
        axes.plot(time_axis(times), values, color=style.COLOURS[1], label="fitted" if summary["estimates"] else "model")
        if "holdout" in saved.tables:
            later = saved.table("holdout").rows_of("series", name, required=False)
            if len(later["time"]):
                _forecast(axes, time_axis(later["time"]), later)
        style.set_title(axes, name if found["r2"] is None else f"{name} (R² {found['r2']:.3f})")
        axes.set_ylabel(series_label(summary, name))
        time_axis.decorate(axes)
        style.value_axis(axes, log)
    style.add_legend(figure)
    return figure


def _forecast(axes: Axes, times: Array, rows: Columns) -> None:
    bands.draw(axes, times, rows, "forecast", "forecasts")
    axes.plot(times, rows["baseline"], label="last value", **style.LIMIT_STYLE)
    draw_data(axes, times, rows["observed"], "held out", hollow=True)


def _residuals(saved: Saved[FitSummary], names: list[str]) -> Figure:
    summary = saved.summary
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: residuals, data minus model")
    time_axis = style.TimeAxis(summary["time"])
    for axes, name in zip(panels, names, strict=True):
        rows = saved.table("residuals").rows_of("series", name)
        axes.axhspan(-1.96, 1.96, color=style.COLOURS[0], alpha=0.12, lw=0, label="where 95% should lie")
        axes.axhline(0, color=style.COLOURS[0], linewidth=0.8)
        draw_data(axes, time_axis(rows["time"]), rows["standardised"], "residual")
        style.set_title(axes, name)
        axes.set_ylabel("standard deviations")
        time_axis.decorate(axes)
    style.add_legend(figure)
    return figure


def _profiles(saved: Saved[FitSummary]) -> Figure:
    summary = saved.summary
    names = list(summary["estimates"])[: curves.MOST_PANELS]
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: profile likelihood")
    for axes, name in zip(panels, names, strict=True):
        rows = saved.table("profile").rows_of("parameter", name)
        limit = rows["threshold"][0]
        values = rows["value"]
        axes.plot(values, rows["rise"], "o-", markersize=3, color=style.COLOURS[0], label="best fit with this value")
        axes.axhline(limit, label="95% threshold", **style.LIMIT_STYLE)
        axes.set(xlabel=name, ylabel="loss of log-likelihood", ylim=(-0.05 * limit, 1.6 * limit))
        if values[0] > 0 and values[-1] > 100 * values[0]:
            axes.set_xscale("log")
        _ticks(axes.xaxis)
    style.add_legend(figure)
    return figure


def _pairs(saved: Saved[FitSummary]) -> Figure:
    """Histograms on the diagonal, and each pair of parameters below it."""
    summary, table = saved.summary, saved.table("draws")
    names = list(table)[:_MOST_PAIRED]
    side = max(1.7 * len(names), 4.5)
    figure = Figure(figsize=(side + 0.6, side + 0.8), layout="constrained")
    figure.suptitle(f"{summary['name'][:30]}: posterior draws", fontsize=11)
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        across, up = names[column], names[row]
        best = [
            summary["estimates"][name]["value"] if name in summary["estimates"] else np.nan for name in (across, up)
        ]
        if column > row:
            axes.remove()
            continue
        if column == row:
            axes.hist(table[across], bins=30, color=style.COLOURS[0], alpha=0.7, label="draws")
            axes.axvline(best[0], color=style.COLOURS[1], label="best fit")
        else:
            dots = table[across][:_MOST_DOTS], table[up][:_MOST_DOTS]
            axes.plot(*dots, ".", markersize=2, alpha=0.35, color=style.COLOURS[0])
            axes.plot(*best, "+", markersize=9, markeredgewidth=1.6, color=style.COLOURS[1])
            _ticks(axes.yaxis)
        _ticks(axes.xaxis)
        axes.tick_params(labelleft=column == 0 and row > 0, left=column != row, labelsize=8)
        axes.tick_params(axis="x", rotation=30)
        axes.set(xlabel=across if row == len(names) - 1 else "", ylabel=up if column == 0 and row > 0 else "")
    style.add_legend(figure)
    return figure


def _ticks(axis: Axis) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(ticker.MaxNLocator(4))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: style.tick_text(value)))
    axis.set_minor_formatter(ticker.NullFormatter())
