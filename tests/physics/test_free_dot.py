"""The closed forms at U = 0: no stand-in shows, small results keep their digits, and bars hold."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.free_truths import MEASURE, exact_values, extreme_valve
from helpers.support import approx

import ispi_mpi
from ispi_mpi import (
    AnalyticSettings,
    CotunnelingSettings,
    IspiSettings,
    ModesSettings,
    SequentialSettings,
    SpinValve,
    solve,
)

EXACT = pytest.mark.parametrize(
    "settings", [AnalyticSettings(), ModesSettings()], ids=["analytic", "modes"]
)


@EXACT
@pytest.mark.parametrize("bias", [1e-3, 1e-9])
def test_noise_of_an_open_channel_at_zero_temperature(settings, bias):
    result = solve(SpinValve(0, 0, bias, 0, 0, 0), settings, measure="noise")
    assert result["noise"] == approx(bias**3 / (6 * np.pi), rel=1e-6)
    assert 0 < result.error("noise") < 1e-9 * result["noise"]


@pytest.mark.parametrize(
    ("settings", "accuracy"),
    [
        (AnalyticSettings(), 1e-9),
        (ModesSettings(), 1e-9),
        (IspiSettings(1, 2), 1e-9),
        (CotunnelingSettings(), 1e-3),
    ],
)
@pytest.mark.parametrize(("T", "heat"), [(1e-4, 1e-4), (1e-12, 1e-12), (1e-4, 1e-25)])
def test_small_thermocurrent_is_sommerfelds(settings, accuracy, T, heat):
    result = solve(SpinValve(0, 100, 0, T, 0, 0, temperature_difference=heat), settings)
    assert result["I"] == approx(2 * np.pi / 3 * T * heat * 100 / 10001**2, rel=accuracy)


@pytest.mark.parametrize("settings", [SequentialSettings(), CotunnelingSettings(), ModesSettings()])
@pytest.mark.parametrize("angle", [180, 90])
def test_a_temperature_difference_below_the_rounding_of_the_mean_still_acts(settings, angle):
    if angle == 90 and isinstance(settings, CotunnelingSettings):
        angle = 0
    valve = SpinValve(2, 1.5, 0, 1, 0.5, 0.3, 0.1, 0.1, alignment="ap", angle=angle)
    tiny, small = (
        solve(replace(valve, temperature_difference=d), settings)["I"] / d for d in (1e-18, 1e-4)
    )
    assert tiny == approx(small, rel=1e-3)
    assert small > 1e-3


@pytest.mark.integration
@pytest.mark.parametrize(
    "seeds", [range(24), pytest.param(range(24, 600), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_bars_cover_the_rounding_at_the_extremes(seeds):
    tight = []
    for valve in map(extreme_valve, seeds):
        result = solve(valve, AnalyticSettings(), measure=MEASURE)
        assert result.converged
        for name, exact in exact_values(valve).items():
            # The truth has stand-ins of its own, at 1e-70.
            assert abs(result[name] - exact) <= result.error(name) + 1e-60, (valve, name)
            if abs(exact) > 1e-50 and not name.startswith("spin"):
                tight.append(result.error(name) < 1e-6 * abs(exact))
    assert np.mean(tight) > 0.95


def test_narrow_level_has_the_thermal_conductance_of_its_width():
    valve = SpinValve(0, 3, 0, 1, 0, 0, 1e-20, 1e-20)
    result = solve(valve, AnalyticSettings(), measure="thermoelectric")
    assert result["thermal_conductance"] == approx(
        exact_values(valve)["thermal_conductance"], rel=1e-8
    )


def test_expansion_has_a_bar_for_its_rounding():
    """At ε = V = 0, I/V through the second order is Γ/4T − 7ζ(3)Γ²/2π³T²."""
    result = solve(SpinValve(0, 0, 0, 1, 0, 0, 0.1, 0.1), AnalyticSettings(2))
    exact = 0.1 / 4 - 7 * 1.2020569031595943 * 0.01 / (2 * np.pi**3)
    assert abs(result["G"] - exact) < result.error("G") < 1e-9 * exact


def test_ispi_rows_carry_the_bars_of_the_closed_form():
    keys = {"U": 0, "epsilon0": 0, "bias": 1, "temperature": 1, "polarization": 0, "zeeman": 1e-14}
    table = ispi_mpi.compute(**keys, method=["ispi", "analytic"], measure="spin")
    exact = exact_values(SpinValve(**keys))["spin_z"]
    assert np.all(np.abs(table["spin_z_p"] - exact) < table["spin_z_p_err"])
