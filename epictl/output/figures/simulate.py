"""The figures of `simulate`."""

from matplotlib.figure import Figure

from epictl.model.summaries.simulate import SimulateSummary
from epictl.output.figures import curves, strata, style
from epictl.output.saved import Saved


def figures(saved: Saved[SimulateSummary], view: style.View) -> style.Figures:
    """The trajectory, its strata and the path constraints."""
    summary = saved.summary
    run = curves.Run("simulated", saved.detailed("trajectory"), summary)
    names = curves.variables([run], view.variables)
    yield "trajectory", curves.compare([run], names, summary["name"], view.log)
    yield "strata", strata.by_dimension(run, names, f"{summary['name']}: by stratum", view.log)
    yield "constraints", path_constraints(saved, view)


def path_constraints(saved: Saved[SimulateSummary], view: style.View) -> Figure | None:
    """A figure of each path constraint's value against its bound over time. None if there are none."""
    if "constraints" not in saved.tables:
        return None
    summary, table = saved.summary, saved.detailed("constraints")
    names = [name for name in summary["constraints"] if f"{name}.value" in table]
    # Of more than fit, those that are breached are kept.
    shown = set(sorted(names, key=lambda name: summary["constraints"][name]["satisfied"])[: curves.MOST_PANELS])
    names = [name for name in names if name in shown]
    if not names:
        raise table.fault("has no column for a constraint of the summary")
    figure, panels = style.grid_of_panels(len(names), f"{summary['name']}: constraints")
    time_axis = style.TimeAxis(summary["time"])
    for axes, name in zip(panels, names, strict=True):
        found = summary["constraints"][name]
        times = time_axis(table["time"])
        axes.plot(times, table[f"{name}.value"], color=style.COLOURS[0], label="value")
        axes.plot(times, table[f"{name}.limit"], label="limit", **style.LIMIT_STYLE)
        style.set_title(axes, f"{name}: {'kept' if found['satisfied'] else 'breached'}")
        axes.set_ylabel(found["subject"][:40])
        time_axis.decorate(axes)
        style.value_axis(axes, view.log)
    style.add_legend(figure)
    return figure
