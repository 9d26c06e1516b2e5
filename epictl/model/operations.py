"""The operations of the formula language that SymPy lacks, as SymPy functions."""

import math
import operator
from collections.abc import Callable
from typing import ClassVar

import sympy
from sympy.printing.precedence import PRECEDENCE


class Label(sympy.Symbol):
    """The name of a dimension or of a label, as an argument. It is no variable."""

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        """None."""
        return set()


class Operation(sympy.Function):
    """A real function that SymPy knows nothing about."""

    is_real = True
    precedence = PRECEDENCE["Func"]


class Across(Operation):
    """An operation that does not act on each cell by itself."""


class Total(Across):
    """`sum(x)`, or `sum(x, dose)` with the dimensions as further arguments."""


class Pick(Across):
    """`x[none]`: an operand, and the text between the brackets."""


class Product(Across):
    """`C @ x`."""


class Transpose(Across):
    """The transpose of a matrix."""


class Diagonal(Across):
    """The diagonal of a matrix."""


class Previous(Across):
    """An operand's value at the label before, in a dimension; zero at the first."""


class Next(Across):
    """An operand's value at the label after, in a dimension; zero at the last."""


class Only(Across):
    """Of a dimension and a label: 1 at that label, and 0 at the others."""


class Ones(Across):
    """1 at each label of a dimension."""


class Step(Operation):
    """An operation that is constant between jumps. `word` is its name in formulas."""

    word: ClassVar[str]
    compute: ClassVar[Callable[..., float]]

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        """Its value, if the arguments are numbers."""
        if all(argument.is_Number and math.isfinite(argument) for argument in arguments):
            return sympy.Integer(int(cls.compute(*map(float, arguments))))
        return None

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero


class If(Operation):
    """`if(c, a, b)`. Its derivative is that of the branch taken."""

    @classmethod
    def eval(cls, condition: sympy.Expr, then: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr | None:
        """The branch, if it is known or makes no difference."""
        if condition.is_Number or then == otherwise:
            return otherwise if condition.is_zero else then
        return None

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        condition, then, otherwise = self.args
        return If(condition, then.diff(variable), otherwise.diff(variable))


class Mod(Operation):
    """`mod(x, y)`, which is x - y*floor(x/y)."""

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        x, y = self.args
        return x.diff(variable) - y.diff(variable) * STEPS["floor"](x / y)


def _step(word: str, compute: Callable[..., float]) -> type[Step]:
    return type(word, (Step,), {"word": word, "compute": staticmethod(compute)})


_COMPUTED: dict[str, Callable[..., float]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda left, right: bool(left and right),
    "or": lambda left, right: bool(left or right),
    "not": operator.not_,
    "floor": math.floor,
    "ceil": math.ceil,
}
STEPS = {word: _step(word, compute) for word, compute in _COMPUTED.items()}
# By their names in formulas.
OPERATIONS: dict[str, type[Operation]] = {**STEPS, "if": If, "mod": Mod}
