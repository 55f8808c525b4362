"""The TMR at epsilon0 = 0 falls with U, where the paper has it rise.

The check is second-order perturbation theory in U on a frequency grid. It uses nothing of the
package, not even its propagators.
"""

import numpy as np
import pytest
from helpers.support import approx
from scipy.special import expit

from ispi_mpi import IspiSettings, ModesSettings, SpinValve, solve

POINTS, SPACING = 2**18, 0.01
OMEGA = np.fft.fftfreq(POINTS) * POINTS * SPACING
TIME = np.fft.fftfreq(POINTS) * 2 * np.pi / SPACING


def currents(bias, temperature, couplings):
    """I at U = 0, and its coefficient of U², for (Γ_L, Γ_R) of each spin."""
    left, right = (expit((mu - OMEGA) / temperature) for mu in (bias / 2, -bias / 2))
    retarded = [1 / (OMEGA + 0.5j * (a + b)) for a, b in couplings]

    def in_time(weights):
        return [
            np.fft.fft(w * abs(g) ** 2) * SPACING / (2 * np.pi) for w, g in zip(weights, retarded)
        ]

    particles = in_time([a * left + b * right for a, b in couplings])
    holes = in_time([a * (1 - left) + b * (1 - right) for a, b in couplings])
    free = second = 0
    for spin, ((a, b), g) in enumerate(zip(couplings, retarded)):
        p, h = particles[1 - spin], holes[1 - spin]
        bubble = holes[spin] * h * p.conj() + particles[spin] * p * h.conj()
        self_energy = np.fft.ifft(-1j * np.heaviside(TIME, 0.5) * bubble) * 2 * np.pi / SPACING
        hartree = (p[0] - h[0]).real / 2
        # Terms linear in a level shift drop out, since the current is even in the level here.
        change = g**2 * self_energy + g**3 * hartree**2
        window = -a * b / (a + b) * (left - right) * SPACING / np.pi
        free, second = free + window @ g.imag, second + window @ change.imag
    return free, second


def tmr_curvature(bias, temperature):
    p0, p2 = currents(bias, temperature, [(1.5, 1.5), (0.5, 0.5)])
    a0, a2 = currents(bias, temperature, [(1.5, 0.5), (0.5, 1.5)])
    return (a0 * p2 / p0 - a2) / p0


@pytest.mark.parametrize(("bias", "expected"), [(0.1, -0.003954), (3, -0.000654)])
def test_tmr_falls_with_interaction(bias, expected):
    curvature = tmr_curvature(bias, 0.2)
    assert curvature == approx(expected, rel=2e-3)

    def measured(solver, U=0.1):
        def tmr(U):
            p, ap = (
                solve(SpinValve(U, 0, bias, 0.2, 0.5, 0.5, alignment=a), solver)
                for a in ("p", "ap")
            )
            return 1 - ap["I"] / p["I"]

        # The average over the sign of U removes the third order.
        return ((tmr(U) + tmr(-U)) / 2 - tmr(0)) / U**2

    assert measured(ModesSettings(1e-7)) == approx(curvature, rel=0.01)
    coarse, fine = (measured(IspiSettings(2.5, K)) for K in (5, 6))
    assert (36 * fine - 25 * coarse) / 11 == approx(curvature, rel=0.1)
