"""Smoothing of kinked functions such as min, max and abs, on which Newton's method would stall.

Each is written with |d|, for a distance d from the kink, and |d| becomes sqrt(d^2 + width^2). The solver narrows the
width until a simulation of the formulas as written agrees.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import casadi as ca

from epictl.errors import SolverError
from epictl.model.algebra import KINKS, operation_code
from epictl.model.numeric import column
from epictl.scenario.functions import FUNCTIONS


class _Rule(NamedTuple):
    """How to write a kinked function with |d|: `distance` gives d from its arguments, and `value` takes |d| first."""

    distance: Callable[..., ca.SX]
    value: Callable[..., ca.SX]


_RULES = {
    ca.OP_FABS: _Rule(lambda a: a, lambda size, a: size),
    ca.OP_FMAX: _Rule(lambda a, b: a - b, lambda size, a, b: (a + b + size) / 2),
    ca.OP_FMIN: _Rule(lambda a, b: a - b, lambda size, a, b: (a + b - size) / 2),
}


class Kinks:
    """The kinks in some graphs whose arguments depend on the `unknowns`.

    `distances` is a column with each kink's d. `sizes` has a symbol for each |d|, and `widths` one for each width.
    `separated` holds the graphs, written in `sizes`.
    """

    def __init__(self, graphs: Sequence[ca.SX], unknowns: ca.SX) -> None:
        self.separated, sizes, distances = _separated(graphs, unknowns)
        self.sizes = column(sizes)
        self.distances = column(distances)
        self.widths = ca.SX.sym("width", len(sizes))

    def __len__(self) -> int:
        return self.sizes.numel()

    def rounded(self, graphs: Sequence[ca.SX]) -> list[ca.SX]:
        """Graphs in `sizes`, with sqrt(d^2 + width^2) for each |d|."""
        for k in reversed(range(len(self))):
            graphs = ca.substitute(graphs, [self.sizes[k]], [ca.hypot(self.distances[k], self.widths[k])])
        return list(graphs)

    def lifted(self, graph: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """A graph in `sizes` with each d as the difference of two positive unknowns, and |d| as their sum.

        Returns the graph, those unknowns, and the equations that they must meet. In this smoothed complementarity form,
        an interior-point method crosses a narrow kink in a few steps.
        """
        above = ca.SX.sym("above", len(self))
        below = ca.SX.sym("below", len(self))
        equations = column([above - below - self.distances, above * below - self.widths**2 / 4])
        graph, equations = ca.substitute([graph, equations], [self.sizes], [above + below])
        return graph, column([above, below]), equations


def _separated(graphs: Sequence[ca.SX], unknowns: ca.SX) -> tuple[list[ca.SX], list[ca.SX], list[ca.SX]]:
    """The graphs with a new symbol for each |d|, those symbols, and each d. It replays CasADi's instructions."""
    symbols = ca.vertcat(*ca.symvar(ca.vertcat(*graphs)))
    function = ca.Function("f", [symbols], [ca.densify(graph) for graph in graphs])
    steps = range(function.n_instructions())
    if not any(function.instruction_id(k) in KINKS for k in steps):
        return list(graphs), [], []
    results = [ca.SX.zeros(graph.numel()) for graph in graphs]
    sizes = list[ca.SX]()
    distances = list[ca.SX]()
    work: dict[int, ca.SX] = {}
    expressions = function.instructions_sx()
    for k in steps:
        operation = function.instruction_id(k)
        sources = function.instruction_input(k)
        target = function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[target[0]][target[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[target[0]] = symbols[sources[1]]
        elif operation == ca.OP_CONST:
            work[target[0]] = ca.SX(function.instruction_constant(k))
        elif operation == ca.OP_CALL:
            work |= _called(expressions[k].which_function(), [work[source] for source in sources], target)
        else:
            values = [work[source] for source in sources]
            work[target[0]] = (ca.SX.unary if len(values) == 1 else ca.SX.binary)(operation, *values)
            if operation in KINKS and ca.depends_on(work[target[0]], column([unknowns, *sizes])):
                rule = _rule(operation)
                distances.append(rule.distance(*values))
                sizes.append(ca.SX.sym("size"))
                work[target[0]] = rule.value(sizes[-1], *values)
    return results, sizes, distances


def _called(function: ca.Function, entries: Sequence[ca.SX], places: Sequence[int]) -> dict[int, ca.SX]:
    """The results of a call within a graph by their `places`, given the nonzeros of all its arguments in turn."""
    ends = list(accumulate(map(function.nnz_in, range(function.n_in())), initial=0))
    parts = ca.vertsplit(column(entries), ends)
    results = function.call([ca.SX(function.sparsity_in(k), part) for k, part in enumerate(parts)])
    return dict(zip(places, (entry for result in results for entry in result.nonzeros()), strict=True))


def _rule(operation: int) -> _Rule:
    if operation not in _RULES:
        name = next(row.name for row in FUNCTIONS.values() if operation_code(row) == operation)
        raise SolverError(f"optimize cannot smooth {name}() of the states or the controls")
    return _RULES[operation]
