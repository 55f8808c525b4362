"""The dot's 16 states, in the basis that suits the incomplete factorisation. It changes no result.

The factorisation drops what falls outside the matrix's pattern. That costs little only if the
dot's largest energies are on the diagonal.
"""

from typing import NamedTuple

import numpy as np

from ....model.arrays import Complexes
from ....model.dot import Dot
from .. import tuning
from ..basis.scales import Scales
from .algebra import DOT_STATES, rotated_states

# For one spin, in terms of 1, A†, B† and A†B†: |1⟩⟨1|, the two coherences, and |0⟩⟨0|.
_ONE_SPIN = np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0], [0.5, 0, 0, -0.5]], complex)
_ELEMENTS = np.kron(_ONE_SPIN, _ONE_SPIN)
_SAME = np.eye(DOT_STATES, dtype=complex)
_WITH_ELEMENTS = np.hstack([_SAME, _ELEMENTS]), np.vstack([_SAME, np.linalg.inv(_ELEMENTS)])


class DotBasis(NamedTuple):
    """The new states as columns, and their duals as rows.

    The first 16 go with the empty set of modes, and the last 16 with every other set. The first
    is always the vacuum, so that the trace stays one amplitude, and is conserved exactly.
    """

    states: Complexes
    duals: Complexes

    def of(self, matrices: Complexes) -> Complexes:
        """From shape (any, 16, 16) to (any, 16, 16) or (any, 32, 32)."""
        return matrices if self.states is _SAME else self.duals @ matrices @ self.states

    def of_rows(self, rows: Complexes) -> Complexes:
        """For the shape (any, sets, 16), with the empty set first."""
        if self.states is _SAME:
            return rows
        both = rows @ self.states
        return np.hstack([both[:, :1, :DOT_STATES], both[:, 1:, -DOT_STATES:]])


def dot_basis(dot: Dot, scales: Scales) -> DotBasis:
    """The elements |i⟩⟨j| of the density matrix, where U is far above the modes' rates. They make
    the interaction diagonal, which halves the iterations.

    A strong field is taken as the spin's axis. Otherwise the factorisation mistakes its
    size for the rate at which the dot relaxes, and an iteration ends while that is still wrong.
    """
    is_strong = scales.response > tuning.ELEMENTS_FROM * (scales.discount + np.pi * dot.temperature)
    states, duals = _WITH_ELEMENTS if is_strong else (_SAME, _SAME)
    if any(dot.field[:2]) and np.linalg.norm(dot.field) >= dot.slowest:
        turned = rotated_states(np.linalg.eigh(dot.field_matrix)[1])
        return DotBasis(turned @ states, duals @ turned.conj().T)
    return DotBasis(states, duals)
