"""The terms of the expansion that are kept at one threshold."""

from collections.abc import Callable, Sequence

import numpy as np

from .....model.arrays import Complexes, Integers
from .minors import Minors, positions, transposed
from .ranking import Ranking

_NO_DETERMINANT = Ranking(np.zeros(1, np.int64), np.ones(1), np.ones(1))


def staircase(rankings: Sequence[Ranking], threshold: float) -> Integers:
    """For each minor of the first determinant that is kept, how many of the second go with it."""
    first, second = (ranking.importance for ranking in (*rankings, _NO_DETERMINANT)[:2])
    return np.searchsorted(-second, -threshold / first[first >= threshold], side="right")


class KeptTerms:
    """A term is one minor of each determinant. It is kept if the product of their importances
    reaches the threshold, which takes far fewer than all pairs. A tilted valve has one determinant,
    and its terms are single minors.

    Attributes
    ----------
    minors, ranks
        For each determinant, those that occur, and the size of the matrices that they need.
    lengths
        The `staircase`. A vector of moments lists its rows one after the other, and so starts with
        the moment of the empty minors, which is Σ v.
    first, second
        The two minors of each term.
    response
        The typical size of what each moment is multiplied by.
    """

    def __init__(self, rankings: Sequence[Ranking], threshold: float) -> None:
        self.lengths = staircase(rankings, threshold)
        self._starts = np.cumsum(self.lengths) - self.lengths
        self.first = np.repeat(np.arange(len(self.lengths)), self.lengths)
        self.second = np.arange(len(self.first)) - self._starts[self.first]
        first, second = (*rankings, _NO_DETERMINANT)[:2]
        self._keys = first.keys[: len(self.lengths)], second.keys[: self.lengths[0]]
        self.minors = [Minors(keys) for keys in self._keys[: len(rankings)]]
        self.ranks = [minors.rank for minors in self.minors]
        self.response = first.response[self.first] * second.response[self.second]
        self._adjoint = self.places_in(self, transposed)

    def __len__(self) -> int:
        return len(self.first)

    def places_in(
        self, more: "KeptTerms", change: Callable[[Integers], Integers] = np.asarray
    ) -> Integers:
        """Where each term stands in `more`, after a `change` to its keys."""
        rows, columns = map(positions, map(change, self._keys), more._keys)
        return more._starts[rows[self.first]] + columns[self.second]

    def with_swapped(self, half: Complexes) -> Complexes:
        """The moments of all configurations, from those of one in each pair that the branch swap
        exchanges. The swap turns M into its adjoint."""
        return half + half[..., self._adjoint].conj()
