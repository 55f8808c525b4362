"""The search: solve, minimise the surrogate, and solve again where that ends.

A trust region limits each move, and shrinks if the solver does not confirm the gain. A rough stage
with a loose tolerance gets close, and a fine one gives the result.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import Reals
from .keys import READOUT
from .minimum import Minimiser
from .patch import Effort
from .solutions import Unsolved
from .surrogate import Surrogate, SurrogateMaker, rms, square
from .units import ARBITRARY

MOST_ROUNDS = {"rough": 25, "fine": 10}
_ROUGH_TOLERANCE = 1e-2
_FINE_TOLERANCES = (1e-2, 3e-3)
# The interpolation may be off by this share of the residual.
_SHARE_OF_RESIDUAL = {"rough": 0.3, "fine": 0.1}
# It need not be better than this share of the data's range.
_FINEST_SHARE = 1e-4
# The first rounds look for the resonances, so their nodes reach far beyond the data.
_SEARCHING_ROUNDS, _WIDE_MARGIN = 3, 0.6
# They go on while this share of the data's variance is unexplained.
_LOST = 0.05
# The rough stage ends where a round gains less than this share of the squared residual.
_NEGLIGIBLE_IN_ROUGH = 0.02
_MARGINS = {"rough": 0.1, "fine": 0.02}
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.5, 0.7, 2e-3
# In trust radii, for a value that needs no solver: as a factor, and as an offset.
_FACTOR_RANGE, _OFFSET_RANGE = 1.5, 4
# A move this small leaves the Jacobian as it is.
_CLOSE = 0.1
# If a move this long gains nothing, it is not for lack of room.
_SIZEABLE = 0.03
# A coordinate that ends this close to its start has not moved.
_UNMOVED = 1e-4
# The guess of a scale for arbitrary units is replaced if it is off by this factor.
_FAR_OFF = 10.0


@dataclass(frozen=True)
class Ending:
    """`best` was solved at the result. `last` has steps, and `predicted` is the residual at its
    minimum. `failure` says why the search did not converge, and `exchangeable` are the coordinates
    whose left and right make no difference."""

    best: Surrogate
    last: Surrogate
    predicted: Reals
    failure: str = ""
    exchangeable: tuple[int, ...] = ()


class Search:
    """`report` is called after each round. `check` may raise to stop the search."""

    def __init__(
        self,
        maker: SurrogateMaker,
        report: Callable[[str, Surrogate], None],
        check: Callable[[], None],
    ) -> None:
        self._maker, self._report, self._check = maker, report, check
        self._coordinates, self._sets = maker.coordinates, maker.problem.sets
        self._radius, self._rounds, self._stage = _FIRST_RADIUS, 0, "rough"
        self._tolerance = max(maker.solutions.tolerance, _ROUGH_TOLERANCE)

    def run(self) -> Ending:
        """Raises `Unsolved` if the solver fails before there is anything to report."""
        effort = Effort(
            self._tolerance, _WIDE_MARGIN, [np.full(len(d), np.inf) for d in self._sets]
        )
        first = self._first(self._coordinates.start(), effort)
        self._report("guess", first)
        near, has_moved = self._rough(first, effort)
        mirror = self._mirror(near)
        if mirror and square(mirror.residual) < square(near.residual) - _ambiguity(near, mirror):
            self._radius = _FIRST_RADIUS
            near = self._descend(mirror).best
        self._stage, self._tolerance = "fine", self._fine_tolerance(near)
        self._radius = min(max(self._radius, 0.1), 0.3)
        ending = self._descend(self._solved(near.x, near, near.residual))
        if not has_moved and _is_unmoved(ending.best, near).all():
            cause = "it never moved, as the model does not respond to the free values there"
            ending = replace(ending, failure=ending.failure or f"{cause}: try another guess")
        return replace(ending, exchangeable=self._exchangeable(ending.best))

    def _first(self, x: Reals, effort: Effort) -> Surrogate:
        """Nobody can guess the scale of arbitrary units, so one that is far off is not kept."""
        first, shifts = self._maker.solved(x, effort), np.zeros(len(x))
        for patch in first.patches:
            scan = patch.scan
            if scan.data.unit.text != ARBITRARY or not scan.is_free("scale"):
                continue
            model = np.ptp(
                scan.numbers(self._coordinates.values(x))["scale"] * patch.signal(x, scan)
            )
            ratio = np.ptp(scan.data.readings[scan.rows]) / model if model else 0.0
            if ratio and not 1 / _FAR_OFF < ratio < _FAR_OFF:
                shifts[scan.values["scale"].unknown] = math.log(ratio)
        if not shifts.any():
            return first
        return self._maker.solved(self._coordinates.settled(x + shifts), effort)

    def _rough(self, first: Surrogate, effort: Effort) -> tuple[Surrogate, bool]:
        """Where the rough stage ends, and whether it moved at all.

        A value that stays at its start may be at its best, or on a ridge or a plateau. A second
        start beside it tells which.
        """
        near = self._descend(first).best
        is_unmoved = _is_unmoved(near, first)
        if not is_unmoved.all():  # a reading is linear in these, so they cannot be stuck
            is_unmoved &= ~self._coordinates.named(*READOUT)
        if not is_unmoved.any():
            return near, True
        self._radius = _FIRST_RADIUS
        with suppress(Unsolved):
            aside = self._maker.solved(self._coordinates.aside(near.x, is_unmoved), effort)
            other = self._descend(aside).best
            gain = square(near.residual) - square(other.residual)
            has_moved = not (is_unmoved.all() and _is_unmoved(other, aside).all())
            return other if gain > _ambiguity(near, other) else near, has_moved
        return near, not is_unmoved.all()

    def _descend(self, current: Surrogate) -> Ending:
        ending = Ending(current, current, current.residual)
        if not len(self._coordinates):
            return ending
        for done in range(MOST_ROUNDS[self._stage]):
            try:
                self._maker.take_steps(ending.best)
            except Unsolved as failure:
                if not done:
                    raise
                return replace(ending, failure=f"the solver fails next to it ({failure})")
            ending, is_over = self._round(ending.best)
            if is_over:
                return ending
        return replace(ending, failure=f"it still moved after {self._rounds} rounds")

    def _round(self, last: Surrogate) -> tuple[Ending, bool]:
        """One move, tried ever shorter until the solver confirms it; and whether to stop."""
        self._rounds += 1
        cause = "no move lowers the residual"
        # Less than this gain is not worth another round.
        share = 0 if self._stage == "fine" else _NEGLIGIBLE_IN_ROUGH
        negligible = max(last.variance, share * square(last.residual))
        while True:
            x = self._minimum(last)
            predicted, length = last.residuals()(x), np.abs((x - last.x) / self._ranges(last)).max()
            gain = square(last.residual) - square(predicted)
            is_inside = length < 0.98 * self._radius
            try:
                current = self._solved(x, last, predicted)
            except Unsolved as failure:
                cause = f"the solver fails where it leads ({failure})"
            else:
                earned = square(last.residual) - square(current.residual)
                ambiguity = _ambiguity(last, current)
                if earned <= negligible and gain <= ambiguity and length > _SIZEABLE:
                    # What is left to gain is lost in the errors of the model.
                    return Ending(current if earned > -negligible else last, last, predicted), True
                if earned >= 0.1 * gain - ambiguity:
                    break
            if gain <= negligible:
                # After long moves that failed, a short one gains little for lack of room.
                is_stuck = not is_inside and length < _SIZEABLE
                return Ending(last, last, predicted, cause * is_stuck), True
            self._radius = min(self._radius, length) / 3
            if self._radius < _SMALLEST_RADIUS:
                return Ending(last, last, predicted, cause), True
        self._report(self._stage, current)

        if gain > negligible and earned < 0.25 * gain:
            self._radius = min(self._radius, max(length, 0.1)) / 2
        elif not is_inside:
            self._radius = min(2 * self._radius, _LARGEST_RADIUS)
        is_idle = gain <= negligible and (is_inside or length > _SIZEABLE)
        is_arrived = is_inside and self._is_confirmed(last, current, predicted, negligible)
        return Ending(current, last, predicted), is_idle or is_arrived

    def _is_confirmed(
        self, last: Surrogate, current: Surrogate, predicted: Reals, negligible: float
    ) -> bool:
        """Whether the solver found what the surrogate foresaw, so that new steps would too."""
        errors = square(last.errors) + square(current.errors)
        moves = [abs(current.x - last.x)[i] / p.reach[i] for p in last.patches for i in p.stepped]
        is_close = max(moves, default=0) <= (_CLOSE if self._stage == "fine" else 3 * _CLOSE)
        is_searching = current.effort.margin == _WIDE_MARGIN
        return (
            is_close
            and not is_searching
            and square(current.residual - predicted) <= 2 * errors + negligible
        )

    def _minimum(self, last: Surrogate) -> Reals:
        minimiser = Minimiser(
            last, self._coordinates, self._radius * self._ranges(last), self._check
        )
        if self._stage == "fine":
            return minimiser.nearest(last.variance)
        return minimiser.lowest(last.effort.margin == _WIDE_MARGIN)

    def _ranges(self, surrogate: Surrogate) -> Reals:
        """How far each coordinate may move, in trust radii."""
        ranges = np.where(self._coordinates.is_logarithmic, _FACTOR_RANGE, _OFFSET_RANGE)
        ranges[self._coordinates.named(*READOUT)] = np.inf
        for patch in surrogate.patches:
            for index in patch.stepped:
                ranges[index] = min(ranges[index], patch.reach[index])
        return ranges

    def _solved(self, x: Reals, near: Surrogate, residual: Reals) -> Surrogate:
        """As accurately as it pays, if this is the residual to expect."""
        allowed = []
        for data in self._sets:
            share = _SHARE_OF_RESIDUAL[self._stage] * rms(near.of_set(residual, data.number))
            share = max(share, _FINEST_SHARE * data.amplitude / data.spreads.max())
            allowed.append(float(f"{share:.2g}") * data.spreads)
        margin = _WIDE_MARGIN if self._is_lost(residual) else _MARGINS[self._stage]
        return self._maker.solved(x, Effort(self._tolerance, margin, allowed))

    def _is_lost(self, residual: Reals) -> bool:
        """Whether so much is unexplained that the next round should look for the resonances."""
        whole = sum(square((d.readings - d.readings.mean()) / d.spreads) for d in self._sets)
        is_early = self._stage == "rough" and self._rounds < _SEARCHING_ROUNDS
        return is_early and square(residual) > _LOST * whole + 2 * len(residual)

    def _fine_tolerance(self, near: Surrogate) -> float:
        """The config's, or else the loosest that is below the residual."""
        problem, usual = self._maker.problem, self._maker.solutions.tolerance
        if problem.settings and problem.settings.mapping(["tolerance"], lenient=True):
            return usual
        limits = []
        for data in self._sets:
            own = near.of_set(near.residual, data.number)
            # White noise averages out, and asks more of the solver than a misfit of its size.
            share = min(0.3 * math.sqrt(near.redundancies[data.number]), 1)
            limits.append(share * rms(own * data.spreads) / data.amplitude)
        return next((own for own in _FINE_TOLERANCES if usual < own <= min(limits)), usual)

    def _mirror(self, near: Surrogate) -> Surrogate | None:
        """With left and right exchanged, which no path downhill may lead to."""
        x = self._coordinates.mirrored(near.x)
        with suppress(Unsolved):
            return None if x is None else self._solved(x, near, near.residual)
        return None

    def _exchangeable(self, best: Surrogate) -> tuple[int, ...]:
        mirror = self._mirror(best)
        if not mirror:
            return ()
        rise = square(mirror.residual) - square(best.residual)
        # At a bias, a mirror image that is close by is the same solution.
        is_same = np.abs(mirror.x - best.x).max() < _CLOSE and any(
            np.any(patch.points["bias"]) for patch in best.patches
        )
        if is_same or rise > 3 * best.variance + _ambiguity(best, mirror):
            return ()
        return tuple(index for pair in self._coordinates.pairs for index in pair)


def _ambiguity(first: Surrogate, second: Surrogate) -> float:
    """The difference of their squared residuals that their errors could explain."""
    errors = math.sqrt(square(first.errors) + square(second.errors))
    return (errors + math.sqrt(first.variance)) ** 2


def _is_unmoved(end: Surrogate, start: Surrogate) -> np.ndarray:
    return np.abs(end.x - start.x) < _UNMOVED
