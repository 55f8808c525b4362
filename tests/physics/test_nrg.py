"""The numerical renormalisation group against other programs, `modes`, and exact results."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.cold_truths import STATE, is_converged, misses_in_bars, moderate_point, solved
from helpers.support import approx, bethe_susceptibility, cases, extended_model, reference

from ispi_mpi import (
    AnalyticSettings,
    CotunnelingSettings,
    ModesSettings,
    NrgSettings,
    SpinValve,
    solve,
)

ROUGH = NrgSettings(1e-2)


def kondo_scale(U):
    return np.sqrt(U / 2) * np.exp(-np.pi * U / 8 + np.pi / (2 * U))


@pytest.mark.parametrize("row", cases(reference("cold"), lambda row: row["U"] != 50))
def test_cold_reference(row):
    """Each error of the table is the distance between just two runs, so twice that is allowed."""
    result = solve(extended_model(row), NrgSettings(), measure="thermoelectric")
    assert result.converged, result.message
    assert result.error("G") <= 1e-3 * result["G"]
    G, bar = 2 * np.pi * result["G"], 2 * np.pi * result.error("G")
    assert approx(row["G_e2_h"], abs=bar + 2 * row["G_err"]) == G
    for name in ("n_up", "n_down", "thermopower"):
        own = row["thermopower_err" if name == "thermopower" else "n_err"]
        assert result[name] == approx(row[name], abs=result.error(name) + 2 * own), name


@pytest.mark.parametrize("row", cases(reference("nrg"), lambda row: row["U"] not in (0, 16)))
def test_nrg_ljubljana(row):
    p = row["polarization"]
    model = SpinValve(row["U"], row["epsilon0"], 0, row["temperature"], p, p, zeeman=row["zeeman"])
    result = solve(model, NrgSettings())
    assert result.converged, result.message
    assert 2 * np.pi * result["G"] == approx(row["G_e2_h"], rel=3e-3)
    assert result.values[6:] == approx([row["n_up"], row["n_down"]], abs=1e-3)


@pytest.mark.integration
@pytest.mark.parametrize("count", [2, pytest.param(60, marks=pytest.mark.slow)])
def test_bars_hold_the_results_of_modes(tmp_path, count):
    points = [moderate_point(seed) for seed in range(count)]
    found = solved(tmp_path, points, "nrg", ranks=0)
    truths = solved(tmp_path, points, "modes", ranks=0, tolerance=1e-4, time_limit=5)
    assert all(map(is_converged, found))
    assert np.mean(list(map(is_converged, truths))) > 0.6
    misses = misses_in_bars(found, truths, ["G", "G_up", *STATE, "thermopower"])
    assert np.all(np.mean(misses <= 1, axis=0) >= 0.9)
    assert misses.max() < 3


@pytest.mark.integration
def test_thermal_conductance_is_that_of_modes_or_is_left_out():
    model = SpinValve(4, 3, 0, 0.3, 0.5, 0.5, 1.4, 0.6, 0.3)
    both = NrgSettings(), ModesSettings()
    found, truth = (solve(model, settings, measure="thermoelectric") for settings in both)
    for name in ("thermopower", "thermal_conductance", "ZT"):
        assert abs(found[name] - truth[name]) < found.error(name) < 0.02 * truth[name], name
    unlike = solve(replace(model, alignment="ap"), ROUGH, measure="thermoelectric")
    assert unlike.converged
    assert np.isnan([unlike["thermal_conductance"], unlike["ZT"]]).all()
    assert unlike.notes["thermoelectric"].startswith("not available")


def test_slope_noise_and_spin_are_those_of_modes():
    model, names = SpinValve(-3, 0.4, 0, 0.2, 0.6, 0.3, zeeman=1, alignment="ap"), ["dIdV", "noise"]
    found, truth = (solve(model, s, measure=[*names, "spin"]) for s in (ROUGH, ModesSettings()))
    for name in (*names, "spin_x", "spin_y", "spin_z", "I"):
        assert abs(found[name] - truth[name]) <= found.error(name) + truth.error(name), name
        assert found.error(name) <= 0.01 * abs(truth[name]), name


@pytest.mark.integration
@pytest.mark.parametrize(
    ("U", "epsilon0", "p", "zeeman"),
    [
        pytest.param(30, 8, 0, 0, marks=pytest.mark.slow),
        pytest.param(-12, 0.01, 0.3, 2, marks=pytest.mark.slow),
        (1e5, 5e4 - 4, 0, 0),
        pytest.param(20, 5, 0.3, 0.21, marks=pytest.mark.slow),
        pytest.param(50, 0, 0, 3e-8, marks=pytest.mark.slow),
    ],
)
def test_friedel_sum_rule(U, epsilon0, p, zeeman):
    """The conductance comes from the self-energy, and the occupation from the density matrix."""
    result = solve(SpinValve(U, epsilon0, 0, 0, p, p, zeeman=zeeman), NrgSettings())
    assert result.converged, result.message
    for spin in ("up", "down"):
        expected = np.sin(np.pi * result[f"n_{spin}"]) ** 2
        assert 2 * np.pi * result[f"G_{spin}"] == approx(expected, rel=2e-3)


@pytest.mark.integration
@pytest.mark.parametrize(
    ("U", "field", "sign", "factor"),
    [
        (4, "epsilon0", -1, 1),
        (4, "zeeman", 1, 2),
        pytest.param(12, "zeeman", 1, 2, marks=pytest.mark.slow),
    ],
)
def test_bethe_ansatz_susceptibilities(U, field, sign, factor):
    step = 0.01 * (kondo_scale(U) if field == "zeeman" else 1)  # of the scale of each response
    result = solve(replace(SpinValve(U, 0, 0, 0, 0, 0), **{field: step}), NrgSettings())
    susceptibility = -factor * np.pi * (result["n_up"] - 0.5) / step
    assert susceptibility == approx(bethe_susceptibility(sign * U / np.pi), rel=0.002)


@pytest.mark.integration
@pytest.mark.parametrize("U", [20, pytest.param(50, marks=pytest.mark.slow)])
def test_fermi_liquid(U):
    """G = G₀ [1 − (π⁴/16)(T/T₀)²], and Wiedemann and Franz's law holds."""
    T = 0.02 * kondo_scale(U)
    result = solve(SpinValve(U, 0, 0, T, 0, 0), NrgSettings(), measure="thermoelectric")
    assert (1 - np.pi * result["G"]) / 0.02**2 == approx(np.pi**4 / 16, rel=0.02)
    assert result["thermal_conductance"] / (T * result["G"]) == approx(np.pi**2 / 3, rel=0.01)


