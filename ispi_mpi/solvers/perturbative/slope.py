"""dI/dV of an expansion in Γ, as a central difference. No feature of it is narrower than T."""

import math
from collections.abc import Callable
from dataclasses import replace

from ...model.dot import Dot
from ...model.spin_valve import SpinValve
from ...model.uncertain import EPSILON
from ..interface.result import Result

# The step over T, and a margin for the Boltzmann factors, which hold up to three energies.
_STEP, _CURVATURE_MARGIN = 1e-4, 10
# The relative error of a current, whose terms partly cancel.
_ROUNDING = 100 * EPSILON
_LOOSEST = 1e-3
_TOO_COLD = "the temperature is too low beside the other energies to resolve a step of the bias"


def with_slope(result: Result, model: SpinValve, current: Callable[[Dot], float]) -> Result:
    """Adds `dIdV` to the `result` of this valve. `current` gives that of another dot.

    The error is that of the difference, and leaves out what the expansion neglects.
    """
    dot = model.dot
    slope, error, problems = result["G"], 0.0, result.problems
    if dot.drive:
        width = dot.colder_temperature / model.pull(_STEP * dot.colder_temperature)
        step = _STEP * width
        above, below = (current(model.dot_at_bias(change)) for change in (step, -step))
        slope, bend = (above - below) / step / 2, (above + below - 2 * result["I"]) / step
        # The share of the step that is lost in adding it to an energy.
        largest = max(map(abs, (*dot.energies, *(lead.potential for lead in dot.leads))))
        blur = EPSILON * largest / (_STEP * dot.colder_temperature)
        error = _CURVATURE_MARGIN * _STEP * (_STEP * abs(slope) + abs(bend)) + blur * abs(slope)
        error += _ROUNDING * abs(result["I"]) / step
        if not blur < _LOOSEST:
            error, problems = math.inf, problems | {"dIdV": _TOO_COLD}
    return replace(result, measured=result.measured | {"dIdV": (slope, error)}, problems=problems)
