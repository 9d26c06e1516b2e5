"""The findings of stochastic runs."""

from epictl.model.summaries.common import Spread
from epictl.model.summaries.simulate import RunSpreads, StochasticSummary
from epictl.output.findings import simulate
from epictl.output.findings.blocks import Block, Grid, label, moment, number, percent, unstratified

_METHODS = {"gillespie": "exact, by Gillespie's method", "tau-leap": "by tau-leaping"}


def findings(summary: StochasticSummary) -> list[Block]:
    """The chance of early extinction, and the spread of each figure. A single run reads as a deterministic one."""
    if summary["runs"] == 1:
        _, *rest = simulate.findings(summary)
        return [f"{simulate.headline(summary)} This is one stochastic run ({_how(summary)}).", *rest]
    spread = summary.get("outbreaks", summary["spread"])
    early = "extinction" in summary and summary["extinction"]["runs"] > 0
    among = "the runs that did not die out early" if early and "outbreaks" in summary else "all runs"
    levels = [
        (
            label(summary, name),
            _range(spread["peak"][name]["value"]),
            _range(spread["peak"][name]["time"], 3),
            _range(spread["final"][name]),
        )
        for name in simulate.shown_variables(summary)
    ]
    return [
        _headline(summary, spread),
        f"Medians over {among}, with the range of the middle 95%:",
        Grid(("", "Peak", f"When ({summary['time']['unit']})", "Final"), levels),
        Grid(("Flow", "Total"), [(name, _range(found)) for name, found in spread["total"].items()]),
        _constraints(summary),
        " ".join(
            f"events[{item['event']}] fired in {percent(item['probability'])} of the runs, "
            f"first on {moment(summary, item)} on average."
            for item in summary.get("events", [])[:6]
        ),
        f"Objective, mean of all runs: {number(summary['objective'], 7)}" if "objective" in summary else "",
    ]


def _how(summary: StochasticSummary) -> str:
    return f"{_METHODS[summary['method']]}; seed {summary['seed']}"


def _headline(summary: StochasticSummary, spread: RunSpreads) -> str:
    time = summary["time"]
    name = simulate.main_compartment(summary)
    extinction = summary.get("extinction")
    span = f"{number(time['end'] - time['start'])} {time['unit']}s"
    text = f"Made {summary['runs']:,} stochastic runs of {span} ({_how(summary)})."
    if extinction:
        text += (
            f" The outbreak dies out early, with under {number(extinction['threshold'])} new infections, in "
            f"{percent(extinction['probability'])} of them (95% confidence: {percent(extinction['lower'])} to "
            f"{percent(extinction['upper'])})."
        )
    if name and (not extinction or "outbreaks" in summary):
        opening = "Otherwise " if extinction and extinction["runs"] else ""
        text += (
            f" {opening}{label(summary, name)} typically peaks at {number(spread['peak'][name]['value']['median'], 4)}."
        )
    return text


def _constraints(summary: StochasticSummary) -> Grid:
    found = summary["constraints"]
    rows = [
        (name, f"{c['kind']}: {c['condition']}", percent(c["probability"]), "kept" if c["satisfied"] else "BREACHED")
        for name, c in ((name, found[name]) for name in unstratified(found))
    ]
    return Grid(("Constraint", "Condition", "Runs that keep it", ""), rows, numeric=(2,))


def _range(found: Spread, digits: int = 4) -> str:
    median, low, high = (number(value, digits) for value in (found["median"], found["lower95"], found["upper95"]))
    return median if low == high else f"{median} ({low} to {high})"
