"""The minimum of a surrogate within bounds, by SciPy's least squares.

From a poor guess, a peak of the model may miss that of the data, and then no gradient leads there.
So further starts are found by trying many positions, and by blurring model and data alike.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from ..model.arrays import Reals
from .coordinates import Coordinates
from .keys import READOUT
from .scans import Scan
from .surrogate import Residuals, Surrogate, square

# The values that place the resonances among the data, and how far their coordinates are tried.
_PLACING = {
    "U": 0.5, "lever_arm": 0.5, "gate_offset": 1.5, "gate": 1.5, "E0": 0.5, "epsilon0": 0.5,
    "bias_offset": 0.5, "bias_split": 0.3,
}  # fmt: skip
_TRIALS, _STARTS = 300, 3
# Widths of the blur, in units of each swept key's range.
_BLURS = (1 / 15, 1 / 45)
_CENTRES = 150
_FEW_POINTS = 1500


class Minimiser:
    """`check` is called often, and may raise."""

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
        """The local one. `variance` is the rise of the squared residual that means nothing."""
        residuals = self._surrogate.residuals()
        stiffness = min(variance, 1e-3 * square(self._surrogate.residual))
        return self._descended(residuals, self._surrogate.x, stiffness, 1e-7)

    def lowest(self, is_searching: bool) -> Reals:
        """Roughly, from some of the points; if `is_searching`, from several starts."""
        scans = [scan.thinned(_FEW_POINTS) for scan in self._surrogate.scans]
        residuals, starts = self._surrogate.residuals(scans), [self._surrogate.x]
        if is_searching and self._coordinates.named(*_PLACING).any():
            blurs = [[_averages(scan, width) for scan in scans] for width in _BLURS]
            starts += [
                self._unblurred(residuals, blurs, x) for x in self._placings(scans, blurs[0])
            ]
        found = (self._descended(residuals, x, 1e-4 * square(residuals(x)), 1e-3) for x in starts)
        return min(found, key=lambda x: square(residuals(x)))

    def _descended(self, function: Residuals, start: Reals, stiffness: float, ftol: float) -> Reals:
        # Weak springs hold what the data leave free. They pull nothing once the search rests.
        springs = math.sqrt(stiffness) * ~self._coordinates.named(*READOUT)

        def with_springs(x: Reals) -> Reals:
            self._check()
            return np.concatenate([function(x), springs * (x - self._surrogate.x)])

        def slopes(x: Reals) -> Reals:
            return np.concatenate([function.jacobian(x, self._highest), np.diag(springs)])

        start = np.clip(start, self._lowest, self._highest)
        if not np.isfinite(with_springs(start)).all():
            return self._surrogate.x
        # SciPy's first step is as long as its starting vector. Ours is zero or, on a bound, nearly
        # so, and so short a step would end the descent at once.
        origin = start - 1
        found = least_squares(
            lambda moved: with_springs(origin + moved), start - origin,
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
        """Those whose signal is most like the data in shape. Values of one name move alike."""
        spans = np.array([self._coordinates.named(name) * span for name, span in _PLACING.items()])
        shifts = np.random.default_rng(0).uniform(-1, 1, (_TRIALS, len(spans))) @ spans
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
        return list(trials[np.argsort(misfits, kind="stable")[:_STARTS]])


def _averages(scan: Scan, width: float) -> Reals:
    """A row of Gaussian weights around each of some points."""
    data = scan.data
    places = np.column_stack([data.column(key) / np.ptp(data.column(key)) for key in data.swept])
    distances = cdist(places[scan.thinned(_CENTRES).rows], places[scan.rows], "sqeuclidean")
    weights = np.exp(-distances / (2 * width**2))
    return weights / weights.sum(axis=1, keepdims=True) * np.sqrt(len(scan) / len(weights))
