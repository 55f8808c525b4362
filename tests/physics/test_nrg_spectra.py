"""The spectral function of `nrg`, against another program, `modes` and exact results."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from helpers import near_equilibrium
from helpers.support import approx, bethe_susceptibility, extended_model, reference

from ispi_mpi import AnalyticSettings, Context, ModesSettings, NrgSettings, SpinValve, solve


def spectra(valve, omega, settings=None, **more):
    """The result, with both spins' values and errors as arrays."""
    settings = settings or NrgSettings()
    result = solve(valve, settings, measure="spectral_function", omega=omega, **more)
    names = "A_up", "A_down"
    return result, np.array([result[n] for n in names]), np.array([result.error(n) for n in names])


def equilibrium_references():
    tables = [list(rows) for _, rows in groupby(reference("spectral"), extended_model)]
    return [rows for rows in tables if not (rows[0]["bias"] or rows[0]["temperature_difference"])]


@pytest.mark.quick(0)
@pytest.mark.parametrize("rows", equilibrium_references())
def test_reference(rows):
    result, found, bars = spectra(extended_model(rows[0]), [row["omega"] for row in rows])
    truth = np.array([[row[name] for row in rows] for name in ("A_up", "A_down")])
    assert result.converged, result.message
    assert np.all(np.abs(found - truth) <= bars + [row["A_err"] for row in rows])
    assert np.abs(found - truth).max() < 0.02 * truth.max()


@pytest.mark.quick(0)
@pytest.mark.parametrize(
    "seed", [0, 1, 4, 6, *(pytest.param(n, marks=pytest.mark.slow) for n in range(11, 34))]
)
def test_bars_hold_the_spectra_of_modes(seed):
    own = near_equilibrium.compared(near_equilibrium.spectrum(seed), time_limit=20)
    assert not own.is_flagged
    assert own.error < 0.02
    assert np.mean(own.misses <= 1) > 0.97
    assert own.misses.max() < 2.5


@pytest.mark.integration
def test_narrow_peaks_far_from_the_fermi_level():
    """Here the self-energy has a pole close to the axis, which no polynomial could follow."""
    valve = SpinValve(200, 30, 0, 4, 0.3, 0.3, zeeman=2)
    omega = np.add.outer([-70, 130], np.linspace(-8, 8, 33)).ravel()
    (result, found, bars), (_, truth, own) = (
        spectra(valve, omega, settings) for settings in (NrgSettings(), ModesSettings())
    )
    assert result.converged
    assert np.all(np.abs(found - truth) <= bars + own)
    assert bars.max() < 0.02 * truth.max()


def test_fermi_liquid():
    """πγA = 1 − (1 + ũ²/2)(ω/Δ̃)², where Bethe's susceptibilities give Δ̃ and ũ."""
    spin, charge = (bethe_susceptibility(sign * 20 / np.pi) for sign in (1, -1))
    width, interaction = 2 / (spin + charge), (spin - charge) / (spin + charge)
    shares = np.array([0, 0.05, 0.1])
    result, found, bars = spectra(SpinValve(20, 0, 0, 0, 0, 0), width * shares)
    assert result.converged
    assert np.pi * found[:, 0] == approx(1, abs=1e-3)
    curvatures = (1 - found[0, 1:] / found[0, 0]) / shares[1:] ** 2
    assert (4 * curvatures[0] - curvatures[1]) / 3 == approx(1 + interaction**2 / 2, rel=0.03)
    assert bars.max() < 0.02 / np.pi


@pytest.mark.integration
def test_friedel_and_sum_rules_of_a_split_peak():
    """The occupations come from the density matrix, and the spectra from the self-energy."""
    valve = SpinValve(20, 1, 0, 0, 0.3, 0.3, zeeman=0.02)
    omega = 1e-4 * np.sinh(np.linspace(-22, 22, 4401))
    result, found, _ = spectra(valve, omega)
    assert result.converged, result.message
    filling, widths = result.values[6:], np.array([1.3, 0.7])
    assert np.pi * widths * found[:, 2200] == approx(np.sin(np.pi * filling) ** 2, rel=5e-3)
    weights = found * np.gradient(omega)
    assert weights.sum(axis=1) == approx(1, abs=5e-3)
    assert weights[:, :2200].sum(axis=1) == approx(filling, abs=5e-3)


@pytest.mark.integration
def test_a_peak_that_a_field_has_split():
    """A separate program, with a polynomial extrapolation, found a height of 0.40 to 0.41."""
    scale = 3.12e-5
    omega = scale * np.linspace(-20, 20, 201)
    valve = SpinValve(30, 0, 0, 0.05 * scale, 0, 0, zeeman=10 * scale)
    result, found, bars = spectra(valve, omega)
    assert result.converged, result.message
    assert np.pi * found.max() == approx(0.405, rel=0.05)
    assert found[0] == approx(found[1, ::-1], rel=1e-6)
    assert 7 < omega[found[0].argmax()] / scale < 10
    assert bars.max() < 0.05 * found.max()


@pytest.mark.integration
def test_a_step_that_is_too_sharp_is_flagged_within_its_bar():
    """Inelastic cotunnelling sets in at the splitting. Here `modes` resolves the step."""
    valve, omega = SpinValve(90, 25, 0, 0.02, 0.5, 0.5, zeeman=7.7), np.linspace(-8, -6, 41)
    result, found, bars = spectra(valve, omega)
    _, truth, own = spectra(valve, omega, ModesSettings(1e-3, time_limit=20))
    assert "too sharp" in result.problems["spectral_function"]
    assert np.all(np.abs(found - truth) <= bars + own)
    assert np.abs(found - truth).max() > 0.02 * truth.max()


def test_a_tiny_interaction_gives_the_free_spectrum():
    valve = SpinValve(1e-300, -0.7, 0, 1, 0.6, 0.3, 1.2, 0.7, 0.5)
    omega = np.array([-1e100, -3, 0, 1e-300, 0.4, 1e6])
    _, truth, _ = spectra(replace(valve, U=0), omega, AnalyticSettings())
    assert spectra(valve, omega, NrgSettings(1e-2))[1] == approx(truth, rel=1e-9)


@pytest.mark.parametrize(
    ("seconds", "memory", "limit"), [(1e-9, 4e9, "nrg.time_limit"), (60, 0, "memory limit")]
)
def test_without_a_rung_the_bar_is_the_whole_range(seconds, memory, limit):
    valve, settings = SpinValve(20, 0, 0, 0, 0, 0), NrgSettings(time_limit=seconds)
    result, found, bars = spectra(valve, [0, 1], settings, context=Context(memory))
    assert limit in result.problems["spectral_function"]
    assert found == approx(0.5 / np.pi) == bars


@pytest.mark.slow
def test_a_tight_tolerance_climbs_further():
    valve, omega = SpinValve(8, 1, 0, 0.05, 0.3, 0.3, zeeman=0.3), np.linspace(-1, 1, 41)
    _, truth, own = spectra(valve, omega, ModesSettings())
    result, found, bars = spectra(valve, omega, NrgSettings(1e-4, time_limit=1e3))
    assert "spectral_function" not in result.problems
    assert np.all(np.abs(found - truth) <= 1.5 * bars + own)
    assert bars.max() < 8e-3 * found.max() < spectra(valve, omega)[2].max()
