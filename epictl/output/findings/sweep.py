"""The findings of `sweep`."""

from typing_extensions import TypeIs

from epictl.model.summaries.sweep import RankCorrelation, RecordedValue, SensitivityIndex, SweepSummary, Varied
from epictl.output.findings.blocks import Block, Grid, formatted, number

_MOST_ROWS = 30
_MOST_COLUMNS = 6
_SAMPLINGS = {
    "random": "random draws",
    "latin-hypercube": "a Latin hypercube",
    "sobol": "Sobol points",
    "saltelli": "Saltelli's scheme of Sobol points",
}


def findings(summary: SweepSummary) -> list[Block]:
    """What was varied, each run or else the spread of many, the sensitivity indices, and the failures."""
    failures = [(f"{item['count']:,}", str(item["run"]), item["reason"][:160]) for item in summary["failures"][:5]]
    return [
        _headline(summary),
        *(_each_run(summary) if "rows" in summary else [_spread(summary)]),
        *_sensitivity(summary),
        Grid(("Failed", "First run", "Reason"), failures, numeric=(0, 1)),
    ]


def _headline(summary: SweepSummary) -> str:
    varied = ", ".join(f"{name} ({_values(found)})" for name, found in summary["varied"].items())
    sampling = f", by {_SAMPLINGS.get(summary['sampling'], summary['sampling'])}" if summary["sampling"] else ""
    failed = f" {summary['failed']:,} failed." if summary["failed"] else ""
    runs = f"{summary['runs']:,} run{'s' * (summary['runs'] > 1)}"
    return f"Made {runs} of {summary['of']} over {varied}{sampling}.{failed}"


def _values(found: Varied) -> str:
    if "distribution" in found:
        return f"{found['distribution']} {', '.join(map(number, found['arguments']))}"
    if found["count"] == 1:
        return number(found["min"])
    return f"{found['count']:,} values, {number(found['min'])} to {number(found['max'])}"


def _cell(value: RecordedValue) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else value if isinstance(value, str) else number(value)


def _each_run(summary: SweepSummary) -> list[Block]:
    inputs = [found["column"] for found in summary["varied"].values()]
    outputs = summary["record"][: max(_MOST_COLUMNS - len(inputs), 2)]
    names = [*inputs, *outputs, *(["status"] if summary["failed"] else [])]
    rows = [[_cell(row[name]) for name in names] for row in summary["rows"]]
    rest = summary["record"][len(outputs) :]
    more = f"runs.csv also has {', '.join(rest[:12])}{', ...' if rest[12:] else '.'}" if rest else ""
    return [Grid(names, rows, numeric=range(len(inputs) + len(outputs))), more]


def _spread(summary: SweepSummary) -> Grid:
    rows = [
        (path, f"{formatted(found['mean'], '.1%')} of runs", "", "", "")
        if path.endswith(".satisfied")
        else (
            path,
            number(found["median"]),
            f"{number(found['lower95'])} to {number(found['upper95'])}",
            number(found["min"]["value"]),
            number(found["max"]["value"]),
        )
        for path, found in summary["recorded"].items()
    ]
    return Grid(("", "Median", "95% of runs", "Least", "Greatest"), rows[:_MOST_ROWS], numeric=(1, 2, 3, 4))


def is_correlation(index: SensitivityIndex) -> TypeIs[RankCorrelation]:
    """Whether a sensitivity index is a partial rank correlation. If not, it is a pair of Sobol indices."""
    return "prcc" in index


def _index(index: SensitivityIndex) -> str:
    if is_correlation(index):
        return formatted(index["prcc"], "+.2f")
    return f"{formatted(index['first'], '.2f')} / {formatted(index['total'], '.2f')}"


def _sensitivity(summary: SweepSummary) -> list[Block]:
    if "sensitivity" not in summary:
        return []
    is_prcc = summary["sensitivity"]["method"] == "prcc"
    indices = dict(list(summary["sensitivity"]["indices"].items())[: _MOST_COLUMNS - 2])
    rows = [(name, *(_index(found[name]) for found in indices.values())) for name in summary["varied"]]
    header = ("PRCC" if is_prcc else "Sobol: first / total", *indices)
    return [Grid(header, rows, numeric=range(1, len(header))) if indices else "No recorded value varies."]
