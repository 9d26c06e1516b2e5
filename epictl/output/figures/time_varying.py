"""The figures of `fit` with `method: time-varying`."""

import numpy as np
from matplotlib.figure import Figure

from epictl.fitting.linear.basis import gaussians
from epictl.model.summaries.linear import TimeVaryingSummary
from epictl.output.figures import curves, style
from epictl.output.figures.regression import free_run
from epictl.output.saved import Saved

_BASES_SHOWN = 30


def figures(saved: Saved[TimeVaryingSummary], view: style.View) -> style.Figures:
    """The free run, each parameter over time, and the Gaussian basis functions."""
    yield from free_run(saved, view)
    yield "parameters", _parameters(saved, view)
    yield "basis", _basis(saved)


def _parameters(saved: Saved[TimeVaryingSummary], view: style.View) -> Figure:
    summary, table = saved.summary, saved.table("parameters")
    run = curves.Run("fitted", table, summary)
    names = list(summary["estimates"])[: curves.MOST_PANELS]
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: parameters over time")
    for axes, name in zip(panels, names, strict=True):
        identifiable = summary["estimates"][name]["identifiable"]
        text = "determined by the data" if identifiable else "one of many curves that fit as well"
        times = style.TimeAxis(summary["time"])(table["time"])
        axes.plot(
            times,
            table[name],
            label=text,
            color=style.COLOURS[0 if identifiable else 1],
            linewidth=1.6 if identifiable else 1,
        )
        curves.finish(axes, run, name, dated=True, log=view.log)
    style.add_legend(figure, least=1)
    return figure


def _basis(saved: Saved[TimeVaryingSummary]) -> Figure:
    summary = saved.summary
    centres = saved.table("weights")["time"]
    if not len(centres):
        raise saved.table("weights").fault("has no rows")
    count = min(len(centres), _BASES_SHOWN)
    time_axis = style.TimeAxis(summary["time"])
    times = np.linspace(centres[0], centres[count - 1], 1000)
    figure, (axes,) = style.grid_of_panels(1, f"{summary['name']}: the first {count} of {len(centres)} Gaussians")
    axes.set_prop_cycle(color=style.COLOURS[:3])
    axes.plot(time_axis(times), gaussians(times, centres, summary["sigma"])[:, :count], linewidth=1)
    axes.set_ylabel("Share of a parameter's value")
    time_axis.decorate(axes)
    style.value_axis(axes)
    return figure
