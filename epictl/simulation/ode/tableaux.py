"""Explicit Runge-Kutta steps as CasADi graphs, shared by the integrator, the optimiser and the batch kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epictl.model.numeric import Array

# A CasADi SX or MX.
Graph = Any
Field = Callable[[Graph, Graph], Graph]


@dataclass(frozen=True)
class Tableau:
    """The last row of `a` gives the step's result, so the last stage is the slope at its end.

    `dense[j]` holds the coefficients of s, s², ... in the weight of stage j at the fraction s of a step.
    """

    a: tuple[tuple[float, ...], ...]
    error: tuple[float, ...]
    dense: tuple[tuple[float, ...], ...]

    def stages(self, field: Field, t: Graph, y: Graph, h: Graph, slope: Graph) -> tuple[Graph, list[Graph]]:
        """The state after a step from `y`, whose slope is `slope`, and the slopes of all stages."""
        slopes = [slope]
        for row in self.a:
            end = y + h * combination(row, slopes)
            slopes.append(field(t + round(sum(row), 14) * h, end))
        return end, slopes

    def dense_weights(self, fractions: Array) -> Array:
        """A row of stage weights for each fraction of a step."""
        dense = np.array(self.dense)
        return (fractions[:, None] ** np.arange(1, dense.shape[1] + 1)) @ dense.T


def combination(weights: tuple[float, ...], slopes: list[Graph]) -> Graph:
    terms = [weight * slope for weight, slope in zip(weights, slopes, strict=False) if weight]
    return sum(terms[1:], terms[0]) if terms else 0 * slopes[0]


# Order 5 with an error estimate of order 4 (Dormand and Prince 1980), and the dense output of Shampine (1986).
DORMAND_PRINCE = Tableau(
    a=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    error=(-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40),
    dense=(
        (1, -8048581381 / 2820520608, 8663915743 / 2820520608, -12715105075 / 11282082432),
        (0, 0, 0, 0),
        (0, 131558114200 / 32700410799, -68118460800 / 10900136933, 87487479700 / 32700410799),
        (0, -1754552775 / 470086768, 14199869525 / 1410260304, -10690763975 / 1880347072),
        (0, 127303824393 / 49829197408, -318862633887 / 49829197408, 701980252875 / 199316789632),
        (0, -282668133 / 205662961, 2019193451 / 616988883, -1453857185 / 822651844),
        (0, 40617522 / 29380423, -110615467 / 29380423, 69997945 / 29380423),
    ),
)

# The classical method of order 4, with cubic Hermite dense output. Its error estimate is of order 3.
RK4 = Tableau(
    a=((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    error=(0, 0, 0, 1 / 6, -1 / 6),
    dense=((1, -3 / 2, 2 / 3), (0, 1, -2 / 3), (0, 1, -2 / 3), (0, 1 / 2, -1 / 3), (0, -1, 1)),
)
