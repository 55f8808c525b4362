"""The noninteracting dot with spin matrices, by quadrature over the energy.

The panels shrink geometrically towards each Fermi edge and each resonance. Every integrand is
positive or a plain product, so tails and cold leads keep their digits.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complexes, Reals
from .dot import Dot

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_GRADING, _FARTHEST = 2.5, 1e15
# Heat enters as (T/γ)², so a colder lead changes no digit.
_FROZEN = 1e-9


def graded_rule(features: list[tuple[float, float]], farthest: float) -> tuple[Reals, Reals]:
    """Nodes and weights for a function that varies on the given width near each given place."""
    edges: list = []
    for place, width in features:
        steps = width * _GRADING ** np.arange(np.log(farthest / width) / np.log(_GRADING) + 1)
        # Far away, the first feature's panels serve all.
        near = 4 * max(abs(place - features[0][0]), features[0][1])
        steps = steps[steps <= near] if edges else steps
        edges += [place - steps, [place], place + steps]
    cuts = np.unique(np.concatenate(edges))
    middles, halves = (cuts[1:] + cuts[:-1])[:, None] / 2, np.diff(cuts)[:, None] / 2
    return (middles + halves * _NODES).ravel(), (halves * _WEIGHTS).ravel()


def fermi(x: Reals) -> Reals:
    return np.exp(-np.logaddexp(0, x))


def green(dot: Dot, omega: ArrayLike) -> Complexes:
    """The retarded Green's function (ω + iZ₀)⁻¹, a matrix for each ω."""
    (a, b), (c, d) = 1j * dot.rates
    up, down = np.add(omega, a), np.add(omega, d)
    adjugate = np.stack([down, np.full_like(up, -b), np.full_like(up, -c), up], axis=-1)
    return (adjugate / (up * down - b * c)[..., None]).reshape(-1, 2, 2)


class Landauer:
    """Energies count from the leads' centre. Integrals are over dω/2π."""

    def __init__(self, dot: Dot) -> None:
        left, right = (
            replace(
                a,
                potential=a.potential - dot.centre,
                temperature=max(a.temperature, _FROZEN * dot.slowest),
            )
            for a in dot.leads
        )
        self._given, self.dot = (
            dot,
            replace(dot, level=dot.level - dot.centre, leads=(left, right)),
        )
        poles = np.linalg.eigvals(self.dot.rates)
        features = [(pole.imag, max(pole.real, dot.slowest)) for pole in poles]
        features += [(lead.potential, 2 * lead.temperature) for lead in (left, right)]
        largest = max(abs(place) + width for place, width in features)
        self.omega, weights = graded_rule(features, _FARTHEST * largest)
        self.weights = weights / (2 * np.pi)
        # A node is placed only to rounding, which matters for a feature that is narrow and far.
        self.rounding = 1e-12 + 1e-15 * max(abs(pole.imag) for pole in poles) / dot.slowest
        self.excess = [(self.omega - a.potential) / a.temperature for a in (left, right)]
        retarded = green(self.dot, self.omega)
        self.injected = [
            retarded @ a.coupling @ retarded.conj().swapaxes(1, 2) for a in (left, right)
        ]

    @cached_property
    def density(self) -> Complexes:
        """ρ[σ, σ′] = ⟨d_σ′† d_σ⟩."""
        left, right = (
            np.tensordot(self.weights * fermi(x), a, 1) for x, a in zip(self.excess, self.injected)
        )
        return left + right

    @cached_property
    def transmission(self) -> Complexes:
        """The matrix Γ_L G Γ_R G†, whose diagonal is that of each spin of the left lead."""
        return self.dot.leads[0].coupling @ self.injected[1]

    @cached_property
    def window(self) -> Reals:
        """(f_L − f_R)/drive, times the weights; regular at zero drive."""
        given, (left, right) = self._given, self.dot.leads
        heat = given.temperature_difference
        if min(a.temperature for a in given.leads) < _FROZEN * given.slowest:
            heat = left.temperature - right.temperature
        parts = (given.bias / given.drive, heat / given.drive) if given.drive else (1, 0)
        slope = (parts[0] + parts[1] * self.excess[0]) / right.temperature
        gap = np.abs(slope * given.drive)
        edges = fermi(np.minimum(*self.excess)) * fermi(-np.maximum(*self.excess))
        return (
            self.weights
            * edges
            * slope
            * np.where(gap > 1e-20, -np.expm1(-gap) / np.maximum(gap, 1e-20), 1)
        )

    def values(self) -> dict[str, float]:
        """The basic observables, the spin and the double occupancy."""
        (up, coherence), (_, down) = self.density
        per_drive = self.window @ np.diagonal(self.transmission, axis1=1, axis2=2).real
        return self._given.values(per_drive.tolist(), (up.real, down.real)) | {
            "spin_x": coherence.real,
            "spin_y": -coherence.imag,
            "spin_z": (up - down).real / 2,
            "double_occupancy": (up * down).real - abs(coherence) ** 2,
        }

    @property
    def _total_transmission(self) -> Reals:
        return np.trace(self.transmission, axis1=1, axis2=2).real

    def moments(self) -> list[float]:
        """The current over the drive, weighted with the energy to the powers 0, 1 and 2."""
        return [float(self.window * self._total_transmission @ self.omega**n) for n in range(3)]

    def noise(self) -> float:
        """At zero frequency, with 2|I| for Poisson's."""
        left, right = self.excess
        either_way = self.weights * (fermi(left) * fermi(-right) + fermi(right) * fermi(-left))
        blocked = np.einsum("wij,wji->w", self.transmission, self.transmission).real
        net = self.window * self._given.drive
        return 2 * float(
            either_way @ self._total_transmission - (net * (net / self.weights)) @ blocked
        )
