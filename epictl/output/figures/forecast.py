"""The figures of `simulate` with parameter draws."""

import numpy as np
from matplotlib.figure import Figure

from epictl.model.summaries.forecast import ForecastSummary
from epictl.model.summaries.simulate import PeakSpread
from epictl.output.figures import bands, curves, strata, style
from epictl.output.figures.fit import draw_data, series_label
from epictl.output.saved import Saved

# Tables hold twelve digits, so the time of the last fitted row may be read back a little after the origin.
_TIME_ROUNDING = 1e-9


def figures(saved: Saved[ForecastSummary], view: style.View) -> style.Figures:
    """The forecast of each observed series, and the bands of the variables over the draws."""
    summary = saved.summary
    run = curves.Run("draws", saved.table("bands"), summary)
    own = curves.Run("the scenario's values", saved.detailed("trajectory"), summary)
    note = bands.rows_note(saved, "trajectory")
    series = list(summary.get("series", {}))
    asked = [name for name in view.variables if name in series]
    names = bands.variables(run, [name for name in view.variables if name in own.table or name not in asked])
    yield "forecast", _series(saved, asked or series[: curves.MOST_PANELS], view.log) if series else None
    figure = bands.figure(run, names, f"{summary['name']}: over the draws{note}", view.log, [own])
    if note:
        found = summary["forecast"]
        peaks = {name: PeakSpread(value=value, time=found["peak_time"][name]) for name, value in found["peak"].items()}
        bands.mark_peaks(figure, run, names, peaks)
    yield "trajectory", figure
    title = f"{summary['name']}: mean of the draws by stratum{note}"
    yield "strata", strata.by_dimension(bands.statistic(run, "mean"), names, title, view.log)


def _series(saved: Saved[ForecastSummary], names: list[str], log: bool) -> Figure:
    summary = saved.summary
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: forecast")
    time_axis = style.TimeAxis(summary["time"])
    origin = summary["forecast"]["origin"]["time"]
    for axes, name in zip(panels, names, strict=True):
        rows = saved.table("series").rows_of("series", name)
        times = time_axis(rows["time"])
        bands.draw(axes, times, rows, "expected", "draws")
        for share, opacity in ((50, 0.3), (95, 0.14)) if summary["series"][name]["noise"] else ():
            low, high = rows[f"observed.lower{share}"], rows[f"observed.upper{share}"]
            axes.fill_between(
                times, low, high, label=f"{share}% with noise", color=style.COLOURS[4], alpha=opacity, lw=0, zorder=0.8
            )
        if "observations" in saved.tables:
            data = saved.table("observations").rows_of("series", name, required=False)
            seen = data["time"] <= origin + _TIME_ROUNDING
            shown = data["time"] <= summary["time"]["end"]
            draw_data(axes, time_axis(data["time"][seen & shown]), data["observed"][seen & shown])
            if np.any(later := ~seen & shown):
                draw_data(axes, time_axis(data["time"][later]), data["observed"][later], "held out", hollow=True)
        style.set_title(axes, name)
        axes.set_ylabel(series_label(summary, name))
        time_axis.decorate(axes)
        style.value_axis(axes, log)
    style.add_legend(figure)
    return figure
