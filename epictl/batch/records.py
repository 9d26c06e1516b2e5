"""Paths into a summary, such as `peak.I.value`: what a sweep records of each run."""

import re
from collections.abc import Iterator, Mapping
from typing import NotRequired

from epictl.errors import suggest
from epictl.model.summaries.common import Header
from epictl.model.summaries.fit import Estimate, SeriesErrors
from epictl.model.summaries.optimize import ControlSummary, CostSplit
from epictl.model.summaries.simulate import ConstraintSummary
from epictl.model.summaries.sweep import RecordedValue, RunSetting
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario

_MOST_COLUMNS = 2_000
_MOST_BY_DEFAULT = 12
# These hold other keys from run to run, or are left out when empty.
_OPEN_ENDED = ("events", "thresholds", "elasticities", "combinations")


class CommandSummary(Header, RunSetting, CostSplit):
    """The keys that a sweep itself reads in the summary of one run, whichever command made it."""

    constraints: NotRequired[dict[str, ConstraintSummary]]
    controls: NotRequired[dict[str, ControlSummary]]
    final_time: NotRequired[float]
    free_final_time: NotRequired[bool]
    estimates: NotRequired[dict[str, Estimate]]
    series: NotRequired[dict[str, SeriesErrors]]


def _descend(node: object, path: str) -> tuple[object, str]:
    """The deepest part of a summary on the path, and the rest of the path. A key may itself hold dots."""
    while path:
        if isinstance(node, list) and (index := re.match(r"\[?(\d{1,9})\]?(\.|$)", path)) and int(index[1]) < len(node):
            node, path = node[int(index[1])], path[index.end() :]
            continue
        if not isinstance(node, dict):
            break
        ends = [len(path), *(found.start() for found in re.finditer(r"\.|\[\d+\]", path))]
        end = next((end for end in sorted(ends, reverse=True) if path[:end] in node), None)
        if end is None:
            break
        node, path = node[path[:end]], path[end:].removeprefix(".")
    return node, path


def look_up(summary: Mapping[str, object], path: str) -> RecordedValue:
    """The number, truth value or text at a path of a summary; None where it has none."""
    node, rest = _descend(summary, path)
    return node if not rest and isinstance(node, int | float | str) else None


def _leaves(node: object, path: str) -> Iterator[str]:
    if not isinstance(node, dict | list):
        yield path
        return
    for key, item in node.items() if isinstance(node, dict) else enumerate(node):
        yield from _leaves(item, f"{path}.{key}")


def chosen(scenario: Scenario, summary: CommandSummary) -> list[str]:
    """The paths of `sweep.record`, checked against one summary. A path to a group stands for all that is in it."""
    assert scenario.spec.sweep is not None
    paths: list[str] = []
    for index, path in enumerate(scenario.spec.sweep.record):
        node, rest = _descend(summary, path)
        if not path or (rest and not (node is None or isinstance(node, list) or path.startswith(_OPEN_ENDED))):
            known = list(_leaves(node, path.removesuffix(rest).rstrip("."))) if node is not summary else []
            known = known or [leaf for key, item in summary.items() for leaf in _leaves(item, key)]
            advice = suggest(path, known) or f" `epictl {summary['command']} --json` shows what there is."
            raise scenario.error(("sweep", "record", index), f"the summary has no '{path}'.{advice}")
        paths += [path] if rest else _leaves(node, path)
    if len(paths) > _MOST_COLUMNS:
        raise scenario.error(("sweep", "record"), f"this makes {len(paths):,} columns; the limit is {_MOST_COLUMNS:,}")
    return [path for path in dict.fromkeys(paths) if path != "status"]


def headline(summary: CommandSummary) -> list[str]:
    """The paths that are recorded by default: the figures that a reader of this summary looks at first."""
    if summary["command"] == "analyze":
        paths = ["R0", "growth_rate", "herd_immunity", "final_size.share"]
    elif summary["command"] == "fit":
        paths = [f"estimates.{name}.value" for name in summary.get("estimates", ())]
        paths += ["R0", *(f"series.{name}.rmse" for name in summary.get("series", ())), "log_likelihood"]
    else:
        paths = _of_a_run(summary)
    return [path for path in paths if not _descend(summary, path)[1]]


def _of_a_run(summary: CommandSummary) -> list[str]:
    model = summary["model"]
    infected = model["infected"] or model["compartments"]
    main = "I" if "I" in infected else infected[-1]
    constraints = [name for name in summary.get("constraints", ()) if Cell.parse(name).is_whole]
    return [
        *(["objective", "control_cost", "burden"] if summary["command"] == "optimize" else []),
        *(["final_time"] if summary.get("free_final_time") else []),
        f"peak.{main}.value",
        f"peak.{main}.time",
        "infections",
        *(f"total.{name}" for name in model["infections"]),
        "extinction.probability",
        *(["objective"] if summary["command"] == "simulate" else []),
        *(f"constraints.{name}.{key}" for name in constraints for key in ("value", "satisfied")),
        *(f"model.solved.{name}" for name in model.get("solved", ())),
        *(f"final.{name}" for name in model["compartments"][:_MOST_BY_DEFAULT]),
    ]
