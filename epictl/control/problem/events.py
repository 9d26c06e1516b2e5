"""The jumps of the state at the breaks of a control problem.

The timed events at one break are composed into one map, x+ = g(t, x-, u, data), by the rules of `model/events.py`:
in the order written, each seeing the result of those before it. Collocation, the forward-backward sweep and the
adjoint check all take g from here.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import casadi as ca

from epictl.control.nlp import Element
from epictl.control.problem.standard_form import StandardForm


class Jumps:
    """The distinct jump maps of a problem, given the events that fire at each break, as in `Timeline.events`.

    `maps` holds the state after each jump as a column in (t, x, u, data). `at_break` gives the place in `maps` for
    each break that has events.
    """

    def __init__(self, form: StandardForm, firings: Mapping[int, Sequence[int]]) -> None:
        sequences = sorted({tuple(numbers) for numbers in firings.values()})
        self._form = form
        self.maps = [_composed(form, sequence) for sequence in sequences]
        self.at_break = {index: sequences.index(tuple(numbers)) for index, numbers in firings.items()}

    def __len__(self) -> int:
        return len(self.maps)

    @cached_property
    def functions(self) -> list[ca.Function]:
        """Each map as a function of a point."""
        return [self._form.function(jump) for jump in self.maps]

    @cached_property
    def elements(self) -> list[Element]:
        """Each map with its derivatives in (t, x, u)."""
        return [self._form.element(jump) for jump in self.maps]


def _composed(form: StandardForm, numbers: Sequence[int]) -> ca.SX:
    state = form.jumps[numbers[0]]
    for number in numbers[1:]:
        state = ca.substitute(form.jumps[number], form.x, state)
    return state
