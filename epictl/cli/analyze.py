"""`epictl analyze`: R0, equilibria, bifurcations and robust stability."""

from typing import Annotated

import typer

import epictl
from epictl.cli.computing import Job, Json, NoPlots, Out, Quiet, ScenarioArgument, Settings, split_names


def analyze(
    scenario: ScenarioArgument = None,
    over: Annotated[
        list[str] | None, typer.Option(metavar="PARAM", help="Draw R0 over this parameter. Give it twice for a map.")
    ] = None,
    bifurcation: Annotated[
        str | None, typer.Option(metavar="PARAM", help="Follow the equilibria as this parameter changes.")
    ] = None,
    period: Annotated[
        float | None, typer.Option(metavar="TIME", help="The model repeats after this time: find the periodic R0.")
    ] = None,
    robust: Annotated[
        bool, typer.Option("--robust", help="Decide stability over the ranges of the parameters' schedules.")
    ] = False,
    spread: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Decide stability with each parameter this far either way.")
    ] = None,
    scale: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAM", help="Find the largest factor on these that keeps the box stable. Repeatable."),
    ] = None,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
) -> None:
    """Find R0, the equilibria and thresholds; follow bifurcations; decide robust stability."""
    job = Job("analyze", out, as_json, no_plots, quiet)
    flags = {
        "analyze.over": split_names(over) or None,
        "analyze.bifurcation": bifurcation,
        "analyze.period": period,
        "analyze.robust.spread": spread,
        "analyze.robust.scale": split_names(scale) or None,
    }
    loaded = job.load(scenario, settings, flags)
    if robust and not (loaded.spec.analyze and loaded.spec.analyze.robust):
        loaded = loaded.updated({"analyze.robust": {}})
    job.run(loaded, epictl.analyze)
