"""The generator L of dΨ/dt = LΨ, and the observables, as docs/modes.md derives them."""

from functools import cache
from itertools import product

import numpy as np

from ....model.dot import Dot
from ....model.observables import OBSERVABLES
from ....model.operators import S_X, S_Y
from ..basis.balance import ModeBasis
from .algebra import ONE, Operator, on_dot, on_modes, total

SPINS = (0, 1)
_IDENTITY = np.eye(2)


def _A(spin: int, creates: bool = False) -> Operator:
    return on_dot(0, spin, creates)


def _B(spin: int, creates: bool = False) -> Operator:
    return on_dot(1, spin, creates)


@cache
def _pairs() -> dict[str, dict[tuple[int, int], Operator]]:
    """Bilinears by name, and then by their two spins. "d" and "e" are B̃ a(v) − Ã b(v) with that
    vector for v, and "eta" is B̃ b†(η^d) − a†(η^d) Ã.
    """
    factors = {
        "A": [_A(s) for s in SPINS],
        "B": [_B(s) for s in SPINS],
        "A†": [_A(s, True) for s in SPINS],
        "B†": [_B(s, True) for s in SPINS],
        "Ã": [_A(s) + on_modes(1, "K", s, True) for s in SPINS],
        "B̃": [_B(s) - on_modes(0, "K", s, True) for s in SPINS],
    }
    pairs = {}
    for name in ("A† A", "B† B", "A† B†", "A† Ã", "B† B̃", "B̃ Ã", "B̃ B†", "Ã A†"):
        first, second = (factors[factor] for factor in name.split())
        pairs[name] = {(s, t): first[s] @ second[t] for s, t in product(SPINS, SPINS)}
    for name in ("d", "e"):
        pairs[name] = {
            (s, s): factors["B̃"][s] @ on_modes(0, name, s) - factors["Ã"][s] @ on_modes(1, name, s)
            for s in SPINS
        }
    pairs["eta"] = {
        (s, s): factors["B̃"][s] @ on_modes(1, "eta", s, True)
        - on_modes(0, "eta", s, True) @ factors["Ã"][s]
        for s in SPINS
    }
    return pairs


def _form(matrix: np.ndarray, name: str, rows: tuple[int, ...] = SPINS) -> Operator:
    """Σ matrix[σ, σ′] X_σ Y_σ′ for the bilinear "X Y", with σ in `rows`."""
    entries, pairs = matrix.tolist(), _pairs()[name].items()
    return total([entries[s][t] * pair for (s, t), pair in pairs if s in rows and entries[s][t]])


@cache
def _excitations(spins: tuple[int, ...] = SPINS) -> Operator:
    """N^q of these spins."""
    return _form(_IDENTITY, "A† Ã", spins) - _form(_IDENTITY, "B† B̃", spins)


@cache
def _interaction() -> Operator:
    """L_U/U = −i (N^c↑ N^q↓ + N^q↑ N^c↓)."""
    pairs = _pairs()
    classical = [pairs["B̃ Ã"][s, s] + 0.25 * pairs["A† B†"][s, s] for s in SPINS]
    quantum = [_excitations((s,)) for s in SPINS]
    return -1j * (classical[0] @ quantum[1] + quantum[0] @ classical[1])


@cache
def _tunnelling(spins: tuple[int, ...] = SPINS) -> Operator:
    """The terms of L that create or annihilate one mode of these spins."""
    return total(
        _A(s, True) @ (on_modes(0, "c", s) + on_modes(1, "S", s, True))
        + _B(s, True) @ on_modes(1, "c", s)
        + on_modes(0, "S", s, True) @ _B(s, True)
        for s in spins
    )


def _leads_and_level(dot: Dot, modes: ModeBasis, spins: tuple[int, ...] = SPINS) -> Operator:
    """The part of L that is bilinear, for these spins, without the modes' own decay."""
    filling = modes.sums["c K"]
    parts = {"A† B†": filling + filling.conj().T, "A† A": -dot.rates, "B† B": -dot.rates.conj()}
    return total([_tunnelling(spins), *(_form(m, name, spins) for name, m in parts.items())])


