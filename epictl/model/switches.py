"""Switches: the comparisons, floors and ceilings at which a formula jumps while a run is under way.

A step must not cross a jump. So each switch is replaced by a *mode*, a symbol that holds its value. Modes stay fixed
while a step is taken, which leaves the equations smooth. An engine finds where a mode stops being right, ends the
step there, and updates it. This is the event handling of Modelica and of Shampine and Thompson (2000).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import casadi as ca
import numpy as np

from epictl.model import algebra
from epictl.model.arrays import NamedArray, Value
from epictl.model.numeric import Indices, Mask, column
from epictl.scenario import syntax
from epictl.scenario.dimensions import ShapeError
from epictl.scenario.source import KeyPath


@dataclass(frozen=True, eq=False)
class Switches:
    """The switches of a system, one for each cell. `modes` are their symbols, which are the first entries of w.

    `values` gives the right value of each mode, in (t, x, w, p), where it may use the modes before it. `guards` are
    the zero-crossing functions: each is smooth, is not positive while the mode `owners[k]` is right, and rises through
    zero where that ends. A switch is `timed` if it depends on no state and no control, so that its times can be found
    before a run. `paths` says where each was written.

    A switch jumps where its entry of `arguments` passes zero, or any whole number if it `rounds`.
    """

    modes: ca.SX
    values: ca.SX
    guards: ca.SX
    owners: Indices
    timed: Mask
    paths: tuple[KeyPath, ...]
    arguments: ca.SX
    rounds: Mask

    def __len__(self) -> int:
        return len(self.paths)

    @property
    def crossed(self) -> ca.SX:
        """For each guard, whether its mode is wrong. Where the guard is zero or NaN, only the values can tell."""
        values, modes = (graph[self.owners.tolist(), :] for graph in (self.values, self.modes))
        is_defined = ca.logic_or(values >= -np.inf, modes >= -np.inf)
        return ca.logic_not(self.guards < 0) * (values != modes) * is_defined

    @property
    def watched(self) -> list[int]:
        """The places among `guards` of those that are not timed, which an engine must watch as it goes."""
        return np.flatnonzero(~self.timed[self.owners]).tolist()

    @property
    def state_guards(self) -> ca.SX:
        """The guards that are `watched`."""
        return self.guards[self.watched, :]

    def pointwise(self, graph: ca.SX, which: Mask | None = None) -> ca.SX:
        """A graph with its modes replaced by their values, so that it is right at any point by itself.

        `which` limits that to some of the modes.
        """
        chosen = np.flatnonzero(np.ones(len(self)) if which is None else which).tolist()
        # One pass for each level of nesting.
        while chosen and graph.numel() and ca.depends_on(graph, self.modes[chosen]):
            graph = ca.substitute(graph, self.modes[chosen], self.values[chosen])
        return graph


class SwitchFinder:
    """The compiler's pass that gives switches their modes, as formulas are evaluated.

    The compiler lists the symbols that change `continuously` within a segment, and those that are `unforeseen`: the
    states and controls. `people` are the states that cannot be negative.
    A switch that is met only outside `recording` is evaluated pointwise.
    """

    def __init__(self) -> None:
        self.continuously: list[ca.SX] = []
        self.unforeseen: list[ca.SX] = []
        self.people = ca.SX(0, 1)
        self._path: KeyPath | None = None
        self._only_timed = False
        self.known: dict[syntax.Tree, NamedArray] = {}
        self._modes: list[ca.SX] = []
        self._values: list[ca.SX] = []
        self._arguments: list[ca.SX] = []
        self._rounds: list[bool] = []
        self._guards: list[tuple[int, ca.SX]] = []
        self._timed: list[bool] = []
        self._paths: list[KeyPath] = []

    @contextmanager
    def recording(self, path: KeyPath, only_timed: bool = False) -> Iterator[None]:
        """Record new switches as written at `path`. With `only_timed`, leave those on the state pointwise."""
        self._path, self._only_timed = path, only_timed
        try:
            yield
        finally:
            self._path = None

    def __call__(self, tree: syntax.Tree, name: str, arguments: Sequence[Value]) -> Value:
        """The value of the jumping operation `name`, which stands in the formula as `tree`."""
        if tree in self.known:
            return self.known[tree]
        value = algebra.apply(name, *arguments)
        argument = algebra.apply("-", *arguments) if len(arguments) > 1 else arguments[0]
        if self._path is None or not isinstance(value, NamedArray):
            return value
        if not ca.depends_on(argument.graph, column(self.continuously)):
            return value
        timed = not ca.depends_on(argument.graph, column(self.unforeseen))
        if self._only_timed and not timed:
            return value
        if name in ("==", "!="):
            return self(tree, "<=" if name == "==" else ">", self._emptiness(arguments))
        modes = ca.SX.sym("mode", value.graph.numel())
        for number, (mode, own) in enumerate(zip(modes.nonzeros(), ca.vertsplit(argument.graph), strict=True)):
            self._guards += [(len(self._paths) + number, guard) for guard in _guards(name, mode, own)]
        self._modes.append(modes)
        self._values.append(value.graph)
        self._arguments.append(argument.graph)
        self._rounds += [name not in syntax.INEQUALITIES] * modes.numel()
        self._timed += [timed] * modes.numel()
        self._paths += [self._path] * modes.numel()
        if not timed:
            self.unforeseen.append(modes)
        self.known[tree] = NamedArray(modes, value.dimensions)
        return self.known[tree]

    def _emptiness(self, arguments: Sequence[Value]) -> Sequence[Value]:
        """The sides of an equality, as a count of people and zero. Rounding decides any other equality of a quantity
        that changes continuously, so that is refused.
        """
        for count, zero in (arguments, arguments[::-1]):
            if zero.graph.is_zero():
                slopes = ca.jacobian(count.graph, self.people)
                rest = ca.substitute(count.graph, self.people, ca.SX.zeros(self.people.shape))
                if slopes.is_constant() and rest.is_zero() and min(ca.evalf(slopes).nonzeros(), default=0) >= 0:
                    return count, zero
        raise ShapeError(
            "this needs one of > >= < <=, because a value is never exactly equal while it changes continuously. "
            "For a whole day, write floor(t) == 5"
        )

    def switches(self) -> Switches:
        """All that have been recorded."""
        return Switches(
            modes=column(self._modes),
            values=column(self._values),
            guards=column([guard for _, guard in self._guards]),
            owners=np.array([owner for owner, _ in self._guards], dtype=np.intp),
            timed=np.array(self._timed, dtype=bool),
            paths=tuple(self._paths),
            arguments=column(self._arguments),
            rounds=np.array(self._rounds, dtype=bool),
        )


def _guards(name: str, mode: ca.SX, argument: ca.SX) -> list[ca.SX]:
    """`argument` is that of a floor or a ceiling, or the left side of a comparison less its right side."""
    if name == "floor":
        return [argument - (mode + 1), mode - argument]
    if name == "ceil":
        return [argument - mode, mode - 1 - argument]
    return [(1 - 2 * mode) * (argument if ">" in name else -argument)]
