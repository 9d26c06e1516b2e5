"""The findings of `fit` with `method: regression`."""

from collections.abc import Mapping

from epictl.model.summaries.common import Number
from epictl.model.summaries.linear import FreeRunErrors, RegressionEstimate, RegressionSummary
from epictl.output.findings.blocks import Block, Grid, number, percent
from epictl.output.findings.fit import interval

_MOST_ROWS = 60


def findings(summary: RegressionSummary) -> list[Block]:
    """The rank of the regression, the batch and recursive estimates, and the errors of a free run."""
    estimates = summary["estimates"]
    rows = [(name, *_estimate(found)) for name, found in estimates.items()][:_MOST_ROWS]
    clear = sum(found["identifiable"] for found in estimates.values())
    condition = f" and condition number {number(summary['condition'], 3)}" if summary["condition"] else ""
    return [
        f"Regression on running sums determines {clear} of {len(estimates)} parameters. Its matrix has rank "
        f"{summary['rank']} of {summary['columns']}{condition}.",
        Grid(("Parameter", "Estimate", "95% interval", "Recursive", ""), rows, numeric=(1, 3)),
        free_run(summary["series"]),
        *summary["assumptions"],
    ]


def free_run(series: Mapping[str, FreeRunErrors], more: Mapping[str, Mapping[str, Number]] | None = None) -> Grid:
    """A table of each series' errors in a free run. `more` has further columns, by heading and then by series."""
    more = more or {}
    rows = [
        (
            name,
            str(found["points"]),
            number(found["rmse"], 3),
            share_of_peak(found["rmse_share_of_peak"]),
            number(found["r2"], 4),
            *(number(column[name], 3) for column in more.values()),
        )
        for name, found in series.items()
    ]
    header = ("Series", "Points", "Free-run RMSE", "Of peak", "R²", *more)
    return Grid(header, rows[:_MOST_ROWS], numeric=range(1, len(header)))


def share_of_peak(share: Number) -> str:
    """An error as a percentage of its series' peak, to two digits below 10% and to three above."""
    return percent(share, 2 if (share or 0) < 0.1 else 3)


def _estimate(found: RegressionEstimate) -> tuple[str, str, str, str]:
    if not found["identifiable"]:
        return "-", "-", "-", "not identifiable"
    bound = f"on its {found['on_bound']} bound" if found["on_bound"] else ""
    return number(found["value"]), interval(found["lower"], found["upper"]), number(found["recursive"]), bound
