"""The covariance of the fitted coordinates, from the noise of the data and the model's errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, orth

from ..model.arrays import Reals
from .coordinates import Coordinates
from .data_set import DataSet
from .search import Ending
from .surrogate import Surrogate

# A combination counts as fixed if it changes the model by this many times the Jacobian's error.
_CLEAR = 3.0
_TWINS = 2


@dataclass(frozen=True)
class Uncertainty:
    """`unfixed` has a column for each combination that the data do not fix. `covariance` is that of
    the others."""

    covariance: Reals
    unfixed: Reals

    @cached_property
    def total(self) -> Reals:
        """With each unfixed combination uncertain by one: a factor e, or a value's own size."""
        return self.covariance + self.unfixed @ self.unfixed.T

    @property
    def deviations(self) -> Reals:
        return np.sqrt(np.maximum(np.diag(self.total), 1e-30))

    @property
    def correlation(self) -> Reals:
        return np.clip(self.total / np.outer(self.deviations, self.deviations), -1, 1)

    @property
    def unfixed_shares(self) -> Reals:
        """How much of each coordinate lies in the unfixed combinations, from 0 to 1."""
        return np.linalg.norm(self.unfixed, axis=1)

    def released(self, index: int) -> "Uncertainty":
        """With this coordinate unfixed too, and the others following it."""
        column = self.covariance[:, index]
        if self.unfixed_shares[index] > 0.5 or not column[index]:
            return self
        direction = column / column[index]
        rest = self.covariance - np.outer(direction, column)
        return Uncertainty(rest, np.column_stack([self.unfixed, direction]))


def uncertainty(ending: Ending, coordinates: Coordinates, sets: tuple[DataSet, ...]) -> Uncertainty:
    best, last = ending.best, ending.last
    slopes, *twins = (
        surrogate.residuals().jacobian(last.x, coordinates.highest)
        for surrogate in (last, *map(last.disturbed, range(_TWINS)))
    )
    slope_errors = (twins - slopes) / np.sqrt(_TWINS)
    gain, unfixed = _inverse(slopes, np.concatenate(slope_errors))
    leverage = np.sum(slopes * gain.T, axis=1)
    variances = _variances(best, leverage, sets)
    # The errors of the model are shared by all points that lie between the same nodes.
    sharing = [
        np.full(len(p.scan), max(len(p.scan) / len(p.sampling.values), 1)) for p in best.patches
    ]
    variances += np.concatenate(sharing) * np.sum(best.errors**2, axis=0)
    # A solver may also err to one side; and the last solve tests the surrogate that led there.
    shifts = gain @ np.column_stack([best.errors[0], best.residual - ending.predicted])
    # Where a residual remains, an error of the Jacobian moves the minimum.
    shifts = np.column_stack([shifts, gain @ gain.T @ (best.residual @ slope_errors).T])
    return Uncertainty((gain * variances) @ gain.T + shifts @ shifts.T, unfixed)


def _inverse(slopes: Reals, errors: Reals) -> tuple[Reals, Reals]:
    """The matrix that takes residuals to coordinates, and the combinations that it leaves out."""
    sizes = np.maximum(np.linalg.norm(slopes, axis=0), 1e-3)
    slopes, errors = slopes / sizes, errors / sizes
    # The floor is the error of the small differences that the Jacobian is made of.
    floor = _CLEAR**2 * errors.T @ errors + 1e-10 * np.eye(len(sizes))
    clarities, vectors = eigh(slopes.T @ slopes, floor)
    fixed, unfixed = vectors[:, clarities > 1], vectors[:, clarities <= 1] / sizes[:, None]
    gain = (fixed / clarities[clarities > 1]) @ fixed.T @ slopes.T / sizes[:, None]
    if unfixed.size:
        unfixed = orth(unfixed / np.linalg.norm(unfixed, axis=0))
        gain -= unfixed @ (unfixed.T @ gain)
    return gain, unfixed


def _variances(best: Surrogate, leverage: Reals, sets: tuple[DataSet, ...]) -> Reals:
    """Of each residual. A given error counts unless the residual contradicts it.

    Without one, a point's noise is what the fit would miss it by if it were left out (HC3 of
    MacKinnon and White, J. Econometrics 29, 305 (1985)). That holds however the noise varies.
    """
    variances = np.zeros(len(leverage))
    for data in sets:
        rows = best.of_set(np.arange(len(leverage)), data.number)
        residual, freedom = best.residual[rows], np.maximum(1 - leverage[rows], 0.05)
        count, typical = best.redundancies[data.number], np.mean(residual**2 / freedom)
        if data.errors is None:
            # A point that fixes a value alone has no residual to tell its noise by.
            left_out = np.maximum((residual / freedom) ** 2, leverage[rows] * typical)
            variances[rows] = count * left_out
        else:
            variances[rows] = max(count * typical, 1)
    return variances
