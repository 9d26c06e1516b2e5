"""Figures that divide variables by the model's dimensions."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epictl.output.figures import curves, style
from epictl.output.figures.selection import Selection
from epictl.output.findings.blocks import label, main_variable
from epictl.scenario.dimensions import Cell, Dimension, Dimensions, ShapeError, union

_MOST_ROWS = 10
_MOST_IN_LEGEND = 20
_MOST_IN_COLUMN_LEGEND = 8
_TOTAL_COLOUR = "#444444"


def by_dimension(
    run: curves.Run, names: Sequence[str], title: str, log: bool = False, shared: bool = False
) -> Figure | None:
    """A figure of those of `names` that have dimensions, with a line for each label. None if none has.

    With one dimension there is a panel for each variable. With several, a variable has a row: its total, then a panel
    for each dimension, summed over the others. With `shared`, variables without dimensions are drawn too.
    """
    found: dict[str, Selection] = {}
    for name in names:
        try:
            selection = run.variables.select(name)
        except ShapeError:
            continue
        if selection.free or shared:
            found[name] = selection
    dimensions = union(*(selection.free for selection in found.values()))
    if len(dimensions) > 1:
        return _rows(run, found, dimensions, title, log)
    return _panels(run, found, dimensions, title, log) if found else None


def by_label(runs: Sequence[curves.Run], asked: Sequence[str], title: str, log: bool = False) -> Figure | None:
    """Several runs of one variable: its total, then a panel for each label of each of its dimensions.

    The variable is the first that is `asked` for, or else the main infected compartment. None if it has no dimensions.
    """
    names = label_names(runs[0], asked)
    return curves.compare(runs, names, f"{title}: by stratum", log) if names[1:] else None


def label_names(run: curves.Run, asked: Sequence[str]) -> list[str]:
    """The name of the variable for `by_label`, and those of its picks. Of many labels, some are taken evenly."""
    model = run.summary["model"]
    cell = Cell.parse(asked[0] if asked else main_variable(model) or model["compartments"][0])
    try:
        free = run.variables.select(cell).free
    except ShapeError:
        return []
    picks = (
        Cell(cell.name, (*cell.labels, f"{item.name}={text}" if len(run.variables.dimensions) > 1 else text))
        for item in free
        for text in _some(item, max((curves.MOST_PANELS - 1) // len(free), 1))
    )
    return [name for name in (cell, *picks) if run.variables.get(name) is not None]


def _some(dimension: Dimension, most: int) -> tuple[str, ...]:
    return dimension.labels[:: -(-len(dimension) // most)]


def _panels(run: curves.Run, found: dict[str, Selection], dimensions: Dimensions, title: str, log: bool) -> Figure:
    names = list(found)[: curves.MOST_PANELS]
    figure, panels = style.grid_of_panels(len(names), title)
    for axes, name in zip(panels, names, strict=True):
        if found[name].free:
            _draw(axes, run, name, found[name], dimensions[0])
        else:
            _draw_whole(axes, run, name, found[name], _TOTAL_COLOUR if dimensions else style.COLOURS[0])
        curves.finish(axes, run, name, True, log)
    for dimension in dimensions:
        handles, heading = _key(dimension, _MOST_IN_LEGEND)
        style.legend_below(figure, {str(handle.get_label()): handle for handle in handles}, heading)
    return figure


def _rows(run: curves.Run, found: dict[str, Selection], dimensions: Dimensions, title: str, log: bool) -> Figure:
    names = list(found)[:_MOST_ROWS]
    has_totals = any(found[name].additive or not found[name].free for name in names)
    columns: list[Dimension | None] = [*([None] if has_totals else []), *dimensions]
    figure = style.titled_figure((3.3 * len(columns), 2.1 * len(names) + 1.4), title)
    keys, *grid = figure.subplots(len(names) + 1, len(columns), height_ratios=[0.5, *[1] * len(names)])
    for axes, dimension in zip(keys, columns, strict=True):
        axes.set_axis_off()
        if dimension:
            handles, heading = _key(dimension, _MOST_IN_COLUMN_LEGEND)
            axes.legend(handles=handles, title=heading, loc="lower left", ncols=2, alignment="left", fontsize=8)
    for row, name in zip(grid, names, strict=True):
        selection = found[name]
        for axes, dimension in zip(row, columns, strict=True):
            if dimension in selection.free:
                _draw(axes, run, name, selection, dimension)
            elif dimension is None and (selection.additive or not selection.free):
                _draw_whole(axes, run, name, selection, _TOTAL_COLOUR)
            else:
                axes.remove()
                continue
            curves.finish(axes, run, name, True, log)
            if dimension:
                style.set_title(axes, f"{label(run.summary, name)} by {dimension.name}")
    return figure


def _draw(axes: Axes, run: curves.Run, name: str, selection: Selection, dimension: Dimension) -> None:
    for index, values in selection.lines(dimension):
        curves.draw_line(axes, run, name, values, True, _look(dimension, index))


def _draw_whole(axes: Axes, run: curves.Run, name: str, selection: Selection, colour: str) -> None:
    """The total; or else each column, as for the adjoints of a compartment's stages."""
    total = run.variables.get(name)
    for values in [selection.table[column] for column in selection.columns] if total is None else [total]:
        curves.draw_line(axes, run, name, values, True, {"color": colour})


def _look(dimension: Dimension, index: int) -> style.Keywords:
    return style.line_style(index, len(dimension)) | {"linewidth": 1.2}


def _key(dimension: Dimension, most: int) -> tuple[list[Line2D], str]:
    """The entries of a dimension's legend, and its heading."""
    named = _some(dimension, most)
    handles = [
        Line2D([], [], label=_shortened(text), **_look(dimension, dimension.labels.index(text))) for text in named
    ]
    part = f" ({len(named)} of {len(dimension)} named)" if len(named) < len(dimension) else ""
    return handles, _shortened(dimension.name) + part


def _shortened(text: str) -> str:
    return textwrap.fill(text, 18, max_lines=2, placeholder="…")
