"""dI/dV of an expansion in Γ, as a central difference. No feature of it is narrower than T."""

import math
from collections.abc import Callable
from dataclasses import replace

from ...model.dot import Dot
from ...model.spin_valve import SpinValve
from ...model.uncertain import EPSILON, Uncertain
from ..interface.result import Result

# A bias this share of T is in linear response, and is the step of a difference.
LINEAR = 1e-4
# The relative error of the terms of a current, which partly cancel.
TERM_ROUNDING = 100 * EPSILON
# A result is flagged if rounding may take more than this share of it.
LOOSEST = 1e-3
# For the Boltzmann factors, which hold up to three energies.
_CURVATURE_MARGIN = 10
_TOO_COLD = "the temperature is too low beside the other energies to resolve a step of the bias"


def central_difference(
    after: Callable[[float], Uncertain], present: Uncertain, width: float, largest_over_T: float
) -> tuple[Uncertain, str]:
    """The slope of one current or several, and why it failed, if it did.

    Its error is that of the difference, and leaves out what the expansion neglects.

    Parameters
    ----------
    after, present
        Gives the current after a change of the bias; and the current without one.
    width
        The change of the bias that moves an energy by T at most.
    largest_over_T
        The largest energy that the step is added to, over the lowest temperature.
    """
    step, lost_share = LINEAR * width, EPSILON * largest_over_T / LINEAR
    above, below = after(step), after(-step)
    slope, bend = (above - below).over(2 * step), (above + below - 2 * present).value / step
    if not lost_share < LOOSEST:
        return slope + Uncertain(0.0, math.inf), _TOO_COLD
    curvature = _CURVATURE_MARGIN * LINEAR * (LINEAR * abs(slope.value) + abs(bend))
    return slope + Uncertain(0.0, curvature + lost_share * abs(slope.value)), ""


def with_slope(result: Result, model: SpinValve, current: Callable[[Dot], float]) -> Result:
    """Adds `dIdV` to the `result` of this valve. `current` gives that of another dot."""

    def after(change: float) -> Uncertain:
        value = current(model.dot_at_bias(change))
        return Uncertain(value, TERM_ROUNDING * abs(value))

    dot, slope, failure = model.dot, Uncertain(result["G"]), ""
    if dot.drive:
        T = dot.colder_temperature
        largest = max(map(abs, (*dot.energies, *(lead.potential for lead in dot.leads))))
        width = T / model.pull(LINEAR * T)
        slope, failure = central_difference(after, Uncertain(result["I"]), width, largest / T)
    return replace(
        result,
        measured=result.measured | {"dIdV": (slope.value, slope.error)},
        problems=result.problems | ({"dIdV": failure} if failure else {}),
    )
