"""dI/dV under a weak tip: the Fano phase, the Kondo scale, and their fits."""

from functools import cache

import numpy as np
import pytest
from helpers.fit_truths import assert_finds
from helpers.simulated import noisy, tip_conductance
from helpers.support import approx, bethe_susceptibility
from scipy.special import psi

import ispi_mpi
from ispi_mpi import InputError

TIP = {"polarization": 0, "gamma_left": 2e-4, "gamma_right": 2, "bias_split": 1}
WARM = {"U": 5, "epsilon0": 0.8, "temperature": 0.25}
BIAS = np.linspace(-6, 6, 121)
READOUT = {"scale": {"guess": 1e4}, "background": {"guess": 0}, "bias_offset": {"guess": 0}}


@cache
def warm_signal(phase):
    dot = {key: value for key, value in (WARM | TIP).items() if key != "bias_split"}
    return tip_conductance(BIAS, phase, **dot)


def fitted(model, signal, bias=BIAS, **sections):
    return ispi_mpi.fit(
        {"model": model, "data": {"table": {"bias": bias, "dIdV": signal}}, **sections}
    )


@pytest.mark.parametrize("phase", [40, -110])
def test_the_fano_shape_of_an_interacting_dot(phase):
    function = ispi_mpi.model_function("dIdV", ["bias", "fano_phase"], **WARM, **TIP)
    expected = warm_signal(phase)
    assert function(BIAS, phase) == approx(expected, abs=5e-3 * np.abs(expected).max())


@pytest.mark.parametrize("is_left", [True, False])
@pytest.mark.parametrize("temperatures", [(0.3, 0.1), (0, 0)])
def test_the_fano_shape_of_a_free_level_under_a_polarized_tip(is_left, temperatures):
    """The tip's own temperature smears it, and a right tip sees the bias reversed."""
    (of_tip, of_substrate), sign = temperatures, 1 if is_left else -1
    tip, substrate = ("left", "right")[::sign]
    dot = {f"gamma_{tip}": 1e-5, f"gamma_{substrate}": 0.8, f"polarization_{tip}": 0.6}
    dot |= {f"polarization_{substrate}": 0, "temperature": (of_tip + of_substrate) / 2}
    dot |= {"temperature_difference": sign * (of_tip - of_substrate), "bias_split": int(is_left)}
    function = ispi_mpi.model_function(
        "dIdV", ["bias"], U=0, E0=1, zeeman=1.5, fano_phase="1 rad", alignment="p", **dot
    )
    scale, expected = 2 * np.pi * max(of_tip, 1e-6), 0
    for spin in (1, -1):
        z = 0.5 + (0.4 + 1j * (1 + spin * 0.75 - sign * BIAS)) / scale
        green = -1j * (psi(z * (1 + 1e-5)) - psi(z * (1 - 1e-5))) / (2e-5 * z * scale)
        expected -= 1e-5 * (1 + 0.6 * spin) * (np.exp(1j) * green).imag / np.pi
    assert function(BIAS) == approx(expected, abs=4e-3 * np.abs(expected).max())


def test_a_dip_is_fitted_by_its_phase():
    signal = 1 + noisy(1e4 * warm_signal(150), 0.005)
    model = WARM | TIP | {"gamma_right": {"guess": 1.5}}
    fit = fitted(model, signal, instrument=READOUT | {"fano_phase": {"guess": 90}})
    assert_finds(fit, {"gamma_right": 2, "fano_phase": 150, "scale": 1e4}, 0.1)


@pytest.mark.quick(0, 3)
@pytest.mark.parametrize(("phase", "scale"), [(0, 1e4), (20, 1e4), (-165, -1e4), (180, 1e4)])
def test_the_flag_names_a_fano_shape_that_is_left_out(phase, scale):
    signal = 1 + noisy(1e4 * warm_signal(phase), 0.003)
    model = WARM | TIP | {"gamma_right": {"guess": 1.8}}
    fit = fitted(model, signal, instrument=READOUT | {"scale": {"guess": scale}})
    assert ("free fano_phase" in fit.flag("rms")) == bool(phase), fit


