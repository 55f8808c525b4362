"""Reduces the hundreds of exact modes to a few, ordered by how much they matter.

This is balanced truncation: a mode counts by how strongly the dot excites it, times how strongly
it acts back on the dot and on the current.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ...model.arrays import Complexes, Integers, Reals
from ...model.dot import Dot
from .bath import Bath, exact_bath
from .scales import Scales

# The current counts this much against the back action; found by trial.
_CURRENT_SHARE = 0.4
# Two spins that are conserved apart count their charges in different digits.
_SECOND_CHARGE = 64


@dataclass(frozen=True)
class Modes:
    """The reduced modes of both spins, the most important first."""

    importance: Reals  # Hankel singular values
    rates: Complexes  # the matrix Z
    vectors: dict[str, Complexes]  # c, d, K and S, with a column for each spin
    spin_charges: tuple[int, int]
    charges: Integers
    # Matrices on the spins, summed over all exact modes.
    cK: Complexes
    dK: Complexes
    imbalance: Complexes


def _reduce(
    bath: Bath, scales: Scales, floor: float, kernel: ModuleType
) -> tuple[Reals, Complexes, dict]:
    z, fast, slow = bath.rates[:, None], scales.fast, scales.slow
    response = np.abs(z + fast)
    # With this factor both Gramians are of one size in each mode, so neither loses its small ones.
    size = np.sqrt(
        np.abs(bath.shift).sum(1, keepdims=True) * response
        + np.abs(bath.source).sum(1, keepdims=True)
    )
    K, S, c, d = bath.shift / size, bath.source / size, bath.readout * size, bath.current * size
    excited = kernel.cholesky(bath.rates + slow, np.hstack([K, S / response]), floor / 100)

    def observed(outputs: Complexes, smallest: float) -> Complexes:
        return kernel.cholesky(bath.rates.conj() + slow, outputs.conj(), smallest)

    def strength(outputs: Complexes, smallest: float) -> float:
        return float(np.linalg.norm(observed(outputs, smallest).conj().T @ excited))

    # At low bias the two leads' currents nearly cancel; their rest must weigh as much as the sum.
    on_dot, on_current = c / (z + fast + 2 * slow), d / (z + fast)
    opening = min(np.ptp(bath.rates.imag) / fast, 1)
    rest = strength(on_current, max(1e-3 * opening**2, 1e-40))
    weight = max(1.0, _CURRENT_SHARE * strength(on_dot, 1e-3) / rest) if rest else 1.0
    both = observed(np.hstack([on_dot, weight * on_current]), floor / 100 / weight**2)
    felt = np.hstack([both, on_dot.conj() / np.sqrt(2 * (fast + slow))])

    left, values, right = np.linalg.svd(felt.conj().T @ excited, full_matrices=False)
    kept = values > floor * values[0]
    root = np.sqrt(values[kept])
    to_exact, from_exact = (
        excited @ right[kept].conj().T / root,
        (felt @ left[:, kept] / root).conj().T,
    )
    vectors = {"K": from_exact @ K, "S": from_exact @ S, "c": to_exact.T @ c, "d": to_exact.T @ d}
    return values[kept], from_exact @ (z * to_exact), vectors


def balanced_modes(
    dot: Dot, scales: Scales, coldest: float, bandwidth: float, floor: float, kernel: ModuleType
) -> Modes:
    """Modes below `floor` times the importance of their spin's first are left out."""
    sectors, spin_charges = (
        ([[0], [1]], (1, _SECOND_CHARGE)) if dot.is_collinear else ([[0, 1]], (1, 1))
    )
    baths = [exact_bath(dot, spins, coldest, bandwidth) for spins in sectors]
    reduced = [_reduce(bath, scales, floor, kernel) for bath in baths]
    importance = np.concatenate([values for values, _, _ in reduced])
    order = np.argsort(-importance, kind="stable")
    places = np.split(np.argsort(order), [len(reduced[0][0])])

    rates, charges = np.zeros((len(order),) * 2, complex), np.zeros(len(order), int)
    vectors = {name: np.zeros((len(order), 2), complex) for name in reduced[0][2]}
    cK, dK, imbalance = np.zeros((3, 2, 2), complex)
    for spins, bath, (_, own_rates, own_vectors), rows in zip(sectors, baths, reduced, places):
        rates[np.ix_(rows, rows)], charges[rows] = own_rates, spin_charges[spins[0]]
        for name, vector in own_vectors.items():
            vectors[name][rows[:, None], spins] = vector
        block = np.ix_(spins, spins)
        cK[block], dK[block] = bath.readout.T @ bath.shift, bath.current.T @ bath.shift
        imbalance[block] = bath.imbalance if len(spins) > 1 else 0
    return Modes(importance[order], rates, vectors, spin_charges, charges, cK, dK, imbalance)
