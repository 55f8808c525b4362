"""`modes` for a `Device`: the same ladders as for a spin valve, under other names."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...errors import InputError
from ...model.arrays import Complexes
from ...model.device import Device, one_particle
from ...model.fock import NEGLIGIBLE, FockForm, fock_form
from ...model.uncertain import Uncertain
from ..interface.context import Context
from ..interface.device_request import DeviceRequest, DeviceResult, bias_shares, check_stationary
from ..interface.limits import OUT_OF_MEMORY, Limit, not_met
from . import tuning
from .basis.scales import scales_of
from .dot.open_dot import OpenDot
from .dot.splitting import of_device
from .ladder import Climb, LadderResult, Measurement, converge
from .linear.system import Budget
from .measurements.readings import Readings
from .measurements.slope import Biased, Slope
from .measurements.spectrum import spectra_of
from .measurements.stationary import stationary
from .measurements.transient import Evolution, Transient
from .operators.generator import GENERATOR
from .problem import pieces_of
from .settings import INITIAL_STATES, ModesSettings
from .solver import beyond_doubles, with_slope


def solve_device(
    device: Device, settings: ModesSettings, context: Context, request: DeviceRequest
) -> DeviceResult:
    """To the tolerance, or flagged with the error reached."""
    is_stationary = math.isinf(settings.t_m)
    if request.measures and not is_stationary:
        raise InputError(f"modes has {next(iter(request.measures))} in the stationary state only")
    if is_stationary and settings.initial != ModesSettings.initial:
        raise InputError("the stationary state does not depend on initial: give a time as t_m")
    dot, initial = _prepared(device, None if is_stationary else settings.initial)
    if not settings.t_m:
        return _at_time_zero(device, dot, initial, settings, context, request)
    if cause := beyond_doubles(dot):
        return request.failure(device, cause)
    try:  # a large device spends seconds and gigabytes on this
        pieces_of(dot).pattern(GENERATOR, Budget(context, settings.time_limit).guard)
    except (Limit, MemoryError) as limit:
        reason = str(limit) if isinstance(limit, Limit) else OUT_OF_MEMORY
        return request.failure(device, not_met(settings.tolerance, reason))

    def climb(measurement: Measurement) -> LadderResult:
        return converge(measurement, Budget(context, settings.time_limit))

    leads, tolerance, slope = len(device.leads), settings.tolerance, None
    readings = _readings(dot, request, is_stationary)
    flows = not is_stationary or bool(dot.imbalance or dot.interaction.jumps)
    biased = Biased.along(dot, bias_shares(leads)) if "dIdV" in request.measures else None
    if is_stationary:
        solved, readings = (dot, readings) if flows else _at_rest(dot, readings)
        measurement = stationary(solved, tolerance, readings, coarse=False)
        (basic, slope), unit = with_slope(measurement, biased, settings, context), measurement.drive
    else:
        evolution = Evolution((dot, readings.operators.tobytes()), dot, readings, initial)
        limits = settings.time_limit, context.memory
        transient = Transient(evolution, tolerance, settings.t_m, limits)
        basic, unit = climb(transient), transient.problem.energy_scale
    numbers, problems = basic.numbers, {}
    currents = unit * numbers[readings.currents] if flows else _no_currents(device)
    found = {"currents": currents, **request.means(numbers[readings.means])}
    found["density_matrix"] = _density_matrix(numbers[readings.means.stop :])
    for name, omega in request.measures.items():
        if omega is not None:
            found[name], problems[name] = spectra_of(dot, tolerance, climb, omega)
        elif name == "conductance_matrix":
            found[name], problems[name] = _conductance_matrix(dot, tolerance, climb)
        elif biased:
            slope = slope or climb(Slope(biased, tuning.DERIVATIVE_TOLERANCE * tolerance))
            found[name], problems[name] = slope.numbers[0], slope.failure
    return request.result(
        found, problems, diagnostics=basic.diagnostics, converged=not basic.failure,
        message=basic.failure,
    )  # fmt: skip


def _no_currents(device: Device) -> Uncertain:
    return Uncertain(*np.zeros((2, len(device.leads))))


def _at_time_zero(
    device: Device, dot: OpenDot, initial: Complexes | None, settings: ModesSettings,
    context: Context, request: DeviceRequest,
) -> DeviceResult:  # fmt: skip
    """Before the leads are attached, or before the interaction is switched on."""
    if initial is not None:
        return request.result({"currents": _no_currents(device), **request.of_state(initial)})
    orbitals = np.eye(len(dot.level)) if dot.orbitals is None else dot.orbitals
    level = orbitals @ dot.level @ orbitals.conj().T + dot.centre * np.eye(len(orbitals))
    free = replace(device, hamiltonian=one_particle(level, np.array(device.annihilators)), jumps=())
    return solve_device(free, replace(settings, t_m=math.inf), context, request)


@lru_cache(maxsize=1)
def _prepared(device: Device, initial: str | tuple | None) -> tuple[OpenDot, Complexes | None]:
    """The dot, and its density matrix at time zero if the leads are attached then. `initial` is
    None for the stationary state. The last device is kept, for its further times and results."""
    rho = None if initial is None else _initial_state(device, initial)
    form = fock_form(device, rho)
    if initial is None:
        check_stationary(form)
    dot = of_device(form)
    if initial is not None and rho is None:
        _check_free_state(dot, form)
    return dot, rho


def _initial_state(device: Device, initial: str | tuple) -> Complexes | None:
    size, count = len(device.hamiltonian), len(device.annihilators)
    if not isinstance(initial, str):
        rho = np.array(initial, complex)
        if len(rho) != size:
            raise InputError(f"initial has {len(rho)} states, but the device {size}")
        device.check_even("initial", rho)
        return rho
    if (occupations := INITIAL_STATES[initial]) is None:
        return None
    if size != 2**count or (count != 2 and any(occupations)):
        raise InputError(f"{initial!r} names no one state of this device: give initial as a matrix")
    rho = np.eye(size, dtype=complex)
    for d, is_filled in zip(device.annihilators, (*occupations, *[0] * count)):
        rho = rho @ (d.conj().T @ d if is_filled else d @ d.conj().T)
    return rho


def _check_free_state(dot: OpenDot, form: FockForm) -> None:
    slowest = np.linalg.eigvals(dot.rates).real.min()
    if len(form.frame) > 2 ** len(dot.level) or slowest < NEGLIGIBLE * np.abs(dot.rates).max():
        raise InputError(
            "without its interaction this device has no unique state to start from: "
            "give initial as a state vector or a density matrix"
        )


def _readings(dot: OpenDot, request: DeviceRequest, is_stationary: bool) -> Readings:
    size = len(dot.interaction.charges)
    operators = np.reshape(request.hermitian_parts, (-1, size, size)) + 0j
    return replace(
        Readings.of_leads(dot, range(len(dot.potentials))), operators=operators,
        limits=np.linalg.eigvalsh(operators)[:, [0, -1]].T.astype(float), has_density_matrix=True,
        is_instantaneous=not is_stationary,
    )  # fmt: skip


def _at_rest(dot: OpenDot, readings: Readings) -> tuple[OpenDot, Readings]:
    """No current flows in equilibrium, and none is read.

    But the state of a cold local moment changes too little from rung to rung to show that it is
    not resolved, and its conductance does show it. That is then read too, between two halves of
    all the leads, which have the same equilibrium.
    """
    if math.isinf(scales_of(dot).trusted_error(dot.coupling, tuning.PLATEAU_ERROR)):
        return dot, replace(readings, leads=())
    halves = np.array([dot.couplings.sum(axis=0) / 2] * 2)
    halved = replace(dot, couplings=halves, potentials=(0.0, 0.0), overheating=(0.0, 0.0))
    return halved, replace(readings, leads=(0,))


def _density_matrix(numbers: Uncertain) -> Uncertain:
    """From the sums of the real and the imaginary part of each element."""
    size = math.isqrt(len(numbers.value))
    sums, errors = numbers.value.reshape(size, size), numbers.error.reshape(size, size)
    rho = (sums + sums.T) / 2 + 0.5j * (sums - sums.T)
    return Uncertain(rho, np.hypot(errors, errors.T) / math.sqrt(2))


def _conductance_matrix(dot: OpenDot, tolerance: float, climb: Climb) -> tuple[Uncertain, str]:
    """∂I_α/∂μ_β. Each column has a ladder of its own."""
    leads, tolerance = range(len(dot.potentials)), tuning.DERIVATIVE_TOLERANCE * tolerance
    columns = [climb(Slope(Biased.along(dot, own), tolerance, leads)) for own in np.eye(len(leads))]
    values, errors = zip(*((own.numbers.value, own.numbers.error) for own in columns))
    failure = next((own.failure for own in columns if own.failure), "")
    return Uncertain(np.transpose(values), np.transpose(errors)), failure
