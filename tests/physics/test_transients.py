"""Time traces from `modes`."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import transient_truths
from helpers.free_truths import extreme_valve
from helpers.redfield import Redfield
from helpers.support import LOPSIDED, TILTED, approx, extended_model, reference, write_config
from scipy.integrate import quad
from scipy.special import expit

import ispi_mpi
from ispi_mpi import IspiSettings, ModesSettings, SpinValve, solve
from ispi_mpi.solvers.modes.settings import INITIAL_STATES


def test_reference_traces():
    for row in reference("transient"):
        result = solve(extended_model(row), ModesSettings(t_m=row["t_m"], initial=row["initial"]))
        assert result.converged
        for name in ("I", "n_up", "n_down"):
            assert result[name] == approx(row[name], abs=1e-4)


@pytest.mark.quick(0, 1, 2, 3, 4, 5)
@pytest.mark.parametrize("initial", INITIAL_STATES)
@pytest.mark.parametrize("model", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_every_start_ends_in_the_stationary_state(model, initial):
    late, stationary = (
        solve(model, settings, measure="spin")
        for settings in (ModesSettings(t_m=40, initial=initial), ModesSettings())
    )
    for name in ("I", "n_up", "n_down", "spin_y"):
        assert late[name] == approx(stationary[name], abs=1e-4)


@pytest.mark.parametrize(
    ("initial", "start"), [("empty", 0), ("up", 1), ("down", 0), ("double", 1)]
)
def test_closed_form_without_interaction(initial, start):
    m, t = replace(LOPSIDED, U=0), 0.7
    left, right = (
        m.gamma_left * (1 + m.polarization_left),
        m.gamma_right * (1 - m.polarization_right),
    )
    level, width = m.epsilon0 + m.zeeman / 2, (left + right) / 2

    def supply(x):
        f_left, f_right = (
            expit((s * m.bias - level - x) / m.temperature)
            for s in (m.bias_split, m.bias_split - 1)
        )
        return (left * f_left + right * f_right) / (x**2 + width**2) / (2 * np.pi)

    beating = quad(lambda x: supply(x) + supply(-x), 0, np.inf, weight="cos", wvar=t)[0]
    decay = np.exp(-width * t)
    expected = (
        start * decay**2 + (1 + decay**2) * quad(supply, -np.inf, np.inf)[0] - 2 * decay * beating
    )
    assert solve(m, ModesSettings(t_m=t, initial=initial))["n_up"] == approx(expected, abs=1e-4)


@pytest.mark.parametrize("angle", [180, 90])
def test_ispi_and_modes_check_each_other(angle, tmp_path):
    times = {"t_m": [0.5, 1]}
    config = write_config(
        tmp_path, model={"U": 2, "angle": angle, "alignment": "ap"}, method=["ispi", "modes"],
        ispi=times, modes=times,
    )  # fmt: skip
    ispi_mpi.run(config, tmp_path / "a.h5")
    table = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert not any(table["flag"])
    for name in ("I_ap", "n_up_ap"):
        assert table.where(method="ispi")[name] == approx(
            table.where(method="modes")[name], abs=2e-4
        )


@pytest.mark.parametrize("U", [0, 1e-9])
def test_larmor_precession_over_a_thousand_turns(U):
    valve = SpinValve(U, 0, 0, 100, 0, 0, 0.1, 0.1, zeeman_x=1000)
    result = solve(valve, ModesSettings(t_m=5.5, initial="up"), measure="spin")
    assert result.converged
    assert abs(result["spin_z"] - np.exp(-1.1) * np.cos(5500) / 2) <= result.error("spin_z") < 1e-4


def test_no_jump_past_a_horizon():
    valve = SpinValve(400, -50, 200, 50, 0.9, 0, zeeman_x=50)
    before, after = (
        solve(valve, ModesSettings(t_m=t, initial="up"), measure="spin") for t in (5, 5 + 1e-8)
    )
    assert before.converged
    assert after.converged
    assert abs(before["spin_z"] - after["spin_z"]) < before.error("spin_z") + after.error("spin_z")
    equation = Redfield(valve)
    assert after["spin_z"] == approx(equation.values(equation.at(5, "up"))["spin_z"], abs=5e-3)


def test_weakly_coupled_dot_relaxes_to_the_rate_equation():
    valve = SpinValve(1.35e7, -1.39e6, -5.78e6, 1e6, -0.423, 0)
    result = solve(valve, ModesSettings(1e-3, t_m=182, initial="double"))
    assert result.converged
    assert abs(result["n_up"] - 0.616787) < result.error("n_up") < 1e-3


@pytest.mark.quick(0)
@pytest.mark.parametrize(("bias", "polarization"), [(0, 0), (0, 0.5), (1, 0.5)])
def test_precession_in_blockade_converges(bias, polarization):
    """Only cotunnelling damps it, so a good part of the spin is left after thirty turns."""
    valve = SpinValve(100, 0, bias, 5, polarization, polarization, zeeman_x=10)
    result = solve(valve, ModesSettings(t_m=20, initial="up"), measure="spin")
    assert result.converged
    assert 0.2 < np.hypot(result["spin_y"], result["spin_z"]) < 0.45


@pytest.mark.parametrize("U", [0, 1e-9])
def test_deep_cold_level(U):
    valve = SpinValve(U, -10, 1, 0.0086, 0.3, 0.3, 0.08, 0.12)
    result = solve(valve, ModesSettings(t_m=4.56, initial="empty"))
    exact = transient_truths.free_dot(valve, 4.56, "empty")["n_up"]
    assert result.converged
    assert abs(result["n_up"] - exact) <= result.error("n_up") < (1e-4 if U else 1e-9)


@pytest.mark.quick(0, 2, 4, 8)
@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 100), marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.parametrize("truth", transient_truths.TRUTHS, ids=lambda truth: truth.__name__)
def test_random_traces_are_within_their_bars(truth, seeds):
    misses, converged = zip(*(truth(seed).misses() for seed in seeds))
    worst = np.array([max(own.values()) for own in misses])
    assert np.mean(converged) >= 0.95
    assert np.mean(worst <= 1) >= 0.97
    assert worst.max() < 2


@pytest.mark.parametrize("time", [0, 1e-100, 1e-12])
@pytest.mark.parametrize("model", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_the_start_is_the_initial_state(model, time):
    attached = solve(
        model, ModesSettings(1e-3, t_m=time, initial="down"), measure=["spin", "double_occupancy"]
    )
    assert attached.converged
    for name, value in {"n_up": 0, "n_down": 1, "spin_z": -0.5, "double_occupancy": 0}.items():
        assert abs(attached[name] - value) <= attached.error(name) <= (1e-3 if time else 0)
    free = solve(replace(model, U=0), ModesSettings())
    switched = solve(model, ModesSettings(t_m=time))
    assert np.all(np.abs(switched.values - free.values) <= switched.errors)
    assert solve(model, IspiSettings(1, 3, 0)).values == approx(free.values)


@pytest.mark.parametrize("U", [0, 1.5])
@pytest.mark.parametrize("model", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_the_latest_time_is_the_stationary_state(model, U):
    late, final = (
        solve(replace(model, U=U), ModesSettings(t_m=t, initial="up")) for t in (1e100, np.inf)
    )
    assert late.converged
    assert np.all(np.abs(late.values - final.values) <= late.errors + final.errors)


def test_a_trace_may_start_at_zero(tmp_path):
    times = {"t_m": {"start": 0, "stop": 1, "num": 2}}
    config = write_config(tmp_path, method=["ispi", "modes"], ispi=times, modes=times)
    assert ispi_mpi.run(config, tmp_path / "a.h5").exit_status == 0
    table = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert (table["t_m"].tolist(), set(table["flag"])) == ([0, 0, 1, 1], {""})
    free = solve(SpinValve(0, 1, 1, 0.2, 0.5, 0.5), ispi_mpi.AnalyticSettings())
    assert table.where(t_m=0)["I_p"] == approx([free["I"]] * 2)


@pytest.mark.parametrize("bias", [0, 2])
def test_closed_form_and_propagation_agree_on_each_spins_current(bias):
    for model in (replace(LOPSIDED, bias=bias), replace(TILTED, bias=bias)):
        exact, found = (
            solve(replace(model, U=U), ModesSettings(t_m=0.6, initial="up")) for U in (0, 1e-9)
        )
        np.testing.assert_array_equal(np.isnan(exact.values), np.isnan(found.values))
        assert not np.any(np.abs(exact.values - found.values) > found.errors)


def test_the_coupled_spin_of_a_half_metal_starts_where_it_was_put():
    valve = SpinValve(0, 1, 1, 0.2, -1, -1)
    assert solve(valve, ModesSettings(t_m=1e-6, initial="down"))["n_down"] == approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"gamma_left": 0},
        {"gamma_right": 0, "zeeman_x": 2},
        {"polarization_left": 1, "polarization_right": 1},
    ],
    ids=["closed", "closed and tilted", "half-metals"],
)
def test_traces_in_which_no_current_flows(changes):
    exact, found = (
        solve(replace(LOPSIDED, U=U, **changes), ModesSettings(t_m=1, initial="up"))
        for U in (0, 1e-9)
    )
    assert found.converged
    assert found["I"] == exact["I"] == 0
    assert abs(found["n_up"] - exact["n_up"]) < found.error("n_up")


def test_a_free_dot_always_converges():
    for seed in range(150):
        valve, time = extreme_valve(seed), 10.0 ** (seed % 25 * 2 - 24)
        result = solve(valve, ModesSettings(t_m=time, initial="up"), measure="spin")
        assert result.converged, (valve, time)
        assert abs(result["n_up"] - 0.5) <= 0.5 + result.error("n_up") < 0.5 + 1e-4, (valve, time)
