"""The Python API checks what the command line checks, and both handle ordinary output."""

import dataclasses
import os
import pickle
import signal
import sys

import numpy as np
import pytest
from helpers.support import LOPSIDED, POINT, TILTED, cli, parse_csv

import ispi_mpi
from ispi_mpi import InputError, ModesSettings, SequentialSettings
from ispi_mpi.cli import main

CONFIG = {"model": POINT | {"bias": np.linspace(1, 2, 3)}, "method": ("sequential",)}


@pytest.fixture
def archive(tmp_path):
    assert ispi_mpi.run(CONFIG, tmp_path / "a.h5", memory="2G", walltime="1h").done == 6
    return tmp_path / "a.h5"


def test_run_takes_a_dictionary_and_a_size(archive):
    (run,) = ispi_mpi.read_archive(archive).runs
    assert run.attributes["memory"] == str(2**31)
    assert ispi_mpi.run(ispi_mpi.parse_config(run.config), archive).computed == 0
    assert ispi_mpi.plan(CONFIG, memory="500M").units == {"sequential": 6}


@pytest.mark.parametrize("settings", ["modes", ModesSettings, None, {"tolerance": 1e-3}])
def test_nothing_but_settings_selects_a_method(settings):
    with pytest.raises(InputError, match="selects no method"):
        ispi_mpi.solve(LOPSIDED, settings)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("shard", v) for v in ((2, 2), (-1, 2), (0, 0), (0.5, 2), 3, (0, 1, 2), "1of2")],
        *[("memory", v) for v in (0, -1, np.nan, "lots", [1])],
        *[("walltime", v) for v in (-1, np.nan, "soon")],
        ("progress", "quiet"),
        ("retry_failed", "no"),
        ("allow_huge", "False"),
        ("mpi", "serial"),
    ],
)
def test_run_refuses_bad_arguments_before_any_work(tmp_path, name, value):
    with pytest.raises(InputError) as caught:
        ispi_mpi.run(CONFIG, tmp_path / "a.h5", **{name: value})
    assert repr(value) in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: ispi_mpi.solve(POINT, SequentialSettings()), "must be a SpinValve"),
        (lambda a: ispi_mpi.solve(LOPSIDED, SequentialSettings(), 2e9), "must be a Context"),
        (lambda a: ispi_mpi.SpinValve("1", 1, 1, 1, 0, 0), "U must be a finite real"),
        (lambda a: ispi_mpi.SpinValve(1, [1, 2], 1, 1, 0, 0), "epsilon0 must be a finite real"),
        (lambda a: ispi_mpi.IspiSettings("auto", 3), "t_K must be"),
        (lambda a: ispi_mpi.IspiSettings(1, 3, None), "t_m must be"),
        (lambda a: ModesSettings("1e-3"), "tolerance must be"),
        (lambda a: ispi_mpi.run(None, a), "config must be the path"),
        (lambda a: ispi_mpi.run(CONFIG, None), "archive must be the path"),
        (lambda a: ispi_mpi.run({"model": POINT | {"U": print}}, a), "more than numbers"),
        (lambda a: ispi_mpi.parse_config(a), "takes YAML text"),
        (lambda a: ispi_mpi.plan(CONFIG, ranks=0), "at least 1"),
        (lambda a: ispi_mpi.plan(CONFIG, ranks=1.5), "whole number"),
        (lambda a: ispi_mpi.extrapolate(a, None), "unknown scheme"),
        (lambda a: ispi_mpi.export(3), "must be the path"),
        (lambda a: ispi_mpi.merge([], a), "one or more"),
        (lambda a: ispi_mpi.merge(str(a), a), "takes a list"),
        (lambda a: ispi_mpi.plot(a, map="bias"), "two parameters"),
        (lambda a: ispi_mpi.plot(a, where="U=1"), "where must map"),
        (lambda a: ispi_mpi.plot(a, where={"U": None}), "takes a number"),
        (lambda a: ispi_mpi.plot(a, map=["U", "bias"], convergence=True), "choose one of"),
        (lambda a: ispi_mpi.export(a).write_csv(a), "will not be overwritten"),
    ],
)
def test_other_bad_arguments_name_their_cause(archive, call, cause):
    with pytest.raises(InputError, match=cause):
        call(archive)


def test_outputs_create_their_folders(archive, tmp_path):
    ispi_mpi.extrapolate(archive).write_csv(tmp_path / "a/b/c.csv")
    assert main(["extrapolate", str(archive), "--csv", str(tmp_path / "d/e.csv")]) == 0
    assert main(["plot", str(archive), "-o", str(tmp_path / "f/g.png")]) == 0
    assert (tmp_path / "f/g.png").stat().st_size
    assert (tmp_path / "a/b/c.csv").read_text() == (tmp_path / "d/e.csv").read_text()
    assert [row["bias"] for row in parse_csv((tmp_path / "d/e.csv").read_text())] == [1, 1.5, 2]


@pytest.mark.parametrize("command", ["extrapolate", "export", "status", "--help"])
def test_full_disk_on_standard_output_is_one_line(archive, command):
    with open("/dev/full", "w") as full:
        run = cli(command, archive, stdout=full)
    assert run.returncode == 2
    assert (
        run.stderr == "ispi-mpi: error: cannot write to standard output: No space left on device\n"
    )


def test_a_reader_that_has_left_and_a_closed_output_are_no_error(archive):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        runs = [
            cli("export", archive, stdout=pipe),
            cli("export", archive, preexec_fn=lambda: os.close(1)),
        ]
    assert [(run.returncode, run.stderr) for run in runs] == [(0, "")] * 2


def test_a_valve_survives_asdict_and_astuple():
    assert ispi_mpi.SpinValve(**dataclasses.asdict(TILTED)) == TILTED
    assert ispi_mpi.SpinValve(*dataclasses.astuple(TILTED)) == TILTED
    assert pickle.loads(pickle.dumps(TILTED)).angle == 70


SIGNALLED = """
import signal, sys, ispi_mpi
from ispi_mpi.solvers.registry import METHODS
method, solve = METHODS["sequential"], METHODS["sequential"].solve
method.solve = lambda *given: (signal.raise_signal(int(sys.argv[1])), solve(*given))[1]
dot = dict(U=1, E0=0, temperature=1, polarization=0, method="sequential")
{}
print("went on")
"""


@pytest.mark.parametrize(
    ("call", "number", "status"),
    [
        ("ispi_mpi.compute(bias=[1, 2], **dot)", signal.SIGTERM, -signal.SIGTERM),
        ("ispi_mpi.compute(bias=[1, 2], **dot)", signal.SIGINT, 0),
        ("ispi_mpi.model_function('I', 'bias', **dot)([1, 2])", signal.SIGTERM, -signal.SIGTERM),
    ],
)
def test_sigterm_ends_a_script_that_keeps_no_archive(call, number, status, tmp_path):
    command = [sys.executable, "-c", SIGNALLED.format(call)]
    run = cli(int(number), command=command, environment={"TMPDIR": str(tmp_path)})
    assert (run.returncode, "went on" in run.stdout) == (status, not status), run.stderr
    assert not list(tmp_path.iterdir())
