"""One spin direction at U = 0: a level between two leads, and its three propagators."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from . import matsubara
from .arrays import Complexes, Reals

# Closer than this to a Matsubara pole (in units of γ), a plain difference would lose digits.
_COINCIDING = 1e-2
# Heat enters as (T/γ)², so below this T/γ it changes no digit, and T = 0 needs no rule of its own.
_FROZEN = 1e-9
# A level this much narrower than its distance from a Fermi edge has tails that rounding would hide.
_NARROW = 1e-3


@dataclass(frozen=True)
class Channel:
    """A noninteracting level coupled to two wide-band leads.

    Solvers see the leads only through `decay`, `keldysh` and `source_per_bias`, which are R, F
    and Y/V of the manual.
    """

    level: float
    gamma_left: float
    gamma_right: float
    mu_left: float
    mu_right: float
    temperature: float

    @property
    def half_width(self) -> float:
        """γ = (Γ_L + Γ_R)/2; zero for a spin that neither lead couples to."""
        return (self.gamma_left + self.gamma_right) / 2

    @property
    def series_coupling(self) -> float:
        """g = Γ_L Γ_R/(Γ_L + Γ_R)."""
        left, right = self.gamma_left, self.gamma_right
        return left * (right / (left + right)) if left and right else 0.0

    @property
    def bias(self) -> float:
        return self.mu_left - self.mu_right

    @property
    def leads(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """(Γ, μ) of the left and of the right lead."""
        return (self.gamma_left, self.mu_left), (self.gamma_right, self.mu_right)

    @property
    def rate(self) -> complex:
        """z₀ = γ + iε, so that R(t) = exp(−z₀t) for t ≥ 0."""
        return complex(self.half_width, self.level)

    @property
    def largest_energy(self) -> float:
        return self.half_width + max(abs(mu - self.level) for _, mu in self.leads)

    @cached_property
    def occupation(self) -> float:
        """The stationary occupation n₀."""
        return sum(gamma / (2 * self.half_width) * self._filling(mu) for gamma, mu in self.leads)

    def _filling(self, mu: float) -> float:
        """The occupation that a lead at `mu` would give alone."""
        distance = self._distance(mu)
        if not self._is_narrow(mu):
            return 0.5 - 2 * float((self._weights @ (1 / distance)).imag)
        sharp = self._frequencies + 1j * (mu - self.level)
        tail = 2 * float((self._weights @ (self.half_width / distance / sharp)).imag)
        return fermi((self.level - mu) / self._temperature) + tail

    @cached_property
    def conductance(self) -> float:
        """I₀/V, which is the linear conductance at V = 0."""
        left, right = self._distance(self.mu_left), self._distance(self.mu_right)
        if not (self._is_narrow(self.mu_left) and self._is_narrow(self.mu_right)):
            return 2 * self.series_coupling * float((self._weights @ (1 / (left * right))).real)
        sharp_left, sharp_right = left - self.half_width, right - self.half_width
        tails = (self.half_width / left / sharp_right) * (1 / sharp_left + 1 / right)
        window = _window_per_bias(self, self.level, self._temperature)
        return self.series_coupling * (window - 2 * float((self._weights @ tails).real))

    def _is_narrow(self, mu: float) -> bool:
        """Whether to split off the Fermi function, and sum only what the width adds to it."""
        return self.half_width < _NARROW * math.hypot(np.pi * self.temperature, mu - self.level)

    def window_per_bias(self, energy: float) -> float:
        """(f_L − f_R)/V at `energy` and T > 0, accurate far into the tails and at V = 0."""
        return _window_per_bias(self, energy, self.temperature)

    def decay(self, times: ArrayLike) -> Complexes:
        """R(t) = exp(−iεt − γ|t|)."""
        t = np.asarray(times, dtype=float)
        return np.exp(-1j * self.level * t - self.half_width * np.abs(t))

    def keldysh(self, times: ArrayLike) -> Complexes:
        """F(t), for times of either sign and any shape.

        It is summed as F(0) R(t) plus divided differences of R and each Matsubara exponential,
        which stay finite where ε − iγ meets a pole of the Fermi function.
        """
        signed = np.asarray(times, dtype=float)
        t, position = np.unique(np.abs(signed), return_inverse=True)
        decay = self.decay(t)
        thermal = self._thermal_decay(t)
        total = (self.occupation - 0.5) * decay
        for gamma, mu in self.leads:
            strength = -1j * gamma * self._weights / self._distance(mu)
            gap = self._frequencies + 1j * mu - self.rate
            near = np.abs(gap) < _COINCIDING * self.half_width
            amplitude = strength[~near] / gap[~near]
            total += np.exp(-1j * mu * t) * (thermal[:, ~near] @ amplitude)
            total -= decay * amplitude.sum()
            if near.any():
                # Past 800/γ the factor R is zero, and the clip keeps the other one finite.
                exponent = -np.outer(np.minimum(t, 800 / self.half_width), gap[near])
                total -= t * decay * (_relative_expm1(exponent) @ strength[near])
        values = total[position].reshape(signed.shape)
        return np.where(signed < 0, values.conj(), values)

    def source_per_bias(self, times: ArrayLike) -> Complexes:
        """Y(t)/V for a list of times t ≥ 0; regular at V = 0."""
        t = np.asarray(times, dtype=float)
        left, right = self._distance(self.mu_left), self._distance(self.mu_right)
        thermal = self._thermal_decay(t)
        window = t * _relative_expm1(-1j * self.bias * t)
        sums = window * (thermal @ (self._weights / left))
        return np.exp(-1j * self.mu_right * t) * (sums + thermal @ (self._weights / (left * right)))

    def transforms(self, omega: ArrayLike) -> Complexes:
        """∫₀^∞ dt e^(iωt) of (d/dt + z₀) F and of Y/V, as two columns.

        Neither has a pole at z₀, so the coinciding pole needs no care here.
        """
        shift = self._frequencies - 1j * np.asarray(omega, dtype=float)[:, None]
        to_left, to_right = 1 / (shift + 1j * self.mu_left), 1 / (shift + 1j * self.mu_right)
        left, right = 1 / self._distance(self.mu_left), 1 / self._distance(self.mu_right)
        drive = self.gamma_left * to_left * left + self.gamma_right * to_right * right
        source = to_right * left * (to_left + right)
        return np.stack([1j * drive @ self._weights, source @ self._weights], axis=1)

    @property
    def _temperature(self) -> float:
        return max(self.temperature, _FROZEN * self.half_width)

    @cached_property
    def _rule(self) -> tuple[Reals, Reals]:
        return matsubara.rule(self._temperature, self.largest_energy)

    @property
    def _frequencies(self) -> Reals:
        return self._rule[0]

    @property
    def _weights(self) -> Reals:
        return self._rule[1]

    def _distance(self, mu: float) -> Complexes:
        """i(ω_p − ε − iγ) for the Fermi poles ω_p = μ − iTz_p; never zero."""
        return np.asarray(self._frequencies + complex(self.half_width, mu - self.level), complex)

    def _thermal_decay(self, t: Reals) -> Reals:
        # The floor avoids subnormal numbers, which are slow.
        return np.exp(-np.minimum(np.outer(t, self._frequencies), 200.0))


def fermi(x: float) -> float:
    """1/(e^x + 1), for any x."""
    tail = math.exp(-abs(x))
    return (tail if x > 0 else 1) / (1 + tail)


def _window_per_bias(channel: Channel, energy: float, temperature: float) -> float:
    low, high = sorted((channel.mu_left, channel.mu_right))
    edges = fermi((energy - high) / temperature) * fermi((low - energy) / temperature)
    opening = (high - low) / temperature
    return edges * -math.expm1(-opening) / (high - low) if opening > 1e-20 else edges / temperature


def _relative_expm1(z: Complexes) -> Complexes:
    """(e^z − 1)/z, equal to 1 at z = 0."""
    tiny = np.abs(z) < 1e-20
    return np.where(tiny, 1.0, np.expm1(z) / np.where(tiny, 1.0, z))
