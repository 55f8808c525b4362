"""Weak leads, from the edge of the balanced modes to deep blockade."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import golden_rule
from helpers.support import (
    LOPSIDED,
    approx,
    assert_within_bars,
    extended_model,
    reference,
    slope_by_hand,
)

import ispi_mpi
from ispi_mpi import Device, ModesSettings, NrgSettings, SpinValve, solve
from ispi_mpi.model.matsubara import rule
from ispi_mpi.solvers.modes import tuning
from ispi_mpi.solvers.modes.basis.scales import scales_of
from ispi_mpi.solvers.modes.dot.level import of_level
from ispi_mpi.solvers.modes.problem import Problem

SETTINGS = ModesSettings(1e-3)
ROWS = reference("blockade")
# Both bases reach this one.
BETWEEN = SpinValve(100, 12, 20, 1.5, 0.6, 0.3, 0.7, 1.3, 4)
JUNCTION = SpinValve(4000, 700, 60, 2, 0.7, 0.2, 0.5, 1.5, 25)


def assert_agree(one, other, names=("G", "n_up", "n_down")):
    assert other.converged, other.message
    for name in names:
        assert_within_bars(one, name, other[name], other.error(name))


@pytest.mark.parametrize(("number", "has_occupations"), [(0, False), (1, True), (3, True)])
def test_the_reference_where_it_is_good(number, has_occupations):
    row, result = ROWS[number], solve(extended_model(ROWS[number]), SETTINGS)
    assert result.converged
    assert result["I"] == approx(row["I"], rel=2e-3)
    for name in ("n_up", "n_down") if has_occupations else ():
        assert result[name] == approx(row[name], abs=2e-3)


@pytest.mark.parametrize("number", [0, 2])
def test_the_golden_rule_decides_where_the_reference_differs(number):
    valve = extended_model(ROWS[number])
    result, (conductance, n_up) = solve(valve, SETTINGS), golden_rule.cotunnelling(valve)
    assert result.converged
    assert (result["G"], result["n_up"]) == approx((conductance, n_up), rel=1e-3)
    assert abs(ROWS[number]["n_up"] - n_up) > 3e-3


def test_a_junction_in_a_field_across_the_magnetisation():
    (row,) = ispi_mpi.compute(
        U="100 meV", E0="-5 meV", bias="6 mV", temperature="50 mK", gamma_left="0.5 ueV",
        gamma_right="1 ueV", polarization_left=0.9, polarization_right=0, zeeman_x="0.60827625 T",
        g_factor=2, alignment="p", method="auto",
    )  # fmt: skip
    assert not row["flag"]
    assert row["I_p"] == approx(1.51e-5, rel=3e-3)


@pytest.mark.integration
def test_a_finite_band_adds_no_relaxation():
    """The spin relaxes a billion times more slowly than Γ."""
    valve = SpinValve(1e6, 3e5, -1.7, 5, 0.8, 0.8, 0.8, 1.2, 18, alignment="ap")
    result = solve(valve, SETTINGS)
    assert result.converged
    assert golden_rule.golden_miss(valve, result) <= 1


@pytest.mark.quick(0, 1, 2, 3)
@pytest.mark.parametrize("seed", range(10))
def test_bars_hold_at_random_points(seed):
    converged, own, golden = golden_rule.misses(seed)
    assert converged
    assert np.nanmax([own, golden]) <= 1


@pytest.mark.slow
def test_there_is_no_hole_between_weak_and_strong_leads():
    converged, own, golden = np.transpose([golden_rule.misses(seed) for seed in range(100, 400)])
    assert converged.mean() >= 0.98
    assert np.mean(own <= 1) >= 0.99
    assert np.isfinite(golden).sum() > 10 and np.nanmax(golden) <= 1


@pytest.mark.quick(0, 2)
@pytest.mark.parametrize(
    ("changes", "measure"),
    [
        ({}, "dIdV"),
        ({"alignment": "ap", "angle": 70, "zeeman_x": 3}, "spin"),
        ({"bias": 0}, "double_occupancy"),
        ({"temperature_difference": 1}, "energy_current"),
        ({"U": -100}, "dIdV"),
        ({}, "thermoelectric"),
        ({}, "spectral_function"),
    ],
)
def test_a_cascade_agrees_with_balanced_modes(monkeypatch, changes, measure):
    valve, found = replace(BETWEEN, **changes), []
    axes = {"omega": [-40, 0, 9]} if measure == "spectral_function" else {}
    for is_cascade in (True, False):
        monkeypatch.setattr(tuning, "WEAK_FROM", 1 if is_cascade else np.inf)
        scales_of.cache_clear()
        assert scales_of(of_level(valve.dot)).is_cascade == is_cascade
        found.append(solve(valve, SETTINGS, measure=measure, **axes))
    assert_agree(*found, ["I", "n_up", "n_down", *found[0].measured])


def test_a_cascade_is_triangular_and_has_the_exact_response():
    """The sum over its modes of cK/(s + z) is that of the Matsubara poles, to ten digits."""
    problem = Problem(of_level(replace(JUNCTION, polarization_left=0).dot), 1e-3)
    modes, dot, s = problem.modes, problem.dot, np.geomspace(1e-4, 1, 5)
    assert not np.triu(modes.families[0][0].rates, 1).any()

    unit, (c, K) = np.eye(len(modes.rates)), (modes.vectors[name][:, 0] for name in "cK")
    found = [c @ np.linalg.solve(own * unit + modes.rates, K) for own in s]
    nodes, weights = rule(dot.temperature, 1, extra_points=4)
    exact, inner = 0, dot.rates[0, 0].conj()
    for potential, coupling in zip(dot.potentials, dot.couplings[:, 0, 0]):
        z = nodes + 1j * potential
        shift = 1j * weights * coupling / (z + inner + (dot.strength / 2) ** 2 / (z + inner))
        exact += (1 / (s[:, None] + z)) @ shift
    np.testing.assert_allclose(found, exact, rtol=1e-10)


def test_a_level_on_resonance_at_a_huge_interaction_agrees_with_nrg():
    valve = SpinValve(2e4, 1e4 + 3, 0, 4, 0.4, 0.4)
    assert scales_of(of_level(valve.dot)).is_cascade
    assert_agree(solve(valve, SETTINGS), solve(valve, NrgSettings(3e-3)))


def test_the_slope_in_blockade():
    slope = slope_by_hand(
        lambda bias: bias * golden_rule.cotunnelling(replace(JUNCTION, bias=bias))[0], 60, 0.5
    )
    result = solve(JUNCTION, SETTINGS, measure="dIdV")
    assert_within_bars(result, "dIdV", slope, 0.01 * slope)


@pytest.mark.integration
def test_the_noise_of_elastic_cotunnelling_is_poissonian():
    valve = replace(JUNCTION, U=1000, epsilon0=900)
    result = solve(valve, SETTINGS, measure="noise")
    assert_within_bars(result, "noise", 2 * result["I"], 2e-3 * result["I"])


def test_a_device_in_blockade_is_the_valve():
    result, valve = (solve(model, SETTINGS) for model in (Device.of(JUNCTION), JUNCTION))
    assert_within_bars(result, "currents", valve["I"] * np.array([1, -1]), valve.error("I"))


@pytest.mark.quick(0)
@pytest.mark.parametrize(
    "part",
    [
        {"pairing": 1e-3},
        {"local_spin": 0.5, "spin_coupling": 0.5, "bias": 600},
        {"vibration": 300, "vibration_coupling": 3, "vibration_damping": 1},
        {"level_spacing": 3000, "U_2": 4000, "U_12": 4000, "gamma_left_2": 0.01},
    ],
)
def test_a_part_that_hardly_acts_leaves_the_golden_rule(part):
    """The local spin's exchange is far below the bias, and the second level is empty."""
    valve = replace(JUNCTION, polarization_left=0, polarization_right=0, **part)
    result = solve(valve, ModesSettings(1e-2))
    plain = SpinValve(4000, 700, valve.bias, 2, 0, 0, 0.5, 1.5, 25)
    assert_within_bars(result, "G", truth := golden_rule.cotunnelling(plain)[0], 0.01 * truth)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize(
    ("valve", "settings"),
    [
        (JUNCTION, ModesSettings(1e-2, time_limit=1)),
        (SpinValve(8, 0, 1, 0.1, 0.5, 0.5), ModesSettings(1e-2, time_limit=1)),
        (replace(LOPSIDED, vibration=3, vibration_coupling=1.5), ModesSettings(1e-2, time_limit=3)),
        (SpinValve(8, 1, 0, 0.01, 0.3, 0.3), NrgSettings(1e-2, time_limit=5)),
    ],
)
def test_a_tighter_tolerance_keeps_the_better_answer(valve, settings):
    loose, tight = solve(valve, settings), solve(valve, replace(settings, tolerance=1e-9))
    assert not tight.converged
    assert tight.error("G") <= loose.error("G")
    assert_within_bars(loose, "G", tight["G"], tight.error("G"))
