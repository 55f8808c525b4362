"""A reduced model of (s − L)⁻¹ b for all complex s, from the solutions at a few of them."""

import numpy as np

from ....model.arrays import Complexes, Reals
from .. import tuning
from ..kernels.interface import Matrix
from ..kernels.layout import grow_rows
from .system import System


class Resolvent:
    """The Galerkin projection of L on a rational Krylov space, which grows where it fails.

    An approximate solution is given by its coefficients in the orthonormal basis. The system must
    store every state, so that L is linear over the complex numbers.

    Attributes
    ----------
    basis
        Of shape (vectors, states).
    projected
        L in that basis, of shape (vectors, vectors).
    """

    def __init__(
        self, system: System, generator: Matrix, source: Complexes, conserves_trace: bool = False
    ) -> None:
        """`source` is b. With `conserves_trace`, the vacuum's amplitude is taken as exact."""
        self._conserves_trace = conserves_trace
        self._system, self._generator, self._source = system, generator, source
        self._basis, self._images = (np.empty((0, system.size), complex) for _ in range(2))
        self.projected, self._diagonal = np.empty((0, 0), complex), generator.diagonal()
        # A fast state's residual changes the solution little.
        weights = 1 / (1 + np.abs(self._diagonal))
        rows = tuning.SKETCH_ROWS
        self._sketch = np.random.default_rng(0).normal(size=(rows, system.size)) * weights
        self._sketched = np.empty((0, 2, rows), complex)  # of the basis and of its image
        (self._sketched_source,) = self._sketches_of(source)

    def __len__(self) -> int:
        return len(self.projected)

    @property
    def basis(self) -> Complexes:
        return self._basis[: len(self)]

    @property
    def source(self) -> Complexes:
        """The coefficients of b, of shape (vectors,)."""
        return _overlaps(self.basis, self._source)

    def add(self, vector: Complexes) -> None:
        """Extends the basis by what is new in `vector`, by Gram–Schmidt done twice."""
        count, size = len(self), np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - _overlaps(self.basis, vector) @ self.basis
        remainder = np.linalg.norm(vector)
        if not remainder > tuning.DEPENDENT * size:
            return
        self._system.reserve(2 * len(self._basis))
        for rows in (self._basis, self._images, self._sketched):
            grow_rows(rows, count + 1)
        self._basis[count] = vector = vector / remainder
        self._images[count] = image = self._generator.multiply(vector)
        self._sketched[count] = self._sketches_of(vector, image)
        projected = np.empty((count + 1, count + 1), complex)
        projected[:count, :count] = self.projected
        projected[:count, count] = _overlaps(self.basis, image)
        projected[count] = self._images[: count + 1] @ vector.conj()
        self.projected = projected

    def _sketches_of(self, *vectors: Complexes) -> Complexes:
        """A random projection of each vector, whose norm estimates the vector's weighted norm."""
        return (self._sketch @ np.column_stack(vectors).view(float)).view(complex).T

    def residual_sizes(self, shifts: Complexes, coefficients: Complexes) -> Reals:
        """Estimates of the weighted norm at each s; `coefficients` is (shifts, vectors)."""
        basis, images = self._sketched[: len(self)].swapaxes(0, 1)
        residuals = coefficients @ images - shifts[:, None] * (coefficients @ basis)
        return np.linalg.norm(self._sketched_source + residuals, axis=1)

    def correction(self, shift: complex, coefficients: Complexes, gain: float) -> Complexes:
        """The exact solution at s = `shift` minus this approximate one, to one part in `gain`."""
        count = len(coefficients)
        residual = self._source + coefficients @ self._images[:count]
        residual -= shift * (coefficients @ self._basis[:count])
        diagonal = self._diagonal - shift
        if self._conserves_trace:  # a tiny s alone on the diagonal would blow up the rounding
            residual[0], diagonal[0] = 0, 1
        self._generator.set_diagonal(diagonal)
        try:
            self._system.factorise(self._generator)
            return self._system.solve(self._generator, -residual, None, np.inf, complex, gain)
        finally:
            self._generator.set_diagonal(self._diagonal)

    def dominant_subspace(self, coefficients: Complexes, share: float) -> Complexes:
        """Rows that span these solutions, down to this share of the largest."""
        _, values, rows = np.linalg.svd(coefficients, full_matrices=False)
        return rows[values > share * values[0]] @ self.basis


def _overlaps(rows: Complexes, vector: Complexes) -> Complexes:
    """⟨row|vector⟩, without a conjugated copy of the rows."""
    return (rows @ vector.conj()).conj()
