"""The state at which R0 is taken."""

from typing import Literal

import casadi as ca
import numpy as np

from epictl.model.autonomous import AutonomousSystem, Jacobian
from epictl.model.numeric import Array, Indices, column
from epictl.model.reproduction.infections import Infections

Kind = Literal["given", "equilibrium", "initial"]
_NEWTON_STEPS = 60
# Newton's method ends on a step of this relative size, and treats a singular value this far down as zero.
_CONVERGED, _RANK = 1e-10, 1e-12
# Its equations outnumber its unknowns, and count as solved if they leave this relative residual.
_CONSISTENT = 1e-12
# Shares of the largest compartment: rounding error around zero, an empty population, and a truly negative one.
_ROUNDING, _EMPTY, _NEGATIVE = 1e-14, 1e-12, 1e-9
# From far above, Newton's method finds a carrying capacity and not the empty state.
_START_SIZES = (1e2, 1e6)


class DiseaseFree:
    """The disease-free state of a system, as a function of its settings.

    It is `analyze.disease_free`; else the disease-free equilibrium, if unique; else the initial state without the
    infected. Uniqueness is judged on the compartments that act on the infected, and within the totals that the model
    conserves. The `kind` is settled once, at the settings given, so that the state moves smoothly with the parameters.
    """

    def __init__(self, autonomous: AutonomousSystem, infected: Indices, q: Array) -> None:
        self.autonomous, self.infected, system = autonomous, infected, autonomous.system
        self.kind: Kind = "initial"
        self.state = self._emptied(q)
        given = system.scenario.spec.analyze and system.scenario.spec.analyze.disease_free
        if given:
            parts = {
                n: system.scope.spread(v, ("analyze", "disease_free", n), system.scope.values[n].dimensions)
                for n, v in given.items()
            }
            self._given = system.indices(list(parts)), autonomous.bind(column(list(parts.values())))
            self.kind = "given"
            self.state = self.at(q)
            self._check_given()
            return
        self.acting = autonomous.upstream(infected)
        self.free = np.setdiff1d(self.acting, infected)
        if self.free.size:
            free = self.free.tolist()
            rates = ca.substitute(autonomous.rhs[free], autonomous.x[infected.tolist()], ca.SX.zeros(len(infected)))
            self._slopes = Jacobian(autonomous, rates, autonomous.x[free])
            self.laws = autonomous.conserved(self.acting, q)
            found = self._search(q)
            if found is not None:
                self.kind, self.state = "equilibrium", found
                self._known = self._fingerprint(q)

    def at(self, q: Array) -> Array:
        """The state under other settings; NaN where the equilibrium is lost."""
        if self.kind == "initial":
            return self._emptied(q)
        if self.kind == "given":
            (states, values), state = self._given, np.zeros(self.autonomous.size)
            state[states] = values(0, q)[0]
            return state
        if np.array_equal(self._fingerprint(q), self._known):
            return self.state
        found = self._solve(self.state, q)
        if found is None and len(self.autonomous.conserved(self.acting, q)) < len(self.laws):
            # Births that no longer balance deaths leave no equilibrium, and the population is then as it was.
            return self.state
        if found is None or self._stability(found, q) > 0:
            found = self._search(q)
        return np.full(self.autonomous.size, np.nan) if found is None else found

    def _fingerprint(self, q: Array) -> Array:
        """Most parameters change neither the totals nor the rates at the equilibrium, and so leave it where it is."""
        totals = self.autonomous.initial(q) if len(self.laws) else ()
        return np.append(self.autonomous.rates(self.state, q)[self.free], totals)

    def _emptied(self, q: Array) -> Array:
        state = self.autonomous.initial(q)
        state[self.infected] = 0
        return state

    def _check_given(self) -> None:
        system = self.autonomous.system
        for index, (label, value) in enumerate(zip(system.compartments, self.state, strict=True)):
            path = ("analyze", "disease_free", label.name)
            if not np.isfinite(value) or (value < 0 and index in system.people):
                raise system.scenario.error(path, f"{label} must be a finite number, and not negative")
            if value and index in self.infected:
                raise system.scenario.error(path, f"{label} is infected, so it is 0 in a disease-free state")

    def _search(self, q: Array) -> Array | None:
        """An isolated equilibrium with somebody to infect; a stable one if there is one."""
        starts = [self._emptied(q)]
        for size in _START_SIZES:
            starts.append(starts[0].copy())
            starts[-1][self.free] = size * (np.abs(starts[0]).max() or 1.0)
        unstable = None
        for start in starts:
            found = self._solve(start, q)
            if found is not None and self._is_inhabited(found, q):
                if self._stability(found, q) < 0:
                    return found
                unstable = found if unstable is None else unstable
        return unstable

    def _is_inhabited(self, state: Array, q: Array) -> bool:
        system, least = self.autonomous.system, _EMPTY * np.abs(self.autonomous.initial(q)).max()
        people = np.intersect1d(self.free, system.people)
        if (state[people] < -_NEGATIVE * np.abs(state).max()).any() or np.abs(state[self.free]).max() <= least:
            return False
        sources = [source for k in Infections(system).flows if (source := system.flows[k].source) is not None]
        return not len(self.laws) or not sources or bool(state[np.array(sources)].max() > least)

    def _stability(self, state: Array, q: Array) -> float:
        """The greatest growth rate of a disturbance that brings no infection and keeps the totals."""
        values = np.linalg.eigvals(self._slopes(state, q))
        return float(values[np.argsort(np.abs(values))[len(self.laws) :]].real.max(initial=-np.inf))

    def _solve(self, start: Array, q: Array) -> Array | None:
        """Newton's method. None unless it ends on an isolated root."""
        autonomous, free, state = self.autonomous, self.free, start.copy()
        totals, laws = self.laws @ autonomous.initial(q)[self.acting], self.laws[:, np.isin(self.acting, free)]
        for _ in range(_NEWTON_STEPS):
            slopes = self._slopes(state, q)
            if not np.isfinite(slopes).all() or not np.isfinite(rates := autonomous.rates(state, q)[free]).all():
                return None
            speed = np.abs(slopes).max() or 1.0
            matrix, errors = np.vstack([slopes / speed, laws]), np.append(rates / speed, laws @ state[free] - totals)
            step, _, rank, _ = np.linalg.lstsq(matrix, errors, rcond=_RANK)
            if rank < len(free):
                return None
            state[free] -= step
            size = np.abs(state[free]).max()
            if np.abs(step).max() <= _CONVERGED * size:
                state[free] = np.where(np.abs(state[free]) < _ROUNDING * size, 0, state[free])
                return state if np.abs(errors - matrix @ step).max() <= _CONSISTENT * size else None
        return None
