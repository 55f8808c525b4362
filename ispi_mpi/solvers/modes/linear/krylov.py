"""Restarted GMRES, from the kernel's cycles.

SciPy's would do, but it takes longer to import than a whole solve at small U, and cannot pause.
"""

import math
from collections.abc import Callable

from ....model.arrays import Complexes
from .. import tuning
from ..kernels.interface import Cycle


def gmres(
    cycle: Cycle,
    target: Complexes,
    solution: Complexes,
    accuracy: Callable[[float], float],
    least_gain: float,
    length: int,
    tick: Callable[[], object],
) -> tuple[float, int]:
    """Solves A x = `target`, and turns `solution` from a guess into x. Both are (states,).

    Parameters
    ----------
    cycle
        The kernel's `Cycle` of A.
    accuracy, least_gain
        It ends below the first, which is a function of the cycle's `amplification`; and
        `least_gain` times below the residual of the guess, which is so never taken as it is.
    length
        The steps between restarts. It also ends after a cycle that gained nothing.

    Returns
    -------
    tuple
        The norm of the preconditioned residual, and the number of steps.
    """
    size, before, steps = cycle.begin(target, solution), math.inf, 0
    gained = max(size / least_gain, tuning.ROUNDING)
    enough = min(accuracy(0), gained)
    at_once = min(max(tuning.ROWS_A_CALL // len(target), 1), tuning.ROWS_AT_ONCE - 1)
    while enough < size < before / 2 and steps < tuning.MOST_STEPS:
        before = size
        while (
            size > (goal := max(enough / 2, tuning.LEAST_RESIDUAL * before))
            and cycle.steps < length
        ):
            tick()
            size = cycle.extend(min(cycle.steps + at_once, length), goal)
            if not math.isfinite(size):
                return math.inf, steps
            enough = min(accuracy(cycle.amplification), gained)
        steps += cycle.steps
        cycle.finish(solution)
        # The cycle's own figure goes on falling where rounding holds the true residual up.
        if max(tuning.TRUSTED_RESIDUAL * max(before, 1), size) > enough:
            size = cycle.begin(target, solution)
    return size, steps
