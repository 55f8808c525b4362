"""`ispi-mpi fit` with its files, under MPI, and after a kill."""

import errno
import itertools
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import yaml
from helpers.simulated import noisy, rate_slope
from helpers.support import approx, cli, done_count, parse_csv, rank_processes, started, wait_for

import ispi_mpi
from ispi_mpi.archive.writer import ArchiveWriter
from ispi_mpi.cli import main

DOT = {"U": 12.0, "temperature": 0.5, "gamma_left": 0.02, "gamma_right": 0.02}
LEVELS = np.linspace(-18, 6, 2000)
NAME = "=$\\frac{a$\n#.csv"


@pytest.fixture
def config(tmp_path):
    table = np.column_stack([-10 * LEVELS, noisy(rate_slope(LEVELS, 0, **DOT), 0.005)])
    np.savetxt(tmp_path / NAME, table, header="gate G")
    free = {"U": {"guess": 9}, "lever_arm": 0.1, "gate_offset": {"guess": 5, "each": True}}
    model = DOT | free | {"bias": 0, "polarization": 0}
    path = tmp_path / "peaks.yaml"
    path.write_text(
        yaml.safe_dump({"model": model, "method": "sequential", "data": [{"file": NAME}]})
    )
    return path


def test_the_files_of_a_fit(config, tmp_path, capsys):
    archive, csv, picture = (tmp_path / f"out/fit.{end}" for end in ("h5", "csv", "svg"))
    assert (
        main(["fit", str(config), "-o", str(archive), "--csv", str(csv), "--plot", str(picture)])
        == 0
    )
    U, offset, rms = parse_csv(csv.read_text())
    assert list(U) == ["name", "data", "value", "error", "unit", "flag"]
    assert (U["data"], offset["data"], rms["name"]) == ("", 1, "rms")
    assert U["value"] == approx(12, abs=4 * U["error"])
    printed = capsys.readouterr()
    assert "rough after" in printed.err and picture.stat().st_size
    assert all("read 2,000 points from lines 2-2001" in text for text in printed)

    stored = ispi_mpi.read_archive(archive)
    assert len(stored.runs) == 1 and len(stored.units) < len(LEVELS) / 3
    assert len(ispi_mpi.extrapolate(archive)) == len(stored.units)
    ispi_mpi.run(tmp_path / "out/fit.best.yaml", tmp_path / "best.h5")
    best = ispi_mpi.extrapolate(tmp_path / "best.h5")
    expected = rate_slope(-0.1 * best["gate"], 0, **DOT)
    assert best["G_p"] == approx(expected, abs=0.005 * expected.max())


def test_a_value_that_moves_an_axis_takes_no_steps(config, tmp_path):
    keys = yaml.safe_load(config.read_text())
    keys["model"] |= {"U": 12, "lever_arm": {"guess": 0.13}, "bias_split": 0.5}
    keys["data"] = [{"file": tmp_path / NAME, "scale": {"guess": 2}}]
    assert ispi_mpi.fit(keys, tmp_path / "a.h5")["lever_arm"] == approx(0.1, rel=1e-3)
    assert len(ispi_mpi.read_archive(tmp_path / "a.h5").units) < 150


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--csv", NAME], "an input of this fit"),
        (["--best", "peaks.yaml"], "an input of this fit"),
        (["--csv", "a.h5"], "two outputs"),
        (["--plot", "a.txt"], "cannot tell the format"),
    ],
)
def test_outputs_are_checked_before_the_work(config, options, cause, monkeypatch, capsys):
    monkeypatch.chdir(config.parent)
    assert main(["fit", "peaks.yaml", "-o", "a.h5", *options]) == 2
    assert cause in capsys.readouterr().err and not config.with_name("a.h5").exists()


def test_a_stop_is_resumable(config, tmp_path):
    assert main(["fit", str(config), "-o", str(tmp_path / "a.h5"), "--walltime", "0"]) == 75
    with pytest.raises(InterruptedError, match="wall-time"):
        ispi_mpi.fit(config, walltime=0)


def on_batch(monkeypatch, number, action):
    """Calls `action` before that batch of work units is stored."""
    counter, replace = itertools.count(1), ArchiveWriter.replace

    def counted(writer, archive):
        if next(counter) == number:
            action()
        replace(writer, archive)

    monkeypatch.setattr(ArchiveWriter, "replace", counted)


