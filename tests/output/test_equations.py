"""What `check` prints is true: its text, evaluated by NumPy, agrees with the compiled model and its derivatives."""

import re
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
import yaml

import epictl
from epictl.model.compiler import compile_system
from epictl.output.equations import derive
from epictl.output.report.mathml import mathml

EVERY_FORM = """
model:
  strata:
    age: [child, adult, senior]
    dose: {labels: [none, one], of: [S, E]}
    strain: {labels: [old, new], of: [E, I]}
  compartments: [S, E, I, R]
  infected: [E, I]
  derived:
    N: sum(S, dose) + sum(sum(E, dose) + I, strain) + R
    mixing: home + (1 - u)*school
    force: beta*mixing @ (I/N)
    bands: sum(1 + 0*R)
  flows:
    infection: {from: S, to: E, rate: "if(t < 30 and not(mod(t, 7) >= 5), 1, 0.5)*force*(1 - protection)*S"}
    onset: {from: E, to: I, rate: E/3, stages: 3}
    abortive: {from: "E[one]", to: R, rate: "E[one]/9 + E[one]^2/50", stages: 3}
    boost: {from: "E[none]", to: "E[one]", rate: "v*E[none]"}
    recovery: {from: I, to: R, rate: I/5}
    vaccination: {from: "S[none]", to: "S[one]", rate: "v*S[none]*(t > 3 or t < 1)"}
    waning: {from: R, to: "S[dose=none]", rate: R*floor(t)/100}
    culling: {from: I, to: R, rate: 0.01}
    birth: {to: R, rate: 2}
    reported: {rate: 0.2*onset + sum(birth)/bands}
    ageing: {move: all, along: age, per_head: 1/years}
    visits: {move: [S, R], along: age, per_head: (1 - u)*trips}
    drift: {move: I, along: strain, per_head: [0.1, 0.2]}
parameters:
  u: 0
  v: {by: age, values: [0, 0.1, 0.2]}
  beta: {by: strain, values: [0.04, 0.05]}
  home: {by: age, values: [[9, 4, 0.5], [1.5, 7, 0.8], [0.6, 2.5, 2]]}
  school: {by: age, values: [[3, 1, 0], [0.5, 0, 0], [0, 0.1, 0]]}
  trips: {by: age, values: [[5, 0.1, 0.2], [0.3, 0, 0.4], [0, 0.6, 7]]}
  protection: {by: dose, values: [0, 0.8]}
  years: {by: age, values: [18, 47, 20]}
initial: {"S[none]": 1000, "I[adult,old]": 10}
time: {end: 50}
events:
  - {at: 10, move: {from: "S[none]", to: "S[one]", share: 0.6}, set: {"I[new]": "I[new]/2 + I[old]/9"}}
  - {at: 20, move: {from: E, to: R, share: 0.3}}
controls: {u: {max: 1, hold: 5}, v: {max: 0.5, hold: 5}}
objective: {running: "sum(reported) + sum(visits) + sum(ageing) + I[adult,new]^2 + u^2 + sum(v^2)"}
"""


class Cells(np.ndarray):
    """Values with an axis for each dimension of the model. It has length 1 where they lack the dimension."""

    def __getitem__(self, index):
        if not isinstance(index, str):
            return super().__getitem__(index)
        result = self
        for part in index.split(","):
            label = part.split("=")[-1]
            axis = next(k for k, labels in enumerate(STRATA.values()) if label in labels)
            result = result.take([list(STRATA.values())[axis].index(label)], axis)
        return result


class ByAge(np.ndarray):
    """A matrix along the first dimension."""

    def __matmul__(self, right):
        return np.einsum("ij,jkl->ikl", np.asarray(self), np.asarray(right)).view(Cells)


STRATA = {"age": ["child", "adult", "senior"], "dose": ["none", "one"], "strain": ["old", "new"]}
AXES = {name: axis for axis, name in enumerate(STRATA)}


def cells(values, dimensions):
    return np.reshape(values, [len(STRATA[name]) if name in dimensions else 1 for name in STRATA]).view(Cells)


def only(**pick):
    ((name, label),) = pick.items()
    return cells([float(other == label) for other in STRATA[name]], [name])


def shifted(values, name, by):
    edge = only(**{name: STRATA[name][0 if by > 0 else -1]})
    return np.roll(values, by, AXES[name]) * (1 - edge)


FUNCTIONS = (
    {
        "sum": lambda x, *over: (
            x.sum(tuple(AXES[name] for name in over or AXES), keepdims=True) if over else float(x.sum())
        ),
        "only": only,
        "ones": lambda name: cells(np.ones(len(STRATA[name])), [name]),
        "previous": lambda x, name: shifted(x, name, 1),
        "next": lambda x, name: shifted(x, name, -1),
        "transpose": np.transpose,
        "diagonal": lambda matrix: cells(np.diag(np.asarray(matrix)), ["age"]),
        "choose": lambda condition, then, otherwise: then if condition else otherwise,
        "mod": np.mod,
        "floor": np.floor,
    }
    | {name: name for name in STRATA}
    | {label: label for labels in STRATA.values() for label in labels}
)


class Printed(dict):
    """The value of each name at a random point. Names with a printed definition are evaluated from it."""

    def __init__(self, statements):
        super().__init__(FUNCTIONS)
        self.statements = statements

    def __missing__(self, name):
        code = re.sub(r"\[([^]]*)\]", r'["\1"]', self.statements[name]).replace("^", "**").replace("if(", "choose(")
        return eval(code, {}, self)


