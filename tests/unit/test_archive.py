"""The archive: its format, growing it, damage, locks and merging."""

import errno
import fcntl
import os
import shutil
import subprocess
import time
from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers.support import approx, reference, wait_for, write_config

import ispi_mpi
from ispi_mpi import InputError
from ispi_mpi.archive import lock
from ispi_mpi.archive.records import RECORD
from ispi_mpi.archive.writer import ArchiveWriter
from ispi_mpi.cli import main
from ispi_mpi.solvers.interface.work_units import State

GRID = {"t_K": [1, 1.5], "K": [2, 3]}
EXPECTED = reference("work_units")[1]


@pytest.fixture
def archive(tmp_path):
    ispi_mpi.run(write_config(tmp_path, ispi=GRID), tmp_path / "a.h5")
    return tmp_path / "a.h5"


def test_plain_h5py_reads_everything(archive):
    with h5py.File(archive) as file:
        units, run = file["units"][()], file["runs/0"]
        assert file.attrs["format_version"] == 2
        assert "Gamma" in file.attrs["physical_units"]
        assert run["config"].asstr()[()] == archive.with_name("config.yaml").read_text()
        assert (run.attrs["ispi_mpi"], run.attrs["numpy"]) == (ispi_mpi.__version__, np.__version__)
    (unit,) = units[(units["t_K"] == 1) & (units["K"] == 2) & (units["alignment"] == b"p")]
    assert unit["I"] == approx(EXPECTED["I"], abs=1e-8)
    assert min(unit["iterations"], unit["seconds"]) > 0
    assert max(unit["unitarity"], unit["residual"]) < 1e-10
    assert sorted(path.name for path in archive.parent.iterdir()) == ["a.h5", "config.yaml"]


@pytest.mark.skipif(not shutil.which("h5dump"), reason="needs h5dump")
def test_h5dump_reads_it(archive):
    dump = subprocess.check_output(["h5dump", archive], text=True)
    assert f"{EXPECTED['I']:.6f}" in dump
    assert "done" in dump


def test_only_missing_units_are_computed(archive, tmp_path):
    before = archive.read_bytes()
    assert ispi_mpi.run(tmp_path / "config.yaml", archive).computed == 0
    assert archive.read_bytes() == before

    old = ispi_mpi.read_archive(archive).units
    for change, new_units in [
        ({"ispi": GRID | {"K": [2, 3, 4]}}, 4),
        ({"ispi": GRID | {"t_K": [1, 2]}}, 4),
        ({"ispi": GRID, "model": {"bias": [1, 2]}}, 8),
    ]:
        assert ispi_mpi.run(write_config(tmp_path, **change), archive).computed == new_units
    grown = ispi_mpi.read_archive(archive)
    assert (len(grown.units), len(grown.runs)) == (24, 4)
    assert grown.units[:8].tobytes() == old.tobytes()


def corrupt(archive, field):
    with h5py.File(archive) as file:
        position = file["units"].id.get_offset() + RECORD.fields[field][1]
    with archive.open("r+b") as file:
        file.seek(position)
        file.write(b"\x55\xaa")


def test_damaged_result_is_never_used_and_gets_recomputed(archive, tmp_path, caplog):
    corrupt(archive, "I")
    assert ispi_mpi.read_archive(archive).count(State.MISSING) == 1
    assert "1 damaged" in caplog.text
    assert ispi_mpi.run(tmp_path / "config.yaml", archive).computed == 1
    assert ispi_mpi.read_archive(archive).count(State.DONE) == 8


def set_attribute(archive, **attributes):
    with h5py.File(archive, "r+") as file:
        file.attrs.update(attributes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.write_bytes(a.read_bytes()[:-500]), "damaged"),
        (lambda a: corrupt(a, "bias"), "damaged"),
        (lambda a: a.write_text("my thesis"), "not an ispi_mpi archive"),
        (lambda a: set_attribute(a, format="other"), "not an ispi_mpi archive"),
        (lambda a: set_attribute(a, format_version=3), "newer than this release"),
    ],
)
def test_unusable_file_is_explained_and_left_alone(archive, tmp_path, spoil, message):
    spoil(archive)
    before = archive.read_bytes()
    with pytest.raises(InputError, match=message):
        ispi_mpi.extrapolate(archive)
    with pytest.raises(InputError, match=message):
        ispi_mpi.run(tmp_path / "config.yaml", archive)
    assert archive.read_bytes() == before


@pytest.mark.parametrize("file_system_locks", [True, False])
def test_second_writer_is_refused_but_readers_are_not(archive, monkeypatch, file_system_locks):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "no locks")

    if not file_system_locks:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    with ArchiveWriter(archive):
        with pytest.raises(InputError, match="in use by another run"):
            ArchiveWriter(archive)
        assert len(ispi_mpi.export(archive)) == 8
    with ArchiveWriter(archive) as writer:
        assert len(writer.archive.units) == 8


def test_writers_that_both_got_past_the_lock_do_no_damage(archive, monkeypatch):
    monkeypatch.setattr(lock.ArchiveLock, "_take", lambda self, file: None)
    with ArchiveWriter(archive) as first, ArchiveWriter(archive) as second:
        first.replace(first.archive)
        second.replace(replace(second.archive, runs=second.archive.runs * 3))
        before = archive.read_bytes()
        first.store(np.arange(8), first.archive.units[::-1].copy())
        with pytest.raises(OSError, match="replaced during the run"):
            first.sync()
    assert archive.read_bytes() == before


