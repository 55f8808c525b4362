"""Slopes, spectra, noise and heat from `modes`, against references and exact relations."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from helpers.support import LOPSIDED, TILTED, approx, extended_model, label, reference
from scipy.special import expit

from ispi_mpi import AnalyticSettings, InputError, ModesSettings, SpinValve, solve

EXTENDED = reference("extended")
BOTH = pytest.mark.parametrize("model", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
AT_REST = {"bias": 0, "temperature_difference": 0}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(600)
OMEGA, MEASURE = 2 * np.tan(np.pi * NODES / 2), np.pi * WEIGHTS / np.cos(np.pi * NODES / 2) ** 2


def measured(model, measure, **axes):
    result = solve(model, ModesSettings(), measure=measure, **axes)
    assert result.converged, result.message
    assert not result.problems
    return result


@BOTH
def test_slope_integrates_to_the_current(model):
    nodes, weights = np.polynomial.legendre.leggauss(5)
    biases = model.bias * (nodes + 1) / 2
    slopes = [measured(replace(model, bias=bias), "dIdV")["dIdV"] for bias in biases]
    rise = measured(model, [])["I"] - measured(replace(model, bias=0), [])["I"]
    assert weights @ slopes * model.bias / 2 == approx(rise, rel=1e-3)


@BOTH
def test_slope_tends_to_the_linear_conductance(model):
    at_rest = measured(replace(model, **AT_REST), "dIdV")
    near = measured(replace(model, **AT_REST | {"bias": 1e-4}), "dIdV")
    assert at_rest["dIdV"] == at_rest["G"]
    assert near["dIdV"] == approx(at_rest["G"], rel=3e-4)


@pytest.mark.parametrize(
    "rows",
    [list(rows) for _, rows in groupby(reference("spectral"), label)],
    ids=lambda r: label(r[0]),
)
def test_spectrum_meets_the_reference(rows):
    omega = [row["omega"] for row in rows]
    result = measured(extended_model(rows[0]), "spectral_function", omega=omega)
    for name in ("A_up", "A_down"):
        assert result[name] == approx([row[name] for row in rows], abs=3e-4)


@BOTH
def test_spectrum_has_weight_one_and_holds_the_occupations(model):
    result = measured(replace(model, **AT_REST), "spectral_function", omega=OMEGA)
    for spin in ("up", "down"):
        weight = MEASURE * result[f"A_{spin}"]
        assert weight.sum() == approx(1, abs=3e-4)
        filled = weight @ expit(-OMEGA / model.temperature)
        assert filled == approx(result[f"n_{spin}"], abs=3e-4)


def spectral_flow(m, result):
    left, right = (
        expit((share * m.bias - OMEGA) / (m.temperature + side * m.temperature_difference))
        for share, side in ((m.bias_split, 0.5), (m.bias_split - 1, -0.5))
    )
    up, down = (channel.series_coupling for channel in m.dot.channels)
    return MEASURE * (left - right) * (up * result["A_up"] + down * result["A_down"])


def test_spectrum_gives_the_current():
    result = measured(LOPSIDED, "spectral_function", omega=OMEGA)
    assert spectral_flow(LOPSIDED, result).sum() == approx(result["I"], rel=3e-4)


def test_spectrum_gives_the_energy_current_between_proportional_leads():
    model = replace(LOPSIDED, alignment="p", polarization_right=LOPSIDED.polarization_left)
    result = measured(model, ["spectral_function", "energy_current"], omega=OMEGA)
    assert spectral_flow(model, result) @ OMEGA == approx(result["I_energy"], rel=1e-3)


def test_energy_current_between_any_weak_leads_is_paulis():
    for row in (row for row in reference("qmeq_heat") if row["method"] == "Pauli"):
        weaker = {name: row[name] / 100 for name in ("gamma_left", "gamma_right")}
        result = measured(extended_model(row | weaker), "energy_current")
        assert 100 * result["I_energy"] == approx(row["I_energy"], rel=1e-3)


def test_spectrum_takes_friedels_value():
    result = measured(SpinValve(3, 1, 0, 0, 0, 0), "spectral_function", omega=[0])
    assert np.pi * result["A_up"][0] == approx(np.sin(np.pi * result["n_up"]) ** 2, abs=1e-3)


@pytest.mark.quick(0, 6, 9)
@pytest.mark.parametrize("row", [row for row in EXTENDED if row["noise"] != ""], ids=label)
def test_noise_meets_the_reference(row):
    noise = measured(extended_model(row), "noise")["noise"]
    assert noise == approx(row["noise"], rel=2e-3 if row["U"] <= 4 else 2e-2)


@pytest.mark.parametrize(
    ("model", "fano"),
    [
        (SpinValve(2, 1, 0.8, 0.3, 0.5, 0.2, 1e-4, 1), 1 / np.tanh(0.8 / 0.6)),
        (SpinValve(80, 40, 40, 1, 0, 0, 0.01, 0.01), 5 / 9),
    ],
)
def test_fano_factor_in_known_limits(model, fano):
    result = measured(model, "noise")
    assert result["noise"] / (2 * result["I"]) == approx(fano, rel=3e-3)


@pytest.mark.parametrize("row", [row for row in EXTENDED if row["I_energy"] != ""], ids=label)
def test_energy_current_meets_the_reference_and_makes_entropy(row):
    model = extended_model(row)
    result = measured(model, ["energy_current", "spectral_function"], omega=OMEGA)
    # The reference is the integral over the spectrum, which is all of it for parallel leads only.
    assert spectral_flow(model, result) @ OMEGA == approx(row["I_energy"], rel=1e-3)
    assert (result["I_energy"] == approx(row["I_energy"], rel=1e-3)) == (row["angle"] == 0)
    left, right = (
        row["temperature"] + side * row["temperature_difference"] for side in (0.5, -0.5)
    )
    assert -result["heat_left"] / left - result["heat_right"] / right > 0


def test_heat_currents_equal_qmeq_up_to_the_third_order():
    for row in (row for row in reference("qmeq_heat") if row["method"] == "RTD"):
        result = measured(extended_model(row), "energy_current")
        third_order = row["gamma_left"] ** 3 / (
            row["temperature"] - row["temperature_difference"] / 2
        )
        for name in ("I_energy", "heat_left", "heat_right"):
            assert result[name] == approx(row[name], abs=third_order)


def test_onsager_relation():
    at_rest = replace(LOPSIDED, bias=0)
    driven = measured(replace(at_rest, bias=1e-4), "energy_current")
    thermopower = measured(at_rest, "thermoelectric")["thermopower"]
    assert driven["heat_left"] / driven["I"] == approx(at_rest.temperature * thermopower, rel=1e-3)


@pytest.mark.quick(0)
@BOTH
def test_thermopower_is_the_bias_that_stops_the_current(model):
    thermopower = measured(model, "thermoelectric")["thermopower"]
    heated = replace(model, bias=0, temperature_difference=0.004)
    stopped = replace(heated, bias=-0.004 * thermopower)
    assert abs(measured(stopped, [])["I"]) < 5e-3 * abs(measured(heated, [])["I"])


@pytest.mark.parametrize("alignment", ["p", "ap"])
@pytest.mark.parametrize("T", [0.006, 0.003])
def test_wiedemann_franz_law(T, alignment):
    result = measured(SpinValve(2, 1, 0, T, 0.3, 0.3, alignment=alignment), "thermoelectric")
    lorenz = result["thermal_conductance"] / (T * result["G"])
    assert lorenz == approx(np.pi**2 / 3, rel=2e-3)


def test_double_occupancy_in_the_atomic_limit():
    weights = np.exp([0, 0.5, 0.5, -2])  # levels at −0.5 and 2.5
    result = measured(SpinValve(3, 1, 0, 1, 0.5, 0.5, 1e-4, 1e-4), "double_occupancy")
    assert result["double_occupancy"] == approx(weights[3] / weights.sum(), abs=1e-4)


def test_tilted_heat_is_refused_with_a_reason():
    with pytest.raises(InputError, match="collinear"):
        solve(TILTED, ModesSettings(), measure="energy_current")


@BOTH
def test_analytic_is_the_limit_of_no_interaction(model):
    measure = ["dIdV", "noise", "thermoelectric", "spectral_function", "spin", "double_occupancy"]
    measure += ["energy_current"] * (model is LOPSIDED)
    weak = measured(replace(model, U=1e-5), measure, omega=[-1, 0.3])
    free = solve(replace(model, U=0), AnalyticSettings(), measure=measure, omega=[-1, 0.3])
    for name in set(weak.measured) - ({"ZT", "thermal_conductance"} if model is TILTED else set()):
        assert weak[name] == approx(free[name], rel=1e-3, abs=1e-5), name


@pytest.mark.parametrize("unit", [1e-22, 1e5])
def test_no_result_depends_on_the_energy_unit(unit):
    names = ("U", "epsilon0", "bias", "temperature", "gamma_left", "gamma_right", "zeeman")
    scaled = replace(LOPSIDED, **{name: unit * getattr(LOPSIDED, name) for name in names})
    measure = ["dIdV", "noise", "thermoelectric", "spectral_function", "energy_current"]
    plain, other = measured(LOPSIDED, measure, omega=[1]), measured(scaled, measure, omega=[unit])
    powers = {"dIdV": 0, "noise": 1, "ZT": 0, "thermal_conductance": 1, "I_energy": 2, "A_up": -1}
    for name, power in powers.items():
        assert other[name] / unit**power == approx(plain[name], rel=1e-4), name


@pytest.mark.parametrize("T", [1e-2, 4e-3, 1e-6])
def test_cold_level_on_resonance_has_its_quantum_of_heat(T):
    result = solve(SpinValve(0, 0, 0, T, 0.3, 0.3), AnalyticSettings(), measure="thermoelectric")
    assert result["thermal_conductance"] / T == approx(np.pi / 3, rel=2e-3)


@pytest.mark.parametrize("T", [1e-3, 1e-4])
def test_current_driven_by_heat_falls_as_the_square_of_the_temperature(T):
    cold, warm = (
        measured(SpinValve(2, 1, 0, t, 0.3, 0.3, temperature_difference=t), [])["I"] / t**2
        for t in (T, 0.01)
    )
    assert cold == approx(warm, rel=5e-3)
    assert warm > 0.5
