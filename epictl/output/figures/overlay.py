"""Several results in the same panels, as they are or as differences."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from epictl.errors import InputError
from epictl.model.summaries.common import Header
from epictl.output.columns import Columns
from epictl.output.figures import curves, strata, style
from epictl.output.kinds import has_run
from epictl.output.saved import Saved


def overlay(results: Mapping[str, Saved[Header]], view: style.View) -> dict[str, Figure]:
    """The trajectories of several results, which are keyed by their folders."""
    runs = _runs(results)
    with style.applied():
        return _figures("comparison", runs, "Comparison", view)


def differences(results: Mapping[str, Saved[Header]], view: style.View) -> dict[str, Figure]:
    """Each result's trajectory minus the first's, or of one `optimize` result minus its baseline."""
    first, *others = _runs(results)
    saved = next(iter(results.values()))
    if not others:
        if "baseline" not in saved.tables:
            raise InputError("--difference needs two results, or one of optimize with its baseline")
        first, others = curves.Run("the baseline", saved.detailed("baseline"), first.summary), [first]
    dated = all(run.summary["time"]["start_date"] for run in (first, *others))
    runs = [_difference(run, first, dated) for run in others]
    if not all(curves.variables([run]) for run in runs):
        raise InputError("these results have no column in common")
    title = f"{others[0].name if len(others) == 1 else 'Each run'} minus {first.name}"
    with style.applied():
        return _figures("difference", runs, title, view)


def share_time_axis(summaries: Iterable[Header]) -> bool:
    """Whether the runs of these results can be drawn on one axis: they count time in one unit, or all have dates."""
    times = [summary["time"] for summary in summaries if has_run(summary)]
    return len({time["unit"] for time in times}) <= 1 or all(time["start_date"] for time in times)


def _figures(stem: str, runs: Sequence[curves.Run], title: str, view: style.View) -> dict[str, Figure]:
    """The totals, and one variable by stratum if it has dimensions."""
    figures = {stem: curves.compare(runs, curves.variables(runs, view.variables), title, view.log)}
    divided = strata.by_label(runs, view.variables, title, view.log)
    return figures | ({f"{stem}_strata": divided} if divided else {})


def _difference(run: curves.Run, other: curves.Run, dated: bool) -> curves.Run:
    """A run minus another, both interpolated linearly. It is blank outside the other's span."""
    times, known = (style.TimeAxis(one.summary["time"], dated)(one.table["time"]) for one in (run, other))
    names = [name for name in run.table if name in other.table and name not in ("time", "date")]
    # The other's times count too, since either run may have a wave between the rows of the other.
    shared = np.union1d(times, known[(times[0] < known) & (known < times[-1])])
    table = {
        name: np.interp(shared, times, run.table[name]) - np.interp(shared, known, other.table[name], np.nan, np.nan)
        for name in names
    }
    context = curves.Context(time=run.summary["time"], model=run.summary["model"], constraints={})
    return curves.Run(run.name, Columns({"time": np.interp(shared, times, run.table["time"])} | table), context)


def _runs(results: Mapping[str, Saved[Header]]) -> list[curves.Run]:
    runs = []
    for name, (folder, saved) in zip(_distinct_names(results), results.items(), strict=True):
        summary = saved.summary
        if not has_run(summary):
            raise InputError(f"{folder} has no trajectory.csv to overlay. Plot it on its own")
        runs.append(curves.Run(name, saved.detailed("trajectory"), summary))
    if not share_time_axis(saved.summary for saved in results.values()):
        raise InputError("these results count time in different units, and not all have dates")
    return runs


def _distinct_names(results: Mapping[str, Saved[Header]]) -> list[str]:
    for pattern in ("{name}", "{name} ({command})"):
        names = [pattern.format_map(saved.summary) for saved in results.values()]
        if len(set(names)) == len(names):
            return names
    return list(results)
