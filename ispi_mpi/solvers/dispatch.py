"""Sends a model to the solver that its settings name, and handles decoupled spins for all."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.observables import CURRENTS, NAMES, OCCUPATIONS, SPIN_CONDUCTANCES, assemble
from ..model.spin_valve import Dot, SpinValve
from .analytic import solve_analytic
from .base import Context, Result
from .cotunneling import solve_cotunneling
from .ispi.solver import solve_ispi
from .ispi.transfer import ALWAYS_KEPT_K, release_buffer
from .sequential import solve_sequential
from .settings import (
    AnalyticSettings,
    CotunnelingSettings,
    IspiSettings,
    ModesSettings,
    SequentialSettings,
    Settings,
    check_noninteracting,
    check_time_step,
    check_warm,
)

_ENERGIES = ("U", "epsilon0", "bias", "temperature", "gamma_left", "gamma_right", "zeeman")
# Beyond this power of two, products of energies could leave the range of floats.
_ORDINARY_EXPONENT = 30


def solve(model: SpinValve, settings: Settings, context: Context | None = None) -> Result:
    """Compute one work unit in this process.

    Parameters
    ----------
    model
        The physical point, with its alignment.
    settings
        An `IspiSettings`, `ModesSettings`, `AnalyticSettings`, `SequentialSettings` or
        `CotunnelingSettings`; its type selects the method.
    context
        The memory limit and, under MPI, the group. By default 4 GB, and only the rows of
        K ≤ 6 are kept.

    Returns
    -------
    Result
        Check its `converged` before you use it.
    """
    _check(model, settings, context)
    exponent = math.frexp(max(abs(getattr(model, name)) for name in _ENERGIES))[1]
    if abs(exponent) > _ORDINARY_EXPONENT:
        return _solve_rescaled(model, settings, context, 2.0**exponent)
    large = isinstance(settings, IspiSettings) and settings.K > ALWAYS_KEPT_K
    context = context or Context(keep_rows=not large)
    dot = model.dot
    if all(channel.half_width for channel in dot.channels):
        result = _solve_coupled(dot, settings, context)
        if result.converged and not result.message and not np.isfinite(result.values).all():
            return replace(result, converged=False, message="the result is not finite")
        return result
    return _solve_decoupled(dot, settings, context)


def _check(model: SpinValve, settings: Settings, context: Context | None) -> None:
    if not isinstance(model, SpinValve):
        raise InputError(f"the model must be a SpinValve, not {model!r:.60}")
    if not isinstance(settings, Settings):
        raise InputError(
            f"{settings!r:.60} selects no method: pass a settings object with its parentheses, "
            "such as ModesSettings() or IspiSettings(t_K=2, K=5)"
        )
    if context is not None and not isinstance(context, Context):
        raise InputError(f"the context must be a Context, not {context!r:.60}")
    if isinstance(settings, IspiSettings):
        check_time_step(model.U, settings.t_K, settings.K)
    if isinstance(settings, AnalyticSettings):
        check_noninteracting(model.U)
    if isinstance(settings, SequentialSettings | CotunnelingSettings) or (
        isinstance(settings, AnalyticSettings) and settings.order
    ):
        check_warm(type(settings).__name__.removesuffix("Settings").lower(), model.temperature)


def _solve_rescaled(
    model: SpinValve, settings: Settings, context: Context | None, unit: float
) -> Result:
    """In a unit that is a power of two, which changes no digit."""
    energies: dict = {name: getattr(model, name) / unit for name in _ENERGIES}
    if isinstance(settings, IspiSettings):
        settings = replace(settings, t_K=settings.t_K * unit, t_m=settings.t_m * unit)
    result = solve(replace(model, **energies), settings, context)
    result.values[CURRENTS] *= unit
    result.errors[CURRENTS] *= unit
    if "t_m" in result.diagnostics:
        result.diagnostics["t_m"] = float(result.diagnostics["t_m"]) / unit
    return result


def _solve_coupled(dot: Dot, settings: Settings, context: Context) -> Result:
    if isinstance(settings, IspiSettings):
        return solve_ispi(dot, settings, context)
    if isinstance(settings, AnalyticSettings):
        return solve_analytic(dot, settings, context)
    if isinstance(settings, SequentialSettings):
        return solve_sequential(dot, settings, context)
    if isinstance(settings, CotunnelingSettings):
        return solve_cotunneling(dot, settings, context)
    assert isinstance(settings, ModesSettings)
    from .modes.solver import solve_modes  # needs SciPy, which is slow to import

    release_buffer()
    return solve_modes(dot, settings, context)


def _solve_decoupled(dot: Dot, settings: Settings, context: Context) -> Result:
    """A spin that no lead couples to keeps its initial occupation, which is not unique.

    It carries no current. The other spin feels it through U, so its results are defined only
    at U = 0, or where it has no path from one lead to the other.
    """
    conductances = [math.nan if channel.series_coupling else 0.0 for channel in dot.channels]
    occupations = [math.nan, math.nan]
    coupled = [spin for spin, channel in enumerate(dot.channels) if channel.half_width]
    message = "decoupled spin: its occupation is not unique"
    if coupled and dot.U == 0:
        (spin,) = coupled
        twins = _solve_coupled(Dot(0, (dot.channels[spin],) * 2), settings, context)
        conductances[spin] = twins.values[SPIN_CONDUCTANCES[0]]
        occupations[spin] = twins.values[OCCUPATIONS[0]]
    elif coupled:
        message += " and the other spin depends on it through U"
    values = assemble(conductances, occupations, dot.bias)
    return Result(
        values, np.where(np.isnan(values), math.nan, np.zeros(len(NAMES))), {}, True, message
    )
