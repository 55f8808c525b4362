"""The keys of a drive and of `ac_response`: units, refusals, tables, shared work and extensions."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers.drive_truths import CHARGE, SPIN, D
from helpers.support import LOPSIDED, POINT, approx, assert_within_bars, write_config
from scipy.constants import e, h, k, physical_constants

import ispi_mpi
from ispi_mpi import (
    ENERGY,
    NUMBER,
    AnalyticSettings,
    Device,
    Drive,
    InputError,
    ModesSettings,
    Observable,
    Parameter,
    Reservoir,
    SequentialSettings,
    SpinValve,
    compute,
    solve,
)
from ispi_mpi.solvers.modes.measurements import response

LOOSE = ModesSettings(1e-2)
FREE = POINT | {"U": 0, "method": "analytic"}
LABORATORY = {
    "U": 0, "bias": 0, "temperature": "100 mK", "gamma_left": "1 µeV", "gamma_right": "2 µeV",
    "polarization": 0, "method": "analytic", "alignment": "p",
}  # fmt: skip
DRIVEN = replace(LOPSIDED, frequency=2, drive_level=1)
LEADS = [Reservoir(np.eye(2), 0, 1)] * 2


def test_each_key_takes_the_units_of_what_it_drives():
    table = compute(
        **LABORATORY, E0=0, g_factor=2, frequency=["5 GHz", "6000 MHz"], drive_level="3 µeV",
        drive_zeeman="10 mT", drive_zeeman_x=["1 mT", "2 mT"], drive_bias="5 µV",
        drive_phase="pi/2",
    )  # fmt: skip
    first, magneton = next(iter(table)), physical_constants["Bohr magneton in eV/T"][0]
    assert first["frequency"] == approx(1e3 * h * 5e9 / e) and first["frequency_GHz"] == 5
    assert first["drive_zeeman"] == approx(20 * magneton) and first["drive_zeeman_x_mT"] == 1
    assert (first["drive_level"], first["drive_bias"], first["drive_phase"]) == (0.003, 0.005, 90)
    assert table.units["drive_bias"] == "mV" and len(table.where(frequency="6 GHz")) == 2
    assert "frequency [GHz]" in repr(table)


def test_the_gate_drives_the_level_the_other_way(tmp_path):
    keys = LABORATORY | {"frequency": "2 GHz", "drive_bias": "9 µV", "drive_phase": 40}
    config = {
        "model": keys | {"gate": "0.1 mV", "lever_arm": 0.1, "drive_gate": ["0.1 mV", "0.2 mV"]}
    }
    config["method"] = config["model"].pop("method")
    ispi_mpi.run(config, tmp_path / "gate.h5")
    by_gate = ispi_mpi.extrapolate(tmp_path / "gate.h5")
    by_level = compute(**keys, E0="-10 µeV", drive_level="-20 µeV")
    assert by_gate.where(drive_gate="0.2 mV")["I_p"] == approx(by_level["I_p"])
    assert by_gate.as_typed().swept() == ["drive_gate"]
    without_gate = compute(**keys, E0="-10 µeV", lever_arm=0.1, drive_gate="0.2 mV")
    assert without_gate["I_p"] == approx(by_level["I_p"])
    valve = SpinValve(**POINT, frequency=1, lever_arm=0.5, drive_gate=3)
    assert valve.drive_level == -1.5 and pickle.loads(pickle.dumps(valve)) == valve


@pytest.mark.parametrize("level", [{"gate": 0}, {"E0": 0}])
def test_the_gate_sees_the_capacitance_of_a_thermal_peak(level):
    keys = LABORATORY | {"gamma_left": "0.01 µeV", "gamma_right": 0, "lever_arm": [0.1, 0.2]}
    table = compute(**keys, **level, frequency=[0, "2 MHz"], measure="ac_response")
    row = next(iter(table.where(lever_arm=0.2, frequency="2 MHz")))
    # Two spins, each with a quarter of e²α²/kT, which relax at the rate Γ/ħ.
    static, omega = 2 * (0.2 * e) ** 2 / (4 * k * 0.1), 2 * np.pi * 2e6
    admittance = -1j * omega * static / (1 - 1j * h * 2e6 / (1e-8 * e))
    assert row["capacitance_p"] == approx(-1e18 * admittance.imag / omega, 2e-3)
    assert row["gate_conductance_p"] == approx(admittance.real * h / e**2, 2e-3)
    assert table.units["capacitance_p"] == "aF" and len(table) == 4
    assert list(table.columns).index("capacitance_p") < list(table.columns).index("flag")


def test_a_valve_keeps_its_lever_arm_for_the_capacitance():
    valve = SpinValve(
        U=0, gate=1, lever_arm=0.5, bias=0, temperature=1, polarization=0, frequency=1
    )
    result = solve(replace(valve, frequency=2), AnalyticSettings(), measure="ac_response")
    assert result["capacitance"] == approx(-0.25 * result["chi_charge_re"])
    assert result["gate_conductance"] == approx(-0.5 * result["chi_charge_im"])
    with pytest.raises(InputError, match="add lever_arm"):
        compute(**FREE, frequency=1, measure="ac_response")["capacitance_p"]


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"drive_level": 1}, "drive_level is the amplitude .* needs a frequency"),
        ({"drive_bias": 1, "frequency": [0, 1]}, "drive_bias .* frequency above zero"),
        ({"frequency": -1}, "frequency must be positive or zero"),
        ({"measure": "ac_response"}, "ac_response needs a frequency"),
        ({"frequency": 1, "drive_gate": 1}, "needs a value for lever_arm"),
        (
            {"frequency": 1, "drive_gate": 1, "drive_level": 1},
            "drive_gate or drive_level, not both",
        ),
        ({"lever_arm": 0.1, "drive_gate": 1}, "drive_gate .* needs a frequency"),
        (
            {"frequency": 1, "drive_level": 1, "modes": {"t_m": 2}},
            "stationary state only.*leave out t_m",
        ),
        ({"frequency": 1, "drive_level": 1, "measure": "noise"}, "no noise under a drive"),
        ({"frequency": 1, "drive_level": 1, "measure": "ac_response"}, "at zero amplitude only"),
        ({"frequency": 1e-3, "drive_level": 1e3}, r"at most 400 harmonics.* about 3\.07e\+03"),
        ({"frequency": "5 mhz"}, "for megahertz, write MHz"),
        ({"frequency": 1, "drive_level": "5 GHz"}, "whether h or ħ is meant"),
        *(
            (
                {"frequency": 1, "drive_zeeman": 1, "method": name},
                f"{name} takes no drive.*use modes or auto",
            )
            for name in ("ispi", "sequential", "cotunneling")
        ),
        ({"frequency": 1, "drive_level": 1, "bias": 0, "method": "nrg"}, "nrg takes no drive"),
        (
            {
                "U": 0,
                "frequency": 1,
                "drive_level": 1,
                "method": "analytic",
                "analytic": {"order": 2},
            },
            "no drive at a finite order",
        ),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        compute(**POINT | {"method": "modes"} | keys)


def test_refusals_of_one_valve():
    with pytest.raises(InputError, match="needs a frequency above zero"):
        replace(LOPSIDED, drive_zeeman_x=1)
    with pytest.raises(InputError, match="needs a valve with a frequency"):
        solve(LOPSIDED, LOOSE, measure="ac_response")
    with pytest.raises(InputError, match="leave out t_m"):
        solve(DRIVEN, replace(LOOSE, t_m=1))
    with pytest.raises(InputError, match="sequential takes no drive"):
        solve(replace(DRIVEN, pairing=1), SequentialSettings())


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: Drive(0, CHARGE), "frequency of a drive must be above zero"),
        (lambda: Drive(1, D[0].T @ D[1]), "operator is not Hermitian"),
        (lambda: Drive(1, potentials=[1, np.nan]), "potentials"),
        (lambda: Drive(1, CHARGE, phase=90), "has none"),
        (lambda: Drive(1, potentials=[1, 1], phase=[1, 2, 3]), "2 potentials, but 3 phases"),
        (lambda: Device(CHARGE, D, LEADS, drive=Drive(1, np.eye(2))), "has the shape"),
        (lambda: Device(CHARGE, D, LEADS, drive=Drive(1, D[0] + D[0].T)), "is not even"),
        (lambda: Device(CHARGE, D, LEADS, drive=Drive(1, potentials=[1])), "one for each"),
        (lambda: Device(CHARGE, D, LEADS, drive=CHARGE), "must be a Drive"),
        (lambda: solve(Device.of(DRIVEN), SequentialSettings()), "takes no drive: use modes"),
        (lambda: solve(Device.of(DRIVEN), replace(LOOSE, t_m=1)), "leave out t_m"),
        (
            lambda: solve(Device.of(DRIVEN), LOOSE, measure="spectral_function", omega=[0]),
            "without a drive",
        ),
        (lambda: solve(Device.of(LOPSIDED), LOOSE, measure="ac_response"), "needs frequency"),
        (
            lambda: solve(Device.of(LOPSIDED), LOOSE, measure="ac_response", frequency=-1),
            "positive or zero",
        ),
        (lambda: solve(Device.of(LOPSIDED), LOOSE).harmonics, "with a drive has harmonics"),
        (
            lambda: solve(Device(CHARGE, D, LEADS, drive=Drive(1e-3, 1e4 * CHARGE)), LOOSE),
            "needs about",
        ),
    ],
)
def test_refusals_of_a_device(build, words):
    with pytest.raises(InputError, match=words):
        build()


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"frequency": 1}, "frequency has no effect"),
        ({"frequency": 1, "drive_level": 1, "drive_phase": 30}, "drive_phase has no effect"),
        ({"frequency": 1, "drive_level": 1, "lever_arm": 0.1}, "lever_arm has no effect"),
    ],
)
def test_a_key_without_an_effect_gets_a_warning(keys, words, caplog):
    with caplog.at_level(logging.WARNING):
        compute(**FREE | keys)
    assert words in caplog.text


def test_a_method_without_a_drive_has_nan_in_a_list():
    table = compute(**FREE | {"method": ["analytic", "sequential"]}, frequency=1, drive_level=1)
    lacking = table.where(method="sequential")
    assert np.isnan(lacking["I_p"]).all() and "takes no drive" in lacking["flag"][0]


def test_the_harmonics_of_an_operator_that_is_not_hermitian():
    operators = {"x": SPIN[0], "y": SPIN[1], "raising": SPIN[0] + 1j * SPIN[1]}
    valve = replace(DRIVEN, drive_zeeman_x=1)
    result = solve(Device.of(valve), LOOSE, operators=operators, measure="conductance_matrix")
    moments = pickle.loads(pickle.dumps(result)).at([0, 0.4, np.pi])
    assert moments["raising"] == approx(moments["x"] + 1j * moments["y"])
    assert moments["x"][0] == approx(moments["x"][2]) != moments["x"][1]
    assert moments["currents"].shape == moments.error("currents").shape == (3, 2)
    assert result.harmonics["x"][0] == result["x"]
    slope = result["conductance_matrix"][0] @ [valve.bias_split, valve.bias_split - 1]
    assert slope == approx(solve(valve, LOOSE, measure="dIdV")["dIdV"], 2e-2)


def test_the_tmr_of_a_pump_is_that_of_its_currents():
    table = compute(
        **FREE | {"bias": 0}, frequency=1, drive_level=1, drive_bias=[0, 2], drive_phase=40
    )
    still, pumping = table
    assert still["TMR"] == approx(1 - still["G_ap"] / still["G_p"])
    assert pumping["TMR"] == approx(1 - pumping["I_ap"] / pumping["I_p"])
    assert not still["flag"] + pumping["flag"] and "I_p" in repr(table)


@pytest.fixture
def ladders(monkeypatch):
    """The frequencies of each linear response that is solved."""
    found, plain = [], response.Response.__init__

    def counting(self, *arguments):
        found.append(arguments[-1].tolist())
        plain(self, *arguments)

    monkeypatch.setattr(response.Response, "__init__", counting)
    return found


@pytest.mark.parametrize("part", [{}, {"pairing": 0.5}])
def test_the_frequencies_of_a_sweep_are_solved_together(part, ladders):
    keys = POINT | part | {"epsilon0": [1, 1.2], "alignment": "p", "method": "auto"}
    table = compute(
        **keys, frequency=[0, 0.5, 1, 2, 3], measure="ac_response", auto={"tolerance": 1e-2}
    )
    assert ladders == [[0, 0.5, 1, 2, 3]] * 6
    alone = SpinValve(**POINT | part | {"epsilon0": 1.2}, frequency=2)
    row = next(iter(table.where(epsilon0=1.2, frequency=2)))
    result = solve(alone, LOOSE, measure="ac_response")
    for name in ("I", "Y_im", "chi_spin_re"):
        assert_within_bars(result, name, row[f"{name}_p"], row[f"{name}_p_err"])


def test_an_archive_gains_the_response_and_further_frequencies(tmp_path, ladders):
    archive, sections = tmp_path / "dot.h5", {"method": "modes", "modes": {"tolerance": 1e-2}}
    model = {"alignment": "p", "frequency": [1, 2]}
    ispi_mpi.run(write_config(tmp_path, model={"alignment": "p"}, **sections), archive)
    ispi_mpi.run(write_config(tmp_path, model=model, **sections), archive)
    model["frequency"].append(3)
    ispi_mpi.run(write_config(tmp_path, model=model, measure="ac_response", **sections), archive)
    table = ispi_mpi.extrapolate(archive)
    assert table["frequency"].tolist() == [0, 1, 2, 3] and len(set(table["I_p"])) == 1
    assert np.isfinite(table["Y_re_p"][1:]).all() and len(ladders) == 3
    ispi_mpi.plot(archive, tmp_path / "dot.png")


@pytest.mark.parametrize(
    "drive",
    [
        {"drive_level": 1, "drive_bias": [-1, 1], "drive_phase": 40, "drive_zeeman": [-1, 1]},
        {"drive_level": 1, "drive_zeeman_x": 1},
        {"measure": "ac_response"},
    ],
)
def test_the_images_of_driven_points_are_right(drive):
    keys = {"U": 0, "epsilon0": [-1, 1], "bias": [-1, 1], "zeeman": [-1, 1], "frequency": 2}
    keys |= {
        "temperature": 1,
        "polarization": [-0.5, 0.5],
        "alignment": "p",
        "measure": "spin",
    } | drive
    mirrored, each = (compute(**keys, method=name) for name in ("auto", "analytic"))
    for name in (name for name in each.columns if name.endswith("_p")):
        assert mirrored[name] == approx(each[name], abs=1e-10), name


@pytest.mark.parametrize("name", ["frequency", "drive_bias", "drive_gate", "Y_re"])
def test_the_drive_gives_way_to_an_extension(name, own_registries):
    ispi_mpi.register(Parameter(name, ENERGY, "x", default=0.0, shifts={"epsilon0": lambda _: 1}))
    table = compute(**POINT | {name: [0.5, 1]}, method="auto")
    assert table["I_p"][1] == approx(
        compute(**POINT | {"epsilon0": 2}, method="auto")["I_p"][0], 1e-3
    )
    with pytest.raises(InputError, match="unknown key 'drive_level'"):
        compute(**POINT, drive_level=1)


def test_an_extension_may_have_its_own_ac_response(own_registries):
    ispi_mpi.register(Observable("up", NUMBER, "n", measure="ac_response", operator=ispi_mpi.N_UP))
    table = compute(**POINT, method="modes", measure="ac_response")
    assert table["up_p"] == approx(table["n_up_p"])


def test_a_driven_bias_moves_what_an_extension_ties_to_it(own_registries):
    for name, power in (("stark", 1), ("bent", 2)):
        shifts = {"epsilon0": lambda point, power=power: point["bias"] ** power}
        ispi_mpi.register(Parameter(name, NUMBER, "s", default=0.0, shifts=shifts))
    valve, settings = replace(LOPSIDED, U=0, frequency=1), AnalyticSettings()
    moved = replace(valve, epsilon0=valve.epsilon0 + 0.3 * valve.bias)
    tied = solve(replace(valve, stark=0.3, drive_bias=1), settings)
    assert tied["I"] == approx(solve(replace(moved, drive_bias=1, drive_level=0.3), settings)["I"])
    slope = solve(replace(LOPSIDED, stark=0.3, frequency=0), LOOSE, measure=["ac_response", "dIdV"])
    assert_within_bars(slope, "Y_re", slope["dIdV"], slope.error("dIdV"))
    bent = solve(replace(valve, bent=0.3, drive_bias=1), settings)
    assert not bent.converged and "linear in bias" in bent.message
