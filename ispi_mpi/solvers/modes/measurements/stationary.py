"""Currents, the dot's state and the energy current in the stationary state."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.dot import Dot
from ....model.landauer import Landauer
from .. import tuning
from ..basis.families import Needs
from ..kernels.layout import Terms
from ..kernels.readout import Readout
from ..ladder import Measurement, first_verdict
from ..linear.system import Budget, System
from ..operators.generator import energy_current, superoperator
from ..problem import Problem, largest_scale, least_share, smooth_scale
from .currents import CURRENTS, current_ranges, spin_currents, state_ranges, state_sizes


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


class Stationary(Measurement):
    """The three currents over the drive, the dot's observables `names`, and perhaps the energy
    current over the drive, in units of the problem and from the leads' centre.

    They are a weighted sum over one or two `problems`: the currents with the weights `slopes`, and
    the dot's observables with `means`. Both have the shape (problems,).
    """

    def __init__(
        self,
        problems: list[Problem],
        slopes: Reals,
        means: Reals,
        names: Sequence[str] = (),
        energy: bool = False,
    ) -> None:
        self.problem, self.tolerance = problems[0], problems[0].tolerance
        # Rungs that lack a barely coupled spin's modes would agree on a frozen occupation.
        self.first_sets = max(self.first_sets, self.problem.sets_for_both_spins)
        certain = first_verdict(self)
        self.states = [StationaryState(problem, names, energy, certain) for problem in problems]
        self._names, self._energy, self._size = names, energy, np.full(2, np.inf)
        # The results are the three currents, the dot's state, and perhaps the energy current.
        count = 3 + len(names) + int(energy)
        self._weights = np.array([*[slopes] * 3, *[means] * len(names), slopes][:count]).T
        self._state_sizes = np.array([1, 1, 1, *state_sizes(names), 1][:count], float)
        self._gain = float(np.abs(slopes).sum())
        floors = self.problem.current_floors * self._gain
        self.floors = np.r_[floors, np.zeros(len(names)), floors[0] * self.problem.largest][:count]
        dot = self.problem.dot
        if energy and dot.temperature_difference:  # each lead has Matsubara nodes of its own
            shift = abs(dot.temperature_difference) / dot.temperature * self._gain
            quadrature = tuning.HEAT_QUADRATURE * dot.U**2
            self.floors[-1] += quadrature * self.problem.series_couplings.sum() * shift
        self.judged, self.promised = [0, *range(3, len(self.floors))], [0, -1 if energy else 0]

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        found = [state.at(depth, budget, self._size / self._gain) for state in self.states]
        self._currents = [values[0] for values, _ in found]
        values = (self._weights * [values for values, _ in found]).sum(axis=0)
        sizes = self.sizes(values)
        self._size = np.array([sizes[0], sizes[-1] if self._energy else np.inf])
        return values, found[0][1]

    def sizes(self, values: Reals) -> Reals:
        """A current's own size, but at least a typical one where it can change its sign."""
        problem, dot = self.problem, self.problem.dot
        sizes, heat = self._state_sizes.copy(), abs(dot.temperature_difference / (dot.drive or 1))
        # A current that heat drives can pass through zero.
        usual = problem.series_couplings.sum() * dot.coupling / problem.largest**2
        sizes[CURRENTS] = max(abs(values[0]), tuning.THERMOCURRENT_SIZE * heat * usual)
        if self._energy:
            typical = np.pi * dot.temperature + abs(dot.bias) / 2 + problem.precision.coldest
            sizes[-1] = max(abs(values[-1]), abs(values[0]) * typical / tuning.ENERGY_SIZE)
            sizes[CURRENTS] = max(sizes[0], sizes[-1] / typical / tuning.ENERGY_SIZE)
        return sizes

    def ranges(self) -> tuple[Reals, Reals]:
        dot = self.problem.dot
        parts = [np.array(current_ranges(self.problem)), state_ranges(self._names)]
        if self._energy:
            most = parts[0][1][:1] * (abs(dot.bias) + tuning.CARRIED_ENERGY * dot.temperature)
            parts.append(np.array([-most, most]))
        lowest, highest = np.hstack(parts)
        return lowest, highest


def difference_step(tolerance: float) -> float:
    """The step of a finite difference, over the energy on which the result changes."""
    return float(np.sqrt(min(tolerance, tuning.LARGEST_STEP_SQUARED)))


def shows_above_rounding(dot: Dot, drive: float, tolerance: float) -> bool:
    """In blockade a drive V makes a current that is the share Γ V/E² of its own terms."""
    allowed = tolerance / tuning.ROUNDING_MARGIN * dot.coupling * drive
    return tuning.ROUNDING * largest_scale(dot) ** 2 <= allowed


def neighbours(
    dots: Iterable[Dot], tolerance: float, needs: Needs, per_drive: bool, step: float
) -> list[Problem]:
    """Two neighbours with one truncation. `step` is their distance over the smooth scale."""
    one, other = dots
    first = Problem(one, tolerance, needs, per_drive)
    first.relative_floor += step**2 / tuning.STEP_MARGIN
    return [first, Problem(other, tolerance, needs, per_drive, like=first)]


def stationary(
    dot: Dot, tolerance: float, names: Sequence[str] = (), energy: bool = False
) -> Stationary:
    """Finds the currents over the drive in a way that suits its size."""
    needs, smooth, own = Needs(energy=energy), smooth_scale(dot), dot.imbalance
    step = difference_step(tolerance)
    half = smooth * step / 2
    if (energy or not dot.is_collinear) and own < tuning.NEAR_EQUILIBRIUM * smooth:
        # Truncation leaves these currents a small value in equilibrium, so a difference is taken.
        ends = np.array([own, 0] if own > 2 * half else [own / 2 + half, own / 2 - half])
        problems = neighbours(map(dot.at_imbalance, ends), tolerance, needs, False, step)
        slope = 1 / (problems[0].dot.drive - problems[1].dot.drive)
        position = (own - ends[1]) / (ends[0] - ends[1])
        slopes, means = np.array([slope, -slope]), np.array([position, 1 - position])
        return Stationary(problems, slopes, means, names, energy)
    drive = max(own, smooth * least_share(tolerance))
    if drive < half and not shows_above_rounding(dot, drive, tolerance):
        problems = neighbours(map(dot.at_imbalance, (half, -half)), tolerance, needs, True, step)
        means = (1 + np.array([own, -own]) / half) / 2
    else:
        problems, means = [Problem(dot, tolerance, replace(needs, coarse=not energy))], np.ones(1)
    return Stationary(problems, means / [p.dot.drive for p in problems], means, names, energy)
