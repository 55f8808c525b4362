"""Tiny and zero temperature, deep blockade, narrow levels and other energy units."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from helpers.support import LOPSIDED, approx, write_config

import ispi_mpi
from ispi_mpi import (
    AnalyticSettings,
    CotunnelingSettings,
    InputError,
    IspiSettings,
    ModesSettings,
    SequentialSettings,
    SpinValve,
    solve,
)

ENERGIES = ("U", "epsilon0", "bias", "temperature", "gamma_left", "gamma_right", "zeeman")


def test_approx_has_no_hidden_floor():
    assert approx(1e-40, rel=1e-3) != 0


@pytest.mark.parametrize("temperature", [1e-6, 1e-15, 1e-20, 1e-300, 5e-324, 0])
def test_free_dot_tends_to_the_arctangent(temperature):
    result = solve(SpinValve(0, 1, 1, temperature, 0.5, 0.5), AnalyticSettings())
    expected = sum(g / 2 * (np.arctan(1.5 / g) - np.arctan(0.5 / g)) / np.pi for g in (1.5, 0.5))
    assert result["I"] == approx(expected, rel=1e-10)
    filling = 0.5 - (np.arctan(1.5 / 1.5) + np.arctan(0.5 / 1.5)) / (2 * np.pi)
    assert result["n_up"] == approx(filling, abs=1e-11)


@pytest.mark.parametrize("gamma", [1e-3, 1e-12, 1e-40])
@pytest.mark.parametrize(("level", "temperature"), [(3, 1e-3), (3, 0.3), (0.2, 1e-3), (0.5, 0.1)])
def test_narrow_level_keeps_its_tails(gamma, level, temperature):
    with mpmath.workdps(80):
        left, right = (
            -mpmath.digamma(
                0.5 + mpmath.mpc(gamma, level - mu) / (2 * mpmath.pi * temperature)
            ).imag
            / mpmath.pi
            for mu in (0.5, -0.5)
        )
        expected = float(gamma * (left - right)), float(0.5 + (left + right) / 2)
    result = solve(SpinValve(0, level, 1, temperature, 0, 0, gamma, gamma), AnalyticSettings())
    assert [result["I"], result["n_up"]] == approx(expected, rel=1e-8)


@pytest.mark.parametrize("temperature", [1e-20, 0])
def test_interacting_solvers_at_zero_temperature(tmp_path, temperature):
    # A separate program gives these at T = 1e-6.
    model = {"U": 2, "epsilon0": 0.5, "bias": 0.3, "temperature": temperature, "alignment": "p"}
    sections = {
        "method": ["ispi", "modes"],
    }
    ispi_mpi.run(write_config(tmp_path, model=model, **sections), tmp_path / "a.h5")
    for row in ispi_mpi.extrapolate(tmp_path / "a.h5"):
        assert row["I_p"] == approx(0.07824934, abs=min(row["I_p_err"], 2e-3))
        assert row["n_up_p"] == approx(0.479730, abs=row["n_up_p_err"] + 1e-6)


@pytest.mark.parametrize(
    "solver", [SequentialSettings(), CotunnelingSettings(), AnalyticSettings(2)]
)
def test_expansions_refuse_zero_temperature(solver):
    with pytest.raises(InputError, match="series in Gamma/T"):
        solve(replace(LOPSIDED, U=0, temperature=0), solver)


@pytest.mark.parametrize("temperature", [1e-3, 1e-20, 1e-200])
def test_cold_blockade_keeps_the_ratio_of_its_rates(temperature):
    # Both spins enter at one rate, and leave to the right with Γ_R↑ = 0.5 and Γ_R↓ = 1.5.
    model = SpinValve(10, 1, 1, temperature, 0.5, 0.5, alignment="ap")
    assert solve(model, SequentialSettings()).values[6:] == approx([0.75, 0.25], rel=1e-12)


@pytest.mark.parametrize("temperature", [1e-8, 1e-20, 1e-100])
@pytest.mark.parametrize("solver", [CotunnelingSettings(), AnalyticSettings(2)])
def test_cold_cotunneling_is_the_lorentzian_tail(solver, temperature):
    result = solve(SpinValve(0, 3, 1, temperature, 0, 0, 0.01, 0.01), solver)
    assert result["I"] == approx(1e-4 / np.pi * (1 / 2.5 - 1 / 3.5), rel=1e-9)


@pytest.mark.parametrize("U", [60, 88, 400, 2000, 1e4, -1e4])
@pytest.mark.parametrize(("epsilon0", "zeeman"), [(0, 0), (1.5, 0.7)])
def test_cotunneling_in_equilibrium_is_thermodynamics(U, epsilon0, zeeman):
    """n = ∂Ω/∂ε, with Ω through first order in Γ from the states' second-order shifts."""
    gammas = [0.03, 0.01]

    def potential(up, down):
        levels, weights, shifts = (up, down), [], []
        for n in ((0, 0), (1, 0), (0, 1), (1, 1)):
            weights.append(mpmath.exp(-n[0] * up - n[1] * down - U * (n[0] - 0.5) * (n[1] - 0.5)))
            energies = [levels[s] + U * (n[1 - s] - 0.5) for s in (0, 1)]
            psi = [mpmath.digamma(mpmath.mpc(0.5, e / (2 * mpmath.pi))).real for e in energies]
            shifts.append(mpmath.fdot(gammas, psi) / (2 * mpmath.pi))
        return -mpmath.log(sum(weights)) + mpmath.fdot(weights, shifts) / sum(weights)

    levels = (epsilon0 + zeeman / 2, epsilon0 - zeeman / 2)
    expected = [float(mpmath.diff(potential, levels, order)) for order in ((1, 0), (0, 1))]
    model = SpinValve(U, epsilon0, 0, 1, 0.5, 0.5, 0.01, 0.01, zeeman)
    result = solve(model, CotunnelingSettings())
    assert not result.message
    assert result.values[6:] == approx(expected, abs=1e-11)


