"""The free propagators of a tilted valve at times t ≥ 0, as matrices on the spins."""

import numpy as np
from scipy.linalg import expm

from .arrays import Complexes, Reals
from .bath import Bath, exact_bath
from .dot import Dot

# A mode this close to one of the dot's own rates would lose digits in a plain difference.
_COINCIDING = 0.03
# Heat enters the propagators as (T/γ)², and the band as its inverse: neither changes a digit.
_FROZEN, _BANDWIDTH = 1e-9, 1e13


def free_bath(dot: Dot, shortest: float) -> Bath:
    """The modes of a dot with U = 0, for times from `shortest` on."""
    largest = np.abs(dot.rates).max() + max(abs(a.potential) + a.temperature for a in dot.leads)
    return exact_bath(dot, [0, 1], _FROZEN * dot.slowest, _BANDWIDTH * (largest + 1 / shortest))


def free_decay(dot: Dot, times: Reals) -> Complexes:
    """R(t) = exp(−Z₀t), of shape (times, 2, 2)."""
    return np.asarray(expm(-times[:, None, None] * dot.rates))


def driven_part(dot: Dot, bath: Bath, times: Reals, decay: Complexes) -> Complexes:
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
