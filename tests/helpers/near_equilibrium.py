"""Random valves that `nrg` takes beyond its conductance, and how its bars hold against `modes`.

Seeds below 200 had a part in choosing the bars.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from helpers.support import log_uniform

from ispi_mpi import ModesSettings, NrgSettings, SpinValve, solve

CURRENTS = ("G", "dIdV")
STATE = ("n_up", "n_down", "spin_x", "spin_y", "spin_z", "double_occupancy")


class Case(NamedTuple):
    """`names` are the results that the tolerance is about; `axes` has the grid of a spectrum."""

    valve: SpinValve
    measure: tuple
    names: tuple
    axes: dict


def _valve(uniform, seed):
    """At rest, and warm enough for `modes`. Half have a field, and a fifth weak leads."""
    U = log_uniform(uniform, 1.5, 40) * (-1 if seed % 7 == 6 else 1)
    T = log_uniform(uniform, min(3e-4 * U**2, 0.1), 1.5)
    if seed % 5 == 4:
        U, T = 5 * U, log_uniform(uniform, 1, 10)
    level = uniform(-0.6, 0.6) * (abs(U) + 1) * (seed % 6 > 0)
    field = log_uniform(uniform, T / 3, 20 * T) * np.sign(uniform(-1, 1)) * (seed % 2)
    left, right = uniform(-0.9, 0.9, 2) * (seed % 3 > 0)
    return SpinValve(U, level, 0, T, left, right, *uniform(0.4, 1.6, 2), field)


def _transport(valve):
    return Case(valve, ("dIdV", "spin", "double_occupancy"), CURRENTS, {})


def spectrum(seed):
    """Every third grid has only the surroundings of the Fermi level."""
    valve = _valve(np.random.default_rng([30, seed]).uniform, seed)
    near = 3 * abs(valve.zeeman) + 20 * valve.temperature
    end = math.asinh((near if seed % 3 == 1 else abs(valve.U) + near + 4) / valve.temperature)
    omega = valve.temperature * np.sinh(np.linspace(-end, end, 301))
    return Case(valve, ("spectral_function",), ("A_up", "A_down"), {"omega": omega})


def weak_tip(seed):
    """On either side. In a third the level moves against the stronger lead."""
    uniform = np.random.default_rng([31, seed]).uniform
    valve, tip = _valve(uniform, seed), log_uniform(uniform, 1e-3, 2e-2)
    bias = log_uniform(uniform, valve.temperature, abs(valve.U) + 5 * valve.temperature)
    left, right, split = (tip, 2, 1) if seed % 4 < 2 else (2, tip, 0)
    split = uniform(0, 1) if seed % 3 == 2 else split
    bias *= np.sign(uniform(-1, 1))
    return _transport(
        replace(valve, bias=bias, gamma_left=left, gamma_right=right, bias_split=split)
    )


def small_bias(seed):
    uniform = np.random.default_rng([32, seed]).uniform
    valve = _valve(uniform, seed)
    bias = valve.temperature * log_uniform(uniform, 1e-3, 0.3) * np.sign(uniform(-1, 1))
    alignment = "ap" if seed % 4 == 1 else "p"
    return _transport(replace(valve, bias=bias, bias_split=uniform(0, 1), alignment=alignment))


def tilted_leads(seed):
    """With the field along the summed polarization. A third are almost antiparallel."""
    uniform = np.random.default_rng([33, seed]).uniform
    valve, angle = _valve(uniform, seed), uniform(0, 180)
    (left, right), gammas = uniform(0.1, 0.95, 2), (valve.gamma_left, valve.gamma_right)
    if seed % 3 == 1:
        right, gammas, angle = left, (1, 1), 180 - log_uniform(uniform, 0.3, 30)
    summed = gammas[0] * left + gammas[1] * right * np.exp(1j * math.radians(angle))
    field = valve.zeeman * summed / abs(summed)
    point = valve.U, valve.epsilon0, 0, valve.temperature, left, right, *gammas, field.real
    return _transport(SpinValve(*point, alignment="ap", angle=angle, zeeman_x=field.imag))


class Comparison(NamedTuple):
    """`bar` and `error` are the largest of the case's `names`, as shares of their largest value.
    `misses` has every number of the result, in bars, less what the bar of `modes` can explain."""

    is_flagged: bool
    bar: float
    error: float
    misses: np.ndarray


def compared(case, time_limit=3):
    """None if `modes` does not get within a third of a percent in its time."""
    valve, asked = case.valve, {"measure": case.measure, **case.axes}
    truth = solve(valve, ModesSettings(2e-4, time_limit=time_limit), **asked)
    size = max(np.abs(truth[name]).max() for name in case.names)
    if max(np.max(truth.error(name)) for name in case.names) > 3e-3 * size:
        return None
    found = solve(valve, NrgSettings(), **asked)

    def distance(name):
        return np.maximum(np.abs(found[name] - truth[name]) - truth.error(name), 0)

    names = case.names if case.axes else (*case.names, "G_up", *STATE)
    misses = np.hstack([distance(name) / np.maximum(found.error(name), 1e-9) for name in names])
    bar = max(np.max(found.error(name)) for name in case.names)
    error = max(np.max(distance(name)) for name in case.names)
    return Comparison(not found.converged, bar / size, error / size, misses)
