"""Single ISPI units against a separate program and against a sum over every spin."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers.support import LOPSIDED, approx, label, model_in, reference

from ispi_mpi import InputError, IspiSettings, solve
from ispi_mpi.solvers.interface.context import Context
from ispi_mpi.solvers.ispi import iteration
from ispi_mpi.solvers.ispi.kernels.tree import TreeKernel


@pytest.mark.parametrize("kernel", ["tree", "lapack", "low_rank"])
@pytest.mark.parametrize("row", reference("work_units"), ids=label)
def test_reference_work_units(row, kernel):
    result = solve(model_in(row), IspiSettings(row["t_K"], int(row["K"]), row["t_m"], kernel))
    assert result.converged
    assert result.diagnostics["kernel"].startswith(kernel)
    for name in ("I", "n_up", "n_down"):
        assert result[name] == approx(row[name], abs=1e-8)


def brute_force(model, t_K, K, blocks):
    """I↑, I↓, n↑, n↓ from dense matrices for every configuration of the whole contour."""
    dt = t_K / K
    t, nu = np.repeat(np.arange(2 * K), 2) * dt, np.tile([1, -1], 2 * K)
    lag, tau = t[:, None] - t, (2 * K - 0.5) * dt - t
    order = np.select(
        [lag > 0, lag < 0], [nu + 0 * lag, -nu[:, None] + 0 * lag], (nu - nu[:, None]) / 2
    )
    x = np.sqrt(4j * nu * np.tan(model.U * dt / 4))
    channels = {sigma: model.channel(sigma) for sigma in (1, -1)}
    D = {sigma: c.keldysh(lag) - order * c.decay(lag) / 2 for sigma, c in channels.items()}

    def green(sigma, s):
        return np.eye(len(s)) + (sigma * s * x[: len(s)])[:, None] * D[sigma][: len(s), : len(s)]

    def weight(s):
        return np.linalg.det(green(1, s)) * np.linalg.det(green(-1, s))

    total, sums = 0, np.zeros((2, 2), complex)
    for s in map(np.array, itertools.product([1, -1], repeat=2 * K * blocks)):
        windows = [s[2 * K * n : 2 * K * (n + 2)] for n in range(blocks - 1)]
        w = np.prod([weight(v) for v in windows]) / np.prod(
            [weight(v[: 2 * K]) for v in windows[1:]]
        )
        total += w
        for spin, (sigma, c) in enumerate(channels.items()):
            column = c.keldysh(-tau) + nu * c.decay(-tau) / 2
            u = np.linalg.solve(green(sigma, windows[-1]), sigma * windows[-1] * x * column)
            sums[0, spin] += w * 2 * c.series_coupling * c.bias * c.source_per_bias(tau) @ u
            sums[1, spin] += w * (c.keldysh(tau) - nu * c.decay(tau) / 2) @ u
    free = [[c.bias * c.conductance, c.occupation] for c in channels.values()]
    return (np.transpose(free) - (sums / total).real).ravel()


@pytest.mark.parametrize(("U", "K", "blocks"), [(1.5, 2, 2), (-2.5, 2, 2), (2, 1, 4)])
def test_sum_over_all_spins_of_a_short_contour(U, K, blocks):
    model = replace(LOPSIDED, U=U)
    expected = brute_force(model, 0.8, K, blocks)
    for kernel in ("tree", "lapack"):
        result = solve(model, IspiSettings(0.8, K, 0.8 * blocks, kernel))
        found = [result[name] for name in ("I_up", "I_down", "n_up", "n_down")]
        assert found == approx(expected, abs=1e-12)


def test_long_times_reach_the_stationary_state():
    late = solve(LOPSIDED, IspiSettings(1.5, 3, t_m=60))
    assert late.values == approx(solve(LOPSIDED, IspiSettings(1.5, 3)).values, abs=1e-10)


@pytest.mark.parametrize(("asked", "used"), [(0.1, 0.6), (0.9, 0.9), (0.91, 1.2), (2.1, 2.1)])
def test_measurement_time_is_rounded_up_to_whole_blocks(asked, used):
    assert solve(LOPSIDED, IspiSettings(0.3, 1, asked)).diagnostics["t_m"] == approx(used)


def test_stored_and_recomputed_rows_agree():
    settings = IspiSettings(2, 6, kernel="tree")
    results = [solve(LOPSIDED, settings, Context(memory)) for memory in (0, 6e7, 1e9)]
    none, some, every = (result.diagnostics["stored_fraction"] for result in results)
    assert 0 == none < some < every == 1
    for result in results[1:]:
        assert result.values == approx(results[0].values, abs=1e-13)


@pytest.mark.parametrize("corrupted", ["unpack", "measure"])
def test_wrong_row_sums_are_marked(monkeypatch, corrupted):
    exact = getattr(TreeKernel, corrupted)
    monkeypatch.setattr(TreeKernel, corrupted, lambda *arguments: exact(*arguments) * (1 + 1e-5))
    result = solve(LOPSIDED, IspiSettings(1, 3))
    assert not result.converged
    assert "unitarity" in result.message
    assert result.diagnostics["unitarity"] == approx(1e-5, rel=1e-3)


def test_running_out_of_steps_is_marked(monkeypatch):
    monkeypatch.setattr(iteration, "MAX_STEPS", 2)
    result = solve(LOPSIDED, IspiSettings(1, 3))
    assert not result.converged
    assert "no fixed point after 2 steps" in result.message


def test_too_long_a_time_step_is_refused():
    with pytest.raises(InputError, match="below pi"):
        solve(replace(LOPSIDED, U=-4), IspiSettings(1.6, 2))
