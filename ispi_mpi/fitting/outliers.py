"""Gross outliers: single points, or pairs, that neither noise nor the model's shape can explain.

A narrow peak may rest on one point too. So the data alone condemn only what is absurdly far off,
and all else is judged by the residual of a fit.
"""

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from ..model.arrays import Reals
from .data_set import DataSet

# With fewer points, the noise is unknown.
_FEWEST_POINTS = 12
# An outlier is this many standard deviations of the noise around it away from its neighbours.
_GROSS = 10.0
# The noise is read from this many neighbouring differences. Of normal noise, 70 % of them are
# below 1.47 standard deviations.
_NEIGHBOURS, _PERCENTILE, _DEVIATIONS = 25, 70, 1.47
# It also exceeds this share of the signal's range, which the solver's error never does, and the
# second share of the signal there, which noise in proportion to the signal does not.
_SHARE_OF_RANGE, _SHARE_OF_SIGNAL = 0.03, 0.2
# Before any fit, it must be this many times the range of the other readings.
_ABSURD = 100.0
# A fit is poor if its residual is this many times the noise.
_POOR = 2.0


def _spikes(values: Reals, count: int) -> Reals:
    """The distance of each value from the median of `count` around it."""
    return np.abs(values - median_filter(values, count, mode="mirror"))


def _noise(data: DataSet, residual: Reals) -> Reals:
    steps = np.abs(np.diff(residual, append=residual[-2]))
    noise = percentile_filter(steps, _PERCENTILE, min(_NEIGHBOURS, len(data)), mode="mirror")
    return np.maximum(noise / _DEVIATIONS, 0 if data.errors is None else data.errors)


def _is_above_noise(data: DataSet, residual: Reals, spikes: Reals) -> np.ndarray:
    return (spikes > _GROSS * _noise(data, residual)) & (len(data) >= _FEWEST_POINTS)


def _towering(data: DataSet, count: int, factor: float) -> np.ndarray:
    """The spikes that are `factor` times the range of the readings without them."""
    spikes = _spikes(data.readings, count)
    others = np.ptp(median_filter(data.readings, count, mode="mirror"))
    return _is_above_noise(data, data.readings, spikes) & (spikes > factor * others) & (others > 0)


def absurd_points(data: DataSet) -> np.ndarray:
    """Those that would wreck a fit before it could judge them, such as -9999 for no reading."""
    return _towering(data, 3, _ABSURD)


def suspect_points(data: DataSet, model: Reals) -> np.ndarray:
    """Those that a poor fit may have taken for a peak, at the cost of the true ones."""
    residual = data.readings - model
    is_poor = np.sqrt(np.mean(residual**2)) > _POOR * np.median(_noise(data, residual))
    return _towering(data, 5, 1) & is_poor


def missed_points(data: DataSet, model: Reals) -> np.ndarray:
    """Those with a spike in the residual, where the model has none."""
    residual = data.readings - model
    spikes = np.minimum(_spikes(residual, 5), np.abs(residual))
    signal = np.abs(model - np.median(model))
    extent = np.ptp(median_filter(data.readings, 5, mode="mirror"))
    least = np.max([_SHARE_OF_SIGNAL * signal + _SHARE_OF_RANGE * extent, 2 * _spikes(model, 5)], 0)
    return _is_above_noise(data, residual, spikes) & (spikes > least)
