"""A config from a file, from text or from a dictionary."""

import gc
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from .. import arguments
from ..errors import InputError
from ..model.observables import OBSERVABLES
from ..solvers.registry import METHODS
from .encoding import decode
from .python_values import plain
from .schema import Config, read_config

_LARGEST_FILE = 2**24


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a YAML file. Raises `InputError` with the file, line and cause.

    Examples
    --------
    >>> ispi_mpi.load_config("dot.yaml").methods
    ('modes',)
    """
    return parse_config(text_of_file(path), os.fspath(path))


def text_of_file(path: str | os.PathLike[str]) -> str:
    path = arguments.path("the config", path)
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}") from None
    if raw.startswith(arguments.HDF5_SIGNATURE):
        raise InputError(f"{path} is an archive, but a YAML config is needed here")
    if len(raw) > _LARGEST_FILE:
        raise InputError(f"{path} is over 16 MB; use ranges instead of long lists")
    return decode(raw, path)


def text_of_dictionary(config: Mapping[str, Any], electrical: bool = False) -> str:
    try:
        return json.dumps(plain(config, electrical), indent=1, ensure_ascii=False, default=_unknown)
    except InputError:
        raise
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the config holds more than numbers, text and lists: {error}") from None


def as_config(config: "Config | Mapping[str, Any] | str | os.PathLike[str]") -> Config:
    """From a path, or from a dictionary with the keys of the YAML file."""
    if isinstance(config, Mapping):
        return parse_config(text_of_dictionary(config), "<dict>")
    return config if isinstance(config, Config) else load_config(config)


def from_keywords(keys: Mapping[str, Any]) -> Config:
    """With the keys of `model`, and the axes of arrays, out of their sections."""
    axes = {o.axis.name: o.axis.section for o in OBSERVABLES if o.axis}
    sections = {"points", "method", "measure", *METHODS, *axes.values()}
    config = {name: value for name, value in keys.items() if name in sections}
    for name in (name for name in keys if name not in sections):
        section = axes.get(name, "model")
        config[section] = {**config.get(section, {}), name: keys[name]}
    with without_lines():
        return as_config(config)


@contextmanager
def without_lines() -> Iterator[None]:
    """For a config that came from Python, whose lines the caller never saw."""
    try:
        yield
    except InputError as error:
        raise type(error)(re.sub(r"^<dict>, line \d+: | in line \d+", "", str(error))) from None


def _unknown(value: Any) -> NoReturn:
    raise TypeError(repr(value)[:60])


def parse_config(text: str, source: str = "<config>") -> Config:
    """Like `load_config`, for YAML text. `source` names it in messages.

    Examples
    --------
    >>> text = "model: {U: 1, E0: 0, bias: 1, temperature: 1, polarization: 0.5}"
    >>> ispi_mpi.parse_config(text).methods
    ('ispi',)
    """
    if not isinstance(text, str):
        raise InputError(
            f"parse_config takes YAML text, not {text!r:.60}; load_config takes a path"
        )
    # The collector would walk a long list of points again and again, for half of the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return read_config(text, str(source))
    finally:
        if collecting:
            gc.enable()
