"""The findings of `fit` with `method: time-varying`."""

from epictl.model.summaries.linear import TimeVaryingSummary
from epictl.output.findings.blocks import Block, Grid, number
from epictl.output.findings.regression import free_run, share_of_peak
from epictl.output.findings.simulate import constraints

_MOST_ROWS = 60


def findings(summary: TimeVaryingSummary) -> list[Block]:
    """Each parameter's range over time, the errors of a free run and of single steps, and the constraints."""
    rows = [
        (
            name,
            *(number(value, 3) for value in (found["min"], found["value"], found["max"], found["last"])),
            "" if found["identifiable"] else "not identifiable",
        )
        for name, found in summary["estimates"].items()
    ]
    series = summary["series"]
    step_errors = {
        "One step": {name: found["one_step_rmse"] for name, found in series.items()},
        "Held out": {name: found["held_out_rmse"] for name, found in series.items()},
    }
    worst = max((found["rmse_share_of_peak"] or 0 for found in series.values()), default=0)
    return [
        f"Fitted {len(rows)} time-varying parameter{'s' * (len(rows) > 1)}. In a free run from the first row, each "
        f"series' RMSE is at most {share_of_peak(worst)} of its peak.",
        Grid(("Parameter", "Least", "Mean", "Greatest", "Last", ""), rows[:_MOST_ROWS], numeric=(1, 2, 3, 4)),
        free_run(series, step_errors),
        f"Each curve is {summary['bases']} Gaussians with sigma {number(summary['sigma'], 3)} and smoothing "
        f"{number(summary['smoothing'])}. The held-out error is that of {summary['held_out_steps']} of the "
        f"{summary['steps']} steps, in a second fit without them. Past the data, each parameter keeps its last value.",
        constraints(summary),
        *summary["assumptions"],
    ]
