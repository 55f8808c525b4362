"""From Python's arrays and quantities to the numbers, text and lists of a config."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arguments import has_unit
from ..errors import InputError
from .unit_names import named_unit

# What a quantity of each dimension becomes, if a config has no name for its own unit.
_CONVERTED_TO = {"eV": "meV", "K": "K", "V": "mV", "T": "T", "s": "s", "Hz": "Hz"}
# Those that only the data and the instrument of a fit have.
_ELECTRICAL = {"A": "nA", "S": "uS", "ohm": "ohm"}
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}


def plain(value: Any, electrical: bool = False) -> Any:
    """A quantity of pint or astropy, an array of xarray, and a pair such as ``([1, 2], "mV")``,
    become text with the unit. What is unknown stays as it is. `electrical` admits the units of a
    fit too."""
    if isinstance(value, str | int | float):
        return value
    if has_unit(value):
        numbers, unit = numbers_and_unit(value, electrical)
        return _with_unit(numbers.tolist(), unit)
    if hasattr(value, "dims"):  # xarray has the unit in an attribute, or a quantity inside
        numbers, unit = plain(value.data, electrical), value.attrs.get("units")
        return _with_unit(numbers, unit) if unit and not has_unit(value.data) else numbers
    if isinstance(value, Mapping):
        return {key: plain(item, electrical) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        match items := [plain(item, electrical) for item in value]:
            case [numbers, str(unit)] if not isinstance(numbers, str) and named_unit(unit.strip()):
                return _with_unit(numbers, unit)
        return items
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def _with_unit(numbers: Any, unit: str) -> Any:
    if isinstance(numbers, list):
        return [_with_unit(number, unit) for number in numbers]
    if not isinstance(numbers, int | float):
        raise InputError(f"the unit {unit} must follow numbers, not {numbers!r:.60}")
    # The last digits of a computed grid or of a conversion are noise.
    return f"{numbers:.14g} {unit}" if unit and math.isfinite(numbers) else numbers


def _magnitude(quantity: Any, unit: str) -> Any:
    """A masked array, or None if it has another dimension."""
    try:
        found = quantity.to(unit)
    except (TypeError, ValueError):  # the libraries raise a subclass of either
        return None
    numbers = found.magnitude if hasattr(found, "magnitude") else found.value
    return np.ma.array(getattr(numbers, "unmasked", numbers), mask=getattr(numbers, "mask", False))


def numbers_and_unit(quantity: Any, electrical: bool) -> tuple[Any, str]:
    """In its own unit if a config knows that. Sizes are compared, since spellings differ."""
    own = quantity.units if hasattr(quantity, "units") else quantity.unit
    one = 1.0 * own
    # To pint an angle is a pure number too.
    is_angle = hasattr(one, "to_root_units") and "rad" in str(one.to_root_units().units)
    if not is_angle and (numbers := _magnitude(quantity, "")) is not None:
        return numbers, ""
    if (size := _magnitude(one, "rad")) is not None:
        unit = "rad" if math.isclose(size.item(), 1) else "deg"
        return _magnitude(quantity, unit), unit
    if (numbers := _magnitude(quantity, "eV/V")) is not None:
        return numbers, "eV/V"
    for base, fallback in (_CONVERTED_TO | (_ELECTRICAL if electrical else {})).items():
        if (size := _magnitude(one, base)) is not None:
            named = (
                p + base for p, factor in _PREFIXES.items() if math.isclose(size.item(), factor)
            )
            unit = next(named, fallback)
            return _magnitude(quantity, unit), unit
    raise InputError(
        f"no key takes the unit {own}: convert it to one of {', '.join(list(_CONVERTED_TO)[:-1])}"
    )
