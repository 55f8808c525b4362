"""One rank's share of a transfer step in the low-rank kernel: a slice of the configurations."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...model.arrays import Complexes, Integers, Reals
from ..interface.context import Context
from .kernels.low_rank.block import Basis, blocks_of
from .kernels.low_rank.compiled import CompiledPasses, preferred_build
from .kernels.low_rank.plain import PlainPasses, free_slices
from .kernels.low_rank.terms import KeptTerms
from .kernels.window import Window
from .transfer import own_half


class MomentTransfer:
    """Λ divided by its row sum, acting on the moments of one window, or of two nearly equal ones.

    A vector has each moment times its typical response, so that its norm is about that of v. The
    second window's follow as their difference from the first's, times `gain`: the iteration then
    converges that difference too.
    """

    def __init__(
        self, windows: Sequence[Window], gain: float, bases: Sequence[Basis], terms: KeptTerms,
        context: Context,
    ) -> None:  # fmt: skip
        self._windows, self._gain, self.terms, self._context = windows, gain, terms, context
        build, K = preferred_build(), windows[0].K
        self._passes = [
            CompiledPasses(window, blocks_of(window, bases), terms, build)
            if build
            else PlainPasses(window, blocks_of(window, bases), terms)
            for window in windows
        ]
        self.kernel = self._passes[0].name
        _, self._subtrees, multiplicity = own_half(K - free_slices(K), context)
        self._weights = multiplicity / windows[0].row_sum

    def first_vector(self) -> Complexes:
        """What the first block receives: nothing but Σ v = 1."""
        return np.eye(1, len(self._windows) * len(self.terms), dtype=complex)[0]

    def places_in(self, finer: "MomentTransfer") -> Integers:
        """Where each entry of a vector stands in one of `finer`."""
        starts = len(finer.terms) * np.arange(len(self._windows))
        return np.add.outer(starts, self.terms.places_in(finer.terms)).ravel()

    def embedded(self, coarser: "MomentTransfer", vectors: Complexes) -> Complexes:
        """Vectors of `coarser`, along the last axis, with zeros for the terms that they lack."""
        longer = np.zeros((*vectors.shape[:-1], len(self._windows) * len(self.terms)), complex)
        longer[..., coarser.places_in(self)] = vectors
        return longer

    def _moments(self, vector: Complexes) -> Complexes:
        moments = vector.reshape(len(self._windows), -1) / self.terms.response
        moments[1:] = moments[0] + moments[1:] / self._gain
        return moments

    def _chunks(self) -> Iterator[tuple[Integers, Reals]]:
        size = self._passes[0].subtrees_at_once
        for first in range(0, len(self._subtrees), size):
            self._context.tick()
            yield self._subtrees[first : first + size], self._weights[first : first + size]

    def apply(self, vector: Complexes) -> Complexes:
        """The vector one block later, summed over the group."""
        moments = self._moments(vector)
        half = np.zeros_like(moments)
        for passes, incoming, outgoing in zip(self._passes, moments, half):
            for subtrees, weights in self._chunks():
                outgoing += passes.step(subtrees, weights, incoming)
        moments = self.terms.with_swapped(self._context.sum(half.view(float)).view(complex))
        moments[1:] = (moments[1:] - moments[0]) * self._gain
        return (moments * self.terms.response).ravel()

    def measure(self, vector: Complexes) -> tuple[Reals, float]:
        """For each window, the averages of `Kernel.measure`; and the relative error of Σ v."""
        moments, sums = self._moments(vector), []
        for window, passes, incoming in zip(self._windows, self._passes, moments):
            total = np.zeros(1 + window.observables)
            for subtrees, weights in self._chunks():
                norm, corners = passes.measure(subtrees, weights, incoming)
                total += 2 * np.real([norm, *window.observed(list(corners))])
            sums.append(total)
        summed = self._context.sum(np.array(sums))
        drift = np.abs(summed[:, 0] / moments[:, 0].real - 1).max()
        return summed[:, 1:] / summed[:, :1], float(drift)


class Increments:
    """The step of `fine`, for the vectors of an iteration that converges.

    The step is linear, so once a vector is within `largest` of one whose product is known, `coarse`
    is accurate enough to carry their difference.
    """

    def __init__(
        self, fine: MomentTransfer, coarse: MomentTransfer, largest: float, context: Context
    ) -> None:
        self._fine, self._coarse, self._largest, self._context = fine, coarse, largest, context
        self._places = coarse.places_in(fine)
        self._known: list[tuple[Complexes, Complexes]] = []

    def __call__(self, vector: Complexes) -> Complexes:
        # The first vector may lack the fine terms altogether, so it is no base for increments.
        if len(self._known) > 1:
            near, product = self._known[-1]
            far = np.linalg.norm(vector - near) > self._largest * np.linalg.norm(vector)
            if not self._context.sum_number(bool(far)):
                product = product.copy()
                product[self._places] += self._coarse.apply((vector - near)[self._places])
                return product
        self._known = [*self._known[-1:], (vector, self._fine.apply(vector))]
        return self._known[-1][1]
