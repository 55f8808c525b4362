"""The search: solve, minimise the surrogate with SciPy, and solve again where that ends.

A trust region limits each move, and shrinks if the solver does not confirm the gain. A rough stage
with a loose tolerance gets close, and a fine one with parabolas gives the result.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..model.arrays import Reals
from .blur import blurred
from .keys import READOUT
from .noise import redundancy
from .patch import Effort
from .solutions import Unsolved
from .surrogate import Residuals, Surrogate, Surveyor

MOST_ROUNDS = {"rough": 25, "fine": 10}
_ROUGH_TOLERANCE = 1e-2
_FINE_TOLERANCES = (1e-2, 3e-3)
_MOST_ROUGH_POINTS = 3000
# The interpolation may be off by this share of the residual, but need not beat the second number's
# share of the data's range.
_SHARE_OF_RESIDUAL, _FINEST_SHARE = 0.1, 1e-4
_FIRST_RADIUS, _SMALLEST_RADIUS = 0.5, 2e-3
# A value that needs no solver may move this much further.
_FREE_RANGE = 4
# At a bias, a mirror image that is this close is the same solution.
_SAME_DEVICE = 0.1


@dataclass(frozen=True)
class Ending:
    """`best` was solved at the result. `last` has steps, and led there. `failure` says why the
    search did not converge, and `exchangeable` are the coordinates whose left and right make no
    difference."""

    best: Surrogate
    last: Surrogate
    failure: str = ""
    exchangeable: tuple[int, ...] = ()


class Search:
    """`report` is called after each round. `check` may raise to stop the search."""

    def __init__(
        self,
        surveyor: Surveyor,
        report: Callable[[str, Surrogate], None],
        check: Callable[[], None],
    ) -> None:
        self._surveyor, self._report, self._check = surveyor, report, check
        self._coordinates, self._sets = surveyor.coordinates, surveyor.problem.sets
        self._radius, self._rounds = _FIRST_RADIUS, 0

    def run(self) -> Ending:
        tolerance = max(self._surveyor.solutions.tolerance, _ROUGH_TOLERANCE)
        anything = [np.full(len(data), np.inf) for data in self._sets]
        first = self._surveyor.solved(
            self._coordinates.start(), Effort(tolerance, 0.02, 0.6, 1), anything
        )
        if not np.isfinite(first.residual).all():
            raise Unsolved("no bias across the dot balances the series resistance")
        self._report("guess", first)
        near = self._descend(first, "rough").best
        if (mirror := self._mirror(near)) and square(mirror.residual) < square(
            near.residual
        ) - self._doubt(near, mirror):
            self._radius = _FIRST_RADIUS
            near = self._descend(mirror, "rough").best
        effort = Effort(self._fine_tolerance(near), 0.01, 0.02, 2)
        self._radius = min(max(self._radius, 0.1), 0.3)
        ending = self._descend(self.solved(near.x, effort, near, near.residual), "fine")
        return replace(ending, exchangeable=self._exchangeable(ending.best))

    def _mirror(self, near: Surrogate) -> Surrogate | None:
        """With left and right exchanged, which no path downhill may lead to."""
        x = self._coordinates.mirrored(near.x)
        with suppress(Unsolved):
            return None if x is None else self.solved(x, near.effort, near, near.residual)
        return None

    def _exchangeable(self, best: Surrogate) -> tuple[int, ...]:
        mirror = self._mirror(best)
        if not mirror or square(mirror.residual) > square(best.residual) + self._doubt(
            best, mirror
        ):
            return ()
        is_biased = any(np.any(patch.points["bias"]) for patch in best.patches)
        is_same = is_biased and np.abs(mirror.x - best.x).max() < _SAME_DEVICE
        return () if is_same else tuple(index for pair in self._coordinates.pairs for index in pair)

    def _doubt(self, first: Surrogate, second: Surrogate) -> float:
        """The difference of their squared residuals that noise and their errors could explain."""
        errors = math.sqrt(square(first.errors) + square(second.errors))
        return 4 * self.variance(first) + errors * (errors + math.sqrt(square(first.residual)) / 2)

    def _fine_tolerance(self, near: Surrogate) -> float:
        """The config's, or else the loosest that is well below the residual."""
        problem, usual = self._surveyor.problem, self._surveyor.solutions.tolerance
        if problem.settings and problem.settings.mapping(["tolerance"], lenient=True):
            return usual
        least = min(
            rms(near.of_set(near.residual, d.number)) * rms(d.spreads / d.amplitude)
            for d in self._sets
        )
        return next((t for t in _FINE_TOLERANCES if usual < t <= 0.4 * least), usual)

    def solved(self, x: Reals, effort: Effort, near: Surrogate, residual: Reals) -> Surrogate:
        """As accurately as it pays, if this is the residual to expect."""
        allowed = []
        for data in self._sets:
            own = _SHARE_OF_RESIDUAL * rms(near.of_set(residual, data.number))
            own = max(own, _FINEST_SHARE * data.amplitude / data.spreads.max())
            allowed.append(float(f"{own * (3 if effort.steps == 1 else 1):.2g}") * data.spreads)
        found = self._surveyor.solved(x, effort, allowed)
        if not np.isfinite(found.residual).all():
            raise Unsolved("no bias across the dot balances the series resistance")
        return found

    def variance(self, surrogate: Surrogate) -> float:
        """The rise of the squared residual that one standard deviation of a value makes."""
        parts = [(data, surrogate.of_set(surrogate.residual, data.number)) for data in self._sets]
        total = sum(redundancy(data, own) * (own @ own) for data, own in parts)
        return float(total / len(surrogate.residual))

    def _descend(self, current: Surrogate, stage: str) -> Ending:
        is_rough = stage == "rough"
        last = current
        if not len(self._coordinates):
            return Ending(current, current)
        for _ in range(MOST_ROUNDS[stage]):
            self._rounds += 1
            self._surveyor.take_steps(last := current)
            variance, cause = self.variance(last), "no step lowers the residual"
            while True:
                x, is_inside = self._minimum(last, variance, is_rough)
                predicted = last.residuals()(x)
                gain = square(last.residual) - square(predicted)
                margin = 0.02 if not is_rough else 0.6 if self._rounds < 2 else 0.15
                try:
                    current = self.solved(x, last.effort._replace(margin=margin), last, predicted)
                except Unsolved as failure:
                    cause = f"the solver fails where it leads ({failure})"
                else:
                    doubt = self._doubt(last, current)
                    if square(current.residual) <= square(last.residual) - 0.1 * gain + doubt:
                        break
                self._radius = min(self._radius, float(np.abs(self._moves(last, x)).max())) / 3
                if gain <= variance or self._radius < _SMALLEST_RADIUS:
                    return Ending(last, last, cause * (gain > variance))
            self._report(stage, current)
            miss = square(current.residual - predicted)
            is_foreseen = miss <= 4 * (square(current.errors) + square(last.errors)) + (
                0.05 * square(predicted) if is_rough else variance
            )
            is_close = is_rough or all(
                abs(x - last.x)[i] <= 1.5 * step
                for p in last.patches
                for i, step in p.stepped.items()
            )
            is_idle = gain <= (max(variance, 0.02 * square(predicted)) if is_rough else variance)
            if (is_idle and (is_inside or self._radius > 0.1)) or (
                is_inside and is_foreseen and is_close and self._rounds > 1
            ):
                return Ending(current, last)
            if not is_inside and square(last.residual) - square(current.residual) > 0.6 * gain:
                self._radius = min(2 * self._radius, 0.7)
        return Ending(current, last, f"it still moved after {self._rounds} rounds")

    def _ranges(self, surrogate: Surrogate) -> Reals:
        """How far each coordinate may move, in trust radii."""
        ranges = np.where(self._coordinates.named(*READOUT), np.inf, _FREE_RANGE)
        for patch in surrogate.patches:
            for index in patch.stepped:
                ranges[index] = min(ranges[index], patch.strides[index])
        return ranges

    def _moves(self, surrogate: Surrogate, x: Reals) -> Reals:
        return (x - surrogate.x) / self._ranges(surrogate)

    def _minimum(self, surrogate: Surrogate, variance: float, is_rough: bool) -> tuple[Reals, bool]:
        """And whether it lies inside the trust region."""
        reach, coordinates = self._radius * self._ranges(surrogate), self._coordinates
        bounds = (
            np.maximum(coordinates.lowest, surrogate.x - reach),
            np.minimum(coordinates.highest, surrogate.x + reach),
        )
        traces = [t.thinned(_MOST_ROUGH_POINTS) if is_rough else t for t in surrogate.traces]
        residuals = surrogate.residuals(traces)

        def minimised(function: Residuals, start: Reals, stiffness: float) -> Reals:
            # The springs hold what the data leave free. They pull nothing once the search rests.
            springs = math.sqrt(stiffness) * np.isfinite(reach)

            def with_springs(x: Reals) -> Reals:
                self._check()
                return np.concatenate([function(x), springs * (x - surrogate.x)])

            return least_squares(
                with_springs, start, lambda x: jacobian(with_springs, x, bounds[1]), bounds,
                x_scale="jac", ftol=1e-4 if is_rough else 1e-8, max_nfev=60,
            ).x  # fmt: skip

        stiffness = min(variance, 1e-3 * square(residuals(surrogate.x)))
        starts = [surrogate.x]
        if is_rough and self._rounds <= 3:
            x = surrogate.x
            for blur in blurred(traces, residuals):
                x = minimised(blur, x, 3e-3 * square(blur(x)))
            starts.append(x)
        found = (minimised(residuals, start, stiffness) for start in starts)
        x = coordinates.settled(min(found, key=lambda x: square(residuals(x))))
        return x, bool(np.abs(self._moves(surrogate, x)).max() < 0.98 * self._radius)


def jacobian(function: Residuals, x: Reals, highest: Reals) -> Reals:
    """Of a surrogate, which is smooth, so a small step serves."""
    value, steps = function(x), np.where(x + 1e-6 <= highest, 1e-6, -1e-6)
    moved = (function(x + step) for step in np.diag(steps))
    return np.nan_to_num(np.column_stack([(own - value) / step for own, step in zip(moved, steps)]))


def square(values: Reals) -> float:
    return float(np.sum(values**2))


def rms(values: Reals) -> float:
    return math.sqrt(square(values) / len(values))
