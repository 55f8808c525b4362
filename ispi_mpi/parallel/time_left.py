"""The time that a run still needs, from each work unit's expected cost and from those done."""

import numpy as np

from ..model.arrays import Integers, Reals

# To pass on and store a work unit, which its own timer does not see.
_HANDLING_SECONDS = 2e-4
# The weight of a class is its finished work units, up to the first; that of a ratio 1, the second.
_MOST_EVIDENCE, _PRIOR = 8, 0.25
# Wall time over stored core time, at most. The excess belongs to work units that are still running.
_MOST_SLOWDOWN = 1.3


class TimeLeft:
    """Corrects each predicted cost by the ratio of true to predicted time of similar work units.

    One ratio for all would mislead: it depends on the method and the size, and the costliest work
    units go first. So they are put in classes, by method and by factors of two in cost, and each
    class takes a weighted mean of the ratios of the classes near it.
    """

    def __init__(self, expected: Reals, methods: np.ndarray, ranks: int) -> None:
        """`expected` has the core seconds of each work unit."""
        self._expected, self._ranks = np.maximum(expected, _HANDLING_SECONDS), ranks
        method = np.unique(methods, return_inverse=True)[1]
        octave = np.rint(np.log2(self._expected)).astype(int)
        (method, octave), classes = np.unique([method, octave], axis=1, return_inverse=True)
        self._classes = classes.ravel()
        self._nearness = (method[:, None] == method) * 0.5 ** np.abs(octave[:, None] - octave)
        self._total = np.bincount(self._classes, self._expected)
        self._count, self._done, self._taken = np.zeros((3, len(self._total)))

    def add(self, tasks: Integers, seconds: Reals) -> None:
        """These work units are done, and took these core seconds."""
        classes = self._classes[tasks]
        np.add.at(self._count, classes, 1)
        np.add.at(self._done, classes, self._expected[tasks])
        np.add.at(self._taken, classes, seconds + _HANDLING_SECONDS)

    def after(self, elapsed: float) -> float:
        """The seconds left on the clock."""
        seen = self._count > 0
        weights = self._nearness[:, seen] * np.minimum(self._count[seen], _MOST_EVIDENCE)
        logarithms = weights @ np.log(self._taken[seen] / self._done[seen])
        factors = np.exp(logarithms / (weights.sum(axis=1) + _PRIOR))
        work = np.maximum(self._total - self._done, 0) @ factors
        slowdown = self._ranks * elapsed / self._taken.sum() if seen.any() else 1
        return float(work / self._ranks * min(slowdown, _MOST_SLOWDOWN))
