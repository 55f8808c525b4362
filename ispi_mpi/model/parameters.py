"""The model's parameters. Config, archive, tables and plots follow these declarations."""

from dataclasses import KW_ONLY, dataclass

from ..arguments import number
from ..errors import InputError
from .quantities import ENERGY, NUMBER, Quantity, Registry

# Far outside any use in any unit.
_LARGEST = 1e100


@dataclass(frozen=True)
class Parameter(Quantity):
    """A number that a config can sweep.

    Attributes
    ----------
    default
        None if it is required. It can never change, since an archive that lacks the parameter
        was computed at this value.
    lowest, highest
        Its range, ends included.
    """

    _: KW_ONLY
    default: float | None = None
    lowest: float = -_LARGEST
    highest: float = _LARGEST

    def check(self, value: float, typed: str = "") -> None:
        """Raise `InputError` unless `value` is allowed. `typed` is the name that the user wrote."""
        name = typed or self.name
        if type(value) is not float:
            value = number(name, value)
        if self.lowest <= value <= self.highest:
            return
        if not abs(value) <= _LARGEST:
            rule = f"be finite and at most {_LARGEST:g} in size"
        elif (self.lowest, self.highest) == (0, _LARGEST):
            rule = "be positive or zero"
        else:
            rule = f"lie between {self.lowest:g} and {self.highest:g}"
        raise InputError(f"{name} must {rule}, not {value:g}")


PARAMETERS = Registry(
    Parameter("U", ENERGY, "U", "Coulomb interaction"),
    Parameter("epsilon0", ENERGY, r"\epsilon_0", "level, from the particle-hole symmetric point"),
    Parameter("bias", ENERGY, "eV", "mu_L - mu_R"),
    Parameter("temperature", ENERGY, r"k_\mathrm{B}T", "temperature", lowest=0),
    Parameter(
        "polarization_left", NUMBER, r"p_\mathrm{L}", "of the left lead", lowest=-1, highest=1
    ),
    Parameter(
        "polarization_right", NUMBER, r"p_\mathrm{R}", "of the right lead", lowest=-1, highest=1
    ),
    Parameter("gamma_left", ENERGY, r"\Gamma_\mathrm{L}", "left coupling", default=1.0, lowest=0),
    Parameter("gamma_right", ENERGY, r"\Gamma_\mathrm{R}", "right coupling", default=1.0, lowest=0),
    Parameter("zeeman", ENERGY, r"\Delta_\mathrm{Z}", "epsilon_up - epsilon_down", default=0.0),
    Parameter("bias_split", NUMBER, r"\mu_\mathrm{L}/eV", "mu_L/bias", default=0.5),
)

# The first ten are a column of every archive and table, and positional arguments of `SpinValve`.
# Any later one is keyword-only, and gets a column only where it differs from its default.
BASIC_PARAMETERS = tuple(parameter.name for parameter in PARAMETERS)[:10]
SHORTHANDS = {"E0": ("epsilon0",), "polarization": ("polarization_left", "polarization_right")}
ALIGNMENTS = ("p", "ap")


def further_parameters() -> list[Parameter]:
    return list(PARAMETERS)[len(BASIC_PARAMETERS) :]
