"""The driven dot at U = 0, and its linear response, as sums over Matsubara frequencies.

For each lead α and frequency ν, a 2 × 2 matrix G obeys dG/dt = 1 − G (ν + iμ_α(t) + Z₀†(t)). With
M_α = iΓ_α T Σ_ν G + h.c., the matrix F = ρ − ½ obeys dF/dt = Σ M_α − Z₀F − FZ₀†, and
M_α − ½{Γ_α, F} flows in from lead α. Both equations are linear, and tridiagonal in the harmonics.
If the drive commutes with the dot, this gives the sums of Tien and Gordon.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from ...model import matsubara
from ...model.arrays import Complexes, Reals
from ...model.dot import Dot
from ...model.drive import FREE_DECAY, MOST_FREE_HARMONICS, harmonics_for, swing_of
from ...model.observables import Request
from ...model.parts.variation import Probe
from ...model.spin_valve import SpinValve
from ...model.uncertain import EPSILON, Uncertain
from ..interface.result import Result
from .results import STEP, Numbers, averaged_currents, needs_slopes, result_of

# With so many more points on each panel, the Matsubara rule is good to this share of its terms.
_EXTRA_POINTS, _ACCURACY = 4, 1e-13
# Over the narrowest width: the temperature that stands for zero, and the amplitude that stands
# for an infinitesimal one. Both enter as their squares.
_VANISHING = 1e-8
_UNKNOWNS_AT_ONCE = 400_000
# The error from the harmonics that are left out, above which a result is flagged.
_FLAGGED_FROM = 1e-8
_ONE = np.eye(2)


class _Swing(NamedTuple):
    """What goes with exp(−iΩt) in h and in the leads' potentials. Its adjoint goes with the
    opposite sign."""

    frequency: float
    level: Complexes
    potentials: Complexes


class _Periodic(NamedTuple):
    """The harmonics from −N to N of F, and of the matrix that flows in from the left lead.

    `edge` is the square of the last harmonics' share, by which those left out affect a mean.
    """

    filling: Complexes
    inflow: Complexes
    edge: float


def _solved(
    rates: Complexes, couplings: list[Complexes], frequency: float, sources: Complexes
) -> Complexes:
    """The periodic x with dx/dt = source − (R + R₋ exp(−iΩt) + R₊ exp(iΩt)) x, for each R.

    `rates` has the shape (cases, m, m), and `couplings` are R₋ and R₊. The `sources` have the shape
    (harmonics, m, columns), and the result has the cases before that.
    """
    (count, m, columns), cases = sources.shape, len(rates)
    width = 2 * m - 1
    bands = np.zeros((2 * width + 1, cases, count, m), complex)
    for a, b in np.ndindex(m, m):
        bands[width + a - b, :, :, b] = rates[:, a, b, None]
        bands[width + m + a - b, :, :-1, b] = couplings[0][a, b]
        bands[width - m + a - b, :, 1:, b] = couplings[1][a, b]
    bands[width] -= 1j * frequency * (np.arange(count) - count // 2)[:, None]
    right = np.broadcast_to(sources, (cases, *sources.shape)).reshape(-1, columns)
    found = solve_banded((width, width), bands.reshape(len(bands), -1), right, overwrite_ab=True)
    return np.asarray(found.reshape(cases, *sources.shape))


def _narrowest(dot: Dot) -> float:
    """No feature is narrower. A drive may free a spin that no lead couples to."""
    return (dot.slowest or dot.coupling) + math.pi * dot.colder_temperature


def _largest(dot: Dot) -> float:
    return max(map(abs, (*dot.energies, *(lead.potential for lead in dot.leads))))


def _periodic(dot: Dot, swing: _Swing, highest: int) -> _Periodic:
    count, levels = 2 * highest + 1, (swing.level, swing.level.conj().T)
    unit = np.zeros((count, 2, 2), complex)
    unit[highest] = _ONE
    pumped, edge = [], 0.0
    for lead, potential in zip(dot.leads, swing.potentials):
        temperature = max(lead.temperature, _VANISHING * _narrowest(dot))
        reach = _largest(dot) + highest * swing.frequency
        frequencies, weights = matsubara.rule(temperature, reach, _EXTRA_POINTS)
        # These are the equations of the transposed G.
        rates = np.multiply.outer(frequencies + 1j * lead.potential, _ONE) + dot.rates.conj()
        couplings = [
            1j * (v * _ONE - h.T) for v, h in zip((potential, potential.conjugate()), levels)
        ]
        summed = np.zeros_like(unit)
        for nodes in np.array_split(range(len(rates)), 1 + count * len(rates) // _UNKNOWNS_AT_ONCE):
            own = _solved(rates[nodes], couplings, swing.frequency, unit)
            summed += np.tensordot(weights[nodes], own, 1)
            sizes = np.abs(own).max(axis=(2, 3))
            edge = max(edge, (sizes[:, [0, -1]].max(axis=1) / sizes.max(axis=1)).max() ** 2)
        half = 1j * lead.coupling @ summed.swapaxes(1, 2)
        pumped.append(half + half[::-1].conj().swapaxes(1, 2))
    rates = np.kron(dot.rates, _ONE) + np.kron(_ONE, dot.rates.conj())
    couplings = [1j * (np.kron(h, _ONE) - np.kron(_ONE, h.T)) for h in levels]
    sources = np.sum(pumped, axis=0).reshape(count, 4, 1)
    filling = _solved(rates[None], couplings, swing.frequency, sources).reshape(count, 2, 2)
    left = dot.leads[0].coupling
    edge = max(edge, np.abs(filling[[0, -1]]).max() ** 2)
    return _Periodic(filling, pumped[0] - (left @ filling + filling @ left) / 2, float(edge))


def _rounding(dot: Dot, swing: float) -> float:
    """The error of an occupation, or that of a current over the left lead's coupling."""
    moved = EPSILON * (_largest(dot) + swing) / _narrowest(dot)
    return (_ACCURACY + moved) * dot.coupling / (dot.slowest or dot.coupling)


