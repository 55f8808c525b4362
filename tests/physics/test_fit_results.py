"""Fits of results other than a current: a charge sensor, the TMR, the thermopower, a resonator."""

import numpy as np
import pytest
from helpers.fit_truths import assert_finds
from helpers.simulated import KELVIN, guessed, noisy, rate_charge, rate_current, rate_slope
from helpers.support import approx
from scipy import constants
from scipy.optimize import brentq
from scipy.special import expit

import ispi_mpi
from ispi_mpi import InputError
from ispi_mpi.fitting.results import scalar_results

DOT = {"U": 12.0, "temperature": 0.5, "gamma_left": 0.02, "gamma_right": 0.02}
LINEAR = DOT | {"bias": 0, "polarization": 0}
LEVELS = np.linspace(-18, 6, 150)
SENSOR = {"scale": {"guess": 1}, "background": {"guess": 0}, "background_slope": {"guess": 0}}


def fitted(model, *data, method="sequential", **sections):
    return ispi_mpi.fit({"model": model, "data": list(data), "method": method, **sections})


@pytest.mark.parametrize("step", [0.04, -0.04])
def test_a_sensor_beside_a_dot_with_one_lead(step):
    gate, dot = np.linspace(-6, 6, 200), {"U": 3, "gamma_left": 1e-4, "gamma_right": 0}
    charge = rate_charge(-0.1 * (gate - 0.7), 0, temperature=0.3 * KELVIN, **dot)
    signal = noisy(step * charge, 0.02) + 0.5 + 0.003 * gate
    model = {name: f"{value} meV" for name, value in dot.items()}
    model |= {"bias": 0, "polarization": 0, "lever_arm": 0.1}
    model |= {"temperature": {"guess": "200 mK"}, "gate_offset": {"guess": "0 mV"}}
    data = {"table": {"gate (mV)": gate, "Sensor (nA)": signal}, "columns": {"gate": 1, "n": 2}}
    fit = fitted(model, data, instrument=SENSOR)
    truth = {"temperature": 300, "gate_offset": 0.7, "scale": step, "background_slope": 0.003}
    assert_finds(fit, truth, 0.05)
    assert fit.plot().axes[0].get_ylabel().startswith("$n$")


def test_the_conductance_and_the_sensor_of_one_dot_share_its_values():
    """The sensor sees only the first step, and G only the second peak. Together they fix U."""
    first, second = np.linspace(-4, 4, 100), np.linspace(-16, -8, 100)
    sensor = {"table": {"E0": first, "n": noisy(2 - 0.3 * rate_charge(first, 0, **DOT), 0.002)}}
    peak = {"table": {"E0": second, "G": noisy(rate_slope(second, 0, **DOT), 0.005)}}
    model = LINEAR | guessed(DOT, {"U": 0.9, "temperature": 1.3, "gamma_left": 0.7})
    fit = fitted(model | {"gamma_right": {"same_as": "gamma_left"}}, sensor | SENSOR, peak)
    assert_finds(fit, {"U": 12, "temperature": 0.5, "gamma_left": 0.02, ("scale", 1): -0.3}, 0.02)
    assert [row.label for row in fit.residuals] == ["rms[1]", "rms[2]", "rms"]


def test_the_TMR_gives_the_polarization():
    bias, dot = np.linspace(1, 40, 60), DOT | {"E0": 3, "polarization": 0.45}
    parallel, antiparallel = (rate_current(bias=bias, alignment=a, **dot) for a in ("p", "ap"))
    table = {"bias": bias, "TMR": noisy(1 - antiparallel / parallel, 0.005)}
    fit = fitted(dot | guessed(dot, {"polarization": 0.7, "U": 1.2}), {"table": table})
    assert_finds(fit, {"polarization": 0.45, "U": 12}, 0.02)
    assert ispi_mpi.parse_config(fit.config).sweeps[0].alignments == ("p", "ap")


def test_a_resonator_sees_the_tunnel_rate_and_the_lever_arm():
    """Far below U the charge relaxes at the rate Γ(1 + f), to 2f/(1 + f)."""
    gate, T, gamma, frequency = np.linspace(-1.5, 1.5, 60), 0.2 * KELVIN, 2e-5, 5e6
    filling = expit(0.1 * gate / T)
    static = 0.1**2 * 2 * filling * (1 - filling) / (1 + filling) ** 2 / T * constants.e * 1e21
    lag = constants.h * frequency / (1e-3 * constants.e) / (gamma * (1 + filling))
    capacitance = static / (1 + lag**2)
    loss = 2 * np.pi * frequency * capacitance * lag * 1e-9
    sets = [
        {"table": {"gate (mV)": gate, name: noisy(values, 0.005, seed)}}
        for seed, (name, values) in enumerate(
            [("capacitance (aF)", capacitance), ("gate_conductance (nS)", loss)]
        )
    ]
    model = {"U": "2 meV", "gamma_right": 0, "bias": 0, "polarization": 0, "frequency": "5 MHz"}
    model |= {"temperature": "200 mK", "lever_arm": {"guess": 0.13}}
    fit = fitted(model | {"gamma_left": {"guess": "30 neV"}}, *sets, method="auto")
    assert_finds(fit, {"gamma_left": 20, "lever_arm": 0.1}, 0.02)
    assert "measure: ac_response" in fit.config


