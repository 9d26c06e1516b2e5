"""The objective and the constraints as graphs."""

from dataclasses import dataclass

import casadi as ca

from epictl.model.system import System


@dataclass(frozen=True)
class Objective:
    """The terms as written. `sign` is -1 where their sum is to be maximised."""

    running: ca.SX
    terminal: ca.SX
    peak: ca.SX | None
    sign: float


@dataclass(frozen=True)
class Constraint:
    """One stratum of a constraint: `value` against `limit`, at all times, integrated, or at the final time.

    `sign` is 1 for an upper limit and -1 for a lower one, so `sign * (value - limit)` is the violation.
    """

    name: str
    kind: str
    value: ca.SX
    bound: ca.SX
    sign: float
    equality: bool
    text: str
    subject: str

    @property
    def residual(self) -> ca.SX:
        """How far the value is past the limit, on the side that `sign` names."""
        return self.sign * (self.value - self.bound)

    @property
    def violation(self) -> ca.SX:
        """The excess, or for an equality the distance either way; without bound where it is not a number."""
        breach = ca.fabs(self.value - self.bound) if self.equality else self.residual
        return ca.if_else(breach >= -ca.inf, breach, ca.inf)


def objective(system: System) -> Objective | None:
    given = system.scenario.spec.objective
    if given is None:
        return None
    running, terminal, peak = (
        system.scope.scalar(formula, ("objective", key)) if (formula := getattr(given, key)) else ca.SX(0)
        for key in ("running", "terminal", "peak")
    )
    return Objective(running, terminal, peak if given.peak else None, -1.0 if given.sense == "maximize" else 1.0)


def constraints(system: System) -> list[Constraint]:
    result = []
    for name, given in system.scenario.spec.constraints.items():
        path, comparison = ("constraints", name, given.kind), given.comparison
        sides, sign = comparison.sides, -1.0 if ">" in comparison.operator else 1.0
        value, limit = (system.scope.vector(side, path) for side in sides)
        if system.is_constant(value) and not system.is_constant(limit):
            sides, value, limit, sign = sides[::-1], limit, value, -sign
        if given.kind == "integral" and not system.is_constant(limit):
            message = "the limit of an integral must be constant. Move all that varies to the left side"
            raise system.scenario.error(path, message)
        size = max(value.numel(), limit.numel())
        values, limits = (ca.vertsplit(graph + ca.SX.zeros(size)) for graph in (value, limit))
        subjects, equality = system.scope.labels(sides[0].text, size), comparison.operator == "=="
        for k, label in enumerate(system.scope.labels(name, size)):
            result.append(
                Constraint(label, given.kind, values[k], limits[k], sign, equality, comparison.text, subjects[k])
            )
    return result
