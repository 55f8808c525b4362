"""Fits without a guess, and from guesses that are far off."""

import re

import numpy as np
import pytest
from helpers import fit_starts
from helpers.fit_truths import assert_finds
from helpers.simulated import KELVIN, guessed, noisy, rate_charge, rate_current, rate_slope
from helpers.support import approx

import ispi_mpi
from ispi_mpi import InputError

AUTO = {"guess": "auto"}
DOT = {"U": 12.0, "temperature": 0.5, "gamma_left": 0.02, "gamma_right": 0.02}
LINEAR = DOT | {"bias": 0, "polarization": 0, "gamma_right": {"same_as": "gamma_left"}}
BOTH_PEAKS, ONE_PEAK = np.linspace(-18, 6, 150), np.linspace(-4, 4, 150)


def fitted(model, table, method="sequential", **sections):
    return ispi_mpi.fit({"model": model, "data": {"table": table}, "method": method, **sections})


def along_gate(levels, result=rate_slope, name="G"):
    return {"gate": 40 - 10 * levels, name: noisy(result(levels, 0, **DOT), 0.005)}


@pytest.mark.parametrize("is_auto", [True, False])
@pytest.mark.parametrize(
    ("kind", "seed"),
    [(fit_starts.thermal_peaks, 0), (fit_starts.sensor_step, 0), (fit_starts.diamond, 3)],
)
def test_peaks_a_step_and_a_diamond_are_found(kind, seed, is_auto):
    assert max(fit_starts.misses(kind, is_auto, seed)) < 4


@pytest.mark.slow
@pytest.mark.parametrize("is_auto", [True, False])
@pytest.mark.parametrize("kind", fit_starts.KINDS)
def test_nine_fits_in_ten_reach_the_truth(kind, is_auto):
    misses = np.array([fit_starts.misses(kind, is_auto, seed) for seed in range(50, 60)])
    assert np.mean(misses.max(axis=1) < fit_starts.FARTHEST) >= 0.9 and np.mean(misses < 2) > 0.8


def test_it_says_what_it_took_in_the_units_of_the_data(caplog):
    dot = {"U": 2.4, "temperature": KELVIN, "gamma_left": 0.002, "gamma_right": 0.002}
    gate = np.linspace(-0.43, -0.37, 200)
    G = noisy(2 * np.pi * rate_slope(-80 * (gate + 0.415), 0, **dot), 0.005)
    model = LINEAR | {"temperature": "1 K", "lever_arm": AUTO, "gate_offset": AUTO, "U": AUTO}
    model |= {"gamma_left": AUTO | {"max": "50 µeV"}}
    with caplog.at_level("INFO"):
        fit = fitted(model, {"gate (V)": gate, "G (e²/h)": G})
    assert_finds(fit, {"U": 2.4, "gamma_left": 2, "lever_arm": 0.08, "gate_offset": -0.415}, 0.02)
    assert [row.unit for row in fit.values] == ["meV", "µeV", "", "V"]
    said = fit.account[0]
    assert said in caplog.text and "guess: auto took U = 2.4" in str(fit).replace("2.39", "2.4")
    positions = re.search(r"two peaks in set 1, at gate = (\S+) and (\S+) V", said).groups()
    assert list(map(float, positions)) == approx([-0.415, -0.385], abs=1e-3)


@pytest.mark.parametrize(("guess", "unit", "offset"), [("auto", "V", 0.005), (0, "mV", 5)])
def test_sets_with_gates_in_different_units_share_an_offset(guess, unit, offset):
    dot = {"U": 2.4, "temperature": KELVIN, "gamma_left": 0.002, "gamma_right": 0.002}
    gate = np.linspace(-0.01, 0.05, 200)
    G = noisy(2 * np.pi * rate_slope(-80 * (gate - 0.005), 0, **dot), 0.005)
    tables = [{"gate (V)": gate, "G (e²/h)": G}, {"gate (mV)": 1e3 * gate, "G (e²/h)": G}]
    model = LINEAR | {"temperature": "1 K", "U": "2.4 meV", "gamma_left": "2 µeV"}
    model |= {"lever_arm": 0.08, "gate_offset": {"guess": guess}}
    data = [{"table": table} for table in tables]
    fit = ispi_mpi.fit({"model": model, "data": data, "method": "sequential"})
    assert_finds(fit, {"gate_offset": offset}, 0.02)
    assert [row.unit for row in fit.values] == [unit]


def test_a_bound_gives_the_lever_arm_its_sign():
    table = along_gate(BOTH_PEAKS)
    table["gate"] = -table["gate"]
    fit = fitted(LINEAR | {"lever_arm": AUTO | {"max": 0}, "gate_offset": AUTO}, table)
    assert_finds(fit, {"lever_arm": -0.1, "gate_offset": -40}, 0.01)


def test_a_bias_trace_gives_the_level_and_U():
    bias, dot = np.linspace(0, 40, 160), DOT | {"E0": 3.0, "U": 9}
    table = {"bias": bias, "I": noisy(rate_current(bias=bias, **dot), 0.003)}
    free = dict.fromkeys(["U", "temperature", "gamma_left"], AUTO) | {"E0": AUTO | {"min": 0}}
    model = {key: value for key, value in LINEAR.items() if key != "bias"} | free
    assert_finds(fitted(model, table), {"E0": 3, "U": 9, "temperature": 0.5}, 0.03)


