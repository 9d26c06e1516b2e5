"""The figures of `analyze`."""

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure

from epictl.model.summaries.analyze import AnalyzeSummary, ParameterValue
from epictl.output.columns import Columns
from epictl.output.figures import style
from epictl.output.figures.branches import bifurcation_diagram, parameter_label
from epictl.output.findings.analyze import VERDICTS, influential_parameters, volume_shares
from epictl.output.findings.blocks import number, percent
from epictl.output.saved import Saved

_BLUE, _RED = style.COLOURS[:2]
_PRESENT: style.Keywords = {"marker": "o", "color": "black", "label": "this scenario"}
_THRESHOLD: style.Keywords = {"marker": "D", "color": _RED, "label": "threshold"}


def figures(saved: Saved[AnalyzeSummary], view: style.View) -> style.Figures:
    """The elasticities of R0, its curves and map, the bifurcation diagram, and the stability of a box."""
    summary, tables = saved.summary, saved.tables
    yield "elasticities", tornado(summary)
    if "R0_curves" in tables:
        yield "R0_curves", reproduction_curves(saved, view.log)
    if "R0_map" in tables:
        yield "R0_map", reproduction_map(saved)
    if "bifurcation" in summary:
        yield "bifurcation", bifurcation_diagram(summary, saved.table("bifurcation"), view)
    if "robust" in summary:
        yield "robust", robust_stability(summary, saved.table("robust_sample"))


def tornado(summary: AnalyzeSummary) -> Figure | None:
    """A tornado chart: a bar for each parameter's elasticity of R0. None if all are zero."""
    names = [name for name in influential_parameters(summary) if summary["elasticities"][name]][::-1]
    if not names:
        return None
    values = [style.plotted(summary["elasticities"][name]) for name in names]
    figure, (axes,) = style.grid_of_panels(
        1, f"{summary['name']}: what moves {'the periodic ' * ('period' in summary)}R0 = {number(summary['R0'], 4)}"
    )
    figure.set_figheight(1.3 + 0.28 * max(len(names), 3))
    bars = axes.barh(names, values, height=0.65, color=[_RED if value > 0 else _BLUE for value in values])
    axes.bar_label(bars, [f"{value:+.3g}" for value in values], padding=3)
    reach = 1.25 * max(map(abs, values))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlim=(-reach, reach), xlabel="Elasticity: % change in R0 for a 1% rise in the parameter")
    axes.grid(axis="y", visible=False)
    return figure


def reproduction_curves(saved: Saved[AnalyzeSummary], log: bool) -> Figure:
    """R0 against each parameter, with the scenario's value and the threshold at which R0 is 1."""
    summary = saved.summary
    table = saved.table("R0_curves")
    names = list(dict.fromkeys(table.text("parameter").tolist()))
    if not names:
        raise table.fault("has no rows")
    _check_parameters(saved, names)
    present = style.plotted(summary["R0"])
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: R0 over each parameter")
    for axes, name in zip(panels, names, strict=True):
        rows = table.rows_of("parameter", name)
        values, numbers = rows["value"], rows["R0"]
        mark = summary["thresholds"][name]
        if isinstance(mark, list):
            mark = _largest(mark) / _largest(summary["parameters"][name]["value"])
        axes.plot(values, numbers, color=_BLUE)
        axes.axhline(1, label="R0 = 1", **style.LIMIT_STYLE)
        for place, height, look in ((_position(summary, name), present, _PRESENT), (mark, 1, _THRESHOLD)):
            if place is not None and values[0] <= place <= values[-1]:
                axes.plot(place, height, linestyle="", markersize=4.5, clip_on=False, **look)
        axes.set(xlabel=parameter_label(summary, name, summary["parameters"][name]["unit"]), ylabel="R0")
        style.set_title(axes, name if mark is None else f"{name}: R0 = 1 at {number(mark, 4)}")
        axes.locator_params(axis="x", nbins=5)
        style.value_axis(axes, log)
        # R0 grows without bound as a rate of recovery nears zero.
        top = 3 * max(present, 1, float(np.median(np.nan_to_num(numbers))))
        if not log and axes.get_ylim()[1] > top:
            axes.set_ylim(-0.02 * top, top)
    style.add_legend(figure, least=1)
    return figure


