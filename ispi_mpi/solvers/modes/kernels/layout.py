"""What the two kernels are given.

The fermions of mode m are numbered 2m for a and 2m + 1 for b. A state is a set of them, in rising
order, and a state of the dot with the opposite charge. States are ordered by their set's cost.

Exchanging every a ↔ b, and taking the dot's state to its Hermitian conjugate, gives a state's
mirror image. Its amplitude is the conjugate, times −1 if 1, 2, 5, 6, … of the fermions have no
partner. Only one of the two is stored.
So a matrix is linear over the real numbers only: its entries refer to *slots*, 2i for the stored
amplitude i and 2i + 1 for its conjugate. A space that is not `halved` stores every state, and is
linear over the complex numbers. Charged states need that: their images are in another space.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....model.arrays import Complexes, Integers
from ....model.charges import Charges, difference, opposite
from .. import tuning
from ..basis.balance import ModeBasis
from ..operators.dot_basis import DotBasis
from ..operators.entries import matches
from ..operators.superoperators import Form, Pattern, Superoperators

MOST_FERMIONS_IN_A_SET = 32


class TooManyStates(Exception):
    """A space whose slots would not fit in 32 bits."""


class TooManyEntries(Exception):
    """A matrix that outgrew its room. The argument is about the number that it would have."""


class DotTables(NamedTuple):
    """A `DotBasis` as the compiled kernel reads it.

    Attributes
    ----------
    start
        Of each group of states, and the end of the last.
    wanted
        For each group, the charge of the sets that it goes with in a neutral space.
    offset
        Of a state's slot from its set's first, of shape (3, states): for a set that is stored
        itself, for one whose image is, and for one that is its own image.
    """

    start: NDArray[np.int32]
    wanted: Charges
    offset: NDArray[np.int32]

    @classmethod
    def of(cls, dot: DotBasis) -> "DotTables":
        states = np.arange(dot.size)
        changes = 1 + np.flatnonzero(dot.charges[1:] != dot.charges[:-1])
        start = np.array([0, dot.first_size, *changes, dot.size])
        first = start[start.searchsorted(states, "right") - 1]
        is_stored = states <= dot.mirror
        stored = is_stored.cumsum()
        own_image = 2 * (stored - stored[first]) + ~is_stored
        offset = [2 * (states - first), 2 * (dot.mirror - first[dot.mirror]) + 1, own_image]
        wanted = opposite(dot.charges[start[:-1]])
        return cls(start.astype(np.int32), wanted, np.array(offset, np.int32))


@dataclass(frozen=True)
class Fermions:
    """The quantum numbers that decide which states are kept.

    Attributes
    ----------
    cost, charge, is_probe
        Of shape (2 × modes,). Costs rise, and count in steps of 1/`tuning.COST_STEPS`. A set has
        at most one probe.
    dot
        The dot's states.
    """

    cost: NDArray[np.int32]
    charge: Charges
    is_probe: NDArray[np.int32]
    dot: DotBasis

    @classmethod
    def of(cls, modes: ModeBasis, dot: DotBasis) -> "Fermions":
        steps = np.rint(tuning.COST_STEPS * modes.costs)
        cost, is_probe = np.array([steps, modes.is_probe], np.int32).repeat(2, 1)
        charge = modes.charges.repeat(2)
        charge[1::2] = opposite(modes.charges)
        return cls(cost, charge, is_probe, dot)

    def lowest_states(self, charge: int) -> tuple[Integers, Integers, Integers]:
        """With this total charge: the dot's states that go with the empty set; and the fermion and
        the dot's state of each state with one mode, in the order of a space."""
        dot, first = self.dot, self.dot.first_size
        alone = (
            first + np.flatnonzero(dot.charges[first:] == charge) if charge else np.arange(first)
        )
        wanted = difference(np.uint64(charge), self.charge)
        fermions, states = matches(wanted, dot.charges[first:])
        return alone, fermions, first + states

    def most_in_a_set(self, depth: int) -> int:
        """The size of the largest set within this depth; at least one."""
        return max(int(self.cost.cumsum().searchsorted(depth, "right")), 1)

    @property
    def deepest(self) -> int:
        """The last depth that may be used."""
        beyond = self.cost[-1] + tuning.EXTRA_DEPTH * tuning.COST_STEPS
        return int(min(self.cost[:MOST_FERMIONS_IN_A_SET].sum(), beyond))


@cache
def hash_codes() -> NDArray[np.uint64]:
    """Well-mixed numbers (SplitMix64). A set's key is the XOR of its members' codes, and of a set
    and its mirror image the one with the smaller key is stored."""
    z = np.arange(1, 2**13, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(multiplier)
    return z


def grow_rows(rows: np.ndarray, count: int) -> None:
    """Lets an array, of which no view may exist, grow in place until it has `count` rows.

    Rows that are reserved and never used would count against `ulimit -v`.
    """
    if count > len(rows):
        rows.resize((count + tuning.ROWS_AT_ONCE - 1, *rows.shape[1:]), refcheck=False)


class Terms(NamedTuple):
    """An operator in numbers.

    Attributes
    ----------
    pattern, value
        Its matrices on the dot, with these values in place of the pattern's.
    vectors
        Of shape (symbols, fermions): the linear combination that each of the pattern's symbols is.
    hop
        Of shape (fermions, fermions): `hop[f, g]` is the coefficient of f†g.
    """

    pattern: Pattern
    value: Complexes
    vectors: Complexes
    hop: Complexes | None

    @classmethod
    def of(cls, form: Form, modes: ModeBasis, pieces: Superoperators, decay: float = 0) -> "Terms":
        """Put the form's coefficients, and the vectors of `modes`, into its pattern.

        `decay` times Σ Z a†a + Z* b†b is added, so −1 completes a generator. A term that the
        kernels cannot apply raises `NotImplementedError`.
        """
        pattern, hop = pieces.pattern(tuple(form)), None
        coefficients, vectors = pieces.coefficients(form), modes.on_fermions(pattern.vectors)
        if decay or pattern.hops:
            hop = np.zeros((vectors.shape[1],) * 2, complex)
            hop[::2, ::2], hop[1::2, 1::2] = decay * modes.rates, decay * modes.rates.conj()
            for piece, to, of, factor in pattern.hops:
                hop += coefficients[piece] * factor * np.outer(vectors[to], vectors[of])
        return cls(pattern, pattern.value * coefficients[pattern.piece], vectors, hop)
