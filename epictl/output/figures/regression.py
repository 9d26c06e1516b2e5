"""The figures of `fit` with `method: regression`."""

import numpy as np
from matplotlib.figure import Figure

from epictl.model.summaries.linear import RegressionSummary, TimeVaryingSummary
from epictl.output.figures import curves, strata, style
from epictl.output.figures.fit import draw_data
from epictl.output.findings.blocks import label
from epictl.output.findings.regression import share_of_peak
from epictl.output.saved import Saved
from epictl.scenario.dimensions import Cell


def figures(saved: Saved[RegressionSummary], view: style.View) -> style.Figures:
    """The free run, and the recursive estimates over time."""
    yield from free_run(saved, view)
    yield "recursive", _recursive(saved)


def free_run(saved: Saved[RegressionSummary | TimeVaryingSummary], view: style.View) -> style.Figures:
    """The figures of the fitted model, run from the first row with no help from the data: against it, and whole."""
    summary = saved.summary
    run = curves.Run("free run", saved.detailed("trajectory"), summary)
    estimated = {Cell.parse(name).name for name in summary["estimates"]}
    names = [name for name in curves.variables([run], view.variables) if view.variables or name not in estimated]
    yield "fit", _against_data(saved, view)
    yield "trajectory", curves.compare([run], names, f"{summary['name']}: the fitted model", view.log)
    yield "strata", strata.by_dimension(run, names, f"{summary['name']}: the fitted model by stratum", view.log)


def _against_data(saved: Saved[RegressionSummary | TimeVaryingSummary], view: style.View) -> Figure:
    summary, table = saved.summary, saved.table("residuals")
    names = list(summary["series"])[: curves.MOST_PANELS]
    time_axis = style.TimeAxis(summary["time"])
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: a free run against the data")
    # The table lists the series one after another.
    edges = np.cumsum([0, *(found["points"] for found in summary["series"].values())])
    for axes, name, rows in zip(panels, names, map(slice, edges, edges[1:]), strict=False):
        found = summary["series"][name]
        times = time_axis(table["time"][rows])
        draw_data(axes, times, table["observed"][rows])
        axes.plot(times, table["fitted"][rows], color=style.COLOURS[1], linewidth=1.2, zorder=6, label="free run")
        style.set_title(axes, f"{label(summary, name)}: RMSE {share_of_peak(found['rmse_share_of_peak'])} of peak")
        axes.set_ylabel(summary["model"]["units"].get(found["model"], found["model"][:30]))
        time_axis.decorate(axes)
        style.value_axis(axes, view.log)
    style.add_legend(figure)
    return figure


def _recursive(saved: Saved[RegressionSummary]) -> Figure | None:
    summary, table = saved.summary, saved.table("recursive")
    names = [name for name, found in summary["estimates"].items() if found["identifiable"]][: curves.MOST_PANELS]
    if not names:
        return None
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: the estimates as the rows arrive")
    run = curves.Run("recursive", table, summary)
    for axes, name in zip(panels, names, strict=True):
        found = summary["estimates"][name]
        axes.plot(style.TimeAxis(summary["time"])(table["time"]), table[name], color=style.COLOURS[0], label=run.name)
        axes.axhline(found["value"], label="all rows", **style.LIMIT_STYLE)
        lower, upper = style.plotted(found["lower"]), style.plotted(found["upper"])
        axes.axhspan(lower, upper, color=style.COLOURS[5], alpha=0.25, lw=0, label="95% interval")
        curves.finish(axes, run, name, dated=True, log=False)
    style.add_legend(figure)
    return figure
