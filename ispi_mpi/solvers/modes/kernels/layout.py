"""What the two kernels are given.

The fermions of mode m are numbered 2m for a and 2m + 1 for b. A state is a set of them, in rising
order, and then a state of the dot with the opposite charge. States are ordered by their set's cost.

Exchanging every a ↔ b and A ↔ B gives a state's mirror image, whose amplitude is the conjugate,
times −1 for every two fermions that stand without their partner. Only one of the two is stored.
So a matrix is linear over the real numbers only: its entries refer to *slots*, 2i for the stored
amplitude i and 2i + 1 for its conjugate. A space that is not `halved` stores every state, and is
linear over the complex numbers. Charged states need that: their images are in another space.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ....model.arrays import Complexes
from .. import tuning
from ..basis.balance import ModeBasis
from ..operators.algebra import Operator, Symbol, dot_charges, past_the_modes
from ..operators.dot_basis import DotBasis

_MOST_CREATORS, ANNIHILATOR, _HOP = 3, 4, 5
MOST_FERMIONS_IN_A_SET = 32


class TooManyStates(Exception):
    """A space whose slots would not fit in 32 bits."""


@dataclass(frozen=True)
class Fermions:
    """The quantum numbers that decide which states are kept.

    Attributes
    ----------
    cost, charge, is_probe
        Of shape (2 × modes,). Costs rise, and count in steps of 1/`tuning.COST_STEPS`. A set has
        at most one probe.
    dot_charge
        Of shape (16,).
    """

    cost: NDArray[np.int32]
    charge: NDArray[np.int32]
    is_probe: NDArray[np.int32]
    dot_charge: NDArray[np.int32]

    @classmethod
    def of(cls, modes: ModeBasis) -> "Fermions":
        steps = np.rint(tuning.COST_STEPS * modes.costs)
        cost, charge, is_probe = np.array([steps, modes.charges, modes.is_probe], np.int32).repeat(
            2, 1
        )
        charge[1::2] *= -1
        return cls(cost, charge, is_probe, dot_charges(modes.spin_charges).astype(np.int32))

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


def _kind(symbols: tuple[Symbol, ...]) -> int:
    """The number of creators, `ANNIHILATOR`, or `_HOP`. The kernels have no other kind of term."""
    annihilates = [symbol.annihilates for symbol in symbols]
    if annihilates == [True]:
        return ANNIHILATOR
    if annihilates == [False, True]:
        return _HOP
    if any(annihilates) or len(symbols) > _MOST_CREATORS:
        raise NotImplementedError(f"the kernels cannot apply a term with the modes {symbols}")
    return len(symbols)


@dataclass(frozen=True)
class Terms:
    """An operator in numbers.

    Attributes
    ----------
    starts
        The terms from `starts[k]` to `starts[k + 1]` have k creators; for k = 4, one annihilator.
    vectors
        Of shape (terms, 3, fermions): the linear combination that each of those factors is.
    dot
        Each term's matrix on the dot, as `DotBasis.of` gives it.
    hop
        Of shape (fermions, fermions): `hop[f, g]` is the coefficient of f†g.
    """

    starts: NDArray[np.int64]
    vectors: Complexes
    dot: Complexes
    hop: Complexes | None

    @classmethod
    def of(
        cls, operator: Operator, modes: ModeBasis, states: DotBasis, decay: float = 0
    ) -> "Terms":
        """Put the vectors of `modes` in place of the operator's symbols.

        `decay` times Σ Z a†a + Z* b†b is added, so −1 completes a generator. A term that the
        kernels cannot apply raises `NotImplementedError`.
        """
        kinds = {symbols: _kind(symbols) for symbols in operator.terms}
        hops = [symbols for symbols in kinds if kinds[symbols] == _HOP]
        others = sorted((s for s in kinds if kinds[s] != _HOP), key=kinds.__getitem__)
        count, values = 2 * len(modes.rates), modes.on_fermions
        vectors = np.zeros((len(others), _MOST_CREATORS, count), complex)
        for term, symbols in enumerate(others):
            for place, symbol in enumerate(symbols):
                vectors[term, place] = values[symbol.vector][symbol.species, symbol.spin]
        hop = None
        if decay or hops:
            hop = np.zeros((count, count), complex)
            hop[::2, ::2], hop[1::2, 1::2] = decay * modes.rates, decay * modes.rates.conj()
            for symbols in hops:
                matrix = operator.terms[symbols]
                if (matrix != matrix[0, 0] * np.eye(len(matrix))).any():
                    raise NotImplementedError(f"a hop of the modes {symbols} also acts on the dot")
                to, of = (values[s.vector][s.species, s.spin] for s in symbols)
                hop += matrix[0, 0] * np.outer(to, of)
        starts = np.searchsorted([kinds[symbols] for symbols in others], range(_HOP + 1))
        dot = np.array([past_the_modes(symbols, operator.terms[symbols]) for symbols in others])
        return cls(starts, vectors, states.of(dot), hop)
