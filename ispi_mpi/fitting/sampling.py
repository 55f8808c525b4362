"""Chooses the nodes of one scan: the few points to solve, between which it is interpolated."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..model.arrays import Integers, Reals
from ..model.parameters import PARAMETERS
from ..model.quantities import ENERGY
from .interpolation import Interpolation, deviations, next_nodes
from .resonances import Resonances
from .scans import Points
from .solutions import Answer

MOST_NODES = 1500
_MOST_CANDIDATES = 4000
# Candidates that are closer than this count as one.
_CELL = 0.02
# The error that is allowed lies between these shares of the values' range.
_FINEST, _COARSEST = 2e-5, 0.02
# The deviation that the first nodes leave, before any value is known.
_FIRST_DEVIATION = 0.2
# The whole range of each swept key is this long, besides what its resonances add.
_SPAN = 2.0
# Values are smoothed by this share of their error bars. More would blunt the sharpest features.
_SMOOTHING = 0.03
# The true error of the interpolation has been up to about this many times its estimate.
_CAUTION = 2.0


class Stretching:
    """The coordinates in which a scan is interpolated. `axes` has the range of each parameter
    that varies."""

    def __init__(self, points: Points, resonances: Resonances) -> None:
        self.resonances = resonances
        self.axes = {k: (v.min(), v.max()) for k, v in points.items() if np.ndim(v)}

    def __call__(self, points: Points) -> Reals:
        """A row for each point. One beyond the ranges is put on their edge."""
        points = points | {key: np.clip(points[key], *ends) for key, ends in self.axes.items()}
        columns = self.resonances.stretched(points)
        for key, (low, high) in self.axes.items():
            columns.append(_SPAN * (points[key] - low) / (high - low or 1))
            if PARAMETERS[key].dimension == ENERGY and PARAMETERS[key].lowest == 0:
                columns.append(np.log((points[key] + 1e-4 * high) / high))
        return np.column_stack(np.broadcast_arrays(*columns))


def constants_of(points: Points) -> Points:
    return {key: value for key, value in points.items() if not np.ndim(value)}


def taken(points: Points, rows: Integers | Sequence[int]) -> Points:
    return {key: value[rows] if np.ndim(value) else value for key, value in points.items()}


class Sampling:
    """Adds nodes from among the `candidates` until the estimated error at each is `allowed`.

    `values` and `solver_errors` have a row for each node. The first column steers the choice.
    """

    def __init__(self, stretching: Stretching, candidates: Points, allowed: Reals) -> None:
        self.stretching = stretching
        places = stretching(candidates)
        kept = _distinct(places, allowed)
        self._candidates, self._places = taken(candidates, kept), places[kept]
        self._allowed = allowed[kept]
        self._picked: list[int] = []
        self._answers: list[Answer] = []
        self.wanted = next_nodes(
            self._places, np.zeros((0, len(kept))), np.full(len(kept), _FIRST_DEVIATION), MOST_NODES
        )

    @property
    def wanted_points(self) -> Points:
        return taken(self._candidates, self.wanted)

    @property
    def nodes(self) -> Points:
        return taken(self._candidates, self._picked)

    @property
    def flags(self) -> list[str]:
        return [flag for answer in self._answers for flag in answer.flags]

    def add(self, answer: Answer) -> None:
        """Takes the values at the `wanted` points, and picks the next ones."""
        self._picked += self.wanted
        self._answers.append(answer)
        self.values = np.concatenate([own.values for own in self._answers])
        self.solver_errors = np.concatenate([own.errors for own in self._answers])
        values, errors = self.values[:, 0], self.solver_errors[:, 0]
        size = float(np.ptp(values) + 1e-3 * np.abs(values).max()) or 1.0
        self.noise = _SMOOTHING * errors / size
        self.interpolation = own = Interpolation(self._places[self._picked], self.noise)
        scales = own.nearby(self._places, own.left_out_errors(values / size)) * size
        explained = own.explained(self._places)
        self.interpolation_errors = _CAUTION * self._by_node(scales * deviations(explained))

        allowed = np.maximum(
            np.clip(self._allowed, _FINEST * size, _COARSEST * size),
            own.nearby(self._places, errors),
        )
        allowed = allowed / np.maximum(scales, 1e-12 * size)
        allowed[self._picked] = np.inf
        most = min(max(len(values), 4), MOST_NODES - len(values))
        self.wanted = next_nodes(self._places, explained, allowed, most)

    def _by_node(self, errors: Reals) -> Reals:
        """The root mean square over the candidates that are nearest to each."""
        nodes = self.interpolation.nodes
        nearest, size = KDTree(nodes).query(self._places)[1], errors.max() or 1.0
        counts = np.maximum(np.bincount(nearest, minlength=len(nodes)), 1)
        return size * np.sqrt(np.bincount(nearest, (errors / size) ** 2, len(nodes)) / counts)


def _distinct(places: Reals, allowed: Reals) -> Integers:
    """One point of each cell of a grid: the one that is allowed the least error."""
    order, cell = np.argsort(allowed, kind="stable"), _CELL
    mixing = np.random.default_rng(0).integers(2**62, size=places.shape[1])
    while True:
        cells = np.floor(places[order] / cell).astype(np.int64) @ mixing
        order = order[np.sort(np.unique(cells, return_index=True)[1])]
        if len(order) <= _MOST_CANDIDATES:
            return order
        cell *= 1.5
