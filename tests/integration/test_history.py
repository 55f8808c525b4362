"""Both promises, against each released commit as installed from the repository's history."""

import dataclasses
import inspect
import pickle
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.generated_configs import config_text
from helpers.support import ROOT, approx, cli, quick_compiler

import ispi_mpi

RELEASES = {"1.0.0": "d9bf78a", "1.1.0": "0e7dc5d", "1.8.0": "9879dfd"}
SEEDS = range(12)
MODEL = "model: {U: 0, temperature: 2, polarization: 0.5, "
CONFIGS = [
    MODEL + "E0: {start: -1, stop: 1, num: 100}, bias: 1}\nmethod: sequential",
    MODEL + "epsilon0: 0, bias: {start: 1, stop: 2, num: 1}}\nmethod: analytic",
]
COMMANDS = ("run", "extrapolate", "export", "plot", "plan", "status", "merge")

# Runs under the old release, in a folder with the configs.
USER = """
import inspect, pathlib, pickle, ispi_mpi
tables = {}
for path in sorted(pathlib.Path().glob("*.yaml")):
    try:
        ispi_mpi.run(path, path.with_suffix(".h5"), progress="none")
    except ispi_mpi.InputError:
        continue
    ispi_mpi.run(path, path.with_suffix(".shard"), shard=(0, 2), progress="none")
    tables[path.stem] = ispi_mpi.extrapolate(path.with_suffix(".h5"))
valve, settings = ispi_mpi.SpinValve(1, 1, 1, 2, 0.5, 0.5), ispi_mpi.ModesSettings(1e-2)
public = {name: getattr(ispi_mpi, name) for name in ispi_mpi.__all__}
kept = dict(
    version=ispi_mpi.__version__, tables=tables, valve=valve, settings=settings,
    result=ispi_mpi.solve(valve, settings), archive=ispi_mpi.read_archive("0.h5"),
    others=[ispi_mpi.IspiSettings(1, 2), ispi_mpi.AnalyticSettings(2),
            ispi_mpi.SequentialSettings(), ispi_mpi.CotunnelingSettings()],
    plan=ispi_mpi.plan("0.yaml"), outcome=ispi_mpi.run("0.yaml", "0.h5"),
    config=ispi_mpi.load_config("2.yaml"),
    arguments={
        name: [(p.name, p.kind) for p in inspect.signature(value).parameters.values()]
        for name, value in public.items() if callable(value) and name != "InputError"
    },
    # Each class and function is pickled as the path of its module.
    public=public, members={n: dir(v) for n, v in public.items() if inspect.isclass(v)},
)
if "fit" in public:
    dot = dict(U="2 meV", gamma_left="1 µeV", gamma_right="1 µeV", polarization=0, bias=0)
    units = {"E0": "meV", "temperature": "K", "G": "e²/h"}
    function = ispi_mpi.model_function("G", [*units][:2], units, method="sequential", **dot)
    levels = [step / 20 for step in range(-9, 10)]
    table = {"E0 (meV)": levels, "G (e²/h)": function(levels, 1)}
    model = dot | {"temperature": {"guess": "1.2 K"}}
    fit = ispi_mpi.fit({"model": model, "method": "sequential", "data": {"table": table}})
    kept.update(function=function, fit=fit)
pathlib.Path("kept.pickle").write_bytes(pickle.dumps(kept))
"""


