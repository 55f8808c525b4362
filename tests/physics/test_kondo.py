"""`measure: kondo`, against the Bethe ansatz, closed forms and `modes`."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.support import approx, assert_within_bars, bethe_susceptibility
from scipy.special import digamma, loggamma

from ispi_mpi import AutoSettings, ModesSettings, NrgSettings, SpinValve, solve
from ispi_mpi.solvers.nrg.kondo import nearest_peak

NAMES = ("T_K", "kondo_width", "spin_susceptibility", "entropy")


def kondo(valve, settings=None):
    return solve(valve, settings or NrgSettings(), measure="kondo")


@pytest.mark.quick(0)
@pytest.mark.parametrize("U", [4, 30])
def test_bethe_ansatz(U):
    """At low T the entropy follows from the two susceptibilities too."""
    spin, charge = (bethe_susceptibility(sign * U / np.pi) for sign in (1, -1))
    T_K = np.pi / (2 * spin)
    result = kondo(SpinValve(U, 0, 0, 0.01 * T_K, 0, 0))
    assert_within_bars(result, "T_K", T_K)
    assert result.error("T_K") < 0.01 * T_K
    assert result["spin_susceptibility"] == approx(1 / (4 * T_K), rel=0.01)
    assert_within_bars(result, "entropy", np.pi / 3 * (spin + charge) * 0.01 * T_K)


@pytest.mark.integration
def test_a_kondo_scale_below_the_rounding_of_a_field():
    result = kondo(SpinValve(100, 0, 0, 1e-3, 0, 0), NrgSettings(1e-2))
    haldane = np.sqrt(50) * np.exp(-np.pi * 100 / 8 + np.pi / 200)
    assert result.converged
    assert result["T_K"] == approx(haldane, rel=0.01)
    # A free spin, with Curie's law less its logarithmic correction.
    assert result["entropy"] == approx(np.log(2), abs=2e-3)
    assert 4e-3 * result["spin_susceptibility"] == approx(1 - 1 / np.log(1e-3 / haldane), rel=0.01)


def test_without_interaction():
    valve = SpinValve(0, 0.3, 0, 0.3, 0.5, 0.5, zeeman=0.6)
    levels, widths = np.array([0.6, 0]), np.array([1.5, 0.5])
    z = (widths + 1j * levels) / (2 * np.pi * 0.3)
    entropy = np.log(2 * np.pi) - 2 * (loggamma(0.5 + z) - z * digamma(0.5 + z) + z).real
    slopes = (digamma(0.5 + z + 1e-5) - digamma(0.5 + z - 1e-5)).real / 2e-5
    omega = np.linspace(-3, 3, 60001)
    total = (widths / ((omega[:, None] - levels) ** 2 + widths**2)).sum(axis=1)
    truths = (
        np.pi / (widths / (levels**2 + widths**2)).sum(),
        np.ptp(omega[total > total.max() / 2]) / 2,
        slopes.sum() / (8 * np.pi**2 * 0.3),
        entropy.sum(),
    )
    result = kondo(valve, AutoSettings())
    assert result.solvers == {"": "analytic", "kondo": "nrg"}
    for name, truth in zip(NAMES, truths):
        assert_within_bars(result, name, truth)
        assert result[name] == approx(truth, rel=5e-3), name


@pytest.mark.integration
def test_in_a_field_it_has_the_responses_of_modes():
    """Maxwell's relation ∂S/∂ε₀ = −∂n/∂T ties the entropy to the occupation."""
    valve, exact = SpinValve(8, 2.5, 0, 0.3, 0.4, 0.4, zeeman=0.5), ModesSettings(1e-5)

    def slope(name, step, read, settings, measure):
        ends = (replace(valve, **{name: getattr(valve, name) + s}) for s in (step, -step))
        above, below = (read(solve(end, settings, measure=measure)) for end in ends)
        return (above - below) / (2 * step)

    susceptibility = -slope("zeeman", 0.02, lambda r: r["spin_z"], exact, "spin")
    assert kondo(valve)["spin_susceptibility"] == approx(susceptibility, rel=3e-3)
    warming = slope("temperature", 0.01, lambda r: r["n_up"] + r["n_down"], exact, "spin")
    gating = slope("epsilon0", 0.2, lambda r: r["entropy"], NrgSettings(), "kondo")
    assert gating == approx(-warming, abs=3e-3)
    assert abs(warming) > 0.03


@pytest.mark.integration
def test_the_width_is_that_of_the_spectrum_of_modes():
    valve, omega = SpinValve(5, 0.7, 0, 0, 0, 0), np.linspace(-1.5, 1.5, 3001)
    heights = solve(valve, ModesSettings(1e-3), measure="spectral_function", omega=omega)["A_up"]
    width = np.ptp(omega[heights > heights.max() / 2]) / 2
    result = kondo(replace(valve, temperature=2))
    assert_within_bars(result, "kondo_width", width)
    assert result["kondo_width"] == approx(width, rel=0.01)


def test_the_peak_nearest_the_fermi_level_counts_if_it_falls_to_half():
    omega = np.linspace(-10, 10, 2001)

    def found(*peaks):
        heights = sum(height / (1 + ((omega - at) / width) ** 2) for at, width, height in peaks)
        return omega[nearest_peak(omega, heights)]

    assert found((0.5, 0.1, 1), (-6, 1, 3)) == approx(0.5, abs=0.02)
    assert found((0, 0.1, 0.2), (-3, 3, 3)) == approx(-3, abs=0.02)  # only a shoulder
    assert found((10, 1, 1)) == 10


@pytest.mark.integration
def test_it_belongs_to_the_valve_at_rest_and_to_any_axis():
    at_rest = SpinValve(6, 1, 0, 0.1, 0.5, 0.5, 0.8, 0.8, 0.2)
    # The same summed coupling and field, about the diagonal between z and x.
    half = np.sqrt(0.5)
    tilted = SpinValve(
        6, 1, 3, 0.1, half, half, 0.8, 0.8, 0.2 * half, 1, "ap", angle=90, zeeman_x=0.2 * half
    )
    plain, turned = (kondo(valve, AutoSettings(1e-2)) for valve in (at_rest, tilted))
    assert turned.solvers == {"": "modes", "kondo": "nrg"}
    for name in NAMES:
        assert turned[name] == approx(plain[name], rel=1e-3), name


@pytest.mark.integration
def test_a_ground_state_that_rounding_spoils_is_flagged():
    result = kondo(SpinValve(100, 0, 0, 1, 0, 0, zeeman=6e-20), NrgSettings(1e-2))
    assert "rounding" in result.problems["kondo"]
    assert np.isnan(result["kondo_width"])
    assert result["entropy"] == approx(np.log(2), abs=5e-3)
