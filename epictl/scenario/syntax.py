"""The parser of the formula language: text to a syntax tree. Nothing here evaluates or executes anything."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from epictl import limits
from epictl.errors import suggest
from epictl.scenario.functions import FUNCTIONS, SUM

COMPARISONS = ("<=", ">=", "==", "<", ">")
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<index>\[[^\[\]]*\])|(?P<symbol>\*\*|<=|>=|==|\S)"
)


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
    span: tuple[int, int]


@dataclass(frozen=True)
class Index:
    """One stratum of a vector: `I[old]`."""

    operand: "Tree"
    label: str
    span: tuple[int, int]


@dataclass(frozen=True)
class Sum:
    """The total over the strata: `sum(I)`."""

    operand: "Tree"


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


def names(tree: Tree) -> Iterator[Name]:
    """Every use of a name in a tree, from left to right."""
    match tree:
        case Name():
            yield tree
        case Index() | Sum():
            yield from names(tree.operand)
        case Call():
            for argument in tree.arguments:
                yield from names(argument)
        case Chain():
            yield from names(tree.first)
            for _, operand in tree.rest:
                yield from names(operand)


@lru_cache(maxsize=4096)
def parse(text: str, comparison: bool = False) -> Tree:
    """The tree of a formula or, with `comparison`, of two formulas joined by one of COMPARISONS."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise FormulaError(f"the formula is longer than {limits.EXPRESSION_LENGTH:,} characters", (0, 1))
    parser = _Parser(text)
    tree = parser.sum()
    if comparison:
        operator = parser.take(*COMPARISONS)
        if operator is None:
            raise parser.unexpected("a comparison such as '<='")
        tree = Call(operator, (tree, parser.sum()))
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    return tree


class _Token(NamedTuple):
    kind: str
    text: str
    span: tuple[int, int]


class _Parser:
    def __init__(self, text: str) -> None:
        tokens = [_Token(str(match.lastgroup), match.group(), match.span()) for match in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", (len(text), len(text) + 1)), *reversed(tokens)]
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def take(self, *symbols: str) -> str | None:
        return self.tokens.pop().text if self.next.kind == "symbol" and self.next.text in symbols else None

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
        if self.next.kind == "index":
            token = self.tokens.pop()
            base = Index(base, ",".join(part.strip() for part in token.text[1:-1].split(",")), token.span)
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
            tree = self.sum()
            self.close()
            return tree
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise FormulaError("the number is too large", token.span)
            return Number(float(self.tokens.pop().text))
        if token.kind != "name":
            raise self.unexpected("a number, a name or '('")
        self.tokens.pop()
        return self.call(token) if self.take("(") else Name(token.text, token.span)

    def call(self, function: _Token) -> Tree:
        if function.text not in (known := [*FUNCTIONS, SUM]):
            hint = " Did you mean 'log'?" if function.text == "ln" else suggest(function.text, known)
            message = f"unknown function '{function.text}'.{hint} To multiply, write '{function.text}*(...)'."
            raise FormulaError(message, function.span)
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        least, most = (1, 1) if function.text == SUM else FUNCTIONS[function.text].arguments
        if not least <= len(arguments) <= most:
            wanted = "one argument" if most == 1 else "two or more arguments"
            raise FormulaError(f"{function.text} takes {wanted}, not {len(arguments)}", function.span)
        return Sum(*arguments) if function.text == SUM else Call(function.text, tuple(arguments))

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")

    def unexpected(self, wanted: str) -> FormulaError:
        token = self.next
        found = "the formula ends" if token.kind == "end" else f"found '{token.text}'"
        hint = ""
        if wanted == "an operator" and (token.kind in ("name", "number") or token.text == "("):
            hint = ". Write '*' to multiply"
        elif token.text == ",":
            hint = ". Write numbers with a decimal point and no thousands separator"
        return FormulaError(f"expected {wanted}, but {found}{hint}", token.span)
