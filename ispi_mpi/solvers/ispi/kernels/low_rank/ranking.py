"""Which minors matter, judged on a fixed sample of spin configurations."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .....model.arrays import Complexes, Integers, Reals
from ..window import eliminated
from .block import Basis, Block
from .minors import Minors, entry_key, has_column, last_row, positions, transposed

_SAMPLES = 48
# A minor is tried if one product of its expansion is this close to the threshold.
_MARGIN = 4.0
_MINORS_AT_ONCE = 2**12


class Ranking(NamedTuple):
    """The minors of one determinant, from the most important down. The empty one is first."""

    keys: Integers
    importance: Reals  # the typical size of det M[I, J] det Nᵀ[I, J], at most 1
    response: Reals  # the typical size of its second factor


def sample_configurations(K: int) -> Integers:
    """Evenly spread by the golden ratio, so that no random seed enters a result."""
    return (np.arange(1, _SAMPLES + 1) * (np.sqrt(5) - 1) / 2 % 1 * 4**K).astype(np.int64)


class _Sample:
    """M and Nᵀ of one block, for each configuration of the sample."""

    def __init__(self, block: Block, basis: Basis, spins: Integers) -> None:
        weights, self.future = eliminated(block.future, spins)
        past, r = eliminated(block.past, spins)[1], block.rank
        # Measuring gives one border's row and column a field. Each configuration gets another pair.
        sample = np.arange(len(spins))
        row, column = np.divmod(sample % block.borders**2, block.borders)
        field = basis.weights[block.fermions + row] * basis.weights[block.fermions + column]
        border = past[sample, :r, r + column][:, :, None] * past[sample, r + row, :r][:, None]
        self.past = past[:, :r, :r] - field[:, None, None] * border
        # Where w is nearly zero the minors are huge, but w times any of them is a polynomial.
        self._weights = np.abs(weights) ** 2 / np.sum(np.abs(weights) ** 2)

    def typical(self, minors: Minors, matrices: Complexes) -> Reals:
        return np.sqrt(np.abs(minors.of(matrices)) ** 2 @ self._weights)


def _sizes(keys: Integers, samples: list[_Sample], tick: Callable[[], None]) -> Reals:
    """The typical minors of M and of Nᵀ, of shape (2, keys). `keys` has the transpose of each,
    which the branch swap makes equally large."""
    parts = []
    for start in range(0, len(keys), _MINORS_AT_ONCE):
        tick()
        minors = Minors(np.append(0, keys[start : start + _MINORS_AT_ONCE]))
        each = [[s.typical(minors, s.future), s.typical(minors, s.past)] for s in samples]
        parts.append(np.max(each, axis=0)[:, 1:])
    sizes = np.hstack(parts)
    return (sizes + sizes[:, positions(transposed(keys), keys)]) / 2


def _extended(keys: Integers, importance: Reals, entries: Reals, floor: float) -> Integers:
    """The minors with one more row and column than `keys` that may be above `floor`."""
    rank, last, found = len(entries), last_row(keys), []
    unused = ~has_column(keys, rank)
    for row in range(rank):
        likely = unused & (last < row)[:, None] & (np.outer(importance, entries[row]) > floor)
        cofactor, column = np.nonzero(likely)
        found.append(keys[cofactor] | entry_key(row, column))
    larger = np.concatenate(found)
    return np.union1d(larger, transposed(larger))


def rank_minors(
    blocks: Sequence[Block], basis: Basis, spins: Integers, threshold: float, most: float,
    tick: Callable[[], None],
) -> Ranking | None:  # fmt: skip
    """Those above `threshold` in any of `blocks`, which are one determinant's in several
    windows. None if more than `most` would have to be tried."""
    samples, rank = [_Sample(block, basis, spins) for block in blocks], blocks[0].rank
    found = [(np.zeros(1, np.int64), np.ones(1), np.ones(1))]
    keys = entry_key(*np.indices((rank, rank)).reshape(2, -1))
    while len(keys):
        if len(keys) > most:
            return None
        future, past = _sizes(keys, samples, tick)
        found.append((keys, future * past, past))
        entries = found[1][1].reshape(rank, rank)
        keys = _extended(keys, future * past, entries, threshold / _MARGIN)
    keys, importance, response = map(np.concatenate, zip(*found))
    importance = np.minimum(importance, 1)
    order = np.argsort(-importance, kind="stable")[: np.sum(importance >= threshold)]
    return Ranking(keys[order], importance[order], response[order])