def generator(dot: Dot, modes: ModeBasis, U: float, level_shift: float = 0) -> Operator:
    """All of L but the modes' own decay, which is −Z. The vacuum stays that of `dot`, whatever
    interaction and shift of its level are put in its place."""
    moved = -1j * level_shift * _excitations()
    return total([U * _interaction(), _leads_and_level(dot, modes), moved])


def current(modes: ModeBasis, spins: tuple[int, ...] = SPINS) -> Operator:
    """J, the weighted mean of the two junctions' currents."""
    parts = {
        "d": _IDENTITY,
        "B̃ B†": modes.sums["d K"],
        "Ã A†": modes.sums["d K"].conj(),
        "B̃ Ã": -modes.imbalance,
        "A† B†": modes.imbalance / 4,
    }
    return total(_form(matrix, name, spins) for name, matrix in parts.items())


def energy_current(dot: Dot, modes: ModeBasis) -> Operator:
    """Out of the left lead, less its value in the shifted vacuum.

    The integral over the spectral function is not all of it. Through U, each spin passes the power
    U⟨(n_other − ½) dn/dt⟩ to the other, and draws it from the two leads as it is coupled to them.
    """
    both = _B(0) @ _A(0) @ _B(1) @ _A(1)  # (n↑ − ½)(n↓ − ½), as the vacuum's row sees it
    up, down = (both @ _leads_and_level(dot, modes, (s,)) for s in SPINS)
    return _form(_IDENTITY, "e") + (dot.U * left_preference(dot) / 2) * (up - down)


def left_preference(dot: Dot) -> float:
    """The left lead's share of the coupling of spin up, minus that of spin down."""
    left, right = (np.diag(lead.coupling).real for lead in dot.leads)
    return float(np.subtract(*left / (left + right))) if np.all(left + right) else 0.0


def counting(modes: ModeBasis) -> tuple[Operator, Operator]:
    """L₁, and L₂ less its constant. The modes need the vector `eta`."""
    missed = {
        n: modes.sums[f"{n} Kd"] - modes.vectors[n].T @ modes.vectors["Kd"] for n in ("c", "d")
    }
    first = current(modes) + _form(_IDENTITY, "eta")
    first = first - _form(missed["c"], "A† Ã") - _form(missed["c"].conj(), "B† B̃")
    return first, _form(-missed["d"] - missed["d"].conj().T, "B̃ Ã")


def addition(spin: int) -> Operator:
    """A†_σ, which takes ρ to d†ρ + ρd†."""
    return _A(spin, True)


def attachment(occupations: tuple[int, int]) -> tuple[Operator, Operator]:
    """X and P, such that exp(X) P |0⟩ is a dot with these occupations, apart from its leads."""
    unshift = total(
        on_modes(0, "K", s, True) @ _B(s, True) + _A(s, True) @ on_modes(1, "K", s, True)
        for s in SPINS
    )
    up, down = (ONE + (n - 0.5) * _pairs()["A† B†"][s, s] for s, n in zip(SPINS, occupations))
    return -1 * unshift, up @ down


@cache
def _density_matrix() -> dict[str, Operator]:
    """What `Observable.expansion` refers to. ρ_σσ′ = ⟨B̃_σ′ Ã_σ⟩ + ½δ, and the spin is ½ tr(ρσ)."""
    up, down = (_pairs()["B̃ Ã"][s, s] + 0.5 * ONE for s in SPINS)
    x, y = (_form(spin[1:3, 1:3], "B̃ Ã") for spin in (S_X, S_Y))
    return {
        "1": ONE, "n_up": up, "n_down": down, "spin_x": x, "spin_y": y,
        "double_occupancy": up @ down,
    }  # fmt: skip


def superoperator(name: str) -> Operator:
    """O of the observable that was declared with an operator, so that ⟨0|O|Ψ⟩ is its value."""
    return total(c * _density_matrix()[part] for part, c in OBSERVABLES[name].expansion.items())
