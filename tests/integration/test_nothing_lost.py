"""Kills, signals, time limits and full disks."""

import errno
import os
import random
import re
import resource
import signal
import sys
import time

import h5py
import numpy as np
import pytest
from helpers.support import approx, cli, done_count, rank_processes, started, wait_for, write_config

import ispi_mpi
from ispi_mpi.solvers.interface.context import Context
from ispi_mpi.solvers.interface.work_units import State

alone_and_under_mpi = pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.mpi)])
# The rank that saves the third checkpoint is killed at once.
SAVE_AND_DIE = """
import itertools, os, signal
from ispi_mpi.archive.checkpoints import Checkpoints
from ispi_mpi.parallel import worker
worker.CHECKPOINT_SECONDS, save, count = -1, Checkpoints.save, itertools.count(1)
def save_and_die(*arguments):
    save(*arguments)
    if next(count) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoints.save = save_and_die
import ispi_mpi.__main__
"""
DYING = [sys.executable, "-c", SAVE_AND_DIE]


def long_sweep(folder, points=1000):
    model = {"bias": {"start": 0.1, "stop": 3, "num": points}}
    return write_config(folder, model=model, ispi={"t_K": [1, 2], "K": [2, 5]})


def assert_results_are_right(archive):
    rows = list(ispi_mpi.export(archive))
    for row in random.Random(1).sample(rows, min(len(rows), 10)):
        model = ispi_mpi.SpinValve(1, 1, row["bias"], 0.2, 0.5, 0.5, alignment=row["alignment"])
        expected = ispi_mpi.solve(model, ispi_mpi.IspiSettings(row["t_K"], row["K"]))
        assert row["I"] == approx(expected["I"], abs=1e-13)


@alone_and_under_mpi
def test_many_kills_at_random_times(tmp_path, ranks):
    config, archive = long_sweep(tmp_path, 2000), tmp_path / "a.h5"
    chance, safe, reports = random.Random(ranks), 0, 0
    for attempt in range(12):
        with started("run", config, "-o", archive, ranks=ranks) as process:
            # Half the kills aim at the start, when the file is being replaced.
            wait_for(lambda: len(rank_processes(process)) == max(ranks, 1))
            progress = (line for line in process.stderr if "units done" in line)
            log = next(progress) if attempt % 2 else ""
            time.sleep(chance.uniform(0, 0.9))
            chance.choice(rank_processes(process)).kill()
            log += process.stderr.read()
        reported = max(map(int, re.findall(r"(\d+)/\d+ units done", log)), default=0)
        assert done_count(archive) >= safe + reported
        safe, reports = done_count(archive), reports + bool(reported)
        if archive.exists():
            with h5py.File(archive) as file:
                assert np.sum(file["units"]["state"] == 1) == safe
    assert reports > 0
    assert_results_are_right(archive)


@alone_and_under_mpi
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_signal_to_any_rank_stops_cleanly(tmp_path, ranks, number):
    archive = tmp_path / "a.h5"
    with started("run", long_sweep(tmp_path), "-o", archive, ranks=ranks) as process:
        wait_for(lambda: done_count(archive))
        rank_processes(process)[-1].send_signal(number)
        log = process.communicate(timeout=60)[1]
    assert process.returncode == 75, log
    assert f"stopped by {number.name}" in log
    assert f"{done_count(archive)} done" in log
    assert not archive.with_name("a.h5.lock").exists()


@alone_and_under_mpi
def test_walltime_then_resume_until_done(tmp_path, ranks):
    command = ("run", long_sweep(tmp_path, 40), "-o", tmp_path / "a.h5")
    assert cli(*command, "--walltime", "0s", ranks=ranks).returncode == 75
    assert cli(*command, ranks=ranks).returncode == 0
    assert done_count(tmp_path / "a.h5") == 320
    assert_results_are_right(tmp_path / "a.h5")


@alone_and_under_mpi
@pytest.mark.parametrize(
    ("kernel", "K", "steps"),
    [("low_rank", 8, 3 * 59), pytest.param("tree", 7, 58, marks=pytest.mark.slow)],
)
def test_long_unit_resumes_from_its_saved_vector(tmp_path, ranks, kernel, K, steps):
    grid = {"t_K": 1, "K": K, "t_m": 60, "kernel": kernel}
    config = write_config(tmp_path, model={"alignment": "p"}, ispi=grid)
    command = ("run", config, "-o", tmp_path / "a.h5", "--memory", "100M")
    assert cli(*command, ranks=ranks, command=DYING).returncode
    assert cli(*command, ranks=2 - ranks).returncode == 0
    (unit,) = ispi_mpi.export(tmp_path / "a.h5")
    assert 0 < unit["resumed_at"] < unit["iterations"] == steps
    model = ispi_mpi.SpinValve(1, 1, 1, 0.2, 0.5, 0.5)
    stationary = ispi_mpi.solve(model, ispi_mpi.IspiSettings(1, K, kernel=kernel), Context(0))
    assert unit["I"] == approx(stationary["I"], abs=1e-10)
    assert not (tmp_path / "a.h5.checkpoints").exists()


