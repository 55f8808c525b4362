"""dI/dV, as a difference of two valves that share one truncation."""

import math
from typing import Any

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.dot import Dot
from ....model.spin_valve import SpinValve
from .. import tuning
from ..basis.families import Needs
from ..basis.scales import scales_of
from ..ladder import Climb, Findings, Measurement
from ..linear.system import Budget
from ..operators.generator import current
from ..problem import smooth_scale
from .stationary import Assembled, Stationary, difference_step, neighbours, shows_above_rounding


def _feature_width(model: SpinValve, step: float) -> float:
    """No step in the current is narrower in the bias than this. `step` is the share of it over
    which the bias's pull on the dot's own energies is measured."""
    dot = model.dot
    width = max(np.pi * dot.colder_temperature, min(scales_of(dot).discount, dot.slowest))
    return width / model.pull(width * step)


def _bath_layout(dot: Dot) -> tuple:
    """The coupled spins and the temperatures, which fix the Matsubara modes. Through a parameter
    from outside the package, they may depend on the bias."""
    return dot.sectors, [lead.temperature for lead in dot.leads]


def _drive_scale(dot: Dot) -> float:
    return max(dot.imbalance, smooth_scale(dot))


def _size(slope: float, current: float, drive_scale: float) -> float:
    """What the tolerance is a share of. The slope can pass through zero, and is tiny on a plateau
    of the current."""
    return max(abs(slope), tuning.SLOPE_SIZE * abs(current) / drive_scale)


def _unbounded(count: int) -> tuple[Reals, Reals]:
    """A bias also changes the dot's state, so no channel count bounds the slope."""
    return np.full(count, -np.inf), np.full(count, np.inf)


class ForwardSlope(Measurement):
    """dI/dV from the state of the `basic` measurement, and its change over a tiny step of the bias.

    That change takes one more solve with the same factors. It is solved for directly, so the
    state's own error cancels. At each depth this must come before `basic`.
    """

    def __init__(self, basic: Stationary, dot: Dot, moved: Dot, width: float) -> None:
        """`moved` is `dot` after the step, and `width` that of the narrowest feature."""
        (self._base,), self.first_sets = basic.states, basic.first_sets
        self.tolerance = tuning.DERIVATIVE_TOLERANCE * basic.tolerance
        step = moved.bias - dot.bias
        self.problem = problem = basic.problem.nearby(moved)
        self._operators = problem.generator(), problem.rows([current(problem.modes)])
        self._step, self._width, self._drive_scale = (
            energy / problem.energy_scale for energy in (step, width, _drive_scale(dot))
        )
        rounding = tuning.ROUNDING / abs(self._step)
        problem.relative_floor *= tuning.DERIVATIVE_TOLERANCE
        problem.relative_floor += abs(step / width) + rounding * problem.largest
        self.floors = rounding * problem.series_couplings.sum()
        self.floors += problem.current_floors[0] / self._drive_scale
        self._moved: Assembled | None = None
        self._change: Complexes | None = None
        self._size, self._current = np.inf, np.inf

    @classmethod
    def beside(cls, model: SpinValve, basic: Stationary) -> "ForwardSlope | None":
        """None very near equilibrium, and where rounding would show in so small a step."""
        dot, tolerance = model.dot, tuning.DERIVATIVE_TOLERANCE * basic.problem.aim
        share = tuning.FORWARD_STEP * min(tolerance, tuning.LARGEST_STEP_SQUARED)
        width = _feature_width(model, share)
        step = width * share
        moved = model.dot_at_bias(math.copysign(step, dot.bias))
        is_plain = len(basic.states) == 1 and not basic.problem.is_moved
        is_near = step < tuning.NEARBY * dot.imbalance and _bath_layout(moved) == _bath_layout(dot)
        if is_plain and is_near and shows_above_rounding(dot, step, tolerance):
            return cls(basic, dot, moved, width)
        return None

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        """The slope, of shape (1,)."""
        base, state, values = self._base.solved(depth, budget, (self._current, np.inf), matrices=2)
        system, moved = base.system, self._moved
        if not moved or moved.system is not system:
            moved = Assembled(system, *self._operators)
        self._moved = moved if depth < system.depth else None
        moved.matrix.restrict(system.size)
        target = (base.matrix.multiply(state) - moved.matrix.multiply(state)) / self._step
        share = min(1 / self._width, self._size / (moved.readout.sizes[0] or 1))
        accuracy = tuning.DERIVATIVE_TOLERANCE * self.problem.residual * share
        change = system.solve(moved.matrix, target, self._change, accuracy, factors=base.matrix)
        slope = (moved.values(state) - values[0]) / self._step + moved.values(change)
        self._change, self._current = change, abs(values[0])
        self._size = _size(slope[0], values[0], self._drive_scale)
        return slope, system.diagnostics

    def sizes(self, values: Reals) -> Reals:
        return np.array([self._size])

    def ranges(self) -> tuple[Reals, Reals]:
        return _unbounded(1)


class Slope(Stationary):
    """dI/dV of the three currents, from the valve at a slightly higher and lower bias. Its step is
    far larger than that of `ForwardSlope`, but it solves both valves anew."""

    def __init__(self, model: SpinValve, tolerance: float) -> None:
        dot, step = model.dot, difference_step(tolerance)
        half = _feature_width(model, step) * step / 2
        # Neither neighbour may be without a bias.
        if abs(abs(dot.bias) - half) < half * tuning.LEAST_BIAS:
            half /= 2
        dots = [model.dot_at_bias(half), model.dot_at_bias(-half)]
        problems = neighbours(dots, tolerance, Needs(), False, step)
        slopes = np.array([0.5, -0.5]) * [problem.energy_scale for problem in problems] / half
        super().__init__(problems, slopes, np.full(2, 0.5))
        self._currents = [0.0]

    def sizes(self, values: Reals) -> Reals:
        return np.full(3, _size(values[0], self._currents[0], _drive_scale(self.problem.dot)))

    def ranges(self) -> tuple[Reals, Reals]:
        return _unbounded(3)


def measure_slope(model: SpinValve, tolerance: float, climb: Climb, axis: None) -> Findings:
    found = climb(Slope(model, tuning.DERIVATIVE_TOLERANCE * tolerance))
    return {"dIdV": found.numbers[0]}, found.failure
