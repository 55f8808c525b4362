"""Chooses the states that a shell keeps."""

import numpy as np

from ...model.arrays import Reals
from . import tuning
from .shell import Sector, Shell, raised
from .symmetry import Charges, Impurity


def truncated(
    impurity: Impurity, sectors: dict[Charges, Sector], before: Shell, hopping: float, cut: float
) -> Shell:
    """Keeps the states up to `cut` times the hopping, or somewhat more.

    The cut lies in a gap, since one through a multiplet would act like a field. It also stays
    clear of the peaks of the dot's spectrum. A peak just below it would be kept without its
    particle-hole pairs, and the next hopping would push it to a wrong energy.
    """
    energies = np.sort(np.concatenate([sector.energies for sector in sectors.values()]))
    shell = Shell(sectors, hopping, ground=float(energies[0]))
    for sector in sectors.values():
        sector.energies = sector.energies - shell.ground
    energies -= shell.ground
    # Above the dot's energies the chain is almost free, and a low cut does little harm.
    if hopping > max(impurity.largest_energy, *impurity.half_widths):
        cut *= tuning.EARLY_CUT

    levels = np.append(energies / hopping, np.inf)
    fewest, most = np.searchsorted(levels, [cut, tuning.CUT_WINDOW * cut])
    counts = np.arange(fewest, most + 1)
    gaps = levels[counts] - levels[counts - 1]
    is_wide = gaps >= min(tuning.LEAST_GAP, gaps.max())
    counts, gaps = counts[is_wide], gaps[is_wide]
    best = 0
    if len(counts) > 1:
        peaks, weights = _spectrum(impurity, shell, before, cut)
        below = levels[counts, None] - peaks
        harm = (weights * (below > 0) / (np.abs(below) + tuning.PEAK_WIDTH) ** 3).sum(axis=1)
        # Of two cuts that do the same harm, the cheaper one and the wider gap are better.
        best = int(np.argmin(harm * counts**2 / np.sqrt(np.minimum(gaps, tuning.WIDE_GAP))))
    for sector in sectors.values():
        sector.kept = int(np.searchsorted(sector.energies, energies[counts[best] - 1], "right"))
    return shell


def _spectrum(impurity: Impurity, shell: Shell, before: Shell, cut: float) -> tuple[Reals, Reals]:
    """The states that d and q reach from the lowest ones: their energies over the hopping, and
    their shares of the weight near the cut."""
    sectors, energies, elements = shell.sectors, [], []
    low = (q for q, own in sectors.items() if own.energies[0] < tuning.LOW_STATES * shell.hopping)
    for charges, spin in ((q, spin) for q in low for spin in impurity.distinct_spins):
        if (more := raised(charges, spin)) in sectors:
            energies.append(sectors[more].energies)
            elements.append(shell.creator(before, spin, charges, slice(None), slice(1))[:, :, 0])
        if (fewer := raised(charges, spin, -1)) in sectors:
            energies.append(sectors[fewer].energies)
            elements.append(shell.creator(before, spin, fewer, slice(1), slice(None))[:, 0])
    peaks, weights = np.concatenate(energies) / shell.hopping, np.hstack(elements) ** 2
    totals = weights[:, peaks > cut / 4].sum(axis=1, keepdims=True)
    return peaks, (weights / np.where(totals > 0, totals, 1)).sum(axis=0)
