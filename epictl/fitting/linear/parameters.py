"""The estimated parameters as inputs of the system, with their bounds and a check that the flows are linear in them."""

from dataclasses import dataclass
from itertools import compress

import casadi as ca
import numpy as np

from epictl.fitting.observations.observed import fit_section
from epictl.model.compiler import compile_system
from epictl.model.numeric import Array, Bound, column
from epictl.model.ranges import declared_range
from epictl.model.schedules import Input
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.scenario.fields import Constant
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.scenario.raw import Raw
from epictl.scenario.rewriting import with_numbers
from epictl.scenario.schema.fit import NO_BOUND
from epictl.scenario.schema.spec import Schedule
from epictl.scenario.source import dotted
from epictl.simulation.timeline import build

# How each refusal of these methods ends.
OTHER_METHOD = "or use method: trajectory"


@dataclass(frozen=True)
class LinearParameters:
    """The parameters of a linear method, compiled as `inputs` of the `system`.

    `symbols`, `labels`, `guess`, `low` and `high` have an entry for each parameter and stratum. `knots` gives the times
    of each parameter's schedule as they are written, or just None if it has no schedule.
    """

    system: System
    inputs: tuple[Input, ...]
    symbols: ca.SX
    labels: list[Cell]
    knots: dict[str, list[str | None]]
    guess: Array
    low: Array
    high: Array

    def entries(self, name: str) -> list[int]:
        """The places of one parameter's cells among the symbols."""
        return [index for index, label in enumerate(self.labels) if label.name == name]

    def check_linear(self, terms: dict[str, ca.SX]) -> None:
        """Refuse unless every term is linear in the symbols, and every symbol is in some term."""
        scenario = self.system.scenario
        for place, graph in terms.items():
            nonlinear = ca.which_depends(ca.jacobian(graph, self.symbols).nz[:], self.symbols, 1, False)
            if names := list(dict.fromkeys(label.name for label in compress(self.labels, nonlinear))):
                advice = "Estimate a product or a reciprocal as a parameter of its own, fix one factor"
                message = f"{place} is not linear in {' and '.join(names)}, which this method needs"
                raise scenario.error(("fit", "estimate", names[0]), f"{message}. {advice}, {OTHER_METHOD}")
        whole = column(list(terms.values()))
        for item in self.inputs:
            if not ca.depends_on(whole, self.system.w[item.entries]):
                message = f"no flow depends on '{item.name}', and this method estimates rates only"
                raise scenario.error(("fit", "estimate", item.name), f"{message}. Leave it out, {OTHER_METHOD}")


def compile_parameters(scenario: Scenario, varying: bool) -> LinearParameters:
    """Check and compile the parameters of `fit.estimate`. With `varying`, they are to become schedules."""
    names = list(fit_section(scenario).estimate)
    if not names:
        raise scenario.error(("fit", "estimate"), "name the parameters to estimate, as in estimate: [beta, gamma]")
    plain = compile_system(scenario)
    for name in names:
        _check_free(plain, name, varying)
    _check_switches(plain)
    for name in plain.solved.keys() - names:
        message = f"this method cannot solve for R0 while it estimates. Estimate {name}, give it a number"
        raise scenario.error(scenario.names.definitions[name].path, f"{message}, {OTHER_METHOD}")
    moving = scenario.names.spread({*scenario.names.varying, *names})
    formulae = {name for name in names if scenario.names.needs[name] & moving or name in plain.solved}
    if replaced := {f"parameters.{n}": _at_start(plain, n) for n in names if n in formulae}:
        uses = (formula for path, formula in formulas(scenario.spec) if dotted(path[:2]) not in replaced)
        for name in sorted(set(names) - {name for formula in uses for name in formula.names}):
            message = f"'{name}' acts only through another estimated parameter. Estimate one of the two"
            raise scenario.error(("fit", "estimate", name), message)
        scenario = with_numbers(scenario, replaced)
    system = compile_system(scenario, driven=names)
    _check_switches(system)
    inputs = tuple(next(item for item in system.inputs if item.name == name) for name in names)
    guesses = [system.schedule(item, system.values).values[0] for item in inputs]
    bounds = [_bounds(plain, name, guess) for name, guess in zip(names, guesses, strict=True)]
    low, high = np.hstack(bounds)
    labels = [label for item in inputs for label in item.cells]
    symbols = column([system.w[item.entries] for item in inputs])
    knots = {name: _knots(scenario, name) for name in names}
    return LinearParameters(
        system, inputs, symbols, labels, knots, np.clip(np.concatenate(guesses), low, high), low, high
    )


