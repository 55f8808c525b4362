"""The archives of every format version: reading, resuming, upgrading, merging and correcting."""

import json
import os
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers.support import DATA, approx, cli, reference, write_config

import ispi_mpi
from ispi_mpi.cli import main
from ispi_mpi.solvers.interface.work_units import State
from ispi_mpi.solvers.registry import METHODS

SAMPLES = ["format_1.h5", "format_1_corrected.h5", "format_2.h5"]


def copy_of(name, folder):
    return Path(shutil.copy(DATA / name, folder))


def stored(path):
    with h5py.File(path) as file:
        return file["units"][()], int(file.attrs["format_version"])


def assert_holds(path, units):
    found = ispi_mpi.read_archive(path).units[: len(units)]
    for name in set(units.dtype.names) - {"checksum"}:
        np.testing.assert_array_equal(found[name], units[name], name)


@pytest.mark.parametrize("name", SAMPLES)
def test_opens_whole_and_resumes_without_a_change(tmp_path, name):
    old = copy_of(name, tmp_path)
    assert_holds(old, stored(old)[0])
    for command in ("status", "extrapolate", "export"):
        assert main([command, str(old)]) == 0
    for run in ispi_mpi.read_archive(old).runs:
        if "toy" not in run.config and "measure" not in run.config:
            assert ispi_mpi.run(ispi_mpi.parse_config(run.config), old).computed == 0
    assert old.read_bytes() == (DATA / name).read_bytes()


def test_what_a_method_has_learnt_since_is_filled_in(tmp_path):
    old = copy_of("format_2.h5", tmp_path)
    (text,) = (run.config for run in ispi_mpi.read_archive(old).runs if "toy" not in run.config)
    before = ispi_mpi.export(old).where(method="ispi")
    assert [ispi_mpi.run(ispi_mpi.parse_config(text), old).computed for _ in "12"] == [2, 0]
    after = ispi_mpi.export(old).where(method="ispi")
    assert np.array_equal(after["I"], before["I"])
    assert after["spin_z"] == approx((before["n_up"] - before["n_down"]) / 2)


def test_a_new_archive_declares_its_quantities_as_the_sample_does(tmp_path):
    def fields(path):
        with h5py.File(path) as file:
            texts = file["units"].attrs["parameters"], file["measured/spin"].attrs["observables"]
        return [set(json.loads(text)[0]) for text in texts]

    point = {"U": 1, "epsilon0": 0, "bias": 1, "temperature": 1, "polarization": 0.5}
    config = json.dumps({"model": point, "method": "sequential", "measure": ["spin"]})
    ispi_mpi.run(ispi_mpi.parse_config(config), tmp_path / "new.h5")
    parameters, observables = fields(DATA / "format_2.h5")
    assert fields(tmp_path / "new.h5") == [parameters | {"only_in"}, observables]


def test_values_of_version_1():
    archive = ispi_mpi.read_archive(DATA / "format_1.h5")
    assert (len(archive.units), archive.count(State.DONE), len(archive.runs)) == (32, 32, 2)
    unit = ispi_mpi.export(archive).where(method="ispi", t_K=1, K=2, alignment="p")
    assert unit["I"] == approx([reference("work_units")[1]["I"]], abs=1e-8)
    assert len(set(ispi_mpi.extrapolate(archive)["method"])) == 8
    assert not archive.outdated().any()


def test_values_of_version_2():
    table = ispi_mpi.extrapolate(DATA / "format_2.h5")
    assert table.where(strain=3)["charge_p"].tolist() == [4]
    (row,) = table.where(method="sequential")
    assert row["spin_z_ap"] == (row["n_up_ap"] - row["n_down_ap"]) / 2 > 0.1
    spectrum = ispi_mpi.extrapolate(DATA / "format_2.h5", spectrum=True)
    assert spectrum["height_ap"] == approx(3 + np.cos([0, 0.5, 2]))


