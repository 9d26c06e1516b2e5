"""The coordinates that a program has for the states: the states themselves, or their logarithms.

A suppressed outbreak sinks below the solver's tolerance, turns negative there, and grows into a spurious gain. Its
logarithm cannot, and moves almost in straight lines.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mask
from epictl.control.discretisation.trajectory import Plan
from epictl.control.nlp import Element
from epictl.control.problem.standard_form import call
from epictl.model.numeric import Array

# A state that starts at zero is lifted by an offset, which fades by this many factors of e over the horizon.
_FADING = 100


class Coordinates:
    """If `logarithmic`, each state that must stay positive is given by log(state + offset)."""

    def __init__(self, guess: Plan, logarithmic: bool) -> None:
        times, self.graphs = guess.mesh.times, guess.mesh.problem.graphs
        nodes = guess.states.reshape(len(guess.states), -1, guess.states.shape[-1])
        first = guess.mesh.problem.initial_states
        self.logged = _positive(guess) if logarithmic else np.zeros(nodes.shape[-1], bool)
        self.start, self.rate = times[0], _FADING / (times[-1] - times[0])
        early = np.searchsorted(guess.mesh.at(radau.NODES).ravel(), self.start + 1 / self.rate)
        self.offsets = np.where(self.logged & (first == 0).any(axis=0), nodes[:, early].mean(axis=0), 0)

    def of(self, states: Array, times: Array) -> Array:
        return np.log(states + self._offsets(times), out=states.copy(), where=self.logged)

    def states(self, coordinates: Array, times: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.logged, np.exp(coordinates) - self._offsets(times), coordinates)

    def _offsets(self, times: Array) -> Array:
        return self.offsets * np.exp(-self.rate * (times[..., None] - self.start))

    def element(self, element: Element, gives: str = "") -> Element:
        """One of the graphs' elements in these coordinates. It `gives` "states", "changes" of them, or neither."""
        if not self.logged.any():
            return element
        x, fading = self.graphs.x, ca.exp(-self.rate * (self.graphs.t - self.start))
        offsets = {int(i): float(self.offsets[i]) * fading for i in np.flatnonzero(self.logged)}
        states = ca.vertcat(*(ca.exp(x[i]) - offset for i, offset in offsets.items()))
        outputs = ca.substitute(element.outputs, x[list(offsets)], states)
        for i, offset in offsets.items():
            if gives == "states":
                outputs[i] = ca.log(outputs[i] + offset)
            elif gives == "changes":
                row, length = 2 * len(self.graphs.kinks) + i, element.inputs[-1]
                outputs[row] = (outputs[row] - length * self.rate * offset) * ca.exp(-x[i])
        return Element(element.inputs, element.data, outputs)


def _positive(guess: Plan) -> Mask:
    """The states that are positive in the guess, and that neither bound of the controls would take through zero."""
    problem, nodes = guess.mesh.problem, guess.states.reshape(len(guess.states), -1, guess.states.shape[-1])
    result = (nodes[:, 1:] > 0).all(axis=(0, 1)) & (np.minimum(problem.initial_states, nodes[:, 0]) >= 0).all(axis=0)
    for bound in problem.bounds:
        controls = np.where(guess.mesh.free[:, None], np.nan_to_num(bound, posinf=1e30, neginf=-1e30), guess.controls)
        points = replace(guess, controls=controls).points(radau.STAGES[:1])
        result &= (call(problem.graphs.when_empty, points)[0] >= 0).all(axis=(0, 1, 2))
    return np.asarray(result)
