"""The coordinates of the states in a collocation program: the states themselves, or their logarithms.

A suppressed outbreak sinks below the solver's tolerance, turns negative there, and grows into a spurious gain. Its
logarithm cannot, and moves almost in straight lines.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.nlp import Element
from epictl.control.problem.standard_form import call
from epictl.model.numeric import Array, Mask

# A state that starts at zero is lifted by an offset, which fades by this many factors of e over the horizon.
_FADING = 100


class Coordinates:
    """A change of variables for the states. Each that is `logged` becomes log(state + offset), and the rest stay.

    If `logarithmic`, the states that must stay positive are logged; otherwise none is.
    """

    def __init__(self, guess: Trajectory, logarithmic: bool) -> None:
        times = guess.mesh.times
        self.form = guess.mesh.problem.form
        nodes = guess.states.reshape(len(guess.states), -1, guess.states.shape[-1])
        first = guess.mesh.problem.initial_states
        self.logged = _positive(guess) if logarithmic else np.zeros(nodes.shape[-1], bool)
        self.start = times[0]
        self.rate = _FADING / (times[-1] - times[0])
        early = np.searchsorted(guess.mesh.at(radau.NODES).ravel(), self.start + 1 / self.rate)
        self.offsets = np.where(self.logged & (first == 0).any(axis=0), nodes[:, early].mean(axis=0), 0)

    def of(self, states: Array, times: Array) -> Array:
        """The coordinates of these states, which lie along the last axis, at these times."""
        return np.log(states + self._offsets(times), out=states.copy(), where=self.logged)

    def states(self, coordinates: Array, times: Array) -> Array:
        """The states that have these coordinates at these times."""
        with np.errstate(over="ignore"):
            return np.where(self.logged, np.exp(coordinates) - self._offsets(times), coordinates)

    def _offsets(self, times: Array) -> Array:
        return self.offsets * np.exp(-self.rate * (times[..., None] - self.start))

    def element(self, element: Element, gives: str = "") -> Element:
        """An element of the standard form, with its input x in these coordinates.

        If it `gives` "states", or "changes" of them over an interval, those outputs are transformed too.
        """
        if not self.logged.any():
            return element
        x = self.form.x
        fading = ca.exp(-self.rate * (self.form.t - self.start))
        offsets = {int(i): float(self.offsets[i]) * fading for i in np.flatnonzero(self.logged)}
        states = ca.vertcat(*(ca.exp(x[i]) - offset for i, offset in offsets.items()))
        outputs = ca.substitute(element.outputs, x[list(offsets)], states)
        for i, offset in offsets.items():
            if gives == "states":
                outputs[i] = ca.log(outputs[i] + offset)
            elif gives == "changes":
                row = 2 * len(self.form.kinks) + i
                length = element.inputs[-1]
                outputs[row] = (outputs[row] - length * self.rate * offset) * ca.exp(-x[i])
        return Element(element.inputs, element.data, outputs)


def _positive(guess: Trajectory) -> Mask:
    """The states that are positive in the guess, and that neither bound of the controls would take through zero."""
    problem = guess.mesh.problem
    nodes = guess.states.reshape(len(guess.states), -1, guess.states.shape[-1])
    result = (nodes[:, 1:] > 0).all(axis=(0, 1)) & (np.minimum(problem.initial_states, nodes[:, 0]) >= 0).all(axis=0)
    for bound in problem.bounds:
        controls = np.where(guess.mesh.free[:, None], np.nan_to_num(bound, posinf=1e30, neginf=-1e30), guess.controls)
        points = replace(guess, controls=controls).points(radau.STAGES[:1])
        result &= (call(problem.form.when_empty, points)[0] >= 0).all(axis=(0, 1, 2))
    return np.asarray(result)
