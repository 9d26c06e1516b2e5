"""What the model adds to the data: combinations of compartments that are conserved, or change at known rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy.linalg import null_space, orth

from epictl.fitting.linear.dynamics import Dynamics
from epictl.fitting.linear.parameters import OTHER_METHOD
from epictl.fitting.linear.signals import Signal
from epictl.model.numeric import Array, column, map_rows

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Closure:
    """The `signals`, with `conserved @ z` and `followed @ z`, fix all of the state that the equations need.

    `inverse` turns errors in those three, in that order, into a correction of z.
    """

    signals: list[Signal]
    conserved: Array
    followed: Array
    inverse: Array


def close(dynamics: Dynamics, time: float) -> Closure:
    """Take as little from the model as will do: conserved totals, then known rates, then the slopes of the data."""
    probe, signals = _Probe(dynamics, time), list(dynamics.signals)
    jumps = [ca.jacobian(jump, dynamics.z) @ dynamics.z for jump in dynamics.jumps.values()]
    unknown_part = dynamics.change - dynamics.known(dynamics.change)
    conserved = probe.untouched([dynamics.known(dynamics.change), unknown_part, *jumps])
    followed = conserved if jumps else probe.untouched([unknown_part])
    attempts = [(signals, conserved), (signals, followed)]
    if not jumps:
        attempts.append((signals + _slopes(dynamics, signals), followed))
    for chosen, candidates in attempts:
        seen = probe.gradients(column([signal.level for signal in chosen]))
        sizes = np.linalg.norm(seen, axis=1, keepdims=True).clip(1e-300)
        totals = _additions(seen / sizes, conserved)
        rates = _additions(np.vstack([seen / sizes, totals]), candidates)
        rows = np.vstack([seen / sizes, totals, rates])
        needed = column([*(signal.slope for signal in chosen), ca.DM(rates) @ dynamics.change])
        if not (missing := probe.moved_by(needed, null_space(rows, _NEGLIGIBLE))):
            inverse = np.linalg.pinv(rows, _NEGLIGIBLE)
            inverse[:, : len(seen)] /= sizes.T
            return Closure(chosen, totals, rates, inverse)
    names = ", ".join(dict.fromkeys(name.partition("[")[0] for name in missing))
    message = f"this method needs every compartment that drives the flows, but the series do not determine {names}"
    raise dynamics.system.scenario.error(
        ("fit", "observe"), f"{message}. Observe more, estimate fewer parameters, {OTHER_METHOD}"
    )


def _slopes(dynamics: Dynamics, signals: Sequence[Signal]) -> list[Signal]:
    """A series that changes at a known rate measures that rate too, as daily onsets measure the exposed."""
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


def _additions(rows: Array, candidates: Array) -> Array:
    """The combinations of `candidates` that tell something which `rows` do not."""
    news = candidates @ null_space(rows, _NEGLIGIBLE)
    if not news.size or np.abs(news).max() < 1e-7:
        return candidates[:0]
    return orth(news, 1e-7).T @ candidates


class _Probe:
    """Finds identities by evaluating at random states, where they cannot hold by chance."""

    def __init__(self, dynamics: Dynamics, time: float) -> None:
        self.dynamics, self.start = dynamics, dynamics.reference(time)
        generator, size = np.random.default_rng(0), len(self.start)
        count, scale = 2 * size + 20, np.abs(self.start).sum() or 1.0
        self.start = self.start + 1e-12 * scale
        self.times = generator.uniform(dynamics.breaks[0], dynamics.breaks[-1], count)
        self.states = scale / size * generator.uniform(0.1, 1, (count, size))
        # Values of like effect, so that no unknown drowns another.
        regressors = ca.jacobian(dynamics.change, dynamics.parameters.symbols)
        effects = np.linalg.norm(np.nan_to_num(dynamics.evaluate(regressors, self.times[:5], self.states[:5])), axis=1)
        effects = effects.max(axis=0)
        self.given = dynamics.given_at(self.times)
        offset = dynamics.given.numel() - dynamics.system.w.numel()
        places = offset + np.r_[tuple(item.entries for item in dynamics.parameters.inputs)]
        draws = generator.uniform(0.5, 1.5, (count, len(places)))
        self.given[:, places] = draws * scale / size / np.where(effects > 0, effects, scale)

    def untouched(self, changes: Sequence[ca.SX]) -> Array:
        """Orthonormal rows that give zero with each of these changes of z."""
        samples = np.vstack([self._values(change, len(self.times)) for change in changes])
        sizes = np.linalg.norm(samples, axis=1, keepdims=True)
        return null_space(np.linalg.qr(samples / sizes.clip(1e-300), mode="r"), _NEGLIGIBLE).T

    def gradients(self, levels: ca.SX) -> Array:
        return np.nan_to_num(
            self.dynamics.evaluate(ca.jacobian(levels, self.dynamics.z), self.times[:1], self.start[None])[0]
        )

    def moved_by(self, graph: ca.SX, directions: Array) -> list[str]:
        """The compartments along `directions` on which the graph depends."""
        gradients = self._values(ca.jacobian(graph, self.dynamics.z).T, 5).reshape(-1, len(self.start))
        gradients = gradients / np.linalg.norm(gradients, axis=1, keepdims=True).clip(1e-300)
        felt = np.abs(gradients @ directions @ directions.T).max(axis=0)
        return [name for name, size in zip(self.dynamics.system.compartments, felt, strict=False) if size > 1e-7]

    def _values(self, graph: ca.SX, count: int) -> Array:
        arguments = self.times[:count, None], self.states[:count], self.given[:count], self.dynamics.system.values
        return np.nan_to_num(map_rows(self.dynamics.function(graph), *arguments)[0], posinf=0, neginf=0)
