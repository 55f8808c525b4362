"""The noninteracting dot in closed form, and its expansion in the coupling."""

import numpy as np

from ..model import matsubara
from ..model.channel import Channel, fermi
from ..model.observables import assemble
from ..model.spin_valve import Dot
from .base import Context, Result
from .settings import AnalyticSettings


def _expanded(channel: Channel, order: int) -> tuple[float, float]:
    """I/V and n from the Taylor series of their Matsubara sums in the half-width γ."""
    gamma, g = channel.half_width, channel.series_coupling
    frequencies, weights = matsubara.rule(channel.temperature, channel.largest_energy)
    left, right = (1 / (frequencies + 1j * (mu - channel.level)) for _, mu in channel.leads)

    # The leading terms are Fermi functions, whose tails a sum would lose to rounding.
    conductance = g * channel.window_per_bias(channel.level)
    filling = sum(c * fermi((channel.level - mu) / channel.temperature) for c, mu in channel.leads)
    occupation = filling / (2 * gamma)
    for k in range(1, order):
        mixed = np.sum([left ** (j + 1) * right ** (k - j + 1) for j in range(k + 1)], axis=0)
        conductance += 2 * g * (-gamma) ** k * (weights @ mixed).real
        powers = channel.gamma_left * left ** (k + 1) + channel.gamma_right * right ** (k + 1)
        occupation += (-gamma) ** (k - 1) * (weights @ powers).imag
    return float(conductance), float(occupation)


def solve_analytic(dot: Dot, settings: AnalyticSettings, context: Context) -> Result:
    """For U = 0 only, which `solve` has checked."""
    if settings.order == 0:
        return Result.exact(dot.observables([0, 0], [0, 0]))
    conductances, occupations = zip(*(_expanded(c, settings.order) for c in dot.channels))
    return Result.exact(assemble(conductances, occupations, dot.bias))
