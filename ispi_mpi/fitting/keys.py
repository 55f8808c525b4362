"""What a fit may measure, and the keys that it has beyond those of a run."""

from ..config.model_keys import declaration
from ..model.observables import OBSERVABLES
from ..model.parameters import Parameter
from ..model.quantities import NUMBER, VOLTAGE, Quantity
from .units import RESISTANCE

MEASURED = {name: OBSERVABLES[name] for name in ("I", "G", "dIdV")}
ERRORS = {f"{name}_err": observable for name, observable in MEASURED.items()}
G_FACTOR = Parameter("g_factor", NUMBER, "g")
# The dimensions of the background and its slope follow from each data set.
INSTRUMENT = {
    key.name: key
    for key in (
        Parameter("scale", NUMBER, "c", default=1.0),
        Parameter("background", NUMBER, "b", default=0.0),
        Parameter("background_slope", NUMBER, "b'", default=0.0),
        Parameter("bias_offset", VOLTAGE, r"V_\mathrm{offset}", default=0.0),
        Parameter("series_resistance", RESISTANCE, "R", default=0.0, lowest=0),
        Parameter("modulation", VOLTAGE, r"V_\mathrm{ac}", default=0.0, lowest=0),
    )
}
# These act on the reading alone, after the dot.
READOUT = ("scale", "background", "background_slope")


def parameter_of(key: str) -> Parameter:
    return G_FACTOR if key == G_FACTOR.name else INSTRUMENT.get(key) or declaration(key)


def quantity_of(key: str) -> Quantity:
    """Of a column."""
    return (MEASURED | ERRORS).get(key) or parameter_of(key)