def _position(summary: AnalyzeSummary, name: str) -> float:
    """Where a parameter is now. One that differs between strata is drawn as a factor."""
    value = summary["parameters"][name]["value"]
    return 1.0 if isinstance(value, list) else style.plotted(value)


def _largest(value: ParameterValue) -> float:
    return np.abs(np.array(value, dtype=float)).max()


def _check_parameters(saved: Saved[AnalyzeSummary], names: list[str]) -> None:
    for name in names:
        if name not in saved.summary["parameters"] or name not in saved.summary["thresholds"]:
            raise saved.fault(f"summary.json lacks the parameter '{name}'")


def reproduction_map(saved: Saved[AnalyzeSummary]) -> Figure | None:
    """Filled contours of R0 over two parameters. None if R0 is nowhere defined."""
    summary = saved.summary
    table = saved.table("R0_map")
    keys = [key for key in table if key.startswith("parameters.")]
    if len(keys) != 2:
        raise table.fault("lacks the column of a parameter")
    names = [key.removeprefix("parameters.") for key in keys]
    _check_parameters(saved, names)
    across, up = (np.unique(table[key]) for key in keys)
    if len(table["R0"]) != len(across) * len(up):
        raise table.fault("does not have a row for each point of its grid")
    numbers = np.ma.masked_invalid(np.reshape(table["R0"], (len(across), len(up))).T)
    if not numbers.count():
        return None
    figure, (axes,) = style.grid_of_panels(1, f"{summary['name']}: R0 over {names[0]} and {names[1]}")
    top = max(float(np.ceil(np.quantile(numbers.compressed(), 0.9))), 2)
    levels = np.append(np.linspace(0, 1, 6), np.linspace(1, top, 6)[1:])
    scale = colors.TwoSlopeNorm(1, 0, top)
    figure.colorbar(
        axes.contourf(across, up, numbers, levels, cmap="RdBu_r", norm=scale, extend="max"), label="R0", ticks=levels
    )
    if numbers.min() < 1 < numbers.max():
        axes.contour(across, up, numbers, [1], colors="black")
        axes.plot([], [], color="black", label="R0 = 1")
    axes.plot(
        *(_position(summary, name) for name in names),
        "o",
        color="white",
        markeredgecolor="black",
        clip_on=False,
        label="this scenario",
    )
    labels = [parameter_label(summary, name, summary["parameters"][name]["unit"]) for name in names]
    axes.set(xlabel=labels[0], ylabel=labels[1], xlim=across[[0, -1]], ylim=up[[0, -1]])
    axes.grid(visible=False)
    style.add_legend(figure, least=1)
    return figure


def robust_stability(summary: AnalyzeSummary, table: Columns) -> Figure:
    """A histogram of the growth rate at random points of the box, and the shares of its volume by verdict."""
    found = summary["robust"]
    rates = table["growth_rate"]
    figure, (histogram, *others) = style.grid_of_panels(
        2 if found["shares"] else 1, f"{summary['name']}: the box is {VERDICTS[found['verdict']]}"
    )
    edges = np.histogram_bin_edges(np.append(rates, 0), 40)
    # No bin may straddle zero.
    edges = np.append(edges, edges[-1] + edges[1] - edges[0]) - (edges[0] % (edges[1] - edges[0]))
    for part, colour, word in ((rates < 0, _BLUE, "stable"), (rates >= 0, _RED, "unstable")):
        if part.any():
            histogram.hist(rates[part], edges.tolist(), color=colour, label=word)
    histogram.axvline(0, **style.LIMIT_STYLE)
    histogram.set(xlabel=f"Growth rate (per {summary['time']['unit']})", ylabel="Points")
    histogram.margins(x=0.04)
    histogram.locator_params(axis="x", nbins=4)
    style.set_title(histogram, f"{len(rates):,} random points of the box")
    for axes in others:
        shares = volume_shares(found)
        bars = axes.bar(list(shares), [100 * share for share in shares.values()], color=[_BLUE, _RED, "#999999"])
        axes.bar_label(bars, [percent(share, 4) for share in shares.values()], padding=2)
        axes.set(ylim=(0, 112), ylabel="Share of the volume (%)")
        axes.grid(axis="x", visible=False)
        style.set_title(axes, "Proved, for fixed parameters")
    style.add_legend(figure, least=1)
    return figure