def flow_names(system: System) -> list[str]:
    """The names of the model's flows, each of which may have many cells."""
    return list(system.scenario.spec.model.flows)


def _knots(scenario: Scenario, name: str) -> list[str | None]:
    value = scenario.names.definitions[name].value
    return [getattr(time, "text", str(time)) for time in value.knots] if isinstance(value, Schedule) else [None]


def _at_start(plain: System, name: str) -> Raw:
    """The first value of a parameter whose formula the estimate is to replace."""
    start, values = plain.calendar.start, plain.values
    inputs = build(plain, values, start, start + 1).inputs[0]
    function = Bound(plain.function(column([plain.scope.graph(name)])))
    return as_written(plain, name, np.nan_to_num(function(start, plain.constant(plain.initial), inputs, values)[0]))


def to_ten_digits(values: Array) -> Array:
    """The values rounded, since these methods determine no more."""
    return np.array([float(f"{value:.10g}") for value in values])


def as_written(system: System, name: str, values: Array) -> Raw:
    """A value for each cell of a name, as a scenario writes them."""
    return system.scope.as_written(to_ten_digits(values), system.scope.values[name].dimensions)


def _check_switches(system: System) -> None:
    for index in np.flatnonzero(~system.switches.timed):
        message = "this method cannot follow a switch on the state or on an estimate. Switch at a given time"
        raise system.scenario.error(system.switches.paths[index], f"{message}, {OTHER_METHOD}")


def _check_free(plain: System, name: str, varying: bool) -> None:
    scenario, path = plain.scenario, ("fit", "estimate", name)
    names = scenario.names
    if plain.scope.graph(name).size2() > 1:
        raise scenario.error(path, f"'{name}' is a matrix. Estimate a factor that multiplies it")
    if name in names.event_set:
        raise scenario.error(path, f"an event sets '{name}'. Give it a steps schedule in its place, {OTHER_METHOD}")
    reached = names.spread({name})
    for place, formula in formulas(scenario.spec):
        drives_run = place[0] in ("parameters", "time", "solver") or place[:2] == ("model", "parameters")
        fixed = isinstance(formula, Constant) and (varying or drives_run)
        if formula.names & reached and (fixed or place[0] == "events"):
            message = f"{dotted(place)} depends on '{name}', but this method lets it act through the flows only"
            raise scenario.error(path, f"{message}. Write a number there, {OTHER_METHOD}")


def _bounds(plain: System, name: str, guess: Array) -> Array:
    """The lower and upper bounds, as two rows: those given, inside those that the model declares.

    A rate is not negative unless something says that it may be.
    """
    scenario, path = plain.scenario, ("fit", "estimate", name)
    given = fit_section(scenario).estimate[name]
    (least, most) = declared_range(plain, name)
    if given.prior:
        raise scenario.error((*path, "prior"), f"this method takes no prior. Give min and max, {OTHER_METHOD}")
    unsigned = np.where((guess >= 0) & (least == -np.inf) & (most > 0), 0.0, least)
    dimensions = plain.scope.values[name].dimensions
    written = {key: value for key in ("min", "max") if (value := getattr(given, key))}
    if not dimensions and any(len(plain.numbers(value, (*path, key))) > 1 for key, value in written.items()):
        raise scenario.error(path, f"the bounds have a value for each stratum, but '{name}' has one. Make it a list")
    low = plain.numbers(given.min, (*path, "min"), dimensions) if given.min else unsigned
    high = plain.numbers(given.max, (*path, "max"), dimensions) if given.max else np.array([most])
    bounds = np.array(np.broadcast_arrays(np.maximum(low, least), np.minimum(high, most), guess)[:2])
    bounds = np.where(np.abs(bounds) >= NO_BOUND, np.copysign(np.inf, bounds), bounds)
    if (bounds[0] >= bounds[1]).any():
        raise scenario.error(path, "min must be below max, inside the range that the model allows")
    return bounds