@pytest.fixture(scope="module", params=RELEASES)
def old(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    export = ["git", "archive", "-o", folder / "source.tar", RELEASES[request.param]]
    if not shutil.which("git") or subprocess.run(export, cwd=ROOT, capture_output=True).returncode:
        pytest.skip("needs a clone with its history")
    shutil.unpack_archive(folder / "source.tar", folder / "source")
    install = ["pip", "install", "-q", "--no-deps", "--no-build-isolation", "--target", "site"]
    command = [sys.executable, "-m", *install, "./source"]
    subprocess.run(command, cwd=folder, env=quick_compiler(folder), check=True)
    texts = CONFIGS + [config_text(seed, request.param) for seed in SEEDS]
    for number, text in enumerate(texts):
        (folder / f"{number}.yaml").write_text(text, encoding="utf-8")
    there = {"cwd": folder, "environment": {"PYTHONPATH": str(folder / "site")}}
    run = cli(command=[sys.executable, "-c", USER], **there)
    assert run.returncode == 0, run.stderr
    kept = SimpleNamespace(**pickle.loads((folder / "kept.pickle").read_bytes()))
    assert kept.version == request.param
    assert len(kept.tables) > 0.6 * len(texts)
    kept.folder, kept.there = folder, there
    return kept


def assert_same_rows(found, expected):
    """The same points, with results that agree within their bars."""
    assert len(found) == len(expected)
    for name in expected.coordinates:
        assert found[name] == approx(expected[name], rel=1e-9, abs=2e-12), name
    for name in (name for name in expected.columns if f"{name}_err" in expected.columns):
        bars = np.nan_to_num(found[f"{name}_err"]) + np.nan_to_num(expected[f"{name}_err"])
        apart = np.abs(found[name] - expected[name]) > bars + 1e-8 * (1 + np.abs(expected[name]))
        assert not apart.any(), name
        assert np.array_equal(np.isnan(found[name]), np.isnan(expected[name])), name


def test_both_promises(old):
    """One test, so that each release is installed once."""
    for name, table in old.tables.items():
        check_campaign(old.folder / f"{name}.yaml", table)
    check_pickles(old)
    check_arguments(old)
    check_import_paths(old)


def check_campaign(config, table):
    archive, shard = config.with_suffix(".h5"), config.with_suffix(".shard")
    fresh, other, merged, doubled = (config.with_suffix(f".{n}") for n in "abcd")
    before = archive.read_bytes()
    assert_same_rows(ispi_mpi.extrapolate(archive), table)
    assert ispi_mpi.run(config, archive).computed == 0, config.read_text("utf-8")
    assert archive.read_bytes() == before

    ispi_mpi.run(config, other, shard=(1, 2))
    report = ispi_mpi.merge([shard, other], merged)
    assert (report.absent, report.conflicts) == ((), ())
    assert ispi_mpi.run(config, merged).computed == 0
    ispi_mpi.run(config, shard)
    ispi_mpi.run(config, fresh)
    report = ispi_mpi.merge([archive, fresh], doubled)
    assert report.conflicts == ()
    same_units = "ispi" not in table["method"]  # its automatic grid is no longer that of 1.0
    assert report.units == len(ispi_mpi.read_archive(archive).units) or not same_units
    for path in (merged, shard, doubled, fresh):
        found = ispi_mpi.extrapolate(path)
        assert len(found.distinct("epsilon0")) == len(table.distinct("epsilon0"))
        assert len(found) == len(table)
        if same_units:
            assert_same_rows(found, table)


def check_pickles(old):
    valve = ispi_mpi.SpinValve(1, 1, 1, 2, 0.5, 0.5)
    assert {old.valve} == {valve}
    assert dataclasses.replace(old.valve, angle=90).angle == 90
    today = ispi_mpi.solve(old.valve, old.settings)
    assert old.result["I"] == approx(today["I"], rel=2e-2)
    assert dataclasses.replace(old.result, message="checked").problems == {}
    table = old.tables["0"]
    assert "100 rows" in repr(table)
    assert len(table.where(E0=1).to_pandas()) == 1
    assert_same_rows(ispi_mpi.extrapolate(old.archive), table)
    for settings in old.others:
        assert ispi_mpi.solve(dataclasses.replace(valve, U=0), settings).converged
    assert (old.plan.units, old.outcome.exit_status) == ({"sequential": 200}, 0)
    assert ispi_mpi.run(old.config, old.folder / "2.h5").computed == 0
    if "fit" in old.public:
        curve = old.fit.curve()
        assert old.fit["temperature"] == approx(1, rel=1e-3)
        assert "temperature" in repr(old.fit) and old.fit.plot().axes
        assert old.function(curve["E0"], 1) == approx(curve["data"], rel=1e-6)


def check_import_paths(old):
    """The names of its `__all__` with their members, and what its own scripts imported."""
    for name, value in old.public.items():
        assert value is getattr(ispi_mpi, name) or not callable(value), name
        assert name in ispi_mpi.__all__
    for name, members in old.members.items():
        public = {member for member in members if not member.startswith("_")}
        assert public <= set(dir(getattr(ispi_mpi, name))), name
    for script in (old.folder / "source/configs").rglob("*.py"):
        for line in re.findall(r"^from ispi_mpi.*", script.read_text("utf-8"), re.M):
            exec(line, {})


def check_arguments(old):
    for name, arguments in old.arguments.items():
        today = inspect.signature(getattr(ispi_mpi, name)).parameters
        positional = [n for n, kind in arguments if kind == inspect.Parameter.POSITIONAL_OR_KEYWORD]
        assert list(today)[: len(positional)] == positional, name
        assert {n for n, _ in arguments} <= set(today), name
    for command in COMMANDS:
        earlier, now = (
            set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", cli(command, "--help", **where).stdout))
            for where in (old.there, {})
        )
        assert "--help" in earlier
        assert earlier <= now, command
