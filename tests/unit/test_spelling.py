"""Numbers and units as people type them."""

import numpy as np
import pytest

import ispi_mpi
from ispi_mpi import InputError

DEVICE = {
    "U": "2 meV", "E0": "0", "bias": "1 mV", "temperature": "1 K", "gamma_left": "0.1 meV",
    "gamma_right": "0.1 meV", "polarization": "0.3", "g_factor": "2",
}  # fmt: skip


def values_of(key, text):
    model = ", ".join(f"{name}: {value}" for name, value in (DEVICE | {key: text}).items())
    return ispi_mpi.parse_config(f"model: {{{model}}}").sweeps[0].axes[key].values().tolist()


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("U", "2 mev", "2 meV"),
        ("U", "20 UEV", "20 µeV"),
        ("U", "2 millielectronvolts", "2 meV"),
        ("E0", "–0.3 meV", "-0.3 meV"),
        ("E0", "3e–1 meV", "0.3 meV"),
        ("temperature", "100mk", "100 mK"),
        ("temperature", "0.1 kelvin", "0.1 K"),
        ("temperature", "100 m\u212a", "100 mK"),
        ("bias", "3 mv", "3 mV"),
        ("bias", "3\u2009mV", "3 mV"),
        ("bias", "[-1 mV,0,1 mV]", "[-1 mV, 0, 1 mV]"),
        ("zeeman", "1.5 Tesla", "1.5 T"),
        ("zeeman", "15 mt", "15 mT"),
        ("polarization", "50%", "0.5"),
        ("polarization", "[7 %, -33.3%]", "[0.07, -0.333]"),
        ("angle", "pi/2", "90"),
        ("angle", "[π, -pi, 2pi, 3*pi/4, 0.5 pi rad]", "[180, -180, 360, 135, 90]"),
        ("angle", "{start: 0, stop: pi, num: 3}", "[0, 90, 180]"),
        ("angle", "1.57 radians", "1.57 rad"),
        ("angle", "90 degree", "90"),
        ("angle", "90º", "90"),
        ("angle", "{start: 30, stop: 90 deg, num: 2}", "[30, 90]"),
        ("angle", "[45, pi]", "[45, 180]"),
    ],
)
def test_one_sensible_meaning(key, typed, meant):
    assert values_of(key, typed) == values_of(key, meant)


@pytest.mark.parametrize(
    ("key", "typed", "cause"),
    [
        ("bias", "[0,25 mV, 0,5 mV, 1 mV]", "'0,25 mV' looks like a decimal comma"),
        ("bias", "[0,25 mV,0,5 mV]", "decimal comma"),
        ("bias", "[-0,5 mV]", "decimal comma"),
        ("bias", "[0,05mV]", "decimal comma"),
        ("angle", "[22,5°, 45°]", "decimal comma"),
        ("polarization", "[0,5%, 1%]", "decimal comma"),
        ("angle", "{start: -1.57, stop: 1.57 rad, num: 3}", "-1.57 has no unit"),
        ("angle", "{start: 0, stop: 3 rad, step: 10}", "10 has no unit"),
        ("angle", "[1.57, pi]", "1.57 has no unit"),
        ("angle", "pi/2 deg", "multiple of pi"),
        ("U", "2 MEV", "milli or mega"),
        ("temperature", "100 MK", "milli or mega"),
        ("U", "20 GHz", "82.7134 µeV for h f, or 13.1642 µeV for ħ ω"),
        ("zeeman", "500 MHz", "2.06783 µeV for h f"),
        ("U", "50%", "not a number, bare or in meV"),
        ("U", "1–3 meV", "not a number"),
        ("U", "10² meV", "not a number"),
        ("E0", "2 mK", "E0: '2 mK'"),
        ("polarization", "2 mK", "polarization: '2 mK'"),
    ],
)
def test_the_rest_names_its_cause(key, typed, cause):
    with pytest.raises(InputError, match=f"line 1: .*{cause}"):
        values_of(key, typed)


def test_a_range_of_one_value_holds_its_start(caplog):
    assert values_of("bias", "{start: 1 mV, stop: 2 mV, num: 1}") == [1]
    assert "line 1: num is the number of values" in caplog.text


@pytest.mark.parametrize("settings", [ispi_mpi.SequentialSettings(), ispi_mpi.ModesSettings(1e-2)])
def test_whole_numbers_of_any_type(settings):
    numbers = {"U": 2, "epsilon0": 1, "bias": 1, "temperature": 2, "gamma_left": 1, "zeeman_x": 1}
    plain, whole, small = (
        ispi_mpi.solve(
            ispi_mpi.SpinValve(**{n: kind(v) for n, v in numbers.items()}, polarization=kind(0)),
            settings,
        )
        for kind in (float, int, np.int8)
    )
    assert whole.values.tolist() == plain.values.tolist() == small.values.tolist()
