"""A fit's result, while its parts are gathered."""

from dataclasses import dataclass, field
from typing import Any

from epictl.model.result import Table
from epictl.scenario.loading import Scenario


@dataclass
class ResultBuilder:
    body: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    converged: bool = True
