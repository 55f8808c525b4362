"""The comparison theories."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from helpers.support import LOPSIDED, approx, label, reference

from ispi_mpi import (
    AnalyticSettings,
    CotunnelingSettings,
    InputError,
    ModesSettings,
    SequentialSettings,
    SpinValve,
    solve,
)
from ispi_mpi.model.spin_valve import julliere_tmr

FREE = replace(LOPSIDED, U=0)


@pytest.mark.parametrize("row", reference("perturbative"), ids=label)
def test_reference_orders(row):
    point = [row[name] for name in ("U", "epsilon0", "bias", "temperature")]
    model = SpinValve(*point, *[row["polarization"]] * 2, alignment=row["alignment"])
    first = solve(model, SequentialSettings())["I"]
    assert first == approx(row["order_1"], rel=1e-4)
    second = solve(model, CotunnelingSettings())["I"] - first
    assert second == approx(row["order_2"], rel=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_analytic_orders_are_the_taylor_series_of_the_closed_form(order):
    channel = FREE.channel(1)

    def phi(scale, mu):
        z = 0.5 + (scale * channel.half_width + 1j * (channel.level - mu)) / (2 * mpmath.pi * 0.4)
        return -mpmath.digamma(z).imag / mpmath.pi

    def current(scale):
        return (
            scale
            * channel.series_coupling
            * (phi(scale, channel.mu_left) - phi(scale, channel.mu_right))
        )

    def occupation(scale):
        return 0.5 + sum(g * phi(scale, mu) for g, mu in channel.leads) / (2 * channel.half_width)

    result = solve(FREE, AnalyticSettings(order))
    assert result["I_up"] == approx(float(sum(mpmath.taylor(current, 0, order))), rel=1e-9)
    assert result["n_up"] == approx(float(sum(mpmath.taylor(occupation, 0, order - 1))), rel=1e-9)


@pytest.mark.parametrize("bias", [2, 0, 1e-6])
@pytest.mark.parametrize(
    ("solver", "order"), [(SequentialSettings(), 1), (CotunnelingSettings(), 2)]
)
def test_kernels_give_the_analytic_expansion_without_interaction(solver, order, bias):
    model = replace(FREE, bias=bias)
    assert solve(model, solver).values == approx(
        solve(model, AnalyticSettings(order)).values, rel=1e-7
    )


@pytest.mark.parametrize("U", [1.5, -1])
def test_cotunneling_differs_from_modes_in_third_order(U):
    def misses(scale):
        model = replace(
            LOPSIDED, U=U, temperature=1, gamma_left=1.2 * scale, gamma_right=0.7 * scale
        )
        exact = solve(model, ModesSettings(2e-7))
        assert exact.converged
        return np.array(
            [
                solve(model, s)["I"] - exact["I"]
                for s in (SequentialSettings(), CotunnelingSettings())
            ]
        )

    assert np.log2(misses(0.04) / misses(0.02)) == approx([2, 3], abs=0.1)


def test_deep_blockade_loses_no_digits():
    # Both charge excitations are 100 T away: the dot is singly occupied, and I = 4g e^(−100) sinh.
    result = solve(SpinValve(20, 0, 0.1, 0.1, 0, 0), SequentialSettings())
    assert result["I"] == approx(2 * 0.5 * np.exp(-100) * 2 * np.sinh(0.5), rel=1e-9)
    # Second order at U ≫ T, V: elastic and spin-flip cotunnelling give G = 12Γ²/(πU²).
    result = solve(SpinValve(20, 0, 0, 0.1, 0, 0), CotunnelingSettings())
    assert result["G"] == approx(12 / (np.pi * 400), rel=2e-3)


def test_tmr_tends_to_julliere_far_from_resonance():
    parallel, antiparallel = (
        solve(SpinValve(0, 1e3, 1, 0.2, 0.6, 0.3, alignment=a), AnalyticSettings())["I"]
        for a in ("p", "ap")
    )
    assert 1 - antiparallel / parallel == approx(julliere_tmr(0.6, 0.3), abs=1e-5)


def test_analytic_is_refused_with_interaction():
    with pytest.raises(InputError, match="U = 0 only"):
        solve(LOPSIDED, AnalyticSettings())
