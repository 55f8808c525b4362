"""Where a dot's response changes quickly: on the lines where a transition meets a Fermi level,
and where the bias is zero or equals the spin splitting."""

from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Reals
from ..model.parameters import field_size, mean_coupling, shifted, value_in
from ..solvers.interface.method import Method
from .scans import Points

# The keys along which a point can follow a line.
_SLIDING = ("epsilon0", "bias")
# A thermal feature's half-width, in k_BT.
_THERMAL = 2.0
# No line is taken to be sharper than this share of the level's width.
_SHARPEST = 1e-3


class _Line(NamedTuple):
    """`slopes` are the derivatives of the detuning along the sliding keys."""

    detuning: Any
    width: Any
    slopes: tuple[Any, Any]


class Resonances:
    """The lines that matter for these points: those that coincide at all of them count once."""

    def __init__(self, points: Points, alignment: str, method: Method) -> None:
        self._alignment, self._is_series = alignment, method.order > 0
        self._spins = (-0.5, 0.5) if np.any(self._splitting(points)) else (0.0,)
        self._leads = (0, 1) if np.any(points["bias"]) else (0,)
        is_driven = np.ndim(points["bias"]) or (
            len(self._spins) > 1 and np.ndim(self._splitting(points))
        )
        self._has_ridge = bool(is_driven) and method.order != 1

    def _splitting(self, points: Points) -> Any:
        return field_size(shifted(points | {"alignment": self._alignment}))

    def _lines(self, points: Points) -> list[_Line]:
        level = shifted(points | {"alignment": self._alignment})["epsilon0"]
        bias, splitting, coupling = points["bias"], self._splitting(points), mean_coupling(points)
        thermal = _THERMAL * (
            points["temperature"] - abs(value_in(points, "temperature_difference")) / 2
        )
        width = thermal if self._is_series else thermal + coupling
        width = width + (width == 0)  # the solver refuses such a dot, or has no current
        lines = []
        for share in (points["bias_split"] - lead for lead in self._leads):
            for transition in (
                q * points["U"] + s * splitting for q in (-0.5, 0.5) for s in self._spins
            ):
                lines.append(_Line(level + transition - share * bias, width, (1, -share)))
        for spin in {0.0, *self._spins} if self._has_ridge else ():
            lines.append(
                _Line(bias + 2 * spin * splitting, 2 * thermal + _SHARPEST * width, (0, 1))
            )
        return lines

    def stretched(self, points: Points) -> list[Reals]:
        """A coordinate for each line, in which the response changes no faster near it than far."""
        return [np.arcsinh(line.detuning / line.width) for line in self._lines(points)]

    def distances(self, points: Points) -> Reals:
        """The least distance of these points from the first and from the second electron's lines,
        in widths."""
        lines = self._lines(points)[: 2 * len(self._spins) * len(self._leads)]
        least = [np.min(np.abs(line.detuning) / line.width) for line in lines]
        return np.reshape(least, (len(self._leads), 2, -1)).min(axis=(0, 2))

    def carried(self, points: Points, constants: Points) -> Points:
        """The points of a dot with other constants that lie on the same lines.

        The shift is a least-squares one, in which each point's nearest lines weigh most.
        """
        moved = points | constants
        keys = [index for index, key in enumerate(_SLIDING) if np.ndim(points[key])]
        if not keys or all(points[key] == value for key, value in constants.items()):
            return moved
        # Each point's normal equations, for its shifts in level and bias.
        level, mixed, bias, along_level, along_bias = np.zeros((5, 1))
        lines = self._lines(points)
        for old, new in zip(lines, self._lines(moved)):
            first, second = (slope if i in keys else 0 for i, slope in enumerate(new.slopes))
            weight = lines[0].width ** 2 / (old.detuning**2 + old.width**2)
            pull = weight * (old.detuning - new.detuning)
            level, mixed = level + weight * first**2, mixed + weight * first * second
            bias = bias + weight * second**2
            along_level, along_bias = along_level + pull * first, along_bias + pull * second
        floor = 1e-12 * (level + bias) + 1e-100
        level, bias = level + floor, bias + floor
        shifts = (bias * along_level - mixed * along_bias, level * along_bias - mixed * along_level)
        determinant = level * bias - mixed**2
        return moved | {_SLIDING[i]: points[_SLIDING[i]] + shifts[i] / determinant for i in keys}
