"""The linear response to an oscillating bias, level or field."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.devices import built
from helpers.drive_truths import CHARGE, SPIN, scattering_admittance
from helpers.driven import RESPONSES, misses, random_valve, sweep_misses
from helpers.support import LOPSIDED, TILTED, approx, assert_within_bars, extended_model, reference

from ispi_mpi import (
    AnalyticSettings,
    AutoSettings,
    Device,
    ModesSettings,
    SpinValve,
    compute,
    solve,
)

NAMES = "Y", "chi_charge", "chi_spin"
LOOSE = ModesSettings(1e-3)
BLOCKADED = SpinValve(2000, 400, 100, 20, 0.5, -0.2, zeeman=30)


def response(valve, settings=LOOSE):
    result = solve(valve, settings, measure="ac_response")
    assert result.converged, result.message
    return result


def whole(result, name, suffix=""):
    return result[f"{name}_re{suffix}"] + 1j * result[f"{name}_im{suffix}"]


def swept(valve, frequencies, tolerance=1e-3):
    keys = {key: value for key, value in valve.arguments.items() if not key.startswith("has_")}
    table = compute(
        **keys | {"frequency": frequencies}, method="modes", measure="ac_response",
        modes={"tolerance": tolerance},
    )  # fmt: skip
    assert not any(table["flag"])
    return table


@pytest.mark.quick(0, 2, 4)
@pytest.mark.parametrize("row", reference("ac"), ids=range(7))
def test_reference(row):
    result = response(extended_model(row), ModesSettings(2e-4))
    for name in RESPONSES:
        assert_within_bars(result, name, row[name], row[f"{name}_err"])
    for name in NAMES:
        assert whole(result, name) == approx(whole(row, name), 1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_free_admittance_is_that_of_scattering_theory(seed):
    valve = replace(random_valve(seed), U=0, angle=180)
    result = response(valve, AnalyticSettings())
    assert whole(result, "Y") == approx(scattering_admittance(valve), 1e-8)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize("seed", range(5))
def test_a_nearly_free_dot_has_the_closed_forms(seed):
    valve = replace(random_valve(seed), angle=[180, 50][seed % 2])
    result, closed = response(replace(valve, U=1e-9)), response(replace(valve, U=0), AutoSettings())
    assert closed.solvers["ac_response"] == "analytic"
    for name in RESPONSES:
        assert_within_bars(result, name, closed[name], closed.error(name))


def derivative(valve, key, step, read):
    above, below = (
        read(
            solve(
                replace(valve, **{key: getattr(valve, key) + s}),
                ModesSettings(1e-4),
                measure="spin",
            )
        )
        for s in (step, -step)
    )
    return (above - below) / (2 * step)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize(
    "valve, step",
    [
        (LOPSIDED, 0.02),
        (replace(LOPSIDED, pairing=0.7), 0.02),
        (TILTED, 0.02),
        (BLOCKADED, 0.5),
        (replace(LOPSIDED, temperature=1, local_spin=0.5, spin_coupling=1), 0.008),
        (replace(LOPSIDED, temperature=2, level_spacing=1, U_2=2, U_12=1, hopping=0.7), 0.05),
    ],
)
def test_the_static_limits_are_derivatives(valve, step):
    result = response(replace(valve, frequency=0))

    def total(*names):
        return lambda own: sum(own[n] for n in names if n in ("n_up", "n_down", *own.measured))

    truths = {
        "Y": solve(valve, LOOSE, measure="dIdV")["dIdV"],
        "chi_charge": derivative(valve, "epsilon0", step, total("n_up", "n_down", "n_2")),
        "chi_spin": derivative(valve, "zeeman_x", step, total("spin_x", "local_spin_x")),
    }
    if "n_2" in result.measured:  # no result has the second level's spin
        del truths["chi_spin"]
    for name, truth in truths.items():
        assert result[f"{name}_re"] == approx(truth, 4e-3) and result[f"{name}_im"] == 0


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize("valve", [LOPSIDED, replace(LOPSIDED, pairing=0.7), TILTED, BLOCKADED])
def test_it_is_the_first_harmonic_of_a_weak_drive(valve):
    valve, small = replace(valve, frequency=1.7), 0.01
    result, operators = response(valve), {"chi_charge": CHARGE, "chi_spin": SPIN[0]}
    for name, key in zip(NAMES, ("drive_bias", "drive_level", "drive_zeeman_x")):
        driven = solve(Device.of(replace(valve, **{key: small})), LOOSE, operators=operators)
        first = driven.harmonics["I" if name == "Y" else name][1]
        assert 2 * first / small == approx(whole(result, name), 5e-3)


@pytest.mark.integration
def test_a_fermi_liquid_obeys_shiba_and_has_the_universal_resistance():
    valve = SpinValve(3, 0.5, 0, 0.005, 0, 0, 2, 0, bias_split=1, frequency=0.01)
    result = response(valve)
    assert result["chi_spin_im"] / 0.01 == approx(-2 * np.pi * result["chi_spin_re"] ** 2, 0.01)
    # Two spins in parallel, each with h/2e².
    assert (1 / whole(result, "Y")).real == approx(np.pi / 2, 0.01)


def test_the_charge_of_one_lead_is_its_current():
    valve = replace(LOPSIDED, gamma_right=0, bias_split=1, frequency=0.8)
    result = response(valve)
    assert whole(result, "Y") == approx(0.8j * whole(result, "chi_charge"), 2e-3)


def test_weak_leads_give_the_lorentzian_of_the_rate_equation():
    gamma, level = 1e-4, 0.6
    valve = SpinValve(
        U=60, E0=level, bias=0, temperature=1, polarization=0, gamma_left=gamma, gamma_right=0
    )
    table = swept(valve, np.geomspace(0.1, 10, 9) * gamma)
    filled = 1 / (1 + np.exp(level))
    n, rate = 2 * filled / (1 + filled), gamma * (1 + filled)
    truth = -n * (1 - n) * rate / (rate - 1j * table["frequency"])
    assert whole(table, "chi_charge", "_p") == approx(truth, 1e-3)


@pytest.mark.integration
def test_kramers_and_kronig():
    logarithms = np.linspace(np.log(1e-3), np.log(3e3), 120)
    table = swept(LOPSIDED, [0, *np.exp(logarithms)], 2e-3)
    for name in NAMES[1:]:
        absorption = table[f"{name}_im_ap"][1:]
        integral = absorption.sum() * np.diff(logarithms)[0] + absorption[0]
        assert table[f"{name}_re_ap"][0] == approx(2 / np.pi * integral, 3e-3)


@pytest.mark.quick(0)
@pytest.mark.parametrize(
    "valve, frequencies",
    [
        (LOPSIDED, np.linspace(0, 6, 40)),
        (TILTED, np.geomspace(0.01, 100, 40)),
        (BLOCKADED, 29.98 + np.linspace(-0.1, 0.1, 40)),
        (BLOCKADED, np.geomspace(1e-7, 1e3, 40)),
        (
            replace(
                LOPSIDED,
                temperature=0.7,
                vibration=4,
                vibration_coupling=0.4,
                vibration_damping=0.5,
            ),
            np.linspace(3, 5, 40),
        ),
    ],
)
def test_a_sweep_agrees_with_its_frequencies_alone(valve, frequencies):
    table = swept(valve, frequencies, 4e-3)
    for row in (0, 17, 39):
        alone = response(replace(valve, frequency=frequencies[row]), ModesSettings(4e-3))
        for name in (*RESPONSES, "I"):
            column = f"{name}_{valve.alignment}"
            assert_within_bars(alone, name, table[column][row], table[f"{column}_err"][row])


def test_a_device_has_the_response_of_each_operator():
    keys = {"U": 3, "E0": -1, "bias": 1, "temperature": 0.5, "polarization_left": 0.4, "zeeman": 1}
    valve = SpinValve(**keys, polarization_right=0, frequency=1.5)
    result = solve(
        built(**keys)[0], LOOSE, measure="ac_response", frequency=[0.2, 1.5],
        operators={"spin": SPIN[0], "raising": SPIN[0] + 1j * SPIN[1]},
    )  # fmt: skip
    assert "chi_raising_re" not in result.measured
    of_valve = response(valve)
    for name in RESPONSES:
        assert_within_bars(of_valve, name, result[name][1], result.error(name)[1])


@pytest.mark.integration
def test_the_bar_holds_where_the_admittance_rests_for_three_rungs():
    found = misses(random_valve(1000), "ac_response", 2e-4, 20)
    assert max(found["Y_re"], found["Y_im"]) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("weak", [False, True])
def test_error_bars_on_many_random_sweeps(weak):
    valves = (random_valve(seed, weak) for seed in range(3020, 3050))
    found = [sweep_misses(valve, "ac_response", 1e-3, 3) for valve in valves]
    worst = [max(own.values()) for own in found if own]
    assert len(worst) >= 20 and max(worst) < 1
