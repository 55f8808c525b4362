"""Reads the values of a YAML tree as people type them, and reports faults with file and line."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NoReturn, TypeVar

from ..errors import InputError
from .yaml_nodes import LIST, MAPPING, MERGE, NULL, Node

T = TypeVar("T")

# Fortran writes its exponents with a d.
_DECIMAL = r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][-+]?[0-9]+)?)"
_NUMBER = re.compile(rf"{_DECIMAL}(\s*\*?\s*pi)?(?:\s*/\s*{_DECIMAL})?")
# Word processors and papers write the minus as one of these.
_PLAIN_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {"π": "pi"})
# Digits with a comma between them, and perhaps a unit.
_COMMA_NUMBER = re.compile(r"(?P<whole>[-+]?\d+),(?P<decimals>\d+)\s*(?P<unit>[^\W\d_]+|[°%])?")


def _suggestion(word: str, known: Iterable[str], aliases: Mapping[str, str]) -> str:
    by_folded = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_folded, n=1)
    guess = aliases.get(word.lower())
    if guess not in by_folded.values():
        guess = by_folded[close[0]] if close else None
    return (
        f"did you mean '{guess}'?" if guess else f"expected one of: {', '.join(by_folded.values())}"
    )


@dataclass(frozen=True)
class Entry:
    """A YAML value, the key that it stands under, and the file that it came from."""

    node: Node
    name: str
    source: str

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.node.line}"

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}" if self.node.line else cause)

    @property
    def is_mapping(self) -> bool:
        return self.node.kind == MAPPING

    @property
    def is_empty(self) -> bool:
        return self.node.kind == NULL

    def says(self, word: str) -> bool:
        return isinstance(self.node.value, str) and self.node.value.strip().lower() == word

    def text(self) -> str:
        if not isinstance(self.node.value, str):
            self.fail(f"{self.name} takes a single value here, not a list or a mapping")
        if self.is_empty:
            self.fail(f"{self.name} has no value")
        return str(self.node.value).strip()

    def number(self, digits: str = "") -> float:
        """`digits` is the part of the text that is the number, where a unit follows it."""
        text = self.text()
        plain = (digits or text).lower().translate(_PLAIN_SIGNS)
        plain = re.sub(r"^([-+]?)pi", r"\g<1>1pi", plain)
        if re.search(r"\d,\d", plain):
            self.fail(
                f"{self.name}: {text!r} has a decimal comma; write a point (0.5), "
                "or brackets for a list ([0, 5])"
            )
        if plain.lstrip("+-.") in ("nan", "inf", "infinity"):
            self.fail(f"{self.name} must be a finite number, not {text!r} (NaN or infinity)")
        match = _NUMBER.fullmatch(plain)
        if not match:
            self.fail(f"{self.name}: {text[:40]!r} is not a number")
        above, below = (float(part.replace("d", "e")) for part in (match[1], match[3] or "1"))
        above *= math.pi if match[2] else 1
        if not below:
            self.fail(f"{self.name}: {text[:40]!r} divides by zero")
        if not math.isfinite(above / below):
            self.fail(f"{self.name}: {text[:40]!r} is too large")
        if not above / below and re.match(r"[^ed]*[1-9]", match[1]):
            self.fail(f"{self.name}: {text[:40]!r} is too small, and would become zero")
        return above / below + 0.0  # no negative zero, which would name a different work unit

    def choice(self, options: Mapping[str, T]) -> T:
        text, folded = self.text(), {word.lower(): value for word, value in options.items()}
        if text.lower() not in folded:
            self.fail(f"unknown {self.name} {text[:40]!r}; {_suggestion(text, options, {})}")
        return folded[text.lower()]

    def choices(self, options: Mapping[str, T]) -> tuple[T, ...]:
        return tuple(dict.fromkeys(item.choice(options) for item in self.items()))

    def items(self) -> list["Entry"]:
        """The elements of a list; a single value is a list of one."""
        if self.node.kind != LIST:
            return [self]
        if not self.node.value:
            self.fail(f"{self.name} is an empty list")
        self._reject_decimal_commas()
        return [Entry(node, self.name, self.source) for node in self.node.value]

    def _reject_decimal_commas(self) -> None:
        """[0,5, 1,5] is valid YAML for four numbers, but nobody who types it means that."""
        pairs = list(pairwise(self.node.value))
        tight = [(a, b) for a, b in pairs if b.tight]
        texts = (f"{a.value},{b.value}".translate(_PLAIN_SIGNS) for a, b in tight)
        numbers = list(filter(None, map(_COMMA_NUMBER.fullmatch, texts)))
        # With units only a zero may stand bare, and a list does not need it twice.
        repeated = sum(bool(number["unit"]) for number in numbers) > 1
        for number in numbers:
            joined, padded = number[0], re.fullmatch(r"0\d+", number["decimals"])
            if len(tight) < len(pairs) or padded or repeated or number["whole"] == "-0":
                self.fail(
                    f"{self.name}: '{joined}' looks like a decimal comma; write a point, "
                    "or put a space after every comma"
                )

    def mapping(
        self, known: Iterable[str], aliases: Mapping[str, str] | None = None, lenient: bool = False
    ) -> dict[str, "Entry"]:
        """The entries by their proper key. `aliases` only improves the "did you mean", and
        `lenient` passes over unknown keys."""
        if self.is_empty:
            return {}
        if not self.is_mapping:
            self.fail(f"{self.name} must hold 'key: value' pairs (with a space after the colon)")
        by_folded = {name.lower(): name for name in known}
        inherited: dict[str, Entry] = {}
        found: dict[str, Entry] = {}
        for key_node, node in zip(self.node.value[::2], self.node.value[1::2]):
            key = Entry(key_node, f"a key of {self.name}", self.source)
            if key_node.kind == MERGE:
                for parent in Entry(node, self.name, self.source).items():
                    inherited = parent.mapping(by_folded.values(), aliases, lenient) | inherited
                continue
            typed = key.text()
            name = by_folded.get(typed.lower())
            if name is None and lenient:
                continue
            if name is None and typed[:1].isdigit():
                key.fail(f"stray {typed!r} in {self.name}: a decimal comma? Write a point")
            if name is None:
                hint = _suggestion(typed, by_folded.values(), aliases or {})
                key.fail(f"unknown key {typed[:40]!r} in {self.name}; {hint}")
            if name in found:
                first = found[name].node.line
                key.fail(f"duplicate key '{name}' (its first value is on line {first})")
            found[name] = Entry(node, name, self.source)
        return inherited | found
