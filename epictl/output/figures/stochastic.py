"""The figures of stochastic runs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epictl.model.numeric import Array, Mask
from epictl.model.summaries.simulate import StochasticSummary
from epictl.output.figures import bands, curves, strata, style
from epictl.output.findings.blocks import label
from epictl.output.findings.simulate import main_compartment
from epictl.output.saved import Saved

_BINS = 40


def figures(saved: Saved[StochasticSummary], view: style.View) -> style.Figures:
    """The bands of the runs beside the deterministic solution, their outcomes, and the mean by stratum."""
    summary = saved.summary
    title = summary["name"]
    note = bands.rows_note(saved, "deterministic")
    mean = curves.Run("mean" if summary["runs"] > 1 else "stochastic run", saved.table("trajectory"), summary)
    lines = [
        curves.Run("deterministic", saved.detailed(name), summary) for name in ["deterministic"] if name in saved.tables
    ]
    names = curves.variables([mean], view.variables)
    if summary["runs"] == 1:
        yield "trajectory", curves.compare([mean, *lines], names, title + note, view.log)
    else:
        spread = curves.Run("runs", saved.table("bands"), summary)
        figure = bands.figure(spread, names, f"{title}: {summary['runs']:,} runs{note}", view.log, [*lines, mean])
        if note:
            bands.mark_peaks(figure, spread, names, summary["spread"]["peak"])
        yield "trajectory", figure
        yield "outcomes", _outcomes(saved, view)
    yield "strata", strata.by_dimension(mean, names, f"{title}: {mean.name} by stratum{note}", view.log)


def _outcomes(saved: Saved[StochasticSummary], view: style.View) -> Figure:
    """Single runs, and the sizes of all: bands alone hide that an outbreak either dies out or takes off."""
    summary = saved.summary
    samples = saved.table("samples")
    runs = saved.table("runs")
    name = main_compartment(summary) or summary["model"]["compartments"][0]
    figure, panels = style.grid_of_panels(2 + ("infections" in runs), f"{summary['name']}: how the runs differ")
    times = style.TimeAxis(summary["time"])(samples["time"])
    shown = np.unique(samples["run"])
    for run in shown:
        rows = samples["run"] == run
        panels[0].plot(times[rows], samples[name][rows], color=style.COLOURS[0], linewidth=0.8, alpha=0.7)
    curves.finish(panels[0], curves.Run("", samples, summary), name, True, view.log)
    style.set_title(panels[0], f"{label(summary, name)} in {len(shown)} runs")
    peaks = runs[f"peak.{name}.value"]
    if len(peaks) != summary["runs"]:
        raise runs.fault("does not have a row for each run")
    early = runs["extinct"] > 0 if "extinct" in runs else np.zeros(len(peaks), dtype=bool)
    _histogram(panels[1], peaks, early, f"Peak of {label(summary, name)}")
    if "infections" in runs:
        _histogram(panels[2], runs["infections"], early, "New infections in all")
    style.add_legend(figure)
    return figure


def _histogram(axes: Axes, values: Array, early: Mask, title: str) -> None:
    # Bins of a whole number of people, since others would hold now more counts and now fewer.
    width = np.ceil((np.ptp(values) + 1) / _BINS)
    edges = (values.min() - 0.5 + width * np.arange(_BINS + 1)).tolist()
    groups = [(values[~early], style.COLOURS[0], "took off"), (values[early], style.COLOURS[1], "died out early")]
    parts, colours, labels = zip(*(group for group in groups if len(group[0])), strict=True)
    axes.hist(parts, edges, stacked=True, color=colours, label=labels if early.any() else None)
    style.set_title(axes, title)
    axes.set(xlabel="People", ylabel="Runs")
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(lambda value, _: style.tick_text(value))
    style.value_axis(axes)
