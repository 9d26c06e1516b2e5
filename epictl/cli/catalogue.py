"""`epictl list`, `new` and `schema`: what there is to start from."""

import json
from pathlib import Path
from typing import Annotated

import typer

from epictl.errors import InputError


def list_bundled(as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False) -> None:
    """List the built-in models and the bundled scenarios."""
    from epictl.output.findings.blocks import Grid
    from epictl.output.terminal import show
    from epictl.scenario import bundled, templates

    models, scenarios = templates.descriptions(bundled.MODELS), templates.descriptions(bundled.SCENARIOS)
    if as_json:
        print(json.dumps({"models": models, "scenarios": scenarios}, indent=2))
        return
    show(
        [
            "Run a scenario with the command that its description suggests, as in `epictl optimize sqeiar-covid`. "
            "Copy a scenario or a model with `epictl new NAME`. `epictl data get china` fetches china.csv.",
            Grid(("Model", ""), list(models.items())),
            Grid(("Scenario", ""), list(scenarios.items())),
        ]
    )


def new(
    name: Annotated[str, typer.Argument(help="A bundled scenario or a built-in model.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("scenario.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")] = False,
) -> None:
    """Copy a bundled scenario, or a built-in model, to start from."""
    from epictl.output.folder import write_whole
    from epictl.scenario import templates

    out = out / "scenario.yaml" if out.is_dir() else out
    files = templates.starter(name, out)
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content and not force:
            raise InputError(f"{path} exists. Choose another file with --out, or overwrite it with --force")
    for path, content in files.items():
        write_whole(path, content)
        print(f"Wrote {path}")


def schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from epictl.scenario.schema.json_schema import json_schema

    print(json.dumps(json_schema(), indent=2))
