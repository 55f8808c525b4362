"""The spectral function on any grid, from the solutions at a few frequencies."""

from typing import Any

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.dot import Dot
from ....model.spin_valve import SpinValve
from .. import tuning
from ..basis.families import Needs
from ..ladder import Climb, Findings, Measurement
from ..linear.resolvent import Resolvent
from ..linear.system import Budget, Stalled, System
from ..operators.generator import addition
from ..problem import Problem


class _Poles:
    """The poles of a reduced model, for s = −iω and the amplitude of the state `added`."""

    def __init__(self, resolvent: Resolvent, added: Complexes) -> None:
        self._resolvent = resolvent
        self._poles, self._vectors = np.linalg.eig(resolvent.projected)
        self._residues = -np.linalg.solve(self._vectors, resolvent.source)
        self._weights = self._residues * (resolvent.basis @ added.conj() @ self._vectors)

    def coefficients(self, omega: Reals) -> Complexes:
        """The solution in the basis at each frequency, of shape (frequencies, vectors)."""
        return (self._residues / (self._poles + 1j * omega[:, None])) @ self._vectors.T

    def spectrum(self, omega: Reals) -> Reals:
        """A(ω) as a sum over the poles, of shape (frequencies,)."""
        pairs = zip(self._weights, self._poles)
        terms = ((weight / (pole + 1j * omega)).real for weight, pole in pairs)
        return sum(terms, np.zeros(len(omega))) / np.pi

    def worst(self, omega: Reals) -> Reals:
        """The frequencies of the highest peaks of the residual."""
        shifts = np.asarray(-1j * omega, complex)
        sizes = self._resolvent.residual_sizes(shifts, self.coefficients(omega))
        peaks = np.flatnonzero(sizes >= np.maximum(np.r_[0, sizes[:-1]], np.r_[sizes[1:], 0]))
        return omega[peaks[np.argsort(-sizes[peaks])[: tuning.ADDED_AT_ONCE]]]


class Spectrum(Measurement):
    """A↑ at each frequency and then A↓, in the inverse unit of the problem."""

    first_sets = tuning.SPECTRUM_FIRST_SETS

    def __init__(self, dot: Dot, tolerance: float, omega: Reals) -> None:
        self.problem = problem = Problem(dot, tolerance, Needs(current=False), per_drive=False)
        self.tolerance, self._omega = tolerance, (omega - dot.centre) / problem.energy_scale
        grid, (spread, close) = np.unique(self._omega), tuning.CANDIDATES
        near = [np.argsort(np.abs(grid - lead.potential))[:close] for lead in problem.dot.leads]
        evenly = np.linspace(0, len(grid) - 1, spread).astype(int)
        self._candidates = grid[np.unique(np.concatenate([evenly, *near]))]
        self._generator = problem.generator()
        self._additions = problem.terms([addition(0), addition(1)])
        self._state: Complexes | None = None
        self._kept = [np.empty((0, 0), complex)] * 2
        self._size = 1 / (problem.dot.coupling + problem.dot.temperature)
        self._settled = tuning.REDUCED_TO * tolerance * self._size

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        neutral = System(self.problem, depth, budget)
        matrix, accuracy = neutral.factorised(self._generator), tuning.SOLVED_TO * self.tolerance
        self._state = neutral.solve(matrix, neutral.vacuum, self._state, accuracy)
        del matrix
        spectra = [self._of_spin(spin, neutral, self._state) for spin in (0, 1)]
        return np.concatenate(spectra), neutral.diagnostics

    def _of_spin(self, spin: int, neutral: System, state: Complexes) -> Reals:
        """A_σ on the whole grid. The reduced model of (−iω − L)⁻¹ A†Ψ grows until two rounds in
        a row leave it as it is.
        """
        problem, omega = self.problem, self._candidates
        charged = System(problem, neutral.depth, neutral.budget, problem.modes.spin_charges[spin])
        adding = charged.matrix(self._additions[spin], neutral)
        source, added = adding.multiply(state), adding.multiply(neutral.vacuum)
        resolvent = Resolvent(charged, charged.matrix(self._generator), source)
        for vector in (*map(charged.padded, self._kept[spin]), source):
            resolvent.add(vector)
        reduced = _Poles(resolvent, added)
        before, quiet = reduced.spectrum(omega), 0
        while quiet < 2:
            if len(resolvent) >= tuning.MOST_VECTORS:
                raise Stalled
            worst = reduced.worst(omega)
            for shift, row in zip(-1j * worst, reduced.coefficients(worst)):
                resolvent.add(resolvent.correction(shift, row, tuning.LEAST_GAIN))
            reduced = _Poles(resolvent, added)
            now = reduced.spectrum(omega)
            settled = np.abs(now - before).max() < self._settled
            before, quiet = now, quiet + 1 if settled else 0
        self._kept[spin] = resolvent.dominant_subspace(reduced.coefficients(omega), self.tolerance)
        return reduced.spectrum(self._omega)

    def sizes(self, values: Reals) -> Reals:
        return np.full(len(values), self._size)

    def spread(self, distances: Reals) -> Reals:
        """The difference of two rungs passes through zero along the grid; their error need not."""
        return np.maximum(distances, max(tuning.SPECTRUM_SPREAD * distances.max(), self._settled))

    def ranges(self) -> tuple[Reals, Reals]:
        """No peak is higher than that of the free level with the smaller width."""
        ones = np.ones(2 * len(self._omega))
        return 0 * ones, ones / (np.pi * self.problem.dot.slowest)


def measure_spectra(model: SpinValve, tolerance: float, climb: Climb, omega: Reals) -> Findings:
    spectrum = Spectrum(model.dot, tuning.SPECTRUM_TOLERANCE * tolerance, omega)
    found, count = climb(spectrum), len(omega)
    both = found.numbers.over(spectrum.problem.energy_scale)
    return {"A_up": both[:count], "A_down": both[count:]}, found.failure
