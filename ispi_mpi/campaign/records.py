"""A work unit as one fixed-size record: its key, then its results."""

import math
import zlib
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..model.arrays import Reals
from ..model.observables import NAMES
from ..model.rounding import significant
from ..model.spin_valve import PARAMETERS, SpinValve
from ..solvers.base import Result
from ..solvers.settings import (
    AnalyticSettings,
    CotunnelingSettings,
    IspiSettings,
    ModesSettings,
    SequentialSettings,
    Settings,
)

Units = NDArray[np.void]


class State(IntEnum):
    MISSING = 0
    DONE = 1
    UNCONVERGED = 2  # has numbers, but failed its own checks
    FAILED = 3  # has no numbers


_KEY = [
    ("method", "S12"),
    *((name, "<f8") for name in PARAMETERS),
    ("alignment", "S2"),
    ("t_K", "<f8"),
    ("K", "<i4"),
    ("t_m_requested", "<f8"),
    ("tolerance", "<f8"),
    ("order", "<i4"),
]
ERRORS = tuple(f"{name}_err" for name in NAMES)
_DIAGNOSTICS = [
    *((name, "<f8") for name in ("t_m", "residual", "unitarity", "stored_fraction")),
    *((name, "<i4") for name in ("iterations", "resumed_at", "modes", "depth", "states")),
    ("kernel", "S16"),
    ("seconds", "<f8"),
    ("ranks", "<i4"),
    ("run", "<i4"),
    ("message", "S128"),
]
# The state comes last: a write that is cut short leaves the unit missing.
_SEAL = [
    ("checksum", "<u4"),
    ("state", np.dtype("u1", metadata={"enum": {s.name.lower(): s.value for s in State}})),
]

RECORD = np.dtype([*_KEY, *((name, "<f8") for name in NAMES + ERRORS), *_DIAGNOSTICS, *_SEAL])
KEY_BYTES = np.dtype(_KEY).itemsize
_SEALED_BYTES = RECORD.itemsize - np.dtype(_SEAL).itemsize


def blank_units(count: int) -> Units:
    units = np.zeros(count, RECORD)
    units["t_m_requested"] = units["t_m"] = math.inf
    for name in (*NAMES, *ERRORS, "residual", "unitarity", "stored_fraction"):
        units[name] = math.nan
    return units


def raw_bytes(units: Units) -> NDArray[np.uint8]:
    """One row of bytes for each unit."""
    return np.ascontiguousarray(units).view(np.uint8).reshape(len(units), RECORD.itemsize)


def keys(units: Units) -> list[bytes]:
    """What identifies each unit, to twelve digits. Kernel, memory and ranks change no result."""
    rounded = np.empty(len(units), _KEY)
    for name, kind in _KEY:
        rounded[name] = significant(units[name]) if kind == "<f8" else units[name]
    return rounded.view(f"V{KEY_BYTES}").tolist()


def cleared(units: Units) -> Units:
    """The same units without their results."""
    blank = blank_units(len(units))
    raw_bytes(blank)[:, :KEY_BYTES] = raw_bytes(units)[:, :KEY_BYTES]
    return blank


def checksums(units: Units) -> NDArray[np.uint32]:
    """CRC-32 of all the bytes before the checksum, started from the state."""
    rows = raw_bytes(units)[:, :_SEALED_BYTES]
    states = units["state"].tolist()
    return np.array([zlib.crc32(row.data, s) for row, s in zip(rows, states)], dtype=np.uint32)


def model_of(unit: np.void) -> SpinValve:
    parameters = {name: float(unit[name]) for name in PARAMETERS}
    return SpinValve(**parameters, alignment=unit["alignment"].decode())


def settings_of(unit: np.void, kernel: str) -> Settings:
    match unit["method"]:
        case b"ispi":
            t_m = float(unit["t_m_requested"])
            return IspiSettings(float(unit["t_K"]), int(unit["K"]), t_m, kernel)
        case b"modes":
            return ModesSettings(float(unit["tolerance"]))
        case b"analytic":
            return AnalyticSettings(int(unit["order"]))
        case b"sequential":
            return SequentialSettings()
        case b"cotunneling":
            return CotunnelingSettings()
    raise InputError(f"unknown method {unit['method'].decode()!r}")


def record_result(unit: np.void, result: Result) -> None:
    """Fill in a unit, which must be a view into its table."""
    for name, value in zip(NAMES + ERRORS, result.values.tolist() + result.errors.tolist()):
        unit[name] = value
    for name, entry in result.diagnostics.items():
        unit[name] = entry
    unit["message"] = result.message.encode("ascii", errors="replace")
    has_numbers = not np.isnan(result.values).all()
    failure = State.UNCONVERGED if has_numbers else State.FAILED
    unit["state"] = State.DONE if result.converged else failure


def columns(units: Units, names: tuple[str, ...]) -> Reals:
    """Some fields as a matrix, one row for each unit."""
    return np.stack([units[name] for name in names], axis=-1).astype(float)


def describe_point(unit: np.void) -> str:
    return " ".join(f"{name}={unit[name]:g}" for name in PARAMETERS[:4])


def describe(unit: np.void) -> str:
    """One line that tells a user which unit is meant."""
    shown = [*PARAMETERS[:4], *(n for n in ("t_K", "K", "tolerance", "order") if unit[n])]
    values = " ".join(f"{name}={unit[name]:g}" for name in shown)
    return f"{unit['method'].decode()} {values} {unit['alignment'].decode()}"
