"""Leads at an angle, a field in any direction and two temperatures, against other calculations."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers.error_bars import tilted_statistics
from helpers.noise_truths import hot_leads
from helpers.redfield import Redfield
from helpers.support import LOPSIDED, TILTED, approx, extended_model, label, reference, write_config
from scipy.integrate import quad_vec
from scipy.special import expit

import ispi_mpi
from ispi_mpi import (
    AnalyticSettings,
    CotunnelingSettings,
    InputError,
    IspiSettings,
    ModesSettings,
    SequentialSettings,
    solve,
)
from ispi_mpi.model.landauer import Landauer
from ispi_mpi.solvers.ispi.kernels.tilted_window import TiltedWindow

ROWS = [row for row in reference("extended") if row["set"] in ("tilted", "thermal")]
STATE = ("n_up", "n_down", "spin_x", "spin_y")
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@pytest.mark.parametrize("row", ROWS, ids=label)
def test_modes_meets_the_reference(row):
    result = solve(extended_model(row), ModesSettings(), measure=["spin", "double_occupancy"])
    assert result.converged
    assert result["I"] == approx(row["I"], rel=1e-4)
    for name in (*STATE, "double_occupancy"):
        assert result[name] == approx(row[name], abs=1e-4)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize("row", [row for row in ROWS if row["U"] <= 2], ids=label)
def test_extrapolated_ispi_meets_the_reference(row, tmp_path):
    point = {name: row[name] for name in list(row)[1:15]} | {"alignment": "ap"}
    ispi_mpi.run({"model": point, "measure": "spin"}, tmp_path / "a.h5")
    (found,) = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert found["I_ap"] == approx(row["I"], rel=0.01)
    assert abs(found["I_ap"] - row["I"]) < found["I_ap_err"]
    for name in STATE:
        assert abs(found[f"{name}_ap"] - row[name]) <= min(found[f"{name}_ap_err"] + 1e-6, 0.01)


@pytest.mark.integration
@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_bars_of_tilted_ispi_hold_the_truth(count, tmp_path):
    misses, unflagged = tilted_statistics(tmp_path, range(101, 101 + count))
    assert unflagged.mean() >= 0.5
    assert np.mean(misses <= 1) >= 0.9
    assert misses[unflagged].max() < 3


@pytest.mark.integration
def test_ispi_is_continuous_at_both_ends_of_the_angle(tmp_path):
    model = {"angle": [0, 1, 179, 180], "alignment": "ap", "gamma_right": 0.6, "temperature": 0.5}
    ispi_mpi.run(write_config(tmp_path, model=model), tmp_path / "a.h5")
    table = ispi_mpi.extrapolate(tmp_path / "a.h5")
    for name in ("I_ap", "n_up_ap"):
        ends, beside = (table.where(angle=angles)[name] for angles in ([0, 180], [1, 179]))
        bars = table.where(angle=[1, 179])[f"{name}_err"]
        assert np.all(np.abs(beside - ends) < bars)
        assert np.all(bars < 0.01 * ends)


def landauer_by_quadrature(m):
    def along(vector):
        return np.tensordot(vector, PAULI, 1)

    angle = np.radians(m.angle)
    left = m.gamma_left * (np.eye(2) + m.polarization_left * PAULI[2])
    right = m.gamma_right * (
        np.eye(2) + m.polarization_right * along([np.sin(angle), 0, np.cos(angle)])
    )
    level = m.epsilon0 * np.eye(2) + along([m.zeeman_x, m.zeeman_y, m.zeeman]) / 2

    def integrand(omega):
        G = np.linalg.inv(omega * np.eye(2) - level + 0.5j * (left + right))
        f_left, f_right = (
            expit((share * m.bias - omega) / (m.temperature + side * m.temperature_difference))
            for share, side in ((m.bias_split, 0.5), (m.bias_split - 1, -0.5))
        )
        density = G @ (f_left * left + f_right * right) @ G.conj().T
        current = np.trace(left @ G @ right @ G.conj().T) * (f_left - f_right)
        spin = [np.trace(density @ matrix) / 2 for matrix in PAULI]
        return np.real([current, *np.diag(density), *spin]) / (2 * np.pi)

    return quad_vec(integrand, -np.inf, np.inf, epsabs=1e-13, epsrel=1e-13)[0]


@pytest.mark.parametrize(
    "changes", [{}, {"polarization_left": 1, "polarization_right": 1}, {"angle": -130, "bias": 0}]
)
def test_analytic_equals_quadrature(changes):
    model = replace(TILTED, U=0, **changes)
    result = solve(model, AnalyticSettings(), measure="spin")
    found = [result[name] for name in ("I", *STATE, "spin_z")]
    assert found == approx(landauer_by_quadrature(model), abs=1e-10)


def test_sequential_equals_qmeq():
    for row in reference("qmeq_tilted"):
        current = solve(extended_model(row), SequentialSettings())["I"]
        assert current == approx(row["I"], rel=1e-4 if row["zeeman"] else 1e-7)
    for row in (row for row in reference("qmeq_heat") if row["method"] == "Pauli"):
        current = solve(extended_model(row), SequentialSettings())["I"]
        assert current == approx(row["I"], rel=1e-7)


def weakly_coupled(model, gamma):
    return replace(model, gamma_left=gamma, gamma_right=0.6 * gamma, temperature=1, U=4)


def test_modes_approaches_sequential_tunnelling():
    def distance(gamma):
        fields = {"zeeman": 0.5 * gamma, "zeeman_x": 0.3 * gamma, "zeeman_y": -0.4 * gamma}
        model = replace(weakly_coupled(TILTED, gamma), **fields)
        a, b = (solve(model, s, measure="spin") for s in (ModesSettings(), SequentialSettings()))
        return max(abs(a["I"] / b["I"] - 1), *(abs(a[name] - b[name]) for name in STATE))

    assert distance(0.002) < 1e-3
    assert distance(0.02) / distance(0.002) == approx(10, rel=0.2)


def test_cotunneling_at_two_temperatures_misses_the_third_order():
    def distance(gamma):
        model = replace(weakly_coupled(LOPSIDED, gamma), temperature_difference=0.6)
        return solve(model, ModesSettings(1e-6))["I"] - solve(model, CotunnelingSettings())["I"]

    assert distance(0.04) / distance(0.02) == approx(8, rel=0.1)


def test_cotunneling_refuses_a_tilted_valve(tmp_path):
    with pytest.raises(InputError, match="modes"):
        solve(TILTED, CotunnelingSettings())
    with pytest.raises(InputError, match="modes"):
        ispi_mpi.plan(write_config(tmp_path, model={"angle": 90}, method="cotunneling"))


def brute_force_density(model, t_K, K, blocks):
    """The dot's density matrix, from one dense determinant for each window and configuration."""
    window, size = TiltedWindow.build(model.dot, K, t_K / K), 8 * K
    t, nu, spin = np.transpose(list(itertools.product(range(2 * K), (1, -1), (0, 1))))
    lag = t[:, None] - t
    order = np.where(lag > 0, nu, np.where(lag < 0, -nu[:, None], (nu - nu[:, None]) / 2))
    F, R = (part[t, spin][:, t, spin] for part in (window.keldysh, window.decay))
    column = window.keldysh[t, spin, -1] + nu[:, None] * window.decay[t, spin, -1] / 2
    row = window.keldysh[-1][:, t, spin] - nu * window.decay[-1][:, t, spin] / 2
    field = np.sqrt(4j * nu * np.tan(model.U * t_K / K / 4)) * (1 - 2 * spin)

    def green(s):
        kicks = np.repeat(s, 2) * field[: 2 * len(s)]
        return np.eye(len(kicks)) + kicks[:, None] * (F - order * R / 2)[: len(kicks), : len(kicks)]

    total, shift = 0, 0
    for s in map(np.array, itertools.product([1, -1], repeat=2 * K * blocks)):
        windows = [s[2 * K * n :][: size // 2] for n in range(blocks - 1)]
        weight = np.prod([np.linalg.det(green(v)) for v in windows])
        weight /= np.prod([np.linalg.det(green(v[: 2 * K])) for v in windows[1:]])
        kicks = np.repeat(windows[-1], 2) * field
        shift -= weight * row @ np.linalg.solve(green(windows[-1]), kicks[:, None] * column)
        total += weight
    return Landauer(replace(model.dot, U=0)).density + shift / total


@pytest.mark.parametrize("kernel", ["tree", "lapack"])
@pytest.mark.parametrize(("U", "K", "blocks"), [(1.5, 2, 2), (-2.5, 2, 2), (2, 1, 4)])
def test_ispi_equals_the_sum_over_every_spin(U, K, blocks, kernel):
    model = replace(TILTED, U=U)
    result = solve(model, IspiSettings(0.7, K, 0.7 * blocks, kernel), measure="spin")
    density = brute_force_density(model, 0.7, K, blocks)
    expected = [*np.diag(density), *(np.trace(density @ matrix) / 2 for matrix in PAULI[:2])]
    assert [result[name] for name in STATE] == approx(np.real(expected), abs=1e-11)
    # The few rows of K = 1 may all round to the exact sum; among more, a real check sees a miss.
    assert (1e-16 if K > 1 else 0) < result.diagnostics["unitarity"] < 1e-11


@pytest.mark.parametrize("seed", [1019, 1025, 1121, 1130, 2, 5])
def test_weak_leads_in_a_field_of_the_order_of_the_temperature(seed):
    valve = hot_leads(seed)[0]
    result, equation = solve(valve, ModesSettings(), measure="spin"), Redfield(valve)
    assert result.converged
    for name, value in equation.values(equation.stationary).items():
        if name != "double_occupancy":
            assert abs(result[name] - value) < result.error(name) + 3 / valve.temperature
