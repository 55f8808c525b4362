"""The cheap model near one set of values, on which SciPy's least squares runs.

Each scan has a *patch*. Its solved nodes give the response at the values themselves. A value that
only moves an axis needs nothing more. For each other one, the nodes are solved again a step to each
side, on the same resonances, and the response is continued along the slope.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..model.arrays import Integers, Reals
from ..solvers.interface.method import Method
from . import tuning
from .instrument import Instrument, Response, reading
from .problem import READOUT, Coordinates, DataSet, FitProblem, Points, Scan, scans_of
from .sampling import Interpolation, Resonances, Sampling, Stretching, constants_of
from .solutions import Answer, Question, Solutions, Unsolved

_Part = Callable[[Reals], Reals]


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
    """One scan near one set of values. `sampling` fills it in, and then `take_steps`."""

    def __init__(
        self, scan: Scan, coordinates: Coordinates, method: Method, x: Reals, effort: Effort
    ) -> None:
        self.scan, self._coordinates, self._x = scan, coordinates, x
        numbers = self._numbers(x, scan)
        self._instrument = Instrument(scan, numbers)
        self.acting = [i for i in scan.unknowns if coordinates.unknowns[i].name not in READOUT]
        rows = np.resize(np.arange(len(scan)), max(len(scan), tuning.FEWEST_CANDIDATES))
        whole = scan.taken(rows)
        points = self._needed(x, whole)
        self.resonances = Resonances(points, scan.alignment, method)
        self.points, self._constants = points, constants_of(points)

        parts, few = [(whole, points)], whole.thinned(tuning.CANDIDATES_OF_A_MARGIN)
        for index in self.acting:
            for sign in (-1, 1):
                moved = self._needed(self._moved(index, sign * effort.margin), few)
                parts.append((few, self.resonances.carried(moved, self._constants)))
        axes = [key for key in points if key not in self._constants]
        candidates = points | {k: np.concatenate([part[k] for _, part in parts]) for k in axes}
        allowed = effort.allowed[scan.data.number - 1]
        allowed = np.concatenate([allowed[own.rows] for own, _ in parts]) / abs(numbers["scale"])
        self.sampling = Sampling(
            Stretching(candidates, self.resonances), candidates, allowed if axes else allowed[:1]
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
        return Question(self.scan, points, self._instrument.results)

    def _carried_nodes(self, index: int, offset: float) -> Points:
        constants = constants_of(self._needed(self._moved(index, offset), self.scan.thinned(1)))
        return self.resonances.carried(self.sampling.nodes, constants)

    def steps(self) -> Iterator[Step]:
        """The steps to solve. Each is far above the solver's error, and keeps the resonances."""
        values, errors = self.sampling.values[:, 0], self.sampling.solver_errors[:, 0]
        size = np.clip(
            tuning.STEP * np.sqrt(errors.mean() / (np.abs(values).mean() or 1)), *tuning.STEP_LIMITS
        )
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
        """The signal at these coordinates. `scan` is this patch's, or some of its rows."""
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
        return effect(tuning.DEVIATION_OF_A_BAR * bars), effect(sampling.interpolation_errors)

    def disturbed(self, random: np.random.Generator) -> "Patch":
        """A twin with another kernel, and with random errors of the expected size in all values."""
        sampling, twin = self.sampling, copy(self)

        def noise(bars: Reals) -> Reals:
            return tuning.DEVIATION_OF_A_BAR * bars * random.choice([-1, 1], bars.shape)

        changes = {
            # The second term is the cubic one that a parabola leaves out.
            index: own + noise(errors + offsets[:, None, None] ** 2 * np.abs(own))
            for index, (offsets, own, errors) in self._changes.items()
        }
        interpolation = Interpolation(
            sampling.interpolation.nodes, sampling.noise, 0.8 * tuning.KERNEL_LENGTH
        )
        twin._polynomial = self._fitted(interpolation, sampling.values, changes)
        return twin