@pytest.mark.parametrize("time", [0.5, 5.5, 36.2])
def test_the_printed_equations_and_conditions_are_those_of_the_compiled_model(time):
    given = yaml.safe_load(EVERY_FORM)
    scenario = epictl.load(given)
    system = compile_system(scenario, driven=["u", "v"])
    random = np.random.default_rng(1)
    x, adjoint = random.uniform(1, 9, (2, len(system.states)))
    controls = random.uniform(0.1, 0.5, 4)
    sections = {section.title: section for section in derive(scenario)}
    printed = Printed(dict(s.text.split(" = ", 1) for section in sections.values() for s in section.statements))

    def by_state(vector):
        result = {}
        for name, part in system.slices.items():
            own = [item.name for item in system.scope.values[name].dimensions]
            stages = np.ravel(vector)[part].reshape(-1, 3 if name == "E" else 1).T
            result |= {name + f"_{k + 1}" * (name == "E"): cells(row, own) for k, row in enumerate(stages)}
        return result

    for name, value in given["parameters"].items():
        if isinstance(value, dict):
            values = np.array(value["values"], dtype=float)
            printed[name] = values.view(ByAge) if values.ndim == 2 else cells(values, [value["by"]])
    printed |= by_state(x) | {f"lambda_{name}": value for name, value in by_state(adjoint).items()}
    printed |= {"t": time, "u": controls[0], "v": cells(controls[1:], ["age"])}
    printed["drift_per_head"] = cells([0.1, 0.2], ["strain"])

    chosen = ca.vertcat(system.scope.graph("u"), system.scope.graph("v"))

    def at_point(graph):
        function = ca.Function("f", [system.t, system.x, chosen, system.p], [system.switches.pointwise(graph)])
        return np.array(function(time, x, controls, system.values)).ravel()

    def assert_states(pattern, graph):
        for name, value in by_state(at_point(graph)).items():
            found = (
                printed[pattern.format(name)]
                if pattern.format(name) in printed.statements
                else printed[f"lambda_{name}"]
            )
            assert np.asarray(found + 0 * value) == pytest.approx(np.asarray(value), rel=1e-9, abs=1e-11), name

    hamiltonian = system.scope.scalar(scenario.spec.objective.running, ()) + ca.dot(ca.DM(adjoint), system.rhs)
    assert_states("d{}/dt", system.rhs)
    assert_states("dlambda_{}/dt", -ca.gradient(hamiltonian, system.x))
    assert np.ravel(printed["H"]) == pytest.approx(at_point(hamiltonian))
    slopes = [*np.ravel(printed["dH/du"]), *np.ravel(printed["dH/dv"])]
    assert slopes == pytest.approx(at_point(ca.gradient(hamiltonian, chosen)))
    for number, event in enumerate(system.events):
        printed.statements = dict(
            s.text.split(" = ") for s in sections[f"Adjoint jumps at events[{number}]"].statements
        )
        assert_states("lambda_{}(t-)", ca.gradient(ca.dot(ca.DM(adjoint), event.jump), system.x))


def test_conditions_are_printed_as_written_and_as_cases(cli, write):
    write("extends: sir\nparameters: {u: 'if((t < 5 or t >= 9) and not(I > 2), 0.5, 0)'}")
    assert "u = if((t < 5 or t >= 9) and not(I > 2), 0.5, 0)" in cli("check").out
    condition = r"\left(t < 5 \lor t \geq 9\right) \land \neg\left(I > 2\right)"
    cases = rf"u &= \begin{{cases}} 0.5 & \text{{if }} {condition} \\ 0 & \text{{otherwise}} \end{{cases}}"
    assert cases in cli("check", "--latex").out
    assert mathml(cases).count("<mtd") == 4


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ("constraints: {slow: {path: Rt <= 1.5}}", "Rt is an eigenvalue"),
        ("parameters: {gamma: 'if(I > 100, 0.1, 0.2)'}", "a condition or a rounding depends on the state"),
    ],
)
def test_conditions_that_have_no_formula_are_withheld(cli, write, more, reason):
    write(f"extends: sir\ncontrols: {{u: {{max: 0.5}}}}\nobjective: {{running: I + u^2}}\n{more}")
    text = cli("check").out
    assert f"Not printed: {reason}" in text and "dlambda" not in text


def test_the_report_shows_every_form(cli, write):
    given = yaml.safe_load(EVERY_FORM)
    given["time"]["start_date"] = "2024-01-15"
    given["parameters"]["u"] = {"steps": {0: 0, 5: 0.3}, "repeat": 7}
    given["events"] = [{"every": "1 month", "move": {"from": "S[none]", "to": "S[one]", "share": 0.6}}]
    given["model"]["flows"]["culling"]["rate"] = 0
    write(yaml.safe_dump(given, sort_keys=False))
    assert cli("simulate", "--no-plots", "--out", "out").status == 0
    assert cli("report", "out").status == 0
    page = Path("out/report.html").read_text()
    for words in (
        "S, E are divided by dose: none, one",
        "0 from 0; 0.3 from 5, repeated every 7",
        "[0, 0.8] by dose",
        "<td>every month</td><td>the share 0.6 of S[none] moves to S[one]</td>",
        "3,000 over all strata (S[none]: 1,000)",
        "<td>vaccination</td><td>S[none]</td><td>S[one]</td>",
        "not drawn: boost, vaccination, ageing, visits, drift",
        "in 3 stages",
        "nobody moves",
    ):
        assert words in page
