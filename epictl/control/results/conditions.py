"""Pontryagin's conditions as statements for people. The solvers differentiate the model themselves."""

from collections.abc import Iterable, Iterator

import sympy

from epictl.control.problem.controls import bounds
from epictl.control.results.calculus import Calculus, NoFormula
from epictl.model import operations as op
from epictl.model.balance import End, Passage, Transfer
from epictl.model.compartments import picked
from epictl.model.compiler import compile_system
from epictl.model.notation import latex, text
from epictl.model.shapes import only
from epictl.model.statements import Section, Statement, equation, notation_notes, rate_of_change
from epictl.model.symbolic import symbol
from epictl.scenario.dimensions import Cell, Dimensions
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.scenario.schema.spec import Event, FreeEnd
from epictl.scenario.values import Written


def pontryagin_sections(scenario: Scenario) -> list[Section]:
    """The Hamiltonian, adjoint equations, transversality conditions, jumps and control laws of a scenario."""
    spec = scenario.spec
    if any(event.when or event.assigned & spec.controls.keys() for event in spec.events):
        return [
            Section("Pontryagin conditions", [], "None: optimize takes no threshold event, and no event on a control.")
        ]
    try:
        return _Conditions(scenario).sections()
    except NoFormula as error:
        return [Section("Pontryagin conditions", [], f"Not printed: {error}.")]


