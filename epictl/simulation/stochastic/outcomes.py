"""The figures of each stochastic run, and their summary over all runs."""

from statistics import NormalDist

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.model.bands import spread
from epictl.model.constraints import Readings
from epictl.model.flows import NONE
from epictl.model.numeric import Array, Mask, column
from epictl.model.result import Table
from epictl.model.summaries.simulate import (
    Chance,
    ConstraintSummary,
    Extinction,
    Firing,
    Peak,
    PeakSpread,
    RunSpreads,
    RunSummary,
)
from epictl.scenario.dimensions import Cell
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.stochastic.process import JumpProcess
from epictl.simulation.stochastic.runs import RunStates
from epictl.simulation.summary import describe_horizon, describe_model, flow_totals
from epictl.tolerances import TINY

# An outbreak is minor below the lesser of this share of those at risk and this many new infections.
_MINOR_SHARE, _MINOR_MOST = 0.1, 1000
# Minor outbreaks of some tens of cases are common, however small the group that they fall on.
_LEAST_WITHIN_REACH = 300.0
# Rounding in `confidence * runs` must not ask for one run more.
_WHOLE_RUNS = 1e-9


class RunStatistics:
    """The figures of finished runs that began in the state `start`.

    `final`, `peak`, `peak_time` and `total` map each cell to its value in every run. `infections` counts each run's
    new infections, and is None if nobody is ever infected.
    """

    def __init__(self, metrics: RunMetrics, process: JumpProcess, runs: RunStates, start: Array) -> None:
        self.metrics, self.process, self.runs, self.system = metrics, process, runs, process.system
        outputs, size = self.system.outputs, len(self.system.outputs)
        self.final = dict(zip(outputs, self._at_end(column(list(outputs.values()))).T, strict=True))
        self.peak = dict(zip(outputs, runs.peak.T[:size], strict=True))
        self.peak_time = dict(zip(outputs, runs.peak_time.T[:size], strict=True))
        self.total = flow_totals(self.system, np.array(ca.mtimes(self.system.counting, runs.flow_counts.T)))
        maxima = np.where(np.isfinite(runs.peak[:, size:]), runs.peak[:, size:], np.nan)
        finals = self._at_end(metrics.finals)
        integrals, mixed = np.hsplit(runs.integrals, [metrics.integrands.numel()])
        self.readings = Readings(finals, integrals, maxima, runs.peak_time[:, size:], runs.at_peak)
        self.objective_terms = metrics.objective_terms(self.readings)
        for name in (name for name, values in self.objective_terms.items() if not np.isfinite(values).all()):
            raise SolverError(f"objective.{name} is not a finite number in some runs")
        infections = process.infections
        seen = any(self.peak[Cell(name)].any() for name in infections.names)
        self.infections = self._count_infections(*np.hsplit(mixed, 2)) if seen else None
        population = _at_risk(process, start)
        if (within_reach := _within_reach(process, runs, start)) < population / 2:
            population = within_reach
        self._threshold = float(max(min(np.ceil(_MINOR_SHARE * population), _MINOR_MOST), 1))
        self._none_infected: Mask = np.count_nonzero(runs.x[:, infections.states], axis=1) == 0

    @property
    def extinct(self) -> Mask:
        """The runs in which the infection died out before it became a major outbreak."""
        assert self.infections is not None
        return self._none_infected & (self.infections < self._threshold)

    def table(self) -> Table:
        """A row for each run. Its columns are named like the summary's paths; single strata are left out."""
        whole = [cell for cell in self.final if cell.is_whole]
        table: Table = {"run": np.arange(1, self.runs.count + 1)}
        table |= {f"final.{name}": self.final[name] for name in whole}
        for name in whole:
            table |= {f"peak.{name}.value": self.peak[name], f"peak.{name}.time": self.peak_time[name]}
        table |= {f"total.{name}": values for name, values in self.total.items() if name.is_whole}
        for k, number in enumerate(self.system.thresholds.numbers):
            table[f"events[{number}].time"] = self.runs.first_fired[:, k]
            table[f"events[{number}].count"] = self.runs.fired[:, k]
        if self.objective_terms:
            table["objective"] = self.metrics.objective_values(self.readings)
        if self.infections is not None:
            table |= {"infections": self.infections, "extinct": self.extinct.astype(int)}
        return table

    def means(self, confidence: float) -> RunSummary:
        """The figures that a deterministic run has too, as means over the runs.

        A constraint is satisfied if at least the share `confidence` of the runs keep it.
        """
        moment, end = self.system.calendar.moment, float(self.process.timeline.breaks[-1])
        summary = RunSummary(
            time=describe_horizon(self.system, end),
            model=describe_model(self.system),
            final={name: _mean(values) for name, values in self.final.items()},
            peak={n: Peak(value=_mean(self.peak[n]), **moment(self.peak_time[n].mean())) for n in self.peak},
            total={name: values.mean() for name, values in self.total.items()},
            constraints=self._constraints(end, confidence),
        )
        if terms := {name: values.mean() for name, values in self.objective_terms.items()}:
            summary["objective"], summary["objective_terms"] = sum(terms.values()), terms
        for number, times in zip(self.system.thresholds.numbers, self.runs.first_fired.T, strict=True):
            if (fired := times[~np.isnan(times)]).size:
                firing: Firing = {"event": number, **moment(fired.mean()), "probability": fired.size / len(times)}
                summary.setdefault("events", []).append(firing)
        return summary

    def extinction(self) -> Extinction:
        """The chance of early extinction."""
        assert self.infections is not None
        return {
            **chance(self.extinct),
            "runs": int(self.extinct.sum()),
            "threshold": self._threshold,
            "undecided": int((~self._none_infected & (self.infections < self._threshold)).sum()),
            "by_end": float(self._none_infected.mean()),
        }

    def spreads(self, which: Mask | slice = slice(None)) -> RunSpreads:
        """The mean and the quantiles of each figure over some of the runs."""
        whole = [cell for cell in self.final if cell.is_whole]
        result = RunSpreads(
            final={name: spread(self.final[name][which]) for name in whole},
            peak={
                n: PeakSpread(value=spread(self.peak[n][which]), time=spread(self.peak_time[n][which])) for n in whole
            },
            total={name: spread(values[which]) for name, values in self.total.items() if name.is_whole},
        )
        if self.objective_terms:
            result["objective"] = spread(self.metrics.objective_values(self.readings)[which])
        if self.infections is not None:
            result["infections"] = spread(self.infections[which])
        return result

    def _count_infections(self, new: Array, whole: Array) -> Array:
        """The new infections of each run, given the integrated rates of the transitions that are so only in part.

        Each event of such a transition is a new infection with the chance that those give.
        """
        infections, counts = self.process.infections, self.runs.flow_counts
        chances = np.clip(np.nan_to_num(new / np.maximum(whole, TINY)), 0, 1)
        others = self.runs.generator.binomial(counts[:, infections.partly].astype(np.int64), 1 - chances)
        return counts[:, infections.flows].sum(axis=1) - others.sum(axis=1)

    def _at_end(self, graph: ca.SX) -> Array:
        """A graph's values at the final time, with a row for each run."""
        process, runs = self.process, self.runs
        return process.mapped(process.in_segment(graph))(runs.t, runs.x, process.fixed_in(-1))[0]

    def _constraints(self, end: float, confidence: float) -> dict[str, ConstraintSummary]:
        """Each constraint's chance of being kept, and its figures in the run at the quantile `confidence`."""
        values = self.metrics.judge(self.readings, end)
        needed = int(np.ceil(confidence * self.runs.count - _WHOLE_RUNS))
        residuals, kept = values.by_name(values.relative_residual), values.by_name(values.satisfied)
        result: dict[str, ConstraintSummary] = {}
        for name, columns in values.worst_cells().items():
            run = int(np.argsort(residuals[name])[max(needed, 1) - 1])
            result[name] = {**self.metrics.describe(values, run, int(columns[run])), **chance(kept[name])}
        return result


