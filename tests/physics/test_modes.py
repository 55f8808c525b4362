"""The solver without a memory cut, against separate programs, NRG and exact results."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.support import (
    LOPSIDED,
    approx,
    bethe_susceptibility,
    cases,
    extended_model,
    model_in,
    reference,
)

from ispi_mpi import Context, CotunnelingSettings, ModesSettings, NrgSettings, SpinValve, solve

ROWS = reference("converged")


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5])
@pytest.mark.parametrize("row", cases(ROWS, lambda row: row["U"] == 8))
def test_converged_reference(row, tolerance):
    for alignment in ("p", "ap"):
        result = solve(model_in(row, alignment), ModesSettings(tolerance))
        assert result.converged, result.message
        assert result.error("I") <= tolerance * result["I"]
        assert result["I"] == approx(row[f"I_{alignment}"], rel=tolerance + row["I_rel_err"])
        for name in ("n_up", "n_down"):
            expected = row[f"{name}_{alignment}"]
            assert result[name] == approx(expected, abs=tolerance + row["n_err"])


@pytest.mark.parametrize(
    "row", cases(reference("extended"), lambda row: row["U"] > 4 and row["temperature"] < 0.05)
)
def test_extended_reference(row):
    result = solve(extended_model(row), ModesSettings(), measure=["spin", "double_occupancy"])
    assert result.converged, result.message
    assert result["I"] == approx(row["I"], rel=1e-4 + row["I_rel_err"])
    for name in ("n_up", "n_down", "spin_x", "spin_y", "double_occupancy"):
        assert result[name] == approx(row[name], abs=1e-4 + row["n_err"]), name


@pytest.mark.parametrize(
    "row", cases(reference("nrg"), lambda row: row["U"] >= 8 and row["temperature"] < 0.05)
)
def test_numerical_renormalisation_group(row):
    p = row["polarization"]
    model = SpinValve(row["U"], row["epsilon0"], 0, row["temperature"], p, p, zeeman=row["zeeman"])
    result = solve(model, ModesSettings(1e-3))
    assert result.converged, result.message
    assert 2 * np.pi * result["G"] == approx(row["G_e2_h"], rel=3e-3)
    assert [result["n_up"], result["n_down"]] == approx([row["n_up"], row["n_down"]], abs=1e-3)


@pytest.mark.parametrize(
    ("U", "epsilon0", "p", "zeeman"),
    [(1, 0.3, 0, 0), (4, 1, 0, 0), (3, -1, 0.5, 0.3), (-3, 0.2, 0.3, 0)],
)
def test_friedel_sum_rule(U, epsilon0, p, zeeman):
    result = solve(SpinValve(U, epsilon0, 0, 0, p, p, zeeman=zeeman), ModesSettings())
    assert result.converged
    for spin in ("up", "down"):
        assert 2 * np.pi * result[f"G_{spin}"] == approx(
            np.sin(np.pi * result[f"n_{spin}"]) ** 2, abs=1e-3
        )


@pytest.mark.quick(0, 2)
@pytest.mark.parametrize(
    ("U", "epsilon0", "bias"), [(2, 1, 1), (100, 0, 0), (100, 49, 3), (-60, 0, 0.5)]
)
def test_weak_leads_give_cotunneling(U, epsilon0, bias):
    model = SpinValve(U, epsilon0, bias, 1, 0.5, 0.5, 1e-3, 1e-3)
    result, series = solve(model, ModesSettings()), solve(model, CotunnelingSettings())
    assert result.converged
    assert not series.message
    assert result["G"] == approx(series["G"], rel=1e-3)
    assert result.values[6:] == approx(series.values[6:], abs=1e-4)


def test_bar_holds_in_blockade():
    result = solve(SpinValve(16, 0, 1, 0.3, 0.5, 0.5, alignment="ap"), ModesSettings(1e-3))
    assert abs(result["I"] - 0.01892666) < result.error("I") < 2e-5


def test_error_estimates_cover_the_true_errors():
    # At this tolerance the reference's own error is negligible, so it is not added to the bar.
    covered = []
    for row in (row for row in ROWS if row["U"] <= 2):
        result = solve(model_in(row, "ap"), ModesSettings(2e-3))
        covered.append([abs(result[n] - row[f"{n}_ap"]) <= result.error(n) for n in ("I", "n_up")])
    assert np.all(np.mean(covered, axis=0) >= 0.9)


@pytest.mark.parametrize("U", [2, 4])
@pytest.mark.parametrize(("field", "sign", "factor"), [("epsilon0", -1, 1), ("zeeman", 1, 2)])
def test_bethe_ansatz_susceptibilities(U, field, sign, factor):
    step = 0.005
    result = solve(replace(SpinValve(U, 0, 0, 0, 0, 0), **{field: step}), ModesSettings())
    assert result.converged
    susceptibility = -factor * np.pi * (result["n_up"] - 0.5) / step
    assert susceptibility == approx(bethe_susceptibility(sign * U / np.pi), rel=0.002)


@pytest.mark.parametrize("U", [1e-300, 1e-9])
@pytest.mark.parametrize(("bias", "temperature"), [(2, 0.4), (0, 0), (1e4, 0), (1, 1e4)])
def test_tiny_interaction_gives_the_free_dot(U, bias, temperature):
    model = replace(LOPSIDED, bias=bias, temperature=temperature)
    result, free = (solve(replace(model, U=u), ModesSettings(1e-6)) for u in (U, 0))
    assert result.converged
    assert np.all(np.abs(result.values - free.values) <= 2 * result.errors)


def test_too_little_memory_flags_the_result_with_the_error_reached():
    row = ROWS[-2]
    result = solve(model_in(row, "p"), ModesSettings(1e-7), Context(memory=1e7))
    assert not result.converged
    assert "memory limit" in result.message
    assert abs(result["I"] - 0.08645511) < result.error("I") < 0.05 * result["I"]


@pytest.mark.parametrize("limits", [(1e-9, 4e9), (0.5, 4e9), (60, 0)])
def test_beyond_reach_it_returns_a_possible_value_with_a_bar_that_holds(limits):
    # The Kondo temperature is 1e-8, so at T = 0 the conductance is 2e²/h.
    seconds, memory = limits
    result = solve(SpinValve(50, 0, 0, 0, 0, 0), ModesSettings(time_limit=seconds), Context(memory))
    assert "not met within the" in result.message
    assert not result.converged
    assert 0 <= result["G"] <= 1 / np.pi
    assert abs(result["G"] - 1 / np.pi) <= result.error("G") < 1.01 / np.pi


def test_long_unit_notices_a_stop_at_every_stage(monkeypatch):
    from ispi_mpi.solvers.modes.kernels import compiled

    call, since_tick = compiled._call, []

    class Watching(Context):
        def tick(self):
            since_tick.clear()

    def counted(name, *arguments):
        since_tick.append(name)
        assert len(since_tick) <= 20, since_tick
        return call(name, *arguments)

    monkeypatch.setattr(compiled, "_call", counted)
    assert (
        solve(model_in(ROWS[-2], "p"), ModesSettings(), Watching()).diagnostics["states"] > 10_000
    )


def test_tmr_equals_that_of_nrg_and_qutip():
    def tmr(U, bias, temperature):
        valves = (SpinValve(U, 0, bias, temperature, 0.5, 0.5, alignment=a) for a in ("p", "ap"))
        parallel, antiparallel = (solve(valve, ModesSettings())["G"] for valve in valves)
        return 1 - antiparallel / parallel

    for row in reference("nrg_tmr"):
        assert tmr(row["U"], 0, 0.2) == approx(row["TMR"], abs=3e-4)
    # QuTiP 5.3's HEOM: Lorentzian leads of width 50, three Padé terms, depth 4.
    assert tmr(2, 0.1, 1) == approx(0.19498, abs=1e-4)


@pytest.mark.quick(2)
@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        pytest.param(SpinValve(46, 0, 0, 0, 0, 0), 0.1, marks=pytest.mark.slow),
        pytest.param(SpinValve(27, -5, 0, 1e-3, 0.3, 0.3), 0.1, marks=pytest.mark.slow),
        (SpinValve(24, 0, 0, 6e-5, 0, 0, 0.7, 0.7), 1e-3),
        (SpinValve(4, 1, 0, 0.1, 1 - 1e-9, 1 - 1e-9), 1e-2),
        (SpinValve(20, 0.9, 0, 0.02, 0, 0), 0.1),
    ],
)
def test_a_plateau_of_shallow_rungs_is_not_taken_for_the_limit(model, tolerance):
    """The memory ends the ladder at a few thousand states, where the rungs agree falsely."""
    result = solve(model, ModesSettings(tolerance), Context(memory=2e7))
    truth = solve(model, NrgSettings(1e-2))
    assert truth.converged
    for name in ("G", "n_up"):
        assert abs(result[name] - truth[name]) <= result.error(name) + truth.error(name), name


def test_a_poor_pivot_does_not_hide_an_error():
    """Here the error of a solve is 300 times its residual. The current is that of release 1.5, at
    a tolerance of 5e-6."""
    point = 20, -11.989515079156638, -5.035100048742168, 0.028724433333333334, 0.3, 0.3
    result = solve(SpinValve(*point, gamma_left=2 / 3, gamma_right=4 / 3), ModesSettings(1e-3))
    assert result["I"] == approx(-0.29946288, abs=result.error("I"))
