"""A sweep's recorded values against its varied parameters."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epictl.batch.statistics import as_numbers
from epictl.model.numeric import Array
from epictl.model.summaries.sweep import SensitivityIndex, SweepSummary
from epictl.output.figures import style
from epictl.output.findings.blocks import number
from epictl.output.findings.sweep import is_correlation
from epictl.output.saved import Saved
from epictl.scenario.dimensions import Cell

_MOST_PANELS = 6
_MOST_SCATTERED_OUTPUTS = 4
_MOST_SCATTERED_INPUTS = 6
_MOST_POINTS = 2_000
# A recorded value whose range is less than this share of its size varies by rounding alone.
_LEAST_VARIATION = 1e-9
_TICKS = ticker.FuncFormatter(lambda value, _: style.tick_text(value))


class Rows:
    """The runs of a sweep, as columns to draw.

    `inputs` are the parameters that take several values. `outputs` are the recorded values that were `asked` for, or
    else the first few that vary. Each has a value for each run.
    """

    def __init__(self, saved: Saved[SweepSummary], asked: Sequence[str], log: bool) -> None:
        self.summary = saved.summary
        self.log = log
        self.table = saved.table("sample" if "sample" in saved.tables else "runs")
        varied, recorded = self.summary["varied"], self.summary["recorded"]
        self.inputs = {n: self.table[found["column"]] for n, found in varied.items() if found.get("count") != 1}
        ends = {path: (found["min"]["value"], found["max"]["value"]) for path, found in recorded.items()}
        moving = [path for path, (low, high) in ends.items() if high - low > _LEAST_VARIATION * max(high, -low)]
        self.outputs = {path: self.recorded(path) for path in asked or (moving or list(ends))[:_MOST_PANELS]}
        if not len(self.table["run"]):
            raise self.table.fault("has no rows")

    def recorded(self, path: str) -> Array:
        """A recorded value in each run. True is 1, and a value that is missing or is text is NaN."""
        return as_numbers(self.table.column(path))

    def label(self, name: str) -> str:
        """The name of a parameter or a recorded value, with its unit where that is known."""
        summary = self.summary
        parts = name.split(".")
        units = summary["model"]["units"] if "model" in summary else {}
        time = summary["time"]["unit"] if "time" in summary else "time"
        subject = parts[1] if parts[0] in ("final", "peak", "estimates") and parts[1:] else name
        unit = time if parts[-1] in ("time", "final_time") else units.get(Cell.parse(subject).name, "")
        return f"{name} ({unit.replace('time', time)})" if unit else name

    def input_axis(self, axes: Axes, name: str, side: str = "x") -> None:
        """Label and scale a parameter's axis. It is logarithmic where the values were spread that way."""
        values = self.inputs[name]
        axis = getattr(axes, f"{side}axis")
        if values.min() > 0 and values.max() > 20 * values.min() and np.median(values) < 0.25 * values.max():
            axes.set(**{f"{side}scale": "log"})
            axis.set_minor_formatter(ticker.NullFormatter())
        else:
            axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_TICKS)
        axes.set(**{f"{side}label": self.label(name)})

    def output_axis(self, axes: Axes) -> None:
        """Scale and format the vertical axis of a recorded value."""
        if self.log and axes.dataLim.y1 > 0:
            axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter(_TICKS)
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def response(rows: Rows) -> Figure | None:
    """The recorded values against the varied parameters. None if nothing varies.

    A grid of one axis, or of two if one is short, gives lines. Any other of two gives heat maps. The rest give scatter
    plots.
    """
    if not rows.inputs or not rows.outputs:
        return None
    if rows.summary["sampling"] or len(rows.inputs) > 2:
        return _scatter(rows)
    long, *short = sorted(rows.inputs, key=lambda name: -len(np.unique(rows.inputs[name])))
    levels = np.unique(rows.inputs[short[0]]) if short else np.zeros(1)
    figure, panels = style.grid_of_panels(len(rows.outputs), rows.summary["name"])
    for axes, (path, values) in zip(panels, rows.outputs.items(), strict=True):
        style.set_title(axes, rows.label(path))
        if len(levels) > 4:
            _heat_map(axes, rows, values)
            continue
        for index, level in enumerate(levels):
            chosen = np.flatnonzero(rows.inputs[short[0]] == level) if short else np.arange(len(values))
            chosen = chosen[np.argsort(rows.inputs[long][chosen])]
            look = style.line_style(index, len(levels))
            look.update(marker="o" if len(chosen) <= 30 else "", markersize=4)
            label = f"{short[0]} = {number(level)}" if short else None
            axes.plot(rows.inputs[long][chosen], values[chosen], label=label, **look)
        rows.input_axis(axes, long)
        rows.output_axis(axes)
    style.add_legend(figure)
    return figure


def _heat_map(axes: Axes, rows: Rows, values: Array) -> None:
    """Draw a recorded value over a grid of two parameters. Failed runs are left blank."""
    (across, columns), (up, lines) = (np.unique(column, return_inverse=True) for column in rows.inputs.values())
    cells = np.full((len(up), len(across)), np.nan)
    cells[lines, columns] = values
    for name, side in zip(rows.inputs, "xy", strict=True):
        rows.input_axis(axes, name, side)
    scale = colors.LogNorm() if rows.log and (cells > 0).any() else None
    edges = _edges(across, axes.get_xscale() == "log"), _edges(up, axes.get_yscale() == "log")
    axes.grid(False)
    axes.figure.colorbar(axes.pcolormesh(*edges, cells, norm=scale, rasterized=True), ax=axes, format=_TICKS)


