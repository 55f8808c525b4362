"""Balanced truncation of the exact modes.

A combination of modes counts by its Hankel singular value: how strongly the dot drives it (the
controllability Gramian P) times how much the dot and the current respond to it (the observability
Gramian Q). At low bias the current is a small difference of the two leads, which has little weight
in Q. It then gets modes of its own, *probes*. They have no back action on the dot, so no state
needs more than one of them.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.bath import Bath
from .. import tuning
from .scales import Scales


@dataclass(frozen=True)
class Needs:
    """What the basis must be good for, besides the state of the dot."""

    current: bool = True
    probed: bool | None = None  # whether the current gets probes; by default, if that pays
    relative: bool = True  # whether the current is wanted to a share of itself, or of the coupling
    energy: bool = False
    noise: bool = False


@dataclass(frozen=True)
class Family:
    """Modes that are balanced together: s of shape (modes,), Z of shape (modes, modes), and
    vectors of shape (modes, spins).
    """

    hankel_values: Reals
    rates: Complexes
    vectors: dict[str, Complexes]

    @property
    def is_probe(self) -> bool:
        return "c" not in self.vectors


def vectors_of(bath: Bath) -> dict[str, Complexes]:
    """The inputs K, S, K^d and S^d, and the outputs c, d and e; each of shape (modes, spins)."""
    share = bath.current.sum(axis=1, keepdims=True)
    inputs = {"K": bath.shift, "S": bath.source}
    outputs = {"c": bath.readout, "d": bath.current, "e": -1j * bath.rates[:, None] * bath.current}
    return inputs | {f"{name}d": share * vector for name, vector in inputs.items()} | outputs


def families(
    bath: Bath, scales: Scales, needs: Needs, net_share: float, floor: float, kernel: ModuleType
) -> list[Family]:
    """The modes that act on the dot, and then the probes of the current and of the energy current.

    Parameters
    ----------
    net_share
        About the share of the two leads' currents that does not cancel.
    floor
        The last Hankel singular value that is kept, over the first.
    kernel
        The module that has `cholesky`.
    """
    z, exact = bath.rates[:, None], vectors_of(bath)
    response, discount = scales.response, scales.discount
    last_pivot, last_with_current = (floor / margin for margin in tuning.GRAMIAN_MARGINS)
    # With this factor both Gramians are of one size in each mode, so neither loses its small ones.
    distance = np.abs(z + response)
    size = np.sqrt((np.abs(bath.shift) * distance + np.abs(bath.source)).sum(1, keepdims=True))
    inputs = ("K", "S", "Kd", "Sd") if needs.noise else ("K", "S")
    drives = [exact[name] / size / (distance if name[0] == "S" else 1) for name in inputs]
    controllability = kernel.cholesky(bath.rates + discount, np.hstack(drives), last_pivot)[0]

    def observability(outputs: Complexes, last: float) -> Complexes:
        """L_Q, of shape (exact modes, rank), for these outputs of shape (exact modes, any)."""
        return kernel.cholesky(bath.rates.conj() + discount, outputs.conj(), last)[0]

    def hankel_norm(outputs: Complexes, last: float) -> float:
        return float(np.linalg.norm(observability(outputs, last).conj().T @ controllability))

    def family(factor: Complexes, *outputs: str) -> Family:
        """The square-root method, from the observability Gramian's `factor`."""
        left, values, right = np.linalg.svd(factor.conj().T @ controllability, full_matrices=False)
        kept = values > floor * values[0]
        to_exact = controllability @ right[kept].conj().T / np.sqrt(values[kept])
        from_exact = (factor @ left[:, kept] / np.sqrt(values[kept])).conj().T
        vectors = {name: from_exact @ (exact[name] / size) for name in inputs}
        vectors |= {name: to_exact.T @ (exact[name] * size) for name in outputs}
        return Family(values[kept], from_exact @ (z * to_exact), vectors)

    # The dot's part of Q is a Cauchy matrix, plus the square of `local`.
    on_dot = exact["c"] * size / (z + response + 2 * discount)
    local = on_dot.conj() / np.sqrt(2 * (response + discount))
    currents = {name: exact[name] * size / (z + response) for name in ("d", "e")}
    back_action = hankel_norm(on_dot, tuning.ROUGH_GRAMIAN)

    def weight_of(name: str) -> float:
        """The factor that would give a current's output the Hankel norm of the dot's."""
        norm = hankel_norm(currents[name], tuning.ROUGH_GRAMIAN * net_share**2)
        return back_action / norm if norm else 0.0

    def probes(name: str, weight: float) -> list[Family]:
        last = last_with_current * net_share**2
        return [family(observability(weight * currents[name], last), name)] if weight else []

    energy = probes("e", weight_of("e")) if needs.energy else []
    weight = weight_of("d") if needs.current and needs.relative else 0.0
    probed = weight > tuning.PROBED_FROM if needs.probed is None else needs.probed
    if probed or not needs.current:
        alone = family(np.hstack([observability(on_dot, last_pivot), local]), "c")
        return [alone, *probes("d", weight), *energy]
    both = np.hstack([on_dot, max(1, tuning.CURRENT_WEIGHT * weight) * currents["d"]])
    return [family(np.hstack([observability(both, last_with_current), local]), "c", "d"), *energy]
