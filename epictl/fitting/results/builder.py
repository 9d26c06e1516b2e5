"""A fit's result, while its parts are gathered."""

from dataclasses import dataclass, field

from epictl.model.result import Table, header
from epictl.model.summaries.common import Header
from epictl.scenario.loading import Scenario


@dataclass
class ResultBuilder:
    """The tables, scenarios and warnings of a result, which several steps add to before its summary is written."""

    tables: dict[str, Table] = field(default_factory=dict)
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    converged: bool = True

    def header(self, command: str, scenario: Scenario, failure: str = "not_converged") -> Header:
        """The first keys of the summary, with the warnings so far. `failure` is the status unless `converged`."""
        return header(command, scenario, self.warnings, "ok" if self.converged else failure)
