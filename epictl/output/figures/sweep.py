"""The figures of `sweep`."""

from collections.abc import Mapping
from dataclasses import replace

from matplotlib.figure import Figure

from epictl.model.summaries.sweep import RecordedValue, SweepSummary
from epictl.output.figures import bands, curves, responses, strata, style
from epictl.output.findings.blocks import number
from epictl.output.saved import Saved
from epictl.scenario.dimensions import Cell


def figures(saved: Saved[SweepSummary], view: style.View) -> style.Figures:
    """The runs' trajectories or their bands, the recorded values against the parameters, and the sensitivities."""
    summary = saved.summary
    title = summary["name"]
    # --vars may name recorded paths, columns of the trajectories, or both.
    paths = [name for name in view.variables if name in summary["recorded"]]
    asked = [name for name in view.variables if name not in paths]
    if "curves" in saved.tables and (asked or not paths):
        yield from _trajectories(saved, asked, view.log)
    elif "bands" in saved.tables and (asked or not paths):
        run = curves.Run("runs", saved.table("bands"), _context(saved, "band_runs"))
        heading = f"{title}: the spread of {summary['band_runs']:,} runs"
        yield "bands", bands.figure(run, bands.variables(run, asked), heading, view.log)
    elif asked:
        raise curves.unknown(asked[0], list(summary["recorded"]))
    rows = responses.Rows(saved, paths, view.log)
    yield "response", responses.response(rows)
    yield "front", responses.front(rows)
    yield "sensitivity", responses.sensitivity(rows)


def _context(saved: Saved[SweepSummary], key: str) -> curves.Context:
    """What labels the trajectories. A sweep that has their table has these keys, and `key` too."""
    summary = saved.summary
    for name in ("time", "model", key):
        if name not in summary:
            raise saved.fault(f"summary.json lacks the key '{name}'")
    return {"time": summary["time"], "model": summary["model"], "constraints": summary["constraints"]}


def _trajectories(saved: Saved[SweepSummary], asked: list[str], log: bool) -> style.Figures:
    summary = saved.summary
    title = summary["name"]
    table = saved.table("curves")
    context = _context(saved, "rows")
    runs = [
        curves.Run(_name(summary, row), table.rows(table["run"] == row["run"]), context)
        for row in summary["rows"]
        if row["run"] in table["run"]
    ]
    if not runs:
        raise table.fault("has no rows for these runs")
    controls = {Cell.parse(name).name for name in summary["controls"]}
    plain = {name: table.column(name) for name in table if name != "run" and not name.endswith((".value", ".limit"))}
    names = curves.variables([curves.Run("", replace(table, table=plain), context)], asked)
    names = [name for name in names if asked or name not in controls]
    yield "curves", curves.compare(runs, names, title, log) if names else None
    yield "strata", strata.by_label(runs, asked, title, log)
    if shown := [name for name in summary["controls"] if name in table][: curves.MOST_PANELS]:
        yield "controls", curves.compare(runs, shown, f"{title}: the optimal policies")
    yield "constraints", _constraints(runs, title, log)


def _name(summary: SweepSummary, row: Mapping[str, RecordedValue]) -> str:
    columns = {name: found["column"] for name, found in summary["varied"].items() if found.get("count") != 1}
    values = {name: row[column] for name, column in columns.items()}
    texts = (f"{name} = {value if isinstance(value, str) else number(value, 4)}" for name, value in values.items())
    return ", ".join(texts) or "the one run"


def _constraints(runs: list[curves.Run], title: str, log: bool) -> Figure | None:
    """Each path constraint's value against its bound, in every run."""
    summary = runs[0].summary
    names = [name for name in summary["constraints"] if f"{name}.value" in runs[0].table][: curves.MOST_PANELS]
    if not names:
        return None
    figure, panels = style.grid_of_panels(len(names), f"{title}: constraints")
    time_axis = style.TimeAxis(summary["time"])
    for axes, name in zip(panels, names, strict=True):
        found = summary["constraints"][name]
        for index, run in enumerate(runs):
            look = style.line_style(index, len(runs))
            times = time_axis(run.table["time"])
            axes.plot(times, run.table[f"{name}.value"], label=run.name, **look)
        for run in runs if found["limit_varies"] else runs[:1]:
            axes.plot(time_axis(run.table["time"]), run.table[f"{name}.limit"], label="limit", **style.LIMIT_STYLE)
        style.set_title(axes, f"{name}: {found['condition']}")
        axes.set_ylabel(found["subject"][:40])
        time_axis.decorate(axes)
        style.value_axis(axes, log)
    style.add_legend(figure)
    return figure