@pytest.mark.parametrize(
    ("kernel", "largest", "bias"),
    [("low_rank", 9, 1), *(pytest.param("tree", 7, V, marks=pytest.mark.slow) for V in (0, 1))],
)
def test_tilted_unit_resumes_on_other_ranks(tmp_path, kernel, largest, bias):
    model = {"alignment": "ap", "angle": 90, "bias": bias}
    config = write_config(
        tmp_path, model=model, ispi={"t_K": 1, "K": [5, 6, largest], "kernel": kernel}
    )
    command = ("run", config, "-o", tmp_path / "a.h5", "--memory", "100M")
    assert cli(*command, command=DYING).returncode
    assert cli(*command, ranks=2).returncode == 0
    units = ispi_mpi.export(tmp_path / "a.h5")
    assert units.where(K=largest)["resumed_at"] > 0
    coarse, fine, finest = (units.where(K=K)["G"][0] for K in (5, 6, largest))
    ratio = (6**-2 - largest**-2) / (5**-2 - 6**-2)
    assert (finest - fine) / (fine - coarse) == approx(ratio, rel=0.2)


def test_readers_work_and_a_second_run_is_refused_during_a_run(tmp_path):
    config, archive = long_sweep(tmp_path), tmp_path / "a.h5"
    with started("run", config, "-o", archive) as process:
        wait_for(lambda: done_count(archive))
        process.send_signal(signal.SIGSTOP)  # so that it cannot end meanwhile
        assert re.search(
            r"[1-9]\d* done, 0 failed, [1-9]\d* missing", cli("status", archive).stdout
        )
        assert "incomplete" in cli("extrapolate", archive).stdout
        second = cli("run", config, "-o", archive)
        assert second.returncode == 2
        assert "in use by another run" in second.stderr
    assert_results_are_right(archive)


def test_no_room_to_grow_leaves_the_archive_as_it_was(tmp_path):
    archive = tmp_path / "a.h5"
    ispi_mpi.run(long_sweep(tmp_path, 2), archive)
    before = archive.read_bytes()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 1000,) * 2)

    run = cli("run", long_sweep(tmp_path, 50), "-o", archive, preexec_fn=limit_file_size)
    assert run.returncode == 2
    assert "cannot write the archive" in run.stderr
    assert archive.read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "config.yaml"]


def test_disk_filling_in_the_middle_of_a_row(tmp_path, monkeypatch):
    config, archive = long_sweep(tmp_path, 3), tmp_path / "a.h5"
    write, calls = os.pwrite, iter(range(1000))

    def filling_disk(file, content, position):
        call = next(calls) if archive.exists() else 0
        if call > 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(file, content[:100] if call == 5 else content, position)

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", filling_disk)
        outcome = ispi_mpi.run(config, archive)
    assert outcome.exit_status == 75
    assert "No space left" in outcome.stopped_by
    assert ispi_mpi.read_archive(archive).count(State.DONE) == outcome.done == 5
    assert ispi_mpi.run(config, archive).computed == 19
    assert_results_are_right(archive)


@pytest.mark.mpi
def test_a_killed_map_resumes_on_other_ranks_to_the_same_results(tmp_path):
    """Its points are solved in lines, or are images of others."""
    gates, biases = {"start": -4, "stop": 4, "num": 33}, {"start": -6, "stop": 6, "num": 25}
    model = {"U": 5, "temperature": 0.2, "epsilon0": gates, "bias": biases, "gamma_left": 0.6}
    config = write_config(tmp_path, model=model, method="modes", measure="dIdV")
    whole, killed = tmp_path / "whole.h5", tmp_path / "killed.h5"
    with started("run", config, "-o", killed) as process:
        wait_for(lambda: done_count(killed))
        process.kill()
    safe = done_count(killed)
    assert 0 < safe < 1650
    resumed = cli("run", config, "-o", killed, ranks=3)
    assert f"{1650 - safe} computed" in resumed.stderr
    assert cli("run", config, "-o", whole, ranks=2).returncode == resumed.returncode == 0
    one, other = map(ispi_mpi.extrapolate, (whole, killed))
    for name in ("I_p", "G_ap", "n_up_p", "dIdV_p", "dIdV_ap"):
        assert np.all(np.abs(one[name] - other[name]) <= one[f"{name}_err"] + other[f"{name}_err"])
