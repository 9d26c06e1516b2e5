"""How to reconstruct the compartments that are not observed, from combinations of them that the model determines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy.linalg import null_space, orth

from epictl.fitting.linear.dynamics import Dynamics
from epictl.fitting.linear.parameters import OTHER_METHOD
from epictl.fitting.linear.signals import Signal
from epictl.model.numeric import Array, column, map_rows
from epictl.scenario.dimensions import Cell
from epictl.tolerances import TINY

# Singular values under this share of the greatest are zero: an identity holds to rounding, and nothing else comes near.
_RANK_TOLERANCE = 1e-9
# The same for projections of unit vectors on a null space, which carry that space's error too.
_PROJECTION_TOLERANCE = 1e-7
# This share of the population is added to a state at which series are linearised, so that I/N is never 0/0.
NUDGE = 1e-12


@dataclass(frozen=True)
class Reconstruction:
    """The measurements that together fix all of the state z that the equations need.

    They are the `signals`, the totals `conserved @ z`, which never change, and the combinations `integrated @ z`, whose
    rates involve no estimated parameter. `inverse` is the pseudo-inverse of their Jacobian: it turns errors in those
    three, in that order, into a correction of z.
    """

    signals: list[Signal]
    conserved: Array
    integrated: Array
    inverse: Array


def find_reconstruction(dynamics: Dynamics, time: float) -> Reconstruction:
    """A reconstruction that relies on the model as little as will do, linearised at `time`.

    It tries conserved totals first, then adds known rates, and then the slopes of the data.
    """
    tester = _IdentityTester(dynamics, time)
    signals = list(dynamics.signals)
    jumps = [ca.jacobian(jump, dynamics.z) @ dynamics.z for jump in dynamics.jumps.values()]
    unknown_part = dynamics.change - dynamics.known(dynamics.change)
    conserved = tester.invariants([dynamics.known(dynamics.change), unknown_part, *jumps])
    integrated = conserved if jumps else tester.invariants([unknown_part])
    attempts = [(signals, conserved), (signals, integrated)]
    if not jumps:
        attempts.append((signals + _slopes(dynamics, signals), integrated))
    for chosen, candidates in attempts:
        gradients = tester.gradients(column([signal.level for signal in chosen]))
        sizes = np.linalg.norm(gradients, axis=1, keepdims=True).clip(TINY)
        totals = _independent_of(gradients / sizes, conserved)
        rates = _independent_of(np.vstack([gradients / sizes, totals]), candidates)
        rows = np.vstack([gradients / sizes, totals, rates])
        needed = column([*(signal.slope for signal in chosen), ca.DM(rates) @ dynamics.change])
        if not (missing := tester.moved_by(needed, null_space(rows, _RANK_TOLERANCE))):
            inverse = np.linalg.pinv(rows, _RANK_TOLERANCE)
            inverse[:, : len(gradients)] /= sizes.T
            return Reconstruction(chosen, totals, rates, inverse)
    names = ", ".join(dict.fromkeys(cell.name for cell in missing))
    message = f"this method needs every compartment that drives the flows, but the series do not determine {names}"
    raise dynamics.system.scenario.error(
        ("fit", "observe"), f"{message}. Observe more, estimate fewer parameters, {OTHER_METHOD}"
    )


def _slopes(dynamics: Dynamics, signals: Sequence[Signal]) -> list[Signal]:
    """The derivatives of the signals whose rates are known, as further signals: daily onsets measure the exposed."""
    usable = [signal for signal in signals if dynamics.is_of_state(signal.slope) and len(signal.times) > 1]
    return [
        replace(
            signal,
            name=f"slope of {signal.name}",
            level=signal.slope,
            slope=dynamics.slope(signal.slope),
            values=signal.spline()(signal.times, 1),
            counted=False,
        )
        for signal in usable
    ]


def _independent_of(rows: Array, candidates: Array) -> Array:
    """The combinations of the rows of `candidates` that are linearly independent of `rows`."""
    projections = candidates @ null_space(rows, _RANK_TOLERANCE)
    if not projections.size or np.abs(projections).max() < _PROJECTION_TOLERANCE:
        return candidates[:0]
    return orth(projections, _PROJECTION_TOLERANCE).T @ candidates


class _IdentityTester:
    """Finds identities by evaluating at random states, where they cannot hold by chance."""

    def __init__(self, dynamics: Dynamics, time: float) -> None:
        self.dynamics, self.start = dynamics, dynamics.reference(time)
        generator, size = np.random.default_rng(0), len(self.start)
        count, scale = 2 * size + 20, np.abs(self.start).sum() or 1.0
        self.start = self.start + NUDGE * scale
        self.times = generator.uniform(dynamics.breaks[0], dynamics.breaks[-1], count)
        self.states = scale / size * generator.uniform(0.1, 1, (count, size))
        # Values of like effect, so that no parameter drowns another.
        regressors = ca.jacobian(dynamics.change, dynamics.parameters.symbols)
        effects = np.linalg.norm(np.nan_to_num(dynamics.evaluate(regressors, self.times[:5], self.states[:5])), axis=1)
        effects = effects.max(axis=0)
        self.given = dynamics.given_at(self.times)
        offset = dynamics.given.numel() - dynamics.system.w.numel()
        places = offset + np.r_[tuple(item.entries for item in dynamics.parameters.inputs)]
        draws = generator.uniform(0.5, 1.5, (count, len(places)))
        self.given[:, places] = draws * scale / size / np.where(effects > 0, effects, scale)

    def invariants(self, changes: Sequence[ca.SX]) -> Array:
        """An orthonormal basis, as rows, of the combinations of z that none of these changes of z alters."""
        samples = np.vstack([self._values(change, len(self.times)) for change in changes])
        sizes = np.linalg.norm(samples, axis=1, keepdims=True)
        return null_space(np.linalg.qr(samples / sizes.clip(TINY), mode="r"), _RANK_TOLERANCE).T

    def gradients(self, levels: ca.SX) -> Array:
        """The Jacobian of some levels by z, at the reference state."""
        return np.nan_to_num(
            self.dynamics.evaluate(ca.jacobian(levels, self.dynamics.z), self.times[:1], self.start[None])[0]
        )

    def moved_by(self, graph: ca.SX, directions: Array) -> list[Cell]:
        """The compartments along `directions` on which the graph depends."""
        gradients = self._values(ca.jacobian(graph, self.dynamics.z).T, 5).reshape(-1, len(self.start))
        gradients = gradients / np.linalg.norm(gradients, axis=1, keepdims=True).clip(TINY)
        dependence = np.abs(gradients @ directions @ directions.T).max(axis=0)
        return [
            name
            for name, size in zip(self.dynamics.system.compartments, dependence, strict=False)
            if size > _PROJECTION_TOLERANCE
        ]

    def _values(self, graph: ca.SX, count: int) -> Array:
        arguments = self.times[:count, None], self.states[:count], self.given[:count], self.dynamics.system.values
        return np.nan_to_num(map_rows(self.dynamics.function(graph), *arguments)[0], posinf=0, neginf=0)
