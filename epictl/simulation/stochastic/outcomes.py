"""What each run came to, and the summary over all of them."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epictl.errors import SolverError
from epictl.model import constraints
from epictl.model.bands import spread
from epictl.model.numeric import Array, column
from epictl.model.result import Table
from epictl.simulation.metrics import CONSTRAINT_TOLERANCE, RunMetrics
from epictl.simulation.simulate import with_totals
from epictl.simulation.stochastic.process import Process
from epictl.simulation.stochastic.runs import Runs

Flags = NDArray[np.bool_]

# An outbreak is minor below the lesser of this share of the population and this many new infections.
_MINOR_SHARE, _MINOR_MOST = 0.1, 1000


class Outcomes:
    """`final`, `peak`, `peak_time` and `total` map each name to its value in every run."""

    def __init__(self, metrics: RunMetrics, process: Process, runs: Runs) -> None:
        self.metrics, self.process, self.runs, self.system = metrics, process, runs, process.system
        names, size = self.system.outputs, len(self.system.outputs)
        self.final = dict(zip(names, self._at_end(list(names.values())), strict=True))
        self.peak = dict(zip(names, runs.peak.T[:size], strict=True))
        self.peak_time = dict(zip(names, runs.peak_time.T[:size], strict=True))
        self.total = metrics.by_flow(runs.moved.T)
        self.objective_terms = self._objective_terms() if metrics.objective else {}

    def table(self) -> Table:
        """A row for each run. Its columns are named like the summary's paths; single strata are left out."""
        whole = [name for name in self.final if "[" not in name]
        table: Table = {"run": np.arange(1, self.runs.count + 1)}
        table |= {f"final.{name}": self.final[name] for name in whole}
        for name in whole:
            table |= {f"peak.{name}.value": self.peak[name], f"peak.{name}.time": self.peak_time[name]}
        table |= {f"total.{name}": values for name, values in self.total.items() if "[" not in name}
        for k, number in enumerate(self.process.watched):
            table |= {
                f"events[{number}].time": self.runs.first_fired[:, k],
                f"events[{number}].count": self.runs.fired[:, k],
            }
        return table | ({"objective": sum(self.objective_terms.values())} if self.objective_terms else {})

    def means(self) -> dict[str, Any]:
        """The keys that a deterministic run has too."""
        moment = self.system.calendar.moment
        body: dict[str, Any] = {
            "final": {name: _mean(values) for name, values in self.final.items()},
            "peak": {n: {"value": _mean(self.peak[n]), **moment(self.peak_time[n].mean())} for n in self.peak},
            "total": {name: values.mean() for name, values in self.total.items()},
            "constraints": with_totals({limit.name: self._constraint(limit) for limit in self.metrics.constraints}),
        }
        if terms := {name: values.mean() for name, values in self.objective_terms.items()}:
            body |= {"objective": sum(terms.values()), "objective_terms": terms}
        firsts = {
            n: times[~np.isnan(times)] for n, times in zip(self.process.watched, self.runs.first_fired.T, strict=True)
        }
        fired = [
            {"event": n, **moment(t.mean()), "probability": t.size / self.runs.count}
            for n, t in firsts.items()
            if t.size
        ]
        return body | ({"events": fired} if fired else {})

    def extinction(self, infections: list[str], population: float) -> tuple[dict[str, Any], Flags, Array] | None:
        """The chance of early extinction, which runs had it, and their new infections. None if nobody is infected."""
        infected = self.system.scenario.spec.model.infected
        if not any(self.peak[name].any() for name in infected):
            return None
        cases = sum((self.total[name] for name in infections), np.zeros(self.runs.count))
        threshold = max(min(np.ceil(_MINOR_SHARE * population), _MINOR_MOST), 1)
        over, minor = ~np.any([self.final[name] for name in infected], axis=0), cases < threshold
        early = over & minor
        found = chance(early) | {"runs": early.sum(), "threshold": threshold, "undecided": (minor & ~over).sum()}
        return found | {"by_end": over.mean()}, early, cases

    def _at_end(self, graphs: Iterable[Any]) -> Array:
        process, runs = self.process, self.runs
        return process.mapped(process.closed(column(list(graphs))))(runs.t, runs.x, process.fixed_in(-1))[0].T

    def _objective_terms(self) -> dict[str, Array]:
        goal = self.metrics.objective
        assert goal is not None
        terms = {"running": self.runs.integrals[:, 0], "terminal": self._at_end([goal.terminal])[0]}
        terms |= {"peak": self.runs.peak[:, -1]} if goal.peak is not None else {}
        for name in (name for name, values in terms.items() if not np.isfinite(values).all()):
            raise SolverError(f"objective.{name} is not a finite number in some runs")
        return terms

    def _constraint(self, limit: constraints.Constraint) -> dict[str, Any]:
        """The figures of the run that solver.confidence of all runs do no worse than."""
        metrics, runs, when = self.metrics, self.runs, None
        values, bounds = self._at_end([limit.value, limit.bound])
        if limit.kind == "integral":
            values = runs.integrals[:, 1 + [other.name for other in metrics.integrated].index(limit.name)]
        elif limit.kind == "path":
            index = len(self.final) + [other.name for other in metrics.paths].index(limit.name)
            values, when = bounds + limit.sign * runs.peak[:, index], runs.peak_time[:, index]
        excess = np.abs(values - bounds) if limit.equality else limit.sign * (values - bounds)
        violations = np.maximum(excess, 0) / np.where(bounds == 0, 1, np.abs(bounds))
        needed = int(np.ceil(self.system.scenario.spec.solver.confidence * runs.count - 1e-9))
        run = np.argsort(excess)[max(needed, 1) - 1]
        found = metrics.describe(limit, values[run], bounds[run], violations[run], None if when is None else when[run])
        return found | chance(violations <= CONSTRAINT_TOLERANCE)


def chance(happened: Flags) -> dict[str, float]:
    """A share of the runs, with Wilson's 95% interval for the sampling error."""
    share, weight = float(happened.mean()), NormalDist().inv_cdf(0.975) ** 2 / len(happened)
    centre, radius = share + weight / 2, np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    lower, upper = (centre - radius) / (1 + weight), (centre + radius) / (1 + weight)
    return {"probability": share, "lower": lower if share else 0.0, "upper": upper if share < 1 else 1.0}


def spreads(table: Table, which: Flags | slice = slice(None)) -> dict[str, Any]:
    """The mean and quantiles of each column over some runs, nested by the column's path."""
    result: dict[str, Any] = {}
    for path, values in table.items():
        *parents, leaf = path.split(".")
        if path not in ("run", "extinct") and not path.startswith("events"):
            node = result
            for key in parents:
                node = node.setdefault(key, {})
            node[leaf] = spread(values[which])
    return result


def _mean(values: Array) -> float:
    """A ratio may be undefined in some runs, as when nobody is left."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
