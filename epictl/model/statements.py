"""A model's equations as statements for people, each in text and LaTeX."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy

from epictl.errors import InputError
from epictl.model import operations as op
from epictl.model.balance import Balance
from epictl.model.compiler import compile_system
from epictl.model.notation import latex, text
from epictl.model.symbolic import symbol
from epictl.scenario.dimensions import Dimensions, describe
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.scenario.schema.spec import Target

_NOTATION = {
    op.Only: "only(d=x), or a bold 1 with that subscript, is 1 at the label x of d and 0 at the others.",
    op.Ones: "ones(d), or a bold 1 with that subscript, is 1 at each label of d.",
    op.Previous: "previous(x, d) is x at the label before in d, and 0 at the first.",
    op.Next: "next(x, d) is x at the label after in d, and 0 at the last.",
}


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


def notation_notes(expressions: Iterable[sympy.Expr]) -> list[str]:
    """A sentence on each operation in the expressions that formulas do not have."""
    used = {type(node) for expression in expressions for node in expression.atoms(op.Across)}
    return [note for kind, note in _NOTATION.items() if kind in used]


def balance_of(scenario: Scenario) -> Balance | None:
    """A scenario's formulas and flows. None if it has strata, and cannot be compiled without the data of its fit."""
    if not scenario.spec.model.strata:
        return Balance(scenario, None)
    try:
        return Balance(scenario, compile_system(scenario, compact=True))
    except InputError:
        if scenario.spec.fit is None:
            raise
        return None


def model_sections(scenario: Scenario) -> list[Section]:
    """The differential equations of a scenario's model, and the definitions that they use."""
    balance, names, spec = balance_of(scenario), scenario.names, scenario.spec
    if balance is None:
        return [Section("Equations", [], "Not printed: the model is complete only once the fit has read its data.")]
    # Flows are written out in the equations, so only those that are used elsewhere need a definition.
    given = [item.value for item in names.definitions.values() if item.kind != "flow"]
    used = {name for _, formula in formulas([given, spec.objective, spec.constraints]) for name in formula.names}
    defined = {
        name: balance.expanded(meaning, spec.model.flows) if item.kind == "flow" else meaning
        for name, item in names.definitions.items()
        if (name in used if item.kind == "flow" else item.needs or item.kind == "compartment")
        and (meaning := balance.meaning(name)) is not None
    }
    rates = balance.rates_of_change()
    notes = [*_dimension_notes(balance), *balance.notes, *notation_notes([*rates.values(), *defined.values()])]
    remarks = [
        f"{name} has the value at which R0 is {item.value.R0.text}."
        for name, item in names.definitions.items()
        if isinstance(item.value, Target)
    ]
    remarks += [
        f"Events change {name}, so this is its value at the start." for name in names.event_set if name in defined
    ]
    remarks += ["Rt is the effective reproduction number."] if names.rt_use else []
    return [
        Section("Equations", [rate_of_change(state.name, right) for state, right in rates.items()], " ".join(notes)),
        Section("Definitions", [equation(name, right) for name, right in defined.items()], " ".join(remarks)),
    ]


def _dimension_notes(balance: Balance) -> list[str]:
    groups: dict[Dimensions, list[str]] = {}
    for name in balance.scenario.spec.model.compartments:
        groups.setdefault(balance.shapes.of(symbol(name)), []).append(name)
    if not any(groups):
        return []
    listed = (f"{', '.join(names)} {describe(own)}" for own, names in groups.items() if own)
    return ["Each holds for every stratum." if len(groups) == 1 else f"Each holds for every cell: {'; '.join(listed)}."]
