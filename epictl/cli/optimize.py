"""`epictl optimize`: find the optimal controls."""

from pathlib import Path
from typing import Annotated

import typer

import epictl
from epictl.cli.computing import Job, Json, NoPlots, Out, Quiet, ScenarioArgument, Settings


def optimize(
    scenario: ScenarioArgument = None,
    starts: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Try N starting policies, and keep the best optimum.")
    ] = None,
    compare_controls: Annotated[
        bool, typer.Option("--compare-controls", help="Also solve with each subset of the controls.")
    ] = False,
    draws: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Find one policy for all these parameter draws.")
    ] = None,
    confidence: Annotated[
        float | None,
        typer.Option(metavar="P", help="With --draws: the chance that each constraint holds. Default: 0.95."),
    ] = None,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
) -> None:
    """Find the best course of the controls, and check that it is optimal."""
    job = Job("optimize", out, as_json, no_plots, quiet)
    flags = {
        "solver.starts": starts,
        "solver.compare_controls": compare_controls or None,
        "solver.confidence": confidence,
        "draws": draws and str(draws),
    }
    loaded = job.load(scenario, settings, flags)
    if confidence is not None and not loaded.spec.draws:
        raise epictl.InputError("--confidence needs --draws FILE: without draws there is no uncertainty to plan for")
    job.run(loaded, epictl.optimize)
