"""What the five computations share: their options, finding the scenario, and delivering the result."""

import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epictl.errors import SolverError
from epictl.output.messages import tell
from epictl.scenario.dimensions import split_cells

if TYPE_CHECKING:
    from epictl.model.result import Result
    from epictl.model.summaries.common import Header
    from epictl.scenario.loading import Scenario


ScenarioArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A path, or a bundled scenario's name. Default: ./scenario.yaml, or else a bundled SQEIAR scenario.",
        show_default=False,
    ),
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The result folder. Default: outputs/NAME/COMMAND.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change any key, as in parameters.beta=0.4. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print summary.json in place of the readable summary.")]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Draw no figures.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors (and JSON, with --json).")]


def split_names(options: list[str] | None) -> list[str]:
    """The names in a repeatable option, where several may be joined by commas, as in `S,I[old,north]`."""
    return [name for text in options or () for name in split_cells(text)]


@dataclass(frozen=True)
class Job:
    """One computing command with its common options. It loads the scenario, then saves and prints the result."""

    command: str
    out: Path | None
    as_json: bool
    no_plots: bool
    quiet: bool

    def note(self, text: str) -> None:
        """Print a remark on standard error, unless the command is quiet."""
        if not self.quiet:
            tell(text)

    def load(
        self,
        reference: str | None,
        settings: list[str] | None,
        flags: Mapping[str, object] | None = None,
        fallback: str = "sqeiar-covid",
    ) -> "Scenario":
        """The scenario that `reference` names: by default ./scenario.yaml, or else the bundled `fallback`.

        `flags` maps scenario keys to the options that set them; None means that the option was not given.
        """
        from epictl.scenario.loading import load

        if reference is None:
            reference = "scenario.yaml" if Path("scenario.yaml").exists() else fallback
            kind = "./scenario.yaml" if reference != fallback else f"the bundled scenario '{fallback}'"
            self.note(f"No scenario given: using {kind}.")
        given = {key: value for key, value in (flags or {}).items() if value is not None}
        return load(reference, settings or (), given)

    def folder(self, scenario: "Scenario") -> Path:
        """The result folder: `--out`, or else outputs/NAME/COMMAND."""
        name = re.sub(r"[^\w.+@, -]", "_", scenario.name).strip(". ")[:80] or "scenario"
        return self.out or Path("outputs", name, self.command)

    def run(self, scenario: "Scenario", compute: Callable[["Scenario"], "Result[Header]"]) -> None:
        """Compute the result, save it and print it."""
        from epictl.output.folder import check_writable
        from epictl.output.saving import save

        folder = self.folder(scenario)
        check_writable(folder)
        result = compute(scenario)
        save(result, folder, plots=not self.no_plots)
        self.deliver(result.summary, folder)

    def deliver(self, summary: "Header", folder: Path) -> None:
        """Print a saved result. A status that is not good ends the command with exit status 3."""
        from epictl.model.result import GOOD_STATUSES
        from epictl.output.saving import summary_text

        for warning in summary["warnings"]:
            tell(f"warning: {warning}")
        if self.as_json:
            sys.stdout.write(summary_text(summary))
        elif not self.quiet:
            from epictl.output.findings.blocks import findings
            from epictl.output.terminal import shortened, show

            show([*shortened(findings(summary)), f"Results are in {folder}"])
        if summary["status"] not in GOOD_STATUSES:
            raise SolverError(f"status: {summary['status']}. See the warnings; what was found is in {folder}")
