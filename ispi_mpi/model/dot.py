"""What a solver sees: one level, and two leads that are matrices in spin space."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Complexes
from .channel import Channel
from .observables import basic_values

Vector = tuple[float, float, float]


def _spin_matrix(scalar: float, vector: Vector) -> Complexes:
    x, y, z = vector
    return np.array([[scalar + z, x - 1j * y], [x + 1j * y, scalar - z]])


@dataclass(frozen=True)
class Lead:
    gamma: float
    polarization: Vector
    potential: float
    temperature: float

    @property
    def coupling(self) -> Complexes:
        """Γ = gamma (1 + p·σ)."""
        return self.gamma * _spin_matrix(1, self.polarization)


@dataclass(frozen=True)
class Dot:
    U: float
    level: float
    field: Vector
    leads: tuple[Lead, Lead]

    @property
    def hamiltonian(self) -> Complexes:
        """h = epsilon0 + ½ B·σ."""
        return _spin_matrix(2 * self.level, self.field) / 2

    @property
    def bias(self) -> float:
        return self.leads[0].potential - self.leads[1].potential

    @property
    def temperature(self) -> float:
        """The mean of the two leads'."""
        left, right = (lead.temperature for lead in self.leads)
        return left + (right - left) / 2

    @property
    def coupling(self) -> float:
        """The mean over leads and spins."""
        return (self.leads[0].gamma + self.leads[1].gamma) / 2

    @property
    def is_collinear(self) -> bool:
        """Whether every matrix is diagonal, so that each spin's charge is conserved."""
        left, right = self.leads
        return not any((*self.field[:2], *left.polarization[:2], *right.polarization[:2]))

    @cached_property
    def channels(self) -> tuple[Channel, Channel]:
        """The diagonal elements, for spin ↑ and ↓: all there is to a collinear dot."""
        left, right = self.leads
        up, down = (
            Channel(
                self.level + spin * self.field[2] / 2,
                left.gamma * (1 + spin * left.polarization[2]),
                right.gamma * (1 + spin * right.polarization[2]),
                left.potential,
                right.potential,
                self.temperature,
            )
            for spin in (1, -1)
        )
        return up, down

    def at_bias(self, bias: float) -> "Dot":
        """With the two potentials moved about their centre."""
        left, right = self.leads
        centre = left.potential - self.bias / 2
        moved = (
            replace(left, potential=centre + bias / 2),
            replace(right, potential=centre - bias / 2),
        )
        return replace(self, leads=moved)

    def free_values(self) -> dict[str, float]:
        """The basic observables of a collinear dot at U = 0."""
        up, down = self.channels
        return basic_values(
            (up.conductance, down.conductance), (up.occupation, down.occupation), self.bias
        )

    def shifted_values(self, currents: np.ndarray, occupations: np.ndarray) -> dict[str, float]:
        """The same, plus what the interaction adds to I_σ/(g_σV) and to n_σ."""
        return basic_values(
            (
                c.conductance + c.series_coupling * shift
                for c, shift in zip(self.channels, currents)
            ),
            (c.occupation + shift for c, shift in zip(self.channels, occupations)),
            self.bias,
        )
