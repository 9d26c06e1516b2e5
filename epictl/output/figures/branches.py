"""A bifurcation diagram: equilibria against a parameter, solid where stable and dashed where not."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epictl.errors import InputError, suggest
from epictl.model.summaries.analyze import AnalyzeSummary, Bifurcation
from epictl.output.columns import Columns
from epictl.output.figures import style
from epictl.output.findings.blocks import label, number
from epictl.scenario.dimensions import Cell

_MOST_PANELS = 6
# Right beside a bifurcation a few points are marginal by rounding alone. A marginal stretch is drawn only if it
# spans more than this share of the parameter's range.
_SHORTEST_MARGINAL = 1e-3
_LINES: dict[str, style.Keywords] = {
    "stable": {"color": style.COLOURS[0], "linewidth": 2, "zorder": 3},
    "unstable": {"color": style.COLOURS[1], "linestyle": "--"},
    "marginal": {"color": "#999999", "linestyle": "-."},
}


def parameter_label(summary: AnalyzeSummary, name: str, unit: str) -> str:
    """A parameter's name with its unit, in which the word `time` becomes the model's unit of time."""
    return f"{name} ({unit.replace('time', summary['time']['unit'])})" if unit else name


def bifurcation_diagram(summary: AnalyzeSummary, table: Columns, view: style.View) -> Figure:
    """A panel for each infected compartment, or each variable asked for, with its equilibria and bifurcations."""
    found, model = summary["bifurcation"], summary["model"]
    for name in view.variables:
        if name not in table or name == "branch.stability":
            raise InputError(f"--vars: the diagram has no compartment '{name}'.{suggest(name, model['compartments'])}")
    known = [name for name in model["infected"] or model["compartments"] if np.isfinite(table[name]).all()]
    names = list(view.variables) or (known or model["compartments"])[:_MOST_PANELS]
    kind = f"{found['kind']} bifurcation" if found["kind"] else "equilibria"
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: {kind} in {found['parameter']}")
    along = table[f"parameters.{found['parameter']}"]
    least = _SHORTEST_MARGINAL * (found["max"] - found["min"])
    stretches = [(word, rows) for word, rows in _stretches(table) if word != "marginal" or np.ptp(along[rows]) > least]
    for axes, name in zip(panels, names, strict=True):
        for word, rows in stretches:
            axes.plot(along[rows], table[name][rows], label=word, **_LINES[word])
        _mark(axes, found, name, Cell.parse(name).name in model["infected"])
        style.set_title(axes, label(summary, name))
        axes.set_xlabel(parameter_label(summary, found["parameter"], found["unit"]))
        axes.set_ylabel(model["units"].get(Cell.parse(name).name, "At equilibrium"))
        margin = 0.01 * (found["max"] - found["min"])
        axes.set_xlim(found["min"] - margin, found["max"] + margin)
        axes.locator_params(axis="x", nbins=6)
        style.value_axis(axes, view.log)
    style.add_legend(figure, least=1)
    return figure


def _stretches(table: Columns) -> Iterator[tuple[str, slice]]:
    """Runs of rows with one stability. A marginal point lies between two runs, and belongs to both."""
    words = table.text("branch.stability").tolist()
    branches = table["branch.number"]
    if not set(words) <= _LINES.keys():
        raise table.fault("has an unknown word in the column 'branch.stability'")

    def kind(row: int) -> str | None:
        if branches[row] == branches[row + 1]:
            return words[row + 1] if words[row] == "marginal" else words[row]
        return None

    for word, group in groupby(range(len(words) - 1), kind):
        rows = list(group)
        yield from [(word, slice(rows[0], rows[-1] + 2))] if word else []


def _mark(axes: Axes, found: Bifurcation, name: str, infected: bool) -> None:
    look: style.Keywords = {"color": "black", "markersize": 6, "linestyle": "", "zorder": 4, "clip_on": False}
    for point in found["critical"] if infected else ():
        axes.plot(point["value"], 0, marker="o", label=f"R0 = 1 at {number(point['value'], 4)}", **look)
    for points, word, marker in ((found["folds"], "fold", "s"), (found["hopf"], "Hopf point", "^")):
        for branch_point in points:
            if name in branch_point["state"]:
                text = f"{word} at {number(branch_point['value'], 4)}"
                axes.plot(branch_point["value"], branch_point["state"][name] or 0, marker=marker, label=text, **look)
    if found["min"] <= found["value"] <= found["max"]:
        axes.axvline(found["value"], label="this scenario", **style.LIMIT_STYLE)
