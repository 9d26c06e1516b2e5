"""The refusal of switches whose times would move with the policy.

A switch on time alone is a break of the timeline, and so a mesh point. One on the state or on a control makes the
equations jump at an unknown time. The adjoints jump there too, so a gradient that ignores it proves nothing.
"""

from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from epictl.control.problem.controls import ControlVariable
from epictl.model.numeric import column
from epictl.model.system import System
from epictl.scenario import syntax
from epictl.scenario.fields import Formula
from epictl.scenario.names import formulas
from epictl.scenario.schema.spec import Move
from epictl.scenario.source import KeyPath, Problem

_ADVICE = (
    "Write a kink with min or max, as in max(I - 100, 0), or a smooth step, as in 1/(1 + exp((100 - I)/5)), "
    "or switch at a time, as in if(t > 30, a, b)"
)
_AT_THE_END = "optimize cannot move a switch on a free final time. Define it under 'derived', and use its name here"


def refuse_moving_switches(
    system: System, controls: Sequence[ControlVariable], states: Sequence[int], free_end: bool
) -> None:
    """Raise an error at each formula with such a switch. `states` are the places in x that bear on the problem."""
    moving = _moving(system, controls)
    problems = []
    for path, formula in _formulas(system, {system.states[index].name for index in states}):
        found = column([system.scope.evaluate(part).graph for part in _switches(formula.tree)])
        if ca.depends_on(found, moving):
            problems.append(Problem(path, f"optimize cannot move a switch on the state or on a control. {_ADVICE}"))
        # Written here, a switch is read at the moving end. Under `derived` it is timed, and gets a mesh point.
        elif free_end and _is_final(path) and ca.depends_on(found, system.t):
            problems.append(Problem(path, _AT_THE_END))
    if problems:
        raise system.scenario.source.error(problems)


def _is_final(path: KeyPath) -> bool:
    return path == ("objective", "terminal") or (path[0] == "constraints" and path[-1] == "final")


def _moving(system: System, controls: Sequence[ControlVariable]) -> ca.SX:
    """The symbols that a policy can change, and the modes of the switches on them."""
    switches, count = system.switches, len(system.compartments)
    modes = [switches.modes[int(k)] for k in np.flatnonzero(~switches.timed)]
    moving = column([*modes, system.x[:count], *(system.w[control.input_index] for control in controls)])
    # The parameters that events set from those, or from each other.
    others = list(range(count, len(system.states)))
    while reached := [k for k in others if any(ca.depends_on(event.jump[k], moving) for event in system.events)]:
        moving = column([moving, system.x[reached]])
        others = [k for k in others if k not in reached]
    return moving


def _formulas(system: System, states: set[str]) -> Iterator[tuple[KeyPath, Formula]]:
    """The formulas of the objective, of the constraints and of what changes these states, and all that they use."""
    spec, names = system.scenario.spec, system.scenario.names
    roots = [*formulas(spec.objective, ("objective",))]
    for name, constraint in spec.constraints.items():
        roots += [(("constraints", name, constraint.kind), side) for side in constraint.comparison.sides]
    for name in states & spec.model.equations.keys():
        roots.append((("model", "equations", name), spec.model.equations[name]))
    for number, event in enumerate(spec.events):
        roots += formulas(event, ("events", number)) if event.affected & states else ()
    flows = {name for name, flow in spec.model.flows.items() if isinstance(flow, Move) or states & {*flow.ends}}
    used = names.upstream(flows.union(*(formula.names for _, formula in roots)))
    if "Rt" in used and "Rt" not in names.definitions:
        used |= names.upstream({name for name, flow in spec.model.rated_flows.items() if flow.ends})
    # A control's own formula is only its baseline.
    inputs = {item.name for item in system.inputs}
    for name in (name for name in names.order if name in used - inputs):
        yield from formulas(names.definitions[name].value, names.definitions[name].path)
    yield from roots


def _switches(tree: syntax.Tree) -> Iterator[syntax.Tree]:
    """The parts of a formula whose values jump."""
    for part in syntax.parts(tree):
        if isinstance(part, syntax.Call) and part.function == "if":
            yield part.arguments[0]
        elif syntax.is_logical(part) or (isinstance(part, syntax.Call) and part.function in ("floor", "ceil", "mod")):
            yield part
