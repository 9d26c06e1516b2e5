"""The functions that a formula may call, with one row for each.

A row is plain data, so the parser loads no numerical library. The compiler, the printer of equations, the native
kernel, the interval arithmetic of stochastic runs and the optimiser all read this table, and name no function
themselves. The conformance suite runs every row through every engine.
"""

from dataclasses import dataclass
from enum import Enum, auto


class Smoothness(Enum):
    """Whether a function has a derivative everywhere in its domain."""

    SMOOTH = auto()
    # Continuous, but its slope jumps: where its argument is zero, or where two arguments are equal.
    KINKED = auto()
    # Constant between jumps, which come as its argument passes whole numbers.
    JUMPS = auto()
    # It changes abruptly only where a comparison or a jumping function within it does.
    INHERITED = auto()


class IntervalRule(Enum):
    """The property from which bounds on a function's value follow, given bounds on its arguments."""

    # It never falls as an argument rises.
    INCREASING = auto()
    # The same, and it is not defined below zero.
    INCREASING_FROM_ZERO = auto()
    # It is least at zero, and rises to either side.
    LEAST_AT_ZERO = auto()
    # Its values and its slopes lie between -1 and 1.
    SINUSOID = auto()
    # It is 1 where its argument is zero, and 0 elsewhere.
    NEGATION = auto()
    # It has its second argument's value where its first is not zero, and its third's elsewhere.
    CHOICE = auto()
    # The rules for the parts of its definition apply.
    BY_DEFINITION = auto()


@dataclass(frozen=True)
class Function:
    """A function of the formula language. It acts on each cell of its arguments.

    `arguments` holds the least and the most that a call may have; more than two are folded from the left. `casadi`
    and `sympy` name it in those libraries. `native` is an LLVM intrinsic, as `llvm.sqrt`, or a function of the C
    library; logic needs neither. A function with a `definition`, a formula of its arguments x and y, is computed as
    that formula.
    """

    name: str
    arguments: tuple[int, int]
    casadi: str
    sympy: str
    native: str
    bounds: IntervalRule
    smoothness: Smoothness
    definition: str = ""


_ONE, _SEVERAL = (1, 1), (2, 1000)
FUNCTIONS = {
    row.name: row
    for row in (
        Function("exp", _ONE, "exp", "exp", "exp", IntervalRule.INCREASING, Smoothness.SMOOTH),
        Function("log", _ONE, "log", "log", "log", IntervalRule.INCREASING_FROM_ZERO, Smoothness.SMOOTH),
        Function("sqrt", _ONE, "sqrt", "sqrt", "llvm.sqrt", IntervalRule.INCREASING_FROM_ZERO, Smoothness.SMOOTH),
        Function("abs", _ONE, "fabs", "Abs", "llvm.fabs", IntervalRule.LEAST_AT_ZERO, Smoothness.KINKED),
        Function("sin", _ONE, "sin", "sin", "sin", IntervalRule.SINUSOID, Smoothness.SMOOTH),
        Function("cos", _ONE, "cos", "cos", "cos", IntervalRule.SINUSOID, Smoothness.SMOOTH),
        Function("tanh", _ONE, "tanh", "tanh", "tanh", IntervalRule.INCREASING, Smoothness.SMOOTH),
        Function("min", _SEVERAL, "fmin", "Min", "llvm.minnum", IntervalRule.INCREASING, Smoothness.KINKED),
        Function("max", _SEVERAL, "fmax", "Max", "llvm.maxnum", IntervalRule.INCREASING, Smoothness.KINKED),
        Function("floor", _ONE, "floor", "floor", "llvm.floor", IntervalRule.INCREASING, Smoothness.JUMPS),
        Function("ceil", _ONE, "ceil", "ceiling", "llvm.ceil", IntervalRule.INCREASING, Smoothness.JUMPS),
        Function("mod", (2, 2), "", "Mod", "", IntervalRule.BY_DEFINITION, Smoothness.INHERITED, "x - y*floor(x/y)"),
        Function("if", (3, 3), "if_else", "", "", IntervalRule.CHOICE, Smoothness.INHERITED),
        Function("not", _ONE, "logic_not", "", "", IntervalRule.NEGATION, Smoothness.INHERITED),
    )
}
# `sum` is written like a function, but it acts across cells. So it is a node of the syntax tree, and not a row.
SUM = "sum"
