"""What the residual says about the noise of the data."""

import numpy as np

from ..model.arrays import Integers, Reals
from .data_set import DataSet

_FEWEST_BLOCKS = 8
# White noise exceeds this many standard deviations at some size of block about once in 200 fits.
_SIGNIFICANT = 3.3


def redundancy(data: DataSet, residual: Reals) -> float:
    """How many neighbouring points count as one: 1 for white noise, and more for a drift or for a
    shape that the model lacks.

    The points are halved again and again along each swept key in turn. At each size of block, the
    squared sums over blocks are compared with those of independent points.
    """
    columns = [data.column(key) for key in data.swept] + [data.alignments == "ap"]
    blocks, size, found = [np.arange(len(data))], np.abs(residual).max(), 1.0
    residual = residual / (size or 1)
    while size and 8 * len(blocks) <= len(data) and len(blocks) < 4096:
        blocks = [half for block in blocks for half in _halves(block, columns)]
        if len(blocks) >= _FEWEST_BLOCKS:
            sums = np.array([residual[block].sum() for block in blocks])
            variances = np.array([residual[block] @ residual[block] for block in blocks])
            ratio = sums @ sums / variances.sum()
            # The ratio is a χ² over its degrees of freedom, whose cube root is nearly normal.
            spread = 2 / 9 * (variances @ variances) / variances.sum() ** 2
            if np.cbrt(ratio) > 1 - spread + _SIGNIFICANT * np.sqrt(spread):
                found = max(found, float(ratio))
    return found


def _halves(block: Integers, columns: list[np.ndarray]) -> list[Integers]:
    """Across the column of whose range the block has the largest share."""
    shares = [
        np.ptp(1.0 * c[block]) / (np.ptp(1.0 * c[:: len(c) // 500 + 1]) or 1) for c in columns
    ]
    widest = columns[int(np.argmax(shares))]
    return np.array_split(block[np.argsort(widest[block], kind="stable")], 2)
