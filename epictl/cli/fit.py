"""`epictl fit`: estimate parameters from data."""

from pathlib import Path
from typing import Annotated

import typer

import epictl
from epictl.cli.computing import Job, Json, NoPlots, Out, Quiet, ScenarioArgument, Settings

# The bundled scenarios that are fitted when none is given.
_DEFAULT_WITH_DATA = "sqeiar-fit"
_DEFAULT_WITHOUT_DATA = "china-fit"


def fit(
    scenario: ScenarioArgument = None,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="The table to fit, in place of fit.data.")] = None,
    population: Annotated[
        float | None, typer.Option(metavar="N", help="Set the parameter `population`, as the bundled fits have.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Search from N starting points, and keep the best fit.")
    ] = None,
    profile: Annotated[bool, typer.Option("--profile", help="Take the intervals from the profile likelihood.")] = False,
    draws: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Write N draws from the posterior to draws.csv.")
    ] = None,
    sampler: Annotated[
        str | None, typer.Option(metavar="NAME", help="How to draw: mcmc (the default) or, faster, laplace.")
    ] = None,
    holdout: Annotated[
        float | None, typer.Option(metavar="T", help="Fit without the last T time units, and score their forecast.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
) -> None:
    """Estimate parameters from data, with intervals, and say what the data cannot tell."""
    job = Job("fit", out, as_json, no_plots, quiet)
    if (
        scenario is None
        and data
        and Path("scenario.yaml").exists()
        and not job.load("scenario.yaml", settings).spec.fit
    ):
        scenario = _DEFAULT_WITH_DATA
        job.note(f"./scenario.yaml has no fit section: using the bundled scenario '{scenario}'.")
    flags = {
        "fit.data": data and str(data),
        "parameters.population": population,
        "fit.starts": starts,
        "fit.profile": profile or None,
        "fit.draws": draws,
        "fit.sampler": sampler,
        "fit.holdout": holdout,
    }
    job.run(job.load(scenario, settings, flags, _DEFAULT_WITH_DATA if data else _DEFAULT_WITHOUT_DATA), epictl.fit)
