"""Simulate, fit, analyse and optimally control compartmental epidemic models.

The names in `__all__` are the public API. Each function imports what it needs, so importing the package is quick.
"""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from epictl.errors import EpictlError, InputError, SolverError

if TYPE_CHECKING:
    from epictl.model.result import Result
    from epictl.model.summaries.analyze import AnalyzeSummary
    from epictl.model.summaries.common import Header
    from epictl.model.summaries.fit import CompareSummary, TrajectorySummary
    from epictl.model.summaries.forecast import ForecastSummary
    from epictl.model.summaries.linear import RegressionSummary, TimeVaryingSummary
    from epictl.model.summaries.optimize import OptimizeSummary
    from epictl.model.summaries.simulate import SimulateSummary, StochasticSummary
    from epictl.model.summaries.sweep import SweepSummary
    from epictl.scenario.loading import Scenario

__version__ = "0.1.0"
__all__ = [
    "EpictlError",
    "InputError",
    "SolverError",
    "analyze",
    "fit",
    "load",
    "optimize",
    "save",
    "simulate",
    "sweep",
]


def load(scenario: str | os.PathLike[str] | Mapping[str, object], settings: Iterable[str] = ()) -> "Scenario":
    """Read a scenario from a path, a bundled name or a mapping. `settings` are `KEY=VALUE`, as for `--set`."""
    from epictl.scenario import loading

    return loading.load(scenario, settings)


def simulate(scenario: "Scenario") -> "Result[SimulateSummary | StochasticSummary | ForecastSummary]":
    """Run the scenario with every parameter at its value in `parameters`."""
    from epictl.batch.computations import simulate

    return simulate(scenario)


def optimize(scenario: "Scenario") -> "Result[OptimizeSummary]":
    """Find the optimal schedule of the scenario's `controls`, and check it."""
    from epictl.control.optimize import optimize

    return optimize(scenario)


def fit(scenario: "Scenario") -> "Result[TrajectorySummary | CompareSummary | RegressionSummary | TimeVaryingSummary]":
    """Estimate the parameters in `fit.estimate` from `fit.data`."""
    from epictl.fitting.fit import fit

    return fit(scenario)


def analyze(scenario: "Scenario") -> "Result[AnalyzeSummary]":
    """Find R0, the equilibria and the thresholds."""
    from epictl.analysis.analyze import analyze

    return analyze(scenario)


def sweep(scenario: "Scenario", *, jobs: int = 1) -> "Result[SweepSummary]":
    """Run a command for each parameter set of the scenario's `sweep`. The rows are in `tables["runs"]`."""
    from epictl.batch.sweep import sweep

    return sweep(scenario, jobs=jobs)


def save(result: "Result[Header]", folder: str | os.PathLike[str], *, plots: bool = True) -> None:
    """Write a result folder, as the command line does."""
    from epictl.output.saving import save

    save(result, folder, plots=plots)