def _on_one_electron(matrix: Complexes) -> Complexes:
    """h of a one-particle operator on the level's four states."""
    return np.asarray(matrix[1:3, 1:3] - matrix[0, 0] * _ONE)


def solve_driven(model: SpinValve, request: Request) -> Result:
    """The time averages. Each error bounds the rounding and the harmonics that are left out."""
    dot, drive, size = model.dot, Probe(model, {}).drive(), float(swing_of(model.arguments))
    assert drive
    matrices, potentials = (np.tensordot([0.5, 0.5j], own, 1) for own in drive.parts(4, 2))
    swing = _Swing(drive.frequency, _on_one_electron(matrices), potentials)
    highest = int(harmonics_for(size, drive.frequency, _narrowest(dot), FREE_DECAY))
    while (
        state := _periodic(dot, swing, highest)
    ).edge > _ACCURACY and highest < MOST_FREE_HARMONICS:
        highest = min(2 * highest, MOST_FREE_HARMONICS)
    error = _rounding(dot, size) + state.edge

    def currents(own: _Periodic) -> Uncertain:
        up, down = own.inflow[highest].diagonal().real
        return Uncertain(np.array([up + down, up, down]), np.full(3, 2 * error * model.gamma_left))

    slopes = None
    if needs_slopes(model, request):
        step = STEP * _narrowest(dot) / model.pull(STEP * _narrowest(dot))
        moved = (_periodic(model.dot_at_bias(n * step), swing, highest) for n in (1, -1, 2, -2))
        above, below, *ends = (1 / step * currents(own) for own in moved)
        fine, coarse = 0.5 * (above - below), 0.25 * (ends[0] - ends[1])
        slopes = fine + 1 / 3 * (fine - coarse)
        slopes.error += STEP * np.abs(fine.value - coarse.value)
    flowing = currents(state)
    if not model.gamma_right:  # its electrons have no way out
        for own in filter(None, (flowing, slopes)):
            own.value[0] = own.error[0] = 0
    found = averaged_currents(model, flowing, slopes) | _state(state.filling, error)
    if state.edge > _FLAGGED_FROM:
        message = f"not converged with {MOST_FREE_HARMONICS} harmonics"
        return replace(result_of(found, request), converged=False, message=message)
    return result_of(found, request)


def _state(filling: Complexes, error: float) -> Numbers:
    """The time averages of the observables of the dot's state, from the harmonics of F."""
    rho = filling.copy()
    rho[len(rho) // 2] += _ONE / 2
    (up, down), coherence = rho[len(rho) // 2].diagonal().real, rho[len(rho) // 2, 1, 0]
    both = (rho[:, 0, 0] @ rho[::-1, 1, 1] - rho[:, 0, 1] @ rho[::-1, 1, 0]).real
    values = {
        "n_up": up, "n_down": down, "spin_x": coherence.real, "spin_y": coherence.imag,
        "spin_z": (up - down) / 2, "double_occupancy": both,
    }  # fmt: skip
    return {name: Uncertain(float(value), error) for name, value in values.items()}


def free_response(model: SpinValve, frequencies: Reals) -> Numbers:
    """The observables of `ac_response` at each frequency."""
    dot, found = model.dot, {}
    small, error = _VANISHING * _narrowest(dot), _rounding(dot, 0) / _narrowest(dot)
    for name, (shares, term, operator) in Probe(model, {}).responses().items():
        changes = small * _on_one_electron(term), small * (shares + 0j)
        states = (_periodic(dot, _Swing(omega, *changes), 1) for omega in frequencies.tolist())
        if operator is None:
            values = np.array([own.inflow[-1].trace() for own in states]) / small
        else:
            h = _on_one_electron(operator)
            values = np.array([(h @ own.filling[-1]).trace() for own in states]) / small
        errors = np.full(len(values), 2 * error * (model.gamma_left if operator is None else 1))
        found[f"{name}_re"] = Uncertain(values.real, errors)
        found[f"{name}_im"] = (frequencies > 0) * Uncertain(values.imag, errors)
    return found
