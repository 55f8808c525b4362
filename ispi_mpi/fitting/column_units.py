"""The unit of a column of data: from the config, or else from what the file says of that column."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..config.physical import Scale
from ..config.yaml_input import Entry
from ..config.yaml_nodes import SCALAR, Node
from ..errors import InputError
from ..model import laboratory
from ..model.laboratory import BARE, LaboratoryUnit
from ..model.quantities import Quantity
from .keys import ERRORS, MEASURED, quantity_of
from .readers.selection import WORDS, Column, Found, numbered
from .units import ARBITRARY, EXAMPLES, is_arbitrary, needs_laboratory_units, unit_named
from .values import split_unit

_IN_BRACKETS = r"[(\[{]\s*([^()\[\]{}]+?)\s*[)\]}]"
# As in Gate (mV), Gate/mV and Gate in mV.
_UNIT_PLACES = (_IN_BRACKETS, r"^[^/]+/\s*(.+)$", r" in (.+)$")
# In current_a and I_amp, the suffix is more likely a contact or an amplifier.
_SUFFIX = r"_(?![a-z]$|amp$)([^_]+)$"
_FACTOR_FORMS = (
    r"[×*·]\s*-?\d|\d\s*[×*·]",  # *1e3, 5×
    r"((?<![a-z])x|\bX)\s*(10|\d[.e\d])",  # x 10, X2.5; but X 1 and x2 are channels
    r"(\sx\s+|[)\]]\s*x)\d",  # G x 2, (nA) x2
    r"\b10+\s*x\b",  # 100x
    r"/\s*1(0+\b|e)",  # /10, /1e3
    r"\b10(\^|[−-]\d\b)",  # 10^-9, 10-9
    r"[(\[]\s*(1e[-+]?\d+|10+)\s*[)\]]",  # (1e-9), [100]
    r"^([-−]|10+\s)[A-Za-z]",  # -I, 100 G
)
_FACTOR = re.compile("|".join(_FACTOR_FORMS))
_LEADING_FACTOR = re.compile(r"^[x×*\s]*[-+\d.][-+\d.eE^−]*[x×*\s]*")

log = logging.getLogger(__name__)


class ColumnUnit(NamedTuple):
    """The numbers times `factor` are in `unit`, which is None if nothing names one.

    `origin` says where it was found, unless that is a heading or an attribute. `shown` quotes
    what stood there in place of a known unit.
    """

    unit: LaboratoryUnit | None = None
    factor: float = 1.0
    origin: str = ""
    is_arbitrary: bool = False
    shown: str = ""

    def described(self, unit: LaboratoryUnit) -> str:
        factor = "" if self.factor == 1 else f"{self.factor:g} "
        text = f"in {factor}{unit.text}" if unit.text or factor else "without a unit"
        return ", ".join(filter(None, (text.strip(), self.origin)))


def split_factor(quantity: Quantity, entry: Entry) -> tuple[float, str]:
    """10 µV has the factor 10, but 2e²/h is a unit by itself."""
    if unit_named(quantity, entry.text()) or not re.match(r"[-+−.\d]", entry.text()):
        return 1.0, entry.text()
    digits, text = split_unit(entry)
    if not entry.number(digits):
        entry.fail(f"the unit of {quantity.name} cannot have the factor zero")
    return entry.number(digits), text.lstrip("*×x· ")


@dataclass(frozen=True)
class _UnitReader:
    """`place` is the file, with the lines of its headings."""

    key: str
    quantity: Quantity
    column: Column
    place: str

    def read(self, typed: Entry | None) -> ColumnUnit:
        """`typed` is the column's entry under `units`."""
        if typed is None:
            return self._in_file()
        stated, named = self._typed(typed), self.named()
        if not stated.unit and not stated.is_arbitrary:  # a factor alone
            return self._in_file(has_factor=True)._replace(factor=stated.factor)
        others = [
            unit.text for unit in named if not (stated.unit and unit.text == stated.unit.text)
        ]
        if others and self.column.is_quantity:
            typed.fail(f"{self.key} is a quantity in {others[0]}: leave it out of `units`")
        if others:
            own = typed.text()
            log.warning(
                f"{typed.place}: {self.key} is read in {own}, but {self.place} says {others[0]}"
            )
        return stated

    def _typed(self, entry: Entry) -> ColumnUnit:
        factor, text = split_factor(self.quantity, entry)
        unit = unit_named(self.quantity, text)
        if text and not unit and not is_arbitrary(text):
            like = EXAMPLES.get(self.quantity.dimension)
            advice = f", like {like}" if like else ""
            entry.fail(f"{entry.text()[:40]!r} is no unit of {self.key}{advice}")
        return ColumnUnit(unit, factor, "as `units` says", is_arbitrary(text))

    def _texts(self) -> Iterator[str]:
        """All that stands where a unit may."""
        yield from (text.strip("()[]{} ") for text in self.column.units)
        for heading in (*self.column.headings, *self.column.units):
            for pattern in _UNIT_PLACES:
                yield from re.findall(pattern, unicodedata.normalize("NFKC", heading))

    def named(self) -> list[LaboratoryUnit]:
        """The different units that the file gives this column."""
        units = filter(None, (unit_named(self.quantity, text) for text in self._texts()))
        return list({f"{unit.factor:.9e}": unit for unit in units}.values())

    def _in_file(self, has_factor: bool = False) -> ColumnUnit:
        if not has_factor:
            self._refuse_factors()
        named = self.named()
        if len(named) > 1:
            raise self._unclear(f"has two units, {named[0].text} and {named[1].text}")
        if named:
            return ColumnUnit(named[0])
        if self.column.units or any(re.search(_IN_BRACKETS, h) for h in self.column.headings):
            texts = list(self._texts())
            in_arbitrary_units = any(map(is_arbitrary, texts))
            return ColumnUnit(is_arbitrary=in_arbitrary_units, shown=f", only {texts[0][:40]!r}")
        for suffix in (s for heading in self.column.headings for s in re.findall(_SUFFIX, heading)):
            if unit := unit_named(self.quantity, suffix):
                return ColumnUnit(unit, origin=f"from the suffix _{suffix}")
        return ColumnUnit()

    def _refuse_factors(self) -> None:
        """G x 10 may mean that the numbers were multiplied by ten, or that they should be."""
        texts = set(self._texts())
        units = {text for text in texts if unit_named(self.quantity, text)}
        scaled = (_LEADING_FACTOR.sub("", text) for text in texts - units)  # as in (1e-9 A)
        headings = ", ".join((*self.column.headings, *self.column.units))
        rest = unicodedata.normalize("NFKC", headings)
        for unit in sorted(units, key=len, reverse=True):  # 2*e^2/h has no factor
            rest = rest.replace(unit, "unit") if len(unit) > 2 else rest
        if _FACTOR.search(rest) or any(unit_named(self.quantity, text) for text in scaled):
            raise self._unclear(f"has a factor in its heading {headings[:60]!r}")

    def _unclear(self, cause: str) -> InputError:
        return InputError(
            f"{self.place}: {self.key} {cause}: state what 1 in this column is under `units`, "
            "as in `units: {bias: 10 µV}`"
        )


