"""The whole ISPI pipeline with default settings, against converged values of another program."""

import numpy as np
import pytest
from helpers.error_bars import HELD_OUT, default_ispi, misses_in_bars
from helpers.support import POINT, approx, parameters, reference, write_config

import ispi_mpi
from ispi_mpi.cli import main

ROWS = reference("converged")
WITHIN_REACH = [row for row in ROWS if row["set"] != "strong"]


def extrapolated(folder, rows, scheme="plateau", **sections):
    config = write_config(folder, points=[parameters(row) for row in rows], **sections)
    ispi_mpi.run(config, folder / "a.h5")
    table = ispi_mpi.extrapolate(folder / "a.h5", scheme)
    return [next(iter(table.where(**parameters(row)))) for row in rows]


def column(rows, *names):
    return np.array([[row[name] for name in names] for row in rows])


def test_the_default_grid_meets_the_reference(tmp_path):
    rows = WITHIN_REACH[:2]
    for row, found in zip(rows, extrapolated(tmp_path, rows)):
        assert not found["flag"]
        for name in ("I_p", "I_ap"):
            assert abs(found[name] - row[name]) < found[f"{name}_err"] < 0.01 * row[name]


@pytest.mark.integration
def test_accuracy_and_error_bars(tmp_path):
    found = extrapolated(tmp_path, WITHIN_REACH)
    truth = column(WITHIN_REACH, "I_p", "I_ap")
    error = np.abs(column(found, "I_p", "I_ap") / truth - 1)
    bar = column(found, "I_p_err", "I_ap_err") / truth
    flagged = column(found, "flag")[:, 0] != ""
    assert error.max() < 0.01
    assert np.median(error) < 0.001
    assert np.abs(column(found, "TMR") - column(WITHIN_REACH, "TMR")).max() < 0.01
    assert np.mean(error <= bar) >= 0.9
    assert np.all(error[~flagged] < 3 * bar[~flagged])
    assert np.median(bar) < 0.003
    assert flagged.mean() <= 0.1

    names = [f"n_{spin}_{alignment}" for spin in ("up", "down") for alignment in ("p", "ap")]
    miss = np.abs(column(found, *names) - column(WITHIN_REACH, *names))
    bars = column(found, *(f"{name}_err" for name in names)) + column(WITHIN_REACH, "n_err")
    assert np.mean(miss <= bars) >= 0.9


@pytest.mark.integration
def test_beyond_its_reach_the_bar_grows_or_the_row_is_flagged(tmp_path):
    strong = [row for row in ROWS if row["set"] == "strong"]
    for row, found in zip(strong, extrapolated(tmp_path, strong)):
        for name in ("I_p", "I_ap"):
            assert found["flag"] or abs(found[name] - row[name]) < 3 * found[f"{name}_err"]


def test_bar_covers_the_occupation_of_a_weakly_coupled_spin(tmp_path):
    model = {"epsilon0": 1.5, "temperature": 3, "polarization": 0.97, "alignment": "p"}
    ispi_mpi.run(write_config(tmp_path, model=model, method=["ispi", "modes"]), tmp_path / "a.h5")
    ispi, modes = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert 1e-3 < abs(ispi["n_down_p"] - modes["n_down_p"]) < ispi["n_down_p_err"]


def test_paper_scheme_is_two_linear_regressions(tmp_path):
    times, row = [0.8, 1, 1.2, 1.5], WITHIN_REACH[1]
    (found,) = extrapolated(tmp_path, [row], "paper", ispi={"t_K": times, "K": [3, 4, 5]})
    units = ispi_mpi.export(tmp_path / "a.h5").where(alignment="p")
    fits = [units.where(t_K=t) for t in times]
    fits = [np.polyfit((f["t_K"] / f["K"]) ** 2, f["I"], 1, cov=True) for f in fits]
    line, covariance = np.polyfit(1 / np.array(times), [f[0][1] for f in fits], 1, cov=True)
    weights = np.polyfit(1 / np.array(times), np.eye(4), 1)[1]
    variance = covariance[1, 1] + weights**2 @ [f[1][1, 1] for f in fits]
    assert found["I_p"] == approx(line[1], rel=1e-10)
    assert found["I_p_err"] == approx(np.sqrt(variance), rel=1e-5)
    assert found["I_p"] == approx(row["I_p"], rel=0.02)


def test_transient_runs_from_the_free_to_the_stationary_state(tmp_path):
    config = write_config(tmp_path, ispi={"t_m": [0.01, 12]})
    ispi_mpi.run(config, tmp_path / "a.h5")
    early, late = ispi_mpi.extrapolate(tmp_path / "a.h5")
    free = ispi_mpi.SpinValve(0, POINT["epsilon0"], POINT["bias"], 0.2, 0.5, 0.5).channel(1)
    assert (early["t_m"], late["t_m"], early["flag"], late["flag"]) == (0.01, 12, "", "")
    assert early["n_up_p"] == approx(free.occupation, abs=1e-4)
    assert abs(late["n_up_p"] - WITHIN_REACH[1]["n_up_p"]) < min(late["n_up_p_err"], 1e-3)


@pytest.mark.integration
@pytest.mark.parametrize("count", [15, pytest.param(len(HELD_OUT), marks=pytest.mark.slow)])
def test_no_unflagged_value_of_a_held_out_point_is_three_bars_off(tmp_path, count):
    found = default_ispi(tmp_path, HELD_OUT[:count])
    clean = np.array([not row["flag"] for row in found])
    assert clean.mean() >= 0.5
    for misses in misses_in_bars(found, HELD_OUT[:count]):
        assert misses[clean].max() < 3
        assert np.mean(misses[clean] <= 1) >= 0.9


@pytest.mark.quick(0, 3)
@pytest.mark.parametrize(
    ("model", "grid", "reason", "flags"),
    [
        (
            {"U": 2, "temperature": 1, "gamma_left": 1e-3, "gamma_right": 1e-3},
            {},
            "memory outlasts t_K",
            ["memory outlasts t_K", "occupation's error leaves it undetermined"],
        ),
        ({}, {"t_K": [0.2, 0.3, 0.4]}, "memory outlasts t_K", ["memory outlasts t_K"]),
        ({"U": 8}, {}, "|U| is above twice", ["error above 4%"]),
        ({"temperature": 0, "U": 2}, {}, "T is below Gamma/10", ["error bar can be too small"]),
    ],
)
def test_beyond_its_reach_it_says_so_before_and_after(tmp_path, capsys, model, grid, reason, flags):
    config = write_config(tmp_path, model=model, ispi=grid | {"K": [3, 4, 5]})
    for command in (["plan", config], ["run", config, "-o", tmp_path / "a.h5"]):
        main(list(map(str, command)))
        printed = "".join(capsys.readouterr()).partition("units to compute")[0]
        assert "2 of 2 currents are outside ISPI's reach" in printed
        assert reason in printed
        assert "use method: modes" in printed
    (row,) = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert [flag for flag in flags if flag not in row["flag"]] == []


def test_no_warning_within_reach(tmp_path):
    model = {"U": [0, 2], "temperature": [0.1, 1, 50], "polarization": [0, 0.5]}
    assert ispi_mpi.plan(write_config(tmp_path, model=model)).warnings == ()
