"""The figures of `optimize`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from epictl.model.summaries.optimize import ControlSummary, OptimizeSummary
from epictl.output.columns import Columns
from epictl.output.figures import curves, strata, style
from epictl.output.figures.simulate import path_constraints
from epictl.output.saved import Saved
from epictl.scenario.dimensions import Cell


def figures(saved: Saved[OptimizeSummary], view: style.View) -> style.Figures:
    """The run with and without control, the policy, constraints, any risks and comparisons, and the adjoints."""
    summary = saved.summary
    title = summary["name"]
    kind = "robust" if "robust" in summary else "optimal" if summary["status"] == "optimal" else "unverified"
    runs = [curves.Run(f"{kind} policy", saved.detailed("trajectory"), summary)]
    runs += [curves.Run("baseline", saved.detailed("baseline"), summary)] if "baseline" in saved.tables else []
    controls = list(dict.fromkeys(Cell.parse(name).name for name in summary["controls"]))
    known = curves.variables(runs, view.variables)
    names = [name for name in known if view.variables or name not in controls]
    yield "trajectory", curves.compare(runs, names, f"{title}: with and without control", view.log)
    yield "controls", _controls(saved, controls, runs[0].name)
    yield "strata", strata.by_dimension(runs[0], names, f"{title}: by stratum", view.log)
    yield "constraints", path_constraints(saved, view)
    yield "risk", _risk(saved)
    yield "comparison", _comparison(saved, [*names, *controls] if not view.variables else names, view)
    yield "adjoints", _adjoints(saved)


def _policy(name: str, table: Columns, summary: OptimizeSummary, shapes: Mapping[str, ControlSummary]) -> curves.Run:
    """A policy as a run to draw. It has a point just before each row, so that a plain line shows steps as steps."""
    times = np.repeat(table["time"], 2)[1:]
    columns = {
        label: np.repeat(table[label], 2)[slice(0, -1) if shape["interpolate"] == "steps" else slice(1, None)]
        for label, shape in shapes.items()
    }
    return curves.Run(name, Columns({"time": times} | columns), summary)


def _controls(saved: Saved[OptimizeSummary], names: list[str], kind: str) -> Figure | None:
    summary = saved.summary
    title = f"{summary['name']}: the policy"
    runs = [_policy(kind, saved.table("controls"), summary, summary["controls"])]
    if "best_fit_controls" in saved.tables and "robust" in summary and summary["robust"]["best_fit"]:
        shapes = summary["robust"]["best_fit"]["controls"]
        runs.append(_policy("best-fit policy", saved.table("best_fit_controls"), summary, shapes))
    if all(name in summary["controls"] for name in names):
        return curves.compare(runs, names, title)
    return strata.by_dimension(runs[0], names, title, shared=True)


def _adjoints(saved: Saved[OptimizeSummary]) -> Figure | None:
    summary, table = saved.summary, saved.table("adjoints")
    used = dict.fromkeys(
        Cell.parse(name).name for name in table if name not in ("time", "date") and np.any(table[name])
    )
    units = {name: f"objective per unit of {name}" for name in used}
    model = summary["model"].copy()
    model["units"] = units
    if "by" in model:
        # A compartment with stages alone has columns with labels, but no dimension.
        model["by"] = {name: [] for name in used} | model["by"]
    run = curves.Run("adjoint", table, {"time": summary["time"], "model": model, "constraints": {}})
    title = f"{summary['name']}: adjoints"
    return strata.by_dimension(run, list(used), title, shared=True) if used else None


def _comparison(saved: Saved[OptimizeSummary], names: list[str], view: style.View) -> Figure | None:
    if "comparison" not in saved.summary:
        return None
    table = saved.table("comparison")
    subsets = dict.fromkeys(table.text("subset").tolist())
    runs = [curves.Run(subset, table.rows_of("subset", subset), saved.summary) for subset in reversed(subsets)]
    names = [name for name in names if any(run.variables.get(name) is not None for run in runs)][: curves.MOST_PANELS]
    if not names:
        return None
    return curves.compare(runs, names, f"{saved.summary['name']}: the best policy with each set of controls", view.log)


def _risk(saved: Saved[OptimizeSummary]) -> Figure | None:
    """The distribution functions, over the checking draws, of each constraint's residual and of the objective."""
    if "checks" not in saved.tables or "robust" not in saved.summary:
        return None
    summary, table = saved.summary, saved.table("checks")
    names = [*summary["robust"]["kept"], "objective"][: curves.MOST_PANELS]
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: on draws that the plan has not seen")
    for axes, name in zip(panels, names, strict=True):
        for index, policy in enumerate(("robust", "best_fit")):
            if f"{policy}.{name}" in table:
                values = table[f"{policy}.{name}"]
                shares = 100 * np.arange(1, len(values) + 1) / len(values)
                label = f"{policy.replace('_', '-')} policy"
                axes.plot(np.sort(values), shares, label=label, **style.line_style(index, 2))
        if name != "objective":
            axes.axvline(0, label="limit", **style.LIMIT_STYLE)
            axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value + 0.0:.4g}%")
        style.set_title(axes, name if name == "objective" else f"{name}: {summary['constraints'][name]['condition']}")
        axes.set(xlabel="Objective" if name == "objective" else "Excess over the limit", ylabel="Draws at or below (%)")
    style.add_legend(figure)
    return figure
