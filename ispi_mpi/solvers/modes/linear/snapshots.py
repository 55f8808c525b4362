"""The periodic state of a slow drive, from the generator at equally spaced times of a period.

In blockade the spin relaxes slowly, at a rate that is a small difference of large terms. The
incomplete factors of `CoupledHarmonics` miss that cancellation in each harmonic, so GMRES stalls if
the drive is about as slow. Here each time has a stationary system of its own, which GMRES solves as
it does without a drive. Only the time derivative couples them. It is kept exactly for the dot's
slow motions, and an iteration adds it for all others.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import Complexes, Reals
from .. import tuning
from ..kernels.interface import Kernel, Matrix, Tick
from ..kernels.layout import HarmonicRows
from ..problem import Problem
from .krylov import gmres
from .periodic import PeriodicSystem
from .system import Budget, Stalled


def is_slow(problem: Problem, highest: int) -> bool:
    """Whether the modes decay faster than this harmonic oscillates, as the iteration needs."""
    dot = problem.dot
    assert dot.oscillation
    broadening = dot.coupling + math.pi * dot.colder_temperature
    return highest * dot.oscillation.frequency < tuning.SLOW_DRIVE * broadening


def _at_one_time(
    kernel: Kernel, length: int, tick: Tick, diagnostics: dict[str, Any], generator: Matrix,
    target: Complexes,
) -> Complexes:  # fmt: skip
    """x with `generator` x = `target`, to a few digits, by cycles of at most `length` steps."""
    cycle, found = kernel.Cycle(generator, generator, float, length, None), np.zeros_like(target)
    gain = tuning.SNAPSHOT_GAIN
    residual, steps = gmres(cycle, target, found, lambda _: math.inf, gain, length, tick)
    diagnostics["iterations"] += steps
    # A solve that got nowhere would look like the last, small step of the iteration.
    if not residual <= max(np.linalg.norm(found) / tuning.LEAST_GAIN, tuning.LEAST_RESIDUAL):
        raise Stalled
    return found


class _Snapshot(NamedTuple):
    """The generator at one time, factorised, and the dot's slow motions under it.

    Attributes
    ----------
    pushes
        Orthonormal rows, over the real and imaginary parts of the dot's states.
    responses
        The generator's inverse on each push, as (pushes, stored states).
    """

    generator: Matrix
    pushes: Reals
    responses: Complexes


class _Sampled:
    """L(t) − d/dt on the harmonics, with L applied at the times of the `snapshots`.

    `solve` inverts the generator of one of those.
    """

    def __init__(
        self, rows: HarmonicRows, frequency: float, snapshots: list[_Snapshot],
        solve: Callable[[Matrix, Complexes], Complexes],
    ) -> None:  # fmt: skip
        self._rows, self._frequency, self._solve = rows, frequency, solve
        self._snapshots, self._matrices = snapshots, [own.generator for own in snapshots]
        orders = np.fft.ifftshift(np.arange(-rows.highest, rows.highest + 1))
        self._slots = rows.slots[:, rows.highest + orders].T
        self._is_real = (self._matrices[0].is_real[rows.state] != 0) & (rows.order == 0)

        self._pushes = np.vstack([own.pushes for own in snapshots])
        self._times = np.arange(len(orders)).repeat([len(own.pushes) for own in snapshots])
        # −d/dt, from all times to the time of each push.
        of_harmonics = 1j * frequency * orders[:, None] * np.fft.ifft(np.eye(len(orders)), axis=0)
        self._derivative = np.fft.fft(of_harmonics, axis=0).real[self._times]
        responses = np.vstack([self._on_dot(own.responses) for own in snapshots])
        feedback = self._derivative[:, self._times] * (self._pushes @ responses.T)
        self._feedback = np.linalg.inv(np.eye(len(feedback)) + feedback)

    def _on_dot(self, states: Complexes) -> Reals:
        return states[:, : self._pushes.shape[1] // 2].copy().view(float)

    def _in_time(self, vector: Complexes) -> Complexes:
        """Of shape (times, stored states)."""
        harmonics = np.column_stack([vector, vector.conj()]).ravel()[self._slots]
        return np.ascontiguousarray(np.fft.fft(harmonics, axis=0))

    def _harmonics(self, states: Complexes) -> Complexes:
        vector = np.fft.ifft(states, axis=0)[self._rows.order, self._rows.state]
        return np.where(self._is_real, vector.real, vector)

    def diagonal(self) -> Complexes:
        mean = sum(matrix.diagonal() for matrix in self._matrices) / len(self._matrices)
        return np.asarray(mean)[self._rows.state] + 1j * self._frequency * self._rows.order

    def multiply(self, vector: Complexes) -> Complexes:
        products = [own.multiply(x) for own, x in zip(self._matrices, self._in_time(vector))]
        return (
            self._harmonics(np.array(products)) + 1j * self._frequency * self._rows.order * vector
        )

    def precondition(self, vector: Complexes) -> Complexes:
        """The inverse, if only the slow motions had a time derivative."""
        states = np.array(list(map(self._solve, self._matrices, self._in_time(vector))))
        changes = (self._pushes * (self._derivative @ self._on_dot(states))).sum(axis=1)
        strengths = self._feedback @ changes  # by Woodbury's identity
        for time, snapshot in enumerate(self._snapshots):
            states[time] -= strengths[self._times == time] @ snapshot.responses
        return self._harmonics(states)


class Snapshots(PeriodicSystem):
    """The harmonics up to `highest` all keep every state, and there are as many times as harmonics.

    `matrices` is as for `CoupledHarmonics`.
    """

    def __init__(
        self, problem: Problem, depth: int, budget: Budget, highest: int, matrices: int = 1
    ) -> None:
        times, drive = 2 * highest + 1, problem.dot.oscillation
        assert drive
        super().__init__(problem, depth, budget, matrices=matrices * times)
        # A bound method would form a cycle with `generator`, and keep this depth in the memory.
        self._at_one_time = partial(
            _at_one_time, problem.kernel, self._length, budget.tick, self.diagnostics
        )
        fastest = tuning.SLOW_MOTION * highest * drive.frequency
        snapshots, pushes, needed = [], 0, 0.0
        for time in range(times):
            generator = self.factorised(problem.perturbed(drive.at(2 * math.pi * time / times)))
            snapshots.append(own := self._snapshot(generator, fastest))
            pushes += len(own.pushes)
            needed += tuning.ENTRY_BYTES * matrices * generator.entries + own.responses.nbytes
            needed += tuning.BLOCK_BYTES * self.space.dot_states**2
            budget.guard(needed + tuning.FEEDBACK_BYTES * pushes**2)
        needed += self._take_rows(np.full(highest + 1, self.space.size), generator.is_real)
        self._leave_room((needed + tuning.FEEDBACK_BYTES * pushes**2) / self.size, 0)
        self.generator = _Sampled(self.rows, drive.frequency, snapshots, self._at_one_time)

    def _snapshot(self, generator: Matrix, fastest: float) -> _Snapshot:
        """With the motions of the dot that relax more slowly than at the rate `fastest`."""
        count = self.space.dot_states
        is_free = np.column_stack([np.ones(count), generator.is_real[:count] == 0]).ravel() > 0
        is_free[0] = False  # the trace is pinned
        pushes = np.eye(2 * count, 2 * self.space.size)[is_free].view(complex)
        responses = np.array([self._at_one_time(generator, push) for push in pushes])
        mixtures, durations, _ = np.linalg.svd(responses[:, :count].copy().view(float), False)
        slow = mixtures.T[durations * fastest > 1]
        return _Snapshot(generator, slow @ np.eye(2 * count)[is_free], slow @ responses)

    def solution(self, target: Complexes, guess: Complexes | None, accuracy: float) -> Complexes:
        """Each step is about the error before it, so no slow relaxation can hide behind it."""
        found, goal = self.padded(guess), max(accuracy, tuning.LEAST_RESIDUAL)
        size, before = math.inf, math.inf
        while goal < size <= before / 2:
            step = self.generator.precondition(target - self.generator.multiply(found))
            found += step
            size, before = float(np.linalg.norm(step)), size
        self._accept(found, size, goal)
        return found
