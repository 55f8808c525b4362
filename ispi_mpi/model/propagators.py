"""The free propagators of a tilted valve at times t ≥ 0, as matrices on the spins."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from .arrays import Complexes, Reals
from .bath import Bath, exact_bath
from .channel import relative_expm1
from .dot import Dot

# A mode this close to one of the dot's own rates would lose digits in a plain difference.
_COINCIDING = 0.03
# Heat enters the propagators as (T/γ)², and the band as its inverse: neither changes a digit.
_FROZEN, _BANDWIDTH = 1e-9, 1e13


def free_bath(dot: Dot, shortest: float) -> tuple[Bath, Complexes]:
    """The modes of a dot with U = 0, for times from `shortest` on; and Γ_d."""
    largest = np.abs(dot.rates).max() + max(abs(a.potential) + a.temperature for a in dot.leads)
    return exact_bath(dot, _FROZEN * dot.slowest, _BANDWIDTH * (largest + 1 / shortest))


def free_decay(dot: Dot, times: Reals) -> Complexes:
    """R(t) = exp(−Z₀t), of shape (times, 2, 2). The closed form holds for any phase and damping."""
    mean, rates = complex(dot.coupling, dot.level), replace(dot, level=0).rates
    traceless = rates - rates.trace() / 2 * np.eye(2)
    half_gap = np.sqrt(traceless[0, 0] ** 2 + traceless[0, 1] * traceless[1, 0])
    t = times[:, None, None]
    mixing = t * relative_expm1(-2 * half_gap * t)
    slower = np.exp(-max((mean - half_gap).real, 0) * t - 1j * (mean - half_gap).imag * t)
    return np.asarray(slower * (np.eye(2) - mixing * (half_gap * np.eye(2) + traceless)))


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
