"""The free propagators against direct quadrature and closed forms."""

import mpmath
import numpy as np
import pytest
from helpers.support import approx
from scipy.integrate import quad
from scipy.special import expit

from ispi_mpi.model import matsubara
from ispi_mpi.model.channel import Channel

CHANNELS = {
    "generic": Channel(0.7, 1.3, 0.4, 0.9, -0.3, 0.2),
    "cold": Channel(-2.0, 0.5, 1.5, 3.0, -3.0, 0.02),
    "hot": Channel(1.0, 1.0, 1.0, 0.5, -0.5, 20.0),
    "first pole coincides": Channel(0.5, 1.2, 0.8, 0.5, -0.5, 1 / np.pi),
    "second pole coincides, both leads": Channel(0.0, 1.5, 1.5, 0.0, 0.0, 0.5 / np.pi),
    "almost coinciding": Channel(0.5 + 1e-7, 1.2, 0.8, 0.5, -0.5, 1 / np.pi),
    "just outside the special case": Channel(0.511, 1.2, 0.8, 0.5, -0.5, 1 / np.pi),
}


def fourier(function, t):
    """∫dω/2π e^(−iωt) function(ω) for a real function, split into even and odd parts."""
    total = 0j
    for sign, weight, factor in ((1, "cos", 1), (-1, "sin", -1j)):
        if t == 0 and sign < 0:
            continue

        def part(w, sign=sign):
            return function(w) + sign * function(-w)

        options = {"weight": weight, "wvar": t} if t else {}
        for limits in ((0, 5), (5, 800), (800, np.inf)):
            total += factor * quad(part, *limits, limit=2000, epsabs=1e-12, **options)[0]
    return total / (2 * np.pi)


@pytest.mark.parametrize("t", [0, 0.01, 0.4, 3])
@pytest.mark.parametrize("name", CHANNELS)
def test_propagators_equal_their_defining_integrals(name, t):
    c = CHANNELS[name]

    def lorentzian(w):
        return 1 / ((w - c.level) ** 2 + c.half_width**2)

    def fermi(w, mu):
        return expit((mu - w) / c.temperature)

    def window(w):
        if c.bias == 0:
            return fermi(w, c.mu_left) * (1 - fermi(w, c.mu_left)) / c.temperature
        return (fermi(w, c.mu_left) - fermi(w, c.mu_right)) / c.bias

    keldysh = fourier(
        lambda w: sum(g * (fermi(w, mu) - 0.5) for g, mu in c.leads) * lorentzian(w), t
    )
    source = c.half_width * fourier(lambda w: window(w) * lorentzian(w), t)
    source -= 1j * fourier(lambda w: window(w) * (w - c.level) * lorentzian(w), t)
    assert c.keldysh([t, -t]) == approx([keldysh, keldysh.conjugate()], abs=1e-9)
    assert c.source_per_bias([t])[0] == approx(source, abs=1e-9)


@pytest.mark.parametrize("temperature", [1e-4, 0.02, 1, 500])
def test_free_current_and_occupation_equal_the_digamma_formulas(temperature):
    c = Channel(0.7, 1.3, 0.4, 2.0, -1.0, temperature)
    left, right = (
        -mpmath.digamma(0.5 + (0.85 + 1j * (0.7 - mu)) / (2 * np.pi * temperature)).imag / np.pi
        for mu in (2.0, -1.0)
    )
    assert 3 * c.conductance == approx(float(1.3 * 0.4 / 1.7 * (left - right)), rel=1e-11)
    assert c.occupation == approx(float(0.5 + (1.3 * left + 0.4 * right) / 1.7), abs=1e-12)


@pytest.mark.parametrize("a", [1e-8, 1e-3, 0.05, 2])
def test_matsubara_rule_sums_a_geometric_series(a):
    nodes, weights = matsubara.rule(1, 1)
    total = weights @ np.exp(-a * nodes)
    assert total == approx(0.5 / np.sinh(np.pi * a), rel=1e-10)
