"""What a test declares goes through config, MPI, archive, merge, table and plot."""

import random
import re
import resource
import sys
import time

import h5py
import numpy as np
import pytest
from helpers.support import (
    EXTENDED,
    approx,
    cli,
    done_count,
    parse_csv,
    rank_processes,
    started,
    wait_for,
    write_config,
)
from helpers.toy_extension import Toy, profile

import ispi_mpi
from ispi_mpi.archive.writer import ArchiveWriter

alone_and_under_mpi = pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.mpi)])


def extended(*arguments, status=0, **options):
    run = cli(*arguments, command=EXTENDED, **options)
    assert run.returncode == status, run.stderr
    return run


def spectra(folder, points, length, **sections):
    model = {"bias": {"start": 1, "stop": 2, "num": points}, "alignment": "p"}
    scan = {"position_x": {"start": 0, "stop": 1, "num": length}}
    sections = {"model": model, "measure": "profile", "scan": scan} | sections
    return write_config(folder, method=Toy.name, **sections)


def assert_spectra_are_right(path):
    """Returns how many there are."""
    archive = ispi_mpi.read_archive(path)
    (table,) = archive.measured
    rows = np.flatnonzero(table.index["state"] == 1)
    bias = archive.units["bias"][table.index["unit"][rows], None]
    np.testing.assert_allclose(
        table.read(rows)["height"], profile(bias, 0.25, 1, table.axis), atol=1e-14
    )
    return len(rows)


@pytest.mark.mpi
def test_declared_once_and_seen_everywhere(tmp_path):
    config = write_config(
        tmp_path,
        model={"bias": [1, 2], "strain": [0.25, 3]},
        method=[Toy.name, "sequential"],
        measure=["charge", "profile"],
        scan={"position_x": [0, 0.5, 2]},
        **{Toy.name: {"harmonic": [1, 2]}},
    )
    parts, merged = [tmp_path / f"{i}.h5" for i in range(3)], tmp_path / "m.h5"
    for index in range(2):
        run = extended("run", config, "-o", parts[index], "--shard", f"{index}/2", ranks=2)
    assert "method sequential cannot measure charge, which will be nan" in run.stderr
    # An archive without the parameter holds it at its default.
    ispi_mpi.run(
        write_config(tmp_path, "plain", method="sequential", model={"bias": [1, 5]}), parts[2]
    )
    assert "26 units, 0 conflicts" in extended("merge", *parts, "-o", merged).stderr
    assert "0 of 24 units to compute" in extended("run", config, "-o", merged).stderr

    rows = parse_csv(extended("extrapolate", merged, "--csv", "-").stdout)
    assert len(rows) == 13
    for row in rows:
        if row["method"] == "sequential":
            assert np.isnan(row["charge_p"])
            assert np.isnan(row["I_p"]) == (row["strain"] == 3) == ("not available" in row["flag"])
        else:
            assert (row["charge_ap"], row["flag"]) == (row["strain"] + row["bias"], "")
            assert row["yield__p"] == row["charge_p"] / row["I_p"]
    lines = parse_csv(extended("extrapolate", merged, "--spectrum", "--csv", "-").stdout)
    assert len(lines) == 8 * 3
    for line in lines:
        harmonic = 2 if line["method"].endswith("_harmonic_2") else 1
        expected = profile(line["bias"], line["strain"], harmonic, line["position_x"])
        assert line["height_ap"] == approx(expected, abs=1e-14)
    extended("plot", merged, "-x", "strain", "-y", "charge", "yield_", "-o", tmp_path / "a.png")

    # This process has not registered them: the archive describes itself.
    where = {"method": f"{Toy.name}_harmonic_2", "bias": 2}
    (axes,) = ispi_mpi.plot(merged, tmp_path / "b.png", y="height_p", where=where).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        r"$x$  $[\mathrm{widgets}]$",
        r"$h^\mathrm{p}$  $[\Gamma]$",
    )
    assert axes.lines[0].get_ydata() == approx(profile(2, 0.25, 2, np.array([0, 0.5, 2])))
    assert ispi_mpi.run(tmp_path / "plain.yaml", merged).computed == 0
    assert ispi_mpi.merge([merged], tmp_path / "copy.h5").units == 26
    assert np.nansum(ispi_mpi.export(tmp_path / "copy.h5")["charge"]) == 50


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"model": {"strain": 10}}, "strain must lie between 0 and 9"),
        ({"model": {"strain": 1}}, f"ispi holds at strain = 0.25 only, .* use {Toy.name}"),
        ({"measure": "charge"}, f"ispi cannot measure charge: use {Toy.name}"),
        ({"measure": "profile", "method": Toy.name}, "needs its axis"),
    ],
)
def test_refused_before_any_work(tmp_path, sections, cause):
    run = extended("run", write_config(tmp_path, **sections), "-o", tmp_path / "a.h5", status=2)
    assert re.search(rf"line \d+: .*{cause}", run.stderr)
    assert not (tmp_path / "a.h5").exists()


