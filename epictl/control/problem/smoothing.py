"""Rounding off min, max and abs, on which Newton's method would stall.

Each is written with |d|, for a distance d from the kink, and |d| becomes sqrt(d^2 + width^2). The solver narrows the
width until the re-simulation, which uses the formulas as written, agrees.
"""

from collections.abc import Sequence

import casadi as ca

from epictl.model.numeric import column

_KINKS = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS)


class Kinks:
    """`open` holds the graphs with a symbol of `sizes` for each |d| that the unknowns can take through zero."""

    def __init__(self, graphs: Sequence[ca.SX], unknowns: ca.SX) -> None:
        self.open, sizes, distances = _opened(graphs, unknowns)
        self.sizes, self.distances, self.widths = column(sizes), column(distances), ca.SX.sym("width", len(sizes))

    def __len__(self) -> int:
        return self.sizes.numel()

    def rounded(self, graphs: Sequence[ca.SX]) -> list[ca.SX]:
        for k in reversed(range(len(self))):
            graphs = ca.substitute(graphs, [self.sizes[k]], [ca.hypot(self.distances[k], self.widths[k])])
        return list(graphs)

    def lifted(self, graph: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """With d as the difference of two positive unknowns and |d| as their sum, an interior-point method crosses a
        narrow kink in a few steps. Returns the graph, those unknowns, and the equations that they must meet."""
        above, below = ca.SX.sym("above", len(self)), ca.SX.sym("below", len(self))
        equations = column([above - below - self.distances, above * below - self.widths**2 / 4])
        graph, equations = ca.substitute([graph, equations], [self.sizes], [above + below])
        return graph, column([above, below]), equations


def _opened(graphs: Sequence[ca.SX], unknowns: ca.SX) -> tuple[list[ca.SX], list[ca.SX], list[ca.SX]]:
    symbols = ca.vertcat(*ca.symvar(ca.vertcat(*graphs)))
    function = ca.Function("f", [symbols], [ca.densify(graph) for graph in graphs])
    steps = range(function.n_instructions())
    if not any(function.instruction_id(k) in _KINKS for k in steps):
        return list(graphs), [], []
    results, sizes, distances = [ca.SX.zeros(graph.numel()) for graph in graphs], list[ca.SX](), list[ca.SX]()
    work: dict[int, ca.SX] = {}
    for k in steps:
        operation, sources, target = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if operation == ca.OP_OUTPUT:
            results[target[0]][target[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[target[0]] = symbols[sources[1]]
        elif operation == ca.OP_CONST:
            work[target[0]] = ca.SX(function.instruction_constant(k))
        else:
            values = [work[source] for source in sources]
            work[target[0]] = (ca.SX.unary if len(values) == 1 else ca.SX.binary)(operation, *values)
            if operation in _KINKS and ca.depends_on(work[target[0]], column([unknowns, *sizes])):
                distances.append(values[0] if operation == ca.OP_FABS else values[0] - values[1])
                sizes.append(size := ca.SX.sym("size"))
                side = 1 if operation == ca.OP_FMAX else -1
                work[target[0]] = size if operation == ca.OP_FABS else (values[0] + values[1] + side * size) / 2
    return results, sizes, distances
