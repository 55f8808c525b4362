"""The time and memory of `nrg` units, from the length of their chains."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from ...model.arrays import Reals
from ...model.parameters import mean_coupling, polarized_coupling, shifted
from ..interface.context import Context
from ..interface.limits import Deadline
from ..interface.method import Cost
from ..interface.work_units import WorkUnits, fields_of, same_as_before
from . import tuning
from .rung import RUNGS, samples
from .symmetry import Impurity


def _follows(units: WorkUnits) -> NDArray[np.bool_]:
    """Whether each shares the chains of the one before it."""
    starts, rows = ~same_as_before(units, "temperature"), np.arange(len(units))
    place = rows - np.maximum.accumulate(rows * starts)
    return (place % tuning.LONGEST_SWEEP > 0) & (units["U"] != 0)


@np.errstate(all="ignore")
def _span_and_symmetries(units: WorkUnits) -> tuple[Reals, Reals]:
    """The logarithm of the largest over the lowest scale, and how many symmetries hold."""
    points = shifted(fields_of(units))
    U, T, width = units["U"], units["temperature"], mean_coupling(units)
    level, field, polarized = points["epsilon0"], points["zeeman"], polarized_coupling(points)
    largest = np.max([(abs(U) + abs(field)) / 2 + abs(level), tuning.TOP_OF_WIDTH * width, T], 0)
    # At U < 0 the empty and the full state take the place of the spin.
    detuning, splitting = np.where(U > 0, abs(level), abs(field) / 2), np.where(U > 0, field, level)
    splitting = np.maximum(abs(splitting), polarized * np.fmin(detuning / abs(U), 1) * (U > 0))
    kondo = width * np.exp(-np.pi * np.maximum(U**2 / 4 - detuning**2, 0) / (2 * abs(U) * width))
    lowest = np.fmax(T, tuning.FROZEN**2 * np.maximum(kondo, splitting) / 4)
    span = np.log(largest) - np.log(np.fmax(lowest, tuning.COLDEST * largest))
    symmetries = np.sum([polarized == 0, level == 0], axis=0) - (field != 0)
    return np.nan_to_num(span), np.maximum(symmetries, 0)


def slowness() -> float:
    """How much slower this processor is, from one short chain."""
    start = time.thread_time()  # not the wall time: a login node is busy
    samples(Impurity(1, 0, 0, (1, 1)), RUNGS[0], [1], Deadline(Context(), math.inf, "nrg"))
    return (time.thread_time() - start) / tuning.SAMPLE_SECONDS


def unit_cost(units: WorkUnits, time_limit: float, measured: bool, shares: bool = True) -> Cost:
    """Arrays of shape (work units,). With `measured`, they are scaled to this processor; with
    `shares`, the temperatures of a sweep share their chains."""
    (span, symmetries), free = _span_and_symmetries(units), units["U"] == 0
    ratios, _, accuracies = np.transpose(RUNGS)[..., None]
    sites = 2 * (span + np.log(tuning.TOP / tuning.END / accuracies**0.75)) / np.log(ratios) + 2
    # A rung is climbed if the one before it tends to miss the tolerance.
    sites *= np.append(1, tuning.USUAL_ERRORS)[:, None] > units["tolerance"]
    speed = slowness() if measured and not free.all() else 1.0
    seconds = speed * (tuning.SITE_SECONDS @ sites) / tuning.SYMMETRY_GAIN**symmetries
    follows = _follows(units) & shares
    seconds = np.minimum(seconds, time_limit) * np.where(follows, tuning.TEMPERATURE_SHARE, 1)
    growth = (sites * np.array(tuning.SITE_BYTES)[:, None]).max(axis=0)
    return Cost(np.where(free, Cost().seconds, seconds), growth=growth * ~free, follows=follows)
