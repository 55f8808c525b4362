"""One rung of the ladder: a few shifted chains, each of which serves every temperature."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model import matsubara
from ...model.arrays import Reals
from ...model.uncertain import Uncertain
from ..interface.limits import Deadline
from . import tuning
from .chain import Chain
from .iteration import shells
from .shell import Shell
from .spectra import Equilibrium, equilibria
from .symmetry import Impurity, Symmetry


class Rung(NamedTuple):
    """`ratio` is Λ, `cut` is in units of a shell's hopping, and `accuracy` sets all the rest."""

    ratio: float
    cut: float
    accuracy: float


RUNGS = [Rung(*numbers) for numbers in tuning.RUNGS]


class Sample(NamedTuple):
    """One chain at one temperature.

    Attributes
    ----------
    moments
        ∫(−f′) (ω/T)^k A(ω) dω for k = 0, 1 and 2, as (3, spins).
    probabilities
        Of the dot's states |0⟩, |↑⟩, |↓⟩ and |↑↓⟩.
    rounding
        The relative error from rounding the energies. It is infinite if the chain had to end
        above both the temperature and the Kondo scale.
    sites, states
        The chain's length, and the most states that a shell kept.
    """

    moments: Uncertain
    probabilities: Reals
    rounding: float
    sites: int
    states: int


def samples(
    impurity: Impurity, rung: Rung, temperatures: Sequence[float], deadline: Deadline
) -> dict[float, list[Sample]]:
    """For each temperature, one for each shift z of the discretisation."""
    scale = max(impurity.largest_energy, tuning.TOP_OF_WIDTH * max(impurity.half_widths))
    top = tuning.TOP * scale / math.sqrt(rung.accuracy)
    # A hot lead needs a higher band. It gets its own, so that no result depends on the others.
    by_height = defaultdict(list)
    for T in temperatures:
        excess = max(tuning.TOP_OF_HEAT * T / top, 1)
        by_height[math.ceil(math.log(excess, rung.ratio))].append(T)
    found = defaultdict(list)
    for height, own in by_height.items():
        for z in range(tuning.SHIFTS):
            chain = Chain(rung.ratio, top * rung.ratio ** (height + z / tuning.SHIFTS))
            for T, sample in zip(own, _of_chain(impurity, chain, rung, own, deadline)):
                found[T].append(sample)
    return found


def _of_chain(
    impurity: Impurity, chain: Chain, rung: Rung, temperatures: list[float], deadline: Deadline
) -> list[Sample]:
    """Far below the crossover to the Fermi liquid nothing changes, so the chain can end there."""
    end = tuning.END * rung.accuracy**0.25
    found: list[Shell] = []
    entropies: list[float] = []
    crossover, coldest = 0.0, tuning.COLDEST * chain.top
    for shell in shells(impurity, chain, rung.cut, deadline):
        found.append(shell)
        if len(found) > 1 and not crossover:
            entropies.append(_impurity_entropy(shell, chain, len(found) - 1))
            # Even and odd chains deviate in opposite directions.
            if len(entropies) > 1 and entropies[-1] + entropies[-2] < math.log(2):
                crossover = tuning.ENTROPY_TEMPERATURE * shell.hopping
                coldest = tuning.FROZEN * math.sqrt(rung.accuracy) * crossover
        if shell.hopping < end * max(min(temperatures), coldest):
            break

    used = [max(T, coldest) for T in temperatures]
    lengths = {T: 1 + sum(shell.hopping >= end * T for shell in found) for T in used}
    states = equilibria(impurity, found, lengths, rung.accuracy, deadline.tick)
    kept = max(sum(sector.kept for sector in shell.sectors.values()) for shell in found)
    result = []
    for asked, T in zip(temperatures, used):
        # The odd moment of a Fermi liquid is proportional to T.
        factors = np.array([[1], [asked / T], [1]])
        lowest = max(T, crossover, _protected_below(impurity))
        is_resolved = asked == T or bool(crossover)
        rounding = tuning.ROUNDING * chain.top / lowest if is_resolved else math.inf
        own = factors * moments(impurity, states[T], T), states[T].probabilities
        result.append(Sample(*own, rounding, lengths[T] - 1, kept))
    return result


def _impurity_entropy(shell: Shell, chain: Chain, sites: int) -> float:
    """What the dot adds to the chain's entropy, at this shell's scale.

    It is ln 2 for a free spin, and falls to zero in the Fermi liquid.
    """
    T = tuning.ENTROPY_TEMPERATURE * shell.hopping
    energies = np.concatenate([sector.energies for sector in shell.sectors.values()]) / T
    weights, levels = np.exp(-energies), np.abs(chain.levels(sites)) / T
    free = np.log1p(np.exp(-levels)) + levels * np.exp(-np.logaddexp(0, levels))
    return float(np.log(weights.sum()) + weights @ energies / weights.sum() - 2 * free.sum())


def _protected_below(impurity: Impurity) -> float:
    """The energy below which rounding cannot split the doublet that the leads screen."""
    # At U < 0 that doublet is the empty and the full dot.
    state = (1, -1) if impurity.U > 0 else (1, 1)
    if Symmetry(flips_charge=True) in impurity.symmetries:
        return max(impurity.half_widths)
    is_protected = any(g(state) != state for g in impurity.symmetries)
    return impurity.half_widths[0] if is_protected else 0.0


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