@dataclass(frozen=True)
class Residuals:
    """A function of the coordinates. It has a part for each scan, which depends on `unknowns`."""

    parts: Sequence[_Part]
    unknowns: Sequence[list[int]]

    def __call__(self, x: Reals) -> Reals:
        return np.concatenate([part(x) for part in self.parts])

    def jacobian(self, x: Reals, highest: Reals) -> Reals:
        """Differentiate part by part, so that the cost is proportional to the number of sets."""
        blocks, steps = (
            [],
            np.diag(
                np.where(
                    x + tuning.JACOBIAN_STEP <= highest, tuning.JACOBIAN_STEP, -tuning.JACOBIAN_STEP
                )
            ),
        )
        for part, unknowns in zip(self.parts, self.unknowns):
            value = part(x)
            blocks.append(np.zeros((len(value), len(x))))
            for index in unknowns:
                blocks[-1][:, index] = (part(x + steps[index]) - value) / steps[index, index]
        return np.nan_to_num(np.concatenate(blocks))

    def averaged(self, matrices: Sequence[Reals]) -> "Residuals":
        """The residuals with each part multiplied by its matrix."""

        def product(matrix: Reals, part: _Part) -> _Part:
            return lambda x: matrix @ part(x)

        return replace(self, parts=list(map(product, matrices, self.parts)))


@dataclass(frozen=True)
class Surrogate:
    """The patches of all scans. Residuals go scan by scan, over the data's `spreads`."""

    x: Reals
    effort: Effort
    patches: Sequence[Patch]

    def residuals(self, scans: Sequence[Scan] = ()) -> Residuals:
        """The residuals as a function of the coordinates. `scans` may select some rows."""
        parts = [_residuals(p, t) for p, t in zip(self.patches, scans or self.scans)]
        return Residuals(parts, [scan.unknowns for scan in self.scans])

    @property
    def scans(self) -> list[Scan]:
        return [patch.scan for patch in self.patches]

    def _joined(self, field: Callable[[Scan], np.ndarray]) -> np.ndarray:
        return np.concatenate([field(scan)[scan.rows] for scan in self.scans])

    @cached_property
    def spreads(self) -> Reals:
        return self._joined(lambda scan: scan.data.spreads)

    @cached_property
    def set_numbers(self) -> np.ndarray:
        return self._joined(lambda scan: np.full(len(scan.data), scan.data.number))

    def of_set(self, values: np.ndarray, number: int) -> np.ndarray:
        """The values that belong to one set, in the order of its own rows."""
        rows = np.concatenate([scan.rows for scan in self.scans if scan.data.number == number])
        return values[self.set_numbers == number][np.argsort(rows)]

    @cached_property
    def residual(self) -> Reals:
        """The residuals at its own coordinates, where nothing is extrapolated."""
        return self.residuals()(self.x)

    def model_of(self, data: DataSet) -> Reals:
        """The readings that it predicts for one set."""
        return data.readings + self.of_set(self.residual, data.number) * data.spreads

    @cached_property
    def redundancies(self) -> dict[int, float]:
        """How many neighbouring points count as one, by the number of their set."""
        sets = {scan.data.number: scan.data for scan in self.scans}
        return {n: redundancy(data, self.of_set(self.residual, n)) for n, data in sets.items()}

    @cached_property
    def variance(self) -> float:
        """The rise of the squared residual that one standard deviation of a value makes."""
        parts = (
            own * square(self.of_set(self.residual, n)) for n, own in self.redundancies.items()
        )
        return sum(parts) / len(self.residual)

    @cached_property
    def errors(self) -> Reals:
        """The error of each residual: a row from the solver, and one from the interpolation."""
        return np.concatenate([patch.errors() for patch in self.patches], axis=1) / self.spreads

    @property
    def flags(self) -> list[str]:
        return list(
            dict.fromkeys(f for p in self.patches for f in (*p.sampling.flags, *p.step_flags))
        )

    def disturbed(self, seed: int) -> "Surrogate":
        random = np.random.default_rng(seed)
        return replace(self, patches=[patch.disturbed(random) for patch in self.patches])


