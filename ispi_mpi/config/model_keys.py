"""The keys of `model` and of a point."""

import math
from functools import partial

from ..model.parameters import PARAMETERS, SHORTHANDS
from ..model.quantities import ANGLE
from .axis import Axis, read_axis
from .yaml_input import Entry

_HINTS = {"t": "temperature", "v": "bias", "voltage": "bias", "p": "polarization"}
ANGLE_UNITS = {"deg": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / math.pi}


def model_keys() -> tuple[str, ...]:
    return (*(parameter.name for parameter in PARAMETERS), *SHORTHANDS, "alignment")


def check_key(key: str, value: float) -> None:
    PARAMETERS[SHORTHANDS.get(key, (key,))[0]].check(value, key)


def read_values(entry: Entry) -> Axis:
    is_angle = entry.name in PARAMETERS and PARAMETERS[entry.name].dimension == ANGLE
    return read_axis(entry, partial(check_key, entry.name), units=ANGLE_UNITS if is_angle else None)


def read_layer(entry: Entry) -> dict[str, Entry]:
    """One mapping of model keys, with the shorthands resolved to the parameters that they set."""
    layer = entry.mapping(model_keys(), _HINTS)
    for shorthand, names in SHORTHANDS.items():
        if value := layer.pop(shorthand, None):
            for name in names:
                if name in layer:
                    value.fail(f"give {shorthand} or {name}, not both")
                layer[name] = value
    return layer
