"""The physical parameters of one point, and the two channels that follow from them."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arguments import number
from ..errors import InputError
from .channel import Channel
from .observables import assemble

ALIGNMENTS = ("p", "ap")
# Far outside any use in any unit.
_LARGEST = 1e100


@dataclass(frozen=True)
class Dot:
    """What a solver needs: the interaction and the channels of spin ↑ and ↓."""

    U: float
    channels: tuple[Channel, Channel]

    @property
    def bias(self) -> float:
        return self.channels[0].bias

    @property
    def temperature(self) -> float:
        return self.channels[0].temperature

    def observables(self, current_shifts: ArrayLike, occupation_shifts: ArrayLike) -> NDArray:
        """All observables, from what the interaction adds to I_σ/(g_σV) and to n_σ."""
        free = np.array([[c.conductance, c.series_coupling, c.occupation] for c in self.channels])
        conductances = free[:, 0] + free[:, 1] * np.asarray(current_shifts)
        return assemble(conductances, free[:, 2] + np.asarray(occupation_shifts), self.bias)


@dataclass(frozen=True)
class SpinValve:
    """A single-level quantum dot between two collinear ferromagnetic leads.

    Energies are in any one unit; with the default couplings that unit is Γ.

    Parameters
    ----------
    U
        Coulomb interaction, of either sign.
    epsilon0
        Level position from the particle-hole symmetric point: E0 + U/2.
    bias, temperature
        μ_L − μ_R, and T ≥ 0.
    polarization_left, polarization_right
        Spin polarization of each lead, from −1 to 1.
    gamma_left, gamma_right
        Spin-averaged coupling to each lead.
    zeeman
        ε↑ − ε↓.
    bias_split
        μ_L/V.
    alignment
        ``"p"`` (parallel) or ``"ap"`` (the right lead reversed).
    """

    U: float
    epsilon0: float
    bias: float
    temperature: float
    polarization_left: float
    polarization_right: float
    gamma_left: float = 1.0
    gamma_right: float = 1.0
    zeeman: float = 0.0
    bias_split: float = 0.5
    alignment: str = "p"

    def __post_init__(self) -> None:
        for name in PARAMETERS:
            check_parameter(name, getattr(self, name))
        if not isinstance(self.alignment, str) or self.alignment not in ALIGNMENTS:
            raise InputError(f"alignment must be 'p' or 'ap', not {self.alignment!r}")

    def channel(self, spin: int) -> Channel:
        """The free channel of spin +1 (↑) or −1 (↓)."""
        right_spin = spin if self.alignment == "p" else -spin
        return Channel(
            level=self.epsilon0 + spin * self.zeeman / 2,
            gamma_left=self.gamma_left * (1 + spin * self.polarization_left),
            gamma_right=self.gamma_right * (1 + right_spin * self.polarization_right),
            mu_left=self.bias_split * self.bias,
            mu_right=(self.bias_split - 1) * self.bias,
            temperature=self.temperature,
        )

    @property
    def dot(self) -> Dot:
        return Dot(self.U, (self.channel(+1), self.channel(-1)))


PARAMETERS = tuple(field.name for field in fields(SpinValve) if field.name != "alignment")


def check_parameter(name: str, value: float) -> None:
    """Raise `InputError` unless `value` is allowed for the model parameter `name`."""
    if type(value) is not float:
        value = number(name, value)
    if not abs(value) <= _LARGEST:
        raise InputError(f"{name} must be finite and at most {_LARGEST:g} in size, not {value:g}")
    if name == "temperature" and value < 0:
        raise InputError(f"temperature must be positive or zero, not {value:g}")
    if name.startswith("polarization") and abs(value) > 1:
        raise InputError(f"{name} must lie between -1 and 1, not {value:g}")
    if name.startswith("gamma") and value < 0:
        raise InputError(f"{name} must not be negative, not {value:g}")


def julliere_tmr(polarization_left: float, polarization_right: float) -> float:
    """The TMR of a direct junction between the two leads, (I_p − I_ap)/I_p."""
    product = polarization_left * polarization_right
    return 2 * product / (1 + product) if product > -1 else math.nan