@pytest.mark.parametrize("U", [400, 1e4])
def test_cotunneling_in_blockade_under_bias(U):
    model = SpinValve(U, 0, 1, 1, 0.5, 0.5, 0.01, 0.01)
    parallel = solve(model, CotunnelingSettings())
    # Elastic cotunnelling has Γ↑² + Γ↓² = 2.5 Γ², and spin flips have 4 Γ↑Γ↓ = 3 Γ².
    assert parallel["I"] == approx(5.5e-4 * 2 / (np.pi * U**2), rel=1e-3)
    assert (parallel["n_up"], parallel.message) == (approx(0.5, abs=1e-12), "")
    antiparallel = solve(replace(model, alignment="ap"), CotunnelingSettings())
    assert "no finite limit" in antiparallel.message
    assert np.isnan(antiparallel["n_up"])
    assert 0.7 < antiparallel["I"] / parallel["I"] < 0.9


def in_unit(unit, folder):
    model = {name: getattr(LOPSIDED, name) * unit for name in ENERGIES}
    model |= {"E0": [-0.75 * unit, 0.8 * unit], "polarization_left": 0.6, "polarization_right": 0.3}
    del model["epsilon0"]
    config = {
        "model": model,
        "method": ["ispi", "modes", "sequential", "cotunneling"],
        "ispi": {"K": [2, 3, 4], "t_m": [5 / unit, "stationary"]},
        "modes": {"tolerance": 1e-2},
    }
    ispi_mpi.run(config, folder / f"{unit}.h5")
    return ispi_mpi.extrapolate(folder / f"{unit}.h5")


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize("unit", [1e-24, 1.602e-22, 0.37, 1e6, 1e90])
def test_no_result_depends_on_the_energy_unit(tmp_path, unit):
    plain, scaled = in_unit(1, tmp_path), in_unit(unit, tmp_path)
    assert scaled["flag"].tolist() == plain["flag"].tolist()
    assert scaled["E0"] == approx(unit * plain["E0"], rel=1e-9)
    assert len(scaled.where(E0=0.8 * unit)) == len(scaled) / 2 == 5
    for name in ("I_p", "I_up_ap", "G_p", "n_up_p", "TMR"):
        factor = unit if name.startswith("I") else 1
        assert scaled[name] == approx(factor * plain[name], rel=1e-7)
        assert scaled[f"{name}_err"] == approx(factor * plain[f"{name}_err"], rel=1e-3)


@pytest.mark.parametrize(
    "solver", [IspiSettings(1e200, 3), ModesSettings(1e-2), CotunnelingSettings()]
)
def test_solve_in_a_unit_whose_squares_underflow(solver):
    tiny = replace(LOPSIDED, **{name: getattr(LOPSIDED, name) * 1e-200 for name in ENERGIES})
    plain = replace(solver, t_K=1) if isinstance(solver, IspiSettings) else solver
    assert solve(tiny, solver)["I"] == approx(1e-200 * solve(LOPSIDED, plain)["I"], rel=1e-7)