def _at_risk(process: JumpProcess, start: Array) -> float:
    """How many are infected or can be, at the start. The immune are left out, since no outbreak reaches them."""
    system, infections = process.system, process.infections
    sources = {system.flows[index].source for index in infections.flows}
    if None not in sources:
        return float(start[sorted({*(s for s in sources if s is not None), *infections.people})].sum())
    # No compartment holds the susceptible, as in beta*I*(N - I)/N. They run out where nobody more is infected.
    sizes = np.geomspace(1, _MINOR_MOST / _MINOR_SHARE, 200)
    states = np.tile(start, (len(sizes), 1))
    states[:, infections.people] = sizes[:, None] / len(infections.people)
    rates = process.mapped(process.in_segment(ca.sum1(infections.rates)))(
        process.timeline.breaks[:1], states, process.fixed_in(0)
    )[0][:, 0]
    return float(sizes[rates <= 0].min(initial=sizes[-1]))


def _within_reach(process: JumpProcess, runs: RunStates, start: Array) -> float:
    """The size of a uniform population that the runs' infections would use up as quickly as they do this one.

    That is (Σ r)² / Σ (r² / n), for r infections out of a compartment of n people. It is far below Σ n if they fall on
    a few, such as a core group, the unvaccinated, or hosts among many vectors.
    """
    sources = process.infections.sample.sources[process.infections.flows]
    counts = runs.flow_counts[:, process.infections.flows]
    if (sources == NONE).any() or not counts.any():
        return np.inf
    infections = np.bincount(sources, counts.sum(axis=0), len(start))
    # A compartment that fills later has held at least those who were infected from it.
    sizes = np.maximum(np.maximum(start, np.bincount(sources, counts.max(axis=0), len(start))), 1)
    return max(float(infections.sum() ** 2 / (infections**2 / sizes).sum()), _LEAST_WITHIN_REACH)


def chance(happened: Mask) -> Chance:
    """The share of the runs in which something happened, with the 95% score interval of Wilson (1927)."""
    share, weight = float(happened.mean()), NormalDist().inv_cdf(0.975) ** 2 / len(happened)
    centre, radius = share + weight / 2, np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    lower, upper = (centre - radius) / (1 + weight), (centre + radius) / (1 + weight)
    return Chance(probability=share, lower=lower if share else 0.0, upper=upper if share < 1 else 1.0)


def _mean(values: Array) -> float:
    """The mean of the finite values. A ratio may be undefined in some runs, as when nobody is left."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
