"""Fits a channel's propagators F and Y/V with shared decaying exponentials.

The fit is done on the Fourier transforms, where a few hundred points cover any bias and
temperature. Each fit starts from the one with a mode fewer, so the sequence is deterministic.
It depends on the channel alone, and is cached across U.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq

from ...model.arrays import Complexes, Reals
from ...model.channel import Channel

# Frequencies further than this from the level hardly reach the observables.
_REACH = 6.0
_GRID_STEP = 0.3
_COLDEST = 1e-5
# Penalises large amplitudes that cancel, which would slow the solver and spoil its truncation.
_RIDGE = 0.03


@dataclass(frozen=True)
class Expansion:
    """F(t) ≈ Σ keldysh[k] e^(−rates[k] t), and Y(t)/V likewise. Mode 0 is the level itself."""

    rates: Complexes
    keldysh: Complexes
    source: Complexes
    residual: float

    @property
    def modes(self) -> int:
        return len(self.rates) - 1

    @property
    def strengths(self) -> Reals:
        """How much each mode matters: its share of F, or of Y if that is more."""
        gamma = self.rates[0].real
        share = np.abs(self.source) / np.abs(self.source).sum()
        overlap = gamma / (gamma + np.abs(self.rates - self.rates[0]))
        return np.maximum(np.abs(self.keldysh), 0.3 * share * overlap)


class _Problem:
    """Variable projection: for given rates, the amplitudes follow by linear least squares."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.slowest = np.pi * max(channel.temperature, _COLDEST * channel.half_width)
        reach = _REACH * max(1.0, channel.half_width)
        self.widest = reach + self.slowest + abs(channel.level) + abs(channel.bias)
        self.centres = sorted({channel.mu_left, channel.mu_right})
        extent = np.arcsinh(100 * self.widest / self.slowest)
        offsets = self.slowest * np.sinh(np.arange(-extent, extent, _GRID_STEP))
        around_level = channel.level + reach * np.sinh(np.arange(-2, 2, _GRID_STEP))
        self.omega = np.unique(np.concatenate([around_level, *(c + offsets for c in self.centres)]))
        envelope = np.hypot(self.omega - channel.level, reach)
        self.weight = np.sqrt(np.gradient(self.omega)) / envelope
        targets = self.weight[:, None] * channel.transforms(self.omega)
        self.norms = np.linalg.norm(targets, axis=0)
        self.targets = targets / self.norms

    def rates(self, parameters: Reals) -> Complexes:
        log_decay, frequency = parameters.reshape(2, -1)
        bounds = np.log([self.slowest / 2, 100 * self.widest])
        return np.exp(np.clip(log_decay, *bounds)) + 1j * frequency

    def columns(self, rates: Complexes) -> Complexes:
        return self.weight[:, None] / (rates - 1j * self.omega[:, None])

    def project(self, rates: Complexes, ridge: float) -> tuple[Complexes, Complexes, Complexes]:
        """An orthonormal basis of the model, the amplitudes, and the residual."""
        columns = self.columns(rates)
        # κ_k is the amplitude over z₀ − z_k, so a rate close to z₀ pays more.
        closeness = rates.real / (np.abs(rates - self.channel.rate) + 1e-12 * rates.real)
        penalty = ridge * np.linalg.norm(columns, axis=0) * np.hypot(1, 0.3 * closeness)
        basis, triangle = np.linalg.qr(np.vstack([columns, np.diag(penalty)]))
        targets = np.vstack([self.targets, np.zeros((len(rates), 2))])
        overlap = basis.conj().T @ targets
        return basis, np.linalg.solve(triangle, overlap), targets - basis @ overlap

    def refine(self, rates: Complexes, ridge: float) -> Complexes:
        """Levenberg–Marquardt on the rates, with Kaufman's analytic Jacobian."""

        @lru_cache(maxsize=1)
        def state(key: bytes) -> tuple[Complexes, Complexes, Complexes, Complexes]:
            trial = self.rates(np.frombuffer(key))
            return trial, *self.project(trial, ridge)

        def residual(parameters: Reals) -> Reals:
            return state(parameters.tobytes())[3].ravel().view(float)

        def jacobian(parameters: Reals) -> Reals:
            trial, basis, amplitudes, _ = state(parameters.tobytes())
            slopes = np.zeros_like(basis)
            slopes[: len(self.omega)] = -(self.columns(trial) ** 2) / self.weight[:, None]
            slopes = basis @ (basis.conj().T @ slopes) - slopes
            by_rate = (slopes.T[:, :, None] * amplitudes[:, None, :]).reshape(len(trial), -1)
            return np.vstack([trial.real[:, None] * by_rate, 1j * by_rate]).view(float)

        start = np.concatenate([np.log(rates.real), rates.imag])
        scale = np.concatenate([np.ones(len(rates)), 1 / rates.real])
        found = leastsq(
            residual, start, Dfun=jacobian, col_deriv=True, diag=scale, factor=0.3,
            ftol=1e-2, maxfev=40, full_output=True,
        )  # fmt: skip
        return self.rates(found[0])

    def best_new_rate(self, rates: Complexes, ridge: float) -> complex:
        """The rate, from a coarse grid, whose addition lowers the residual most."""
        decays = np.geomspace(self.slowest, 10 * self.widest, 25)
        candidates = np.concatenate([decays + 1j * mu for mu in self.centres]).astype(complex)
        # A mode that starts on the level's own rate could take no amplitude, and would stay there.
        candidates[np.abs(candidates - self.channel.rate) < 0.05 * candidates.real] *= 1.1
        basis, _, residual = self.project(rates, ridge)
        columns = np.vstack([self.columns(candidates), np.zeros((len(rates), len(candidates)))])
        columns /= np.linalg.norm(columns, axis=0)
        columns = columns - basis @ (basis.conj().T @ columns)
        gain = np.linalg.norm(columns.conj().T @ residual, axis=1) ** 2
        return complex(
            candidates[np.argmax(gain / (np.linalg.norm(columns, axis=0) ** 2 + ridge**2))]
        )


@lru_cache(maxsize=8)
def _problem(channel: Channel) -> _Problem:
    return _Problem(channel)


@lru_cache(maxsize=2**14)
def fit(channel: Channel, modes: int) -> Expansion:
    """The expansion with `modes` exponentials besides the level's own. F(0) is kept exact."""
    problem = _problem(channel)
    previous = fit(channel, modes - 1) if modes > 1 else None
    rates = previous.rates[1:] if previous else np.empty(0, dtype=complex)
    ridge = _RIDGE * max(0.2 * (previous.residual if previous else 0.1), 1e-10)
    rates = problem.refine(np.append(rates, problem.best_new_rate(rates, ridge)), ridge)
    _, amplitudes, residual = problem.project(rates, ridge)
    drive, source = (amplitudes * problem.norms).T
    keldysh = drive / (channel.rate - rates)
    keldysh[keldysh == 0] = 1e-30  # the current is read out through y_k/κ_k
    return Expansion(
        np.append(channel.rate, rates),
        np.append(channel.occupation - 0.5 - keldysh.sum(), keldysh),
        np.append(0, source),
        float(np.linalg.norm(residual[: len(problem.omega)])),
    )
