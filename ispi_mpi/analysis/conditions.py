"""What `where` compares: a wanted value, which may carry a unit, with a column."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..config.physical import Given, Scale
from ..config.python_values import plain
from ..errors import InputError
from ..model.notation import digits_shown
from ..model.quantities import NUMBER, Quantity
from ..numerals import Amount, as_amount
from .columns import TypedColumn, declaration, number_text


def options_of(values: Any) -> list:
    """One value or several, as numbers, amounts or text."""
    return np.array(plain(values), dtype=object).ravel().tolist()


def resolved(option: Any, columns: list[TypedColumn]) -> tuple[TypedColumn, Any]:
    """Which of a key's columns an option speaks of, and its value there. A bare number is in the
    unit of the first."""
    name, values, first = columns[0]
    if values.dtype.kind in "UO":
        return columns[0], str(option)
    if isinstance(option, int | float):
        return columns[0], option
    if option == "stationary":
        return columns[0], math.inf
    quantity = declaration(name) or Quantity("value", NUMBER, "")
    try:
        value, unit = Scale(g_factor=1).convert(quantity, Given(name, as_amount(option)))
    except InputError as error:
        detail = f" ({error})" if re.search(r"\d", str(option)) else ""
        raise InputError(f"{name} takes a number, not {option}{detail}") from None
    if not unit.text or quantity.dimension == NUMBER or value == 0:
        return columns[0], value
    for column in sorted(columns, key=lambda column: column.unit != unit):
        if column.unit.text and column.unit.is_field == unit.is_field:
            return column, value * column.unit.factor
    if not first.text:
        raise InputError(f"{name} is in units of Gamma here, so {option} must be a bare number")
    raise InputError(f"{name} is in {first.text} here, with no g_factor to convert {option}")


def agree(column: TypedColumn, wanted: Any) -> NDArray[np.bool_]:
    """To the digits that are printed. A number that is only a rounding error of zero finds zero."""
    name, values, _ = column
    if isinstance(wanted, str):
        return values == wanted
    close = np.isclose(values, wanted, rtol=10.0 ** (1 - digits_shown(declaration(name))), atol=0)
    negligible = abs(wanted) <= 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0)
    return (values == 0) if negligible and not close.any() else close


def texts(name: str, values: list) -> list[str]:
    digits = digits_shown(declaration(name))
    return [str(v if isinstance(v, str | Amount) else float(f"{v:.{digits}g}")) for v in values]


def what_exists(heading: str, columns: list[TypedColumn], option: Any) -> str:
    """The values of the column that an option was compared with."""
    column, _ = resolved(option, columns)
    found = texts(column.name, np.unique(column.values).tolist())
    listed = f"[{', '.join(found)}]"
    if len(found) > 8:
        listed = f"{len(found)} values from {found[0]} to {found[-1]}"
    if column is not columns[0]:
        heading = f"{column.name} [{column.unit.text}]"
    if column.unit != columns[-1].unit:
        listed += f" (or add the unit, as in {condition(columns[-1], -1)})"
    return f"{heading} has {listed}"


def condition(column: TypedColumn, row: int) -> str:
    """The reverse of `resolved`, for the value in one row."""
    name, values, unit = column
    if values.dtype.kind in "UO":
        return f"{name}={values[row]}"
    return f"{name}={number_text(name, values[row], unit.text).replace(' ', '')}"
