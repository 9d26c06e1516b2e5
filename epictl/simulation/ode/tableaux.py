"""Explicit Runge-Kutta steps as CasADi graphs, shared by the integrator, the optimiser and the batch kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import casadi as ca
import numpy as np

from epictl.model.numeric import Array

Graph: TypeAlias = ca.SX | ca.MX
Field = Callable[[Graph, Graph], Graph]


@dataclass(frozen=True)
class Tableau:
    """The last row of `a` gives the step's result, so the last stage is the slope at its end.

    `dense[j]` holds the coefficients of s, s², ... in the weight of stage j at the fraction s of a step.
    """

    a: tuple[tuple[float, ...], ...]
    error: tuple[float, ...]
    dense: tuple[tuple[float, ...], ...]
    rough_error: tuple[float, ...] = ()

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
    """The weighted sum of the stages' slopes."""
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

# Order 8, with error estimates of orders 5 and 3 (Hairer, Norsett and Wanner 1993). Its dense output is left out:
# nothing controls that error, and on an age-structured model it was 6e-5 at a tolerance of 1e-8.
# fmt: off
_STAGES = (
    (0.05260015195876773,),
    (0.0197250569845379, 0.0591751709536137),
    (0.02958758547680685, 0, 0.08876275643042054),
    (0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792),
    (0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242),
    (0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125),
    (0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
     0.008273789163814023),
    (0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671, 20.154067550477894,
     -43.48988418106996),
    (0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193, 15.279233632882423,
     -33.28821096898486, -0.020331201708508627),
    (-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927, -18.52006565999696,
     22.739487099350505, 2.4936055526796523, -3.0467644718982196),
    (2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188, 27.94888452941996,
     -2.8589982771350235, -8.87285693353063, 12.360567175794303, 0.6433927460157636),
    (0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585, 0.3111643669578199,
     -0.1521609496625161, 0.20136540080403034, 0.04471061572777259),
)
_ERRORS = (
    (0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502, 1.6643771824549864,
     -0.35032884874997366, 0.3341791187130175, 0.08192320648511571, -0.022355307863886294),
    (-0.18980075407240762, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585, -0.4226823213237919,
     -0.1521609496625161, 0.20136540080403034, 0.02265179219836082),
)
# fmt: on
DOP853 = Tableau(_STAGES, _ERRORS[0], dense=(), rough_error=_ERRORS[1])
