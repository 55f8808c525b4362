"""All scans near one set of values: the model that SciPy's least squares is run on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..model.arrays import Reals
from .coordinates import Coordinates
from .data_set import DataSet
from .noise import redundancy
from .patch import Effort, Patch
from .problem import FitProblem
from .scans import Scan, scans_of
from .solutions import Solutions, Unsolved

_Part = Callable[[Reals], Reals]
# A surrogate is smooth, so a small step gives its slope.
_STEP = 1e-6


@dataclass(frozen=True)
class Residuals:
    """A function of the coordinates. It has a part for each scan, which depends on `unknowns`."""

    parts: Sequence[_Part]
    unknowns: Sequence[list[int]]

    def __call__(self, x: Reals) -> Reals:
        return np.concatenate([part(x) for part in self.parts])

    def jacobian(self, x: Reals, highest: Reals) -> Reals:
        """Part by part, so that the cost grows only in proportion to the number of sets."""
        blocks, steps = [], np.diag(np.where(x + _STEP <= highest, _STEP, -_STEP))
        for part, unknowns in zip(self.parts, self.unknowns):
            value = part(x)
            blocks.append(np.zeros((len(value), len(x))))
            for index in unknowns:
                blocks[-1][:, index] = (part(x + steps[index]) - value) / steps[index, index]
        return np.nan_to_num(np.concatenate(blocks))

    def averaged(self, matrices: Sequence[Reals]) -> "Residuals":
        """With each part multiplied by its matrix."""

        def product(matrix: Reals, part: _Part) -> _Part:
            return lambda x: matrix @ part(x)

        return replace(self, parts=list(map(product, matrices, self.parts)))


@dataclass(frozen=True)
class Surrogate:
    """Residuals run through the scans in turn, and are divided by the data's `spreads`."""

    x: Reals
    effort: Effort
    patches: Sequence[Patch]

    def residuals(self, scans: Sequence[Scan] = ()) -> Residuals:
        """As a function of the coordinates. `scans` may have only some rows of each patch's."""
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
        """In the order of the set's own rows."""
        rows = np.concatenate([scan.rows for scan in self.scans if scan.data.number == number])
        return values[self.set_numbers == number][np.argsort(rows)]

    @cached_property
    def residual(self) -> Reals:
        """At its own coordinates, where nothing is extrapolated."""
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
        """Of each residual: a row for the solver's, and one for the interpolation's."""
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
    """The work units of all scans go into common batches."""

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
        """Lets it hold away from its own coordinates."""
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
