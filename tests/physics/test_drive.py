"""The periodic state of a driven dot, against references, closed forms and identities."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.drive_truths import CHARGE, SPIN, rate_equation, rotating_field, tien_gordon
from helpers.driven import misses, random_drive, random_valve
from helpers.support import LOPSIDED, TILTED, approx, assert_within_bars, extended_model, reference

from ispi_mpi import AnalyticSettings, AutoSettings, Device, Drive, ModesSettings, SpinValve, solve
from ispi_mpi.solvers.modes import tuning

LOOSE = ModesSettings(2e-3)
BASIC = "I", "I_up", "n_up", "n_down"
USUAL = SpinValve(U=4, E0=-1, bias=1, temperature=0.4, polarization=0.5)
BLOCKADED = SpinValve(2000, 400, 100, 20, 0.5, -0.2, zeeman=30)
PARTS = {
    "pairing": {"pairing": 1},
    "spin": {"local_spin": 0.5, "spin_coupling": 1},
    "second level": {"level_spacing": 1, "U_2": 4, "U_12": 2, "hopping": 1, "gamma_right_2": 0.5},
    "vibration": {"vibration": 4, "vibration_coupling": 1, "vibration_damping": 0.5},
}


def assert_agree(one, other, names=BASIC):
    assert other.converged, other.message
    for name in names:
        assert_within_bars(one, name, other[name], other.error(name))


@pytest.mark.quick(0, 1, 2, 4)
@pytest.mark.parametrize("row", reference("drive"), ids=range(6))
def test_reference(row):
    result = solve(extended_model(row), ModesSettings(1e-3))
    for name in ("I", "n_up", "n_down"):
        assert_within_bars(result, name, row[name], row[f"{name}_err"])
        assert result[name] == approx(row[name], 1e-3)


def collinear_drive(seed, U):
    valve, uniform = random_valve(seed), np.random.default_rng(seed).uniform
    amplitudes = {f"drive_{key}": uniform(-3, 3) for key in ("level", "zeeman", "bias")}
    return replace(valve, U=U, angle=180, drive_phase=uniform(0, 360), **amplitudes)


@pytest.mark.parametrize("seed", range(8))
def test_analytic_has_the_sums_of_tien_and_gordon(seed):
    valve = collinear_drive(seed, U=0)
    result = solve(valve, AnalyticSettings(), measure="dIdV")
    for name, truth in tien_gordon(valve).items():
        assert_within_bars(result, name, truth, 1e-14)
        assert result.error(name) < 1e-10
    above, below = (tien_gordon(replace(valve, bias=valve.bias + s))["I"] for s in (1e-4, -1e-4))
    assert result["dIdV"] == approx((above - below) / 2e-4, 1e-6)
    assert result["G"] == approx(result["I"] / valve.bias if valve.bias else result["dIdV"])


@pytest.mark.quick(0)
@pytest.mark.parametrize("frequency", [1e-2, 1, 300])
def test_analytic_takes_hundreds_of_photons(frequency):
    valve = replace(LOPSIDED, U=0, frequency=frequency, drive_level=300 * frequency)
    assert_within_bars(solve(valve, AnalyticSettings()), "I", tien_gordon(valve)["I"], 1e-14)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize("seed", range(4))
def test_a_free_device_has_the_closed_form(seed):
    """A `Device` goes through the hierarchy at U = 0 too. No Bessel sum holds for these drives."""
    valve = replace(random_drive(seed), U=0, angle=70, drive_zeeman_x=1.2, drive_zeeman=0.7)
    closed = solve(valve, AnalyticSettings(), measure=["spin", "double_occupancy", "dIdV"])
    operators = {f"spin_{axis}": own for axis, own in zip("xyz", SPIN)}
    operators["double_occupancy"] = CHARGE @ (CHARGE - np.eye(4)) / 2
    result = solve(Device.of(valve), ModesSettings(1e-2), operators=operators)
    assert_agree(result, closed, ["I", *operators])


@pytest.mark.integration
@pytest.mark.parametrize("drive", [{"drive_level": 20}, {"drive_bias": 40}])
def test_a_swing_of_twenty_photons(drive):
    valve = replace(USUAL, frequency=1, **drive)
    free = replace(valve, U=1e-9)  # so that the hierarchy is solved
    assert_within_bars(solve(free, LOOSE), "I", tien_gordon(free)["I"])
    assert_agree(solve(valve, ModesSettings(2e-2)), solve(valve, ModesSettings(5e-4)))


@pytest.mark.quick(0, 1, 2)
@pytest.mark.parametrize("seed", range(8))
def test_driving_both_leads_is_driving_the_level_the_other_way(seed):
    valve, amplitude = random_valve(seed, weak=seed > 5), 0.5 + seed % 3
    device, frequency = Device.of(valve.undriven), valve.frequency
    of_leads = replace(device, drive=Drive(frequency, potentials=[amplitude] * 2))
    result = solve(of_leads, ModesSettings(1e-2), operators={"n_up": CHARGE / 2 + SPIN[2]})
    of_level = solve(replace(valve, drive_level=-amplitude), LOOSE)
    assert_agree(result, of_level, ["I", "n_up"])


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize("seed", range(5))
def test_a_rotating_field_is_static_in_the_rotating_frame(seed):
    uniform = np.random.default_rng(seed).uniform
    leads = [(uniform(0.2, 1, 2), mu, uniform(0.5, 1)) for mu in uniform(-1, 1, 2)]
    U, zeeman, amplitude, frequency = uniform(1, 5), *uniform(0.5, 3, 3)
    driven, turned = rotating_field(U, -U * uniform(), zeeman, amplitude, frequency, leads)
    operators = dict(zip("xyz", SPIN))
    result, static = (
        solve(own, ModesSettings(5e-3), operators=operators) for own in (driven, turned)
    )
    assert_within_bars(
        result, "I", static["currents"][:2].sum(), static.error("currents")[:2].sum()
    )
    assert_agree(result, static, "z")
    # The spin follows the field.
    angle = 0.7
    moment, error = result.at([angle / frequency]), static.error("x") + static.error("y")
    assert_within_bars(
        moment, "x", static["x"] * np.cos(angle) - static["y"] * np.sin(angle), error
    )


@pytest.mark.quick(0)
@pytest.mark.parametrize("amplitude", [3e-4, 1e-5, 0.1])
def test_spin_resonance_in_deep_blockade(amplitude):
    """The line is 1e-4 wide, far below the damping of any shallow truncation."""
    leads = [(np.array([1.5, 0.5]), 50, 20), (np.array([0.5, 1.5]), -50, 20)]
    driven, turned = rotating_field(2000, -1000, 30, amplitude, 29.9824, leads)
    result, static = (
        solve(own, ModesSettings(1e-2), operators={"z": SPIN[2]}) for own in (driven, turned)
    )
    assert_agree(result, static, "z")
    assert_within_bars(
        result, "I", static["currents"][:2].sum(), static.error("currents")[:2].sum()
    )


@pytest.mark.parametrize("takes_snapshots", [False, True])
def test_a_period_with_weak_leads_follows_the_rate_equation(takes_snapshots, monkeypatch):
    """The drive is about as fast as the tunnelling, so the charge lags behind it."""
    monkeypatch.setattr(tuning, "LONG_SOLVE", (0 if takes_snapshots else np.inf, 0))
    valve = SpinValve(
        6, 2, 1, 1, 0.5, 0.2, 2e-4, 1e-4, 0.7, frequency=3e-4, drive_level=2, drive_bias=3,
        drive_phase=60,
    )  # fmt: skip
    times = np.linspace(0, 2 * np.pi / valve.frequency, 24, endpoint=False)
    currents, charges = rate_equation(valve, times)
    result = solve(Device.of(valve), ModesSettings(1e-2), operators={"n": CHARGE})
    assert result.converged
    assert result.at(times)["I"] == approx(currents, abs=3e-3 * np.abs(currents).max())
    assert result.at(times)["n"] == approx(charges, abs=1e-3)
    assert result["I"] == approx(currents.mean(), 2e-3)


def test_the_currents_of_each_harmonic_add_up_to_the_change_of_the_charge():
    valve = replace(TILTED, frequency=1.3, drive_level=1, drive_bias=1.5, drive_phase=40)
    result = solve(Device.of(valve), ModesSettings(1e-2), operators={"n": CHARGE})
    currents, charge = result.harmonics["currents"], result.harmonics["n"]
    assert abs(charge[1]) > 0.01
    for n in (0, 1, -1, 2):
        assert currents[n].sum() == approx(-1.3j * n * charge[n], abs=1e-5)


@pytest.mark.quick(0, 1, 3)
@pytest.mark.parametrize(
    "valve",
    [
        USUAL,
        replace(TILTED, bias=0, temperature_difference=0),
        TILTED,
        replace(USUAL, bias=0),
        BLOCKADED,
    ],
)
@pytest.mark.parametrize("key", ["drive_level", "drive_bias", "drive_zeeman_x"])
def test_a_vanishing_amplitude_joins_the_static_results(valve, key):
    measure = ["dIdV", "spin"]
    static = solve(valve, LOOSE, measure=measure)
    result = solve(replace(valve, frequency=2, **{key: 1e-7}), LOOSE, measure=measure)
    assert_agree(result, static, [*BASIC, "G", "dIdV", "spin_x"])
    zero = solve(replace(valve, frequency=2, **{key: 0}), LOOSE, measure=measure)
    assert zero.values.tolist() == static.values.tolist()


def assert_is_the_static_mean(result, names, valve, driven, amplitude, times, *args, **keys):
    """Over so many times of half a period. The further arguments are those of `solve`."""
    places = getattr(valve, driven) + amplitude * np.cos(np.pi * (np.arange(times) + 0.5) / times)
    static = [solve(replace(valve, **{driven: x}), *args, **keys) for x in places]
    for name in names:
        values, errors = np.transpose([(own[name], own.error(name)) for own in static])
        assert_within_bars(result, name, values.mean(), errors.mean())


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize(
    "valve, key, driven, amplitude",
    [
        (USUAL, "drive_level", "epsilon0", 2),
        (USUAL, "drive_bias", "bias", 2),
        (LOPSIDED, "drive_zeeman", "zeeman", 2),
        (LOPSIDED, "drive_zeeman_x", "zeeman_x", 2),
        (BLOCKADED, "drive_level", "epsilon0", 100),
        (replace(USUAL, **PARTS["pairing"]), "drive_bias", "bias", 1),
        (replace(USUAL, **PARTS["spin"]), "drive_zeeman", "zeeman", 1),
        (replace(USUAL, **PARTS["second level"]), "drive_level", "epsilon0", 1),
        (replace(USUAL, **PARTS["vibration"]), "drive_level", "epsilon0", 1),
    ],
)
def test_a_vanishing_frequency_averages_the_static_results(valve, key, driven, amplitude):
    settings = ModesSettings(5e-3)
    result = solve(replace(valve, frequency=1e-9, **{key: amplitude}), settings, measure="dIdV")
    names = "I", "n_up", *result.measured
    assert_is_the_static_mean(result, names, valve, driven, amplitude, 8, settings, measure="dIdV")


@pytest.mark.quick(0)
@pytest.mark.parametrize(
    "changes, key, driven, amplitude",
    [
        ({}, "drive_level", "epsilon0", 300),
        ({}, "drive_level", "epsilon0", 700),  # through the resonance
        ({}, "drive_bias", "bias", 900),
        ({"angle": 70, "alignment": "ap"}, "drive_level", "epsilon0", 300),
        (PARTS["spin"], "drive_level", "epsilon0", 200),
    ],
)
def test_a_wide_and_slow_swing_in_deep_blockade(changes, key, driven, amplitude):
    """The spin relaxes at some 1e-4 Γ, and GMRES stalls on the coupled harmonics."""
    valve, settings = replace(BLOCKADED, **changes), ModesSettings(1e-2, time_limit=1000)
    result = solve(replace(valve, frequency=1e-12, **{key: amplitude}), settings)
    assert_is_the_static_mean(result, BASIC, valve, driven, amplitude, 48, settings)


@pytest.mark.parametrize(
    "valve",
    [
        replace(BLOCKADED, frequency=1e-2, drive_level=300),
        replace(TILTED, frequency=0.02, drive_level=1, drive_bias=1, drive_phase=40),
    ],
)
def test_snapshots_agree_with_the_coupled_harmonics(valve, monkeypatch):
    coupled = solve(valve, ModesSettings(1e-2), measure=["dIdV", "spin"])
    monkeypatch.setattr(tuning, "LONG_SOLVE", (0, 0))
    snapshots = solve(valve, ModesSettings(1e-2), measure=["dIdV", "spin"])
    assert snapshots.diagnostics["states"] != coupled.diagnostics["states"]
    assert_agree(snapshots, coupled, [*BASIC, "dIdV", "spin_x"])


def test_a_flagged_point_still_has_no_current_between_equal_potentials():
    valve = replace(BLOCKADED, bias=0, frequency=1, drive_level=700)
    result = solve(valve, ModesSettings(1e-6, time_limit=1e-9))
    assert not result.converged
    assert (result["I"], result.error("I")) == (0, 0)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize(
    "changes",
    [
        {"bias": 0, "drive_level": 2},
        {"drive_bias": 2, "drive_level": 1, "drive_phase": 50},
        {"bias": 0, "drive_zeeman_x": 1, "zeeman": 2},
        {"bias": 1e-3, "drive_level": 2},
        {"bias": 0, "drive_level": 1, **PARTS["spin"]},
    ],
)
def test_the_conductance_is_the_slope_of_the_mean_current(changes):
    valve, step = replace(LOPSIDED, frequency=2, **changes), 0.02
    result = solve(valve, LOOSE, measure="dIdV")
    above, below = (solve(replace(valve, bias=valve.bias + s), LOOSE)["I"] for s in (step, -step))
    assert result["dIdV"] == approx((above - below) / (2 * step), 3e-3)
    assert valve.bias or result["G"] == result["dIdV"]


def test_a_level_between_equal_potentials_pumps_nothing():
    result = solve(replace(LOPSIDED, bias=0, frequency=1, drive_level=2, drive_zeeman=1), LOOSE)
    assert (result["I"], result["I_up"], result.error("I")) == (0, 0, 0)


def test_a_device_with_one_lead_or_without_an_amplitude():
    valve = replace(LOPSIDED, gamma_right=0, frequency=1, drive_level=2)
    device, operators = Device.of(valve), {"n_up": CHARGE / 2 + SPIN[2]}
    alone = replace(device, leads=device.leads[:1], drive=Drive(1, 2 * CHARGE))
    result = solve(alone, ModesSettings(1e-2), operators=operators, measure="dIdV")
    assert_agree(result, solve(valve, LOOSE, measure="dIdV"), ["I", "dIdV", "n_up"])
    still = solve(replace(Device.of(LOPSIDED), drive=Drive(1)), LOOSE, operators=operators)
    assert_agree(still, solve(LOPSIDED, LOOSE), ["I", "n_up"])
    assert not still.harmonics["n_up"][1:].any()


def test_a_precessing_spin_pumps_spin_into_a_single_lead():
    valve = SpinValve(4, -2, 0, 0.5, 0, 0, 1, 0, 2, frequency=2, drive_zeeman_x=1)
    result = solve(valve, LOOSE)
    assert result.converged and result["I"] == 0
    # The field turns the spin up, and the lead takes it away.
    assert result["I_up"] == approx(-result["I_down"], 1e-3) and result["I_up"] < -1e-3


def test_a_transverse_drive_frees_the_spin_that_half_metals_leave_out():
    valve = replace(USUAL, polarization_left=1, polarization_right=1, frequency=2, drive_zeeman_x=1)
    nearly = replace(valve, polarization_left=1 - 1e-6)
    assert_agree(solve(valve, LOOSE), solve(nearly, LOOSE), ["I", "n_down"])
    level_only = solve(replace(valve, drive_zeeman_x=0, drive_level=1), LOOSE)
    assert "decoupled spin" in level_only.message and np.isnan(level_only["I"])


def test_the_free_spin_beside_a_decoupled_one_is_driven():
    valve = replace(collinear_drive(1, U=0), polarization_left=-1, polarization_right=1)
    result, nearly = solve(valve, AnalyticSettings()), replace(valve, polarization_left=-1 + 1e-12)
    assert result["I"] == approx(tien_gordon(nearly)["I"], 1e-9) and np.isnan(result["n_up"])


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_a_drive_in_extreme_units(unit):
    valve = replace(LOPSIDED, frequency=2, drive_level=1, drive_bias=0.5, drive_phase=30)
    pure = "polarization_left", "polarization_right", "bias_split", "alignment", "drive_phase"
    scaled = SpinValve(**{k: v if k in pure else unit * v for k, v in valve.arguments.items()})
    result, usual = (solve(own, AutoSettings(1e-2)) for own in (scaled, valve))
    assert_within_bars(usual, "I", result["I"] / unit)


@pytest.mark.quick(0, 2, 3)
@pytest.mark.parametrize("weak", [False, True])
@pytest.mark.parametrize("seed", range(1, 4))
def test_error_bars_on_random_drives(seed, weak):
    found = misses(random_drive(seed, weak), ["spin", "dIdV"], 1e-2, 4)
    assert found is not None and max(found.values(), default=0) < 1


@pytest.mark.slow
@pytest.mark.parametrize("weak", [False, True])
def test_error_bars_on_many_random_drives(weak):
    found = [misses(random_drive(seed, weak), "spin", 1e-2, 2) for seed in range(500, 540)]
    worst = [max(own.values()) for own in found if own]
    assert len(worst) >= 20 and max(worst) < 1
