"""Symmetries and limits that every interacting solver must respect."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.support import LOPSIDED, approx
from hypothesis import given, settings
from hypothesis import strategies as st

from ispi_mpi import (
    CotunnelingSettings,
    IspiSettings,
    ModesSettings,
    SequentialSettings,
    SpinValve,
    solve,
)

SOLVERS = [IspiSettings(1.2, 3), ModesSettings(1e-3), SequentialSettings(), CotunnelingSettings()]
every_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda s: type(s).__name__)
quick = settings(max_examples=6)

models = st.builds(
    SpinValve,
    U=st.floats(0.3, 2) | st.floats(-2, -0.3),
    epsilon0=st.floats(-2, 2),
    bias=st.floats(0.2, 3),
    temperature=st.floats(0.5, 3),
    polarization_left=st.floats(-0.8, 0.8),
    polarization_right=st.floats(-0.8, 0.8),
    gamma_left=st.floats(0.5, 1.5),
    gamma_right=st.floats(0.5, 1.5),
    zeeman=st.floats(-1, 1),
    bias_split=st.floats(0, 1),
    alignment=st.sampled_from(["p", "ap"]),
)


def assert_same(first, name, second, other_name=None, sign=1, offset=0):
    other_name = other_name or name
    allowed = 1e-9 + np.nan_to_num(first.error(name) + second.error(other_name))
    assert first[name] == approx(offset + sign * second[other_name], abs=allowed)


@every_solver
@quick
@given(models)
def test_reversing_bias_and_level_exchanges_particles_and_holes(solver, m):
    original = solve(m, solver)
    mirrored = solve(replace(m, epsilon0=-m.epsilon0, zeeman=-m.zeeman, bias=-m.bias), solver)
    for spin in ("up", "down"):
        assert_same(original, f"I_{spin}", mirrored, sign=-1)
        assert_same(original, f"n_{spin}", mirrored, sign=-1, offset=1)


@every_solver
@quick
@given(models)
def test_symmetric_valve_is_odd_in_bias_and_even_in_level(solver, m):
    m = SpinValve(
        m.U, m.epsilon0, m.bias, m.temperature, *[m.polarization_left] * 2, alignment=m.alignment
    )
    original = solve(m, solver)
    assert_same(original, "I", solve(replace(m, bias=-m.bias), solver), sign=-1)
    assert_same(original, "I", solve(replace(m, epsilon0=-m.epsilon0), solver))


@every_solver
@quick
@given(models)
def test_no_tmr_if_one_lead_is_not_magnetic(solver, m):
    m = replace(m, polarization_left=0, zeeman=0)
    parallel, antiparallel = (solve(replace(m, alignment=a), solver) for a in ("p", "ap"))
    assert_same(parallel, "I", antiparallel)
    assert_same(parallel, "n_up", antiparallel, "n_down")


@every_solver
def test_zero_bias_gives_the_limit_of_current_over_bias(solver):
    linear = solve(replace(LOPSIDED, bias=0), solver)
    above, below = (solve(replace(LOPSIDED, bias=v), solver) for v in (1e-3, -1e-3))
    assert linear["I"] == 0
    slope = (above["I"] - below["I"]) / 2e-3
    assert linear["G"] == approx(slope, abs=1e-6 + 2 * np.nan_to_num(linear.error("G")))


@every_solver
def test_spin_tied_to_one_lead_carries_nothing(solver):
    result = solve(SpinValve(1, 0.3, 1, 2, 1, 1, alignment="ap"), solver)
    assert result.converged
    assert result["I"] == 0
    assert result["n_up"] > result["n_down"] > 0


@every_solver
def test_decoupled_spin_leaves_only_what_is_defined(solver):
    interacting = solve(SpinValve(1, 0.3, 1, 0.5, 1, 1), solver)
    assert "decoupled spin" in interacting.message
    assert interacting["I_down"] == 0
    assert np.isnan([interacting[name] for name in ("I", "n_up", "n_down")]).all()

    free = solve(SpinValve(0, 0.3, 1, 0.5, 1, 1), solver)
    nearly = solve(SpinValve(0, 0.3, 1, 0.5, 1 - 1e-9, 1 - 1e-9), solver)
    assert np.isnan(free["n_down"])
    assert [free["I"], free["n_up"]] == approx([nearly["I"], nearly["n_up"]], abs=1e-7)
