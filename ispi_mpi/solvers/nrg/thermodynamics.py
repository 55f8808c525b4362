"""The dot's entropy and spin susceptibility, from the Boltzmann weights of the last shells."""

import numpy as np

from .chain import Chain
from .shell import Shell


def entropy(shells: list[Shell], chain: Chain, temperature: float, depth: int) -> float:
    """What the dot adds to the chain's entropy: ln 2 for a free spin, and zero in a Fermi liquid.

    It counts the last shell's states, and those that `depth` − 1 shells before it discarded. Each
    shell's partition function is divided by that of a free chain with as many sites.
    """
    last = len(shells) - 1
    logarithms, excesses, ground = [], [], 0.0
    for sites in range(last, max(last - depth, 0), -1):
        sectors = shells[sites].sectors.values()
        own = [sector.energies[sector.kept if sites < last else 0 :] for sector in sectors]
        levels = np.abs(chain.levels(sites, start=last - depth)) / temperature
        if sites == last:
            free_ground = -levels.sum()
        # From the free chain's ground state. A shift that all shells share changes no entropy.
        energies = (np.concatenate(own) + ground) / temperature + free_ground + levels.sum()
        logarithms.append(-energies - 2 * np.log1p(np.exp(-levels)).sum())
        excesses.append(energies - 2 * levels @ np.exp(-np.logaddexp(0, levels)))
        ground -= shells[sites].ground
    weights = np.exp(np.concatenate(logarithms))
    return float(np.log(weights.sum()) + weights @ np.concatenate(excesses) / weights.sum())


def susceptibility(shells: list[Shell], temperature: float) -> float:
    """−∂⟨S_z⟩/∂Δ_z of the dot's spin.

    In a wide band it makes no difference whether the field acts on the leads too. The total spin
    is conserved, so the response is its covariance with the dot's spin, over T. This needs no
    small field, which would break the symmetry that protects the doublet from rounding.
    """
    weights = {q: np.exp(-own.energies / temperature) for q, own in shells[-1].sectors.items()}
    total = sum(own.sum() for own in weights.values())
    probabilities = {charges: own / total for charges, own in weights.items()}
    spins = {charges: (charges[0] - charges[1]) / 4 for charges in probabilities}
    mean = sum(spins[charges] * own.sum() for charges, own in probabilities.items())
    change = {q: np.diag((spins[q] - mean) * own)[None] for q, own in probabilities.items()}
    for shell in reversed(shells[1:]):
        change = shell.without_last_site(change)
    return float(change[1, -1].sum() - change[-1, 1].sum()) / (2 * temperature)