def units_of_columns(
    source: str, found: Found, typed: Mapping[str, Entry], measured: str
) -> dict[str, ColumnUnit]:
    """Errors have the unit of their value, unless something gives them another."""
    place = f"{source}, {numbered('line', found.heading_lines)}" if found.heading_lines else source
    readers = {
        key: _UnitReader(key, quantity_of(key), column, place)
        for key, column in found.columns.items()
        if key != WORDS
    }
    units = {key: reader.read(typed.get(key)) for key, reader in readers.items()}
    key, own = f"{measured}_err", units[measured]
    if key in units and key not in typed:
        is_alike = measured in typed and readers[key].named() == readers[measured].named()
        if is_alike or not units[key].unit:
            units[key] = own._replace(factor=abs(own.factor), origin=f"as {measured} is")
    return units


def checked_unit(
    entry: Entry, source: str, key: str, own: ColumnUnit, has_free_scale: bool, scale: Scale
) -> LaboratoryUnit:
    """A signal in arbitrary units is `scale` times the model in nA or e²/h."""
    quantity, unit = quantity_of(key), own.unit
    needs_unit = needs_laboratory_units(quantity) or quantity.dimension in EXAMPLES
    is_missing = not unit and needs_unit and bool(scale.energy_unit)
    if has_free_scale and key in MEASURED | ERRORS and (is_missing or own.is_arbitrary):
        factor = laboratory.unit_of(quantity).factor if scale.energy_unit else 1
        return laboratory.upright(factor, ARBITRARY)
    if is_missing or (own.is_arbitrary and own.origin):
        other = "; or free `scale`, for a signal in arbitrary units" if key in MEASURED else ""
        entry.fail(
            f"{source} names no known unit for {key}{own.shown}: state it, as in "
            f"`units: {{gate: mV, G: 2e²/h}}`{other}"
        )
    if unit and unit.text and needs_laboratory_units(quantity):
        scale.note(
            Entry(Node(SCALAR, f"{key} in {unit.text}", entry.node.line), key, entry.source), True
        )
    return unit or unit_named(quantity, "deg") or BARE
