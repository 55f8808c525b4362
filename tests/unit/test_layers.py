"""Imports point one way: down the list of layers."""

import ast
from importlib.util import resolve_name

import pytest
from support import ROOT

LAYERS = [
    "cli",
    "api",
    "analysis",
    "parallel",
    "campaign",
    "solvers",
    "model",
    "arguments",
    "errors",
    "version",
]
ONLY_IN = {
    "mpi4py": "parallel",
    "h5py": "campaign",
    "yaml": "campaign",
    "matplotlib": "analysis api",
}
MODULES = [p.relative_to(ROOT) for p in sorted((ROOT / "ispi_mpi").rglob("*.py"))]


def imports(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            yield resolve_name(name, ".".join(path.parent.parts)).split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    paths = [path for path in MODULES if path.parts[1].removesuffix(".py") == layer]
    assert paths
    for path in paths:
        for top, *rest in imports(path):
            assert layer in ONLY_IN.get(top, layer).split(), f"{path} imports {top}"
            if top == "ispi_mpi":
                rest = rest or ["arguments"]  # the one module that is imported whole
                assert LAYERS.index(rest[0]) >= LAYERS.index(layer), f"{path} imports {rest}"
                assert (layer, rest[0]) != ("analysis", "parallel")
