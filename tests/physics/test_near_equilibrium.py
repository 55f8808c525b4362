"""`nrg` under a weak tip, at a small bias, and about any spin axis."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import near_equilibrium
from helpers.near_equilibrium import STATE
from helpers.support import approx, assert_within_bars, bethe_susceptibility

from ispi_mpi import AutoSettings, ModesSettings, NrgSettings, SpinValve, solve

ROUGH = NrgSettings(1e-2)
TRUTH = ModesSettings(2e-4)
# A Kondo peak at T = T_K/5, and V = T_K.
KONDO_TIP = SpinValve(20, 0, 1.3279e-3, 2.6558e-4, 0, 0, 0.002, 1.998, bias_split=1)


def assert_as_modes(valve, names, settings=ROUGH, **asked):
    found, truth = (solve(valve, own, **asked) for own in (settings, TRUTH))
    for name in names:
        assert_within_bars(found, name, truth[name], truth.error(name))
    return found


def random_cases():
    slow = (pytest.param(n, marks=pytest.mark.slow) for n in range(3, 20))
    return [0, 1, 2, *slow]


@pytest.mark.integration
@pytest.mark.parametrize("seed", random_cases())
@pytest.mark.parametrize("kind", ["weak_tip", "small_bias", "tilted_leads"])
def test_bars_hold_the_results_of_modes_flagged_or_not(kind, seed):
    own = near_equilibrium.compared(getattr(near_equilibrium, kind)(seed), time_limit=20)
    assert own.misses.max() < 1.5
    assert own.is_flagged or own.error < (0.02 if kind == "weak_tip" else 3e-3)


@pytest.mark.quick(0)
@pytest.mark.parametrize(
    "valve",
    [
        SpinValve(6, 0, 0.6, 0.1, 0, 0, 0.004, 2, bias_split=1),
        SpinValve(8, 1, -0.3, 0.1, 0.3, 0.8, 2, 0.003, 0.2, 0, "ap"),  # a polarized tip, right
        SpinValve(30, 5, 18, 0.5, 0, 0, 0.004, 2),  # the level moves with the bias
        SpinValve(6, 1, 0.5, 0.2, 0.7, 0.3, 0.004, 2, 0, 1, "ap", angle=60),
    ],
)
def test_a_weak_tip_is_that_of_modes(valve):
    names = ("I", "I_up", "I_down", "dIdV", *STATE)
    found = assert_as_modes(valve, names, measure=["dIdV", "spin", "double_occupancy"])
    assert found.error("dIdV") < 0.03 * found["dIdV"]


@pytest.mark.integration
def test_the_spectrum_under_a_tip_counts_from_the_zero_of_the_potentials():
    valve, omega = SpinValve(6, 0.5, 1, 0.1, 0, 0, 0.002, 2), np.linspace(-1.5, 1.5, 31)
    found = assert_as_modes(valve, ["A_up"], measure="spectral_function", omega=omega)
    assert omega[found["A_up"].argmax()] == approx(-0.4, abs=0.11)


@pytest.mark.integration
def test_a_tip_reads_the_kondo_peak_as_a_fermi_liquid():
    """dI/dV = G₀ [1 − (1 + ũ²/2)(V/Δ̃)²] at T = 0, with ũ = 1 and Δ̃ = 4T_K/π."""
    width = 2 / bethe_susceptibility(20 / np.pi)
    result = solve(replace(KONDO_TIP, bias=0.12 * width, temperature=0), ROUGH, measure="dIdV")
    unitary = 0.002 * 1.998 / np.pi
    assert result.converged
    assert 1 - result["dIdV"] / unitary == approx(1.5 * 0.12**2, rel=0.1)
    assert 1 - result["G"] / unitary == approx(0.5 * 0.12**2, rel=0.1)


def test_auto_takes_the_tip_where_modes_cannot_go():
    result = solve(KONDO_TIP, AutoSettings(1e-2, time_limit=15), measure="dIdV")
    assert (result.converged, result.solvers) == (True, {"": "nrg", "dIdV": "nrg"})
    assert result.error("dIdV") < 0.02 * result["dIdV"]


def test_auto_keeps_its_tolerance_where_modes_is_quick():
    valve = replace(KONDO_TIP, U=6, bias=0.6, temperature=0.1)
    result = solve(valve, AutoSettings(), measure="spectral_function", omega=[0])
    assert set(result.solvers.values()) == {"modes"}


@pytest.mark.integration
def test_a_tip_that_pumps_the_spin_is_flagged_within_its_bar():
    valve = SpinValve(30, 0, 12, 1, 0.8, 0, 0.05, 2, bias_split=1)
    found, truth = (solve(valve, s, measure="dIdV") for s in (ROUGH, TRUTH))
    assert "too far from equilibrium" in found.message
    for name in ("I", "dIdV", "n_up"):
        assert 0.02 * truth[name] < abs(found[name] - truth[name]) < found.error(name), name


def test_a_tiny_bias_has_the_linear_response():
    valve = SpinValve(20, 0, 1e-7, 2e-4, 0, 0)
    result = solve(valve, AutoSettings(1e-2, time_limit=15), measure=["dIdV", "noise"])
    assert result.converged
    assert set(result.solvers.values()) == {"nrg"}
    # From a separate program.
    found = result["I"] / 1e-7, result["dIdV"], result["noise"] / 8e-4
    assert 2 * np.pi * np.array(found) == approx(1.819, rel=3e-3)


@pytest.mark.parametrize(
    ("U", "bias", "slope"), [(2, 0.0408145, 0.998388), (4, 0.0247682, 0.997103)]
)
def test_the_bar_of_a_small_bias_covers_oguris_law(U, bias, slope):
    result = solve(SpinValve(U, 0, bias, 0, 0, 0), ROUGH, measure="dIdV")
    assert np.pi * result["dIdV"] == approx(1, abs=3e-4)
    assert 1 - slope < np.pi * result.error("dIdV") < 0.03


def test_a_bias_beyond_the_linear_response_is_flagged_within_its_bar():
    valve = SpinValve(8, 4.5, 0.2, 0.4, 0.5, 0.5, 0.5, 1.2, bias_split=1)
    found, truth = (solve(valve, settings) for settings in (ROUGH, TRUTH))
    assert "too far from equilibrium" in found.message
    assert 0.02 * truth["G"] < abs(found["G"] - truth["G"]) < found.error("G")


def test_auto_turns_the_spin_axis():
    valve, settings = SpinValve(20, 0, 0, 2e-4, 0, 0), AutoSettings(1e-2, time_limit=15)
    along_z, turned = (
        solve(replace(valve, **field), settings, measure="spin")
        for field in ({"zeeman": 1e-3}, {"zeeman_x": 6e-4, "zeeman_y": -8e-4})
    )
    assert (turned.converged, turned.solvers[""]) == (True, "nrg")
    assert 2 * np.pi * turned["G"] == approx(1.505, rel=3e-3)  # from a separate program
    spin = [turned[f"spin_{axis}"] for axis in "xyz"]
    assert spin == approx(along_z["spin_z"] * np.array([0.6, -0.8, 0]), abs=1e-6)


@pytest.mark.quick(0)
@pytest.mark.parametrize(
    "valve",
    [
        SpinValve(3, 1, 0, 0.2, 0, 0, 1.3, 0.6, 0.3, zeeman_x=0.5, zeeman_y=-0.2),
        SpinValve(3, 1, 0, 0.2, 0, 0.6, 1.3, 0.6, alignment="ap", angle=50, exchange_right=0.4),
    ],
)
def test_a_turned_axis_is_exact_at_any_temperature(valve):
    asked = {"measure": ["spin", "double_occupancy", "thermoelectric"]}
    assert_as_modes(valve, ("G", "G_up", "G_down", *STATE, "thermopower"), NrgSettings(), **asked)


def test_tilted_leads_in_the_fermi_liquid():
    valve = SpinValve(
        4, E0=-1, bias=0, temperature=0.001, polarization=0.6, alignment="ap", angle=90
    )
    result = solve(valve, NrgSettings())
    assert_within_bars(result, "G", 1.28636 / (2 * np.pi))  # from a separate program
    assert result.error("G") < 1e-3 * result["G"]


@pytest.mark.integration
def test_tilted_leads_have_the_state_and_spectra_of_modes():
    """The field lies along the summed polarization, to the digits that someone would type."""
    valve = SpinValve(3, 1, 0, 0.01, 0.5, 0.5, 1, 1, 0.2598, 0.5, "ap", angle=60, zeeman_x=0.15)
    asked = {"measure": ["spin", "double_occupancy", "spectral_function"], "omega": [-1, 0, 2]}
    assert_as_modes(valve, ("G", "G_up", "G_down", *STATE, "A_up", "A_down"), **asked)


@pytest.mark.integration
def test_179_degrees_is_close_to_180():
    valve = SpinValve(20, 0, 0, 2e-4, 0.5, 0.5, alignment="ap")
    opposite, tilted = (solve(replace(valve, angle=a), AutoSettings()) for a in (180, 179))
    assert tilted.solvers == {"": "nrg"}
    assert_within_bars(tilted, "G", opposite["G"])


def test_a_precessing_spin_flags_the_current_alone():
    valve = SpinValve(12, 3, 0, 0.5, 0.7, 0.7, alignment="ap", angle=120)
    found, truth = (solve(valve, settings, measure="spin") for settings in (ROUGH, TRUTH))
    assert "precesses" in found.message
    assert (found.notes, found.problems) == ({"spin": ""}, {})
    for name in ("G", "G_up", "spin_x", "spin_z"):
        assert abs(found[name] - truth[name]) < found.error(name) + truth.error(name), name
    assert solve(valve, AutoSettings()).solvers == {"": "modes"}
