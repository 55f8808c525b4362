"""Finds the peaks, the steps or the tips of the diamonds in a scan."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from ...model.arrays import Reals
from .. import tuning
from ..problem import Scan, scatter

# These results jump at a resonance, where the others have a peak.
_STEPPED = ("n", "n_up", "n_down", "spin_z", "double_occupancy", "thermopower", "seebeck")
# Their peaks point up. So do those in the slope of a current along the bias.
_POSITIVE = ("G", "dIdV", "capacitance", "gate_conductance")


class Feature(NamedTuple):
    """A peak or a step along a swept key. `strength` is its height over the noise."""

    position: float
    half_width: float
    strength: float

    def is_apart_from(self, other: "Feature") -> bool:
        widths = self.half_width + other.half_width
        return abs(self.position - other.position) > tuning.APART * widths


class Features(NamedTuple):
    """Those of one scan, the strongest first. They lie along `key`: `epsilon0`, as it was typed,
    or `bias`. `kind` is a word for one of them, and `sign` is −1 for dips or falling steps."""

    key: str
    kind: str
    sign: float
    found: list[Feature]


def features_of(scan: Scan, sign: float) -> Features | None:
    """None if it has none, or sweeps neither key. `sign` is that of a peak, or zero if unknown."""
    swept = [key for key in ("epsilon0", "bias") if np.ndim(scan.values[key].number)]
    if not swept:
        return None
    measured, key = scan.data.measured, swept[0]
    along, readings = np.asarray(scan.values[key].number), scan.readings
    is_step = measured in _STEPPED or (measured == "I" and key == "bias")
    kind = "step" if is_step else "peak"
    if len(swept) == 2:  # the diamonds meet where the conductance at a small bias has a peak
        bias = np.asarray(scan.values["bias"].number)
        is_low = np.abs(bias) <= np.quantile(np.abs(bias), tuning.LOW_BIASES)
        along, readings, bias = along[is_low], readings[is_low], bias[is_low]
        if measured == "I" and np.ptp(bias):
            readings = readings * (bias - bias.mean())
        kind = "step" if is_step else "crossing"
    grid, profile = _binned(along, readings)
    is_signed = measured in _POSITIVE or (measured == "I" and "bias" in swept)
    if len(grid) < 5:
        return None
    is_signed &= not scan.data.has_fano_phase
    sign, found = _strongest(grid, profile, is_step, sign * is_signed)
    return (
        Features(key, "dip" if sign < 0 and kind == "peak" else kind, sign, found)
        if found
        else None
    )


def _binned(along: Reals, readings: Reals) -> tuple[Reals, Reals]:
    """The mean readings on an even grid."""
    count = min(len(np.unique(along)), tuning.MOST_BINS)
    grid = np.linspace(along.min(), along.max(), count)
    bins = np.rint(np.interp(along, grid, np.arange(count))).astype(int)
    sizes = np.bincount(bins)
    x, y = (np.bincount(bins, own)[sizes > 0] / sizes[sizes > 0] for own in (along, readings))
    return grid, np.interp(grid, x, y)


def _strongest(
    grid: Reals, profile: Reals, is_step: bool, sign: float
) -> tuple[float, list[Feature]]:
    """The maxima of the second derivative after smoothing, over the position and the width of the
    smoothing. That is blind to a background with a slope. A step is a peak of the derivative."""
    noise = max(scatter(profile), tuning.LEAST_NOISE * np.ptp(profile), np.finfo(float).tiny)
    widths = 1.4 ** np.arange(np.log(max(len(grid) / 5, 1.1)) / np.log(1.4))

    def filtered(values: Reals) -> Reals:
        own = np.gradient(values) if is_step else values
        own = own - np.median(own)
        return np.array([-(w**2) * gaussian_filter1d(own, w, order=2, truncate=5) for w in widths])

    heights, spike = filtered(profile), filtered(np.eye(1, len(grid), len(grid) // 2)[0])
    noises = noise * np.linalg.norm(spike, axis=1, keepdims=True)
    # Data that were smoothed have more noise at small widths than their scatter shows.
    typical = 1.5 * np.median(np.abs(heights), axis=1, keepdims=True)
    noises = np.where(widths[:, None] < len(grid) / 40, np.maximum(noises, typical), noises)
    # The first points of a sweep often still settle, and the filter has nothing beyond an end.
    places = np.arange(len(grid))
    heights *= np.minimum(places, places[::-1]) > widths[:, None] + 1
    heights *= np.abs(heights) > tuning.VISIBLE * noises
    sign = sign or np.sign(heights.flat[np.abs(heights).argmax()])
    # The height of a step is that of its derivative times its width.
    heights *= sign * (widths[:, None] if is_step else 1)
    is_found = (heights == maximum_filter(heights, 3)) & (heights > 0)
    order = np.argsort(-heights[is_found], kind="stable")[: tuning.MOST_FEATURES]
    spacing = grid[1] - grid[0]
    # A Gaussian peak gives the highest maximum at √2 times its standard deviation.
    return sign, [
        Feature(grid[place], 0.83 * widths[row] * spacing, heights[row, place] / noise)
        for row, place in np.argwhere(is_found)[order]
        if heights[row, place] > tuning.FAINT_FEATURE * heights[is_found].max()
    ]
