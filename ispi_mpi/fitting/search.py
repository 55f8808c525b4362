"""The search: solve, minimise the surrogate, and solve again where that ends.

A trust region limits each move, and shrinks if the solver does not confirm the gain. A rough stage
with few nodes gets close, and a fine one gives the result. The fine stage takes new slopes, or a
tighter tolerance, only where that can change a value or its error.

From a poor guess, a peak of the model may miss that of the data, and then no gradient leads there.
So the first rounds then also try many positions, and blur model and data alike.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import Reals
from . import tuning
from .covariance import Sensitivity
from .patch import Effort
from .problem import READOUT, DataSet, Scan
from .residuals import Minimiser, likeness, square
from .solutions import Unsolved
from .surrogate import Surrogate, SurrogateMaker, rms


@dataclass(frozen=True)
class Ending:
    """`best` is at the result. `last` has slopes, and `predicted` is the residual at its minimum.
    `failure` says why the search did not converge, and `exchangeable` are the coordinates whose
    left and right make no difference. `sensitivity` is that of `last`, if any value is free."""

    best: Surrogate
    last: Surrogate
    predicted: Reals
    failure: str = ""
    exchangeable: tuple[int, ...] = ()
    sensitivity: Sensitivity | None = None

    @classmethod
    def at(cls, surrogate: Surrogate) -> "Ending":
        return cls(surrogate, surrogate, surrogate.residual)


def first_surrogate(maker: SurrogateMaker, is_placed: bool) -> Surrogate:
    """Solve roughly at the guess. Unless its resonances are known to be in place, the nodes cover
    a wide range around it. Raises `Unsolved`."""
    margin = tuning.MARGINS["rough"] if is_placed else tuning.WIDE_MARGIN
    return maker.solved(maker.coordinates.start(), _first_effort(maker, margin))


def _first_effort(maker: SurrogateMaker, margin: float) -> Effort:
    tolerance = max(maker.solutions.tolerance, tuning.ROUGH_TOLERANCE)
    return Effort(tolerance, margin, [np.full(len(data), np.inf) for data in maker.problem.sets])


def is_lost(sets: Sequence[DataSet], residual: Reals) -> bool:
    """Whether so much is unexplained that the resonances may be in the wrong places."""
    whole = sum(square((d.readings - d.readings.mean()) / d.spreads) for d in sets)
    return square(residual) > tuning.UNEXPLAINED * whole + 2 * len(residual)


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
        self._radius, self._rounds, self._stage = tuning.FIRST_RADIUS, 0, "rough"
        self._tolerance = max(maker.solutions.tolerance, tuning.ROUGH_TOLERANCE)
        # Whether the latest slopes are from steps to both sides.
        self._has_fine_slopes = False
        # In the fine stage, that of the latest surrogate with slopes.
        self._sensitivity: Sensitivity | None = None

    def run(self, first: Surrogate, is_placed: np.ndarray) -> Ending:
        """Search from `first`. The coordinates that are `is_placed` start from a fit of their own.

        Raises `Unsolved` if the solver fails before there is anything to report.
        """
        self._report("guess", first)
        near, has_moved = self._rough(first, is_placed)
        mirror = self._mirror(near)
        if mirror and square(mirror.residual) < square(near.residual) - _ambiguity(near, mirror):
            self._radius = tuning.FIRST_RADIUS
            near, mirror = self._descend(mirror).best, near
        is_apart = bool(mirror and _is_worse(mirror, near, tuning.FAR_WORSE))
        self._stage, self._tolerance = "fine", self._maker.solutions.tolerances[0]
        self._radius = min(max(self._radius, 0.1), 0.3)
        ending = self._descend(self._solved(near.x, near, near.residual), near)
        if not has_moved and _is_unmoved(ending.best, near).all():
            cause = "it never moved, as the model does not respond to the free values there"
            ending = replace(ending, failure=ending.failure or f"{cause}: try another guess")
        exchangeable = () if is_apart else self._exchangeable(ending.best)
        return replace(ending, exchangeable=exchangeable, sensitivity=self._sensitivity)

    def _rough(self, first: Surrogate, is_placed: np.ndarray) -> tuple[Surrogate, bool]:
        """Where the rough stage ends, and whether it moved at all.

        A value that stays at its start may be at its best, or on a ridge or a plateau. A second
        start beside it tells which.
        """
        near = self._descend(first).best
        is_unmoved = _is_unmoved(near, first) & ~is_placed
        if not is_unmoved.all():  # a reading is linear in these, so they cannot be stuck
            is_unmoved &= ~self._coordinates.named(*READOUT)
        if not is_unmoved.any():
            return near, True
        self._radius = tuning.FIRST_RADIUS
        with suppress(Unsolved):
            aside = self._maker.solved(self._coordinates.aside(near.x, is_unmoved), first.effort)
            other = self._descend(aside).best
            gain = square(near.residual) - square(other.residual)
            has_moved = not (is_unmoved.all() and _is_unmoved(other, aside).all())
            return other if gain > _ambiguity(near, other) else near, has_moved
        return near, not is_unmoved.all()

    def _descend(self, current: Surrogate, earlier: Surrogate | None = None) -> Ending:
        """Go from round to round. The slopes of an `earlier` surrogate may serve the first."""
        ending = Ending.at(current)
        if not len(self._coordinates):
            return ending if self._stage == "rough" else Ending.at(self._compared(current))
        for done in range(tuning.MOST_ROUNDS[self._stage]):
            try:
                self._give_slopes(ending.best, earlier)
            except Unsolved as failure:
                if not done:
                    raise
                return replace(ending, failure=f"the solver fails next to it ({failure})")
            ending, is_over = self._round(ending.best)
            if is_over:
                return ending
            earlier = ending.last
        return replace(ending, failure=f"it still moved after {self._rounds} rounds")

    def _compared(self, current: Surrogate) -> Surrogate:
        """With nothing to fit, the solver need only be well below the residual."""
        for tolerance in self._maker.solutions.tolerances[1:]:
            if rms(current.errors[0]) < tuning.FAIR_PART * rms(current.residual):
                break
            self._tolerance = tolerance
            current = self._solved(current.x, current, current.residual)
        return current

    def _give_slopes(self, current: Surrogate, earlier: Surrogate | None) -> None:
        """The fine stage takes the cheapest that are good enough: those of the `earlier` surrogate,
        or new ones at its few nodes, or new ones at all nodes."""
        if self._stage == "rough":
            self._maker.take_steps(current, 1)
            return
        if earlier and self._maker.borrow(current, earlier):
            if self._has_fine_slopes and current.distance <= tuning.CLOSE:
                return
            if self._has_clear_slopes(current):
                return
        if earlier and tuning.FEWER_NODES * earlier.node_count < current.node_count:
            coarse = self._maker.solved(current.x, earlier.effort, earlier)
            self._maker.take_steps(coarse, 2)
            self._has_fine_slopes = self._maker.borrow(current, coarse) and self._has_clear_slopes(
                current
            )
            if self._has_fine_slopes:
                return
        self._maker.take_steps(current, 2)
        self._sensitivity, self._has_fine_slopes = Sensitivity(current), True

    def _has_clear_slopes(self, current: Surrogate) -> bool:
        self._sensitivity = found = Sensitivity(current)
        if all(patch.is_of_nrg for patch in current.patches):  # each step takes seconds
            return math.sqrt(current.variance) > tuning.NOT_FIXED * found.doubtful_effect
        return found.slope_error <= tuning.SLOPE_ERROR

    def _round(self, last: Surrogate) -> tuple[Ending, bool]:
        """One move, tried ever shorter until the solver confirms it; and whether to stop."""
        self._rounds += 1
        cause = "no move lowers the residual"
        # Less than this gain is not worth another round.
        share = 0 if self._stage == "fine" else tuning.NEGLIGIBLE_IN_ROUGH
        negligible = max(last.variance, share * square(last.residual))
        while True:
            moved = last.moved(self._minimum(last))
            x, predicted = moved.x, moved.residual
            length = np.abs((x - last.x) / self._ranges(last)).max()
            gain = square(last.residual) - square(predicted)
            is_inside = length < 0.98 * self._radius
            if is_inside and self._tolerance == last.effort.tolerance:
                self._tighten(moved)
            is_tightened = self._tolerance < last.effort.tolerance
            if is_inside and not is_tightened and self._needs_no_solve(last, moved):
                self._report(self._stage, moved)
                return Ending(moved, last, predicted), True
            try:
                current = self._solved(x, last, predicted)
            except Unsolved as failure:
                cause = f"the solver fails where it leads ({failure})"
            else:
                earned = square(last.residual) - square(current.residual)
                ambiguity = _ambiguity(last, current)
                is_lost_in_errors = earned <= negligible and gain <= ambiguity
                if is_lost_in_errors and length > tuning.SIZEABLE and not is_tightened:
                    return Ending(current if earned > -negligible else last, last, predicted), True
                if earned >= 0.1 * gain - ambiguity:
                    break
            if gain <= negligible:
                # After long moves that failed, a short one gains little for lack of room.
                is_stuck = not is_inside and length < tuning.SIZEABLE
                return Ending(last, last, predicted, cause if is_stuck else ""), True
            self._radius = min(self._radius, length) / 3
            if self._radius < tuning.SMALLEST_RADIUS:
                return Ending(last, last, predicted, cause), True
        self._report(self._stage, current)

        if gain > negligible and earned < 0.25 * gain:
            self._radius = min(self._radius, max(length, 0.1)) / 2
        elif not is_inside:
            self._radius = min(2 * self._radius, tuning.LARGEST_RADIUS)
        is_idle = gain <= negligible and (is_inside or length > tuning.SIZEABLE)
        return Ending(current, last, predicted), is_idle and not is_tightened

    def _needs_no_solve(self, last: Surrogate, moved: Surrogate) -> bool:
        """Whether a move is so short that the surrogate's word for it is enough."""
        if not (sensitivity := self._sensitivity):  # the fine stage begins with a solve there
            return last.effort.margin != tuning.WIDE_MARGIN and moved.distance <= tuning.NEAR
        step = moved.x - last.x
        deviations = sensitivity.uncertainty(moved, moved.residual).deviations
        is_covered = np.abs(step) <= last.effort.margin + deviations
        is_covered |= self._coordinates.named(*READOUT)
        # The move is wrong by the errors of the slopes, which grow along it.
        error = np.hypot(sensitivity.move_error(step), step * last.length_of(step))
        return bool(is_covered.all() and np.all(error <= tuning.FAIR_PART * deviations))

    def _tighten(self, best: Surrogate) -> None:
        """Take the next tolerance if that would shrink the error of some value by much, or if the
        solver's error hides a combination that the data would fix well."""
        tighter = [own for own in self._maker.solutions.tolerances if own < self._tolerance]
        if not (tighter and (sensitivity := self._sensitivity)):
            return
        rest, errors_then = np.diag(sensitivity.of_rest(best)), best.solver_errors_at(tighter[0])
        now, then = (
            rest + np.diag(sensitivity.of_solver(best, errors))
            for errors in (best.errors[0], errors_then)
        )
        is_fixed = np.sqrt(then) + np.linalg.norm(sensitivity.unfixed, axis=1) < tuning.NOT_FIXED
        if np.any(is_fixed & (now > tuning.WORTH_TIGHTENING**2 * then)):
            self._tolerance = tighter[0]
        is_hidden = math.sqrt(best.variance) < tuning.WELL_FIXED * sensitivity.doubtful_effect
        if is_hidden and square(errors_then) < square(best.errors[0]) / 2:
            self._tolerance, self._has_fine_slopes = tighter[0], False

    def _minimum(self, last: Surrogate) -> Reals:
        reach = self._radius * self._ranges(last)
        minimiser = Minimiser(self._coordinates, last.x, reach, self._check)
        shares = 1.0 * ~self._coordinates.named(*READOUT)
        if self._sensitivity:
            return self._nearest(last, minimiser, shares, self._sensitivity.unfixed.T)
        return self._lowest(last, minimiser, shares)

    def _nearest(
        self, last: Surrogate, minimiser: Minimiser, shares: Reals, unfixed: Reals
    ) -> Reals:
        """The local minimum. The `unfixed` combinations stay, unless moving them gains more than
        the errors of the model could."""
        whole, residuals = square(last.residual) or 1.0, last.residuals()
        weights = min(last.variance, 1e-3 * whole) * shares
        ftol = max(tuning.SHARE_OF_VARIANCE * last.variance / whole, 1e-8)
        found = minimiser.descended(residuals, last.x, weights, ftol)
        if not len(unfixed):
            return found
        held = replace(minimiser, held=unfixed).descended(residuals, last.x, weights, ftol)
        gain = square(residuals(held)) - square(residuals(found))
        return found if gain > square(last.errors) + tuning.CLEAR**2 else held

    def _lowest(self, last: Surrogate, minimiser: Minimiser, shares: Reals) -> Reals:
        """Fit a subset of the points roughly. While searching, try several starting values."""
        scans = [scan.thinned(tuning.FEW_POINTS) for scan in last.scans]
        residuals, starts = last.residuals(scans), [last.x]
        is_searching = last.effort.margin == tuning.WIDE_MARGIN
        if is_searching and self._coordinates.named(*tuning.PLACING).any():
            blurs = list(map(residuals.blurred, tuning.BLURS))
            placings = self._placings(last, scans, minimiser)
            starts += [minimiser.unblurred(blurs, x, shares) for x in placings]
        found = (
            minimiser.descended(residuals, x, 1e-4 * square(residuals(x)) * shares, 1e-3)
            for x in starts
        )
        return min(found, key=lambda x: square(residuals(x)))

    def _placings(self, last: Surrogate, scans: list[Scan], minimiser: Minimiser) -> list[Reals]:
        """The starts whose signal is most like the data in shape. Values of one name move alike."""
        spans = np.array(
            [self._coordinates.named(name) * span for name, span in tuning.PLACING.items()]
        )
        shifts = np.random.default_rng(0).uniform(-1, 1, (tuning.TRIALS, len(spans))) @ spans
        trials, values = (
            np.clip(last.x + shifts, *minimiser.bounds),
            self._coordinates.values(last.x),
        )
        likenesses = np.zeros(len(trials))
        for patch, scan in zip(last.patches, scans):
            self._check()
            signals = np.array([patch.signal(x, scan) for x in trials])
            likenesses += likeness(scan, signals, np.sign(scan.numbers(values)["scale"]))
        return list(trials[np.argsort(-likenesses, kind="stable")[: tuning.STARTS]])

    def _ranges(self, surrogate: Surrogate) -> Reals:
        """How far each coordinate may move, in trust radii."""
        ranges = np.where(
            self._coordinates.is_logarithmic, tuning.FACTOR_RANGE, tuning.OFFSET_RANGE
        )
        ranges[self._coordinates.named(*READOUT)] = np.inf
        for patch in surrogate.patches:
            for index in patch.stepped:
                ranges[index] = min(ranges[index], patch.reach[index])
        return ranges

    def _solved(self, x: Reals, near: Surrogate, residual: Reals) -> Surrogate:
        """Solve at `x`, to a share of the `residual` that is expected there."""
        allowed = []
        for data in self._sets:
            share = tuning.SHARE_OF_RESIDUAL[self._stage]
            if self._stage == "fine":  # noise averages out between two nodes, and this does not
                nodes = sum(len(p.sampling.values) for p in near.patches if p.scan.data is data)
                independent = len(data) / near.redundancies[data.number]
                share = min(share, tuning.FAIR_PART * math.sqrt(nodes / independent))
            share *= rms(near.of_set(residual, data.number))
            share = max(share, tuning.FINEST_SHARE * data.amplitude / data.spreads.max())
            allowed.append(float(f"{share:.2g}") * data.spreads)
        is_early = self._stage == "rough" and self._rounds < tuning.SEARCHING_ROUNDS
        is_searching = is_early and is_lost(self._sets, residual)
        margin = tuning.WIDE_MARGIN if is_searching else tuning.MARGINS[self._stage]
        # Nodes that were chosen for nearly the same points save several batches.
        is_near = near.effort.margin != tuning.WIDE_MARGIN and near.is_near(x)
        effort = Effort(self._tolerance, margin, allowed)
        return self._maker.solved(x, effort, near if is_near else None)

    def _mirror(self, near: Surrogate) -> Surrogate | None:
        """Solve with left and right exchanged, since no descent may lead to that device."""
        if (x := self._coordinates.mirrored(near.x)) is None:
            return None
        with suppress(Unsolved):
            coarse = self._maker.solved(x, _first_effort(self._maker, tuning.MARGINS[self._stage]))
            is_apart = _is_worse(coarse, near, tuning.FAR_WORSE)
            return coarse if is_apart else self._solved(x, near, near.residual)
        return None

    def _exchangeable(self, best: Surrogate) -> tuple[int, ...]:
        mirror = self._mirror(best)
        if not mirror:
            return ()
        # At a bias, a mirror image that is close by is the same solution.
        is_same = np.abs(mirror.x - best.x).max() < tuning.CLOSE and any(
            np.any(patch.points["bias"]) for patch in best.patches
        )
        if is_same or _is_worse(mirror, best):
            return ()
        return tuple(index for pair in self._coordinates.pairs for index in pair)


def _ambiguity(first: Surrogate, second: Surrogate) -> float:
    """The difference of their squared residuals that their errors could explain."""
    errors = math.sqrt(square(first.errors) + square(second.errors))
    return (errors + math.sqrt(first.variance)) ** 2


def _is_worse(first: Surrogate, second: Surrogate, factor: float = 1.0) -> bool:
    """Whether the first has the larger residual, by `factor` times what would be significant."""
    rise = square(first.residual) - square(second.residual)
    return rise > factor * (3 * second.variance + _ambiguity(second, first))


def _is_unmoved(end: Surrogate, start: Surrogate) -> np.ndarray:
    return np.abs(end.x - start.x) < tuning.UNMOVED
