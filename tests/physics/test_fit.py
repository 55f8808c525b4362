"""Fits to data from independent models: the values, their errors, and the flags."""

import re

import lmfit
import numpy as np
import pytest
from helpers.fit_truths import assert_finds, misses, random_valve
from helpers.simulated import (
    KELVIN,
    NANOAMPERE,
    TESLA,
    guessed,
    level_current,
    noisy,
    rate_current,
    rate_slope,
)
from helpers.support import approx
from scipy.optimize import brentq

import ispi_mpi
from ispi_mpi.fitting import tuning

DOT = {"U": 12.0, "temperature": 0.5, "gamma_left": 0.02, "gamma_right": 0.02}
TIED = {"gamma_right": {"same_as": "gamma_left"}}
LINEAR = DOT | {"bias": 0, "polarization": 0}
BOTH_PEAKS, ONE_PEAK = np.linspace(-18, 6, 150), np.linspace(-3, 3, 150)


def fitted(model, *data, method="sequential", **sections):
    return ispi_mpi.fit({"model": model, "data": list(data), "method": method, **sections})


def peaks(levels, share=0.005, **changes):
    return {"table": {"E0": levels, "G": noisy(rate_slope(levels, 0, **DOT | changes), share)}}


def test_a_valve_from_guesses_far_off():
    truth, fit = random_valve(0)
    assert_finds(fit, truth, 0.03)
    assert fit.correlation[0, 3] > 0.9  # the peaks' distance is U over the lever arm


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "kind"), [(60, {}), (60, {"relative_noise": True}), (30, {"is_wide": True})]
)
def test_errors_cover_the_truth_as_often_as_they_claim(count, kind):
    found = np.array([misses(seed, **kind) for seed in range(count)])
    errors, is_flagged = found[:, :-1], found[:, -1]
    assert 0.55 < np.mean(errors < 1) < 0.85 and np.mean(errors < 2) > 0.9 and errors.max() < 4.5
    assert not is_flagged.any()


@pytest.mark.quick(0)
@pytest.mark.parametrize("unit", [1e-15, 1e12])
def test_another_energy_unit_gives_the_same_fit(unit):
    def fit_in(unit):
        model = {name: value * unit for name, value in LINEAR.items()}
        table = peaks(BOTH_PEAKS)["table"]
        table["E0"] = table["E0"] * unit
        return fitted(model | guessed(model, {"U": 0.8, "temperature": 1.3}), {"table": table})

    usual, other = fit_in(1), fit_in(unit)
    assert_finds(usual, {"U": 12, "temperature": 0.5}, 0.01)
    assert other["U"] / unit == approx(usual["U"], abs=0.2 * usual.error("U"))
    assert other.error("U") / unit == approx(usual.error("U"), rel=0.1)


@pytest.mark.integration
def test_a_diamond_in_laboratory_units_with_a_leak():
    gate, bias = (
        a.ravel() for a in np.meshgrid(np.linspace(-1.3, -0.9, 45), np.linspace(-2, 2, 60))
    )
    dot = {"U": 4.7, "gamma_left": 0.004, "gamma_right": 0.001, "bias_split": 0.37}
    current = rate_current(-20 * (gate + 1.22), bias + 0.3, temperature=KELVIN, **dot) / NANOAMPERE
    table = {
        "gate (V)": gate,
        "bias (mV)": bias,
        "I (nA)": noisy(current + 0.3 + 0.17 * bias, 0.003),
    }
    model = {
        "U": {"guess": "3.3 meV"}, "gamma_left": {"guess": "5 µeV"},
        "gamma_right": {"guess": "0.7 µeV"}, "temperature": "1 K", "polarization": 0,
        "lever_arm": {"guess": "26 meV/V"}, "gate_offset": {"guess": "-1.2 V"},
        "bias_split": {"guess": 0.5},
    }  # fmt: skip
    instrument = {name: {"guess": 0} for name in ("bias_offset", "background", "background_slope")}
    fit = fitted(model, {"table": table}, instrument=instrument)
    truth = {
        "U": 4.7, "gamma_left": 4, "gamma_right": 1, "lever_arm": 20, "bias_split": 0.37,
        "bias_offset": -0.3, "background": 0.3, "background_slope": 0.17,
    }  # fmt: skip
    assert_finds(fit, truth, 0.03)
    assert fit.table["unit"].tolist()[-4:] == ["mV", "nA", "nA/mV", "nA"]
    assert [panel.get_title() for panel in fit.plot().axes[:3]] == ["data", "fit", "data − fit"]


