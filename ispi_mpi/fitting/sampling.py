"""Chooses the nodes of one scan: the few points to solve, between which it is interpolated.

The interpolation is Gaussian-process regression with a Cauchy kernel, in coordinates that are
stretched around the dot's resonances. Leaving out one node at a time (Rippa, Adv. Comput. Math. 11,
193 (1999)) calibrates the process's standard deviation near each node. SciPy's RBFInterpolator
gives neither that deviation nor those residuals.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial import KDTree

from ..model.arrays import Integers, Reals
from ..model.drive import has_drive, swing_of
from ..model.parameters import colder_lead, mean_coupling
from ..model.quantities import ENERGY
from ..solvers.interface.method import Method
from . import tuning
from .problem import Points, parameter_of
from .solutions import Answer
from .transitions import transitions_at

# The keys along which a point can follow a line.
_SLIDING = ("epsilon0", "bias")
# The kernel is evaluated for this many pairs of points at once.
_BLOCK = 2**17


class _Line(NamedTuple):
    """`slopes` are the derivatives of the detuning along the sliding keys."""

    detuning: Any
    width: Any
    slopes: tuple[Any, Any]


class Resonances:
    """The lines on which a dot's response changes quickly.

    They are where a transition meets a Fermi level, and where the bias is zero or equals the
    energy of an excitation. A drive repeats each in its sidebands, and has a resonance where its
    frequency is that of an excitation.
    """

    def __init__(self, points: Points, alignment: str, method: Method) -> None:
        self._is_series, self._leads = method.order > 0, 1 + bool(np.any(points["bias"]))
        self._transitions = transitions_at(points, alignment, self._widths(points)[1])
        is_driven = any(map(np.ndim, (points["bias"], *self._transitions.excitations(points))))
        self._has_ridges = is_driven and method.order != 1
        self._photons = 0
        if np.any(has_drive(points)):
            with np.errstate(all="ignore"):
                self._photons = math.ceil(
                    np.median(np.divide(swing_of(points), points["frequency"])) + 0.5
                )

    def _sidebands(self, points: Points) -> list[Any]:
        """The energies that the drive gives or takes. Of many, a few stand for all."""
        if not self._photons:
            return [0.0]
        if self._photons <= tuning.MOST_SIDEBANDS:
            return [n * points["frequency"] for n in range(-self._photons, self._photons + 1)]
        return [n * swing_of(points) for n in np.linspace(-1, 1, 2 * tuning.MOST_SIDEBANDS + 1)]

    def _widths(self, points: Points) -> tuple[Any, Any]:
        """The thermal one, and that of a resonance."""
        thermal = tuning.THERMAL_WIDTH * colder_lead(points)
        width = thermal if self._is_series else thermal + mean_coupling(points)
        # The solver refuses a dot without a width, or it has no current.
        return thermal, np.where(width == 0, 1, width)

    def _lines(self, points: Points) -> list[_Line]:
        thermal, width = self._widths(points)
        sidebands, tunnelling = self._sidebands(points), self._transitions.tunnelling(points)
        lines = [
            _Line(own + side, width, slopes) for own, slopes in tunnelling for side in sidebands
        ]
        if self._has_ridges:
            narrow = 2 * thermal + tuning.SHARPEST * width
            steps = self._transitions.excitations(points)
            offsets = (0.0, *(sign * step for step in steps for sign in (1, -1)))
            offsets += tuple(sign * points["frequency"] for sign in (1, -1) if self._photons)
            lines += [_Line(points["bias"] + offset, narrow, (0, 1)) for offset in offsets]
        if self._photons and "drive_zeeman_x" in points:
            narrow = np.abs(points["drive_zeeman_x"]) + tuning.SHARPEST * width
            steps = self._transitions.excitations(points)
            lines += [_Line(step - points["frequency"], narrow, (0, 0)) for step in steps]
        return lines

    def stretched(self, points: Points) -> list[Reals]:
        """A coordinate for each line, in which the response changes no faster near it than far."""
        return [np.arcsinh(line.detuning / line.width) for line in self._lines(points)]

    def distances(self, points: Points) -> Reals:
        """For a single level: the least distance of these points from the first and from the second
        electron's lines, in widths."""
        width = self._widths(points)[1]
        least = [np.min(np.abs(own) / width) for own, _ in self._transitions.tunnelling(points)]
        return np.reshape(least, (self._leads, 2, -1)).min(axis=(0, 2))

    def carried(self, points: Points, constants: Points) -> Points:
        """The points of a dot with other constants that lie on the same lines.

        The shift is a least-squares one, in which each point's nearest lines weigh most.
        """
        moved = points | constants
        keys = [index for index, key in enumerate(_SLIDING) if np.ndim(points[key])]
        if not keys or all(points[key] == value for key, value in constants.items()):
            return moved
        # Each point's normal equations, for its shifts in level and bias.
        level, mixed, bias, along_level, along_bias = np.zeros((5, 1))
        lines = self._lines(points)
        for old, new in zip(lines, self._lines(moved)):
            first, second = (slope if i in keys else 0 for i, slope in enumerate(new.slopes))
            weight = lines[0].width ** 2 / (old.detuning**2 + old.width**2)
            pull = weight * (old.detuning - new.detuning)
            level, mixed = level + weight * first**2, mixed + weight * first * second
            bias = bias + weight * second**2
            along_level, along_bias = along_level + pull * first, along_bias + pull * second
        floor = 1e-12 * (level + bias) + 1e-100
        level, bias = level + floor, bias + floor
        shifts = (bias * along_level - mixed * along_bias, level * along_bias - mixed * along_level)
        determinant = level * bias - mixed**2
        return moved | {_SLIDING[i]: points[_SLIDING[i]] + shifts[i] / determinant for i in keys}


