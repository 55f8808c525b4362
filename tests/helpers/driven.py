"""Random driven valves, and how the error bars of `modes` do on them."""

from dataclasses import replace

import numpy as np
from helpers.drive_truths import SPIN
from helpers.support import log_uniform

from ispi_mpi import Device, ModesSettings, SpinValve, solve

RESPONSES = [f"{name}_{part}" for name in ("Y", "chi_charge", "chi_spin") for part in ("re", "im")]


def random_valve(seed, weak=False):
    """With a frequency, and no amplitude. Weak leads are 30 to 10,000 times below U."""
    random = np.random.default_rng(seed)
    uniform = random.uniform
    U = log_uniform(uniform, 30, 1e4) if weak else log_uniform(uniform, 0.5, 10)
    scale = U / 10 if weak else 1
    keys = {
        "E0": uniform(-1.2, 0.2) * U + uniform(-2, 2),
        "bias": random.choice([0, 1, 1]) * scale * log_uniform(uniform, 0.03, 5),
        "temperature": scale * log_uniform(uniform, 0.08, 2),
        "polarization_left": uniform(-0.8, 0.8),
        "polarization_right": uniform(-0.8, 0.8),
        "gamma_left": log_uniform(uniform, 0.2, 1.5),
        "gamma_right": log_uniform(uniform, 0.2, 1.5),
        "zeeman": random.choice([0, 1]) * scale * uniform(-3, 3),
        "bias_split": random.choice([0.5, uniform(0, 1)]),
        "angle": random.choice([0, 0, 180, 180, uniform(0, 180)]),
        "frequency": scale * log_uniform(uniform, 0.01, 30),
    }
    return SpinValve(U, **{key: float(value) for key, value in keys.items()}, alignment="ap")


def random_drive(seed, weak=False):
    """One or two amplitudes, from far below the dot's energies to a few photons."""
    valve, random = random_valve(seed, weak), np.random.default_rng([seed, 1])
    keys = ["drive_level", "drive_bias", "drive_zeeman", "drive_zeeman_x"]
    size = max(valve.frequency, 2 * valve.temperature, 1)
    drive = {
        key: size * log_uniform(random.uniform, 0.05, 6)
        for key in random.choice(
            keys, random.integers(1, 3), False, [0.35, 0.35, 0.1, 0.2]
        ).tolist()
    }
    if "drive_bias" in drive:
        drive["drive_phase"] = random.uniform(-180, 180)
    return replace(valve, **drive)


def misses(valve, measure, tolerance, time_limit):
    """Each result's distance from that of a tighter solve, in its own error bars. It is None if
    the result is flagged, and leaves out what the tighter solve knows no better."""
    result = solve(valve, ModesSettings(tolerance, time_limit=time_limit), measure=measure)
    if not result.converged:
        return None
    tight = solve(valve, ModesSettings(tolerance / 20, time_limit=time_limit), measure=measure)
    return {
        name: abs(result[name] - tight[name]) / result.error(name)
        for name in ("I", "I_up", "G", "n_up", "n_down", *result.measured)
        if tight.error(name) < result.error(name) / 3
    }


def sweep_misses(valve, measure, tolerance, time_limit):
    """The same for 61 frequencies up to the valve's own, against three that are solved alone."""
    device, rows = Device.of(valve.undriven), [7, 33, 60]
    shares = np.linspace(0, 1, 61) if valve.bias else np.geomspace(1e-3, 1, 61)

    def solved(tolerance, frequencies):
        settings = ModesSettings(tolerance, time_limit=time_limit)
        keys = {"measure": measure, "frequency": frequencies, "operators": {"spin": SPIN[0]}}
        return solve(device, settings, **keys)

    result = solved(tolerance, shares * valve.frequency)
    if not result.converged:
        return None
    tight, found = solved(tolerance / 20, shares[rows] * valve.frequency), {}
    for name in RESPONSES:
        distances, bars = np.abs(result[name][rows] - tight[name]), result.error(name)[rows]
        if (is_known := tight.error(name) < bars / 3).any():
            found[name] = np.max(distances[is_known] / bars[is_known])
    return found
