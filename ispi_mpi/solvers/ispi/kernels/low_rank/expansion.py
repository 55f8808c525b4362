"""The basis and the ranked minors of a work unit. All ranks of a group must use the same, and so
must a run that resumes, although another processor may choose other singular vectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..window import Window
from .block import Basis, bases_of, blocks_of
from .ranking import Ranking, rank_minors, sample_configurations
from .terms import staircase

# About 300 MB of work space. It takes |U| t_K ≳ 30 to get there.
MOST_TERMS = 200_000


@dataclass(frozen=True)
class Expansion:
    """One basis and one ranking for each determinant. The rankings go down to `threshold`."""

    bases: list[Basis]
    rankings: list[Ranking]
    threshold: float

    @classmethod
    def of(
        cls, windows: Sequence[Window], threshold: float, tick: Callable[[], None],
        bases: list[Basis] | None = None,
    ) -> "Expansion | None":  # fmt: skip
        """One that serves all these windows; None if it would have too many terms."""
        bases = bases or bases_of(windows)
        spins = windows[0].spins(sample_configurations(windows[0].K))
        rankings = []
        for basis, *blocks in zip(bases, *(blocks_of(window, bases) for window in windows)):
            ranking = rank_minors(blocks, basis, spins, threshold, MOST_TERMS, tick)
            if ranking is None:
                return None
            rankings.append(ranking)
        fits = staircase(rankings, threshold).sum() <= MOST_TERMS
        return cls(bases, rankings, threshold) if fits else None

    def to_arrays(self) -> list[np.ndarray]:
        arrays = [np.array([self.threshold])]
        for basis, ranking in zip(self.bases, self.rankings):
            arrays += [basis.vectors, basis.weights, *ranking]
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Sequence[np.ndarray]) -> "Expansion":
        """From those of `to_arrays`, each flat and complex."""
        bases, rankings = [], []
        for start in range(1, len(arrays), 5):
            vectors, weights, keys, importance, response = arrays[start : start + 5]
            bases.append(Basis(vectors.reshape(len(weights), -1), weights.real))
            rankings.append(Ranking(keys.real.astype(np.int64), importance.real, response.real))
        return cls(bases, rankings, float(arrays[0][0].real))
