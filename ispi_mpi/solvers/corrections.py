"""Finds the results of release 1.0 that were wrong, for `Method.corrected`."""

import numpy as np
from numpy.typing import NDArray

from ..model.arrays import Reals
from ..model.observables import BASIC
from .method import Method
from .units import Units, columns, model_of

_AGREEMENT = 1e-8


def largest_energy(units: Units) -> Reals:
    names = ("U", "epsilon0", "bias", "zeeman", "gamma_left", "gamma_right")
    return np.abs(columns(units, names)).max(axis=1) * np.maximum(np.abs(units["bias_split"]), 1)


def sum_was_cut_short(units: Units) -> NDArray[np.bool_]:
    """Its Matsubara sums ended at 6e17 T."""
    return largest_energy(units) > 1e10 * units["temperature"]


def may_have_lost_digits(units: Units) -> NDArray[np.bool_]:
    """At U = 0: very cold points, and the tails of very narrow levels."""
    polarization = np.abs(columns(units, ("polarization_left", "polarization_right"))).max(axis=1)
    narrowest = (units["gamma_left"] + units["gamma_right"]) * (1 - polarization)
    return largest_energy(units) > 1e4 * np.minimum(1e3 * units["temperature"], narrowest)


def differs_today(method: Method, units: Units, suspects: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Computes the suspects again, so they must be cheap. A result that was right stays current."""
    from .dispatch import solve

    differs = np.zeros(len(units), dtype=bool)
    for row, stored in zip(np.flatnonzero(suspects), columns(units[suspects], BASIC)):
        result = solve(model_of(units[row]), method.settings_of(units[row], {}))
        sizes = [abs(result[name.partition("_")[0]]) if name[0] != "n" else 1 for name in BASIC]
        allowed = _AGREEMENT * np.fmax(sizes, np.abs(result.values))
        undefined = np.isnan(stored) != np.isnan(result.values)
        differs[row] = np.any(undefined | (np.abs(stored - result.values) > allowed))
    return differs


def corrected_sums(method: Method, units: Units) -> NDArray[np.bool_]:
    """For the methods that start from the free propagators."""
    free = units["U"] == 0
    return differs_today(method, units, free & may_have_lost_digits(units)) | (
        ~free & sum_was_cut_short(units)
    )
