"""`sequential` for any device, and its flag for the current that it lacks."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.device_truths import random_device, turned
from helpers.devices import built
from helpers.support import LOPSIDED, TILTED, approx, reference
from scipy.linalg import expm

import ispi_mpi
from ispi_mpi import (
    N_UP,
    S_Y,
    CotunnelingSettings,
    Device,
    ModesSettings,
    SequentialSettings,
    SpinValve,
    solve,
)

FIRST = SequentialSettings()
WEAK = {"gamma_left": 1e-3, "gamma_right": 2e-3}
SERIES = {"U": 6, "E0": -1, "temperature": 0.6, "level_spacing": 0.5, "U_2": 5, "U_12": 2}
SERIES |= {"hopping": 0.3, "gamma_left": 1e-3, "gamma_right": 0, "gamma_right_2": 2e-3}


@pytest.mark.parametrize("row", reference("qmeq_levels"))
def test_two_levels_against_qmeq(row):
    """The equations differ in the second order, as QmeQ's own do. Here Γ/T is 3e-3."""
    result = solve(built(**row)[0], FIRST)
    assert result["I"] == approx(row["I_Redfield"], rel=5e-4)
    assert result.converged and not result.message


@pytest.mark.parametrize(
    "valve", [LOPSIDED, TILTED, replace(TILTED, zeeman_x=0, zeeman_y=0, zeeman=0)]
)
def test_it_is_the_equation_of_the_single_level(valve):
    valve = replace(valve, bias_split=0.5)
    truth = solve(valve, FIRST, measure=["spin", "dIdV"])
    found = solve(Device.of(valve), FIRST, measure="dIdV", operators={"n_up": N_UP, "spin_y": S_Y})
    for name in ("I", "n_up", "spin_y", "dIdV"):
        assert found[name] == approx(truth[name], rel=1e-7, abs=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_the_basis_does_not_matter(seed):
    device, random = random_device(seed)
    device = replace(
        device, leads=[replace(a, temperature=a.temperature + 1) for a in device.leads]
    )
    other, basis = turned(device, random)
    plain, found = solve(device, FIRST), solve(other, FIRST)
    assert found["currents"] == approx(plain["currents"], rel=1e-8)
    assert found["density_matrix"] == approx(
        basis @ plain["density_matrix"] @ basis.conj().T, abs=1e-9
    )
    assert np.linalg.eigvalsh(plain["density_matrix"]).min() > -1e-12


def test_equilibrium_and_linear_response():
    device, _ = built(**SERIES, bias=0)
    at_rest = solve(device, FIRST, measure=["dIdV", "conductance_matrix"])
    gibbs = expm(-device.hamiltonian / 0.6)
    assert not at_rest["currents"].any()
    assert at_rest["density_matrix"] == approx(gibbs / gibbs.trace(), abs=2e-3)
    assert solve(built(**SERIES, bias=1e-7)[0], FIRST)["I"] == approx(
        1e-7 * at_rest["dIdV"], rel=1e-5
    )
    assert at_rest["conductance_matrix"] == approx(
        at_rest["dIdV"] * np.array([[1, -1], [-1, 1]]), rel=1e-6
    )


def test_exponentially_small_rates_keep_their_ratio():
    device, operators = built(
        U=100, E0=-50, zeeman=1, temperature=1, local_spin=0.5, spin_coupling=2, **WEAK
    )
    energies, states = np.linalg.eigh(device.hamiltonian)
    gibbs = states * np.exp(energies[0] - energies) @ states.conj().T
    found = solve(device, FIRST, operators=operators)["local_spin_z"]
    assert found == approx(
        np.trace(operators["local_spin_z"] @ gibbs).real / gibbs.trace().real, rel=1e-3
    )


def test_deep_blockade_is_flagged_but_no_failure():
    model = {"U": 1e3, "E0": -470, "bias": 10, "temperature": 1, "polarization": 0.5}
    for valve in (SpinValve(**model), SpinValve(**model, alignment="ap", angle=60, zeeman_x=2)):
        for result in (solve(valve, FIRST), solve(Device.of(valve), FIRST)):
            assert "cotunnelling" in result.message and result.converged
    (row,) = ispi_mpi.compute(method="sequential", **model)
    assert "cotunnelling" in row["flag"] and 0 < row["I_p"] < 1e-190


@pytest.mark.parametrize(
    "drive", [{"bias": 0}, {"bias": 0.5}, {"bias": 20}, {"bias": 0, "temperature_difference": 0.1}]
)
def test_the_flag_starts_where_the_second_order_takes_over(drive):
    name, ratios = "I" if any(drive.values()) else "G", {True: [], False: []}
    for level in np.arange(0.25, 40, 0.5):
        valve = SpinValve(100, E0=-level, temperature=1, polarization=0.3, **WEAK, **drive)
        first, both = solve(valve, FIRST), solve(valve, CotunnelingSettings())
        ratios[bool(first.message)].append(abs(both[name] / first[name] - 1))
    assert max(ratios[False]) < 4 and min(ratios[True]) > 0.25


@pytest.mark.parametrize(("level", "is_flagged"), [(-1, False), (-20, True)])
def test_the_flag_of_a_double_dot_against_modes(level, is_flagged):
    keys = {"U": 40, "U_2": 40, "U_12": 0, "hopping": 3, "gamma_left": 0.1, "gamma_right_2": 0.1}
    device, _ = built(**SERIES | keys | {"E0": level, "bias": 3, "temperature": 1})
    first, exact = solve(device, FIRST), solve(device, ModesSettings(0.05))
    assert exact.converged
    assert bool(first.message) == is_flagged == (exact["I"] > 2 * first["I"])


def test_blockade_does_not_hide_that_a_part_relaxes_too_slowly():
    leads = {"polarization_left": 0.5, "polarization_right": 0.5, "angle": 180}
    keys = {"U": 40, "E0": -20, "bias": 2, "temperature": 1, "local_spin": 0.5}
    couplings = np.geomspace(1e-4, 1e-8, 41)
    safe, *others = (solve(built(**keys, **leads, spin_coupling=J)[0], FIRST) for J in couplings)
    # Where the flag starts depends on the processor's rounding, so each result may go either way.
    for result in others:
        if result.converged:
            assert np.abs(result["density_matrix"] - safe["density_matrix"]).max() < 1e-3
        else:
            assert "relaxes too slowly" in result.message
    assert safe.converged and not others[-1].converged
    assert any("cotunnelling" in result.message for result in others if not result.converged)


def test_the_slope_is_that_of_the_currents_or_is_flagged():
    result, step = solve(built(**SERIES, bias=2)[0], FIRST, measure="dIdV"), 2e-3
    stencil = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    currents = (
        w * solve(built(**SERIES, bias=2 + n * step)[0], FIRST)["I"] for n, w in stencil.items()
    )
    assert abs(sum(currents) / step - result["dIdV"]) < result.error("dIdV") < 1e-6 * result["I"]
    measures = ["dIdV", "conductance_matrix"]
    cold = solve(built(**SERIES | {"temperature": 1e-12}, bias=2)[0], FIRST, measure=measures)
    assert list(cold.problems) == measures and cold.error("dIdV") == np.inf