class _Conditions:
    """The Hamiltonian and the terminal cost of a scenario in SymPy, from which the conditions are derived."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.spec.objective is not None
        self.spec = scenario.spec
        self.objective = scenario.spec.objective
        self.taken = scenario.names.definitions
        self.system = compile_system(scenario, driven=self.spec.controls)
        self.calculus = Calculus(self.system)
        self.sign = -1 if self.objective.sense == "maximize" else 1
        self.name, self.stem = self._fresh("H", "Ham"), self._fresh("lambda", "psi", "costate")
        self.shapes = self.calculus.shapes
        states = [*self.calculus.symbolic.states, *map(symbol, scenario.names.event_set)]
        self.adjoints = {state: symbol(f"{self.stem}_{state.name}") for state in states}
        self.shapes.symbols |= {adjoint: self.shapes.of(state) for state, adjoint in self.adjoints.items()}
        self.notes: list[str] = []
        self.hamiltonian = self._written(self.objective.running) + self._penalties("integral", "path") + self._peak()
        self.hamiltonian += self._dynamics()
        self.terminal = self._written(self.objective.terminal) + self._penalties("final")

    def sections(self) -> list[Section]:
        """The conditions, in the order in which they are printed."""
        gradient = self.calculus.gradient
        self._check_smooth(self.hamiltonian + self.terminal)
        slopes = {adjoint: -gradient(self.hamiltonian, state) for state, adjoint in self.adjoints.items()}
        adjoints = [rate_of_change(adjoint.name, slope) for adjoint, slope in slopes.items()]
        notes = [*self.notes, *notation_notes([self.hamiltonian, *slopes.values()])]
        ends = [equation(a.name, gradient(self.terminal, x), "(T)") for x, a in self.adjoints.items()]
        if isinstance(self.spec.time.end, FreeEnd):
            ends.append(equation(self.name, -gradient(self.terminal, symbol("t")), "(T)"))
        laws, remarks = zip(*map(self._control_law, self.spec.controls), strict=True)
        extreme = "greatest" if self.sign < 0 else "least"
        return [
            Section("Hamiltonian", [equation(self.name, self.hamiltonian)], " ".join(notes)),
            Section("Adjoint equations", adjoints),
            Section("Transversality conditions", ends, "The right sides are taken at the final time T."),
            *self._jumps(),
            Section(f"Control law: make {self.name} {extreme}", list(laws), " ".join(filter(None, remarks))),
        ]

    def _check_smooth(self, expression: sympy.Expr) -> None:
        """Raise NoFormula unless differentiating the expression gives the whole of the conditions."""
        calculus = self.calculus
        if "Rt" not in self.taken and calculus.uses(expression, symbol("Rt")):
            raise NoFormula("Rt is an eigenvalue, with no formula to differentiate")
        variables = [*calculus.symbolic.states, *map(symbol, self.spec.controls)]
        for part in calculus.with_definitions(expression):
            for node in part.atoms(op.Step, op.Mod, op.If):
                switch = node.args[0] if isinstance(node, op.If) else node
                if any(calculus.uses(switch, variable) for variable in variables):
                    raise NoFormula(
                        "a condition or a rounding depends on the state or a control, so it has no derivative"
                    )

    def _fresh(self, *stems: str) -> str:
        """The first of these stems that no name of the scenario starts with."""
        return next(
            (stem for stem in stems if not any(name.partition("_")[0] == stem for name in self.taken)), stems[-1]
        )

    def _written(self, formula: Formula | None) -> sympy.Expr:
        return self.calculus.symbolic.written(formula) if formula else sympy.S.Zero

    def _dynamics(self) -> sympy.Expr:
        """The adjoints times dx/dt, gathered by flow: its rate times its target's adjoint less its source's."""
        given = {symbol(name): self._written(formula) for name, formula in self.spec.model.equations.items()}
        terms = [(self.shapes.of(state), self.adjoints[state] * rate) for state, rate in given.items()]
        return self._added([*self._gains(self.calculus.symbolic.movements), *terms])

    def _gains(self, movements: Iterable[Transfer | Passage]) -> list[tuple[Dimensions, sympy.Expr]]:
        return [(movement.dimensions, movement.gain(self.shapes, self.adjoints)) for movement in movements]

    def _added(self, terms: Iterable[tuple[Dimensions, sympy.Expr]]) -> sympy.Expr:
        """The sum of terms over their cells, with one `sum` for those that have the same dimensions."""
        groups: dict[Dimensions, list[sympy.Expr]] = {}
        for dimensions, term in terms:
            groups.setdefault(dimensions, []).append(term)
        return sympy.Add(*(self.shapes.total(sympy.Add(*group), over) for over, group in groups.items()))

    def _penalties(self, *kinds: str) -> sympy.Expr:
        """The constraints of these kinds, each times a multiplier."""
        result = sympy.S.Zero
        for name, given in self.spec.constraints.items():
            if given.kind in kinds:
                left, right = map(self._written, given.comparison.sides)
                residual = (left - right if given.kind != "integral" or not right.is_number else left) * self.sign
                multiplier = symbol(f"{self._fresh('nu', 'mu', 'price')}_{name}")
                term = multiplier * (-residual if ">" in given.comparison.operator else residual)
                self.shapes.symbols[multiplier] = self.shapes.of(residual)
                result += self.shapes.total(term, self.shapes.of(residual))
                kind = "a function of time" if given.kind == "path" else "a constant"
                sign = (
                    "" if given.comparison.operator == "==" else ", not negative, and zero unless the constraint binds"
                )
                self.notes.append(f"{multiplier} is {kind}{sign}.")
        return result

    def _peak(self) -> sympy.Expr:
        if not self.objective.peak:
            return sympy.S.Zero
        weight = symbol(f"{self._fresh('w', 'weight')}_peak")
        self.notes.append(f"{weight} is a function of time that integrates to 1, and is zero away from the peak.")
        return weight * self._written(self.objective.peak)

    def _jumps(self) -> Iterator[Section]:
        for number, event in enumerate(self.spec.events):
            title = f"Adjoint jumps at events[{number}]"
            try:
                carried = self._carried(event)
                self._check_smooth(carried)
                before = {a: self.calculus.gradient(carried, x) for x, a in self.adjoints.items()}
            except NoFormula as error:
                yield Section(title, [], f"Not printed: {error}.")
                continue
            statements = [equation(a.name, value, "(t-)") for a, value in before.items() if value != a]
            listed = (
                " The share is the event's own." if event.move and not isinstance(event.move.share, Formula) else ""
            )
            if statements:
                yield Section(title, statements, f"On the right: states before, adjoints after.{listed}")

    def _carried(self, event: Event) -> sympy.Expr:
        """The adjoints times the states just after an event, in terms of the states before it."""
        balance = self.calculus.symbolic
        after: dict[sympy.Symbol, sympy.Expr] = {state: state for state in self.adjoints}
        # A key that picks more labels overrides one that picks fewer.
        for cell in sorted(map(Cell.parse, event.changes), key=lambda cell: len(cell.labels)):
            if (state := symbol(cell.name)) not in after:
                raise NoFormula(f"it sets {cell.name}, whose stages change unequally")
            inside = only(picked(self.system.scope, cell, self.shapes.of(state), ()))
            after[state] = inside * self._given(event.changes[cell], cell.name, ()) + (1 - inside) * after[state]
        terms = [(self.shapes.of(state), self.adjoints[state] * value) for state, value in after.items()]
        if move := event.move:
            free = self.shapes.of(End(symbol(move.origin.name), move.origin.stratum).of(symbol(move.origin.name)))
            share = self._given(move.share, "share", self.system.scope.array(move.share, (), free).dimensions)
            terms += self._gains(balance.from_each_stage(share, move.origin, move.destination))
        return self._added(terms)

    def _given(self, value: Written, name: str, dimensions: Dimensions) -> sympy.Expr:
        """What an event gives: a formula, or a new symbol for a list of constants."""
        if isinstance(value, Formula):
            return self._written(value)
        varying = self.system.scenario.names.spread({*self.system.scenario.names.varying, *self.spec.controls})
        if any(formula.names & varying for _, formula in formulas(value)):
            raise NoFormula("each stratum has a formula of its own")
        return self.calculus.symbolic.fresh(name, dimensions)

    def _control_law(self, name: str) -> tuple[Statement, str]:
        """The optimal control in closed form, or else dH/du, with a remark on how to read it."""
        control, given = symbol(name), self.spec.controls[name]
        slope = self.calculus.expanded(self.calculus.gradient(self.hamiltonian, control), control)
        tex = rf"\frac{{\partial {latex(symbol(self.name))}}}{{\partial {latex(control)}}}"
        derivative = Statement(f"d{self.name}/d{name} = {text(slope)}", f"{tex} &= {latex(slope)}")
        low, high = self._bounds(name)
        if given.hold or given.levels:
            return derivative, f"{name} is held, so it is the integral of this over each period that counts."
        if not slope.has(control):
            side = "negative" if self.sign > 0 else "positive"
            rule = f"at its max where d{self.name}/d{name} is {side}, at its min where it has the other sign"
            return derivative, f"{name} is bang-bang: {rule}, and singular where it stays zero."
        root = _root(slope, control, self.sign)
        if root is None:
            return derivative, f"{name} has no closed form, so it is found numerically."
        root = root if low is None else sympy.Max(low, root, evaluate=False)
        return equation(name, root if high is None else sympy.Min(high, root, evaluate=False)), ""

    def _bounds(self, name: str) -> list[sympy.Expr | None]:
        result: list[sympy.Expr | None] = []
        for key, values in zip(("min", "max"), map(set, bounds(self.system, name)), strict=True):
            written = getattr(self.spec.controls[name], key)
            value = min(values)
            if abs(value) == float("inf"):
                result.append(None)
            elif len(values) > 1:
                result.append(symbol(f"{name}_{key}"))
            else:
                result.append(self._written(written if isinstance(written, Formula) else Formula.of(float(value))))
        return result


def _root(slope: sympy.Expr, control: sympy.Symbol, sign: int) -> sympy.Expr | None:
    """The zero of the slope, where that is a line, or a constant plus one power or exponential of the control."""
    if any(call.has(control) for call in slope.atoms(op.Operation)):
        return None
    curvature = slope.diff(control)
    positive = {leaf: sympy.Dummy(positive=True) for leaf in curvature.free_symbols}
    if (sign * curvature).xreplace(positive).is_nonpositive:
        return None
    if not curvature.has(control):
        return sympy.factor_terms(-slope.subs(control, 0) / curvature)
    rest, term = slope.as_independent(control, as_Add=True)
    factor, core = term.as_independent(control, as_Add=False)
    if core.is_Pow and core.base == control and not core.exp.has(control):
        return sympy.Max(0, sympy.factor_terms(-rest / factor), evaluate=False) ** (1 / core.exp)
    if core.func == sympy.exp and not (rate := core.args[0] / control).has(control):
        return sympy.log(sympy.factor_terms(-rest / factor)) / rate
    return None