def _edges(centres: Array, log: bool) -> Array:
    places = np.pad(np.log(centres) if log else centres, 1, "reflect", reflect_type="odd")
    middles = (places[1:] + places[:-1]) / 2
    return np.exp(middles) if log else middles


def _scatter(rows: Rows) -> Figure:
    paths = list(rows.outputs)[:_MOST_SCATTERED_OUTPUTS]
    names = list(rows.inputs)[:_MOST_SCATTERED_INPUTS]
    figure = Figure(figsize=(max(2.3 * len(names) + 0.8, 5), 2.1 * len(paths) + 0.8), layout="constrained")
    shown = np.random.default_rng(0).permutation(len(rows.table["run"]))[:_MOST_POINTS]
    figure.suptitle(f"{rows.summary['name'][:40]}: {len(shown):,} runs", fontsize=11)
    panels = figure.subplots(len(paths), len(names), sharex="col", sharey="row", squeeze=False)
    look = {"markersize": 5 if len(shown) < 200 else 2.5, "alpha": 0.5, "markeredgewidth": 0, "rasterized": True}
    for line, path in zip(panels, paths, strict=True):
        for axes, name in zip(line, names, strict=True):
            axes.plot(rows.inputs[name][shown], rows.outputs[path][shown], "o", color=style.COLOURS[0], **look)
            rows.input_axis(axes, name)
            rows.output_axis(axes)
            axes.set_ylabel(rows.label(path))
            axes.label_outer()
    return figure


def front(rows: Rows) -> Figure | None:
    """The trade-off curve of an `optimize` sweep: the controls' cost against infections and the other terms."""
    recorded = rows.summary["recorded"]
    infections = rows.summary["model"]["infections"] if "model" in rows.summary else []
    totals = [f"total.{name}" for name in infections]
    harms = {"New infections": totals, "Rest of the objective": ["burden"]}
    harms = {title: paths for title, paths in harms.items() if paths and all(path in recorded for path in paths)}
    if "control_cost" not in recorded or not harms or not rows.inputs:
        return None
    figure, panels = style.grid_of_panels(len(harms), f"{rows.summary['name']}: cost against cases")
    figure.set_size_inches(4.2 * len(harms) + 1, 3.8)
    cost = rows.recorded("control_cost")
    name, weights = next(iter(rows.inputs.items()))
    order = np.argsort(weights)
    for axes, (title, paths) in zip(panels, harms.items(), strict=True):
        harm = np.sum([rows.recorded(path) for path in paths], axis=0)
        axes.plot(
            cost[order], harm[order], "o-" if len(rows.inputs) == 1 else "o", color=style.COLOURS[0], markersize=4
        )
        axes.margins(0.12)
        _name_points(axes, cost[order], harm[order], [f"{name} = {number(weight, 3)}" for weight in weights[order]])
        axes.set(xlabel="Cost of the controls, at the scenario's weights", ylabel=title)
        axes.xaxis.set_major_formatter(_TICKS)
        rows.output_axis(axes)
    return figure


def _name_points(axes: Axes, across: Array, up: Array, names: list[str]) -> None:
    """Annotate the points that lie clear of those already annotated."""
    points = np.column_stack([across, up])
    sizes = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    named: list[Array] = []
    for point, name in zip(points, names, strict=True):
        if np.isfinite(point).all() and all((np.abs(point - other) > (0.25, 0.07) * sizes).any() for other in named):
            axes.annotate(name, point, xytext=(4, 4), textcoords="offset points", fontsize=8)
            named.append(point)


def _bar(index: SensitivityIndex, key: str) -> Array:
    """The index called `key`, and how far its 95% interval reaches below and above it."""
    if is_correlation(index):
        value, lower, upper = map(style.plotted, (index["prcc"], index["lower"], index["upper"]))
        return np.array([value, value - lower, upper - value])
    if key == "first":
        return np.array([index["first"], index["first_margin"], index["first_margin"]], dtype=float)
    return np.array([index["total"], index["total_margin"], index["total_margin"]], dtype=float)


def sensitivity(rows: Rows) -> Figure | None:
    """Bars of the partial rank correlations or Sobol indices, with 95% intervals. None if there are none."""
    indices = rows.summary["sensitivity"]["indices"] if "sensitivity" in rows.summary else {}
    paths = [path for path in rows.outputs if path in indices]
    names = list(rows.summary["varied"])
    if not paths:
        return None
    is_prcc = rows.summary["sensitivity"]["method"] == "prcc"
    figure, panels = style.grid_of_panels(len(paths), f"{rows.summary['name']}: sensitivity, with 95% intervals")
    figure.set_figheight(figure.get_figheight() * max(len(names) / 8, 1))
    kinds = {"prcc": "PRCC"} if is_prcc else {"first": "alone (first order)", "total": "with interactions (total)"}
    for axes, path in zip(panels, paths, strict=True):
        for index, (key, label) in enumerate(kinds.items()):
            values, below, above = np.array([_bar(indices[path][name], key) for name in names]).T
            places = np.arange(len(names)) + (0 if is_prcc else 0.4 * index - 0.2)
            errors = np.abs([below, above])
            axes.barh(places, values, 0.8 / len(kinds), xerr=errors, color=style.COLOURS[index], label=label)
        axes.set_yticks(range(len(names)), names)
        axes.invert_yaxis()
        axes.set_xlim((-1.05, 1.05) if is_prcc else (min(axes.get_xlim()[0], 0), max(axes.get_xlim()[1], 1)))
        axes.set_xlabel("Partial rank correlation" if is_prcc else "Share of the variance")
        style.set_title(axes, path)
    style.add_legend(figure)
    return figure
