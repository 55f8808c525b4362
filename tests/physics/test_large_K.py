"""ISPI with `K_max` at strong interaction, and the joint fit that extrapolates it."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.error_bars import large_K_statistics, misses_and_bars
from helpers.support import approx, parameters, reference, write_config

import ispi_mpi
from ispi_mpi.solvers.interface.work_units import State

# U = 4, ε0 = V = 1, T = 0.2, from another program.
TRUTH = next(row for row in reference("converged") if row["U"] == 4 and row["bias"] == 1)
NAMES = ("I_p", "n_up_p", "n_down_p")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large_K")
    config = write_config(
        folder, points=[parameters(TRUTH) | {"alignment": "p"}], ispi={"K_max": 8}
    )
    assert ispi_mpi.run(config, folder / "a.h5").exit_status == 0
    return ispi_mpi.read_archive(folder / "a.h5")


def row_of(archive, units):
    (row,) = ispi_mpi.extrapolate(replace(archive, units=units))
    return row


def assert_holds_the_truth(row, accuracy):
    assert row["I_p"] == approx(TRUTH["I_p"], rel=accuracy)
    assert row["I_p_err"] < 4 * accuracy * TRUTH["I_p"]
    assert "unconverged" not in row["flag"]
    for name in NAMES:
        assert abs(row[name] - TRUTH[name]) < row[f"{name}_err"]


def test_strong_interaction(archive):
    """One test, so that the units are computed once."""
    row = row_of(archive, archive.units)
    assert np.abs(archive.units["I"] / TRUTH["I_p"] - 1).min() > 0.03
    assert row["flag"] == ""
    assert_holds_the_truth(row, 0.005)
    check_a_unit_that_jumps(archive)
    check_a_unit_that_failed(archive)
    check_other_energy_units(archive, row)


def chosen(units):
    return (units["K"] == 8) & (units["t_K"] == 2)


def check_a_unit_that_jumps(archive):
    units = archive.units.copy()
    for name in ("I", "G"):
        units[name][chosen(units)] *= 1.05
    assert_holds_the_truth(row_of(archive, units), 0.01)


def check_a_unit_that_failed(archive):
    units = archive.units.copy()
    units["state"][chosen(units)], units["I"][chosen(units)] = State.UNCONVERGED, 1e6
    row = row_of(archive, units)
    assert row["flag"].startswith("failed: 1 of")
    assert_holds_the_truth(row, 0.01)


def check_other_energy_units(archive, row):
    energies = ("U", "epsilon0", "bias", "temperature", "gamma_left", "gamma_right")
    for scale in (1e-20, 1e9):
        units = archive.units.copy()
        for name in (*energies, "I", "I_up", "I_down"):
            units[name] *= scale
        units["t_K"] /= scale
        scaled = row_of(archive, units)
        assert scaled["I_p"] / scale == approx(row["I_p"], rel=1e-6)
        assert scaled["I_p_err"] / scale == approx(row["I_p_err"], rel=1e-3)


@pytest.mark.parametrize(
    ("U", "grid", "advice"),
    [(4, {}, "K_max: 9"), (4, {"K": [6, 7, 8]}, "K_max: 9"), (5, {"K_max": 9}, "above four times")],
)
def test_the_warning_names_the_setting_and_its_limit(tmp_path, U, grid, advice):
    (warning,) = ispi_mpi.plan(write_config(tmp_path, model={"U": U}, ispi=grid)).warnings
    assert advice in warning


def test_no_warning_within_its_reach(tmp_path):
    model = {"U": [-4, 0, 4], "temperature": [0.1, 1, 50], "polarization": [0, 0.5]}
    assert ispi_mpi.plan(write_config(tmp_path, model=model, ispi={"K_max": 9})).warnings == ()


@pytest.mark.slow
def test_bars_hold_on_random_points_that_did_not_tune_them(tmp_path):
    found = list(large_K_statistics(tmp_path, range(2000, 2024), ranks=2))
    clean = [(row, truth) for _, row, truth, _ in found if not row["flag"] + truth["flag"]]
    assert len(clean) >= 0.7 * len(found)
    for names in (["G_p", "G_ap"], ["TMR"], ["n_up_p", "n_down_p", "n_up_ap", "n_down_ap"]):
        in_bars = np.array([np.divide(*misses_and_bars(*pair, names)) for pair in clean])
        assert np.mean(in_bars <= 1) >= 0.9
        assert in_bars.max() < 3
