"""The currents and the dot's state at a finite time, from one propagation for many times."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.dot import Dot
from .. import tuning
from ..basis.families import Needs
from ..kernels.readout import Readout
from ..ladder import Measurement
from ..linear.propagation import TimeWindow, Trace, propagate
from ..linear.system import Budget, Limit, Stalled, System
from ..operators.generator import attachment, superoperator
from ..problem import Problem, largest_scale
from ..settings import INITIAL_STATES
from .currents import CURRENTS, spin_currents, state_ranges, state_sizes


class _Propagations:
    """One for each depth. Only their traces are kept."""

    def __init__(
        self, dot: Dot, tolerance: float, names: tuple[str, ...], initial: str, horizon: float
    ) -> None:
        # A tilted valve's charging currents do not cancel, so its currents are not over the drive.
        needs = Needs(relative=dot.is_collinear)
        self.problem = problem = Problem(dot, tolerance, needs, per_drive=dot.is_collinear)
        dot, modes = problem.dot, problem.modes
        self._tolerance, self._window = tolerance, _window(dot, horizon * problem.energy_scale)
        self._generator = problem.generator()
        self.drive = dot.drive if dot.is_collinear else 1.0
        currents = [(1 / self.drive) * operator for operator in spin_currents(dot, modes)]
        self._observables = problem.rows([*currents, *map(superoperator, names)])
        self._occupations = INITIAL_STATES[initial]
        self._free: Complexes | None = None
        self._guesses: Complexes = np.empty((0, 0), complex)
        net_share = min(dot.imbalance / problem.largest, 1) if dot.is_collinear else 1
        self.sizes = np.append(np.ones(3), state_sizes(names))
        self.sizes[CURRENTS] = 0.5 * problem.series_couplings.sum() * net_share / abs(self.drive)
        self.sizes[1:3] += np.hypot(*dot.torque)
        self._rungs: dict[int, tuple[Trace, dict] | Exception] = {}

    def at(self, depth: int, budget: Budget) -> tuple[Trace, dict[str, Any]]:
        """The trace at this depth, and diagnostics. Each depth is propagated once."""
        if depth not in self._rungs:
            try:
                system = System(self.problem, depth, budget, halved=False)
                self._rungs[depth] = self._propagate(system)
            except (Limit, Stalled, MemoryError) as failure:  # the other times need not try again
                kind = MemoryError if isinstance(failure, MemoryError) else type(failure)
                self._rungs[depth] = kind(*failure.args)
        rung = self._rungs[depth]
        if isinstance(rung, Exception):
            raise type(rung)(*rung.args)
        return rung

    def _start(self, system: System) -> Complexes:
        """Ψ(0): the stationary state at U = 0, or a dot apart from its leads."""
        problem = self.problem
        if self._occupations is None:
            accuracy = tuning.SOLVED_TO**2 * self._tolerance
            matrix = system.factorised(problem.generator(U=0))
            self._free = system.solve(matrix, system.vacuum, self._free, accuracy, scalars=complex)
            return self._free / self._free[0]
        unshift, fill = map(system.matrix, problem.terms(list(attachment(self._occupations))))
        state = term = fill.multiply(system.vacuum)
        for power in range(1, 4 + 1):  # each factor adds one of the dot's four fermions
            term = unshift.multiply(term) / power
            state = state + term
        return state

    def _propagate(self, system: System) -> tuple[Trace, dict]:
        """Raises `Stalled` if the propagation's own error stays too large for the ladder."""
        start, readout = self._start(system), Readout(system.space, self._observables)
        matrix = system.matrix(self._generator)
        system.budget.entries_a_state = matrix.entries / system.size
        allowed = tuning.PROPAGATED_TO * self._tolerance * self.sizes
        trace, guesses = propagate(
            system, matrix, start, readout, self._window, allowed, self._guesses
        )
        least, roundings = tuning.STAGNANT
        usable = max(self._tolerance / 2, least) * self.sizes + roundings * trace.rounding
        if not np.all(trace.errors <= usable):
            raise Stalled
        self._guesses = guesses
        return trace, system.diagnostics


def _window(dot: Dot, horizon: float) -> TimeWindow:
    """The times that this horizon serves, and the frequencies that can last into them."""
    earliest, coldest = horizon / tuning.SPAN, dot.colder_temperature
    # Heat wipes out a beating between dot and leads as exp(−πTt).
    lasts = np.pi * coldest * earliest < tuning.LIFETIMES
    beating = 2 * (largest_scale(dot) - dot.temperature) if lasts else 0.0
    exchange = 2 * dot.coupling * np.log(2 + largest_scale(dot) / (coldest + dot.coupling))
    larmor = float(tuning.LARMOR_MARGIN * np.linalg.norm(dot.field) + exchange)
    return TimeWindow(earliest, horizon, 0.0 if dot.is_collinear else larmor, beating)


@lru_cache(maxsize=tuning.KEPT_PROPAGATIONS)
def _propagations(limits: tuple[float, float], *arguments: Any) -> _Propagations:
    """Kept for the next work units. `limits` is only a key: other limits may get further."""
    return _Propagations(*arguments)


release = _propagations.cache_clear


class Transient(Measurement):
    """The three currents and the dot's observables `names` at `time`, from the state `initial`.

    A collinear dot's currents are over its drive, and a tilted one's in units of the problem.
    `limits` are those of time and memory.
    """

    plateau = np.inf  # a finite time needs no lower energy than its inverse

    def __init__(
        self,
        dot: Dot,
        tolerance: float,
        names: Sequence[str],
        initial: str,
        time: float,
        limits: tuple[float, float],
    ) -> None:
        time = max(time, tuning.INSTANT / largest_scale(dot))
        # The horizon depends on the time alone, so a result does not on which others are asked for.
        first, span = tuning.FIRST_HORIZON, tuning.SPAN
        spans = np.log(time * dot.coupling / first) / np.log(span)
        horizon = first * span ** np.ceil(spans - tuning.HORIZON_ROUNDING) / dot.coupling
        self._shared = _propagations(limits, dot, tolerance, tuple(names), initial, horizon)
        self.problem = self._shared.problem
        self.tolerance, self._time, self._names = tolerance, time, names
        self.judged = np.r_[0, 3 : 3 + len(names)]

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        trace, diagnostics = self._shared.at(depth, budget)
        # The propagation's error is much the same at each depth, so the ladder cannot show it.
        self.floors = trace.errors
        return trace.at(np.array([self._time * self.problem.energy_scale]))[:, 0], diagnostics

    def sizes(self, values: Reals) -> Reals:
        return np.maximum(self._shared.sizes, np.abs(values))

    def ranges(self) -> tuple[Reals, Reals]:
        """No junction carries more than its coupling; a field may turn the spin faster."""
        coupling = self.problem.series_couplings.sum()
        most = np.full(3, tuning.TRANSIENT_CURRENT * coupling / abs(self._shared.drive))
        most[1:] += np.hypot(*self.problem.dot.torque)
        lowest, highest = state_ranges(self._names)
        return np.append(-most, lowest), np.append(most, highest)