def test_what_a_solver_does_not_return_is_a_failure_and_not_zero(tmp_path):
    config = write_config(tmp_path, method=Toy.name, measure=["forgotten", "charge"])
    extended("run", config, "-o", tmp_path / "a.h5", status=1)
    (row,) = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert np.isnan(row["forgotten_p"])
    assert row["charge_p"] == 1.25
    assert row["flag"] == f"forgotten: failed: {Toy.name} did not return forgotten"


def test_another_axis_keeps_the_first_and_a_conflict_in_an_array_is_found(tmp_path):
    archive, other = tmp_path / "a.h5", tmp_path / "b.h5"
    for values in ([0, 1], [1, 2, 3]):
        extended("run", spectra(tmp_path, 2, 2, scan={"position_x": values}), "-o", archive)
    table = ispi_mpi.extrapolate(archive, spectrum=True).where(bias=2)
    assert table["height_p"] == approx(profile(2, 0.25, 1, np.arange(4)))

    ispi_mpi.merge([archive], other)
    with ArchiveWriter(other) as writer:
        writer.replace(writer.archive)
        records = writer.archive.measured[1].read(np.array([1]))
        records["height"][0, 2] += 1e-4
        writer.store_measured(1, np.array([1]), records)
    (conflict,) = ispi_mpi.merge([other], archive).conflicts
    assert "bias=2" in conflict
    assert "height = " in conflict
    assert "profile: unconverged: merged" in ispi_mpi.extrapolate(archive)["flag"][1]


def test_damaged_array_is_never_used_and_gets_recomputed(tmp_path):
    command = ("run", spectra(tmp_path, 3, 100), "-o", tmp_path / "a.h5")
    extended(*command)
    with h5py.File(command[-1]) as file:
        position = file["measured/profile/values"].id.get_offset() + 400
    opened = ispi_mpi.read_archive(command[-1])
    with command[-1].open("r+b") as file:
        file.seek(position)
        file.write(b"\x55\xaa")
    with pytest.raises(ispi_mpi.InputError, match="has changed since it was opened"):
        opened.measured[0].read()
    assert assert_spectra_are_right(command[-1]) == 2
    assert "1 of 3 units to compute" in extended(*command).stderr
    assert assert_spectra_are_right(command[-1]) == 3


@alone_and_under_mpi
def test_arrays_survive_kills_at_random_times(tmp_path, ranks):
    config, archive = spectra(tmp_path, 30_000, 60), tmp_path / "a.h5"
    chance, safe = random.Random(ranks), 0
    for attempt in range(4):
        with started("run", config, "-o", archive, ranks=ranks, command=EXTENDED) as process:
            # Half the kills aim at the copy into a new file, the others at the records.
            if attempt % 2:
                wait_for(lambda: list(tmp_path.glob(".a.h5.*.tmp")))
            else:
                assert any("units done" in line for line in process.stderr)
            time.sleep(chance.uniform(0, 0.1))
            chance.choice(rank_processes(process)).kill()
            process.wait(60)
        assert assert_spectra_are_right(archive) >= safe + (attempt % 2 == 0)
        safe = done_count(archive)
    assert safe < 30_000


def test_no_room_for_the_arrays_leaves_the_archive_as_it_was(tmp_path):
    archive = tmp_path / "a.h5"
    extended("run", spectra(tmp_path, 3, 1000), "-o", archive)
    before = archive.read_bytes()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10 * len(before),) * 2)

    run = extended(
        "run", spectra(tmp_path, 101, 1000), "-o", archive, status=2, preexec_fn=limit_file_size
    )
    assert "cannot write the archive" in run.stderr
    assert archive.read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "config.yaml"]


FILLING_DISK = """
import errno, os, runpy, sys
write, left = os.pwrite, [3.5 * 16_000]
def pwrite(file, content, position):
    if os.path.exists(sys.argv[-1]) and len(content) > 1000:
        content, left[0] = content[: max(int(left[0]), 0)], left[0] - len(content)
    if not len(content):
        raise OSError(errno.ENOSPC, "No space left on device")
    return write(file, content, position)
os.pwrite = pwrite
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


def test_disk_filling_in_the_middle_of_an_array(tmp_path):
    command = ("run", spectra(tmp_path, 8, 1000), "-o", tmp_path / "a.h5")
    run = cli(*command, command=[sys.executable, "-c", FILLING_DISK, EXTENDED[1]])
    assert (run.returncode, "No space left" in run.stderr) == (75, True)
    assert assert_spectra_are_right(command[-1]) == 3
    assert "5 of 8 units to compute" in extended(*command).stderr
    assert assert_spectra_are_right(command[-1]) == 8


PEAK = """
import atexit, re, runpy, sys
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


def test_no_command_holds_all_arrays(tmp_path):
    config, archive = spectra(tmp_path, 1000, 20_000), tmp_path / "a.h5"
    for command in (
        ("run", config, "-o", archive),
        ("merge", archive, archive, "-o", tmp_path / "b.h5"),
        ("extrapolate", archive, "--csv", tmp_path / "a.csv"),
    ):
        run = cli(*command, command=[sys.executable, "-c", PEAK, EXTENDED[1]])
        assert run.returncode == 0, run.stderr
        assert 1024 * int(run.stdout.split()[-1]) < 0.6 * archive.stat().st_size
    for path in tmp_path.glob("*.h5"):
        path.unlink()
