"""The spectral function on any grid, from the solutions at a few frequencies."""

from typing import Any

import numpy as np

from ...model.arrays import Complexes, Reals
from ...model.dot import Dot
from .families import Needs
from .generator import addition
from .ladder import SOLVED_TO, Measurement
from .problem import Problem
from .system import Budget, Stalled, System

_MOST_CANDIDATES, _MOST_VECTORS, _ADDED_AT_ONCE = 300, 120, 3
# The reduced model, as a share of the tolerance.
_REDUCED_TO = 0.15


class _Reduced:
    """(L + iω) x = −b for all ω, in the span of a few vectors, which grows where it fails."""

    def __init__(self, system: System, matrix: Any, source: Complexes, place: int) -> None:
        self._system, self._matrix, self._source, self._place = system, matrix, source, place
        # A fast state's residual changes the solution little.
        self._weights = 1 / (1 + np.abs(matrix.diagonal()))
        self._basis, self._images = np.empty((2, _MOST_VECTORS, system.size), complex)
        self._projected = np.empty((_MOST_VECTORS, _MOST_VECTORS), complex)
        self._count = 0
        # Residuals are compared through a few random sums of their entries.
        self._sketch = np.random.default_rng(0).normal(size=(12, system.size)) * self._weights
        self._sketched = np.empty((2, _MOST_VECTORS, len(self._sketch)), complex)

    def add(self, vector: Complexes) -> None:
        count, size = self._count, np.linalg.norm(vector)
        if count == _MOST_VECTORS:
            raise Stalled
        for _ in range(2):
            vector = vector - (self._basis[:count] @ vector.conj()).conj() @ self._basis[:count]
        if not np.linalg.norm(vector) > 1e-10 * size:
            return
        self._basis[count] = vector = vector / np.linalg.norm(vector)
        self._images[count] = image = self._matrix.multiply(vector)
        self._projected[count, : count + 1] = self._images[: count + 1] @ vector.conj()
        self._projected[:count, count] = (self._basis[:count] @ image.conj()).conj()
        self._sketched[:, count] = self._sketch_of(vector), self._sketch_of(image)
        self._count += 1

    def _sketch_of(self, vector: Complexes) -> Complexes:
        return (self._sketch @ vector.view(float).reshape(-1, 2)).view(complex).ravel()

    def update(self) -> None:
        basis = self._basis[: self._count]
        self._poles, self._vectors = np.linalg.eig(self._projected[: self._count, : self._count])
        self._residues = -np.linalg.solve(self._vectors, (basis @ self._source.conj()).conj())

    def mixtures(self, omega: Reals) -> Complexes:
        return (self._residues / (self._poles + 1j * omega[:, None])) @ self._vectors.T

    def spectrum(self, omega: Reals) -> Reals:
        weights = self._residues * (self._basis[: self._count, self._place] @ self._vectors)
        terms = ((weight / (pole + 1j * omega)).real for weight, pole in zip(weights, self._poles))
        return sum(terms, np.zeros(len(omega))) / np.pi

    def worst(self, omega: Reals) -> Reals:
        """The frequencies of the highest peaks of the residual."""
        mixtures, (basis, images) = self.mixtures(omega), self._sketched[:, : self._count]
        residuals = (
            self._sketch_of(self._source)
            + mixtures @ images
            + 1j * omega[:, None] * (mixtures @ basis)
        )
        sizes = np.linalg.norm(residuals, axis=1)
        peaks = np.flatnonzero(
            (sizes >= np.append(0, sizes[:-1])) & (sizes >= np.append(sizes[1:], 0))
        )
        return omega[peaks[np.argsort(-sizes[peaks])[:_ADDED_AT_ONCE]]]

    def correction(self, omega: float, mixture: Complexes) -> Complexes:
        count = len(mixture)
        residual = (
            self._source
            + mixture @ self._images[:count]
            + 1j * omega * (mixture @ self._basis[:count])
        )
        self._matrix.shift(1j * omega)
        self._matrix.factorise(self._system.budget.tick)
        try:
            return self._system.solve(self._matrix, -residual, None, np.inf, field=complex)
        finally:
            self._matrix.shift(-1j * omega)

    def essence(self, omega: Reals, share: float) -> Complexes:
        """The few vectors that hold the solutions at these frequencies."""
        _, values, rows = np.linalg.svd(self.mixtures(omega), full_matrices=False)
        return rows[values > share * values[0]] @ self._basis[: self._count]


class Spectrum(Measurement):
    """A↑ at each frequency and then A↓, in the inverse unit of the problem."""

    first_sets = 300

    def __init__(self, dot: Dot, tolerance: float, omega: Reals) -> None:
        self.problem = problem = Problem(dot, tolerance, Needs(current=False), per_drive=False)
        self.tolerance, self._omega = tolerance, (omega - dot.centre) / problem.unit
        grid = np.unique(self._omega)
        near = [np.argsort(np.abs(grid - lead.potential))[:30] for lead in problem.dot.leads]
        evenly = np.linspace(0, len(grid) - 1, _MOST_CANDIDATES).astype(int)
        self._candidates = grid[np.unique(np.concatenate([evenly, *near]))]
        self._generator, self._additions = (
            problem.generator(),
            problem.terms([addition(0), addition(1)]),
        )
        self._state: Complexes | None = None
        self._kept = [np.empty((0, 0), complex)] * 2
        self._size = 1 / (problem.dot.coupling + problem.dot.temperature)

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        neutral = System(self.problem, depth, budget)
        accuracy = SOLVED_TO * self.tolerance
        self._state = neutral.solve(
            neutral.factorised(self._generator), neutral.vacuum, self._state, accuracy
        )
        spectra = [self._of_spin(spin, neutral, depth) for spin in (0, 1)]
        return np.concatenate(spectra), neutral.diagnostics

    def _of_spin(self, spin: int, neutral: System, depth: int) -> Reals:
        problem, omega = self.problem, self._candidates
        charged = System(
            problem,
            depth,
            neutral.budget,
            problem.modes.spin_charges[spin],
            vectors=2 * _MOST_VECTORS,
        )
        source = charged.matrix(self._additions[spin], neutral).multiply(self._state)
        # A↑†|0⟩ and A↓†|0⟩ come first in their spaces, which are one if the valve is tilted.
        place = 0 if problem.dot.is_collinear else spin
        reduced = _Reduced(charged, charged.matrix(self._generator), source, place)
        for vector in (*map(charged.padded, self._kept[spin]), source):
            reduced.add(vector)
        reduced.update()
        before, quiet = reduced.spectrum(omega), 0
        while quiet < 2:
            worst = reduced.worst(omega)
            for frequency, mixture in zip(worst, reduced.mixtures(worst)):
                reduced.add(reduced.correction(frequency, mixture))
            reduced.update()
            now = reduced.spectrum(omega)
            settled = np.abs(now - before).max() < _REDUCED_TO * self.tolerance * self._size
            before, quiet = now, quiet + 1 if settled else 0
        self._kept[spin] = reduced.essence(omega, self.tolerance)
        return reduced.spectrum(self._omega)

    def sizes(self, values: Reals) -> Reals:
        return np.full(len(values), self._size)

    def spread(self, distances: Reals) -> Reals:
        """The difference of two rungs passes through zero along the grid; their error need not."""
        return np.maximum(
            distances, max(0.3 * distances.max(), _REDUCED_TO * self.tolerance * self._size)
        )

    def ranges(self) -> tuple[Reals, Reals]:
        return np.zeros(2 * len(self._omega)), np.full(
            2 * len(self._omega), 1 / (np.pi * self.problem.dot.slowest)
        )