def test_the_seebeck_coefficient_near_a_peak_gives_the_temperature():
    """Each electron carries the heat E0."""
    level = np.linspace(-0.05, 0.05, 40)
    table = {"E0 (meV)": level, "seebeck (uV/K)": noisy(-1e3 * level / 0.4, 0.005)}
    model = {"U": "2 meV", "gamma_left": "10 neV", "gamma_right": "10 neV", "bias": 0}
    model |= {"polarization": 0, "temperature": {"guess": "0.3 K"}}
    assert_finds(fitted(model, {"table": table}, method="auto"), {"temperature": 0.4}, 0.02)


@pytest.mark.quick(0, 1, 2)
@pytest.mark.parametrize(
    ("name", "measure", "keys"),
    [
        ("fano", "noise", {"bias": 3}),
        ("TMR_differential", "dIdV", {"bias": 1}),
        ("n_2", [], {"bias": 0, "level_spacing": 1, "U_2": 2, "U_12": 1, "gamma_left_2": 0.1}),
        ("ZT", "thermoelectric", {"bias": 0}),
        ("Y_im", "ac_response", {"bias": 0, "frequency": 0.4}),
        ("spin_z", "spin", {"bias": 1, "zeeman": 0.5}),
        ("local_spin_x", "spin", {"bias": 0, "local_spin": 0.5, "spin_coupling": 1, "zeeman_x": 1}),
        ("heat_left", "energy_current", {"bias": 1}),
    ],
)
def test_a_model_function_gives_the_column_of_a_table(name, measure, keys):
    dot = {"U": 2, "temperature": 1, "polarization": 0.4, "gamma_left": 0.2, "gamma_right": 0.1}
    dot |= keys | {"method": "auto", "auto": {"tolerance": 1e-2}}
    levels = np.array([-2.5, 0.3, 1])
    table = ispi_mpi.compute(E0=levels, measure=measure, **dot)
    expected = table[name if name in table.columns else f"{name}_ap"]
    found = ispi_mpi.model_function(name, ["E0"], alignment="ap", **dot)(levels)
    assert found == approx(expected, abs=0.01 * np.abs(expected).max())


def test_a_sensor_sees_the_bias_that_is_left_of_the_series_resistance():
    dot, applied = DOT | {"E0": 1.0, "gamma_right": 0.005}, np.array([-6.0, 0.7, 2.4, 5.0])
    across = [
        brentq(lambda v, a=a: v + 400 * rate_current(bias=v, **dot) - a, -9, 9) for a in applied
    ]
    function = ispi_mpi.model_function(
        "n", ["bias"], method="sequential", polarization=0, series_resistance=400, **dot
    )
    assert function(applied) == approx(rate_charge(bias=np.array(across), **dot), abs=1e-3)


@pytest.mark.parametrize("name", sorted(scalar_results()))
def test_every_result_takes_the_unit_that_tables_give_it(name):
    from ispi_mpi.model.units import laboratory_unit, unit_of

    usual = unit_of(quantity := scalar_results()[name])
    if usual.text:
        assert laboratory_unit(quantity, usual.text) == usual


@pytest.mark.parametrize(
    ("columns", "keys", "cause"),
    [
        (["capacitance"], {"frequency": 1}, "needs a value for lever_arm"),
        (["Y_re"], {}, "for Y_re, data set 1 needs frequency"),
        (["n_2"], {}, "belongs to the second level"),
        (["TMR"], {"alignment": "p"}, "compares both alignments"),
        (["TMR"], {"series_resistance": 1}, "acts on each alignment by itself"),
        (["TMR"], {"gamma_right": 0}, "TMR is not defined"),
        (["seebeck"], {}, "method sequential cannot measure thermoelectric"),
        (["n (nA)"], {}, "give the sensor a `scale`"),
        (["n", "TMR"], {}, "this has n and TMR"),
        (["n", "TMR_err"], {}, "TMR_err does not go with n"),
    ],
)
def test_what_a_result_lacks_is_named(columns, keys, cause):
    table = {"E0": LEVELS} | dict.fromkeys(columns, 1 + expit(LEVELS))
    with pytest.raises(InputError, match=cause):
        fitted(LINEAR | guessed(DOT, {"U": 1}), {"table": table} | keys)


def test_the_result_of_an_extension_can_be_measured(own_registries):
    operator = ispi_mpi.N_UP + ispi_mpi.N_DOWN
    ispi_mpi.register(
        ispi_mpi.Observable("filling", ispi_mpi.NUMBER, "N", measure="filling", operator=operator)
    )
    table = {"E0": LEVELS, "filling": noisy(rate_charge(LEVELS, 0, **DOT), 0.005)}
    assert_finds(fitted(LINEAR | guessed(DOT, {"U": 0.8}), {"table": table}), {"U": 12}, 0.01)


@pytest.mark.parametrize("name", ["n", "fano_phase"])
def test_a_parameter_of_an_extension_keeps_its_name(name, own_registries):
    shifts = {"epsilon0": lambda _: 1}
    ispi_mpi.register(ispi_mpi.Parameter(name, ispi_mpi.ENERGY, "x", default=0.0, shifts=shifts))
    table = {name: LEVELS, "dIdV": noisy(rate_slope(LEVELS + 1, 2, **DOT), 0.005)}
    model = LINEAR | {"bias": 2, "E0": {"guess": 0.7}}
    assert_finds(fitted(model, {"table": table}), {"E0": 1}, 0.01)


def test_a_further_result_beside_a_conductance_is_no_data():
    table = {"E0": LEVELS, "G": rate_slope(LEVELS, 0, **DOT), "n": LEVELS, "n_err": LEVELS}
    assert fitted(LINEAR, {"table": table}).rms < 1e-5
