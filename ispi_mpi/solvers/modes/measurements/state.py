"""One problem's stationary state at each depth."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.landauer import Landauer
from ..kernels.layout import Terms
from ..kernels.readout import Readout
from ..linear.system import Budget, System
from ..operators.generator import energy_current, superoperator
from ..problem import Problem
from .currents import spin_currents


class Assembled:
    """A generator and some observables on one system, or on a shallower part of it."""

    def __init__(self, system: System, generator: Terms, observables: Complexes) -> None:
        self.system, self.matrix = system, system.pinned(generator)
        self.readout = Readout(system.space, observables)

    def values(self, state: Complexes) -> Reals:
        whole = np.zeros(self.system.space.size, complex)
        whole[: len(state)] = state
        return self.readout(whole)


class Solved(NamedTuple):
    """The state at one depth with its observables, and the factorised matrix that gave it."""

    assembled: Assembled
    state: Complexes
    values: Reals


class StationaryState:
    """The three currents, the dot's observables `names`, and perhaps the energy current.

    The rungs up to the depth `certain` are the leading blocks of one matrix.
    """

    def __init__(self, problem: Problem, names: Sequence[str], energy: bool, certain: int) -> None:
        self.problem, self._certain, dot = problem, certain, problem.dot
        operators = [*spin_currents(dot, problem.modes), *map(superoperator, names)]
        operators += [energy_current(dot, problem.modes)] if energy else []
        self._observables, self._generator = problem.rows(operators), problem.generator()
        self._assembled: Assembled | None = None
        self._state: Complexes | None = None
        self._last: dict[int, tuple[Reals, dict[str, Any]]] = {}
        self._offsets = np.zeros(len(self._observables))
        if energy:  # the shifted vacuum is half way between the free dots at ±U/2
            shifted = (replace(dot, level=dot.level + side * dot.U) for side in (0.5, -0.5))
            self._offsets[-1] = np.mean([Landauer(free).energy_current().value for free in shifted])

    def solved(
        self, depth: int, budget: Budget, wanted: Iterable[float], matrices: int = 1
    ) -> Solved:
        """`wanted` has the sizes of the first and last result. `matrices` is as for `System`."""
        kept, deepest = self._assembled, max(depth, self._certain)
        system = kept.system if kept else System(self.problem, deepest, budget, matrices=matrices)
        system.narrow(depth)
        assembled = kept or Assembled(system, self._generator, self._observables)
        self._assembled, matrix = assembled if depth < deepest else None, assembled.matrix
        matrix.restrict(system.size)
        matrix.factorise(budget.tick)
        # A small current is a difference of large terms, and needs a better state.
        terms = assembled.readout.sizes[0], assembled.readout.sizes[-1]
        share = min([1.0, *(size / term for size, term in zip(wanted, terms) if term)])
        accuracy = self.problem.residual * share
        self._state = system.solve(matrix, system.vacuum, self._state, accuracy)
        values = assembled.values(self._state) + self._offsets
        self._last = {depth: (values, dict(system.diagnostics))}
        return Solved(assembled, self._state, values)

    def at(
        self, depth: int, budget: Budget, wanted: Iterable[float]
    ) -> tuple[Reals, dict[str, Any]]:
        """The results and diagnostics, which a slope may have left at this depth."""
        if depth not in self._last:
            self.solved(depth, budget, wanted)
        return self._last[depth]
