"""What a reader must know about a fit: the errors of its values, its flags, and its outliers.

The covariance adds the noise of the data and the errors of the model. A gross outlier is one point,
or a pair, that neither noise nor the model's shape can explain. A narrow peak may rest on one point
too, so all but absurd outliers are judged by the residual of a fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, orth
from scipy.ndimage import median_filter, percentile_filter

from ..model.arrays import Reals
from ..model.parameters import colder_lead, mean_coupling
from ..model.parts.catalogue import parts_given
from . import tuning
from .problem import Coordinates, DataSet, FitProblem, numbered, scatter
from .search import Ending
from .surrogate import Surrogate, rms, square

_MIRRORED = "left and right can be exchanged: these data cannot tell them apart"


@dataclass(frozen=True)
class Uncertainty:
    """`unfixed` has a column for each combination that the data do not fix. `covariance` is that of
    the others."""

    covariance: Reals
    unfixed: Reals

    @cached_property
    def total(self) -> Reals:
        """The covariance, with each unfixed combination uncertain by a factor e or its own size."""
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
        """The uncertainty if this coordinate is not fixed either, and the others follow it."""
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
        for surrogate in (last, *map(last.disturbed, range(tuning.TWINS)))
    )
    slope_errors = (twins - slopes) / np.sqrt(tuning.TWINS)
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
    floor = tuning.CLEAR**2 * errors.T @ errors + 1e-10 * np.eye(len(sizes))
    clarities, vectors = eigh(slopes.T @ slopes, floor)
    fixed, unfixed = vectors[:, clarities > 1], vectors[:, clarities <= 1] / sizes[:, None]
    gain = (fixed / clarities[clarities > 1]) @ fixed.T @ slopes.T / sizes[:, None]
    if unfixed.size:
        unfixed = orth(unfixed / np.linalg.norm(unfixed, axis=0))
        gain -= unfixed @ (unfixed.T @ gain)
    return gain, unfixed


def _variances(best: Surrogate, leverage: Reals, sets: tuple[DataSet, ...]) -> Reals:
    """The variance of each residual. A given error counts unless the residual contradicts it.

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


@dataclass(frozen=True)
class Diagnosis:
    """`errors` are in stored units, and infinite where nothing limits a value. `flags` has a list
    for each unknown. `failures` spoil every value, and `cautions` concern the whole fit."""

    errors: Reals
    correlation: Reals
    flags: list[list[str]]
    failures: list[str]
    cautions: list[str]


def diagnose(problem: FitProblem, coordinates: Coordinates, ending: Ending) -> Diagnosis:
    best, count = ending.best, len(coordinates)
    found = Uncertainty(np.zeros((0, 0)), np.zeros((0, 0)))
    if count:
        found = uncertainty(ending, coordinates, problem.sets)
    unseen = dict(_unseen_interactions(coordinates, best))
    for index in unseen:
        found = found.released(index)

    is_dependent = _depends_on_unfixed(found, coordinates)
    flags = [list(_bounds(coordinates, best.x, found, index)) for index in range(count)]
    for index, own in enumerate(flags):
        names = _partners(coordinates, found, index)
        if index in unseen:
            own.append(f"not fixed by the data: {unseen[index]}")
        elif found.deviations[index] > tuning.NOT_FIXED:
            partners = f": it trades off against {names}" if names else ""
            own.append(f"not fixed by the data{partners}")
        elif is_dependent[index]:
            own.append(f"depends on {names or 'other values'}, which the data do not fix")
        if index in ending.exchangeable:
            own.append(_MIRRORED)
    errors = found.deviations * np.abs(coordinates.slopes(best.x))
    errors[found.unfixed_shares > tuning.NOT_FIXED] = np.inf
    cautions = [*_misfits(problem, best), *_neglected_width(problem, best)]
    return Diagnosis(errors, found.correlation, flags, list(_failures(ending)), cautions)


def _bounds(coordinates: Coordinates, x: Reals, found: Uncertainty, index: int) -> Iterator[str]:
    unknown = coordinates.unknowns[index]
    near = max(1e-3, 0.05 * min(found.deviations[index], tuning.NOT_FIXED))
    for side, end in (("lower", unknown.lowest), ("upper", unknown.highest)):
        if abs(coordinates.of(np.full(len(x), end))[index] - x[index]) < near:
            yield f"on its {side} bound"


def _partners(coordinates: Coordinates, found: Uncertainty, index: int) -> str:
    """The values that are not fixed, and move with this one."""
    is_partner = (found.deviations > tuning.NOT_FIXED) & (
        np.abs(found.correlation[index]) > tuning.PARTNERS
    )
    return ", ".join(
        coordinates.unknowns[i].label for i in np.flatnonzero(is_partner) if i != index
    )


def _depends_on_unfixed(found: Uncertainty, coordinates: Coordinates) -> np.ndarray:
    is_dependent = found.unfixed_shares > np.maximum(tuning.DEPENDENT, 0.9 * found.deviations)
    # A scale makes up for unequal couplings. Where they are equal it does so in second order only,
    # which the covariance cannot show.
    is_unfixed = found.unfixed_shares > tuning.NOT_FIXED
    if all(is_unfixed[coordinates.named(name)].any() for name in ("gamma_left", "gamma_right")):
        is_dependent |= coordinates.named("scale")
    return is_dependent


