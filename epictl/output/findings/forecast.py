"""The findings of `simulate` with parameter draws."""

from epictl.model.summaries.common import Spread
from epictl.model.summaries.forecast import ForecastSummary
from epictl.output.findings.blocks import Block, Grid, formatted, label, moment, number, unstratified
from epictl.output.findings.simulate import main_compartment, shown_variables


def findings(summary: ForecastSummary) -> list[Block]:
    """The spread over the draws of peaks, final values and observed series, and each constraint's risk."""
    found = summary["forecast"]
    levels = [
        (label(summary, name), _spread(found["peak"][name]), _spread(found["final"][name]))
        for name in shown_variables(summary)
    ]
    series = [
        (name, moment(summary, item["final"]), _spread(item["final"]), item["noise"] or "none")
        for name, item in summary.get("series", {}).items()
    ]
    constraints = [
        (name, f"{c['kind']}: {c['condition']}", formatted(c.get("breach_probability"), ".1%"))
        for name, c in ((name, summary["constraints"][name]) for name in unstratified(summary["constraints"]))
    ]
    return [
        _headline(summary),
        Grid(("", "Peak: median (95% of draws)", "Final"), levels, numeric=(1, 2)),
        Grid(("Series", "Last forecast", "Median (95% band)", "Noise"), series, numeric=(2,)),
        Grid(("Constraint", "Condition", "Chance of a breach"), constraints, numeric=(2,)),
        f"Objective: {_spread(found['objective'])}" if "objective" in found else "",
    ]


def _spread(found: Spread) -> str:
    return f"{number(found['median'], 4)} ({number(found['lower95'], 4)} to {number(found['upper95'], 4)})"


def _headline(summary: ForecastSummary) -> str:
    found = summary["forecast"]
    time = summary["time"]
    name = main_compartment(summary)
    text = f"Simulated {number(time['end'] - time['start'])} {time['unit']}s with {found['draws']:,} draws."
    if name:
        peak, when = _spread(found["peak"][name]), _spread(found["peak_time"][name])
        text += f" {label(summary, name)} is highest, at {peak}, on {time['unit']} {when}."
    return text
