"""The parser of the formula language: text to a syntax tree. Nothing here evaluates or executes anything."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from epictl import limits
from epictl.errors import suggest
from epictl.scenario.functions import FUNCTIONS, SUM, IntervalRule

INEQUALITIES = ("<=", ">=", "<", ">")
COMPARISONS = (*INEQUALITIES, "==", "!=")
# The operations whose value is true or false: 1 or 0.
LOGICAL = (*COMPARISONS, "and", "or", "not")
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<index>\[[^\[\]]*\])|(?P<symbol>\*\*|<=|>=|==|!=|\S)"
)

# What other languages write, and the formula language's own word for it.
_SPELLINGS = {
    "&": "'and'",
    "|": "'or'",
    "!": "not(...)",
    "%": "mod(x, y) for a remainder",
    "=": "'==' to compare",
    "?": "if(c, a, b)",
}


class FormulaError(ValueError):
    """A formula cannot be parsed. `span` holds the columns of the fault in its text."""

    def __init__(self, message: str, span: tuple[int, int]) -> None:
        super().__init__(message)
        self.span = span

    def __reduce__(self) -> tuple[type, tuple[str, tuple[int, int]]]:
        return type(self), (str(self), self.span)


@dataclass(frozen=True)
class Number:
    """A numeric literal."""

    value: float


@dataclass(frozen=True)
class Name:
    """A use of a name, with its columns in the formula's text."""

    name: str
    span: tuple[int, int] = field(default=(0, 0), compare=False)


@dataclass(frozen=True)
class Index:
    """A pick of labels: `I[old]`, `I[old,north]` or `S[dose=none]`."""

    operand: "Tree"
    label: str


@dataclass(frozen=True)
class Sum:
    """The total over some dimensions, as in `sum(S, dose)`; with none named, over all."""

    operand: "Tree"
    dimensions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Call:
    """A function, `^`, a comparison, or `neg` for the unary minus."""

    function: str
    arguments: tuple["Tree", ...]


@dataclass(frozen=True)
class Chain:
    """Operators of one precedence, left to right. It is flat, so a long sum is not a deep tree."""

    first: "Tree"
    rest: tuple[tuple[str, "Tree"], ...]


class Table(tuple[tuple[float, ...], ...]):
    """A square matrix of plain numbers. It is one value, because 40,000 separate ones take seconds to handle."""

    def __deepcopy__(self, memo: object) -> "Table":
        return self


Tree = Number | Name | Index | Sum | Call | Chain | Table


def parts(tree: Tree) -> Iterator[Tree]:
    """The tree and every tree within it, from left to right."""
    waiting = [tree]
    while waiting:
        yield (part := waiting.pop())
        match part:
            case Index() | Sum():
                waiting.append(part.operand)
            case Call():
                waiting += reversed(part.arguments)
            case Chain():
                waiting += [*(operand for _, operand in reversed(part.rest)), part.first]


def names(tree: Tree) -> Iterator[Name]:
    """Every use of a name in a tree, from left to right."""
    return (part for part in parts(tree) if isinstance(part, Name))


def added(terms: list[Tree]) -> Tree:
    """The sum of one or more trees."""
    return Chain(terms[0], tuple(("+", term) for term in terms[1:])) if terms[1:] else terms[0]


def substituted(tree: Tree, replacement: Callable[[Name], Tree]) -> Tree:
    """The tree with each use of a name replaced."""
    match tree:
        case Name():
            return replacement(tree)
        case Index() | Sum():
            return replace(tree, operand=substituted(tree.operand, replacement))
        case Call():
            return Call(tree.function, tuple(substituted(argument, replacement) for argument in tree.arguments))
        case Chain():
            rest = tuple((symbol, substituted(operand, replacement)) for symbol, operand in tree.rest)
            return Chain(substituted(tree.first, replacement), rest)
    return tree