def _unseen_interactions(coordinates: Coordinates, best: Surrogate) -> Iterator[tuple[int, str]]:
    """U is the distance of two peaks. Without both, it rests on small corrections to a line shape,
    which a coupling or the level can absorb, and which any real device has other causes for."""
    if not coordinates.named("gate_offset", "E0", "epsilon0", "gamma_left", "gamma_right").any():
        return
    for index in np.flatnonzero(coordinates.named("U")).tolist():
        patches = [patch for patch in best.patches if index in patch.scan.unknowns]
        if any(parts_given(patch.points) for patch in patches):  # its peaks are other ones
            continue
        distances = np.min([patch.resonances.distances(patch.points) for patch in patches], axis=0)
        if (seen := (distances <= tuning.OUT_OF_SIGHT).sum()) < 2:
            yield index, f"they show {'only one' if seen else 'neither'} of the two Coulomb peaks"


def _failures(ending: Ending) -> Iterator[str]:
    if ending.failure:
        yield f"the search did not converge: {ending.failure}"
    if flags := list(dict.fromkeys(ending.best.flags + ending.last.flags)):
        count = f"{len(flags)}, such as {flags[0]}"
        yield f"unconverged or flagged work units under the best fit: {count}"


def _excess(data: DataSet, best: Surrogate) -> float:
    """The residual over the noise and the model's own error."""
    residual = best.of_set(best.residual, data.number)
    noise = scatter(residual) if data.errors is None else 1
    own = 3 * rms(best.of_set(np.hypot(*best.errors), data.number))
    return rms(residual) / float(np.hypot(noise, own + 1e-4 * data.amplitude / data.spreads.max()))


def _allowed_excess(data: DataSet, best: Surrogate) -> float:
    squares = best.of_set(best.residual, data.number) ** 2
    if data.errors is not None or not squares.any():
        return tuning.FAR_ABOVE_NOISE
    inverse_count = square(squares / squares.sum())  # of the points that make up the residual
    return tuning.FAR_ABOVE_NOISE + tuning.CHANCE * inverse_count


def _misfits(problem: FitProblem, best: Surrogate) -> Iterator[str]:
    ratios = {data.number: _excess(data, best) for data in problem.sets}
    if far := [d.number for d in problem.sets if ratios[d.number] > _allowed_excess(d, best)]:
        where = f" in {numbered('set', far)}" if len(ratios) > 1 else ""
        size = f"{'up to ' if len(far) > 1 else ''}{max(ratios[number] for number in far):.3g}"
        yield (
            f"the residual is far above the noise{where}, {size} times: the model lacks "
            "something, or the guess was too far off"
        )


def _neglected_width(problem: FitProblem, best: Surrogate) -> Iterator[str]:
    if problem.method.order:
        ratio = max(np.max(mean_coupling(p.points) / colder_lead(p.points)) for p in best.patches)
        if ratio > 0.1 * problem.method.order:
            yield (
                f"method {problem.method.name} is a series in Gamma/T, which is {ratio:.3g} here: "
                "the errors leave out what it neglects"
            )


def _spikes(values: Reals, count: int) -> Reals:
    """The distance of each value from the median of `count` around it."""
    return np.abs(values - median_filter(values, count, mode="mirror"))


def _noise(data: DataSet, residual: Reals) -> Reals:
    steps = np.abs(np.diff(residual, append=residual[-2]))
    noise = percentile_filter(
        steps, tuning.PERCENTILE, min(tuning.NEIGHBOURS, len(data)), mode="mirror"
    )
    return np.maximum(noise / tuning.DEVIATIONS, 0 if data.errors is None else data.errors)


def _is_above_noise(data: DataSet, residual: Reals, spikes: Reals) -> np.ndarray:
    return (spikes > tuning.GROSS * _noise(data, residual)) & (
        len(data) >= tuning.FEWEST_FOR_OUTLIERS
    )


def _towering(data: DataSet, count: int, factor: float) -> np.ndarray:
    """The spikes that are `factor` times the range of the readings without them."""
    spikes = _spikes(data.readings, count)
    others = np.ptp(median_filter(data.readings, count, mode="mirror"))
    return _is_above_noise(data, data.readings, spikes) & (spikes > factor * others) & (others > 0)


def absurd_points(data: DataSet) -> np.ndarray:
    """The points that would spoil a fit before it could judge them, such as -9999 for none."""
    return _towering(data, 3, tuning.ABSURD)


def suspect_points(data: DataSet, model: Reals) -> np.ndarray:
    """The points that a poor fit may have taken for a peak, at the cost of the true ones."""
    residual = data.readings - model
    is_poor = np.sqrt(np.mean(residual**2)) > tuning.FAR_ABOVE_NOISE * np.median(
        _noise(data, residual)
    )
    return _towering(data, 5, 1) & is_poor


def missed_points(data: DataSet, model: Reals) -> np.ndarray:
    """The points with a spike in the residual, where the model has none."""
    residual = data.readings - model
    spikes = np.minimum(_spikes(residual, 5), np.abs(residual))
    signal = np.abs(model - np.median(model))
    extent = np.ptp(median_filter(data.readings, 5, mode="mirror"))
    least = np.max(
        [tuning.SHARE_OF_SIGNAL * signal + tuning.SHARE_OF_RANGE * extent, 2 * _spikes(model, 5)], 0
    )
    return _is_above_noise(data, residual, spikes) & (spikes > least)
