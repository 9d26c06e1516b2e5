"""The rules of docs/architecture.md: imports point one way, and ideas keep to their homes."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "epictl"
# Each layer may import only those below it. Packages in one layer may not import each other.
LAYERS = [
    ["cli"],
    ["output"],
    ["batch"],
    ["control", "fitting", "analysis"],
    ["simulation"],
    ["model"],
    ["scenario"],
    ["data"],
]
SUBPACKAGES = {
    "control": "optimize comparison robust results search direct indirect verification discretisation problem nlp",
    "fitting": "fit trajectory compare draws linear forecast results sampling intervals optimisation problem "
    "likelihood observations",
}
DEPTH = {name: depth for depth, names in enumerate([*LAYERS, ["errors", "limits", "tolerances"]]) for name in names}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
    if not path.stem.startswith("__")
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (name if (name := f"{node.module}.{a.name}") in MODULES else node.module for a in node.names)


def test_imports_point_down():
    upward = [
        (module, used)
        for module, tree in MODULES.items()
        for used in imports(tree)
        if used.startswith("epictl.")
        and (own := module.split(".")[1]) != (other := used.split(".")[1])
        and DEPTH[other] <= DEPTH[own]
    ]
    assert len(MODULES) > 100 and upward == []


@pytest.mark.parametrize("package", SUBPACKAGES)
def test_imports_point_down_within_a_solver(package):
    order = SUBPACKAGES[package].split()
    depth = {name: order.index(name.split(".")[2]) for name in MODULES if name.split(".")[1] == package}
    upward = [(name, used) for name in depth for used in imports(MODULES[name]) if depth.get(used, 99) < depth[name]]
    assert upward == []


def test_no_modules_import_each_other():
    graph = {module: set(imports(tree)) & MODULES.keys() for module, tree in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_steppers_use_the_ode_solvers_of_scipy():
    def uses(node):
        if not isinstance(node, ast.ImportFrom):
            return isinstance(node, ast.Import) and any(alias.name == "scipy.integrate" for alias in node.names)
        return node.module == "scipy.integrate" or (node.module, node.names[0].name) == ("scipy", "integrate")

    assert [name for name, tree in MODULES.items() if any(map(uses, ast.walk(tree)))] == [
        "epictl.simulation.ode.steppers"
    ]


def test_only_cell_reads_the_text_of_a_label():
    def looks_for_a_bracket(node):
        if isinstance(node, ast.Compare):
            texts = [node.left]
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            texts = node.args[:1] if node.func.attr in ("partition", "split", "startswith", "find", "index") else []
        else:
            return False
        ends = [text.values[-1] if isinstance(text, ast.JoinedStr) else text for text in texts]
        return any(isinstance(end, ast.Constant) and end.value == "[" for end in ends)

    readers = [name for name, tree in MODULES.items() if any(map(looks_for_a_bracket, ast.walk(tree)))]
    assert readers == ["epictl.scenario.dimensions"]


def test_any_stands_only_in_named_aliases():
    for module, tree in MODULES.items():
        for statement in tree.body:
            if any(isinstance(node, ast.Name) and node.id == "Any" for node in ast.walk(statement)):
                assert isinstance(statement, ast.Assign | ast.AnnAssign), module


def test_public_classes_and_functions_say_what_they_are():
    kinds = ast.ClassDef | ast.FunctionDef
    public = [(name, node) for name, tree in MODULES.items() for node in tree.body if isinstance(node, kinds)]
    assert [f"{name}.{node.name}" for name, node in public if node.name[0] != "_" and not ast.get_docstring(node)] == []


def test_only_the_top_layers_print_or_plot():
    for module, tree in MODULES.items():
        if module.split(".")[1] not in ("cli", "output"):
            assert not {name.split(".")[0] for name in imports(tree)} & {"matplotlib", "rich", "typer"}, module
            assert not any(isinstance(node, ast.Name) and node.id == "print" for node in ast.walk(tree)), module
