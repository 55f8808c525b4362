"""Reduces the hundreds of exact modes to a few, ordered by how much they matter.

This is balanced truncation: a mode counts by how strongly the dot excites it, times how strongly
it acts back on the dot and on the current. At low bias the current is a small difference that the
dot hardly feels. It then gets modes of its own, *probes*, which do not act back, so that no state
needs more than one of them.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from ...model.arrays import Complexes, Integers, Reals
from ...model.dot import Dot
from .bath import Bath, exact_bath
from .scales import Scales

# Found by trial: the current's weight against the back action, and where probes do better.
_CURRENT_SHARE, _PROBED_FROM = 0.4, 8.0
_PROBE_BASE_COST = 0.05
# Two spins that are conserved apart count their charges in different digits.
_SECOND_CHARGE = 64


@dataclass(frozen=True)
class Precision:
    """What is neglected before any truncation."""

    coldest: float  # a colder lead counts as this warm
    bandwidth: float
    floor: float  # modes below this share of the first one's importance are left out


@dataclass(frozen=True)
class Modes:
    """The reduced modes of both spins, the cheapest first."""

    costs: Reals
    rates: Complexes  # the matrix Z
    vectors: dict[str, Complexes]  # with a column for each spin
    is_probe: NDArray[np.bool_]
    spin_charges: tuple[int, int]
    charges: Integers
    # Matrices on the spins, summed over all exact modes.
    cK: Complexes
    dK: Complexes
    imbalance: Complexes


@dataclass(frozen=True)
class _Family:
    """Modes that are balanced together."""

    spins: list[int]
    importance: Reals  # Hankel singular values
    rates: Complexes
    vectors: dict[str, Complexes]

    @property
    def is_probe(self) -> bool:
        return "c" not in self.vectors


def _families(bath: Bath, scales: Scales, floor: float, kernel: ModuleType) -> list[_Family]:
    z, fast, slow = bath.rates[:, None], scales.fast, scales.slow
    response = np.abs(z + fast)
    # With this factor both Gramians are of one size in each mode, so neither loses its small ones.
    size = np.sqrt((np.abs(bath.shift) * response + np.abs(bath.source)).sum(1, keepdims=True))
    inputs = {"K": bath.shift / size, "S": bath.source / size}
    c, d = bath.readout * size, bath.current * size
    excited = kernel.cholesky(
        bath.rates + slow, np.hstack([inputs["K"], inputs["S"] / response]), floor / 100
    )

    def observed(outputs: Complexes, smallest: float) -> Complexes:
        return kernel.cholesky(bath.rates.conj() + slow, outputs.conj(), smallest)

    def strength(outputs: Complexes, smallest: float) -> float:
        return float(np.linalg.norm(observed(outputs, smallest).conj().T @ excited))

    def family(felt: Complexes, **outputs: Complexes) -> _Family:
        left, values, right = np.linalg.svd(felt.conj().T @ excited, full_matrices=False)
        kept = values > floor * values[0]
        root = np.sqrt(values[kept])
        to_exact = excited @ right[kept].conj().T / root
        from_exact = (felt @ left[:, kept] / root).conj().T
        vectors = {name: from_exact @ vector for name, vector in inputs.items()}
        vectors |= {name: to_exact.T @ vector for name, vector in outputs.items()}
        return _Family(bath.spins, values[kept], from_exact @ (z * to_exact), vectors)

    on_dot, on_current = c / (z + fast + 2 * slow), d / (z + fast)
    at_once = on_dot.conj() / np.sqrt(2 * (fast + slow))
    opening = min(np.ptp(bath.rates.imag) / fast, 1)
    rest = strength(on_current, max(1e-3 * opening**2, 1e-40))
    weakness = strength(on_dot, 1e-3) / rest if rest else 0.0
    if weakness > _PROBED_FROM:
        return [
            family(np.hstack([observed(on_dot, floor / 100), at_once]), c=c),
            family(observed(weakness * on_current, floor / 100 / weakness**2), d=d),
        ]
    outputs = np.hstack([on_dot, max(1, _CURRENT_SHARE * weakness) * on_current])
    return [family(np.hstack([observed(outputs, floor / 1000), at_once]), c=c, d=d)]


def balanced_modes(dot: Dot, scales: Scales, precision: Precision, kernel: ModuleType) -> Modes:
    sectors, spin_charges = (
        ([[0], [1]], (1, _SECOND_CHARGE)) if dot.is_collinear else ([[0, 1]], (1, 1))
    )
    baths = [exact_bath(dot, spins, precision.coldest, precision.bandwidth) for spins in sectors]
    families = [f for bath in baths for f in _families(bath, scales, precision.floor, kernel)]
    counts = [len(family.importance) for family in families]
    importance = np.concatenate([family.importance for family in families])
    is_probe = np.repeat([family.is_probe for family in families], counts)
    first = np.where(is_probe, importance[is_probe].max(initial=0), importance[~is_probe].max())
    costs = np.where(is_probe, _PROBE_BASE_COST, scales.base_cost) + 0.5 * np.log(
        first / importance
    )
    order = np.argsort(costs, kind="stable")

    rates, charges = np.zeros((len(order),) * 2, complex), np.zeros(len(order), int)
    vectors: dict[str, Complexes] = {}
    for family, rows in zip(families, np.split(np.argsort(order), np.cumsum(counts))):
        rates[np.ix_(rows, rows)], charges[rows] = family.rates, spin_charges[family.spins[0]]
        for name, vector in family.vectors.items():
            vectors.setdefault(name, np.zeros((len(order), 2), complex))[
                rows[:, None], family.spins
            ] = vector
    cK, dK, imbalance = np.zeros((3, 2, 2), complex)
    for bath in baths:
        block = np.ix_(bath.spins, bath.spins)
        cK[block], dK[block] = bath.readout.T @ bath.shift, bath.current.T @ bath.shift
        imbalance[block] = 0 if dot.is_collinear else bath.imbalance
    return Modes(
        costs[order], rates, vectors, is_probe[order], spin_charges, charges, cK, dK, imbalance
    )