@pytest.mark.parametrize("flock_is_held", [False, True])
@pytest.mark.parametrize("clock_offset", [-3600, 0, 3600])
def test_owner_on_another_host_lives_as_long_as_its_heartbeat(
    archive, monkeypatch, flock_is_held, clock_offset
):
    path = archive.with_name("a.h5.lock")
    path.write_text("other-node 123 456")

    def beat():
        os.utime(path, (time.time() + clock_offset,) * 2)

    with path.open() as of_the_other_node:
        if flock_is_held:
            fcntl.flock(of_the_other_node, fcntl.LOCK_EX)
        beat()
        with pytest.raises(InputError, match="process 123 on other-node"):
            ArchiveWriter(archive, waiting=beat)
        monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
        with ArchiveWriter(archive):
            assert str(os.getpid()) in path.read_text()


def test_heart_beats_while_the_owner_is_busy(archive, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    path = archive.with_name("a.h5.lock")
    with ArchiveWriter(archive):
        os.utime(path, (0, 0))
        assert wait_for(lambda: path.stat().st_mtime > 0, seconds=10)


def test_waiting_for_a_lock_can_be_stopped(archive):
    archive.with_name("a.h5.lock").write_text("other-node 123 456")
    outcome = ispi_mpi.run(archive.with_name("config.yaml"), archive, walltime=0.2)
    assert (outcome.exit_status, outcome.stopped_by) == (75, "the wall-time limit")


def test_absent_shards_are_named_until_their_points_arrive(tmp_path, capsys):
    config = write_config(tmp_path, method="sequential", model={"bias": [1, 2, 3, 4, 5]})
    parts, merged = [str(tmp_path / f"{i}.h5") for i in range(4)], str(tmp_path / "m.h5")
    for index in (0, 2):
        ispi_mpi.run(config, parts[index], shard=(index, 4))
    for command in (["merge", parts[0], parts[2], "-o"], ["extrapolate"], ["status"]):
        assert main([*command, merged]) == 0
        printed = "".join(capsys.readouterr())
        assert f"absent: shards 1/4, 3/4 of {config} (points: 2, units: 4)" in printed
    assert "10 units: 6 done, 0 failed, 4 missing" in printed
    ispi_mpi.run(config, parts[1], shard=(1, 4))
    (absence,) = ispi_mpi.merge(parts[1:2], merged).absent
    assert "shard 3/4" in absence
    ispi_mpi.run(config, merged)
    assert ispi_mpi.merge(parts[:1], merged).absent == ()


def test_merged_shards_equal_one_run(tmp_path):
    config = write_config(tmp_path, ispi=GRID, model={"bias": [1, 2, 3]})
    parts = [tmp_path / f"{index}.h5" for index in range(4)]
    assert [ispi_mpi.run(config, p, shard=(i, 4)).done for i, p in enumerate(parts)] == [8, 8, 8, 0]
    ispi_mpi.run(config, tmp_path / "whole.h5")
    assert ispi_mpi.merge(parts[:1], tmp_path / "m.h5").units == 8
    report = ispi_mpi.merge(parts, tmp_path / "m.h5")
    assert (report.units, report.conflicts) == (24, ())
    merged, whole = (ispi_mpi.export(tmp_path / name) for name in ("m.h5", "whole.h5"))
    assert np.array_equal(merged["I"], whole["I"])
    assert ispi_mpi.run(config, tmp_path / "m.h5").computed == 0


@pytest.mark.parametrize(
    ("kernel", "change", "conflicts"),
    [("low_rank", 1e-7, 0), ("low_rank", 1e-5, 1), ("tree", 1e-7, 1)],
)
def test_merge_allows_two_kernels_their_truncation(tmp_path, kernel, change, conflicts):
    archives = [tmp_path / "a.h5", tmp_path / "b.h5"]
    for archive, own in zip(archives, ("tree", kernel)):
        ispi_mpi.run(write_config(tmp_path, ispi=GRID | {"kernel": own}), archive)
    with ArchiveWriter(archives[1]) as writer:
        writer.replace(writer.archive)
        changed = writer.archive.units[:1].copy()
        changed["I"] *= 1 + change
        writer.store(np.array([0]), changed)
    assert len(ispi_mpi.merge(archives, tmp_path / "c.h5").conflicts) == conflicts


@pytest.mark.parametrize("unit", [1, 1e-22])
def test_merge_marks_conflicts_until_they_are_computed_again(tmp_path, unit):
    model = {"U": 1, "epsilon0": 1, "bias": 1, "temperature": 1, "gamma_left": 1, "gamma_right": 1}
    model = {name: unit * value for name, value in model.items()}
    config = write_config(tmp_path, model=model, ispi=GRID | {"t_K": [1 / unit, 1.5 / unit]})
    archive, merged = tmp_path / "a.h5", tmp_path / "c.h5"
    ispi_mpi.run(config, archive)
    other = shutil.copy(archive, tmp_path / "b.h5")
    with ArchiveWriter(other) as writer:
        writer.replace(writer.archive)
        changed = writer.archive.units[:1].copy()
        changed["I"] *= 1.001
        writer.store(np.array([0]), changed)
    (conflict,) = ispi_mpi.merge([archive, other], merged).conflicts
    assert "a.h5" in conflict
    assert "b.h5" in conflict
    for sources, output in (([other], merged), ([archive, merged], tmp_path / "d.h5")):
        assert len(ispi_mpi.merge(sources, output).conflicts) == 1
        assert "failed: 1 of 4 units left out" in ispi_mpi.extrapolate(output)["flag"][0]
    assert ispi_mpi.run(config, merged, retry_failed=True).computed == 1
    assert ispi_mpi.merge([archive], merged).conflicts == ()
