"""One ISPI work unit of a tilted valve."""

import math
from functools import partial

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ...model.landauer import Landauer
from ...model.observables import Request, requested
from ..interface.context import Context
from ..interface.result import Result
from .kernels.tilted_window import TiltedWindow
from .settings import NEAR_EQUILIBRIUM, IspiSettings
from .solver import concluded, slices, summed

# This share of Γ + πT stands in for zero bias.
_LINEAR = 1e-5


def _currents(dot: Dot, shifts: Reals) -> Reals:
    """What the interaction adds to the left lead's current of each spin."""
    left, right = dot.leads
    up, down, x, y = shifts[2:]
    density = np.array([[up, (x - 1j * y) / 2], [(x + 1j * y) / 2, down]])
    imbalance = (right.gamma * left.coupling - left.gamma * right.coupling) / (2 * dot.coupling)
    turning = np.dot(dot.torque, [x / 2, y / 2])
    return shifts[:2] - np.diag(imbalance @ density).real + [turning, -turning]


def _spin(shifts: Reals) -> dict[str, float]:
    up, down, x, y = shifts[2:]
    return {"spin_x": x / 2, "spin_y": y / 2, "spin_z": (up - down) / 2}


def _added(dot: Dot, rows: Reals) -> dict[str, float]:
    """What the path sum adds to the free dot's values."""
    (shifts,) = rows
    up, down = _currents(dot, shifts)
    added = {"I": up + down, "I_up": up, "I_down": down, "n_up": shifts[2], "n_down": shifts[3]}
    per_bias = 1 / dot.bias if dot.bias else math.nan if dot.U else 0
    added |= {f"G{spin}": added[f"I{spin}"] * per_bias for spin in ("", "_up", "_down")}
    return added | _spin(shifts)


def _added_near_equilibrium(dot: Dot, driven: Dot, rows: Reals) -> dict[str, float]:
    """The same from the sums of the dot at rest and of the `driven` one."""
    at_rest, change = rows[0], rows[1] - rows[0]
    shifts = at_rest + change * (dot.imbalance / driven.imbalance)
    return dot.values(_currents(dot, change) / driven.drive, shifts[2:4]) | _spin(shifts)


def solve_tilted(dot: Dot, settings: IspiSettings, context: Context, request: Request) -> Result:
    """The free dot's values, plus what the path sum adds to them."""
    free = Landauer(dot).values()
    smooth = dot.coupling + np.pi * dot.temperature
    dots, added, amplification = [dot], partial(_added, dot), 1.0
    if dot.U and settings.blocks is None and dot.imbalance < NEAR_EQUILIBRIUM * smooth:
        scale = smooth if dot.bias or not dot.drive else dot.temperature
        driven = dot.at_imbalance(max(dot.imbalance, _LINEAR * scale))
        dots, added = [dot.with_drives(0, 0), driven], partial(_added_near_equilibrium, dot, driven)
        amplification = max(scale / driven.imbalance, 1)

    def values(shifts: Reals) -> dict[str, float]:
        return {name: free[name] + value for name, value in added(shifts).items()}

    windows = [TiltedWindow.build(own, slices(dot, settings), settings.dt) for own in dots]
    total = summed(dot, windows, values, settings, context, amplification)
    return concluded(dot, settings, total, requested(values(total.shifts), request))
