"""The design of a sweep: the values that the varied parameters have in each run."""

import math
from functools import cached_property

import casadi as ca
import numpy as np

from epictl import limits
from epictl.batch import sampling
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array, Indices
from epictl.model.scope import Scope
from epictl.model.summaries.sweep import Varied
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import Constant, Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.schema.sweep import Range
from epictl.scenario.source import KeyPath
from epictl.scenario.values import By

_EXAMPLE = "sweep: {vary: {beta: {linspace: [0.2, 0.8, 20]}}}"
_MOST_DRAWN_VALUES = 100_000_000
_MOST_LISTED = 50
# A value of a grid through zero that is under this share of the first is zero but for rounding.
_ZERO = 1e-14


class Design:
    """A full factorial of `grids`, crossed with a sample from `distributions`. It has `size` runs.

    The first grid written changes slowest, and every point of the grids gets the same draws. `shape` is the length of
    each grid, and then the number of draws.
    """

    def __init__(self, scenario: Scenario) -> None:
        if scenario.spec.sweep is None:
            raise scenario.error(("sweep",), f"there is nothing to vary. Write, for example, {_EXAMPLE}")
        self.scenario = scenario
        self.spec = scenario.spec.sweep
        self.names = list(self.spec.vary)
        self._seed = scenario.spec.solver.seed
        self.grids: dict[str, Array] = {}
        self.distributions: dict[str, tuple[str, float, float]] = {}
        for name, given in self.spec.vary.items():
            self._check_is_one_number(name)
            self._read(name, given, ("sweep", "vary", name))
        self._check_sampling()
        self.sampling = "saltelli" if self.spec.sensitivity == "sobol" else self.spec.sampling or "latin-hypercube"
        draws = (self.spec.samples or 1) * (len(self.names) + 2 if self.sampling == "saltelli" else 1)
        self.shape = (*map(len, self.grids.values()), draws)
        self.size = math.prod(self.shape)
        if self.size > limits.SWEEP_RUNS or draws * len(self.distributions) > _MOST_DRAWN_VALUES:
            most = f"{limits.SWEEP_RUNS:,} runs and {_MOST_DRAWN_VALUES:,} drawn values"
            raise scenario.error(("sweep",), f"this makes {self.size:,} runs; the limits are {most}")

    def rows(self, runs: Indices) -> Array:
        """The parameters' values, with a row for each of `runs` and a column for each of `names`. Runs count from 0."""
        columns, rest = {}, runs // self.shape[-1]
        for name, values in reversed(self.grids.items()):
            columns[name], rest = values[rest % len(values)], rest // len(values)
        if self.distributions:
            columns |= dict(zip(self.distributions, self._draws[runs % self.shape[-1]].T, strict=True))
        return np.column_stack([columns[name] for name in self.names])

    def subsample(self, most: int) -> Indices:
        """At most `most` runs, spread evenly over the design, in order.

        They are taken at strides of the golden ratio, which line up with no axis of a grid.
        """
        stride = round(self.size * (math.sqrt(5) - 1) / 2)
        while math.gcd(stride, self.size) > 1:
            stride += 1
        return np.arange(self.size) if self.size <= most else np.sort(np.arange(most) * stride % self.size)

    def plotted_runs(self, most: int) -> Indices:
        """At most `most` runs to draw figures from. A grid of one or two axes stays a grid, only coarser."""
        axes = [length for length in self.shape if length > 1]
        if self.size <= most or self.distributions or len(axes) > 2:
            return self.subsample(most)
        longest = most // min(*axes, math.isqrt(most)) if len(axes) == 2 else most
        kept = [np.linspace(0, length - 1, min(length, longest)).round().astype(int) for length in axes]
        return np.ravel_multi_index(np.ix_(*kept), axes).ravel()

    def describe(self, name: str, column: str) -> Varied:
        """A varied parameter as the summary gives it. `column` is its heading in runs.csv."""
        if name in self.distributions:
            family, *arguments = self.distributions[name]
            return {"distribution": family, "arguments": arguments, "column": column}
        values = self.grids[name]
        count, least, greatest = len(values), values.min(), values.max()
        if count > _MOST_LISTED:
            return {"count": count, "min": least, "max": greatest, "column": column}
        return {"count": count, "min": least, "max": greatest, "values": values.tolist(), "column": column}

    @cached_property
    def _draws(self) -> Array:
        points = sampling.unit_points(self.sampling, self.spec.samples or 1, len(self.distributions), self._seed)
        for column, (family, first, second) in zip(points.T, self.distributions.values(), strict=True):
            with np.errstate(over="ignore"):
                column[:] = sampling.FAMILIES[family].quantile(first, second, column)
        return points

    def _read(self, name: str, given: Formula | list[Constant] | Range, path: KeyPath) -> None:
        if not isinstance(given, Range):
            items = enumerate(given if isinstance(given, list) else [given])
            self.grids[name] = np.array([self._number(item, (*path, index)) for index, item in items])
            return
        family, path = given.family, (*path, given.family)
        first, second, *rest = (self._number(item, (*path, k)) for k, item in enumerate(getattr(given, family)))
        if family in sampling.FAMILIES:
            distribution = sampling.FAMILIES[family]
            if not distribution.is_valid(first, second):
                raise self.scenario.error(path, f"this needs {distribution.requirement}, not {first:g} and {second:g}")
            self.distributions[name] = family, first, second
            return
        if rest[0] != round(rest[0]) or not 1 <= rest[0] <= limits.SWEEP_RUNS:
            message = f"the third number counts the values, so it must be whole and from 1 to {limits.SWEEP_RUNS:,}"
            raise self.scenario.error((*path, 2), message)
        if not (min(first, second) > 0 if family == "geomspace" else math.isfinite(second - first)):
            raise self.scenario.error(path, f"both ends must be {'positive' if family == 'geomspace' else 'smaller'}")
        values = getattr(np, family)(first, second, round(rest[0]))
        # A grid through zero should hit it, and not its rounding error.
        self.grids[name] = np.where((first * second < 0) & (np.abs(values) < _ZERO * abs(first)), 0, values)

    def _number(self, formula: Formula, path: KeyPath) -> float:
        if isinstance(formula.tree, syntax.Number):
            return formula.tree.value
        if formula.names - {"pi"}:
            return self._system.number(formula, path)
        if not math.isfinite(value := float(ca.evalf(Scope(self.scenario).scalar(formula, path)))):
            raise self.scenario.error(path, "this does not give a finite number")
        return value

    @cached_property
    def _system(self) -> System:
        return compile_system(self.scenario, compact=True)

    def _check_is_one_number(self, name: str) -> None:
        """Refuse to vary a schedule or a list, which one number would silently wipe out."""
        names = self.scenario.names
        cell = Cell.parse(name)
        value = names.definitions[cell.name].value
        advice = f"a parameter that its values use, or first make it one number with --set parameters.{cell.name}=0"
        if cell.name in names.varying - set(names.event_set):
            message = f"{cell.name} changes over time, so it cannot be varied whole. Vary {advice}"
        elif cell.is_whole and (isinstance(value, list | By) or isinstance(getattr(value, "tree", None), syntax.Table)):
            pick = f"one cell, as in {name}[LABEL], or"
            message = f"{name} has a value for each stratum, so it cannot be varied whole. Vary {pick} {advice}"
        else:
            return
        raise self.scenario.error(("sweep", "vary", name), message)

    def _check_sampling(self) -> None:
        spec, error = self.spec, self.scenario.error
        for key in ("samples", "sampling", "sensitivity"):
            if getattr(spec, key) and not self.distributions:
                raise error(("sweep", key), "this needs a distribution under 'vary', such as {uniform: [0.2, 0.8]}")
        if self.distributions and not spec.samples:
            raise error(("sweep", "samples"), "a distribution needs this key: how many draws to make")
        if spec.sensitivity and self.grids:
            name = next(iter(self.grids))
            raise error(("sweep", "vary", name), "'sensitivity' needs a distribution for every varied parameter")
        if spec.sensitivity and (spec.samples or 0) < (least := len(self.names) + 10):
            raise error(("sweep", "samples"), f"'sensitivity' needs at least {least} samples; a thousand is usual")
        if spec.sensitivity == "sobol" and spec.sampling not in (None, "sobol"):
            raise error(("sweep", "sampling"), "Sobol indices have their own scheme of Sobol points. Leave this out")