def test_version_1_grows_into_and_merges_with_version_2(tmp_path):
    old, units = copy_of("format_1.h5", tmp_path), stored(DATA / "format_1.h5")[0]
    config = write_config(tmp_path, method="sequential", model={"bias": 7}, measure="spin")
    assert ispi_mpi.run(config, old).computed == 2
    assert stored(old)[1] == 2
    assert_holds(old, units)
    merged = copy_of("format_1.h5", tmp_path / "merged.h5")
    assert ispi_mpi.merge([old, DATA / "format_2.h5"], merged).conflicts == ()
    assert_holds(merged, units)
    assert np.isfinite(ispi_mpi.extrapolate(merged).where(bias=7)["spin_z_p"]).all()


CRASHING = """
import os, signal, sys
from ispi_mpi.cli import main
name, calls = sys.argv[1], iter(range(int(sys.argv[2]), -1, -1))
real = getattr(os, name)
setattr(os, name, lambda *a: real(*a) if next(calls) else os.kill(os.getpid(), signal.SIGKILL))
main(sys.argv[3:])
"""


@pytest.mark.parametrize(
    ("call", "count"), [("pwrite", 1), ("pwrite", 6), ("fsync", 1), ("fsync", 2)]
)
def test_crash_during_the_upgrade_loses_nothing(tmp_path, call, count):
    old, config = (
        copy_of("format_1.h5", tmp_path),
        write_config(tmp_path, method="sequential", model={"bias": 7}),
    )
    run = cli(call, count, "run", config, "-o", old, command=[sys.executable, "-c", CRASHING])
    assert run.returncode == -9
    assert stored(old)[1] == (2 if (call, count) == ("fsync", 2) else 1)
    assert ispi_mpi.run(config, old).computed == 2
    assert_holds(old, stored(DATA / "format_1.h5")[0])
    assert sorted(os.listdir(tmp_path)) == ["config.yaml", "format_1.h5"]


def test_values_that_agree_to_twelve_digits_are_one_point():
    archive = ispi_mpi.read_archive(DATA / "format_1_corrected.h5")
    assert len(np.unique(archive.units["bias"][archive.units["U"] == 0.5])) == 2
    rows = ispi_mpi.extrapolate(archive).where(U=0.5)
    assert rows["method"].tolist() == ["ispi", "sequential"]
    assert np.isfinite(rows["I_p_err"]).all()


def test_corrected_results_are_flagged_and_can_be_computed_again(tmp_path, capsys):
    old = copy_of("format_1_corrected.h5", tmp_path)
    wrong = [row for row in ispi_mpi.extrapolate(old) if "outdated" in row["flag"]]
    assert {(row["method"], row["U"], row["temperature"]) for row in wrong} == {
        *((method, 0, 1e-20) for method in ("ispi", "modes", "analytic")),
        ("sequential", 10, 1e-20),
        ("cotunneling", 88, 1),
        ("cotunneling", 2000, 1),
    }
    main(["status", str(old)])
    assert "this release corrects 6 units" in capsys.readouterr().out

    configs = [ispi_mpi.parse_config(run.config) for run in ispi_mpi.read_archive(old).runs]
    assert [ispi_mpi.run(config, old, retry_failed=True).computed for config in configs] == [
        0,
        3,
        2,
        1,
    ]
    # A correction is no conflict, and wins in either order.
    merged = tmp_path / "m.h5"
    assert ispi_mpi.merge([DATA / old.name, old], merged).conflicts == ()
    table = ispi_mpi.extrapolate(merged)
    assert {flag.partition(":")[0] for flag in table["flag"]} == {"", "beyond its order"}
    assert table.where(U=0)["I_p"] == approx(0.1475836)
    assert table.where(U=88)["n_up_ap"] == approx(0.5)


def test_reading_an_archive_solves_nothing(monkeypatch):
    for method in METHODS.values():
        monkeypatch.setattr(method, "solve", None)
    assert ispi_mpi.read_archive(DATA / "format_1_corrected.h5").outdated().sum() == 6


