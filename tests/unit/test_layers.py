"""Imports point one way, and only `solvers/` knows a method by its name."""

import ast
from importlib.util import resolve_name

import pytest
from support import ROOT

from ispi_mpi.solvers.registry import METHODS

# Layers on one line do not import each other.
LAYERS = [
    "cli",
    "api",
    "analysis parallel extension",
    "campaign",
    "config archive",
    "solvers",
    "model",
    "arguments",
    "errors version",
]
DEPTH = {layer: depth for depth, line in enumerate(LAYERS) for layer in line.split()}
ONLY_IN = {"mpi4py": "parallel", "h5py": "archive", "yaml": "config", "matplotlib": "analysis api"}
MODULES = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "ispi_mpi").rglob("*.py"))
    if path.parent.name != "ispi_mpi" or not path.name.startswith("__")
}


def layer_of(path):
    return path.parts[1].removesuffix(".py")


def imports(path):
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name(
                "." * node.level + (node.module or ""), ".".join(path.parent.parts)
            )
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", sorted(set(map(layer_of, MODULES))))
def test_imports_point_down(layer):
    for path in (path for path in MODULES if layer_of(path) == layer):
        for top, *rest in imports(path):
            assert layer in ONLY_IN.get(top, layer).split(), f"{path} imports {top}"
            if top == "ispi_mpi":
                assert rest[0] == layer or DEPTH[rest[0]] > DEPTH[layer], f"{path} imports {rest}"


def test_only_solvers_name_a_method():
    names = {*METHODS, *(name.encode() for name in METHODS)}
    found = {
        (path.name, node.value)
        for path, tree in MODULES.items()
        for node in ast.walk(tree)
        if layer_of(path) != "solvers" and isinstance(node, ast.Constant) and node.value in names
    }
    assert found == {("records.py", "modes")}  # a released column, which counts them
