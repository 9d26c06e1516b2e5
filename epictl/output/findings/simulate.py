"""The findings of `simulate`."""

from typing import NotRequired, cast

from typing_extensions import ReadOnly, TypedDict

from epictl.model.summaries.common import Header, Number
from epictl.model.summaries.simulate import RunSummary, SimulateSummary
from epictl.output.findings.blocks import Block, Grid, label, main_variable, moment, number, unstratified
from epictl.output.kinds import is_stochastic

_MOST_ROWS = 30


def findings(summary: SimulateSummary) -> list[Block]:
    """The headline, each variable's peak and final value, the totals of flows, constraints, events and objective."""
    peaks, totals = summary["peak"], summary["total"]
    levels = [
        (
            label(summary, name),
            number(peaks[name]["value"]),
            moment(summary, peaks[name]),
            number(summary["final"][name]),
        )
        for name in shown_variables(summary)
    ]
    flows = [(name, number(totals[name])) for name in unstratified(totals)[:_MOST_ROWS]]
    return [
        headline(summary),
        Grid(("", "Peak", "When", "Final"), levels, numeric=(1, 3)),
        Grid(("Flow", "Total"), flows, numeric=(1,)),
        constraints(summary),
        _events(summary),
        f"Objective: {number(summary['objective'], 7)}" if "objective" in summary else "",
    ]


def shown_variables(summary: RunSummary) -> list[str]:
    """The compartments and derived variables that get a row in a table."""
    model = summary["model"]
    return [name for name in (*model["compartments"], *model["derived"]) if name in summary["peak"]][:_MOST_ROWS]


def main_compartment(summary: RunSummary) -> str | None:
    """The `main_variable` of a run's model."""
    return main_variable(summary["model"])


class Totals(TypedDict):
    """The keys of a run, of a baseline or of a row of a comparison that give its new infections."""

    total: ReadOnly[dict[str, Number] | None]
    infections: ReadOnly[NotRequired[Number]]


def infections(summary: RunSummary, run: Totals) -> Number:
    """The new infections in a run of the summary's model. It is None if the model has none, or they are not known."""
    if is_stochastic(header := cast(Header, summary)):
        return header["spread"]["infections"]["mean"] if "infections" in header["spread"] else None
    if "infections" in summary or run["total"] is None:
        return run.get("infections")
    flows = [run["total"][name] for name in summary["model"]["infections"]]
    return sum(filter(None, flows)) if flows and None not in flows else None


def headline(summary: SimulateSummary) -> str:
    """One paragraph on a run: its length, the main compartment's peak and the new infections."""
    time = summary["time"]
    name = main_compartment(summary)
    cases = infections(summary, summary)
    text = f"Simulated {number(time['end'] - time['start'])} {time['unit']}s."
    if name:
        peak = summary["peak"][name]
        text += f" {label(summary, name)} peaks at {number(peak['value'])} on {moment(summary, peak)}."
    return text + (f" New infections in all: {number(cases)}." if cases is not None else "")


def constraints(summary: RunSummary) -> Grid:
    """A table of the constraints: the value that each reaches, and whether it is kept."""
    found = summary["constraints"]
    rows = [
        (name, f"{c['kind']}: {c['condition']}", number(c["value"]), "kept" if c["satisfied"] else "BREACHED")
        for name, c in ((name, found[name]) for name in unstratified(found))
    ]
    return Grid(("Constraint", "Condition", "Reaches", ""), rows, numeric=(2,))


def _events(summary: SimulateSummary) -> str:
    fired = [f"events[{item['event']}] on {moment(summary, item)}" for item in summary.get("events", [])]
    return f"Thresholds crossed: {', '.join(fired[:6])}{', ...' if fired[6:] else '.'}" if fired else ""
