"""The search: solve, minimise the surrogate, and solve again where that ends.

A trust region limits each move, and shrinks if the solver does not confirm the gain. A rough stage
with a loose tolerance gets close, and a fine one gives the result.

From a poor guess, a peak of the model may miss that of the data, and then no gradient leads there.
So the first rounds also try many positions, and blur model and data alike.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from ..model.arrays import Reals
from . import tuning
from .problem import ARBITRARY, READOUT, Coordinates, Scan
from .solutions import Unsolved
from .surrogate import Effort, Residuals, Surrogate, SurrogateMaker, rms, square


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
        self._radius, self._rounds, self._stage = tuning.FIRST_RADIUS, 0, "rough"
        self._tolerance = max(maker.solutions.tolerance, tuning.ROUGH_TOLERANCE)

    def run(self) -> Ending:
        """Raises `Unsolved` if the solver fails before there is anything to report."""
        effort = Effort(
            self._tolerance, tuning.WIDE_MARGIN, [np.full(len(d), np.inf) for d in self._sets]
        )
        first = self._first(self._coordinates.start(), effort)
        self._report("guess", first)
        near, has_moved = self._rough(first, effort)
        mirror = self._mirror(near)
        if mirror and square(mirror.residual) < square(near.residual) - _ambiguity(near, mirror):
            self._radius = tuning.FIRST_RADIUS
            near = self._descend(mirror).best
        self._stage, self._tolerance = "fine", self._fine_tolerance(near)
        self._radius = min(max(self._radius, 0.1), 0.3)
        ending = self._descend(self._solved(near.x, near, near.residual))
        if not has_moved and _is_unmoved(ending.best, near).all():
            cause = "it never moved, as the model does not respond to the free values there"
            ending = replace(ending, failure=ending.failure or f"{cause}: try another guess")
        return replace(ending, exchangeable=self._exchangeable(ending.best))

    def _first(self, x: Reals, effort: Effort) -> Surrogate:
        """Solve at the start. A scale for arbitrary units that is far off is corrected first."""
        first, shifts = self._maker.solved(x, effort), np.zeros(len(x))
        for patch in first.patches:
            scan = patch.scan
            if scan.data.unit.text != ARBITRARY or not scan.is_free("scale"):
                continue
            model = np.ptp(
                scan.numbers(self._coordinates.values(x))["scale"] * patch.signal(x, scan)
            )
            ratio = np.ptp(scan.data.readings[scan.rows]) / model if model else 0.0
            if ratio and not 1 / tuning.FAR_OFF < ratio < tuning.FAR_OFF:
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
        self._radius = tuning.FIRST_RADIUS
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
        for done in range(tuning.MOST_ROUNDS[self._stage]):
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
        share = 0 if self._stage == "fine" else tuning.NEGLIGIBLE_IN_ROUGH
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
                if earned <= negligible and gain <= ambiguity and length > tuning.SIZEABLE:
                    # What is left to gain is lost in the errors of the model.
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
        is_arrived = is_inside and self._is_confirmed(last, current, predicted, negligible)
        return Ending(current, last, predicted), is_idle or is_arrived

    def _is_confirmed(
        self, last: Surrogate, current: Surrogate, predicted: Reals, negligible: float
    ) -> bool:
        """Whether the solver found what the surrogate foresaw, so that new steps would too."""
        errors = square(last.errors) + square(current.errors)
        moves = [abs(current.x - last.x)[i] / p.reach[i] for p in last.patches for i in p.stepped]
        is_close = max(moves, default=0) <= (
            tuning.CLOSE if self._stage == "fine" else 3 * tuning.CLOSE
        )
        is_searching = current.effort.margin == tuning.WIDE_MARGIN
        return (
            is_close
            and not is_searching
            and square(current.residual - predicted) <= 2 * errors + negligible
        )

    def _minimum(self, last: Surrogate) -> Reals:
        minimiser = _Minimiser(
            last, self._coordinates, self._radius * self._ranges(last), self._check
        )
        if self._stage == "fine":
            return minimiser.nearest(last.variance)
        return minimiser.lowest(last.effort.margin == tuning.WIDE_MARGIN)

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
            share = tuning.SHARE_OF_RESIDUAL[self._stage] * rms(near.of_set(residual, data.number))
            share = max(share, tuning.FINEST_SHARE * data.amplitude / data.spreads.max())
            allowed.append(float(f"{share:.2g}") * data.spreads)
        margin = tuning.WIDE_MARGIN if self._is_lost(residual) else tuning.MARGINS[self._stage]
        return self._maker.solved(x, Effort(self._tolerance, margin, allowed))

    def _is_lost(self, residual: Reals) -> bool:
        """Whether so much is unexplained that the next round should look for the resonances."""
        whole = sum(square((d.readings - d.readings.mean()) / d.spreads) for d in self._sets)
        is_early = self._stage == "rough" and self._rounds < tuning.SEARCHING_ROUNDS
        return is_early and square(residual) > tuning.UNEXPLAINED * whole + 2 * len(residual)

    def _fine_tolerance(self, near: Surrogate) -> float:
        """The config's tolerance, or else the loosest that is below the residual."""
        usual = self._maker.solutions.tolerance
        if self._maker.problem.has_tolerance:
            return usual
        limits = []
        for data in self._sets:
            own = near.of_set(near.residual, data.number)
            # White noise averages out, and asks more of the solver than a misfit of its size.
            share = min(0.3 * math.sqrt(near.redundancies[data.number]), 1)
            limits.append(share * rms(own * data.spreads) / data.amplitude)
        return next((own for own in tuning.FINE_TOLERANCES if usual < own <= min(limits)), usual)

    def _mirror(self, near: Surrogate) -> Surrogate | None:
        """Solve with left and right exchanged, since no descent may lead to that device."""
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
        is_same = np.abs(mirror.x - best.x).max() < tuning.CLOSE and any(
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
    return np.abs(end.x - start.x) < tuning.UNMOVED


class _Minimiser:
    """Finds the minimum of a surrogate within `reach`. `check` is called often, and may raise."""

    def __init__(
        self,
        surrogate: Surrogate,
        coordinates: Coordinates,
        reach: Reals,
        check: Callable[[], None],
    ) -> None:
        self._surrogate, self._coordinates, self._check = surrogate, coordinates, check
        self._lowest = np.maximum(coordinates.lowest, surrogate.x - reach)
        self._highest = np.minimum(coordinates.highest, surrogate.x + reach)

    def nearest(self, variance: float) -> Reals:
        """The local minimum. A rise of the squared residual by `variance` is not significant."""
        residuals = self._surrogate.residuals()
        weight = min(variance, 1e-3 * square(self._surrogate.residual))
        return self._descended(residuals, self._surrogate.x, weight, 1e-7)

    def lowest(self, is_searching: bool) -> Reals:
        """Fit a subset of the points roughly. With `is_searching`, try several starting values."""
        scans = [scan.thinned(tuning.FEW_POINTS) for scan in self._surrogate.scans]
        residuals, starts = self._surrogate.residuals(scans), [self._surrogate.x]
        if is_searching and self._coordinates.named(*tuning.PLACING).any():
            blurs = [[_averages(scan, width) for scan in scans] for width in tuning.BLURS]
            starts += [
                self._unblurred(residuals, blurs, x) for x in self._placings(scans, blurs[0])
            ]
        found = (self._descended(residuals, x, 1e-4 * square(residuals(x)), 1e-3) for x in starts)
        return min(found, key=lambda x: square(residuals(x)))

    def _descended(self, function: Residuals, start: Reals, weight: float, ftol: float) -> Reals:
        # Regularise the values that the data do not fix. The penalty vanishes at convergence.
        penalties = math.sqrt(weight) * ~self._coordinates.named(*READOUT)

        def penalised(x: Reals) -> Reals:
            self._check()
            return np.concatenate([function(x), penalties * (x - self._surrogate.x)])

        def slopes(x: Reals) -> Reals:
            return np.concatenate([function.jacobian(x, self._highest), np.diag(penalties)])

        start = np.clip(start, self._lowest, self._highest)
        if not np.isfinite(penalised(start)).all():
            return self._surrogate.x
        # SciPy's first step is as long as its starting vector. Ours is zero or, on a bound, nearly
        # so, and so short a step would end the descent at once.
        origin = start - 1
        found = least_squares(
            lambda moved: penalised(origin + moved), start - origin,
            lambda moved: slopes(origin + moved), (self._lowest - origin, self._highest - origin),
            x_scale="jac", ftol=ftol, max_nfev=40,
        )  # fmt: skip
        return self._coordinates.settled(origin + found.x)

    def _unblurred(self, residuals: Residuals, blurs: list[list[Reals]], x: Reals) -> Reals:
        for matrices in blurs:
            blurred = residuals.averaged(matrices)
            x = self._descended(blurred, x, 3e-3 * square(blurred(x)), 1e-2)
        return x

    def _placings(self, scans: Sequence[Scan], matrices: list[Reals]) -> list[Reals]:
        """The starts whose signal is most like the data in shape. Values of one name move alike."""
        spans = np.array(
            [self._coordinates.named(name) * span for name, span in tuning.PLACING.items()]
        )
        shifts = np.random.default_rng(0).uniform(-1, 1, (tuning.TRIALS, len(spans))) @ spans
        trials = np.clip(self._surrogate.x + shifts, self._lowest, self._highest)
        misfits = np.zeros(len(trials))
        for patch, scan, matrix in zip(self._surrogate.patches, scans, matrices):
            self._check()
            data, rows = scan.data, scan.rows
            matrix = matrix / data.spreads[rows]
            shapes = matrix @ np.nan_to_num([patch.signal(x, scan) for x in trials]).T
            plain = [np.ones(len(rows)), data.column(data.slope_key)[rows]]
            basis = np.linalg.qr(matrix @ np.transpose(plain))[0]
            target = np.sign(scan.values["scale"].number) if "scale" in scan.values else 1
            target = target * matrix @ data.readings[rows]
            shapes, target = (own - basis @ (basis.T @ own) for own in (shapes, target))
            overlaps = np.maximum(target @ shapes, 0) / (np.linalg.norm(shapes, axis=0) + 1e-300)
            misfits -= overlaps**2
        return list(trials[np.argsort(misfits, kind="stable")[: tuning.STARTS]])


def _averages(scan: Scan, width: float) -> Reals:
    """A row of Gaussian weights around each of some points."""
    data = scan.data
    places = np.column_stack([data.column(key) / np.ptp(data.column(key)) for key in data.swept])
    distances = cdist(
        places[scan.thinned(tuning.BLUR_CENTRES).rows], places[scan.rows], "sqeuclidean"
    )
    weights = np.exp(-distances / (2 * width**2))
    return weights / weights.sum(axis=1, keepdims=True) * np.sqrt(len(scan) / len(weights))