@pytest.mark.integration
@pytest.mark.parametrize(
    ("U", "epsilon0", "p"), [(100, 1e-3, 0), pytest.param(-100, 0, 0.4, marks=pytest.mark.slow)]
)
def test_a_symmetry_keeps_rounding_from_splitting_the_doublet(U, epsilon0, p):
    result = solve(SpinValve(U, epsilon0, 0, 0, p, p), ROUGH)
    assert result.converged, result.message
    assert np.pi * result["G"] == approx(1, abs=1e-3)


def test_a_splitting_below_the_rounding_is_flagged():
    # The field is a thousandth of the Kondo scale, so the conductance is 2e²/h.
    result = solve(SpinValve(100, 0, 0, 0, 0, 0, zeeman=6e-20), NrgSettings())
    assert not result.converged
    assert "rounding" in result.message
    assert abs(result["G"] - 1 / np.pi) <= result.error("G")
    assert abs(result["n_up"] - 0.5) <= result.error("n_up")


@pytest.mark.slow
def test_a_kondo_scale_beyond_the_longest_chain_is_flagged():
    result = solve(SpinValve(1e4, 0, 0, 0, 0, 0), NrgSettings())
    assert "Kondo scale is below" in result.message
    assert not result.converged
    assert abs(result["G"] - 1 / np.pi) <= result.error("G")


@pytest.mark.parametrize(
    ("U", "epsilon0"), [(100, 0), pytest.param(-60, 2, marks=pytest.mark.slow)]
)
def test_weak_leads_give_cotunneling(U, epsilon0):
    model = SpinValve(U, epsilon0, 0, 1, 0.5, 0.5, 1e-5, 1e-5)
    result, series = solve(model, ROUGH), solve(model, CotunnelingSettings())
    assert result.converged
    assert abs(result["G"] - series["G"]) < result.error("G")
    assert result.values[6:] == approx(series.values[6:], abs=1e-4)


@pytest.mark.quick(0)
@pytest.mark.parametrize(("U", "temperature"), [(1e-300, 0), (1e-9, 1e6)])
def test_tiny_interaction_gives_the_free_dot(U, temperature):
    model = SpinValve(U, -0.7, 0, temperature, 0.6, 0.3, 1.2, 0.7, 0.5)
    result, free = solve(model, ROUGH), solve(replace(model, U=0), AnalyticSettings())
    assert result.converged
    assert np.all(np.abs(result.values - free.values) <= result.errors)


@pytest.mark.integration
def test_another_energy_unit_changes_nothing():
    def solved_in(unit):
        model = SpinValve(8 * unit, unit, 0, 0.1 * unit, 0, 0, unit, 0.5 * unit)
        result = solve(model, ROUGH, measure="thermoelectric")
        return [result["G"], result["n_up"], result["thermal_conductance"] / unit]

    assert solved_in(1.6e-22) == approx(solved_in(1), rel=1e-6)


def test_half_metals_and_closed_leads():
    blocked = solve(
        SpinValve(4, 0.3, 0, 0.5, 1, 1, alignment="ap"), ROUGH, measure="thermoelectric"
    )
    assert blocked.converged
    assert (blocked["G"], blocked.error("G")) == (0, 0)
    assert blocked["n_up"] == approx(
        solve(SpinValve(4, 0.3, 0, 0.5, 0, 0), ModesSettings())["n_up"], abs=1e-3
    )
    assert blocked.notes["thermoelectric"] == "undefined: no current can flow"
    for model in (SpinValve(4, 0.3, 0, 0.5, 1, 1), SpinValve(4, 0.3, 0, 0.5, 0, 0, 0, 0)):
        found, usual = (solve(model, settings) for settings in (ROUGH, ModesSettings()))
        assert "decoupled spin" in found.message == usual.message
        np.testing.assert_array_equal(found.values, usual.values)


@pytest.mark.integration
@pytest.mark.parametrize("row", cases(reference("nrg_tmr"), lambda row: row["U"] != 2))
def test_tmr_of_nrg_ljubljana(row):
    valves = (SpinValve(row["U"], 0, 0, 0.2, 0.5, 0.5, alignment=a) for a in ("p", "ap"))
    parallel, antiparallel = (solve(valve, NrgSettings())["G"] for valve in valves)
    assert 1 - antiparallel / parallel == approx(row["TMR"], abs=3e-4)