def is_logical(tree: Tree) -> bool:
    """Whether a tree is a comparison, or comparisons joined by and, or and not."""
    symbol = tree.function if isinstance(tree, Call) else tree.rest[0][0] if isinstance(tree, Chain) else ""
    return symbol in LOGICAL


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    """The tree of a formula."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise FormulaError(f"the formula is longer than {limits.EXPRESSION_LENGTH:,} characters", (0, 1))
    parser = _Parser(text)
    tree = parser.formula()
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    return tree


@lru_cache(maxsize=4096)
def split_comparison(text: str) -> tuple[str, Call, str]:
    """The tree of two formulas joined by one comparison, between the texts of its left and right sides."""
    tree, parser = parse(text), _Parser(text)
    parser.sum()
    token = parser.next
    if isinstance(tree, Chain) and is_logical(tree):
        raise FormulaError("a constraint is one comparison. Give each a name of its own", (0, len(text)))
    if token.text not in COMPARISONS or token.text == "!=" or not isinstance(tree, Call):
        raise parser.unexpected("a comparison such as '<='")
    return text[: token.span[0]].strip(), tree, text[token.span[1] :].strip()


class _Token(NamedTuple):
    kind: str
    text: str
    span: tuple[int, int]


def _as_condition(tree: Tree) -> Tree:
    """A number that stands as a condition is true unless it is zero."""
    return tree if is_logical(tree) else Call("!=", (tree, Number(0)))


def _joined(operator: str, operands: list[Tree]) -> Tree:
    first, *rest = operands if len(operands) == 1 else map(_as_condition, operands)
    return Chain(first, tuple((operator, operand) for operand in rest)) if rest else first


class _Parser:
    def __init__(self, text: str) -> None:
        tokens = [_Token(str(match.lastgroup), match.group(), match.span()) for match in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", (len(text), len(text) + 1)), *reversed(tokens)]
        self.depth, self.last = 0, ""

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def take(self, *symbols: str) -> str | None:
        return self.tokens.pop().text if self.next.kind == "symbol" and self.next.text in symbols else None

    def formula(self) -> Tree:
        """`or` binds least, then `and`, then comparisons, which chain as in Python: a < b < c is a < b and b < c."""
        alternatives: list[list[Tree]] = [[]]
        while True:
            left, count = self.sum(), len(alternatives[-1])
            while operator := self.take(*COMPARISONS):
                right = self.sum()
                alternatives[-1].append(Call(operator, (left, right)))
                left = right
            if len(alternatives[-1]) == count:
                alternatives[-1].append(left)
            # These are operators only where an operator is due, so they remain legal names.
            if self.next.kind != "name" or self.next.text not in ("and", "or"):
                return _joined("or", [_joined("and", terms) for terms in alternatives])
            if self.tokens.pop().text == "or":
                alternatives.append([])

    def sum(self) -> Tree:
        first, rest = self.product(), []
        while operator := self.take("+", "-"):
            rest.append((operator, self.product()))
        return Chain(first, tuple(rest)) if rest else first

    def product(self) -> Tree:
        first, rest = self.signed(), []
        while operator := self.take("*", "/", "@"):
            rest.append((operator, self.signed()))
        return Chain(first, tuple(rest)) if rest else first

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise FormulaError(f"the formula is nested more than {limits.EXPRESSION_DEPTH} deep", self.next.span)
        sign = self.take("+", "-")
        tree = self.signed() if sign else self.power()
        self.depth -= 1
        return Call("neg", (tree,)) if sign == "-" else tree

    def power(self) -> Tree:
        base = self.atom()
        while self.next.kind == "index":
            token = self.tokens.pop()
            base = Index(base, ",".join(part.strip() for part in token.text[1:-1].split(",")))
        if not self.take("^", "**"):
            return base
        span = self.next.span
        exponent = self.signed()
        if isinstance(exponent, Number) and exponent.value > limits.EXPONENT:
            raise FormulaError(f"a power above {limits.EXPONENT:,} is not allowed", span)
        return Call("^", (base, exponent))

    def atom(self) -> Tree:
        token = self.next
        if self.take("("):
            tree = self.formula()
            self.close()
            return tree
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise FormulaError("the number is too large", token.span)
            return Number(float(self.tokens.pop().text))
        if token.kind != "name":
            raise self.unexpected("a number, a name or '('")
        self.last = self.tokens.pop().text
        return self.call(token) if self.take("(") else Name(token.text, token.span)

    def call(self, function: _Token) -> Tree:
        if function.text not in (known := [*FUNCTIONS, SUM]):
            hint = " Did you mean 'log'?" if function.text == "ln" else suggest(function.text, known)
            message = f"unknown function '{function.text}'.{hint} To multiply, write '{function.text}*(...)'."
            raise FormulaError(message, function.span)
        arguments = [self.formula()]
        if function.text == SUM:
            return Sum(arguments[0], self.dimensions())
        while self.take(","):
            arguments.append(self.formula())
        self.close()
        least, most = FUNCTIONS[function.text].arguments
        if not least <= len(arguments) <= most:
            wanted = (
                ("one argument", "two arguments", "three arguments")[least - 1]
                if least == most
                else "two or more arguments"
            )
            raise FormulaError(f"{function.text} takes {wanted}, not {len(arguments)}", function.span)
        if FUNCTIONS[function.text].bounds in (IntervalRule.CHOICE, IntervalRule.NEGATION):
            arguments[0] = _as_condition(arguments[0])
        return Call(function.text, tuple(arguments))

    def dimensions(self) -> tuple[str, ...]:
        """The rest of a sum's arguments."""
        found = []
        while self.take(","):
            if self.next.kind != "name":
                raise FormulaError("sum takes one formula, then names of dimensions, as in sum(S, age)", self.next.span)
            found.append(self.tokens.pop().text)
        self.close()
        return tuple(found)

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")

    def unexpected(self, wanted: str) -> FormulaError:
        token = self.next
        found = "the formula ends" if token.kind == "end" else f"found '{token.text}'"
        hint = ""
        if token.text in _SPELLINGS:
            hint = f". Write {_SPELLINGS[token.text]}"
        elif self.last == "not" and token.kind == "name":
            hint = ". Write not(...), with brackets"
        elif wanted == "an operator" and (token.kind in ("name", "number") or token.text == "("):
            hint = ". Write '*' to multiply"
        elif token.text == ",":
            hint = ". Write numbers with a decimal point and no thousands separator"
        return FormulaError(f"expected {wanted}, but {found}{hint}", token.span)