def test_a_stopped_fit_writes_what_it_has_and_marks_it(config, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["fit", str(config), "-o", "a.h5", "--csv", "a.csv", "--plot", "a.svg"]
    with monkeypatch.context() as patch:
        on_batch(patch, 4, lambda: signal.raise_signal(signal.SIGTERM))
        assert main(command) == 75
    rows = parse_csv(Path("a.csv").read_text())
    assert all(row["flag"].startswith("unfinished") for row in rows)
    assert rows[0]["value"] == approx(12, rel=0.05)
    texts = capsys.readouterr().out, Path("a.best.yaml").read_text(), Path("a.svg").read_text()
    assert all("UNFINISHED" in text for text in texts)
    assert ispi_mpi.load_config("a.best.yaml").methods == ("sequential",)
    assert main(command) == 0
    assert "UNFINISHED" not in Path("a.best.yaml").read_text() and not list(Path().glob("*edited*"))

    on_batch(monkeypatch, 4, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(InterruptedError) as stopped:
        ispi_mpi.fit(config)
    assert not stopped.value.fit.finished and not stopped.value.fit.converged


@pytest.mark.parametrize(("batch", "status"), [(1, 2), (4, 75)])
def test_a_full_disk_in_mid_fit_is_resumable(config, tmp_path, monkeypatch, capsys, batch, status):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    command = ["fit", str(config), "-o", str(tmp_path / "a.h5")]
    with monkeypatch.context() as patch:
        on_batch(patch, batch, lambda: patch.setattr(os, "pwrite", full))
        assert main(command) == status
    assert "No space left" in capsys.readouterr().err
    assert main(command) == 0


def test_an_edited_best_config_is_kept(config, tmp_path, capsys):
    command, best = ["fit", str(config), "-o", str(tmp_path / "a.h5")], tmp_path / "a.best.yaml"
    assert main(command) == 0
    written = best.read_text()
    for number, edited in enumerate(
        [written + "measure: noise\n", written.replace("U:", "U: ")], 1
    ):
        best.write_text(edited)
        assert main(command) == 0
        assert (tmp_path / f"a.best.edited-{number}.yaml").read_text() == edited
        assert f"kept in {tmp_path}/a.best.edited-{number}.yaml" in capsys.readouterr().err
    assert best.read_text() == written


def test_a_signal_ends_the_reading(config, tmp_path, monkeypatch):
    def reading(*arguments, **options):
        signal.raise_signal(signal.SIGTERM)
        pytest.fail("it read on")

    monkeypatch.setattr(pandas, "read_csv", reading)
    assert main(["fit", str(config), "-o", str(tmp_path / "a.h5")]) == 75


IMPORTS = """
import sys, ispi_mpi
fit = ispi_mpi.fit(sys.argv[1], progress="none")
from mpi4py import MPI
loaded = sorted({"pandas", "netCDF4", "igor2"} & set(sys.modules))
if found := MPI.COMM_WORLD.gather(loaded):
    print(found)
"""


@pytest.mark.mpi
@pytest.mark.integration
def test_only_the_rank_that_reads_imports_the_libraries(config):
    run = cli(config, command=[sys.executable, "-c", IMPORTS], ranks=2)
    assert run.stdout.strip() == "[['pandas'], []]", run.stderr


@pytest.mark.mpi
@pytest.mark.integration
def test_ranks_resume_after_a_kill_and_find_the_same(config, tmp_path):
    archive, alone = tmp_path / "killed.h5", ispi_mpi.fit(config, tmp_path / "alone.h5")
    with started("fit", config, "-o", archive, ranks=2) as process:
        wait_for(lambda: done_count(archive) > 30)
        for rank in rank_processes(process):
            rank.kill()
        process.wait()
    kept = done_count(archive)
    run = cli("fit", config, "-o", archive, "--csv", "-", ranks=3)
    assert run.returncode == 0, run.stderr
    assert [row["value"] for row in parse_csv(run.stdout)] == alone.table["value"].tolist()
    units = ispi_mpi.read_archive(archive).units
    assert len(units) == done_count(tmp_path / "alone.h5")
    assert (units["run"] == 0).sum() == kept < len(units)


@pytest.mark.mpi
@pytest.mark.integration
def test_bad_data_end_all_ranks_with_one_message(config, tmp_path):
    (tmp_path / NAME).write_text("gate,G\n1.5,2\n2,two\n3,1\n4,1\n")
    run = cli("fit", config, "-o", tmp_path / "a.h5", ranks=2)
    assert run.returncode == 2 and run.stderr.count("line 3: 'two' is not a number") == 1
