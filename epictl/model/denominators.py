"""Finding the stratum that makes a rate 0/0."""

import numpy as np
from numpy.typing import ArrayLike

from epictl.model.numeric import Bound, column
from epictl.model.system import System
from epictl.scenario import syntax

EMPTY_ADVICE = "Leave an empty stratum out, or guard the division, as in if(N > 0, I/N, 0)"


def empty_denominator(system: System, t: float, x: ArrayLike, w: ArrayLike, p: ArrayLike) -> str | None:
    """Words for a denominator of the model that is zero at this point, such as `N[senior]`; None if there is none.

    A matrix product spreads one stratum's NaN to all, so the first rate that is NaN does not tell which it was.
    """
    scope = system.scope
    chains = (
        part for tree in scope.definitions.values() for part in syntax.parts(tree) if isinstance(part, syntax.Chain)
    )
    for tree in dict.fromkeys(operand for chain in chains for symbol, operand in chain.rest if symbol == "/"):
        value = scope.evaluate(tree)
        if value.graph.size2() == 1:
            zeros = np.flatnonzero(Bound(system.function(column([value.graph])))(t, x, w, p)[0] == 0)
            for index in zeros[:1]:
                cell = scope.cells(tree.name if isinstance(tree, syntax.Name) else "", value.dimensions)[index]
                return cell if cell.name else "a denominator" + (f" in {cell.stratum}" if cell.labels else "")
    return None
