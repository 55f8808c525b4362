"""Reads the configs that an archive keeps once more, for the way they state their points."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from ..errors import InputError
from ..model.notation import Notation
from ..model.observables import OBSERVABLES
from ..model.quantities import TIME, Quantity
from ..solvers.registry import METHODS
from . import swept_values
from .entries import Entry
from .nodes import compose
from .physical import Scale
from .sweeps import Sweep, read_sweeps
from .typed_points import TypedPoints


def recall(texts: Iterable[str], energy_unit: str = "") -> TypedPoints:
    """A config that cannot be read any more leaves its points as they are stored."""
    configs = []
    for text in texts:
        with suppress(InputError), _without_warnings():
            configs.append(_read(text))
    return TypedPoints(configs, bool(energy_unit))


def restates(text: str, earlier: list[str]) -> bool:
    """Whether a config brings keys, units or gate voltages that the earlier ones lack."""
    return text not in earlier and recall([*earlier, text]).adds_to(recall(earlier))


@contextmanager
def _without_warnings() -> Iterator[None]:
    """The run has given them."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    swept_values.log.addFilter(drop)
    try:
        yield
    finally:
        swept_values.log.removeFilter(drop)


def _read(text: str) -> tuple[tuple[Sweep, ...], Notation]:
    """The keys of an extension that is not loaded are passed over."""
    root, scale = Entry(compose(text, ""), "the config", ""), Scale()
    axes: list[tuple[str, Quantity]] = [
        *((o.axis.section, o.axis) for o in OBSERVABLES.known().values() if o.axis),
        *((name, Quantity(key, TIME, key)) for name in METHODS for key in ("t_m", "t_K")),
    ]
    sections = root.mapping(("model", "points", *dict(axes)), lenient=True)
    if not sections.keys() & {"model", "points"}:
        root.fail("it has no points")
    sweeps = read_sweeps(sections.get("model"), sections.get("points"), scale, lenient=True)
    for section, quantity in (pair for pair in axes if pair[0] in sections):
        for entry in sections[section].mapping([quantity.name], lenient=True).values():
            scale.note_units(quantity, entry)
    return sweeps, scale.notation
