"""The noise of `modes` and its error bars, against limits in which it is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.noise_truths import TRUTHS, counted_noise, miss_in_bars
from helpers.support import LOPSIDED, TILTED, approx

from ispi_mpi import ModesSettings, SpinValve, solve

HALF_METAL = SpinValve(-18, -4, 0, 0.27, -1, 0.95)


@pytest.mark.parametrize("model", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_counting_in_equilibrium_gives_nyquists_value(model):
    at_rest = replace(model, bias=0, temperature_difference=0)
    noise, _, converged = counted_noise(at_rest, 120)
    assert converged
    assert noise == approx(4 * model.temperature * solve(at_rest, ModesSettings())["G"], rel=1e-3)


@pytest.mark.parametrize("bias", [0, 1e-9, 1e-3])
def test_at_and_near_equilibrium_in_blockade(bias):
    result = solve(replace(HALF_METAL, bias=bias), ModesSettings(), measure="noise")
    assert result.converged
    assert result["noise"] == approx(1.160e-4, rel=1e-3)


@pytest.mark.quick(4)
@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 120), marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.parametrize("truth", TRUTHS, ids=lambda truth: truth.__name__)
def test_bars_hold_the_truth(truth, seeds):
    misses, _, converged = np.transpose([miss_in_bars(truth, seed, 4) for seed in seeds])
    assert converged.mean() >= 0.5
    assert np.mean(misses <= 1) >= 0.97
    assert misses.max() < 2


def test_cold_dot_near_equilibrium():
    result = solve(SpinValve(4, 1, 1e-4, 0.01, 0.5, 0.5), ModesSettings(), measure="noise")
    assert result.converged
    assert (
        abs(result["noise"] - 0.04 * result["G"]) < result.error("noise") < 1e-3 * result["noise"]
    )


def test_shot_noise_at_zero_temperature():
    """A separate program gives 0.0074, 0.0073 and 0.0070 on its last three rungs."""
    result = solve(SpinValve(3, 0.5, 0.1, 0, 0.5, 0.5), ModesSettings(5e-3), measure="noise")
    assert result.converged
    assert abs(result["noise"] - 0.0070) < result.error("noise") < 0.1 * result["noise"]


def test_cold_dot_at_rest():
    at_rest = solve(SpinValve(2, 0, 0, 1e-4, 0, 0), ModesSettings(), measure="noise")
    assert at_rest["noise"] == approx(4e-4 / np.pi, rel=1e-3)


@pytest.mark.quick(0, 3)
@pytest.mark.parametrize(("bias", "T"), [(1e-2, 0), (1e-4, 0), (1e-3, 1e-3), (1e-3, 1e-2)])
def test_fermi_liquid_noise_is_right_or_flagged(bias, T):
    """A Fermi liquid transmits each spin elastically, with the probability 2πG."""
    result = solve(SpinValve(2, 1, bias, T, 0.3, 0.3), ModesSettings(time_limit=1), measure="noise")
    passed = 2 * np.pi * np.array([result["G_up"], result["G_down"]])
    shot = bias / np.tanh(bias / (2 * T)) if T else bias
    exact = (shot * passed @ (1 - passed) + 2 * T * passed @ passed) / np.pi
    assert abs(result["noise"] - exact) < result.error("noise")
    assert not result.converged or result.error("noise") < 0.01 * exact
