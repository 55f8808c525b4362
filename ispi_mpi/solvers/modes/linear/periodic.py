"""The linear system of a periodic state: all of its harmonics at one depth."""

from typing import NamedTuple

import numpy as np

from ....model.arrays import Complexes, Integers, Reals
from .. import tuning
from ..kernels.interface import Matrix
from ..kernels.layout import HarmonicRows, Terms
from ..problem import Problem
from .system import Budget, System


class Generators(NamedTuple):
    """L(t) = `steady` + `cosine` cos Ωt + `sine` sin Ωt. None stands for zero."""

    steady: Terms
    cosine: Terms | None
    sine: Terms | None


class PeriodicSystem(System):
    """Harmonic n keeps the states whose cost, plus `costs[n]`, is within the depth.

    A vector has the shape (`size`,), and `rows` says what each of its entries is.

    Attributes
    ----------
    generator
        The equations of all harmonics, pinned and factorised.
    """

    def __init__(
        self, problem: Problem, depth: int, budget: Budget, generators: Generators,
        frequency: float, costs: Integers, matrices: int = 1,
    ) -> None:  # fmt: skip
        """`matrices` is as for `System`, and counts those with all harmonics."""
        super().__init__(problem, depth, budget, matrices=len(generators))
        steady = self.pinned(generators.steady)
        cosine, sine = (terms and self.matrix(terms) for terms in generators[1:])
        sizes = np.array([self.space.size_within(depth - cost) for cost in costs.tolist()])
        self._table_bytes = tuning.HARMONIC_BYTES * self.size * (2 * len(sizes) - 1)
        budget.guard(self._table_bytes)
        self.rows = rows = HarmonicRows.of(sizes, steady.is_real, self.space.dot_states)
        budget.states = self.size = len(rows.state)
        self._entries = matrices * rows.most_entries(steady, cosine, sine)
        self._entries += sum(own.entries for own in (steady, cosine, sine) if own)
        self._leave_room(self._periodic_bytes() / self.size, 0)
        self.diagnostics |= {"states": self.size, "harmonics": rows.highest}
        kernel = problem.kernel
        self.generator = kernel.PeriodicMatrix(rows, steady, cosine, sine, frequency, budget.tick)
        self.factorise(self.generator)

    def _periodic_bytes(self) -> float:
        block = tuning.BLOCK_BYTES * self.rows.dense * self.rows.band
        return float(tuning.ENTRY_BYTES * self._entries + block + self._table_bytes)

    def on_each_harmonic(self, terms: Terms) -> Matrix:
        """The matrix of an operator that does not depend on the time."""
        kernel, steady = self.problem.kernel, self.matrix(terms)
        return kernel.PeriodicMatrix(self.rows, steady, None, None, 0.0, self.budget.tick)

    def weights(self, vector: Complexes) -> Reals:
        """The squared norm of the harmonics ±n together, for each n from zero."""
        return np.asarray(np.bincount(np.abs(self.rows.order), np.square(np.abs(vector))), float)

    def parts(self, vector: Complexes, n: int) -> Complexes:
        """Two states that are their own mirror images, and whose means are the real and the
        imaginary part of those of Ψ_n. The shape is (2, stored states)."""
        own, opposite = self.rows.harmonic(vector, n), self.rows.harmonic(vector, -n)
        return np.array([(own + opposite) / 2, (own - opposite) / 2j])
