"""Laboratory units. A device given in them is stored with 1 meV as its unit of energy."""

import math
from functools import cache
from typing import NamedTuple

from . import quantities
from .quantities import Quantity

ENERGY_UNIT = "meV"


class LaboratoryUnit(NamedTuple):
    """A stored number times `factor` is in this unit; in tesla, if the g-factor is one. `symbol`
    is matplotlib mathtext."""

    factor: float
    text: str
    symbol: str

    @property
    def is_energy(self) -> bool:
        return self.text.endswith("eV")

    @property
    def is_field(self) -> bool:
        return self.text.endswith("T")


def upright(factor: float, text: str) -> LaboratoryUnit:
    symbol = text.replace("µ", r"\mu ").replace("²", "^2")
    return LaboratoryUnit(factor, text, rf"\mathrm{{{symbol}}}")


BARE = LaboratoryUnit(1, "", "")


@cache
def in_stored_units() -> dict[str, float]:
    """The size of each unit that a config may use; the tesla's is for a g-factor of one."""
    from scipy import constants  # not at start-up

    meV = constants.milli * constants.e
    magneton = constants.physical_constants["Bohr magneton"][0]
    return {
        "eV": 1e3,
        "V": 1e3,
        "K": constants.k / meV,
        "T": magneton / meV,
        "s": meV / constants.hbar,
    }


@cache
def _laboratory_units() -> dict[object, LaboratoryUnit]:
    from scipy.constants import e, k

    rate, kelvin = in_stored_units()["s"], upright(1 / in_stored_units()["K"], "K")
    return {
        "temperature": kelvin,
        "temperature_difference": kelvin,
        "bias": upright(1, "mV"),
        quantities.ENERGY: upright(1, "meV"),
        quantities.VOLTAGE: upright(1, "mV"),
        quantities.TIME: upright(1e12 / rate, "ps"),
        quantities.CURRENT: upright(1e9 * e * rate, "nA"),
        quantities.CONDUCTANCE: LaboratoryUnit(2 * math.pi, "e²/h", "e^2/h"),
        quantities.NOISE: upright(e**2 * rate, "A²/Hz"),
        quantities.POWER: upright(1e9 * e * rate, "pW"),
        quantities.THERMOPOWER: upright(1e6 * k / e, "µV/K"),
        quantities.THERMAL_CONDUCTANCE: upright(1e12 * k * rate, "pW/K"),
        quantities.DENSITY: upright(1, "1/meV"),
    }


def unit_of(quantity: Quantity) -> LaboratoryUnit:
    """A dimension from outside the package keeps its stored unit."""
    dimension = quantity.dimension
    symbol = dimension.symbol.replace(r"\Gamma", r"\mathrm{meV}")
    stored = LaboratoryUnit(1, dimension.unit.replace("Γ", "meV"), symbol)
    if not dimension.unit or dimension == quantities.ANGLE:  # needs no constants
        return stored
    return _laboratory_units().get(quantity.name) or _laboratory_units().get(dimension, stored)
