"""A driven dot: its measurements climb one ladder, and share the periodic state of each rung."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.uncertain import Uncertain
from ..interface.context import Context
from .dot.open_dot import OpenDot
from .dot.oscillation import Perturbation
from .ladder import LadderResult, converge_together
from .linear.system import Budget
from .measurements.periodic import Averages, AverageSlopes, Harmonics, PeriodicState
from .measurements.readings import Readings
from .settings import ModesSettings


class Slopes(NamedTuple):
    """A static change along which the currents are differentiated, and those of them that must
    meet the tolerance."""

    change: Perturbation
    judged: slice


class Driven(NamedTuple):
    """In the units of the given dot.

    Attributes
    ----------
    averages
        Of the readings.
    slopes
        Of all currents, for each change.
    harmonics
        If they were wanted: from the first on, of shape (harmonics, 2, currents and means). The
        second axis has the real and the imaginary part.
    """

    averages: LadderResult
    slopes: list[LadderResult]
    harmonics: LadderResult | None


def periodic_state(
    dot: OpenDot, readings: Readings, slopes: Sequence[Slopes], settings: ModesSettings,
    context: Context, has_harmonics: bool = False,
) -> Driven:  # fmt: skip
    """To the tolerance, or with the errors reached and the reason."""
    state = PeriodicState(dot, settings.tolerance, readings, bool(slopes), has_harmonics)
    harmonics = [Harmonics(state)] if has_harmonics else []
    ladders = [Averages(state, dot), *(AverageSlopes(state, *own) for own in slopes), *harmonics]
    averages, *found = converge_together(
        ladders, Budget(context, settings.time_limit, len(ladders))
    )

    def in_given_units(own: LadderResult, numbers: Uncertain) -> LadderResult:
        factors = np.ones(numbers.value.shape[-1])
        factors[readings.currents] = state.problem.energy_scale
        return LadderResult(factors * numbers, own.diagnostics, own.failure)

    result = Driven(in_given_units(averages, averages.numbers), found[: len(slopes)], None)
    if not harmonics:
        return result
    places = np.arange(len(found[-1].numbers.value)).reshape(harmonics[0].shape)
    kept = found[-1].numbers[places[: harmonics[0].highest]]
    return result._replace(harmonics=in_given_units(found[-1], kept))
