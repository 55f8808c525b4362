"""The zero-frequency noise of the current, from the counting field's first two orders."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...model.arrays import Complexes, Reals
from ...model.dot import Dot
from ...model.landauer import Landauer
from .families import Needs
from .generator import counting, current, dot_observables, generator
from .ladder import SOLVED_TO, Measurement
from .layout import Terms
from .problem import Problem, Readout
from .system import Budget, System

_STRONG = 4


def is_strong(dot: Dot) -> bool:
    return abs(dot.U) > _STRONG * dot.coupling


class Noise(Measurement):
    """Pairs of fast modes converge slowly, but act much as on a free dot, whose truncation error
    is known and is taken off. At strong U that is a mixture of two, with their levels at ±U/2."""

    def __init__(self, dot: Dot, tolerance: float) -> None:
        self.problem = problem = Problem(
            dot, tolerance, Needs(probed=False, noise=True), per_drive=False
        )
        self.tolerance, dot, modes = tolerance, problem.dot, problem.modes
        filling = 0.5 * (dot_observables()["n_up"] + dot_observables()["n_down"])
        self._observables = problem.terms([current(modes), filling])
        shifts = (dot.U / 2, -dot.U / 2) if is_strong(dot) else (0.0,)
        cases = [(dot.U, 0.0), *((0.0, shift) for shift in shifts)]
        self._generators = [
            Terms.of(generator(dot, modes, *case), modes, decay=-1) for case in cases
        ]
        self._exact = [Landauer(replace(dot, level=dot.level + shift)).noise() for shift in shifts]
        self._states: list[list[Complexes | None]] = [[None, None] for _ in cases]
        self._accuracy = SOLVED_TO * tolerance
        self.floors = problem.series_couplings.sum() * (1e-12 + 10 * problem.precision.floor)

    def _counting(self, depth: int) -> tuple[Terms, Terms]:
        """L₁ and L₂, which make up for the modes that this depth cannot afford."""
        modes, dot = self.problem.modes, self.problem.dot
        kept = self.problem.fermions.cost[::2, None] <= depth
        driven = kept * modes.vectors["Kd"]
        eta = kept * (modes.rates @ driven + driven @ dot.rates.conj().T + modes.vectors["Sd"])
        modes = replace(modes, vectors=modes.vectors | {"Kd": driven, "eta": eta})
        first, second = counting(modes)
        return Terms.of(first, modes, decay=0), Terms.of(second, modes)

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        system = System(self.problem, depth, budget, matrices=2, vectors=6)
        counted, second_order = self._counting(depth)
        readout = Readout(self.problem, system.space, [*self._observables, second_order])
        first = system.matrix(counted)
        noises, fillings = [], []
        for terms, states in zip(self._generators, self._states):
            matrix = system.factorised(terms)
            states[0] = state = system.solve(matrix, system.vacuum, states[0], self._accuracy)
            mean, filling, second = readout(state)
            target = mean * state - first.multiply(state)
            target[0] = 0
            states[1] = response = system.solve(matrix, target, states[1], self._accuracy)
            noises.append(4 * (second + readout(response)[0]))
            fillings.append(filling)
            del matrix
        misses = np.subtract(noises[1:], self._exact)
        noise = noises[0] - misses[[0, -1]] @ [fillings[0], 1 - fillings[0]]
        self._accuracy = SOLVED_TO * self.tolerance * min(1, abs(noise) / (readout.sizes[0] or 1))
        return np.array([noise]), system.diagnostics

    def ranges(self) -> tuple[Reals, Reals]:
        """The upper end is Poisson's value for two open channels, which bunching can exceed."""
        dot = self.problem.dot
        return np.zeros(1), np.array([4 * (abs(dot.bias) + 2 * dot.temperature) / np.pi])
