"""The window of a tilted valve, in which each propagator is a matrix on the spins."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from ...model.arrays import Complexes, Reals
from ...model.bath import Bath, exact_bath
from ...model.dot import Dot
from ...model.landauer import Landauer
from .window import Window, hs_field

# A mode this close to one of the dot's own rates would lose digits in a plain difference.
_COINCIDING = 0.03
_FROZEN, _BANDWIDTH = 1e-9, 1e13


@dataclass(frozen=True)
class TiltedWindow(Window):
    """`keldysh` and `decay` have the shape (2K + 1, 2, 2K + 1, 2). `source` is the mean of Y over
    each slice, of shape (2, 2K, 2): Y grows like ln τ, which its midpoint value would miss."""

    @classmethod
    def build(cls, dot: Dot, K: int, dt: float) -> "TiltedWindow":
        free = replace(dot, U=0)
        largest = np.abs(dot.rates).max() + max(abs(a.potential) + a.temperature for a in dot.leads)
        bath = exact_bath(free, [0, 1], _FROZEN * dot.slowest, _BANDWIDTH * (largest + 1 / dt))
        # All lags are multiples of half a step.
        times = np.arange(4 * K) * dt / 2
        decay = expm(-times[:, None, None] * dot.rates)
        keldysh = decay @ (Landauer(free).density - np.eye(2) / 2) + _driven(
            dot, bath, times, decay
        )
        halves = np.append(2 * np.arange(2 * K), 4 * K - 1)
        lags = halves[:, None] - halves

        def over_lags(values: Complexes) -> Complexes:
            later = values[np.abs(lags)]
            both = np.where((lags < 0)[..., None, None], later.conj().swapaxes(2, 3), later)
            return both.swapaxes(1, 2)

        starts = np.arange(2 * K)[::-1] * dt
        means = np.exp(-np.outer(starts, bath.rates)) * (
            -np.expm1(-bath.rates * dt) / (bath.rates * dt)
        )
        source = np.einsum("lk,ks,kt->slt", means, bath.current, bath.shift)
        return cls(K, hs_field(dot.U, dt), over_lags(keldysh), over_lags(decay), source)


def _driven(dot: Dot, bath: Bath, times: Reals, decay: Complexes) -> Complexes:
    """The solution of dF/dt = −Z₀F + Σ c_k K_k exp(−z_k t) that starts from zero."""
    distance = np.abs(bath.rates[:, None] - np.linalg.eigvals(dot.rates)).min(axis=1)
    near = distance < _COINCIDING * bath.rates.real
    drives = bath.readout[:, :, None] * bath.shift[:, None, :]
    parts = np.linalg.solve(dot.rates - bath.rates[~near, None, None] * np.eye(2), drives[~near])
    total = np.tensordot(np.exp(-np.outer(times, bath.rates[~near])), parts, 1) - decay @ parts.sum(
        axis=0
    )
    for rate, drive in zip(bath.rates[near], drives[near]):
        generator = np.block([[-dot.rates, drive], [np.zeros((2, 2)), -rate * np.eye(2)]])
        total += expm(times[:, None, None] * generator)[:, :2, 2:]
    return total
