"""What every method must obey at any angle, on seeded random devices."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.support import approx

from ispi_mpi import (
    AnalyticSettings,
    CotunnelingSettings,
    IspiSettings,
    ModesSettings,
    SequentialSettings,
    SpinValve,
    solve,
)

METHODS = {
    "ispi": IspiSettings(1, 4),
    "modes": ModesSettings(),
    "analytic": AnalyticSettings(),
    "sequential": SequentialSettings(),
    "cotunneling": CotunnelingSettings(),
}
pytestmark = [pytest.mark.parametrize("method", METHODS), pytest.mark.parametrize("seed", range(3))]


def device(method, seed, **changes):
    u = np.random.default_rng([12, seed]).uniform
    model = SpinValve(
        u(0.5, 2) * (method != "analytic"), u(-2, 2), u(0.5, 3), u(0.5, 1), u(0.2, 0.9),
        u(0.2, 0.9), u(0.5, 1.2), u(0.5, 1.2), u(-1, 1), u(0, 1), "ap", angle=u(20, 160),
        zeeman_x=u(-1, 1), zeeman_y=u(-1, 1), temperature_difference=u(-0.4, 0.4),
    )  # fmt: skip
    collinear = {"angle": 180, "zeeman_x": 0, "zeeman_y": 0} if method == "cotunneling" else {}
    return replace(model, **collinear | changes)


def solved(method, model):
    """The current, the charge and, where the method has it, the spin."""
    measure = [] if method == "cotunneling" else ["spin"]
    result = solve(model, METHODS[method], measure=measure)
    assert result.converged
    spin = [result[f"spin_{axis}"] if measure else 0 for axis in "xyz"]
    return np.array([result["I"], result["n_up"] + result["n_down"], *spin])


def close(values, method):
    return approx(values, abs=1e-4 if method == "modes" else 1e-8)


def test_the_ends_of_the_angle_are_the_two_alignments(method, seed):
    model = device(method, seed, zeeman_x=0, zeeman_y=0, angle=180)
    for alignment, end, beside in (("p", 0, 1), ("ap", 180, 179)):
        collinear = solved(method, replace(model, alignment=alignment))
        assert solved(method, replace(model, angle=end)) == approx(collinear, abs=1e-13)
        # Single ISPI units differ by their own errors; test_tilted.py compares their limits.
        if method not in ("cotunneling", "ispi"):
            near = solved(method, replace(model, angle=beside))
            assert near[0] == approx(collinear[0], rel=5e-4)
            assert near[1:] == approx(collinear[1:], abs=5e-3)


def test_exchanging_the_leads_reverses_the_current(method, seed):
    m = device(method, seed)
    sin, cos = np.sin(np.radians(m.angle)).round(15), np.cos(np.radians(m.angle))
    # Half a turn about the line between the magnetisations.
    turn = np.array([[-cos, 0, sin], [0, -1, 0], [sin, 0, cos]])
    x, y, z = turn @ [m.zeeman_x, m.zeeman_y, m.zeeman]
    exchanged = replace(
        m, bias=-m.bias, bias_split=1 - m.bias_split, zeeman_x=x, zeeman_y=y, zeeman=z,
        polarization_left=m.polarization_right, polarization_right=m.polarization_left,
        gamma_left=m.gamma_right, gamma_right=m.gamma_left,
        temperature_difference=-m.temperature_difference,
    )  # fmt: skip
    current, charge, *spin = solved(method, m)
    expected = [-current, charge, *turn @ spin]
    # The decoupling singles out the z axis, so one ISPI unit keeps this only up to its own error.
    approximately = approx(expected, abs=3e-3) if method == "ispi" else close(expected, method)
    assert solved(method, exchanged) == approximately


def test_the_opposite_angle_reverses_the_transverse_spin(method, seed):
    model = device(method, seed, zeeman_x=0, zeeman_y=0)
    mirrored = solved(method, replace(model, angle=-model.angle))
    assert mirrored == close(solved(method, model) * [1, 1, -1, -1, 1], method)
    assert method == "cotunneling" or abs(mirrored[2]) > 5e-4


def test_no_current_flows_in_equilibrium(method, seed):
    assert solved(method, device(method, seed, bias=0, temperature_difference=0))[0] == 0


def test_heat_drives_no_current_at_the_symmetric_point(method, seed):
    model = device(
        method, seed, bias=0, zeeman=0, zeeman_x=0, zeeman_y=0, temperature_difference=0.4
    )
    assert abs(solved(method, replace(model, epsilon0=0))[0]) < 1e-7
    assert solved(method, replace(model, epsilon0=2))[0] > 1e-3


def test_half_metals_conduct_unless_they_are_antiparallel(method, seed):
    model = device(method, seed, polarization_left=1, polarization_right=1, zeeman_x=0, zeeman_y=0)
    values = solved(method, model)
    if method == "cotunneling":
        assert values[0] == 0
    else:
        nearly = replace(model, polarization_left=1 - 1e-6, polarization_right=1 - 1e-6)
        assert values == approx(solved(method, nearly), abs=1e-4)
        assert abs(values[0]) > 1e-3
