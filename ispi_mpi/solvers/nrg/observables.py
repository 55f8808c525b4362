"""What a rung gives for each observable, and the range that the observable can have."""

import math
from typing import NamedTuple

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ...model.uncertain import Uncertain
from . import tuning
from .rung import Sample

STATE = ("n_up", "n_down", "spin_z", "double_occupancy")
THERMOELECTRIC = ("thermopower", "thermal_conductance", "ZT")
NAMES = ("G", "G_up", "G_down", *STATE, *THERMOELECTRIC)
# Each of `STATE` in the dot's states |0⟩, |↑⟩, |↓⟩ and |↑↓⟩.
_EIGENVALUES = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 0.5, -0.5, 0], [0, 0, 0, 1]])


class Reading(NamedTuple):
    """One rung at one temperature. Each array follows `NAMES`.

    Attributes
    ----------
    sizes
        What the tolerance is a share of.
    shared
        The error of this rung that its distance from the others may not show.
    rounding
        The error that no rung can lower.
    """

    values: Reals
    sizes: Reals
    shared: Reals
    rounding: Reals


@np.errstate(all="ignore")
def reading(dot: Dot, samples: list[Sample], accuracy: float) -> Reading:
    """From the mean over the shifted chains. The thermal conductance is that of leads with the
    same polarization."""
    couplings = np.array([channel.series_coupling for channel in dot.channels])
    moments = [sample.moments for sample in samples]
    by_spin = couplings / len(samples) * sum(moments[1:], moments[0])
    conductance, first, second = (by_spin[k].sum() for k in range(3))
    thermopower = first / conductance
    variance = second - first * thermopower
    probabilities = np.mean([sample.probabilities for sample in samples], axis=0)
    state = _EIGENVALUES @ probabilities
    merit = thermopower * first / variance
    parts = conductance, by_spin[0], Uncertain(state, 0 * state), thermopower
    found = Uncertain.of([*parts, dot.temperature * variance, merit])

    # A relative error of the spectra moves each result by this much.
    spread = _EIGENVALUES**2 @ probabilities - state**2
    odd = np.abs(by_spin.value[1]).sum() / conductance.value
    heat = dot.temperature * abs(variance.value)
    scales = np.r_[np.abs(found.value[:3]), spread, odd, heat, 2 * abs(merit.value)]
    sizes = np.r_[[conductance.value] * 3, np.ones(len(STATE))]
    sizes = np.r_[sizes, max(odd, 1), dot.temperature * second.value, 2 * abs(merit.value)]
    splitting = max(sample.rounding for sample in samples)
    rounding = found.error + np.nan_to_num(splitting * sizes, posinf=math.inf)
    return Reading(found.value, sizes, tuning.SHARED_ERROR * accuracy * scales, rounding)


def ranges(dot: Dot) -> tuple[Reals, Reals]:
    """The lowest and the highest value of each of `NAMES`."""
    # A spectral function is nowhere above 1/πγ.
    most = [c.series_coupling / (math.pi * c.half_width) for c in dot.channels]
    lowest = np.r_[0, 0, 0, _EIGENVALUES.min(axis=1), -math.inf, 0, 0]
    return lowest, np.r_[sum(most), most, _EIGENVALUES.max(axis=1), [math.inf] * 3]
