"""A model's equations as statements for people, each in text and LaTeX."""

from dataclasses import dataclass

import sympy

from epictl.model.notation import latex, text
from epictl.model.symbolic import Symbolic, symbol
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario


@dataclass(frozen=True)
class Statement:
    """One equation, as `text` and as one line of a LaTeX align environment."""

    text: str
    latex: str


@dataclass(frozen=True)
class Section:
    """Statements under a title, with a note that applies to them all."""

    title: str
    statements: list[Statement]
    note: str = ""


def equation(name: str, right: sympy.Expr, suffix: str = "") -> Statement:
    """`name = right`; a suffix such as `(T)` follows the name."""
    return Statement(f"{name}{suffix} = {text(right)}", f"{latex(symbol(name))}{suffix} &= {latex(right)}")


def rate_of_change(name: str, right: sympy.Expr) -> Statement:
    """The statement `dname/dt = right`."""
    return Statement(f"d{name}/dt = {text(right)}", rf"\frac{{d{latex(symbol(name))}}}{{dt}} &= {latex(right)}")


def model_sections(scenario: Scenario) -> list[Section]:
    """The differential equations of a scenario's model, and the definitions that they use."""
    symbolic, names = Symbolic(scenario), scenario.names
    defined = [
        equation(name, symbolic.written(item.value))
        for name, item in names.definitions.items()
        if item.kind in ("derived value", "parameter") and isinstance(item.value, Formula) and item.needs
    ]
    note = "Each holds for every stratum." if scenario.spec.model.strata else ""
    rates = [rate_of_change(name, right) for name, right in symbolic.derivatives().items()]
    return [Section("Equations", rates, note), Section("Definitions", defined)]
