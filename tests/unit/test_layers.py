"""Imports point one way, inside each package too; and each part keeps to its own words."""

import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from itertools import pairwise

import pytest
from support import ROOT

from ispi_mpi.solvers.registry import METHODS

# For each package, its parts from the top down. Parts in one entry do not import each other.
LAYERS = {
    "": "cli, api, fitting, analysis parallel extension, campaign, config archive, solvers, model, "
    "arguments, errors version",
    "fitting": "function, run, result outliers, report diagnosis best_config, "
    "picture uncertainty checksum, curves search, minimum, surrogate, patch noise, "
    "sampling instrument, solutions resonances coordinates interpolation, scans problem, "
    "set_reader, data_entry, data_set column_units, readers values, keys, units",
    "solvers": "dispatch, support, registry, auto, ispi modes nrg perturbative, free, interface",
    "solvers.ispi": "method, grid, cost extrapolation, tilted, solver, path_sum speeds, "
    "truncation, moments packing, transfer, iteration reach, kernels settings memory_times",
    "solvers.modes": "method, cost, solver, measurements, ladder, linear, problem, kernels, "
    "operators, basis, settings tuning",
    "solvers.nrg": "method, cost solver, ladder, extrapolation, observables, rung, "
    "iteration response, spectra truncation, chain shell, settings symmetry tuning",
    "solvers.auto": "method, solver, prices settings",
}
# `legacy` stands beside the list. Each of its files takes the place of the part that it serves.
LEGACY = {
    "levels": "campaign",
    "config": "config",
    "records": "archive",
    "corrections": "archive",
    "memory_times": "solvers.ispi.grid",
    "path_sums": "solvers.ispi.solver",
    "classes": "errors",
    "imports": "errors",
    "names": "errors",
}
ONLY_IN = {
    "mpi4py": "parallel",
    "h5py": "archive fitting",
    "yaml": "config",
    "matplotlib": "analysis fitting api",
}
SOURCES = {
    ".".join(path.relative_to(ROOT / "ispi_mpi").with_suffix("").parts): path.read_text("utf-8")
    for path in sorted((ROOT / "ispi_mpi").rglob("*.py"))
    if path.parent.name != "ispi_mpi" or not path.name.startswith("__")
}


@cache
def imports(module, source):
    return list(_imports(module, source))


def _imports(module, source):
    """Wherever they stand: also in a function, and under TYPE_CHECKING."""
    package = f"ispi_mpi.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{parent}.{alias.name}" for alias in node.names)


def graph(sources):
    """The files that each file imports."""

    def file_of(name):
        while name not in sources and f"{name}.__init__" not in sources:
            assert name, "an import leads to no file"
            name = name.rpartition(".")[0]
        return name if name in sources else f"{name}.__init__"

    prefix = "ispi_mpi."
    return {
        module: {file_of(n[len(prefix) :]) for n in imports(module, text) if n.startswith(prefix)}
        for module, text in sources.items()
    }


def place(module):
    package, _, file = module.partition(".")
    return (LEGACY[file] if package == "legacy" else module).split(".")


def upward_imports(sources):
    for module, imported in graph(sources).items():
        for other in imported:
            own, its = place(module), place(other)
            level = next((i for i, pair in enumerate(zip(own, its)) if len(set(pair)) > 1), None)
            if level is not None and (order := LAYERS.get(".".join(own[:level]))):
                depth = {
                    part: i for i, line in enumerate(order.split(",")) for part in line.split()
                }
                if depth[its[level]] <= depth[own[level]]:
                    yield module, other


def circle(sources):
    try:
        TopologicalSorter(graph(sources)).prepare()
    except ValueError as error:
        return set(pairwise(error.args[1]))
    return set()


def test_imports_point_down_and_form_no_circle():
    assert list(upward_imports(SOURCES)) == []
    assert circle(SOURCES) == set()


def with_import(module, line):
    return SOURCES | {module: f"{SOURCES[module]}\ndef later():\n    {line}\n"}


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("solvers.modes.kernels.compiled", "from ...ispi.kernels.tree import preferred_build"),
        ("solvers.modes.basis.scales", "from .. import ladder"),
        ("legacy.classes", "import ispi_mpi.solvers.dispatch"),
    ],
)
def test_an_upward_import_in_a_function_is_found(module, line):
    assert [source for source, _ in upward_imports(with_import(module, line))] == [module]


def test_a_circle_inside_a_package_is_found():
    found = circle(with_import("analysis.text", "from .table import Table"))
    assert ("analysis.text", "analysis.table") in found


def test_libraries_stay_in_their_layer():
    for module, text in SOURCES.items():
        layer = module.partition(".")[0]
        for library in {name.partition(".")[0] for name in imports(module, text)}:
            assert layer in ONLY_IN.get(library, layer).split(), f"{module} imports {library}"


def nodes(kind):
    for module, text in SOURCES.items():
        yield from ((module, node) for node in ast.walk(ast.parse(text)) if isinstance(node, kind))


def test_only_solvers_name_a_method():
    words = set(METHODS) - {"auto"}  # which is also a style of the progress display
    names = {*words, *(name.encode() for name in words)}
    found = {
        (module, node.value)
        for module, node in nodes(ast.Constant)
        if not module.startswith(("solvers.", "legacy.")) and node.value in names
    }
    assert found == {("archive.records", "modes")}  # a column, which counts them


def test_only_legacy_speaks_of_an_earlier_release():
    earlier = re.compile(r"releases? \d|(first|earlier)[ _]release|\d\.\d's", re.IGNORECASE)
    assert {m.partition(".")[0] for m, text in SOURCES.items() if earlier.search(text)} == {
        "legacy"
    }


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for _, node in nodes(ast.ClassDef))
    # The twins of the two kernels of `modes`, and a protocol with its implementation.
    assert {name for name, count in counts.items() if count > 1} == {
        "Space",
        "Matrix",
        "Cycle",
        "Section",
    }
