"""From the rungs so far to the limit Λ → 1, and its error."""

import math

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ...model.uncertain import Uncertain
from . import tuning
from .observables import NAMES, THERMOELECTRIC, Reading, clipped

# The higher moments of the spectrum converge more slowly.
LOOSENESS = np.where(np.isin(NAMES, THERMOELECTRIC), tuning.THERMOELECTRIC_TOLERANCE, 1)


def extrapolated(dot: Dot, readings: list[Reading]) -> Uncertain:
    """In the order of `NAMES`. The error is the one that higher rungs would remove."""
    last, earlier = readings[-1], readings[-2::-1][: len(tuning.RUNG_WEIGHTS)]
    if not earlier:
        return Uncertain(clipped(dot, last.values), last.sizes)
    # After z-averaging, the discretisation error falls as exp(−2π²/ln Λ).
    new, old = (math.exp(-2 * math.pi**2 / math.log(own.rung.ratio)) for own in (last, earlier[0]))
    values = last.values + (last.values - earlier[0].values) * new / (old - new)

    distances = np.abs([last.values - own.values for own in earlier])
    weights, rest = tuning.RUNG_WEIGHTS, tuning.LEAST_ERROR * last.rung.accuracy
    if len(earlier) == 1:
        weights, rest = (tuning.FIRST_WEIGHT, 0), rest + tuning.FIRST_ERROR
    of_ratio = np.max([weight * distance for weight, distance in zip(weights, distances)], axis=0)
    errors = np.hypot(of_ratio, _of_cut(dot, last, distances.max(axis=0)))
    return Uncertain(clipped(dot, values), errors + rest * LOOSENESS * last.sensitivities)


def _of_cut(dot: Dot, last: Reading, distance: Reals) -> Reals:
    """The cut's error scatters from rung to rung, so that they can agree by chance."""
    least, most = (LOOSENESS * factor / last.rung.cut**2 for factor in tuning.CUT_ERROR)
    strength = dot.U / math.hypot(dot.U, tuning.STRONG * (dot.coupling + math.pi * dot.temperature))
    seen = np.minimum(tuning.CUT_SHARE * distance, most * last.sizes)
    return np.maximum(seen, strength**2 * least * last.sensitivities)
