"""Exact results for the Anderson model at T = 0, with unpolarized leads and a half-width of 1.

A separate script evaluated each law, to the digits given here.
"""

import numpy as np
import pytest
from helpers.support import approx

from ispi_mpi import ModesSettings, NrgSettings, SpinValve, solve

LAST_DIGIT = 1e-6
# T_K = 1/4χ at U = 30 and epsilon0 = 0, from the series of Zlatić and Horvatić.
KONDO_TEMPERATURE = 3.12158e-5


def magnetisation(splitting):
    """|⟨S_z⟩| and its error bar, for a splitting in units of T_K."""
    valve = SpinValve(30, 0, 0, 0, 0, 0, zeeman=splitting * KONDO_TEMPERATURE)
    result = solve(valve, NrgSettings(), measure="spin")
    assert result.converged, result.message
    return -result["spin_z"], result.error("spin_z")


@pytest.mark.quick(0, 1, 2, 5)
@pytest.mark.parametrize(
    ("U", "epsilon0", "charge"), [(4, 1, 0.798152), (12, 5, 0.625386), (50, 25, 0.353247)]
)
@pytest.mark.parametrize("settings", [ModesSettings(), NrgSettings()], ids=["modes", "nrg"])
def test_the_charge_is_that_of_the_bethe_ansatz(U, epsilon0, charge, settings):
    """Of Wiegmann and Tsvelick."""
    result = solve(SpinValve(U, epsilon0, 0, 0, 0, 0), settings)
    assert result.converged, result.message
    bar = result.error("n_up") + result.error("n_down")
    assert abs(result["n_up"] + result["n_down"] - charge) < bar + LAST_DIGIT
    assert bar <= 2 * settings.tolerance


@pytest.mark.integration
def test_the_kondo_temperature():
    """The splitting is small enough for the response to be linear to 2e-4."""
    splitting = 0.02
    susceptibility = magnetisation(splitting)[0] / (splitting * KONDO_TEMPERATURE)
    assert 1 / (4 * susceptibility) == approx(KONDO_TEMPERATURE, rel=1e-3)


@pytest.mark.quick(1)
@pytest.mark.parametrize(("splitting", "exact"), [(0.2, 0.049337), (1, 0.196211), (5, 0.354235)])
def test_the_magnetisation_is_that_of_the_kondo_model(splitting, exact):
    found, bar = magnetisation(splitting)
    assert abs(found - exact) < bar + LAST_DIGIT
    assert found == approx(exact, rel=1e-3)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize(
    ("U", "bias", "exact", "tolerance"),
    [
        (2, 0.0408145, 0.998388, 2e-5),
        (4, 0.0247682, 0.997103, 1e-4),
        (4, 0.0247682, 0.997103, 2e-5),
    ],
)
def test_the_slope_at_a_finite_bias_follows_oguris_law(U, bias, exact, tolerance):
    """dI/dV over 2e²/h, to second order in the bias. The next order is about the square of that."""
    result = solve(SpinValve(U, 0, bias, 0, 0, 0), ModesSettings(tolerance), measure="dIdV")
    assert result.converged, result.message
    found, bar, drop = np.pi * result["dIdV"], np.pi * result.error("dIdV"), 1 - exact
    assert abs(found - exact) < bar + drop**2
    assert bar < 0.05 * drop
