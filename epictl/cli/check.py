"""`epictl check`: validate a scenario and print its equations."""

from typing import Annotated

import typer

from epictl.cli.computing import Job, ScenarioArgument, Settings
from epictl.output.messages import printable


def check(
    scenario: ScenarioArgument = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX in place of plain text.")] = False,
    settings: Settings = None,
) -> None:
    """Validate a scenario, then print its equations and, with an objective, the Pontryagin conditions."""
    from epictl.output.equations import derive, render

    loaded = Job("check", None, False, True, False).load(scenario, settings)
    try:
        print(printable(render(loaded.name, derive(loaded), latex)))
    except (RecursionError, OverflowError):
        raise loaded.error(
            ("model",), "its formulas are too deeply nested, or their numbers too large, to print"
        ) from None