def test_fields_in_tesla_give_the_g_factor_and_a_scale_for_each_set():
    bias, data = np.linspace(0, 3, 100), []
    dot = {"E0": 0.8, "U": 5, "gamma_left": 1e-3, "gamma_right": 1e-3}
    for field, scale in ((2, 0.9), (6, -1.2)):
        current = rate_current(
            bias=bias, temperature=0.3 * KELVIN, zeeman=2.4 * TESLA * field, **dot
        )
        table = {"bias": (bias, "mV"), "I": (noisy(scale * current / NANOAMPERE, 0.005), "nA")}
        data.append({"table": table, "zeeman": f"{field} T", "scale": {"guess": np.sign(scale)}})
    model = {name: f"{value} meV" for name, value in dot.items()}
    model |= {"temperature": "300 mK", "polarization": 0, "g_factor": {"guess": 2}}
    fit = fitted(model, *data)
    assert_finds(fit, {"g_factor": 2.4, ("scale", 1): 0.9, ("scale", 2): -1.2}, 0.01)
    fields = np.unique([s.columns()["zeeman"] for s in ispi_mpi.parse_config(fit.config).sweeps])
    assert fields == approx(fit["g_factor"] * TESLA * np.array([2, 6]))


def through_the_circuit(current, applied, resistance):
    def excess(own):
        return own + resistance * current(own) - applied

    return current(brentq(excess, -30, 30, xtol=1e-13))


@pytest.mark.parametrize("measured", ["I", "G", "dIdV"])
def test_the_instrument_agrees_with_its_circuit(measured):
    """The circuit is solved point by point, and the lock-in by a Fourier sum."""
    dot = DOT | {"E0": 1.0}
    resistance, amplitude = 90.0, 0.0 if measured == "G" else 1.1
    applied, phases = np.array([-6.0, -1.9, 0.7, 2.4, 5.0]), np.linspace(0, 2 * np.pi, 24, False)
    currents = np.array([
        [through_the_circuit(lambda v: rate_current(bias=v, **dot), v, resistance) for v in own]
        for own in (applied - 0.2)[:, None] + amplitude * np.cos(phases)
    ])  # fmt: skip
    expected = currents.mean(axis=1) / (applied - 0.2 if measured == "G" else 1)
    if measured == "dIdV":
        expected = 2 * (currents * np.cos(phases)).mean(axis=1) / amplitude
    function = ispi_mpi.model_function(
        measured, ["bias", "series_resistance"], method="sequential", polarization=0, scale=2,
        background=0.01, background_slope=1e-3, bias_offset=0.2, modulation=amplitude, **dot,
    )  # fmt: skip
    signal = (function(applied, resistance) - 0.01 - 1e-3 * applied) / 2
    assert signal == approx(expected, abs=3e-4 * np.abs(expected).max())


@pytest.mark.slow
def test_resistance_and_modulation_can_be_fitted():
    dot, bias = {"temperature": 0.1, "gamma_left": 0.3, "gamma_right": 0.2}, np.linspace(-6, 6, 60)
    phases = np.linspace(0, 2 * np.pi, 16, False)
    currents = np.array([
        [through_the_circuit(lambda v: level_current(1, v, **dot), v, 3.0) for v in own]
        for own in bias[:, None] + 0.8 * np.cos(phases)
    ])  # fmt: skip
    table = {"bias": bias, "dIdV": noisy(2 * (currents * np.cos(phases)).mean(axis=1) / 0.8, 0.003)}
    fit = fitted(
        dot | {"U": 0, "E0": {"guess": 1.2}, "polarization": 0}, {"table": table},
        method="analytic",
        instrument={"series_resistance": {"guess": 0}, "modulation": {"guess": 0.6}},
    )  # fmt: skip
    assert_finds(fit, {"E0": 1, "series_resistance": 3, "modulation": 0.8}, 0.05)


def test_one_peak_does_not_fix_U():
    fit = fitted(LINEAR | guessed(DOT, {"U": 0.7, "gamma_left": 1.3}) | TIED, peaks(ONE_PEAK))
    assert "only one of the two Coulomb peaks" in fit.flag("U") and fit.error("U") == np.inf
    assert_finds(fit, {"gamma_left": 0.02}, 0.01)
    assert all("(?) marks a value without" in text for text in (str(fit), fit._repr_html_()))


def test_a_combination_that_the_data_do_not_fix_is_named():
    """A thermal peak has the width T/α and the height Γ/T."""
    table = {"gate": -10 * ONE_PEAK, "G": peaks(ONE_PEAK)["table"]["G"]}
    model = LINEAR | {"U": 100, "lever_arm": 0.1} | TIED
    free = guessed(model, {"temperature": 1.3, "lever_arm": 0.8, "gamma_left": 1})
    fit = fitted(model | free, {"table": table})
    assert fit.converged and all(fit.error(name) == np.inf for name in free), fit
    assert "trades off against gamma_left, lever_arm" in fit.flag("temperature")
    assert fit["temperature"] / fit["lever_arm"] == approx(5, rel=0.01)


