"""For a long campaign: where its time goes, and what cheaper settings would take."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..config.model_keys import declaration
from ..config.schema import Config
from ..errors import InputError
from ..model.arrays import Reals
from ..model.parameters import PARAMETERS
from ..solvers.interface.work_units import WorkUnits, fields_of, parameter_names
from ..solvers.registry import METHODS
from .cost import Workload
from .work_units import build_units

_LOOSER_TOLERANCES = 1e-4, 1e-3, 1e-2
# A change that leaves more than this share of the time is not shown.
_WORTHWHILE = 0.97
# Half of the time in more than this share of the units singles nothing out.
_EVEN_FROM = 0.35


def alternatives(work: Workload) -> dict[str, float]:
    """The campaign's core seconds after each change of its config that saves some, in words."""

    def seconds(config: Config, units: WorkUnits) -> float:
        return float(Workload.of(config, units).cost.seconds.sum())

    changes = [*_looser(work.config, work.units), *_delegated(work.config, work.units)]
    # The processor was timed once, for `work`, so that all figures are on one scale.
    speed = work.cost.seconds.sum() / seconds(work.config, work.units) if changes else 1
    found = {words: float(speed * seconds(config, units)) for words, config, units in changes}
    return {words: s for words, s in found.items() if s < _WORTHWHILE * work.cost.seconds.sum()}


def _looser(config: Config, units: WorkUnits) -> Iterator[tuple[str, Config, WorkUnits]]:
    names = [method.name.encode() for method, _ in config.chosen if "tolerance" in method.columns]
    has_one = np.isin(units["method"], names)
    for tolerance in _LOOSER_TOLERANCES:
        if (tighter := has_one & (units["tolerance"] < tolerance)).any():
            changed = units.copy()
            changed["tolerance"][tighter] = tolerance
            yield f"tolerance: {tolerance:g}", config, changed


def _delegated(config: Config, units: WorkUnits) -> Iterator[tuple[str, Config, WorkUnits]]:
    """With a method that chooses its solvers, as `auto` does, in place of the exact solvers."""
    chosen = [method for method, _ in config.chosen]
    kept = [method.name for method in chosen if not method.is_compared]
    is_stationary = not np.isfinite(units["t_m_requested"]).any()
    if is_stationary and len(kept) < len(chosen) and not any(m.delegates for m in chosen):
        for name in (name for name, method in METHODS.items() if method.delegates):
            changed = replace(config, methods=(name, *kept))
            tolerance = min(changed.grids[name].columns["tolerance"].given)
            with suppress(InputError):  # it lacks something that the config asks for
                yield (
                    f"method: {name} (tolerance {tolerance:g})",
                    changed,
                    build_units(changed, True),
                )


def costliest(work: Workload) -> str:
    """The fewest work units that take half of the time, and what sets them apart."""
    units, seconds = work.units, work.cost.seconds
    order = np.argsort(-seconds, kind="stable")
    rows = order[: np.searchsorted(np.cumsum(seconds[order]), seconds.sum() / 2) + 1]
    if len(rows) > _EVEN_FROM * len(units):
        return "none stand out: the time is spread evenly over the units"
    traits = [
        " or ".join(name.decode() for name in np.unique(units[column][rows]))
        for column in ("method", "alignment")
        if len(np.unique(units[column][rows])) < len(np.unique(units[column]))
    ]
    traits += filter(None, (_range(*column, rows) for column in _columns(work.config, units)))
    share = seconds[rows].sum() / seconds.sum()
    count = f"{len(rows)} of {len(units)} units take {share:.0%} of the time"
    return count + (f": {', '.join(traits)}" if traits else "")


def _columns(config: Config, units: WorkUnits) -> Iterator[tuple[str, Reals, str]]:
    """Each parameter's name, values and unit, as the config's author would write them."""
    typed = config.typed_points
    _, unstored = typed.unstored_keys(fields_of(units))
    for name in parameter_names(units.dtype):
        values, key = units[name], PARAMETERS[name]
        if key.only_in:
            values = np.where(units["alignment"] == key.only_in.encode(), values, math.nan)
        if name == "epsilon0" and len(keys := {s.source[name] for s in config.sweeps}) == 1:
            key = declaration(keys.pop())
            values = unstored.get(key.name, values)
        unit = typed.unit(key)
        yield key.name, unit.factor * values / ((unit.is_field and typed.g_factor) or 1), unit.text


def _range(name: str, values: Reals, unit: str, rows: np.ndarray) -> str:
    """A parameter's range in these rows, or nothing if it is that of the whole sweep. A range
    that is symmetric about zero is given for the absolute value."""
    whole, own = (part[~np.isnan(part)] for part in (values, values[rows]))
    if not len(own):
        return ""
    if own.min() < 0 < own.max() and math.isclose(-own.min(), own.max(), rel_tol=0.1):
        name, whole, own = f"|{name}|", np.abs(whole), np.abs(own)
    if (own.min(), own.max()) == (whole.min(), whole.max()):
        return ""
    lowest, highest = f"{own.min() + 0:.3g}", f"{own.max() + 0:.3g}"
    span = f"= {lowest}" if lowest == highest else f"from {lowest} to {highest}"
    return f"{name} {span} {unit}".rstrip()
