"""The leads as exact modes, one for each spin and Matsubara node, about a shifted vacuum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import matsubara
from .arrays import Complexes, Reals
from .dot import Dot


@dataclass(frozen=True)
class Bath:
    """The modes that couple to some spins. `rates` has the shape (modes,), and each other vector
    (modes, spins). docs/modes.md defines the symbols.
    """

    spins: list[int]
    rates: Complexes  # z
    readout: Complexes  # c
    current: Complexes  # d
    shift: Complexes  # K
    source: Complexes  # S
    imbalance: Complexes  # Γ_d, a matrix on the spins


def _times_inverse(rows: Complexes, rates: Complexes, matrix: Complexes) -> Complexes:
    """Each row times (its rate + matrix)⁻¹, for a matrix of size one or two."""
    if len(matrix) == 1:
        return rows / (rates[:, None] + matrix)
    (a, b), (c, d) = matrix
    adjugate_part = rows @ np.array([[d, -b], [-c, a]])
    return (rows * rates[:, None] + adjugate_part) / ((rates + a) * (rates + d) - b * c)[:, None]


def band_rule(temperature: float, bandwidth: float) -> tuple[Reals, Reals]:
    """Matsubara frequencies and weights with a smooth cutoff, far above all energies."""
    nodes = np.array(matsubara.rule(temperature, 1e-12 * bandwidth))
    frequencies, weights = nodes[:, nodes[0] < 300 * bandwidth]
    # Poles nearer to the real axis would escape the rule, and spoil a small energy current.
    return frequencies, weights / (1 + (frequencies / bandwidth) ** 2) ** 3


def exact_bath(dot: Dot, spins: list[int], coldest: float, bandwidth: float) -> Bath:
    """A lead below `coldest` counts as that warm. `bandwidth` is as for `band_rule`."""
    rules = [band_rule(max(lead.temperature, coldest), bandwidth) for lead in dot.leads]
    return bath_of(dot, spins, rules)


def bath_of(dot: Dot, spins: list[int], rules: Sequence[tuple[Reals, Reals]]) -> Bath:
    """From each lead's Matsubara frequencies and weights."""
    block, count = (slice(spins[0], spins[-1] + 1),) * 2, len(spins)
    left, right = couplings = [lead.coupling[block] for lead in dot.leads]
    traces = [sum(coupling.real.diagonal().tolist()) for coupling in couplings]
    shares = traces[1] / sum(traces), -traces[0] / sum(traces)
    # A row for each lead and each spin that it couples to, with z − ν, η/r, c and d.
    rows, used = [], []
    for lead, coupling, share, rule in zip(dot.leads, couplings, shares, rules):
        for spin, row in enumerate(coupling.tolist()):
            if any(row):
                unit = [float(other == spin) for other in range(count)]
                rows.append(
                    [1j * lead.potential, *(1j * x for x in row), *unit, *(share * x for x in unit)]
                )
                used.append(rule)
    frequencies, weights = np.concatenate(used, axis=1)
    table = np.array(rows).repeat([len(nodes) for nodes, _ in used], axis=0)
    rates = frequencies + table[:, 0]
    strength = weights[:, None] * table[:, 1 : 1 + count]
    readout, current = table[:, 1 + count : -count], table[:, -count:]

    # The vacuum is shifted to that of a level at ±U/2; without this the Kondo regime diverges.
    adjoint = dot.rates[block].conj().T
    above, below = rates + 0.5j * dot.U, rates - 0.5j * dot.U
    upper, lower = (_times_inverse(strength, side, adjoint) for side in (above, below))
    source = dot.U**2 / 4 * _times_inverse(upper, below, adjoint)
    imbalance = shares[0] * left + shares[1] * right
    return Bath(spins, rates, readout, current, 0.5 * (upper + lower), source, imbalance)
