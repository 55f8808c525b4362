"""Interpolation between scattered nodes, with an estimate of its error.

It is Gaussian-process regression with a Cauchy kernel. Leaving out one node at a time (Rippa, Adv.
Comput. Math. 11, 193 (1999)) calibrates the process's standard deviation near each node. SciPy's
RBFInterpolator gives neither that deviation nor those residuals.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ..model.arrays import Reals

# The kernel's width, in coordinates where the response changes on a scale of one.
LENGTH = 2.0
# Keeps the kernel's matrix positive in floating point.
_LEAST_NOISE = 3e-6
_BLOCK = 2**17


def _kernel(first: Reals, second: Reals, length: float) -> Reals:
    """1/(1 + distance²/length²)."""
    first, second = first / length, second / length
    found = first @ (-2 * second.T)
    found += 1 + np.sum(first**2, axis=1)[:, None]
    found += np.sum(second**2, axis=1)
    return np.reciprocal(found, out=found)


class Interpolation:
    """`nodes` has a row for each. `noise` is each value's error over the values' spread."""

    def __init__(self, nodes: Reals, noise: Reals, length: float = LENGTH) -> None:
        self.nodes, self._length = nodes, length
        matrix = _kernel(nodes, nodes, length) + np.diag(noise**2 + _LEAST_NOISE**2)
        self._factor = cholesky(matrix, lower=True, check_finite=False)

    def _blocks(self, points: Reals) -> Iterator[Reals]:
        for part in np.array_split(points, math.ceil(len(points) * len(self.nodes) / _BLOCK)):
            yield _kernel(part, self.nodes, self._length)

    def weights(self, values: Reals) -> Reals:
        """Of values with a row for each node. Their mean is taken out, and is the last row."""
        mean = values.mean(axis=0, keepdims=True)
        return np.concatenate([cho_solve((self._factor, True), values - mean), mean])

    def at(self, points: Reals, weights: Reals) -> Reals:
        return (
            np.concatenate([block @ weights[:-1] for block in self._blocks(points)]) + weights[-1]
        )

    def nearby(self, points: Reals, sizes: Reals) -> Reals:
        """The root mean square of the nearest nodes' sizes."""
        closeness = (np.square(np.square(np.square(block))) for block in self._blocks(points))
        return np.sqrt(np.concatenate([own @ sizes**2 / own.sum(axis=1) for own in closeness]))

    def left_out_errors(self, values: Reals) -> Reals:
        """By how much the other nodes miss each value, over the deviation that they expect."""
        inverse = solve_triangular(self._factor, np.eye(len(values)), lower=True)
        return np.abs(self.weights(values)[:-1]) / np.linalg.norm(inverse, axis=0)

    def explained(self, points: Reals) -> Reals:
        """A column for each point. One less its squared length is the point's variance."""
        return solve_triangular(self._factor, _kernel(self.nodes, points, self._length), lower=True)


def deviations(explained: Reals) -> Reals:
    return np.sqrt(np.maximum(1 - np.sum(explained**2, axis=0), 0))


def next_nodes(candidates: Reals, explained: Reals, allowed: Reals, most: int) -> list[int]:
    """Picks the candidate whose deviation is furthest above what it is `allowed`, again and again,
    as a pivoted Cholesky factorisation does."""
    count, variances = len(explained), deviations(explained) ** 2
    rows, picked = np.concatenate([explained, np.zeros((most, len(candidates)))]), []
    allowed = np.maximum(allowed, 3 * _LEAST_NOISE) ** 2
    for row in range(count, count + most):
        worst = int(np.argmax(variances / allowed))
        if variances[worst] <= allowed[worst]:
            break
        shared = (
            _kernel(candidates[[worst]], candidates, LENGTH)[0] - rows[:row, worst] @ rows[:row]
        )
        rows[row] = shared / math.sqrt(variances[worst])
        variances -= rows[row] ** 2
        picked.append(worst)
    return picked
