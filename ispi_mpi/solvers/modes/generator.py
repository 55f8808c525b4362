"""The generator L of dΨ/dt = LΨ, and the observables, as docs/method.md writes them."""

from functools import cache
from itertools import product

import numpy as np

from ...model.dot import Dot
from .algebra import ONE, Operator, on_dot, on_modes, total
from .balance import Modes

SPINS = (0, 1)


def _A(spin: int, creates: bool = False) -> Operator:
    return on_dot(0, spin, creates)


def _B(spin: int, creates: bool = False) -> Operator:
    return on_dot(1, spin, creates)


@cache
def _pairs() -> dict[str, dict[tuple[int, int], Operator]]:
    """Products of two dot fermions. A small letter is one about the shifted vacuum."""
    factors = {
        "A": [_A(s) for s in SPINS],
        "B": [_B(s) for s in SPINS],
        "A†": [_A(s, True) for s in SPINS],
        "B†": [_B(s, True) for s in SPINS],
        "a": [_A(s) + on_modes(1, "K", s, True) for s in SPINS],
        "b": [_B(s) - on_modes(0, "K", s, True) for s in SPINS],
    }
    pairs = {}
    for name in ("A† A", "B† B", "A† B†", "A† a", "B† b", "b a", "b B†", "a A†"):
        first, second = (factors[factor] for factor in name.split())
        pairs[name] = {(s, t): first[s] @ second[t] for s, t in product(SPINS, SPINS)}
    pairs["current"] = {
        (s, s): factors["b"][s] @ on_modes(0, "d", s) - factors["a"][s] @ on_modes(1, "d", s)
        for s in SPINS
    }
    return pairs


def _form(matrix: np.ndarray, name: str, rows: tuple[int, ...] = SPINS) -> Operator:
    """Σ matrix[σ, σ′] X_σ Y_σ′."""
    return total(matrix[s, t] * pair for (s, t), pair in _pairs()[name].items() if s in rows)


@cache
def _interaction() -> Operator:
    pairs = _pairs()
    classical = [pairs["b a"][s, s] + 0.25 * pairs["A† B†"][s, s] for s in SPINS]
    quantum = [pairs["A† a"][s, s] - pairs["B† b"][s, s] for s in SPINS]
    return -1j * (classical[0] @ quantum[1] + quantum[0] @ classical[1])


@cache
def _tunnelling() -> Operator:
    return total(
        _A(s, True) @ (on_modes(0, "c", s) + on_modes(1, "S", s, True))
        + _B(s, True) @ on_modes(1, "c", s)
        + on_modes(0, "S", s, True) @ _B(s, True)
        for s in SPINS
    )


def generator(dot: Dot, modes: Modes, U: float) -> Operator:
    """All of L but the modes' own decay, which is −Z."""
    level = 1j * dot.hamiltonian + sum(lead.coupling for lead in dot.leads) / 2
    filling = _form(modes.cK + modes.cK.conj().T, "A† B†")
    return (
        U * _interaction()
        + _tunnelling()
        + filling
        - _form(level, "A† A")
        - _form(level.conj(), "B† B")
    )


def current(modes: Modes, spin: int) -> Operator:
    own = (spin,)
    return (
        _form(np.eye(2), "current", own)
        + _form(modes.dK, "b B†", own)
        + _form(modes.dK.conj(), "a A†", own)
        - _form(modes.imbalance, "b a", own)
        + _form(modes.imbalance / 4, "A† B†", own)
    )


@cache
def dot_observables() -> dict[str, Operator]:
    up, down = (_pairs()["b a"][s, s] + 0.5 * ONE for s in SPINS)
    return {
        "n_up": up,
        "n_down": down,
        # ρ_σσ′ = ⟨B̃_σ′ Ã_σ⟩ + ½δ, and the spin is ½ tr(ρσ).
        "spin_x": _form(np.array([[0, 0.5], [0.5, 0]]), "b a"),
        "spin_y": _form(np.array([[0, -0.5j], [0.5j, 0]]), "b a"),
        "spin_z": 0.5 * (up - down),
        "double_occupancy": up @ down,
    }
