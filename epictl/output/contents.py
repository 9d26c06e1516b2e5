"""What a result folder of each kind must hold: the type of its summary, further keys of it, and tables.

A type cannot say that `peak` has an entry for each compartment, so keys that are named by other keys are listed here.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Generic, TypeVar

from epictl.model.summaries.analyze import AnalyzeSummary
from epictl.model.summaries.common import Header
from epictl.model.summaries.fit import CompareSummary, TrajectorySummary
from epictl.model.summaries.forecast import ForecastSummary
from epictl.model.summaries.linear import RegressionSummary, TimeVaryingSummary
from epictl.model.summaries.optimize import OptimizeSummary
from epictl.model.summaries.simulate import RunSummary, SimulateSummary, StochasticSummary
from epictl.model.summaries.sweep import SweepSummary

Summary = TypeVar("Summary", bound=Header)


@dataclass(frozen=True)
class Keys:
    """The keys `names` that the summary must have under the keys `path`. A number is a place in a list."""

    path: tuple[str | int, ...]
    names: Iterable[str]


@dataclass(frozen=True)
class File:
    """A table that the folder must have, by its file's stem, with some of its columns."""

    name: str
    columns: Iterable[str] = ()


Needs = Iterator[Keys | File]


@dataclass(frozen=True)
class Contents(Generic[Summary]):
    """The type of one kind of summary, and what else a folder with such a summary needs."""

    summary_type: type[Summary]
    needs: Callable[[Summary], Needs]


def _run(summary: RunSummary) -> Needs:
    compartments = summary["model"]["compartments"]
    yield Keys(("peak",), [*compartments, *summary["model"]["infected"]])
    yield Keys(("final",), _variables(summary))
    yield Keys(("total",), summary["model"]["infections"])
    yield File("trajectory", ["time", *compartments])


def _variables(summary: RunSummary) -> list[str]:
    model = summary["model"]
    return [name for name in (*model["compartments"], *model["derived"]) if name in summary["peak"]]


def _stochastic(summary: StochasticSummary) -> Needs:
    yield from _run(summary)
    if summary["runs"] == 1:
        return
    for group, figure in product(("spread", "outbreaks"), ("peak", "final")):
        if group in summary:
            yield Keys((group, figure), _variables(summary))
    for name in summary["constraints"]:
        yield Keys(("constraints", name), ["probability"])
    for index in range(len(summary.get("events", []))):
        yield Keys(("events", index), ["probability"])
    yield File("bands", ["time"])
    yield File("samples", ["run", "time"])
    yield File("runs")


def _forecast(summary: ForecastSummary) -> Needs:
    yield from _run(summary)
    for figure in ("peak", "peak_time", "final"):
        yield Keys(("forecast", figure), _variables(summary))
    yield File("bands", ["time"])
    if summary.get("series"):
        yield File("series", ["time", "series"])


def _optimize(summary: OptimizeSummary) -> Needs:
    yield from _run(summary)
    model = summary["model"]
    if summary["baseline"]:
        yield Keys(("baseline", "peak"), _variables(summary))
        yield Keys(("baseline", "final"), _variables(summary))
        yield Keys(("baseline", "total"), model["infections"])
    for index, row in enumerate(summary.get("comparison", [])):
        yield Keys(("comparison", index, "peak"), model["compartments"] if row["peak"] else ())
        yield Keys(("comparison", index, "total"), model["infections"] if row["total"] else ())
    if robust := summary.get("robust"):
        yield Keys(("constraints",), robust["kept"])
        if robust["best_fit"]:
            yield Keys(("robust",), ["extra_cost", "risk_removed"])
            yield Keys(("robust", "best_fit", "kept"), robust["kept"])
    yield File("controls", ["time", *summary["controls"]])
    yield File("adjoints", ["time"])
    if "comparison" in summary:
        yield File("comparison", ["subset", "time"])


def _fit(summary: TrajectorySummary | CompareSummary | RegressionSummary | TimeVaryingSummary) -> Needs:
    yield from _run(summary)
    yield File("residuals", ["time", "observed", "fitted"])


def _trajectory_fit(summary: TrajectorySummary) -> Needs:
    yield from _fit(summary)
    if "R0" in summary:
        yield Keys((), ["R0_interval"])
    if "posterior" in summary and summary["posterior"]["sampler"] == "mcmc":
        yield Keys(("posterior",), ["walkers", "steps"])


def _regression(summary: RegressionSummary) -> Needs:
    yield from _fit(summary)
    yield File("recursive", ["time"])


def _time_varying(summary: TimeVaryingSummary) -> Needs:
    yield from _fit(summary)
    yield File("parameters", ["time", *summary["estimates"]])
    yield File("weights", ["time"])


def _analyze(summary: AnalyzeSummary) -> Needs:
    if summary["R0"] is None:
        yield Keys(("skipped",), ["R0"])
    yield Keys(("thresholds",), summary["elasticities"])
    yield Keys(("parameters",), summary["elasticities"])
    for index in range(len(summary["equilibria"])):
        yield Keys(("equilibria", index, "state"), summary["equilibria"][0]["state"])
    if "bifurcation" in summary:
        parameter = summary["bifurcation"]["parameter"]
        yield File("bifurcation", ["branch.number", "branch.stability", f"parameters.{parameter}"])
    if "robust" in summary:
        yield Keys(("robust", "worst", "parameters"), summary["robust"]["box"])
        yield File("robust_sample", ["growth_rate"])


def _sweep(summary: SweepSummary) -> Needs:
    """Its tables are left to the figures, since a sweep that is to be resumed may have lost some."""
    inputs = [varied["column"] for varied in summary["varied"].values()]
    for name, varied in summary["varied"].items():
        yield Keys(("varied", name), ["arguments"] if "distribution" in varied else ["count", "min", "max"])
    for index in range(len(summary.get("rows", []))):
        yield Keys(("rows", index), ["run", "status", *inputs, *summary["record"]])
    if "sensitivity" in summary:
        for path in summary["sensitivity"]["indices"]:
            yield Keys(("sensitivity", "indices", path), summary["varied"])


# By the summary's `kind`, or else its command. `compare` is the method of `fit` that estimates nothing.
CONTENTS: dict[str, Contents] = {
    "simulate": Contents(SimulateSummary, _run),
    "stochastic": Contents(StochasticSummary, _stochastic),
    "forecast": Contents(ForecastSummary, _forecast),
    "optimize": Contents(OptimizeSummary, _optimize),
    "fit": Contents(TrajectorySummary, _trajectory_fit),
    "compare": Contents(CompareSummary, _fit),
    "regression": Contents(RegressionSummary, _regression),
    "time_varying": Contents(TimeVaryingSummary, _time_varying),
    "analyze": Contents(AnalyzeSummary, _analyze),
    "sweep": Contents(SweepSummary, _sweep),
}
