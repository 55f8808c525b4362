"""From the end of a search, or from where it was stopped, to the `Fit` that users get."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..model.arrays import Reals
from .best_config import best_config
from .coordinates import Coordinates
from .curves import FittedSet
from .data_set import DataSet
from .diagnosis import Diagnosis
from .problem import FitProblem
from .report import Fit, FittedValue
from .scans import curves_of, keys_of_curves
from .surrogate import Surrogate, rms, square
from .units import ARBITRARY


def unfinished_fit(problem: FitProblem, best: Surrogate, reason: str) -> Fit:
    """Its values have no errors."""
    count = len(problem.unknowns)
    failure = (
        f"unfinished: the search was stopped by {reason}, and these are its best values so far"
    )
    correlation = np.full((count, count), np.nan)
    found = Diagnosis(np.full(count, np.nan), correlation, [[]] * count, [failure], [])
    return fit_of(problem, best, found, is_finished=False)


def fit_of(problem: FitProblem, best: Surrogate, found: Diagnosis, is_finished: bool = True) -> Fit:
    free = Coordinates(problem).values(best.x)
    failures = [failure.partition(":")[0] for failure in found.failures]
    values = tuple(
        FittedValue(
            u.name, u.data, float(value * u.unit.factor), float(error * u.unit.factor), u.unit.text,
            "; ".join(flags + failures),
        )
        for u, value, error, flags in zip(problem.unknowns, free, found.errors, found.flags)
    )  # fmt: skip
    flag = "; ".join(found.failures + problem.outliers + found.cautions)
    return Fit(
        values,
        found.correlation,
        tuple(residuals(problem, best, flag)),
        not found.failures,
        best_config(problem, best.scans, free, is_finished),
        tuple(_fitted_set(data, best) for data in problem.sets),
        problem.method.name,
        problem.inputs,
        tuple(line for data in problem.sets for line in data.account),
        tuple(_chi_squared(problem.sets, best)),
        is_finished,
    )


def _chi_squared(sets: Sequence[DataSet], best: Surrogate) -> Iterator[FittedValue]:
    """Of the sets with errors. Each free value that acts on them takes a degree of freedom."""
    numbers = [data.number for data in sets if data.errors is not None]
    residual: Reals = best.residual[np.isin(best.set_numbers, numbers)]
    unknowns = {i for scan in best.scans if scan.data.number in numbers for i in scan.unknowns}
    if numbers:
        freedom = max(len(residual) - len(unknowns), 1)
        yield FittedValue("chi2", 0, square(residual), np.nan, "", "")
        yield FittedValue("reduced_chi2", 0, square(residual) / freedom, np.nan, "", "")


def _fitted_set(data: DataSet, best: Surrogate) -> FittedSet:
    units = {key: data.values[name].unit for key, name in data.swept.items()}
    labels = keys_of_curves(data)
    return FittedSet(
        data.number, data.source, data.measured, units | {data.measured: data.unit},
        {key: data.column(key) * unit.factor for key, unit in units.items()},
        data.readings * data.unit.factor, best.model_of(data) * data.unit.factor,
        [key for key in data.swept if key not in labels], list(curves_of(data, labels)),
    )  # fmt: skip


def residuals(problem: FitProblem, best: Surrogate, flag: str) -> Iterator[FittedValue]:
    """Where the sets have no common unit, each has a row of its own."""
    stored, unit = best.residual * best.spreads, problem.sets[0].unit
    kinds = {data.measured == "I" for data in problem.sets}
    is_arbitrary = any(data.unit.text == ARBITRARY for data in problem.sets)
    if len(problem.sets) == 1 or (len(kinds) == 1 and not is_arbitrary):
        yield FittedValue("rms", 0, rms(stored) * unit.factor, np.nan, unit.text, flag)
        return
    for data in problem.sets:
        own = rms(best.of_set(stored, data.number)) * data.unit.factor
        yield FittedValue("rms", data.number, own, np.nan, data.unit.text, "")
    yield FittedValue("rms", 0, rms(best.residual), np.nan, "noise", flag)
