"""The schema of a config file."""

import gc
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .. import arguments
from ..errors import InputError
from ..solvers.settings import (
    HIGHEST_ORDER,
    KERNELS,
    METHODS,
    ModesSettings,
    check_noninteracting,
    check_warm,
)
from .archive import HDF5_SIGNATURE
from .axis import Axis, located, read_axis
from .sweeps import MODEL_KEYS, Sweep, read_sweeps
from .yaml_input import Entry
from .yaml_nodes import decode, parse

DEFAULT_K = (3, 4, 5, 6)

_LARGEST_FILE = 2**24
_BYTES_A_NODE = 170
_SECTIONS = ("model", "points", "method", "ispi", "modes", "analytic")


@dataclass(frozen=True)
class IspiGrid:
    """The numerical grid. `t_K` is None for automatic; `dt`, if given, replaces `K`."""

    t_K: Axis | None
    K: Axis
    dt: Axis | None
    t_m: tuple[float, ...]
    kernel: str


@dataclass(frozen=True)
class Config:
    """A checked config. Ranges are not expanded yet, so even a huge sweep is cheap to hold."""

    text: str
    source: str
    sweeps: tuple[Sweep, ...]
    methods: tuple[str, ...]
    ispi: IspiGrid
    tolerance: float
    orders: tuple[int, ...]
    memory: float = 0.0  # bytes that reading it takes


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a YAML file. Raises `InputError` with the file, line and cause."""
    path = arguments.path("the config", path)
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}") from None
    if raw.startswith(HDF5_SIGNATURE):
        raise InputError(f"{path} is an archive, but a YAML config is needed here")
    if len(raw) > _LARGEST_FILE:
        raise InputError(f"{path} is over 16 MB; use ranges instead of long lists")
    return parse_config(decode(raw), os.fspath(path))


def as_config(config: "Config | Mapping[str, Any] | str | os.PathLike[str]") -> Config:
    """From a path, or from a dictionary with the keys of the YAML file."""
    if isinstance(config, Mapping):
        try:
            text = json.dumps(config, indent=1, ensure_ascii=False, default=_plain)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the config holds more than numbers, text and lists: {error}"
            ) from None
        return parse_config(text, "<dict>")
    return config if isinstance(config, Config) else load_config(config)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping | range):
        return dict(value) if isinstance(value, Mapping) else list(value)
    if not hasattr(value, "tolist"):
        raise TypeError(repr(value)[:60])
    return value.tolist()


def parse_config(text: str, source: str = "<config>") -> Config:
    """Like `load_config`, for YAML text. `source` names it in messages."""
    if not isinstance(text, str):
        raise InputError(
            f"parse_config takes YAML text, not {text!r:.60}; load_config takes a path"
        )
    # The collector would walk a long list of points again and again, for half of the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _parse(text, str(source))
    finally:
        if collecting:
            gc.enable()


def _parse(text: str, source: str) -> Config:
    node, nodes = parse(text, source)
    root = Entry(node, "the config", source)
    sections = root.mapping(_SECTIONS, {name.lower(): "model" for name in MODEL_KEYS})

    def section(name: str, *keys: str) -> dict[str, Entry]:
        return sections[name].mapping(keys) if name in sections else {}

    methods = sections["method"].choices(_METHOD_WORDS) if "method" in sections else ("ispi",)
    if "model" not in sections and "points" not in sections:
        root.fail("the config needs a 'model' or a 'points' section")
    sweeps = read_sweeps(sections.get("model"), sections.get("points"))

    tolerance = ModesSettings.tolerance
    if entry := section("modes", "tolerance").get("tolerance"):
        tolerance = entry.number()
        with located(entry):
            ModesSettings(tolerance)
    order = section("analytic", "order").get("order")
    grid = _ispi_grid(root, section("ispi", "t_K", "K", "dt", "t_m", "kernel"))
    orders = order.choices(_ORDER_WORDS) if order else (0,)
    expansions = {"sequential", "cotunneling", *["analytic"] * any(orders)}
    for sweep in sweeps:
        for U, place in (sweep.extreme("U", pick) for pick in ("min", "max")):
            with located(place):
                check_noninteracting(U if "analytic" in methods else 0)
        coldest, place = sweep.extreme("temperature", "min")
        for method in expansions.intersection(methods):
            with located(place):
                check_warm(method, coldest)
    memory = _BYTES_A_NODE * nodes + 3 * len(text)
    return Config(text, source, sweeps, methods, grid, tolerance, orders, memory)


_METHOD_WORDS = {name: name for name in METHODS} | {"cotunnelling": "cotunneling"}
_ORDER_WORDS = {"exact": 0} | {str(order): order for order in range(1, HIGHEST_ORDER + 1)}


def _positive(name: str, value: float) -> None:
    if not 1e-100 <= value <= 1e100:
        raise InputError(f"{name} must be positive (from 1e-100 to 1e100), not {value:g}")


def _whole(value: float) -> None:
    if value < 1 or not float(value).is_integer():
        raise InputError(f"K must be a whole number of at least 1, not {value:g}")


def _measurement_times(entry: Entry) -> tuple[float, ...]:
    check = partial(_positive, "t_m")
    times: list[float] = []
    for item in entry.items():
        axis = None if item.says("stationary") or item.says("infinity") else read_axis(item, check)
        if axis and axis.count > 100_000:
            item.fail(f"t_m has {axis.count:.3g} values; at most 100,000 are allowed")
        times += axis.values().tolist() if axis else [math.inf]
    return tuple(dict.fromkeys(times))


def _ispi_grid(root: Entry, keys: dict[str, Entry]) -> IspiGrid:
    memory_times = steps = None
    if "t_K" in keys and not keys["t_K"].says("auto"):
        memory_times = read_axis(keys["t_K"], partial(_positive, "t_K"))
    if "dt" in keys:
        if "K" in keys:
            keys["dt"].fail("give K or dt, not both")
        if memory_times is None:
            keys["dt"].fail("dt needs explicit values of t_K, since each t_K/dt must be whole")
        steps = read_axis(keys["dt"], partial(_positive, "dt"))
    slices = read_axis(keys["K"], _whole) if "K" in keys else Axis(root, DEFAULT_K)
    return IspiGrid(
        memory_times,
        slices,
        steps,
        _measurement_times(keys["t_m"]) if "t_m" in keys else (math.inf,),
        keys["kernel"].choice({name: name for name in KERNELS}) if "kernel" in keys else "tree",
    )