@pytest.mark.parametrize("guess", [1, -4])
def test_a_splitting_is_found_with_the_sign_of_its_guess(guess):
    bias, dot = np.linspace(0, 20, 100), DOT | {"E0": 4, "U": 40, "temperature": 0.2}
    table = {"bias": bias, "I": noisy(rate_current(bias=bias, zeeman=3, **dot), 0.005)}
    model = dot | guessed(dot, {"E0": 2, "temperature": 3}) | {"zeeman": {"guess": guess}}
    fit = fitted(model | {"polarization": 0}, table)
    assert abs(fit["E0"]) == approx(4, rel=0.01)
    assert_finds(fit, {"zeeman": 3 * np.sign(guess), "temperature": 0.2}, 0.03)


def test_spikes_and_a_settling_start_do_not_hide_a_step():
    levels = np.linspace(12, -8, 800)
    signal = noisy(-rate_charge(levels, 0, **DOT | {"U": 100}), 0.02) - 0.06 * levels
    signal[:4] += [0.4, 0.3, 0.15, 0.05]
    signal[[30, 200, 390, 610]] -= 0.2
    sensor = dict.fromkeys(["scale", "background", "background_slope"], AUTO)
    model = LINEAR | {"U": 100, "lever_arm": 0.1, "gate_offset": AUTO, "temperature": AUTO}
    fit = fitted(model, {"gate": 40 - 10 * levels, "n": signal}, instrument=sensor)
    assert [fit["temperature"], fit["gate_offset"], fit["scale"]] == approx([0.5, 40, -1], rel=0.04)


@pytest.mark.integration
def test_two_peaks_that_have_merged_still_give_U():
    assert max(fit_starts.misses(fit_starts.wide_peaks, True, 1005)) < 4


def test_a_guess_keeps_the_electron_that_it_names():
    """One step is that of the first electron or of the second, and the data cannot tell."""
    table, model = along_gate(ONE_PEAK, rate_charge, "n"), LINEAR | {"lever_arm": 0.1}
    sensor = {"scale": AUTO, "background": AUTO}
    offsets = [
        fitted(model | {"gate_offset": {"guess": guess}}, table, instrument=sensor)["gate_offset"]
        for guess in (10, -60)
    ]
    assert offsets == approx([40, 40 - 120 - 10 * np.log(4) * 0.5], abs=0.1)


def test_the_readout_of_a_result_without_a_sketch_needs_no_guess():
    dot = {"U": 2, "temperature": 1, "polarization": 0, "bias": 2, "gamma_left": 0.2}
    levels = np.linspace(-7, 5, 40)
    exact = ispi_mpi.compute(E0=levels, measure="noise", method="auto", **dot)["noise_p"]
    table = {"E0": levels, "noise": 5 + noisy(-300 * exact, 0.005)}
    model = dot | guessed(dot, {"temperature": 1.2})
    fit = fitted(model, table, "auto", instrument={"scale": AUTO, "background": AUTO})
    assert_finds(fit, {"temperature": 1, "scale": -300}, 0.03)


@pytest.mark.parametrize(
    ("free", "instrument", "cause"),
    [
        (["U", "gate_offset"], [], "cannot give U, since they show only one of the two"),
        (["lever_arm", "temperature", "gamma_left"], [], "cannot give .* and .*: give one of them"),
        (["gamma_left"], ["scale"], "cannot give gamma_left: give it a guess"),
        ([], ["series_resistance"], "series_resistance cannot be read off the data"),
    ],
)
def test_it_asks_for_what_the_data_cannot_give(free, instrument, cause):
    model = LINEAR | {"U": 100, "lever_arm": 0.1, "gate_offset": 40} | dict.fromkeys(free, AUTO)
    with pytest.raises(InputError, match=cause):
        fitted(model, along_gate(ONE_PEAK), instrument=dict.fromkeys(instrument, AUTO))


def test_a_peak_with_a_flatter_top_than_the_model_gives_no_U():
    levels = np.linspace(-6, 6, 150)
    table = {"gate": 40 - 10 * levels, "G": noisy(0.01 * np.exp(-((levels / 1.3) ** 2)), 0.005)}
    model = LINEAR | {"lever_arm": 0.1} | dict.fromkeys(["U", "gate_offset", "gamma_left"], AUTO)
    with pytest.raises(InputError, match="cannot give U, since they show only one"):
        fitted(model, table)


def test_noise_alone_gives_no_offset():
    table = {"gate": ONE_PEAK, "G": 1e-4 * np.random.default_rng(0).normal(size=150)}
    with pytest.raises(InputError, match="cannot give gate_offset"):
        fitted(LINEAR | {"lever_arm": 0.1, "gate_offset": AUTO}, table)


def test_auto_in_place_of_a_value_gets_a_hint():
    with pytest.raises(InputError, match=r"write `U: \{guess: auto\}`"):
        fitted(LINEAR | {"U": "auto"}, along_gate(ONE_PEAK))
