"""What a rung gives for each observable, and the range that the observable can have."""

import math
from typing import NamedTuple

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ...model.uncertain import Uncertain
from .rung import Rung, Sample

STATE = ("n_up", "n_down", "spin_z", "double_occupancy")
THERMOELECTRIC = ("thermopower", "thermal_conductance")
NAMES = ("G", "G_up", "G_down", *STATE, *THERMOELECTRIC)
# Each of `STATE` in the dot's states |0⟩, |↑⟩, |↓⟩ and |↑↓⟩.
_EIGENVALUES = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 0.5, -0.5, 0], [0, 0, 0, 1]])


class Reading(NamedTuple):
    """One rung at one temperature. Each array follows `NAMES`.

    Attributes
    ----------
    sizes
        What the tolerance is a share of.
    sensitivities
        How far a relative error of the spectra moves it.
    rounding
        The error that no rung can lower.
    """

    rung: Rung
    values: Reals
    sizes: Reals
    sensitivities: Reals
    rounding: Reals


@np.errstate(all="ignore")
def reading(dot: Dot, rung: Rung, samples: list[Sample]) -> Reading:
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
    heat = dot.temperature * variance
    found = Uncertain.of([conductance, by_spin[0], Uncertain(state, 0 * state), thermopower, heat])

    G, of_spins = conductance.value, np.abs(by_spin.value[1]).sum() / conductance.value
    sizes = np.r_[G, G, G, np.ones(len(STATE)), max(of_spins, 1), dot.temperature * second.value]
    # A result that is small against its size also has a smaller error, but not in proportion.
    fluctuations = _EIGENVALUES**2 @ probabilities - state**2
    sensitivities = np.r_[
        np.sqrt(np.abs(G * found.value[:3])), fluctuations, np.sqrt(of_spins), abs(heat.value)
    ]
    splitting = max(sample.rounding for sample in samples)
    rounding = found.error + np.nan_to_num(splitting * sizes, posinf=math.inf)
    return Reading(rung, found.value, sizes, sensitivities, rounding)


def ranges(dot: Dot) -> tuple[Reals, Reals]:
    """The lowest and the highest value of each of `NAMES`."""
    # A spectral function is nowhere above 1/πγ.
    most = [c.series_coupling / (math.pi * c.half_width) for c in dot.channels]
    lowest = np.r_[0, 0, 0, _EIGENVALUES.min(axis=1), -math.inf, 0]
    return lowest, np.r_[sum(most), most, _EIGENVALUES.max(axis=1), math.inf, math.inf]


def clipped(dot: Dot, values: Reals) -> Reals:
    """To the physical range, with the two sums over the spins kept exact."""
    found = dict(zip(NAMES, np.clip(values, *ranges(dot))))
    found |= {"G": found["G_up"] + found["G_down"], "spin_z": (found["n_up"] - found["n_down"]) / 2}
    return np.array(list(found.values()))
