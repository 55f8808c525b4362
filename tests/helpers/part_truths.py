"""Seeded random valves with parts. The truth is a `Device` that `helpers.devices` builds."""

from functools import partial

import numpy as np
from helpers.device_truths import Check, in_bars
from helpers.devices import built
from helpers.support import log_uniform

from ispi_mpi import ModesSettings, SequentialSettings, SpinValve, solve


def valve_of(keys):
    """The valve that has the keys of `built`."""
    absent = {"polarization_left": 0, "polarization_right": 0, "angle": 0}
    own = {key: value for key, value in keys.items() if key != "cut"}
    return SpinValve(**absent | own, alignment="ap")


def against_device(keys, settings, tight, slack=0.0):
    """A `Check` of the valve's results, and the truth. `slack` is added to the bars."""
    device, operators = built(**keys)
    found, truth = solve(valve_of(keys), settings), solve(device, tight, operators=operators)
    misses = [
        in_bars(found[name], truth[name], found.error(name) + truth.error(name) + slack)
        for name in ("I", *operators)
    ]
    return Check(misses[0], np.concatenate(misses[1:]), found.converged), truth


def random_vibration(seed, coupling, most_stretch):
    """Any charges may be in the bias window, and a third is not damped. `coupling` is Γ/T."""
    random = np.random.default_rng([36, seed])
    uniform, spread = random.uniform, partial(log_uniform, random.uniform)
    stretch, temperature, U = uniform(0.1, most_stretch), spread(0.08, 0.6), spread(0.5, 8)
    gamma = coupling * temperature
    return {
        "vibration": 1, "vibration_coupling": stretch, "U": U + 2 * stretch**2,
        "E0": stretch**2 + uniform(-1.1, 0.2) * U, "bias": spread(0.3, 4) * random.choice([-1, 1]),
        "temperature": temperature, "gamma_left": gamma, "gamma_right": gamma * spread(0.2, 2),
        "vibration_damping": gamma * spread(0.03, 1) * (random.integers(3) > 0),
        "polarization_left": uniform(0, 0.7), "polarization_right": uniform(0, 0.7),
        "angle": random.choice([0, 180]), "bias_split": uniform(0.2, 0.8),
    }  # fmt: skip


def cut_with_sequential(seed):
    """a vibration with λ/Ω up to 2 and `sequential`, against 32 states"""
    keys = random_vibration(seed, 0.01, 2) | {"cut": 32}
    return against_device(keys, SequentialSettings(), SequentialSettings())[0]


def cut_with_modes(seed):
    """a vibration with λ/Ω up to 1 and `modes` at 1e-2, against 16 states at 1e-3"""
    keys = random_vibration(seed, 0.5, 1) | {"cut": 16}
    settings = (ModesSettings(tolerance, time_limit=60) for tolerance in (1e-2, 1e-3))
    return against_device(keys, *settings)[0]
