"""The currents as operators, and what is physically possible."""

from collections.abc import Sequence

import numpy as np

from ....model.arrays import Reals
from ....model.dot import Dot
from ....model.observables import OBSERVABLES
from .. import tuning
from ..basis.balance import ModeBasis
from ..operators.algebra import Operator, total
from ..operators.generator import current, superoperator
from ..problem import Problem

CURRENTS = slice(0, 3)


def spin_currents(dot: Dot, modes: ModeBasis) -> list[Operator]:
    """The total, and that of each spin out of the left lead."""
    up, down = current(modes, (0,)), current(modes, (1,))
    turning = total(t * superoperator(f"spin_{axis}") for axis, t in zip("xy", dot.torque) if t)
    return [up + down, up + turning, down - turning]


def current_ranges(problem: Problem) -> tuple[Reals, Reals]:
    """Of the three currents over the drive. No spin transmits more than it does on resonance."""
    dot = problem.dot
    widths = [channel.half_width for channel in dot.channels]
    most = problem.series_couplings / widths if dot.is_collinear else np.full(2, 0.5)
    window = abs(dot.bias) + tuning.HEAT_WINDOW * abs(dot.temperature_difference)
    most = np.append((most / np.pi).sum(), most / np.pi) * window / abs(dot.drive)
    return -most * bool(dot.temperature_difference), most


def state_ranges(names: Sequence[str]) -> Reals:
    """The lowest and the highest value of these observables, of shape (2, names)."""
    return np.reshape([(OBSERVABLES[n].lowest, OBSERVABLES[n].highest) for n in names], (-1, 2)).T


def state_sizes(names: Sequence[str]) -> Reals:
    """What their tolerance is a share of: one for an occupation or a spin."""
    declared = (OBSERVABLES[name] for name in names)
    return np.array([max(o.highest - o.lowest, o.highest, -o.lowest) for o in declared])