def test_linear_response_cannot_tell_left_from_right():
    levels, dot = (
        np.linspace(-4, 4, 100),
        {"temperature": 0.1, "gamma_left": 0.9, "gamma_right": 0.3},
    )
    model = dot | {"U": 0, "polarization": 0, "gamma_left": {"guess": 0.6}}
    flags = []
    for bias, largest in ((0, 9), (0, 0.6)):
        table = {"E0": levels, "G": noisy(level_current(levels, 1e-5, **dot) / 1e-5, 0.003)}
        model |= {"bias": bias, "gamma_right": {"guess": 0.6 - 0.1 * (largest < 1), "max": largest}}
        fit = fitted(model, {"table": table}, method="analytic")
        assert sorted([fit["gamma_left"], fit["gamma_right"]]) == approx([0.3, 0.9], rel=0.01)
        flags.append(fit.flag("gamma_left"))
    assert "cannot tell them apart" in flags[0] and not flags[1]


def test_a_value_that_follows_a_loose_combination_is_flagged():
    """The height is the scale times the couplings' asymmetry."""
    levels, dot = (
        np.linspace(-4, 4, 100),
        {"temperature": 0.1, "gamma_left": 0.9, "gamma_right": 0.3},
    )
    table = {"E0": levels, "G": noisy(level_current(levels, 1e-5, **dot) / 1e-5, 0.003)}
    model = dot | guessed(dot, {"gamma_left": 0.7, "gamma_right": 2}) | {"U": 0, "polarization": 0}
    fit = fitted(model, {"table": table, "bias": 0, "scale": {"guess": 1}}, method="analytic")
    assert all("fix" in row.flag for row in fit.values), fit
    assert fit["gamma_left"] + fit["gamma_right"] == approx(1.2, rel=0.01)


def test_a_guess_of_no_polarization_is_no_dead_end():
    sets = [
        peaks(BOTH_PEAKS, polarization=0.4, alignment=a) | {"alignment": a} for a in ("p", "ap")
    ]
    assert_finds(
        fitted(LINEAR | {"polarization": {"guess": 0}}, *sets), {"polarization": 0.4}, 0.01
    )


def test_a_field_sweep_across_a_resonance():
    fields, dot = np.linspace(0, 8, 80), DOT | {"E0": -14, "temperature": 0.25}
    table = {"zeeman": fields, "G": noisy(rate_slope(bias=0, zeeman=fields, **dot), 0.01)}
    model = dot | {"U": {"guess": 11}, "bias": 0, "polarization": 0}
    assert_finds(fitted(model, {"table": table}), {"U": 12}, 0.001)


def test_a_bias_tells_left_from_right_even_from_the_mirrored_guess():
    bias, dot = np.linspace(-10, 10, 80), DOT | {"E0": 2, "gamma_left": 0.04, "gamma_right": 0.01}
    table = {"bias": bias, "I": noisy(rate_current(bias=bias, **dot), 0.003)}
    free = {"gamma_left": {"guess": 0.01}, "gamma_right": {"guess": 0.04}, "polarization": 0}
    assert_finds(fitted(dot | free, {"table": table}), {"gamma_left": 0.04}, 0.03)


def test_a_bound_and_a_misfit_are_flagged():
    fit = fitted(LINEAR | {"temperature": {"guess": 0.3, "max": 0.4}}, peaks(BOTH_PEAKS))
    assert fit.flag("temperature") == "on its upper bound"
    assert fit["temperature"] == approx(0.4, rel=1e-3)
    assert "far above the noise" in fit.flag("rms")


def test_given_errors_weigh_and_set_the_errors():
    exact = peaks(BOTH_PEAKS, 0)["table"]
    errors = 0.01 * exact["G"].max() * np.where(BOTH_PEAKS < -6, 1e3, 1)
    spoiled = exact["G"] * np.where(BOTH_PEAKS < -6, 2, 1)
    table = exact | {"G": spoiled, "G_err": errors}
    fit = fitted(LINEAR, {"table": table}, instrument={"scale": {"guess": 1.3}})
    assert fit["scale"] == approx(1, abs=1e-3)
    assert fit.error("scale") == approx(1 / np.linalg.norm(exact["G"] / errors), rel=0.05)


