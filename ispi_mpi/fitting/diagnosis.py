"""What a reader must know about a fit: the errors of its values, and its flags."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Reals
from ..model.parameters import colder_lead, mean_coupling
from .coordinates import Coordinates
from .data_set import DataSet, scatter
from .problem import FitProblem
from .search import Ending
from .surrogate import Surrogate, rms, square
from .uncertainty import Uncertainty, uncertainty

# A value is not fixed with this error of its coordinate, or this share in an unfixed combination.
_NOT_FIXED = 0.3
# With a smaller share that makes most of its error, it is said to depend on the combination.
_DEPENDENT = 0.05
_PARTNERS = 0.8
# A few points can line up by chance, so the limit rises by the second number over their count.
# Noise alone then passes it in under three of a thousand sets of eight points, and less with more.
_FAR_ABOVE_NOISE, _CHANCE = 2.0, 6.0
# In half-widths. Further from a peak, the data have only its tail.
_OUT_OF_SIGHT = 2.0
_MIRRORED = "left and right can be exchanged: these data cannot tell them apart"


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
        elif found.deviations[index] > _NOT_FIXED:
            own.append("not fixed by the data" + f": it trades off against {names}" * bool(names))
        elif is_dependent[index]:
            own.append(f"depends on {names or 'other values'}, which the data do not fix")
        if index in ending.exchangeable:
            own.append(_MIRRORED)
    errors = found.deviations * np.abs(coordinates.slopes(best.x))
    errors[found.unfixed_shares > _NOT_FIXED] = np.inf
    cautions = [*_misfits(problem, best), *_neglected_width(problem, best)]
    return Diagnosis(errors, found.correlation, flags, list(_failures(ending)), cautions)


def _bounds(coordinates: Coordinates, x: Reals, found: Uncertainty, index: int) -> Iterator[str]:
    unknown = coordinates.unknowns[index]
    near = max(1e-3, 0.05 * min(found.deviations[index], _NOT_FIXED))
    for side, end in (("lower", unknown.lowest), ("upper", unknown.highest)):
        if abs(coordinates.of(np.full(len(x), end))[index] - x[index]) < near:
            yield f"on its {side} bound"


def _partners(coordinates: Coordinates, found: Uncertainty, index: int) -> str:
    """The values that are not fixed, and move with this one."""
    is_partner = (found.deviations > _NOT_FIXED) & (np.abs(found.correlation[index]) > _PARTNERS)
    return ", ".join(
        coordinates.unknowns[i].label for i in np.flatnonzero(is_partner) if i != index
    )


def _depends_on_unfixed(found: Uncertainty, coordinates: Coordinates) -> np.ndarray:
    is_dependent = found.unfixed_shares > np.maximum(_DEPENDENT, 0.9 * found.deviations)
    # A scale makes up for unequal couplings. Where they are equal it does so in second order only,
    # which the covariance cannot show.
    is_unfixed = found.unfixed_shares > _NOT_FIXED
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
        distances = np.min([patch.resonances.distances(patch.points) for patch in patches], axis=0)
        if (seen := (distances <= _OUT_OF_SIGHT).sum()) < 2:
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
        return _FAR_ABOVE_NOISE
    inverse_count = square(squares / squares.sum())  # of the points that make up the residual
    return _FAR_ABOVE_NOISE + _CHANCE * inverse_count


def _misfits(problem: FitProblem, best: Surrogate) -> Iterator[str]:
    ratios = {data.number: _excess(data, best) for data in problem.sets}
    if far := [d.number for d in problem.sets if ratios[d.number] > _allowed_excess(d, best)]:
        sets = f" in set{'s' * (len(far) > 1)} {', '.join(map(str, far))}" * (len(ratios) > 1)
        yield (
            f"the residual is far above the noise{sets}, {'up to ' * (len(far) > 1)}"
            f"{max(ratios[number] for number in far):.3g} times: the model lacks something, "
            "or the guess was too far off"
        )


def _neglected_width(problem: FitProblem, best: Surrogate) -> Iterator[str]:
    if problem.method.order:
        ratio = max(np.max(mean_coupling(p.points) / colder_lead(p.points)) for p in best.patches)
        if ratio > 0.1 * problem.method.order:
            yield (
                f"method {problem.method.name} is a series in Gamma/T, which is {ratio:.3g} here: "
                "the errors leave out what it neglects"
            )
