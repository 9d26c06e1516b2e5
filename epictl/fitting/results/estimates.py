"""The estimates of a fit, with their intervals, and plain words on those that cannot be trusted."""

import numpy as np

from epictl.data.options import some
from epictl.fitting.intervals.fisher import FisherInformation
from epictl.fitting.intervals.identifiability import combinations, identifiable, linked
from epictl.fitting.intervals.profile import Profile, threshold
from epictl.fitting.problem.problem import Point
from epictl.fitting.results.run import r0_or_warning
from epictl.model.numeric import Array
from epictl.model.reproduction.r0 import Reproduction
from epictl.model.result import Table
from epictl.model.summaries.fit import Inference, Interval, ReproductionEstimate, Side, TrajectoryEstimate
from epictl.model.system import System

# The gradient of R0 comes from one-sided differences over this share of each value.
_R0_STEP = 1e-6
# A change in R0 under this share of it is rounding, and must not make it depend on an unidentified parameter.
_R0_ROUNDING = 1e-12


class Estimates:
    """The best values of the free parameters, with their intervals and whether each is identifiable.

    `profiles` has one for each parameter, or none. Of `other_optima`, those far from the best are kept, each with a
    mask of the parameters in which it differs.
    """

    def __init__(self, information: FisherInformation, profiles: list[Profile], other_optima: list[Point]) -> None:
        self.information, self.profiles = information, profiles
        self.parameters = information.problem.parameters
        self.values = information.point.values
        self.identifiable = identifiable(information)
        for k, found in enumerate(profiles):
            self.identifiable[k] &= any(found.closed) and bool(np.isfinite(found.ends).all())
        errors = np.where(self.identifiable, information.with_priors.errors, np.inf)
        apart = [
            np.abs(optimum.values - self.values) > 5 * errors + 0.01 * np.abs(self.values) for optimum in other_optima
        ]
        self.other_optima = [
            (optimum, where) for optimum, where in zip(other_optima, apart, strict=True) if where.any()
        ]
        self.combinations = combinations(information, ~self.identifiable)

    def describe(self) -> Inference:
        """The estimates and the determined combinations, as the summary gives them."""
        return Inference(
            estimates={label: self._estimate(k) for k, label in enumerate(self.parameters.labels)},
            combinations={item.formula: self._interval(item.value, item.gradient) for item in self.combinations},
            intervals="profile" if self.profiles else "wald",
        )

    def warnings(self) -> list[str]:
        """A warning for each estimate on a bound, for those that are not identifiable, and for a second optimum."""
        labels, result = self.parameters.labels, []
        for k, label in enumerate(labels):
            if side := self._bound(k):
                result.append(
                    f"{label} is on its {side} bound, {self.values[k]:.6g}, so the bound decides it and not the "
                    "data. Its interval is one-sided."
                )
        for group in linked(self.combinations):
            *first, last = [label for label in labels if any(label in found.members for found in group)]
            known = some([f"{found.formula} = {found.value:.5g}" for found in group], 4)
            result.append(
                f"{some(first, 12)} and {last} are not identifiable one by one: the data determines only {known}. "
                "Fix one of them, or observe another series."
            )
        for optimum, where in self.other_optima[:1]:
            values = some([f"{labels[k]} = {optimum.values[k]:.4g}" for k in np.flatnonzero(where)])
            result.append(f"another optimum fits about as well, with {values}. Use bounds or priors to choose one.")
        named = {member for found in self.combinations for member in found.members}
        left = [k for k in np.flatnonzero(~self.identifiable) if labels[k] not in named]
        seen = np.asarray(self.information.weighted_jacobian.any(axis=0))
        for chosen, reason in ((~seen, "the observed series do not depend on"), (seen, "the data says little about")):
            if names := [labels[k] for k in left if chosen[k]]:
                verb, them = ("are", "them") if names[1:] else ("is", "it")
                result.append(f"{some(names, 12)} {verb} not identifiable: {reason} {them}.")
        return result

    def tables(self) -> dict[str, Table]:
        """The table `profile`, if any. Its `rise` is the loss of log-likelihood: `threshold` at an interval's ends."""
        rows = [(k, point) for k, found in enumerate(self.profiles) for point in found.points]
        table: Table = {
            "parameter": [self.parameters.labels[k] for k, _ in rows],
            "value": np.array([point.values[k] for k, point in rows]),
            "rise": np.array([point.cost - self.information.point.cost for _, point in rows]),
            "threshold": np.full(len(rows), threshold(self.information)),
        }
        return {"profile": table} if rows else {}

    def _estimate(self, k: int) -> TrajectoryEstimate:
        item, unit = self.parameters.items[k], np.eye(len(self.values))[k]
        wald = self.information.interval(self.values[k], unit, item.low, item.high)
        lower, upper = self.profiles[k].ends if self.profiles else wald
        return {
            "value": self.values[k],
            "lower": lower,
            "upper": upper,
            "identifiable": bool(self.identifiable[k]),
            "standard_error": self.information.with_priors.error(unit),
            "on_bound": self._bound(k),
            "start": item.start,
        }

    def _bound(self, k: int) -> Side | None:
        if self.values[k] == self.parameters.low[k]:
            return "lower"
        return "upper" if self.values[k] == self.parameters.high[k] else None

    def _interval(self, value: float, gradient: Array, low: float = -np.inf) -> Interval:
        lower, upper = self.information.interval(value, gradient, low)
        return Interval(value=value, lower=lower, upper=upper)

    def reproduction_number(self, fitted: System, warnings: list[str]) -> ReproductionEstimate:
        """R0 of the `fitted` system, with its interval by the delta method. `warnings` gains those about it."""
        if not fitted.infected:
            return {}
        parameters, reproduction = self.parameters, Reproduction.of(fitted)
        if (value := r0_or_warning(reproduction, warnings)) is None:
            return {"R0": None, "R0_interval": [None, None]}
        directions = np.where(self.values < parameters.high, 1, -1)
        steps = _R0_STEP * np.maximum(np.abs(self.values), parameters.sizes) * directions
        moved = np.array([reproduction.at(p) for p in parameters.constants(self.values + np.diag(steps))])
        changes = np.where(np.abs(moved - value) < _R0_ROUNDING * value, 0, moved - value)
        found = self._interval(value, changes / steps, low=0)
        return {"R0": value, "R0_interval": [found["lower"], found["upper"]]}
