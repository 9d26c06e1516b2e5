import math
import operator

import casadi as ca
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from epictl.model.algebra import evaluate
from epictl.model.arrays import NamedArray
from epictl.scenario.syntax import FormulaError, parse, split_comparison

VALUES = {"x": 1.5, "lambda": 0.25, "β": 3.0, "E": 2.0}


def value(text):
    values = {name: NamedArray(ca.SX(number)) for name, number in VALUES.items()}
    return float(evaluate(parse(text), values, ()).graph)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1/2*4", 2),
        ("1e-3 + .5 + 2.", 2.501),
        ("2*E-1", 3),
        ("min(3, x, 2) + max(lambda, β)", 4.5),
        ("+".join(["1"] * 5000), 5000),
    ],
    ids=lambda item: str(item)[:20],
)
def test_values(text, expected):
    assert value(text) == approx(expected)


@pytest.mark.parametrize(
    ("text", "words", "place"),
    [
        ("2x", "Write '*' to multiply", "x"),
        ("ln(x)", "Did you mean 'log'", "ln"),
        ("exp(1, 2)", "takes one argument", "exp"),
        ("(x + 1", "expected ')'", ""),
        ("x^1001", "a power above", "1001"),
        ("1e999", "too large", "1e999"),
        ("(" * 101 + "x" + ")" * 101, "nested more than", "("),
        ("x" * 20_001, "longer than", "x"),
        ("__import__('os')", "unknown function", "__import__"),
        ("x.real", "expected an operator", "."),
    ],
    ids=lambda item: item[:20],
)
def test_faults_are_located(text, words, place):
    with pytest.raises(FormulaError) as caught:
        parse(text)
    assert words in str(caught.value) and text[slice(*caught.value.span)] == place


OPERATORS = {"+": (operator.add, 1), "-": (operator.sub, 1), "*": (operator.mul, 2), "/": (operator.truediv, 2)}
FUNCTIONS = {"sin": math.sin, "cos": math.cos, "tanh": math.tanh, "abs": abs}


def bracketed(term, least):
    return term[0] if term[2] >= least else f"({term[0]})"


def joined(left, symbol, right):
    """A term is its text, with no more brackets than it needs, its value, and its precedence."""
    function, level = OPERATORS[symbol]
    assume(symbol != "/" or abs(right[1]) > 1e-3)
    return f"{bracketed(left, level)} {symbol}{bracketed(right, level + 1)}", function(left[1], right[1]), level


def extended(terms):
    return st.one_of(
        st.builds(joined, terms, st.sampled_from(list(OPERATORS)), terms),
        st.builds(lambda x: (f"-{bracketed(x, 3)}", -x[1], 3), terms),
        st.builds(lambda x: (f"{bracketed(x, 5)}^2", x[1] ** 2, 4), terms),
        st.builds(
            lambda name, x: (f"{name}({x[0]})", FUNCTIONS[name](x[1]), 5), st.sampled_from(list(FUNCTIONS)), terms
        ),
    )


LEAVES = st.sampled_from([(text, number, 5) for text, number in (VALUES | {"2": 2, "7e-1": 0.7, ".5": 0.5}).items()])


@settings(max_examples=150)
@given(st.recursive(LEAVES, extended, max_leaves=10))
def test_any_formula_has_the_value_that_arithmetic_gives(term):
    assert value(term[0]) == approx(term[1], rel=1e-9, abs=1e-9)


PIECES = st.sampled_from([*"()[]+-*/^@,.<>= \n_eE019²٣β\0", "**", "<=", "min(", "exp(", "x", "1e", "I[a]"])


@settings(max_examples=300)
@given(st.lists(PIECES, max_size=12).map("".join) | st.text(max_size=20), st.booleans())
def test_any_text_parses_or_is_refused_at_a_place_inside_it(text, comparison):
    try:
        (split_comparison if comparison else parse)(text)
    except FormulaError as error:
        assert 0 <= error.span[0] < error.span[1] <= len(text) + 1
