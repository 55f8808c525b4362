"""From the correlation functions to the moments ∫(−f′) (ω/T)^k A(ω) dω that give the transport."""

import numpy as np

from ...model import matsubara
from ...model.uncertain import Uncertain
from .spectra import Equilibrium
from .symmetry import Impurity


def moments(impurity: Impurity, state: Equilibrium, temperature: float) -> Uncertain:
    """For k = 0, 1 and 2, as (3, spins). The error is that of the Matsubara sum alone.

    The self-energy is Kugler's estimator. With it goes the hybridisation of the true band, and
    not the chain's, which removes most of the discretisation's error.
    """
    (g, F, Q), (dg, dF, dQ) = state.correlators.swapaxes(0, 1), state.slopes.swapaxes(0, 1)
    U, ratio = impurity.U, F / g
    dynamic = U**2 * (Q - F * ratio)
    # The truncation error of U²Q grows with U, and that of UF/g does not. So the latter fixes
    # the Hartree term.
    constant = (U * ratio - dynamic)[:, 0].real
    poles = np.array(impurity.levels) + constant - 1j * np.array(impurity.half_widths)
    nodes, weights = matsubara.head()
    x = 1j * nodes  # iν/T
    green = 1 / (temperature * x - poles[:, None] - dynamic)
    slope = -(green**2) * (1 - U**2 * (dQ - 2 * ratio * dF + ratio**2 * dg)) * temperature
    # Each term is the derivative of x^k G, so the sum's tail is an integral in closed form.
    terms = 2 * weights * np.array([slope, green + x * slope, x * (2 * green + x * slope)])
    tail = green[:, -1] * x[-1] ** np.arange(3)[:, None] / np.pi
    sizes = np.abs(terms.real).sum(axis=-1) + np.abs(tail.imag)
    return Uncertain(terms.real.sum(axis=-1) - tail.imag, matsubara.ACCURACY * sizes)
