"""The kinds of result, and telling which kind a summary is."""

from typing import TYPE_CHECKING, TypeGuard

from epictl.model.summaries.common import Header

if TYPE_CHECKING:
    from epictl.model.summaries.optimize import OptimizeSummary
    from epictl.model.summaries.simulate import SimulateSummary, StochasticSummary
    from epictl.model.summaries.sweep import SweepSummary

# For each command, the values that its summary's `kind` may have.
KINDS = {
    "simulate": ("stochastic", "forecast"),
    "optimize": (),
    "fit": ("regression", "time_varying"),
    "analyze": (),
    "sweep": (),
}


def kind_of(summary: Header) -> str:
    """The summary's `kind`, or else its command. It names the modules of findings/ and figures/ that present it."""
    return str(summary.get("kind", summary["command"]))


def has_run(summary: Header) -> TypeGuard["SimulateSummary"]:
    """Whether the summary holds the figures of one run of the model."""
    return summary["command"] in ("simulate", "optimize", "fit")


def is_stochastic(summary: Header) -> TypeGuard["StochasticSummary"]:
    """Whether the summary is that of stochastic runs."""
    return kind_of(summary) == "stochastic"


def is_optimize(summary: Header) -> TypeGuard["OptimizeSummary"]:
    """Whether the summary is that of `optimize`."""
    return kind_of(summary) == "optimize"


def is_sweep(summary: Header) -> TypeGuard["SweepSummary"]:
    """Whether the summary is that of `sweep`."""
    return kind_of(summary) == "sweep"