def _residuals(patch: Patch, scan: Scan) -> _Part:
    readings, spreads = scan.data.readings[scan.rows], scan.data.spreads[scan.rows]

    # A Jacobian changes one coordinate at a time, and many leave this scan's signal as it is.
    @lru_cache(len(patch.acting) + 2)
    def signal(x: bytes) -> Reals:
        return patch.signal(np.frombuffer(x), scan)

    def residuals(x: Reals) -> Reals:
        acting = np.zeros(len(x))
        acting[patch.acting] = x[patch.acting]
        return (patch.reading(x, scan, signal(acting.tobytes())) - readings) / spreads

    return residuals


class SurrogateMaker:
    """Solves the nodes of surrogates. The work units of all scans go into common batches."""

    def __init__(self, problem: FitProblem, solutions: Solutions) -> None:
        self.problem, self.solutions = problem, solutions
        self.coordinates = Coordinates(problem)
        self._scans = [scan for data in problem.sets for scan in scans_of(data)]

    def solved(self, x: Reals, effort: Effort) -> Surrogate:
        method = self.problem.method
        patches = [Patch(scan, self.coordinates, method, x, effort) for scan in self._scans]
        while waiting := [patch for patch in patches if patch.sampling.wanted]:
            questions = [patch.question(patch.sampling.wanted_points) for patch in waiting]
            for patch, answer in zip(waiting, self.solutions.answers(questions, effort.tolerance)):
                patch.sampling.add(answer)
        found = Surrogate(x, effort, patches)
        if not np.isfinite(found.residual).all():
            raise Unsolved("no bias across the dot balances the series resistance")
        return found

    def take_steps(self, surrogate: Surrogate) -> None:
        """Solve the steps that make a surrogate valid beside its own coordinates."""
        steps = [list(patch.steps()) for patch in surrogate.patches]
        questions = [
            p.question(step.points) for p, own in zip(surrogate.patches, steps) for step in own
        ]
        answers = iter(self.solutions.answers(questions, surrogate.effort.tolerance))
        for patch, own in zip(surrogate.patches, steps):
            patch.take_steps(own, [next(answers) for _ in own])


def square(values: Reals) -> float:
    return float(np.sum(values**2))


def rms(values: Reals) -> float:
    return math.sqrt(square(values) / len(values))


def redundancy(data: DataSet, residual: Reals) -> float:
    """How many neighbouring points count as one: 1 for white noise, and more for a drift or for a
    shape that the model lacks.

    The points are halved again and again along each swept key in turn. At each size of block, the
    squared sums over blocks are compared with those of independent points.
    """
    columns = [*map(data.column, data.swept), (data.alignments == "ap").astype(float)]
    blocks, size, found = [np.arange(len(data))], np.abs(residual).max(), 1.0
    residual = residual / (size or 1)
    while size and 8 * len(blocks) <= len(data) and len(blocks) < 4096:
        blocks = [half for block in blocks for half in _halves(block, columns)]
        if len(blocks) >= tuning.FEWEST_BLOCKS:
            sums = np.array([residual[block].sum() for block in blocks])
            variances = np.array([residual[block] @ residual[block] for block in blocks])
            ratio = sums @ sums / variances.sum()
            # The ratio is a χ² over its degrees of freedom, whose cube root is nearly normal.
            spread = 2 / 9 * (variances @ variances) / variances.sum() ** 2
            if np.cbrt(ratio) > 1 - spread + tuning.SIGNIFICANT * np.sqrt(spread):
                found = max(found, float(ratio))
    return found


def _halves(block: Integers, columns: list[np.ndarray]) -> list[Integers]:
    """Split a block across the column of whose range it has the largest share."""
    shares = [np.ptp(c[block]) / (np.ptp(c[:: len(c) // 500 + 1]) or 1) for c in columns]
    widest = columns[int(np.argmax(shares))]
    return np.array_split(block[np.argsort(widest[block], kind="stable")], 2)
