"""The currents and the dot's state at a finite time, from one propagation for many times."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...model.arrays import Complexes, Reals
from ...model.dot import Dot
from .algebra import ONE
from .currents import CURRENTS, spin_currents, state_ranges
from .generator import attachment, dot_observables, generator
from .ladder import SOLVED_TO, Measurement
from .layout import Terms
from .problem import Problem, Readout
from .settings import INITIAL_STATES
from .system import Budget, Limit, Stalled, System

# One propagation serves the times from a share of its horizon on. Horizons are this apart.
_SPAN, _FIRST_HORIZON, _SHIFT = 200.0, 5.0, 1 / 20
# The accuracy of one step, as a share of the tolerance.
_STEP_TO = 0.02
_CHECKED_EVERY, _MOST_STEPS = 4, 160


class _Propagation:
    """Arnoldi on (1 − τL)⁻¹, which the stiffness of L does not slow down. It keeps, for each
    depth, only the observables as sums of exponentials."""

    def __init__(
        self, dot: Dot, tolerance: float, names: tuple[str, ...], initial: str, horizon: float
    ) -> None:
        self.problem = problem = Problem(dot, tolerance, per_drive=dot.is_collinear)
        dot, modes = problem.dot, problem.modes
        self._tolerance, self._horizon = tolerance, horizon * problem.unit
        self._shift = _SHIFT * self._horizon
        self._step = Terms.of(
            ONE - self._shift * generator(dot, modes, dot.U), modes, decay=self._shift
        )
        # A tilted valve's charging currents do not cancel, so its currents are not over the drive.
        self.drive = dot.drive if dot.is_collinear else 1.0
        currents = [(1 / self.drive) * operator for operator in spin_currents(dot, modes)]
        self._observables = problem.terms([*currents, *(dot_observables()[name] for name in names)])
        self._occupations = INITIAL_STATES[initial]
        self._free: Complexes | None = None
        opening = min(dot.imbalance / problem.largest, 1) if dot.is_collinear else 1
        self.sizes = np.ones(3 + len(names))
        self.sizes[CURRENTS] = 0.5 * problem.series_couplings.sum() * opening / abs(self.drive)
        self._rungs: dict[int, tuple[Complexes, Complexes, dict] | Exception] = {}

    def at(self, depth: int, budget: Budget, time: float) -> tuple[Reals, dict[str, Any]]:
        if depth not in self._rungs:
            try:
                self._rungs[depth] = self._propagate(
                    System(self.problem, depth, budget, vectors=_MOST_STEPS)
                )
            except (Limit, Stalled) as failure:  # the other times need not wait for it again
                self._rungs[depth] = type(failure)(*failure.args)
        rung = self._rungs[depth]
        if isinstance(rung, Exception):
            raise type(rung)(*rung.args)
        rates, weights, diagnostics = rung
        return (weights @ np.exp(rates * (time * self.problem.unit))).real, diagnostics

    def _start(self, system: System) -> Complexes:
        problem = self.problem
        if self._occupations is None:
            terms = Terms.of(generator(problem.dot, problem.modes, 0), problem.modes, decay=-1)
            accuracy = SOLVED_TO * self._tolerance
            self._free = system.solve(system.factorised(terms), system.vacuum, self._free, accuracy)
            return self._free
        unshift, fill = map(system.matrix, problem.terms(list(attachment(self._occupations))))
        state = term = fill.multiply(system.vacuum)
        for power in range(1, 5):  # each factor adds one of the dot's four fermions
            term = unshift.multiply(term) / power
            state = state + term
        return state

    def _propagate(self, system: System) -> tuple[Complexes, Complexes, dict]:
        start, readout = self._start(system), Readout(self.problem, system.space, self._observables)
        matrix, size = system.factorised(self._step, pinned=False), np.linalg.norm(start)
        basis, hessenberg = (
            np.empty((_MOST_STEPS + 1, 2 * system.size)),
            np.zeros((_MOST_STEPS + 1, _MOST_STEPS)),
        )
        basis[0], seen = start.view(float) / size, []
        times, before = self._horizon * np.geomspace(1 / _SPAN, 1, 25), np.inf
        for j in range(_MOST_STEPS):
            seen.append(size * readout(basis[j].view(complex)))
            new = system.solve(
                matrix, basis[j].view(complex), None, _STEP_TO * self._tolerance
            ).view(float)
            for _ in range(2):
                overlaps = basis[: j + 1] @ new
                new, hessenberg[: j + 1, j] = (
                    new - overlaps @ basis[: j + 1],
                    hessenberg[: j + 1, j] + overlaps,
                )
            hessenberg[j + 1, j] = norm = np.linalg.norm(new)
            if norm < 1e-12 or (j + 1) % _CHECKED_EVERY == 0:
                rates, weights = self._exponentials(
                    hessenberg[: j + 1, : j + 1], np.transpose(seen)
                )
                now = (weights @ np.exp(np.outer(rates, times))).real
                if norm < 1e-12 or np.all(
                    np.abs(now - before) <= 0.1 * self._tolerance * self.sizes[:, None]
                ):
                    return rates, weights, system.diagnostics
                before = now
            basis[j + 1] = new / norm
        raise Stalled

    def _exponentials(self, hessenberg: Reals, seen: Reals) -> tuple[Complexes, Complexes]:
        values, vectors = np.linalg.eig(hessenberg)
        rates = (1 - 1 / values.astype(complex)) / self._shift
        # The dot is stable. The stationary state's rate is zero, but for the solver's error.
        rates = np.where(
            np.abs(1 - values) < _STEP_TO * self._tolerance,
            0,
            -np.abs(rates.real) + 1j * rates.imag,
        )
        return rates, seen @ vectors * np.linalg.solve(vectors, np.eye(len(values))[0])


@lru_cache(maxsize=8)
def _propagation(limits: tuple[float, float], *arguments: Any) -> _Propagation:
    return _Propagation(*arguments)


release = _propagation.cache_clear


class Transient(Measurement):
    """The three currents over `drive`, and the dot's observables `names`."""

    def __init__(
        self,
        dot: Dot,
        tolerance: float,
        names: Sequence[str],
        initial: str,
        time: float,
        limits: tuple[float, float],
    ) -> None:
        # The horizon depends on the time alone, so a result does not on which others are asked for.
        level = max(
            np.ceil(np.log(time * dot.coupling / _FIRST_HORIZON) / np.log(_SPAN) - 1e-9), -6
        )
        horizon = _FIRST_HORIZON * _SPAN**level / dot.coupling
        self._shared = _propagation(limits, dot, tolerance, tuple(names), initial, horizon)
        self.problem, self.drive = self._shared.problem, self._shared.drive
        self.tolerance, self._time, self._names = tolerance, time, names
        self.floors = 0.1 * tolerance * self._shared.sizes
        self.judged = np.r_[0, 3 : len(self.floors)]

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        return self._shared.at(depth, budget, self._time)

    def sizes(self, values: Reals) -> Reals:
        return np.maximum(self._shared.sizes, np.abs(values))

    def ranges(self) -> tuple[Reals, Reals]:
        """No junction carries more than its coupling."""
        most = np.full(3, 4 * self.problem.series_couplings.sum() / abs(self.drive))
        lowest, highest = state_ranges(self._names)
        return np.append(-most, lowest), np.append(most, highest)
