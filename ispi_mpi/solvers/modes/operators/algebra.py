"""Operators on the dot and the modes, written as they are on paper.

The dot has the four fermions A↑, B↑, A↓, B↓, which are the bits of its 16 states. The modes enter
only through a few linear combinations, which are kept as symbols until a basis gives them values.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ....model.arrays import Complexes

DOT_STATES = 16
_FILLING = np.arange(DOT_STATES)[:, None] >> np.arange(4) & 1
_PARITY = 1 - 2 * (_FILLING.sum(axis=1) % 2) + 0j


class Symbol(NamedTuple):
    """Σ_k vector[k, spin] a_k†, or the like. Species 1 is b, which takes the conjugate vector."""

    annihilates: bool
    species: int
    vector: str
    spin: int


@dataclass(frozen=True)
class Operator:
    """A sum of terms (product of symbols) × (matrix on the dot).

    Symbols anticommute here, so a product must have its creators left of its annihilators.
    """

    terms: dict[tuple[Symbol, ...], Complexes]

    def __add__(self, other: "Operator") -> "Operator":
        return total((self, other))

    def __rmul__(self, factor: complex) -> "Operator":
        if factor == 1:
            return self
        return Operator({s: factor * matrix for s, matrix in self.terms.items()} if factor else {})

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -1 * other

    def __matmul__(self, other: "Operator") -> "Operator":
        """The product, with the signs from sorting the symbols and passing the dot's fermions."""
        result = NOTHING
        for left, first in self.terms.items():
            for right, second in other.terms.items():
                symbols = left + right
                moved = first * np.outer(_PARITY, _PARITY) if len(right) % 2 else first
                swaps = sum(a > b for a in left for b in right)
                matrix = (-1) ** swaps * moved @ second
                if len(set(symbols)) == len(symbols) and matrix.any():
                    result += Operator({tuple(sorted(symbols)): matrix})
        return result

    # NumPy's numbers must leave `number * operator` to `__rmul__`.
    __array_ufunc__ = None


NOTHING = Operator({})
ONE = Operator({(): np.eye(DOT_STATES, dtype=complex)})


def total(operators: Iterable[Operator]) -> Operator:
    terms: dict[tuple[Symbol, ...], Complexes] = {}
    for operator in operators:
        for symbols, matrix in operator.terms.items():
            terms[symbols] = terms[symbols] + matrix if symbols in terms else matrix
    return Operator(terms)


def on_dot(species: int, spin: int, creates: bool = False) -> Operator:
    """A_σ for species 0 and B_σ for species 1, or their adjoints."""
    bit = 2 * spin + species
    full = np.flatnonzero(_FILLING[:, bit])
    matrix = np.zeros((DOT_STATES, DOT_STATES), dtype=complex)
    matrix[full ^ 1 << bit, full] = 1 - 2 * (_FILLING[full, :bit].sum(axis=1) % 2)
    return Operator({(): matrix.T if creates else matrix})


def on_modes(species: int, vector: str, spin: int, creates: bool = False) -> Operator:
    """a(v) for species 0 and b(v) for species 1, or their creators; v is a column of `vector`."""
    return Operator({(Symbol(not creates, species, vector, spin),): ONE.terms[()]})


@cache
def dot_charges(spin_charges: tuple[int, int]) -> np.ndarray:
    """The A's minus the B's of each state, each counted with the charge of its spin."""
    return (_FILLING[:, ::2] - _FILLING[:, 1::2]) @ spin_charges


def rotated_states(spinors: Complexes) -> Complexes:
    """The dot's states as columns, if its two spins are the columns of the unitary `spinors`.

    B takes the conjugate of what A takes, so the charge and the mirror image stay as they are.
    """
    states = np.zeros((DOT_STATES, DOT_STATES), dtype=complex)
    states[0, 0] = 1
    for state in range(1, DOT_STATES):
        bit = int(_FILLING[state].argmax())
        spin, species = divmod(bit, 2)
        weights = spinors[:, spin].conj() if species else spinors[:, spin]
        creator = sum(weights[s] * on_dot(species, s, True).terms[()] for s in (0, 1))
        states[:, state] = creator @ states[:, state ^ 1 << bit]
    return states


def past_the_modes(symbols: tuple[Symbol, ...], matrix: Complexes) -> Complexes:
    """With the sign of moving past a state's mode fermions, whose parity is the dot's."""
    return matrix * _PARITY if len(symbols) % 2 else matrix