def _kernel(first: Reals, second: Reals, length: float) -> Reals:
    """1/(1 + distance²/length²)."""
    first, second = first / length, second / length
    found = first @ (-2 * second.T)
    found += 1 + np.sum(first**2, axis=1)[:, None]
    found += np.sum(second**2, axis=1)
    return np.reciprocal(found, out=found)


class Interpolation:
    """`nodes` has a row for each. `noise` is each value's error over the values' spread."""

    def __init__(self, nodes: Reals, noise: Reals, length: float = tuning.KERNEL_LENGTH) -> None:
        self.nodes, self._length = nodes, length
        matrix = _kernel(nodes, nodes, length) + np.diag(noise**2 + tuning.KERNEL_NOISE**2)
        self._factor = cholesky(matrix, lower=True, check_finite=False)

    def _blocks(self, points: Reals) -> Iterator[Reals]:
        for part in np.array_split(points, math.ceil(len(points) * len(self.nodes) / _BLOCK)):
            yield _kernel(part, self.nodes, self._length)

    def weights(self, values: Reals) -> Reals:
        """The weights that interpolate values with a row for each node. The last is their mean."""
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
        """A column for each point, whose squared length is the variance that the nodes explain."""
        return solve_triangular(self._factor, _kernel(self.nodes, points, self._length), lower=True)


def deviations(explained: Reals) -> Reals:
    return np.sqrt(np.maximum(1 - np.sum(explained**2, axis=0), 0))


def next_nodes(candidates: Reals, explained: Reals, allowed: Reals, most: int) -> list[int]:
    """Picks the candidate whose deviation is furthest above what it is `allowed`, again and again,
    as a pivoted Cholesky factorisation does."""
    count, variances = len(explained), deviations(explained) ** 2
    rows, picked = np.concatenate([explained, np.zeros((most, len(candidates)))]), []
    allowed = np.maximum(allowed, 3 * tuning.KERNEL_NOISE) ** 2
    for row in range(count, count + most):
        worst = int(np.argmax(variances / allowed))
        if variances[worst] <= allowed[worst]:
            break
        shared = (
            _kernel(candidates[[worst]], candidates, tuning.KERNEL_LENGTH)[0]
            - rows[:row, worst] @ rows[:row]
        )
        rows[row] = shared / math.sqrt(variances[worst])
        variances -= rows[row] ** 2
        picked.append(worst)
    return picked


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
            columns.append(tuning.SPAN * (points[key] - low) / (high - low or 1))
            if parameter_of(key).dimension == ENERGY and parameter_of(key).lowest == 0:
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
            self._places,
            np.zeros((0, len(kept))),
            np.full(len(kept), tuning.FIRST_DEVIATION),
            tuning.MOST_NODES,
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
        self.noise = tuning.SMOOTHING * errors / size
        self.interpolation = own = Interpolation(self._places[self._picked], self.noise)
        scales = own.nearby(self._places, own.left_out_errors(values / size)) * size
        explained = own.explained(self._places)
        self.interpolation_errors = tuning.CAUTION * self._by_node(scales * deviations(explained))

        allowed = np.maximum(
            np.clip(self._allowed, *np.multiply(tuning.ALLOWED_ERROR, size)),
            own.nearby(self._places, errors),
        )
        allowed = allowed / np.maximum(scales, 1e-12 * size)
        allowed[self._picked] = np.inf
        most = min(max(len(values), 4), tuning.MOST_NODES - len(values))
        self.wanted = next_nodes(self._places, explained, allowed, most)

    def _by_node(self, errors: Reals) -> Reals:
        """The root mean square over the candidates that are nearest to each."""
        nodes = self.interpolation.nodes
        nearest, size = KDTree(nodes).query(self._places)[1], errors.max() or 1.0
        counts = np.maximum(np.bincount(nearest, minlength=len(nodes)), 1)
        return size * np.sqrt(np.bincount(nearest, (errors / size) ** 2, len(nodes)) / counts)


def _distinct(places: Reals, allowed: Reals) -> Integers:
    """One point of each cell of a grid: the one that is allowed the least error."""
    order, cell = np.argsort(allowed, kind="stable"), tuning.CELL
    mixing = np.random.default_rng(0).integers(2**62, size=places.shape[1])
    while True:
        cells = np.floor(places[order] / cell).astype(np.int64) @ mixing
        order = order[np.sort(np.unique(cells, return_index=True)[1])]
        if len(order) <= tuning.MOST_CANDIDATES:
            return order
        cell *= 1.5
