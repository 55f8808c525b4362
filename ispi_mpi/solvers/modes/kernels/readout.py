"""Expectation values ⟨0|O|Ψ⟩, which need only the states with one mode at most."""

from collections.abc import Sequence

import numpy as np

from ....model.arrays import Complexes, Reals
from ..basis.balance import ModeBasis
from ..operators.algebra import DOT_STATES, Operator, past_the_modes
from ..operators.dot_basis import DotBasis
from .interface import Space


def vacuum_rows(operators: Sequence[Operator], modes: ModeBasis, states: DotBasis) -> Complexes:
    """⟨0|O of each, on the states of `Space.lowest_slots`: (operators, 1 + fermions, 16).

    ⟨0| is zero on any creator, which leaves the terms with no mode or with one annihilator.
    """
    rows = np.zeros((len(operators), 1 + 2 * len(modes.rates), DOT_STATES), complex)
    for own, operator in zip(rows, operators):
        for symbols, matrix in operator.terms.items():
            if not symbols:
                own[0] = matrix[0]
            elif (first := symbols[0]).annihilates:
                if len(symbols) > 1:
                    raise NotImplementedError(f"a readout cannot annihilate the modes {symbols}")
                vector = modes.on_fermions[first.vector][first.species, first.spin]
                own[1:] += vector[:, None] * past_the_modes(symbols, matrix[0])
    return states.of_rows(rows)


class Readout:
    """⟨0|O|Ψ⟩ of some observables at one depth. Called with Ψ, it gives shape (observables,).

    `sizes` has the norm of each row ⟨0|O, by which an error of Ψ shows in the result.
    """

    def __init__(self, space: Space, rows: Complexes) -> None:
        """`rows` are those of `vacuum_rows`."""
        slots, signs = space.lowest_slots()
        present = signs != 0
        slots, entries = slots[present], rows[:, present] * signs[present]
        # Conjugating an entry in place of its amplitude leaves the real part as it is.
        self._places, self._entries = slots >> 1, np.where(slots & 1, entries.conj(), entries)
        self.sizes = np.linalg.norm(entries, axis=1)

    def __call__(self, state: Complexes) -> Reals:
        return self.amplitudes(state).real

    def amplitudes(self, state: Complexes) -> Complexes:
        """Their imaginary parts have a meaning only in a space that is not halved."""
        return self._entries @ state[self._places]
