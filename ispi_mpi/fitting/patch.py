"""One scan near one set of values, at the cost of an interpolation.

The solved nodes give the response at the values themselves. A value that only moves an axis needs
nothing more. For each other one, the nodes are solved again a step to each side, on the same
resonances, and the response is continued along the slope.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..model.arrays import Reals
from ..solvers.interface.method import Method
from .coordinates import Coordinates
from .instrument import Instrument, Response, reading
from .interpolation import LENGTH, Interpolation
from .keys import READOUT
from .resonances import Resonances
from .sampling import Sampling, Stretching, constants_of
from .scans import Points, Scan
from .solutions import Answer, Question

_FEWEST_CANDIDATES, _CANDIDATES_OF_A_MARGIN = 400, 1000
# A step is this times the root of the solver's relative error, within these limits.
_STEP, _STEP_LIMITS = 3.0, (0.02, 0.25)
# An error bar is a bound, and the error is taken to be uniform within it.
DEVIATION_OF_A_BAR = 3**-0.5


class Effort(NamedTuple):
    """How well to solve.

    Attributes
    ----------
    tolerance
        The solver's.
    margin
        The nodes also cover the points that the data would have with each coordinate this far off.
    allowed
        The error of the interpolation, for each reading of each data set.
    """

    tolerance: float
    margin: float
    allowed: Sequence[Reals]


class Step(NamedTuple):
    """One coordinate, moved by `offset`, with the nodes carried along."""

    coordinate: int
    offset: float
    points: Points


class Patch:
    """Is filled in by `sampling`, and then by `take_steps`."""

    def __init__(
        self, scan: Scan, coordinates: Coordinates, method: Method, x: Reals, effort: Effort
    ) -> None:
        self.scan, self._coordinates, self._x = scan, coordinates, x
        numbers = self._numbers(x, scan)
        self._instrument = Instrument(scan, numbers)
        self.acting = [i for i in scan.unknowns if coordinates.unknowns[i].name not in READOUT]
        rows = np.resize(np.arange(len(scan)), max(len(scan), _FEWEST_CANDIDATES))
        whole = scan.taken(rows)
        points = self._needed(x, whole)
        self.resonances = Resonances(points, scan.alignment, method)
        self.points, self._constants = points, constants_of(points)

        parts, few = [(whole, points)], whole.thinned(_CANDIDATES_OF_A_MARGIN)
        for index in self.acting:
            for sign in (-1, 1):
                moved = self._needed(self._moved(index, sign * effort.margin), few)
                parts.append((few, self.resonances.carried(moved, self._constants)))
        axes = [key for key in points if key not in self._constants]
        candidates = points | {k: np.concatenate([part[k] for _, part in parts]) for k in axes}
        allowed = effort.allowed[scan.data.number - 1]
        allowed = np.concatenate([allowed[own.rows] for own, _ in parts]) / abs(numbers["scale"])
        self.sampling = Sampling(
            Stretching(candidates, self.resonances),
            candidates,
            allowed[: None if axes else 1],
        )
        # For each coordinate that was stepped: the offsets, and the changes with their errors.
        self._changes: dict[int, tuple[Reals, Reals, Reals]] = {}
        self._polynomial: tuple[Interpolation, Reals, dict[int, list[Reals]]] | None = None
        self.step_flags: list[str] = []
        # How far each coordinate may move before the nodes leave their resonances.
        self.reach = np.ones(len(x))

    def _numbers(self, x: Reals, scan: Scan) -> dict:
        return scan.numbers(self._coordinates.values(x))

    def _needed(self, x: Reals, scan: Scan) -> Points:
        random = np.random.default_rng(0)
        return self._instrument.points_needed(scan, self._numbers(x, scan), random)

    def _moved(self, index: int, offset: float) -> Reals:
        return self._x + offset * (np.arange(len(self._x)) == index)

    def question(self, points: Points) -> Question:
        return Question(self.scan, points, self._instrument.observables)

    def _carried_nodes(self, index: int, offset: float) -> Points:
        constants = constants_of(self._needed(self._moved(index, offset), self.scan.thinned(1)))
        return self.resonances.carried(self.sampling.nodes, constants)

    def steps(self) -> Iterator[Step]:
        """Each is far above the solver's error, and none takes a node off its resonance."""
        values, errors = self.sampling.values[:, 0], self.sampling.solver_errors[:, 0]
        size = np.clip(_STEP * np.sqrt(errors.mean() / (np.abs(values).mean() or 1)), *_STEP_LIMITS)
        for index in self.acting:
            above = self._coordinates.highest[index] - self._x[index]
            below = self._x[index] - self._coordinates.lowest[index]
            sign, tiny = (1 if above >= min(below, 1) else -1), min(1e-6, max(above, below))
            probe = self._carried_nodes(index, sign * tiny)
            if constants_of(probe) == self._constants:
                continue
            before, after = (self.resonances.stretched(p) for p in (self.sampling.nodes, probe))
            speed = max(np.abs(new - old).max() for old, new in zip(before, after)) / tiny
            self.reach[index] = 2 / max(speed, 2)
            step = float(f"{min(size * self.reach[index], max(above, below) / 2.5):.2g}")
            offsets = (step, -step) if min(above, below) > step else (sign * step, 2 * sign * step)
            for offset in offsets:
                yield Step(index, offset, self._carried_nodes(index, offset))

    def take_steps(self, steps: list[Step], answers: list[Answer]) -> None:
        sampling = self.sampling
        weights = sampling.interpolation.weights(sampling.values)
        smoothed = sampling.interpolation.at(sampling.interpolation.nodes, weights)
        for index in {step.coordinate for step in steps}:
            own = [(step, a) for step, a in zip(steps, answers) if step.coordinate == index]
            # A node that is carried there and back lands a little beside itself.
            returns = [
                sampling.interpolation.at(self._places(step.points), weights) for step, _ in own
            ]
            changes = np.array([a.values for _, a in own]) - sampling.values - returns + smoothed
            offsets = np.array([step.offset for step, _ in own])
            self._changes[index] = offsets, changes, np.array([a.errors for _, a in own])
        self.step_flags = [flag for answer in answers for flag in answer.flags]
        self._polynomial = None

    @property
    def stepped(self) -> list[int]:
        """The coordinates that took steps."""
        return list(self._changes)

    def _places(self, points: Points) -> Reals:
        return self.sampling.stretching(self.resonances.carried(points, self._constants))

    def _fitted(
        self, interpolation: Interpolation, values: Reals, changes: dict[int, Reals]
    ) -> tuple[Interpolation, Reals, dict[int, list[Reals]]]:
        powers = {}
        for index, own in changes.items():
            offsets = self._changes[index][0]
            matrix = offsets[:, None] ** np.arange(1, len(offsets) + 1)
            coefficients = np.tensordot(np.linalg.inv(matrix), own, 1)
            # Squares without the mixed terms would bend a valley the wrong way.
            kept = coefficients if len(changes) == 1 else coefficients[:1]
            powers[index] = [interpolation.weights(coefficient) for coefficient in kept]
        return interpolation, interpolation.weights(values), powers

    def response(self, x: Reals) -> Response:
        if self._polynomial is None:
            changes = {index: own for index, (_, own, _) in self._changes.items()}
            self._polynomial = self._fitted(
                self.sampling.interpolation, self.sampling.values, changes
            )
        interpolation, weights, powers = self._polynomial
        for index, own in powers.items():
            offset = x[index] - self._x[index]
            weights = weights + sum(offset**power * part for power, part in enumerate(own, 1))
        return lambda points: interpolation.at(self._places(points), weights)

    def signal(self, x: Reals, scan: Scan) -> Reals:
        """`scan` is this patch's, or some of its rows."""
        return self._instrument.signal(scan, self._numbers(x, scan), self.response(x))

    def reading(self, x: Reals, scan: Scan, signal: Reals) -> Reals:
        return reading(scan, self._numbers(x, scan), signal)

    def errors(self) -> tuple[Reals, Reals]:
        """The standard deviations of the readings from the solver, and from the interpolation."""
        numbers, response = self._numbers(self._x, self.scan), self.response(self._x)
        signal, sampling = self.signal(self._x, self.scan), self.sampling

        def effect(sizes: Reals) -> Reals:
            def raised(points: Points) -> Reals:
                found, unit = response(points), sizes.max() or 1.0
                found[:, 0] += unit * sampling.interpolation.nearby(
                    self._places(points), sizes / unit
                )
                return found

            moved = self._instrument.signal(self.scan, numbers, raised)
            return np.nan_to_num(np.abs(numbers["scale"] * (moved - signal)))

        bars = sampling.solver_errors[:, 0]
        return effect(DEVIATION_OF_A_BAR * bars), effect(sampling.interpolation_errors)

    def disturbed(self, random: np.random.Generator) -> "Patch":
        """A twin with another kernel, and with random errors of the expected size in all values."""
        sampling, twin = self.sampling, copy(self)

        def noise(bars: Reals) -> Reals:
            return DEVIATION_OF_A_BAR * bars * random.choice([-1, 1], bars.shape)

        changes = {
            # The second term is the cubic one that a parabola leaves out.
            index: own + noise(errors + offsets[:, None, None] ** 2 * np.abs(own))
            for index, (offsets, own, errors) in self._changes.items()
        }
        interpolation = Interpolation(sampling.interpolation.nodes, sampling.noise, 0.8 * LENGTH)
        twin._polynomial = self._fitted(interpolation, sampling.values, changes)
        return twin
