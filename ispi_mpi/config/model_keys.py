"""The keys of `model` and of a point."""

from functools import partial

from ..model.parameters import PARAMETERS, SHORTHANDS
from .axis import Axis, read_axis
from .yaml_input import Entry

_HINTS = {"t": "temperature", "v": "bias", "voltage": "bias", "p": "polarization"}


def model_keys() -> tuple[str, ...]:
    return (*(parameter.name for parameter in PARAMETERS), *SHORTHANDS, "alignment")


def check_key(key: str, value: float) -> None:
    PARAMETERS[SHORTHANDS.get(key, (key,))[0]].check(value, key)


def read_values(entry: Entry) -> Axis:
    return read_axis(entry, partial(check_key, entry.name))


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
