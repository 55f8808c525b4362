"""The one parser of numbers, for configs, arguments and the cells of data files."""

import math
import re
from dataclasses import dataclass

from .errors import InputError

# Word processors and papers write the minus and the space as one of these.
_PLAIN = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-") | dict.fromkeys("\u00a0\u202f", " ") | {"π": "pi"}
)
# Fortran writes its exponents with a d. In 2e2/h, the e is the electron's charge.
_EXPONENT = r"(?:[ed][-+]?[0-9]+(?![0-9]|/[hħ]))?"
_DECIMAL = rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}"
_PI = r"pi(?!co)"
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?)(?=\.?[0-9]|{_PI})(?P<digits>{_DECIMAL})?(?P<pi>\s*\*?\s*{_PI})?"
    rf"(?:\s*/\s*(?P<divisor>[-+]?{_DECIMAL}))?\s*(?P<unit>.*)",
    re.IGNORECASE,
)
# A cell of a data file may also have a decimal comma, and digits in groups of three.
_CELL = re.compile(
    rf"[-+]?(?:(?:[0-9]{{1,3}}(?:[ ',.][0-9]{{3}})+|[0-9]+)(?:[.,][0-9]*)?|[.,][0-9]+){_EXPONENT}",
    re.IGNORECASE,
)
# 1,234 and 1.234 may each be a fraction or a thousand.
_FRACTION_OR_THOUSAND = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(slots=True)
class Amount:
    """A finite number and the text of its unit, which is not looked up yet."""

    number: float
    unit: str = ""
    typed: str = ""
    has_pi: bool = False

    def __str__(self) -> str:
        return self.typed or f"{self.number:.14g} {self.unit}".strip()


def with_plain_signs(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN)


def _float(digits: str) -> float:
    return float(digits.lower().replace("d", "e"))


def as_amount(value: "str | float | Amount") -> Amount:
    """Read text such as ``-1.5e-3``, ``1/3``, ``pi/2`` or ``2 meV``, or check a Python number.

    Raises `InputError` with the cause. A negative zero becomes zero, since it would name another
    work unit.
    """
    if isinstance(value, Amount):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return Amount(float(value) + 0.0)
    text = str(value).strip()
    found = _AMOUNT.fullmatch(with_plain_signs(text))
    if not found:
        is_special = text.lower().lstrip("+-.") in ("nan", "inf", "infinity")
        raise InputError(f"{text[:40]!r} is not a {'finite number' if is_special else 'number'}")
    sign, digits, pi, divisor, unit = found.groups()
    if "," in unit and re.search(r"\d,\d", text):
        raise InputError(
            f"{text!r} has a decimal comma; write a point (0.5), or brackets for a list ([0, 5])"
        )
    number = _float(sign + (digits or "1")) * (math.pi if pi else 1)
    if divisor:
        if not _float(divisor):
            raise InputError(f"{text[:40]!r} divides by zero")
        number /= _float(divisor)
    if not math.isfinite(number):
        raise InputError(f"{text[:40]!r} is too large")
    if not number and re.match(r"[0.]*[1-9]", digits or "1"):
        raise InputError(f"{text[:40]!r} is too small, and would become zero")
    return Amount(number + 0.0, unit, text, bool(pi))


def is_number(cell: str) -> bool:
    """Whether a cell of a data file is a number, with either decimal mark."""
    return bool(_CELL.fullmatch(with_plain_signs(cell)))


def decimal_mark_of(cell: str) -> str:
    """The decimal mark that a cell proves, or nothing."""
    cell = with_plain_signs(cell)
    place = max(cell.rfind("."), cell.rfind(","))
    if place < 0 or _FRACTION_OR_THOUSAND.fullmatch(cell) or not is_number(cell):
        return ""
    return cell[place] if cell.count(cell[place]) == 1 else {".": ",", ",": "."}[cell[place]]


def number_in(cell: str, mark: str) -> float | None:
    """The value of a cell with this decimal mark, or None if it is no number.

    The other mark counts as a thousands separator only beside a decimal one.
    """
    other = "," if mark == "." else "."
    if not is_number(cell) or (other in cell and decimal_mark_of(cell) != mark):
        return None
    return _float(re.sub(f"[ '{other}]", "", with_plain_signs(cell)).replace(",", "."))