@pytest.mark.integration
def test_a_kondo_peak_fixes_the_kondo_scale_and_neither_U_nor_the_coupling():
    """The data are from `modes`, and T_K from the Bethe ansatz. The fit uses `nrg`."""
    T_K = np.pi / (2 * bethe_susceptibility(11 / np.pi))
    dot = {"U": 11, "epsilon0": 0, "temperature": 0.3 * T_K, "polarization": 0}
    bias = np.linspace(-8, 8, 200) * T_K
    exact = tip_conductance(bias, 25, gamma_left=2e-4, gamma_right=2 - 2e-4, **dot)
    model = dot | TIP | {"U": {"guess": 16}, "gamma_right": {"guess": "auto"}}
    instrument = {key: {"guess": "auto"} for key in ("scale", "background", "fano_phase")}
    fit = fitted(model, 3 + noisy(1e4 * exact, 0.005), bias, instrument=instrument)
    assert_finds(fit, {"T_K": T_K, "fano_phase": 25}, 0.15)
    assert fit["kondo_width"] / fit["T_K"] == approx(1.6, rel=0.05)
    assert "not fixed" in fit.flag("U") and "not fixed" in fit.flag("gamma_right")
    assert "the data fix only the Kondo scale" in fit.account[0]


@pytest.mark.integration
def test_a_coupling_in_a_kondo_valley_keeps_its_bound():
    dot = {"U": 9, "epsilon0": 0, "bias": 0, "polarization": 0, "gamma_left": 1, "gamma_right": 1}
    temperatures = np.geomspace(0.03, 0.3, 12)
    G = ispi_mpi.compute(temperature=temperatures, method="modes", **dot)["G_p"]
    model = dot | {
        "gamma_left": {"guess": 0.8, "max": 0.9},
        "gamma_right": {"same_as": "gamma_left"},
    }
    data = {"table": {"temperature": temperatures, "G": noisy(G, 0.002)}}
    fit = ispi_mpi.fit({"model": model, "data": data})
    assert fit["gamma_left"] == approx(0.9, rel=1e-3) and "upper bound" in fit.flag("gamma_left")
    fit = ispi_mpi.fit({"model": model | {"U": {"guess": 9}}, "data": data})
    assert fit["gamma_left"] < 0.9001 and not fit.flag("rms")
    assert fit["T_K"] == approx(np.pi / (2 * bethe_susceptibility(9 / np.pi)), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"gamma_left": 1}, "one lead to be a weak tip"),
        ({"bias_split": 0.5}, "drop at the tip: set `bias_split: 1`"),
        ({"frequency": 1, "drive_level": 0.1}, "a dot without a drive"),
        ({"polarization": 0.3, "zeeman_x": 1, "alignment": "p"}, "to lie on one axis"),
        ({"series_resistance": 1}, "without series_resistance"),
        ({"method": "sequential"}, "cannot measure spectral_function"),
        ({"measured": "I"}, "fano_phase is for dIdV"),
    ],
)
def test_where_the_fano_phase_does_not_apply_it_is_refused(keys, cause):
    keys = WARM | TIP | keys
    with pytest.raises(InputError, match=cause):
        ispi_mpi.model_function(keys.pop("measured", "dIdV"), ["bias"], fano_phase=30, **keys)(BIAS)


def test_a_cold_dot_that_moves_with_the_bias_gets_advice(caplog):
    dot = TIP | {"U": 1, "epsilon0": 0, "temperature": 0.05, "bias_split": 0.5}
    ispi_mpi.model_function("dIdV", ["bias"], auto={"tolerance": 0.05}, **dot)([0, 0.1, 0.2])
    assert "set `bias_split: 1`" in caplog.text
