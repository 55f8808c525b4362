"""Labels, colours and files, shared by every plot."""

import math
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ...errors import InputError
from ...model.observables import CONDUCTANCE_UNIT, CURRENT_UNIT, OBSERVABLES
from ...model.spin_valve import ALIGNMENTS

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vP<"

_ENERGY = r"\Gamma"
_UNITS = {CURRENT_UNIT: r"e\Gamma/\hbar", CONDUCTANCE_UNIT: r"e^2/\hbar", "": ""}
_SYMBOLS = {
    "U": ("U", _ENERGY),
    "epsilon0": (r"\epsilon_0", _ENERGY),
    "E0": ("E_0", _ENERGY),
    "bias": ("eV", _ENERGY),
    "temperature": (r"k_\mathrm{B}T", _ENERGY),
    "polarization": ("p", ""),
    "polarization_left": (r"p_\mathrm{L}", ""),
    "polarization_right": (r"p_\mathrm{R}", ""),
    "gamma_left": (r"\Gamma_\mathrm{L}", _ENERGY),
    "gamma_right": (r"\Gamma_\mathrm{R}", _ENERGY),
    "zeeman": (r"\Delta_\mathrm{Z}", _ENERGY),
    "bias_split": (r"\mu_\mathrm{L}/eV", ""),
    "t_m": ("t_m", r"\hbar/\Gamma"),
    "t_K": ("t_K", r"\hbar/\Gamma"),
    "TMR": (r"\mathrm{TMR}", ""),
    **{o.name: (o.symbol, _UNITS[o.unit]) for o in OBSERVABLES},
    **{
        f"{o.name}_{a}": (rf"{o.symbol}^\mathrm{{{a}}}", _UNITS[o.unit])
        for o in OBSERVABLES
        for a in ALIGNMENTS
    },
}
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.labelsize": 10,
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}


def styled() -> AbstractContextManager:
    """The context in which to create and save a figure."""
    return matplotlib.rc_context(_STYLE)


def colours(count: int) -> list[Any]:
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def symbol(name: str) -> str:
    if name not in _SYMBOLS:
        raise InputError(f"cannot plot {name!r}; choose from {', '.join(_SYMBOLS)}")
    return _SYMBOLS[name][0]


def axis_label(name: str) -> str:
    text, unit = symbol(name), _SYMBOLS[name][1]
    return f"${text}$" + (f"  $[{unit}]$" if unit else "")


def describe(values: Mapping[str, float]) -> str:
    """Parameters for a legend or a title."""
    parts = []
    for name, value in values.items():
        unit = rf"\,{_SYMBOLS[name][1]}" if value and _SYMBOLS[name][1] else ""
        parts.append(
            "stationary" if math.isinf(value) else rf"${symbol(name)} = {value:.4g}{unit}$"
        )
    return ", ".join(parts)


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """The file's suffix picks the format."""
    formats = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise InputError(f"cannot tell the format of {path}: end it in .png, .pdf or .svg")
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with styled():
            figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
