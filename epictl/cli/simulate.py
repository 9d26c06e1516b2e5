"""`epictl simulate`: run a scenario."""

from pathlib import Path
from typing import Annotated

import typer

import epictl
from epictl.cli.computing import Job, Json, NoPlots, Out, Quiet, ScenarioArgument, Settings


def simulate(
    scenario: ScenarioArgument = None,
    runs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Make N stochastic runs (solver.method: gillespie, tau-leap)."),
    ] = None,
    draws: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Forecast with these parameter draws, from fit --draws.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
) -> None:
    """Run a scenario as it stands, with no optimisation."""
    job = Job("simulate", out, as_json, no_plots, quiet)
    job.run(job.load(scenario, settings, {"solver.runs": runs, "draws": draws and str(draws)}), epictl.simulate)