FREE = {"U": 0, "epsilon0": 0, "bias": 1e-3, "temperature": 0, "polarization": 0}
HEATED = FREE | {"epsilon0": 100, "bias": 0, "temperature": 1e-4, "temperature_difference": 1e-4}


@pytest.mark.quick(0, 2, 3, 4, 5, 6, 8)
@pytest.mark.parametrize(
    ("sections", "flag"),
    [
        ({"method": "modes", "measure": ["dIdV", "spin"]}, ""),
        ({"method": "modes", "modes": {"t_m": 1}}, "outdated"),
        ({"method": "modes", "measure": "noise"}, "noise: outdated"),
        ({"method": "modes", "model": {"zeeman_x": 1e4, "temperature": 1e4}}, "outdated"),
        ({"method": "analytic", "model": {"U": 0}, "measure": ["noise", "thermoelectric"]}, ""),
        ({"method": "analytic", "model": FREE, "measure": "noise"}, "noise: outdated"),
        ({"method": "analytic", "model": HEATED}, "outdated"),
        ({"method": "ispi", "model": HEATED}, "outdated"),
        ({"method": "cotunneling", "model": {"U": 88, "epsilon0": 0, "bias": 0}}, ""),
    ],
)
def test_what_release_1_1_had_wrong_is_outdated(tmp_path, monkeypatch, sections, flag):
    config, archive = write_config(tmp_path, **sections), tmp_path / "a.h5"
    with monkeypatch.context() as earlier:
        earlier.setattr(METHODS[sections["method"]], "revision", 1)
        ispi_mpi.run(config, archive)
    (found,) = ispi_mpi.extrapolate(archive)["flag"]
    assert found.startswith(flag) if flag else "outdated" not in found
    assert bool(ispi_mpi.run(config, archive, retry_failed=True).computed) == bool(flag)
    assert not ispi_mpi.read_archive(archive).outdated().any()


def test_a_plateau_that_release_1_4_took_for_converged_is_outdated(tmp_path):
    model = {"U": [1, 20], "epsilon0": 0, "bias": 0, "temperature": 0.05, "alignment": "p"}
    config = write_config(tmp_path, model=model, method="modes", modes={"tolerance": [0.1, 0.02]})
    ispi_mpi.run(config, tmp_path / "a.h5")
    archive = ispi_mpi.read_archive(tmp_path / "a.h5")
    assert not archive.outdated().any()
    archive.units["revision"] = 2
    assert archive.units[archive.outdated()][["U", "tolerance"]].tolist() == [(20, 0.1)]
    archive.units["revision"] = 3
    assert not archive.outdated().any()


def test_the_slow_spin_that_release_1_8_left_unrelaxed_is_outdated(tmp_path):
    model = {"U": [30, 3e4], "epsilon0": 0, "bias": 0, "temperature": 30, "alignment": "p"}
    model |= {"gamma_left": 0, "zeeman": 30, "polarization": 0}
    config = write_config(tmp_path, model=model, method="modes", modes={"tolerance": 1e-2})
    ispi_mpi.run(config, tmp_path / "a.h5")
    archive = ispi_mpi.read_archive(tmp_path / "a.h5")
    deep = archive.units[archive.units["U"] == 3e4][0]
    assert deep["n_up"] == approx(1 / (1 + np.e), abs=deep["n_up_err"])
    assert not archive.outdated().any()
    archive.units["revision"] = 4
    assert archive.units[archive.outdated()]["U"].tolist() == [3e4]


def test_the_weak_lead_that_release_1_8_lost_is_outdated(tmp_path):
    model = {"gamma_left": [1e-100, 1e-8], "alignment": "p"}
    ispi_mpi.run(write_config(tmp_path, model=model, method="modes"), tmp_path / "a.h5")
    archive = ispi_mpi.read_archive(tmp_path / "a.h5")
    archive.units["revision"] = 4
    assert not archive.outdated().any()
    archive.units["gamma_left"] *= 1e-100
    assert archive.units[archive.outdated()]["gamma_left"] == approx([1e-200])