def test_correlated_noise_widens_the_errors():
    exact, white = (
        peaks(levels := np.linspace(-18, 6, 1200), 0)["table"],
        noisy(np.ones(1200), 1) - 1,
    )
    errors = []
    for noise in (white, np.repeat(white[:100], 12)):
        table = {"E0": levels, "G": exact["G"] + 0.01 * exact["G"].max() * noise}
        errors.append(fitted(LINEAR, {"table": table, "scale": {"guess": 1.3}}).error("scale"))
    assert errors[1] / errors[0] == approx(np.sqrt(12), rel=0.35)


def test_noise_on_the_peaks_alone_counts_in_full():
    """A scale is linear, so its error is known."""
    exact = rate_slope(levels := np.linspace(-100, 100, 600), 0, **DOT)
    noise = 0.01 * exact * (-1) ** np.arange(600)
    fit = fitted(LINEAR, {"table": {"E0": levels, "G": exact + noise}, "scale": {"guess": 1.3}})
    expected = np.linalg.norm(exact * noise) / (exact @ exact)
    assert expected < fit.error("scale") < 1.25 * expected


def test_a_search_that_runs_out_of_rounds_flags_every_value(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_ROUNDS", {"rough": 1, "fine": 1})
    monkeypatch.setattr(tuning, "SKETCH_REACH", 1e-3)
    fit = fitted(LINEAR | {"temperature": {"guess": 5}}, peaks(BOTH_PEAKS))
    assert not fit.converged and "did not converge" in fit.flag("temperature")


@pytest.mark.quick(0, 2)
@pytest.mark.parametrize(
    "start",
    [
        {"series_resistance": {"guess": 0}},
        {"background": {"guess": 0, "max": 0}},
        {"U": {"guess": 11, "min": 11}},
        {"temperature": {"guess": 0.7, "max": 0.7}},
    ],
)
def test_a_guess_on_a_bound_freezes_nothing(start):
    data = peaks(BOTH_PEAKS) | {"temperature": {"guess": 0.4}} | start
    assert_finds(fitted(LINEAR, data), {("temperature", 1): 0.5}, 0.01)


def test_a_guess_on_a_ridge_is_left():
    """A current is even in the level, so the symmetric guess has no slope."""
    bias, dot = np.linspace(-6, 6, 60), {"temperature": 0.5, "gamma_left": 0.3, "gamma_right": 0.3}
    table = {"bias": bias, "I": noisy(level_current(0.3, bias, **dot), 0.001)}
    model = dot | {"U": 0, "polarization": 0, "E0": {"guess": 0}}
    assert abs(fitted(model, {"table": table}, method="analytic")["E0"]) == approx(0.3, rel=0.03)


def test_a_search_that_never_moves_is_no_result_unless_it_starts_at_the_best():
    table = {"gate": -ONE_PEAK, "G": peaks(ONE_PEAK)["table"]["G"]}
    offset = {"guess": 300, "min": 200}
    far = fitted(LINEAR | {"lever_arm": 1, "gate_offset": offset}, {"table": table})
    assert not far.converged and "never moved" in far.flag("rms")
    assert "did not converge" in far.flag("gate_offset")
    exact = fitted(LINEAR | {"temperature": {"guess": 0.5}}, peaks(BOTH_PEAKS, 0))
    assert exact.converged and exact["temperature"] == approx(0.5, rel=1e-4)


def test_a_negative_lever_arm():
    table = {"gate": 7 + 10 * BOTH_PEAKS, "G": peaks(BOTH_PEAKS)["table"]["G"]}
    free = {"lever_arm": {"guess": -0.13}, "gate_offset": {"guess": 20}}
    fit = fitted(LINEAR | free, {"table": table})
    assert_finds(fit, {"lever_arm": -0.1, "gate_offset": 7}, 0.02)
    (sweep,) = ispi_mpi.parse_config(fit.config).sweeps
    assert np.ptp(sweep.columns()["epsilon0"]) == approx(24, rel=0.01)
    assert sweep.columns()["epsilon0"].min() == approx(-18 + 6, abs=0.1)


@pytest.mark.quick(0)
@pytest.mark.parametrize("size", [1e-13, 1, 3e7])
def test_a_signal_in_arbitrary_units_from_a_scale_of_one(size):
    table = {"E0": BOTH_PEAKS, "G (a.u.)": size * peaks(BOTH_PEAKS)["table"]["G"]}
    fit = fitted(LINEAR | guessed(DOT, {"U": 0.8}), {"table": table, "scale": {"guess": 1}})
    assert_finds(fit, {"U": 12, ("scale", 1): size}, 0.01)
    assert fit.residuals[-1].unit == "a.u." and fit.plot().axes


@pytest.mark.quick(3, 4)
@pytest.mark.parametrize("size", [0.3, -3, 30, -9999])
@pytest.mark.parametrize("points", [[30], [110], [0, 70, 71]])
def test_gross_outliers_are_named_and_left_out(size, points):
    """Point 110 is on the flank of a peak. Sizes are in the peak's height."""
    data = peaks(BOTH_PEAKS)
    data["table"]["G"][points] += size * data["table"]["G"].max()
    fit = fitted(
        LINEAR | guessed(DOT, {"U": 0.9, "temperature": 1.3, "gamma_left": 0.7}) | TIED, data
    )
    named = re.findall(r"\d+(?:-\d+)?", re.sub(r"table 1", "", fit.flag("rms")))
    assert "outliers were left out" in fit.flag("rms")
    assert sorted(named) == sorted([str(points[0] + 1), *["71-72"] * (len(points) > 1)])
    assert fit["temperature"] == approx(0.5, abs=4 * fit.error("temperature"))
    assert fit.error("temperature") < 0.005


@pytest.mark.parametrize("relative", [False, True])
def test_a_peak_of_one_point_is_no_outlier(relative):
    levels = np.arange(-60, 60, 3.0)
    exact = rate_slope(levels, 0, **DOT)
    G = exact * noisy(np.ones(40), 0.03) if relative else noisy(exact, 0.002)
    fit = fitted(LINEAR, {"table": {"E0": levels, "G": G}, "scale": {"guess": 1.3}})
    assert "outlier" not in fit.flag("rms") and len(fit.curve()["data"]) == 40


def test_chi_squared_is_reported_where_errors_are_given():
    data, exact = peaks(BOTH_PEAKS), peaks(BOTH_PEAKS, 0)["table"]["G"]
    weighed = {"table": data["table"] | {"G_err": np.full(150, 0.005 * exact.max())}}
    fit = fitted(LINEAR, weighed, data, instrument={"scale": {"guess": 1.3}})
    expected = np.sum((data["table"]["G"] - fit["scale"] * exact) ** 2) / (0.005 * exact.max()) ** 2
    assert [fit["chi2"], fit["reduced_chi2"]] == approx([expected, expected / 149], rel=0.01)
    assert fit.table["name"].tolist() == ["scale", "chi2", "reduced_chi2", "rms"]
    assert "χ²" in str(fit) and "χ²" not in str(fitted(LINEAR, data))


def test_lmfit_finds_an_offset_with_the_advice_of_the_manual():
    function = ispi_mpi.model_function(
        "G", ["gate", "gate_offset"], method="sequential", lever_arm=0.1, **LINEAR
    )
    gate = -4120 - 10 * ONE_PEAK
    values = lmfit.Parameters()
    values.add("position", 10)
    values.add("gate_offset", expr="-4115 + 10 * (position - 10)")
    result = lmfit.Model(function).fit(
        peaks(ONE_PEAK)["table"]["G"], values, gate=gate, fit_kws={"epsfcn": 1e-4, "xtol": 1e-4}
    )
    offset = result.params["gate_offset"]
    assert abs(offset.value + 4120) < 4 * offset.stderr < 0.2


def test_unconverged_units_are_flagged():
    table = {"E0": [-1, 0, 1], "G": [0.2, 0.2, 0.1], "G_err": [0.1] * 3}
    model = {"U": 2, "temperature": 0.5, "bias": 0, "polarization": 0}
    fit = fitted(
        model, {"table": table}, method="modes", modes={"tolerance": 1e-9, "time_limit": 0.02}
    )
    assert not fit.converged and "flagged work units under the best fit" in fit.flag("rms")


def test_an_expansion_beyond_its_range_is_flagged():
    wide = {"gamma_left": 1, "gamma_right": 1}
    assert "series in Gamma/T, which is 2" in fitted(LINEAR | wide, peaks(ONE_PEAK, **wide)).flag(
        "rms"
    )


def test_the_model_function_keeps_the_shape_and_order_of_its_arguments():
    function = ispi_mpi.model_function(
        "I",
        ["E0", "bias", "U"],
        method="sequential",
        polarization=0,
        **{k: v for k, v in DOT.items() if k != "U"},
    )
    levels, biases = np.random.default_rng(0).uniform(-8, 8, (2, 30))
    expected = rate_current(levels[:, None], biases, **DOT)
    assert function(levels[:, None], biases, U=12) == approx(expected, abs=1e-3 * expected.max())
    assert function(1, 3, 12) == approx(rate_current(1, 3, **DOT), rel=1e-9)
