"""The waves of Igor Pro, binary (.ibw) and as text (.itx). A wave's scales are its axes."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...config.yaml_input import Entry
from ...config.yaml_nodes import SCALAR, Node
from .selection import Found, Selection
from .variables import Variable, read_variables, text_of

_WAVES = re.compile(
    r"^WAVES(?P<flags>(?:\s*/\w+(?:=\([^)]*\)|=\d+)?)*)(?P<names>.*)\s+BEGIN\s*?\n(?P<rows>(?s:.*?))^END",
    re.M,
)
_SCALE = re.compile(
    r'SetScale\s*(/[PI])?\s+([xyztd])\s*,?([^,]+),([^,]+),\s*(?:"([^"]*)"\s*,)?([^;\n]+)'
)
_NAME = re.compile(r"'([^']+)'|([^\s,]+)")


class _Scale(NamedTuple):
    letter: str
    size: int
    start: float = 0.0
    step: float = 1.0
    unit: str = ""

    def variable(self) -> Variable:
        values = self.start + self.step * np.arange(self.size)
        return Variable([], (self.size,), values.copy, (self,), self.unit, [self.letter])


def _wave(name: str, values: np.ndarray, unit: str, scales: list[_Scale]) -> Variable:
    """Igor calls the values of a curve y, and those of a map z."""
    return Variable(
        [], values.shape, values.copy, tuple(scales), unit, [name, "xyzt"[values.ndim % 4]]
    )


def read_waves(variables: list[Variable], selection: Selection) -> Found:
    """As a `matrix`, a wave has its rows along x and its columns along y."""
    if selection.matrix and not selection.columns:
        names = (Entry(Node(SCALAR, name, 0), "", "") for name in "zxy")
        selection = replace(selection, columns=dict(zip(selection.matrix, names)))
    return read_variables(variables, selection)


def binary_waves(raw: bytes) -> list[Variable]:
    """The scales, and then the wave."""
    from igor2.binarywave import load

    wave = load(io.BytesIO(raw))["wave"]
    header, values = wave["wave_header"], wave["wData"]
    if "sfA" in header:
        ends = np.cumsum([0, *wave["bin_header"]["dimEUnitsSize"]])
        long = [wave["dimension_units"][start:end] for start, end in pairwise(ends)]
        units = [own or b"".join(short) for own, short in zip(long, header["dimUnits"])]
        starts, steps = header["sfB"], header["sfA"]
    else:  # before version 5, a wave has one dimension
        units, starts, steps = [b"".join(header["xUnits"])], [header["hsB"]], [header["hsA"]]
    scales = list(map(_Scale, "xyzt", values.shape, starts, steps, map(text_of, units)))
    unit = text_of(wave.get("data_units") or b"".join(header["dataUnits"]))
    return [*map(_Scale.variable, scales), _wave(text_of(header["bname"]), values, unit, scales)]


def text_waves(text: str) -> list[Variable]:
    """One wave follows its scales. Several come first, and then their scales. No command is run."""
    commands = {
        (name, found[2]): found for found in _SCALE.finditer(text) for name in _names(found[6])
    }
    waves, all_scales = [], []
    for name, values in _arrays(text):
        scales = [_scale(c, n, commands.get((name, c))) for c, n in zip("xyzt", values.shape)]
        of_data = commands.get((name, "d")) or commands.get((name, "xyzt"[values.ndim % 4]))
        waves.append(_wave(name, values, (of_data and of_data[5]) or "", scales))
        all_scales += scales
    axes = [scale.variable() for scale in dict.fromkeys(all_scales)]
    return axes + waves if len(waves) == 1 else waves + axes


def _names(text: str) -> list[str]:
    return [quoted or plain for quoted, plain in _NAME.findall(text)]


def _arrays(text: str) -> Iterator[tuple[str, np.ndarray]]:
    for block in _WAVES.finditer(text):
        names, sizes = _names(block["names"]), re.search(r"/N=\(([^)]*,[^)]*)\)", block["flags"])
        if re.search(r"/[TC]", block["flags"]):  # text, or complex numbers
            continue
        # Between tabs, a wave that is shorter than its neighbours has empty cells.
        rows = re.sub(r"(?m)^\t", "", block["rows"])
        separator = "\t" if "\t" in rows and not sizes else r"\s+"
        table = pd.read_csv(io.StringIO(rows), sep=separator, header=None).to_numpy(float)
        if sizes:
            shape = [int(size) for size in sizes[1].split(",")]
            layers = table.reshape(math.prod(shape[2:]), *shape[:2])
            yield names[0], np.moveaxis(layers, 0, -1).reshape(shape, order="F")
        else:
            yield from zip(names, [table.ravel()] if len(names) == 1 else table.T)


def _scale(letter: str, size: int, command: re.Match | None) -> _Scale:
    if not command:
        return _Scale(letter, size)
    start, other = float(command[3]), float(command[4])
    # The second number is the step, the last value, or the one after the last.
    steps = {"/P": other, "/I": (other - start) / max(size - 1, 1), None: (other - start) / size}
    return _Scale(letter, size, start, steps[command[1]], command[5] or "")
