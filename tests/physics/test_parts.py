"""Valves with parts, against a separate program, closed forms and matrices built by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import part_truths
from helpers.device_truths import PARTS, random_keys
from helpers.part_truths import against_device, valve_of
from helpers.support import approx, assert_within_bars, reference, slope_by_hand
from scipy.special import expit

import ispi_mpi
from ispi_mpi import AutoSettings, Device, ModesSettings, SequentialSettings, SpinValve, solve

LOOSE, WEAK = ModesSettings(1e-3), SequentialSettings()
RESULTS = ("I", "I_right", "local_spin_z", "n_2", "n_up", "n_down", "vibration_quanta")
DOT = {"U": 4, "E0": -1, "bias": 1.5, "temperature": 0.8, "polarization_left": 0.5}
DOT |= {"polarization_right": 0.3, "gamma_left": 0.3, "gamma_right": 0.2, "alignment": "ap"}
PAIRING = {"pairing": 0.8, "bias_split": 0.7}
SPIN = {"local_spin": 0.5, "spin_coupling": 1.5}
VIBRATION = {"vibration": 4, "vibration_coupling": 1.5}
LEVEL = {"level_spacing": 1, "U_2": 3, "U_12": 2, "gamma_left_2": 0.1, "gamma_right_2": 0.2}
each_part = pytest.mark.parametrize("part", [PAIRING, SPIN, VIBRATION, LEVEL], ids=min)


@pytest.mark.quick(0, 2, 3, 7, 8, 11)
@pytest.mark.parametrize("row", reference("devices"), ids=lambda row: row["set"])
def test_the_reference_devices_pass_through_a_config(row, tmp_path):
    given = {key: value for key, value in row.items() if value != ""}
    others = ("set", "states", *RESULTS, *(f"{name}_err" for name in RESULTS))
    model = {key: value for key, value in given.items() if key not in others}
    text = yaml.safe_dump({"model": model | {"alignment": "ap"}, "method": "auto"})
    assert ispi_mpi.run(ispi_mpi.parse_config(text), tmp_path / "a.h5").exit_status == 0
    (found,) = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert (found["flag"], found["solver"]) == ("", "modes")
    for name in set(RESULTS) & set(given) - (set() if "pairing" in given else {"I_right"}):
        error = found[f"{name}_ap_err"]
        assert abs(found[f"{name}_ap"] - row[name]) <= error + row[f"{name}_err"], name
        assert error <= 1e-3 * (row["I"] if name.startswith("I") else 2)


@pytest.mark.quick(0, 1, 2, 3, 6, 7, 9, 10, 12)
@pytest.mark.parametrize("row", reference("other_programs"), ids=lambda row: row["part"])
def test_against_qmeq_and_qutip(row):
    keys = {k: x for k, x in row.items() if x != "" and k not in ("program", "part", "I")}
    settings, agreement = {
        "QmeQ Pauli": (WEAK, 1e-4),
        "QmeQ RTD": (LOOSE, 4e-4 if row["E0"] > row["bias"] else 1e-4),
        "QuTiP": (LOOSE, 3e-3),
    }[row["program"]]
    result = solve(valve_of(keys), settings)
    assert result.converged
    assert result["I"] == approx(row["I"], rel=agreement)


@pytest.mark.parametrize("seed", range(12))
def test_combined_parts_are_the_matrices_built_by_hand(seed):
    random = np.random.default_rng([37, seed])
    other = [part for part in PARTS if part != "vibration"][seed % 4]
    keys = random_keys(random, "spin" if seed % 2 else "pairing") | random_keys(random, other)
    keys |= {key: 1e-2 * value for key, value in keys.items() if key.startswith("gamma")}
    check, _ = against_device(keys | {"temperature": 0.7}, WEAK, WEAK, slack=1e-9)
    assert check.converged
    assert check.worst <= 1


@pytest.mark.quick(0, 1)
@each_part
def test_the_slope_is_that_of_the_currents(part):
    valve = SpinValve(**DOT | part, angle=60, temperature_difference=0.3)
    slope = slope_by_hand(lambda bias: solve(replace(valve, bias=bias), LOOSE)["I"], 1.5, 0.2)
    assert_within_bars(solve(valve, LOOSE, measure="dIdV"), "dIdV", slope, 1e-3 * abs(slope))


@each_part
@pytest.mark.parametrize("settings", [LOOSE, WEAK], ids=["modes", "sequential"])
def test_zero_bias_gives_the_linear_conductance(part, settings):
    valve = SpinValve(**DOT | part | {"bias": 0})
    at_rest = solve(valve, settings, measure="dIdV")
    for bias in (1e-3, -1e-16):
        near = solve(replace(valve, bias=bias), settings)
        assert_within_bars(at_rest, "G", near["G"], 2e-3 * near["G"])
    assert (at_rest["I"], at_rest["dIdV"]) == (0, at_rest["G"])


def test_a_bias_below_the_temperature_does_not_stall_the_iteration():
    dot = {"U": 12, "E0": -3, "temperature": 0.5, "gamma_left": 0.3, "gamma_right": 0.2}
    valve = SpinValve(**dot, pairing=2, polarization=0.3, bias=0.15)
    result = solve(valve, ModesSettings(1e-4, time_limit=10))
    # These biases need no difference from the equilibrium.
    biases = [-0.5, -0.3, 0.3, 0.5]
    G = [solve(replace(valve, bias=bias), ModesSettings(1e-3))["G"] for bias in biases]
    assert result.converged, result.message
    assert result["G"] == approx(np.polyval(np.polyfit(biases, G, 3), 0.15), rel=2e-3)


@pytest.mark.parametrize("part", [SPIN | {"local_spin": 1}, LEVEL | {"hund": 0.5}], ids=min)
def test_the_field_turns_the_total_spin(part):
    dot = DOT | part | {"polarization_left": 0, "polarization_right": 0}
    along_z, along_x = (
        solve(SpinValve(**dot, **{key: 0.9}), LOOSE, measure="spin")
        for key in ("zeeman", "zeeman_x")
    )
    pairs = [("I", "I"), ("spin_x", "spin_z")]
    if "local_spin" in part:
        pairs.append(("local_spin_x", "local_spin_z"))
    for name, same in pairs:
        assert_within_bars(along_x, name, along_z[same], along_z.error(same))
        assert abs(along_z[same]) > 30 * along_z.error(same)


@pytest.mark.parametrize(
    "part",
    [{"pairing": 0}, VIBRATION | {"vibration_coupling": 0, "vibration_damping": 0.1}],
    ids=min,
)
def test_a_part_without_a_coupling_leaves_the_single_level(part):
    asked = {"measure": ["dIdV", "double_occupancy", "spectral_function"], "omega": [-1, 0, 2]}
    found, alone = (solve(SpinValve(**DOT | own), AutoSettings(), **asked) for own in (part, {}))
    for name in ("I", "I_up", "G_down", "n_up", "dIdV", "double_occupancy", "A_up", "A_down"):
        assert_within_bars(found, name, alone[name], alone.error(name))
    if "vibration" in part:
        assert_within_bars(found, "vibration_quanta", 1 / math.expm1(4 / 0.8))


@pytest.mark.parametrize("stretch", [0.5, 2])
def test_the_sidebands_have_poissons_weights(stretch):
    """A damped vibration is cold whenever an electron tunnels, so three rates give the current."""
    level, bias, T, gamma = 0.3, 5.0, 0.1, 1e-9
    shifted = {"E0": level + stretch**2, "U": 20 + 2 * stretch**2, "vibration_damping": 1e-3}
    valve = SpinValve(
        **shifted, bias=bias, temperature=T, polarization=0, gamma_left=gamma, gamma_right=gamma,
        vibration=1, vibration_coupling=stretch,
    )  # fmt: skip
    quanta = np.arange(30)
    weights = np.exp(-(stretch**2)) * stretch ** (2 * quanta) / [math.factorial(n) for n in quanta]
    potentials = np.array([[bias / 2], [-bias / 2]])
    into = 2 * gamma * expit((potentials - level - quanta) / T) @ weights.astype(float)
    out = gamma * expit((level - quanta - potentials) / T) @ weights.astype(float)
    current = (into[0] * out[1] - into[1] * out[0]) / (into.sum() + out.sum())
    result = solve(valve, WEAK)
    assert result.converged
    assert result["I"] == approx(current, rel=1e-3)


@pytest.mark.quick(0, 1, 2)
@pytest.mark.parametrize("seed", [12, 20, 41, 2, 6, 11, 14, 29, 54, 65, 72])
def test_the_cut_is_in_the_error_bar(seed):
    check = part_truths.cut_with_sequential(seed)
    assert check.converged
    assert check.worst <= 1


@pytest.mark.integration
def test_the_cut_is_in_the_error_bar_of_modes_at_a_loose_tolerance():
    keys = {key: value for key, value in DOT.items() if key != "alignment"}
    keys |= {"vibration": 1.5, "vibration_coupling": 1.2, "E0": 0.5, "angle": 180, "cut": 16}
    check, truth = against_device(keys, ModesSettings(3e-2), ModesSettings(1e-3))
    assert check.converged
    assert truth.converged
    assert check.worst <= 1


def test_a_pumped_vibration_is_flagged_until_it_is_damped():
    keys = {"U": 30, "E0": 0, "bias": 20, "temperature": 0.2, "gamma_left": 1e-3}
    valve = valve_of(keys | {"gamma_right": 1e-3, "vibration": 1, "vibration_coupling": 0.3})
    pumped = solve(valve, WEAK)
    assert not pumped.converged
    assert "add damping" in pumped.message
    damped = solve(replace(valve, vibration_damping=2e-3), WEAK)
    assert damped.converged
    assert damped["vibration_quanta"] < 0.1 < 5 < pumped["vibration_quanta"]


def test_pauli_spin_blockade():
    """Backwards, (0, 2) and (1, 1) pass electrons as two states with the hopping √2 t do
    (Stoof and Nazarov, PRB 53, 1050). Forwards, a triplet stops them."""
    gamma, hopping = 1e-4, 2e-4
    dots = {"U": 20, "E0": -5, "level_spacing": -15, "U_2": 20, "U_12": 5, "hopping": hopping}
    leads = {"gamma_left": gamma, "gamma_right": 0, "gamma_right_2": gamma, "polarization": 0}
    forwards, backwards = (
        solve(SpinValve(**dots, **leads, temperature=0.2, bias=bias), WEAK) for bias in (8, -8)
    )
    coupling = 2 * hopping**2
    assert -backwards["I"] == approx(coupling * gamma / (3 * coupling + gamma**2 / 4), rel=0.05)
    assert abs(forwards["I"]) < 1e-5 * -backwards["I"]
    assert ("beyond its order" in forwards.message, backwards.message) == (True, "")


def test_a_valve_gives_its_matrices_with_its_parts():
    valve = SpinValve(**DOT | SPIN | VIBRATION)
    assert len(Device.of(valve, cut=5).hamiltonian) == 4 * 2 * 5
    assert solve(Device.of(valve, cut=10), WEAK)["I"] == approx(solve(valve, WEAK)["I"], rel=1e-5)
