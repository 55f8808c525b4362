"""The low-rank kernel gives the same unit as the tree, and says so if it does not."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers.kernel_agreement import against_the_tree, difference
from helpers.support import LOPSIDED, TILTED, approx, extended_model, reference, write_config

import ispi_mpi
from ispi_mpi import IspiSettings, SpinValve, solve
from ispi_mpi.solvers.ispi import truncation
from ispi_mpi.solvers.ispi.kernels.low_rank import terms

SLOW = pytest.mark.slow


def both(valve, t_K, K, t_m=math.inf):
    return (
        solve(valve, IspiSettings(t_K, K, t_m, k), measure="spin") for k in ("low_rank", "tree")
    )


@pytest.mark.quick(0)
@pytest.mark.parametrize("row", reference("large_units"), ids=lambda row: f"{row['K']:g}")
def test_large_units_of_a_separate_program(row):
    given = row | {f"polarization_{side}": row["polarization"] for side in ("left", "right")}
    result = solve(extended_model(given), IspiSettings(row["t_K"], int(row["K"])))
    assert result.converged
    assert result.diagnostics["kernel"].startswith("low_rank")
    assert result["I"] == approx(row["I"], rel=1e-7)
    for name in ("n_up", "n_down"):
        assert result[name] == approx(row[name], abs=1e-7)


@pytest.mark.integration
@pytest.mark.parametrize("count", [60, pytest.param(1000, marks=SLOW)])
def test_random_units_agree_with_the_tree(count):
    from_tree, settled, converged = np.transpose(list(map(against_the_tree, range(count))))
    assert np.mean(converged * (from_tree < 1e-7)) >= 0.99
    assert 1e-12 < np.median(settled) < settled[converged == 1].max() < 1e-7


@pytest.mark.parametrize(
    "change",
    [
        {"U": 1e-12},
        {"U": 0},
        {"bias": 0, "temperature": 0},
        {"bias": 1e6},
        {"bias": 1e-12},
        {"temperature": 1e6},
        {"epsilon0": 1e4},
        {"gamma_left": 1e-9},
        {"gamma_left": 1e3, "gamma_right": 1e3},
        {"polarization_left": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("valve", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_extremes(valve, change):
    found, tree = both(replace(valve, temperature_difference=0, **change), 1.5, 3)
    assert found.converged
    assert difference(found, tree) < 1e-7


def test_a_current_that_symmetry_forbids_is_not_flagged():
    found, _ = both(SpinValve(2, 0, 0, 0.3, 0.5, 0.5, temperature_difference=0.2), 2, 4)
    assert found.converged
    assert abs(found["I"]) < 1e-12


@pytest.mark.parametrize("scale", [1e-9, 1e5])
@pytest.mark.parametrize("valve", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_another_energy_unit_keeps_the_same_terms(valve, scale):
    energies = ("U", "epsilon0", "bias", "temperature", "gamma_left", "gamma_right", "zeeman")
    energies += ("zeeman_x", "zeeman_y", "temperature_difference")
    scaled = replace(valve, **{name: scale * getattr(valve, name) for name in energies})
    plain, other = next(both(valve, 1.5, 4)), next(both(scaled, 1.5 / scale, 4))
    assert other.diagnostics["states"] == plain.diagnostics["states"]
    assert other["G"] == approx(plain["G"], rel=1e-9)


def test_a_truncation_that_unitarity_cannot_see_is_flagged(monkeypatch):
    monkeypatch.setattr(truncation, "_COARSE", (0.1, 1e-2))
    monkeypatch.setattr(truncation, "_LOOSEST", 1e-3)
    monkeypatch.setattr(truncation, "_TIGHTEST", 1e-3)
    found, tree = both(LOPSIDED, 2, 4)
    assert found.diagnostics["unitarity"] < 1e-12
    assert 1e-6 < difference(found, tree) < found.diagnostics["truncation"]
    assert not found.converged
    assert "low-rank truncation error" in found.message


def test_a_misjudged_importance_brings_more_terms(monkeypatch):
    usual, tree = both(LOPSIDED, 2, 4)
    exact = terms._Sample.typical
    monkeypatch.setattr(terms._Sample, "typical", lambda *arguments: exact(*arguments) / 10)
    found, _ = both(LOPSIDED, 2, 4)
    assert found.diagnostics["threshold"] < usual.diagnostics["threshold"] / 10
    assert found.converged
    assert difference(found, tree) < 1e-7


@pytest.mark.quick(0)
@pytest.mark.parametrize("most", [5, 300])
def test_with_too_many_terms_auto_falls_back_on_the_tree(monkeypatch, most):
    monkeypatch.setattr(terms, "MOST_TERMS", most)
    weak = replace(LOPSIDED, U=0.5, temperature=0.1)
    result = solve(weak, IspiSettings(1.5, 7))
    assert result.converged
    assert result.diagnostics["kernel"].startswith("tree")
    if most == 5:
        with pytest.raises(ArithmeticError, match="too many terms"):
            solve(weak, IspiSettings(1.5, 9))
    else:
        assert "truncation" in solve(weak, IspiSettings(1.5, 7, kernel="low_rank")).message


def test_units_count_as_done_whichever_kernel_made_them(tmp_path):
    def run(kernel, archive):
        grid = {"t_K": 1.5, "K": [3, 4], "kernel": kernel}
        return ispi_mpi.run(write_config(tmp_path, ispi=grid), tmp_path / archive).computed

    assert [run("tree", "a.h5"), run("low_rank", "b.h5")] == [4, 4]
    assert [run(k, archive) for k in ("auto", "lapack") for archive in ("a.h5", "b.h5")] == [0] * 4
    assert run("low_rank", "a.h5") == 0
    archives = [tmp_path / "a.h5", tmp_path / "b.h5"]
    assert ispi_mpi.merge(archives, tmp_path / "c.h5").conflicts == ()
